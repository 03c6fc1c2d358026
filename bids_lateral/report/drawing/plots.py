"""Line plots as SVG, for a person's page: matplotlib would take a third of its time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bids_lateral.report.drawing.gallery import Drawing
from bids_lateral.report.page.render import render


@dataclass(frozen=True)
class Pen:
    """One with a ``label`` is in the legend. ``fill`` is an opacity."""

    label: str
    colour: str
    width: float = 2.4
    dashes: str = "none"
    fill: float = 0


@dataclass(frozen=True)
class Axis:
    """Its ticks are at round numbers, unless they are ``named``."""

    label: str
    low: float
    high: float
    named: Mapping[float, str] | None = None
    least_step: float = 0

    def pixels(self, values: Any, start: int, end: int) -> Any:
        return np.interp(values, (self.low, self.high), (start, end)).round(1)

    def ticks(self, start: int, end: int) -> dict[float, str]:
        step = round_step(max((self.high - self.low) / 5, self.least_step))
        first, last = np.round([self.low / step, self.high / step], 6)
        places = step * np.arange(np.ceil(first), np.floor(last) + 1)
        named = self.named or {at: f"{at:zg}".replace("-", "−") for at in places}
        return {self.pixels(at, start, end): text for at, text in named.items()}


@dataclass
class Panel:
    """Its size is in pixels. ``image`` is the URI of a picture that fills it."""

    width: int
    height: int
    x: Axis
    y: Axis
    title: str = ""
    message: str = ""
    image: str = ""
    paths: list[tuple[Pen, str]] = field(default_factory=list)

    def line(self, pen: Pen, x: Any, y: Any) -> None:
        """It breaks where a value is missing."""
        across, down = self.x.pixels(x, 0, self.width), self.y.pixels(y, self.height, 0)
        known = np.isfinite(across + down)
        moves = np.where(np.r_[False, known[:-1]], "L", "M")
        points = zip(moves[known], across[known], down[known], strict=True)
        if path := "".join(f"{move}{a:.1f} {b:.1f}" for move, a, b in points):
            self.paths.append((pen, path))

    def band(self, pen: Pen, x: Any, low: Any, high: Any) -> None:
        self.line(pen, np.r_[x, x[::-1]], np.r_[low, high[::-1]])

    def spans(self, pen: Pen, starts: Any, lengths: Any = 0) -> None:
        """Bars of its whole height, which without a length are lines."""
        ends, low, high = np.add(starts, lengths), self.y.low, self.y.high
        x = np.column_stack([starts, starts, ends, ends, ends])
        self.line(pen, x.ravel(), np.tile([low, high, high, low, np.nan], len(x)))


def draw_panels(rows: Sequence[Sequence[Panel]], left: int = 90, gap: int = 110) -> Drawing:
    """Panels of one size under their legend, ``left`` pixels from the edge and ``gap`` apart."""
    pens = dict.fromkeys(pen for row in rows for p in row for pen, _ in p.paths if pen.label)
    return Drawing(render("plots.svg", rows=rows, pens=list(pens), left=left, gap=gap))


def round_step(least: float) -> float:
    """The smallest step of 1, 2 or 5 times a power of ten that is no less than this."""
    decade = 10 ** np.floor(np.log10(least))
    return next(float(f"{n * decade:.1g}") for n in (1, 2, 5, 10) if n * decade >= least)
