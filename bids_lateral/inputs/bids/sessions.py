"""Order a person's sessions by when they were acquired."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from os.path import lexists
from pathlib import Path

from bids_lateral.errors import InputError
from bids_lateral.inputs.tables import is_missing, listed, read_table

_EARLY = re.compile(r"pre(?!sent)|before|base|initial|first", re.I)
_LATE = re.compile(r"post|after|follow|retest|final|last", re.I)

_Times = dict[str, datetime]


@dataclass(frozen=True)
class SessionOrder:
    """A person's sessions in order.

    Attributes
    ----------
    sessions : tuple of str
        Labels without "ses-", earliest first.
    guess : str or None
        A warning, if no dates show the order and it is guessed from the labels.
    """

    sessions: tuple[str, ...]
    guess: str | None = None


def session_order(bids_dir: Path, subject: str, sessions: Iterable[str]) -> SessionOrder:
    """Order sessions by ``acq_time`` in the sessions table, else in the scans tables.

    Parameters
    ----------
    bids_dir : Path
        The raw dataset.
    subject : str
        The person, without "sub-".
    sessions : iterable of str
        Labels without "ses-". Include sessions that failed, so that a later one does not
        pass for the first.

    Returns
    -------
    SessionOrder
        Without usable dates, labels such as "pre" come first, those such as "post" last,
        and numbers count by value.
    """
    labels = sorted(set(sessions), key=_by_name)
    if len(labels) < 2:
        return SessionOrder(tuple(labels))
    reason = f"no acq_time in sub-{subject}_sessions.tsv or the *_scans.tsv tells them all apart"
    for reader in (_times_from_sessions, _times_from_scans):
        try:
            times = reader(bids_dir / f"sub-{subject}", labels)
        except InputError as error:
            reason = f"{Path(error.source).name} cannot be used ({error.cause})"
            continue
        if _tell_apart([times[label] for label in labels if label in times], len(labels)):
            return SessionOrder(tuple(sorted(labels, key=times.__getitem__)))
    return SessionOrder(
        tuple(labels),
        f"sub-{subject}: the order of the sessions ({listed(labels)}) is a guess from their names, "
        f"since {reason}.",
    )


def _by_name(label: str) -> tuple[int, str]:
    """Return the key by which sessions sort when there are no dates."""
    stage = 0
    if _EARLY.match(label):
        stage = -1
    elif _LATE.match(label):
        stage = 1
    return stage, re.sub(r"[0-9]+", lambda number: number[0].zfill(20), label)


def _tell_apart(times: Sequence[datetime], n_sessions: int) -> bool:
    """Tell whether the times give every session a place of its own."""
    # Anonymisers often set every date to one 1 January, and keep the time of day.
    masked = [time.year for time in times if (time.month, time.day) == (1, 1)]
    return len(set(times)) == n_sessions and len(set(masked)) == len(masked)


def _times_from_sessions(folder: Path, labels: Sequence[str]) -> _Times:
    """Read each session's earliest time from the person's sessions table."""
    rows = _dated_rows(folder / f"{folder.name}_sessions.tsv", "session_id")
    # A spreadsheet drops the zero of 01.
    spelling = {label.lstrip("0"): label for label in labels} | {label: label for label in labels}
    named = ((re.sub(r"(?i)^ses-", "", name), time) for name, time in rows)
    earliest_last = sorted(named, key=lambda row: row[1], reverse=True)
    return {spelling[name]: time for name, time in earliest_last if name in spelling}


def _times_from_scans(folder: Path, labels: Sequence[str]) -> _Times:
    """Read each session's earliest time from its scans table."""
    times = {}
    for label in labels:
        path = folder / f"ses-{label}" / f"{folder.name}_ses-{label}_scans.tsv"
        rows = _dated_rows(path, "filename")
        if rows:
            times[label] = min(time for _, time in rows)
    return times


def _dated_rows(path: Path, key: str) -> list[tuple[str, datetime]]:
    """Read the ``key`` and ``acq_time`` of each row that has a time."""
    if not lexists(path):
        return []
    table = read_table(path, required=(key, "acq_time"))
    rows = []
    for line, name, cell in zip(table.index, table[key], table["acq_time"], strict=True):
        if is_missing(cell):
            continue
        try:
            time = datetime.fromisoformat(cell)
        except ValueError:
            cause = f"line {line}: acq_time is {cell!r:.40}, not a date like 2020-01-31T14:00:00"
            raise InputError(path, cause, "Write the year first.") from None
        rows.append((name, time if time.tzinfo else time.replace(tzinfo=UTC)))
    return rows
