"""Timing a piece of work in a process of its own, so that its peak memory is its own too."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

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
    seconds: float
    peak_gb: float
    answer: np.ndarray


def measure(prepare: Callable[..., Work], *arguments: Any) -> Timing:
    """The best of up to five runs, after imports and whatever else ``prepare`` does."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, prepare, arguments).result()


def best(timings: Sequence[Timing]) -> Timing:
    print("Turns took", *(f"{timing.seconds:.1f}" for timing in timings), "s", file=sys.stderr)
    return min(timings, key=lambda timing: timing.seconds)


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
