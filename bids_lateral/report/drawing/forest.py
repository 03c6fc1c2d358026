"""Forest plots of the headline LIs."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from bids_lateral.methods.verdict.summary import DECIDING_REGIONS, SUPPORTING_REGIONS
from bids_lateral.report.drawing.gallery import Drawing
from bids_lateral.report.page.blocks import Row, with_nones
from bids_lateral.report.page.render import render
from bids_lateral.report.participant.results import MapEntry


@dataclass
class Forest:
    """Rows of the laterality table under their result, and the reasons that they refer to.

    A row gains ``decides``, and a ``mark`` that numbers the reason why it is inconclusive.
    """

    kind: ClassVar[str] = "forest"
    groups: list[tuple[MapEntry, list[Row]]] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)
    file: str | None = None

    def add(self, result: MapEntry, rows: Sequence[Row]) -> None:
        # In a space without the deciding regions, whichever it has decide.
        stand_in = not result.headline["roi"].isin(DECIDING_REGIONS).any()
        lines: list[Row] = []
        for row in map(with_nones, rows):
            if (reason := row["reason"]) and reason not in self.reasons:
                self.reasons.append(reason)
            row["mark"] = self.reasons.index(reason) + 1 if reason else None
            row["decides"] = stand_in or is_weighed(result, row)
            lines.append(row | {"verdict": row["verdict"] or "inconclusive"})
        self.groups.append((result, lines))

    def draw(self) -> Drawing:
        """The page's plot as one file."""
        return Drawing(render("forest.svg", groups=self.groups))


def is_weighed(result: MapEntry, row: Row) -> bool:
    """Whether the person's verdict weighs this row's region."""
    return row["roi"] in DECIDING_REGIONS or (result.is_task and row["roi"] in SUPPORTING_REGIONS)
