"""Events for scans with no BIDS tree: a table, FSL's three-column files, or regular blocks."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bids_lateral.errors import InputError
from bids_lateral.inputs.columns import has_header, read_columns
from bids_lateral.inputs.design.events import Events, checked_events, condition_name
from bids_lateral.inputs.tables import listed

_LAYOUT = "FSL's three-column file has an onset and a duration in seconds, and an amplitude."
_RUN = re.compile(r"(?<![a-z])run[-_]?[0-9]+", re.I)
_ENTITY = re.compile(r"(?<![^_])(sub|ses|task)-[^_]+")
_SHORTEST_BLOCK_S = 2.0


def events_by_run(paths: Sequence[Path], n_runs: int) -> list[tuple[Path, ...]]:
    """Share out the files of ``--events``: each run gets one table, or one file a condition.

    A table or a condition that is given once serves every run. Otherwise it must be given once for
    each run, in the runs' order.
    """
    by_condition: dict[str | None, list[Path]] = defaultdict(list)
    for path in paths:
        by_condition[None if is_table(path) else _condition(path)].append(path)
    if None in by_condition and len(by_condition) > 1:
        cause = "it mixes tables that have a header with three-column files"
        raise InputError("--events", cause, "Give one kind or the other.")
    for files in by_condition.values():
        is_shared = len(files) == 1 and not _RUN.search(files[0].name)
        if len(files) != n_runs and not is_shared:
            raise InputError(
                "--events",
                f"{listed(map(str, files))} cannot be shared out among {n_runs} run(s)",
                "Give one for each run, in the runs' order, or one that names no run for all.",
            )
    return [
        tuple(files[run % len(files)] for files in by_condition.values()) for run in range(n_runs)
    ]


def read_scan_events(paths: Sequence[Path], duration: float | None = None) -> Events:
    """Read one run's three-column files; ``duration`` is its length in seconds, if known.

    A file's name is its condition, and its amplitudes become ``modulation``.
    """
    tables, warnings = [], []
    for path in paths:
        table = read_columns(path, 3, _LAYOUT).set_axis(["onset", "duration", "modulation"], axis=1)
        table.insert(2, "trial_type", _condition(path))
        notes: list[str] = []
        # FSL's way to say that a condition did not occur is one row of zeros.
        if table["modulation"].any() or len(paths) == 1:
            tables.append(checked_events(table, duration, path, notes))
        else:
            notes.append("it lists no event.")
        warnings += [f"{path.name}: {note}" for note in notes]
    if not tables:
        raise InputError(paths[0], "none of the run's files lists an event", _LAYOUT)
    table = pd.concat(tables).fillna({"modulation": 1.0})
    table = table.sort_values(["onset", "trial_type"], kind="stable").reset_index(drop=True)
    return Events(table, tuple(warnings))


def block_events(block: float, first_onset: float, duration: float) -> Events:
    """Blocks of the condition ``task`` that alternate with equally long rests until the run ends.

    Parameters
    ----------
    block
        The length of one block of the task, in seconds.
    first_onset
        When the first begins, in seconds from the start of the first volume.
    duration
        The run's length in seconds.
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
    # Blocks counted from the wrong phase reverse the map, so the reading is always spelled out.
    note = (
        f"The task is taken to start at {listed((f'{onset:g}' for onset in onsets), 20)} s, and "
        f"to last {block:g} s each time, with rest in between."
    )
    return Events(table, (note,))


def is_table(path: Path) -> bool:
    return path.name.lower().endswith("events.tsv") or has_header(path)


def _condition(path: Path) -> str:
    name = _ENTITY.sub("", _RUN.sub("", path.stem))
    return condition_name(re.sub(r"__+", "_", name).strip("_-. ")) or "task"
