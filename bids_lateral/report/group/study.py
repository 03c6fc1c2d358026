"""Access to the group's stored tables for its report."""

import json
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from bids_lateral.analysis.columns import HEADLINE
from bids_lateral.analysis.records import Analysis, MapRecord
from bids_lateral.methods.verdict.findings import LOBAR_REGIONS
from bids_lateral.outputs.group.folder import GroupOutputs
from bids_lateral.report.drawing.gallery import NothingToDrawError
from bids_lateral.report.drawing.style import analysis_name
from bids_lateral.report.page.blocks import Row, where, with_nones

EVERYONE = "Everyone"
# These keep the page small even if every person has their own settings or cohort.
MAX_STRATA = 4
MAX_COHORTS = 8
# With more people than this, the page no longer lists everyone, and its charts are thinned.
CROWD = 1000
# The measure and the unit of each kind's main map.
_MAPS = {"task": ("task", "z"), "rest": ("fchc", "FC-HC"), "seed": ("seed", "z")}


@dataclass(frozen=True)
class NamedStratum:
    """People whose analyses agree in task, contrast, space and settings, and so are pooled.

    Attributes
    ----------
    name : str
        Its name in the tables.
    label : str
        Its name on the page.
    n : int
        The number of people.
    analysis : Analysis
        What their records have in common, with one map.
    """

    name: str
    label: str
    n: int
    analysis: Analysis

    @property
    def measure(self) -> str:
        """The measure of its main map: ``task``, ``fchc`` or ``seed``."""
        return self.analysis.maps[0].measure

    @property
    def rank(self) -> int:
        """A sort key for largest first. Combined tasks count double, as verdicts rest on them."""
        return -self.n * (2 if self.analysis.is_panel else 1)

    @property
    def unit(self) -> str:
        """The name of its map's values, such as t."""
        return self.analysis.maps[0].stat


class GroupView:
    """The group's tables, each read once when it is first needed.

    Parameters
    ----------
    output_dir : Path
        The output folder.
    outputs : GroupOutputs
        The stored results of the group.
    """

    def __init__(self, output_dir: Path, outputs: GroupOutputs) -> None:
        self.output_dir = output_dir
        self.folder = outputs.folder
        self.record = outputs.record
        self._table = cache(outputs.table)

    def rows(self, table: str, **labels: str | None) -> pd.DataFrame:
        """Select rows of one table.

        Parameters
        ----------
        table : str
            The table's file name, without ``.tsv``.
        **labels : str or None
            The value wanted in each column. None selects missing values, so ``cohort=None`` gives
            the rows for everyone.

        Returns
        -------
        DataFrame
        """
        return where(self._table(table), **labels)

    def link(self, table: str) -> str:
        """Return the path of a table's file, relative to the page."""
        return (self.folder / f"{table}.tsv").relative_to(self.output_dir).as_posix()

    @cached_property
    def strata(self) -> dict[str, NamedStratum]:
        """Every stratum, by its name."""
        table = self.rows("strata")
        has_several_spaces = table["space"].nunique() > 1
        rows = map(with_nones, table.to_dict("records"))
        return {row["stratum"]: _named_stratum(row, has_several_spaces) for row in rows}

    def drawn(self, *kinds: str) -> list[NamedStratum]:
        """List the strata that get figures, which are the largest of each kind.

        Parameters
        ----------
        *kinds : {"task", "rest", "seed"}
            The kinds wanted, in order.

        Returns
        -------
        list of NamedStratum
        """
        by_size = sorted(self.strata.values(), key=lambda stratum: stratum.rank)
        largest = []
        for kind in kinds:
            of_kind = [stratum for stratum in by_size if stratum.analysis.kind == kind]
            largest += of_kind[:MAX_STRATA]
        return largest

    @cached_property
    def cohorts(self) -> list[str | None]:
        """None for everyone, followed by the largest cohorts if there are several."""
        sizes = self.rows("indices").drop_duplicates("participant_id")["cohort"].value_counts()
        return [None, *sorted(sizes.index[:MAX_COHORTS])] if len(sizes) > 1 else [None]

    @cached_property
    def handedness(self) -> pd.Series:
        """Each person's handedness, indexed by ``participant_id``."""
        people = self.rows("people").drop_duplicates("participant_id")
        return people.set_index("participant_id")["handedness"]

    @cached_property
    def main_regions(self) -> list[str]:
        """The frontal and temporal regions or, if nobody has them, the first two with LIs."""
        present = list(self.rows("indices").dropna(subset=[HEADLINE])["roi"].unique())
        return [roi for roi in LOBAR_REGIONS if roi in present] or present[:2]

    def regions(self, stratum: NamedStratum, wanted: tuple[str, ...] = LOBAR_REGIONS) -> list[str]:
        """Choose the regions to show for a stratum.

        Parameters
        ----------
        stratum : NamedStratum
            The analysis to show.
        wanted : tuple of str
            The preferred regions.

        Returns
        -------
        list of str
            Those of ``wanted`` that have LIs or, if none has, the first two regions that do.
        """
        rows = self.rows("indices", stratum=stratum.name).dropna(subset=[HEADLINE])
        present = list(rows["roi"].unique())
        if not present:
            raise NothingToDrawError("nobody has an LI")
        return [roi for roi in wanted if roi in present] or present[:2]


def _named_stratum(row: Row, name_space: bool) -> NamedStratum:
    """Rebuild a stratum's analysis from its row of ``strata.tsv``, and give it a label."""
    name = row["stratum"]
    settings = json.loads(row["settings"])
    measure, default_unit = _MAPS[row["kind"]]
    unit = settings.get("stat", default_unit)
    analysis = Analysis(row["kind"], None, row["task"], row["space"], settings=settings)
    analysis.maps = [MapRecord(measure, row["contrast"], unit, None, settings.get("expression"))]

    label = analysis_name(row["kind"], row["task"], row["contrast"])
    if analysis.is_panel:
        label = f"Combined tasks ({', '.join(settings['tasks'])})"
    if name_space:
        label += f", {row['space']}"
    if "_variant-" in name:
        label += f", variant {name.rpartition('-')[2]}"
    return NamedStratum(name, label, int(row["n"]), analysis)


def evenly_spaced(rows: pd.DataFrame, count: int) -> pd.DataFrame:
    """Keep at most ``count`` rows at even intervals, the first and the last among them."""
    places = np.linspace(0, len(rows) - 1, min(count, len(rows)))
    return rows.iloc[places.round().astype(int)]


def require(rows: pd.DataFrame, column: str, otherwise: str) -> None:
    """Raise `NothingToDrawError` if a column has no value.

    Parameters
    ----------
    rows : DataFrame
        The data of a figure. Its ``reason`` column, if any, gives the message.
    column : str
        The column that the figure needs.
    otherwise : str
        The message if the table gives no reason.
    """
    if rows[column].isna().all():
        reasons = rows["reason"].dropna() if "reason" in rows else ()
        raise NothingToDrawError(next(iter(reasons), otherwise))
