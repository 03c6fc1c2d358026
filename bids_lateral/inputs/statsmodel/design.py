"""Build one run's design and contrasts from a BIDS Stats Model."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bids_lateral.errors import InputError
from bids_lateral.inputs.design.contrasts import Contrast
from bids_lateral.inputs.design.motion import read_confounds
from bids_lateral.inputs.design.timing import frame_times
from bids_lateral.inputs.records import Run
from bids_lateral.inputs.statsmodel.model import StatsModel, dummy_contrast
from bids_lateral.inputs.statsmodel.steps import DERIVATIVES
from bids_lateral.inputs.statsmodel.variables import RunVariables, is_sparse
from bids_lateral.inputs.tables import listed, read_numbers, read_table
from bids_lateral.methods.task.design import HIGH_PASS_SECONDS, design_matrix

_NO_EVENTS = pd.DataFrame(columns=["onset", "duration", "trial_type"])
# The longest run that a preview infers from events, and the step at which events are sampled.
_LONGEST_GUESS_S = 2 * 3600
_STEP_S = 0.1

# A regressor's sampling times in seconds, and its values at them.
_Course = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class ModelDesign:
    """The regressors and contrasts that a model gives for one run.

    Attributes
    ----------
    times : ndarray of shape (n_volumes,)
        The time of each volume, in seconds.
    courses : dict of str to (ndarray, ndarray)
        The task regressors, which come from the events: sampling times in seconds, and values.
    confounds : DataFrame of shape (n_volumes, n_confounds)
        The other columns of X.
    high_pass : float
        The cut-off period of the drift terms, in seconds.
    contrasts : tuple of Contrast
        The contrasts that this run can give.
    lacking : dict of str to str
        For each other contrast, why the run cannot give it.
    warnings : tuple of str
        What was assumed or left out.
    """

    times: np.ndarray
    courses: dict[str, _Course]
    confounds: pd.DataFrame
    high_pass: float
    contrasts: tuple[Contrast, ...]
    lacking: dict[str, str]
    warnings: tuple[str, ...]

    @property
    def conditions(self) -> tuple[str, ...]:
        """The names of the task regressors."""
        return tuple(self.courses)

    @property
    def weights(self) -> dict[str, dict[str, float]]:
        """Each contrast's weights, by column."""
        return {contrast.name: contrast.weights for contrast in self.contrasts}

    def task_regressors(self, times: np.ndarray) -> pd.DataFrame:
        """Sample the task regressors.

        Parameters
        ----------
        times : ndarray of shape (n_times,)
            Any times, in seconds. ``self.times - 2`` gives a response that comes 2 s later.

        Returns
        -------
        DataFrame of shape (n_times, n_conditions)
            The regressors, indexed by those times.
        """
        columns = {name: np.interp(times, *course) for name, course in self.courses.items()}
        return pd.DataFrame(columns, index=times)

    def matrix(self, keep: np.ndarray) -> pd.DataFrame:
        """Build the whole design matrix.

        Parameters
        ----------
        keep : ndarray of bool, shape (n_volumes,)
            False for each censored volume.

        Returns
        -------
        DataFrame of shape (n_volumes, n_columns)
            X, a spike for each censored volume, the drifts and a constant.
        """
        columns = self.task_regressors(self.times).reset_index(drop=True).join(self.confounds)
        return design_matrix(self.times, _NO_EVENTS, columns, keep, self.high_pass)


def model_design(model: StatsModel, run: Run, times: np.ndarray) -> ModelDesign:
    """Apply a model to one run.

    Parameters
    ----------
    model : StatsModel
        The model, from `read_model`.
    run : Run
        The run, with its events, confounds and repetition time.
    times : ndarray of shape (n_volumes,)
        The time of each volume in seconds, from `frame_times`. pybids itself would sample the
        task at the start of each volume, which is too early for slice-time corrected data.

    Returns
    -------
    ModelDesign
        The run's regressors and contrasts.

    Raises
    ------
    InputError
        If the run lacks a variable other than a condition, or a transformation fails on it.
    """
    tr = run.repetition_time or 0.0
    seconds = max(round(len(times) * tr, 6), times[-1] + _STEP_S)
    found = RunVariables(model, run, len(times), seconds)
    courses: dict[str, _Course] = {}
    confounds = pd.DataFrame(index=range(len(times)))
    absent: list[str] = []
    for pattern in model.columns:
        names = found.matching(pattern, "X")
        if not names and found.is_level(pattern):
            absent.append(pattern)
        for name in names:
            if name in courses or name in confounds:
                continue
            if found.variables[name].source != "events":
                confounds = confounds.assign(**{name: _confound(found.variables[name], run)})
                continue
            sample_times, values = _task_course(found, name, model, tr)
            if values.any():
                courses[name] = (sample_times, values)
            else:
                absent.append(name)

    absent = _without_derivatives(absent)
    if absent:
        found.notes.append(f"{run.name} has no {listed(absent)}, which the model's X names.")
    unused = _without_derivatives(found.unused())
    if unused:
        found.notes.append(f"{run.name} has {listed(unused)}, which the model leaves out.")
    contrasts, lacking = _run_contrasts(model, list(courses), list(confounds))
    has_cosines = any(name.lower().startswith("cosine") for name in confounds)
    high_pass = model.high_pass or (math.inf if has_cosines else HIGH_PASS_SECONDS)
    return ModelDesign(times, courses, confounds, high_pass, contrasts, lacking, tuple(found.notes))


def preview_design(model: StatsModel, run: Run) -> ModelDesign:
    """Apply a model to a run without opening its image, to find its contrasts and any faults.

    Parameters
    ----------
    model : StatsModel
        The model, from `read_model`.
    run : Run
        The run. It is taken to be as long as its confounds table or, without one, its events.

    Returns
    -------
    ModelDesign
        As from `model_design`.
    """
    if run.volume_timing:
        n_volumes = len(run.volume_timing)
    elif run.confounds:
        n_volumes = len(read_confounds(run.confounds))
    elif run.events:
        table = read_table(run.events, ("onset", "duration"))
        onsets = read_numbers(table, "onset", run.events)
        durations = np.nan_to_num(read_numbers(table, "duration", run.events))
        seconds = min(np.nanmax(onsets + durations, initial=0) + 1, _LONGEST_GUESS_S)
        n_volumes = math.ceil(seconds / (run.repetition_time or 1))
    else:
        n_volumes = 0
    return model_design(model, run, frame_times(run, max(n_volumes, 2)))


def _without_derivatives(names: list[str]) -> list[str]:
    return [name for name in names if not name.endswith(DERIVATIVES)]


def _task_course(found: RunVariables, name: str, model: StatsModel, tr: float) -> _Course:
    """Turn a variable that comes from the events into a finely sampled time course."""
    variable = found.variables[name]
    if is_sparse(variable):
        found.drop_missing(name)
    try:
        values = np.asarray(variable.values, float).ravel()
    except (TypeError, ValueError):
        cause = f"X names '{name}', which holds text"
        raise InputError(model.path, cause, "Make conditions of it with Factor.") from None
    if not np.isfinite(values).all():
        cause = f"the transformations leave '{name}' with values that are not numbers"
        raise InputError(model.path, cause, "Look for n/a, or for a constant that is scaled.")
    seconds = variable.run_info[0].duration
    if not is_sparse(variable):
        return np.linspace(0, seconds, len(values), endpoint=False), values

    found.notes.append(
        f"{model.path.name}: '{name}' enters X without Convolve or HRF, so it comes some 5 s "
        "before the brain's response."
    )
    # The share of a volume, centred at each time, that each event takes up: times × events.
    times = np.arange(0, seconds, _STEP_S)[:, None]
    starts = np.maximum(variable.onset, times - tr / 2)
    ends = np.minimum(variable.onset + variable.duration, times + tr / 2)
    shares = np.maximum(ends - starts, 0) / tr
    return times.ravel(), shares @ values


def _confound(variable: Any, run: Run) -> np.ndarray:
    """Return a confound's value at each volume. As in pybids, a leading n/a counts as 0."""
    values = np.array(variable.resample("TR").values, float).ravel()
    is_known = np.isfinite(values)
    first = int(np.argmax(is_known))
    if not is_known[first:].all():
        volume = first + int(np.argmin(is_known[first:])) + 1
        cause = f"the model needs {variable.name}, which is n/a at volume {volume}"
        raise InputError(run.confounds or run.name, cause, "Fill the gap, or leave it out of X.")
    values[:first] = 0
    return values


def _run_contrasts(
    model: StatsModel, conditions: list[str], confounds: list[str]
) -> tuple[tuple[Contrast, ...], dict[str, str]]:
    """Return the contrasts that a run's columns allow, and why the others are left out."""
    wanted = list(model.contrasts)
    if model.has_dummy_contrasts:
        taken = {contrast.name.lower() for contrast in wanted}
        dummies = [dummy_contrast(name) for name in _without_derivatives(conditions)]
        if len({dummy.name.lower() for dummy in dummies}) < len(dummies):
            cause = f"two of {listed(conditions)} would have one name as DummyContrasts"
            raise InputError(model.path, cause, "Make their names differ in letters or digits.")
        wanted += [dummy for dummy in dummies if dummy.name.lower() not in taken]
    columns = conditions + confounds
    lacking = {}
    for contrast in wanted:
        absent = [name for name in contrast.weights if name not in columns]
        if absent:
            lacking[contrast.name] = contrast.why_left_out(absent)
    return tuple(contrast for contrast in wanted if contrast.name not in lacking), lacking
