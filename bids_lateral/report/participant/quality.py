"""The section on how good a person's data are."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bids_lateral.analysis.records import Analysis, RunRecord
from bids_lateral.inputs.names import entity_name
from bids_lateral.methods.verdict.doubts import NOISE_CODES
from bids_lateral.methods.verdict.summary import DECIDING_REGIONS
from bids_lateral.outputs.participant import ParticipantOutputs
from bids_lateral.report.drawing import brains
from bids_lateral.report.drawing.gallery import Drawing, Gallery, NothingToDrawError
from bids_lateral.report.page import blocks
from bids_lateral.report.page.blocks import Cell, Row, Table
from bids_lateral.report.participant.charts import design_chart, motion_chart, timecourse_chart
from bids_lateral.report.participant.methods import fd_limit
from bids_lateral.report.participant.results import analysis_label
from bids_lateral.report.participant.scenes import Scene

_RUNS_A_FIGURE = 4
_REGISTRATION = (
    "The outlines should lie on the cortex, alike on both sides; if they do not, the "
    "registration failed and no LI can be trusted. In the mean BOLD image, dark parts are weak "
    "and white ones were not analysed. Signal lost on one side pushes the LI to the other."
)


def runs_table(outputs: ParticipantOutputs) -> Table:
    rows = [
        vars(run) | {"name": run.name.partition("_")[2], "use": analysis_label(outputs, analysis)}
        for analysis in outputs.analyses
        for run in analysis.runs
    ]
    columns = {
        "Analysis": blocks.text("use"),
        "Run": blocks.text("name"),
        "Status": lambda row: Cell(row["status"], "" if row["status"] == "used" else "is-failure"),
        "Volumes": blocks.count("n_volumes"),
        "Kept": blocks.count("n_kept"),
        "Censored": blocks.number("censored", ".1%"),
        "Mean FD (mm)": blocks.number("mean_fd"),
        "Temporal SNR, left / right": _tsnr,
        "Degrees of freedom": blocks.count("dof"),
        "Motion's share of the contrast": _collinearity,
        "Left out, because": blocks.remark("reason"),
    }
    caption = (
        "FD is framewise displacement. Temporal SNR is that of the language regions: a side "
        "with less has lower t values and correlations. Where motion's share of a contrast is "
        "large, the person moved in time with the task, and the two cannot be told apart."
    )
    return blocks.tabulate("runs", "Runs", rows, columns, caption=caption)


def quality_blocks(
    gallery: Gallery, outputs: ParticipantOutputs, scene: Scene, with_t1: bool
) -> Iterator[Any]:
    """Of one task or rest analysis: what could overturn a verdict, and then the rest, folded."""
    analysis = scene.analysis
    label = analysis_label(outputs, analysis)
    stem = entity_name(ses=analysis.session, task=analysis.task, space=analysis.space)
    # A combined map has no runs, and its tasks have these pictures.
    if analysis.runs and ("mean_bold" in analysis.roles or with_t1):
        name, title = f"{stem}_coverage", f"{label}, registration and signal"
        yield gallery.figure(name, title, _REGISTRATION, _draw_signal, scene.on_t1, label, with_t1)
    caption = (
        "Each side should rise about 5 s after the task begins. If it falls, or rises at other "
        "times, the events do not describe what the person did."
    )
    for runs in _runs_by_figure(analysis, "timecourse"):
        name, title = f"{stem}_timecourse", f"{label}, the language regions over time"
        yield gallery.figure(name, title, caption, timecourse_chart, gallery.output_dir, runs)
    judged = analysis.leading.judgements if analysis.leading else {}
    doubts = [d for roi in DECIDING_REGIONS if roi in judged for d in judged[roi].verdict.doubts]
    is_doubted = any(doubt.code not in NOISE_CODES for doubt in (*doubts, *analysis.doubts))
    details = list(_details(gallery, outputs, analysis, stem, label))
    has_series = any(run.n_volumes for run in analysis.runs)
    parts = "motion, coverage and other checks" if has_series else "coverage and other checks"
    yield blocks.Fold(f"{label}: {parts}", details, is_open=is_doubted)


def _details(
    gallery: Gallery, outputs: ParticipantOutputs, analysis: Analysis, stem: str, label: str
) -> Iterator[Any]:
    folder = gallery.output_dir
    if analysis.leading and analysis.leading.timing:
        yield _delays_table(stem, label, analysis.leading.timing)
    if moving := [run for run in analysis.runs if "censoring" in run.files]:
        title, caption = f"{label}, head motion", "Framewise displacement, run after run."
        steps = analysis.settings.get("confounds" if analysis.kind == "task" else "denoise", ())
        limit = fd_limit(analysis) if "scrub" in steps else None
        yield gallery.figure(f"{stem}_motion", title, caption, motion_chart, folder, moving, limit)
    for runs in _runs_by_figure(analysis, "design"):
        title, caption = f"{label}, design matrix", "Each regressor is scaled to its own range."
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
    runs = [run for run in analysis.runs if role in run.files]
    return [runs[start : start + _RUNS_A_FIGURE] for start in range(0, len(runs), _RUNS_A_FIGURE)]


def _delays_table(stem: str, label: str, timing: Row) -> Table:
    columns = {
        "Lobe": blocks.text("lobe"),
        "Side": blocks.text("side"),
        "Delay (s)": blocks.number("seconds", ".0f"),
        "Response (noise SDs)": blocks.number("strength", ".1f"),
    }
    caption = (
        "How much later than the standard response each part responds. A part without a clear "
        "response has no delay. A verdict must also hold with each part at its own delay."
    )
    title = f"{label}, delay of the response"
    return blocks.tabulate(f"{stem}_delays", title, timing["delays"], columns, caption=caption)


def _tsnr(row: Row) -> Cell:
    return Cell(" / ".join(blocks.formatted(value, ".0f") for value in row["tsnr"].values()))


def _collinearity(row: Row) -> Cell:
    shares = row["motion_collinearity"]
    return Cell(", ".join(f"{name} {blocks.formatted(x, '.0%')}" for name, x in shares.items()))


def _draw_signal(scene: Scene, label: str, with_t1: bool) -> Drawing:
    layers = []
    if with_t1 and scene.has_t1:
        nothing = np.full(scene.geometry.n, np.nan, np.float32)
        layers.append(brains.MapLayer("T1", nothing, 0, 1, "", brains.WARM))
    if scene.mean_bold is not None:
        title, greys = f"{label}, mean BOLD", brains.greys(scene.mean_bold)
        layers.append(brains.MapLayer(title, greys, 0, 1, "", brains.GREY, on_anatomy=False))
    if not layers:
        raise NothingToDrawError("a finished map comes with no BOLD image")
    ground = "In the space of this person’s T1" if scene.has_t1 else ""
    return brains.draw_brains(scene.canvas, layers, scene.outlines, ground)
