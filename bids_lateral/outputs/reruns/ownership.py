"""Tell this package's files from the user's.

A record lists each file that was written, with a digest of its contents. Only listed files are
ever removed, and one whose digest has changed is first copied to an archive in the logs.
"""

import hashlib
import logging
import uuid
import zipfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from bids_lateral.errors import InputError
from bids_lateral.inputs.tables import read_json
from bids_lateral.outputs.files import atomic, write_json

logger = logging.getLogger(__name__)

# Each file's digest as it was written; None where no record kept one.
Listed = Mapping[Path, str | None]


def digest(path: Path) -> str | None:
    """Compute the first 16 digits of a file's SHA-256, or None if there is no such file."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
        return None


def digests(folder: Path, files: Iterable[Path]) -> dict[str, str | None]:
    """List files as a record does: each one's digest, by its path within ``folder``."""
    return {file.relative_to(folder).as_posix(): digest(file) for file in sorted(files)}


def listed_in(folder: Path, names: Mapping[str, str | None]) -> dict[Path, str | None]:
    """Turn a record's list of files back into paths, reversing `digests`.

    Parameters
    ----------
    folder : Path
        The folder that the names are relative to.
    names : mapping of str to str or None
        Each file's digest, by name.

    Returns
    -------
    dict of Path to str or None
        The same by path. A record may have been edited, so names that lead outside are dropped.
    """
    return {
        folder / name: value
        for name, value in names.items()
        if not Path(name).is_absolute() and ".." not in Path(name).parts
    }


def write_list(path: Path, folder: Path, files: Iterable[Path]) -> None:
    """Write a JSON record at ``path`` that lists files, relative to ``folder``."""
    write_json(path, {"Files": digests(folder, files)})


def read_list(path: Path, folder: Path) -> dict[Path, str | None] | None:
    """Read the files that a JSON record lists, or None if it is absent, damaged or has no list."""
    try:
        return listed_in(folder, read_json(path)["Files"])
    except (InputError, KeyError, AttributeError):
        return None


def changed(files: Listed) -> list[Path]:
    """Select the listed files that exist, and are not known to be as they were written."""
    return [path for path, value in files.items() if digest(path) not in (None, value)]


def archive(output_dir: Path, name: str, files: Iterable[Path]) -> Path:
    """Copy files into a new zip archive in the logs.

    Parameters
    ----------
    output_dir : Path
        The output folder, which holds the files.
    name : str
        The start of the archive's name, such as ``sub-01``.
    files : iterable of Path
        The files. Any that do not exist are skipped.

    Returns
    -------
    Path
        The archive.
    """
    stamp = datetime.now(UTC).strftime("%Y%m%dT%H%M%S%f")
    path = output_dir / "logs" / f"{name}_{stamp}_superseded.zip"
    with (
        atomic(path) as partial,
        zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as zipped,
    ):
        for file in dict.fromkeys(files):
            with suppress(FileNotFoundError):
                zipped.write(file, file.relative_to(output_dir))
    return path


def keep_changed(output_dir: Path, name: str, files: Listed) -> None:
    """Archive any files that may hold someone's edits, before they are overwritten or removed.

    Parameters
    ----------
    output_dir : Path
        The output folder, which holds the files.
    name : str
        The start of the archive's name.
    files : mapping of Path to str or None
        Each file's digest as it was written, or None if that is not known.
    """
    suspects = changed(files)
    if not suspects:
        return
    path = archive(output_dir, name, suspects)
    edited = [file.name for file in suspects if files[file]]
    if edited:
        logger.warning("%s: changed since written, and kept in %s.", ", ".join(edited), path)
    else:
        logger.info("The earlier files of %s are kept in %s.", name, path)


def remove(files: Iterable[Path], within: Path) -> None:
    """Remove these files, and the folders below ``within`` that this leaves empty."""
    for file in files:
        if file.is_file():
            file.unlink(missing_ok=True)
            with suppress(OSError):
                for folder in file.relative_to(within).parents[:-1]:
                    (within / folder).rmdir()


def move_into_place(source: Path, target: Path) -> Path:
    """Move a file, or merge a folder, to ``target`` without overwriting. Return its new path."""
    if all(path.is_dir() and not path.is_symlink() for path in (source, target)):
        for child in sorted(source.iterdir()):
            move_into_place(child, target / child.name)
        source.rmdir()
        return target
    if target.exists() or target.is_symlink():
        return move_aside(source, target)
    return source.rename(target)


def move_aside(source: Path, taken: Path) -> Path:
    """Rename ``source`` to a free name beside ``taken``, log that, and return the new path."""
    kept = source.rename(taken.with_name(f"kept-{uuid.uuid4().hex[:6]}_{taken.name}"))
    logger.warning("%s was in the way, and is now %s.", taken, kept.name)
    return kept
