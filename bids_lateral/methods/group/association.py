"""Correlations and simple regression, with confidence intervals."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from bids_lateral.methods.group.samples import (
    CONFIDENCE,
    TAIL,
    Result,
    Z,
    complete,
    is_constant,
    too_few,
)

# Fisher's interval needs n − 3 above 0.
_MIN_PAIRS = 4


def pearson(a: ArrayLike, b: ArrayLike, unit: str = "people") -> Result:
    """Compute Pearson's correlation, with Fisher's interval.

    Parameters
    ----------
    a, b : array_like, shape (n,)
        Paired values, with NaN where one is missing.
    unit : str
        What a pair stands for, in the plural, as a ``reason`` should name it.

    Returns
    -------
    dict
        ``n``, then ``r``, ``p``, ``ci_low`` and ``ci_high``, or a ``reason``.
    """
    x, y = complete(a, b)
    refusal = _refusal(x, y, unit)
    if refusal:
        return refusal
    found = stats.pearsonr(x, y)
    low, high = found.confidence_interval(CONFIDENCE)
    return {"n": len(x), "r": found.statistic, "p": found.pvalue, "ci_low": low, "ci_high": high}


def spearman(a: ArrayLike, b: ArrayLike) -> Result:
    """Compute Spearman's rank correlation, with the interval of Bonett and Wright (2000).

    Parameters
    ----------
    a, b : array_like, shape (n_people,)
        Paired values, with NaN where one is missing.

    Returns
    -------
    dict
        ``n``, then ``rho``, ``p``, ``ci_low`` and ``ci_high``, or a ``reason``. A perfect
        correlation has no interval, and has the exact p value unless there are ties.
    """
    x, y = complete(a, b)
    refusal = _refusal(x, y, "people")
    if refusal:
        return refusal
    rho, p = stats.spearmanr(x, y)
    if abs(rho) > 1 - 1e-12:
        # The t approximation gives p = 0 and a point for an interval, however few the people.
        # Without ties, 2 of the n! orders correlate perfectly.
        has_ties = len(set(x)) < len(x)
        exact = np.nan if has_ties else 2 * np.prod(1 / np.arange(1, len(x) + 1))
        return {"n": len(x), "rho": rho, "p": exact, "reason": "identical ranks have no interval"}
    margin = Z * np.sqrt((1 + rho**2 / 2) / (len(x) - 3))
    low, high = np.tanh(np.arctanh(rho) + np.array([-margin, margin]))
    return {"n": len(x), "rho": rho, "p": p, "ci_low": low, "ci_high": high}


def regression(predictor: ArrayLike, outcome: ArrayLike) -> Result:
    """Fit a straight line by least squares.

    Parameters
    ----------
    predictor, outcome : array_like, shape (n_people,)
        Paired values, with NaN where one is missing.

    Returns
    -------
    dict
        The result of `pearson`. Unless that has a ``reason``, also ``intercept``, and ``slope``
        with its interval ``slope_low`` to ``slope_high``, in units of outcome per predictor.
    """
    x, y = complete(predictor, outcome)
    refusal = _refusal(x, y, "people")
    if refusal:
        return refusal
    line = stats.linregress(x, y)
    margin = stats.t.ppf(TAIL, len(x) - 2) * line.stderr
    interval = {"slope_low": line.slope - margin, "slope_high": line.slope + margin}
    return {**pearson(x, y), "slope": line.slope, "intercept": line.intercept, **interval}


def _refusal(x: np.ndarray, y: np.ndarray, unit: str) -> Result | None:
    """Explain why two complete columns cannot be correlated, or return None if they can."""
    if len(x) < _MIN_PAIRS:
        return too_few(len(x), _MIN_PAIRS, f"{unit} with both values")
    if is_constant(x) or is_constant(y):
        return {"n": len(x), "reason": f"one of the two does not vary over the {unit}"}
    return None
