"""Moving a person's finished analyses into the output folder, in place of earlier ones."""

import shutil
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock

from bids_lateral.errors import InputError
from bids_lateral.outputs.files import (
    PARTIAL_PREFIX,
    NewerFormatError,
    atomic,
    partial_name,
    write_tsv,
)
from bids_lateral.outputs.laterality import COLUMNS, SUMMARY_COLUMNS
from bids_lateral.outputs.names import participant_file
from bids_lateral.outputs.participant import ParticipantOutputs, outdated_marker, read_stored
from bids_lateral.outputs.records import Analysis
from bids_lateral.settings import RESEARCH_USE


@contextmanager
def locked(output_dir: Path, subject: str) -> Iterator[None]:
    """Let one job at a time change a person's outputs."""
    locks = output_dir / "logs" / ".locks"
    locks.mkdir(parents=True, exist_ok=True)
    with FileLock(locks / f"sub-{subject}"):
        yield


def read_earlier(output_dir: Path, subject: str) -> ParticipantOutputs | None:
    """What an earlier run stored. Damaged tables are replaced; a newer format is never touched."""
    try:
        return read_stored(output_dir, subject)
    except NewerFormatError:
        raise
    except InputError:
        return None


def set_aside_damaged(output_dir: Path, subject: str) -> list[str]:
    """Keep the tables that `read_earlier` could not read, if any, and say so as warnings."""
    manifest = participant_file(output_dir, subject, "laterality.json")
    if not manifest.exists():
        return []
    archive = _zip(output_dir, subject, [participant_file(output_dir, subject, "summary.tsv")])
    return [
        f"{manifest.with_suffix('.tsv').name}: the earlier tables were changed or damaged, and "
        f"are kept in {archive.relative_to(output_dir)}. The new ones hold this run's analyses "
        "only; run again any sessions, tasks or spaces that it left out."
    ]


def mark_outdated(output_dir: Path, subject: str, is_replaced: Callable[[Analysis], bool]) -> None:
    """Keep earlier results from the group level, should the run that replaces them be killed."""
    earlier = read_earlier(output_dir, subject)
    for analysis in filter(is_replaced, earlier.analyses if earlier else []):
        outdated_marker(output_dir, subject, analysis).touch()


def publish(
    output_dir: Path,
    outputs: ParticipantOutputs,
    new_files: Mapping[str, Path],
    replaced: Sequence[Analysis],
) -> None:
    """Store ``outputs``, copying in ``new_files`` and clearing away the ``replaced`` analyses.

    Call it while holding ``locked``.
    """
    subject = outputs.subject
    for leftover in (output_dir / f"sub-{subject}").rglob(f"{PARTIAL_PREFIX}*"):
        leftover.unlink()
    succeeded = {analysis.key for analysis in outputs.analyses if not analysis.error}
    _archive(output_dir, subject, [a for a in replaced if a.key not in succeeded])

    _copy_all(output_dir, new_files)
    _remove_views(output_dir, subject)
    for file in {file for analysis in replaced for file in analysis.files} - set(new_files):
        (output_dir / file).unlink(missing_ok=True)

    write_tsv(
        participant_file(output_dir, subject, "summary.tsv"),
        outputs.summary,
        SUMMARY_COLUMNS,
        Description=f"One verdict for each session. {RESEARCH_USE}",
    )
    write_tsv(
        participant_file(output_dir, subject, "laterality.tsv"),
        outputs.table,
        COLUMNS,
        Description=f"Laterality indices. {RESEARCH_USE}",
        Sources=sorted({source for analysis in outputs.analyses for source in analysis.sources}),
        Problems=outputs.problems,
        Warnings=outputs.warnings,
        Analyses=[analysis.to_json() for analysis in outputs.analyses],
    )
    for analysis in replaced:
        outdated_marker(output_dir, subject, analysis).unlink(missing_ok=True)


def _copy_all(output_dir: Path, files: Mapping[str, Path]) -> None:
    """Copy everything before renaming anything, so that a full disk changes nothing."""
    partials = {output_dir / name: partial_name(output_dir / name) for name in files}
    try:
        for source, partial in zip(files.values(), partials.values(), strict=True):
            partial.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, partial)
        for final, partial in partials.items():
            partial.replace(final)
    finally:
        for partial in partials.values():
            partial.unlink(missing_ok=True)


def _archive(output_dir: Path, subject: str, analyses: Sequence[Analysis]) -> None:
    """Set aside results that nothing new takes the place of: a mistyped rerun must lose none."""
    files = [output_dir / file for analysis in analyses for file in analysis.files]
    if files:
        _zip(output_dir, subject, files)


def _zip(output_dir: Path, subject: str, files: Sequence[Path]) -> Path:
    """Copy these files, with the person's table and record, into a new archive in the logs."""
    tables = [participant_file(output_dir, subject, f"laterality.{e}") for e in ("tsv", "json")]
    stamp = datetime.now(UTC).strftime("%Y%m%dT%H%M%S%f")
    path = output_dir / "logs" / f"sub-{subject}_{stamp}_superseded.zip"
    with atomic(path) as partial, zipfile.ZipFile(partial, "w") as archive:
        for file in filter(Path.exists, [*files, *tables]):
            archive.write(file, file.relative_to(output_dir))
    return path


def _remove_views(output_dir: Path, subject: str) -> None:
    """The report and the comparison with a reference show numbers that are about to change."""
    folder = output_dir / f"sub-{subject}"
    shutil.rmtree(folder / "figures", ignore_errors=True)
    for view in (output_dir / f"sub-{subject}.html", *folder.glob(f"sub-{subject}_reference*")):
        view.unlink(missing_ok=True)
