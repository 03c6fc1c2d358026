"""Index one participant's files and their BIDS entities with pybids."""

import os
import re
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from bids_lateral.errors import InputError
from bids_lateral.inputs.tables import listed

# The entities that tell apart one session's scans of a task, in the order of a file's name.
RUN_ENTITIES = ("acq", "ce", "rec", "dir", "run", "echo", "part", "chunk")
ACQUISITION_ENTITIES = ("sub", "ses", "task", *RUN_ENTITIES)
NIFTI = (".nii.gz", ".nii")
_DERIVED_ENTITIES = ("space", "cohort", "res", "den", "hemi", "desc", "label", "from", "to")
# A model's maps have the first two. XCP-D and NiBabies can add a hash of their settings.
_OTHER_ENTITIES = ("contrast", "stat", "hash")
_NUMBERED = ("run", "echo", "chunk", "res", "cohort")
_IGNORED_PATHS = re.compile(
    r"/(\.|(figures|log|fmap|dwi|perf|eeg|meg|ieeg|pet|beh)(/|$))|\.(svg|html)$"
)
# A copy in a folder such as func/old is no part of the study.
_READ_FOLDERS = re.compile(r"\.|ses-[^/]+|(ses-[^/]+/)?(func|anat)")
# A folder changed this recently may change again within one tick of its timestamp.
_SETTLED_NS = 3 * 10**9


@dataclass(frozen=True)
class File:
    """A file with its parsed BIDS name.

    Attributes
    ----------
    path : Path
        Where it is.
    entities : mapping of str to str
        Each entity by its short name, such as "ses", with its value as the name spells it.
    suffix, extension : str
        Such as "bold" and ".nii.gz"; empty if the name has none.
    """

    path: Path
    entities: Mapping[str, str]
    suffix: str
    extension: str

    def get(self, entity: str) -> str | None:
        """Return an entity's value in the form that is compared, so that run-01 is run-1."""
        value = self.entities.get(entity)
        return value and comparable(entity, value)

    def has(self, **query: str | tuple[str | None, ...] | None) -> bool:
        """Tell whether the file matches a query.

        Parameters
        ----------
        **query : str or tuple or None
            Entities, and "suffix", "extension" or "folder". As in pybids, None asks for an
            absent entity, and a tuple allows any of its values.

        Returns
        -------
        bool
            True if every condition holds.
        """
        own = {"suffix": self.suffix, "extension": self.extension, "folder": self.path.parent.name}
        for key, wanted in query.items():
            allowed = wanted if isinstance(wanted, tuple) else (wanted,)
            if own.get(key, self.get(key)) not in allowed:
                return False
        return True

    def key(self, entities: Iterable[str]) -> tuple[str, ...]:
        """Return the values of some entities for comparison, with "" for absent ones."""
        return tuple(self.get(entity) or "" for entity in entities)

    def name(self, entities: Iterable[str] = ACQUISITION_ENTITIES) -> str:
        """Spell some of the entities as in a file's name: by default, the acquisition's."""
        return "_".join(f"{e}-{self.entities[e]}" for e in entities if e in self.entities)


def select(files: Iterable[File], **query: Any) -> list[File]:
    """Return the files that match a query, which is that of `File.has`."""
    return [file for file in files if file.has(**query)]


def comparable(entity: str, value: str) -> str:
    """Drop the leading zeros from the value of a numbered entity, such as run."""
    return str(int(value)) if entity in _NUMBERED and value.isdecimal() else value


def index_participant(root: Path, label: str) -> list[File]:
    """Index one person's files in a dataset.

    Parameters
    ----------
    root : Path
        The dataset's folder.
    label : str
        The person, without "sub-".

    Returns
    -------
    list of File
        The files in the person's ``func`` and ``anat`` folders and above them, and the top-
        level files that are this person's or everyone's.

    Notes
    -----
    The pybids layout is rooted at the person's folder, so it never walks the whole study.
    """
    from bids.layout import BIDSLayout, BIDSLayoutIndexer, parse_file_entities

    folder = root / f"sub-{label}"
    found: dict[Path, dict[str, str]] = {}
    for name in list_folder(root).files:
        if not name.startswith("sub-") or name.startswith(f"sub-{label}_"):
            found[root / name] = parse_file_entities(f"/{name}", entities=_parsers())
    if folder.is_dir():
        # This gives a clear error for a folder that cannot be read.
        list_folder(folder)
        indexer = BIDSLayoutIndexer(validate=False, index_metadata=False, ignore=[_IGNORED_PATHS])
        layout = BIDSLayout(folder, validate=False, config=[_config()], indexer=indexer)
        for file in layout.get():
            relative = Path(file.path).relative_to(layout.root)
            if _READ_FOLDERS.fullmatch(relative.parent.as_posix()):
                found[folder / relative] = dict(file.get_entities())
    files = []
    for path, entities in sorted(found.items()):
        suffix = entities.pop("suffix", "")
        extension = entities.pop("extension", "")
        files.append(File(path, entities, suffix, extension))
    return select(files, sub=(None, label))


def only_one(files: list[File], what: str) -> Path | None:
    """Return the only match, and refuse to choose among several.

    Parameters
    ----------
    files : list of File
        The matches.
    what : str
        What was looked for, such as "the events of sub-01_task-words".

    Returns
    -------
    Path or None
        None if there is no match.

    Raises
    ------
    InputError
        If there are several.
    """
    if len(files) > 1:
        cause = f"{len(files)} files could be {what}: {listed(f.path.name for f in files)}"
        raise InputError(files[0].path.parent, cause, "Remove or rename all but one.")
    return files[0].path if files else None


@dataclass(frozen=True)
class Listing:
    """The sorted names in a folder, without hidden files and HTML reports.

    Attributes
    ----------
    files : tuple of str
        The files.
    participants : tuple of str
        The labels of the ``sub-*`` folders.
    other_folders : tuple of str
        All other folders.
    """

    files: tuple[str, ...]
    participants: tuple[str, ...]
    other_folders: tuple[str, ...]


def list_folder(folder: Path) -> Listing:
    """List a folder, reading it once however many participants ask.

    Parameters
    ----------
    folder : Path
        Any folder.

    Returns
    -------
    Listing
        It is read again if the folder has changed.

    Raises
    ------
    InputError
        If the folder is absent or cannot be read.
    """
    try:
        changed = folder.stat().st_mtime_ns
        if time.time_ns() - changed > _SETTLED_NS:
            return _cached_scan(folder.absolute(), changed)
        return _scan(folder)
    except OSError as error:
        cause = f"cannot be listed ({error.strerror})"
        raise InputError(folder, cause, "Check the path, its permissions and mounts.") from None


@lru_cache(maxsize=4096)
def _cached_scan(folder: Path, changed: int) -> Listing:
    """Cache a listing under the folder's modification time, so that a change renews it."""
    return _scan(folder)


def _scan(folder: Path) -> Listing:
    files = []
    participants = []
    others = []
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.name.startswith(".") or entry.name.endswith(".html"):
                continue
            if not entry.is_dir():
                files.append(entry.name)
            elif re.fullmatch(r"sub-[A-Za-z0-9+]+", entry.name):
                participants.append(entry.name.removeprefix("sub-"))
            else:
                others.append(entry.name)
    return Listing(tuple(sorted(files)), tuple(sorted(participants)), tuple(sorted(others)))


def _config() -> dict[str, Any]:
    """Define our own entity patterns for pybids.

    Its built-in ones drop cohort, and match folders above the study, such as ``task-data/``.
    """
    in_name = r"(?=[^/\\]*$)"
    patterns = {
        entity: rf"[_/\\]{entity}-([A-Za-z0-9+]+)(?=[_.]){in_name}"
        for entity in (*ACQUISITION_ENTITIES, *_DERIVED_ENTITIES, *_OTHER_ENTITIES)
    }
    # Models name contrasts after conditions, underscores and hyphens included.
    patterns["contrast"] = r"[_/\\]contrast-([^/\\]+?)_(?:stat|hemi|space|desc|den|res)-" + in_name
    patterns["suffix"] = r"[_/\\]([A-Za-z0-9]+)\.(?:[a-z]+\.)*[a-z0-9]+$"
    patterns["extension"] = r"[^./\\]((?:\.[a-z]+)*\.[a-z][a-z0-9]*)$"
    entities = [{"name": name, "pattern": pattern} for name, pattern in patterns.items()]
    return {"name": "bids-lateral", "entities": entities}


@cache
def _parsers() -> list[Any]:
    """Build pybids' parser for each of our entities."""
    from bids.layout.models import Entity

    return [Entity(**entity) for entity in _config()["entities"]]
