"""Means with their intervals, t tests, and one person against a cohort."""

import numpy as np
import scipy  # It loads `stats` on first use, which spares each participant a second.
from numpy.typing import ArrayLike

from bids_lateral.methods.group.samples import TAIL, Result, complete, is_constant, too_few


def mean_test(values: ArrayLike) -> Result:
    """Estimate a mean and test it against 0. Given differences, this is the paired t test.

    Parameters
    ----------
    values : array_like, shape (n_people,)
        The values, with NaN where one is missing.

    Returns
    -------
    dict
        ``n``, ``mean``, ``sd``, ``se``, ``ci_low``, ``ci_high``, ``t``, ``df`` and the two-sided
        ``p``, or as many as can be computed and a ``reason``.
    """
    (x,) = complete(values)
    n = len(x)
    if n < 2:
        return {"mean": x[0] if n else np.nan, **too_few(n, 2)}
    mean = x.mean()
    sd = x.std(ddof=1)
    se = sd / np.sqrt(n)
    result = {"n": n, "mean": mean, "sd": sd, "se": se}
    if is_constant(x):
        return {**result, "reason": "everyone has the same value"}
    margin = mean_margin(sd, n)
    t = mean / se
    p = 2 * scipy.stats.t.sf(abs(t), n - 1)
    result.update(ci_low=mean - margin, ci_high=mean + margin, t=t, df=n - 1, p=p)
    return result


def quartiles(values: ArrayLike) -> Result:
    """Compute the five-number summary of a sample.

    Parameters
    ----------
    values : array_like, shape (n_people,)
        The values, with NaN where one is missing.

    Returns
    -------
    dict
        ``min``, ``q1``, ``median``, ``q3`` and ``max``. Empty if nobody has a value.
    """
    (x,) = complete(values)
    names = ("min", "q1", "median", "q3", "max")
    return dict(zip(names, np.percentile(x, [0, 25, 50, 75, 100]), strict=True)) if len(x) else {}


def mean_margin(sd: ArrayLike, n: ArrayLike) -> np.ndarray:
    """Compute half the width of the 95% interval of a mean, from Student's t.

    Parameters
    ----------
    sd, n : array_like
        The sample's standard deviation and size, in shapes that broadcast together.

    Returns
    -------
    ndarray
        The margin, in the unit of ``sd``. NaN where ``n`` is under 2.
    """
    people = np.asarray(n, float)
    return scipy.stats.t.ppf(TAIL, people - 1) * sd / np.sqrt(np.maximum(people, 1))


def prediction_band(mean: ArrayLike, sd: ArrayLike, n: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Compute the range in which one more person's LI is expected (Crawford and Howell 1998).

    Parameters
    ----------
    mean, sd, n : array_like
        The cohort's mean LI, standard deviation and size, in shapes that broadcast together.

    Returns
    -------
    low, high : ndarray
        The ends of the 95% prediction interval, kept within −1 to 1.
    """
    margin = mean_margin(sd, n) * np.sqrt(np.asarray(n, float) + 1)
    return np.maximum(mean - margin, -1), np.minimum(mean + margin, 1)


def place_in_cohort(li: float, cohort: ArrayLike) -> Result:
    """Compare one person's LI with a cohort's, by the test of Crawford and Howell (1998).

    Parameters
    ----------
    li : float
        The person's LI, or NaN.
    cohort : array_like, shape (n_people,)
        The LIs of at least two other people.

    Returns
    -------
    dict
        The cohort's ``n``, ``mean`` and ``sd``; the person's ``rank_percentile`` among them; the
        prediction interval ``band_low`` to ``band_high``; and the test's ``t``, two-sided ``p`` and
        estimated ``percentile`` in the population. A ``reason`` replaces what cannot be computed.

    References
    ----------
    Crawford JR, Howell DC (1998). The Clinical Neuropsychologist 12, 482–486.
    """
    (x,) = complete(cohort)
    n = len(x)
    mean = x.mean()
    sd = x.std(ddof=1)
    result: Result = {"n": n, "mean": mean, "sd": sd}
    if np.isnan(li):
        return {**result, "reason": "the person has no LI here"}
    result["rank_percentile"] = scipy.stats.percentileofscore(x, li, kind="mean")
    if is_constant(x):
        return {**result, "reason": "everyone in the reference has the same value"}
    result["band_low"], result["band_high"] = map(float, prediction_band(mean, sd, n))
    t = (li - mean) / (sd * np.sqrt(1 + 1 / n))
    p = 2 * scipy.stats.t.sf(abs(t), n - 1)
    percentile = 100 * scipy.stats.t.cdf(t, n - 1)
    return {**result, "t": t, "p": p, "percentile": percentile}
