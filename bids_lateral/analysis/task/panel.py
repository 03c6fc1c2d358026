"""A panel of language tasks as one map, on which the person's summary rests."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_lateral.analysis.grid import CommonGrid, RunLocations, common_grid
from bids_lateral.analysis.measure import as_map, sides_within
from bids_lateral.analysis.records import Analysis, MapRecord
from bids_lateral.analysis.results import MapResult, Noise, Result
from bids_lateral.analysis.runs import length_doubts
from bids_lateral.analysis.task.evidence import gather_evidence
from bids_lateral.errors import UnusableDataError
from bids_lateral.inputs.names import COMBINED
from bids_lateral.methods.task.panel import combine_tasks, task_weights
from bids_lateral.methods.verdict.doubts import CAUTION_CODES, Code, Doubt
from bids_lateral.methods.verdict.evidence import language_sides
from bids_lateral.methods.verdict.signal import has_signal


@dataclass(frozen=True)
class _PanelTask:
    """One task of a panel: its result, and the map of its language contrast with its noise."""

    result: Result
    leading: MapResult
    noise: Noise

    @property
    def faults(self) -> list[Doubt]:
        """The doubts that spoil this task's map. The other tasks make up for a short scan."""
        faults = [doubt for doubt in self.leading.evidence.faults if doubt.code != Code.SHORT_SCAN]
        return faults + [check.doubt for check in self.result.record.checks if check.doubt]


def combine_panel(analysis: Analysis, tasks: Sequence[Result]) -> Result:
    """Combine the language contrasts of several tasks, leaving out any task with a fault.

    Parameters
    ----------
    analysis : Analysis
        The panel's record, which gains the settings, the weights and the warnings.
    tasks : sequence of Result
        Each task's fit in one session and space, with its null maps.

    Returns
    -------
    Result
        The combined map and its evidence, as yet without indices. If every task has a fault, all
        are combined, and the map carries their doubts.

    Raises
    ------
    UnusableDataError
        If no task has a map with an interval.
    """
    found = [
        _PanelTask(task, item, item.noise) for task in tasks for item in task.maps if item.noise
    ]
    if not found:
        raise UnusableDataError("no task has a map with an interval", "See each task's own reason.")
    used = [task for task in found if not task.faults] or found
    for task in found:
        if task.faults and len(used) < len(found):
            label = task.result.record.task
            analysis.warn(f"The combined map leaves out task {label}: {task.faults[0]}.")
    _record_tasks(analysis, tasks, used)

    regions = used[0].result.regions
    grid = common_grid(analysis, [_locations(task) for task in used])
    noise = _weighted_sum(analysis, used, grid)
    is_of_series = noise.shifted is not None
    # The group level goes by this expression, to keep panels of different contrasts apart.
    contrasts = sorted(_describe(task) for task in found)
    stat = used[0].leading.record.stat
    record = MapRecord(COMBINED, COMBINED, stat, None, "; ".join(contrasts))

    if is_of_series:
        covered = has_signal(grid.mean_bold, regions.cortex)
    else:
        covered = np.isfinite(used[0].leading.values[stat])
    evidence = gather_evidence(record, noise, grid.geometry, regions, covered)
    evidence.doubts += [doubt for task in used for doubt in task.faults]
    if is_of_series:
        runs = [run for task in used for run in task.result.record.used_runs]
        evidence.doubts += length_doubts(runs)
    values = {stat: as_map(grid.geometry, grid.index, noise.task_map.t)}
    mean_bold = grid.mean_bold if is_of_series else None
    return Result(
        analysis, grid.geometry, regions, [MapResult(record, values, evidence)], mean_bold
    )


def _record_tasks(analysis: Analysis, tasks: Sequence[Result], used: Sequence[_PanelTask]) -> None:
    """Give the panel's record the settings, doubts and input checks of its tasks."""
    first = used[0].result.record
    names = sorted(str(task.record.task) for task in tasks)
    analysis.settings = first.settings | {"tasks": names} | analysis.settings
    analysis.details["lesions"] = first.details["lesions"]
    analysis.details["shown_only"] = first.details["shown_only"]
    for task in used:
        record = task.result.record
        analysis.add_doubts(*(doubt for doubt in record.doubts if doubt.code not in CAUTION_CODES))
        # Each check is listed once. The tasks that are used have all passed, or all have a fault.
        listed = {check.name for check in analysis.checks}
        analysis.add_checks(*(check for check in record.checks if check.name not in listed))


def _locations(task: _PanelTask) -> RunLocations:
    index = task.noise.index
    mean_bold = task.result.mean_bold
    mean = np.zeros(len(index)) if mean_bold is None else mean_bold[index]
    return RunLocations(task.result.geometry, index, mean)


def _weighted_sum(analysis: Analysis, tasks: Sequence[_PanelTask], grid: CommonGrid) -> Noise:
    """Combine the tasks' maps on their common grid, and record each task's weight."""
    maps = []
    shifted = []
    for task, rows in zip(tasks, grid.rows, strict=True):
        maps.append(task.noise.task_map.take(rows))
        if task.noise.shifted:
            shifted.append(task.noise.shifted.take(rows))
    regions = tasks[0].result.regions
    language = np.logical_or(*language_sides(sides_within(grid.geometry, regions, grid.index)))
    weights = task_weights(maps, regions.cortex[grid.index], language)
    labels = [task.result.record.task for task in tasks]
    analysis.details["weights"] = dict(zip(labels, weights, strict=True))
    return Noise(grid.index, *combine_tasks(maps, shifted, weights))


def _describe(task: _PanelTask) -> str:
    record = task.leading.record
    return f"{task.result.record.task}: {record.expression or record.contrast}"
