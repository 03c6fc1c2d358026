"""The charts of the participant's report: LI curves, motion, time courses and designs."""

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

# An LI from fewer voxels or vertices than this is marked as unreliable.
FEW_LOCATIONS = 10
# The width and height of a panel in pixels, where a row has three of them and where it has one.
_SMALL = (270, 160)
_WIDE = (1025, 137)
_LI = Axis("LI", -1.07, 1.07, {-1: "R −1", 0: "0", 1: "L +1"})


def curves_chart(output_dir: Path, result: MapEntry, reference: pd.DataFrame | None) -> Drawing:
    """Plot how each main region's LI depends on the threshold.

    Parameters
    ----------
    output_dir : Path
        The output folder.
    result : MapEntry
        The map.
    reference : DataFrame or None
        A reference cohort's curves for the same map.

    Returns
    -------
    Drawing
        One row for each region: the LI against the threshold, the LI against the active fraction,
        and each side's count against the threshold.
    """
    curves = read_role(output_dir, result.record, "curves")
    rows = []
    for roi in result.main_regions:
        own = where(curves, roi=roi)
        if own.empty:
            raise changed_table(output_dir / result.record.files["curves"])
        people = None if reference is None else where(reference, roi=roi)
        by_threshold = _li_panel(own, people, "threshold", f"Threshold ({result.unit})")
        by_threshold.title = shortened(style.region_name(roi), 30)
        by_fraction = _li_panel(own, people, "fraction", "Active fraction")

        steps = where(own, axis="threshold")
        highest = max(steps["n_left"].max(), steps["n_right"].max(), 1)
        count_axis = Axis("Locations at or above", 0, 1.05 * highest, least_step=1)
        counts = _panel(_SMALL, by_threshold.x, count_axis)
        counts.line(Pen("Left", BLUE), steps["x"], steps["n_left"])
        counts.line(Pen("Right", VERMILION, dashes="8 4"), steps["x"], steps["n_right"])
        cut = result.record.top10_cut or 0
        if 0 < cut < counts.x.high:
            for panel in (by_threshold, counts):
                panel.spans(Pen("Top 10% cut", MUTED, 1), [cut])
        rows.append([by_threshold, by_fraction, counts])
    return draw_panels(rows)


def _li_panel(own: pd.DataFrame, people: pd.DataFrame | None, axis: str, label: str) -> Panel:
    """Plot one region's LI curve, over the reference cohort's band if there is one."""
    x, li, left, right = where(own, axis=axis)[["x", "li", "n_left", "n_right"]].T.to_numpy()
    columns = ["x", "mean", "band_low", "band_high"]
    reference = np.empty((len(columns), 0))
    if people is not None:
        reference = where(people, axis=axis)[columns].dropna().T.to_numpy(float)
    reference_x, mean, low, high = reference
    x_limit = np.nanmax(np.r_[0, x, reference_x]) or 1
    panel = _panel(_SMALL, Axis(label, 0, x_limit), _LI)
    panel.band(Pen("", style.BAND, 0, fill=1), [0, x_limit], [-CUTOFF] * 2, [CUTOFF] * 2)
    panel.band(Pen("Reference, 95% of people", SKY, 0, fill=0.3), reference_x, low, high)
    panel.line(Pen("Reference mean", SKY, 1.4), reference_x, mean)
    # The dotted line shows only where the solid one is missing.
    panel.line(Pen("", MUTED, 1.4, "1.5 3"), x, li)
    panel.line(Pen("", INK), x, np.where(left + right < FEW_LOCATIONS, np.nan, li))
    panel.message = "no positive value" if np.isnan(li).all() else ""
    return panel


def motion_chart(output_dir: Path, runs: Sequence[RunRecord], limit: float | None) -> Drawing:
    """Plot framewise displacement over consecutive runs, and mark the censored volumes.

    Parameters
    ----------
    output_dir : Path
        The output folder.
    runs : sequence of RunRecord
        Runs that have a censoring table.
    limit : float or None
        The censoring threshold in mm, or None if no volume was censored for motion.

    Returns
    -------
    Drawing
    """
    tables = [read_role(output_dir, run, "censoring") for run in runs]
    table = pd.concat(tables, ignore_index=True)
    displacement = table["framewise_displacement"]
    if displacement.isna().all():
        raise NothingToDrawError("the runs come with no estimate of motion")
    y_axis = Axis("Displacement (mm)", 0, 1.1 * max(1, displacement.max(), limit or 0))
    panel = _panel(_WIDE, Axis("Volume", -1, len(table), least_step=1), y_axis)
    panel.spans(Pen("Censored", style.PALE_VERMILION), np.flatnonzero(table["kept"] == 0))
    panel.line(Pen("", INK, 1.3), table.index, displacement)
    if limit:
        panel.line(Pen(f"Limit, {limit} mm", MUTED, 1.3, "5 2"), [-1, len(table)], [limit] * 2)
    later_starts = np.cumsum([len(run_table) for run_table in tables[:-1]])
    panel.spans(Pen("Next run", BLUE, 1.3), later_starts - 0.5)
    return draw_panels([[panel]])


def timecourse_chart(output_dir: Path, runs: Sequence[RunRecord]) -> Drawing:
    """Plot the mean signal of each side's language regions, over the contrast's events.

    Parameters
    ----------
    output_dir : Path
        The output folder.
    runs : sequence of RunRecord
        Task runs. Each gets a panel.

    Returns
    -------
    Drawing
    """
    rows = []
    for run in runs:
        course = read_role(output_dir, run, "timecourse")
        sidecar = read_sidecar(sidecar_of(output_dir / run.files["timecourse"]), "Units", "Events")
        # The expected response is scaled to the side that varies more, so only its shape counts.
        size = course[["left", "right"]].std().max() / max(course["expected"].std(), 1e-9)
        course["expected"] = size * (course["expected"] - course["expected"].mean())
        shown = course[["left", "right", "expected"]].fillna(0).to_numpy()
        margin = np.ptp(shown) / 20 or 1
        label = "Signal (%)" if sidecar["Units"] == "percent" else "Signal"
        signal = Axis(label, shown.min() - margin, shown.max() + margin)
        panel = _panel(_WIDE, Axis("Time (s)", 0, course["time"].max()), signal)
        panel.title = _title(run, 60)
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
    """Show the design matrices of some runs, two to a row.

    Parameters
    ----------
    output_dir : Path
        The output folder.
    runs : sequence of RunRecord
        Task runs. Each gets a panel.

    Returns
    -------
    Drawing
    """
    width = 930 if len(runs) == 1 else 370
    panels = [_design_panel(output_dir, run, width) for run in runs]
    rows = [panels[start : start + 2] for start in range(0, len(panels), 2)]
    return draw_panels(rows, left=185, gap=190)


def _design_panel(output_dir: Path, run: RunRecord, width: int) -> Panel:
    """Show one run's design matrix as an image, with one row for each regressor."""
    sidecar = read_sidecar(sidecar_of(output_dir / run.files["design"]), "Conditions")
    conditions = sidecar["Conditions"]
    design = read_role(output_dir, run, "design").to_numpy(float)
    scaled = (design - design.min(axis=0)) / np.maximum(np.ptp(design, axis=0), 1e-12)
    regressors = scaled.T

    # Each condition's row is repeated, so that many confounds do not crowd it out.
    n_conditions = len(conditions)
    n_others = len(regressors) - n_conditions
    repeats = max(1, round(n_others / max(n_conditions, 3)))
    rows = np.vstack([regressors[:n_conditions].repeat(repeats, axis=0), regressors[n_conditions:]])

    labels = [shortened(name, 20) for name in conditions]
    if n_conditions > 8:
        labels = [f"{n_conditions} conditions"]
    ticks = {n_others / 2: "confounds, spikes\nand drifts"}
    for number, label in enumerate(labels):
        ticks[len(rows) - (number + 0.5) * n_conditions * repeats / len(labels)] = label

    x_axis = Axis("Volume", -0.5, len(design) - 0.5)
    y_axis = Axis("", 0, len(rows), ticks)
    image = image_uri(Image.fromarray((255 - 255 * rows).astype(np.uint8)), "png")
    return Panel(width, 194, x_axis, y_axis, _title(run, 45), image=image)


def _panel(size: tuple[int, int], x_axis: Axis, y_axis: Axis) -> Panel:
    width, height = size
    return Panel(width, height, x_axis, y_axis)


def _title(run: RunRecord, limit: int) -> str:
    """Name a run by its entities, without the participant."""
    return shortened(run.name.partition("_")[2], limit)
