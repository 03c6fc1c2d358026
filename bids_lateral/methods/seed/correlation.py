"""Hampson et al. (2002): low-pass filtering, partial correlation with a seed, target statistics."""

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
_UNEVEN_SHARE = 0.1
# What float32 leaves of a series that the global mean explains wholly.
_ROUNDING = 1e-5
_BLOCK_ROWS = 1024


@dataclass(frozen=True)
class LowPass:
    """A Butterworth filter run forward and back over a series that is reflected at its ends.

    Such a filter only scales each discrete cosine, and few cosines survive it, so a run is held
    as their coefficients: ``apply(data) @ waves.T`` is the filtered series, less its mean.

    Attributes
    ----------
    span
        The volumes that are filtered.
    waves
        The run's volumes × orthonormal cosines; zero outside ``span``.
    gains
        The scaling of each cosine.
    """

    span: slice
    waves: np.ndarray
    gains: np.ndarray

    def apply(self, data: np.ndarray, overwrite: bool = False) -> np.ndarray:
        return project(data, None, self.span, self.waves[self.span] * self.gains, overwrite)


@dataclass(frozen=True)
class TargetStatistics:
    """A standardised map within a target; ``p_max`` is that of ``max_z``."""

    mean_z: float
    max_z: float
    p_max: float
    n_target: int


def check_run_quality(
    frame_times: np.ndarray, keep: np.ndarray, max_censored: float = MAX_CENSORED
) -> None:
    """Refuse a run with too much censored, or too short for a correlation at these frequencies."""
    check_censoring(keep, max_censored)
    interval = np.ptp(frame_times) / max(len(keep) - 1, 1)
    # The mean and the global signal cost one each.
    dof = int(np.count_nonzero(keep) * min(2 * CUTOFF_HZ * interval, 1)) - 2
    if dof < MIN_DOF:
        raise UnusableDataError(
            f"it has {max(dof, 0)} degrees of freedom below {CUTOFF_HZ} Hz, and a run needs "
            f"{MIN_DOF}",
            "Use a longer run.",
        )


def low_pass(frame_times: np.ndarray, keep: np.ndarray) -> LowPass:
    """The filter for one run.

    Censored volumes at either end are cut off first, or the bright volumes before the steady
    state would ring through the start of the run. The others are dropped after filtering.
    """
    first, last = np.flatnonzero(keep)[[0, -1]]
    span, n = slice(first, last + 1), last + 1 - first
    harmonics = np.arange(1, n)
    gains = _gains(np.diff(frame_times[span]), harmonics / (2 * n))
    passed = gains >= _MIN_GAIN
    waves = np.zeros((len(keep), np.count_nonzero(passed)))
    phases = np.outer(np.arange(n) + 0.5, np.pi * harmonics[passed] / n)
    waves[span] = np.sqrt(2 / n) * np.cos(phases)
    return LowPass(span, waves, gains[passed])


def _gains(intervals: np.ndarray, cycles_per_volume: np.ndarray) -> np.ndarray:
    """The squared magnitude of a digital Butterworth filter, which two passes give."""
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
    """Each location's correlation with each seed, given the global mean: locations × seeds.

    The first three hold time courses as coefficients of ``waves``, which has a row for each
    volume to be used. A course that is constant, or is the global mean, gives NaN.
    """
    nuisance = np.column_stack([np.ones(len(waves)), waves @ global_mean])
    residual = waves - nuisance @ np.linalg.lstsq(nuisance, waves)[0]
    # R has the same inner products as the residual waves, in no more rows than there are waves.
    reduction = np.asarray(np.linalg.qr(residual, mode="r"), np.float32).T
    unit_seeds = np.divide(*_residuals(seeds.astype(np.float32), reduction))
    r = np.empty((len(coefficients), len(seeds)), np.float32)
    for start in range(0, len(r), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        residuals, lengths = _residuals(coefficients[rows], reduction)
        r[rows] = residuals @ unit_seeds.T / lengths
    return r


def _residuals(coefficients: np.ndarray, reduction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The residual courses, and a column of their lengths."""
    residuals = coefficients @ reduction
    lengths = np.sqrt(np.vecdot(residuals, residuals))
    lengths[lengths <= _ROUNDING * np.sqrt(np.vecdot(coefficients, coefficients))] = np.nan
    return residuals, lengths[:, None]


def target_statistics(z: np.ndarray) -> TargetStatistics:
    """The statistics of a target's standardised values, of which there is at least one."""
    peak = float(z.max())
    return TargetStatistics(float(z.mean(dtype=float)), peak, peak_p(peak, len(z)), len(z))


def peak_p(max_z: float, n: int) -> float:
    """Two-sided, with Bonferroni's correction for the ``n`` locations searched."""
    return min(1.0, n * math.erfc(max_z / math.sqrt(2)))


def block_peak_p(max_z: float, n: int, null_sd: float, n_blocks: int) -> float:
    """As `peak_p` for r averaged over blocks, whose tails are heavier; NaN for too few blocks.

    Fisher's z of an r with ``dof`` degrees of freedom has a peak of width ``1 / sqrt(dof)``, and
    ``sqrt(dof) * sinh(z)`` follows Student's t. So the fitted ``null_sd`` gives the tail.
    """
    if n_blocks < MIN_BLOCKS_FOR_P:
        return math.nan
    t = math.sinh(max_z * null_sd) / null_sd
    return min(1.0, 2 * n * float(stdtr(null_sd**-2, -t)))
