"""What every suite of the calibration has in common: its jobs, their rows, and the counts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_lateral.analysis.columns import HEADLINE
from bids_lateral.methods.verdict.doubts import COVERAGE_CODES, NOISE_CODES, Code
from bids_lateral.methods.verdict.rules import CUTOFF
from bids_lateral.methods.verdict.summary import Summary

Row = dict[str, Any]

PERSON = "person"
VERDICTS = ("left", "right", "bilateral", "mixed", "inconclusive")
_OPPOSITE = {"left": "right", "right": "left"}
# These doubts come from noise, coverage or disagreement. Any other is a check's.
_NOT_A_CHECK = {code.value for code in (*NOISE_CODES, *COVERAGE_CODES, Code.OPPOSING_LEAN)}
# The mean LI of fewer scans than this is too uncertain to stand for the true one.
_FEWEST_FOR_A_MEAN = 10


def scan_row(found: Any, is_mirrored: bool = False, **labels: Any) -> Row:
    """Record what the product says of one scan.

    Parameters
    ----------
    found : Laterality
        The result of `task_laterality`, `rest_laterality` or `map_laterality`.
    is_mirrored : bool
        Whether the scan was mirrored, in which case its results are mirrored back.
    **labels
        At least its ``case`` and ``brain``. Where the true LI differs between the scans of a
        case, ``pattern`` names the scans that share one.

    Returns
    -------
    dict
        The labels, the person's ``verdict`` and ``doubts``, and the ``indices`` with an interval.
    """
    table = found.table.dropna(subset=["li", "ci_low", "ci_high"])
    indices = []
    for index in table.itertuples():
        li, low, high = float(index.li), float(index.ci_low), float(index.ci_high)
        if is_mirrored:
            li, low, high = -li, -high, -low
        verdict = _unmirrored(index.verdict, is_mirrored) if index.method == HEADLINE else None
        place = {"place": index.roi, "method": index.method}
        indices.append(place | {"li": li, "low": low, "high": high, "verdict": verdict})
    return summary_row(found.summary, is_mirrored, **labels) | {"indices": indices}


def summary_row(summary: Summary, is_mirrored: bool = False, **labels: Any) -> Row:
    """Record a person's verdict and doubts as `scan_row` does, without the regions."""
    doubts = sorted({doubt.code.value for doubt in summary.doubts})
    verdict = _unmirrored(summary.verdict, is_mirrored)
    return labels | {"verdict": verdict, "doubts": doubts, "indices": []}


def count_verdicts(rows: pd.DataFrame) -> pd.DataFrame:
    """Count the verdicts of each case and brain, for the person and for each region.

    Parameters
    ----------
    rows : DataFrame
        One row for each scan, from `scan_row`.

    Returns
    -------
    DataFrame
        One row for each ``case``, ``brain`` and ``place``, with its ``scans`` and the count of
        each verdict. The person's row counts the verdicts that were ``withheld_by_check``. A
        region's row has its ``mean_li``, the sides that the ±0.2 rule names (``plain_left`` and
        ``plain_right``), and how many ``intervals`` of the headline LI ``covered`` the true LI.
        ``other_intervals`` and ``other_covered`` are the same for the other methods together.
    """
    counts = []
    for (case, brain), scans in rows.groupby(["case", "brain"], sort=False):
        labels = {"case": case, "brain": brain}
        is_checked = scans["doubts"].map(lambda doubts: bool(set(doubts) - _NOT_A_CHECK))
        withheld = int((is_checked & (scans["verdict"] == "inconclusive")).sum())
        person = _verdict_counts(scans["verdict"], len(scans)) | {"withheld_by_check": withheld}
        counts.append(labels | {"place": PERSON} | person)
        for place, indices in _indices(scans, brain):
            counts.append(labels | {"place": place} | _region_counts(indices, len(scans)))
    return pd.DataFrame(counts).convert_dtypes()


@dataclass(frozen=True)
class Suite:
    """One part of the calibration, whose counts are stored as ``<name>.tsv``.

    Attributes
    ----------
    name : str
        A word for the command line and the file.
    jobs : sequence
        Frozen dataclasses. Each one's ``repr`` names its stored result and seeds its random
        numbers, so a job gives the same rows whatever else is run.
    run : callable
        Takes a job, the folder of test data and a random generator, and returns rows for JSON.
    summarise : callable
        Turns all the rows into the table that is stored.
    """

    name: str
    jobs: Sequence[Any]
    run: Callable[[Any, Path, np.random.Generator], list[Row]]
    summarise: Callable[[pd.DataFrame], pd.DataFrame] = count_verdicts


def _unmirrored(verdict: str, is_mirrored: bool) -> str:
    return _OPPOSITE.get(verdict, verdict) if is_mirrored else verdict


def _verdict_counts(verdicts: pd.Series, scans: int) -> dict[str, int]:
    """Count each verdict. A scan that gave the region no LI is inconclusive there."""
    counts = {verdict: int((verdicts == verdict).sum()) for verdict in VERDICTS}
    counts["inconclusive"] += scans - len(verdicts)
    return {"scans": scans} | counts


def _indices(scans: pd.DataFrame, brain: str) -> list[tuple[str, pd.DataFrame]]:
    """List each region's indices in these scans, with the true LI of each where it is known."""
    patterns = scans["pattern"].fillna(0) if "pattern" in scans else [0] * len(scans)
    records = []
    for pattern, indices in zip(patterns, scans["indices"], strict=True):
        records += [index | {"pattern": pattern} for index in indices]
    if not records:
        return []
    table = pd.DataFrame(records)
    if brain in ("symmetric", "noise"):
        table["truth"] = 0.0
    else:
        alike = table.groupby(["place", "method", "pattern"])["li"]
        is_known = alike.transform("size") >= _FEWEST_FOR_A_MEAN
        table["truth"] = alike.transform("mean").where(is_known)
    return list(table.groupby("place", sort=False))


def _region_counts(indices: pd.DataFrame, scans: int) -> dict[str, float]:
    is_headline = indices["method"] == HEADLINE
    is_known = indices["truth"].notna()
    is_covered = indices["truth"].between(indices["low"], indices["high"])
    lis = indices.loc[is_headline, "li"]
    return _verdict_counts(indices.loc[is_headline, "verdict"], scans) | {
        "mean_li": round(lis.mean(), 3),
        "plain_left": (lis > CUTOFF).sum(),
        "plain_right": (lis < -CUTOFF).sum(),
        "intervals": (is_known & is_headline).sum(),
        "covered": (is_covered & is_headline).sum(),
        "other_intervals": (is_known & ~is_headline).sum(),
        "other_covered": (is_covered & ~is_headline).sum(),
    }
