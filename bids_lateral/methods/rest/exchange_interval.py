"""A permutation test and a confidence interval for a resting LI, from exchanged hemispheres."""

import math

import numpy as np

from bids_lateral.methods.verdict.rules import ALPHA
from bids_lateral.methods.verdict.score_interval import wilson_interval

_Z = 1.96
# Adding this share of its mean denominator keeps the LI of squared values from saturating too.
_DAMPING = 0.25


def li_of_sums(sums: np.ndarray, damping: float = 0.0) -> np.ndarray:
    """Compute the LI of each pair of sums.

    Parameters
    ----------
    sums : ndarray, shape (n_draws, 2)
        L and R.
    damping : float
        A constant that is added to the denominator, in the unit of the sums.

    Returns
    -------
    ndarray, shape (n_draws,)
        (L − R) / (L + R + damping), with NaN where the denominator is 0.
    """
    with np.errstate(invalid="ignore"):
        return (sums[:, 0] - sums[:, 1]) / (sums.sum(axis=1) + damping)


def exchange_interval(
    li: float, even: float, tops: np.ndarray, squares: np.ndarray
) -> tuple[float, float, float]:
    """Test a resting LI against 0, and compute its 95% confidence interval.

    Parameters
    ----------
    li : float
        The top10 LI of the whole map.
    even : float
        The LI that the map would have if both hemispheres had the same coverage.
    tops : ndarray, shape (1 + n_resamples, 2)
        L and R of top10 at the sampled locations. The first row is the scan as it was acquired. In
        each other row, its hemispheres were exchanged in random blocks of time.
    squares : ndarray, shape (1 + n_resamples, 2)
        For the same rows, the left and right sums of the squared positive values.

    Returns
    -------
    low, high : float
        The ends of the interval. They are −1 and 1 if the resamples are too few for any p < 0.05.
    p_side : float
        The two-sided p value against a symmetric brain. All three are NaN if ``li`` is.

    Notes
    -----
    In a symmetric brain, every exchange gives an equally likely scan. The exchanged LIs are
    therefore the null distribution of the observed one.

    1. There are three estimates of the LI: ``li``, ``even``, and that of the sampled locations, for
       which alone the test is exact. Test the one nearest to 0, or 0 if their signs differ.
    2. top10 often saturates at ±1. Break those ties by weighting each LI by the asymmetry of the
       squared values, relative to the scan's own weight.
    3. p is the share of the exchanges, counting the scan itself, that are at least as lateralised
       (Phipson and Smyth 2010).
    4. The critical value is the |LI| above which p would be under 0.05. It sets the width of a
       score interval (Wilson 1927) about each estimate, and the result spans all three. So the
       interval excludes 0 exactly when p is under 0.05.

    References
    ----------
    Phipson B, Smyth GK (2010). Statistical Applications in Genetics and Molecular Biology 9, 39.

    Wilson EB (1927). Journal of the American Statistical Association 22, 209–212.
    """
    if math.isnan(li):
        return math.nan, math.nan, math.nan
    lis = li_of_sums(tops)
    lis[0] = np.nan_to_num(lis[0])
    estimates = np.array([li, even, lis[0]])
    weakest = max(estimates.min(), -estimates.max(), 0)

    # For each exchange, the |LI| that the scan would need in order to rank as high.
    weights = _tie_breaking_weights(lis, squares)
    exchanged = lis[1:]
    weighted = np.abs(exchanged * weights[1:])
    null = np.sort(weighted[~np.isnan(exchanged)] / weights[0])
    n_draws = 1 + len(null)
    p_side = float(1 + np.count_nonzero(null >= weakest)) / n_draws

    # p is under ALPHA exactly when fewer than this many exchanges reach the LI.
    critical_rank = np.count_nonzero(np.arange(1, n_draws) / n_draws < ALPHA)
    if not critical_rank:
        return -1.0, 1.0, p_side
    critical_li = float(null[-critical_rank])
    if p_side >= ALPHA:
        # Where the exchanged LIs pile up at ±1, their quantile understates their spread.
        critical_li = max(critical_li, _Z * math.sqrt(np.nanmean(exchanged**2)))

    ends: list[float] = []
    for estimate in estimates.tolist():
        ends.extend(wilson_interval(estimate, critical_li))
    return max(min(ends), -1.0), min(max(ends), 1.0), p_side


def _tie_breaking_weights(lis: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Compute weights that tell saturated LIs apart, and are near 1 for all others.

    top10 is ±1 whether the weaker side falls just short of the cut or is empty. The LI of the
    squared values has no cut, and is large only in the second case.
    """
    damping = _DAMPING * squares.sum(axis=1).mean()
    li_of_squares = np.nan_to_num(li_of_sums(squares, damping))
    return 1 - lis**4 * (1 - np.sign(lis) * li_of_squares) / 2
