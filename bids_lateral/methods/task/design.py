"""Build a run's design matrix with nilearn, and find what can be estimated from it.

nilearn is imported by the functions that call it. Its GLM takes over a second to load, and
analyses of rest or of finished maps do not need it.
"""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from bids_lateral.errors import UnusableDataError

HIGH_PASS_SECONDS = 128.0
# How long before the first volume an event still enters the model, in seconds (nilearn's default).
LEAD_IN = 24.0
# An event of zero duration has the area of an event that lasts this long.
IMPULSE_SECONDS = 1.0
# Steps of the convolution per volume (nilearn's default).
_OVERSAMPLING = 50
# The even grid on which responses are computed for uneven times: its step in seconds, and the
# steps of the convolution in each of those.
_FINE_STEP = 0.25
_FINE_OVERSAMPLING = 10
_NUISANCE_MARK = " (nuisance)"
# Confounds are written with about seven digits, so a smaller singular value is only rounding.
_RANK_TOLERANCE = 1e-7


def design_matrix(
    frame_times: np.ndarray,
    events: pd.DataFrame,
    confounds: pd.DataFrame,
    keep: np.ndarray,
    high_pass: float = HIGH_PASS_SECONDS,
) -> pd.DataFrame:
    """Build the design matrix of one run.

    Parameters
    ----------
    frame_times : ndarray of shape (n_volumes,)
        The time of each volume, in seconds. The spacing may be uneven, as in sparse sampling.
    events : DataFrame
        A row for each event: ``onset`` and ``duration`` in seconds, ``trial_type`` and,
        optionally, ``modulation``.
    confounds : DataFrame of shape (n_volumes, n_confounds)
        The nuisance regressors. It may be empty.
    keep : ndarray of bool, shape (n_volumes,)
        False for each censored volume.
    high_pass : float, optional
        The cut-off period of the drift terms, in seconds. Infinity leaves only the constant.

    Returns
    -------
    DataFrame of shape (n_volumes, n_columns)
        A column for each ``trial_type``, the confounds, a spike for each censored volume, the
        cosine drifts and a constant, indexed by the frame times. A nuisance column whose name is
        already taken gains " (nuisance)".

    Raises
    ------
    UnusableDataError
        If the frame times do not increase, or an event has no valid onset and duration.

    Notes
    -----
    nilearn computes the responses, with SPM's canonical HRF, and the drifts. They are joined here
    because ``make_first_level_design_matrix`` regularises a singular design, which would hide a
    contrast that cannot be estimated.

    An event of zero duration has the area of a one-second event, whatever the repetition time.
    SPM (``spm_get_ons.m``) does this only where all of a condition's durations are zero; here it
    holds for each event. nilearn by itself would give it the area of a fiftieth of a volume.
    """
    times = np.asarray(frame_times, float)
    keep = np.asarray(keep, bool)
    if times.size < 2 or not np.isfinite(times).all() or not (np.diff(times) > 0).all():
        raise UnusableDataError(
            "the run needs at least two volumes, at increasing times",
            "Check the image and the timing in its sidecar.",
        )
    if keep.shape != times.shape or (confounds.shape[1] and len(confounds) != times.size):
        raise ValueError(f"confounds and keep must have a row for each of {times.size} volumes.")

    nuisance = [(str(name), column.to_numpy(float)) for name, column in confounds.items()]
    for volume in np.flatnonzero(~keep):
        spike = np.zeros(times.size)
        spike[volume] = 1.0
        nuisance.append((f"spike_{volume}", spike))
    nuisance += _drifts(times, high_pass).items()

    columns = _condition_regressors(times, events, _OVERSAMPLING)
    for name, column in nuisance:
        while name in columns:
            name += _NUISANCE_MARK
        columns[name] = column
    return pd.DataFrame(columns, index=times)


def event_responses(events: pd.DataFrame) -> Callable[[np.ndarray], pd.DataFrame]:
    """Make a function that samples each condition's predicted response at any times.

    Parameters
    ----------
    events : DataFrame
        As for `design_matrix`.

    Returns
    -------
    callable
        Takes times in seconds, of shape (n_times,) and in any order, and returns a DataFrame of
        shape (n_times, n_conditions).
    """

    def sample(times: np.ndarray) -> pd.DataFrame:
        grid = np.arange(times.min(), times.max() + 2 * _FINE_STEP, _FINE_STEP)
        on_grid = _condition_regressors(grid, events, _FINE_OVERSAMPLING)
        return pd.DataFrame({name: np.interp(times, grid, y) for name, y in on_grid.items()})

    return sample


def convolved(trials: np.ndarray, times: np.ndarray, oversampling: int) -> np.ndarray:
    """Convolve one condition's trials with SPM's canonical HRF, using nilearn.

    Parameters
    ----------
    trials : ndarray of shape (3, n_trials)
        The onsets and durations in seconds, and the amplitudes.
    times : ndarray of shape (n_times,)
        Evenly spaced times, in seconds.
    oversampling : int
        The number of steps of the convolution between two of those times.

    Returns
    -------
    ndarray of shape (n_times,)
        The predicted response. It levels off at 1 in a long block of amplitude 1.
    """
    from nilearn.glm.first_level import compute_regressor

    regressors, _ = compute_regressor(
        trials, "spm", times, oversampling=oversampling, min_onset=-LEAD_IN
    )
    return regressors[:, 0]


def column_basis(matrix: np.ndarray) -> np.ndarray:
    """Compute an orthonormal basis of a matrix's columns.

    Parameters
    ----------
    matrix : ndarray of shape (n_volumes, n_columns)
        The regressors. Their units do not affect the rank.

    Returns
    -------
    ndarray of shape (n_volumes, rank)
        The basis.
    """
    return _decompose(matrix)[0]


def contrast_filter(design: pd.DataFrame, weights: Mapping[str, float]) -> np.ndarray:
    """Compute the weight of each volume in a contrast's least-squares estimate.

    Parameters
    ----------
    design : DataFrame of shape (n_volumes, n_columns)
        The design matrix, which need not have full rank.
    weights : mapping of str to float
        The contrast's weights, by column name.

    Returns
    -------
    ndarray of shape (n_volumes,)
        The vector whose dot product with a time series is the contrast's estimate.

    Raises
    ------
    UnusableDataError
        If this run cannot estimate the contrast.

    Notes
    -----
    For a design X and a contrast c, the vector is ``c @ pinv(X)``. The contrast is estimable only
    if c lies in the row space of X, which is tested with X's singular value decomposition.
    """
    used = {name: weight for name, weight in weights.items() if weight}
    if not used or not np.isfinite(list(used.values())).all():
        raise UnusableDataError(
            "the contrast's weights are all zero, or not finite", "Check --contrast."
        )
    absent = [name for name in used if name not in design or not design[name].any()]
    if absent:
        raise UnusableDataError(
            f"no event of {_quoted(absent)} falls within the run",
            "Check the events file (onsets are in seconds from the first volume) and --contrast.",
        )
    basis, singular_values, row_basis, norms = _decompose(design.to_numpy(float))
    contrast = np.array([used.get(name, 0.0) for name in design.columns]) / norms
    coordinates = row_basis @ contrast
    outside_row_space = contrast - row_basis.T @ coordinates
    if np.linalg.norm(outside_row_space) > 1e-5 * np.linalg.norm(contrast):
        raise UnusableDataError(
            f"the contrast of {_quoted(list(used))} cannot be estimated, because other "
            "conditions, confounds or censored volumes explain the same time course",
            "Check the events file for conditions with the same timing or that fill the whole "
            "run, and compare conditions with --contrast.",
        )
    return basis @ (coordinates / singular_values)


def motion_collinearity(
    design: pd.DataFrame, weights: Mapping[str, float], motion_columns: Sequence[str]
) -> float:
    """Compute the share of a contrast regressor's variance that head motion explains.

    Parameters
    ----------
    design : DataFrame of shape (n_volumes, n_columns)
        The design matrix, with the motion regressors.
    weights : mapping of str to float
        The contrast's weights, by column name.
    motion_columns : sequence of str
        The names of the motion regressors.

    Returns
    -------
    float
        A partial R², from 0 to 1. It is 1 where motion makes the contrast inestimable.

    Notes
    -----
    The contrast regressor is what remains of the contrast after the other conditions, drifts and
    spikes are removed. Adding motion to the design multiplies the variance of the estimate by
    1 / (1 − R²), so R² follows from the variances with and without motion.
    """
    marked = [name + _NUISANCE_MARK for name in motion_columns]
    motion = [name if name in design else name.removesuffix(_NUISANCE_MARK) for name in marked]
    without_motion = contrast_filter(design.drop(columns=motion), weights)
    try:
        with_motion = contrast_filter(design, weights)
    except UnusableDataError:
        return 1.0
    variance_ratio = (without_motion @ without_motion) / (with_motion @ with_motion)
    return max(0.0, float(1 - variance_ratio))


def without_nuisance(
    course: np.ndarray, design: pd.DataFrame, conditions: Sequence[str]
) -> np.ndarray:
    """Remove the fitted nuisance terms from a time course.

    Parameters
    ----------
    course : ndarray of shape (n_volumes,)
        The time course.
    design : DataFrame of shape (n_volumes, n_columns)
        The design matrix, which is fitted whole by least squares.
    conditions : sequence of str
        The columns whose part of the fit stays in the time course.

    Returns
    -------
    ndarray of shape (n_volumes,)
        The adjusted time course, in its own units and with a mean of zero.
    """
    is_nuisance = ~design.columns.isin(conditions)
    matrix = design.to_numpy(float)
    betas = np.linalg.lstsq(matrix, course)[0]
    adjusted = course - matrix[:, is_nuisance] @ betas[is_nuisance]
    return adjusted - adjusted.mean()


def _decompose(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the SVD of the normalised columns, truncated to its rank, and the columns' norms."""
    if not np.isfinite(matrix).all():
        raise UnusableDataError(
            "the design holds values that are not finite", "Check the confounds and events files."
        )
    norms = np.linalg.norm(matrix, axis=0)
    norms[norms == 0] = 1
    basis, singular_values, row_basis = np.linalg.svd(matrix / norms, full_matrices=False)
    rank = np.count_nonzero(singular_values > _RANK_TOLERANCE * singular_values[0])
    return basis[:, :rank], singular_values[:rank], row_basis[:rank], norms


def _condition_regressors(
    times: np.ndarray, events: pd.DataFrame, oversampling: int
) -> dict[str, np.ndarray]:
    """Compute the predicted response to each ``trial_type``."""
    groups = events.groupby("trial_type")
    return {str(name): _regressor(times, trials, oversampling) for name, trials in groups}


def _regressor(times: np.ndarray, events: pd.DataFrame, oversampling: int) -> np.ndarray:
    """Compute the predicted response to one condition's events."""
    onsets = events["onset"].to_numpy(float)
    durations = events["duration"].to_numpy(float)
    offsets = onsets + durations
    if not (np.isfinite(offsets).all() and (durations >= 0).all()):
        raise UnusableDataError(
            "an event has no onset, or a missing or negative duration", "Correct the events file."
        )
    earliest = times[0] - LEAD_IN
    in_run = (offsets > earliest) & (onsets < times[-1])
    if not in_run.any():
        return np.zeros(times.size)

    # nilearn's convolution assumes evenly spaced frames.
    grid = times
    if not _is_evenly_spaced(times):
        grid = np.linspace(times[0], times[-1], math.ceil(np.ptp(times) / _FINE_STEP) + 1)
        oversampling = _FINE_OVERSAMPLING
    # nilearn makes an impulse last for one step, so its height sets its area.
    step = (grid[1] - grid[0]) / oversampling
    amplitudes = np.where(durations == 0, IMPULSE_SECONDS / step, 1.0)
    amplitudes *= np.asarray(events.get("modulation", 1.0))
    onsets = np.maximum(onsets, earliest)
    trials = np.array([onsets, offsets - onsets, amplitudes])[:, in_run]
    return np.interp(times, grid, convolved(trials, grid, oversampling))


def _drifts(times: np.ndarray, high_pass: float) -> dict[str, np.ndarray]:
    """Compute nilearn's cosine drifts and constant, at the frames' actual times."""
    from nilearn.glm.first_level import make_first_level_design_matrix
    from scipy.interpolate import CubicSpline

    even_times = np.linspace(times[0], times[-1], times.size)
    drifts = make_first_level_design_matrix(even_times, high_pass=1 / high_pass)
    values = drifts.to_numpy()
    if not _is_evenly_spaced(times):
        values = CubicSpline(even_times, values)(times)
    return dict(zip(drifts.columns, values.T, strict=True))


def _is_evenly_spaced(times: np.ndarray) -> bool:
    return bool(np.ptp(np.diff(times)) <= 1e-6)


def _quoted(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names))
