"""Finished t or z maps, which come without their time series."""

from collections import defaultdict
from collections.abc import Sequence

from bids_lateral.analysis.columns import BRUMER_METHODS, HEADLINE
from bids_lateral.analysis.grid import Lesions, find_regions
from bids_lateral.analysis.records import Analysis, MapRecord
from bids_lateral.analysis.results import MapResult, Noise, Result
from bids_lateral.analysis.runs import (
    NoUsableRunError,
    Placement,
    attempt,
    check_run,
    screen_positions,
)
from bids_lateral.analysis.task.fit import judged_map
from bids_lateral.analysis.task.folding import finished_task_map
from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.geometry.resampling import resample
from bids_lateral.brain.io.images import BrainMap, read_statmap
from bids_lateral.brain.regions.definitions import Regions
from bids_lateral.inputs.records import StatMap
from bids_lateral.inputs.tables import listed
from bids_lateral.methods.task.map_noise import stouffer
from bids_lateral.methods.verdict.doubts import Code, Doubt
from bids_lateral.methods.verdict.evidence import Evidence
from bids_lateral.settings import Options

_FLAGS = {
    "thresholded": Doubt(Code.THRESHOLDED, "the map is already thresholded"),
}


def read_finished(
    analysis: Analysis, statmaps: Sequence[StatMap], options: Options, lesions: Lesions = ()
) -> Result:
    """One map for each contrast. What becomes of each file is entered in ``analysis``."""
    analysis.settings.update(source="statmaps", threshold=options.threshold)
    analysis.details["contrasts"] = sorted({statmap.contrast for statmap in statmaps})
    images = _read_maps(analysis, statmaps, options.brick)
    if not images:
        raise NoUsableRunError(analysis)

    geometry = next(iter(images.values()))[0].geometry
    analysis.space = analysis.space or geometry.space
    regions = find_regions(analysis, geometry, options, lesions)
    # Finished maps come in no order, and one contrast may be another's control.
    names, asked = analysis.details["contrasts"], [spec.name for spec in options.contrasts]
    leading = names[0] if len(names) == 1 else next((n for n in asked if n in names), None)
    analysis.details.update(
        {"leading": leading, "resamples": options.resamples, "random_seed": options.random_seed}
    )
    if leading is None:
        analysis.warn(
            f"Task {analysis.task} has several contrasts ({listed(names)}), and none counts "
            f"towards the summary until you choose, as in --contrast {names[0]}={names[0]}.",
        )
    maps = []
    for (contrast, stat), runs in images.items():
        if len(runs) > 1:
            analysis.warn(
                f"The contrast {contrast} has {len(runs)} maps and no combined one. They were "
                "taken for independent runs, and combined with equal weights."
            )
        record = MapRecord("task", contrast, runs[0].stat or stat, None)
        maps.append(_combine(record, runs, geometry, regions, options))
        maps[-1].noise = maps[-1].noise if contrast == leading else None
    return Result(analysis, geometry, regions, maps)


def _read_maps(
    analysis: Analysis, statmaps: Sequence[StatMap], brick: str | None
) -> dict[tuple[str, str], list[BrainMap]]:
    """Read the usable maps, grouped by contrast and by its first map's statistic."""
    read: dict[str, list[tuple[Placement, str, BrainMap]]] = defaultdict(list)
    for statmap in statmaps:
        with attempt(analysis, statmap) as record:
            check_run(statmap)
            image = read_statmap(statmap.paths, statmap.space, statmap.transform, brick)
            assert image.position is not None
            placement = Placement(statmap, record, image.geometry, image.position)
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
    runs = [resample(image.values, image.geometry, geometry) for image in images]
    values = {record.stat: stouffer(runs)}
    doubts = [doubt for flag, doubt in _FLAGS.items() if any(getattr(i, flag) for i in images)]
    if kind := next(filter(None, (image.other_kind for image in images)), None):
        doubts.append(Doubt(Code.NOT_A_STATISTIC, f"the map seems to be {kind}"))
    found = None
    is_misplaced = any(image.misplaced for image in images)
    if options.resamples and not doubts and not is_misplaced:
        found = finished_task_map(
            runs, geometry, regions, record.stat, options.resamples, options.random_seed
        )
    if found is None:
        judged = (
            (name, method) for name in regions.masks for method in (HEADLINE, *BRUMER_METHODS)
        )
        return MapResult(record, values, Evidence(dict.fromkeys(judged), doubts))
    noise = Noise(*found)
    return MapResult(record, values, judged_map(record, noise, geometry, regions), noise=noise)
