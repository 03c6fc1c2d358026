"""Refitting a contrast with its events moved in time, to find late responses and wrong onsets."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bids_lateral.methods.task.design import column_basis
from bids_lateral.methods.task.glm import RunEffect

# Seconds later than listed. Blood flow can account for the delays; only wrong events for the rest.
DELAYS = np.arange(-3.0, 11.0)
SHIFTS = np.union1d(DELAYS, np.arange(-60.0, 61.0, 2))
_TOP_SHARE = 0.05
# A shift that leaves the contrast this poorly estimated has moved its events out of the run.
_MAX_ERROR = 3.0

# From times in seconds to times × task regressors.
Responses = Callable[[np.ndarray], pd.DataFrame]


@dataclass(frozen=True)
class ShiftedEffect:
    """One contrast of a run or a session, refitted at other times.

    Attributes
    ----------
    effects : numpy.ndarray, shape (n, n_delays)
        The estimate at each of `DELAYS`, in the units of the contrast's own.
    errors : numpy.ndarray, shape (n_delays,)
        The standard error at each delay, divided by that at none.
    strengths : numpy.ndarray, shape (n_shifts,)
        The `strength` of language cortex at each of `SHIFTS`, in noise SDs.
    """

    effects: np.ndarray
    errors: np.ndarray
    strengths: np.ndarray

    def take(self, rows: np.ndarray) -> "ShiftedEffect":
        """Keep only some locations, given as positions or as a mask."""
        return replace(self, effects=self.effects[rows])


def strength(z: np.ndarray) -> np.ndarray:
    """Measure how strongly a region responds, as the mean of its highest 5% of values.

    Parameters
    ----------
    z : numpy.ndarray, shape (n, k)
        k maps of the region. A location that is not finite in all of them is ignored.

    Returns
    -------
    numpy.ndarray, shape (k,)
        In the units of ``z``.
    """
    z = z[np.isfinite(z).all(axis=1)]
    if not len(z):
        return np.zeros(z.shape[1])
    first = len(z) - max(1, round(_TOP_SHARE * len(z)))
    return np.partition(z.T, first, axis=1)[:, first:].mean(axis=1, dtype=float)


def noise_sd(effect: RunEffect, rows: np.ndarray) -> float:
    """Estimate the SD that noise alone gives t.

    Parameters
    ----------
    effect : RunEffect
        A contrast with its null maps, over n locations.
    rows : numpy.ndarray of bool, shape (n,)
        The locations over which to take the median.

    Returns
    -------
    float
        It exceeds 1 in real scans, whose noise is not AR(1). It is 1 without null maps.
    """
    null_maps = effect.null_maps[rows & np.isfinite(effect.variance)]
    return float(np.sqrt(np.median(np.mean(null_maps**2, axis=1)))) if null_maps.size else 1.0


def fit_shifts(
    data: np.ndarray,
    design: pd.DataFrame,
    responses: Responses,
    weights: Mapping[str, float],
    fitted: RunEffect,
    cortex: np.ndarray,
    language: np.ndarray,
) -> ShiftedEffect:
    """Refit one run's contrast with its events moved by each of `SHIFTS`.

    Parameters
    ----------
    data : numpy.ndarray, shape (n, n_volumes)
        The smoothed series.
    design : pandas.DataFrame
        Volumes × regressors, indexed by the frame times in seconds.
    responses : callable
        Gives the conditions' regressors at any times.
    weights : mapping of str to float
        The contrast's weights, by condition.
    fitted : RunEffect
        The contrast as it was fitted at no shift.
    cortex, language : numpy.ndarray of bool, shape (n,)
        The whole cortex, and the part whose response is timed.

    Returns
    -------
    ShiftedEffect

    Notes
    -----
    All locations are whitened with one typical autocorrelation and keep their variance, so each
    shift costs one weighted sum over the volumes.
    """
    filters, errors = _filters(design, responses, weights, fitted.rho)
    near = np.isin(SHIFTS, DELAYS)
    effects = data @ filters[:, near] * fitted.scale[:, None]

    per_error = np.nan_to_num(fitted.scale / np.sqrt(fitted.variance))
    # What the whole cortex shares is breathing and motion, whichever shift it happens to fit.
    shared = (per_error * cortex) @ data @ filters / max(np.count_nonzero(per_error * cortex), 1)
    rows = language & (per_error > 0)
    z = (data[rows] @ filters * per_error[rows, None] - shared) / errors
    strengths = np.where(errors < _MAX_ERROR, strength(z) / noise_sd(fitted, rows), 0)
    return ShiftedEffect(effects, errors[near], strengths)


def combine_shifts(shifted: Sequence[ShiftedEffect], fits: Sequence[RunEffect]) -> ShiftedEffect:
    """Combine runs by fixed effects, with the weights that they have at no delay.

    Parameters
    ----------
    shifted : sequence of ShiftedEffect
        Each run's refits, at the same locations.
    fits : sequence of RunEffect
        Each run's fit at no delay.

    Returns
    -------
    ShiftedEffect
    """
    precision = np.sum([1 / fit.variance for fit in fits], axis=0)
    effects = np.zeros_like(shifted[0].effects)
    for run, fit in zip(shifted, fits, strict=True):
        effects += run.effects / (fit.variance * precision)[:, None]
    errors = np.sqrt(np.mean([run.errors**2 for run in shifted], axis=0))
    return ShiftedEffect(effects, errors, np.mean([run.strengths for run in shifted], axis=0))


def _filters(
    design: pd.DataFrame, responses: Responses, weights: Mapping[str, float], rho: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give each volume's weight in the estimate, volumes × shifts, and the relative errors."""
    times = design.index.to_numpy(float)
    moved = responses((times - SHIFTS[:, None]).ravel())
    vector = np.array([weights.get(name, 0.0) for name in moved])
    whitening = np.eye(times.size) - rho * np.eye(times.size, k=-1)
    nuisance = column_basis(whitening @ design.drop(columns=moved.columns).to_numpy(float))
    task = moved.to_numpy(float).reshape(SHIFTS.size, times.size, -1).copy()
    task[:, 1:] -= rho * task[:, :-1]
    task -= nuisance @ (nuisance.T @ task)
    whitened = vector @ np.linalg.pinv(task, rcond=1e-6)
    sizes = np.linalg.norm(whitened, axis=1)
    errors = np.where(sizes > 0, sizes / sizes[SHIFTS == 0], _MAX_ERROR)
    return (whitened @ whitening).T.astype(np.float32), errors
