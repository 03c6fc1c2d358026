"""Read head motion from SPM, FSL, AFNI and the HCP, under fMRIPrep's names and in its units."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bids_lateral.errors import InputError
from bids_lateral.inputs.columns import has_header, read_columns, read_lines, split_lines
from bids_lateral.inputs.tables import read_table

MOTION_COLUMNS = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
# Power et al. (2012) convert rotations to millimetres on a sphere of this radius.
_HEAD_RADIUS_MM = 50.0
# No head coil leaves room for more motion than this.
_MAX_MM = 60.0
_MAX_RADIANS = 0.6
# Heads rotate by some 0.02 radians for each millimetre of translation. Degrees read as radians
# give about 1, swapped columns about 50, and radians read as degrees about 0.0003.
_MAX_RADIANS_PER_MM = 0.25
_MIN_RADIANS_PER_MM = 0.001


@dataclass(frozen=True)
class _MotionFormat:
    """One package's motion file. ``order`` says where each of `MOTION_COLUMNS` is in a line."""

    file_name: str
    layout: str
    order: tuple[int, ...] = (0, 1, 2, 3, 4, 5)
    width: int = 6
    radians_per_unit: float = 1.0


_SPM = _MotionFormat(
    r"(.*_)?rp_.*\.txt",
    "SPM's rp_*.txt has three translations in mm, then three rotations in radians.",
)
_FSL = _MotionFormat(
    r".*\.par",
    "FSL's .par has three rotations in radians, then three translations in mm.",
    order=(3, 4, 5, 0, 1, 2),
)
_HCP = _MotionFormat(
    r"(.*_)?Movement_Regressors\.txt",
    "The HCP's Movement_Regressors.txt has three translations in mm, three rotations in degrees, "
    "and their six derivatives.",
    width=12,
    radians_per_unit=np.pi / 180,
)
# 3dvolreg -1Dfile writes roll, pitch, yaw (about z, x, y), then dS, dL, dP (along z, x, y).
_AFNI = _MotionFormat(
    r".*\.1D|.*dfile.*",
    "AFNI's .1D has three rotations in degrees, then three translations in mm.",
    order=(4, 5, 3, 1, 2, 0),
    radians_per_unit=np.pi / 180,
)
# 3dvolreg -dfile puts the volume's index before those, and two RMS differences after them.
_AFNI_DFILE = _MotionFormat(
    _AFNI.file_name,
    "3dvolreg's -dfile has the volume's index, three rotations in degrees, three translations "
    "in mm, and two RMS differences.",
    order=(5, 6, 4, 2, 3, 1),
    width=9,
    radians_per_unit=np.pi / 180,
)
_FORMATS = (_SPM, _FSL, _HCP, _AFNI)


def read_confounds(path: Path) -> pd.DataFrame:
    """Read fMRIPrep's confounds table, or another package's motion file.

    Parameters
    ----------
    path : Path
        A table with a header, SPM's ``rp_*.txt``, FSL's ``.par``, AFNI's ``.1D`` or the HCP's
        ``Movement_Regressors.txt``.

    Returns
    -------
    DataFrame
        A row of text for each volume, as `read_table` gives it. A file with no header gives
        `MOTION_COLUMNS`, in mm and radians, and ``framewise_displacement``.

    Raises
    ------
    InputError
        If the name does not tell which package wrote the file, or the values do not fit it.
    """
    if _is_table(path):
        return read_table(path)
    cells = _with_displacement(_read_motion(path)).map(str)
    cells.attrs = {"warnings": (), "delimiter": "\t"}
    return cells


def split_motion(path: Path, n_volumes: Sequence[int]) -> list[pd.DataFrame]:
    """Divide a motion file that covers several runs, such as AFNI's ``dfile_rall.1D``.

    Parameters
    ----------
    path : Path
        A motion file with no header, and a line for each volume of all the runs in order.
    n_volumes : sequence of int
        The number of volumes in each run.

    Returns
    -------
    list of DataFrame
        For each run, `MOTION_COLUMNS` and ``framewise_displacement`` as floats. The head's
        movement between two runs is not counted as a displacement.
    """
    remedy = "Give --motion one file for each run, in the runs' order."
    if _is_table(path):
        raise InputError(path, f"one confounds table is given for {len(n_volumes)} runs", remedy)
    motion = _read_motion(path)
    if len(motion) != sum(n_volumes):
        counts = " + ".join(map(str, n_volumes))
        raise InputError(path, f"it has {len(motion)} rows for runs of {counts} volumes", remedy)
    ends = np.cumsum(n_volumes)
    runs = [motion.iloc[end - count : end] for end, count in zip(ends, n_volumes, strict=True)]
    for number, run in enumerate(runs, 1):
        # afni_proc.py's mot_demean.r01.1D and the like are padded with zeros for the other runs.
        if not run.to_numpy().any():
            cause = f"it holds only zeros for run {number}"
            raise InputError(path, cause, "Give all the runs' motion, as in dfile_rall.1D.")
    return [_with_displacement(run) for run in runs]


def framewise_displacement(motion: np.ndarray) -> np.ndarray:
    """Compute the framewise displacement of Power et al. (2012).

    Parameters
    ----------
    motion : ndarray of shape (n_volumes, 6)
        Three translations in mm, then three rotations in radians.

    Returns
    -------
    ndarray of shape (n_volumes,)
        The displacement from the previous volume, in mm. It is NaN for the first volume.
    """
    changes = np.abs(np.diff(motion, axis=0, prepend=np.nan))
    return changes[:, :3].sum(axis=1) + _HEAD_RADIUS_MM * changes[:, 3:].sum(axis=1)


def _is_table(path: Path) -> bool:
    """Tell a confounds table from a motion file, even one that has gained a line of words."""
    if path.suffix.lower() == ".tsv":
        return True
    if not has_header(path):
        return False
    if not any(re.fullmatch(each.file_name, path.name, re.I) for each in _FORMATS):
        return True
    lines = read_lines(path)
    if re.search("trans.x|framewise|comp.cor|global.signal", "\n".join(lines.values()), re.I):
        return True
    cause = f"line {next(iter(lines))} holds words that are not fMRIPrep's column names"
    raise InputError(path, cause, "Remove that line, or start it with #.")


def _with_displacement(motion: pd.DataFrame) -> pd.DataFrame:
    return motion.assign(framewise_displacement=framewise_displacement(motion.to_numpy()))


def _read_motion(path: Path) -> pd.DataFrame:
    """Read a file with no header into `MOTION_COLUMNS`, indexed by line number."""
    file_format = _format_of(path)
    table = read_columns(path, file_format.width, file_format.layout)
    motion = table.to_numpy()[:, file_format.order]
    motion[:, 3:] *= file_format.radians_per_unit
    cause = _why_implausible(motion)
    if cause is None and file_format in (_AFNI, _AFNI_DFILE):
        cause = _why_not_afni(motion, table)
    if cause:
        raise InputError(path, cause, f"Check which tool wrote it. {file_format.layout}")
    return pd.DataFrame(motion, table.index, MOTION_COLUMNS)


def _format_of(path: Path) -> _MotionFormat:
    """Tell the format from the file's name and, for AFNI, from its number of columns."""
    matches = [each for each in _FORMATS if re.fullmatch(each.file_name, path.name, re.I)]
    if not matches:
        layouts = " ".join(each.layout for each in _FORMATS)
        cause = "neither a header nor its name tells the order and units of its columns"
        raise InputError(path, cause, f"Give the file under its original name. {layouts}")
    if matches[0] is not _AFNI:
        return matches[0]
    if re.search(r"(?<![a-z])deriv(?![a-z])", path.name, re.I):
        cause = "by its name it holds the derivatives of the motion parameters"
        raise InputError(path, cause, "Give dfile_rall.1D or motion_demean.1D.")
    first_row = next(iter(split_lines(read_lines(path)).values()))
    return _AFNI_DFILE if len(first_row) == _AFNI_DFILE.width else _AFNI


def _why_implausible(motion: np.ndarray) -> str | None:
    """Say why no head could have moved like this, if none could."""
    ranges = np.ptp(motion, axis=0)
    if ranges[:3].max() > _MAX_MM:
        return f"the head would have moved by {ranges[:3].max():.0f} mm"
    changes = np.abs(np.diff(motion, axis=0))
    is_out_of_proportion = changes[:, 3:].sum() > _MAX_RADIANS_PER_MM * changes[:, :3].sum()
    if ranges[3:].max() > _MAX_RADIANS or is_out_of_proportion:
        return "its rotations are too large: they look like degrees, or like translations"
    return None


def _why_not_afni(motion: np.ndarray, table: pd.DataFrame) -> str | None:
    """Look for signs of another layout, since many tools give their files AFNI's extension."""
    if table.shape[1] == _AFNI_DFILE.width and (table.iloc[:, 0] % 1).any():
        return "it has nine columns, but the first does not count the volumes"
    if len(motion) < 2:
        return None
    changes = np.abs(np.diff(motion, axis=0))
    translation = np.median(changes[:, :3].sum(axis=1))
    rotation = np.median(changes[:, 3:].sum(axis=1))
    if 0 < rotation < _MIN_RADIANS_PER_MM * translation:
        return "its rotations are too small for degrees: they look like radians"
    return None
