"""Runs, maps and options that a program names itself, with no BIDS tree to find them in."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from nibabel import GiftiImage

from bids_lateral.brain.io.images import open_series
from bids_lateral.brain.io.memory_file import MemoryFile, as_source
from bids_lateral.brain.io.nifti import values_file
from bids_lateral.brain.io.storage import same_content
from bids_lateral.brain.regions.lesions import LesionMask
from bids_lateral.brain.spaces import entity
from bids_lateral.errors import InputError
from bids_lateral.inputs.design.contrasts import Contrast, TaskContrasts
from bids_lateral.inputs.design.task_contrasts import plan_tasks
from bids_lateral.inputs.design.timing import check_repetition_time
from bids_lateral.inputs.names import UNNAMED, Labelled
from bids_lateral.inputs.records import Run, StatMap
from bids_lateral.inputs.tables import as_list
from bids_lateral.options.declaration import refuse_unknown
from bids_lateral.settings import Options, analysis_options, make_options

# BIDS's hemi-L, FreeSurfer's lh and Workbench's .L.
_HEMISPHERE = re.compile(r"(?<=hemi-)[LR]|(?<![A-Za-z])[lr](?=h[._])|(?<=\.)[LR](?=\.)")
_Record = TypeVar("_Record", Run, StatMap)


def given_options(**values: Any) -> Options:
    """Check options as the commands do, allowing loaded images in place of files.

    Parameters
    ----------
    **values
        Named as the fields of `Options` and `SeedSettings`. None counts as not given.

    Returns
    -------
    Options
    """
    declared = analysis_options()
    refuse_unknown(values, declared)
    given = {name: value for name, value in values.items() if value is not None}
    for name, value in given.items():
        form = declared[name].type.form
        if form == "path":
            given[name] = as_source(value, name)
        elif form == "named paths" and isinstance(value, Mapping | list | tuple):
            items = value.items() if isinstance(value, Mapping) else value
            given[name] = [_named_source(item) for item in items]
    return make_options(**given)


def _named_source(item: Any) -> Any:
    """Make the image in a (name, image) pair readable; leave anything else to be checked."""
    if isinstance(item, tuple | list) and len(item) == 2:
        name, image = item
        return name, as_source(image, name)
    return item


def given_runs(
    bold: Sequence[Any],
    subject: str,
    analysis: Labelled,
    transform: Path | None,
    timing: Mapping[str, Any],
    details: Sequence[Mapping[str, Any]] = (),
    **files: Any,
) -> list[Run]:
    """Runs with the analysis's labels, but for their own ``details``; it takes their space.

    Each of ``bold`` is one image or a GIFTI pair. ``timing`` and ``files`` are named as the fields
    of `Run`, with one file for each run or one for all.
    """
    task = analysis.task or UNNAMED["rest"]
    labels = subject, analysis.session, task, analysis.space, f"sub-{subject}_task-{task}"
    shared = Run(*labels, transform=transform, **timing)
    runs = []
    for number, images in enumerate(bold):
        own: dict[str, Any] = {"bold": _images(images, f"bold{number + 1}")}
        for name, sources in files.items():
            sources = as_list(sources)
            if len(sources) not in (0, 1, len(bold)):
                cause = f"{len(sources)} are given for {len(bold)} runs"
                raise InputError(name, cause, "Give one for each run, or one for all.")
            source = sources[number % len(sources)] if sources else None
            label = f"{name}{number + 1}" if len(sources) > 1 else name
            own[name] = None if source is None else as_source(source, label)
        if len(bold) > 1:
            own["name"] = f"{shared.name}_run-{number + 1}"
        run = replace(shared, **{**own, **(details[number] if details else {})})
        if not details:
            check_repetition_time(run.repetition_time, run.bold[0])
        space = run.space or open_series(run.bold, "", run.transform).geometry.space
        runs.append(replace(run, space=space))
    analysis.space = analysis.space or runs[0].space
    return runs if details else without_repeats(runs)


def given_maps(
    maps: Sequence[Any],
    subject: str,
    analysis: Labelled,
    transform: Path | None,
    details: Sequence[Mapping[str, Any]] = (),
) -> list[StatMap]:
    """As `given_runs`. Without ``details`` they are runs of one contrast, named as the first is."""
    if len(maps) == 2 and all(isinstance(image, GiftiImage) for image in maps):
        maps = [maps]
    found = [_images(images, f"map{number}") for number, images in enumerate(maps, 1)]
    is_described = bool(details)
    if not is_described:
        found = pair_hemispheres(found)
        name = found[0][0]
        stat = "z" if entity(name, "stat") == "z" or name.name.startswith("zstat") else "t"
        own = {"contrast": entity(name, "contrast") or "map", "stat": stat}
        details = [{**own, "name": label} for label in _distinct_names(found)]
    labels = subject, analysis.session, str(analysis.task), analysis.space
    shared = StatMap(*labels, "", "map", "t", transform=transform)
    records = [
        replace(shared, paths=paths, **own) for paths, own in zip(found, details, strict=True)
    ]
    return records if is_described else without_repeats(records)


def without_repeats(records: Sequence[_Record]) -> list[_Record]:
    """Drop each run or map that has the same images as an earlier one, and warn about it.

    Counting the same data twice would make the evidence seem stronger than it is. Images are
    compared by their content, so that a link, a copy or a loaded image is recognised too.

    Parameters
    ----------
    records : sequence of Run or of StatMap
        The runs or maps, in the order given.

    Returns
    -------
    list of Run or of StatMap
        The first of each. It carries the warnings about its repeats.
    """
    kept: list[_Record] = []
    for record in records:
        files = _image_files(record)
        for number in range(len(kept)):
            earlier: _Record = kept[number]
            earlier_files = _image_files(earlier)
            if len(files) == len(earlier_files) and all(map(same_content, files, earlier_files)):
                warning = describe_repeat(files[0], earlier_files[0])
                kept[number] = replace(earlier, warnings=(*earlier.warnings, warning))
                break
        else:
            kept.append(record)
    return kept


def describe_repeat(repeat: Path, first: Path) -> str:
    """Word the warning about an image that was given more than once."""
    fault = "was given more than once" if str(repeat) == str(first) else f"is a copy of {first}"
    return f"{repeat} {fault}. It is counted once, because a repeat is not an independent run."


def _image_files(record: Run | StatMap) -> list[Path]:
    paths = record.bold if isinstance(record, Run) else record.paths
    return [values_file(path) for path in paths]


def _distinct_names(maps: Sequence[Sequence[Path]]) -> list[str]:
    """Name each map after its file, and number those that share a file name."""
    names = [paths[0].name for paths in maps]
    return [
        f"{name} (map {number})" if names.count(name) > 1 else name
        for number, name in enumerate(names, 1)
    ]


def given_contrasts(options: Options, runs: Sequence[Run]) -> tuple[Contrast, ...]:
    """Those that the options ask for, or the runs' only condition. All must be possible."""
    plan = plan_tasks(options, runs).get(runs[0].task, TaskContrasts())
    if plan.lost:
        raise InputError("contrasts", " ".join(plan.lost.values()), "")
    return plan.contrasts


def given_lesions(masks: Any, transform: Path | None) -> list[LesionMask]:
    """Masks in a template, or on the T1 that ``transform`` joins to one."""
    route = (transform,) if transform else ()
    return [
        mask if isinstance(mask, LesionMask) else LesionMask(as_source(mask, "lesion"), None, route)
        for mask in as_list(masks)
    ]


def pair_hemispheres(maps: Sequence[Sequence[Path]]) -> list[tuple[Path, ...]]:
    """Single GIFTI files whose names differ only in the hemisphere form one map, left first."""
    paired: list[tuple[Path, ...]] = []
    for paths in maps:
        for number, earlier in enumerate(paired):
            if len(paths) == len(earlier) == 1 and _are_hemispheres(earlier[0], paths[0]):
                paired[number] = tuple(sorted([*earlier, *paths], key=lambda path: path.name))
                break
        else:
            paired.append(tuple(paths))
    return paired


def _are_hemispheres(first: Path, second: Path) -> bool:
    """Tell whether two surface files of one folder differ only in the hemisphere."""
    return (
        first.suffix == ".gii"
        and first.name != second.name
        and _HEMISPHERE.sub("?", first.name) == _HEMISPHERE.sub("?", second.name)
        and _folder(first) == _folder(second)
    )


def _folder(source: Path | MemoryFile) -> Path | None:
    path = source.origin if isinstance(source, MemoryFile) else source
    return path.parent if path else None


def _images(images: Any, name: str) -> tuple[Path, ...]:
    parts = as_list(images)
    names = [f"{name}_hemi-L", f"{name}_hemi-R"] if len(parts) == 2 else [name] * len(parts)
    return tuple(map(as_source, parts, names))
