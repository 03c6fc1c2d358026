"""Bringing what an earlier release stored up to today's format, in memory only."""

from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from bids_lateral.analysis.columns import HEADLINE
from bids_lateral.analysis.records import MapRecord
from bids_lateral.methods.verdict.doubts import Code, Doubt
from bids_lateral.methods.verdict.rules import Judgement, Uncertainty, Verdict, coverage_doubts

# The columns that format 2 added, with their types.
ADDED_COLUMNS = {"doubts": object, "li_corrected": float, "lean": object, "more_minutes": object}


def upgrade_table(table: pd.DataFrame, version: int, columns: Collection[str]) -> pd.DataFrame:
    """Add, empty, the columns that a table of format 1 lacks.

    Parameters
    ----------
    table : pandas.DataFrame
        The table as it was stored.
    version : int
        Its format. A later one is returned as it is.
    columns : collection of str
        The columns that this kind of table has today.

    Returns
    -------
    pandas.DataFrame
    """
    lacking = [name for name in ADDED_COLUMNS if name in columns and name not in table]
    empty = {name: pd.Series(index=table.index, dtype=ADDED_COLUMNS[name]) for name in lacking}
    return table.assign(**empty) if version == 1 else table


def judgements_of(record: MapRecord, rows: pd.DataFrame) -> dict[str, Judgement]:
    """Give a map's judgements, which format 1 kept only in the laterality table.

    Parameters
    ----------
    record : MapRecord
        The map's record, in any format.
    rows : pandas.DataFrame
        Its analysis's rows of the table.

    Returns
    -------
    dict of str to Judgement
        By region.
    """
    if record.judgements:
        return record.judgements
    return {
        row["roi"]: _judgement(row)
        for row in rows[rows["method"] == HEADLINE].dropna(subset="verdict").to_dict("records")
        if record.owns(row)
    }


def _judgement(row: Mapping[Any, Any]) -> Judgement:
    numbers = (row[name] for name in ("ci_low", "ci_high", "p_side", "p_noise"))
    uncertainty = None if pd.isna(row["p_noise"]) else Uncertainty(*numbers)
    if pd.isna(row["reason"]):
        return Judgement(row["li"], uncertainty, Verdict(row["verdict"]))
    # The summary asks only whether coverage was at fault, and the numbers still tell that.
    coverage = coverage_doubts(row["coverage_left"], row["coverage_right"])
    doubt = Doubt(coverage[0].code if coverage else Code.UNSPECIFIED, row["reason"])
    return Judgement(row["li"], uncertainty, Verdict.withheld(doubt))
