"""Describe each LI over people: its distribution, rank correlations, and test-retest."""

from collections.abc import Iterator
from itertools import combinations

import pandas as pd

from bids_lateral.analysis.columns import HEADLINE
from bids_lateral.analysis.group.common import (
    MAP,
    MAP_REGION,
    Row,
    cohort_slices,
    methods_of,
    slices,
)
from bids_lateral.methods.group.agreement import agreement, icc, rate
from bids_lateral.methods.group.association import spearman
from bids_lateral.methods.group.means import mean_test, quartiles
from bids_lateral.methods.group.samples import Result
from bids_lateral.methods.verdict.rules import dominance

_CATEGORIES = ("left", "bilateral", "right")
_UNSURE = "inconclusive"


def li_summary(first: pd.DataFrame) -> Iterator[Row]:
    """Yield the rows of li_summary.tsv: the mean and quartiles of each LI, and its t test."""
    for labels, rows in cohort_slices(first, MAP_REGION):
        for method in methods_of(labels["measure"]):
            row = {**labels, "method": method, **mean_test(rows[method]), **quartiles(rows[method])}
            if method == HEADLINE:
                for side in ("left", "right"):
                    sums = mean_test(rows[side])
                    row[f"{side}_mean"] = sums["mean"]
                    row[f"{side}_se"] = sums.get("se")
            yield row


def dominance_rates(first: pd.DataFrame) -> Iterator[Row]:
    """Yield the rows of dominance.tsv: each category's share, by the ±0.2 rule and by verdict."""
    for labels, rows in cohort_slices(first, MAP_REGION):
        rules = (
            ("dominance", rows[HEADLINE].map(dominance).dropna(), _CATEGORIES),
            ("verdict", rows["verdict"].dropna(), (*_CATEGORIES, _UNSURE)),
        )
        for rule, found, categories in rules:
            for category in categories:
                count = int((found == category).sum())
                counted = {"rule": rule, "category": category, "count": count}
                yield {**labels, **counted, **rate(count, len(found))}


def rank_correlations(first: pd.DataFrame) -> Iterator[Row]:
    """Yield the rows of rank_correlations.tsv, between methods and between regions."""
    for labels, rows in slices(first, MAP):
        methods = methods_of(labels["measure"])
        rois = list(rows["roi"].unique())
        wide = rows.pivot(index="participant_id", columns="roi", values=list(methods))
        lis = {key: values.to_numpy(float) for key, values in wide.items()}
        pairs = []
        for roi in rois:
            pairs += [("methods", roi, a, roi, b) for a, b in combinations(methods, 2)]
        for method in methods:
            pairs += [("regions", a, method, b, method) for a, b in combinations(rois, 2)]
        for comparison, roi, method, roi_b, method_b in pairs:
            named = {"roi": roi, "method": method, "roi_b": roi_b, "method_b": method_b}
            result = spearman(lis[method, roi], lis[method_b, roi_b])
            yield {**labels, "comparison": comparison, **named, **result}


def reliability(every_session: pd.DataFrame) -> Iterator[Row]:
    """Yield the rows of reliability.tsv: each LI's ICC between people's first two sessions."""
    for labels, rows in slices(_retested(every_session), MAP_REGION):
        for method in methods_of(labels["measure"]):
            yield {**labels, "method": method, **icc(rows[method], rows[f"{method}_b"])}


def session_agreement(every_session: pd.DataFrame) -> Iterator[Row]:
    """Yield the rows of agreement.tsv that compare people's first two sessions."""
    for labels, rows in slices(_retested(every_session), ("stratum", "roi")):
        for result in agreements(rows[[HEADLINE, f"{HEADLINE}_b"]], rows[["verdict", "verdict_b"]]):
            yield {"comparison": "sessions", **labels, **result}


def agreements(lis: pd.DataFrame, verdicts: pd.DataFrame) -> Iterator[Result]:
    """Measure the agreement of two results for each person, by two rules.

    Parameters
    ----------
    lis, verdicts : DataFrame, shape (n_people, 2)
        Each person's two LIs, and their two verdicts.

    Yields
    ------
    dict
        The agreement by the ±0.2 rule, and then that of the people with two conclusive verdicts.
    """
    categories = lis.dropna().map(dominance).to_numpy(str)
    yield {"rule": "dominance", **agreement(categories[:, 0], categories[:, 1])}

    given = verdicts.dropna()
    conclusive = given[(given != _UNSURE).all(axis=1)].to_numpy(str)
    result = agreement(conclusive[:, 0], conclusive[:, 1])
    result["n_inconclusive"] = len(given) - len(conclusive)
    if len(given) and not len(conclusive):
        result["reason"] = "nobody has two conclusive verdicts"
    yield {"rule": "verdict", **result}


def _retested(table: pd.DataFrame) -> pd.DataFrame:
    """Put each person's second session beside their first, in columns that end in ``_b``."""
    first = table[table["visit"] == 0]
    second = table[table["visit"] == 1]
    return first.merge(second, on=["participant_id", *MAP_REGION], suffixes=("", "_b"))
