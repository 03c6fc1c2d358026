"""A task's time series: a GLM for each run, and fixed effects over the runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_lateral.analysis.grid import (
    CommonGrid,
    Lesions,
    RunLocations,
    common_grid,
    find_regions,
    leave_out_cropped,
)
from bids_lateral.analysis.measure import as_map, sides_within
from bids_lateral.analysis.records import Analysis, MapRecord, RunRecord
from bids_lateral.analysis.results import MapResult, Noise, Result
from bids_lateral.analysis.runs import (
    Cleaning,
    NoUsableRunError,
    OpenRun,
    guard,
    open_runs,
    quality_doubts,
    side_tsnr,
    warn_of_motion,
)
from bids_lateral.analysis.smoothness import smoothness_warnings
from bids_lateral.analysis.task.check_anatomy import core_language_cortex
from bids_lateral.analysis.task.design import RunDesign, run_design
from bids_lateral.analysis.task.evidence import gather_evidence
from bids_lateral.brain.regions.definitions import Regions, mask_name
from bids_lateral.inputs.design.contrasts import Contrast
from bids_lateral.inputs.records import Run
from bids_lateral.methods.task.design import without_nuisance
from bids_lateral.methods.task.glm import RunEffect, combine_runs, fit_run
from bids_lateral.methods.task.misfit import shift_doubts
from bids_lateral.methods.task.shifts import ShiftedEffect, combine_shifts, fit_shifts
from bids_lateral.methods.verdict.evidence import Evidence, Sides, language_sides
from bids_lateral.methods.verdict.rules import SIDES
from bids_lateral.methods.verdict.signal import has_signal
from bids_lateral.settings import Options

STATISTICS = ("t", "z", "effect", "variance")


@dataclass(frozen=True)
class _RunFit:
    """One fitted run. ``effects`` and ``shifted`` are by contrast, and ``tables`` by role."""

    record: RunRecord
    locations: RunLocations
    regions: Regions
    effects: dict[str, RunEffect]
    shifted: dict[str, ShiftedEffect]
    tables: dict[str, pd.DataFrame]


def fit_task(
    analysis: Analysis,
    runs: Sequence[Run],
    contrasts: Sequence[Contrast],
    options: Options,
    lesions: Lesions = (),
) -> Result:
    """Fit a task's runs, and combine them into each contrast's maps.

    Parameters
    ----------
    analysis : Analysis
        The record, which gains the settings, the warnings and what became of each run.
    runs : sequence of Run
        The runs of one task, in one session and space.
    contrasts : sequence of Contrast
        Unless the record names another, the first counts towards the summary.
    options : Options
        The user's choices.
    lesions : sequence of Path or LesionMask
        Masks to leave out of every region.

    Returns
    -------
    Result
        Each contrast's maps and evidence, as yet without indices.

    Raises
    ------
    NoUsableRunError
        If every run failed or was left out.
    """
    cleaning = Cleaning.of_task(options)
    _record_settings(analysis, cleaning, options)
    analysis.details.setdefault("leading", contrasts[0].name if contrasts else None)

    fits: list[_RunFit] = []
    for opened in open_runs(analysis, runs, cleaning):
        with guard(analysis, opened.run, opened.record):
            fits.append(_fit(analysis, opened, contrasts, options, lesions))
    leave_out_cropped(analysis, [(fit.record, fit.locations, fit.regions) for fit in fits])
    fits = [fit for fit in fits if fit.record.status == "used"]
    if not fits:
        raise NoUsableRunError(analysis)
    warn_of_motion(analysis, cleaning)
    if len(runs) > 1:
        _warn_of_mistimed_runs(analysis, fits)

    grid = common_grid(analysis, [fit.locations for fit in fits])
    regions = fits[0].regions
    maps = []
    for contrast in contrasts:
        if any(contrast.name in fit.effects for fit in fits):
            is_leading = contrast.name == analysis.details["leading"]
            maps.append(_combine(contrast, is_leading, fits, grid, regions, options))
        else:
            analysis.warn(f"No usable run of {analysis.task} gives the contrast {contrast.name}.")
    tables = {fit.record.name: fit.tables for fit in fits}
    return Result(analysis, grid.geometry, regions, maps, grid.mean_bold, tables)


def _record_settings(analysis: Analysis, cleaning: Cleaning, options: Options) -> None:
    analysis.settings.update(
        source="glm",
        confounds=sorted(cleaning.steps),
        smoothing_fwhm=options.task_fwhm,
        threshold=options.threshold,
        **options.changed("task_fd_threshold", "max_censored", "bold_desc"),
    )
    if options.model:
        analysis.settings["model"] = mask_name(options.model)
    analysis.details["resamples"] = options.resamples
    analysis.details["random_seed"] = options.random_seed


def _warn_of_mistimed_runs(analysis: Analysis, fits: Sequence[_RunFit]) -> None:
    """Name each run whose events do not fit, since the other runs could hide that."""
    for fit in fits:
        first_contrast = next(iter(fit.shifted.values()))
        for doubt in shift_doubts(first_contrast.strengths):
            analysis.warn(f"{fit.record.name}: {doubt}. Check its events.")


def _fit(
    analysis: Analysis,
    opened: OpenRun,
    contrasts: Sequence[Contrast],
    options: Options,
    lesions: Lesions,
) -> _RunFit:
    """Read, smooth and fit one run."""
    record = opened.record
    geometry = opened.image.geometry
    # These come before the slow part, so that bad events or a bad mask are refused at once.
    design = run_design(analysis, opened, opened.confounds.regressors, contrasts, options)
    regions = find_regions(analysis, geometry, options, lesions)
    series, regressors = opened.read()
    analysis.warn(*opened.image.warnings)
    name = opened.run.bold[0].name
    analysis.warn(*smoothness_warnings(name, geometry, series, options.task_fwhm))
    if opened.confounds.global_from_data:
        design = run_design(analysis, opened, regressors, contrasts, options)
    sides = sides_within(geometry, regions, series.index)
    record.tsnr = side_tsnr(opened, series, sides)
    locations = RunLocations(geometry, series.index, series.data.mean(axis=1))

    # In place, since a second copy of a long run at 2 mm would take a gigabyte.
    data = geometry.smooth(series.data, series.index, options.task_fwhm, overwrite=True)
    rng = np.random.default_rng([options.random_seed, opened.number])
    effects = fit_run(data, design.matrix, design.weights, options.resamples, rng)

    language = language_sides(sides)
    core = core_language_cortex(geometry, regions)
    timed = np.logical_or(*language) if core is None else core[series.index]
    cortex = regions.cortex[series.index]
    shifted = {}
    for contrast, effect in effects.items():
        weights = design.weights[contrast]
        shifted[contrast] = fit_shifts(
            data, design.matrix, design.responses, weights, effect, cortex, timed
        )

    first = next(iter(design.weights))
    record.dof = float(effects[first].dof)
    course = _time_course(data, language, design, design.weights[first], effects[first])
    course.loc[~opened.confounds.keep, list(SIDES)] = np.nan
    tables = {"timecourse": course, "censoring": opened.censoring, "design": design.matrix}
    return _RunFit(record, locations, regions, effects, shifted, tables)


def _time_course(
    data: np.ndarray,
    language: Sides,
    design: RunDesign,
    weights: Mapping[str, float],
    fitted: RunEffect,
) -> pd.DataFrame:
    """Tabulate each side's mean signal in the language regions, beside the expected response."""
    course = pd.DataFrame({"time": design.matrix.index})
    for side, rows in zip(SIDES, language, strict=True):
        mean = (fitted.scale * rows) @ data / max(np.count_nonzero(rows), 1)
        course[side] = without_nuisance(mean, design.matrix, design.conditions)
    course["expected"] = design.matrix[list(weights)].to_numpy() @ list(weights.values())
    columns = ["onset", "duration", "weight"]
    events = pd.DataFrame(columns=columns)
    if design.events is not None:
        events = design.events.assign(weight=design.events["trial_type"].map(weights)).dropna()
    course.attrs["Events"] = events[columns].to_dict("list")
    course.attrs["Units"] = "percent" if fitted.percent else "arbitrary"
    return course


def _combine(
    contrast: Contrast,
    is_leading: bool,
    fits: Sequence[_RunFit],
    grid: CommonGrid,
    regions: Regions,
    options: Options,
) -> MapResult:
    """Combine one contrast over the runs that give it, and gather its evidence."""
    name = contrast.name
    used = [(fit, rows) for fit, rows in zip(fits, grid.rows, strict=True) if name in fit.effects]
    # The runs' null maps are large, so they are released as soon as they have been combined.
    effects = [fit.effects.pop(name).take(rows) for fit, rows in used]
    task_map = combine_runs(effects)
    shifted = combine_shifts([fit.shifted[name].take(rows) for fit, rows in used], effects)
    del effects

    values = {
        stat: as_map(grid.geometry, grid.index, getattr(task_map, stat)) for stat in STATISTICS
    }
    record = MapRecord("task", name, "t", None, contrast.expression)
    noise = None
    evidence = Evidence({})
    if options.resamples:
        noise = Noise(grid.index, task_map, shifted)
        covered = has_signal(grid.mean_bold, regions.cortex)
        evidence = gather_evidence(record, noise, grid.geometry, regions, covered)
    evidence.doubts += quality_doubts([fit.record for fit, _ in used], options.max_censored)
    return MapResult(record, values, evidence, task_map.dof, noise if is_leading else None)
