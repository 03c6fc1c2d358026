"""Open an analysis's runs, screen them for motion and position, and record what becomes of each."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bids_lateral.analysis.columns import CENSORING_COLUMNS
from bids_lateral.analysis.held_series import position_of, read_series
from bids_lateral.analysis.records import Analysis, RunRecord, mean_over_volumes
from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.io.images import Series, SeriesFile, open_series, read_mask
from bids_lateral.brain.regions import position
from bids_lateral.brain.regions.atlas import brain_mask, has_atlas
from bids_lateral.errors import InputError, UnusableDataError
from bids_lateral.inputs.design.confounds import Confounds, load_confounds
from bids_lateral.inputs.design.timing import frame_times
from bids_lateral.inputs.records import Run, StatMap
from bids_lateral.methods.verdict.check_results import CheckResult, Outcome
from bids_lateral.methods.verdict.doubts import Code, Doubt
from bids_lateral.methods.verdict.evidence import Sides, language_sides
from bids_lateral.methods.verdict.rules import SIDES, scan_doubts
from bids_lateral.methods.verdict.signal import temporal_snr
from bids_lateral.settings import MAX_CENSORED, REST_FD_LIMIT, TASK_FD_LIMIT, Options

# Takes a run's large array and returns an equal one, which may be backed by a file on disk.
Keeper = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class OpenRun:
    """A run whose times and confounds are known, and whose image is read on demand.

    Attributes
    ----------
    run : Run
        Its files and metadata.
    number : int
        Its position among the analysis's runs, which seeds its random numbers.
    record : RunRecord
        What is stored about it.
    times : ndarray, shape (n_volumes,)
        The time of each volume in seconds.
    confounds : Confounds
        Its nuisance regressors, and which volumes are kept.
    """

    run: Run
    number: int
    record: RunRecord
    times: np.ndarray
    confounds: Confounds

    @cached_property
    def image(self) -> SeriesFile:
        """The run's image, with its header checked."""
        return open_series(self.run.bold, self.run.space, self.run.transform)

    def read(self, within: np.ndarray | None = None) -> tuple[Series, pd.DataFrame]:
        """Read the series in the brain.

        Parameters
        ----------
        within : ndarray of bool, shape (n_locations,), optional
            The locations that are needed. Others may be returned too.

        Returns
        -------
        series : Series
            Locations by volumes; it may be read-only.
        regressors : DataFrame
            The nuisance regressors, with the global signal if that is taken from the data.
        """
        brain = self._brain()
        needs_whole_brain = self.confounds.global_from_data
        needed = brain if within is None or needs_whole_brain else brain & within
        series = read_series(self.run, self.image, brain, needed)
        if not series.index.size:
            raise InputError(
                self.run.bold[0],
                "no location in the brain has a signal that varies",
                "Check the image and its brain mask.",
            )
        series = series.with_gaps(self.confounds.stored)
        regressors = self.confounds.regressors
        if needs_whole_brain:
            regressors = regressors.assign(global_signal=series.data.mean(axis=0, dtype=float))
        return series, regressors

    def check_position(self) -> CheckResult:
        """Check that the run lies on its template's brain."""
        return position_of(self.run, lambda: self.image.check_position(self._own_mask))

    def require_in_place(self) -> None:
        """Refuse a misplaced run, for an analysis that has no verdict to withhold."""
        result = self.check_position()
        if result.outcome == Outcome.FAILED:
            raise UnusableDataError(result.finding, "Check the run's normalisation.")

    @property
    def censoring(self) -> pd.DataFrame:
        """A table of each volume's time, framewise displacement and whether it is kept."""
        fd = np.nan if self.confounds.fd is None else self.confounds.fd
        columns = (self.times, fd, self.confounds.keep.astype(int))
        return pd.DataFrame(dict(zip(CENSORING_COLUMNS, columns, strict=True)))

    @cached_property
    def _own_mask(self) -> np.ndarray | None:
        """The brain mask that came with a volume run."""
        geometry = self.image.geometry
        if self.run.mask and not geometry.is_surface:
            return read_mask(self.run.mask, geometry)
        return None

    def _brain(self) -> np.ndarray:
        """Return the run's own brain mask, or else the template's, or else every location."""
        geometry = self.image.geometry
        if self._own_mask is not None:
            return self._own_mask
        if has_atlas(geometry) and not geometry.is_surface:
            return brain_mask(geometry)
        return np.ones(geometry.n, bool)


@dataclass(frozen=True)
class Cleaning:
    """How runs are denoised and censored.

    Attributes
    ----------
    steps : sequence of str
        The confound steps.
    flag : str
        The command-line option that chooses the steps, for messages.
    fd_limit, usual_fd_limit : float
        The framewise displacement in mm above which a volume is censored, and its default.
    max_censored : float
        The share of volumes that may be censored.
    """

    steps: Sequence[str]
    flag: str
    fd_limit: float
    usual_fd_limit: float
    max_censored: float

    @classmethod
    def of_task(cls, options: Options) -> "Cleaning":
        """Return the cleaning that these options ask for in task runs."""
        # A BIDS Stats Model names its own confounds.
        steps = () if options.model else options.task_confounds
        fd_limit = options.task_fd_threshold
        return cls(steps, "--task-confounds", fd_limit, TASK_FD_LIMIT, options.max_censored)

    @classmethod
    def of_rest(cls, options: Options) -> "Cleaning":
        """Return the cleaning that these options ask for in resting runs."""
        fd_limit = options.rest_fd_threshold
        return cls(options.denoise, "--denoise", fd_limit, REST_FD_LIMIT, options.max_censored)


@dataclass(frozen=True)
class RunPosition:
    """The position check of one input, with the run that it belongs to and the input's grid."""

    run: Run | StatMap
    record: RunRecord
    geometry: Geometry
    result: CheckResult


class NoUsableRunError(InputError):
    """Every run failed or was left out; the message gives their reasons."""

    def __init__(self, analysis: Analysis) -> None:
        reasons = " ".join(dict.fromkeys(run.reason or "" for run in analysis.runs))
        super().__init__(analysis.key, reasons, "")
        # Unpickling calls the constructor with these arguments.
        self.args = (analysis,)

    def __str__(self) -> str:
        return self.cause


class _KnownProblemError(Exception):
    """A fault whose message was already worded when the run was discovered."""


@contextmanager
def attempt(analysis: Analysis, run: Run | StatMap) -> Iterator[RunRecord]:
    """Add a run to an analysis, and `guard` the block that works on it.

    Parameters
    ----------
    analysis : Analysis
        Gains the run's record, warnings and checks.
    run : Run or StatMap
        The run or finished map.

    Yields
    ------
    RunRecord
        The run's new record.
    """
    record = RunRecord(run.name)
    analysis.runs.append(record)
    analysis.add_notices(run.warnings)
    analysis.add_checks(*run.checks)
    with guard(analysis, run, record):
        yield record


@contextmanager
def guard(analysis: Analysis, run: Run | StatMap, record: RunRecord) -> Iterator[None]:
    """Let a fault in one run end the block without ending the analysis.

    Parameters
    ----------
    analysis : Analysis
        Gains a warning if the run is left out.
    run : Run or StatMap
        The run that the block works on.
    record : RunRecord
        Marked as failed for a fault in the files, or as excluded for poor quality.
    """
    try:
        yield
    except (InputError, _KnownProblemError) as error:
        record.status = "failed"
        record.reason = str(error)
    except UnusableDataError as error:
        leave_out(analysis, record, f"{run.files[0]}: {error}")


def leave_out(analysis: Analysis, record: RunRecord, reason: str) -> None:
    """Mark a run as excluded, and warn of it. ``reason`` begins with the run's name or file."""
    record.status = "excluded"
    record.reason = reason
    analysis.warn(f"Left out {reason}")


def check_run(run: Run | StatMap) -> None:
    """Fail a run that discovery found to be unusable. Call it within `attempt`."""
    if run.problem:
        raise _KnownProblemError(run.problem)


def open_run(
    analysis: Analysis,
    record: RunRecord,
    run: Run,
    cleaning: Cleaning,
    n_volumes: int | None = None,
) -> OpenRun:
    """Load a run's times and confounds.

    Parameters
    ----------
    analysis : Analysis
        The analysis whose latest run this is; it gains any warnings.
    record : RunRecord
        Gains the run's length and motion.
    run : Run
        The run.
    cleaning : Cleaning
        The confounds and the limits on motion.
    n_volumes : int, optional
        The run's length. If it is given, the image is not opened.

    Returns
    -------
    OpenRun
        The run, ready to be read.
    """
    check_run(run)
    n_stored = n_volumes or open_series(run.bold, run.space, run.transform).n_volumes
    confounds = load_confounds(run, n_stored, cleaning.steps, cleaning.fd_limit, cleaning.flag)
    # A denoised image may lack the volumes that were censored.
    n_acquired = len(confounds.keep)
    times = frame_times(run, n_acquired)
    analysis.warn(*confounds.warnings)

    record.n_volumes = n_acquired
    record.n_kept = int(confounds.keep.sum())
    record.seconds = float(np.ptp(times) * len(times) / max(len(times) - 1, 1))
    record.censored = float(np.mean(~confounds.keep & ~confounds.non_steady))
    if confounds.fd is not None and len(times) > 1:
        record.mean_fd = float(np.nanmean(confounds.fd[1:]))
        if cleaning.fd_limit != cleaning.usual_fd_limit or cleaning.max_censored != MAX_CENSORED:
            record.moving = float(np.mean(confounds.fd > cleaning.usual_fd_limit))
    return OpenRun(run, len(analysis.runs) - 1, record, times, confounds)


def open_runs(analysis: Analysis, runs: Sequence[Run], cleaning: Cleaning) -> list[OpenRun]:
    """Open the runs, and leave out any whose position or motion would deny the others a verdict.

    Parameters
    ----------
    analysis : Analysis
        Gains a record of each run, and the position check.
    runs : sequence of Run
        The runs.
    cleaning : Cleaning
        The confounds and the limits on motion.

    Returns
    -------
    list of OpenRun
        The runs to analyse.
    """
    opened = []
    placements = []
    for run in runs:
        with attempt(analysis, run) as record:
            each = open_run(analysis, record, run, cleaning)
            placements.append(RunPosition(run, record, each.image.geometry, each.check_position()))
            opened.append(each)
    screen_positions(analysis, placements)
    placed = [each for each in opened if each.record.status == "used"]
    return _screen_motion(analysis, placed, cleaning.max_censored)


def screen_positions(analysis: Analysis, placements: Sequence[RunPosition]) -> None:
    """Leave out misplaced inputs, or withhold the verdict if no input is known to be in place.

    Parameters
    ----------
    analysis : Analysis
        Gains a warning for each misplaced input. Its one position check is the worst among the
        inputs that stay, and those of any earlier call.
    placements : sequence of RunPosition
        Inputs that are to be combined. The records of those left out are marked as excluded.
    """
    # An input that could not be checked may share the fault, so it cannot stand in for another.
    has_good_input = any(each.result.outcome == Outcome.PASSED for each in placements)
    results = [check for check in analysis.checks if check.name == position.NAME]
    for each in placements:
        if each.result.outcome == Outcome.FAILED:
            is_map = isinstance(each.run, StatMap)
            name = each.run.files[0].name
            warning = position.misplacement_warning(name, each.geometry, each.result, is_map)
            if has_good_input:
                leave_out(analysis, each.record, f"{each.record.name}: {warning}")
                continue
            analysis.warn(warning)
        results.append(each.result)
    if results:
        analysis.checks = [check for check in analysis.checks if check.name != position.NAME]
        analysis.add_checks(position.worst(results))


def _screen_motion(analysis: Analysis, opened: list[OpenRun], max_censored: float) -> list[OpenRun]:
    """Leave out the runs that move too much, if they would spoil others that do not."""

    def motion_doubts(runs: Sequence[OpenRun]) -> list[Doubt]:
        doubts = quality_doubts([each.record for each in runs], max_censored)
        return [doubt for doubt in doubts if doubt.code == Code.MOTION]

    still = [each for each in opened if not motion_doubts([each])]
    if not still or not motion_doubts(opened):
        return opened
    for each in opened:
        for doubt in motion_doubts([each]):
            leave_out(analysis, each.record, f"{each.run.files[0]}: {doubt}. The other runs serve.")
    return still


def side_tsnr(opened: OpenRun, series: Series, regions: Mapping[str, Sides]) -> dict[str, float]:
    """Compute each side's temporal SNR in the language regions.

    Parameters
    ----------
    opened : OpenRun
        The run, for its times and its censoring.
    series : Series
        Its unsmoothed data.
    regions : mapping of str to Sides
        Each region's left and right masks over the rows of the series.

    Returns
    -------
    dict of str to float
        The median temporal SNR of ``left`` and of ``right``.
    """
    keep = opened.confounds.keep
    return {
        side: temporal_snr(series.data[rows][:, keep], opened.times[keep])
        for side, rows in zip(SIDES, language_sides(regions), strict=True)
    }


def quality_doubts(runs: Sequence[RunRecord], max_censored: float) -> list[Doubt]:
    """List the doubts that the length and the motion of some runs raise.

    Parameters
    ----------
    runs : sequence of RunRecord
        The runs, which are judged together.
    max_censored : float
        The share of volumes that may be censored.

    Returns
    -------
    list of Doubt
        Empty if the runs are long and still enough.
    """
    censored = mean_over_volumes(runs, "censored") or 0
    mean_fd = mean_over_volumes(runs, "mean_fd")
    return scan_doubts(sum(run.kept_seconds for run in runs), censored, mean_fd, max_censored)


def length_doubts(runs: Sequence[RunRecord]) -> list[Doubt]:
    """List the doubts that the total length of some runs raises, whatever their motion."""
    return scan_doubts(sum(run.kept_seconds for run in runs), 0, None)


def warn_of_motion(analysis: Analysis, cleaning: Cleaning) -> None:
    """Add a caution if the runs pass the user's limits on motion but would fail the defaults."""
    share = mean_over_volumes(analysis.used_runs, "moving") or 0
    if share >= MAX_CENSORED:
        figures = (
            f"{share:.0%} of the volumes of {analysis.task} move over {cleaning.usual_fd_limit} mm"
        )
        analysis.add_doubts(Doubt(Code.HIGH_MOTION, "motion is high", figures))
