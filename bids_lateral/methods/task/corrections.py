"""Correcting a task map for a late response, and for one side being noisier than the other."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bids_lateral.methods.task.glm import TaskMap
from bids_lateral.methods.task.misfit import CLEAR_STRENGTH, FAR_BETTER
from bids_lateral.methods.task.shifts import DELAYS, ShiftedEffect, noise_sd, strength

_ON_TIME = int(np.flatnonzero(DELAYS == 0)[0])
# The best of many delays fits even pure noise well. So a lobe takes its own delay only if that
# adds this many noise SDs to its response.
_LOBE_GAIN = 1.0


@dataclass(frozen=True)
class Delay:
    """When one part of the language regions responds.

    Attributes
    ----------
    seconds : float
        The delay that fits it best, beyond the standard response's own.
    applied : float
        The delay at which the corrected map takes it, in seconds.
    strength, strength_as_listed : float
        Its response at the best delay and at none, in noise SDs.
    """

    seconds: float
    applied: float
    strength: float
    strength_as_listed: float

    @property
    def is_clear(self) -> bool:
        """Whether it responds clearly. If not, the delay is whichever the noise fits best."""
        return self.strength >= CLEAR_STRENGTH

    @property
    def is_on_time(self) -> bool:
        """Whether it responds clearly, and no delay fits far better than none."""
        return self.is_clear and self.strength < FAR_BETTER * self.strength_as_listed


def estimate_delays(
    task_map: TaskMap,
    shifted: ShiftedEffect,
    cortex: np.ndarray,
    parts: Mapping[tuple[str, str], np.ndarray],
) -> dict[tuple[str, str], Delay]:
    """Find the delay at which each part of the language regions responds most strongly.

    Parameters
    ----------
    task_map : TaskMap
        The t map and its null maps, over n locations.
    shifted : ShiftedEffect
        The contrast, refitted at each of `DELAYS`.
    cortex : numpy.ndarray of bool, shape (n,)
        The cortex.
    parts : mapping of (lobe, side) to numpy.ndarray of bool, shape (n,)
        The parts.

    Returns
    -------
    dict of (lobe, side) to Delay

    Notes
    -----
    A part is corrected by its own delay only where that raises its response by a noise SD.
    Otherwise it takes the best delay of its whole side, which cannot be negative.
    """
    z = shifted.effects / np.sqrt(task_map.variance)[:, None] / shifted.errors.astype(np.float32)
    known = cortex & np.isfinite(task_map.variance)
    if known.any():
        z -= z[known].mean(axis=0)
    sd = noise_sd(task_map, np.any(list(parts.values()), axis=0))
    strengths = {name: strength(z[mask]) / sd for name, mask in parts.items()}
    delays = {}
    for (lobe, side), own in strengths.items():
        on_side = [each for (_, part_side), each in strengths.items() if part_side == side]
        of_side = np.where(DELAYS < 0, -np.inf, np.mean(on_side, axis=0))
        applied = _delay(own, _LOBE_GAIN) or _delay(of_side)
        delays[lobe, side] = Delay(_delay(own), applied, float(own.max()), float(own[_ON_TIME]))
    return delays


def _delay(strengths: np.ndarray, least_gain: float = 0) -> float:
    """Give the delay of the greatest strength, or 0 unless it gains this much over no delay."""
    gain = strengths.max() - strengths[_ON_TIME]
    return float(DELAYS[strengths.argmax()]) if gain > least_gain else 0.0


def at_own_delays(task_map: TaskMap, shifted: ShiftedEffect, seconds: np.ndarray) -> np.ndarray:
    """Take the contrast's estimate at each location's own delay.

    Parameters
    ----------
    task_map : TaskMap
        The t map and its null maps, over n locations.
    shifted : ShiftedEffect
        The contrast, refitted at each of `DELAYS`.
    seconds : numpy.ndarray, shape (n,)
        Each location's delay, which is one of `DELAYS`.

    Returns
    -------
    numpy.ndarray, shape (n,)
        In the units of ``task_map.effect``.
    """
    moved = shifted.effects[np.arange(len(seconds)), np.searchsorted(DELAYS, seconds)]
    return np.where(seconds == 0, task_map.effect, moved)


def evened_variance(variance: np.ndarray, mirrored: np.ndarray) -> np.ndarray:
    """Average each location's variance with that of its mirror image.

    Parameters
    ----------
    variance, mirrored : numpy.ndarray, shape (n,)
        The contrast's variance, and the same at the mirror image; NaN where there is none.

    Returns
    -------
    numpy.ndarray, shape (n,)
        A location without a mirror image keeps its own variance.
    """
    return np.where(np.isfinite(mirrored), (variance + mirrored) / 2, variance)
