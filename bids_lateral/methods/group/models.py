"""ANOVA, ANCOVA and nested models. Designs are arrays, so no user's text enters a formula."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bids_lateral.methods.group.samples import CONFIDENCE, Result, is_constant

_MIN_COHORT = 2


def compare_cohorts(
    values: pd.Series, cohorts: pd.Series, covariates: pd.DataFrame
) -> tuple[Result, list[Result]]:
    """Compare cohorts by ANOVA, or by ANCOVA if there are covariates.

    Parameters
    ----------
    values : Series, shape (n_people,)
        The outcome, such as an LI.
    cohorts : Series, shape (n_people,)
        Each person's cohort, with the same index.
    covariates : DataFrame, shape (n_people, n_covariates)
        With the same index, and perhaps no columns. A column that is not numeric is categorical.

    Returns
    -------
    overall : dict
        The F test of cohort given the covariates, as from `nested_f`, and ``partial_eta2``.
    pairs : list of dict
        For each pair ``cohort`` and ``cohort_b``: their sizes, the adjusted ``difference`` with its
        Bonferroni interval, ``t``, ``df``, ``p`` and ``p_bonferroni``. Empty if there is no F test.
    """
    known = values.notna() & cohorts.notna() & covariates.notna().all(axis=1)
    y = values[known].to_numpy(float)
    labels = cohorts[known].to_numpy(object)
    names, sizes = np.unique(labels, return_counts=True)
    if np.count_nonzero(sizes >= _MIN_COHORT) < 2:
        reason = f"it needs two cohorts of at least {_MIN_COHORT} people with every value"
        return {"n": len(y), "reason": reason}, []

    indicators = (labels[:, None] == names).astype(float)
    result, fit = _added_terms(y, _design(covariates[known]), indicators[:, 1:], "cohort")
    if fit is None:
        return result, []
    result["partial_eta2"] = (result["r2_with"] - result["r2_without"]) / (1 - result["r2_without"])

    # The first cohort is the baseline, and the others have the design's last columns.
    effects = np.eye(len(fit.params))[-len(names) :]
    effects[0] = 0
    pairs = list(combinations(range(len(names)), 2))
    rows = []
    for i, j in pairs:
        pair = {"cohort": names[i], "cohort_b": names[j], "n": sizes[i], "n_b": sizes[j]}
        rows.append(pair | _difference(fit, effects[i] - effects[j], len(pairs)))
    return result, rows


def nested_f(outcome: pd.Series, predictors: pd.DataFrame, added: pd.Series) -> Result:
    """Test whether one more predictor improves a linear model.

    Parameters
    ----------
    outcome : Series, shape (n_people,)
        What is to be explained.
    predictors : DataFrame, shape (n_people, n_predictors)
        The smaller model, with the same index. A column that is not numeric is categorical.
    added : Series, shape (n_people,)
        The numeric predictor to add, with the same index.

    Returns
    -------
    dict
        ``n``, then ``f``, ``df``, ``df_residual``, ``p``, ``r2_without`` and ``r2_with``, or a
        ``reason``.
    """
    known = outcome.notna() & added.notna() & predictors.notna().all(axis=1)
    y = outcome[known].to_numpy(float)
    extra = added[known].to_numpy(float)[:, None]
    if not len(y):
        return {"n": 0, "reason": "nobody has every value"}
    result, _ = _added_terms(y, _design(predictors[known]), extra, "the added predictor")
    return result


def _design(predictors: pd.DataFrame) -> np.ndarray:
    """Build a design of an intercept and the predictors, without redundant columns."""
    design = np.ones((len(predictors), 1))
    for _, predictor in predictors.items():
        is_number = pd.api.types.is_numeric_dtype(predictor)
        columns = predictor.to_frame() if is_number else pd.get_dummies(predictor)
        for column in columns.to_numpy(float).T:
            if is_constant(column):
                continue
            # On one scale, so that a volume in mm³ does not hide a column from the rank test.
            wider = np.column_stack([design, (column - column.mean()) / column.std()])
            if np.linalg.matrix_rank(wider) == wider.shape[1]:
                design = wider
    return design


def _added_terms(
    y: np.ndarray, base: np.ndarray, added: np.ndarray, name: str
) -> tuple[Result, Any]:
    """Test the added columns by F, and return the larger model's fit too, or None if untested."""
    from statsmodels.regression.linear_model import OLS

    design = np.column_stack([base, added])
    n, terms = design.shape
    if n <= terms:
        return {"n": n, "reason": f"a model of {terms} terms needs more than {n} people"}, None
    if is_constant(y):
        return {"n": n, "reason": "everyone has the same value"}, None
    if np.linalg.matrix_rank(design) < terms:
        return {"n": n, "reason": f"{name} cannot be told apart from the other terms"}, None
    small, large = OLS(y, base).fit(), OLS(y, design).fit()
    if large.rsquared > 1 - 1e-12:
        return {"n": n, "reason": "the model fits exactly, which leaves no error to test by"}, None
    f, p, df = large.compare_f_test(small)
    fits = {"r2_without": small.rsquared, "r2_with": large.rsquared}
    return {"n": n, "f": f, "df": df, "df_residual": large.df_resid, "p": p, **fits}, large


def _difference(fit: Any, weights: np.ndarray, n_pairs: int) -> Result:
    """Test one contrast of a fit, with Bonferroni's correction for ``n_pairs`` of them."""
    test = fit.t_test(weights)
    ((low, high),) = test.conf_int(alpha=(1 - CONFIDENCE) / n_pairs)
    p = test.pvalue.item()
    size = {"difference": test.effect.item(), "ci_low": low, "ci_high": high}
    tested = {"t": test.tvalue.item(), "df": fit.df_resid, "p": p}
    return {**size, **tested, "p_bonferroni": min(p * n_pairs, 1.0)}
