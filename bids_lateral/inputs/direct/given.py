"""Turn the arguments of the library and the nipype interfaces into runs, maps and options."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bids_lateral.brain.io.file_types import is_hemisphere
from bids_lateral.brain.io.images import open_series
from bids_lateral.brain.io.memory_file import MemoryFile, Source, as_source
from bids_lateral.brain.regions.lesions import LesionMask
from bids_lateral.brain.spaces import analysed_as, entity
from bids_lateral.errors import InputError
from bids_lateral.inputs.design.contrasts import Contrast, TaskContrasts
from bids_lateral.inputs.design.task_contrasts import plan_tasks
from bids_lateral.inputs.design.timing import check_repetition_time
from bids_lateral.inputs.direct.image_files import pair_hemispheres, without_repeats
from bids_lateral.inputs.names import UNNAMED, Labelled
from bids_lateral.inputs.records import Run, StatMap
from bids_lateral.inputs.tables import as_list
from bids_lateral.options.declaration import refuse_unknown
from bids_lateral.settings import Options, analysis_options, make_options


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
    """Describe the series that a caller gave as the runs of an analysis.

    Parameters
    ----------
    bold : sequence
        For each run, a path or a loaded image, a (left, right) pair of them, or its 3-D files.
    subject : str
        The person's label.
    analysis : Labelled
        Gives the session, task and space. If it has no space, it is given the first run's.
    transform : Path or None
        The transform to MNI, for data in the person's own space.
    timing : mapping
        Fields of `Run` that all the runs share, such as ``repetition_time``.
    details : sequence of mapping, optional
        For each run, further fields of `Run`. The app passes these for runs that it has checked.
    **files
        Fields of `Run` that hold a file, such as ``events``: one for each run, or one for all.

    Returns
    -------
    list of Run
        Without any that repeats an earlier one.
    """
    if not details:
        analysis.space = analysed_as(analysis.space)
    task = analysis.task or UNNAMED["rest"]
    name = f"sub-{subject}_task-{task}"
    shared = Run(
        subject, analysis.session, task, analysis.space, name, transform=transform, **timing
    )
    files_by_run = {field: _for_each_run(field, given, len(bold)) for field, given in files.items()}
    runs = []
    for number, images in enumerate(bold):
        fields: dict[str, Any] = {field: each[number] for field, each in files_by_run.items()}
        fields["bold"] = _as_sources(images, f"bold{number + 1}")
        if len(bold) > 1:
            fields["name"] = f"{name}_run-{number + 1}"
        if details:
            fields.update(details[number])
        run = replace(shared, **fields)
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
    """Describe the finished maps that a caller gave.

    Parameters
    ----------
    maps : sequence
        For each map, a path or a loaded image, or a (left, right) pair of them.
    subject, analysis, transform
        As in `given_runs`.
    details : sequence of mapping, optional
        For each map, further fields of `StatMap`. Without them, the maps are taken for the runs of
        one contrast, which is named as the first map's name says.

    Returns
    -------
    list of StatMap
        Without any that repeats an earlier one.
    """
    if not details:
        analysis.space = analysed_as(analysis.space)
    shared = StatMap(
        subject,
        analysis.session,
        str(analysis.task),
        analysis.space,
        "",
        "map",
        "t",
        transform=transform,
    )
    images = [_as_sources(each, f"map{number}") for number, each in enumerate(maps, 1)]
    if details:
        return [
            replace(shared, paths=paths, **own) for paths, own in zip(images, details, strict=True)
        ]

    images = pair_hemispheres(images)
    if len(images) == 2 and all(map(_is_loaded_hemisphere, images)):
        # Loaded surfaces seldom have names, so their order tells the sides.
        images = [images[0] + images[1]]
    first = images[0][0]
    is_z = entity(first, "stat") == "z" or first.name.startswith("zstat")
    shared = replace(shared, contrast=entity(first, "contrast") or "map", stat="z" if is_z else "t")
    named = zip(images, _distinct_names(images), strict=True)
    return without_repeats([replace(shared, paths=paths, name=name) for paths, name in named])


def given_contrasts(options: Options, runs: Sequence[Run]) -> tuple[Contrast, ...]:
    """Work out the contrasts of one task's runs.

    Parameters
    ----------
    options : Options
        Gives the contrasts that were asked for.
    runs : sequence of Run
        The runs, with their events.

    Returns
    -------
    tuple of Contrast
        Those that were asked for, or else the runs' only condition.

    Raises
    ------
    InputError
        If any of them cannot be estimated from the events.
    """
    plan = plan_tasks(options, runs).get(runs[0].task, TaskContrasts())
    if plan.lost:
        raise InputError("contrasts", " ".join(plan.lost.values()), "")
    return plan.contrasts


def given_lesions(masks: Any, transform: Path | None) -> list[LesionMask]:
    """Describe the lesion masks that a caller gave.

    Parameters
    ----------
    masks : path, image, LesionMask, a list of them, or None
        Masks in a template space, or on the person's T1.
    transform : Path or None
        The transform between that T1 and a template.

    Returns
    -------
    list of LesionMask
    """
    route = (transform,) if transform else ()
    return [
        mask if isinstance(mask, LesionMask) else LesionMask(as_source(mask, "lesion"), None, route)
        for mask in as_list(masks)
    ]


def _for_each_run(field: str, given: Any, n_runs: int) -> list[Any]:
    """Spread an argument over the runs: none, one file for all, or one for each."""
    items = as_list(given) or [None]
    if len(items) not in (1, n_runs):
        cause = f"{len(items)} are given for {n_runs} runs"
        raise InputError(field, cause, "Give one for each run, or one for all.")
    sources = []
    for number, item in enumerate(items, 1):
        name = f"{field}{number}" if len(items) > 1 else field
        sources.append(None if item is None else as_source(item, name))
    return sources * n_runs if len(sources) == 1 else sources


def _as_sources(images: Any, name: str) -> tuple[Path, ...]:
    """Make the files of one image readable. ``name`` is for those that have no name."""
    parts = as_list(images)
    names = [f"{name}_hemi-L", f"{name}_hemi-R"] if len(parts) == 2 else [name] * len(parts)
    return tuple(as_source(part, own) for part, own in zip(parts, names, strict=True))


def _is_loaded_hemisphere(files: Sequence[Source]) -> bool:
    return len(files) == 1 and isinstance(files[0], MemoryFile) and is_hemisphere(files[0])


def _distinct_names(maps: Sequence[Sequence[Path]]) -> list[str]:
    """Name each map after its file, and number those that share a file name."""
    names = [paths[0].name for paths in maps]
    return [
        f"{name} (map {number})" if names.count(name) > 1 else name
        for number, name in enumerate(names, 1)
    ]
