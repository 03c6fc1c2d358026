"""Define every table of the group level: what it holds, and what its columns mean."""

from dataclasses import dataclass, field

import pandas as pd

from bids_lateral.analysis import columns as laterality
from bids_lateral.analysis.columns import AREA_COLUMNS, CURVE_COLUMNS, LI_METHODS, SUMMARY_COLUMNS
from bids_lateral.analysis.group.common import AREAS_CAUTION, CEREBELLUM_CAUTION
from bids_lateral.analysis.seed import columns as connectivity

SUMMARY_WORDS = ("verdict", "evidence", "statement", "doubts", "lean", "more_minutes")
_REASON = {"reason": "Why a statistic of this row could not be computed"}


@dataclass(frozen=True)
class TableSpec:
    """A table's columns, in order: labels (always text), numbers, then remarks (text)."""

    description: str
    labels: dict[str, str]
    numbers: dict[str, str]
    remarks: dict[str, str] = field(default_factory=_REASON.copy)

    @property
    def columns(self) -> dict[str, str]:
        """The meaning of every column, in the table's order."""
        return self.labels | self.numbers | self.remarks

    @property
    def text_columns(self) -> list[str]:
        """The names of the columns that hold text."""
        return [*self.labels, *self.remarks]

    def conform(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Put rows in the table's column order and types, leaving what they lack missing."""
        return laterality.conformed(rows, self.columns, self.text_columns)


def _shared(*names: str) -> dict[str, str]:
    """Take columns, with their meanings, from a person's laterality table."""
    return {name: laterality.COLUMNS[name] for name in names}


def _seed(*names: str) -> dict[str, str]:
    """Take columns, with their meanings, from a person's table of seed connectivity."""
    return {name: connectivity.COLUMNS[name] for name in names}


def _interval(of: str, prefix: str = "ci") -> dict[str, str]:
    """Describe the two columns of a confidence interval."""
    return {
        f"{prefix}_low": f"Lower end of the 95% interval of {of}",
        f"{prefix}_high": f"Upper end of the 95% interval of {of}",
    }


_PERSON = _shared("participant_id")
_STRATUM = {"stratum": "Analyses of one task, contrast, space and settings; see strata.tsv"}
_MAP = _STRATUM | {"measure": "The map: task (one, or a panel combined), fchc, within or across"}
_PAIR = {"stratum": "The task's stratum", "rest_stratum": "The stratum of rest"}
_COHORT = {"cohort": "The value in --cohort-column; n/a for everyone together"}
_OWN_COHORT = {"cohort": "The person's value in --cohort-column"}
_ROI = {"roi": f"The region. {CEREBELLUM_CAUTION}"}
_METHOD = _shared("method")
_BEHAVIOUR = {"behaviour": "The column named with --behaviour"}
_N = {"n": "People behind the statistic, each counted once"}
_P = {"p": "Two-sided p, uncorrected"}
_T = {"t": "The t statistic", "df": "Its degrees of freedom"} | _P
_F = {
    "f": "The F statistic",
    "df": "Its numerator degrees of freedom",
    "df_residual": "Its denominator degrees of freedom",
    "p": "p of the F test, uncorrected",
}
_R = {"r": "Pearson's r"} | _interval("r") | _P
_MEAN = {"mean": "Mean over people", "sd": "Standard deviation", "se": "Standard error"}
_MEAN |= _interval("the mean, from the t distribution")
_KAPPA = {"kappa": "Cohen's kappa"} | _interval("kappa", "kappa")
_AXIS = {"axis": CURVE_COLUMNS["axis"]}
_X = {"x": CURVE_COLUMNS["x"]}
_MODEL = {"model": "anova, or ancova with the covariates"}
_RULE = {"rule": "dominance (the plain ±0.2 rule) or verdict (which weighs the noise)"}
_COMPARED = _MAP | _ROI | {"rule": f"summary (the person's verdict), {_RULE['rule']}"} | _METHOD
_NOTE = {"note": "What to bear in mind"}

TABLES = {
    "people": TableSpec(
        "Everyone, with a row for each session: their verdict, or why they are missing.",
        _shared("participant_id", "session")
        | {"status": "included, partial (some analysis failed), failed, unreadable or missing"}
        | _OWN_COHORT
        | {"handedness": "right or not right, from --handedness-column"},
        {},
        {name: SUMMARY_COLUMNS[name] for name in ("verdict", "evidence", "statement")}
        | {"reason": "What is missing, and why", "warnings": "Those of the participant level"}
        | {name: SUMMARY_COLUMNS[name] for name in ("doubts", "lean", "more_minutes")},
    ),
    "strata": TableSpec(
        "The sets of analyses that are alike enough to pool. No statistic pools two of them.",
        _STRATUM | {"kind": "task, rest or seed"} | _shared("task", "contrast", "space"),
        _N | {"n_language": "Of those, the people whose task is known to be language"},
        {
            "settings": "The choices that its analyses share, as JSON",
            "differences": "How it differs from the largest stratum of its task, and who is in it",
        },
    ),
    "indices": TableSpec(
        "Each person's LIs in their first session, one column a method.",
        _PERSON | _shared("session") | _MAP | _OWN_COHORT | _ROI,
        {method: f"The LI by the method {method}" for method in LI_METHODS}
        | {"left": "The left sum of top10", "right": "The right sum of top10"}
        | _interval("top10")
        | {"mean_fd": "Mean framewise displacement of the runs used, in mm"},
        {"verdict": "The verdict of top10"},
    ),
    "scores": TableSpec(
        "The behavioural scores that were used.", _PERSON | _BEHAVIOUR, {"value": "The score"}, {}
    ),
    "li_summary": TableSpec(
        "The distribution of each LI over people, and its t test against 0.",
        _MAP | _COHORT | _ROI | _METHOD,
        _N
        | _MEAN
        | _T
        | {"min": "Lowest", "q1": "Lower quartile", "median": "Median"}
        | {"q3": "Upper quartile", "max": "Highest"}
        | {f"{side}_mean": f"Mean of the {side} sums (top10 only)" for side in ("left", "right")}
        | {f"{side}_se": f"Standard error of {side}_mean" for side in ("left", "right")},
    ),
    "dominance": TableSpec(
        "How many people fall in each category by top10.",
        _MAP | _COHORT | _ROI | _RULE | {"category": "left, bilateral, right or inconclusive"},
        _N | {"count": "People in the category", "rate": "count / n"} | _interval("the rate"),
    ),
    "rank_correlations": TableSpec(
        "Spearman's correlation of people's LIs between two methods, or two regions.",
        _MAP
        | {"comparison": "methods or regions"}
        | _ROI
        | _METHOD
        | {"roi_b": "The other LI's region", "method_b": "The other LI's method"},
        _N | {"rho": "Spearman's rho"} | _interval("rho") | _P,
    ),
    "curves": TableSpec(
        "The mean LI curves. On the threshold axis, people drop out above their highest value.",
        _MAP | _COHORT | _ROI | _AXIS,
        _X | _N | _MEAN,
    ),
    "curve_samples": TableSpec(
        "The curves of each stratum's first 30 people, on the steps of curves.tsv.",
        _PERSON | _MAP | _ROI | _AXIS,
        _X | {"li": CURVE_COLUMNS["li"]},
        {},
    ),
    "maps": TableSpec(
        "The group's maps.",
        _STRATUM
        | {"measure": "task, fchc, within, across or seed"}
        | _COHORT
        | _seed("data", "condition", "seed", "seed_source")
        | {
            "minus_seed": "The seed whose map is subtracted, in a map of one against another",
            "minus_source": "What defined that seed",
            "stat": "mean; top10 (the mean's top 10%); meantop10 (the mean of people's own top "
            "10%); for seeds t, and composite (t where it passes p_limit and the cluster rule)",
            "space": laterality.IDENTITY["space"],
            "file": "Its path within this folder",
        },
        _N | {"p_limit": "The composite's two-sided, uncorrected limit on p"},
        _NOTE | _REASON,
    ),
    "peaks": TableSpec(
        "The highest value of each mean map in each region.",
        _MAP | _COHORT | _ROI,
        _N | {"value": "The peak"} | {axis: f"Its {axis} coordinate, in mm" for axis in "xyz"},
        {"hemisphere": "The side on which it lies"} | _REASON,
    ),
    "areas": TableSpec(
        "The mean over people of their maps' means in each Brodmann area.",
        _MAP | _COHORT | {name: AREA_COLUMNS[name] for name in ("area", "hemisphere")},
        _N | {"raw": "Of the raw maps", "top10": "Of people's own top-10% maps"},
        {},
    ),
    "spatial_correlation": TableSpec(
        f"How alike two mean maps are over the Brodmann areas of both sides. {AREAS_CAUTION}",
        {"comparison": "task-rest (the same people) or cohorts"}
        | _MAP
        | _COHORT
        | {f"{name}_b": f"The other map's {name}" for name in ("stratum", "measure", "cohort")}
        | {"map": "raw or top10"},
        {"n": "People in the one map", "n_b": "People in the other", "n_areas": "Areas, up to 32"}
        | _R,
        _NOTE | _REASON,
    ),
    "pairs": TableSpec(
        "Each person's task and rest (FC-HC) LIs by top10, as they were paired.",
        _PERSON
        | _PAIR
        | {"task_session": "The task's session", "rest_session": "The session of rest"}
        | _OWN_COHORT
        | _ROI,
        {"task_li": "The task's LI", "rest_li": "The LI at rest"},
        {"task_verdict": "The task's verdict", "rest_verdict": "The verdict at rest"},
    ),
    "task_rest": TableSpec(
        "The paired t test of task minus rest LI (top10), and their correlation.",
        _PAIR | _COHORT | _ROI,
        _N
        | {"task_mean": "Mean task LI", "rest_mean": "Mean rest LI", "difference": "Task − rest"}
        | _interval("the difference")
        | _T
        | {"r": "Pearson's r", "r_p": "Its two-sided p"},
        _NOTE | _REASON,
    ),
    "agreement": TableSpec(
        "How often two categories of one person agree, by top10.",
        {"comparison": "task-rest, or sessions (a person's first two)"}
        | _STRATUM
        | {"rest_stratum": "The stratum of rest, against a task"}
        | _COHORT
        | _ROI
        | {"rule": f"{_RULE['rule']}; or concordance, the sweep's mean over cut-offs 0 to 0.2"},
        _N
        | {"n_inconclusive": "Further people, left out because either verdict is inconclusive"}
        | {"rate": "The share who agree"}
        | _interval("the rate (Wilson)")
        | _KAPPA,
    ),
    "concordance": TableSpec(
        "Of those left-dominant by task (LI > 0.2), the share whose rest LI is above the cut-off.",
        _PAIR | _COHORT | _ROI,
        {"cutoff": "The cut-off for left at rest", "n": "People left-dominant by task"}
        | {"concordance": "The share of them above the cut-off"}
        | _interval("that share (Wilson)")
        | {"n_pairs": "People with both LIs, over whom kappa (left or not) is taken"}
        | _KAPPA,
    ),
    "cohorts": TableSpec(
        "Whether the LI (top10) differs between cohorts.",
        _MAP | _ROI | _MODEL | {"covariates": "What the model adjusts for"},
        _N | _F | {"partial_eta2": "The share of the remaining variance that cohort explains"},
    ),
    "cohort_pairs": TableSpec(
        "Each pair of cohorts within the models of cohorts.tsv.",
        _MAP | _ROI | _MODEL | {"cohort": "One cohort", "cohort_b": "The other"},
        {"n": "People in the one", "n_b": "People in the other"}
        | {"difference": "cohort − cohort_b, adjusted in the ancova"}
        | _interval("the difference, with Bonferroni's correction")
        | _T
        | {"p_bonferroni": "p times the number of pairs"},
    ),
    "motion": TableSpec(
        "The correlation of mean framewise displacement with the LI (top10).",
        _MAP | _COHORT | _ROI | {"against": "li, or abs_li for its size"},
        _N | _R,
    ),
    "behaviour": TableSpec(
        "The regression of each score on the LI (top10).",
        _BEHAVIOUR | _MAP | _COHORT | {"sample": "all or right-handed"} | _ROI,
        _N
        | _R
        | {"slope": "Score for each unit of LI", "intercept": "The score at LI 0"}
        | _interval("the slope", "slope"),
    ),
    "nested_models": TableSpec(
        "Whether rest LI adds to handedness and task LI in predicting a score.",
        _BEHAVIOUR | _PAIR | _COHORT | _ROI | {"predictors": "Those of the smaller model"},
        _N | {"r2_without": "R² without rest LI", "r2_with": "R² with it"} | _F,
    ),
    "reliability": TableSpec(
        "Test-retest reliability over each person's first two sessions.",
        _MAP | _ROI | _METHOD,
        _N | {"icc": "ICC(A,1): absolute agreement of single sessions"} | _interval("the ICC"),
    ),
    "standard_counts": TableSpec(
        "The cross table of the standard (--standard-column) with our result in the first session.",
        _COMPARED
        | {"standard": "left, right or bilateral, by the standard"}
        | {"result": "Our verdict or category; inconclusive also where there is no result"},
        {"n": "People with this pair of labels"},
        _NOTE,
    ),
    "standard_accuracy": TableSpec(
        "How well each result agrees with the standard. Atypical means right or bilateral.",
        _COMPARED
        | {"statistic": "decided, agreement, kappa, or sensitivity or specificity for atypical"}
        | {"among": "decided, or everyone, where an inconclusive person counts as a miss"},
        _N
        | {"n_without_result": "Of all who have a standard, those who lack this result altogether"}
        | {"value": "The share, or kappa"}
        | _interval("the value"),
        _NOTE | _REASON,
    ),
    "standard_roc": TableSpec(
        "The ROC curve of each LI for atypical dominance by the standard.",
        _MAP | _ROI | _METHOD,
        {"cutoff": "An LI at or below it is called atypical; n/a calls nobody so"}
        | {"sensitivity": "The share of the atypical who are called atypical"}
        | {"specificity": "The share of the left-dominant who are not"},
        _NOTE,
    ),
    "standard_roc_area": TableSpec(
        "The area under each curve of standard_roc.tsv.",
        _MAP | _ROI | _METHOD,
        _N
        | {"n_left": "Of those, left by the standard", "n_atypical": "Of those, atypical by it"}
        | {"n_without_li": "Further people, who have a standard but no LI", "value": "The area"}
        | _interval("the area"),
        _NOTE | _REASON,
    ),
    "seed_tests": TableSpec(
        "t tests on people's mean z in a seed's target: against 0, and paired.",
        _STRATUM
        | _COHORT
        | {"test": "one-sample, conditions (paired) or hemispheres (paired)"}
        | _seed(*connectivity.KEY, "seed_source", "target_source")
        | {"minus": "The condition, or the pairing, that a paired test subtracts"},
        _N | _MEAN | _T,
    ),
}
