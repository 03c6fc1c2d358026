"""Resting runs: denoising, smoothing, FC-HC, and its mean over the runs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from nibabel.affines import voxel_sizes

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
from bids_lateral.analysis.results import MapResult, Result
from bids_lateral.analysis.runs import (
    Cleaning,
    Keeper,
    NoUsableRunError,
    OpenRun,
    RunPosition,
    guard,
    open_runs,
    quality_doubts,
    screen_positions,
    side_tsnr,
    warn_of_motion,
)
from bids_lateral.analysis.smoothness import smoothness_warnings
from bids_lateral.brain.geometry.resampling import mirror_rows
from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.brain.regions import position
from bids_lateral.brain.regions.atlas import has_atlas
from bids_lateral.brain.regions.definitions import Regions
from bids_lateral.errors import InputError
from bids_lateral.inputs.records import Run
from bids_lateral.methods.rest.artefacts import (
    ArtefactSign,
    jump_sign,
    movement_sign,
    without_artefacts,
)
from bids_lateral.methods.rest.denoise import Projection, build_projection
from bids_lateral.methods.rest.evidence import (
    add_artefact_check,
    judge_regions,
    missing_noise,
    rest_evidence,
)
from bids_lateral.methods.rest.fchc import fchc_of_coefficients
from bids_lateral.methods.rest.midline import MAX_MIDLINE_MM, find_midline
from bids_lateral.methods.rest.time_blocks import evenness
from bids_lateral.methods.rest.uncertainty import resample_run
from bids_lateral.methods.verdict.check_results import CheckResult, Outcome
from bids_lateral.methods.verdict.doubts import Code
from bids_lateral.methods.verdict.evidence import Evidence
from bids_lateral.methods.verdict.rules import Judgement
from bids_lateral.methods.verdict.signal import keeps_mean
from bids_lateral.settings import Options


@dataclass(frozen=True)
class _Denoised:
    """One denoised and smoothed run. ``coefficients`` are locations × degrees of freedom."""

    record: RunRecord
    locations: RunLocations
    regions: Regions
    projection: Projection
    coefficients: np.ndarray
    censoring: pd.DataFrame
    artefacts: list[ArtefactSign]


@dataclass(frozen=True)
class _Measured:
    """The runs' mean maps on their common grid, with the evidence and each region's judgement.

    ``lowest_cuts`` has each run's threshold of correlation at the highest edge density.
    """

    within: np.ndarray
    across: np.ndarray
    lowest_cuts: list[float]
    evidence: Evidence
    judgements: dict[str, Judgement]


def fit_rest(
    analysis: Analysis,
    runs: Sequence[Run],
    options: Options,
    lesions: Lesions = (),
    keep: Keeper = np.asarray,
) -> Result:
    """Compute the maps of FC-HC and of its two parts from a session's resting runs.

    Parameters
    ----------
    analysis : Analysis
        The record, which gains the settings, the warnings and what became of each run.
    runs : sequence of Run
        The runs of one resting scan, in one session and space.
    options : Options
        The user's choices.
    lesions : sequence of Path or LesionMask
        Masks to leave out of the sources, the targets and every region.
    keep : callable
        Stores each run's large array until it is needed, in memory or on disk.

    Returns
    -------
    Result
        The maps ``fchc``, ``within`` and ``across``, as yet without indices.
    """
    analysis.settings.update(denoise=sorted(options.denoise), smoothing_fwhm=options.rest_fwhm)
    analysis.settings.update(options.changed("rest_fd_threshold", "max_censored", "bold_desc"))
    analysis.details["resamples"] = options.resamples
    analysis.details["random_seed"] = options.random_seed

    cleaning = Cleaning.of_rest(options)
    denoised = []
    placements = []
    for opened in open_runs(analysis, runs, cleaning):
        with guard(analysis, opened.run, opened.record):
            regions = find_regions(analysis, opened.image.geometry, options, lesions)
            denoised.append(_denoise(analysis, opened, regions, options, keep))
            midline = _check_midline(analysis, denoised[-1])
            if midline:
                placements.append(
                    RunPosition(opened.run, opened.record, opened.image.geometry, midline)
                )
    screen_positions(analysis, placements)
    placed = [run for run in denoised if run.record.status == "used"]
    leave_out_cropped(analysis, [(run.record, run.locations, run.regions) for run in placed])
    used = [run for run in denoised if run.record.status == "used"]
    if not used:
        raise NoUsableRunError(analysis)
    warn_of_motion(analysis, cleaning)

    grid = common_grid(analysis, [run.locations for run in used])
    tables = {run.record.name: {"censoring": run.censoring} for run in used}
    maps = _maps(analysis, used, grid, options)
    return Result(analysis, grid.geometry, used[0].regions, maps, grid.mean_bold, tables)


def run_projection(opened: OpenRun, regressors: pd.DataFrame, options: Options) -> Projection:
    """Build the projection that denoises one run.

    Parameters
    ----------
    opened : OpenRun
        The run's frame times and censoring.
    regressors : pandas.DataFrame
        Its confounds, with a row for each volume.
    options : Options
        The denoising steps, and the share that may be censored.

    Returns
    -------
    Projection
    """
    return build_projection(
        opened.times,
        regressors.to_numpy(float),
        opened.confounds.keep,
        bandpass="bandpass" in options.denoise,
        detrend=bool(options.denoise),
        max_censored=options.max_censored,
    )


def _denoise(
    analysis: Analysis, opened: OpenRun, regions: Regions, options: Options, keep: Keeper
) -> _Denoised:
    """Read, denoise and smooth one run."""
    record = opened.record
    geometry = opened.image.geometry
    if not regions.targets.any():
        raise InputError(
            opened.run.bold[0],
            f"FC-HC has no targets in the space {opened.run.space}",
            "Pass a mask in that space with --language-mask.",
        )
    # FC-HC is of the cortex, and a region that is only shown must not change its map.
    weighed = [mask for name, mask in regions.masks.items() if name not in regions.shown_only]
    sources = np.logical_or.reduce([regions.cortex, regions.targets, *weighed])
    series, regressors = opened.read(sources)
    analysis.warn(*opened.image.warnings)
    name = opened.run.bold[0].name
    analysis.warn(*smoothness_warnings(name, geometry, series, options.rest_fwhm))
    projection = run_projection(opened, regressors, options)
    record.dof = projection.dof
    record.tsnr = side_tsnr(opened, series, sides_within(geometry, regions, series.index))
    is_source = sources[series.index]
    locations = RunLocations(geometry, series.index[is_source], series.data.mean(axis=1)[is_source])
    rows = np.flatnonzero(is_source)
    coefficients = projection.apply(series.data, rows)
    xyz = geometry.template_xyz[locations.index]
    signs = [jump_sign(series.data, rows, coefficients, xyz, projection)]
    del series
    if isinstance(geometry, Volume):
        grid = (locations.index, geometry.shape, voxel_sizes(geometry.affine))
        signs.append(movement_sign(coefficients, locations.mean, *grid))
    artefacts = [sign for sign in signs if sign is not None]
    smoothed = geometry.smooth(coefficients, locations.index, options.rest_fwhm, overwrite=True)
    return _Denoised(
        record, locations, regions, projection, keep(smoothed), opened.censoring, artefacts
    )


def _check_midline(analysis: Analysis, run: _Denoised) -> CheckResult | None:
    """Check a volume's position from its connectivity, unless its mean image has settled that."""
    geometry = run.locations.geometry
    outcomes = {check.outcome for check in analysis.checks if check.name == position.NAME}
    if geometry.is_surface or not has_atlas(geometry) or Outcome.FAILED in outcomes:
        return None
    # The outline of a series without a mean may be only that of a template's mask.
    sds = np.sqrt(np.vecdot(run.coefficients, run.coefficients) / run.projection.dof)
    if outcomes == {Outcome.PASSED} and keeps_mean(run.locations.mean, sds):
        return None
    xyz = geometry.template_xyz[run.locations.index]
    midline = find_midline(run.coefficients, xyz, float(np.cbrt(geometry.extent.max())))
    if midline is None:
        return None
    figure = round(midline.sideways_mm, 1)
    if midline.is_off_centre:
        outcome = Outcome.FAILED
        finding = (
            f"the connectivity shows the brain to be shifted or tilted sideways by {figure} mm"
        )
    elif midline.sideways_mm <= MAX_MIDLINE_MM:
        outcome = Outcome.PASSED
        finding = f"the connectivity puts the brain's midline within {figure} mm of the template's"
    else:
        return None
    figures = (figure, MAX_MIDLINE_MM, "mm")
    return CheckResult(position.NAME, position.TITLE, outcome, finding, *figures, Code.MISPLACED)


def _maps(
    analysis: Analysis, runs: Sequence[_Denoised], grid: CommonGrid, options: Options
) -> list[MapResult]:
    """Make the maps of FC-HC and of its parts, and check the verdicts against artefacts."""
    found = _measure(runs, grid, options)
    for run, cut in zip(runs, found.lowest_cuts, strict=True):
        if cut <= 0:
            analysis.warn(
                f"{run.record.name}: the cut at the highest edge density is "
                f"r = {cut:.3f}, so uncorrelated pairs count as connected there."
            )
    if options.resamples:
        signs = [sign for run in runs for sign in run.artefacts]
        cleaned = found
        if any(len(sign.courses) for sign in signs):
            cleaned = _measure(runs, grid, options, remove_artefacts=True)
        add_artefact_check(found.evidence, signs, found.judgements, cleaned.judgements)
        found.evidence.doubts += quality_doubts(analysis.used_runs, options.max_censored)

    maps = []
    parts = {"fchc": found.within - found.across, "within": found.within, "across": found.across}
    for name, values in parts.items():
        record = MapRecord(name, None, name, None)
        evidence = found.evidence if name == "fchc" else Evidence({})
        maps.append(MapResult(record, {name: as_map(grid.geometry, grid.index, values)}, evidence))
    return maps


def _measure(
    runs: Sequence[_Denoised], grid: CommonGrid, options: Options, remove_artefacts: bool = False
) -> _Measured:
    """Compute each run's FC-HC on the common grid, their mean, and its evidence."""
    geometry = grid.geometry
    index = grid.index
    regions = runs[0].regions
    is_left = geometry.is_left[index]
    in_target = regions.targets[index]
    cortex = regions.cortex[index]
    sides = sides_within(geometry, regions, index)
    xyz = geometry.template_xyz[index]
    mirror = mirror_rows(geometry, index)

    total = np.zeros((2, len(index)), np.float32)
    draws = []
    evennesses = []
    lowest_cuts = []
    for number, (run, rows) in enumerate(zip(runs, grid.rows, strict=True)):
        coefficients = run.coefficients[rows]
        projection = run.projection
        if remove_artefacts:
            coefficients, projection = without_artefacts(coefficients, projection, run.artefacts)
        found = fchc_of_coefficients(coefficients, is_left, in_target)
        total += (found.within, found.across)
        evennesses.append(evenness(coefficients, projection))
        lowest_cuts.append(min(found.cuts))
        if options.resamples:
            draw = resample_run(
                coefficients,
                projection,
                is_left,
                in_target,
                xyz,
                sides,
                options.resamples,
                np.random.default_rng([options.random_seed, number]),
                mirror=mirror,
                cortex=cortex,
                missing_noise=missing_noise(coefficients, run.locations.mean[rows], mirror, xyz),
            )
            draws.append(draw)

    within, across = total / len(runs)
    if not draws:
        return _Measured(within, across, lowest_cuts, Evidence({}), {})
    evidence = rest_evidence(draws, evennesses, within - across, sides, cortex)
    judgements = judge_regions(evidence, within - across, sides, cortex)
    return _Measured(within, across, lowest_cuts, evidence, judgements)
