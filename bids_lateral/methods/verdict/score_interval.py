"""A 95% interval for an LI, and a test against 0, from its variance."""

import math

import numpy as np
from scipy.special import stdtr, stdtrit

from bids_lateral.methods.verdict.rules import ALPHA

_STEPS = np.linspace(0, 1, 10_001)


def score_interval(
    li: float, at_zero: float, at_li: float, dof: float
) -> tuple[float, float, float]:
    """Compute the score interval of an LI.

    Parameters
    ----------
    li : float
        The LI, from -1 to 1.
    at_zero, at_li : float
        Its variance divided by 1 - θ², where its mean θ is 0 and where that is ``li``.
    dof : float
        The degrees of freedom of those variances.

    Returns
    -------
    low, high : float
        The ends of the 95% interval.
    p_side : float
        The two-sided p against 0.

    Notes
    -----
    Like Wilson's interval for a proportion (Wilson 1927, JASA 22:209), it holds each mean θ that
    the LI is close enough to, given a variance there of (1 - θ²) v. Between θ = 0 and the LI, v
    runs linearly from ``at_zero`` to ``at_li``, and beyond them it is constant.
    """
    if li < 0:
        low, high, p_side = score_interval(-li, at_zero, at_li, dof)
        return -high, -low, p_side
    quantile = float(stdtrit(dof, 1 - ALPHA / 2))
    low = wilson_interval(li, quantile * math.sqrt(at_zero))[0]
    high = wilson_interval(li, quantile * math.sqrt(at_li))[1]
    if low > 0:
        means = li * _STEPS
        variances = (1 - means**2) * (at_zero + (at_li - at_zero) * _STEPS)
        low = float(means[np.argmax((li - means) ** 2 <= quantile**2 * variances)])
    p_side = 2 * float(stdtr(dof, -li / math.sqrt(at_zero)))
    return max(-1.0, min(low, li)), min(1.0, max(high, li)), p_side


def wilson_interval(li: float, reach: float) -> tuple[float, float]:
    """Find every θ that lies within reach × √(1 - θ²) of an LI.

    Parameters
    ----------
    li : float
        The LI, from -1 to 1.
    reach : float
        The critical value times the standard error at θ = 0.

    Returns
    -------
    low, high : float
    """
    scale = 1 + reach**2
    half_width = reach * math.sqrt(scale - li**2)
    return (li - half_width) / scale, (li + half_width) / scale
