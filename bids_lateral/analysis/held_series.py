"""Series that wait in memory for their second reader, which spares a decompression of each run."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from bids_lateral.brain.io.images import Series, SeriesFile
from bids_lateral.inputs.records import Run

_MAX_HELD_BYTES = 2**29

# By their files: the runs that will be read twice, and their series once they have been read once.
_held: dict[tuple, Series | None] = {}


@contextmanager
def holding(runs: Iterable[Run]) -> Iterator[None]:
    """Within this, and in processes forked from it, these runs are read from disk once."""
    _held.update(dict.fromkeys(map(_key, runs)))
    try:
        yield
    finally:
        _held.clear()


def read_series(run: Run, image: SeriesFile, brain: np.ndarray, needed: np.ndarray) -> Series:
    """At least the ``needed`` part of the brain. While it is held, a series is read-only."""
    key = _key(run)
    if held := _held.get(key):
        del _held[key]
        return held
    room = _MAX_HELD_BYTES - sum(series.data.nbytes for series in _held.values() if series)
    if key not in _held or np.count_nonzero(brain) * image.n_volumes * 4 > room:
        _held.pop(key, None)
        return image.read(needed)
    _held[key] = series = image.read(brain)
    lent = series.data.view()
    lent.flags.writeable = False
    return Series(series.index, lent)


def _key(run: Run) -> tuple:
    return run.bold, run.mask, run.space
