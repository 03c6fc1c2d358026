"""Maps of pure noise from a run's residuals, on which a task's intervals and noise test rest.

A t value errs for two reasons, and each has its own set of maps.

- The effect errs. A *null map* is the estimate of a contrast that holds no task, in standard
  errors. It is as large, and as smooth in space, as the error of the real contrast.
- The standard error errs. A *scale error* is a map of how far its logarithm may be off by chance.

Notes
-----
The procedure is this package's own, and ``docs/calibration.md`` measures how well it holds.

1. Choose orthonormal time courses that are orthogonal to the design and have their power at the
   real contrast's frequencies. Measuring the noise there, and not across the spectrum, stays right
   when the noise is not AR(1), or is smoother in space at low frequencies.
2. Project each location's residuals on those courses, and divide by its standard error.
3. The standard error rests on two sums over time: of the squared residuals, and of the products of
   consecutive ones. Recompute both with slow, zero-mean weights on the volumes, and convert them
   to a change in the log standard error. These are the scale errors.
4. Model the temporal covariance of a typical location's noise as a mixture of AR(1) processes,
   allowing for what the design removes from the residuals.
5. Under that model, make the null maps uncorrelated and as variable as the contrast's estimate,
   and make the scale errors as variable as the log standard error.
"""

import numpy as np

from bids_lateral.methods.task.ar1 import AR1Model, Fit

# In real noise, null maps vary a little less than t does. Tests enlarge them by this factor.
NULL_MARGIN = 1.05
_MIN_NULL_MAPS = 10
_MAX_NULL_MAPS = 32
# The lag-1 autocorrelations of the AR(1) processes that the noise is modelled as a mixture of.
_COMPONENT_RHOS = (-0.5, 0.0, 0.3, 0.55, 0.75, 0.9, 0.97)


def null_map_count(dof: int) -> int:
    """Choose how many null maps to make for a run.

    More maps would steady the intervals, but would lie further from the contrast's frequencies.

    Parameters
    ----------
    dof : int
        The run's residual degrees of freedom.

    Returns
    -------
    int
        Half of ``dof``, kept between 10 and 32, and never more than ``dof``.
    """
    return min(max(dof // 2, _MIN_NULL_MAPS), _MAX_NULL_MAPS, dof)


class NullMaps:
    """Collects one contrast's null maps and scale errors while a run is fitted.

    Call `add` for each block of locations, and then `finish`.

    Parameters
    ----------
    model : AR1Model
        The run's design.
    contrast : ndarray, shape (n_regressors,)
        The weight of each column of the model's basis.
    size : int
        The number of locations in the run.
    count : int
        The number of maps of each kind. With 0, nothing is computed.
    """

    def __init__(self, model: AR1Model, contrast: np.ndarray, size: int, count: int) -> None:
        self._model = model
        self._contrast = contrast
        self._count = count
        self._null_maps = np.empty((size, count), np.float32)
        self._scale_errors = np.empty((size, count), np.float32)
        # Sums over the usable locations, from which `finish` models the noise.
        self._power_sum = np.zeros(count)
        self._rho_sum = 0.0
        self._n_usable = 0
        if count:
            self._courses = _null_courses(model.basis @ contrast, model.basis, count)
            self._volume_weights = _volume_weights(model.basis, count).astype(np.float32)

    def add(self, rows: slice, fit: Fit, variance: np.ndarray) -> None:
        """Compute the unscaled maps at one block of locations.

        Parameters
        ----------
        rows : slice
            The block's positions among the run's locations.
        fit : Fit
            The model's fit there.
        variance : ndarray, shape (n_block,)
            The variance of the contrast's estimate there, in the data's units squared.
        """
        if not self._count:
            return
        residuals = fit.residuals
        projections = residuals @ self._courses.astype(np.float32)
        self._null_maps[rows] = projections / np.sqrt(variance, dtype=np.float32)[:, None]

        usable = np.isfinite(fit.squares)
        self._power_sum += (1 / fit.squares[usable]) @ projections[usable] ** 2
        self._rho_sum += fit.rho[usable].sum()
        self._n_usable += usable.sum()

        slopes = self._model.error_slopes(self._contrast, fit.rho) / fit.squares
        by_squares, by_products = slopes.astype(np.float32)[:, :, None]
        squares = residuals**2 @ self._volume_weights
        products = (residuals[:, 1:] * residuals[:, :-1]) @ self._volume_weights[1:]
        self._scale_errors[rows] = by_squares * squares + by_products * products

    def finish(self) -> tuple[np.ndarray, np.ndarray]:
        """Scale both sets of maps by a model of the noise in the whole run.

        Returns
        -------
        null_maps : ndarray of float32, shape (size, count)
            Uncorrelated maps of noise, in standard errors.
        scale_errors : ndarray of float32, shape (size, count)
            Maps of the error of the log standard error.
        """
        if not self._count:
            return self._null_maps, self._scale_errors
        model = self._model
        mean_rho = self._rho_sum / self._n_usable
        mean_power = self._power_sum / self._n_usable
        noise = _fit_noise_covariance(self._courses, model.basis, mean_power, mean_rho)

        contrast_weights = model.weights(self._contrast, mean_rho)
        scaling = _null_map_scaling(self._courses, contrast_weights, noise)
        slopes = model.error_slopes(self._contrast, np.array([mean_rho]))[:, 0]
        gain = _scale_error_gain(self._volume_weights, model.basis, noise, slopes)
        return self._null_maps @ scaling.astype(np.float32), self._scale_errors * gain


def _null_courses(contrast_course: np.ndarray, basis: np.ndarray, count: int) -> np.ndarray:
    """Find (n_volumes, count) orthonormal courses outside the design, at a contrast's frequencies.

    They are the leading eigenvectors, within the space of the residuals, of a covariance that has
    the spectrum of ``contrast_course``.
    """
    n_volumes = contrast_course.size
    autocovariance = np.correlate(contrast_course, contrast_course, "full")[n_volumes - 1 :]
    # The taper spreads each spectral line over as many frequencies as there are null maps.
    taper = np.exp(-np.pi * np.arange(n_volumes) * count / (4 * n_volumes))
    covariance = (autocovariance * taper)[_lag_matrix(n_volumes)]

    complete_basis = np.linalg.qr(basis, mode="complete").Q
    residual_space = complete_basis[:, basis.shape[1] :]
    ascending = np.linalg.eigh(residual_space.T @ covariance @ residual_space).eigenvectors
    return residual_space @ ascending[:, ::-1][:, :count]


def _volume_weights(basis: np.ndarray, count: int) -> np.ndarray:
    """Make (n_volumes, count) slow cosines over the kept volumes, with mean 0 and mean square 1."""
    # A censored volume has a leverage of 1, and no residual.
    leverage = np.sum(basis**2, axis=1)
    kept = np.flatnonzero(leverage < 1 - 1e-6)
    phase = np.pi * (np.arange(kept.size) + 0.5) / kept.size
    weights = np.zeros((len(basis), count))
    weights[kept] = np.sqrt(2) * np.cos(np.outer(phase, np.arange(1, count + 1)))
    return weights


def _fit_noise_covariance(
    courses: np.ndarray, basis: np.ndarray, power: np.ndarray, rho: float
) -> np.ndarray:
    """Model the noise of a typical location as a mixture of AR(1) processes.

    Parameters
    ----------
    courses : ndarray, shape (n_volumes, count)
        The null maps' time courses.
    basis : ndarray, shape (n_volumes, n_regressors)
        The design's orthonormal basis.
    power : ndarray, shape (count,)
        Each course's share of the residual sum of squares, averaged over locations.
    rho : float
        The residuals' lag-1 autocorrelation, averaged over locations.

    Returns
    -------
    ndarray, shape (n_volumes, n_volumes)
        The covariance over time, scaled to a residual sum of squares of about 1.
    """
    from scipy.optimize import nnls

    n_volumes = len(basis)
    lags = _lag_matrix(n_volumes)
    autocorrelations = np.power.outer(_COMPONENT_RHOS, np.arange(n_volumes))
    # Residuals are biased by the design. Matching what it leaves of each process undoes that.
    by_process = [_expected_moments(process[lags], courses, basis) for process in autocorrelations]
    expected = np.array(by_process).T
    observed = np.concatenate([power, [1, rho]])
    # Errors count in proportion. The last two moments cover every frequency, and so count for more.
    scale = np.concatenate([np.maximum(power, 1e-3 * power.mean()), [0.2, 0.2]])
    mixture, _ = nnls(expected / scale[:, None], observed / scale)
    return (mixture @ autocorrelations)[lags]


def _expected_moments(covariance: np.ndarray, courses: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Predict each course's variance, then the residuals' sums of squares and lagged products."""
    residual = _residual_covariance(covariance, basis)
    variances = np.sum(courses * (covariance @ courses), axis=0)
    return np.concatenate([variances, [np.trace(residual), np.trace(residual, offset=1)]])


def _null_map_scaling(
    courses: np.ndarray, contrast_weights: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """Find the matrix that makes null maps uncorrelated, and as variable as the contrast."""
    cholesky_factor = np.linalg.cholesky(courses.T @ noise @ courses)
    contrast_sd = np.sqrt(contrast_weights @ noise @ contrast_weights)
    return np.linalg.inv(cholesky_factor).T * contrast_sd


def _scale_error_gain(
    volume_weights: np.ndarray, basis: np.ndarray, noise: np.ndarray, slopes: np.ndarray
) -> float:
    """Find the factor that makes scale errors as variable as the log standard error."""
    residual = _residual_covariance(noise, basis)
    _, wanted_variance = _weighted_sum_moments(np.ones(len(basis)), residual, slopes)
    mean_squares = []
    # The weightings behave alike, so every fourth is enough.
    for weights in volume_weights.T[1::4]:
        mean, variance = _weighted_sum_moments(weights, residual, slopes)
        mean_squares.append(mean**2 + variance)
    return float(np.sqrt(wanted_variance / np.mean(mean_squares)))


def _weighted_sum_moments(
    weights: np.ndarray, residual: np.ndarray, slopes: np.ndarray
) -> tuple[float, float]:
    """Find the mean and variance of a scale error that weights the volumes by ``weights``.

    It is a quadratic form rᵀAr in Gaussian residuals r of covariance C (``residual``), so its mean
    is tr(AC) and its variance 2 tr(ACAC). A is tridiagonal, with the squares on its diagonal and
    the lagged products beside it, each multiplied by its entry of ``slopes``.
    """
    by_squares, by_products = slopes
    off_diagonal = by_products / 2 * weights[1:, None]
    product = by_squares * weights[:, None] * residual
    product[1:] += off_diagonal * residual[:-1]
    product[:-1] += off_diagonal * residual[1:]
    return np.trace(product), 2 * np.sum(product * product.T)


def _residual_covariance(covariance: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Project the design out of both sides of a covariance over time."""
    one_side = covariance - basis @ (basis.T @ covariance)
    return one_side - (one_side @ basis) @ basis.T


def _lag_matrix(n_volumes: int) -> np.ndarray:
    """Tabulate the distance, in volumes, between every two volumes."""
    volumes = np.arange(n_volumes)
    return np.abs(np.subtract.outer(volumes, volumes))
