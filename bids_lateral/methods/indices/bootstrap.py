"""The bootstrapped, threshold-weighted LI of Wilke and Schmithorst (2006)."""

import math
from collections.abc import Callable

import numpy as np

from bids_lateral.methods.indices.formulas import Index, contrast_ratio

_N_THRESHOLDS = 20
_MIN_CLUSTER_MM3 = 40.0
_N_SAMPLES = 100
# A sample holds this share of the values above the threshold, within these limits.
_SAMPLE_SHARE = 0.25
_MIN_SAMPLE_SIZE = 5
_MAX_SAMPLE_SIZE = 10_000


def bootstrap_index(
    values: np.ndarray,
    is_left: np.ndarray,
    is_right: np.ndarray,
    extent: np.ndarray,
    clusters: Callable[[np.ndarray], np.ndarray],
    seed: int,
) -> Index:
    """Average the trimmed bootstrap LIs of 20 thresholds, weighted by threshold.

    Parameters
    ----------
    values : ndarray, shape (n_locations,)
        The map, with NaN where there are no data.
    is_left, is_right : ndarray of bool, shape (n_locations,)
        The two sides of the region.
    extent : ndarray, shape (n_locations,)
        The volume that each location stands for, in mm³.
    clusters : callable
        Takes a mask over the locations and labels its connected parts, with 0 outside it.
    seed : int
        The seed of the random samples.

    Returns
    -------
    Index
        The LI and each side's number of positive values. The LI is NaN if a side has no cluster
        of 40 mm³ above 0.

    Notes
    -----
    1. Take 20 thresholds from 0, in twentieths of the region's maximum. Keep those at which both
       sides have a cluster of 40 mm³.
    2. At each, draw 100 samples with replacement from each side's values above the threshold.
    3. Scale each sample's mean to the total of those values, and divide it by the size of the side.
    4. Form the LI of every left sample with every right one, and average the middle half.
    5. Average these over the thresholds, with the thresholds as weights.

    The samples are of locations, which are not independent. Their spread is therefore no
    confidence interval, and is not reported.

    References
    ----------
    Wilke M, Schmithorst VJ (2006). NeuroImage 33, 522–530.
    """
    if not values.shape == is_left.shape == is_right.shape == extent.shape:
        raise ValueError("values, is_left, is_right and extent must have the same shape.")
    has_data = np.isfinite(values)
    left_rows = np.flatnonzero(np.logical_and(is_left, has_data))
    right_rows = np.flatnonzero(np.logical_and(is_right, has_data))
    left = np.sort(values[left_rows]).astype(float)
    right = np.sort(values[right_rows]).astype(float)
    n_left = float(np.count_nonzero(left > 0))
    n_right = float(np.count_nonzero(right > 0))
    missing = Index(math.nan, math.nan, math.nan, n_left, n_right)
    if not n_left or not n_right:
        return missing

    thresholds = np.arange(_N_THRESHOLDS) * max(left[-1], right[-1]) / _N_THRESHOLDS
    # A side that fails at one threshold fails at every higher one, and clustering is the slow
    # part. So search from the top, the weaker side first, where few locations survive.
    weaker_first = (left_rows, right_rows) if left[-1] <= right[-1] else (right_rows, left_rows)
    for rows in weaker_first:
        while thresholds.size:
            survivors = rows[values[rows] > thresholds[-1]]
            if _has_cluster(survivors, extent, clusters):
                break
            thresholds = thresholds[:-1]
    if not thresholds.size:
        return missing

    # Both sides sample the same quantiles, so that a mirrored map gets exactly the opposite LI.
    largest_sample = _sample_size(int(max(n_left, n_right)))
    quantiles = np.random.default_rng(seed).random((largest_sample, _N_SAMPLES))
    lis = [_trimmed_li(left, right, threshold, quantiles) for threshold in thresholds]
    li = np.average(lis, weights=thresholds) if thresholds.size > 1 else lis[0]
    return Index(float(li), math.nan, math.nan, n_left, n_right)


def _has_cluster(
    rows: np.ndarray, extent: np.ndarray, clusters: Callable[[np.ndarray], np.ndarray]
) -> bool:
    """Tell whether the locations at ``rows`` hold a cluster of the minimum volume."""
    if extent[rows].sum() < _MIN_CLUSTER_MM3:
        return False
    mask = np.zeros(extent.size, bool)
    mask[rows] = True
    cluster_mm3 = np.bincount(clusters(mask)[rows], weights=extent[rows])
    return bool(cluster_mm3.max() >= _MIN_CLUSTER_MM3)


def _sample_size(n_survivors: int) -> int:
    size = math.ceil(_SAMPLE_SHARE * n_survivors)
    return min(max(size, _MIN_SAMPLE_SIZE), _MAX_SAMPLE_SIZE)


def _trimmed_li(
    left: np.ndarray, right: np.ndarray, threshold: float, quantiles: np.ndarray
) -> float:
    """Average the middle half of the LIs of every left sample with every right one."""
    left_totals = _sample_totals(left, threshold, quantiles) / left.size
    right_totals = _sample_totals(right, threshold, quantiles) / right.size
    lis = np.sort(contrast_ratio(left_totals[:, None], right_totals), axis=None)
    middle = lis[lis.size // 4 : -lis.size // 4]
    # Pairing the two ends gives the same rounding when the sides are swapped.
    return float(np.mean(middle + middle[::-1]) / 2)


def _sample_totals(ascending: np.ndarray, threshold: float, quantiles: np.ndarray) -> np.ndarray:
    """Estimate the total of one side's values above the threshold, from each sample."""
    survivors = ascending[np.searchsorted(ascending, threshold, side="right") :]
    picks = (quantiles[: _sample_size(survivors.size)] * survivors.size).astype(np.intp)
    return survivors[picks].mean(axis=0) * survivors.size
