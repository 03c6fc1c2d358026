"""Search a study's derivatives and source data for the files of one person that may be masks.

Lesions are drawn in many programs and saved in folders of any layout, so this search assumes
nothing but that the person's label is in the name of the file or of a folder above it. It never
enters another person's folder, and folders that everyone shares are listed once for each process.
"""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path

from bids_lateral.errors import InputError
from bids_lateral.inputs.anatomy.lesion_names import is_mask_folder
from bids_lateral.inputs.bids.index import Listing, list_folder
from bids_lateral.inputs.bids.pipelines import last_pipeline
from bids_lateral.settings import Settings

_SUBJECT = re.compile(r"sub-([a-z0-9+]+)|(?:^|[_. ])sub(?:ject)?_?([a-z]*[0-9][a-z0-9]*)")
_FIRST_WORD = re.compile(r"[a-z0-9]*")
# Figures, logs and nipype's working folders hold no original mask.
_NEVER_SEARCHED = re.compile(r"\..*|.*_wf|figures|logs?")
# More subfolders than this are one for each person or series, as in an archive of DICOM files.
_MAX_SHARED_SUBFOLDERS = 200


def search_derivatives(settings: Settings, derivatives: Path | None, label: str) -> list[Path]:
    """List a person's files in the raw data, the source data and every derivatives folder.

    Parameters
    ----------
    settings : Settings
        Gives the study, and the output and work folders, whose files are not inputs.
    derivatives : Path or None
        fMRIPrep's folder, which may lie outside the study.
    label : str
        The person, without "sub-".

    Returns
    -------
    list of Path
        Each file once, with those of the raw data first.
    """
    study = settings.bids_dir
    roots = [study / "derivatives", study / "sourcedata"]
    # BIDS also allows a project folder with rawdata, sourcedata and derivatives side by side.
    if study.absolute().name == "rawdata":
        roots += [study.absolute().parent / name for name in ("derivatives", "sourcedata")]
    for folder in filter(None, (derivatives, settings.statmaps)):
        if folder.resolve() != study.resolve():
            roots.append(folder)
        roots += _folders_beside(folder)
    search = _Search(label, settings.work_dir)
    return [*search.entries(study), *search.folders(roots)]


def search_other_folders(settings: Settings, label: str) -> list[Path]:
    """List a person's files in the study's top-level mask folders, which BIDS does not define.

    Parameters
    ----------
    settings : Settings
        Gives the study.
    label : str
        The person, without "sub-".

    Returns
    -------
    list of Path
        The files in folders such as ``BIDS_DIR/lesions``.
    """
    return list(_Search(label, settings.work_dir).folders(_mask_folders(settings.bids_dir)))


def _folders_beside(folder: Path) -> list[Path]:
    """Find the folders beside a derivatives folder that belong to the same study."""
    parents = list(folder.absolute().parents)[:2]
    for parent in parents:
        if parent.name == "derivatives":
            return [parent]
    # Any other parent may hold other studies, whose people have the same labels.
    return _mask_folders(parents[0]) if parents else []


def _mask_folders(parent: Path) -> list[Path]:
    """List the subfolders whose names say that they hold masks."""
    return [parent / name for name in _listing(parent).other_folders if is_mask_folder(name)]


class _Search:
    """One person's search. It enters each folder once, however many links lead there."""

    def __init__(self, label: str, work_dir: Path | None) -> None:
        self._label = label.lower()
        self._visited: set[tuple[int, int]] = set()
        if work_dir is not None:
            self._enter(work_dir)

    def folders(self, folders: Iterable[Path]) -> Iterator[Path]:
        """Yield the person's files at any depth below folders that everyone shares."""
        for folder in folders:
            if self._enter(folder):
                yield from self.entries(folder)
                yield from self.folders(folder / name for name in _shared_folders(_listing(folder)))

    def entries(self, folder: Path) -> Iterator[Path]:
        """Yield the files from those entries of a shared folder that carry the person's label."""
        names = _entries_by_label(_listing(folder)).get(self._label, ())
        if not names or last_pipeline(folder).name == "bidslateral":
            return
        for name in names:
            yield from self._own_files(folder / name)

    def _own_files(self, path: Path) -> Iterator[Path]:
        """Yield a file, or all files below a folder, except those named for someone else."""
        if _named_label(path.name) not in (None, self._label):
            return
        if _NEVER_SEARCHED.fullmatch(path.name):
            return
        # Unlike Path.is_dir, this does not fail on a link into a folder that is closed to us.
        if not os.path.isdir(path):  # noqa: PTH112
            yield path
        elif self._enter(path) and os.access(path, os.R_OK):
            for entry in sorted(path.iterdir()):
                yield from self._own_files(entry)

    def _enter(self, folder: Path) -> bool:
        """Mark a folder as visited. Return False if it was already, or cannot be reached."""
        try:
            status = folder.stat()
        except OSError:
            return False
        identity = (status.st_dev, status.st_ino)
        is_new = identity not in self._visited
        self._visited.add(identity)
        return is_new


def _listing(folder: Path) -> Listing:
    """List a folder. One that is absent or closed to this user is empty."""
    try:
        return list_folder(folder)
    except InputError:
        return Listing((), (), ())


def _named_label(name: str) -> str | None:
    """Return the label, in lower case, that a name gives as sub-01, sub01 or subject_01."""
    match = _SUBJECT.search(name.lower())
    return (match[1] or match[2]) if match else None


@lru_cache(maxsize=4096)
def _entries_by_label(listing: Listing) -> dict[str, list[str]]:
    """Index a folder's entries by person. A name without "sub" may start with the label."""
    entries = defaultdict(list)
    people = [f"sub-{label}" for label in listing.participants]
    for name in (*people, *listing.other_folders, *listing.files):
        first_word = _FIRST_WORD.findall(name.lower())[0]
        entries[_named_label(name) or first_word].append(name)
    return dict(entries)


@lru_cache(maxsize=4096)
def _shared_folders(listing: Listing) -> list[str]:
    """List the subfolders that are no one person's, and may hold everyone's masks."""
    names = [name for name in listing.other_folders if _named_label(name) is None]
    names = [name for name in names if not _NEVER_SEARCHED.fullmatch(name)]
    if len(names) > _MAX_SHARED_SUBFOLDERS:
        return [name for name in names if is_mask_folder(name)]
    return names
