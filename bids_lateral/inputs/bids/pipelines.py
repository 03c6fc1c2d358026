"""Tell from ``dataset_description.json`` which programs wrote a derivatives folder."""

import re
from dataclasses import dataclass
from pathlib import Path

from bids_lateral.errors import InputError
from bids_lateral.inputs.bids.index import list_folder
from bids_lateral.inputs.tables import read_json


@dataclass(frozen=True)
class Pipeline:
    """A program that a dataset's description names.

    Attributes
    ----------
    name : str
        In lower case and without punctuation, so that "XCP-D" and "xcp_d" are both "xcpd".
    version : tuple of int or None
        The major, minor and patch numbers, if they are given.
    """

    name: str = ""
    version: tuple[int, ...] | None = None

    @property
    def is_fmriprep(self) -> bool:
        """Whether it is fMRIPrep."""
        return "fmriprep" in self.name

    @property
    def is_xcpd(self) -> bool:
        """Whether it is XCP-D, whose first releases were named xcp_abcd."""
        return self.name.startswith(("xcpd", "xcpabcd"))


def read_description(folder: Path) -> dict[str, object]:
    """Read a folder's ``dataset_description.json``; return nothing if it is absent or damaged."""
    try:
        return read_json(folder / "dataset_description.json")
    except InputError:
        return {}


def read_pipelines(folder: Path) -> list[Pipeline]:
    """List the programs that a dataset went through.

    Parameters
    ----------
    folder : Path
        The root of a derivatives dataset.

    Returns
    -------
    list of Pipeline
        The one that wrote the folder first. XCP-D, for example, lists fMRIPrep after itself.
    """
    description = read_description(folder)
    generated = description.get("GeneratedBy")
    entries = generated if isinstance(generated, list) else [generated]
    pipelines = []
    # PipelineDescription is the key that BIDS had before GeneratedBy.
    for entry in (*entries, description.get("PipelineDescription")):
        if isinstance(entry, dict):
            name = re.sub("[^a-z0-9]", "", str(entry.get("Name")).lower())
            match = re.match(r"v?(\d+)\.(\d+)\.(\d+)", str(entry.get("Version")))
            pipelines.append(Pipeline(name, tuple(map(int, match.groups())) if match else None))
    return pipelines


def last_pipeline(folder: Path) -> Pipeline:
    """Return the program that wrote a folder; its name is empty if no description gives it."""
    return next(iter(read_pipelines(folder)), Pipeline())


def datasets_in(parent: Path) -> list[Path]:
    """List the derivatives datasets in a folder.

    Parameters
    ----------
    parent : Path
        A folder such as ``BIDS_DIR/derivatives``. It need not exist.

    Returns
    -------
    list of Path
        Its subfolders that hold ``sub-*`` folders. Many releases write a folder of their own
        inside the one that they are given, so those that hold none are searched one level down.
    """
    datasets = []
    for folder in _subfolders(parent):
        if _has_participants(folder):
            datasets.append(folder)
        else:
            datasets += filter(_has_participants, _subfolders(folder))
    return datasets


def _subfolders(folder: Path) -> list[Path]:
    try:
        return [folder / name for name in list_folder(folder).other_folders]
    except InputError:
        return []


def _has_participants(folder: Path) -> bool:
    try:
        return bool(list_folder(folder).participants)
    except InputError:
        return False
