"""A run's events: when each condition was on."""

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
_CONDITION_HEADER = re.compile(r"cond|type|categ|event", re.I)
_NEVER_CONDITIONS = re.compile(r"onset|duration|.*file|resp.*|acc.*|correct.*|hed|rt", re.I)
_MOST_CONDITIONS = 12
_LONGEST_RUN_S = 4 * 3600
# How many events of one condition may be on at once: without a question, and at all.
_USUAL_OVERLAP = 1.5
_MOST_OVERLAP = 5.0
_IN_SECONDS = "Give onsets and durations in seconds from the first volume."


@dataclass(frozen=True)
class Events:
    """``table`` has onset and duration in seconds, and trial_type as text, in order of onset.

    Where the file gives amplitudes other than 1, it has ``modulation`` too, never NaN or 0.
    """

    table: pd.DataFrame
    warnings: tuple[str, ...] = ()

    @property
    def conditions(self) -> tuple[str, ...]:
        return tuple(sorted(set(self.table["trial_type"])))


def is_baseline(condition: str) -> bool:
    return _BASELINE.fullmatch(condition) is not None


def condition_name(text: str) -> str:
    """One spelling for one name: a numeric code is "2" whether it was saved as 2, 2.0 or 2,0."""
    text = unicodedata.normalize("NFC", " ".join(text.split()))
    return re.sub(r"^(-?[0-9]+)[.,]0+$", r"\1", text)


def read_events(
    path: Path,
    duration: float | None = None,
    condition_column: str | None = None,
    implicit: Collection[str] | None = None,
) -> Events:
    """Read an events file.

    Parameters
    ----------
    path
        A table with onset and duration.
    duration
        The run's length in seconds, where it is known.
    condition_column
        The column of conditions, if it is not trial_type.
    implicit
        The conditions to leave unmodelled, as settled for the whole task. By default they are
        this run's own brief baselines.
    """
    source = read_table(path, required=("onset", "duration"))
    notes: list[str] = []
    table = pd.DataFrame(
        {
            "onset": read_numbers(source, "onset", path),
            "duration": read_numbers(source, "duration", path),
            "trial_type": _conditions(source, condition_column, path, notes),
            "modulation": _modulation(source, condition_column, path, notes),
        },
        index=source.index,
    )
    table = checked_events(table, duration, path, notes)
    table = without_baselines(table, implicit, notes)
    return Events(table, (*source.attrs["warnings"], *(f"{path.name}: {n}" for n in notes)))


def checked_events(
    table: pd.DataFrame, duration: float | None, path: Path, notes: list[str]
) -> pd.DataFrame:
    """Rows of onset, duration, trial_type and modulation, made into an ``Events.table``."""
    table = timed_rows(_without_missing(table, "trial_type", notes), duration, path, notes)
    if repeated := int(table.duplicated().sum()):
        notes.append(f"{repeated} repeated event(s) were counted once.")
    table = _with_amplitudes(table.drop_duplicates(), path, notes)
    return table.sort_values(["onset", "trial_type"], kind="stable").reset_index(drop=True)


def timed_rows(
    table: pd.DataFrame, duration: float | None, path: Path, notes: list[str]
) -> pd.DataFrame:
    """The rows that fall within the run, provided that their times can be in seconds."""
    table = _without_missing(table, "onset", notes)
    if table.empty:
        raise InputError(path, "it has no events", "List each event's onset and duration.")
    if missing := int(table["duration"].isna().sum()):
        notes.append(f"{missing} event(s) whose duration is n/a were taken as instantaneous.")
        table = table.fillna({"duration": 0.0})
    if (negative := table["duration"] < 0).any():
        cause = f"line {negative.idxmax()}: the duration is negative"
        raise InputError(path, cause, "Give durations of 0 s or more.")
    table = _within_run(table, duration, path, notes)
    _check_overlap(table, path, notes)
    return table


def brief_baselines(tables: Sequence[pd.DataFrame]) -> tuple[str, ...]:
    """A flash of a fixation cross is too poorly estimated to be subtracted from the task."""
    lengths = pd.concat(tables).groupby("trial_type")["duration"].median()
    return tuple(
        name for name, s in lengths.items() if is_baseline(name) and s < _SHORTEST_BASELINE_S
    )


def without_baselines(
    table: pd.DataFrame, implicit: Collection[str] | None, notes: list[str]
) -> pd.DataFrame:
    """The table less the ``implicit`` conditions or, for None, less its own brief baselines."""
    brief = table["trial_type"].isin(brief_baselines([table]) if implicit is None else implicit)
    if not brief.any() or brief.all():
        return table
    notes.append(
        f"{listed(sorted(set(table['trial_type'][brief])))} mostly lasts under "
        f"{_SHORTEST_BASELINE_S:g} s, so it is left in the implicit baseline."
    )
    return table[~brief].reset_index(drop=True)


def _conditions(
    source: pd.DataFrame, asked: str | None, path: Path, notes: list[str]
) -> list[str | None]:
    column = find_column(source, asked or "trial_type")
    if column and not all(map(is_missing, source[column])):
        return [None if is_missing_text(cell) else condition_name(cell) for cell in source[column]]
    lack = f"no conditions in a column '{asked or 'trial_type'}'"
    # Pooling a task with its control would give a confident map of the wrong thing.
    candidates = [name for name in source if _may_hold_conditions(source[name], name, bool(asked))]
    if candidates:
        cause = f"{lack}, but {listed(candidates)} may hold them"
        raise InputError(path, cause, f"Name the column: --condition-column {candidates[0]}")
    notes.append(f"{lack}, so all events are one condition, '{_ONLY_CONDITION}'.")
    return [_ONLY_CONDITION] * len(source)


def _may_hold_conditions(cells: pd.Series, name: str, expected: bool) -> bool:
    """Where the user ``expected`` a column of conditions, numeric codes count too."""
    values = [cell for cell in cells if not is_missing(cell)]
    distinct = set(values)
    if len(distinct) < 2 or _NEVER_CONDITIONS.fullmatch(name):
        return False
    if _CONDITION_HEADER.search(name) or (expected and len(distinct) <= _MOST_CONDITIONS):
        return True
    is_text = all(any(letter.isalpha() for letter in value) for value in distinct)
    return is_text and len(distinct) <= min(_MOST_CONDITIONS, len(values) / 2)


def _modulation(
    source: pd.DataFrame, condition_column: str | None, path: Path, notes: list[str]
) -> np.ndarray:
    column = find_column(source, "modulation")
    if column is None or column == find_column(source, condition_column or "trial_type"):
        return np.ones(len(source))
    # In studies of hearing, the column may name a kind of sound.
    cells = [cell for cell in source[column] if not is_missing(cell)]
    if cells and all(cell[0].isalpha() for cell in cells):
        notes.append("its modulation column holds words, not amplitudes, and is not used.")
        return np.ones(len(source))
    return read_numbers(source, column, path)


def _with_amplitudes(table: pd.DataFrame, path: Path, notes: list[str]) -> pd.DataFrame:
    """A condition with no amplitudes is not modulated; a gap among them is an average event."""
    usual = table.groupby("trial_type")["modulation"].transform("mean")
    if gaps := int((table["modulation"].isna() & usual.notna()).sum()):
        notes.append(f"{gaps} event(s) whose modulation is n/a were given their condition's mean.")
    table = table.assign(modulation=table["modulation"].fillna(usual).fillna(1.0))
    silent = table["modulation"] == 0
    if silent.all():
        raise InputError(path, "every event's modulation is 0", "Give 1 for an ordinary event.")
    if silent.any():
        notes.append(f"{silent.sum()} event(s) whose modulation is 0 were left out.")
    table = table[~silent]
    if (table["modulation"] == 1).all():
        return table.drop(columns="modulation")
    scaled = sorted(set(table["trial_type"][table["modulation"] != 1]))
    notes.append(f"the events of {listed(scaled)} are scaled by their modulation.")
    if signed := sorted(set(table["trial_type"][table["modulation"] < 0])):
        notes.append(
            f"{listed(signed)} has negative modulation, so its map shows what follows those "
            "amplitudes, not the task against rest."
        )
    return table


def _without_missing(table: pd.DataFrame, column: str, notes: list[str]) -> pd.DataFrame:
    if missing := int(table[column].isna().sum()):
        notes.append(f"{missing} event(s) whose {column} is n/a were left out.")
    return table.dropna(subset=[column])


def _within_run(
    table: pd.DataFrame, duration: float | None, path: Path, notes: list[str]
) -> pd.DataFrame:
    length = _LONGEST_RUN_S if duration is None else duration
    span = "any run" if duration is None else f"the run ({duration:g} s)"
    late = table["onset"] >= length
    if table["onset"].max() > 10 * length or late.all():
        cause = f"onsets reach {table['onset'].max():g}, far beyond {span}"
        raise InputError(path, f"{cause}: they look like milliseconds or clock times", _IN_SECONDS)
    if table["duration"].max() > 1.5 * length:
        cause = f"durations reach {table['duration'].max():g}, longer than {span}"
        raise InputError(path, f"{cause}: they look like milliseconds", _IN_SECONDS)
    if late.mean() > 0.5:
        cause = f"{late.sum()} of {len(table)} events start after the end of {span}"
        raise InputError(path, cause, f"Check that the file belongs to this run. {_IN_SECONDS}")
    if late.any():
        notes.append(f"{late.sum()} event(s) after the end of {span} were left out.")
    table = table[~late]
    if duration and (end := np.max(table["onset"] + table["duration"])) < duration / 2:
        notes.append(f"the events end at {end:g} s, in the first half of {span}: check their unit.")
    return table


def _check_overlap(table: pd.DataFrame, path: Path, notes: list[str]) -> None:
    """Durations in milliseconds can fit within the run, but not between their own onsets."""
    overlaps = {f"'{name}'": _overlap(events) for name, events in table.groupby("trial_type")}
    # Different conditions may well overlap, so together they are allowed more.
    overlaps["all conditions"] = _overlap(table) / 4
    name = max(overlaps, key=overlaps.__getitem__)
    cause = f"the durations of {name} reach over the events that follow"
    if overlaps[name] >= _MOST_OVERLAP:
        cause += ", many times over: they look like milliseconds"
        raise InputError(path, cause, _IN_SECONDS)
    if overlaps[name] > _USUAL_OVERLAP:
        notes.append(f"{cause}: check that they are in seconds, and are not the events' ends.")


def _overlap(events: pd.DataFrame) -> float:
    """The usual duration, in mean intervals between onsets."""
    onsets = events["onset"].unique()
    if len(onsets) < 3:
        return 0.0
    return float(events["duration"].median() * (len(onsets) - 1) / np.ptp(onsets))
