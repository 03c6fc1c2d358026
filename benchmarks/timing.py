"""Timing a piece of work in a process of its own, so that its peak memory is its own too."""

import multiprocessing
import resource
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

# Short work is repeated until it has taken this long in all.
_MIN_SECONDS = 8.0
_MAX_REPEATS = 5
# Long runs whose ratio is a close call take this many turns, since a machine's speed drifts.
TURNS = 3


@dataclass(frozen=True)
class Work:
    """``run`` is timed. ``answer`` turns its result into numbers to compare, and is not."""

    run: Callable[[], Any]
    answer: Callable[[Any], np.ndarray] = np.asarray


@dataclass(frozen=True)
class Timing:
    """What a piece of work cost, and its answer.

    Attributes
    ----------
    seconds : float
        The shortest time by the clock.
    peak_gb : float
        The peak memory of its largest process, in gigabytes.
    answer : ndarray
        Numbers to compare with a peer's.
    turns : tuple of float
        The seconds of each turn, if it took turns with a peer.
    """

    seconds: float
    peak_gb: float
    answer: np.ndarray
    turns: tuple[float, ...] = ()


def measure(prepare: Callable[..., Work], *arguments: Any) -> Timing:
    """Time the best of up to five runs, after imports and whatever else ``prepare`` does."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, prepare, arguments).result()


def best(timings: Sequence[Timing]) -> Timing:
    """Combine the turns of one piece of work: the shortest time, with the largest memory."""
    fastest = min(timings, key=lambda timing: timing.seconds)
    peak_gb = max(timing.peak_gb for timing in timings)
    return replace(fastest, peak_gb=peak_gb, turns=tuple(timing.seconds for timing in timings))


def _measure(prepare: Callable[..., Work], arguments: tuple) -> Timing:
    work = prepare(*arguments)
    times: list[float] = []
    while sum(times) < _MIN_SECONDS and len(times) < _MAX_REPEATS:
        result = None  # The last run's must not count towards this one's memory.
        start = time.perf_counter()
        result = work.run()
        times.append(time.perf_counter() - start)
    return Timing(min(times), _peak_gb(), work.answer(result))


def _peak_gb() -> float:
    """The largest of this process and its children. Its own ru_maxrss includes its parent's."""
    own = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return max(own, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss) / 2**20
