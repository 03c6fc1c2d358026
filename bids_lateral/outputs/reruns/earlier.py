"""What an earlier run stored of a person, whatever has happened to their tables since."""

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
    """Keep the tables' text and every file's digest. Each mapping gives a name's source."""
    known = listed_files(output_dir, outputs.subject)
    # An edit of a file that stays must still show when its turn comes.
    stays = {name: known.get(output_dir / name) for a in outputs.analyses for name in a.files}
    texts = (path.read_text(encoding="utf-8") for path in tables.values())
    write_sidecar(
        participant_file(output_dir, outputs.subject, _BACKUP),
        {
            "Description": "The tables as written, from which a rerun restores edited ones.",
            "Tables": dict(zip(TABLE_FILES, texts, strict=True)),
            "Files": stays | {name: digest(path) for name, path in {**new_files, **tables}.items()},
        },
    )


def listed_files(output_dir: Path, subject: str) -> dict[Path, str | None]:
    """The digests of the person's files as they were written; format 1 kept none."""
    return read_list(participant_file(output_dir, subject, _BACKUP), output_dir) or {}


def read_earlier(output_dir: Path, subject: str) -> ParticipantOutputs | None:
    """The results as written, or what can be recovered. A newer format is never touched."""
    refuse_newer(participant_file(output_dir, subject, "laterality.json"))
    for read in (_restore, _recover):
        # An edit can leave a value of any type in any place.
        with suppress(InputError, KeyError, TypeError, AttributeError):
            return read(output_dir, subject)
    return None


def _restore(output_dir: Path, subject: str) -> ParticipantOutputs:
    """From the backup, if that is itself as it was written."""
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
    """Without a backup the record names the analyses, and only the table has their numbers."""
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
    analyses = [
        analysis
        if outputs.has_every_headline(analysis)
        else replace(analysis, error=f"sub-{subject} {analysis.key}: {lost}", maps=[], roles={})
        for analysis in outputs.analyses
    ]
    return replace(outputs, analyses=analyses)


def _as_written(cells: pd.DataFrame, outputs: ParticipantOutputs) -> pd.DataFrame:
    """Undo what a spreadsheet does: added or renamed columns, decimal commas, 1 for 01."""
    renamed = zip(cells.columns, COLUMNS, strict=False)
    names = {new: old for new, old in renamed if new not in COLUMNS and old not in cells}
    cells = cells.rename(columns=names if len(cells.columns) <= len(COLUMNS) else {})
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
