"""Write files atomically, and write and read this package's TSV and JSON files."""

import csv
import io
import json
import math
import os
import uuid
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd
from filelock import BaseFileLock, FileLock

from bids_lateral.errors import InputError
from bids_lateral.inputs.tables import listed, read_json
from bids_lateral.outputs.migration import upgrade_table
from bids_lateral.version import FORMAT_VERSION, __version__

MISSING = "n/a"
PARTIAL_PREFIX = ".partial-"
_FLOATS = (float, np.floating)
_ROWS_AT_ONCE = 10_000
_FORMULA_STARTS = ("=", "+", "-", "@")
RERUN_PERSON = "Run the participant level for this person again."
_RERUN = "Run the level that wrote it again."


class NewerFormatError(InputError):
    """A later release wrote this output, so it must be neither read nor replaced."""


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Write a file whole or not at all.

    Parameters
    ----------
    path : Path
        The file's final name. Its folder is made if need be.

    Yields
    ------
    Path
        A temporary path to write to. It is renamed if the block succeeds, and removed otherwise.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    # A hidden neighbour with the same extension, from which a rename is atomic.
    partial = path.with_name(f"{PARTIAL_PREFIX}{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        yield partial
        partial.replace(path)
    except OSError as error:
        # A failed write() names no file, and the user needs to know which disk is full.
        error.filename = error.filename or os.fspath(path)
        raise
    finally:
        partial.unlink(missing_ok=True)


def locked(output_dir: Path, name: str) -> BaseFileLock:
    """Make the lock that lets one process at a time change a part of the outputs.

    Parameters
    ----------
    output_dir : Path
        The output folder.
    name : str
        The part: ``sub-<label>`` or ``group``.

    Returns
    -------
    BaseFileLock
        The lock, to be acquired in a ``with`` statement.
    """
    locks = output_dir / "logs" / ".locks"
    locks.mkdir(parents=True, exist_ok=True)
    return FileLock(locks / name)


def write_text(path: Path, text: str) -> None:
    """Write ``text`` to ``path`` atomically, as UTF-8 with Unix line ends."""
    with atomic(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="\n")


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Write ``content`` to ``path`` atomically as JSON, with null for NaN and infinities."""
    write_text(path, json.dumps(_plain(content), indent=2, ensure_ascii=False) + "\n")


def write_sidecar(path: Path, content: Mapping[str, Any]) -> None:
    """Write the JSON that describes the data file at ``path``, stamped with the versions."""
    versions = {"FormatVersion": FORMAT_VERSION, "SoftwareVersion": __version__}
    write_json(sidecar_of(path), {**content, **versions})


def sidecar_of(path: Path) -> Path:
    """Name the JSON sidecar of a data file, whose extension may have several parts."""
    return path.with_name(path.name.split(".")[0] + ".json")


def format_tsv(table: pd.DataFrame) -> str:
    """Format a table as BIDS does.

    Parameters
    ----------
    table : DataFrame
        The table. Its index is left out.

    Returns
    -------
    str
        Tab-separated text, with ``n/a`` for missing values and seven significant digits. Each cell
        is on one line, and text that a spreadsheet would take for a formula is escaped.
    """
    text = io.StringIO()
    _write_rows(text, table)
    return text.getvalue()


def write_tsv(path: Path, table: pd.DataFrame, columns: Mapping[str, str], **metadata: Any) -> None:
    """Write a table, and a sidecar that describes it.

    Parameters
    ----------
    path : Path
        The table's file.
    table : DataFrame
        The rows.
    columns : mapping of str to str
        The meaning of each column.
    **metadata
        Further fields of the sidecar.
    """
    with atomic(path) as partial, partial.open("w", encoding="utf-8", newline="\n") as file:
        _write_rows(file, table)
    described = {name: {"Description": meaning} for name, meaning in columns.items()}
    write_sidecar(path, described | metadata)


def read_tsv(path: Path, text_columns: Sequence[str] = ()) -> pd.DataFrame:
    """Read a table that this package wrote.

    Parameters
    ----------
    path : Path
        The file.
    text_columns : sequence of str
        The columns to keep as text. Otherwise the session ``01`` would become the number 1.

    Returns
    -------
    DataFrame
        The table, with NaN for ``n/a``.

    Raises
    ------
    InputError
        If the file cannot be read.
    """
    try:
        return pd.read_csv(
            path,
            sep="\t",
            dtype=dict.fromkeys(text_columns, object),
            keep_default_na=False,
            na_values=[MISSING],
        )
    except (OSError, ValueError) as error:
        raise InputError(path, f"this output cannot be read ({error})", _RERUN) from error


def read_whole(
    path: Path,
    columns: Collection[str],
    text_columns: Collection[str] = (),
    version: int = FORMAT_VERSION,
    remedy: str = RERUN_PERSON,
) -> pd.DataFrame:
    """Read a table that this package wrote, upgrade it to today's format, and check its columns.

    Parameters
    ----------
    path : Path
        The file.
    columns : collection of str
        The columns that it must have, in order. Empty to allow any, as for a design matrix.
    text_columns : collection of str
        Those that hold text. All others must hold numbers.
    version : int
        The format version in which it was written.
    remedy : str
        What to advise if it fails the check.

    Returns
    -------
    DataFrame
        The table.

    Raises
    ------
    InputError
        If it cannot be read, or has been changed.
    """
    table = upgrade_table(read_tsv(path, list(text_columns)), version, columns)
    kinds = [kind for name, kind in table.dtypes.items() if name not in text_columns]
    is_numeric = table.empty or all(map(pd.api.types.is_numeric_dtype, kinds))
    if not is_numeric or list(table) != list(columns or table):
        raise changed_table(path, remedy)
    return table


def changed_table(path: Path, remedy: str = RERUN_PERSON) -> InputError:
    """Make the error for a table at ``path`` that was edited after it was written."""
    return InputError(path, "the table has been changed since it was written", remedy)


def read_sidecar(path: Path, *required: str) -> dict[str, Any]:
    """Read a JSON file that this package wrote.

    Parameters
    ----------
    path : Path
        The file.
    *required : str
        The keys that it must have.

    Returns
    -------
    dict
        Its content, with ``FormatVersion`` as an integer.

    Raises
    ------
    NewerFormatError
        If a later release wrote it.
    InputError
        If it is damaged.
    """
    try:
        content = read_json(path)
    except InputError as error:
        raise InputError(path, f"this output cannot be read ({error.cause})", _RERUN) from error
    version_text = str(content.get("FormatVersion"))
    if not version_text.isdecimal():
        raise InputError(path, "this output's FormatVersion is missing or no number", _RERUN)
    version = int(version_text)
    content["FormatVersion"] = version
    if version > FORMAT_VERSION:
        raise NewerFormatError(
            path,
            f"it has format version {version}, and this release reads up to {FORMAT_VERSION}",
            "Upgrade bids-lateral.",
        )
    lacking = [key for key in required if key not in content]
    if lacking:
        raise InputError(path, f"this output has lost its {listed(lacking)}", _RERUN)
    return content


def refuse_newer(path: Path) -> None:
    """Raise `NewerFormatError` if a later release wrote the JSON file at ``path``.

    A missing or damaged file passes, since it may be replaced.
    """
    try:
        read_sidecar(path)
    except NewerFormatError:
        raise
    except InputError:
        pass


def _write_rows(file: TextIO, table: pd.DataFrame) -> None:
    """Write a table as `format_tsv` describes, in parts, so that a long one needs little memory."""
    writer = csv.writer(file, delimiter="\t", lineterminator="\n")
    writer.writerow(map(_as_cell, table.columns))
    for start in range(0, len(table), _ROWS_AT_ONCE):
        part = table.iloc[start : start + _ROWS_AT_ONCE]
        # Columns are converted one by one, or whole numbers would become floats.
        columns = [map(_as_cell, column.tolist()) for _, column in part.items()]
        writer.writerows(zip(*columns, strict=True))


def _as_cell(value: Any) -> str:
    """Format one value. Text stays on one line, and cannot pass for a spreadsheet's formula."""
    if isinstance(value, str):
        text = " ".join(value.split())
        return f"'{text}" if text.startswith(_FORMULA_STARTS) else text or MISSING
    if isinstance(value, _FLOATS):
        return MISSING if math.isnan(value) else f"{value:.7g}"
    return MISSING if value is None or value is pd.NA else str(value)


def _plain(value: Any) -> Any:
    """Convert NaN, paths and NumPy's types, which JSON lacks, throughout a value."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, Path) else value
