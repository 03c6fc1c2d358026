"""Decode users' tables and JSON files, however a spreadsheet or Windows has saved them.

pandas.read_csv is not used because it must be told the encoding, the decimal mark and the header's
row, and because it loses the line numbers that messages need.
"""

import codecs
import csv
import io
import json
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_lateral.brain.io.memory_file import MemoryFile, Source
from bids_lateral.errors import InputError

_MAX_BYTES = 512 * 2**20
_HEADER_SEARCH_ROWS = 20
_DELIMITERS = "\t;,|"
# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_MISSING = frozenset({"", "n/a", "na", "nan", "#n/a"})
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}(,[0-9]{3})+")
# Signs of a wrong decoding: three accents in a row, or the pairs that UTF-8's accents turn into.
_GARBLED = re.compile(r"\ufffd|[^\x00-\x7f\xa0]{3,}|[\xc2\xc3][\xa0-\xbf]")
_SAVE_AGAIN = "Save it as tab-separated UTF-8 text."

# Each row's line number and cells.
_Rows = list[tuple[int, list[str]]]


def read_table(path: Path, required: Sequence[str] = ()) -> pd.DataFrame:
    """Read a delimited table as text.

    Parameters
    ----------
    path : Path
        A table with tabs, semicolons, commas or bars between its columns.
    required : sequence of str, optional
        Columns that it must have. The header is the row that has them, in any case, and they are
        returned under the spelling given here.

    Returns
    -------
    DataFrame
        Trimmed strings, indexed by line number. ``attrs["warnings"]`` says what had to be assumed,
        and ``attrs["delimiter"]`` what separated the columns.
    """
    text, warnings = read_text(path)
    # Excel may name the delimiter in a first line of its own.
    text = re.sub(r"\Asep=.\s*?(?=[\r\n])", "", text)
    try:
        delimiter, header_line = _find_header(text, required, path)
        rows = _split(text, delimiter)
    except csv.Error as error:
        raise InputError(path, f"not a readable table ({error})", _SAVE_AGAIN) from None
    skipped = [line for line, cells in rows if line < header_line and _looks_like_data(cells)]
    if skipped:
        warnings += (
            f"{path.name}: {len(skipped)} row(s) of values above the header, which is on line "
            f"{header_line}, were left out.",
        )
    rows = [(line, cells) for line, cells in rows if line >= header_line]
    spelling = {_plain(name): name for name in required}
    header = [spelling.get(_plain(name), name) for name in rows[0][1]]
    while not header[-1]:
        header.pop()
    repeated = [name for name, count in Counter(header).items() if name and count > 1]
    if repeated:
        raise InputError(path, f"two columns are named '{repeated[0]}'", "Rename or remove one.")
    fitted = {line: _fit_row(cells, len(header), line, path) for line, cells in rows[1:]}
    table = pd.DataFrame(list(fitted.values()), list(fitted), header, dtype=object)
    table = table.loc[:, [bool(name) for name in header]]
    table.attrs = {"warnings": warnings, "delimiter": delimiter}
    return table


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON object.

    Parameters
    ----------
    path : Path
        The file. A key that it gives twice with different values is an error.

    Returns
    -------
    dict
        The object.
    """

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        content: dict[str, Any] = {}
        for key, value in pairs:
            if key in content and content[key] != value:
                raise InputError(path, f"'{key}' is given twice, differently", "Keep one.")
            content[key] = value
        return content

    text, _ = read_text(path)
    try:
        content = json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        cause = f"not valid JSON at line {error.lineno}, column {error.colno} ({error.msg})"
        remedy = "Use straight double quotes, and no comments or trailing commas."
        raise InputError(path, cause, remedy) from None
    except (RecursionError, ValueError):
        raise InputError(path, "not valid JSON", "Check that it is the right file.") from None
    if not isinstance(content, dict):
        raise InputError(path, "not a JSON object", 'Write it as {"key": value, ...}.')
    return content


def find_column(table: pd.DataFrame, name: str) -> str | None:
    """Find a column by its name, allowing for case and spacing.

    Parameters
    ----------
    table : DataFrame
        The table.
    name : str
        The name to look for.

    Returns
    -------
    str or None
        The column of exactly that name, else the only one that is spelled alike, else None.
    """
    if name in table.columns:
        return name
    alike = [column for column in table.columns if _plain(column) == _plain(name)]
    return alike[0] if len(alike) == 1 else None


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty or a spelling of n/a."""
    return cell.lower() in _MISSING


def is_missing_text(cell: str) -> bool:
    """Tell whether a name is missing. "NA" is not: it is a syllable, and negative affect."""
    return is_missing(cell) and cell.lower() != "na"


def read_numbers(table: pd.DataFrame, column: str, path: Path) -> np.ndarray:
    """Convert a column of text to numbers.

    Parameters
    ----------
    table : DataFrame
        A table from `read_table`.
    column : str
        The column's name. Its cells may have decimal points or decimal commas.
    path : Path
        The table's file, for messages.

    Returns
    -------
    ndarray of shape (n_rows,)
        Floats, with NaN where a value is missing.

    Raises
    ------
    InputError
        If a cell is not a number, or could be read as two different numbers.
    """
    cells = {
        line: cell.replace("\N{MINUS SIGN}", "-")
        for line, cell in table[column].items()
        if not is_missing(cell)
    }
    ambiguity = _ambiguous_separator(table, column, cells)
    if ambiguity:
        remedy = "Write numbers with a decimal point and no thousands separator."
        raise InputError(path, ambiguity, remedy)
    values = dict.fromkeys(table.index, np.nan)
    for line, cell in cells.items():
        number = cell.replace(",", ".")
        if not _NUMBER.fullmatch(number) or not np.isfinite(float(number)):
            cause = f"line {line}: {column} is {cell!r:.60}, not a number"
            raise InputError(path, cause, "Write a plain number such as 12.5, or n/a.")
        values[line] = float(number)
    return np.array(list(values.values()), dtype=float)


def listed(names: Iterable[str], limit: int = 12) -> str:
    """Join names for a message, giving only a count of those beyond ``limit``."""
    names = list(names)
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return (", ".join(names[:limit]) or "none") + more


def as_list(value: Any) -> list[Any]:
    """Make a list of None, of one value, or of a list or tuple of values."""
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple) else [value]


def _ambiguous_separator(table: pd.DataFrame, column: str, cells: dict[int, str]) -> str | None:
    """Say why a column's commas or points could as well separate thousands, if they could."""
    commas = {line: cell for line, cell in cells.items() if "," in cell}
    points = {line: cell for line, cell in cells.items() if "." in cell}
    marked = commas or points
    if not marked:
        return None
    line, cell = next(iter(marked.items()))
    if commas and points:
        return f"line {line}: {column} mixes commas ('{cell}') and points"
    if not all(_THOUSANDS.fullmatch(cell.replace(".", ",")) for cell in marked.values()):
        return None
    doubt = f"in {column} '{cell}' may mark decimals or thousands"
    # Spreadsheets write semicolons only where the comma is the decimal mark.
    if table.attrs["delimiter"] != ";":
        return f"line {line}: the comma {doubt}" if commas else None
    # Where other columns have decimal commas, 1.200 may be twelve hundred.
    has_commas = any(re.fullmatch(r"-?[0-9]+,[0-9]+", cell) for cell in table.to_numpy().flat)
    return f"line {line}: the point {doubt}" if points and has_commas else None


def read_text(path: Path) -> tuple[str, tuple[str, ...]]:
    """Read a text file in UTF-8, UTF-16, UTF-32 or Windows-1252.

    Parameters
    ----------
    path : Path
        The file, which must not be empty.

    Returns
    -------
    text : str
        Its content, without a byte order mark.
    warnings : tuple of str
        A warning if the encoding had to be guessed.
    """
    raw = read_bytes(path)
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(path, "a workbook or a compressed file, not text", _SAVE_AGAIN)
    declared = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    if declared is None and b"\0" in raw[:2]:
        declared = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    warnings: tuple[str, ...] = ()
    try:
        text = raw.decode(declared or "utf-8")
    except UnicodeDecodeError:
        if declared:
            raise InputError(path, f"its {declared} text is damaged", _SAVE_AGAIN) from None
        text = _as_western(raw, path)
        warnings = (f"{path.name} is not UTF-8 and was read as Windows-1252: check its accents.",)
    if "\0" in text:
        raise InputError(path, "not a text file", _SAVE_AGAIN)
    # Ctrl-Z ends the files of some old Windows programs.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if not text.strip():
        raise InputError(path, "the file is empty", "Restore its content.")
    return text, warnings


def _as_western(raw: bytes, path: Path) -> str:
    """Decode as Windows-1252, unless the result is plainly another code page or broken UTF-8."""
    text = raw.decode("cp1252", errors="replace")
    garbled = _GARBLED.search(text)
    if garbled:
        line = text.count("\n", 0, garbled.start()) + 1
        cause = f"line {line} is neither UTF-8 nor Western European text ('{garbled[0][:20]}')"
        raise InputError(path, cause, "Save the file as UTF-8.")
    return text


def read_bytes(path: Source) -> bytes:
    """Read the whole of a small file.

    Parameters
    ----------
    path : Path or MemoryFile
        The file.

    Returns
    -------
    bytes
        Its content.

    Raises
    ------
    InputError
        If it is unreadable, over 512 MB, or a DataLad or Git LFS pointer without content.
    """
    if isinstance(path, MemoryFile):
        return path.content
    if path.is_symlink() and not path.exists():
        raise InputError(path, "a link without content", "Fetch it, with `datalad get`.")
    try:
        if path.stat().st_size > _MAX_BYTES:
            cause = f"larger than the limit of {_MAX_BYTES >> 20} MB for a table or JSON file"
            raise InputError(path, cause, "Check that it is the right file.")
        raw = path.read_bytes()
    except OSError as error:
        cause = f"cannot be read ({error.strerror})"
        raise InputError(path, cause, "Check the path and its permissions.") from None
    if raw.startswith((b"/annex/objects/", b"version https://git-lfs")):
        remedy = "Fetch it, with `datalad get` or `git lfs pull`."
        raise InputError(path, "a pointer without content", remedy)
    return raw


def _plain(name: str) -> str:
    """Fold the case and spacing of a column's name."""
    return re.sub(r"[\s_]+", "_", name.strip().casefold())


def _looks_like_data(cells: list[str]) -> bool:
    """Tell a row of values from a title: it has several cells, and one of them is a number."""
    filled = [cell for cell in cells if cell]
    return len(filled) > 1 and any(_NUMBER.fullmatch(cell.replace(",", ".")) for cell in filled)


def _find_header(text: str, required: Sequence[str], path: Path) -> tuple[str, int]:
    """Find the delimiter and the line that give a header with the most names."""
    wanted = {_plain(name) for name in required}
    headers = []
    for preference, delimiter in enumerate(_DELIMITERS):
        for line, cells in _split(text, delimiter, _HEADER_SEARCH_ROWS):
            if wanted <= {_plain(cell) for cell in cells}:
                # With no names to go by, a row of numbers must not pass for the header.
                n_names = sum(any(map(str.isalpha, cell)) for cell in cells)
                headers.append((-n_names, line, preference, delimiter))
    if not headers:
        first = text.strip().splitlines()[0][:80].replace("\t", " | ")
        cause = f"no header row with {' and '.join(required)} (the file starts: {first})"
        raise InputError(path, cause, f"Name the columns in the first row. {_SAVE_AGAIN}")
    _, line, _, delimiter = min(headers)
    return delimiter, line


def _split(text: str, delimiter: str, limit: int | None = None) -> _Rows:
    """Split text into its non-blank rows. Quotation marks are checked only without a limit."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    rows: _Rows = []
    line = 1
    for row in reader:
        cells = [cell.strip() for cell in row]
        if limit is None and any(delimiter in cell and "\n" in cell for cell in cells):
            raise csv.Error(f"a quotation mark on line {line} swallows the rows below it")
        if any(cells):
            rows.append((line, cells))
        if len(rows) == limit:
            break
        line = reader.line_num + 1
    return rows


def _fit_row(cells: list[str], width: int, line: int, path: Path) -> list[str]:
    """Pad or trim a row's empty cells to the header's width, and refuse any extra values."""
    if any(cells[width:]):
        cause = f"line {line} has {len(cells)} values under a header of {width}"
        raise InputError(path, cause, f"Look for a stray separator or decimal comma. {_SAVE_AGAIN}")
    return cells[:width] + [""] * (width - len(cells))
