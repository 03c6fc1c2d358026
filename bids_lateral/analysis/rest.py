"""Resting runs: denoising, smoothing, FC-HC, and its mean over the runs."""

from collections.abc import Sequence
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
from bids_lateral.analysis.results import MapResult, Result
from bids_lateral.analysis.runs import (
    Cleaning,
    Keeper,
    NoUsableRunError,
    OpenRun,
    guard,
    open_runs,
    quality_doubts,
    side_tsnr,
    warn_of_motion,
)
from bids_lateral.analysis.smoothness import smoothness_warnings
from bids_lateral.brain.geometry.resampling import mirror_rows
from bids_lateral.brain.regions.definitions import Regions
from bids_lateral.errors import InputError
from bids_lateral.inputs.records import Run
from bids_lateral.methods.rest.denoise import Projection, build_projection
from bids_lateral.methods.rest.evidence import missing_noise, rest_evidence
from bids_lateral.methods.rest.fchc import fchc_of_coefficients
from bids_lateral.methods.rest.time_blocks import evenness
from bids_lateral.methods.rest.uncertainty import resample_run
from bids_lateral.methods.verdict.evidence import Evidence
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
    for opened in open_runs(analysis, runs, cleaning):
        with guard(analysis, opened.run, opened.record):
            regions = find_regions(analysis, opened.image.geometry, options, lesions)
            denoised.append(_denoise(analysis, opened, regions, options, keep))
    leave_out_cropped(analysis, [(run.record, run.locations, run.regions) for run in denoised])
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
    coefficients = projection.apply(series.data, np.flatnonzero(is_source))
    del series
    smoothed = geometry.smooth(coefficients, locations.index, options.rest_fwhm, overwrite=True)
    return _Denoised(record, locations, regions, projection, keep(smoothed), opened.censoring)


def _maps(
    analysis: Analysis, runs: Sequence[_Denoised], grid: CommonGrid, options: Options
) -> list[MapResult]:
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
    for number, (run, rows) in enumerate(zip(runs, grid.rows, strict=True)):
        coefficients = run.coefficients[rows]
        found = fchc_of_coefficients(coefficients, is_left, in_target)
        total += (found.within, found.across)
        evennesses.append(evenness(coefficients, run.projection))
        if min(found.cuts) <= 0:
            analysis.warn(
                f"{run.record.name}: the cut at the highest edge density is "
                f"r = {min(found.cuts):.3f}, so uncorrelated pairs count as connected there."
            )
        if options.resamples:
            draw = resample_run(
                coefficients,
                run.projection,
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
    maps = []
    for name, values in {"fchc": within - across, "within": within, "across": across}.items():
        record = MapRecord(name, None, name, None)
        maps.append(MapResult(record, {name: as_map(geometry, index, values)}, Evidence({})))
    if draws:
        maps[0].evidence = rest_evidence(draws, evennesses, within - across, sides, cortex)
        maps[0].evidence.doubts += quality_doubts(analysis.used_runs, options.max_censored)
    return maps
