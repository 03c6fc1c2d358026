"""Forest plots of the headline LIs."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from bids_lateral.methods.verdict.findings import DECIDING_REGIONS, SUPPORTING_REGIONS
from bids_lateral.report.drawing.gallery import Drawing
from bids_lateral.report.page.blocks import Row, with_nones
from bids_lateral.report.page.render import render
from bids_lateral.report.participant.results import MapEntry


@dataclass
class Forest:
    """A forest plot: one line for each LI and its interval, grouped by map.

    Attributes
    ----------
    groups : list of (MapEntry, list of dict)
        Each map, with its rows of the laterality table. A row has two further keys: ``decides``
        says whether the participant's verdict weighs it, and ``mark`` is the number of its
        footnote.
    reasons : list of str
        The footnotes, which say why an LI is inconclusive.
    file : str, optional
        The path of the plot's SVG file within the output folder.
    """

    kind: ClassVar[str] = "forest"
    groups: list[tuple[MapEntry, list[Row]]] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)
    file: str | None = None

    def add(self, result: MapEntry, rows: Sequence[Row]) -> None:
        """Add one map's LIs.

        Parameters
        ----------
        result : MapEntry
            The map.
        rows : sequence of dict
            The rows of the laterality table to show.
        """
        # In a space that lacks the deciding regions, every region counts.
        all_count = not result.headline["roi"].isin(DECIDING_REGIONS).any()
        lines: list[Row] = []
        for row in map(with_nones, rows):
            reason = row["reason"]
            if reason and reason not in self.reasons:
                self.reasons.append(reason)
            row["mark"] = self.reasons.index(reason) + 1 if reason else None
            row["decides"] = all_count or is_weighed(result, row)
            row["verdict"] = row["verdict"] or "inconclusive"
            lines.append(row)
        self.groups.append((result, lines))

    def draw(self) -> Drawing:
        """Draw the plot as a stand-alone SVG."""
        return Drawing(render("forest.svg", groups=self.groups))


def is_weighed(result: MapEntry, row: Row) -> bool:
    """Tell whether the participant's verdict takes a region into account.

    Parameters
    ----------
    result : MapEntry
        The map.
    row : dict
        The region's row of the laterality table.

    Returns
    -------
    bool
    """
    return row["roi"] in DECIDING_REGIONS or (result.is_task and row["roi"] in SUPPORTING_REGIONS)
