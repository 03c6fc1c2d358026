"""Matplotlib in the report's style. Panels are placed by hand: layout engines draw twice."""

import io
import warnings
from collections.abc import Callable, Sequence
from typing import Any, Concatenate, ParamSpec

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bids_lateral.methods.verdict.rules import CUTOFF
from bids_lateral.report.drawing.gallery import Drawing
from bids_lateral.report.drawing.style import (
    BAND,
    FONTS,
    INK,
    MUTED,
    printable,
    region_name,
    shortened,
)

_Arguments = ParamSpec("_Arguments")
WIDTH = 10.0
# Above this many people, their marks are stored as pixels, which keeps the file small.
MANY = 200
_STYLE: dict[Any, Any] = {
    "font.family": "sans-serif",
    "font.sans-serif": list(FONTS),
    "font.size": 9.5,
    "text.color": INK,
    # A "$" in a user's label is a dollar sign.
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "bids-lateral",
    "axes.edgecolor": MUTED,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titley": 1.0,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "lines.linewidth": 1.7,
}


def chart(draw: Callable[Concatenate[Figure, _Arguments], None]) -> Callable[_Arguments, Drawing]:
    """Give ``draw`` a figure in our style, whatever matplotlibrc says, and return its SVG."""

    def drawn(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> Drawing:
        buffer = io.StringIO()
        with mpl.rc_context(), warnings.catch_warnings():
            mpl.rcdefaults()
            mpl.rcParams.update(_STYLE)
            # Text stays text in the SVG, so the reader's fonts draw it.
            warnings.filterwarnings("ignore", "Glyph .* missing|.*does not support .* natively")
            figure = Figure()
            draw(figure, *arguments, **keywords)
            _legend(figure)
            figure.savefig(buffer, format="svg", dpi=200, metadata={"Date": None})
        return Drawing(printable(buffer.getvalue()))

    return drawn


def panels(
    figure: Figure,
    shape: tuple[int, int],
    height: float = 1.9,
    left: float = 0.85,
    right: float = 0.2,
    top: float = 0.6,
    gap: float = 0.85,
) -> np.ndarray:
    """A page-wide grid of axes, each ``height`` tall; lengths are in inches."""
    (rows, columns), between, bottom = shape, 0.8, 0.55
    total = top + rows * height + (rows - 1) * between + bottom
    width = (WIDTH - left - right - (columns - 1) * gap) / columns
    figure.set_size_inches(WIDTH, total)
    grid = np.empty(shape, object)
    for row, column in np.ndindex(grid.shape):
        x, y = left + column * (width + gap), total - top - height - row * (height + between)
        axes = figure.add_axes((x / WIDTH, y / total, width / WIDTH, height / total))
        axes.xaxis.set_label_coords(0.5, -0.28 / height)
        axes.yaxis.set_label_coords(-0.52 / width, 0.5)
        axes.locator_params(nbins=4)
        grid[row, column] = axes
    return grid


def region_panels(figure: Figure, regions: Sequence[str], **layout: float) -> dict[str, Axes]:
    """One row of panels, each under its region's name."""
    row = dict(zip(regions, panels(figure, (1, len(regions)), **layout)[0], strict=True))
    for roi, axes in row.items():
        axes.set_title(shortened(region_name(roi), 22 if len(row) > 2 else 30))
    return row


def li_axis(axes: Axes, along: str = "y", label: str = "LI", band: bool = True) -> None:
    """An axis of LIs with its sides named."""
    axis = axes.yaxis if along == "y" else axes.xaxis
    axis.set_ticks([-1, 0, 1], ["R −1", "0", "L +1"])
    axis.set_label_text(label)
    axes.set(**{f"{along}lim": (-1.07, 1.07)})
    if band:
        shade = axes.axhspan if along == "y" else axes.axvspan
        shade(-CUTOFF, CUTOFF, color=BAND, linewidth=0, zorder=0)


def _legend(figure: Figure) -> None:
    """One line above the panels, with each label once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        figure.legend(list(entries.values()), list(entries), loc="upper right", ncols=len(entries))


def say(axes: Axes, message: str) -> None:
    """Fill an empty panel with the reason."""
    axes.text(0.5, 0.8, message, color=MUTED, ha="center", va="center", transform=axes.transAxes)
