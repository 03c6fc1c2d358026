"""Regression with first-order autoregressive (AR(1)) noise, for many locations at once.

The results are those of nilearn's ``run_glm`` with ``noise_model="ar1"``: fit by ordinary least
squares, estimate the autocorrelation ρ from the residuals, whiten the data and the design with it,
and fit again. nilearn refits once for each distinct ρ. Here a single change of basis serves all.

Notes
-----
Let Q be an orthonormal basis of the design, S the matrix that delays a series by one volume, and e
the indicator of the last volume.

1. Whitening multiplies by I − ρS, so the normal equations have the matrix
   Qᵀ[I − ρ(S + Sᵀ) + ρ²(I − eeᵀ)]Q.
2. Q is rotated so that Qᵀ(S + Sᵀ)Q is diagonal. That does not depend on ρ.
3. The matrix is then a diagonal matrix minus a term of rank one. The Sherman–Morrison formula
   solves it in a time proportional to the number of regressors, for any ρ.
"""

from dataclasses import dataclass

import numpy as np

# As in nilearn, ρ is rounded towards 0 in steps of 0.01.
_RHO_BINS = 100
_MAX_RHO = 0.99
# Residuals this small, relative to the fitted sum of squares, are float32 rounding and not noise.
_EXACT_FIT = 1e-10


@dataclass(frozen=True)
class Fit:
    """The model's fit at a block of locations, in the units of the data.

    Attributes
    ----------
    residuals : ndarray of float32, shape (n_locations, n_volumes)
        The residuals of ordinary least squares, before whitening.
    squares : ndarray, shape (n_locations,)
        Their sum of squares. NaN where a series is not finite or has no noise.
    rho : ndarray, shape (n_locations,)
        Their correlation from one volume to the next.
    coefficients : ndarray, shape (n_locations, n_regressors)
        The estimates after whitening, in the model's ``basis``.
    dispersion : ndarray, shape (n_locations,)
        The variance of the whitened residuals.
    """

    residuals: np.ndarray
    squares: np.ndarray
    rho: np.ndarray
    coefficients: np.ndarray
    dispersion: np.ndarray


class AR1Model:
    """A design, prepared for fitting with a different ρ at each location.

    Parameters
    ----------
    basis : ndarray, shape (n_volumes, n_regressors)
        Orthonormal columns that span the design, the constant included.

    Attributes
    ----------
    basis : ndarray, shape (n_volumes, n_regressors)
        The rotated basis, to which coefficients and contrasts refer.
    dof : int
        The residual degrees of freedom.
    """

    def __init__(self, basis: np.ndarray) -> None:
        # (S + Sᵀ)Q holds, at each volume, the sum of the volumes before and after it.
        neighbours = np.zeros_like(basis)
        neighbours[1:] += basis[:-1]
        neighbours[:-1] += basis[1:]
        self._eigenvalues, rotation = np.linalg.eigh(basis.T @ neighbours)
        self.basis = basis @ rotation
        self.dof = basis.shape[0] - basis.shape[1]
        self._neighbours = neighbours @ rotation
        self._basis32 = self.basis.astype(np.float32)
        self._neighbours32 = self._neighbours.astype(np.float32)

    def fit(self, centred: np.ndarray) -> Fit:
        """Fit the model to each series.

        Parameters
        ----------
        centred : ndarray of float32, shape (n_locations, n_volumes)
            The series, each with its mean removed. The array is overwritten by the residuals.

        Returns
        -------
        Fit
            The estimates at each location.
        """
        n_volumes = centred.shape[1]
        ols_coefficients = centred @ self._basis32
        residuals = np.subtract(centred, ols_coefficients @ self._basis32.T, out=centred)
        squares = np.vecdot(residuals, residuals).astype(float)
        has_noise = squares > _EXACT_FIT * np.vecdot(ols_coefficients, ols_coefficients)
        squares[~has_noise] = np.nan

        lagged_products = np.vecdot(residuals[:, 1:], residuals[:, :-1]).astype(float)
        rho = lagged_products / squares * n_volumes / (n_volumes - 1)
        rho = np.trunc(rho * _RHO_BINS) / _RHO_BINS
        rho = np.nan_to_num(rho).clip(-_MAX_RHO, _MAX_RHO)

        # The whitened fit is the ordinary fit plus the whitened fit of its residuals. These are
        # orthogonal to the design, which leaves two terms on the right of the normal equations.
        last_residual = residuals[:, -1].astype(float)
        right_hand_side = -rho[:, None] * (residuals @ self._neighbours32)
        right_hand_side -= np.outer(rho**2 * last_residual, self.basis[-1])
        correction = self._solve(rho, right_hand_side)

        whitened_squares = (
            squares - 2 * rho * lagged_products + rho**2 * (squares - last_residual**2)
        )
        dispersion = (whitened_squares - np.vecdot(right_hand_side, correction)) / self.dof
        return Fit(residuals, squares, rho, ols_coefficients + correction, dispersion)

    def unit_variance(self, contrast: np.ndarray, rho: np.ndarray) -> np.ndarray:
        """Compute the variance of a contrast's estimate, for a dispersion of 1.

        Parameters
        ----------
        contrast : ndarray, shape (n_regressors,)
            The weight of each column of ``basis``.
        rho : ndarray, shape (n_locations,)
            The autocorrelation at each location.

        Returns
        -------
        ndarray, shape (n_locations,)
            The factor that turns `Fit.dispersion` into the variance of the estimate.
        """
        distinct_rho, positions = np.unique(rho, return_inverse=True)
        variances = self._solve(distinct_rho, contrast[None]) @ contrast
        return variances[positions]

    def weights(self, contrast: np.ndarray, rho: float) -> np.ndarray:
        """Compute the weight of each volume in a contrast's estimate.

        Parameters
        ----------
        contrast : ndarray, shape (n_regressors,)
            The weight of each column of ``basis``.
        rho : float
            The autocorrelation of the noise.

        Returns
        -------
        ndarray, shape (n_volumes,)
            The weights, whose dot product with a series is the estimate.
        """
        solved = self._solve(np.array([rho]), contrast[None])[0]
        course = self.basis @ solved
        weights = (1 + rho**2) * course - rho * (self._neighbours @ solved)
        weights[-1] -= rho**2 * course[-1]
        return weights

    def error_slopes(self, contrast: np.ndarray, rho: np.ndarray) -> np.ndarray:
        """Differentiate the log of a contrast's standard error by the two sums that it rests on.

        Parameters
        ----------
        contrast : ndarray, shape (n_regressors,)
            The weight of each column of ``basis``.
        rho : ndarray, shape (n_locations,)
            The autocorrelation at each location.

        Returns
        -------
        ndarray, shape (2, n_locations)
            The derivatives by the residuals' sum of squares and by their sum of lagged products,
            at a sum of squares of 1.

        Notes
        -----
        With A the sum of squares and B that of lagged products, ρ ≈ B / A and the dispersion is
        proportional to A(1 − ρ²). The log standard error is half the log of the dispersion plus
        half the log of `unit_variance`, whose derivative by ρ is taken numerically.
        """
        step = 0.005
        above = self.unit_variance(contrast, rho + step)
        below = self.unit_variance(contrast, rho - step)
        by_rho = np.log(above / below) / (4 * step)
        by_squares = (1 + rho**2) / (2 * (1 - rho**2)) - rho * by_rho
        by_products = by_rho - rho / (1 - rho**2)
        return np.array([by_squares, by_products])

    def _solve(self, rho: np.ndarray, right_hand_sides: np.ndarray) -> np.ndarray:
        """Solve the normal equations of each ρ, by the Sherman–Morrison formula."""
        last_row = self.basis[-1]
        inverse_diagonal = 1 / (1 + rho[:, None] * (rho[:, None] - self._eigenvalues))
        diagonal_solution = right_hand_sides * inverse_diagonal
        update = last_row * inverse_diagonal
        gain = rho**2 * (diagonal_solution @ last_row) / (1 - rho**2 * (update @ last_row))
        return diagonal_solution + gain[:, None] * update
