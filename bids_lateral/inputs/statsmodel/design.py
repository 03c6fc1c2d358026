"""One run's design and contrasts under a BIDS Stats Model."""

import math
import re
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
from bids_lateral.inputs.statsmodel.variables import RunVariables
from bids_lateral.inputs.tables import listed, read_numbers, read_table
from bids_lateral.methods.task.design import HIGH_PASS_SECONDS, design_matrix

_NO_EVENTS = pd.DataFrame(columns=["onset", "duration", "trial_type"])
_LONGEST_GUESS_S = 2 * 3600
_STEP_S = 0.1

# A regressor's sampling times in seconds, and its values at them.
_Course = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class ModelDesign:
    """What a model makes of one run.

    ``courses`` are the task regressors, which come from the events; ``confounds`` has the other
    columns of X, a row for each of ``times``. ``contrasts`` are those that this run can give, and
    ``lacking`` says by name why it cannot give the others. ``high_pass`` is in seconds.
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
        """The task regressors at any times; at ``self.times - 2`` the response is 2 s later."""
        columns = {name: np.interp(times, *course) for name, course in self.courses.items()}
        return pd.DataFrame(columns, index=times)

    def matrix(self, keep: np.ndarray) -> pd.DataFrame:
        """The whole design: X, a spike for each volume not kept, the drifts and a constant."""
        columns = self.task_regressors(self.times).reset_index(drop=True).join(self.confounds)
        # The drifts depend only on the run's length over the cut-off, so scaling time sets it.
        longest = 4 * np.ptp(self.times)
        scaled = self.times * HIGH_PASS_SECONDS / min(self.high_pass, longest)
        return design_matrix(scaled, _NO_EVENTS, columns, keep).set_axis(self.times)


def model_design(model: StatsModel, run: Run, times: np.ndarray) -> ModelDesign:
    """Apply a model to one run.

    Parameters
    ----------
    model
        From `read_model`.
    run
        Its events, confounds and repetition time are used.
    times
        When each volume was acquired, from `frame_times`. pybids itself would sample the task at
        the start of each volume, which is early for slice-time corrected data.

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
    for given in model.columns:
        names = found.matching(given, "X")
        absent += [given] if not names and found.is_level(given) else []
        for name in (name for name in names if name not in courses and name not in confounds):
            if found.variables[name].source != "events":
                confounds = confounds.assign(**{name: _confound(found.variables[name], run)})
            elif (course := _course(found, name, model, tr))[1].any():
                courses[name] = course
            else:
                absent.append(name)
    if absent := [name for name in absent if not name.endswith(DERIVATIVES)]:
        found.notes.append(f"{run.name} has no {listed(absent)}, which the model's X names.")
    if unused := [name for name in found.unused() if not name.endswith(DERIVATIVES)]:
        found.notes.append(f"{run.name} has {listed(unused)}, which the model leaves out.")
    contrasts, lacking = _contrasts(model, list(courses), list(confounds))
    has_cosines = any(re.match("cosine", name, re.I) for name in confounds)
    high_pass = model.high_pass or (math.inf if has_cosines else HIGH_PASS_SECONDS)
    return ModelDesign(times, courses, confounds, high_pass, contrasts, lacking, tuple(found.notes))


def preview_design(model: StatsModel, run: Run) -> ModelDesign:
    """`model_design` without the image, for a run's contrasts and for what would be refused.

    The run is taken to be as long as its confounds table or, without one, its events.
    """
    if run.volume_timing:
        n_volumes = len(run.volume_timing)
    elif run.confounds:
        n_volumes = len(read_confounds(run.confounds))
    elif run.events:
        table = read_table(run.events, ("onset", "duration"))
        onsets, lengths = (read_numbers(table, name, run.events) for name in ("onset", "duration"))
        end = min(np.nanmax([0, *(onsets + np.nan_to_num(lengths))]) + 1, _LONGEST_GUESS_S)
        n_volumes = math.ceil(end / (run.repetition_time or 1))
    else:
        n_volumes = 0
    return model_design(model, run, frame_times(run, max(n_volumes, 2)))


def _course(found: RunVariables, name: str, model: StatsModel, tr: float) -> _Course:
    variable = found.variables[name]
    is_events = hasattr(variable, "onset")
    if is_events:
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
    if not is_events:
        return np.linspace(0, seconds, len(values), endpoint=False), values
    found.notes.append(
        f"{model.path.name}: '{name}' enters X without Convolve or HRF, so it comes some 5 s "
        "before the brain's response."
    )
    # How much of a volume centred at each time the events take up.
    times = np.arange(0, seconds, _STEP_S)[:, None]
    ends = np.minimum(variable.onset + variable.duration, times + tr / 2)
    shares = np.maximum(ends - np.maximum(variable.onset, times - tr / 2), 0) / tr
    return times.ravel(), shares @ values


def _confound(variable: Any, run: Run) -> np.ndarray:
    """Differences have no value in the first rows; as in pybids, they count as 0."""
    values = np.array(variable.resample("TR").values, float).ravel()
    is_known = np.isfinite(values)
    first = int(np.argmax(is_known))
    if not is_known[first:].all():
        volume = first + int(np.argmin(is_known[first:])) + 1
        cause = f"the model needs {variable.name}, which is n/a at volume {volume}"
        raise InputError(run.confounds or run.name, cause, "Fill the gap, or leave it out of X.")
    values[:first] = 0
    return values


def _contrasts(
    model: StatsModel, conditions: list[str], confounds: list[str]
) -> tuple[tuple[Contrast, ...], dict[str, str]]:
    wanted = list(model.contrasts)
    if model.has_dummy_contrasts:
        taken = {contrast.name.lower() for contrast in wanted}
        dummies = [dummy_contrast(name) for name in conditions if not name.endswith(DERIVATIVES)]
        if len({dummy.name.lower() for dummy in dummies}) < len(dummies):
            cause = f"two of {listed(conditions)} would have one name as DummyContrasts"
            raise InputError(model.path, cause, "Make their names differ in letters or digits.")
        wanted += [dummy for dummy in dummies if dummy.name.lower() not in taken]
    lacking = {}
    for contrast in wanted:
        if absent := [name for name in contrast.weights if name not in (*conditions, *confounds)]:
            lacking[contrast.name] = contrast.why_left_out(absent)
    return tuple(contrast for contrast in wanted if contrast.name not in lacking), lacking
