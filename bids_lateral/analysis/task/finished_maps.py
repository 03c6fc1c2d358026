"""Finished t or z maps, which come without their time series."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from bids_lateral.analysis.grid import Lesions, find_regions
from bids_lateral.analysis.records import Analysis, MapRecord
from bids_lateral.analysis.results import MapResult, Noise, Result
from bids_lateral.analysis.runs import (
    NoUsableRunError,
    RunPosition,
    attempt,
    check_run,
    screen_positions,
)
from bids_lateral.analysis.task.evidence import gather_evidence
from bids_lateral.analysis.task.folding import finished_task_map, is_masked_to_language
from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.geometry.resampling import resample
from bids_lateral.brain.io.images import BrainMap, read_statmap
from bids_lateral.brain.regions.definitions import Regions
from bids_lateral.inputs.records import StatMap
from bids_lateral.inputs.tables import listed
from bids_lateral.methods.checks.running import unchecked
from bids_lateral.methods.task.map_noise import stouffer
from bids_lateral.methods.task.uncertainty import METHODS
from bids_lateral.methods.verdict.doubts import Code, Doubt
from bids_lateral.methods.verdict.evidence import Evidence
from bids_lateral.settings import Options

_MASKED = "the map covers so little besides language cortex that its noise cannot be measured"


def read_finished(
    analysis: Analysis, statmaps: Sequence[StatMap], options: Options, lesions: Lesions = ()
) -> Result:
    """Read finished maps, and combine those of each contrast.

    Parameters
    ----------
    analysis : Analysis
        The record, which gains the settings, the warnings and what became of each file.
    statmaps : sequence of StatMap
        The maps of one task, in one session and space.
    options : Options
        The user's choices.
    lesions : sequence of Path or LesionMask
        Masks to leave out of every region.

    Returns
    -------
    Result
        One map for each contrast with its evidence, as yet without indices.

    Raises
    ------
    NoUsableRunError
        If no map can be read.
    """
    names = sorted({statmap.contrast for statmap in statmaps})
    analysis.settings.update(source="statmaps", threshold=options.threshold)
    analysis.details["contrasts"] = names
    images = _read_maps(analysis, statmaps, options.brick)
    if not images:
        raise NoUsableRunError(analysis)

    geometry = next(iter(images.values()))[0].geometry
    analysis.space = analysis.space or geometry.space
    regions = find_regions(analysis, geometry, options, lesions)
    leading = _leading_contrast(analysis, names, options)
    analysis.details["leading"] = leading
    analysis.details["resamples"] = options.resamples
    analysis.details["random_seed"] = options.random_seed

    maps = []
    for (contrast, stat), runs in images.items():
        if len(runs) > 1:
            analysis.warn(
                f"The contrast {contrast} has {len(runs)} maps and no combined one. They were "
                "taken for independent runs, and combined with equal weights."
            )
        record = MapRecord("task", contrast, runs[0].stat or stat, None)
        combined = _combine(record, runs, geometry, regions, options)
        if contrast != leading:
            combined.noise = None
        maps.append(combined)
    return Result(analysis, geometry, regions, maps)


def _leading_contrast(analysis: Analysis, names: Sequence[str], options: Options) -> str | None:
    """Choose the contrast that counts. Maps come in no order, and one may be another's control."""
    if len(names) == 1:
        return names[0]
    for contrast in options.contrasts:
        if contrast.name in names:
            return contrast.name
    analysis.warn(
        f"Task {analysis.task} has several contrasts ({listed(names)}), and none counts "
        f"towards the summary until you choose, as in --contrast {names[0]}={names[0]}.",
    )
    return None


def _read_maps(
    analysis: Analysis, statmaps: Sequence[StatMap], brick: str | None
) -> dict[tuple[str, str], list[BrainMap]]:
    """Read the usable maps, grouped by contrast and by its first map's statistic."""
    read: dict[str, list[tuple[RunPosition, str, BrainMap]]] = defaultdict(list)
    for statmap in statmaps:
        with attempt(analysis, statmap) as record:
            check_run(statmap)
            image = read_statmap(statmap.paths, statmap.space, statmap.transform, brick)
            assert image.position is not None
            placement = RunPosition(statmap, record, image.geometry, image.position)
            read[statmap.contrast].append((placement, statmap.stat, image))
    images = {}
    for contrast, runs in read.items():
        screen_positions(analysis, [placement for placement, _, _ in runs])
        used = [
            (stat, image) for placement, stat, image in runs if placement.record.status == "used"
        ]
        for _, image in used:
            analysis.warn(*image.warnings)
        images[contrast, used[0][0]] = [image for _, image in used]
    return images


def _combine(
    record: MapRecord,
    images: Sequence[BrainMap],
    geometry: Geometry,
    regions: Regions,
    options: Options,
) -> MapResult:
    """Combine one contrast's maps, and gather its evidence if its noise can be measured."""
    runs = [resample(image.values, image.geometry, geometry) for image in images]
    combined = stouffer(runs)
    values = {record.stat: combined}
    covered = np.isfinite(combined)
    doubts = _doubts_of_files(images)
    is_misplaced = any(image.misplaced for image in images)
    found = None
    if not doubts and not is_misplaced:
        if is_masked_to_language(covered, regions):
            doubts.append(Doubt(Code.NO_INTERVAL, _MASKED))
        elif options.resamples:
            found = finished_task_map(
                runs, geometry, regions, record.stat, options.resamples, options.random_seed
            )
    if found is None:
        keys = [(name, method) for name in regions.masks for method in METHODS]
        checks = unchecked("the map's noise cannot be measured")
        return MapResult(record, values, Evidence(dict.fromkeys(keys), doubts, checks=checks))
    noise = Noise(*found)
    evidence = gather_evidence(record, noise, geometry, regions, covered)
    return MapResult(record, values, evidence, noise=noise)


def _doubts_of_files(images: Sequence[BrainMap]) -> list[Doubt]:
    """List the reasons why these maps are not unthresholded t or z maps."""
    doubts = []
    if any(image.thresholded for image in images):
        doubts.append(Doubt(Code.THRESHOLDED, "the map is already thresholded"))
    other_kinds = [image.other_kind for image in images if image.other_kind]
    if other_kinds:
        doubts.append(Doubt(Code.NOT_A_STATISTIC, f"the map seems to be {other_kinds[0]}"))
    return doubts
