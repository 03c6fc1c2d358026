"""The one place where tables and JSON are decoded, however a spreadsheet or Windows saved them."""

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
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_MISSING = frozenset({"", "n/a", "na", "nan", "#n/a"})
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}(,[0-9]{3})+")
# Western words seldom have three accents in a row; the pair is what UTF-8's accents turn into.
_GARBLED = re.compile(r"\ufffd|[^\x00-\x7f\xa0]{3,}|[\xc2\xc3][\xa0-\xbf]")
_SAVE_AGAIN = "Save it as tab-separated UTF-8 text."

_Rows = list[tuple[int, list[str]]]


def read_table(path: Path, required: Sequence[str] = ()) -> pd.DataFrame:
    """Read a delimited table as trimmed text, indexed by line number.

    The header is the first row that has the ``required`` columns, in any case; they are returned
    under the spelling asked for. ``attrs["warnings"]`` says what had to be assumed.
    """
    text, warnings = read_text(path)
    try:
        delimiter, rows = _from_header_on(text, required, path)
    except csv.Error as error:
        raise InputError(path, f"not a readable table ({error})", _SAVE_AGAIN) from None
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
    """Read a JSON object. A key given twice with different values is an error."""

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
    """The column of that name or, failing that, the only one that differs in case or spacing."""
    if name in table.columns:
        return name
    alike = [column for column in table.columns if _plain(column) == _plain(name)]
    return alike[0] if len(alike) == 1 else None


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_missing_text(cell: str) -> bool:
    """Among names, "NA" is also a syllable, and short for negative affect."""
    return is_missing(cell) and cell.lower() != "na"


def read_numbers(table: pd.DataFrame, column: str, path: Path) -> np.ndarray:
    """A column of ``read_table``'s result as floats, NaN where missing."""
    cells = {
        line: cell.replace("\N{MINUS SIGN}", "-")
        for line, cell in table[column].items()
        if not is_missing(cell)
    }
    if cause := _unclear_separator(table, column, cells):
        raise InputError(
            path, cause, "Write numbers with a decimal point and no thousands separator."
        )
    values = dict.fromkeys(table.index, np.nan)
    for line, cell in cells.items():
        number = cell.replace(",", ".")
        if not _NUMBER.fullmatch(number) or not np.isfinite(float(number)):
            cause = f"line {line}: {column} is {cell!r:.60}, not a number"
            raise InputError(path, cause, "Write a plain number such as 12.5, or n/a.")
        values[line] = float(number)
    return np.array(list(values.values()), dtype=float)


def listed(names: Iterable[str], limit: int = 12) -> str:
    """Names for a message, cut short where there are many."""
    names = list(names)
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return (", ".join(names[:limit]) or "none") + more


def as_list(value: Any) -> list[Any]:
    """None, one value or several, as a list."""
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


def _unclear_separator(table: pd.DataFrame, column: str, cells: dict[int, str]) -> str | None:
    """Why a column's commas or points could as well separate thousands, if they could."""
    commas, points = ({n: cell for n, cell in cells.items() if mark in cell} for mark in ",.")
    marked = commas or points
    if not marked:
        return None
    line, cell = next(iter(marked.items()))
    if commas and points:
        return f"line {line}: {column} mixes commas ('{cell}') and points"
    if not all(_GROUPED.fullmatch(cell.replace(".", ",")) for cell in marked.values()):
        return None
    doubt = f"in {column} '{cell}' may mark decimals or thousands"
    # Spreadsheets write semicolons only where the comma is the decimal mark.
    if table.attrs["delimiter"] != ";":
        return f"line {line}: the comma {doubt}" if commas else None
    # Where other columns have decimal commas, 1.200 may be twelve hundred.
    has_commas = any(re.fullmatch(r"-?[0-9]+,[0-9]+", cell) for cell in table.to_numpy().flat)
    return f"line {line}: the point {doubt}" if points and has_commas else None


def read_text(path: Path) -> tuple[str, tuple[str, ...]]:
    """A file's text, and warnings of what had to be assumed about its encoding."""
    raw = _read_bytes(path)
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(path, "a workbook or a compressed file, not text", _SAVE_AGAIN)
    declared = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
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
    if garbled := _GARBLED.search(text):
        line = text.count("\n", 0, garbled.start()) + 1
        cause = f"line {line} is neither UTF-8 nor Western European text ('{garbled[0][:20]}')"
        raise InputError(path, cause, "Save the file as UTF-8.")
    return text


def _read_bytes(path: Source) -> bytes:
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
    return re.sub(r"[\s_]+", "_", name.strip().casefold())


def _from_header_on(text: str, required: Sequence[str], path: Path) -> tuple[str, _Rows]:
    """The delimiter that splits the header into most columns, and the rows from there on."""
    text = re.sub(r"\Asep=.\s*?(?=[\r\n])", "", text)
    wanted = {_plain(name) for name in required}
    headers = []
    for preference, delimiter in enumerate(_DELIMITERS):
        for line, cells in _split(text, delimiter, _HEADER_SEARCH_ROWS):
            if wanted <= {_plain(cell) for cell in cells}:
                # With no names to go by, a row of numbers must not pass for the header.
                names = sum(any(c.isalpha() for c in cell) for cell in cells)
                headers.append((-names, line, preference, delimiter))
    if not headers:
        first = text.strip().splitlines()[0][:80].replace("\t", " | ")
        cause = f"no header row with {' and '.join(required)} (the file starts: {first})"
        raise InputError(path, cause, f"Name the columns in the first row. {_SAVE_AGAIN}")
    _, start, _, delimiter = min(headers)
    return delimiter, [row for row in _split(text, delimiter) if row[0] >= start]


def _split(text: str, delimiter: str, limit: int | None = None) -> _Rows:
    """Rows that are not blank. Only the full read is strict about quotation marks."""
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
    """Editors drop or add empty cells at the end of a row; extra values mean shifted columns."""
    if any(cells[width:]):
        cause = f"line {line} has {len(cells)} values under a header of {width}"
        raise InputError(path, cause, f"Look for a stray separator or decimal comma. {_SAVE_AGAIN}")
    return cells[:width] + [""] * (width - len(cells))
