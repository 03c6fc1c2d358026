"""Find the sidecars, events, confounds, masks and transforms that belong with an image.

Files are joined on their entities, never on their order. pybids' own metadata lookup cannot serve:
one broken sidecar, or one with a byte-order mark, fails its whole index, and a layout of one
person's folder does not see the study's top-level sidecars.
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
    """List the files that apply to an image by BIDS inheritance.

    Parameters
    ----------
    image : File
        A BOLD series or a map.
    files : sequence of File
        The person's files.
    suffix, extension : str
        The kind of file, such as "events" and ".tsv".

    Returns
    -------
    list of File
        From the most general to the most specific.
    """
    applying = [f for f in select(files, suffix=suffix, extension=extension) if _applies(f, image)]
    return sorted(applying, key=lambda file: (_specificity(file, image), file.path))


def find_sidecars(image: File, files: Sequence[File]) -> list[Path]:
    """Find the JSON sidecars of a BOLD series.

    Parameters
    ----------
    image : File
        A BOLD series or a map.
    files : sequence of File
        The person's files.

    Returns
    -------
    list of Path
        From the most general to the most specific.

    Raises
    ------
    InputError
        If two of them cannot be told apart.
    """
    sidecars = inherited(image, files, "bold", ".json")
    # run-1 beside run-01 would be two runs that fMRIPrep wrote under one name.
    for sidecar in sidecars:
        twins = [file for file in sidecars if _place(file) == _place(sidecar)]
        only_one(twins, f"the sidecar of {image.name()}")
    return [file.path for file in sidecars]


def find_events(image: File, files: Sequence[File]) -> Path | None:
    """Find the most specific events table of a BOLD series.

    Parameters
    ----------
    image : File
        A BOLD series or a map.
    files : sequence of File
        The person's files.

    Returns
    -------
    Path or None
        None if there is none.

    Raises
    ------
    InputError
        If two are equally specific.
    """
    tables = inherited(image, files, "events", ".tsv")
    nearest = [f for f in tables if _specificity(f, image) == _specificity(tables[-1], image)]
    # The echoes of one run share its events.
    first_echo = [f for f in nearest if f.key(_DROPPED) == nearest[0].key(_DROPPED)]
    return only_one(first_echo, f"the events of {image.name()}")


def find_confounds(image: File, files: Sequence[File]) -> tuple[Path | None, Path | None]:
    """Find fMRIPrep's confounds for a BOLD series.

    Parameters
    ----------
    image : File
        A BOLD series or a map.
    files : sequence of File
        The person's files.

    Returns
    -------
    table : Path or None
        A rerun over old output leaves ``_regressors`` beside ``_timeseries``; the latter is
        newer, and is used.
    sidecar : Path or None
        The table's JSON file.
    """
    for suffix in ("timeseries", "regressors"):
        tables = companions(image, files, desc="confounds", suffix=suffix, extension=".tsv")
        table = only_one(tables, f"the confounds of {image.name()}")
        if table is not None:
            sidecar = table.with_suffix(".json")
            return table, sidecar if lexists(sidecar) else None
    return None, None


def companions(image: File, files: Sequence[File], **query: Any) -> list[File]:
    """List the files of one kind that belong to an image's acquisition.

    Parameters
    ----------
    image : File
        A BOLD series or a map.
    files : sequence of File
        The person's files.
    **query
        The kind of file, as in `File.has`.

    Returns
    -------
    list of File
        Those whose entities are spelled as the image's are; else those of its echo and
        part; else those that name no echo or part.
    """
    kept = [entity for entity in ACQUISITION_ENTITIES if entity not in _DROPPED]
    files = [file for file in select(files, **query) if file.key(kept) == image.key(kept)]
    echo = image.get("echo")
    part = image.get("part")
    return (
        [file for file in files if file.name() == image.name()]
        or select(files, echo=echo, part=part)
        or select(files, echo=(None, echo), part=(None, part))
        # fMRIPrep keeps part-mag in the confounds' name, and drops it for CIFTI and GIFTI.
        or select(files, echo=(None, echo), part="mag")
    )


def find_mask(image: File, files: Sequence[File]) -> Path | None:
    """Find the brain mask in an image's own space and resolution, if there is one."""
    grid = {entity: image.get(entity) for entity in ("space", "cohort", "res")}
    masks = companions(image, files, desc="brain", suffix="mask", extension=NIFTI, **grid)
    return only_one(masks, f"the brain mask of {image.name()}")


def serving_sessions(session: str | None, available: Iterable[str | None]) -> set[str | None]:
    """Choose the sessions whose T1w space may serve a session.

    Parameters
    ----------
    session : str or None
        The session of the data.
    available : iterable of str or None
        The sessions that have a T1w space; None stands for one that all sessions share.

    Returns
    -------
    set of str or None
        The session itself, else None, else all that are available.
    """
    labels = set(available)
    return labels & {session} or labels & {None} or labels


def transforms_for(session: str | None, files: Sequence[File]) -> list[File]:
    """List the transforms that could take a session's T1w points to MNI space.

    Parameters
    ----------
    session : str or None
        The session of the data.
    files : sequence of File
        The person's files.

    Returns
    -------
    list of File
        Exactly one, unless there is none or the choice is ambiguous.
    """
    to_t1w = select(files, suffix="xfm", extension=".h5", to="T1w")
    transforms = [file for file in to_t1w if file.get("from") in MNI_SPACES]
    sessions = serving_sessions(session, (file.get("ses") for file in transforms))
    nearest = select(transforms, ses=tuple(sessions))
    preferred = [file for file in nearest if file.get("from") == MNI2009]
    return preferred if preferred and len(sessions) == 1 else nearest


def chains_for(session: str | None, files: Sequence[File]) -> dict[str, tuple[Path, Path]]:
    """Find the way to MNI space from each template that has no atlas.

    Parameters
    ----------
    session : str or None
        The session of the data.
    files : sequence of File
        The person's files.

    Returns
    -------
    dict of str to (Path, Path)
        For each such template, the transform that takes its points to T1w space, and the
        one that takes them on to MNI space.
    """
    candidates = transforms_for(session, files)
    if len(candidates) != 1 or not candidates[0].path.exists():
        return {}
    to_mni = candidates[0]
    to_t1w = {}
    for file in select(files, suffix="xfm", extension=".h5"):
        is_same_t1 = file.path.parent == to_mni.path.parent and file.name() == to_mni.name()
        if file.get("from") == "T1w" and is_same_t1:
            template = "+".join(filter(None, file.key(("to", "cohort"))))
            to_t1w[template] = file.path
    # Older releases leave the cohort out of a transform's name, which serves if there is only one.
    cohorts = {space for space in map(space_label, files) if space and "+" in space}
    for space in cohorts:
        template = space.partition("+")[0]
        n_cohorts = sum(other.startswith(f"{template}+") for other in cohorts)
        if template in to_t1w and n_cohorts == 1:
            to_t1w.setdefault(space, to_t1w[template])
    return {
        space: (path, to_mni.path)
        for space, path in to_t1w.items()
        if space not in MNI_SPACES and not is_individual(space) and path.exists()
    }


def find_transform(image: File, files: Sequence[File]) -> Path:
    """Find the transform that an image in T1w space needs.

    Parameters
    ----------
    image : File
        A BOLD series or a map.
    files : sequence of File
        The person's files.

    Returns
    -------
    Path
        fMRIPrep's ``from-MNI152*_to-T1w`` file.

    Raises
    ------
    InputError
        If there is none, or several.
    """
    transform = only_one(transforms_for(image.get("ses"), files), "the transform from MNI to T1w")
    if transform is None:
        raise InputError(
            image.path,
            "T1w space needs anat/*_from-MNI152*_to-T1w_mode-image_xfm.h5, which was not found",
            "Copy it from fMRIPrep's output, or choose another --space.",
        )
    return transform


def space_label(file: File) -> str | None:
    """Return a file's space, with any cohort joined on as in ``MNIPediatricAsym+2``."""
    space = file.get("space")
    cohort = file.get("cohort")
    return f"{space}+{cohort}" if space and cohort else space


def _applies(file: File, image: File) -> bool:
    """Tell whether a metadata file applies to an image by BIDS inheritance."""
    # A name such as practice_events.tsv has no entities, and would otherwise apply to every run.
    if file.path.name.count("_") != len(file.entities) or file.get("part") not in (None, "mag"):
        return False
    for entity in file.entities:
        was_dropped = entity in _DROPPED and not image.get(entity)
        if file.get(entity) != image.get(entity) and not was_dropped:
            return False
    return _is_above(file, image)


def _is_above(file: File, image: File) -> bool:
    """Tell whether a file lies outside other sessions' folders, whatever its name says."""
    folder = file.path.parent.parent if file.path.parent.name == "func" else file.path.parent
    in_session = folder.name.startswith("ses-") and folder.parent.name.startswith("sub-")
    return not in_session or folder.name == f"ses-{image.get('ses')}"


def _place(file: File) -> tuple[Path, dict[str, str | None]]:
    """Return the folder and entities that two files must not share."""
    return file.path.parent, {entity: file.get(entity) for entity in file.entities}


def _specificity(file: File, image: File) -> tuple[int, int]:
    """Rank a metadata file by its depth, and then by the entities that it shares."""
    return len(file.path.parts), len(file.entities.keys() & image.entities.keys())
