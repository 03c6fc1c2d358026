"""Check the output folder, and write the files that make it a BIDS derivative dataset."""

from collections.abc import Mapping
from pathlib import Path

from bids_lateral.errors import InputError
from bids_lateral.inputs.tables import read_json
from bids_lateral.outputs.files import atomic, refuse_newer, write_json, write_text
from bids_lateral.settings import RESEARCH_USE
from bids_lateral.version import FORMAT_VERSION, __version__

_NAME = "bids-lateral"
# BIDS has no rules yet for statistical maps, connectivity maps or tables of indices.
_BIDSIGNORE = (
    "*.html",
    "logs",
    "group",
    "figures",
    "*_statmap.*",
    "*_boldmap.*",
    "*_bitmask.*",
    "*_boldmean.*",
    "*_laterality.*",
    "*_summary.*",
    "*_backup.json",
    "*_reference*",
    "*_curves.*",
    "*_areas.*",
    "*_checks.*",
    "*_clusters.*",
    "*_design.*",
    "*_timecourse.*",
    "*_censoring.*",
    "*_connectivity.*",
    "*_xfm.h5",
)
_README = f"""Language laterality, computed by {_NAME}.

Open group.html or sub-<label>.html. The numbers are in group/laterality.tsv and
sub-<label>/sub-<label>_laterality.tsv; the JSON file beside each explains it.
A positive laterality index means left.

{RESEARCH_USE}
"""


def check_output_dir(output_dir: Path, inputs: Mapping[str, Path]) -> None:
    """Refuse an output folder that would change an input, or that holds some other dataset.

    Parameters
    ----------
    output_dir : Path
        The folder, which need not exist yet.
    inputs : mapping of str to Path
        The input datasets, by the name that links to them, such as ``raw``.

    Raises
    ------
    InputError
        If the folder is refused, or a later release wrote it.
    """
    remedy = f"Choose a new folder, such as {inputs.get('raw', Path()) / 'derivatives' / _NAME}."
    for folder in inputs.values():
        if is_within_input(output_dir, folder):
            raise InputError(output_dir, f"writing here would change the input {folder}", remedy)
    if output_dir.exists() and not output_dir.is_dir():
        raise InputError(output_dir, "the output folder is a file", remedy)
    description = output_dir / "dataset_description.json"
    if description.exists():
        match read_json(description):
            case {"GeneratedBy": [{"Name": name}, *_]} if name == _NAME:
                refuse_newer(description)
            case _:
                raise InputError(output_dir, "this folder holds another dataset", remedy)


def is_within_input(path: Path, folder: Path) -> bool:
    """Tell whether writing at a path would change an input dataset.

    Parameters
    ----------
    path : Path
        Where something would be written.
    folder : Path
        The input dataset. The inside of its ``derivatives`` folder is meant for writing.

    Returns
    -------
    bool
        True if the path is anywhere else within the dataset, once links are resolved.
    """
    path = path.resolve()
    folder = folder.resolve()
    return path.is_relative_to(folder) and folder / "derivatives" not in path.parents


def describe_dataset(output_dir: Path, inputs: Mapping[str, Path]) -> None:
    """Write dataset_description.json, .bidsignore and README, keeping what others added to them.

    Parameters
    ----------
    output_dir : Path
        The output folder.
    inputs : mapping of str to Path
        The input datasets, by the name under which to link to them.
    """
    path = output_dir / "dataset_description.json"
    refuse_newer(path)
    earlier = read_json(path) if path.exists() else {}
    links = {name: folder.absolute().as_uri() for name, folder in inputs.items()}
    ours, *others = earlier.get("GeneratedBy", [{}])
    ours |= {"Name": _NAME, "Version": __version__, "Description": RESEARCH_USE}
    write_json(
        path,
        {
            "Name": "Language laterality",
            "BIDSVersion": "1.10.0",
            **earlier,
            "DatasetType": "derivative",
            "GeneratedBy": [ours, *others],
            "DatasetLinks": (earlier.get("DatasetLinks") or {}) | links,
            "FormatVersion": FORMAT_VERSION,
        },
    )
    ignore = output_dir / ".bidsignore"
    lines = ignore.read_bytes().splitlines() if ignore.exists() else []
    missing = [pattern.encode() for pattern in _BIDSIGNORE if pattern.encode() not in lines]
    if missing:
        with atomic(ignore) as partial:
            partial.write_bytes(b"\n".join([*lines, *missing, b""]))
    if not (output_dir / "README").exists():
        write_text(output_dir / "README", _README)


def source_uri(path: Path, inputs: Mapping[str, Path]) -> str:
    """Name an input file as a sidecar's ``Sources`` does.

    Parameters
    ----------
    path : Path
        The file.
    inputs : mapping of str to Path
        The input datasets, by the name that links to them.

    Returns
    -------
    str
        A BIDS URI through the innermost dataset that holds the file, or else a ``file:`` URI.
    """
    path = path.absolute()
    for name, folder in sorted(inputs.items(), key=lambda item: -len(item[1].absolute().parts)):
        if path.is_relative_to(folder.absolute()):
            return f"bids:{name}:{path.relative_to(folder.absolute()).as_posix()}"
    return path.as_uri()
