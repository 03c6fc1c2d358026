"""What the group's analyses share: their vocabulary, and ways to split a table into samples.

A *stratum* is a set of results that may be pooled, a *measure* is a kind of map, and a *cohort* is
a value of ``--cohort-column``. Most analyses take the *index table* of
`bids_lateral.analysis.group.people.index_table`, which has a row for each map and region. They
call it ``every_session``, or ``first`` if it holds only each person's first session. They yield
the rows of one output table, whose columns `bids_lateral.outputs.group.tables` defines.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from bids_lateral.analysis.columns import LI_METHODS, REST_METHODS, TASK_MEASURES

Row = dict[str, Any]
# The columns of the index table that identify a kind of map, and a region of it.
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
    """Name a measure as the group does: a panel's combined map counts as ``task``."""
    return "task" if measure in TASK_MEASURES else measure


def methods_of(measure: str) -> tuple[str, ...]:
    """List the LI methods that maps of a measure have."""
    return LI_METHODS if measure == "task" else REST_METHODS


def table_rows(table: pd.DataFrame) -> list[Row]:
    """List a table's rows as dicts, in a fraction of the time that ``to_dict`` takes."""
    names = list(table)
    return [dict(zip(names, row, strict=True)) for row in table.to_numpy(object).tolist()]


def slices(table: pd.DataFrame, keys: Sequence[str]) -> Iterator[tuple[Row, pd.DataFrame]]:
    """Split a table by the values of some of its columns.

    Parameters
    ----------
    table : DataFrame
        The rows to split.
    keys : sequence of str
        The columns. A missing value is a value like any other.

    Yields
    ------
    labels : dict
        One combination of their values, in order of appearance.
    rows : DataFrame
        The rows that have it.
    """
    for values, rows in table.groupby(list(keys), sort=False, dropna=False):
        yield dict(zip(keys, values, strict=True)), rows


def cohort_slices(table: pd.DataFrame, keys: Sequence[str]) -> Iterator[tuple[Row, pd.DataFrame]]:
    """Split a table as `slices` does, and then each part by cohort.

    Parameters
    ----------
    table : DataFrame
        The rows to split, with a column ``cohort``.
    keys : sequence of str
        The columns to split by first.

    Yields
    ------
    labels : dict
        Their values and ``cohort``, which is None for everyone together. That comes first.
    rows : DataFrame
        The rows of those people.
    """
    for labels, rows in slices(table, keys):
        yield {**labels, "cohort": None}, rows
        for cohort, members in rows.groupby("cohort"):
            yield {**labels, "cohort": cohort}, members
