"""Choose the reader for a file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bids_lateral.brain.io.formats import ImageFile
from bids_lateral.brain.io.gifti import GiftiFiles
from bids_lateral.brain.io.memory_file import as_source
from bids_lateral.brain.io.nifti import open_nifti
from bids_lateral.brain.io.storage import require_content
from bids_lateral.brain.io.volume_series import VolumeSeries
from bids_lateral.brain.spaces import Transform, named_space
from bids_lateral.errors import InputError

_GIFTI = (".gii", ".gii.gz")
_NIFTI = (".nii", ".nii.gz", ".img", ".hdr", ".img.gz", ".hdr.gz")


def open_image(
    paths: Path | Sequence[Path], space: str | None, transform: Transform | None
) -> ImageFile:
    """Data for both hemispheres: one file, a GIFTI pair, or a run's 3-D files."""
    given: Sequence[Any] = paths if isinstance(paths, list | tuple) else [paths]
    files = [as_source(path) for path in given]
    space = space or named_space(files[0])
    if len(files) == 2 and all(map(_is_gifti, files)):
        return GiftiFiles(files, space)
    if len(files) > 2 and not any(map(_is_gifti, files)):
        return VolumeSeries(files, space)
    if len(files) != 1 or _is_gifti(files[0]):
        raise InputError(
            files[0],
            "both hemispheres are needed",
            "Give one NIfTI or CIFTI file, or a left and a right GIFTI file.",
        )
    _check_suffix(files[0])
    return open_nifti(files[0], space, transform)


def open_mask(path: Path, volume_space: str) -> ImageFile:
    """A mask, perhaps of one hemisphere. A volume that names no space gets ``volume_space``."""
    if _is_gifti(path):
        return GiftiFiles([path], named_space(path))
    _check_suffix(path)
    return open_nifti(path, named_space(path), None, volume_space)


def _is_gifti(path: Path) -> bool:
    return path.name.lower().endswith(_GIFTI)


def _check_suffix(path: Path) -> None:
    if not path.name.lower().endswith(_NIFTI):
        require_content(path)
        raise InputError(
            path, "this is not a supported kind of image", "Give a NIfTI, CIFTI or GIFTI file."
        )
