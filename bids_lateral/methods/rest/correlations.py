"""Count correlations above a cut, without ever holding the whole correlation matrix.

The matrix is computed in tiles that fit in the processor's cache. Every series here has a mean of
0 and a length of 1, so the dot product of two is their Pearson's r.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

TILE_ROWS = 384
_TILE_WIDTHS = range(192, 289, 16)

_Result = TypeVar("_Result")


def in_threads(work: Callable[[int], _Result], items: Iterable[int]) -> Iterator[_Result]:
    """Apply a function to each item, in as many threads as BLAS may use at present.

    BLAS itself is held to one thread meanwhile. The steps between the matrix products then run in
    parallel too.

    Parameters
    ----------
    work : callable
        Takes one item. It must be safe to call from several threads.
    items : iterable of int
        The items.

    Yields
    ------
    object
        The result for each item, in order.
    """
    blas = ThreadpoolController().select(user_api="blas")
    threads = min((library["num_threads"] for library in blas.info()), default=1)
    if threads == 1:
        yield from map(work, items)
        return
    with blas.limit(limits=1), ThreadPoolExecutor(threads) as pool:
        yield from pool.map(work, items)


def tiled(targets: np.ndarray, width: int | None = None) -> np.ndarray:
    """Arrange series in tiles, ready to be multiplied by other series.

    Parameters
    ----------
    targets : ndarray, shape (n_targets, n_samples)
        Series of unit length.
    width : int, optional
        The number of series in a tile. By default, the width near 240 that needs least padding.

    Returns
    -------
    ndarray of float32, shape (n_tiles, n_samples, width)
        The series as columns. The last tile is padded with NaN, which exceeds no cut.
    """
    n_targets, n_samples = targets.shape

    def padding(tile_width: int) -> int:
        return -n_targets % tile_width

    width = width or min(_TILE_WIDTHS, key=padding)
    padded = np.full((n_targets + padding(width), n_samples), np.nan, np.float32)
    padded[:n_targets] = targets
    return np.ascontiguousarray(padded.reshape(-1, width, n_samples).transpose(0, 2, 1))


def count_above(sources: np.ndarray, tiles: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """Count the targets with which each source correlates above each cut.

    Parameters
    ----------
    sources : ndarray of float32, shape (n_sources, n_samples)
        Series of unit length. About `TILE_ROWS` at a time is fastest.
    tiles : ndarray of float32, shape (n_tiles, n_samples, width)
        The targets, from `tiled`.
    cuts : ndarray, shape (n_cuts,)
        Values of r.

    Returns
    -------
    ndarray of unsigned int, shape (n_cuts, n_sources)
        The counts.
    """
    n_tiles, _, width = tiles.shape
    r = np.empty((len(sources), width), np.float32)
    is_above = np.empty((len(cuts), len(sources), width), bool)
    # The narrower the integers, the faster they add.
    tally = np.zeros(is_above.shape, np.min_scalar_type(n_tiles))
    for tile in tiles:
        np.matmul(sources, tile, out=r)
        np.greater(r, cuts[:, None, None], out=is_above)
        tally += is_above.view(np.uint8)
    return tally.sum(axis=2, dtype=np.min_scalar_type(n_tiles * width))
