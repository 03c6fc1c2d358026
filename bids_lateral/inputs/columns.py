"""Read text files of numbers with no header, as SPM, FSL and AFNI write them."""

import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from bids_lateral.errors import InputError
from bids_lateral.inputs.tables import read_numbers, read_text

# AFNI writes a star in place of the numbers of a run that has none.
_STARTS_WITH_VALUE = re.compile(r"""["']?([-+−]?[.,]?[0-9]|\*(?![*\s]*[A-Za-z]))""")
# A spreadsheet's error values, such as #N/A and #REF!, start like comments but replace data.
_COMMENT = re.compile(r"%|#(?!N/A|[A-Z/0]+[!?])")


def has_header(path: Path) -> bool:
    """Tell whether a text file starts with words, not counting comments."""
    first_line = next(iter(read_lines(path).values()))
    return not _STARTS_WITH_VALUE.match(first_line)


def read_lines(path: Path) -> dict[int, str]:
    """Read a text file without its blank lines and comments.

    Parameters
    ----------
    path : Path
        The file. Comments start with ``#`` or ``%``.

    Returns
    -------
    dict of int to str
        The trimmed lines, by line number from 1. There is at least one.
    """
    text, _ = read_text(path)
    lines = {}
    for number, line in enumerate(text.splitlines(), 1):
        line = line.replace("\xa0", " ").strip().rstrip(",;| \t")
        if line and not _COMMENT.match(line):
            lines[number] = line
    if not lines:
        raise InputError(path, "it holds no values", "Restore its content.")
    return lines


def split_lines(lines: Mapping[int, str]) -> dict[int, list[str]]:
    """Split lines into cells, at spaces, tabs, semicolons, bars or commas.

    Parameters
    ----------
    lines : mapping of int to str
        A whole file, from `read_lines`.

    Returns
    -------
    dict of int to list of str
        Each line's cells, without quotation marks. Commas separate cells only in a file where
        nothing else does; elsewhere they may be decimal marks.
    """
    has_other_separator = re.search(r"[^,\s][ \t;|]+[^,\s]", "\n".join(lines.values()))
    separator = r" *[\t;|] *| +" if has_other_separator else r"\s*,\s*"
    return {
        number: [cell.strip("\"'") for cell in re.split(separator, line)]
        for number, line in lines.items()
    }


def read_columns(path: Path, width: int, layout: str) -> pd.DataFrame:
    """Read a file that has the same number of values on every line.

    Parameters
    ----------
    path : Path
        The file.
    width : int
        The number of values on a line.
    layout : str
        A sentence that says what the columns are, for error messages.

    Returns
    -------
    DataFrame of shape (n_lines, width)
        Finite floats, indexed by line number.
    """
    lines = read_lines(path)
    rows = split_lines(lines)
    for number, row in rows.items():
        if len(row) != width:
            cause = f"line {number} has {len(row)} value(s) where {width} are needed"
            raise InputError(path, cause, layout)
    names = [f"column {number + 1}" for number in range(width)]
    cells = pd.DataFrame.from_dict(rows, orient="index", columns=names, dtype=object)
    cells.attrs["delimiter"] = ";" if any(";" in line for line in lines.values()) else "\t"
    table = pd.DataFrame({name: read_numbers(cells, name, path) for name in names}, cells.index)
    has_gap = table.isna().any(axis=1)
    if has_gap.any():
        raise InputError(path, f"line {has_gap.idxmax()} has a missing value", layout)
    return table
