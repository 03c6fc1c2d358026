"""The group's tables as the page needs them: read once, with strata named in words."""

import json
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from bids_lateral.analysis.columns import HEADLINE
from bids_lateral.analysis.records import Analysis, MapRecord
from bids_lateral.inputs.names import COMBINED, Kind
from bids_lateral.methods.verdict.summary import LOBAR_REGIONS
from bids_lateral.outputs.group import GroupOutputs
from bids_lateral.report.blocks import where, with_nones
from bids_lateral.report.gallery import NothingToDrawError
from bids_lateral.report.style import analysis_name

EVERYONE = "Everyone"
# Where everyone has settings of their own, everyone is a stratum, and the page must not follow.
MAX_STRATA = 4
MAX_COHORTS = 8


@dataclass(frozen=True)
class Stratum:
    name: str
    label: str
    kind: Kind
    task: str | None
    contrast: str | None
    space: str
    n: int
    settings: dict[str, Any]

    @property
    def measure(self) -> str:
        return {"task": "task", "rest": "fchc", "seed": "seed"}[self.kind]

    @property
    def panel(self) -> list[str]:
        """The tasks that it combines, if any."""
        return self.settings.get("tasks", []) if self.task == COMBINED else []

    @property
    def rank(self) -> int:
        """Largest first. A panel, on which the verdicts rest, leads unless few have it."""
        return -self.n * (2 if self.panel else 1)

    @property
    def unit(self) -> str:
        return self.settings.get("stat", "FC-HC" if self.kind == "rest" else "z")

    @property
    def analysis(self) -> Analysis:
        """What its people's records have in common."""
        record = MapRecord(self.measure, self.contrast, self.unit, None)
        record.expression = self.settings.get("expression")
        return Analysis(
            self.kind, None, self.task, self.space, settings=self.settings, maps=[record]
        )


class Study:
    def __init__(self, output_dir: Path, outputs: GroupOutputs) -> None:
        self.output_dir, self.folder, self.record = output_dir, outputs.folder, outputs.record
        self._table = cache(outputs.table)

    def rows(self, table: str, **labels: str | None) -> pd.DataFrame:
        """The rows with these labels; None asks for a missing one, as everyone's cohort is."""
        return where(self._table(table), **labels)

    def link(self, table: str) -> str:
        return (self.folder / f"{table}.tsv").relative_to(self.output_dir).as_posix()

    @cached_property
    def strata(self) -> dict[str, Stratum]:
        table = self.rows("strata")
        name_space = table["space"].nunique() > 1
        strata = {}
        for row in map(with_nones, table.to_dict("records")):
            name, settings = row["stratum"], json.loads(row["settings"])
            label = analysis_name(row["kind"], row["task"], row["contrast"])
            if row["task"] == COMBINED and "tasks" in settings:
                label = f"Combined tasks ({', '.join(settings['tasks'])})"
            label += f", {row['space']}" if name_space else ""
            label += f", variant {name.rpartition('-')[2]}" if "_variant-" in name else ""
            labels = (row["kind"], row["task"], row["contrast"], row["space"])
            strata[name] = Stratum(name, label, *labels, int(row["n"]), settings)
        return strata

    def drawn(self, *kinds: str) -> list[Stratum]:
        """The largest strata of each kind: those that get figures."""
        by_size = sorted(self.strata.values(), key=lambda stratum: stratum.rank)
        return [s for kind in kinds for s in [s for s in by_size if s.kind == kind][:MAX_STRATA]]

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

    def regions(self, stratum: Stratum, wanted: tuple[str, ...] = LOBAR_REGIONS) -> list[str]:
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
