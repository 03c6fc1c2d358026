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
    """A table of format 1 gains, empty, those of its ``columns`` that have been added since."""
    lacking = [name for name in ADDED_COLUMNS if name in columns and name not in table]
    empty = {name: pd.Series(index=table.index, dtype=ADDED_COLUMNS[name]) for name in lacking}
    return table.assign(**empty) if version == 1 else table


def judgements_of(record: MapRecord, rows: pd.DataFrame) -> dict[str, Judgement]:
    """A map's judgements, which format 1 kept only in its analysis's ``rows`` of the table."""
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
