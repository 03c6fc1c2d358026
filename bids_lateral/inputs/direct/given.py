"""Runs, maps and options that a program names itself, with no BIDS tree to find them in."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from nibabel import GiftiImage

from bids_lateral.brain.io.images import open_series
from bids_lateral.brain.io.memory_file import as_path
from bids_lateral.brain.regions.lesions import LesionMask
from bids_lateral.brain.spaces import entity
from bids_lateral.errors import InputError
from bids_lateral.inputs.design.contrasts import Contrast, TaskContrasts
from bids_lateral.inputs.design.task_contrasts import plan_tasks
from bids_lateral.inputs.design.timing import check_repetition_time
from bids_lateral.inputs.names import UNNAMED, Labelled
from bids_lateral.inputs.records import Run, StatMap
from bids_lateral.inputs.tables import as_list
from bids_lateral.settings import CONFOUND_STEPS, ContrastSpec, Options, SeedSettings

# BIDS's hemi-L, FreeSurfer's lh and Workbench's .L.
_HEMISPHERE = re.compile(r"(?<=hemi-)[LR]|(?<![A-Za-z])[lr](?=h[._])|(?<=\.)[LR](?=\.)")


def given_options(**values: Any) -> Options:
    """Options from plain values, named as the fields of `Options` and `SeedSettings` are."""
    for name, value in values.items():
        if name == "rois":
            values[name] = tuple((roi, as_path(mask, roi)) for roi, mask in dict(value).items())
        elif name == "contrasts":
            values[name] = tuple(ContrastSpec(*item) for item in dict(value).items())
        elif name.endswith(("_mask", "_file", "model")) and value is not None:
            values[name] = as_path(value, name)
        elif isinstance(getattr(Options, name, ()), tuple) and isinstance(value, list | str):
            values[name] = tuple(as_list(value))
    steps = {*values.get("denoise", ()), *values.get("task_confounds", ())}
    if unknown := steps.difference(CONFOUND_STEPS):
        remedy = f"Choose among {', '.join(CONFOUND_STEPS)}."
        raise InputError(", ".join(sorted(unknown)), "there is no such step", remedy)
    seed = {f.name: values.pop(f.name) for f in fields(SeedSettings) if f.name in values}
    return Options(seed=SeedSettings(**seed), **values)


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
            own[name] = None if source is None else as_path(source, name)
        if len(bold) > 1:
            own["name"] = f"{shared.name}_run-{number + 1}"
        run = replace(shared, **{**own, **(details[number] if details else {})})
        if not details:
            check_repetition_time(run.repetition_time, run.bold[0])
        space = run.space or open_series(run.bold, "", run.transform).geometry.space
        runs.append(replace(run, space=space))
    analysis.space = analysis.space or runs[0].space
    return runs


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
    if not details:
        found = pair_hemispheres(found)
        name = found[0][0]
        stat = "z" if entity(name, "stat") == "z" or name.name.startswith("zstat") else "t"
        own = {"contrast": entity(name, "contrast") or "map", "stat": stat}
        details = [{**own, "name": paths[0].name} for paths in found]
    labels = subject, analysis.session, str(analysis.task), analysis.space
    shared = StatMap(*labels, "", "map", "t", transform=transform)
    return [replace(shared, paths=paths, **own) for paths, own in zip(found, details, strict=True)]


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
        mask if isinstance(mask, LesionMask) else LesionMask(as_path(mask, "lesion"), None, route)
        for mask in as_list(masks)
    ]


def pair_hemispheres(maps: Sequence[Sequence[Path]]) -> list[tuple[Path, ...]]:
    """Single GIFTI files whose names differ only in the hemisphere form one map, left first."""
    paired: dict[Any, list[Path]] = defaultdict(list)
    for paths in dict.fromkeys(map(tuple, maps)):
        if len(paths) == 1 and paths[0].suffix == ".gii":
            key = paths[0].parent, _HEMISPHERE.sub("?", paths[0].name)
            paired[key] = sorted([*paired[key], *paths])
        else:
            paired[paths] = list(paths)
    return list(map(tuple, paired.values()))


def _images(images: Any, name: str) -> tuple[Path, ...]:
    parts = as_list(images)
    names = [f"{name}_hemi-L", f"{name}_hemi-R"] if len(parts) == 2 else [name] * len(parts)
    return tuple(map(as_path, parts, names))
