"""The records of one person that the group level keeps in memory."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from bids_lateral.aliases import moved_names
from bids_lateral.analysis.columns import LI_METHODS
from bids_lateral.analysis.group.common import Row
from bids_lateral.analysis.group.curves import Curves
from bids_lateral.analysis.group.strata import Stratum
from bids_lateral.brain.io.images import BrainMap
from bids_lateral.methods.indices.formulas import LANGUAGE_AREAS

AREAS = [(area, side) for side in ("left", "right") for area in LANGUAGE_AREAS]
OF_HEADLINE = ("left", "right", "ci_low", "ci_high")
NUMBERS = (*LI_METHODS, *OF_HEADLINE)


class Entry(NamedTuple):
    """The numbers that the group keeps of one map.

    Attributes
    ----------
    participant_id, session, stratum, measure
        Whose map it is, and of what kind.
    visit : int
        Its place among the person's sessions in this stratum, from 0.
    is_language : bool
        Whether it is a task contrast that is known to be language.
    mean_fd : float or None
        The mean framewise displacement of its runs, in mm.
    rois : tuple of str
        The regions.
    numbers : ndarray, shape (n_rois, len(NUMBERS))
        Each region's LI by each method, then the two sums and the interval of the headline index.
    verdicts : list of str or None
        Each region's verdict by the headline index.
    areas : ndarray of shape (len(AREAS), 2), or None
        The raw and top-10% mean of each Brodmann area, if the space has an atlas.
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
    """A map from a person's first session, for the group's mean maps.

    ``cut`` is the 90th percentile of its cortex. ``masks`` unpacks the person's regions on demand.
    """

    entry: Entry
    image: BrainMap
    cut: float
    masks: Callable[[], dict[str, np.ndarray]]
    has_lesion: bool


class Seeds(NamedTuple):
    """One seed analysis of one person.

    ``rows`` is its connectivity table. ``maps`` holds each map with its labels, and is empty unless
    this is the person's first session.
    """

    stratum: Stratum
    is_first: bool
    rows: pd.DataFrame
    maps: list[tuple[Row, BrainMap]]


@dataclass
class GroupMember:
    """Everything that the group level has read of one person.

    Attributes
    ----------
    name : str
        The participant, as ``sub-<label>``.
    fingerprint : str
        A hash of their outputs, by which a later run can tell that they have changed.
    sessions : list of dict
        Their rows of people.tsv.
    labels : set of (str, str or None)
        Each flag and value by which a filter could select one of their results.
    cautions : dict of str to str
        Warnings by kind, so that the group can give each kind once.
    long_tables : list of (str, str)
        Text for the tables that stack everyone's rows.
    entries, curves, maps, seeds : list
        Their results. Curves and maps are those of first sessions only.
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
        """The strata in which the person has a result."""
        return {entry.stratum for entry in self.entries} | {seeds.stratum for seeds in self.seeds}


def index_table(
    entries: list[Entry], names: Mapping[Stratum, str], cohort: pd.Series
) -> pd.DataFrame:
    """Build the index table, on which most of the group's analyses work.

    Parameters
    ----------
    entries : list of Entry
        Everyone's maps, of every session.
    names : mapping of Stratum to str
        The name of each stratum, in the order in which to sort the rows.
    cohort : Series
        Each person's cohort, by participant.

    Returns
    -------
    DataFrame
        A row for each map and region. Its columns are the fields of `Entry`, with one for each of
        ``NUMBERS``, and ``roi``, ``verdict``, ``cohort`` and ``entry``, its place in ``entries``.
    """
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
