"""One participant's files and their entities, through pybids."""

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

# What tells one session's scans of a task apart. Both are in the order of a file's name.
RUN_ENTITIES = ("acq", "ce", "rec", "dir", "run", "echo", "part", "chunk")
ACQUISITION_ENTITIES = ("sub", "ses", "task", *RUN_ENTITIES)
NIFTI = (".nii.gz", ".nii")
_DERIVED_ENTITIES = ("space", "cohort", "res", "den", "hemi", "desc", "label", "from", "to")
# A model's maps have the first two. XCP-D and NiBabies can add a hash of their settings.
_OTHER_ENTITIES = ("contrast", "stat", "hash")
_NUMBERED = ("run", "echo", "chunk", "res", "cohort")
_UNREAD = re.compile(r"/(\.|(figures|log|fmap|dwi|perf|eeg|meg|ieeg|pet|beh)(/|$))|\.(svg|html)$")
# A copy in a folder such as func/old is no part of the study.
_READ_FOLDERS = re.compile(r"\.|ses-[^/]+|(ses-[^/]+/)?(func|anat)")
# A folder changed this recently may change again within one tick of its timestamp.
_SETTLED_NS = 3 * 10**9


@dataclass(frozen=True)
class File:
    """A file's entities by their short names, as they are spelled in its name."""

    path: Path
    entities: Mapping[str, str]
    suffix: str
    extension: str

    def get(self, entity: str) -> str | None:
        """The value to compare: run-01 is run-1."""
        value = self.entities.get(entity)
        return value and comparable(entity, value)

    def has(self, **query: str | tuple[str | None, ...] | None) -> bool:
        """A query as in pybids: None is an absent entity, and a tuple allows any of its values."""
        own = {"suffix": self.suffix, "extension": self.extension, "folder": self.path.parent.name}
        return all(
            own.get(key, self.get(key)) in (wanted if isinstance(wanted, tuple) else (wanted,))
            for key, wanted in query.items()
        )

    def key(self, entities: Iterable[str]) -> tuple[str, ...]:
        return tuple(self.get(entity) or "" for entity in entities)

    def name(self, entities: Iterable[str] = ACQUISITION_ENTITIES) -> str:
        return "_".join(f"{e}-{self.entities[e]}" for e in entities if e in self.entities)


def select(files: Iterable[File], **query: Any) -> list[File]:
    return [file for file in files if file.has(**query)]


def comparable(entity: str, value: str) -> str:
    return str(int(value)) if entity in _NUMBERED and value.isdecimal() else value


def index_participant(root: Path, label: str) -> list[File]:
    """The files in ``root/sub-label``, and those beside it that are this person's or everyone's.

    The layout is rooted at the participant's folder, so pybids never walks the study.
    """
    from bids.layout import BIDSLayout, BIDSLayoutIndexer, parse_file_entities

    folder = root / f"sub-{label}"
    found: dict[Path, dict[str, str]] = {}
    for name in list_folder(root).files:
        if not name.startswith("sub-") or name.startswith(f"sub-{label}_"):
            found[root / name] = parse_file_entities(f"/{name}", entities=_parsers())
    if folder.is_dir():
        list_folder(folder)
        indexer = BIDSLayoutIndexer(validate=False, index_metadata=False, ignore=[_UNREAD])
        layout = BIDSLayout(folder, validate=False, config=[_config()], indexer=indexer)
        for file in layout.get():
            relative = Path(file.path).relative_to(layout.root)
            if _READ_FOLDERS.fullmatch(relative.parent.as_posix()):
                found[folder / relative] = dict(file.get_entities())
    files = (
        File(path, entities, entities.pop("suffix", ""), entities.pop("extension", ""))
        for path, entities in sorted(found.items())
    )
    return select(files, sub=(None, label))


def only_one(files: list[File], what: str) -> Path | None:
    """The one match, if any. Two are never told apart by their order."""
    if len(files) > 1:
        cause = f"{len(files)} files could be {what}: {listed(f.path.name for f in files)}"
        raise InputError(files[0].path.parent, cause, "Remove or rename all but one.")
    return files[0].path if files else None


@dataclass(frozen=True)
class Listing:
    files: tuple[str, ...]
    participants: tuple[str, ...]
    other_folders: tuple[str, ...]


def list_folder(folder: Path) -> Listing:
    """A folder's names, read once however many participants ask."""
    try:
        changed = folder.stat().st_mtime_ns
        settled = time.time_ns() - changed > _SETTLED_NS
        return (_scan if settled else _scan.__wrapped__)(folder.absolute(), changed)
    except OSError as error:
        cause = f"cannot be listed ({error.strerror})"
        raise InputError(folder, cause, "Check the path, its permissions and mounts.") from None


@lru_cache(maxsize=4096)
def _scan(folder: Path, changed: int) -> Listing:
    files, participants, others = [], [], []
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
    """pybids' own patterns drop cohort, and match folders above the study, such as task-data/."""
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
    from bids.layout.models import Entity

    return [Entity(**entity) for entity in _config()["entities"]]
