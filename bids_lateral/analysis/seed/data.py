"""Read and filter the runs of a seed analysis, and cut them into the segments to correlate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bids_lateral.analysis.grid import (
    CommonGrid,
    Lesions,
    RunLocations,
    common_grid,
    leave_out_cropped,
)
from bids_lateral.analysis.records import Analysis, RunRecord
from bids_lateral.analysis.runs import (
    Cleaning,
    Keeper,
    NoUsableRunError,
    OpenRun,
    attempt,
    check_run,
    open_run,
)
from bids_lateral.brain.geometry.resampling import nearest_rows
from bids_lateral.brain.regions.definitions import load_regions
from bids_lateral.inputs.design.events import read_events
from bids_lateral.inputs.design.task_contrasts import resting_conditions
from bids_lateral.inputs.iterations import BLOCKS, STEADY
from bids_lateral.inputs.records import Run
from bids_lateral.methods.seed.blocks import (
    BASELINE,
    MIN_SECONDS,
    MIN_VOLUMES,
    SETTLING_SECONDS,
    Block,
    baseline_blocks,
    settled_volumes,
    task_blocks,
)
from bids_lateral.methods.seed.correlation import check_run_quality, low_pass, partial_correlations
from bids_lateral.settings import Options

_SHORT_BLOCKS = (
    f"no block keeps {MIN_SECONDS:g} s and {MIN_VOLUMES} volumes after its first "
    f"{SETTLING_SECONDS:g} s"
)
# Below this, events are trials rather than short blocks. Only the reason's wording depends on it.
_BLOCK_SECONDS = 10.0


class SkippedError(Exception):
    """An expected reason to skip one test or all. It is recorded, and is not a failure."""


@dataclass
class FilteredRun:
    """One low-pass filtered run, held as coefficients of cosines.

    Attributes
    ----------
    locations : RunLocations
        The run's own locations.
    coefficients : ndarray, shape (n_run_locations, n_cosines)
        The filtered series.
    global_mean : ndarray, shape (n_cosines,)
        Their mean over locations, before any smoothing.
    waves : ndarray, shape (n_volumes, n_cosines)
        The cosines.
    rows : ndarray of int, shape (n_locations,)
        For each location of the analysis's grid, its row of ``coefficients``, or −1 for none.
    """

    locations: RunLocations
    coefficients: np.ndarray
    global_mean: np.ndarray
    waves: np.ndarray
    rows: np.ndarray = field(init=False)


@dataclass(frozen=True, eq=False)
class Segment:
    """The volumes over which one correlation is taken: a whole run, or part of a block."""

    run: FilteredRun
    volumes: np.ndarray

    def correlate(self, seeds: Sequence[np.ndarray]) -> np.ndarray:
        """Correlate every location with each seed's mean series, controlling for the global mean.

        Parameters
        ----------
        seeds : sequence of ndarray of bool, each of shape (n_locations,)
            Masks over the analysis's grid.

        Returns
        -------
        ndarray, shape (n_locations, n_seeds)
            Partial r, with NaN where the run lacks the location or the whole seed.
        """
        run = self.run
        coefficients = run.coefficients
        has_row = run.rows >= 0
        courses = np.zeros((len(seeds), coefficients.shape[1]))
        for course, seed in zip(courses, seeds, strict=True):
            # The sum correlates as the mean does. It is 0, and r is NaN, if the run lacks the seed.
            course += coefficients[run.rows[seed & has_row]].sum(axis=0, dtype=float)
        r = partial_correlations(coefficients, courses, run.global_mean, run.waves[self.volumes])
        return np.where(has_row[:, None], r[run.rows], np.float32(np.nan))


@dataclass
class Condition:
    """One condition of one data set, such as rest or the baseline of a block task.

    Attributes
    ----------
    data : str
        The data set, steady-state or block.
    task : str
        The task's label.
    trial_type : str or None
        The kind of block, or None for steady-state runs.
    is_rest : bool
        Whether it is rest or a baseline, with which the other conditions are compared.
    reason : str
        What to tell the user if it has no segments.
    segments : list of Segment
        Its runs or blocks.
    """

    data: str
    task: str
    trial_type: str | None
    is_rest: bool
    reason: str
    segments: list[Segment] = field(default_factory=list)

    @property
    def name(self) -> str:
        """The condition as the table names it: ``<task>``, or ``<task>:<trial type>``."""
        return self.task if self.trial_type is None else f"{self.task}:{self.trial_type}"


def mean_correlations(segments: Sequence[Segment], seeds: Sequence[np.ndarray]) -> np.ndarray:
    """Average seeds' partial correlation maps over runs or blocks.

    Parameters
    ----------
    segments : sequence of Segment
        At least one.
    seeds : sequence of ndarray of bool, each of shape (n_locations,)
        Masks over the analysis's grid.

    Returns
    -------
    ndarray, shape (n_seeds, n_locations)
        The mean r, which is NaN wherever that of any segment is.
    """
    total = segments[0].correlate(seeds)
    for segment in segments[1:]:
        total += segment.correlate(seeds)
    return total.T / len(segments)


def smoothing_fwhm(options: Options) -> float:
    """Choose the smoothing in mm: none unless it is asked for, as the paper reports none."""
    return options.smoothing_fwhm or 0.0


class DataSets:
    """The steady-state runs, which are read at once, and the block runs, read if a test needs them.

    Parameters
    ----------
    analysis : Analysis
        The record, to which each run and any warnings are added.
    runs : sequence of Run
        The runs of both kinds.
    options : Options
        The user's options.
    keep : callable
        Stores each filtered run until it is needed.
    lesions : Lesions
        The lesion masks.

    Attributes
    ----------
    grid : CommonGrid
        The locations of the analysis, which the steady-state runs determine.
    """

    def __init__(
        self,
        analysis: Analysis,
        runs: Sequence[Run],
        options: Options,
        keep: Keeper,
        lesions: Lesions = (),
    ) -> None:
        self._lesions = lesions
        self._analysis = analysis
        self._runs = runs
        self._options = options
        self._keep = keep
        self._conditions: dict[str, list[Condition]] = {}
        self._no_blocks: list[str] = []  # why each unused block run was left out
        self._block_runs: list[tuple[RunRecord, FilteredRun]] = []
        self.grid = self._read_steady()

    def conditions(self, data: str) -> list[Condition]:
        """List a data set's conditions, or raise `SkippedError` if none of them has a segment."""
        if data not in self._conditions:
            self._conditions[BLOCKS] = self._read_blocks()
        if not any(condition.segments for condition in self._conditions[data]):
            raise SkippedError(
                "; ".join(dict.fromkeys(self._no_blocks)) or "there are no block runs"
            )
        return self._conditions[data]

    def _read_steady(self) -> CommonGrid:
        """Read the steady-state runs into their conditions, and return their common grid."""
        options = self._options
        analysis = self._analysis
        conditions: dict[str, Condition] = {}
        read: list[tuple[RunRecord, Condition, Segment]] = []
        steady_runs = [run for run in self._runs if options.is_steady(run.task)]
        for run in steady_runs:
            blank = Condition(STEADY, run.task, None, options.is_rest(run.task), "no usable run")
            condition = conditions.setdefault(run.task, blank)
            with attempt(self._analysis, run) as record:
                opened = self._open(record, run)
                volumes = np.flatnonzero(opened.confounds.keep)
                read.append((record, condition, Segment(self._filter(opened), volumes)))
        self._leave_out_cropped([(record, segment.run.locations) for record, _, segment in read])
        filtered = []
        for record, condition, segment in read:
            if record.status == "used":
                condition.segments.append(segment)
                filtered.append(segment.run)
        if not filtered:
            if analysis.failures:
                raise NoUsableRunError(analysis)
            raise SkippedError(f"every steady-state run was left out. {NoUsableRunError(analysis)}")
        grid = common_grid(self._analysis, [run.locations for run in filtered])
        for item, rows in zip(filtered, grid.rows, strict=True):
            item.rows = rows
        self._conditions[STEADY] = list(conditions.values())
        return grid

    def _leave_out_cropped(self, runs: Sequence[tuple[RunRecord, RunLocations]]) -> None:
        """Mark as excluded any run that covers much less of the regions than the others do."""
        if len(runs) < 2:
            return
        placed = [
            (record, locations, load_regions(locations.geometry, lesions=self._lesions))
            for record, locations in runs
        ]
        leave_out_cropped(self._analysis, placed)

    def _read_blocks(self) -> list[Condition]:
        """Read the block runs, and list their conditions by task, each baseline first."""
        conditions: dict[tuple[str, str], Condition] = {}

        def condition(task: str, kind: str) -> Condition:
            blank = Condition(BLOCKS, task, kind, kind == BASELINE, _SHORT_BLOCKS)
            return conditions.setdefault((task, kind), blank)

        block_runs = [run for run in self._runs if not self._options.is_steady(run.task)]
        for run in block_runs:
            with attempt(self._analysis, run) as record:
                try:
                    self._add_block_run(record, run, condition)
                except SkippedError as skip:
                    record.status = "excluded"
                    record.reason = str(skip)
                    self._no_blocks.append(f"task {run.task}: {skip}")
                    continue
            if record.status != "used":
                self._no_blocks.append(f"{run.name} could not be used")
        self._leave_out_cropped([(record, run.locations) for record, run in self._block_runs])
        used = {id(run) for record, run in self._block_runs if record.status == "used"}
        for each in conditions.values():
            each.segments = [segment for segment in each.segments if id(segment.run) in used]
        return sorted(conditions.values(), key=lambda c: (c.task, not c.is_rest, c.name))

    def _add_block_run(
        self, record: RunRecord, run: Run, condition: Callable[[str, str], Condition]
    ) -> None:
        """Filter one block run, and add the settled part of each block to its condition."""
        check_run(run)
        # The design alone rules most tasks out, before anything else is asked of their files.
        _check_design(self._task_blocks(run, None))
        opened = self._open(record, run)
        blocks = self._task_blocks(run, record.seconds)
        blocks += baseline_blocks(blocks, record.seconds or 0)
        settled = [(b, settled_volumes(b, opened.times, opened.confounds.keep)) for b in blocks]
        if all(volumes is None for block, volumes in settled if block.condition != BASELINE):
            raise SkippedError(_SHORT_BLOCKS)
        filtered = self._filter(opened)
        self._block_runs.append((record, filtered))
        source = filtered.locations
        grid = self.grid
        filtered.rows = nearest_rows(source.geometry, source.index, grid.geometry, grid.index)
        for block, volumes in settled:
            segments = condition(run.task, block.condition).segments
            if volumes is not None:
                segments.append(Segment(filtered, volumes))

    def _task_blocks(self, run: Run, seconds: float | None) -> list[Block]:
        """Read a run's events as blocks, without those that only mark the baseline."""
        if run.events is None:
            raise SkippedError("it has no events")
        found = read_events(run.events, seconds, self._options.condition_column)
        self._analysis.warn(*found.warnings)
        table = found.table
        events = zip(table["onset"], table["duration"], table["trial_type"], strict=True)
        resting = resting_conditions(self._runs, run.task, self._options)
        return task_blocks(event for event in events if event[2] not in resting)

    def _open(self, record: RunRecord, run: Run) -> OpenRun:
        """Open and check a run. Of the steps of denoising, only censoring applies here."""
        steps = [step for step in self._options.denoise if step == "scrub"]
        cleaning = replace(Cleaning.of_rest(self._options), steps=steps)
        opened = open_run(self._analysis, record, run, cleaning)
        check_run_quality(opened.times, opened.confounds.keep, cleaning.max_censored)
        opened.require_in_place()
        return opened

    def _filter(self, opened: OpenRun) -> FilteredRun:
        """Read a run's series, filter them, and smooth them if that was asked for."""
        geometry = opened.image.geometry
        passband = low_pass(opened.times, opened.confounds.keep)
        series, _ = opened.read()
        locations = RunLocations(geometry, series.index, series.data.mean(axis=1))
        coefficients = passband.apply(series.data, overwrite=True)
        del series
        global_mean = coefficients.mean(axis=0, dtype=float)
        fwhm = smoothing_fwhm(self._options)
        smoothed = geometry.smooth(coefficients, locations.index, fwhm, overwrite=True)
        return FilteredRun(locations, self._keep(smoothed), global_mean, passband.waves)


def _check_design(blocks: Sequence[Block]) -> None:
    """Skip a task none of whose blocks is long enough for the response to settle."""
    if any(block.is_long_enough for block in blocks):
        return
    longest = max((block.end - block.start for block in blocks), default=0)
    if longest < _BLOCK_SECONDS:
        raise SkippedError("the design is event-related")
    raise SkippedError(
        f"its blocks last {longest:g} s at most, and need {SETTLING_SECONDS + MIN_SECONDS:g} s"
    )
