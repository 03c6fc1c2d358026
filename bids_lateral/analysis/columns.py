"""The columns of a person's tables, each with the description that its sidecar gives."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import pandas as pd

from bids_lateral.inputs.names import COMBINED
from bids_lateral.methods.indices.table import BRUMER, INDICES

HEADLINE = "top10"
TASK_MEASURES = ("task", COMBINED)
LI_METHODS = tuple(method.name for method in INDICES if method.is_li)
REST_METHODS = tuple(method.name for method in INDICES if method.is_li and method.at_rest)
BRUMER_METHODS = tuple(method.name for method in INDICES if method.source == BRUMER)

IDENTITY = {
    "participant_id": "The participant, as sub-<label>",
    "session": "The session's label",
    "task": "The task's label",
    "contrast": "The contrast's name; n/a at rest",
    "space": "The space of the map",
}
RESULT = {
    "measure": "The map: task (t or z), combined (tasks), or fchc, within or across at rest",
    "roi": "The region",
    "method": "How the two sides are compared; top10 is the headline",
    "li": "(left - right) / (left + right), positive for left. For mirror, the mean of left "
    "minus mirrored right in the map's units",
    "left": "The left side's count, sum or area, as the method defines it",
    "right": "The right side's count, sum or area, as the method defines it",
    "n_left": "Locations that the method used on the left",
    "n_right": "Locations that the method used on the right",
    "dominance": "The plain rule, which ignores noise: left above 0.2, right below -0.2, "
    "else bilateral",
    "ci_low": "Lower end of the 95% interval, which for a finished map is approximate",
    "ci_high": "Upper end of that interval",
    "verdict": "left, right, bilateral or inconclusive, given the interval and the data's "
    "quality; n/a for methods that get no interval",
    "reason": "Why the verdict is inconclusive",
    "p_side": "Two-sided p against LI = 0, or the one-sided p of li_corrected if that is larger",
    "p_noise": "How often noise alone would give the region as much signal",
    "coverage_left": "Share of the region's left side that has signal and no lesion",
    "coverage_right": "Share of the region's right side that has signal and no lesion",
    "mask": "The language mask behind the FC-HC targets and the frontal and temporal regions",
    "doubts": "The codes of the reason's parts, separated by commas",
    "li_corrected": "The LI with the two sides' noise evened out and, in a task, each side at its "
    "own delay. A verdict must hold for it too",
}
COLUMNS = IDENTITY | RESULT
TEXT_COLUMNS = (
    *IDENTITY,
    *("measure", "roi", "method", "dominance", "verdict", "reason", "mask", "doubts"),
)

SUMMARY_COLUMNS = {
    "participant_id": IDENTITY["participant_id"],
    "session": IDENTITY["session"],
    "verdict": "left, right, bilateral, mixed (confident results on both sides) or inconclusive",
    "evidence": "What the verdict rests on: task, task and rest, or rest (weaker)",
    "statement": "The verdict in plain words",
    "disagreements": "Results that differ from or lean against each other, separated by semicolons",
    "doubts": "The codes of the doubts that the statement tells of, separated by commas",
    "lean": "Where noise is the only doubt, what the data lean to. It is no verdict",
    "more_minutes": "Roughly how many more minutes of that scan would probably settle it",
}

CURVE_COLUMNS = {
    "roi": RESULT["roi"],
    "axis": "What x is: the active fraction of the positive locations, or the threshold",
    "x": "The step on that axis",
    "li": "The LI of the counts at that step",
    "n_left": "Left locations at or above the step's threshold",
    "n_right": "Right locations at or above the step's threshold",
}

CENSORING_COLUMNS = {
    "time": "When the volume was acquired, in seconds",
    "framewise_displacement": "Head motion since the volume before, in mm",
    "kept": "1 where the volume was used, 0 where it was censored",
}

TIMECOURSE_COLUMNS = {
    "time": CENSORING_COLUMNS["time"],
    "left": "Mean of the left language regions, less drifts and confounds, in the sidecar's Units",
    "right": "The same on the right",
    "expected": "The response that the events and the contrast predict, in no units",
}

CHECK_COLUMNS = {
    "check": "The name of a check that a side must survive",
    "title": "What a pass means",
    "outcome": "passed, failed or not_checked",
    "figure": "The measurement that decided",
    "limit": "The value that it was compared with",
    "unit": "The unit of the figure and the limit",
    "finding": "What was found, or why it could not be checked",
    "code": "The doubt that a failure raises",
}
AREA_COLUMNS = {
    "area": "Brodmann area, within the language mask; 13 is the insula",
    "hemisphere": "left or right",
    "n": "Locations with data",
    "raw": "Mean of the map",
    "top10": "Mean of the map with everything under the cortex's top 10% set to 0",
}


def laterality_table(rows: Iterable[Mapping[str, Any]]) -> pd.DataFrame:
    """Make the laterality table.

    Parameters
    ----------
    rows : iterable of mapping
        Each row's values, by column.

    Returns
    -------
    pandas.DataFrame
        With all of `COLUMNS`.
    """
    return conformed(pd.DataFrame(list(rows)), COLUMNS, TEXT_COLUMNS)


def conformed(rows: pd.DataFrame, columns: Iterable[str], text: Collection[str]) -> pd.DataFrame:
    """Give rows a table's columns and types.

    Parameters
    ----------
    rows : pandas.DataFrame
        Any columns that they lack are added as missing values.
    columns : iterable of str
        The table's columns, in order.
    text : collection of str
        Those that hold text. The others hold floats.

    Returns
    -------
    pandas.DataFrame
    """
    kinds = {name: object if name in text else float for name in columns}
    return rows.reindex(columns=list(kinds)).astype(kinds)
