"""Results by fMRI against a centre's own standard: Wada, Doppler or stimulation.

``standard`` holds left, right or bilateral for each person, and None or NaN where there is no
such result; only those people are left out. Atypical dominance is right or bilateral.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special, stats

from bids_lateral.methods.group.agreement import agreement, rate
from bids_lateral.methods.group.samples import CONFIDENCE, Result, Z

STANDARD_LABELS = ("left", "right", "bilateral")
RESULT_LABELS = (*STANDARD_LABELS, "mixed", "inconclusive")


def cross_table(standard: Iterable[object], results: Iterable[object]) -> list[Result]:
    """Count the people in every pairing of the standard's label with ours.

    Parameters
    ----------
    standard : iterable of str or None, of length n_people
        Each person's label by the standard.
    results : iterable of str or None, of length n_people
        Each person's verdict or ±0.2 category. A missing one counts as inconclusive.

    Returns
    -------
    list of dict
        Fifteen rows of ``standard``, ``result`` and ``n``, the empty cells among them.
    """
    truth, found = _paired(standard, results)
    return [
        {"standard": row, "result": column, "n": int(np.sum((truth == row) & (found == column)))}
        for row in STANDARD_LABELS
        for column in RESULT_LABELS
    ]


def accuracy(standard: Iterable[object], results: Iterable[object]) -> list[Result]:
    """Compute the share decided, agreement, kappa, sensitivity and specificity.

    The last two are for detecting atypical dominance.

    ``mixed`` is a decision, and matches the standard's bilateral, which Wada reports call mixed.

    Parameters
    ----------
    standard, results : iterable of str or None, of length n_people
        As for `cross_table`.

    Returns
    -------
    list of dict
        Rows of ``statistic``, ``among``, ``n``, ``value``, ``ci_low`` and ``ci_high``, or a
        ``reason``. ``among`` is "decided", or "everyone", where an inconclusive person is a miss.
    """
    truth, found = _paired(standard, results)
    found[found == "mixed"] = "bilateral"
    decided = found != "inconclusive"
    detected = decided & (found != "left")
    rows = [_share("decided", "everyone", decided, "a result by the standard")]
    for among, chosen in {"decided": decided, "everyone": np.ones_like(decided)}.items():
        left = chosen & (truth == "left")
        atypical = chosen & (truth != "left")
        rows += [
            _share("agreement", among, (found == truth)[chosen], "a result by the standard"),
            _kappa(among, truth[chosen], found[chosen]),
            _share("sensitivity", among, detected[atypical], "atypical dominance by the standard"),
            _share("specificity", among, found[left] == "left", "left dominance by the standard"),
        ]
    return rows


def roc_curve(standard: Iterable[object], li: ArrayLike) -> list[Result]:
    """Compute the ROC curve for calling an LI at or below a cut-off atypical.

    Parameters
    ----------
    standard : iterable of str or None, of length n_people
        Each person's label by the standard.
    li : array_like, shape (n_people,)
        Each person's LI, NaN if there is none. No verdict is needed.

    Returns
    -------
    list of dict
        Rows of ``cutoff``, ``sensitivity`` and ``specificity``: one that calls nobody atypical,
        whose cut-off is NaN, then one for each distinct LI. Empty unless both kinds of people
        have an LI.
    """
    left, atypical, _ = _lis_by_standard(standard, li)
    if not (left.size and atypical.size):
        return []
    cutoffs = np.unique(np.r_[left, atypical])
    hits, false_alarms = (stats.ecdf(lis).cdf.evaluate(cutoffs) for lis in (atypical, left))
    points = [(np.nan, 0, 0), *zip(cutoffs, hits, false_alarms, strict=True)]
    return [
        {"cutoff": float(cutoff), "sensitivity": float(hit), "specificity": float(1 - false_alarm)}
        for cutoff, hit, false_alarm in points
    ]


def roc_area(standard: Iterable[object], li: ArrayLike) -> Result:
    """Compute the area under the ROC curve, with its 95% interval.

    It is the chance that a left-dominant person has a higher LI than an atypical one.

    Parameters
    ----------
    standard : iterable of str or None, of length n_people
        Each person's label by the standard.
    li : array_like, shape (n_people,)
        Each person's LI, NaN if there is none.

    Returns
    -------
    dict
        ``n``, which is ``n_left`` + ``n_atypical``, and ``n_without_li``; then ``value``,
        ``ci_low`` and ``ci_high``, or a ``reason``.
    """
    left, atypical, n_without_li = _lis_by_standard(standard, li)
    counts = {"n": left.size + atypical.size, "n_left": left.size, "n_atypical": atypical.size}
    counts["n_without_li"] = n_without_li
    if not (left.size and atypical.size):
        return {**counts, "reason": "it needs the LIs of both left-dominant and atypical people"}
    area = float(stats.mannwhitneyu(left, atypical, method="asymptotic").statistic)
    area /= left.size * atypical.size
    low, high = _area_interval(area, left, atypical)
    return {**counts, "value": area, "ci_low": float(low), "ci_high": float(high)}


def _area_interval(area: float, left: np.ndarray, atypical: np.ndarray) -> tuple[float, float]:
    """Compute Brunner and Munzel's interval on the logit scale, widened to hold the score interval.

    A sample whose groups happen to overlap little also underrates the variance. The score
    interval does not take it from the sample, but alone it assumes equal spreads.
    """
    from statsmodels.stats.nonparametric import rank_compare_2indep

    with np.errstate(divide="ignore", invalid="ignore"):
        compared = rank_compare_2indep(left, atypical)
    if not compared.var_prob > 0:
        # Groups that do not overlap, or a group of one, give no variance. An area varies no more
        # than a share among the smaller group does.
        fewest = min(left.size, atypical.size)
        share = rate(area * fewest, fewest)
        return share["ci_low"], share["ci_high"]
    margin = (compared.conf_int(alpha=1 - CONFIDENCE)[1] - area) / (area * (1 - area))
    low, high = special.expit(special.logit(area) + np.array([-margin, margin]))
    score_low, score_high = _score_interval(area, left.size, atypical.size)
    return min(low, score_low), max(high, score_high)


def _score_interval(area: float, m: int, n: int) -> tuple[float, float]:
    """Find the true areas within Z standard errors, by Hanley and McNeil's variance."""

    def excess(true: float) -> float:
        shared = ((m + n) / 2 - 1) * ((1 - true) / (2 - true) + true / (1 + true))
        return (area - true) ** 2 - Z**2 * true * (1 - true) * (1 + shared) / (m * n)

    return optimize.brentq(excess, 0, area), optimize.brentq(excess, area, 1)


def _labels(values: Iterable[object], known: tuple[str, ...], missing: str) -> np.ndarray:
    """Check that labels are among the ``known``, and replace the absent by ``missing``."""
    labels = [value if isinstance(value, str) else missing for value in values]
    unknown = set(labels) - {*known, missing}
    if unknown:
        raise ValueError(f"{sorted(unknown)} are not among the labels {known}.")
    return np.array(labels, object)


def _paired(standard: Iterable[object], results: Iterable[object]) -> tuple[np.ndarray, np.ndarray]:
    """Select both labels of the people who have a result by the standard."""
    truth = _labels(standard, STANDARD_LABELS, "")
    return truth[truth != ""], _labels(results, RESULT_LABELS, "inconclusive")[truth != ""]


def _lis_by_standard(
    standard: Iterable[object], li: ArrayLike
) -> tuple[np.ndarray, np.ndarray, int]:
    """Split the LIs into the left-dominant and the atypical, and count the missing."""
    labels = _labels(standard, STANDARD_LABELS, "")
    truth = labels[labels != ""]
    lis = np.asarray(li, float)[labels != ""]
    known = np.isfinite(lis)
    return lis[known & (truth == "left")], lis[known & (truth != "left")], int(np.sum(~known))


def _share(statistic: str, among: str, hits: np.ndarray, needed: str) -> Result:
    """Make the row of one proportion. ``needed`` says what its people must have."""
    row = {"statistic": statistic, "among": among, **rate(int(hits.sum()), hits.size)}
    if hits.size:
        row["value"] = row.pop("rate")
    else:
        row["reason"] = f"nobody {'who was decided ' if among == 'decided' else ''}has {needed}"
    return row


def _kappa(among: str, truth: np.ndarray, found: np.ndarray) -> Result:
    """Make the row of Cohen's kappa, with the same keys as those of the proportions."""
    result = agreement(truth, found)
    keys = {
        "n": "n",
        "kappa": "value",
        "kappa_low": "ci_low",
        "kappa_high": "ci_high",
        "reason": "reason",
    }
    row = {new: result[old] for old, new in keys.items() if old in result}
    return {"statistic": "kappa", "among": among, **row}
