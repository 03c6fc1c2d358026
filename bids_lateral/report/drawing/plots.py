"""Line plots for the participant's report, written as SVG by ``templates/plots.svg``.

``benchmarks/figures.py`` draws the same panels with matplotlib, and compares the costs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bids_lateral.report.drawing.gallery import Drawing
from bids_lateral.report.page.render import render


@dataclass(frozen=True)
class Pen:
    """The style of a line or of a filled area.

    Attributes
    ----------
    label : str
        Its entry in the legend. A pen with an empty label has none.
    colour : str
        A CSS colour.
    width : float
        Line width in pixels.
    dashes : str
        An SVG dash pattern, such as ``"8 4"``, or ``"none"``.
    fill : float
        Opacity of the enclosed area, from 0 to 1.
    """

    label: str
    colour: str
    width: float = 2.4
    dashes: str = "none"
    fill: float = 0


@dataclass(frozen=True)
class Axis:
    """A linear axis.

    Attributes
    ----------
    label : str
        The axis title.
    low, high : float
        Its limits, in data units.
    named : mapping of float to str, optional
        The position and text of each tick. By default, ticks are at round numbers.
    least_step : float
        The smallest distance between automatic ticks, such as 1 for an axis of counts.
    """

    label: str
    low: float
    high: float
    named: Mapping[float, str] | None = None
    least_step: float = 0

    def pixels(self, values: Any, start: int, end: int) -> Any:
        """Convert data values to pixels, clipping them to the axis.

        Parameters
        ----------
        values : float or array_like
            Values in data units.
        start, end : int
            The pixels at which ``low`` and ``high`` lie.

        Returns
        -------
        float or ndarray
            Positions in pixels, with the shape of ``values``.
        """
        return np.interp(values, (self.low, self.high), (start, end)).round(1)

    def ticks(self, start: int, end: int) -> dict[float, str]:
        """Choose the ticks.

        Parameters
        ----------
        start, end : int
            The pixels at which ``low`` and ``high`` lie.

        Returns
        -------
        dict of float to str
            The text of each tick, by its position in pixels.
        """
        labels = self.named or self._round_ticks()
        return {self.pixels(value, start, end): text for value, text in labels.items()}

    def _round_ticks(self) -> dict[float, str]:
        """Label up to six round values within the limits."""
        step = round_step(max((self.high - self.low) / 5, self.least_step))
        # Rounding keeps a tick that lies exactly on a limit.
        first, last = np.round([self.low / step, self.high / step], 6)
        values = step * np.arange(np.ceil(first), np.floor(last) + 1)
        return {value: f"{value:zg}".replace("-", "−") for value in values}


@dataclass(frozen=True)
class PlotLine:
    """Points in data units, joined in order. A NaN breaks the line."""

    pen: Pen
    x: np.ndarray
    y: np.ndarray


@dataclass
class Panel:
    """One pair of axes, and what is drawn in it.

    Attributes
    ----------
    width, height : int
        Size of the plotting area in pixels.
    x, y : Axis
        The horizontal and the vertical axis.
    title : str
        Shown above the panel.
    message : str
        Shown inside the panel, to say why it is empty.
    image : str
        The data URI of a picture that fills the panel.
    lines : list of PlotLine
        In drawing order.
    """

    width: int
    height: int
    x: Axis
    y: Axis
    title: str = ""
    message: str = ""
    image: str = ""
    lines: list[PlotLine] = field(default_factory=list)

    def line(self, pen: Pen, x: ArrayLike, y: ArrayLike) -> None:
        """Add a line, which breaks where a value is missing.

        Parameters
        ----------
        pen : Pen
            Its style.
        x, y : array_like of shape (n_points,)
            Its points, in data units.
        """
        line = PlotLine(pen, np.asarray(x, float), np.asarray(y, float))
        if not np.isnan(line.x + line.y).all():
            self.lines.append(line)

    def band(self, pen: Pen, x: Any, low: Any, high: Any) -> None:
        """Add the area between two curves.

        Parameters
        ----------
        pen : Pen
            Its style.
        x, low, high : array_like of shape (n_points,)
            The positions, and the lower and upper curve, in data units.
        """
        self.line(pen, np.r_[x, x[::-1]], np.r_[low, high[::-1]])

    def spans(self, pen: Pen, starts: Any, lengths: Any = 0) -> None:
        """Add vertical bars of the panel's full height.

        Parameters
        ----------
        pen : Pen
            Their style.
        starts : array_like of shape (n_bars,)
            Where each bar begins, in the units of the x axis.
        lengths : float or array_like of shape (n_bars,)
            Their widths. A bar of width 0 is a vertical line.
        """
        ends = np.add(starts, lengths)
        x = np.column_stack([starts, starts, ends, ends, ends])
        # Four corners, and a NaN that separates one bar from the next.
        y = [self.y.low, self.y.high, self.y.high, self.y.low, np.nan]
        self.line(pen, x.ravel(), np.tile(y, len(x)))

    @property
    def paths(self) -> list[tuple[Pen, str]]:
        """The pen and the SVG path data of each line."""
        return [(line.pen, self._path(line)) for line in self.lines]

    def _path(self, line: PlotLine) -> str:
        """Write a line as SVG path data, in pixels from the top left corner."""
        x = self.x.pixels(line.x, 0, self.width)
        y = self.y.pixels(line.y, self.height, 0)
        is_known = np.isfinite(x + y)
        follows_known = np.r_[False, is_known[:-1]]
        commands = np.where(follows_known, "L", "M")
        points = zip(commands[is_known], x[is_known], y[is_known], strict=True)
        return "".join(f"{command}{across:.1f} {down:.1f}" for command, across, down in points)


def draw_panels(rows: Sequence[Sequence[Panel]], left: int = 90, gap: int = 110) -> Drawing:
    """Draw a grid of panels under one legend.

    Parameters
    ----------
    rows : sequence of sequence of Panel
        The panels, row by row. All must have the same size.
    left : int
        The left margin in pixels.
    gap : int
        The horizontal distance between panels in pixels.

    Returns
    -------
    Drawing
    """
    pens: list[Pen] = []
    for row in rows:
        for panel in row:
            pens += [line.pen for line in panel.lines if line.pen.label]
    legend = list(dict.fromkeys(pens))
    return Drawing(render("plots.svg", rows=rows, pens=legend, left=left, gap=gap))


def round_step(least: float) -> float:
    """Round a step up to 1, 2 or 5 times a power of ten.

    Parameters
    ----------
    least : float
        The smallest acceptable step, above 0.

    Returns
    -------
    float
    """
    decade = 10 ** np.floor(np.log10(least))
    return next(float(f"{n * decade:.1g}") for n in (1, 2, 5, 10) if n * decade >= least)
