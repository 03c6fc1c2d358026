"""Read what an earlier run stored of a person, even if their tables have been edited since."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from bids_lateral.analysis.columns import COLUMNS, TEXT_COLUMNS, laterality_table
from bids_lateral.analysis.person import summary_table
from bids_lateral.errors import InputError
from bids_lateral.inputs.names import participant_file
from bids_lateral.inputs.tables import read_json, read_table
from bids_lateral.outputs.files import MISSING, refuse_newer, write_sidecar, write_text
from bids_lateral.outputs.migration import ADDED_COLUMNS
from bids_lateral.outputs.participant import ParticipantOutputs, read_record, read_stored
from bids_lateral.outputs.reruns.ownership import digest, listed_in, read_list

# The record comes last: it marks the tables as finished.
TABLE_FILES = ("summary.tsv", "summary.json", "laterality.tsv", "laterality.json")
_BACKUP = "backup.json"


def write_backup(
    output_dir: Path,
    outputs: ParticipantOutputs,
    tables: Mapping[str, Path],
    new_files: Mapping[str, Path],
) -> None:
    """Store a copy of a person's tables, and the digest of each of their files.

    Parameters
    ----------
    output_dir : Path
        The output folder.
    outputs : ParticipantOutputs
        The results that are about to be published.
    tables : mapping of str to Path
        The drafts of `TABLE_FILES`, in that order, by their final paths within ``output_dir``.
    new_files : mapping of str to Path
        The other new files, in the same form.
    """
    known = listed_files(output_dir, outputs.subject)
    # A file that stays keeps its old digest, so that an edit is noticed when it is later replaced.
    digests = {}
    for analysis in outputs.analyses:
        for name in analysis.files:
            digests[name] = known.get(output_dir / name)
    for name, source in {**new_files, **tables}.items():
        digests[name] = digest(source)
    texts = (path.read_text(encoding="utf-8") for path in tables.values())
    write_sidecar(
        participant_file(output_dir, outputs.subject, _BACKUP),
        {
            "Description": "The tables as written, from which a rerun restores edited ones.",
            "Tables": dict(zip(TABLE_FILES, texts, strict=True)),
            "Files": digests,
        },
    )


def listed_files(output_dir: Path, subject: str) -> dict[Path, str | None]:
    """Read the digests that a person's files had when written. Format 1 recorded none."""
    return read_list(participant_file(output_dir, subject, _BACKUP), output_dir) or {}


def read_earlier(output_dir: Path, subject: str) -> ParticipantOutputs | None:
    """Read a person's earlier results from their backup, or else recover them from their tables.

    Parameters
    ----------
    output_dir : Path
        The output folder.
    subject : str
        The person's label, without ``sub-``.

    Returns
    -------
    ParticipantOutputs or None
        None if there are no earlier results, or none can be recovered.

    Raises
    ------
    NewerFormatError
        If a later release wrote them.
    """
    refuse_newer(participant_file(output_dir, subject, "laterality.json"))
    for read in (_restore, _recover):
        # An edit can leave a value of any type in any place.
        with suppress(InputError, KeyError, TypeError, AttributeError):
            return read(output_dir, subject)
    return None


def _restore(output_dir: Path, subject: str) -> ParticipantOutputs:
    """Read the results from the backup, after checking that the backup is unchanged."""
    backup = participant_file(output_dir, subject, _BACKUP)
    content = read_json(backup)
    with TemporaryDirectory() as scratch:
        known = listed_in(Path(scratch), content["Files"])
        for name in TABLE_FILES:
            path = participant_file(Path(scratch), subject, name)
            write_text(path, content["Tables"][name])
            if digest(path) != known[path]:
                raise InputError(backup, f"its copy of {path.name} has been changed", "")
        return read_stored(Path(scratch), subject)


def _recover(output_dir: Path, subject: str) -> ParticipantOutputs:
    """Rebuild the results from the record and the table. An analysis without rows has failed."""
    outputs, version = read_record(output_dir, subject)
    if version > 1:
        # Judgements that cannot be summarised would stop every later run, so they must fail here.
        summary_table(subject, outputs.analyses)
    path = participant_file(output_dir, subject, "laterality.tsv")
    try:
        table = _as_written(read_table(path), outputs)
    except InputError:
        table = laterality_table([])
    outputs = replace(outputs, table=table)
    lost = (
        f"its rows of {path.name} were changed or lost, and the table is kept in logs/. "
        "Run this analysis again."
    )
    analyses = []
    for analysis in outputs.analyses:
        if outputs.has_every_headline(analysis):
            analyses.append(analysis)
        else:
            error = f"sub-{subject} {analysis.key}: {lost}"
            analyses.append(replace(analysis, error=error, maps=[], roles={}))
    return replace(outputs, analyses=analyses)


def _as_written(cells: pd.DataFrame, outputs: ParticipantOutputs) -> pd.DataFrame:
    """Undo what a spreadsheet does: added or renamed columns, decimal commas, 1 for 01."""
    # If no column was added, an unknown name in the place of a missing one is a renamed column.
    if len(cells.columns) <= len(COLUMNS):
        by_place = zip(cells.columns, COLUMNS, strict=False)
        names = {new: old for new, old in by_place if new not in COLUMNS and old not in cells}
        cells = cells.rename(columns=names)
    if set(COLUMNS) - {*ADDED_COLUMNS, *cells.columns}:
        return laterality_table([])
    table = cells.reindex(columns=list(COLUMNS)).astype(object)
    table = table.mask(table.isin([MISSING, ""])).astype(object)
    for name in table.columns.difference(TEXT_COLUMNS):
        table[name] = pd.to_numeric(table[name].astype(str).str.replace(",", "."), errors="coerce")
    sessions = {analysis.session for analysis in outputs.analyses if analysis.session}
    stripped = {label.lstrip("0") or "0": label for label in sessions}
    table["session"] = table["session"].map(lambda s: s if s in sessions else stripped.get(s, s))
    return table.astype(dict.fromkeys(TEXT_COLUMNS, object))
