"""What the group needs of each person, and what is kept once they have been read."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from bids_lateral.aliases import moved_names
from bids_lateral.analysis.group import LI_METHODS, Row
from bids_lateral.analysis.group.curves import Curves
from bids_lateral.analysis.group.strata import Stratum
from bids_lateral.brain.io.images import BrainMap
from bids_lateral.methods.indices.formulas import LANGUAGE_AREAS

AREAS = [(area, side) for side in ("left", "right") for area in LANGUAGE_AREAS]
OF_HEADLINE = ("left", "right", "ci_low", "ci_high")
NUMBERS = (*LI_METHODS, *OF_HEADLINE)


class Entry(NamedTuple):
    """The few numbers that are kept of one map.

    ``visit`` counts the person's sessions in this stratum from 0. ``numbers`` is ``rois`` ×
    ``NUMBERS``, and ``areas`` is ``AREAS`` × (raw, top 10%), where the space has an atlas.
    """

    participant_id: str
    session: str | None
    visit: int
    stratum: Stratum
    measure: str
    is_language: bool
    mean_fd: float | None
    rois: tuple[str, ...]
    numbers: np.ndarray
    verdicts: list[str | None]
    areas: np.ndarray | None


class FirstMap(NamedTuple):
    """A first session's map, the cut of its top 10%, and its regions, unpacked when asked for."""

    entry: Entry
    image: BrainMap
    cut: float
    masks: Callable[[], dict[str, np.ndarray]]
    has_lesion: bool


class Seeds(NamedTuple):
    """One seed analysis; only a first session's ``maps`` are read, each with its record."""

    stratum: Stratum
    is_first: bool
    rows: pd.DataFrame
    maps: list[tuple[Row, BrainMap]]


@dataclass
class GroupMember:
    """``sessions`` are rows of people.tsv, and ``labels`` each (flag, value) a filter may name.

    ``cautions`` are by kind, so that the group gives each kind once.
    """

    name: str
    fingerprint: str
    sessions: list[Row] = field(default_factory=list)
    labels: set[tuple[str, str | None]] = field(default_factory=set)
    cautions: dict[str, str] = field(default_factory=dict)
    long_tables: list[tuple[str, str]] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    curves: list[tuple[Entry, Curves]] = field(default_factory=list)
    maps: list[FirstMap] = field(default_factory=list)
    seeds: list[Seeds] = field(default_factory=list)

    @property
    def strata(self) -> set[Stratum]:
        return {entry.stratum for entry in self.entries} | {seeds.stratum for seeds in self.seeds}


def index_table(
    entries: list[Entry], names: Mapping[Stratum, str], cohort: pd.Series
) -> pd.DataFrame:
    """A row for each map and region, of every session."""
    maps = pd.DataFrame(entries, columns=Entry._fields)
    maps = maps.astype({"mean_fd": float, "visit": int, "is_language": bool})
    numbers = np.concatenate([np.empty((0, len(NUMBERS))), *maps.pop("numbers")])
    maps["cohort"] = cohort.reindex(maps["participant_id"]).to_numpy(object)
    maps["stratum"] = [names[entry.stratum] for entry in entries]
    table = maps.reset_index(names="entry").explode(["rois", "verdicts"], ignore_index=True)
    table = table.rename(columns={"rois": "roi", "verdicts": "verdict"})
    table[list(NUMBERS)] = numbers
    order = {name: place for place, name in enumerate(names.values())}
    return table.sort_values("stratum", key=lambda names: names.map(order), kind="stable")


__getattr__ = moved_names(__name__)
