"""Select the people who enter a group statistic, and define what every statistic returns.

Each statistic leaves out the people who lack a value, and returns a ``Result``. That is a dict of
its ``n``, the numbers that could be computed, and a ``reason`` if some could not. All intervals
are two-sided, at 95%.
"""

from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Result = dict[str, Any]
CONFIDENCE = 0.95
TAIL = (1 + CONFIDENCE) / 2
Z = NormalDist().inv_cdf(TAIL)
# A laterality quotient above this, on a scale of −100 to 100, is right-handed.
_RIGHT_QUOTIENT = 40


def complete(*columns: ArrayLike) -> list[np.ndarray]:
    """Drop the people who lack any of several values.

    Parameters
    ----------
    *columns : array_like, shape (n_people,)
        The values, with NaN or None where one is missing.

    Returns
    -------
    list of ndarray of shape (n_complete,)
        The same columns as floats, for the people whose values are all finite.
    """
    table = np.array(columns, float)
    return list(table[:, np.isfinite(table).all(axis=0)])


def is_constant(values: np.ndarray) -> bool:
    """Tell whether values differ by no more than rounding, which would make a t enormous.

    Parameters
    ----------
    values : ndarray, shape (n_people,)
        At least one finite value.

    Returns
    -------
    bool
        True if their range is negligible beside their size.
    """
    return bool(np.ptp(values) <= 1e-12 * np.abs(values).max())


def too_few(n: int, least: int, what: str = "people") -> Result:
    """Make the result of a statistic that has too small a sample.

    Parameters
    ----------
    n, least : int
        The size of the sample, and the size that is needed.
    what : str
        What the sample consists of, in the plural.

    Returns
    -------
    dict
        ``n`` and ``reason``.
    """
    return {"n": n, "reason": f"it needs at least {least} {what}, and there are {n}"}


def right_handed(quotients: np.ndarray) -> np.ndarray | None:
    """Classify people as right-handed from their laterality quotients.

    Parameters
    ----------
    quotients : ndarray, shape (n_people,)
        Finite quotients, on a scale of −100 to 100 or of −1 to 1.

    Returns
    -------
    ndarray of bool of shape (n_people,), or None
        True above 40 of 100, or above 0.4 of 1. None if the values may be codes, such as 0 and 1,
        or may be on another scale.
    """
    largest = np.abs(quotients).max()
    may_be_codes = set(quotients) <= {0, 1} or 1 < largest <= _RIGHT_QUOTIENT
    if may_be_codes or largest > 100:
        return None
    cutoff = _RIGHT_QUOTIENT / 100 if largest <= 1 else _RIGHT_QUOTIENT
    return quotients > cutoff
