"""The report's matplotlib style, and the layout of the group's charts.

Panels are placed explicitly, because matplotlib's layout engines draw each figure twice.
"""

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
# A figure's width in inches.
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
    """Turn a function that draws on a figure into one that returns the chart as SVG.

    The chart has the report's style, whatever the user's matplotlibrc says.

    Parameters
    ----------
    draw : callable
        Takes an empty figure as its first argument, and draws on it.

    Returns
    -------
    callable
        Takes the other arguments of ``draw``, and returns a `Drawing`.
    """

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
    """Size a figure to the page's width, and add a grid of axes to it.

    Parameters
    ----------
    figure : Figure
        An empty figure.
    shape : tuple of int
        The number of rows and of columns.
    height : float
        The height of each panel in inches.
    left, right, top : float
        The margins in inches.
    gap : float
        The distance between columns in inches.

    Returns
    -------
    ndarray of Axes, of shape ``shape``
    """
    rows, columns = shape
    between = 0.8
    bottom = 0.55
    total = top + rows * height + (rows - 1) * between + bottom
    width = (WIDTH - left - right - (columns - 1) * gap) / columns
    figure.set_size_inches(WIDTH, total)
    grid = np.empty(shape, object)
    for row, column in np.ndindex(grid.shape):
        x = left + column * (width + gap)
        y = total - top - height - row * (height + between)
        axes = figure.add_axes((x / WIDTH, y / total, width / WIDTH, height / total))
        axes.xaxis.set_label_coords(0.5, -0.28 / height)
        axes.yaxis.set_label_coords(-0.52 / width, 0.5)
        axes.locator_params(nbins=4)
        grid[row, column] = axes
    return grid


def region_panels(figure: Figure, regions: Sequence[str], **layout: float) -> dict[str, Axes]:
    """Add one row of panels, each titled with a region's name.

    Parameters
    ----------
    figure : Figure
        An empty figure.
    regions : sequence of str
        The regions' stored names.
    **layout : float
        Passed to `panels`.

    Returns
    -------
    dict of str to Axes
        The panel of each region.
    """
    grid = panels(figure, (1, len(regions)), **layout)
    row = dict(zip(regions, grid[0], strict=True))
    for roi, axes in row.items():
        axes.set_title(shortened(region_name(roi), 22 if len(row) > 2 else 30))
    return row


def li_axis(axes: Axes, along: str = "y", label: str = "LI", band: bool = True) -> None:
    """Format one axis for laterality indices, with its ends labelled L and R.

    Parameters
    ----------
    axes : Axes
        The panel.
    along : {"x", "y"}
        Which axis shows the LI.
    label : str
        The axis title.
    band : bool
        Whether to shade the bilateral range, ±0.2.
    """
    axis = axes.yaxis if along == "y" else axes.xaxis
    axis.set_ticks([-1, 0, 1], ["R −1", "0", "L +1"])
    axis.set_label_text(label)
    set_limits = axes.set_ylim if along == "y" else axes.set_xlim
    set_limits(-1.07, 1.07)
    if band:
        shade = axes.axhspan if along == "y" else axes.axvspan
        shade(-CUTOFF, CUTOFF, color=BAND, linewidth=0, zorder=0)


def _legend(figure: Figure) -> None:
    """Add one legend above all the panels, with each label once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        figure.legend(list(entries.values()), list(entries), loc="upper right", ncols=len(entries))


def say(axes: Axes, message: str) -> None:
    """Write in an empty panel why it is empty.

    Parameters
    ----------
    axes : Axes
        The panel.
    message : str
        The reason.
    """
    axes.text(0.5, 0.8, message, color=MUTED, ha="center", va="center", transform=axes.transAxes)
