"""A panel of language tasks as one map, on which the person's summary rests."""

from collections.abc import Sequence

import numpy as np

from bids_lateral.analysis.grid import RunLocations, common_grid
from bids_lateral.analysis.measure import as_map, sides_within
from bids_lateral.analysis.records import Analysis, MapRecord
from bids_lateral.analysis.results import MapResult, Noise, Result
from bids_lateral.analysis.runs import length_doubts
from bids_lateral.analysis.task.fit import judged_map
from bids_lateral.errors import UnusableDataError
from bids_lateral.inputs.names import COMBINED
from bids_lateral.methods.task.panel import combine_tasks, task_weights
from bids_lateral.methods.verdict.doubts import CAUTION_CODES, Code
from bids_lateral.methods.verdict.evidence import language_sides


def combine_panel(analysis: Analysis, tasks: Sequence[Result]) -> Result:
    """Combine the tasks' leading contrasts, but for those with a fault of their own."""
    found = [(task, item) for task in tasks for item in task.maps if item.noise]
    # A short scan is mended by the others.
    faults = [[d for d in item.evidence.doubts if d.code != Code.SHORT_SCAN] for _, item in found]
    for (task, _), own in zip(found, faults, strict=True):
        own += [check.doubt for check in task.record.checks if check.doubt]
    used = [pair for pair, own in zip(found, faults, strict=True) if not own] or found
    if not used:
        raise UnusableDataError("no task has a map with an interval", "See each task's own reason.")
    for (task, _), own in zip(found, faults, strict=True):
        if own and len(used) < len(found):
            analysis.warn(f"The combined map leaves out task {task.record.task}: {own[0]}.")

    results, noises = [task for task, _ in used], [item.noise for _, item in used if item.noise]
    first = results[0]
    names = sorted(str(task.record.task) for task in tasks)
    analysis.settings = first.record.settings | {"tasks": names} | analysis.settings
    analysis.details["lesions"] = first.record.details["lesions"]
    analysis.details["shown_only"] = first.record.details["shown_only"]
    analysis.add_doubts(
        *(d for task in results for d in task.record.doubts if d.code not in CAUTION_CODES)
    )
    means = (
        np.zeros(task.geometry.n) if task.mean_bold is None else task.mean_bold for task in results
    )
    grid = common_grid(
        analysis,
        [
            RunLocations(task.geometry, n.index, mean[n.index])
            for task, n, mean in zip(results, noises, means, strict=True)
        ],
    )
    geometry, regions, index = grid.geometry, first.regions, grid.index
    maps = [noise.task_map.take(rows) for noise, rows in zip(noises, grid.rows, strict=True)]
    shifted = [n.shifted.take(rows) for n, rows in zip(noises, grid.rows, strict=True) if n.shifted]
    language = np.logical_or(*language_sides(sides_within(geometry, regions, index)))
    weights = task_weights(maps, regions.cortex[index], language)
    analysis.details["weights"] = {t.record.task: w for t, w in zip(results, weights, strict=True)}

    noise = Noise(index, *combine_tasks(maps, shifted, weights))
    # So that the group level keeps panels of different contrasts apart.
    contrasts = sorted(
        f"{task.record.task}: {item.record.expression or item.record.contrast}"
        for task, item in found
    )
    record = MapRecord(COMBINED, COMBINED, used[0][1].record.stat, None, "; ".join(contrasts))
    evidence = judged_map(record, noise, geometry, regions)
    if all(faults):
        evidence.doubts += [doubt for own in faults for doubt in own]
    runs = [run for task in results for run in task.record.used_runs]
    evidence.doubts += length_doubts(runs) if shifted else []
    item = MapResult(record, {record.stat: as_map(geometry, index, noise.task_map.t)}, evidence)
    return Result(analysis, geometry, regions, [item], grid.mean_bold if shifted else None)
