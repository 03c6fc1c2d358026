"""Read and check a run's events. Every row that is left out is counted in a warning."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bids_lateral.errors import InputError
from bids_lateral.inputs.tables import (
    find_column,
    is_missing,
    is_missing_text,
    listed,
    read_numbers,
    read_table,
)

_ONLY_CONDITION = "task"
_BASELINE = re.compile(r"(rest(ing)?|baseline|fix(ation)?([ _-]?cross)?)([ _-]?block)?", re.I)
_SHORTEST_BASELINE_S = 2.0
# Column names that suggest conditions, and names that rule them out.
_CONDITION_HEADER = re.compile(r"cond|type|categ|event", re.I)
_NEVER_CONDITIONS = re.compile(r"onset|duration|.*file|resp.*|acc.*|correct.*|hed|rt", re.I)
_MAX_CONDITIONS = 12
_LONGEST_RUN_S = 4 * 3600
# How many events of one condition may be on at once before a warning, and before an error.
_USUAL_OVERLAP = 1.5
_MAX_OVERLAP = 5.0
_IN_SECONDS = "Give onsets and durations in seconds from the first volume."


@dataclass(frozen=True)
class Events:
    """One run's checked events.

    Attributes
    ----------
    table : DataFrame
        ``onset`` and ``duration`` in seconds and ``trial_type`` as text, in order of onset. If the
        file gives amplitudes other than 1, there is also ``modulation``, which is never NaN or 0.
    warnings : tuple of str
        What was assumed or left out.
    """

    table: pd.DataFrame
    warnings: tuple[str, ...] = ()

    @property
    def conditions(self) -> tuple[str, ...]:
        """The conditions' names, sorted."""
        return tuple(sorted(set(self.table["trial_type"])))


def is_baseline(condition: str) -> bool:
    """Tell whether a condition is named as rest, baseline or fixation."""
    return _BASELINE.fullmatch(condition) is not None


def condition_name(text: str) -> str:
    """Normalise a condition's spacing and accents, and write the codes 2.0 and 2,0 as 2."""
    text = unicodedata.normalize("NFC", " ".join(text.split()))
    return re.sub(r"^(-?[0-9]+)[.,]0+$", r"\1", text)


def read_events(
    path: Path,
    duration: float | None = None,
    condition_column: str | None = None,
    implicit: Collection[str] | None = None,
) -> Events:
    """Read an events table.

    Parameters
    ----------
    path : Path
        A table with ``onset`` and ``duration`` in seconds.
    duration : float, optional
        The run's length in seconds.
    condition_column : str, optional
        The column of conditions, if it is not ``trial_type``.
    implicit : collection of str, optional
        The conditions to leave unmodelled, as decided for the whole task. By default they are
        this run's own brief baselines.

    Returns
    -------
    Events
        The events to model, and warnings about the rest.
    """
    source = read_table(path, required=("onset", "duration"))
    notes: list[str] = []
    table = pd.DataFrame(
        {
            "onset": read_numbers(source, "onset", path),
            "duration": read_numbers(source, "duration", path),
            "trial_type": _read_conditions(source, condition_column, path, notes),
            "modulation": _read_modulation(source, condition_column, path, notes),
        },
        index=source.index,
    )
    table = checked_events(table, duration, path, notes)
    table = without_baselines(table, implicit, notes)
    warnings = [*source.attrs["warnings"], *(f"{path.name}: {note}" for note in notes)]
    return Events(table, tuple(warnings))


def checked_events(
    table: pd.DataFrame, duration: float | None, path: Path, notes: list[str]
) -> pd.DataFrame:
    """Check raw events, and remove those that cannot be modelled.

    Parameters
    ----------
    table : DataFrame
        ``onset``, ``duration``, ``trial_type`` and ``modulation``, indexed by line number.
    duration : float or None
        The run's length in seconds, if it is known.
    path : Path
        The file, for messages.
    notes : list of str
        Warnings are appended to this list.

    Returns
    -------
    DataFrame
        A table as `Events` holds it.
    """
    table = _without_missing(table, "trial_type", notes)
    table = timed_rows(table, duration, path, notes)
    n_repeated = table.duplicated().sum()
    if n_repeated:
        notes.append(f"{n_repeated} repeated event(s) were counted once.")
    return sort_events(_check_modulation(table.drop_duplicates(), path, notes))


def sort_events(table: pd.DataFrame) -> pd.DataFrame:
    """Sort events by onset and then by condition, and number the rows from 0."""
    return table.sort_values(["onset", "trial_type"], kind="stable").reset_index(drop=True)


def timed_rows(
    table: pd.DataFrame, duration: float | None, path: Path, notes: list[str]
) -> pd.DataFrame:
    """Keep the events that start before the run ends, and check that times are in seconds.

    Parameters
    ----------
    table : DataFrame
        At least ``onset``, ``duration`` and ``trial_type``, indexed by line number.
    duration : float or None
        The run's length in seconds, if it is known.
    path : Path
        The file, for messages.
    notes : list of str
        Warnings are appended to this list.

    Returns
    -------
    DataFrame
        Those rows, with a missing duration set to 0.
    """
    table = _without_missing(table, "onset", notes)
    if table.empty:
        raise InputError(path, "it has no events", "List each event's onset and duration.")
    n_missing = table["duration"].isna().sum()
    if n_missing:
        notes.append(f"{n_missing} event(s) whose duration is n/a were taken as instantaneous.")
        table = table.fillna({"duration": 0.0})
    is_negative = table["duration"] < 0
    if is_negative.any():
        cause = f"line {is_negative.idxmax()}: the duration is negative"
        raise InputError(path, cause, "Give durations of 0 s or more.")
    table = _within_run(table, duration, path, notes)
    _check_overlap(table, path, notes)
    return table


def brief_baselines(tables: Sequence[pd.DataFrame]) -> tuple[str, ...]:
    """Find the baseline conditions that are too brief to be estimated and subtracted.

    Parameters
    ----------
    tables : sequence of DataFrame
        Each run's events.

    Returns
    -------
    tuple of str
        The baselines whose median duration is under 2 s, such as a flash of a fixation cross.
    """
    medians = pd.concat(tables).groupby("trial_type")["duration"].median()
    return tuple(filter(is_baseline, medians.index[medians < _SHORTEST_BASELINE_S]))


def without_baselines(
    table: pd.DataFrame, implicit: Collection[str] | None, notes: list[str]
) -> pd.DataFrame:
    """Remove the conditions that are left in the implicit baseline.

    Parameters
    ----------
    table : DataFrame
        One run's events.
    implicit : collection of str or None
        The conditions to remove. None stands for the run's own brief baselines.
    notes : list of str
        A warning that names them is appended to this list.

    Returns
    -------
    DataFrame
        The other events, or all of them if there are no others.
    """
    if implicit is None:
        implicit = brief_baselines([table])
    is_implicit = table["trial_type"].isin(implicit)
    if not is_implicit.any() or is_implicit.all():
        return table
    notes.append(
        f"{_conditions_of(table[is_implicit])} mostly lasts under {_SHORTEST_BASELINE_S:g} s, so "
        "it is left in the implicit baseline."
    )
    return table[~is_implicit].reset_index(drop=True)


def _conditions_of(table: pd.DataFrame) -> str:
    """List a table's conditions for a message."""
    return listed(sorted(set(table["trial_type"])))


def _read_conditions(
    source: pd.DataFrame, asked: str | None, path: Path, notes: list[str]
) -> list[str | None]:
    """Read each row's condition, with None where it is missing."""
    wanted = asked or "trial_type"
    column = find_column(source, wanted)
    if column and not all(map(is_missing, source[column])):
        return [None if is_missing_text(cell) else condition_name(cell) for cell in source[column]]
    lack = f"no conditions in a column '{wanted}'"
    # Pooling a task with its control would give a confident map of the wrong thing.
    candidates = [name for name in source if _may_hold_conditions(source[name], name, bool(asked))]
    if candidates:
        cause = f"{lack}, but {listed(candidates)} may hold them"
        raise InputError(path, cause, f"Name the column: --condition-column {candidates[0]}")
    notes.append(f"{lack}, so all events are one condition, '{_ONLY_CONDITION}'.")
    return [_ONLY_CONDITION] * len(source)


def _may_hold_conditions(cells: pd.Series, name: str, allow_codes: bool) -> bool:
    """Tell whether a column looks like conditions: a few repeated words, or numeric codes."""
    values = [cell for cell in cells if not is_missing(cell)]
    distinct = set(values)
    if len(distinct) < 2 or _NEVER_CONDITIONS.fullmatch(name):
        return False
    if _CONDITION_HEADER.search(name) or (allow_codes and len(distinct) <= _MAX_CONDITIONS):
        return True
    is_text = all(any(map(str.isalpha, value)) for value in distinct)
    return is_text and len(distinct) <= min(_MAX_CONDITIONS, len(values) / 2)


def _read_modulation(
    source: pd.DataFrame, condition_column: str | None, path: Path, notes: list[str]
) -> np.ndarray:
    """Read each row's amplitude, which is 1 if the table has none."""
    column = find_column(source, "modulation")
    if column is None or column == find_column(source, condition_column or "trial_type"):
        return np.ones(len(source))
    # In studies of hearing, the column may name a kind of sound.
    cells = [cell for cell in source[column] if not is_missing(cell)]
    if cells and all(cell[0].isalpha() for cell in cells):
        notes.append("its modulation column holds words, not amplitudes, and is not used.")
        return np.ones(len(source))
    return read_numbers(source, column, path)


def _check_modulation(table: pd.DataFrame, path: Path, notes: list[str]) -> pd.DataFrame:
    """Fill missing amplitudes, remove events of amplitude 0, and drop a column of only 1s."""
    means = table.groupby("trial_type")["modulation"].transform("mean")
    n_gaps = (table["modulation"].isna() & means.notna()).sum()
    if n_gaps:
        notes.append(
            f"{n_gaps} event(s) whose modulation is n/a were given their condition's mean."
        )
    # A condition with no amplitude at all is not modulated.
    table = table.assign(modulation=table["modulation"].fillna(means).fillna(1.0))
    is_zero = table["modulation"] == 0
    if is_zero.all():
        raise InputError(path, "every event's modulation is 0", "Give 1 for an ordinary event.")
    if is_zero.any():
        notes.append(f"{is_zero.sum()} event(s) whose modulation is 0 were left out.")
    table = table[~is_zero]

    scaled = table[table["modulation"] != 1]
    if scaled.empty:
        return table.drop(columns="modulation")
    notes.append(f"the events of {_conditions_of(scaled)} are scaled by their modulation.")
    negative = table[table["modulation"] < 0]
    if not negative.empty:
        notes.append(
            f"{_conditions_of(negative)} has negative modulation, so its map shows what follows "
            "those amplitudes, not the task against rest."
        )
    return table


def _without_missing(table: pd.DataFrame, column: str, notes: list[str]) -> pd.DataFrame:
    n_missing = table[column].isna().sum()
    if n_missing:
        notes.append(f"{n_missing} event(s) whose {column} is n/a were left out.")
    return table.dropna(subset=[column])


def _within_run(
    table: pd.DataFrame, duration: float | None, path: Path, notes: list[str]
) -> pd.DataFrame:
    """Remove events after the run's end, unless they show that the times are not in seconds."""
    length = _LONGEST_RUN_S if duration is None else duration
    span = "any run" if duration is None else f"the run ({duration:g} s)"
    is_late = table["onset"] >= length
    if table["onset"].max() > 10 * length or is_late.all():
        cause = f"onsets reach {table['onset'].max():g}, far beyond {span}"
        raise InputError(path, f"{cause}: they look like milliseconds or clock times", _IN_SECONDS)
    if table["duration"].max() > 1.5 * length:
        cause = f"durations reach {table['duration'].max():g}, longer than {span}"
        raise InputError(path, f"{cause}: they look like milliseconds", _IN_SECONDS)
    if is_late.mean() > 0.5:
        cause = f"{is_late.sum()} of {len(table)} events start after the end of {span}"
        raise InputError(path, cause, f"Check that the file belongs to this run. {_IN_SECONDS}")
    if is_late.any():
        notes.append(f"{is_late.sum()} event(s) after the end of {span} were left out.")
    table = table[~is_late]

    ends = table["onset"] + table["duration"]
    n_early = (ends < 0).sum()
    if n_early:
        notes.append(
            f"{n_early} event(s) end before the first volume, so little or none of their "
            "response is modelled."
        )
    if duration and ends.max() < duration / 2:
        notes.append(
            f"the events end at {ends.max():g} s, in the first half of {span}: check their unit."
        )
    return table


def _check_overlap(table: pd.DataFrame, path: Path, notes: list[str]) -> None:
    """Catch durations in milliseconds, which may fit the run but not the gaps between onsets."""
    overlaps = {f"'{name}'": _overlap(events) for name, events in table.groupby("trial_type")}
    # Different conditions may well overlap, so together they are allowed more.
    overlaps["all conditions"] = _overlap(table) / 4
    worst = max(overlaps, key=lambda name: overlaps[name])
    cause = f"the durations of {worst} reach over the events that follow"
    if overlaps[worst] >= _MAX_OVERLAP:
        cause += ", many times over: they look like milliseconds"
        raise InputError(path, cause, _IN_SECONDS)
    if overlaps[worst] > _USUAL_OVERLAP:
        notes.append(f"{cause}: check that they are in seconds, and are not the events' ends.")


def _overlap(events: pd.DataFrame) -> float:
    """Divide the median duration by the mean interval between onsets."""
    onsets = events["onset"].unique()
    if len(onsets) < 3:
        return 0.0
    mean_interval = np.ptp(onsets) / (len(onsets) - 1)
    return float(events["duration"].median() / mean_interval)
