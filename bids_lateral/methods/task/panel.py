"""Combine a panel of language tasks into one map, weighting each by how well it activates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bids_lateral.methods.task.glm import TaskMap, combine_runs
from bids_lateral.methods.task.shifts import ShiftedEffect, combine_shifts, noise_sd

# The tasks' common pattern is their mean map's excess over this many SDs of its noise.
_PATTERN_THRESHOLD = 1.0
# A task with no weight would have an infinite variance.
_MIN_WEIGHT = 1e-3
# Null maps that were simulated from one seed are alike in every task. Rotating each task's maps by
# this many more columns adds only independent maps to each other.
_NULL_OFFSET = 7


def task_weights(maps: Sequence[TaskMap], cortex: np.ndarray, language: np.ndarray) -> np.ndarray:
    """Weight each task by its response in the pattern that all the tasks make together.

    Parameters
    ----------
    maps : sequence of TaskMap
        One map for each task, at the same locations.
    cortex, language : ndarray of bool, shape (n_locations,)
        The cortex and the language regions. Both sides count alike, so the weights favour neither.

    Returns
    -------
    ndarray, shape (n_tasks,)
        Weights that sum to 1. They are equal if no task responds.

    Notes
    -----
    1. Standardise each t map: subtract its median over the cortex, and divide by its noise SD.
    2. Combine these by Stouffer's rule. The pattern is the squared excess of the result over 1.
    3. A task's response is the sum of its standardised map, weighted by the pattern.
    4. The pattern was chosen from these very maps, so even a task of pure noise responds. Subtract
       half of that chance response, or half of the mean response if that is less.
    """
    has_data = np.isfinite([task.t for task in maps]).all(axis=0)
    noise_sds = np.array([noise_sd(task, language) for task in maps])
    z = np.array(
        [task.t[has_data & language] - np.median(task.t[has_data & cortex]) for task in maps]
    )
    z /= noise_sds[:, None]

    combined = z.sum(axis=0) / np.sqrt(len(maps))
    pattern = (combined - _PATTERN_THRESHOLD).clip(min=0) ** 2
    responses = z @ pattern
    by_chance = pattern.sum() * (_PATTERN_THRESHOLD + 1) / np.sqrt(len(maps))
    discount = min(by_chance, responses.mean()) / 2
    weights = (responses - discount).clip(min=0) / noise_sds
    if not weights.any():
        return np.full(len(maps), 1 / len(maps))
    return weights / weights.sum()


def combine_tasks(
    maps: Sequence[TaskMap], shifted: Sequence[ShiftedEffect], weights: np.ndarray
) -> tuple[TaskMap, ShiftedEffect | None]:
    """Form the weighted sum of several tasks' t maps.

    Each task's effect is rescaled, with its t unchanged, so that combining the tasks by fixed
    effects gives each its weight.

    Parameters
    ----------
    maps : sequence of TaskMap
        One map for each task, at the same locations.
    shifted : sequence of ShiftedEffect
        Each task's fits with its events moved in time. Empty for finished maps.
    weights : ndarray, shape (n_tasks,)
        The result of `task_weights`.

    Returns
    -------
    task_map : TaskMap
        The combined map. Its t is again on the scale of a t map, and its effect has no unit.
    shifted : ShiftedEffect or None
        The shifted fits, combined in the same way, or None if none were given.
    """
    scaled_maps = []
    scaled_shifts = []
    for number, (task, weight) in enumerate(zip(maps, weights, strict=True)):
        typical_error = np.sqrt(np.nanmedian(task.variance))
        scale = np.float32(1 / (max(weight, _MIN_WEIGHT) * typical_error))
        # Those of time series are independent already, and must keep their order by frequency.
        offset = 0 if shifted else number * _NULL_OFFSET
        scaled_maps.append(
            replace(
                task,
                effect=task.effect * scale,
                variance=task.variance * scale**2,
                null_maps=np.roll(task.null_maps, offset, axis=1),
                scale_errors=np.roll(task.scale_errors, offset, axis=1),
            )
        )
        if number < len(shifted):
            scaled_shifts.append(replace(shifted[number], effects=shifted[number].effects * scale))
    combined_shifts = combine_shifts(scaled_shifts, scaled_maps) if scaled_shifts else None
    return combine_runs(scaled_maps), combined_shifts
