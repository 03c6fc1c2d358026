"""The charts of one person's report."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image

from bids_lateral.analysis.records import RunRecord
from bids_lateral.methods.verdict.rules import CUTOFF
from bids_lateral.outputs.files import changed_table, read_sidecar, sidecar_of
from bids_lateral.outputs.folder import read_role
from bids_lateral.report.drawing import style
from bids_lateral.report.drawing.gallery import Drawing, NothingToDrawError, image_uri
from bids_lateral.report.drawing.plots import Axis, Panel, Pen, draw_panels
from bids_lateral.report.drawing.style import BLUE, INK, MUTED, SKY, VERMILION, shortened
from bids_lateral.report.page.blocks import where
from bids_lateral.report.participant.results import MapEntry

FEW_LOCATIONS = 10
_SMALL, _WIDE = (270, 160), (1025, 137)
_LI = Axis("LI", -1.07, 1.07, {-1: "R −1", 0: "0", 1: "L +1"})


def curves_chart(output_dir: Path, result: MapEntry, reference: pd.DataFrame | None) -> Drawing:
    """For each main region: LI by threshold, LI by active fraction, and the two sides' counts."""
    curves, rows = read_role(output_dir, result.record, "curves"), []
    for roi in result.main_regions:
        own = where(curves, roi=roi)
        if own.empty:
            raise changed_table(output_dir / result.record.files["curves"])
        people = None if reference is None else where(reference, roi=roi)
        by_threshold = _li_panel(own, people, "threshold", f"Threshold ({result.unit})")
        by_threshold.title = shortened(style.region_name(roi), 30)
        steps = where(own, axis="threshold")
        most = 1.05 * max(steps["n_left"].max(), steps["n_right"].max(), 1)
        counts = Panel(*_SMALL, by_threshold.x, Axis("Locations at or above", 0, most, None, 1))
        counts.line(Pen("Left", BLUE), steps["x"], steps["n_left"])
        counts.line(Pen("Right", VERMILION, dashes="8 4"), steps["x"], steps["n_right"])
        if 0 < (cut := result.record.top10_cut or 0) < counts.x.high:
            for panel in (by_threshold, counts):
                panel.spans(Pen("Top 10% cut", MUTED, 1), [cut])
        rows.append([by_threshold, _li_panel(own, people, "fraction", "Active fraction"), counts])
    return draw_panels(rows)


def _li_panel(own: pd.DataFrame, people: pd.DataFrame | None, axis: str, label: str) -> Panel:
    x, li, left, right = where(own, axis=axis)[["x", "li", "n_left", "n_right"]].T.to_numpy()
    band = np.empty((4, 0))
    if people is not None:
        columns = ["x", "mean", "band_low", "band_high"]
        band = where(people, axis=axis)[columns].dropna().T.to_numpy(float)
    panel = Panel(*_SMALL, Axis(label, 0, np.nanmax(np.r_[0, x, band[0]]) or 1), _LI)
    panel.band(Pen("", style.BAND, 0, fill=1), [0, panel.x.high], [-CUTOFF] * 2, [CUTOFF] * 2)
    panel.band(Pen("Reference, 95% of people", SKY, 0, fill=0.3), band[0], band[2], band[3])
    panel.line(Pen("Reference mean", SKY, 1.4), band[0], band[1])
    panel.line(Pen("", MUTED, 1.4, "1.5 3"), x, li)
    panel.line(Pen("", INK), x, np.where(left + right < FEW_LOCATIONS, np.nan, li))
    panel.message = "no positive value" if np.isnan(li).all() else ""
    return panel


def motion_chart(output_dir: Path, runs: Sequence[RunRecord], limit: float | None) -> Drawing:
    """The runs end to end, with the censored volumes marked."""
    tables = [read_role(output_dir, run, "censoring") for run in runs]
    table = pd.concat(tables, ignore_index=True)
    moved = table["framewise_displacement"]
    if moved.isna().all():
        raise NothingToDrawError("the runs come with no estimate of motion")
    height = Axis("Displacement (mm)", 0, 1.1 * max(1, moved.max(), limit or 0))
    panel = Panel(*_WIDE, Axis("Volume", -1, len(table), least_step=1), height)
    panel.spans(Pen("Censored", style.PALE_VERMILION), np.flatnonzero(table["kept"] == 0))
    panel.line(Pen("", INK, 1.3), table.index, moved)
    if limit:
        panel.line(Pen(f"Limit, {limit} mm", MUTED, 1.3, "5 2"), [-1, len(table)], [limit] * 2)
    panel.spans(Pen("Next run", BLUE, 1.3), np.cumsum([len(one) for one in tables[:-1]]) - 0.5)
    return draw_panels([[panel]])


def timecourse_chart(output_dir: Path, runs: Sequence[RunRecord]) -> Drawing:
    """Each run's language regions against time, over the events that the contrast weighs."""
    rows = []
    for run in runs:
        course = read_role(output_dir, run, "timecourse")
        sidecar = read_sidecar(sidecar_of(output_dir / run.files["timecourse"]), "Units", "Events")
        size = course[["left", "right"]].std().max() / max(course["expected"].std(), 1e-9)
        course["expected"] = size * (course["expected"] - course["expected"].mean())
        shown = course[["left", "right", "expected"]].fillna(0).to_numpy()
        margin = np.ptp(shown) / 20 or 1
        label = "Signal (%)" if sidecar["Units"] == "percent" else "Signal"
        signal = Axis(label, shown.min() - margin, shown.max() + margin)
        panel = Panel(*_WIDE, Axis("Time (s)", 0, course["time"].max()), signal, _title(run, 60))
        events = pd.DataFrame(sidecar["Events"])
        for name, colour, sign in (("Task", SKY, 1), ("Control", MUTED, -1)):
            own = events[sign * events["weight"] > 0]
            panel.spans(Pen(name, colour, 0, fill=0.25), own["onset"], own["duration"].clip(0.5))
        panel.line(Pen("Left", BLUE, 1.6), course["time"], course["left"])
        panel.line(Pen("Right", VERMILION, 1.6, "6 2.5"), course["time"], course["right"])
        panel.line(Pen("Expected shape", INK, 1.4, "1.4 2.4"), course["time"], course["expected"])
        rows.append([panel])
    return draw_panels(rows)


def design_chart(output_dir: Path, runs: Sequence[RunRecord]) -> Drawing:
    """Each run's regressors against time, with the conditions drawn taller than the rest."""
    panels = []
    for run in runs:
        path = output_dir / run.files["design"]
        conditions = read_sidecar(sidecar_of(path), "Conditions")["Conditions"]
        design = read_role(output_dir, run, "design").to_numpy(float)
        design = ((design - design.min(axis=0)) / np.maximum(np.ptp(design, axis=0), 1e-12)).T
        n, others = len(conditions), len(design) - len(conditions)
        height = max(1, round(others / max(n, 3)))
        ink = np.vstack([design[:n].repeat(height, axis=0), design[n:]])
        labels = [shortened(name, 20) for name in conditions] if n <= 8 else [f"{n} conditions"]
        middles = len(ink) - (np.arange(len(labels)) + 0.5) * n * height / len(labels)
        named = {others / 2: "confounds, spikes\nand drifts"}
        named |= zip(middles, labels, strict=True)
        axes = Axis("Volume", -0.5, ink.shape[1] - 0.5), Axis("", 0, len(ink), named)
        image = image_uri(Image.fromarray((255 - 255 * ink).astype(np.uint8)), "png")
        panels.append(Panel(930 if len(runs) == 1 else 370, 194, *axes, _title(run, 45), "", image))
    return draw_panels([panels[i : i + 2] for i in range(0, len(panels), 2)], left=185, gap=190)


def _title(run: RunRecord, limit: int) -> str:
    return shortened(run.name.partition("_")[2], limit)
