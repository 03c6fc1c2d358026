"""Quantiles of r over all pairs of some series, and each series' count of the pairs above them.

A sample of the pairs brackets each quantile. One pass over all pairs then counts those above the
brackets and keeps the few within them, among which the quantiles are found.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from bids_lateral.methods.rest.correlations import in_threads, tiled

# A pair whose r is the cut is not connected, however another product rounds it.
ROUNDING = np.finfo(np.float32).eps
# Beyond this many series, a quantile is interpolated within its bin of a histogram, to about 1e-6.
# Finer would be no truer, and could move a location across top10's cut, and so a published LI.
_MAX_EXACT, _BINS_PER_UNIT = 2048, 2**13
_SAMPLED_PARTNERS = 384
_BRACKET_SDS = 5
_MAX_BRACKETED = 0.05
# Under 256, so that a tile's counts fit in bytes.
_WIDTH = 240


def pair_quantiles(series: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Quantiles of r over all distinct pairs of unit-length series."""
    if len(series) > _MAX_EXACT:
        return count_among([series], levels)[0]
    r = np.sort(_all_pairs(series))
    return _at_ranks(r, levels * (len(r) - 1))


def count_among(groups: Sequence[np.ndarray], levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`pair_quantiles` of the groups' series, and with how many others each correlates above them.

    The counts are groups × levels × series, the series being in the order of their groups.
    """
    cuts, edges = _brackets(np.vstack(groups), levels)
    parts = [tiled(group, _WIDTH) for group in groups]
    tiles, group_of = np.vstack(parts), np.repeat(range(len(parts)), list(map(len, parts)))
    counts = np.zeros((len(groups), len(levels), len(tiles), _WIDTH), np.int32)
    near = []
    passes = in_threads(partial(_with_earlier, tiles, group_of, edges), range(len(tiles)))
    for number, (own, earlier, found) in enumerate(passes):
        counts[:, :, number] += own
        counts[group_of[number], :, : number + 1] += earlier
        near.append(found)

    n_series = sum(map(len, groups))
    n_pairs, ranked = n_series * (n_series - 1) // 2, np.sort(np.hstack([r for _, r in near]))
    for k, (start, end) in enumerate(np.searchsorted(ranked, edges, "right").T):
        if end > start:
            n_below = n_pairs - counts[:, k].sum() // 2 - (end - start)
            if n_series > _MAX_EXACT:
                cuts[k] = _in_bin(ranked[start:end], levels[k] * n_pairs - n_below)
            else:
                cuts[k] = _at_ranks(ranked[start:end], levels[k] * (n_pairs - 1) - n_below)
    for ends, r in near:
        level, pair = np.nonzero((r > cuts[:, None] + ROUNDING) & (r <= edges[1, :, None]))
        tile, column = np.divmod(ends[:, pair], _WIDTH)
        places = np.ravel_multi_index((group_of[tile[::-1]], level, tile, column), counts.shape)
        np.add.at(counts.reshape(-1), places.ravel(), np.int32(1))
    return cuts, counts[..., ~np.isnan(tiles[:, 0])]


def _brackets(series: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A sample's quantiles, and 2 × levels: values that all but surely enclose the true ones."""
    order = np.random.default_rng(0).permutation(len(series))
    batches = np.array_split(order, len(series) // _SAMPLED_PARTNERS + 1)
    sample = np.hstack([_all_pairs(series[batch]) for batch in batches])
    sample.sort()
    ranks = levels * (len(sample) - 1)
    margin = _BRACKET_SDS * np.sqrt(len(sample) * levels * (1 - levels))
    low, quantiles, high = _at_ranks(sample, ranks + np.outer([-1, 0, 1], margin))
    edges = np.array([low - 1 / _BINS_PER_UNIT, high + 1 / _BINS_PER_UNIT])
    # So many are enclosed only where the sample is all pairs, or they tie. It is then exact enough.
    is_settled = np.ptp(np.searchsorted(sample, edges), axis=0) > _MAX_BRACKETED * len(sample)
    return quantiles, np.where(is_settled, quantiles + ROUNDING, edges)


def _with_earlier(
    tiles: np.ndarray, group_of: np.ndarray, edges: np.ndarray, number: int
) -> tuple[np.ndarray, np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """One tile's pairs within itself and with earlier tiles.

    It gives the tile's counts above the brackets, by group; those of the earlier tiles; and the
    two ends and r of each pair within a bracket.
    """
    sources, r = tiles[number].T.copy(), np.empty((_WIDTH, _WIDTH), np.float32)
    over_low, over_high = over = np.empty((*edges.shape, *r.shape), np.uint8)
    tally = np.zeros((group_of[-1] + 1, *over_high.shape), np.min_scalar_type(len(tiles)))
    earlier, near = np.empty((edges.shape[1], number + 1, _WIDTH), np.uint8), []
    for other, tile in enumerate(tiles[: number + 1]):
        np.matmul(sources, tile, out=r)
        if other == number:
            r[~np.tri(_WIDTH, k=-1, dtype=bool)] = np.nan
        np.greater(r, edges[..., None, None], out=over.view(bool))
        tally[group_of[other]] += over_high
        over_high.sum(1, np.uint8, earlier[:, other])
        over_low ^= over_high
        at = np.flatnonzero(np.bitwise_or.reduce(over_low).view(bool)).astype(np.int32)
        near.append((number * _WIDTH + at // _WIDTH, other * _WIDTH + at % _WIDTH, r.take(at)))
    firsts, seconds, values = map(np.concatenate, zip(*near, strict=True))
    return tally.sum(3, np.int32), earlier, (np.array([firsts, seconds]), values)


def _all_pairs(series: np.ndarray) -> np.ndarray:
    return (series @ series.T)[np.tri(len(series), k=-1, dtype=bool)]


def _at_ranks(ranked: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """Sorted values, interpolated as by ``np.quantile``, which is slower than a sort."""
    ranks = np.clip(ranks, 0, len(ranked) - 1)
    below, above = ranked[np.floor(ranks).astype(int)], ranked[np.ceil(ranks).astype(int)]
    return (below + ranks % 1 * (above - below)).astype(np.float32)


def _in_bin(ranked: np.ndarray, rank: float) -> float:
    """The value at a rank, were the values spread evenly within their bin."""
    bins = ((ranked + 1) * _BINS_PER_UNIT).astype(int)
    own = bins[np.clip(int(rank), 0, len(bins) - 1)]
    first, end = np.searchsorted(bins, [own, own + 1])
    return (own + np.clip((rank - first) / (end - first), 0, 1)) / _BINS_PER_UNIT - 1
