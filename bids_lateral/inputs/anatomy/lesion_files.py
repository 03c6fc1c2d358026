"""Collect a person's lesion masks, and the T1 images and transforms that place them."""

import re
from collections.abc import Sequence
from pathlib import Path

from bids_lateral.brain.spaces import entity, named_space
from bids_lateral.inputs.anatomy.lesion_names import (
    file_stem,
    is_unexplained_mask,
    read_lesion_name,
    same_pathology,
)
from bids_lateral.inputs.anatomy.lesion_search import search_derivatives, search_other_folders
from bids_lateral.inputs.bids.index import NIFTI, File, select
from bids_lateral.inputs.records import Lesion
from bids_lateral.settings import Settings

# Of one mask's files in several formats, the first of these is used.
_FORMATS = (".nii.gz", ".nii", ".mgz", ".mgh", ".img", ".img.gz", ".hdr", ".head", ".gii")


def find_lesions(
    settings: Settings, derivatives: Path | None, label: str
) -> tuple[tuple[Lesion, ...], tuple[str, ...]]:
    """Find every file that is named as a person's lesion.

    Parameters
    ----------
    settings : Settings
        Gives the study.
    derivatives : Path or None
        fMRIPrep's folder.
    label : str
        The person, without "sub-".

    Returns
    -------
    lesions : tuple of Lesion
        The masks, including those in formats that cannot be read.
    warnings : tuple of str
        One for each file that may have been meant as a lesion mask, and is not taken as one.
    """
    is_raw = derivatives is None or derivatives.resolve() != settings.bids_dir.resolve()
    raw_folder = settings.bids_dir / f"sub-{label}"
    lesions = []
    warnings = []
    for path in search_derivatives(settings, derivatives, label):
        in_raw = is_raw and path.parent.name == "anat" and raw_folder in path.parents
        is_drawn = in_raw or "manual_masks" in path.parts[-5:]
        name = read_lesion_name(path, is_drawn)
        if name is not None and not _is_our_output(path):
            space = named_space(path)
            lesions.append(Lesion(path, space, session_of(path), name.kind, name.is_mask))
        elif is_drawn and is_unexplained_mask(path):
            warnings.append(
                f"{path}: its name does not say that it is a lesion, so it is not left out. "
                "If it is one, put label-lesion in its name, or give it with --lesion-mask."
            )
    if not lesions and settings.lesion_mask is None:
        warnings += [
            f"{path} is named as a lesion, but lies in a folder that is no part of a BIDS dataset, "
            "so it is not left out. Move it under derivatives/, or give it with --lesion-mask."
            for path in search_other_folders(settings, label)
            if read_lesion_name(path, is_drawn=False)
        ]
    distinct = tuple(lesion for lesion in lesions if not _is_redundant(lesion, lesions))
    return distinct, tuple(warnings)


def find_anatomy(files: Sequence[File]) -> tuple[Path, ...]:
    """Select the files that tell where a mask was drawn.

    Parameters
    ----------
    files : sequence of File
        A person's raw and preprocessed files.

    Returns
    -------
    tuple of Path
        The T1 images in the person's own space, and the transforms to and from T1w space.
    """
    paths = [file.path for file in select(files, folder="anat") if _is_t1_or_transform(file)]
    return tuple(dict.fromkeys(paths))


def session_of(path: Path) -> str | None:
    """Return the session in a file's name, or else that of a folder above it."""
    # The study's own path may hold "ses-", so folders count only within the person's.
    names = [path.name, path.parent.name]
    for depth, folder in enumerate(path.parents):
        if folder.name.startswith("sub-"):
            names += [parent.name for parent in path.parents[: depth + 1]]
            break
    match = re.search(r"(?:^|_)ses-([A-Za-z0-9+]+)", "_".join(names))
    return match[1] if match else None


def _is_t1_or_transform(file: File) -> bool:
    ends = file.key(("from", "to"))
    return (
        file.has(suffix="T1w", extension=NIFTI, space=(None, "T1w"))
        or (file.has(suffix="xfm", extension=".txt") and ends == ("orig", "T1w"))
        or (file.has(suffix="xfm", extension=".h5") and "T1w" in ends)
    )


def _is_our_output(path: Path) -> bool:
    """Recognise the copy that we write for the report, even outside its dataset."""
    has_digest = re.fullmatch("[0-9a-f]{8}", entity(path, "rec") or "") is not None
    return has_digest and path.name.endswith("_desc-lesion_mask.nii.gz")


def _is_redundant(lesion: Lesion, lesions: Sequence[Lesion]) -> bool:
    """Tell whether another file holds the same lesion in a form that serves better."""
    for other in lesions:
        if not other.is_mask and lesion.is_mask:
            continue
        if other.is_mask and not lesion.is_mask and same_pathology(other.kind, lesion.kind):
            return True
        is_twin = file_stem(other.path) == file_stem(lesion.path)
        if is_twin and other.session == lesion.session:
            is_beside = other.path.parent == lesion.path.parent
            is_unreadable = _format_rank(lesion.path) == len(_FORMATS)
            is_better = _format_rank(other.path) < _format_rank(lesion.path)
            if is_better and (is_beside or is_unreadable):
                return True
    return False


def _format_rank(path: Path) -> int:
    name = path.name.lower()
    ranks = (rank for rank, ending in enumerate(_FORMATS) if name.endswith(ending))
    return next(ranks, len(_FORMATS))
