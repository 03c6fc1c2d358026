"""Relate LIs to what else is known of people: cohort, motion, behaviour, and a standard."""

from collections import defaultdict
from collections.abc import Iterator

import pandas as pd

from bids_lateral.analysis.columns import HEADLINE
from bids_lateral.analysis.group.common import MAP_REGION, Row, cohort_slices, methods_of, slices
from bids_lateral.analysis.group.comparisons import PAIR_REGION
from bids_lateral.analysis.group.phenotypes import RIGHT, Phenotypes
from bids_lateral.methods.group.association import pearson, regression
from bids_lateral.methods.group.models import compare_cohorts, nested_f
from bids_lateral.methods.group.standard import accuracy, cross_table, roc_area, roc_curve
from bids_lateral.methods.verdict.rules import dominance
from bids_lateral.settings import CEREBELLUM

_NO_MOTION = "no framewise displacement is known for these people"
_OTHER_SIDE = {"left": "right", "right": "left"}
_CROSSED = "Sides and signs are reversed here: the right cerebellum stands for left language."


def cohort_models(first: pd.DataFrame, phenotypes: Phenotypes) -> tuple[list[Row], list[Row]]:
    """Compare the cohorts' headline LIs by ANOVA, and by ANCOVA with motion and the covariates.

    Parameters
    ----------
    first : DataFrame
        The index table of people's first sessions.
    phenotypes : Phenotypes
        Holds the covariates.

    Returns
    -------
    tests, pairs : list of dict
        The rows of cohorts.tsv and of cohort_pairs.tsv.
    """
    tests, pairs = [], []
    for labels, rows in slices(first, MAP_REGION):
        people = rows.set_index("participant_id")
        covariates = phenotypes.covariates.loc[people.index]
        if people["mean_fd"].notna().any():
            covariates = pd.concat([people["mean_fd"].rename("mean FD"), covariates], axis=1)
        no_covariates = covariates.iloc[:, :0]
        for model, terms in (("anova", no_covariates), ("ancova", covariates)):
            named = {**labels, "model": model, "covariates": "; ".join(terms.columns) or None}
            if model == "ancova" and terms.columns.empty:
                tests.append({**named, "n": 0, "reason": f"{_NO_MOTION}, and no --covariate"})
                continue
            test, contrasts = compare_cohorts(people[HEADLINE], people["cohort"], terms)
            tests.append(named | test)
            # Without contrasts, the test's own row says why there are none.
            pairs += [named | contrast for contrast in contrasts or [test]]
    return tests, pairs


def motion(first: pd.DataFrame) -> Iterator[Row]:
    """Yield the rows of motion.tsv: the correlation of head motion with the LI and with |LI|."""
    for labels, rows in cohort_slices(first, MAP_REGION):
        for against, values in (("li", rows[HEADLINE]), ("abs_li", rows[HEADLINE].abs())):
            result = pearson(rows["mean_fd"], values)
            if rows["mean_fd"].isna().all():
                result["reason"] = _NO_MOTION
            yield {**labels, "against": against, **result}


def scores(phenotypes: Phenotypes, people: list[str]) -> Iterator[Row]:
    """Yield the rows of scores.tsv: these people's behavioural scores."""
    for name, values in phenotypes.behaviours.loc[people].items():
        for person, value in values.dropna().items():
            yield {"participant_id": person, "behaviour": name, "value": value}


def behaviour(first: pd.DataFrame, phenotypes: Phenotypes) -> Iterator[Row]:
    """Yield the rows of behaviour.tsv: each score regressed on the LI, also in right-handers."""
    for name, values in phenotypes.behaviours.items():
        for labels, rows in cohort_slices(first, MAP_REGION):
            li = rows.set_index("participant_id")[HEADLINE]
            samples = {"all": li}
            if phenotypes.handedness.notna().any():
                samples["right-handed"] = li[phenotypes.handedness[li.index] == RIGHT]
            for sample, own in samples.items():
                result = regression(own, values[own.index])
                yield {"behaviour": name, **labels, "sample": sample, **result}


def nested_models(pairs: pd.DataFrame, phenotypes: Phenotypes) -> Iterator[Row]:
    """Yield the rows of nested_models.tsv: whether rest adds to handedness and the task LI."""
    for name, values in phenotypes.behaviours.items():
        for labels, rows in cohort_slices(pairs, PAIR_REGION):
            people = rows.set_index("participant_id")
            predictors = people["task_li"].to_frame("task LI")
            if phenotypes.hand_predictor.notna().any():
                predictors.insert(0, "handedness", phenotypes.hand_predictor[people.index])
            result = nested_f(values[people.index], predictors, people["rest_li"])
            varying = [str(term) for term in predictors if predictors[term].nunique() > 1]
            yield {"behaviour": name, **labels, "predictors": "; ".join(varying), **result}


def standard_tables(
    standard: pd.Series, people: pd.DataFrame, first: pd.DataFrame
) -> dict[str, list[Row] | pd.DataFrame]:
    """Compare the fMRI results with a centre's standard: Wada, Doppler or stimulation.

    Everyone who has a result by the standard is counted in every table.

    Parameters
    ----------
    standard : Series
        ``left``, ``right`` or ``bilateral`` by participant, and NaN where there is no result.
    people : DataFrame
        The rows of people.tsv, with each person's earliest session first.
    first : DataFrame
        The index table of people's first sessions.

    Returns
    -------
    dict of str to list of dict or DataFrame
        The rows of the four ``standard_`` tables, by name. The ROC curves have a row for each
        person, region and method, so they come as a DataFrame, which takes far less memory.
    """
    standard = standard.dropna()
    tables: dict[str, list[Row]] = defaultdict(list)
    curves = []
    for labels, results, lis in _comparisons(people, first):
        results = results.reindex(standard.index)
        counted = labels | {"n_without_result": results.isna().sum()}
        tables["standard_counts"] += (labels | row for row in cross_table(standard, results))
        tables["standard_accuracy"] += (counted | row for row in accuracy(standard, results))
        if lis is not None:
            lis = lis.reindex(standard.index)
            points = roc_curve(standard, lis)
            if points:
                curves.append(pd.DataFrame(points).assign(**labels))
            tables["standard_roc_area"].append(labels | roc_area(standard, lis))
    return {**tables, "standard_roc": pd.concat(curves) if curves else []}


def _comparisons(
    people: pd.DataFrame, first: pd.DataFrame
) -> Iterator[tuple[Row, pd.Series, pd.Series | None]]:
    """Yield each rule's labels, people's categories by it, and their LIs if it uses only those."""
    earliest = people.drop_duplicates("participant_id").set_index("participant_id")
    yield {"rule": "summary"}, earliest.reindex(columns=["verdict"])["verdict"], None
    # A control contrast, or a motor task, says nothing of language.
    language = first[first["is_language"] | (first["measure"] == "fchc")]
    for labels, rows in slices(language, MAP_REGION):
        own = rows.set_index("participant_id")
        verdicts = own["verdict"]
        sign = 1
        if labels["roi"] == CEREBELLUM:
            verdicts = verdicts.replace(_OTHER_SIDE)
            sign = -1
            labels["note"] = _CROSSED
        yield {**labels, "rule": "verdict", "method": HEADLINE}, verdicts, None
        for method in methods_of(labels["measure"]):
            lis = sign * own[method]
            yield {**labels, "rule": "dominance", "method": method}, lis.map(dominance), lis
