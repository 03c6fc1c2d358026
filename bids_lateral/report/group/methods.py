"""The group's methods text: how its analyses were made, and which statistics were computed."""

from bids_lateral.analysis.group.common import CEREBELLUM_CAUTION
from bids_lateral.report.group.study import GroupView
from bids_lateral.report.page.blocks import listing
from bids_lateral.report.page.citations import CitedText
from bids_lateral.report.participant import methods
from bids_lateral.report.participant.methods_indices import describe_indices, describe_verdicts
from bids_lateral.settings import CEREBELLUM

# By table and column: the sentence that is included if that column holds a result.
_SENTENCES = {
    ("rank_correlations", "rho"): "Methods and regions were compared by Spearman's correlation, "
    "and mean LI curves got 95% bands from the t distribution (Brumer et al., 2020).",
    ("spatial_correlation", "r"): "Mean maps were compared by Pearson's correlation over the means "
    "of the Brodmann areas within the language mask (Mbwana et al., 2021).",
    ("task_rest", "t"): "Task and rest LIs were compared by a paired t test, by the agreement of "
    "their categories, and by concordance: the share of those left-dominant by task whose rest LI "
    "passed a cut-off.",
    (
        "cohorts",
        "p",
    ): "Cohorts (the column {record.cohort_column}) were compared by ANOVA{ancova}, and in pairs "
    "with Bonferroni's correction.",
    ("motion", "r"): "Mean framewise displacement was correlated with the LI and its size.",
    ("behaviour", "r"): "Scores ({scores}) were regressed on the LI.",
    ("nested_models", "p"): "An F test of nested models asked what the rest LI adds to that of "
    "task.",
    ("reliability", "icc"): "Reliability over each person's first two sessions was ICC(A,1).",
    ("seed_tests", "t"): "Mean z in each seed's target was tested by one-sample and paired t tests "
    "(Hampson et al., 2002).",
    ("standard_accuracy", "value"): "Each person's verdict, the regional verdicts and each "
    "method's ±0.2 category were compared with the centre's own standard (the column "
    "{record.standard_column}) by the share decided, agreement, Cohen's kappa, and sensitivity "
    "and specificity for atypical (right or bilateral) dominance; shares have Wilson's intervals. "
    "Mixed counted as bilateral. These were taken among the decided, and among everyone with a "
    "standard, where an inconclusive or missing result counted as a miss.",
    ("standard_roc_area", "value"): "Each LI got an ROC curve for atypical dominance. The interval "
    "of its area spans Brunner and Munzel's on the logit scale and a score interval with Hanley "
    "and McNeil's variance.",
}


def group_methods(study: GroupView) -> CitedText:
    """Write the methods text of a group.

    Parameters
    ----------
    study : GroupView
        The group's tables.

    Returns
    -------
    CitedText
    """
    text = CitedText()
    strata = study.drawn("task", "rest", "seed")
    if not strata:
        text.add("Data", "Nobody has a result.")
        return text
    analyses = [stratum.analysis for stratum in strata]
    methods.describe_data(text, analyses)
    panels = [stratum for stratum in strata if stratum.analysis.is_panel]
    singles = [stratum for stratum in strata if not stratum.analysis.is_panel]
    for stratum in singles:
        heading = methods.analysis_heading(stratum.analysis)
        text.add(f"{heading} (n = {stratum.n})", *methods.describe(stratum.analysis))
    for stratum in panels:
        text.add(
            f"{stratum.label} (n = {stratum.n})",
            "Each person's maps of these tasks' language contrasts were combined in a weighted "
            "sum, which was then analysed as one task map.",
        )
    describe_indices(text, [analysis for analysis in analyses if analysis.kind != "seed"])
    describe_verdicts(text)
    text.add("Group statistics", *_statistics(study))
    return text


def _statistics(study: GroupView) -> list[str]:
    """Describe how people were pooled, and each statistic that has a result."""
    record = study.record
    cohort_tests = study.rows("cohorts").dropna(subset=["p"])
    covariates = listing(cohort_tests["covariates"].dropna().unique())
    sentences = [
        f"Results of {record.n_people} people were pooled only where task, contrast, space and "
        "settings agreed. Each person counted once in a statistic, and inconclusive LIs were "
        "included, except in the agreement of verdicts."
    ]
    if study.rows("people")["participant_id"].duplicated().any():
        sentences.append(
            "A person's first session was used, by the dates of acquisition or else by the "
            "sessions' names. Where its analysis had failed, no later session replaced it."
        )
    if CEREBELLUM in set(study.rows("indices")["roi"]):
        sentences.append(CEREBELLUM_CAUTION)
    if record.subgroup:
        sentences.append(f"They were the subgroup with {listing(record.subgroup)}.")
    ancova = f" and by ANCOVA with {covariates.replace(';', ',')}" if covariates else ""
    for (table, column), sentence in _SENTENCES.items():
        if study.rows(table)[column].notna().any():
            scores = listing(record.behaviours)
            sentences.append(sentence.format(record=record, ancova=ancova, scores=scores))
    return [*sentences, "Unless a correction is named, p values are uncorrected."]
