"""The files that make the output folder a BIDS derivative dataset."""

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
    "*_clusters.*",
    "*_design.*",
    "*_timecourse.*",
    "*_censoring.*",
    "*_connectivity.*",
)
_README = f"""Language laterality, computed by {_NAME}.

Open group.html or sub-<label>.html. The numbers are in group/laterality.tsv and
sub-<label>/sub-<label>_laterality.tsv; the JSON file beside each explains it.
A positive laterality index means left.

{RESEARCH_USE}
"""


def check_output_dir(output_dir: Path, inputs: Mapping[str, Path]) -> None:
    """Refuse a folder that is an input, or that holds some other dataset."""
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
    """A dataset's ``derivatives`` folder is the one place in it that is meant for writing."""
    path, folder = path.resolve(), folder.resolve()
    return path.is_relative_to(folder) and folder / "derivatives" not in path.parents


def describe_dataset(output_dir: Path, inputs: Mapping[str, Path]) -> None:
    """Update the description and .bidsignore, keeping what earlier runs or users added."""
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
    if missing := [line for line in map(str.encode, _BIDSIGNORE) if line not in lines]:
        with atomic(ignore) as partial:
            partial.write_bytes(b"\n".join([*lines, *missing, b""]))
    if not (output_dir / "README").exists():
        write_text(output_dir / "README", _README)


def source_uri(path: Path, inputs: Mapping[str, Path]) -> str:
    """A BIDS URI through the innermost input dataset that holds the file."""
    path = path.absolute()
    for name, folder in sorted(inputs.items(), key=lambda item: -len(item[1].absolute().parts)):
        if path.is_relative_to(folder.absolute()):
            return f"bids:{name}:{path.relative_to(folder.absolute()).as_posix()}"
    return path.as_uri()
