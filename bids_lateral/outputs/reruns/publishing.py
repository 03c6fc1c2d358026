"""Move a person's finished analyses into the output folder, in place of earlier ones."""

import shutil
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from bids_lateral.analysis.columns import COLUMNS, SUMMARY_COLUMNS
from bids_lateral.analysis.records import Analysis
from bids_lateral.inputs.names import participant_file
from bids_lateral.inputs.tables import listed
from bids_lateral.outputs.files import PARTIAL_PREFIX, atomic, write_tsv
from bids_lateral.outputs.group.reference import remove_placement
from bids_lateral.outputs.pages import ReportFiles
from bids_lateral.outputs.participant import ParticipantOutputs, outdated_marker
from bids_lateral.outputs.reruns.earlier import (
    TABLE_FILES,
    listed_files,
    read_earlier,
    write_backup,
)
from bids_lateral.outputs.reruns.ownership import archive, changed, digest, listed_in, remove
from bids_lateral.settings import RESEARCH_USE


def mark_outdated(output_dir: Path, subject: str, is_replaced: Callable[[Analysis], bool]) -> None:
    """Mark the earlier results that a run is about to replace.

    The group level then leaves them out, even if that run is killed before it finishes.

    Parameters
    ----------
    output_dir : Path
        The output folder.
    subject : str
        The person's label, without ``sub-``.
    is_replaced : callable
        Takes an earlier analysis, and tells whether this run replaces it.
    """
    earlier = read_earlier(output_dir, subject)
    if earlier is None:
        return
    for analysis in earlier.analyses:
        if is_replaced(analysis):
            outdated_marker(output_dir, subject, analysis).touch()


def publish(
    output_dir: Path,
    outputs: ParticipantOutputs,
    new_files: Mapping[str, Path],
    replaced: Sequence[Analysis],
) -> None:
    """Write a person's results, archiving anything that would otherwise be lost.

    The caller must hold the person's lock (`bids_lateral.outputs.files.locked`).

    Parameters
    ----------
    output_dir : Path
        The output folder.
    outputs : ParticipantOutputs
        All of the person's results: the new ones, and the earlier ones that stay.
    new_files : mapping of str to Path
        The files to copy in, by their final paths within ``output_dir``.
    replaced : sequence of Analysis
        The earlier analyses whose files are to be removed.
    """
    subject = outputs.subject
    folder = output_dir / f"sub-{subject}"
    left_by_killed_run = folder.rglob(f"{PARTIAL_PREFIX}{'[0-9a-f]' * 8}-sub-{subject}_*")
    remove(list(left_by_killed_run), folder)
    notes = _set_aside(output_dir, outputs, new_files, replaced)
    outputs = replace(outputs, warnings=[*outputs.warnings, *notes])

    _copy_all(output_dir, new_files)
    ReportFiles(output_dir, folder.name, folder / "figures").remove()
    remove_placement(output_dir, subject)
    with TemporaryDirectory() as scratch:
        drafts = _draft_tables(Path(scratch), outputs)
        # The backup goes first: after a kill, only it describes the new state completely.
        write_backup(output_dir, outputs, drafts, new_files)
        _copy_all(output_dir, drafts)
    # Analyses share a T1, so one that stays may still need a file of one that goes.
    needed = set(_files_of(output_dir, subject, outputs.analyses))
    remove(set(_files_of(output_dir, subject, replaced)) - needed, folder)
    for analysis in replaced:
        outdated_marker(output_dir, subject, analysis).unlink(missing_ok=True)


def _draft_tables(folder: Path, outputs: ParticipantOutputs) -> dict[str, Path]:
    """Write the tables in a scratch folder, and return them by their final relative paths."""
    subject = outputs.subject
    write_tsv(
        participant_file(folder, subject, "summary.tsv"),
        outputs.summary,
        SUMMARY_COLUMNS,
        Description=f"One verdict for each session. {RESEARCH_USE}",
    )
    write_tsv(
        participant_file(folder, subject, "laterality.tsv"),
        outputs.table,
        COLUMNS,
        Description=f"Laterality indices. {RESEARCH_USE}",
        Sources=sorted({source for analysis in outputs.analyses for source in analysis.sources}),
        Problems=outputs.problems,
        Warnings=outputs.warnings,
        Analyses=[analysis.to_json() for analysis in outputs.analyses],
    )
    drafts = (participant_file(folder, subject, name) for name in TABLE_FILES)
    return {path.relative_to(folder).as_posix(): path for path in drafts}


def _copy_all(output_dir: Path, files: Mapping[str, Path]) -> None:
    """Copy everything before renaming anything, so that a full disk changes nothing."""
    with ExitStack() as renames:
        # The stack unwinds backwards, so the files take their names in the order given.
        for name in reversed(list(files)):
            shutil.copyfile(files[name], renames.enter_context(atomic(output_dir / name)))


def _set_aside(
    output_dir: Path,
    outputs: ParticipantOutputs,
    new_files: Mapping[str, Path],
    replaced: Sequence[Analysis],
) -> list[str]:
    """Archive what publishing would lose, and return the warnings.

    That is any earlier result without a successful replacement, as after a mistyped rerun, and any
    file in the way that is not known to be as it was written.
    """
    subject = outputs.subject
    succeeded = {analysis.key for analysis in outputs.analyses if not analysis.error}
    orphans = _files_of(output_dir, subject, [a for a in replaced if a.key not in succeeded])
    tables = [participant_file(output_dir, subject, name) for name in TABLE_FILES]
    known = listed_files(output_dir, subject)
    new = {output_dir / name: source for name, source in new_files.items()}
    at_risk = [*tables, *_files_of(output_dir, subject, replaced), *new]
    suspects = changed({path: known.get(path) for path in at_risk})
    suspects = [path for path in suspects if path not in new or digest(path) != digest(new[path])]
    if not orphans and not suspects:
        return []
    kept = archive(output_dir, f"sub-{subject}", [*orphans, *suspects, *tables])
    where = f"kept in {kept.relative_to(output_dir)}"
    if known:
        names = listed(path.name for path in suspects)
        return [f"{names}: changed or not known to be ours, and {where}."] if suspects else []
    if read_earlier(output_dir, subject):
        return [f"No backup shows whether the earlier files were edited, so they are {where}."]
    return [
        f"{tables[-1].name}: the earlier record is missing or damaged. The files in the way are "
        f"{where}. Run again any sessions, tasks or spaces that this run left out."
    ]


def _files_of(output_dir: Path, subject: str, analyses: Sequence[Analysis]) -> list[Path]:
    """List the files that analyses record, ignoring any outside the person's folder."""
    names = dict.fromkeys(name for analysis in analyses for name in analysis.files)
    folder = output_dir / f"sub-{subject}"
    return [path for path in listed_in(output_dir, names) if folder in path.parents]
