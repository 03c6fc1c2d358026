"""Rates, agreement beyond chance, Mbwana's concordance, and test-retest reliability."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from statsmodels.stats.proportion import proportion_confint

from bids_lateral.methods.group.samples import (
    CONFIDENCE,
    TAIL,
    Result,
    Z,
    complete,
    is_constant,
    too_few,
)
from bids_lateral.methods.verdict.rules import CUTOFF

CUTOFFS = np.arange(-100, 101) / 100
_NO_BASE = "nobody with both LIs is left-dominant by task"


def rate(count: float, n: int) -> Result:
    """Estimate a proportion with Wilson's interval, which keeps some width at 0 and at 1.

    Parameters
    ----------
    count : float
        The number of people with the property.
    n : int
        The number of people in all.

    Returns
    -------
    dict
        ``n``, then ``rate``, ``ci_low`` and ``ci_high`` from 0 to 1, or a ``reason``.
    """
    if not n:
        return {"n": 0, "reason": "nobody has a value"}
    low, high = proportion_confint(count, n, 1 - CONFIDENCE, "wilson")
    return {"n": n, "rate": count / n, "ci_low": low if count else 0.0, "ci_high": high}


def agreement(first: ArrayLike, second: ArrayLike) -> Result:
    """Measure how well two classifications of the same people agree.

    Parameters
    ----------
    first, second : array_like of str, shape (n_people,)
        Each person's two labels. None may be missing.

    Returns
    -------
    dict
        The `rate` of agreement, and Cohen's ``kappa`` with its interval ``kappa_low`` to
        ``kappa_high``. A ``reason`` replaces what cannot be computed.
    """
    n = np.size(first)
    if not n:
        return {"n": 0, "reason": "nobody has both results"}
    labels, codes = np.unique(np.array([first, second]), return_inverse=True)
    table = np.zeros((len(labels), len(labels)))
    np.add.at(table, tuple(codes.reshape(2, n)), 1)
    return rate(np.trace(table), n) | _kappa(table)


def _kappa(table: np.ndarray) -> Result:
    """Compute kappa from a square table of counts, with the variance of Fleiss et al. (1969).

    statsmodels takes over ten times as long (benchmark ``kappa``), and a sweep needs thousands.
    """
    n = int(table.sum())
    shares = table / n
    rows, columns = shares.sum(axis=1), shares.sum(axis=0)
    if min(np.count_nonzero(rows), np.count_nonzero(columns)) < 2:
        return {"reason": "kappa needs more than one category in each of the two results"}
    chance = rows @ columns
    kappa = (np.trace(shares) - chance) / (1 - chance)
    influence = np.eye(len(table)) - (1 - kappa) * np.add.outer(columns, rows)
    variance = np.sum(shares * influence**2) - np.sum(shares * influence) ** 2
    if variance > 1e-12:
        margin = Z * np.sqrt(variance / n) / (1 - chance)
        low, high = kappa - margin, kappa + margin
    else:
        # Perfect agreement has no large-sample variance, yet a few people prove little.
        # So convert the interval of the rate of agreement to the scale of kappa.
        agreeing = rate(np.trace(table), n)
        low, high = ((agreeing[end] - chance) / (1 - chance) for end in ("ci_low", "ci_high"))
    return {"kappa": kappa, "kappa_low": max(low, -1.0), "kappa_high": min(high, 1.0)}


def concordance_sweep(
    task_li: ArrayLike, rest_li: ArrayLike, cutoffs: np.ndarray = CUTOFFS
) -> list[Result]:
    """Compute the concordance of rest with task over a range of cut-offs (Mbwana et al. 2021).

    Concordance is the share of the people who are left-dominant by task (an LI above 0.2) whose
    resting LI is above the cut-off.

    Parameters
    ----------
    task_li, rest_li : array_like, shape (n_people,)
        Each person's two LIs, with NaN where one is missing.
    cutoffs : ndarray, shape (n_cutoffs,)
        The cut-offs for the resting LI. By default, −1 to 1 in steps of 0.01.

    Returns
    -------
    list of dict
        For each ``cutoff``: the ``concordance`` and its interval among the ``n`` left-dominant
        people, and ``kappa`` and its interval among all ``n_pairs`` people with both LIs. If
        nobody is left-dominant by task, a single row with a ``reason``.
    """
    task, rest = complete(task_li, rest_li)
    is_left = task > CUTOFF
    if not is_left.any():
        return [{"n": 0, "n_pairs": len(task), "reason": _NO_BASE}]
    rows = []
    for cutoff in cutoffs:
        # The rows are "not left" and "left" by task, and the columns are the same by rest.
        table = np.bincount(2 * is_left + (rest > cutoff), minlength=4).reshape(2, 2)
        row = rate(table[1, 1], table[1].sum()) | _kappa(table)
        row.update(cutoff=cutoff, n_pairs=len(task), concordance=row.pop("rate"))
        rows.append(row)
    return rows


def mean_concordance(task_li: ArrayLike, rest_li: ArrayLike) -> Result:
    """Average `concordance_sweep` over the cut-offs from 0 to 0.2.

    A mean varies no more than its terms do, so the mean of their intervals errs on the wide side.

    Parameters
    ----------
    task_li, rest_li : array_like, shape (n_people,)
        Each person's two LIs, with NaN where one is missing.

    Returns
    -------
    dict
        ``n``, the mean concordance as ``rate``, the mean ``kappa``, the mean ends of both
        intervals, and a ``reason`` that is None if all could be computed.
    """
    rows = concordance_sweep(task_li, rest_li, CUTOFFS[(CUTOFFS >= 0) & (CUTOFFS <= CUTOFF)])
    names = ("concordance", "ci_low", "ci_high", "kappa", "kappa_low", "kappa_high")
    result = {name: np.mean([row.get(name, np.nan) for row in rows]) for name in names}
    reason = next((row["reason"] for row in rows if "reason" in row), None)
    return {"n": rows[0]["n"], "rate": result.pop("concordance"), **result, "reason": reason}


def icc(first: ArrayLike, second: ArrayLike) -> Result:
    """Compute the test-retest reliability of two sessions, as the intraclass correlation ICC(A,1).

    Parameters
    ----------
    first, second : array_like, shape (n_people,)
        Each person's value in the two sessions, with NaN where one is missing.

    Returns
    -------
    dict
        ``n``, then ``icc``, ``ci_low`` and ``ci_high``, or a ``reason``.

    Notes
    -----
    This is the absolute agreement of single measurements in a two-way model. With two sessions, the
    mean squares of its ANOVA follow from each person's sum and difference. The interval uses
    Satterthwaite's degrees of freedom, and ``a`` and ``b`` are named as in the reference.

    References
    ----------
    McGraw KO, Wong SP (1996). Psychological Methods 1, 30–46.
    """
    x, y = complete(first, second)
    n = len(x)
    if n < 3:
        return too_few(n, 3, "people with two sessions")
    if is_constant(x + y):
        return {"n": n, "reason": "the people do not differ"}
    ms_people = np.var(x + y, ddof=1) / 2
    ms_sessions = n * np.mean(x - y) ** 2 / 2
    ms_error = np.var(x - y, ddof=1) / 2
    value = (ms_people - ms_error) / (ms_people + ms_error + 2 * (ms_sessions - ms_error) / n)
    if value > 1 - 1e-12:
        return {"n": n, "icc": 1.0, "reason": "identical sessions have no interval"}

    # A negative estimate would collapse the degrees of freedom, and with them the interval.
    a = 2 * max(value, 0) / (n * (1 - value))
    b = 1 + a * (n - 1)
    session_term = a * ms_sessions
    error_term = b * ms_error
    df = (session_term + error_term) ** 2 / (session_term**2 + error_term**2 / (n - 1))
    f_lower = stats.f.ppf(TAIL, n - 1, df)
    f_upper = stats.f.ppf(TAIL, df, n - 1)
    noise = 2 * ms_sessions + (n - 2) * ms_error
    low = n * (ms_people - f_lower * ms_error) / (f_lower * noise + n * ms_people)
    high = n * (f_upper * ms_people - ms_error) / (noise + n * f_upper * ms_people)
    # With few people the formulae can fall below −1, which no correlation does.
    value, low, high = np.maximum([value, low, high], -1)
    return {"n": n, "icc": value, "ci_low": low, "ci_high": high}
