"""Head motion as SPM, FSL and the HCP write it, under fMRIPrep's names and in its units."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bids_lateral.errors import InputError
from bids_lateral.inputs.columns import has_header, read_columns
from bids_lateral.inputs.tables import read_table

MOTION_COLUMNS = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
# Power et al. 2012 turn rotations into millimetres on a sphere of this radius.
_HEAD_RADIUS_MM = 50.0
# No head coil leaves room for more.
_MOST_MM = 60.0
_MOST_RADIANS = 0.6
# Heads turn by some 0.02 radians for each millimetre that they shift. Degrees give about 1, and
# swapped columns about 50.
_MOST_RADIANS_PER_MM = 0.25


@dataclass(frozen=True)
class _Format:
    file_name: str
    layout: str
    # Where each of MOTION_COLUMNS is in a line.
    order: tuple[int, ...] = (0, 1, 2, 3, 4, 5)
    width: int = 6
    radians_per_unit: float = 1.0


_FORMATS = (
    _Format(
        r"(.*_)?rp_.*\.txt", "SPM's rp_*.txt has three shifts in mm, then three turns in radians."
    ),
    _Format(
        r".*\.par",
        "FSL's .par has three turns in radians, then three shifts in mm.",
        order=(3, 4, 5, 0, 1, 2),
    ),
    _Format(
        r"(.*_)?Movement_Regressors\.txt",
        "The HCP's Movement_Regressors.txt has three shifts in mm, three turns in degrees, and "
        "their six derivatives.",
        width=12,
        radians_per_unit=np.pi / 180,
    ),
)


def read_confounds(path: Path) -> pd.DataFrame:
    """Read fMRIPrep's table, SPM's ``rp_*.txt``, FSL's ``.par`` or the HCP's motion regressors.

    Returns
    -------
    pandas.DataFrame
        A row for each volume, as `read_table` gives it. Another tool's file has `MOTION_COLUMNS`
        in mm and radians, and framewise_displacement.

    Raises
    ------
    InputError
        If the name does not tell which tool wrote the file, or the values do not fit that tool.
    """
    if path.suffix.lower() == ".tsv" or has_header(path):
        return read_table(path)
    kind = next((f for f in _FORMATS if re.fullmatch(f.file_name, path.name, re.I)), None)
    if kind is None:
        raise InputError(
            path,
            "neither a header nor its name tells the order and units of its columns",
            f"Give the file under its original name. {' '.join(f.layout for f in _FORMATS)}",
        )
    table = read_columns(path, kind.width, kind.layout)
    motion = table.to_numpy()[:, kind.order] * np.repeat([1, kind.radians_per_unit], 3)
    if cause := _implausibility(motion):
        raise InputError(path, cause, f"Check which tool wrote it. {kind.layout}")
    named = pd.DataFrame(motion, table.index, MOTION_COLUMNS)
    cells = named.assign(framewise_displacement=framewise_displacement(motion)).map(str)
    cells.attrs = {"warnings": (), "delimiter": "\t"}
    return cells


def framewise_displacement(motion: np.ndarray) -> np.ndarray:
    """Power's displacement in mm, from volumes × `MOTION_COLUMNS`; NaN for the first volume."""
    moves = np.abs(np.diff(motion, axis=0, prepend=np.nan))
    return moves[:, :3].sum(axis=1) + _HEAD_RADIUS_MM * moves[:, 3:].sum(axis=1)


def _implausibility(motion: np.ndarray) -> str | None:
    ranges, steps = np.ptp(motion, axis=0), np.abs(np.diff(motion, axis=0))
    if ranges[:3].max() > _MOST_MM:
        return f"the head would have shifted by {ranges[:3].max():.0f} mm"
    if ranges[3:].max() > _MOST_RADIANS or (
        steps[:, 3:].sum() > _MOST_RADIANS_PER_MM * steps[:, :3].sum()
    ):
        return "its turns are too large: they look like degrees, or like the columns of shifts"
    return None
