"""Keep runs in memory for a second analysis, which then need not read and check them again."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from bids_lateral.brain.io.images import Series, SeriesFile
from bids_lateral.inputs.records import Run
from bids_lateral.methods.verdict.check_results import CheckResult

_MAX_HELD_BYTES = 2**29

# The runs that will be read twice, keyed by their files, and their series after the first read.
_held: dict[tuple, Series | None] = {}
# The checks of those runs' positions, which also depend on their transforms.
_positions: dict[tuple, CheckResult] = {}


@contextmanager
def holding(runs: Iterable[Run]) -> Iterator[None]:
    """Read each of some runs from disk only once within this block, as far as memory allows.

    That holds in processes that are forked from the block too.

    Parameters
    ----------
    runs : iterable of Run
        The runs that will be read twice.
    """
    _held.update(dict.fromkeys(map(_key, runs)))
    try:
        yield
    finally:
        _held.clear()
        _positions.clear()


def read_series(run: Run, image: SeriesFile, brain: np.ndarray, needed: np.ndarray) -> Series:
    """Read a run, or take it from memory if it is being held.

    Parameters
    ----------
    run : Run
        The run.
    image : SeriesFile
        Its image.
    brain : ndarray of bool, shape (n_locations,)
        Its brain mask. A run that is to be held is read whole, for its second reader.
    needed : ndarray of bool, shape (n_locations,)
        The part of the brain that this reader needs.

    Returns
    -------
    Series
        At least the needed locations. It is read-only if a second reader is still to come.
    """
    key = _key(run)
    held = _held.get(key)
    if held:
        del _held[key]
        return held
    room = _MAX_HELD_BYTES - sum(series.data.nbytes for series in _held.values() if series)
    if key not in _held or np.count_nonzero(brain) * image.n_volumes * 4 > room:
        _held.pop(key, None)
        return image.read(needed)
    series = image.read(brain)
    _held[key] = series
    read_only = series.data.view()
    read_only.flags.writeable = False
    return Series(series.index, read_only)


def position_of(run: Run, check: Callable[[], CheckResult]) -> CheckResult:
    """Check a run's position, or recall the result if the run is being held.

    Parameters
    ----------
    run : Run
        The run.
    check : callable
        Checks that it lies on its template's brain.

    Returns
    -------
    CheckResult
    """
    if _key(run) not in _held:
        return check()
    key = (_key(run), run.transform)
    if key not in _positions:
        _positions[key] = check()
    return _positions[key]


def _key(run: Run) -> tuple:
    return run.bold, run.mask, run.space
