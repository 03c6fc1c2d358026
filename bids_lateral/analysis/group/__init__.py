"""The analyses over people, and the sets of people that one statistic is taken over."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from bids_lateral.analysis.columns import LI_METHODS, REST_METHODS, TASK_MEASURES

Row = dict[str, Any]
MAP = ("stratum", "measure")
MAP_REGION = (*MAP, "roi")
# Within and across are parts of FC-HC, and get neither a verdict nor curves.
MAIN_MEASURES = ("task", "fchc")
AREAS_CAUTION = (
    "The areas are not independent (neighbours and homologues are alike), so p is too small and "
    "the interval too narrow: read r as a description."
)
CEREBELLUM_CAUTION = (
    "The cerebellum works with the opposite cerebral hemisphere, so its opposite sign is "
    "agreement: a negative LI (right) goes with language on the left."
)


def group_measure(measure: str) -> str:
    """A panel's combined map is a task map like any other; its stratum keeps it apart."""
    return "task" if measure in TASK_MEASURES else measure


def methods_of(measure: str) -> tuple[str, ...]:
    return LI_METHODS if measure == "task" else REST_METHODS


def slices(table: pd.DataFrame, keys: Sequence[str]) -> Iterator[tuple[Row, pd.DataFrame]]:
    """Each combination of the keys with its rows, in order of appearance."""
    for values, rows in table.groupby(list(keys), sort=False, dropna=False):
        yield dict(zip(keys, values, strict=True)), rows


def cohort_slices(table: pd.DataFrame, keys: Sequence[str]) -> Iterator[tuple[Row, pd.DataFrame]]:
    """As ``slices``: for everyone together (no cohort), then for each cohort."""
    for labels, rows in slices(table, keys):
        yield {**labels, "cohort": None}, rows
        for cohort, members in rows.groupby("cohort"):
            yield {**labels, "cohort": cohort}, members
