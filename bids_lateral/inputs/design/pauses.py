"""Find the baseline of a task whose listed conditions fill the run, leaving no implicit one."""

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
# Shares of the run in the implicit baseline: too little for a good estimate, and almost none.
_SMALL_SHARE = 0.1
_NEGLIGIBLE_SHARE = 0.02
# An unnamed pause must take up this share of the listed time.
_SHORTEST_PAUSE_SHARE = 0.15
# The BOLD response blurs time about as much as a Gaussian of this standard deviation.
_BLUR_S = 2.2
_STEP_S = 0.5


def is_pause(condition: str) -> bool:
    """Tell whether a name suggests a pause, which alone does not make it the baseline."""
    return _PAUSE.fullmatch(condition) is not None


def fills_run(tables: Sequence[pd.DataFrame]) -> bool:
    """Tell whether these runs' events leave too little implicit baseline to compare with."""
    return bool(np.median([unlisted_share(table) for table in tables]) < _SMALL_SHARE)


def has_no_gaps(tables: Sequence[pd.DataFrame]) -> bool:
    """Tell whether these runs' events leave almost no implicit baseline."""
    return bool(np.median([unlisted_share(table) for table in tables]) < _NEGLIGIBLE_SHARE)


def find_pauses(tables: Sequence[pd.DataFrame], active: Collection[str]) -> tuple[str, ...]:
    """Find the conditions that serve as the baseline in runs that are full.

    Parameters
    ----------
    tables : sequence of DataFrame
        Each run's events.
    active : collection of str
        The conditions of the contrast, which cannot be its baseline.

    Returns
    -------
    tuple of str
        The conditions that are named like a pause. Failing those, in runs with no gaps, the one
        condition that comes between all the others. It is empty if neither is clear.
    """
    events = pd.concat(tables)
    others = sorted(set(events["trial_type"]) - set(active))
    named = tuple(filter(is_pause, others))
    if named:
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
    """Estimate how much of a run is implicit baseline, as the BOLD response resolves it.

    Parameters
    ----------
    table : DataFrame
        One run's ``onset`` and ``duration`` in seconds, and ``trial_type``.

    Returns
    -------
    float
        A share from 0 to 1.

    Notes
    -----
    Each condition's boxcar is blurred with a Gaussian, and the results are fitted to a constant
    signal by least squares. The share is the mean squared residual. For blocks it is about the
    share of time between them. Brief trials at a steady, fast pace leave none, however short
    each is.
    """
    from scipy.special import ndtr

    starts = table["onset"].to_numpy(float)
    ends = starts + np.maximum(table["duration"].to_numpy(float), 0.1)
    # A short wait before the first event is lost to the drift terms.
    has_short_wait = starts.min() < _SMALL_SHARE * ends.max()
    first = starts.min() + 2 * _BLUR_S if has_short_wait else 0.0
    times = np.arange(first, ends.max() - 2 * _BLUR_S, _STEP_S)[:, None]
    if len(times) < 2 or len(table) < 2:
        return 1.0
    columns = []
    for rows in table.groupby("trial_type").indices.values():
        blurred = ndtr((times - starts[rows]) / _BLUR_S) - ndtr((times - ends[rows]) / _BLUR_S)
        columns.append(blurred.sum(axis=1))
    courses = np.column_stack(columns)
    fitted = courses @ np.linalg.lstsq(courses, np.ones(len(times)))[0]
    return float(np.mean((1 - fitted) ** 2))


def _separates(condition: str, tables: Sequence[pd.DataFrame]) -> bool:
    """Tell whether nearly every change of condition is to or from this one."""
    changes = []
    for table in tables:
        changes += [pair for pair in pairwise(table["trial_type"]) if pair[0] != pair[1]]
    return sum(condition in pair for pair in changes) > 0.9 * len(changes)
