"""Forest plots of the headline LIs."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from bids_lateral.methods.verdict.summary import DECIDING_REGIONS, SUPPORTING_REGIONS
from bids_lateral.report.blocks import Row, span, with_nones
from bids_lateral.report.gallery import Drawing
from bids_lateral.report.page import render
from bids_lateral.report.results import Result
from bids_lateral.report.style import region_name


@dataclass(frozen=True)
class Estimate:
    """One line of a forest plot; ``mark`` numbers the reason why it is inconclusive."""

    roi: str
    region: str
    li: float | None
    low: float | None
    high: float | None
    interval: str
    verdict: str
    dominance: str | None
    mark: int | None
    decides: bool


@dataclass
class Forest:
    """Estimates under the result that they come from, and the reasons that they refer to."""

    kind: ClassVar[str] = "forest"
    groups: list[tuple[Result, list[Estimate]]] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)
    file: str | None = None

    def add(self, result: Result, rows: Sequence[Row]) -> None:
        self.groups.append((result, [self._estimate(result, row) for row in rows]))

    def _estimate(self, result: Result, row: Row) -> Estimate:
        known = with_nones(row)
        mark = None
        if reason := known["reason"]:
            if reason not in self.reasons:
                self.reasons.append(reason)
            mark = self.reasons.index(reason) + 1
        # In a space without the deciding regions, whichever it has decide.
        stand_in = not result.headline["roi"].isin(DECIDING_REGIONS).any()
        return Estimate(
            row["roi"],
            region_name(row["roi"]),
            known["li"],
            known["ci_low"],
            known["ci_high"],
            span(row["ci_low"], row["ci_high"]),
            known["verdict"] or "inconclusive",
            known["dominance"],
            mark,
            stand_in or row["roi"] in DECIDING_REGIONS or is_supporting(result, row),
        )


def full_forest(results: Sequence[Result]) -> Forest:
    forest = Forest()
    for result in results:
        forest.add(result, result.headline.to_dict("records"))
    return forest


def forest_chart(forest: Forest) -> Drawing:
    """The page's forest plot as one file."""
    return Drawing(render("forest.svg", groups=forest.groups))


def is_supporting(result: Result, row: Row) -> bool:
    return result.is_task and row["roi"] in SUPPORTING_REGIONS
