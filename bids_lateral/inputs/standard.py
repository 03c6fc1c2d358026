"""Read each person's language side by a reference standard: Wada, Doppler or stimulation."""

import re
import unicodedata
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from bids_lateral.errors import InputError
from bids_lateral.inputs.phenotype import read_people, read_people_tables
from bids_lateral.inputs.tables import find_column, listed

_LABELS = {
    **dict.fromkeys(("l", "lh", "lt", "left"), "left"),
    **dict.fromkeys(("r", "rh", "rt", "right"), "right"),
    **dict.fromkeys(("b", "bi", "bl", "bil", "bilat", "bilateral", "both", "mixed"), "bilateral"),
}
# A word that may follow the side, as in "left-hemisphere dominant".
_FILLER = re.compile(r"[\s_-]+(hemispher(e|es|ic)|dominan(t|ce)|sided?|language)\b")
_NO_RESULT = re.compile(
    r"[-–—?.]*|n[./]?[ad]\.?|unknown|missing|not[\s_-](done|tested)|inconclusive|failed"
)


def read_standard(bids_dir: Path, column: str, participants: Collection[str] = ()) -> pd.Series:
    """Read the column that ``--standard-column`` names.

    Parameters
    ----------
    bids_dir : Path
        The dataset, with its participants.tsv and any phenotype/ tables.
    column : str
        The column's name.
    participants : collection of str, optional
        Labels to match ids to, as for `read_people`.

    Returns
    -------
    pandas.Series
        "left", "right", "bilateral" or NaN, indexed by "sub-XX". ``attrs["warnings"]`` says what
        had to be assumed.

    Raises
    ------
    InputError
        If a label names no side for certain, such as 1, "atypical" or "L>R", or nobody has one.
    """
    people = read_people(bids_dir, [column], participants=participants)
    cells = people[column].dropna()
    words = {person: _plain(cell) for person, cell in cells.items()}
    words = {person: word for person, word in words.items() if not _NO_RESULT.fullmatch(word)}
    unknown = [person for person, word in words.items() if word not in _LABELS]
    if unknown:
        examples = listed((f"{cells[person]!r:.40} for {person}" for person in unknown), 5)
        raise InputError(
            _table_with(bids_dir, column, cells[unknown[0]]),
            f"'{column}' holds labels that name no side for certain: {examples}",
            "Write left, right or bilateral (or L, R or B), and n/a where there is no result.",
        )
    if not words:
        raise InputError(
            _table_with(bids_dir, column),
            f"nobody has a side in '{column}'",
            "Fill it in with left, right or bilateral, or name another column.",
        )
    labels = pd.Series({person: _LABELS[word] for person, word in words.items()}, dtype=object)
    labels = labels.reindex(people.index).rename(column)
    labels.attrs["warnings"] = people.attrs["warnings"]
    return labels


def _plain(cell: str) -> str:
    """Reduce a label such as "Left-hemisphere dominant" to its side, in lower case."""
    text = unicodedata.normalize("NFKC", cell).casefold().replace("_", " ")
    return _FILLER.sub("", text).removesuffix(".")


def _table_with(bids_dir: Path, column: str, cell: str | None = None) -> Path:
    """Find the table that has this column and, if one is given, this cell in it."""
    tables, _ = read_people_tables(bids_dir)
    for path, table in tables.items():
        found = find_column(table, column)
        if found and (cell is None or cell in set(table[found])):
            return path
    return bids_dir
