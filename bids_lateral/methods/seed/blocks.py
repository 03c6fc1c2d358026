"""Find the volumes of a block design in which the response to the task has settled.

Hampson et al. (2002) correlate within blocks, leaving out the first 18 s of each, so that the rise
and fall of the haemodynamic response does not count as connectivity.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

BASELINE = "baseline"
SETTLING_SECONDS = 18.0
MIN_SECONDS = 25.0
MIN_VOLUMES = 12

# Many events files list a block as its trials, with brief pauses between them.
_MAX_PAUSE_SECONDS = 2.0
_ROUNDING_SECONDS = 1e-6


@dataclass(frozen=True)
class Block:
    """An unbroken stretch of one condition.

    Attributes
    ----------
    condition : str
        The condition's name.
    start, end : float
        Seconds from the start of the run.
    """

    condition: str
    start: float
    end: float

    @property
    def is_long_enough(self) -> bool:
        """Whether at least 25 s are left after the response has settled."""
        return self.end - self.start >= SETTLING_SECONDS + MIN_SECONDS - _ROUNDING_SECONDS


def task_blocks(events: Iterable[tuple[float, float, str]]) -> list[Block]:
    """Join events into blocks, wherever one follows another of its condition within 2 s.

    Parameters
    ----------
    events : iterable of (float, float, str)
        Each event's onset and duration in seconds, and its condition.

    Returns
    -------
    list of Block
        In order of onset.
    """
    blocks: list[Block] = []
    for onset, duration, condition in sorted(events, key=lambda event: (event[2], event[0])):
        block = Block(condition, onset, onset + duration)
        if blocks and _continues(blocks[-1], block):
            last = blocks.pop()
            block = Block(condition, last.start, max(last.end, block.end))
        blocks.append(block)
    return sorted(blocks, key=lambda block: block.start)


def _continues(last: Block, block: Block) -> bool:
    """Tell whether a block is of the same condition as the last, and follows it closely."""
    pause = block.start - last.end
    return block.condition == last.condition and pause <= _MAX_PAUSE_SECONDS + _ROUNDING_SECONDS


def baseline_blocks(blocks: Sequence[Block], run_end: float) -> list[Block]:
    """Find the stretches before, between and after a task's blocks.

    Parameters
    ----------
    blocks : sequence of Block
        The task's blocks, in order of onset.
    run_end : float
        The end of the run, in seconds.

    Returns
    -------
    list of Block
        The gaps, as blocks of the condition ``baseline``.
    """
    gaps = []
    gap_start = 0.0
    for block in blocks:
        if block.start > gap_start:
            gaps.append(Block(BASELINE, gap_start, block.start))
        gap_start = max(gap_start, block.end)
    if run_end > gap_start:
        gaps.append(Block(BASELINE, gap_start, run_end))
    return gaps


def settled_volumes(block: Block, frame_times: np.ndarray, keep: np.ndarray) -> np.ndarray | None:
    """Select a block's uncensored volumes after its first 18 s.

    Parameters
    ----------
    block : Block
        The block.
    frame_times : ndarray, shape (n_volumes,)
        When each volume was acquired, in seconds.
    keep : ndarray of bool, shape (n_volumes,)
        False for each censored volume.

    Returns
    -------
    ndarray of int, or None
        The volumes' positions in the run. None if they are fewer than 12 or last under 25 s.
    """
    times = frame_times + _ROUNDING_SECONDS
    is_settled = (times >= block.start + SETTLING_SECONDS) & (times < block.end)
    volumes = np.flatnonzero(keep & is_settled)
    seconds = len(volumes) * np.median(np.diff(frame_times))
    is_enough = len(volumes) >= MIN_VOLUMES and seconds >= MIN_SECONDS - _ROUNDING_SECONDS
    return volumes if is_enough and block.is_long_enough else None
