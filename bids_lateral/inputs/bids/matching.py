"""The files that belong with an image, joined on entities and never on order.

pybids' own metadata cannot serve: one broken sidecar, or one with a byte-order mark, fails its
whole index, and a layout of one person's folder does not see the study's top-level sidecars.
"""

from collections.abc import Iterable, Sequence
from os.path import lexists
from pathlib import Path
from typing import Any

from bids_lateral.brain.spaces import MNI2009, MNI_SPACES, is_individual
from bids_lateral.errors import InputError
from bids_lateral.inputs.bids.index import ACQUISITION_ENTITIES, NIFTI, File, only_one, select

# fMRIPrep may drop these from the names of what it derives.
_DROPPED = ("echo", "part")


def inherited(image: File, files: Sequence[File], suffix: str, extension: str) -> list[File]:
    """The files that apply to an image by BIDS inheritance, from general to specific."""
    applying = [f for f in select(files, suffix=suffix, extension=extension) if _applies(f, image)]
    return sorted(applying, key=lambda file: (_specificity(file, image), file.path))


def find_sidecars(image: File, files: Sequence[File]) -> list[Path]:
    sidecars = inherited(image, files, "bold", ".json")
    # run-1 beside run-01 would be two runs that fMRIPrep wrote under one name.
    for sidecar in sidecars:
        twins = [file for file in sidecars if _place(file) == _place(sidecar)]
        only_one(twins, f"the sidecar of {image.name()}")
    return [file.path for file in sidecars]


def find_events(image: File, files: Sequence[File]) -> Path | None:
    tables = inherited(image, files, "events", ".tsv")
    nearest = [f for f in tables if _specificity(f, image) == _specificity(tables[-1], image)]
    # The echoes of one run share its events.
    first_echo = [f for f in nearest if f.key(_DROPPED) == nearest[0].key(_DROPPED)]
    return only_one(first_echo, f"the events of {image.name()}")


def find_confounds(image: File, files: Sequence[File]) -> tuple[Path | None, Path | None]:
    """The table and its sidecar. A rerun over old output leaves both names: the newer counts."""
    for suffix in ("timeseries", "regressors"):
        tables = companions(image, files, desc="confounds", suffix=suffix, extension=".tsv")
        if table := only_one(tables, f"the confounds of {image.name()}"):
            sidecar = table.with_suffix(".json")
            return table, sidecar if lexists(sidecar) else None
    return None, None


def companions(image: File, files: Sequence[File], **query: Any) -> list[File]:
    """The files of this kind that belong to the image's acquisition.

    They are those of its own echo and part or else of none; its own spelling of run first.
    """
    kept = [entity for entity in ACQUISITION_ENTITIES if entity not in _DROPPED]
    files = [file for file in select(files, **query) if file.key(kept) == image.key(kept)]
    echo, part = map(image.get, _DROPPED)
    return (
        [file for file in files if file.name() == image.name()]
        or select(files, echo=echo, part=part)
        or select(files, echo=(None, echo), part=(None, part))
        # fMRIPrep keeps part-mag in the confounds' name, and drops it for CIFTI and GIFTI.
        or select(files, echo=(None, echo), part="mag")
    )


def find_mask(image: File, files: Sequence[File]) -> Path | None:
    grid = {entity: image.get(entity) for entity in ("space", "cohort", "res")}
    masks = companions(image, files, desc="brain", suffix="mask", extension=NIFTI, **grid)
    return only_one(masks, f"the brain mask of {image.name()}")


def serving_sessions(session: str | None, available: Iterable[str | None]) -> set[str | None]:
    """Whose T1w space serves a session: its own, else the person's (None), else any session's."""
    labels = set(available)
    return labels & {session} or labels & {None} or labels


def transforms_for(session: str | None, files: Sequence[File]) -> list[File]:
    """Candidates for taking a session's T1w points to MNI."""
    to_t1w = select(files, suffix="xfm", extension=".h5", to="T1w")
    transforms = [file for file in to_t1w if file.get("from") in MNI_SPACES]
    sessions = serving_sessions(session, (file.get("ses") for file in transforms))
    nearest = select(transforms, ses=tuple(sessions))
    preferred = [file for file in nearest if file.get("from") == MNI2009]
    return preferred if preferred and len(sessions) == 1 else nearest


def chains_for(session: str | None, files: Sequence[File]) -> dict[str, tuple[Path, Path]]:
    """For each template without an atlas, the transforms that take its points to T1w and to MNI."""
    if len(candidates := transforms_for(session, files)) != 1:
        return {}
    last = candidates[0]
    firsts = {
        "+".join(filter(None, file.key(("to", "cohort")))): file.path
        for file in select(files, suffix="xfm", extension=".h5")
        # Both must start from the same T1.
        if file.get("from") == "T1w"
        and (file.path.parent, file.name()) == (last.path.parent, last.name())
    }
    # Older releases leave the cohort out of a transform's name, which serves if there is only one.
    spaces = {space for file in files if (space := space_label(file)) and "+" in space}
    for space in spaces:
        template = space.partition("+")[0]
        if template in firsts and sum(s.startswith(f"{template}+") for s in spaces) == 1:
            firsts.setdefault(space, firsts[template])
    return {
        space: (first, last.path)
        for space, first in firsts.items()
        if space not in MNI_SPACES and not is_individual(space)
        if first.exists() and last.path.exists()
    }


def find_transform(image: File, files: Sequence[File]) -> Path:
    transform = only_one(transforms_for(image.get("ses"), files), "the transform from MNI to T1w")
    if transform is None:
        raise InputError(
            image.path,
            "T1w space needs anat/*_from-MNI152*_to-T1w_mode-image_xfm.h5, which was not found",
            "Copy it from fMRIPrep's output, or choose another --space.",
        )
    return transform


def space_label(file: File) -> str | None:
    """The file's space, with its cohort joined on as newer fMRIPrep spells it."""
    space, cohort = file.get("space"), file.get("cohort")
    return f"{space}+{cohort}" if space and cohort else space


def _applies(file: File, image: File) -> bool:
    # A name such as practice_events.tsv has no entities, and would otherwise apply to every run.
    if file.path.name.count("_") != len(file.entities) or file.get("part") not in (None, "mag"):
        return False
    return all(
        file.get(entity) == image.get(entity) or (entity in _DROPPED and not image.get(entity))
        for entity in file.entities
    ) and _is_above(file, image)


def _is_above(file: File, image: File) -> bool:
    """A file in one session's folder says nothing of another, even if its name has no session."""
    folder = file.path.parent.parent if file.path.parent.name == "func" else file.path.parent
    in_session = folder.name.startswith("ses-") and folder.parent.name.startswith("sub-")
    return not in_session or folder.name == f"ses-{image.get('ses')}"


def _place(file: File) -> tuple[Path, dict[str, str | None]]:
    return file.path.parent, {entity: file.get(entity) for entity in file.entities}


def _specificity(file: File, image: File) -> tuple[int, int]:
    return len(file.path.parts), len(file.entities.keys() & image.entities.keys())
