"""Read participants' characteristics from participants.tsv and the phenotype folder."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from pathlib import Path

import pandas as pd

from bids_lateral.errors import InputError
from bids_lateral.inputs.tables import find_column, is_missing, listed, read_numbers, read_table

_ID = "participant_id"
_ONE_VALUE = "Keep one value for each person, across all the tables."
# The labels of the summary rows that spreadsheets often end with.
_SUMMARY = re.compile(r"(total|sum|mean|average|median|sd|min|max)s?:?", re.I)


def read_people(
    bids_dir: Path,
    columns: Sequence[str],
    numeric: Sequence[str] = (),
    participants: Collection[str] = (),
) -> pd.DataFrame:
    """Collect columns about the participants from all of a dataset's tables.

    Parameters
    ----------
    bids_dir : Path
        The dataset.
    columns : sequence of str
        The columns to read as text.
    numeric : sequence of str, optional
        The columns to read as floats.
    participants : collection of str, optional
        Known labels. Ids that have lost their leading zeros are matched to these, and to the
        dataset's ``sub-*`` folders.

    Returns
    -------
    DataFrame
        The columns, indexed by "sub-XX", with NaN where a value is missing. ``attrs["warnings"]``
        says what had to be assumed.

    Raises
    ------
    InputError
        If no table has one of the columns, or a person has two different values in one.
    """
    wanted = list(dict.fromkeys([*columns, *numeric]))
    tables, unreadable = read_people_tables(bids_dir) if wanted else ({}, [])
    known = {f"sub-{label.removeprefix('sub-')}" for label in participants}
    known |= {path.name for path in bids_dir.glob("sub-*") if "." not in path.name}
    warnings = [f"{error.source} was not read: {error.cause}." for error in unreadable]
    people: set[str] = set()
    values: dict[str, dict[str, str | float]] = {}
    for path, table in tables.items():
        present = _present_columns(table, wanted)
        if not present:
            continue
        # An id that matches no known label keeps the spelling of the first table that has it.
        known_keys = set(map(_id_key, known))
        earlier = {name for name in people if _id_key(name) not in known_keys}
        ids = _read_ids(table, known | earlier, path)
        people |= set(filter(None, ids))
        warnings += table.attrs["warnings"]
        for name, column in present.items():
            cells = ids if column == _ID else _read_cells(table, column, name in numeric, path)
            seen = values.setdefault(name, {})
            for person, value in zip(ids, cells, strict=True):
                if person is None or value is None:
                    continue
                first = seen.setdefault(person, value)
                if first != value:
                    cause = f"{person} has two values of {name}: '{first}' and '{value}'"
                    raise InputError(path, cause, _ONE_VALUE)
    absent = [name for name in wanted if name not in values]
    if absent:
        # An unreadable table matters only now: it may be the one that has the column.
        raise unreadable[0] if unreadable else _no_column(absent[0], tables, bids_dir)
    index = pd.Index(sorted(people), name=_ID)
    frame = pd.DataFrame(index=index)
    for name in wanted:
        kind = float if name in numeric else object
        frame[name] = pd.Series(values[name], dtype=kind).reindex(index)
    frame.attrs["warnings"] = tuple(warnings)
    return frame


def read_people_tables(bids_dir: Path) -> tuple[dict[Path, pd.DataFrame], list[InputError]]:
    """Read participants.tsv and every table in the phenotype folder.

    Parameters
    ----------
    bids_dir : Path
        The dataset.

    Returns
    -------
    tables : dict of Path to DataFrame
        The tables that could be read, as `read_table` gives them.
    unreadable : list of InputError
        The error of each other table.
    """
    paths = [*bids_dir.glob("participants.tsv"), *sorted(bids_dir.glob("phenotype/[!.~]*.tsv"))]
    tables = {}
    unreadable = []
    for path in paths:
        try:
            tables[path] = read_table(path, required=(_ID,))
        except InputError as error:
            unreadable.append(error)
    return tables, unreadable


def _present_columns(table: pd.DataFrame, wanted: Sequence[str]) -> dict[str, str]:
    """Map each wanted name that a table has to the table's own spelling of it."""
    spellings = {name: find_column(table, name) for name in wanted}
    return {name: column for name, column in spellings.items() if column}


def _no_column(name: str, tables: dict[Path, pd.DataFrame], bids_dir: Path) -> InputError:
    if not tables:
        cause = f"there is no participants.tsv or phenotype/*.tsv to take '{name}' from"
        return InputError(bids_dir, cause, "Add one, with a participant_id column.")
    names = dict.fromkeys(column for table in tables.values() for column in table.columns)
    cause = f"no column '{name}' in participants.tsv or phenotype/"
    return InputError(bids_dir, cause, f"The columns are: {listed(names, 40)}.")


def _id_key(label: str) -> str:
    """Reduce an id to what a spreadsheet would keep of it, for matching."""
    return label.removeprefix("sub-").lstrip("0").lower()


def _read_ids(table: pd.DataFrame, known: set[str], path: Path) -> list[str | None]:
    """Read each row's id as "sub-XX", with None for blank and summary rows."""
    alike: dict[str, list[str]] = {}
    for name in known:
        alike.setdefault(_id_key(name), []).append(name)
    ids: list[str | None] = []
    for line, cell in table[_ID].items():
        if is_missing(cell) or (_SUMMARY.fullmatch(cell) and f"sub-{cell}" not in known):
            ids.append(None)
            continue
        match = re.fullmatch(r"(?:sub[-_])?([a-z0-9+]+?)(?:\.0)?", cell, re.I | re.A)
        if match is None:
            cause = f"line {line}: {cell!r:.60} is not a participant id"
            raise InputError(path, cause, "Write it like sub-01, or remove the line.")
        name = f"sub-{match[1]}"
        matches = [name] if name in known else sorted(alike.get(_id_key(name), [name]))
        if len(matches) > 1:
            cause = f"line {line}: '{cell}' could be any of {listed(matches)}"
            raise InputError(path, cause, "Write the id in full.")
        ids.append(matches[0])
    if not any(ids):
        raise InputError(path, "it lists no participants", "Fill in its participant_id column.")
    return ids


def _read_cells(
    table: pd.DataFrame, column: str, numeric: bool, path: Path
) -> list[str | float | None]:
    if numeric:
        return [None if pd.isna(x) else float(x) for x in read_numbers(table, column, path)]
    return [
        None if is_missing(cell) else unicodedata.normalize("NFC", cell) for cell in table[column]
    ]
