"""The manual's figures of error rates."""

from collections.abc import Sequence
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from benchmarks.calibration.manual import cases
from benchmarks.calibration.manual.cases import Line
from benchmarks.calibration.manual.counts import FALSE_SIDE, TRUE_SIDE, WRONG_SIDE, Counts
from bids_lateral.report.drawing.style import BLUE, MUTED

FIGURES = {"task": cases.TASK_FAULTS, "rest": cases.REST}
# Each panel's measure, and the limit in percent that holds without a fault.
_PANELS = ((FALSE_SIDE, 5), (WRONG_SIDE, 1), (TRUE_SIDE, None))


def draw_figures(counts: Counts, folder: Path) -> None:
    """Write each figure as ``calibration-<name>.svg``. The same counts give the same bytes."""
    with mpl.rc_context({"svg.hashsalt": "", "svg.fonttype": "none"}):
        for name, lines in FIGURES.items():
            path = folder / f"calibration-{name}.svg"
            _draw(lines, counts).savefig(path, metadata={"Date": None})


def _draw(lines: Sequence[Line], counts: Counts) -> Figure:
    """Draw each line's rates with their 95% intervals."""
    figure = Figure((9, 0.9 + 0.28 * len(lines)), layout="constrained")
    heights = -np.arange(len(lines))
    panels = figure.subplots(1, len(_PANELS), sharey=True)
    for axes, (measure, limit) in zip(panels, _PANELS, strict=True):
        for height, line in zip(heights, lines, strict=True):
            rate = counts.rate(line.suite, line.cases, measure)
            if rate.trials:
                axes.hlines(height, *np.multiply(100, rate.interval), color=BLUE)
                axes.plot(100 * rate.value, height, "o", color=BLUE, clip_on=False)
        if limit is None:
            axes.set_xlim(0, 100)
        else:
            axes.axvline(limit, color=MUTED, linestyle=":")
            axes.set_xlim(0, max(25, axes.get_xlim()[1]))
        axes.set_title(f"{measure.title} (%)", fontsize=10)
        axes.set_yticks(heights, [line.short or line.words for line in lines])
        axes.set_ylim(heights[-1] - 0.6, 0.6)
        axes.spines[["top", "right"]].set_visible(False)
    return figure
