"""Whether a task's conditions leave any baseline unlisted and, if not, which are its pauses."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

_PAUSE = re.compile(
    r"(null|pause|break|blank|silen(ce|t)|off|iti|isi|jitter|cross(hair)?|\+"
    r"|rest(ing)?|baseline|fix(ation)?)([ _-]?(event|trial|block|period|screen|cross))?s?"
    r"[ _-]?[0-9]*",
    re.I,
)
# Shares of the run that are unlisted: too little for a good estimate, and next to none.
_LITTLE = 0.1
_NONE = 0.02
_SHORTEST_PAUSE_SHARE = 0.15
# The BOLD response blurs time about as much as a Gaussian of this standard deviation.
_BLUR_S = 2.2
_STEP_S = 0.5


def is_pause(condition: str) -> bool:
    """Whether the name suggests a pause. Alone, that does not make it the baseline."""
    return _PAUSE.fullmatch(condition) is not None


def fills_run(tables: Sequence[pd.DataFrame]) -> bool:
    """Whether these runs leave too little unlisted time to compare a condition with."""
    return bool(np.median([unlisted_share(table) for table in tables]) < _LITTLE)


def has_no_gaps(tables: Sequence[pd.DataFrame]) -> bool:
    """Whether these runs leave next to no unlisted time."""
    return bool(np.median([unlisted_share(table) for table in tables]) < _NONE)


def find_pauses(tables: Sequence[pd.DataFrame], active: Collection[str]) -> tuple[str, ...]:
    """In runs that are full, the conditions to compare the ``active`` ones with, if that is clear.

    They are those named like a pause or else, in runs with no gaps, the one condition that comes
    between all the others.
    """
    events = pd.concat(tables)
    others = sorted(set(events["trial_type"]) - set(active))
    if named := tuple(filter(is_pause, others)):
        return named
    if not has_no_gaps(tables):
        return ()
    if len(others) > 1:
        others = [name for name in others if _separates(name, tables)]
    # A cue before each block separates them too, but is no baseline.
    time = events["duration"].clip(lower=_STEP_S)
    share = time[events["trial_type"].isin(others)].sum() / time.sum()
    return tuple(others) if len(others) == 1 and share >= _SHORTEST_PAUSE_SHARE else ()


def unlisted_share(table: pd.DataFrame) -> float:
    """The share of a constant signal that the conditions cannot explain, once blurred in time.

    For blocks it is about the share of time between them. Brief trials at a steady, fast pace
    leave none, however short each is.
    """
    from scipy.special import ndtr

    starts = table["onset"].to_numpy(float)
    ends = starts + np.maximum(table["duration"].to_numpy(float), 0.1)
    # A short wait before the first event is lost to the drift terms.
    first = starts.min() + 2 * _BLUR_S if starts.min() < _LITTLE * ends.max() else 0.0
    times = np.arange(first, ends.max() - 2 * _BLUR_S, _STEP_S)[:, None]
    if len(times) < 2 or len(table) < 2:
        return 1.0
    courses = np.column_stack(
        [
            (ndtr((times - starts[rows]) / _BLUR_S) - ndtr((times - ends[rows]) / _BLUR_S)).sum(1)
            for rows in table.groupby("trial_type").indices.values()
        ]
    )
    fitted = courses @ np.linalg.lstsq(courses, np.ones(len(times)))[0]
    return float(np.mean((1 - fitted) ** 2))


def _separates(condition: str, tables: Sequence[pd.DataFrame]) -> bool:
    """Whether nearly every change of condition is to or from this one."""
    orders = [list(table["trial_type"]) for table in tables]
    changes = [pair for order in orders for pair in pairwise(order) if pair[0] != pair[1]]
    return sum(condition in pair for pair in changes) > 0.9 * len(changes)
