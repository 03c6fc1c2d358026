"""Estimate the noise of a finished t or z map from the map itself, and simulate more like it.

A finished map has no residuals, so its null maps cannot be made as those of a time series are.

Notes
-----
1. Fold the brain about its midline. Noise that the hemispheres share mostly cancels in an LI, and
   noise in which they differ does not. So the half sum and the half difference of homologous
   values are treated separately.
2. Measure the variogram of each: half the mean squared difference between values, as a function of
   their distance. The largest differences are left out, as they are mostly activation.
3. Fit each variogram by a mixture of white noise and Gaussian fields of several widths.
4. Simulate null maps from those mixtures.

Nothing rests on the map's nominal SD of 1, which real noise often exceeds. The procedure is this
package's own, and ``docs/calibration.md`` measures how well it holds.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc, gammaincinv

from bids_lateral.methods.task.glm import TaskMap

# The smoothness of the fields, as the FWHM of a kernel. The first is white noise.
_WIDTHS_MM = np.array([0.0, 5.0, 8.0, 13.0, 21.0, 34.0, 55.0])
_SIGMAS_MM = _WIDTHS_MM / math.sqrt(8 * math.log(2))
# The distances at which a variogram is measured.
_LAGS_MM = (2, 4, 6, 9, 12, 16, 24, 32, 48, 64)
# The share of the cortex that may be active.
_ACTIVE_SHARE = 0.2
# The share of the squared differences that is kept, and the mean of as many in unit normal noise.
_KEPT_SHARE = 0.75
_KEPT_VARIANCE = gammainc(1.5, gammaincinv(0.5, _KEPT_SHARE)) / _KEPT_SHARE
# A lag needs this many pairs of cells, and a variogram this many lags.
_MIN_PAIRS = 200
_MIN_LAGS = 4
# Runs whose differences hold under this share of their sum's finest noise are not independent.
_MIN_INDEPENDENT = 0.5
# The SD of a log standard error that rests on 50 independent volumes, as in a short run.
_SCALE_ERROR = 0.1
# A very large map gets fewer null maps, to bound the memory. Intervals allow for their number.
_MIN_MAPS = 24
_MAX_MAPS = 96
_MAX_VALUES = 10_000_000
# So many degrees of freedom that t and z are the same.
_NOMINAL_DOF = 10**6


@dataclass(frozen=True)
class Folded:
    """A map's locations on a 3D lattice in which homologous locations share a cell.

    Attributes
    ----------
    cells : ndarray of int, shape (3, n_locations)
        Each location's cell.
    step : float
        The size of a cell, in mm.
    side : ndarray, shape (n_locations,)
        1 on the left, −1 on the right, and 0 on the midline.
    sample : ndarray of int, shape (n_sampled,)
        The positions of the locations in which the noise is measured. Of several in one cell and
        on one side, the last counts.
    """

    cells: np.ndarray
    step: float
    side: np.ndarray
    sample: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of cells along each axis of the lattice."""
        return tuple(self.cells.max(axis=1) + 1)

    def halves(self, values: np.ndarray) -> np.ndarray:
        """Split a map into the part that the hemispheres share and the part in which they differ.

        Parameters
        ----------
        values : ndarray, shape (n_locations,)
            The map.

        Returns
        -------
        ndarray of float32, shape (2, n_x, n_y, n_z)
            Lattices of (left + right) / 2 and (left − right) / 2, with NaN in cells that lack
            either side. The second is also NaN in the fifth of cells where the first is highest.
        """
        left = self._lattice(values, side=1)
        right = self._lattice(values, side=-1)
        half_sum = (left + right) / 2
        half_difference = (left - right) / 2
        sums = half_sum[np.isfinite(half_sum)]
        # Activation on one side raises both halves. In noise they are independent, so selecting by
        # the sum does not bias the noise of the difference.
        if sums.size:
            half_difference[half_sum > np.quantile(sums, 1 - _ACTIVE_SHARE)] = np.nan
        return np.array([half_sum, half_difference])

    def _lattice(self, values: np.ndarray, side: int) -> np.ndarray:
        """Place one hemisphere's sampled values in their cells, with NaN in the others."""
        rows = self.sample[self.side[self.sample] == side]
        lattice = np.full(self.shape, np.nan, np.float32)
        lattice[tuple(self.cells[:, rows])] = values[rows]
        return lattice


def stouffer(runs: Sequence[np.ndarray]) -> np.ndarray:
    """Combine the maps of independent runs by Stouffer's rule.

    Parameters
    ----------
    runs : sequence of ndarray of shape (n_locations,)
        One t or z map for each run.

    Returns
    -------
    ndarray of float32, shape (n_locations,)
        Their sum over the square root of their number, which is on the same scale.
    """
    return (np.sum(runs, axis=0) / np.sqrt(len(runs))).astype(np.float32)


def map_with_noise(
    runs: Sequence[np.ndarray], folded: Folded, stat: str, resamples: int, seed: int
) -> TaskMap | None:
    """Combine finished maps, and simulate the null maps that their intervals need.

    Parameters
    ----------
    runs : sequence of ndarray of shape (n_locations,)
        One finite t or z map for each run.
    folded : Folded
        Where those locations lie.
    stat : str
        ``"z"`` or ``"t"``. A high t is noisier than a low one, since its standard error errs too,
        and the conversion to z removes that. Anything else is taken for t, the more cautious.
    resamples : int
        The number of resamples to prepare.
    seed : int
        The seed of the null maps and of the resamples.

    Returns
    -------
    TaskMap or None
        The combined map, with a variance of 1. None if it has no noise, or covers too little of
        both hemispheres for its noise to be measured.
    """
    t = stouffer(runs)
    variances = noise_variances(runs, folded)
    if variances is None:
        return None
    rng = np.random.default_rng(seed)
    n_maps = int(np.clip(_MAX_VALUES // t.size, _MIN_MAPS, _MAX_MAPS))
    # Giving +1 to the stronger side, and not to the left, gives a mirrored map mirrored null maps.
    stronger_side = math.copysign(1, np.dot(t.astype(float), folded.side))
    side = (folded.side * stronger_side).astype(np.float32)
    null_maps = _simulate_null_maps(folded, side, variances, n_maps, rng)

    scale_errors = np.zeros(null_maps.shape, np.float32)
    if stat != "z":
        # A standard error is correlated in space as the squared noise is, and so is the product of
        # two independent null maps.
        np.multiply(null_maps, np.roll(null_maps, 2, axis=1), out=scale_errors)
        scale_errors *= _SCALE_ERROR / math.sqrt(len(runs)) / float(variances.sum())
    return TaskMap(
        effect=t,
        variance=np.ones_like(t),
        dof=_NOMINAL_DOF,
        percent=False,
        null_maps=null_maps,
        scale_errors=scale_errors,
        mixing=rng.standard_normal((resamples, n_maps + 1), np.float32),
    )


def noise_variances(runs: Sequence[np.ndarray], folded: Folded) -> np.ndarray | None:
    """Estimate the variance of the combined map's noise, by symmetry and by smoothness.

    Parameters
    ----------
    runs : sequence of ndarray of shape (n_locations,)
        One finite t or z map for each run.
    folded : Folded
        Where those locations lie.

    Returns
    -------
    ndarray of shape (2, n_widths + 1), or None
        The rows are the noise that the hemispheres share, and that in which they differ. The
        columns are the fields from the finest to the widest, and last an offset of a whole
        hemisphere. None if the noise cannot be measured.
    """
    from scipy.optimize import nnls

    if folded.sample.size < _MIN_PAIRS:
        return None
    lags = np.unique(np.ceil(np.array(_LAGS_MM) / folded.step - 0.01).astype(int))
    variograms = _variograms(folded.halves(stouffer(runs)), lags)
    is_measured = np.isfinite(variograms[1, :-1])
    if is_measured.sum() < _MIN_LAGS or not variograms[:, :-1][:, is_measured].any():
        return None

    if len(runs) > 1:
        between_runs = _variograms_between_runs(runs, folded, lags)
        between_runs = np.where(np.isnan(between_runs), variograms, between_runs)
        shortest_lag = is_measured.argmax()
        finest_between = between_runs[:, shortest_lag].sum()
        finest_combined = variograms[:, shortest_lag].sum()
        if finest_between > _MIN_INDEPENDENT * finest_combined:
            variograms = between_runs * max(1, finest_combined / finest_between)

    distances_mm = lags[is_measured, None] * folded.step
    field_variograms = 1 - np.exp(-((distances_mm / (2 * _SIGMAS_MM + 1e-9)) ** 2))
    # A kernel that is narrower than a cell leaves white noise, which the first field is already.
    is_too_narrow = (_WIDTHS_MM > 0) & (1.5 * folded.step > _WIDTHS_MM)
    field_variograms[:, is_too_narrow] = 0

    variances = np.empty((2, _WIDTHS_MM.size + 1))
    variances[:, -1] = variograms[:, -1]
    for half, variogram in enumerate(variograms[:, :-1][:, is_measured]):
        # Errors count in proportion, except at lags where the variogram is nearly 0.
        scale = np.maximum(variogram, 0.05 * variogram.max() + 1e-30)
        variances[half, :-1], _ = nnls(field_variograms / scale[:, None], variogram / scale)
    return variances


def _variograms_between_runs(
    runs: Sequence[np.ndarray], folded: Folded, lags: np.ndarray
) -> np.ndarray:
    """Average the variograms of Helmert's contrasts between the runs.

    Each contrast cancels the activation, and leaves noise like that of the combined map.
    """
    variograms = []
    for k in range(1, len(runs)):
        contrast = (np.sum(runs[:k], axis=0) - k * runs[k]) / math.sqrt(k * (k + 1))
        variograms.append(_variograms(folded.halves(contrast), lags))
    return np.mean(variograms, axis=0)


def _variograms(halves: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Tabulate each lattice's semivariance at each lag (in cells), and last its squared median."""
    table = np.full((len(halves), lags.size + 1), np.nan)
    for row, lattice in zip(table, halves, strict=True):
        row[:-1] = [_robust_semivariance(lattice, lag) for lag in lags]
        if np.isfinite(row).any():
            row[-1] = np.median(lattice[np.isfinite(lattice)]) ** 2
    return table


def _robust_semivariance(lattice: np.ndarray, lag: int) -> float:
    """Estimate half the mean squared difference of cells ``lag`` apart, ignoring the largest."""
    by_axis = []
    for axis in range(3):
        view = np.moveaxis(lattice, axis, 0)
        by_axis.append((view[lag:] - view[:-lag]).ravel("K"))
    differences = np.concatenate(by_axis)
    squares = differences[np.isfinite(differences)] ** 2
    if squares.size < _MIN_PAIRS:
        return math.nan
    n_kept = int(_KEPT_SHARE * squares.size)
    smallest = np.partition(squares, n_kept)[:n_kept]
    return smallest.mean(dtype=float) / _KEPT_VARIANCE / 2


def _simulate_null_maps(
    folded: Folded, side: np.ndarray, variances: np.ndarray, n_maps: int, rng: np.random.Generator
) -> np.ndarray:
    """Simulate (n_locations, n_maps) independent maps of noise with the given variances."""
    shape = folded.shape
    positions = np.ravel_multi_index(tuple(folded.cells), shape)
    # Each width has its own stream, so that a slight change in the map changes the noise slightly.
    streams = rng.spawn(variances.shape[1])
    # The offset of a whole hemisphere is a field of infinite width.
    sigmas = np.append(_SIGMAS_MM / folded.step, np.inf)
    widths_used = np.flatnonzero(variances.any(axis=0))
    kernels = {width: [_kernel(size, sigmas[width]) for size in shape] for width in widths_used}
    sds = np.sqrt(variances[:, widths_used], dtype=np.float32)

    null_maps = np.zeros((n_maps, positions.size), np.float32)
    fields = np.empty((widths_used.size, math.prod(shape)), np.float32)
    for number in range(n_maps):
        for row, width in enumerate(widths_used):
            fields[row] = _random_field(kernels[width], streams[width])
        symmetric, antisymmetric = (sds @ fields).take(positions, axis=1)
        # The two parts are orthogonal, so one draw can serve two different null maps.
        null_maps[number] += symmetric
        null_maps[number - 1] += side * antisymmetric
    return np.ascontiguousarray(null_maps.T)


def _kernel(size: int, sigma: float) -> np.ndarray:
    """Make (n_cells, n_knots) Gaussian weights along one axis, which keep a variance of 1."""
    if sigma == 0:
        return np.eye(size, dtype=np.float32)
    if math.isinf(sigma):
        return np.ones((size, 1), np.float32)
    # A smooth field needs random numbers only at knots about as far apart as its kernel is wide.
    spacing = max(1.0, 1.5 * sigma)
    knots = spacing * np.arange(-1, size / spacing + 2)
    distances = np.abs(np.arange(size)[:, None] - knots) / sigma
    weights = np.where(distances < 5, np.exp(-0.5 * distances**2), 0)
    return (weights / np.linalg.norm(weights, axis=1, keepdims=True)).astype(np.float32)


def _random_field(kernels: Sequence[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """Draw a flattened smooth field of variance 1, given a `_kernel` for each of the three axes."""
    along_x, along_y, along_z = kernels
    # Uniform numbers are quicker to draw, and a mixture of many null maps is normal anyway.
    knots = rng.random([kernel.shape[1] for kernel in kernels], np.float32)
    knots = (knots - 0.5) * math.sqrt(12)
    planes = along_y @ (knots @ along_z.T)
    return (along_x @ planes.reshape(len(planes), -1)).ravel()
