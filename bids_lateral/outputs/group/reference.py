"""Write and read a reference cohort's file, and the tables that place one person against it.

The file is plain JSON, and holds nothing that names or orders people::

    {"Format": "bids-lateral reference", "FormatVersion": 1, "Maps": [
      {"task": ..., "contrast": ..., "space": ..., "measure": ..., "settings": {...},
       "indices": {ROI: {METHOD: [LIs in ascending order]}},
       "curves": {ROI: {AXIS: {"x": [...], "n": [...], "mean": [...], "sd": [...]}}}}]}
"""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd

from bids_lateral.analysis.columns import COLUMNS, CURVE_COLUMNS, IDENTITY
from bids_lateral.analysis.group.reference import MIN_PEOPLE, ReferenceMap
from bids_lateral.errors import InputError
from bids_lateral.inputs.names import participant_file
from bids_lateral.inputs.tables import read_json
from bids_lateral.outputs.files import (
    read_sidecar,
    read_whole,
    sidecar_of,
    write_text,
    write_tsv,
)
from bids_lateral.outputs.reruns.ownership import keep_changed, read_list, write_list
from bids_lateral.settings import RESEARCH_USE
from bids_lateral.version import __version__

REFERENCE_FILE = "reference.json"
_FORMAT = "bids-lateral reference"
# Separate from the outputs' version, since these files travel between sites and outlive releases.
_VERSION = 1
_REMEDY = f"Pass the {REFERENCE_FILE} that the group level wrote, unchanged."

_MAP = IDENTITY | {name: COLUMNS[name] for name in ("measure", "roi")}
_BAND = {
    "n": "People in the reference",
    "mean": "Their mean",
    "sd": "Their standard deviation",
    "band_low": "Lower end of the 95% prediction interval for one more person, at least −1",
    "band_high": "Upper end of the 95% prediction interval for one more person, at most 1",
}
PLACEMENT_COLUMNS = {
    **_MAP,
    "method": COLUMNS["method"],
    "li": "The person's LI",
    "verdict": "The person's own verdict; an inconclusive LI has no meaningful place",
    **_BAND,
    "t": "Crawford and Howell's t, with n − 1 degrees of freedom",
    "p": "Its two-sided p",
    "percentile": "The share of the population expected to lie below the person, in per cent",
    "rank_percentile": "The share of the reference that does lie below, ties counting half",
    "reason": "Why a statistic of this row could not be computed",
}
PLACEMENT_CURVE_COLUMNS = {
    **_MAP,
    "axis": CURVE_COLUMNS["axis"],
    "x": CURVE_COLUMNS["x"],
    "li": "The person's LI at that step",
    **_BAND,
}
_TEXT = (*_MAP, "method", "verdict", "axis", "reason")


@dataclass(frozen=True)
class Placement:
    """One person against a reference; ``refusals`` name the maps that it does not match."""

    table: pd.DataFrame
    curves: pd.DataFrame
    refusals: list[str]


def write_reference(path: Path, maps: Sequence[ReferenceMap]) -> None:
    """Write a cohort's ``maps`` as the reference file at ``path``."""
    content = {
        "Format": _FORMAT,
        "FormatVersion": _VERSION,
        "SoftwareVersion": __version__,
        "Description": f"A reference cohort, for --reference. {RESEARCH_USE}",
        "Maps": [asdict(item) for item in maps],
    }
    write_text(path, json.dumps(content, allow_nan=False) + "\n")


def read_reference(path: Path) -> list[ReferenceMap]:
    """Read and check a reference file. Fields that a later release has added are ignored.

    Parameters
    ----------
    path : Path
        The file.

    Returns
    -------
    list of ReferenceMap
        At least one map.

    Raises
    ------
    InputError
        If it is no reference file, is damaged, or has a newer format.
    """
    content = read_json(path)
    version = content.get("FormatVersion", 0)
    if content.get("Format") != _FORMAT or not _is_number(version) or version < 1:
        raise InputError(path, "this is no reference file", _REMEDY)
    if version > _VERSION:
        cause = f"it has format version {version}, and this release reads up to {_VERSION}"
        raise InputError(path, cause, "Upgrade bids-lateral.")
    items = content.get("Maps")
    if not isinstance(items, list) or not items:
        raise InputError(path, "the reference holds no maps", _REMEDY)
    maps = []
    for number, item in enumerate(items, 1):
        try:
            maps.append(_checked(item))
        except ValueError as error:
            raise InputError(path, f"map {number} is damaged: {error}", _REMEDY) from None
    return maps


def write_placement(output_dir: Path, subject: str, placement: Placement, source: str) -> None:
    """Write a person's comparison with a reference, replacing any earlier one.

    Parameters
    ----------
    output_dir : Path
        The output folder.
    subject : str
        The person's label, without ``sub-``.
    placement : Placement
        The comparison.
    source : str
        The name of the reference's file, for the sidecars.
    """
    remove_placement(output_dir, subject)
    table_path, curves_path, list_path, files = _placement_paths(output_dir, subject)

    def write(path: Path, rows: pd.DataFrame, columns: dict[str, str], **about: Any) -> None:
        write_tsv(path, rows.reindex(columns=list(columns)), columns, Reference=source, **about)

    about = "The person's LI curves, and the reference cohort's prediction band."
    write(curves_path, placement.curves, PLACEMENT_CURVE_COLUMNS, Description=about)
    # The table's sidecar is written last, and marks the whole as finished.
    about = f"The person's LIs against a reference cohort. {RESEARCH_USE}"
    refusals = placement.refusals
    write(table_path, placement.table, PLACEMENT_COLUMNS, Description=about, Refusals=refusals)
    write_list(list_path, output_dir, files)


def remove_placement(output_dir: Path, subject: str) -> None:
    """Remove the comparison's four files, archiving any that are not as they were written."""
    *_, list_path, files = _placement_paths(output_dir, subject)
    known = read_list(list_path, output_dir) or {}
    keep_changed(output_dir, f"reference_sub-{subject}", {file: known.get(file) for file in files})
    for file in (*files, list_path):
        file.unlink(missing_ok=True)


def read_placement(output_dir: Path, subject: str) -> Placement | None:
    """Read a person's comparison with a reference, or return None if none was made."""
    table_path, curves_path, *_ = _placement_paths(output_dir, subject)
    if not sidecar_of(table_path).exists():
        return None
    refusals = read_sidecar(sidecar_of(table_path)).get("Refusals", [])
    table = read_whole(table_path, PLACEMENT_COLUMNS, _TEXT)
    return Placement(table, read_whole(curves_path, PLACEMENT_CURVE_COLUMNS, _TEXT), refusals)


def _placement_paths(output_dir: Path, subject: str) -> tuple[Path, Path, Path, list[Path]]:
    """Name the two tables, the log that lists the comparison's files, and those four files."""
    table = participant_file(output_dir, subject, "reference.tsv")
    curves = participant_file(output_dir, subject, "referencecurves.tsv")
    files = [sidecar_of(table), sidecar_of(curves), table, curves]
    return table, curves, output_dir / "logs" / f"sub-{subject}_placement_files.json", files


def _checked(item: Any) -> ReferenceMap:
    """Convert one entry of ``Maps``, raising ValueError with the first fault in it."""
    names = [field.name for field in fields(ReferenceMap)]
    _object(item, "it")
    missing = [name for name in names if name not in item]
    if missing:
        raise ValueError(f"it lacks {', '.join(missing)}")
    found = ReferenceMap(**{name: item[name] for name in names})
    labels = (found.task, found.space, found.measure)
    if not all(isinstance(x, str) for x in labels) or not isinstance(found.contrast, str | None):
        raise ValueError("its task, contrast, space and measure must be text")
    _object(found.settings, "settings")
    for roi, methods in _object(found.indices, "indices").items():
        for method, values in _object(methods, roi).items():
            _check_numbers(values, f"the LIs of {roi}, {method}", -1, 1, MIN_PEOPLE)
    for roi, axes in _object(found.curves, "curves").items():
        for axis, curve in _object(axes, roi).items():
            _check_curve(_object(curve, axis), f"the {axis} curve of {roi}")
    return found


def _check_curve(curve: dict[str, Any], name: str) -> None:
    limits = {"x": (0, math.inf), "n": (MIN_PEOPLE, math.inf), "mean": (-1, 1), "sd": (0, 2)}
    for key, (low, high) in limits.items():
        _check_numbers(curve.get(key), f"{key} of {name}", low, high, 1)
    if len({len(curve[key]) for key in limits}) > 1:
        raise ValueError(f"the lists of {name} differ in length")
    if any(a >= b for a, b in pairwise(curve["x"])):
        raise ValueError(f"x of {name} does not rise")


def _check_numbers(values: Any, name: str, low: float, high: float, least: int) -> None:
    is_list = isinstance(values, list) and len(values) >= least
    if not is_list or not all(_is_number(value) and low <= value <= high for value in values):
        raise ValueError(f"{name} must be a list of {least} or more numbers in [{low}, {high}]")


def _is_number(value: Any) -> bool:
    """Tell whether a JSON value is a finite number of a sane size, and not a boolean."""
    return type(value) in (int, float) and abs(value) < 1e15


def _object(value: Any, name: str) -> dict[str, Any]:
    """Return a JSON value, after checking that it is an object."""
    if not isinstance(value, dict):
        raise ValueError(f"{name} is not a JSON object")
    return value
