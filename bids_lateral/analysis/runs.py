"""Opening runs, and recording what becomes of each."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bids_lateral.analysis.columns import CENSORING_COLUMNS
from bids_lateral.analysis.held_series import read_series
from bids_lateral.analysis.records import Analysis, RunRecord, mean_over_volumes
from bids_lateral.brain.io.images import Series, SeriesFile, open_series, read_mask
from bids_lateral.brain.regions.atlas import brain_mask, has_atlas
from bids_lateral.errors import InputError, UnusableDataError
from bids_lateral.inputs.design.confounds import Confounds, load_confounds
from bids_lateral.inputs.design.timing import frame_times
from bids_lateral.inputs.records import Run, StatMap
from bids_lateral.methods.verdict.doubts import Code, Doubt
from bids_lateral.methods.verdict.evidence import Sides, language_sides
from bids_lateral.methods.verdict.rules import SIDES, scan_doubts
from bids_lateral.methods.verdict.signal import temporal_snr
from bids_lateral.settings import MAX_CENSORED, REST_FD_LIMIT, TASK_FD_LIMIT, Options

# Given a run's large array, it returns an equal one, which may wait on disk.
Keeper = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class OpenRun:
    """A run's times and confounds; its image is not read yet."""

    run: Run
    number: int
    record: RunRecord
    times: np.ndarray
    confounds: Confounds

    @cached_property
    def image(self) -> SeriesFile:
        return open_series(self.run.bold, self.run.space, self.run.transform)

    def read(self, within: np.ndarray | None = None) -> tuple[Series, pd.DataFrame]:
        """The series in the brain, and the regressors.

        Only ``within`` is sure to be there, and the series may be read-only.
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
        series, regressors = series.with_gaps(self.confounds.stored), self.confounds.regressors
        if needs_whole_brain:
            regressors = regressors.assign(global_signal=series.data.mean(axis=0, dtype=float))
        return series, regressors

    @property
    def censoring(self) -> pd.DataFrame:
        fd, keep = self.confounds.fd, self.confounds.keep
        columns = (self.times, np.nan if fd is None else fd, keep.astype(int))
        return pd.DataFrame(dict(zip(CENSORING_COLUMNS, columns, strict=True)))

    def _brain(self) -> np.ndarray:
        geometry = self.image.geometry
        if self.run.mask and not geometry.is_surface:
            return read_mask(self.run.mask, geometry)
        if has_atlas(geometry) and not geometry.is_surface:
            return brain_mask(geometry)
        return np.ones(geometry.n, bool)


@dataclass(frozen=True)
class Cleaning:
    """The confound steps and the limits on motion, and the flag that chooses the steps."""

    steps: Sequence[str]
    flag: str
    fd_limit: float
    usual_fd_limit: float
    max_censored: float

    @classmethod
    def of_task(cls, options: Options) -> "Cleaning":
        # A model names its own confounds.
        steps = () if options.model else options.task_confounds
        limits = (options.task_fd_threshold, TASK_FD_LIMIT, options.max_censored)
        return cls(steps, "--task-confounds", *limits)

    @classmethod
    def of_rest(cls, options: Options) -> "Cleaning":
        limits = (options.rest_fd_threshold, REST_FD_LIMIT, options.max_censored)
        return cls(options.denoise, "--denoise", *limits)


@contextmanager
def attempt(analysis: Analysis, run: Run | StatMap) -> Iterator[RunRecord]:
    """Record the run; a fault in it, or poor quality, ends the block but not the analysis."""
    record = RunRecord(run.name)
    analysis.runs.append(record)
    analysis.add_notices(run.warnings)
    analysis.add_checks(*run.checks)
    with guard(analysis, run, record):
        yield record


@contextmanager
def guard(analysis: Analysis, run: Run | StatMap, record: RunRecord) -> Iterator[None]:
    """As `attempt`, for a run that has its record."""
    try:
        yield
    except (InputError, _KnownProblemError) as error:
        record.status, record.reason = "failed", str(error)
    except UnusableDataError as error:
        leave_out(analysis, record, f"{run.files[0]}: {error}")


def leave_out(analysis: Analysis, record: RunRecord, reason: str) -> None:
    record.status, record.reason = "excluded", reason
    analysis.warn(f"Left out {reason}")


class _KnownProblemError(Exception):
    """Discovery already worded the message."""


def check_run(run: Run | StatMap) -> None:
    """Within ``attempt``: fail a run that discovery found to be unusable."""
    if run.problem:
        raise _KnownProblemError(run.problem)


def open_run(
    analysis: Analysis,
    record: RunRecord,
    run: Run,
    cleaning: Cleaning,
    n_volumes: int | None = None,
) -> OpenRun:
    """Put a run's length and motion in its record. Given ``n_volumes``, no image is opened."""
    check_run(run)
    n_volumes = n_volumes or open_series(run.bold, run.space, run.transform).n_volumes
    confounds = load_confounds(run, n_volumes, cleaning.steps, cleaning.fd_limit, cleaning.flag)
    times = frame_times(run, n_volumes := len(confounds.keep))
    analysis.warn(*confounds.warnings)

    record.n_volumes, record.n_kept = n_volumes, int(confounds.keep.sum())
    record.seconds = float(np.ptp(times) * len(times) / max(len(times) - 1, 1))
    record.censored = float(np.mean(~confounds.keep & ~confounds.non_steady))
    if confounds.fd is not None and len(times) > 1:
        record.mean_fd = float(np.nanmean(confounds.fd[1:]))
        if (cleaning.fd_limit, cleaning.max_censored) != (cleaning.usual_fd_limit, MAX_CENSORED):
            record.moving = float(np.mean(confounds.fd > cleaning.usual_fd_limit))
    return OpenRun(run, len(analysis.runs) - 1, record, times, confounds)


def open_runs(analysis: Analysis, runs: Sequence[Run], cleaning: Cleaning) -> list[OpenRun]:
    """Open the runs, less any whose motion would deny the others a verdict."""
    opened = []
    for run in runs:
        with attempt(analysis, run) as record:
            opened.append(open_run(analysis, record, run, cleaning))

    def motion(*of: OpenRun) -> list[Doubt]:
        doubts = quality_doubts([each.record for each in of], cleaning.max_censored)
        return [doubt for doubt in doubts if doubt.code == Code.MOTION]

    still = [each for each in opened if not motion(each)]
    if not (still and motion(*opened)):
        return opened
    for each in opened:
        for doubt in motion(each):
            leave_out(analysis, each.record, f"{each.run.files[0]}: {doubt}. The other runs serve.")
    return still


def side_tsnr(opened: OpenRun, series: Series, regions: Mapping[str, Sides]) -> dict[str, float]:
    """Each side's temporal SNR in the language regions, which are masks over the series."""
    keep = opened.confounds.keep
    return {
        side: temporal_snr(series.data[rows][:, keep], opened.times[keep])
        for side, rows in zip(SIDES, language_sides(regions), strict=True)
    }


class NoUsableRunError(InputError):
    """Every run failed or was left out; the message gives their reasons."""

    def __init__(self, analysis: Analysis) -> None:
        reasons = " ".join(dict.fromkeys(run.reason or "" for run in analysis.runs))
        super().__init__(analysis.key, reasons, "")
        # What it is built from again, when it has been pickled.
        self.args = (analysis,)

    def __str__(self) -> str:
        return self.cause


def quality_doubts(runs: Sequence[RunRecord], max_censored: float) -> list[Doubt]:
    """What the length and motion of these runs hold against a verdict."""
    censored = mean_over_volumes(runs, "censored") or 0
    mean_fd = mean_over_volumes(runs, "mean_fd")
    return scan_doubts(sum(run.kept_seconds for run in runs), censored, mean_fd, max_censored)


def length_doubts(runs: Sequence[RunRecord]) -> list[Doubt]:
    return scan_doubts(sum(run.kept_seconds for run in runs), 0, None)


def warn_of_motion(analysis: Analysis, cleaning: Cleaning) -> None:
    """Wider limits give a verdict, but must not hide the motion."""
    if (share := mean_over_volumes(analysis.used_runs, "moving") or 0) >= MAX_CENSORED:
        figures = (
            f"{share:.0%} of the volumes of {analysis.task} move over {cleaning.usual_fd_limit} mm"
        )
        analysis.add_doubts(Doubt(Code.HIGH_MOTION, "motion is high", figures))
