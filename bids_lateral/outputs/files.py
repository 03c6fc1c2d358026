"""Writing files whole or not at all, and the TSV and JSON dialect that we write."""

import json
import math
import os
import uuid
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from filelock import BaseFileLock, FileLock

from bids_lateral.errors import InputError
from bids_lateral.inputs.tables import listed, read_json
from bids_lateral.outputs.migration import upgrade_table
from bids_lateral.version import FORMAT_VERSION, __version__

MISSING = "n/a"
PARTIAL_PREFIX = ".partial-"
_FORMULA_STARTS = ("=", "+", "-", "@")
RERUN_PERSON = "Run the participant level for this person again."
_RERUN = "Run the level that wrote it again."


class NewerFormatError(InputError):
    """A later release wrote this output, so it must be neither read nor replaced."""


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path that takes the final name only if the block succeeds."""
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
    """Lets one job at a time change the outputs of ``sub-<label>``, or of the ``group``."""
    locks = output_dir / "logs" / ".locks"
    locks.mkdir(parents=True, exist_ok=True)
    return FileLock(locks / name)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="\n")


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(_plain(content), indent=2, ensure_ascii=False) + "\n")


def write_sidecar(path: Path, content: Mapping[str, Any]) -> None:
    """Write the JSON that describes the data file at ``path``, stamped with the versions."""
    versions = {"FormatVersion": FORMAT_VERSION, "SoftwareVersion": __version__}
    write_json(sidecar_of(path), {**content, **versions})


def sidecar_of(path: Path) -> Path:
    return path.with_name(path.name.split(".")[0] + ".json")


def format_tsv(table: pd.DataFrame) -> str:
    safe = table.rename(columns=_as_text)
    for column in safe.select_dtypes(exclude=["number", "bool"]):
        safe[column] = safe[column].map(_as_text)
    return safe.to_csv(
        sep="\t", index=False, na_rep=MISSING, float_format="%.7g", lineterminator="\n"
    )


def write_tsv(path: Path, table: pd.DataFrame, columns: Mapping[str, str], **metadata: Any) -> None:
    """Write a table, and a sidecar with the meaning of its ``columns``."""
    write_text(path, format_tsv(table))
    described = {name: {"Description": meaning} for name, meaning in columns.items()}
    write_sidecar(path, described | metadata)


def read_tsv(path: Path, text_columns: Sequence[str] = ()) -> pd.DataFrame:
    """Read a table that we wrote. Name the label columns, or session ``01`` becomes 1."""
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
    """As `read_tsv`, in today's format, refusing other ``columns`` or text among the numbers.

    A design matrix has no fixed columns, and names none.
    """
    table = upgrade_table(read_tsv(path, list(text_columns)), version, columns)
    numbers = table.drop(columns=list(text_columns), errors="ignore")
    is_numeric = table.empty or all(map(pd.api.types.is_numeric_dtype, numbers.dtypes))
    if not is_numeric or list(table) != list(columns or table):
        raise changed_table(path, remedy)
    return table


def changed_table(path: Path, remedy: str = RERUN_PERSON) -> InputError:
    return InputError(path, "the table has been changed since it was written", remedy)


def read_sidecar(path: Path, *required: str) -> dict[str, Any]:
    """Read a JSON file that we wrote, refusing a format newer than this release knows."""
    try:
        content = read_json(path)
    except InputError as error:
        raise InputError(path, f"this output cannot be read ({error.cause})", _RERUN) from error
    if not str(version := content.get("FormatVersion")).isdecimal():
        raise InputError(path, "this output's FormatVersion is missing or no number", _RERUN)
    content["FormatVersion"] = version = int(str(version))
    if version > FORMAT_VERSION:
        raise NewerFormatError(
            path,
            f"it has format version {version}, and this release reads up to {FORMAT_VERSION}",
            "Upgrade bids-lateral.",
        )
    if lacking := [key for key in required if key not in content]:
        raise InputError(path, f"this output has lost its {listed(lacking)}", _RERUN)
    return content


def refuse_newer(path: Path) -> None:
    """Damage to this record can be mended, but a later release's must never be replaced."""
    try:
        read_sidecar(path)
    except NewerFormatError:
        raise
    except InputError:
        pass


def _as_text(cell: Any) -> Any:
    """Keep text on one line, and keep a spreadsheet from taking it for a formula."""
    if not isinstance(cell, str):
        return cell
    text = " ".join(cell.split())
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text or None


def _plain(value: Any) -> Any:
    """JSON has no NaN, paths or NumPy types."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, Path) else value
