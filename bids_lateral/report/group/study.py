"""The group's tables as the page needs them: read once, with strata named in words."""

import json
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import pandas as pd

from bids_lateral.analysis.columns import HEADLINE
from bids_lateral.analysis.records import Analysis, MapRecord
from bids_lateral.methods.verdict.summary import LOBAR_REGIONS
from bids_lateral.outputs.group.folder import GroupOutputs
from bids_lateral.report.drawing.gallery import NothingToDrawError
from bids_lateral.report.drawing.style import analysis_name
from bids_lateral.report.page.blocks import where, with_nones

EVERYONE = "Everyone"
# Where everyone has settings of their own, everyone is a stratum, and the page must not follow.
MAX_STRATA = 4
MAX_COHORTS = 8
# The measure and the unit of each kind's main map.
_MAPS = {"task": ("task", "z"), "rest": ("fchc", "FC-HC"), "seed": ("seed", "z")}


@dataclass(frozen=True)
class NamedStratum:
    """``analysis`` is what its people's records have in common, with their one map."""

    name: str
    label: str
    n: int
    analysis: Analysis

    @property
    def measure(self) -> str:
        return self.analysis.maps[0].measure

    @property
    def rank(self) -> int:
        """Largest first. A panel, on which the verdicts rest, leads unless few have it."""
        return -self.n * (2 if self.analysis.is_panel else 1)

    @property
    def unit(self) -> str:
        return self.analysis.maps[0].stat


class GroupView:
    def __init__(self, output_dir: Path, outputs: GroupOutputs) -> None:
        self.output_dir, self.folder, self.record = output_dir, outputs.folder, outputs.record
        self._table = cache(outputs.table)

    def rows(self, table: str, **labels: str | None) -> pd.DataFrame:
        """The rows with these labels; None asks for a missing one, as everyone's cohort is."""
        return where(self._table(table), **labels)

    def link(self, table: str) -> str:
        return (self.folder / f"{table}.tsv").relative_to(self.output_dir).as_posix()

    @cached_property
    def strata(self) -> dict[str, NamedStratum]:
        table = self.rows("strata")
        name_space = table["space"].nunique() > 1
        strata = {}
        for row in map(with_nones, table.to_dict("records")):
            name, kind, settings = row["stratum"], row["kind"], json.loads(row["settings"])
            measure, unit = _MAPS[kind]
            unit, expression = settings.get("stat", unit), settings.get("expression")
            analysis = Analysis(kind, None, row["task"], row["space"], settings=settings)
            analysis.maps = [MapRecord(measure, row["contrast"], unit, None, expression)]
            label = analysis_name(kind, row["task"], row["contrast"])
            if analysis.is_panel:
                label = f"Combined tasks ({', '.join(settings['tasks'])})"
            label += f", {row['space']}" if name_space else ""
            label += f", variant {name.rpartition('-')[2]}" if "_variant-" in name else ""
            strata[name] = NamedStratum(name, label, int(row["n"]), analysis)
        return strata

    def drawn(self, *kinds: str) -> list[NamedStratum]:
        """The largest strata of each kind: those that get figures."""
        by_size = sorted(self.strata.values(), key=lambda stratum: stratum.rank)
        of_each = ([s for s in by_size if s.analysis.kind == kind] for kind in kinds)
        return [stratum for strata in of_each for stratum in strata[:MAX_STRATA]]

    @cached_property
    def cohorts(self) -> list[str | None]:
        """Everyone, then the largest cohorts."""
        sizes = self.rows("indices").drop_duplicates("participant_id")["cohort"].value_counts()
        return [None, *sorted(sizes.index[:MAX_COHORTS])] if len(sizes) > 1 else [None]

    @cached_property
    def handedness(self) -> pd.Series:
        people = self.rows("people").drop_duplicates("participant_id")
        return people.set_index("participant_id")["handedness"]

    @cached_property
    def main_regions(self) -> list[str]:
        """The two lobes or, where nobody has them, the first that anybody has."""
        present = list(self.rows("indices").dropna(subset=[HEADLINE])["roi"].unique())
        return [roi for roi in LOBAR_REGIONS if roi in present] or present[:2]

    def regions(self, stratum: NamedStratum, wanted: tuple[str, ...] = LOBAR_REGIONS) -> list[str]:
        """The ``wanted`` regions in which the stratum has LIs, or else its first ones."""
        rows = self.rows("indices", stratum=stratum.name).dropna(subset=[HEADLINE])
        present = list(rows["roi"].unique())
        if not present:
            raise NothingToDrawError("nobody has an LI")
        return [roi for roi in wanted if roi in present] or present[:2]


def require(rows: pd.DataFrame, column: str, otherwise: str) -> None:
    """Refuse to draw where ``column`` is empty, with the reason that the table gives, if any."""
    if rows[column].isna().all():
        reasons = rows["reason"].dropna() if "reason" in rows else ()
        raise NothingToDrawError(next(iter(reasons), otherwise))
