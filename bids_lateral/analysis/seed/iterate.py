"""Run a person's seed analysis, after Hampson et al. (2002).

There are two data sets: the steady-state runs (rest and continuous tasks), and the block runs. A
region is never tested in the data set that defined it.
"""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from bids_lateral.analysis.grid import Lesions
from bids_lateral.analysis.records import Analysis
from bids_lateral.analysis.runs import Keeper
from bids_lateral.analysis.seed.columns import (
    ATLAS_PAIRINGS,
    CONNECTIVITY,
    LOCALISED_PAIRINGS,
    LOCALISER,
    WHOLE,
)
from bids_lateral.analysis.seed.data import DataSets, Segment, SkippedError, smoothing_fwhm
from bids_lateral.analysis.seed.measurements import Pair, SeedResult, SeedTests
from bids_lateral.analysis.seed.regions import Localiser, Region, RegionFinder, localiser_map
from bids_lateral.brain.io.images import open_series
from bids_lateral.brain.regions.atlas import has_atlas
from bids_lateral.brain.regions.definitions import mask_name
from bids_lateral.errors import InputError
from bids_lateral.inputs.iterations import (
    BROCA,
    PREMOTOR,
    REST,
    STEADY,
    WERNICKE,
    Iteration,
    read_iterations,
)
from bids_lateral.inputs.records import Run
from bids_lateral.inputs.tables import listed
from bids_lateral.methods.seed.correlation import CUTOFF_HZ
from bids_lateral.methods.seed.regions import MIN_CLUSTER_MM3
from bids_lateral.settings import Options


def fit_seeds(
    analysis: Analysis,
    runs: Sequence[Run],
    localisers: Sequence[Localiser],
    options: Options,
    lesions: Lesions = (),
    keep: Keeper = np.asarray,
) -> SeedResult | None:
    """Test the connectivity of the language regions, and of the regions that they lead to.

    Parameters
    ----------
    analysis : Analysis
        The record, to which the settings, runs, regions and warnings are added.
    runs : sequence of Run
        The steady-state and block runs of one session.
    localisers : sequence of Localiser
        The language tasks' maps, from which the first seeds are taken.
    options : Options
        The user's options.
    lesions : Lesions
        Lesion masks, whose locations enter no region.
    keep : callable
        Stores each filtered run until it is needed. By default it stays in memory.

    Returns
    -------
    SeedResult or None
        None if nothing can be tested. The record then says why.

    Notes
    -----
    1. Take Broca's and Wernicke's areas from the task map, or else from the atlas.
    2. In the steady-state runs, test the correlation of Broca's area with Wernicke's.
    3. For the premotor cortex, and then for each of the user's iterations, define a new region in
       an earlier seed's map of one data set. Use it as a seed in the other data set, with that
       earlier seed as the target.
    """
    file = options.seed.iterations_file
    further = read_iterations(file) if file else []
    analysis.settings.update(_recorded_settings(options, further))
    try:
        _check_atlas(runs)
        data_sets = DataSets(analysis, runs, options, keep, lesions)
    except SkippedError as skip:
        analysis.details["skipped"] = str(skip)
        return None
    finder = RegionFinder(analysis, data_sets.grid, lesions)
    tests = SeedTests(analysis, data_sets)
    regions = _language_regions(analysis, localisers, finder, options)
    tests.test(STEADY, _pairings(finder, regions[BROCA], regions[WERNICKE]))

    for iteration in (PREMOTOR, *further):
        parent = regions[iteration.seed]
        region = _define(analysis, iteration, parent, data_sets, finder, tests)
        regions[iteration.name] = region
        tests.test(iteration.tested_in, {WHOLE: (region, parent)})
        if region.mask.any():
            tests.describe(region, iteration.defined_in)
    return tests.result(list(regions.values()))


def _check_atlas(runs: Sequence[Run]) -> None:
    """Skip a space that has no atlas, judging by one header before any run is read."""
    for run in runs:
        if run.problem:
            continue
        try:
            geometry = open_series(run.bold, run.space, run.transform).geometry
        except InputError:
            # Reported with the run, when it is opened again.
            continue
        if not has_atlas(geometry):
            raise SkippedError(
                f"no atlas fits {run.space}, so Broca's and Wernicke's areas cannot be found"
            )
        return


def _language_regions(
    analysis: Analysis, localisers: Sequence[Localiser], finder: RegionFinder, options: Options
) -> dict[str, Region]:
    """Find Broca's and Wernicke's areas in the task map, falling back on the atlas."""
    seed = options.seed
    thresholds = {BROCA: seed.broca_threshold, WERNICKE: seed.wernicke_threshold}
    task_map = localiser_map(analysis, localisers, finder.geometry)
    if task_map is None:
        reason = "no task map could be used" if localisers else "there is no task map"
        return {name: finder.atlas(name, reason) for name in thresholds}
    regions = {name: finder.localised(name, task_map, cut) for name, cut in thresholds.items()}
    for name, region in regions.items():
        if region.source != LOCALISER:
            analysis.warn(f"The seed region {name} comes from the atlas: {region.reason}.")
    return regions


def _pairings(finder: RegionFinder, broca: Region, wernicke: Region) -> dict[str, Pair]:
    """Pair the bilateral regions, as the paper does, and then their parts in each hemisphere.

    A task map gives the dominant side the larger regions, or the only ones. So the hemispheres are
    compared in the atlas's regions. The person's own follow if both were found in the task map.
    """
    geometry = finder.geometry
    to_split = [(ATLAS_PAIRINGS, finder.atlas(BROCA), finder.atlas(WERNICKE))]
    if broca.source == wernicke.source == LOCALISER:
        to_split.append((LOCALISED_PAIRINGS, broca, wernicke))
    hemispheres = (("left", geometry.is_left), ("right", geometry.is_right))
    pairs = {WHOLE: (broca, wernicke)}
    for pairings, seed, target in to_split:
        for pairing, (side, within) in zip(pairings, hemispheres, strict=True):
            pairs[pairing] = (_half(seed, side, within), _half(target, side, within))
    return pairs


def _half(region: Region, side: str, within: np.ndarray) -> Region:
    """Restrict a region to one hemisphere, with a reason to give if that leaves it empty."""
    reason = region.reason or f"{region.name} is empty on the {side}"
    return replace(region, mask=region.mask & within, reason=reason)


def _define(
    analysis: Analysis,
    iteration: Iteration,
    parent: Region,
    data_sets: DataSets,
    finder: RegionFinder,
    tests: SeedTests,
) -> Region:
    """Find an iteration's region. If there is none, return an empty one with the reason."""
    try:
        if not parent.mask.any():
            raise SkippedError(f"there is no {parent.name} region")
        segments = _defining_segments(analysis, iteration, data_sets)
        tests.describe(parent, iteration.defined_in)
        return finder.connected(iteration, parent, tests.seed_map(parent, segments).z)
    except SkippedError as skip:
        nothing = np.zeros_like(parent.mask)
        return Region(iteration.name, nothing, CONNECTIVITY, iteration.defined_in, str(skip))


def _defining_segments(
    analysis: Analysis, iteration: Iteration, data_sets: DataSets
) -> list[Segment]:
    """Collect the segments of every condition that has the name that the iteration gives."""
    conditions = data_sets.conditions(iteration.defined_in)
    wanted = iteration.condition
    if wanted.lower() == REST:
        matching = [c for c in conditions if c.is_rest]
    else:
        matching = [c for c in conditions if wanted in (c.name, c.trial_type)]
    segments = [segment for condition in matching for segment in condition.segments]
    if segments:
        return segments
    cause = f"{iteration.name} is defined in '{wanted}' of the {iteration.defined_in} data"
    if matching:
        raise SkippedError(f"{cause}: {matching[0].reason}")
    reason = f"{cause}, which hold only {listed(condition.name for condition in conditions)}"
    if iteration != PREMOTOR:
        analysis.warn(f"{reason}. Check its 'condition' in --seed-iterations.")
    raise SkippedError(reason)


def _recorded_settings(options: Options, iterations: Sequence[Iteration]) -> dict[str, Any]:
    """Collect the settings that affect the results, for the record."""
    return {
        "low_pass_hz": CUTOFF_HZ,
        "fd_limit": options.rest_fd_threshold if "scrub" in options.denoise else None,
        **options.changed("max_censored", "bold_desc"),
        "smoothing_fwhm": smoothing_fwhm(options),
        "broca_threshold": options.seed.broca_threshold,
        "wernicke_threshold": options.seed.wernicke_threshold,
        "min_cluster_mm3": MIN_CLUSTER_MM3,
        "iterations": [
            asdict(item) | {"mask": mask_name(item.mask) if item.mask else None}
            for item in (PREMOTOR, *iterations)
        ],
    }
