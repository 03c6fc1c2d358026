"""ANOVA, ANCOVA and nested models. Designs are arrays, so no user's text enters a formula."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bids_lateral.methods.group import CONFIDENCE, Result, is_constant

_MIN_COHORT = 2


def compare_cohorts(
    values: pd.Series, cohorts: pd.Series, covariates: pd.DataFrame
) -> tuple[Result, list[Result]]:
    """The F test of cohort given the covariates, and each pair with Bonferroni's correction.

    All three share an index. Covariates that are not numbers are categories.
    """
    known = values.notna() & cohorts.notna() & covariates.notna().all(axis=1)
    y, labels = values[known].to_numpy(float), cohorts[known].to_numpy(object)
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
    rows = [
        {"cohort": names[i], "cohort_b": names[j], "n": sizes[i], "n_b": sizes[j]}
        | _difference(fit, effects[i] - effects[j], len(pairs))
        for i, j in pairs
    ]
    return result, rows


def nested_f(outcome: pd.Series, predictors: pd.DataFrame, added: pd.Series) -> Result:
    """Whether ``added`` explains more of the outcome than the predictors do alone."""
    known = outcome.notna() & added.notna() & predictors.notna().all(axis=1)
    y, extra = outcome[known].to_numpy(float), added[known].to_numpy(float)[:, None]
    if not len(y):
        return {"n": 0, "reason": "nobody has every value"}
    return _added_terms(y, _design(predictors[known]), extra, "the added predictor")[0]


def _design(predictors: pd.DataFrame) -> np.ndarray:
    """An intercept and the predictors, less any column that the earlier ones already span."""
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
    """The F test of the added columns, and the larger model's fit if the test can be made."""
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
    test = fit.t_test(weights)
    ((low, high),) = test.conf_int(alpha=(1 - CONFIDENCE) / n_pairs)
    p = test.pvalue.item()
    size = {"difference": test.effect.item(), "ci_low": low, "ci_high": high}
    tested = {"t": test.tvalue.item(), "df": fit.df_resid, "p": p}
    return {**size, **tested, "p_bonferroni": min(p * n_pairs, 1.0)}
