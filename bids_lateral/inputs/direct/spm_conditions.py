"""Read SPM's multiple-conditions file, a ``.mat`` with cell arrays of names, onsets and durations.

The file does not record its units. In SPM they are a separate setting of the model, seconds or
scans, and they apply to onsets and durations alike. The first scan starts at 0.
"""

import io
import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_lateral.errors import InputError
from bids_lateral.inputs.design.events import condition_name
from bids_lateral.inputs.tables import listed, read_bytes

_VARIABLES = ("names", "onsets", "durations")
_LAYOUT = "SPM's multiple-conditions file has the cell arrays names, onsets and durations."
_SAVE_AGAIN = (
    "In MATLAB, load it and run: save('conditions.mat','names','onsets','durations','-v7')"
)
# Units are inferred only if, in them, the events last for this share of the run, and in the other
# units an event would start after this multiple of the run's length.
_MIN_COVERAGE = 0.8
_MIN_OVERSHOOT = 1.1


def is_mat_file(path: Path) -> bool:
    """Tell whether a file is named as a MATLAB file."""
    return path.suffix.lower() == ".mat"


def read_spm_conditions(
    path: Path, seconds: float, repetition_time: float, units: str | None, notes: list[str]
) -> pd.DataFrame:
    """Read one run's conditions.

    Parameters
    ----------
    path : Path
        The ``.mat`` file, in any version before 7.3.
    seconds : float
        The run's length in seconds.
    repetition_time : float
        The run's repetition time in seconds.
    units : {"seconds", "scans"} or None
        The units of the file's times. With None, they are inferred if only one fits the run.
    notes : list of str
        Warnings are appended to this list, among them the units that were inferred.

    Returns
    -------
    DataFrame
        A row for each event: ``onset`` and ``duration`` in seconds, and ``trial_type``.

    Raises
    ------
    InputError
        If the file is not a multiple-conditions file, or its units are in doubt.
    """
    content = _load(path)
    names, onsets, durations = (content[variable].ravel() for variable in _VARIABLES)
    if not len(names) == len(onsets) == len(durations):
        cause = f"it has {len(names)} names, {len(onsets)} onsets and {len(durations)} durations"
        raise InputError(path, cause, "Give each of them one cell for each condition.")
    conditions: dict[str, pd.DataFrame] = {}
    for cells in zip(names, onsets, durations, strict=True):
        name = _name(cells[0], path)
        if name in conditions:
            raise InputError(path, f"two conditions are named '{name}'", "Rename one.")
        conditions[name] = _events_of(name, cells[1], cells[2], path)
    empty = [name for name, events in conditions.items() if events["onset"].isna().all()]
    if len(empty) == len(conditions):
        raise InputError(path, "it has no events", _LAYOUT)
    if empty:
        notes.append(f"it lists no event of {listed(empty)}.")
    if any(_is_filled(content.get(variable)) for variable in ("pmod", "tmod")):
        notes.append("its modulators (pmod or tmod) are not modelled, only the conditions.")

    table = pd.concat([events for events in conditions.values() if len(events)], ignore_index=True)
    if (units or _infer_units(table, seconds, repetition_time, path, notes)) == "scans":
        table[["onset", "duration"]] *= repetition_time
    return table


def _load(path: Path) -> dict[str, Any]:
    """Load the file with SciPy, and check that it has the three cell arrays."""
    from scipy.io import loadmat

    raw = read_bytes(path)
    if raw.startswith((b"MATLAB 7.3", b"\x89HDF")):
        cause = "it is in MATLAB's v7.3 (HDF5) format, which is not read"
        raise InputError(path, cause, _SAVE_AGAIN)
    if raw.startswith(b"# Created by Octave"):
        raise InputError(path, "it is in Octave's text format, which is not read", _SAVE_AGAIN)
    if raw.startswith(b"/NumWaves"):
        remedy = "Give FEAT's three-column files, which are in its custom_timing_files folder."
        raise InputError(path, "it is FSL's design matrix, which is not read", remedy)
    try:
        content = loadmat(io.BytesIO(raw), variable_names=[*_VARIABLES, "pmod", "tmod", "SPM"])
    except Exception as error:  # SciPy raises many kinds of error for a damaged file
        cause = f"it is not a MATLAB file, or is incomplete ({error!s:.80})"
        raise InputError(path, cause, _LAYOUT) from None
    if "SPM" in content and "onsets" not in content:
        raise InputError(
            path,
            "it is a whole SPM model, which is not read",
            "Give the run's multiple-conditions file, or give the model's spmT image to "
            "bids-lateral-map.",
        )
    for variable in _VARIABLES:
        if variable not in content:
            raise InputError(path, f"it has no variable '{variable}'", _LAYOUT)
        if content[variable].dtype != object:
            raise InputError(path, f"its '{variable}' is not a cell array", _LAYOUT)
    return content


def _name(cell: np.ndarray, path: Path) -> str:
    """Read a condition's name, which scripts often wrap in a further cell."""
    while cell.dtype == object and cell.size == 1:
        cell = np.asarray(cell.item())
    name = condition_name(cell.item()) if cell.dtype.kind == "U" and cell.size == 1 else ""
    if not name:
        remedy = "Write each in single quotes, as in names = {'words', 'tones'}."
        raise InputError(path, "one of its names is empty or is not text", remedy)
    return name


def _events_of(name: str, onsets: np.ndarray, durations: np.ndarray, path: Path) -> pd.DataFrame:
    """Make one condition's table. As in SPM, a single duration applies to every onset."""
    if onsets.dtype.kind not in "iuf" or durations.dtype.kind not in "iuf":
        raise InputError(path, f"the onsets or durations of '{name}' are not numbers", _LAYOUT)
    if onsets.size and durations.size not in (1, onsets.size):
        cause = f"'{name}' has {onsets.size} onsets and {durations.size} durations"
        raise InputError(path, cause, "Give one duration for all, or one for each onset.")
    if (durations < 0).any():
        raise InputError(path, f"'{name}' has a negative duration", "Give durations of 0 or more.")
    # MATLAB's order is by columns.
    starts = onsets.ravel(order="F").astype(float)
    lengths = np.resize(durations.ravel(order="F").astype(float), starts.size)
    return pd.DataFrame({"onset": starts, "duration": lengths, "trial_type": name})


def _is_filled(value: Any) -> bool:
    """Tell whether a MATLAB value, however nested, holds anything but zeros and empty cells."""
    if not isinstance(value, np.ndarray):
        return False
    if value.dtype.names:
        return any(_is_filled(value[field]) for field in value.dtype.names)
    if value.dtype == object:
        return any(_is_filled(cell) for cell in value.flat)
    return any(value.flat)


def _infer_units(
    table: pd.DataFrame, seconds: float, repetition_time: float, path: Path, notes: list[str]
) -> str:
    """Return the only units in which the events fit the run, or else ask for them."""
    if math.isclose(repetition_time, 1):
        return "seconds"
    last_onset = table["onset"].max()
    end = (table["onset"] + table["duration"].fillna(0)).max()
    scales = {"seconds": 1.0, "scans": repetition_time}
    for units, other in (("seconds", "scans"), ("scans", "seconds")):
        fits = (
            last_onset * scales[units] < seconds and end * scales[units] >= _MIN_COVERAGE * seconds
        )
        if fits and last_onset * scales[other] > _MIN_OVERSHOOT * seconds:
            notes.append(
                f"its times are taken to be in {units}, because in {other} the last event would "
                f"start at {last_onset * scales[other]:g} s, in a run of {seconds:g} s. If that "
                "is wrong, give --event-units."
            )
            return units
    raise InputError(
        path,
        f"it does not say whether its times are in seconds or in scans. Its events end at {end:g}, "
        f"and the run has {seconds / repetition_time:.0f} scans in {seconds:g} s",
        'Give --event-units seconds or --event-units scans, as "Units for design" was set in SPM.',
    )
