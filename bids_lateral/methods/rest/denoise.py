"""Censoring, band-pass filtering and confound regression of a resting run, as one projection."""

from dataclasses import dataclass

import numpy as np

from bids_lateral.errors import UnusableDataError
from bids_lateral.settings import MAX_CENSORED

PASS_BAND_HZ = (0.01, 0.1)
MIN_DOF = 15

# A mix of sines with less of its energy than this at the kept volumes lives in the censored gaps.
# Scaled up to unit length, it would let the stop band in.
_MIN_KEPT_ENERGY = 0.01
# Confounds come from text files, so those that agree to this precision are the same one.
_RANK_TOLERANCE = 1e-7
_BLOCK_ROWS = 512


@dataclass(frozen=True)
class Projection:
    """An orthonormal basis of the time courses that denoising lets through.

    Attributes
    ----------
    basis
        Kept volumes × degrees of freedom. Every column has zero mean.
    keep
        Which of the run's volumes are kept.
    times
        When each kept volume was acquired, in seconds.
    """

    basis: np.ndarray
    keep: np.ndarray
    times: np.ndarray

    @property
    def dof(self) -> int:
        return self.basis.shape[1]

    def apply(self, data: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """Each row's coefficients; their cosines are the denoised series' correlations."""
        volumes = slice(None) if self.keep.all() else np.flatnonzero(self.keep)
        return project(data, rows, volumes, self.basis)


def project(
    data: np.ndarray,
    rows: np.ndarray | None,
    volumes: slice | np.ndarray,
    basis: np.ndarray,
    overwrite: bool = False,
) -> np.ndarray:
    """Those rows (or all) and volumes, centred, times a basis that has no more columns than rows.

    With ``overwrite``, the answer may take the place of ``data``, which must be float32.
    """
    shape, basis = (len(data if rows is None else rows), basis.shape[1]), basis.astype(np.float32)
    room = data if overwrite and data.flags.writeable else np.empty(shape, np.float32)
    coefficients = room.reshape(-1)[: shape[0] * shape[1]].reshape(shape)
    for start in range(0, shape[0], _BLOCK_ROWS):
        part = slice(start, start + _BLOCK_ROWS)
        block = data[part if rows is None else rows[part]]
        block = block[:, volumes] if isinstance(volumes, slice) else block.take(volumes, 1)
        # In float32 the basis is not quite orthogonal to a baseline of thousands.
        np.matmul(centred(block), basis, out=coefficients[part])
    return coefficients


def centred(series: np.ndarray) -> np.ndarray:
    """Rows less their means, as float32; a constant row becomes exactly zero."""
    precision = np.result_type(series.dtype, np.float32)
    shifted = np.subtract(series, series[:, :1], dtype=precision)
    shifted -= shifted.mean(axis=1, keepdims=True)
    return shifted.astype(np.float32, copy=False)


def build_projection(
    frame_times: np.ndarray,
    confounds: np.ndarray,
    keep: np.ndarray,
    *,
    bandpass: bool,
    detrend: bool,
    max_censored: float = MAX_CENSORED,
) -> Projection:
    """The pass band at the kept volumes, less the mean, the trend and the confounds.

    Parameters
    ----------
    frame_times
        Seconds, one for each volume; they need not be evenly spaced.
    confounds
        Volumes × regressors, of which there may be none.
    keep
        False for each censored volume.
    bandpass, detrend
        Whether to keep only 0.01–0.1 Hz, and whether to remove a linear trend.
    max_censored
        The share of censored volumes at which the run is refused.
    """
    frame_times, keep = np.asarray(frame_times, float), np.asarray(keep, bool)
    check_censoring(keep, max_censored)
    times = frame_times[keep]
    _check_dof(len(times) - 1)

    regressors = np.asarray(confounds, float)[keep]
    if not np.isfinite(regressors).all():
        raise UnusableDataError(
            "a confound is not a finite number at some kept volumes", "Check the confounds file."
        )
    nuisance = _nuisance_space(np.column_stack([regressors, times]) if detrend else regressors)
    if bandpass:
        band = _pass_band(frame_times, keep)
        basis = band @ _complement(band.T @ nuisance)
    else:
        basis = _complement(nuisance)
    _check_dof(basis.shape[1])
    return Projection(basis, keep, times)


def check_censoring(keep: np.ndarray, limit: float) -> None:
    censored = np.count_nonzero(~keep)
    if censored and censored / len(keep) >= limit:
        raise UnusableDataError(
            f"{censored} of {len(keep)} volumes ({censored / len(keep):.0%}) are censored, "
            f"and a run must have under {limit:.0%}",
            "Use a run with less motion, or raise --rest-fd-threshold or --max-censored.",
        )


def _check_dof(dof: int) -> None:
    if dof < MIN_DOF:
        raise UnusableDataError(
            f"denoising leaves {max(dof, 0)} degrees of freedom, and a run needs {MIN_DOF}",
            "Use a longer run, or fewer --denoise steps.",
        )


def _pass_band(frame_times: np.ndarray, keep: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the band's sines and cosines at the kept volumes."""
    n = len(frame_times)
    period = np.ptp(frame_times) * n / (n - 1)
    # Harmonics above Nyquist would alias, some of them to below the band.
    harmonics = np.arange(1, n // 2 + 1)
    low, high = (edge * period for edge in PASS_BAND_HZ)
    harmonics = harmonics[(harmonics > low - 1e-4) & (harmonics < high + 1e-4)]
    phases = np.outer(frame_times[keep] - frame_times[0], 2 * np.pi * harmonics / period)
    waves = np.hstack([np.cos(phases), np.sin(phases)]) * np.sqrt(2 / n)
    energy, mixes = np.linalg.eigh(waves.T @ waves)
    seen = energy > _MIN_KEPT_ENERGY
    return waves @ (mixes[:, seen] / np.sqrt(energy[seen]))


def _nuisance_space(regressors: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the constant and the regressors, whatever their units."""
    varying = regressors[:, np.ptp(regressors, axis=0) > 0]
    columns = np.column_stack([np.ones(len(varying)), varying - varying.mean(axis=0)])
    vectors, sizes, _ = np.linalg.svd(columns / np.linalg.norm(columns, axis=0), False)
    return vectors[:, sizes > _RANK_TOLERANCE]


def _complement(columns: np.ndarray) -> np.ndarray:
    """An orthonormal basis of all that is orthogonal to columns of at most unit length."""
    vectors, sizes, _ = np.linalg.svd(columns)
    return vectors[:, np.count_nonzero(sizes > _RANK_TOLERANCE) :]
