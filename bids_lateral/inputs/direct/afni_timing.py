"""Read AFNI's stimulus timing files, as ``3dDeconvolve -stim_times`` takes them.

A file holds one condition, in seconds. It has either a row of onsets for each run, with ``*`` for
a run that has none, or a single column of onsets counted from the start of the first run. An
onset may be "married" to amplitudes and a duration, as in ``30*5,3:12``.
"""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bids_lateral.errors import InputError
from bids_lateral.inputs.columns import read_lines, split_lines

_UNSIGNED = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_NUMBER = rf"[+-]?{_UNSIGNED}"
_ENTRY = re.compile(
    rf"(?P<onset>{_NUMBER})"
    rf"(?:\*(?P<amplitudes>{_NUMBER}(?:,{_NUMBER})*))?"
    rf"(?::(?P<duration>{_UNSIGNED}))?"
)
# In a file with no more rows than runs, a third value above this is an onset, not an amplitude.
_MAX_LONE_AMPLITUDE = 5.0
_LAYOUT = (
    "AFNI's timing file has a row of onsets in seconds for each run, such as 20 120 220 or "
    "20:30 120:30, and * for a run with none."
)
_OTHER_LAYOUT = "For onsets with durations in columns, give a table with a header."


class _Stimulus(NamedTuple):
    onset: float
    duration: float | None
    is_modulated: bool


def is_afni_timing(path: Path, n_runs: int) -> bool:
    """Tell an AFNI timing file from FSL's three-column file.

    Parameters
    ----------
    path : Path
        A text file with no header. Both packages' files are often named ``.txt``.
    n_runs : int
        The number of runs that the file is given for.

    Returns
    -------
    bool
        True for AFNI's. Three values on a line are three onsets if they rise on every line, or if
        the file has a line for each run and ends one with a value too large for an amplitude.
    """
    lines = read_lines(path)
    if _has_afni_marks(lines):
        return True
    has_afni_name = path.suffix.lower() == ".1d"
    try:
        rows = [list(map(_loose_float, row)) for row in split_lines(lines).values()]
    except ValueError:
        return has_afni_name
    rises = all(first < second for row in rows for first, second in pairwise(row))
    if any(len(row) != 3 for row in rows):
        return has_afni_name or rises
    largest_third = max(row[2] for row in rows)
    return largest_third > 1 and (
        rises or (len(rows) <= n_runs and largest_third > _MAX_LONE_AMPLITUDE)
    )


def read_afni_timing(
    path: Path, run_seconds: Sequence[float], duration: float | None, notes: list[str]
) -> list[pd.DataFrame]:
    """Read one condition's events in each of the runs that a timing file covers.

    Parameters
    ----------
    path : Path
        The timing file.
    run_seconds : sequence of float
        The length of each of those runs, in seconds.
    duration : float or None
        The duration in seconds of the events that have none in the file.
    notes : list of str
        Warnings are appended to this list.

    Returns
    -------
    list of DataFrame
        For each run, ``onset`` from that run's start and ``duration``, in seconds. A table may be
        empty.

    Raises
    ------
    InputError
        If the rows do not match the runs, or an event's duration is given nowhere.

    Notes
    -----
    Amplitudes do not scale the events. The condition is then the mean response, which is the first
    regressor of ``-stim_times_AM2``, the form that AFNI recommends for task activation.
    """
    rows = _read_rows(path)
    stimuli = [stimulus for row in rows for stimulus in row if stimulus]
    if len(stimuli) > 2 and {stimulus.onset for stimulus in stimuli} <= {0, 1}:
        cause = "it holds only 0 and 1, like a -stim_file with a value for each volume"
        raise InputError(path, cause, "Convert it to onsets with AFNI's make_stim_times.py.")
    by_run = _by_run(rows, run_seconds, path, notes)

    # AFNI ignores a negative time, and its users write one as a placeholder.
    kept = [stimulus for stimulus in stimuli if stimulus.onset >= 0]
    if len(kept) < len(stimuli):
        notes.append(f"{len(stimuli) - len(kept)} negative time(s) were left out, as in AFNI.")
    if any(stimulus.is_modulated for stimulus in kept):
        notes.append(
            "its amplitudes are not used, so the condition is the mean response to its events. "
            "To scale them, give a table with a modulation column."
        )
    n_untimed = sum(stimulus.duration is None for stimulus in kept)
    if n_untimed and duration is None:
        raise InputError(
            path,
            f"it is read as AFNI's timing file, and {n_untimed} of its onsets have no duration",
            "Give the duration in seconds with --event-duration, such as 30 for BLOCK(30,1) or 0 "
            f"for GAM. {_OTHER_LAYOUT}",
        )
    if duration is not None and n_untimed < len(kept):
        notes.append("the durations that it gives are used in place of --event-duration.")

    tables = []
    for run in by_run:
        events = [
            (stimulus.onset, duration if stimulus.duration is None else stimulus.duration)
            for stimulus in run
            if stimulus.onset >= 0
        ]
        tables.append(pd.DataFrame(events, columns=["onset", "duration"], dtype=float))
    return tables


def _has_afni_marks(lines: Mapping[int, str]) -> bool:
    return any("*" in line or ":" in line for line in lines.values())


def _loose_float(cell: str) -> float:
    return float(cell.replace(",", "."))


def _read_rows(path: Path) -> list[list[_Stimulus | None]]:
    """Parse each line into its stimuli, with None for a star."""
    lines = read_lines(path)
    rows = []
    for number, line in lines.items():
        # A comma stays within its entry: "20,5" could be two onsets or a decimal, so is refused.
        cells = re.split(r",?[\s;]+", line.replace("\N{MINUS SIGN}", "-"))
        if re.fullmatch(rf"{_NUMBER}(,{_NUMBER}){{2,}}", line):
            cells = line.split(",")
        rows.append([_parse_entry(cell.strip("\"'"), number, path) for cell in cells])
    return rows


def _parse_entry(cell: str, line: int, path: Path) -> _Stimulus | None:
    if cell == "*":
        return None
    entry = _ENTRY.fullmatch(cell)
    if entry is None:
        cause = f"line {line}: {cell!r:.40} is not a time"
        raise InputError(path, cause, f"Use decimal points, and spaces between times. {_LAYOUT}")
    amplitudes = (entry["amplitudes"] or "1").split(",")
    return _Stimulus(
        onset=float(entry["onset"]),
        duration=float(entry["duration"]) if entry["duration"] else None,
        is_modulated=any(float(amplitude) != 1 for amplitude in amplitudes),
    )


def _by_run(
    rows: list[list[_Stimulus | None]], run_seconds: Sequence[float], path: Path, notes: list[str]
) -> list[list[_Stimulus]]:
    """Assign the stimuli to runs, with onsets from each run's own start."""
    n_runs = len(run_seconds)
    by_row = [[stimulus for stimulus in row if stimulus] for row in rows]
    is_one_column = all(len(row) == 1 and row[0] for row in rows)
    if not is_one_column:
        if len(rows) != n_runs:
            cause = f"it has {len(rows)} row(s) of onsets for {n_runs} run(s)"
            raise InputError(path, cause, f"{_LAYOUT} {_OTHER_LAYOUT}")
        return by_row

    stimuli = [row[0] for row in by_row]
    if n_runs > 1:
        if len(rows) == n_runs and max(each.onset for each in stimuli) < run_seconds[0]:
            raise InputError(
                path,
                "its one column could be an onset for each run, or all be onsets in the first run",
                "Write a row for each run, and end the first row with a *.",
            )
        notes.append("its one column is read as times from the start of the first run, as in AFNI.")
    starts = np.cumsum([0.0, *run_seconds[:-1]])
    by_run: list[list[_Stimulus]] = [[] for _ in run_seconds]
    for stimulus in stimuli:
        run = int(np.searchsorted(starts[1:], stimulus.onset, side="right"))
        by_run[run].append(stimulus._replace(onset=stimulus.onset - starts[run]))
    return by_run
