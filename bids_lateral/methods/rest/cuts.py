"""Find the correlations at which FC-HC's targets count as connected, and count the connections.

Mbwana et al. (2021) set each cut so that a given share of all pairs of targets, the edge density,
lies above it. A cut is thus a quantile of r, over too many pairs to hold in memory. Every series
here has a mean of 0 and a length of 1, so the dot product of two is their Pearson's r.

Notes
-----
The quantiles are selected by sampling, after Floyd and Rivest (1975), in one pass over the pairs.

1. Correlate a sample of the pairs. Put a *bracket* around each of the sample's quantiles, wide
   enough that it almost certainly holds the true one.
2. Go through all pairs, a tile at a time. Count those above each bracket for both of their series,
   and keep the few that fall within a bracket.
3. The counts give the rank of each quantile among the kept pairs. Sort those, and read it off.
4. Add the kept pairs that lie above the quantile to the counts.

References
----------
Floyd RW, Rivest RL (1975). Expected time bounds for selection. Communications of the ACM 18.

Mbwana JS, You X, Ailion A, et al. (2021). NeuroImage: Clinical, doi:10.1016/j.nicl.2021.102598.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bids_lateral.methods.rest.correlations import in_threads, tiled

# Added to a cut, so that a pair whose r equals it is not connected, however its product is rounded.
ROUNDING = np.finfo(np.float32).eps
# Beyond this many series, a quantile is interpolated within its bin of a histogram, to about 1e-6.
# Changing that could move a location across the cut of top10, and so change a published LI.
_MAX_EXACT = 2048
_BINS_PER_UNIT = 2**13
# In the sample, each series is paired with up to this many others.
_SAMPLED_PARTNERS = 384
# A bracket reaches this many standard errors of the sample quantile's rank to either side.
_BRACKET_SDS = 5
# The largest share of the pairs that a bracket may hold.
_MAX_BRACKETED = 0.05
# The number of series in a tile. It is under 256, so that a count within a tile fits in a byte.
_WIDTH = 240


@dataclass(frozen=True)
class _TileScan:
    """The pairs of one tile's series with each other, and with the series of all earlier tiles.

    Attributes
    ----------
    own_counts : ndarray, shape (n_groups, n_levels, width)
        For each of the tile's series, its partners in each group that lie above each bracket.
    partner_counts : ndarray, shape (n_levels, n_tiles_so_far, width)
        The same pairs, counted for the other series of the pair.
    bracketed_pairs : ndarray of int, shape (2, n_bracketed)
        The two series of each pair within a bracket, as positions among the tiled series.
    bracketed_r : ndarray, shape (n_bracketed,)
        The correlations of those pairs.
    """

    own_counts: np.ndarray
    partner_counts: np.ndarray
    bracketed_pairs: np.ndarray
    bracketed_r: np.ndarray


def pair_quantiles(series: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Compute quantiles of r over all distinct pairs of series.

    Parameters
    ----------
    series : ndarray of float32, shape (n_series, n_samples)
        Series of unit length.
    levels : ndarray, shape (n_levels,)
        The quantiles to find, between 0 and 1.

    Returns
    -------
    ndarray of float32, shape (n_levels,)
        The value of r at each level.
    """
    if len(series) > _MAX_EXACT:
        cuts, _ = count_among([series], levels)
        return cuts
    r = np.sort(_correlate_all_pairs(series))
    return _interpolate_at_ranks(r, levels * (len(r) - 1))


def count_among(groups: Sequence[np.ndarray], levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Compute quantiles of r over all distinct pairs, and count each series' pairs above them.

    Parameters
    ----------
    groups : sequence of ndarray of float32, each of shape (n_members, n_samples)
        Series of unit length, such as the targets in each hemisphere. The quantiles are taken over
        the pairs within and between the groups together.
    levels : ndarray, shape (n_levels,)
        The quantiles to find, between 0 and 1.

    Returns
    -------
    cuts : ndarray of float32, shape (n_levels,)
        The value of r at each level.
    counts : ndarray of int32, shape (n_groups, n_levels, n_series)
        For each series, the number of other series in each group with which it correlates above
        each cut. The series are in the order of their groups.
    """
    cuts, brackets = _bracket_quantiles(np.vstack(groups), levels)

    tiles_by_group = [tiled(group, _WIDTH) for group in groups]
    tiles = np.vstack(tiles_by_group)
    group_of_tile = np.repeat(np.arange(len(groups)), [len(own) for own in tiles_by_group])
    counts = np.zeros((len(groups), len(levels), len(tiles), _WIDTH), np.int32)
    bracketed = []
    scan_tile = partial(_scan_tile, tiles, group_of_tile, brackets)
    for number, scan in enumerate(in_threads(scan_tile, range(len(tiles)))):
        counts[:, :, number] += scan.own_counts
        counts[group_of_tile[number], :, : number + 1] += scan.partner_counts
        bracketed.append((scan.bracketed_pairs, scan.bracketed_r))

    n_series = sum(len(group) for group in groups)
    sorted_r = np.sort(np.hstack([r for _, r in bracketed]))
    starts, ends = np.searchsorted(sorted_r, brackets, side="right")
    for k, level in enumerate(levels):
        in_bracket = sorted_r[starts[k] : ends[k]]
        # An empty bracket keeps the sample's quantile.
        if in_bracket.size:
            n_above = counts[:, k].sum() // 2  # each pair was counted for both of its series
            cuts[k] = _quantile_in_bracket(in_bracket, level, n_above, n_series)

    upper_ends = brackets[1]
    for pairs, r in bracketed:
        is_uncounted = (r > cuts[:, None] + ROUNDING) & (r <= upper_ends[:, None])
        level_numbers, pair_numbers = np.nonzero(is_uncounted)
        tile, column = np.divmod(pairs[:, pair_numbers], _WIDTH)
        partner_group = group_of_tile[tile[::-1]]
        # np.add.at is much faster with flat positions than with an index for each axis.
        positions = np.ravel_multi_index((partner_group, level_numbers, tile, column), counts.shape)
        np.add.at(counts.reshape(-1), positions.ravel(), np.int32(1))

    is_padding = np.isnan(tiles[:, 0])
    return cuts, counts[..., ~is_padding]


def _bracket_quantiles(series: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Estimate the quantiles from a sample, with (2, n_levels) bounds on the true ones."""
    order = np.random.default_rng(0).permutation(len(series))
    batches = np.array_split(order, len(series) // _SAMPLED_PARTNERS + 1)
    sample = np.hstack([_correlate_all_pairs(series[batch]) for batch in batches])
    sample.sort()

    ranks = levels * (len(sample) - 1)
    margin = _BRACKET_SDS * np.sqrt(len(sample) * levels * (1 - levels))
    quantiles = _interpolate_at_ranks(sample, ranks)
    # One bin more on each side keeps the whole of the quantile's bin within the bracket.
    lower = _interpolate_at_ranks(sample, ranks - margin) - 1 / _BINS_PER_UNIT
    upper = _interpolate_at_ranks(sample, ranks + margin) + 1 / _BINS_PER_UNIT

    # A bracket is this crowded only if the sample holds all pairs, or many pairs tie. The sample's
    # quantile is then accurate enough, and the bracket is closed on it.
    n_bracketed = np.searchsorted(sample, upper) - np.searchsorted(sample, lower)
    is_crowded = n_bracketed > _MAX_BRACKETED * len(sample)
    return quantiles, np.where(is_crowded, quantiles + ROUNDING, np.array([lower, upper]))


def _scan_tile(
    tiles: np.ndarray, group_of_tile: np.ndarray, brackets: np.ndarray, number: int
) -> _TileScan:
    """Correlate tile ``number`` with itself and earlier tiles, and compare with the brackets."""
    n_groups = group_of_tile[-1] + 1
    n_levels = brackets.shape[1]
    sources = tiles[number].T.copy()
    # This loop takes much of FC-HC's time, so it reuses its arrays and counts in narrow integers.
    r = np.empty((_WIDTH, _WIDTH), np.float32)
    exceeds = np.empty((2, n_levels, _WIDTH, _WIDTH), np.uint8)
    exceeds_lower, exceeds_upper = exceeds
    tally = np.zeros((n_groups, n_levels, _WIDTH, _WIDTH), np.min_scalar_type(len(tiles)))
    partner_counts = np.empty((n_levels, number + 1, _WIDTH), np.uint8)
    own_series, partner_series, bracketed_r = [], [], []

    for other in range(number + 1):
        np.matmul(sources, tiles[other], out=r)
        if other == number:
            # Within a tile, take each pair once, and no series with itself.
            r[~np.tri(_WIDTH, k=-1, dtype=bool)] = np.nan
        np.greater(r, brackets[..., None, None], out=exceeds.view(bool))
        tally[group_of_tile[other]] += exceeds_upper
        exceeds_upper.sum(axis=1, dtype=np.uint8, out=partner_counts[:, other])

        in_bracket = np.bitwise_xor(exceeds_lower, exceeds_upper, out=exceeds_lower)
        in_any_bracket = np.bitwise_or.reduce(in_bracket).view(bool)
        positions = np.flatnonzero(in_any_bracket).astype(np.int32)
        own_series.append(number * _WIDTH + positions // _WIDTH)
        partner_series.append(other * _WIDTH + positions % _WIDTH)
        bracketed_r.append(r.take(positions))

    return _TileScan(
        own_counts=tally.sum(axis=3, dtype=np.int32),
        partner_counts=partner_counts,
        bracketed_pairs=np.array([np.concatenate(own_series), np.concatenate(partner_series)]),
        bracketed_r=np.concatenate(bracketed_r),
    )


def _quantile_in_bracket(sorted_r: np.ndarray, level: float, n_above: int, n_series: int) -> float:
    """Read a quantile from its bracket's correlations, given how many pairs lie above them all."""
    n_pairs = n_series * (n_series - 1) // 2
    n_below = n_pairs - n_above - len(sorted_r)
    if n_series > _MAX_EXACT:
        return _interpolate_in_bin(sorted_r, level * n_pairs - n_below)
    return float(_interpolate_at_ranks(sorted_r, np.asarray(level * (n_pairs - 1) - n_below)))


def _correlate_all_pairs(series: np.ndarray) -> np.ndarray:
    """Compute r for every distinct pair of series, as a flat array."""
    below_diagonal = np.tri(len(series), k=-1, dtype=bool)
    return (series @ series.T)[below_diagonal]


def _interpolate_at_ranks(sorted_r: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """Interpolate sorted values at fractional ranks, as the slower ``np.quantile`` does."""
    ranks = np.clip(ranks, 0, len(sorted_r) - 1)
    below = sorted_r[np.floor(ranks).astype(int)]
    above = sorted_r[np.ceil(ranks).astype(int)]
    return (below + ranks % 1 * (above - below)).astype(np.float32)


def _interpolate_in_bin(sorted_r: np.ndarray, rank: float) -> float:
    """Find the value at a rank, as if the values were spread evenly within each histogram bin."""
    bins = ((sorted_r + 1) * _BINS_PER_UNIT).astype(int)
    own_bin = bins[np.clip(int(rank), 0, len(bins) - 1)]
    first, end = np.searchsorted(bins, [own_bin, own_bin + 1])
    fraction = np.clip((rank - first) / (end - first), 0, 1)
    return (own_bin + fraction) / _BINS_PER_UNIT - 1
