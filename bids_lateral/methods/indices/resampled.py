"""Laterality indices of many resampled maps at once, one map to a row.

These equal the indices of `bids_lateral.methods.indices.table` for maps without tied values, and
resampled maps have no ties.
"""

import math

import numpy as np

from bids_lateral.methods.indices.formulas import TOP_PERCENTILE, bin_width, contrast_ratio

# The number of values that fits in the processor's cache.
_BLOCK_VALUES = 2**19


def resample_blocks(resamples: np.ndarray, size: int) -> list[np.ndarray]:
    """Split resamples into blocks whose maps fit in the processor's cache.

    Parameters
    ----------
    resamples : ndarray, shape (n_resamples, ...)
        What defines each resample, one to a row.
    size : int
        The number of locations in a map.

    Returns
    -------
    list of ndarray
        Consecutive blocks of at least four rows, or a single block if there are fewer.
    """
    rows_per_block = max(4, _BLOCK_VALUES // max(size, 1))
    n_blocks = max(1, len(resamples) // rows_per_block)
    return np.array_split(resamples, n_blocks)


def top10_cuts(cortex: np.ndarray) -> np.ndarray:
    """Find the value that the top 10% of each map reaches.

    Parameters
    ----------
    cortex : ndarray, shape (n_maps, n_cortex)
        Finite maps over the whole cortex.

    Returns
    -------
    ndarray, shape (n_maps, 1)
        Each map's lowest value at or above its 90th percentile, or 0 if that is negative.
    """
    rank = math.ceil((cortex.shape[1] - 1) * TOP_PERCENTILE / 100)
    return np.partition(cortex, rank, axis=1)[:, rank, None].clip(min=0)


def top10_sums(left: np.ndarray, right: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """Sum the values that reach each map's cut, on each side of a region.

    Parameters
    ----------
    left, right : ndarray, shapes (n_maps, n_left) and (n_maps, n_right)
        Finite maps over the two sides.
    cuts : ndarray, shape (n_maps, 1)
        The result of `top10_cuts`.

    Returns
    -------
    ndarray, shape (2, n_maps)
        L and R of ``top10``, in the maps' units.
    """
    return np.array([np.vecdot(side, np.float32(side >= cuts)) for side in (left, right)])


def top10_draws(left: np.ndarray, right: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """Compute the ``top10`` LI of each map.

    Parameters
    ----------
    left, right : ndarray, shapes (n_maps, n_left) and (n_maps, n_right)
        Finite maps over the two sides of a region.
    cuts : ndarray, shape (n_maps, 1)
        The result of `top10_cuts`.

    Returns
    -------
    ndarray, shape (n_maps,)
        The LIs, with NaN where neither side reaches the cut.
    """
    left_sums, right_sums = top10_sums(left, right, cuts)
    return contrast_ratio(left_sums, right_sums)


def brumer_draws(left: np.ndarray, right: np.ndarray) -> dict[str, np.ndarray]:
    """Compute the threshold-free LIs of Brumer et al. (2020) for each map.

    Parameters
    ----------
    left, right : ndarray, shapes (n_maps, n_left) and (n_maps, n_right)
        Finite maps over the two sides of a region.

    Returns
    -------
    dict of str to ndarray of shape (n_maps,)
        The LIs by ``curve``, ``ave``, ``histo`` and ``auc``. NaN for a map with no positive value.

    Notes
    -----
    Each map's positive values are sorted, largest first, and given the sign +1 on the left and −1
    on the right. The running sum of the signs is then L − R of the counts at every threshold, and
    the rank is L + R. ``histo`` and ``auc`` compare areas to which each value adds a share, so each
    is the mean of the signs, weighted by those shares.
    """
    values, signs, n_positive = _sort_with_sides(left, right)
    count_differences = np.cumsum(signs, axis=1, dtype=np.int32).astype(np.float32)
    ranks = np.arange(1, values.shape[1] + 1, dtype=np.float32)
    signs = signs.astype(np.float32)
    present = np.abs(signs)  # 0 in a row's padding, and 1 elsewhere
    middle = np.maximum((n_positive - 1) // 2, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        count_lis = count_differences[:, -1] / n_positive
        histo_shares = _histo_shares(values, present, n_positive)
        auc_shares = _auc_shares(values, n_positive)
        lis = {
            "curve": count_differences[np.arange(len(values)), middle] / (middle + 1),
            "ave": np.vecdot(count_differences, present / ranks) / n_positive,
            "histo": _area_lis(histo_shares, signs, present, count_lis),
            "auc": _area_lis(auc_shares, signs, present, count_lis),
        }
    return {method: np.where(n_positive > 0, li, np.nan) for method, li in lis.items()}


def _sort_with_sides(
    left: np.ndarray, right: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sort each map's positive values, largest first, and pad the rows with 0.

    Returns the values, their sides (1 for left, −1 for right, 0 for padding), and each row's count.
    """
    # Positive floats sort as their bit patterns do. Storing the side in the lowest bit avoids an
    # argsort, which takes several times as long as a sort.
    tagged = np.concatenate([left, right], axis=1, dtype=np.float32).view(np.int32)
    tagged[:, : left.shape[1]] |= 1
    tagged[:, left.shape[1] :] &= ~1
    # A tagged 0 is at most 1, and a negative float is a negative integer.
    ascending = [np.sort(row.compress(row > 1)) for row in tagged]
    n_positive = np.array([row.size for row in ascending])

    descending = np.zeros((len(tagged), max(n_positive.max(), 1)), np.int32)
    for padded, row in zip(descending, ascending, strict=True):
        padded[: row.size] = row[::-1]
    values = (descending & ~1).view(np.float32)
    signs = ((descending & 1) * 2 - 1) * (descending > 0)
    return values, signs, n_positive


def _area_lis(
    shares: np.ndarray, signs: np.ndarray, present: np.ndarray, count_lis: np.ndarray
) -> np.ndarray:
    """Compare the two sides' areas, or their counts in a map that has no area."""
    total = np.vecdot(shares, present)
    return np.where(total > 0, np.vecdot(shares, signs) / total, count_lis)


def _auc_shares(values: np.ndarray, n_positive: np.ndarray) -> np.ndarray:
    """Find each value's share of the area under the curve of count against threshold."""
    # By the trapezoid rule, a value counts from the lowest threshold to halfway to the next value.
    next_higher = np.concatenate([values[:, :1], values[:, :-1]], axis=1)
    lowest = values[np.arange(len(values)), n_positive - 1, None]
    return (values + next_higher) / 2 - lowest


def _histo_shares(values: np.ndarray, present: np.ndarray, n_positive: np.ndarray) -> np.ndarray:
    """Find each value's share of the weighted histogram's area, up to a factor for each map."""
    means = (values.sum(axis=1) / n_positive).astype(np.float32)
    deviations = (values - means[:, None]) * present
    sds = np.sqrt(np.vecdot(deviations, deviations) / (n_positive - 1))
    in_bin_widths = values / bin_width(sds, n_positive).astype(np.float32)[:, None]
    last_bin = np.ceil(in_bin_widths[:, :1]) - 1
    bins = np.minimum(np.floor(in_bin_widths), last_bin)
    # The end bins count half as much as the others, so a single bin has no area.
    trapezoid_weights = np.float32(bins > 0) + (bins < last_bin)
    return (bins + 0.5) ** 2 * trapezoid_weights
