"""Counts of more correlations than fit in memory, a cache-sized tile at a time.

Every array of series here has rows of zero mean and unit length, so products are Pearson's r.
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
    """Map over the threads that BLAS may use now, so that the steps between products share them."""
    blas = ThreadpoolController().select(user_api="blas")
    threads = min((library["num_threads"] for library in blas.info()), default=1)
    if threads == 1:
        yield from map(work, items)
        return
    with blas.limit(limits=1), ThreadPoolExecutor(threads) as pool:
        yield from pool.map(work, items)


def tiled(targets: np.ndarray, width: int | None = None) -> np.ndarray:
    """Targets as tiles × time × columns. The last tile is padded with NaN, which passes no cut."""
    width = width or min(_TILE_WIDTHS, key=lambda width: -len(targets) % width)
    padded = np.full((len(targets) + -len(targets) % width, targets.shape[1]), np.nan, np.float32)
    padded[: len(targets)] = targets
    return np.ascontiguousarray(padded.reshape(-1, width, targets.shape[1]).transpose(0, 2, 1))


def count_above(sources: np.ndarray, tiles: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """Cuts × sources: with how many targets each of a block of sources correlates above a cut."""
    r = np.empty((len(sources), width := tiles.shape[2]), np.float32)
    above = np.empty((len(cuts), *r.shape), bool)
    # The narrower the integers, the faster they add.
    tally = np.zeros(above.shape, np.min_scalar_type(len(tiles)))
    for tile in tiles:
        np.matmul(sources, tile, out=r)
        tally += np.greater(r, cuts[:, None, None], out=above).view(np.uint8)
    return tally.sum(2, np.min_scalar_type(len(tiles) * width))
