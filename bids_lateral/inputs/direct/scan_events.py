"""Find each run's events for scans with no BIDS tree.

They come from a table, FSL's three-column files, AFNI's timing files, SPM's multiple-conditions
file, or a regular alternation of blocks.
"""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from bids_lateral.errors import InputError
from bids_lateral.inputs.columns import has_header, read_columns, read_lines
from bids_lateral.inputs.design.events import Events, checked_events, condition_name, sort_events
from bids_lateral.inputs.direct.afni_timing import is_afni_timing, read_afni_timing
from bids_lateral.inputs.direct.spm_conditions import is_mat_file, read_spm_conditions
from bids_lateral.inputs.tables import listed

_FSL_LAYOUT = "FSL's three-column file has an onset and a duration in seconds, and an amplitude."
_RUN = re.compile(r"(?<![a-z])run[-_]?[0-9]+", re.I)
_ENTITY = re.compile(r"(?<![^_])(sub|ses|task)-[^_]+")
_SHORTEST_BLOCK_S = 2.0


@dataclass(frozen=True)
class _Reading:
    """What is needed, besides the files, to read one run's events."""

    # The position of this run, and the length in seconds of every run.
    run: int
    run_seconds: Sequence[float]
    repetition_time: float | None = None
    # The files that were given once for all the runs.
    shared: Sequence[Path] = ()
    # From --event-duration, by condition; None stands for all the others.
    durations: Mapping[str | None, float] = field(default_factory=dict)
    units: str | None = None

    @property
    def seconds(self) -> float | None:
        """The run's length in seconds, or None where it is not known."""
        seconds = self.run_seconds[self.run]
        return seconds if math.isfinite(seconds) else None


def events_of_runs(
    paths: Sequence[Path],
    n_volumes: Sequence[int],
    repetition_times: Sequence[float],
    durations: Sequence[str] = (),
    units: str | None = None,
) -> list[Path | Events]:
    """Read the files of ``--events`` for all the runs of a task.

    Parameters
    ----------
    paths : sequence of Path
        The files, as `events_by_run` takes them.
    n_volumes : sequence of int
        The number of volumes in each run.
    repetition_times : sequence of float
        Each run's repetition time, in seconds.
    durations : sequence of str, optional
        The values of ``--event-duration``, each "SECONDS" or "CONDITION=SECONDS". They are for
        AFNI's timing files.
    units : {"seconds", "scans"}, optional
        The value of ``--event-units``, which is for SPM's files.

    Returns
    -------
    list of Path or Events
        For each run, its events table if one was given, and otherwise the events that were read.
    """
    by_run = events_by_run(paths, len(n_volumes))
    if units == "scans" and not is_mat_file(paths[0]):
        cause = "only SPM's .mat files can be in scans"
        raise InputError("--event-units", cause, "Convert the times to seconds.")
    run_seconds = [count * tr for count, tr in zip(n_volumes, repetition_times, strict=True)]
    shared = [path for path in paths if paths.count(path) == 1]
    shared = [path for path in shared if all(path in files for files in by_run)]
    afni_conditions = [
        _condition(path)
        for path in paths
        if _kind(path) == "conditions"
        and is_afni_timing(path, len(by_run) if path in shared else 1)
    ]
    if durations and not afni_conditions:
        layout = "a table, since it starts with words" if is_table(paths[0]) else "having durations"
        cause = f"it is only for AFNI's timing files, and {paths[0].name} is read as {layout}"
        raise InputError("--event-duration", cause, "Leave the option out, or check the file.")
    by_condition = _parse_durations(durations, afni_conditions)
    events: list[Path | Events] = []
    for run, files in enumerate(by_run):
        if is_table(files[0]):
            events.append(files[0])
        else:
            reading = _Reading(run, run_seconds, repetition_times[run], shared, by_condition, units)
            events.append(_read_run(files, reading))
    return events


def events_by_run(paths: Sequence[Path], n_runs: int) -> list[tuple[Path, ...]]:
    """Assign the files of ``--events`` to runs.

    Parameters
    ----------
    paths : sequence of Path
        Tables, SPM's ``.mat`` files, or files of one condition each. A table, a ``.mat`` file or
        a condition that is given once applies to every run. Otherwise it must be given once for
        each run, in the runs' order.
    n_runs : int
        The number of runs.

    Returns
    -------
    list of tuple of Path
        For each run, one table, one ``.mat`` file, or a file for each condition.
    """
    kinds = [_kind(path) for path in paths]
    if len(set(kinds)) > 1:
        cause = "it mixes tables, .mat files or files of one condition each"
        raise InputError("--events", cause, "Give files of one kind.")
    groups: dict[str, list[Path]] = defaultdict(list)
    for path, kind in zip(paths, kinds, strict=True):
        groups[_condition(path) if kind == "conditions" else kind].append(path)
    for files in groups.values():
        is_shared = len(files) == 1 and not _RUN.search(files[0].name)
        if len(files) != n_runs and not is_shared:
            raise InputError(
                "--events",
                f"{listed(map(str, files))} cannot be shared out among {n_runs} run(s)",
                "Give one for each run, in the runs' order, or one that names no run for all.",
            )
    return [tuple(files[run % len(files)] for files in groups.values()) for run in range(n_runs)]


def read_scan_events(paths: Sequence[Path], duration: float | None = None) -> Events:
    """Read the files of a single run, one for each condition.

    Parameters
    ----------
    paths : sequence of Path
        FSL's three-column files, or AFNI's timing files with durations. A file's name is its
        condition, and FSL's amplitudes become ``modulation``.
    duration : float, optional
        The run's length in seconds.

    Returns
    -------
    Events
        The run's events.
    """
    return _read_run(paths, _Reading(0, [math.inf if duration is None else duration]))


def block_events(block: float, first_onset: float, duration: float) -> Events:
    """Make blocks of the condition ``task`` that alternate with equally long rests.

    Parameters
    ----------
    block : float
        The length of one block of the task, in seconds.
    first_onset : float
        When the first block begins, in seconds from the start of the first volume.
    duration : float
        The run's length in seconds.

    Returns
    -------
    Events
        The blocks up to the end of the run, with a warning that lists their onsets.
    """
    remedy = "Give it in seconds, not in volumes or milliseconds."
    if not _SHORTEST_BLOCK_S <= block <= duration / 2:
        cause = f"blocks of {block:g} s cannot alternate with rest in a run of {duration:g} s"
        raise InputError("--block", cause, remedy)
    if not (math.isfinite(first_onset) and -block < first_onset <= duration - block):
        cause = f"a first block at {first_onset:g} s does not fit in a run of {duration:g} s"
        raise InputError("--first-onset", cause, remedy)
    onsets = np.arange(first_onset, duration - 1e-6, 2 * block, dtype=float)
    table = pd.DataFrame({"onset": onsets, "duration": float(block), "trial_type": "task"})
    # Swapping task and rest reverses the map, so the onsets are always spelled out.
    note = (
        f"The task is taken to start at {listed((f'{onset:g}' for onset in onsets), 20)} s, and "
        f"to last {block:g} s each time, with rest in between."
    )
    return Events(table, (note,))


def is_table(path: Path) -> bool:
    """Tell whether a file of ``--events`` is a table with a header."""
    if is_mat_file(path):
        return False
    if path.suffix.lower() == ".1d":
        # Other words in an AFNI file are a fault, which its own reader names.
        return any("onset" in line.lower() for line in read_lines(path).values())
    return path.name.lower().endswith("events.tsv") or has_header(path)


def _kind(path: Path) -> str:
    if is_mat_file(path):
        return "mat"
    return "table" if is_table(path) else "conditions"


def _condition(path: Path) -> str:
    """Name a file's condition after the file, without its run, subject, session and task."""
    name = _ENTITY.sub("", _RUN.sub("", path.stem))
    return condition_name(re.sub(r"__+", "_", name).strip("_-. ")) or "task"


def _parse_durations(values: Sequence[str], conditions: Sequence[str]) -> dict[str | None, float]:
    """Parse ``--event-duration`` into seconds by condition, with None for all the others."""
    option = "--event-duration"
    remedy = "Give seconds for all conditions, as in 30, or for each, as in words=30 tones=20."
    durations: dict[str | None, float] = {}
    for value in values:
        name, _, number = str(value).rpartition("=")
        condition = condition_name(name) or None
        if not re.fullmatch(r"[0-9]+\.?[0-9]*|\.[0-9]+", number.strip()):
            raise InputError(option, f"{value!r:.40} is not a duration", remedy)
        if condition in durations:
            raise InputError(option, f"{condition or 'every condition'} has two durations", remedy)
        if condition and condition not in conditions:
            known = f"The timing files' conditions are {listed(dict.fromkeys(conditions))}."
            raise InputError(option, f"there is no condition '{condition}'", known)
        durations[condition] = float(number)
    return durations


def _read_run(paths: Sequence[Path], reading: _Reading) -> Events:
    """Read and check each of a run's files, and merge their events."""
    tables = []
    warnings = []
    for path in paths:
        notes: list[str] = []
        table = _read_file(path, reading, notes)
        # FSL marks a condition that did not occur with one row of zeros.
        if table["modulation"].any():
            tables.append(checked_events(table, reading.seconds, path, notes))
        elif len(reading.run_seconds) > 1:
            notes.append(f"it lists no event in run {reading.run + 1}.")
        else:
            notes.append("it lists no event.")
        warnings += [f"{path.name}: {note}" for note in notes]
    if not tables:
        raise InputError(
            paths[0],
            f"no file lists an event in run {reading.run + 1}",
            "Leave that run out, or give its events, with an amplitude of 1 in FSL's files.",
        )
    table = pd.concat(tables).fillna({"modulation": 1.0})
    return Events(sort_events(table), tuple(warnings))


def _read_file(path: Path, reading: _Reading, notes: list[str]) -> pd.DataFrame:
    """Read one file's onset, duration, trial_type and modulation for one run."""
    own_seconds = reading.run_seconds[reading.run]
    if is_mat_file(path):
        if reading.repetition_time is None:
            raise InputError(path, "its times may be in scans", "Give the repetition time.")
        table = read_spm_conditions(
            path, own_seconds, reading.repetition_time, reading.units, notes
        )
        return table.assign(modulation=1.0)

    condition = _condition(path)
    is_shared = path in reading.shared
    covered = reading.run_seconds if is_shared else [own_seconds]
    if is_afni_timing(path, len(covered)):
        duration = reading.durations.get(condition, reading.durations.get(None))
        tables = read_afni_timing(path, covered, duration, notes)
        table = tables[reading.run if is_shared else 0]
        return table.assign(trial_type=condition, modulation=1.0)

    table = read_columns(path, 3, _FSL_LAYOUT).set_axis(["onset", "duration", "modulation"], axis=1)
    table.insert(2, "trial_type", condition)
    return table
