"""The Quality section of the participant's report."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bids_lateral.analysis.records import Analysis, RunRecord
from bids_lateral.inputs.names import entity_name
from bids_lateral.methods.verdict.doubts import NOISE_CODES
from bids_lateral.methods.verdict.findings import DECIDING_REGIONS
from bids_lateral.outputs.participant import ParticipantOutputs
from bids_lateral.report.drawing import brains
from bids_lateral.report.drawing.backdrops import read_block
from bids_lateral.report.drawing.gallery import Drawing, Gallery, NothingToDrawError
from bids_lateral.report.drawing.slices import Slices
from bids_lateral.report.page import blocks
from bids_lateral.report.page.blocks import Cell, Row, Table
from bids_lateral.report.participant.charts import design_chart, motion_chart, timecourse_chart
from bids_lateral.report.participant.methods import fd_limit
from bids_lateral.report.participant.results import analysis_label
from bids_lateral.report.participant.scenes import Scene

_RUNS_PER_FIGURE = 4
_REGISTRATION = (
    "The outlines should lie on the cortex, alike on both sides; if they do not, the "
    "registration failed and no LI can be trusted. In the mean BOLD image, dark areas have little "
    "signal and white areas were not analysed. Signal lost on one side pushes the LI to the other."
)
_OWN_REGISTRATION = (
    "The lines are the template's, as it was registered to this person. In every row, they should "
    "follow the edge of the brain and the ventricles, alike on both sides. If they miss the T1, "
    "its registration failed. If they miss only the functional data, those are not aligned with "
    "this T1."
)
# The grey level of the template, from 0 to 1, that divides fluid from tissue.
_TISSUE_LEVEL = 0.45
_TIME_COURSE = (
    "Each side should rise about 5 s after the task begins. If it falls, or rises at other "
    "times, the events do not describe what the person did."
)


def runs_table(outputs: ParticipantOutputs) -> Table:
    """Tabulate every run, with its motion, its signal and any reason why it was excluded.

    Parameters
    ----------
    outputs : ParticipantOutputs
        The participant's outputs.

    Returns
    -------
    Table
    """
    rows = []
    for analysis in outputs.analyses:
        label = analysis_label(outputs, analysis)
        for run in analysis.runs:
            without_subject = run.name.partition("_")[2]
            rows.append(vars(run) | {"name": without_subject, "analysis": label})
    columns = {
        "Analysis": blocks.text("analysis"),
        "Run": blocks.text("name"),
        "Status": lambda row: Cell(row["status"], "" if row["status"] == "used" else "is-failure"),
        "Volumes": blocks.count("n_volumes"),
        "Kept": blocks.count("n_kept"),
        "Censored": blocks.number("censored", ".1%"),
        "Mean FD (mm)": blocks.number("mean_fd"),
        "Temporal SNR, left / right": _tsnr_cell,
        "Degrees of freedom": blocks.count("dof"),
        "Motion's share of the contrast": _collinearity_cell,
        "Left out, because": blocks.remark("reason"),
    }
    caption = (
        "FD is framewise displacement. Temporal SNR is measured in the language regions: the side "
        "with the lower SNR has lower t values and correlations. Where motion's share of a "
        "contrast is large, the person moved in time with the task, and the two cannot be told "
        "apart."
    )
    return blocks.tabulate("runs", "Runs", rows, columns, caption=caption)


def quality_blocks(
    gallery: Gallery, outputs: ParticipantOutputs, scene: Scene, with_t1: bool
) -> Iterator[Any]:
    """Show the quality of one task or rest analysis.

    Parameters
    ----------
    gallery : Gallery
        Saves the figures.
    outputs : ParticipantOutputs
        The participant's outputs.
    scene : Scene
        The analysis, with its stored images.
    with_t1 : bool
        Whether to also draw the regions on the T1, which is needed once for a session and space.

    Yields
    ------
    Figure, Note or Fold
        First what could overturn a verdict, and then the details in a collapsed block.
    """
    analysis = scene.analysis
    label = analysis_label(outputs, analysis)
    stem = entity_name(ses=analysis.session, task=analysis.task, space=analysis.space)
    if "t1w_template" in analysis.roles:
        title = f"{label}, registration to the template"
        yield gallery.figure(
            f"{stem}_registration", title, _OWN_REGISTRATION, _draw_registration, scene
        )
    # A combined map has no runs. Its tasks have these figures.
    if analysis.runs and ("mean_bold" in analysis.roles or with_t1):
        title = f"{label}, registration and signal"
        yield gallery.figure(
            f"{stem}_coverage", title, _REGISTRATION, _draw_signal, scene.on_t1, label, with_t1
        )
    for runs in _runs_by_figure(analysis, "timecourse"):
        title = f"{label}, the language regions over time"
        yield gallery.figure(
            f"{stem}_timecourse", title, _TIME_COURSE, timecourse_chart, gallery.output_dir, runs
        )
    details = list(_details(gallery, outputs, analysis, stem, label))
    has_series = any(run.n_volumes for run in analysis.runs)
    contents = "motion, coverage and other details" if has_series else "coverage"
    yield blocks.Fold(f"{label}: {contents}", details, is_open=_has_fault(analysis))


def _has_fault(analysis: Analysis) -> bool:
    """Tell whether anything other than noise stands against the deciding regions' verdicts."""
    doubts = list(analysis.doubts)
    judgements = analysis.leading.judgements if analysis.leading else {}
    for roi in DECIDING_REGIONS:
        if roi in judgements:
            doubts += judgements[roi].verdict.doubts
    return any(doubt.code not in NOISE_CODES for doubt in doubts)


def _details(
    gallery: Gallery, outputs: ParticipantOutputs, analysis: Analysis, stem: str, label: str
) -> Iterator[Any]:
    """Yield the response delays, head motion, design matrices and coverage."""
    folder = gallery.output_dir
    if analysis.leading and analysis.leading.timing:
        yield _delays_table(stem, label, analysis.leading.timing)

    runs_with_motion = [run for run in analysis.runs if "censoring" in run.files]
    if runs_with_motion:
        steps = analysis.settings.get("confounds" if analysis.kind == "task" else "denoise", ())
        limit = fd_limit(analysis) if "scrub" in steps else None
        title = f"{label}, head motion"
        caption = "Framewise displacement, with the runs one after another."
        yield gallery.figure(
            f"{stem}_motion", title, caption, motion_chart, folder, runs_with_motion, limit
        )

    for runs in _runs_by_figure(analysis, "design"):
        title = f"{label}, design matrix"
        caption = "Each regressor is scaled to its own range."
        yield gallery.figure(f"{stem}_design", title, caption, design_chart, folder, runs)

    rows = outputs.rows_of([analysis]).drop_duplicates("roi")
    columns = {
        "Region": blocks.region(),
        "Left": blocks.number("coverage_left", ".0%"),
        "Right": blocks.number("coverage_right", ".0%"),
    }
    caption = "The share of each side that has signal and no lesion."
    yield blocks.tabulate(f"{stem}_covered", f"{label}, coverage", rows, columns, caption=caption)


def _runs_by_figure(analysis: Analysis, role: str) -> list[list[RunRecord]]:
    """Split the runs that have a certain table into groups, one for each figure."""
    runs = [run for run in analysis.runs if role in run.files]
    starts = range(0, len(runs), _RUNS_PER_FIGURE)
    return [runs[start : start + _RUNS_PER_FIGURE] for start in starts]


def _delays_table(stem: str, label: str, timing: Row) -> Table:
    """Tabulate the haemodynamic delay of each lobe and side."""
    columns = {
        "Lobe": blocks.text("lobe"),
        "Side": blocks.text("side"),
        "Delay (s)": blocks.number("seconds", ".0f"),
        "Response (noise SDs)": blocks.number("strength", ".1f"),
    }
    caption = (
        "How much later than the standard haemodynamic response each region responds. No delay is "
        "given for a region without a clear response. A verdict must also hold when each region "
        "is modelled at its own delay."
    )
    title = f"{label}, delay of the response"
    return blocks.tabulate(f"{stem}_delays", title, timing["delays"], columns, caption=caption)


def _tsnr_cell(row: Row) -> Cell:
    return Cell(" / ".join(blocks.formatted(value, ".0f") for value in row["tsnr"].values()))


def _collinearity_cell(row: Row) -> Cell:
    shares = row["motion_collinearity"].items()
    return Cell(", ".join(f"{name} {blocks.formatted(share, '.0%')}" for name, share in shares))


def _draw_signal(scene: Scene, label: str, with_t1: bool) -> Drawing:
    """Draw the regions' outlines on the T1 and on the mean BOLD image."""
    layers = []
    if with_t1 and scene.has_t1:
        empty_map = np.full(scene.geometry.n, np.nan, np.float32)
        layers.append(brains.MapLayer("T1", empty_map, 0, 1, "", brains.WARM))
    if scene.mean_bold is not None:
        title = f"{label}, mean BOLD"
        greys = brains.greys(scene.mean_bold)
        layers.append(brains.MapLayer(title, greys, 0, 1, "", brains.GREY, on_anatomy=False))
    if not layers:
        raise NothingToDrawError("a finished map comes with no BOLD image")
    ground = "In the space of this person’s T1" if scene.has_t1 else ""
    return brains.draw_brains(scene.canvas, layers, scene.outlines, ground)


def _draw_registration(scene: Scene) -> Drawing:
    """Draw the registered template's outline on the T1, and on the functional data."""
    roles = scene.analysis.roles
    canvas = scene.canvas
    assert isinstance(canvas, Slices)
    template = canvas.section(read_block(scene.output_dir / roles["t1w_template"]))
    tissue = brains.outline("Template", 2, template + (0.5 - _TISSUE_LEVEL))
    empty_map = np.full(scene.geometry.n, np.nan, np.float32)
    layers = [brains.MapLayer("T1", empty_map, 0, 1, "", brains.WARM)]
    bold = scene.read(roles["boldref"]) if "boldref" in roles else scene.mean_bold
    if bold is None:
        has_data = np.isfinite(scene.map_of(scene.analysis.maps[0]))
        title = "Where the map has data"
        greys = np.where(has_data, 0.75, np.nan)
    else:
        title = "BOLD image"
        greys = brains.greys(bold)
    layers.append(brains.MapLayer(title, greys, 0, 1, "", brains.GREY, on_anatomy=False))
    return brains.draw_brains(canvas, layers, [tissue], scene.ground)
