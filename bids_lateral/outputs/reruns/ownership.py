"""Telling our files from the user's: only what a record lists goes, and an edit is archived."""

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
    """The start of a file's SHA-256, or None where there is no such file."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
        return None


def digests(folder: Path, files: Iterable[Path]) -> dict[str, str | None]:
    """The form in which a record lists files: by their paths within ``folder``."""
    return {file.relative_to(folder).as_posix(): digest(file) for file in sorted(files)}


def listed_in(folder: Path, names: Mapping[str, str | None]) -> dict[Path, str | None]:
    """The reverse of `digests`. A record may have been edited, so none can reach outside."""
    return {
        folder / name: value
        for name, value in names.items()
        if not Path(name).is_absolute() and ".." not in Path(name).parts
    }


def write_list(path: Path, folder: Path, files: Iterable[Path]) -> None:
    write_json(path, {"Files": digests(folder, files)})


def read_list(path: Path, folder: Path) -> dict[Path, str | None] | None:
    """The ``Files`` of a JSON record, or None where it is absent, damaged or has none."""
    try:
        return listed_in(folder, read_json(path)["Files"])
    except (InputError, KeyError, AttributeError):
        return None


def changed(files: Listed) -> list[Path]:
    """Those that exist, and are not known to be as we wrote them."""
    return [path for path, value in files.items() if digest(path) not in (None, value)]


def archive(output_dir: Path, name: str, files: Iterable[Path]) -> Path:
    """Copy these files into a new archive in the logs."""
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
    """Archive what may hold someone's work, before it is overwritten or removed."""
    if suspects := changed(files):
        path = archive(output_dir, name, suspects)
        if edited := [file.name for file in suspects if files[file]]:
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
    """Move a file or merge a folder, under another name where its own is taken."""
    if all(path.is_dir() and not path.is_symlink() for path in (source, target)):
        for child in sorted(source.iterdir()):
            move_into_place(child, target / child.name)
        source.rmdir()
        return target
    if target.exists() or target.is_symlink():
        return move_aside(source, target)
    return source.rename(target)


def move_aside(source: Path, taken: Path) -> Path:
    """Give ``source`` a free name beside ``taken``, and say so."""
    kept = source.rename(taken.with_name(f"kept-{uuid.uuid4().hex[:6]}_{taken.name}"))
    logger.warning("%s was in the way, and is now %s.", taken, kept.name)
    return kept
