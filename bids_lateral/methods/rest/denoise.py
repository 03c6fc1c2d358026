"""Censor, band-pass filter and regress out confounds from a resting run, in one projection.

Done one after another, each of these steps can bring back what an earlier one removed. A single
orthogonal projection cannot, and its degrees of freedom are known. A denoised run is held as its
coefficients in the projection's basis, which give the same correlations in fewer numbers.
"""

from dataclasses import dataclass

import numpy as np

from bids_lateral.errors import UnusableDataError
from bids_lateral.settings import MAX_CENSORED

PASS_BAND_HZ = (0.01, 0.1)
MIN_DOF = 15

# A mixture of sines with less of its energy than this at the kept volumes lies mostly in the
# censored gaps. Scaled up to unit length, it would let frequencies outside the band through.
_MIN_KEPT_ENERGY = 0.01
# Confounds come from text files, so those that agree to this precision are the same one.
_RANK_TOLERANCE = 1e-7
_BLOCK_ROWS = 512


@dataclass(frozen=True)
class Projection:
    """An orthonormal basis of the time courses that denoising lets through.

    Attributes
    ----------
    basis : ndarray, shape (n_kept, dof)
        The time courses at the kept volumes. Each has a mean of 0.
    keep : ndarray of bool, shape (n_volumes,)
        False for each censored volume.
    times : ndarray, shape (n_kept,)
        When each kept volume was acquired, in seconds.
    """

    basis: np.ndarray
    keep: np.ndarray
    times: np.ndarray

    @property
    def dof(self) -> int:
        """The degrees of freedom that denoising leaves."""
        return self.basis.shape[1]

    def apply(self, data: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """Denoise a run.

        Parameters
        ----------
        data : ndarray, shape (n_locations, n_volumes)
            The time series, censored volumes included.
        rows : ndarray of int, optional
            The locations to denoise. By default, all.

        Returns
        -------
        ndarray of float32, shape (n_rows, dof)
            The coefficients in ``basis``. The cosine of the angle between two rows is the
            correlation of the two denoised series.
        """
        volumes = slice(None) if self.keep.all() else np.flatnonzero(self.keep)
        return project(data, rows, volumes, self.basis)


def project(
    data: np.ndarray,
    rows: np.ndarray | None,
    volumes: slice | np.ndarray,
    basis: np.ndarray,
    overwrite: bool = False,
) -> np.ndarray:
    """Centre time series and multiply them by a basis, a block of locations at a time.

    Parameters
    ----------
    data : ndarray, shape (n_locations, n_volumes)
        The time series.
    rows : ndarray of int or None
        The locations to use, or None for all.
    volumes : slice or ndarray of int
        The volumes to use.
    basis : ndarray, shape (n_used_volumes, n_columns)
        The time courses, of which there are no more than volumes.
    overwrite : bool
        Save memory by writing the result over ``data``, which must then be float32.

    Returns
    -------
    ndarray of float32, shape (n_rows, n_columns)
        The coefficients.
    """
    n_rows = len(data) if rows is None else len(rows)
    n_columns = basis.shape[1]
    basis = basis.astype(np.float32)
    if overwrite and data.flags.writeable:
        # Rows of coefficients are no longer than series, so they never overtake unread data.
        coefficients = data.reshape(-1)[: n_rows * n_columns].reshape(n_rows, n_columns)
    else:
        coefficients = np.empty((n_rows, n_columns), np.float32)
    for start in range(0, n_rows, _BLOCK_ROWS):
        part = slice(start, start + _BLOCK_ROWS)
        block = data[part] if rows is None else data[rows[part]]
        block = block[:, volumes] if isinstance(volumes, slice) else block.take(volumes, axis=1)
        # In float32 the basis is not quite orthogonal to a baseline of thousands, so centre first.
        np.matmul(centred(block), basis, out=coefficients[part])
    return coefficients


def centred(series: np.ndarray) -> np.ndarray:
    """Subtract each series' mean, so that a constant series becomes exactly 0.

    Parameters
    ----------
    series : ndarray, shape (n_locations, n_volumes)
        The time series, of any numeric type.

    Returns
    -------
    ndarray of float32, shape (n_locations, n_volumes)
        A centred copy.
    """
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
    """Build the projection that denoises one run.

    Parameters
    ----------
    frame_times : ndarray, shape (n_volumes,)
        When each volume was acquired, in seconds. They need not be evenly spaced.
    confounds : ndarray, shape (n_volumes, n_confounds)
        The regressors to remove, in any units. There may be none.
    keep : ndarray of bool, shape (n_volumes,)
        False for each censored volume.
    bandpass : bool
        Keep only 0.01–0.1 Hz.
    detrend : bool
        Remove a linear trend.
    max_censored : float
        The share of censored volumes, from 0 to 1, at which the run is refused.

    Returns
    -------
    Projection
        The basis of what is left.

    Raises
    ------
    UnusableDataError
        If too much is censored, a confound is not finite, or too few degrees of freedom are left.

    Notes
    -----
    1. Take the sines and cosines of the pass band at the kept volumes, and make them orthonormal.
    2. Keep the part of their span that is orthogonal to the constant, the trend and the confounds.

    Regressing out the stop band instead would cost a degree of freedom for each censored volume,
    and can leave none in a run with a short repetition time.
    """
    frame_times = np.asarray(frame_times, float)
    keep = np.asarray(keep, bool)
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
    """Refuse a run in which too many volumes are censored.

    Parameters
    ----------
    keep : ndarray of bool, shape (n_volumes,)
        False for each censored volume.
    limit : float
        The share of censored volumes, from 0 to 1, at which the run is refused.

    Raises
    ------
    UnusableDataError
        If the share reaches the limit.
    """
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
    """Build an orthonormal basis of the pass band's sines and cosines at the kept volumes."""
    n = len(frame_times)
    period = np.ptp(frame_times) * n / (n - 1)
    # Harmonics above Nyquist would alias, some of them to below the band.
    harmonics = np.arange(1, n // 2 + 1)
    low, high = (edge * period for edge in PASS_BAND_HZ)
    harmonics = harmonics[(harmonics > low - 1e-4) & (harmonics < high + 1e-4)]
    phases = np.outer(frame_times[keep] - frame_times[0], 2 * np.pi * harmonics / period)
    waves = np.hstack([np.cos(phases), np.sin(phases)]) * np.sqrt(2 / n)
    energy, mixtures = np.linalg.eigh(waves.T @ waves)
    is_observed = energy > _MIN_KEPT_ENERGY
    return waves @ (mixtures[:, is_observed] / np.sqrt(energy[is_observed]))


def _nuisance_space(regressors: np.ndarray) -> np.ndarray:
    """Build an orthonormal basis of the constant and the regressors, whatever their units."""
    varying = regressors[:, np.ptp(regressors, axis=0) > 0]
    columns = np.column_stack([np.ones(len(varying)), varying - varying.mean(axis=0)])
    unit_columns = columns / np.linalg.norm(columns, axis=0)
    vectors, singular_values, _ = np.linalg.svd(unit_columns, full_matrices=False)
    return vectors[:, singular_values > _RANK_TOLERANCE]


def _complement(columns: np.ndarray) -> np.ndarray:
    """Build an orthonormal basis of all that is orthogonal to columns of at most unit length."""
    vectors, singular_values, _ = np.linalg.svd(columns)
    return vectors[:, np.count_nonzero(singular_values > _RANK_TOLERANCE) :]
