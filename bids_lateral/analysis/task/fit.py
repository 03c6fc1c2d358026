"""A task: a GLM for each run, fixed effects over the runs, and the evidence for each contrast."""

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
from bids_lateral.analysis.task.design import RunDesign, run_design
from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.regions.definitions import Regions, mask_name
from bids_lateral.inputs.design.contrasts import Contrast
from bids_lateral.inputs.records import Run
from bids_lateral.methods.task.design import without_nuisance
from bids_lateral.methods.task.evidence import map_evidence, task_evidence
from bids_lateral.methods.task.glm import RunEffect, combine_runs, fit_run
from bids_lateral.methods.task.misfit import shift_doubts
from bids_lateral.methods.task.shifts import ShiftedEffect, combine_shifts, fit_shifts
from bids_lateral.methods.verdict.evidence import Evidence, Sides, language_sides
from bids_lateral.methods.verdict.rules import SIDES
from bids_lateral.settings import Options

STATISTICS = ("t", "z", "effect", "variance")


@dataclass(frozen=True)
class _RunFit:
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
    """Each contrast's maps. What becomes of each run is entered in ``analysis``."""
    cleaning = Cleaning.of_task(options)
    analysis.settings.update(
        source="glm",
        confounds=sorted(cleaning.steps),
        smoothing_fwhm=options.task_fwhm,
        threshold=options.threshold,
        **options.changed("task_fd_threshold", "max_censored", "bold_desc"),
        **({"model": mask_name(options.model)} if options.model else {}),
    )
    analysis.details.update({"resamples": options.resamples, "random_seed": options.random_seed})
    analysis.details.setdefault("leading", contrasts[0].name if contrasts else None)
    fits: list[_RunFit] = []
    for opened in open_runs(analysis, runs, cleaning):
        with guard(analysis, opened.run, opened.record):
            fits.append(_fit(analysis, opened, contrasts, options, lesions))
    leave_out_cropped(analysis, [(fit.record, fit.locations, fit.regions) for fit in fits])
    if not (fits := [fit for fit in fits if fit.record.status == "used"]):
        raise NoUsableRunError(analysis)
    warn_of_motion(analysis, cleaning)
    for fit in fits if len(runs) > 1 else ():
        for doubt in shift_doubts(next(iter(fit.shifted.values())).strengths):
            analysis.warn(f"{fit.record.name}: {doubt}. Check its events.")

    grid, regions = common_grid(analysis, [fit.locations for fit in fits]), fits[0].regions
    maps = []
    for contrast in contrasts:
        if any(contrast.name in fit.effects for fit in fits):
            is_leading = contrast.name == analysis.details["leading"]
            maps.append(_combine(contrast, is_leading, fits, grid, regions, options))
        else:
            analysis.warn(f"No usable run of {analysis.task} gives the contrast {contrast.name}.")
    tables = {fit.record.name: fit.tables for fit in fits}
    return Result(analysis, grid.geometry, regions, maps, grid.mean_bold, tables)


def _fit(
    analysis: Analysis,
    opened: OpenRun,
    contrasts: Sequence[Contrast],
    options: Options,
    lesions: Lesions,
) -> _RunFit:
    record, geometry = opened.record, opened.image.geometry
    # Before the slow part, so that bad events or a bad mask are refused at once.
    design = run_design(analysis, opened, opened.confounds.regressors, contrasts, options)
    regions = find_regions(analysis, geometry, options, lesions)
    series, regressors = opened.read()
    analysis.warn(*opened.image.warnings)
    analysis.warn(
        *smoothness_warnings(opened.run.bold[0].name, geometry, series, options.task_fwhm)
    )
    if opened.confounds.global_from_data:
        design = run_design(analysis, opened, regressors, contrasts, options)
    sides = sides_within(geometry, regions, series.index)
    record.tsnr = side_tsnr(opened, series, sides)
    locations = RunLocations(geometry, series.index, series.data.mean(axis=1))
    # In place, since a second copy of a long run at 2 mm would take a gigabyte.
    data = geometry.smooth(series.data, series.index, options.task_fwhm, overwrite=True)

    rng = np.random.default_rng([options.random_seed, opened.number])
    matrix, weights, language = design.matrix, design.weights, language_sides(sides)
    effects = fit_run(data, matrix, weights, options.resamples, rng)
    where = regions.cortex[series.index], np.logical_or(*language)
    shifted = {
        name: fit_shifts(data, matrix, design.responses, weights[name], effect, *where)
        for name, effect in effects.items()
    }
    first = next(iter(weights))
    record.dof = float(effects[first].dof)
    course = _time_course(data, language, design, weights[first], effects[first])
    course.loc[~opened.confounds.keep, list(SIDES)] = np.nan
    tables = {"timecourse": course, "censoring": opened.censoring, "design": matrix}
    return _RunFit(record, locations, regions, effects, shifted, tables)


def _time_course(
    data: np.ndarray,
    language: Sides,
    design: RunDesign,
    weights: Mapping[str, float],
    fitted: RunEffect,
) -> pd.DataFrame:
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
    name, geometry, index = contrast.name, grid.geometry, grid.index
    used = [(fit, rows) for fit, rows in zip(fits, grid.rows, strict=True) if name in fit.effects]
    effects = [fit.effects.pop(name).take(rows) for fit, rows in used]
    task_map = combine_runs(effects)
    shifted = combine_shifts([fit.shifted[name].take(rows) for fit, rows in used], effects)
    del effects
    values = {stat: as_map(geometry, index, getattr(task_map, stat)) for stat in STATISTICS}
    record = MapRecord("task", name, "t", None, contrast.expression)
    noise = Noise(index, task_map, shifted) if options.resamples else None
    evidence = judged_map(record, noise, geometry, regions) if noise else Evidence({})
    evidence.doubts += quality_doubts([fit.record for fit, _ in used], options.max_censored)
    return MapResult(record, values, evidence, task_map.dof, noise if is_leading else None)


def judged_map(record: MapRecord, noise: Noise, geometry: Geometry, regions: Regions) -> Evidence:
    """The evidence for a task map's verdicts. Its timing, if it has any, goes into ``record``."""
    index, task_map = noise.index, noise.task_map
    where = regions.cortex[index], sides_within(geometry, regions, index)
    if noise.shifted is None:
        return map_evidence(task_map, *where)
    mirrored = geometry.mirrored(as_map(geometry, index, task_map.variance))[index]
    xyz = geometry.template_xyz[index]
    evidence, timing = task_evidence(task_map, noise.shifted, mirrored, xyz, *where)
    record.timing = timing.to_json()
    return evidence
