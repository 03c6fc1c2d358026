"""Low-pass filtering, partial correlation with a seed, and the statistics of a target region.

References
----------
Hampson M, Peterson BS, Skudlarski P, Gatenby JC, Gore JC (2002). Human Brain Mapping 15, 247–262.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from bids_lateral.errors import UnusableDataError
from bids_lateral.methods.rest.denoise import MIN_DOF, check_censoring, project
from bids_lateral.settings import MAX_CENSORED

CUTOFF_HZ = 0.08
FILTER_ORDER = 8
# The mean r of two blocks has so sharp a peak that its width says little about its tails.
MIN_BLOCKS_FOR_P = 3

# Cosines that the filter scales by less than this keep under a millionth of their power.
_MIN_GAIN = 1e-3
# The intervals between volumes may differ by this share of their median.
_UNEVEN_SHARE = 0.1
# A residual this small, relative to its series, is float32 rounding.
_ROUNDING = 1e-5
_BLOCK_ROWS = 1024


@dataclass(frozen=True)
class LowPass:
    """A Butterworth filter, run forward and back over a series that is reflected at its ends.

    Such a filter only scales each discrete cosine, and few cosines survive it. A run is therefore
    held as their coefficients: ``apply(data) @ waves.T`` is the filtered series, less its mean.

    Attributes
    ----------
    span : slice
        The volumes that are filtered.
    waves : ndarray, shape (n_volumes, n_cosines)
        The orthonormal cosines, which are 0 outside ``span``.
    gains : ndarray, shape (n_cosines,)
        The factor by which the filter scales each.
    """

    span: slice
    waves: np.ndarray
    gains: np.ndarray

    def apply(self, data: np.ndarray, overwrite: bool = False) -> np.ndarray:
        """Filter a run.

        Parameters
        ----------
        data : ndarray, shape (n_locations, n_volumes)
            The time series.
        overwrite : bool
            Save memory by writing the result over ``data``, which must then be float32.

        Returns
        -------
        ndarray of float32, shape (n_locations, n_cosines)
            The filtered series, as coefficients of ``waves``.
        """
        return project(data, None, self.span, self.waves[self.span] * self.gains, overwrite)


@dataclass(frozen=True)
class TargetStatistics:
    """A summary of a standardised connectivity map within a target region.

    Attributes
    ----------
    mean_z, max_z : float
        The mean and the maximum of the standard normal scores.
    p_max : float
        The maximum's two-sided p value, corrected for the number of locations.
    n_target : int
        The number of locations.
    """

    mean_z: float
    max_z: float
    p_max: float
    n_target: int


def check_run_quality(
    frame_times: np.ndarray, keep: np.ndarray, max_censored: float = MAX_CENSORED
) -> None:
    """Refuse a run that is too heavily censored, or too short for correlations below 0.08 Hz.

    Parameters
    ----------
    frame_times : ndarray, shape (n_volumes,)
        When each volume was acquired, in seconds.
    keep : ndarray of bool, shape (n_volumes,)
        False for each censored volume.
    max_censored : float
        The share of censored volumes, from 0 to 1, at which the run is refused.

    Raises
    ------
    UnusableDataError
        If the run is refused.
    """
    check_censoring(keep, max_censored)
    interval = np.ptp(frame_times) / max(len(keep) - 1, 1)
    share_of_spectrum = min(2 * CUTOFF_HZ * interval, 1)
    # The mean and the global signal each cost one degree of freedom.
    dof = int(np.count_nonzero(keep) * share_of_spectrum) - 2
    if dof < MIN_DOF:
        raise UnusableDataError(
            f"it has {max(dof, 0)} degrees of freedom below {CUTOFF_HZ} Hz, and a run needs "
            f"{MIN_DOF}",
            "Use a longer run.",
        )


def low_pass(frame_times: np.ndarray, keep: np.ndarray) -> LowPass:
    """Build the eighth-order low-pass filter at 0.08 Hz for one run.

    Censored volumes at either end are cut off first, or the bright volumes before the steady
    state would ring through the start of the run. The caller drops the others after filtering.

    Parameters
    ----------
    frame_times : ndarray, shape (n_volumes,)
        When each volume was acquired, in seconds.
    keep : ndarray of bool, shape (n_volumes,)
        False for each censored volume.

    Returns
    -------
    LowPass
        The filter. It passes everything if the cut-off is at or above the Nyquist frequency.

    Raises
    ------
    UnusableDataError
        If filtering is needed and the volumes are not evenly spaced.
    """
    first, last = np.flatnonzero(keep)[[0, -1]]
    span = slice(first, last + 1)
    n = last + 1 - first
    harmonics = np.arange(1, n)
    gains = _gains(np.diff(frame_times[span]), harmonics / (2 * n))
    passed = gains >= _MIN_GAIN
    waves = np.zeros((len(keep), np.count_nonzero(passed)))
    phases = np.outer(np.arange(n) + 0.5, np.pi * harmonics[passed] / n)
    waves[span] = np.sqrt(2 / n) * np.cos(phases)
    return LowPass(span, waves, gains[passed])


def _gains(intervals: np.ndarray, cycles_per_volume: np.ndarray) -> np.ndarray:
    """Compute the gain of two passes of a digital Butterworth filter, at each frequency."""
    cutoff = CUTOFF_HZ * np.median(intervals)
    # The cut-off is at or above Nyquist, give or take the rounding of the times.
    if cutoff > 0.5 - 1e-9:
        return np.ones(len(cycles_per_volume))
    if np.ptp(intervals) > _UNEVEN_SHARE * np.median(intervals):
        raise UnusableDataError(
            "its volumes are not evenly spaced in time, as the low-pass filter needs",
            "Use a run with a constant repetition time.",
        )
    ratio = np.tan(np.pi * cycles_per_volume) / np.tan(np.pi * cutoff)
    return 1 / (1 + ratio ** (2 * FILTER_ORDER))


def partial_correlations(
    coefficients: np.ndarray, seeds: np.ndarray, global_mean: np.ndarray, waves: np.ndarray
) -> np.ndarray:
    """Correlate each location with each seed, controlling for the global mean.

    Parameters
    ----------
    coefficients : ndarray, shape (n_locations, n_cosines)
        The filtered series, from `LowPass.apply`.
    seeds : ndarray, shape (n_seeds, n_cosines)
        The seeds' mean series, in the same form.
    global_mean : ndarray, shape (n_cosines,)
        The brain's mean series, in the same form.
    waves : ndarray, shape (n_used_volumes, n_cosines)
        The rows of `LowPass.waves` for the volumes over which to correlate.

    Returns
    -------
    ndarray of float32, shape (n_locations, n_seeds)
        Partial r. NaN for a series that is constant, or that the global mean explains wholly.

    Notes
    -----
    Regression is linear, so the constant and the global mean are regressed out of the cosines once,
    and not out of every series. The R of a QR decomposition of those residual cosines has the same
    inner products as they have, in no more dimensions than there are cosines.
    """
    nuisance = np.column_stack([np.ones(len(waves)), waves @ global_mean])
    residual_waves = waves - nuisance @ np.linalg.lstsq(nuisance, waves)[0]
    reduction = np.asarray(np.linalg.qr(residual_waves, mode="r"), np.float32).T
    seed_residuals, seed_lengths = _residuals(seeds.astype(np.float32), reduction)
    unit_seeds = seed_residuals / seed_lengths
    r = np.empty((len(coefficients), len(seeds)), np.float32)
    for start in range(0, len(r), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        residuals, lengths = _residuals(coefficients[rows], reduction)
        r[rows] = residuals @ unit_seeds.T / lengths
    return r


def _residuals(coefficients: np.ndarray, reduction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Compute the residual series, and a column of their lengths, NaN where none is left."""
    residuals = coefficients @ reduction
    lengths = np.sqrt(np.vecdot(residuals, residuals))
    lengths[lengths <= _ROUNDING * np.sqrt(np.vecdot(coefficients, coefficients))] = np.nan
    return residuals, lengths[:, None]


def target_statistics(z: np.ndarray) -> TargetStatistics:
    """Summarise a standardised connectivity map within a target.

    Parameters
    ----------
    z : ndarray, shape (n_target,)
        The finite standard normal scores at the target's locations. There must be at least one.

    Returns
    -------
    TargetStatistics
        Their mean, their maximum and its p value.
    """
    peak = float(z.max())
    return TargetStatistics(float(z.mean(dtype=float)), peak, peak_p(peak, len(z)), len(z))


def peak_p(max_z: float, n: int) -> float:
    """Compute the p value of a target's maximum, with Bonferroni's correction.

    Parameters
    ----------
    max_z : float
        The highest standard normal score in the target.
    n : int
        The number of locations searched.

    Returns
    -------
    float
        The two-sided p value, at most 1.
    """
    return min(1.0, n * math.erfc(max_z / math.sqrt(2)))


def block_peak_p(max_z: float, n: int, null_sd: float, n_blocks: int) -> float:
    """Compute `peak_p` for correlations averaged over short blocks, whose tails are heavier.

    Parameters
    ----------
    max_z : float
        The highest standardised score in the target.
    n : int
        The number of locations searched.
    null_sd : float
        The SD of the Gaussian that standardised the map, in units of Fisher's z.
    n_blocks : int
        The number of blocks that were averaged.

    Returns
    -------
    float
        The two-sided p value, at most 1. NaN for fewer than three blocks.

    Notes
    -----
    Fisher's z of an r with ``dof`` degrees of freedom has a peak of width ``1 / sqrt(dof)``, and
    ``sqrt(dof) * sinh(z)`` follows Student's t. So the fitted width gives ``dof``, and with it the
    tail.
    """
    if n_blocks < MIN_BLOCKS_FOR_P:
        return math.nan
    t = math.sinh(max_z * null_sd) / null_sd
    return min(1.0, 2 * n * float(stdtr(null_sd**-2, -t)))
