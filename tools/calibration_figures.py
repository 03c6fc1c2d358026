"""Draw the manual's figures of error rates from ``docs/calibration/*.tsv``."""

from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bids_lateral.report.drawing.style import BLUE, MUTED

DOCS = Path(__file__).parents[1] / "docs"
FALSE, TRUE = "A side is named in a symmetric brain (%)", "The true side is named (%)"
TASK_FALSE, TASK_TRUE = "A side is named where there is none", "The side is named when"
# The words for a case, then its file, and the start of its table's title, its row and its column.
Source = tuple[str, str, str, str, str]


def _task(words: str, file: str, suffix: str = "") -> tuple[Source, Source]:
    sided = f"6 : 2{suffix}" if suffix or file != "task-volume" else "6 : 2 and 2 : 6"
    return (
        (words, file, TASK_FALSE, f"6 : 6{suffix}", "person"),
        (words, file, TASK_TRUE, sided, "person"),
    )


def _pair(words: str, file: str, *where: tuple[str, str, str]) -> tuple[Source, ...]:
    return tuple((words, file, *place) for place in where)


def _real(words: str, file: str) -> tuple[Source, ...]:
    return _pair(words, file, ("", "6 : 6: a side", "person"), ("", "6 : 2: left", "person"))


def _rest(words: str, even: str, sided: str) -> tuple[Source, ...]:
    places = ("A side named in a symm", even, "person"), ("The true side", sided, "person")
    return _pair(words, "rest", *places)


def _map(words: str, case: str) -> tuple[Source, ...]:
    return _pair(words, "maps", ("", case, "false side, 6 : 6"), ("", case, "power"))


def _fault(case: str) -> tuple[Source, ...]:
    places = ("", case, "a side in symmetric brains"), ("", case, "true side")
    return _pair(f"{case} activation".replace("none", "no fault"), "faults", *places)


_FAULTS = ("none", "events shifted", "one side late", "one side noisier", "native lesion")
FIGURES = {
    "task": [
        _task("one run", "task-volume"),
        _task("two runs", "task-volume", ", two runs"),
        _task("16% censored", "task-volume", ", censored"),
        _task("plain AR(1) noise", "task-volume", ", plain noise"),
        _task("on a surface", "task-surface"),
        _real("real activation patterns", "task-real-patterns"),
        _real("a real run's noise", "task-real-noise"),
    ],
    "maps": [
        _map("unsmoothed", "unsmoothed, t"),
        _map("smoothed by 6 mm", "6 mm, t"),
        _map("smoothed by 10 mm", "10 mm, z"),
        _map("two runs, 6 mm", "6 mm, two runs, t"),
        _map("real noise, volume", "real noise, volume, z"),
        _map("real noise, surface", "real noise, surface, t"),
    ],
    "rest": [
        _rest("5 minutes", "symmetric", "real"),
        _rest("5 minutes, 16% censored", "symmetric, censored", "mirrored, censored"),
        _rest("15 minutes", "symmetric, 15 min", "real, 15 min"),
    ],
    "faults": [_fault(f"{kind}, {t}") for kind in _FAULTS for t in ("weak", "strong")],
}


def _cell(file: str, table: str, case: str, column: str) -> pd.Series:
    cells = pd.read_csv(DOCS / "calibration" / f"{file}.tsv", sep="\t", dtype={"table": str})
    is_table = cells["table"].fillna("").str.startswith(table)
    (row,) = cells.index[is_table & (cells["case"] == case) & (cells["column"] == column)]
    return cells.loc[row]


def draw(rows: list[tuple[Source, ...]]) -> Figure:
    figure = Figure((8.5, 0.9 + 0.3 * len(rows)), layout="constrained")
    y = -np.arange(len(rows))
    for number, axes in enumerate(figure.subplots(1, 2, sharey=True)):
        cells = pd.DataFrame([_cell(*row[number][1:]) for row in rows])
        axes.hlines(y, cells["low"], cells["high"], color=BLUE)
        axes.plot(cells["plain"], y, "x", color=MUTED, clip_on=False, label="without the checks")
        axes.plot(cells["percent"], y, "o", color=BLUE, clip_on=False, label="with them")
        axes.set_title((FALSE, TRUE)[number], fontsize=10)
        axes.set_yticks(y, [row[0][0] for row in rows])
        axes.set_ylim(y[-1] - 0.6, 0.6)
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_xlim(0, 100 if number else max(10, 1.05 * np.nan_to_num(cells["plain"]).max()))
        if not number:
            axes.axvline(5, color=MUTED, linestyle=":")
            if cells["plain"].notna().any():
                axes.legend(frameon=False, loc="upper right")
    return figure


if __name__ == "__main__":
    mpl.rcParams.update({"svg.hashsalt": "", "svg.fonttype": "none"})
    for name, cases in FIGURES.items():
        draw(cases).savefig(DOCS / "images" / f"calibration-{name}.svg", metadata={"Date": None})
