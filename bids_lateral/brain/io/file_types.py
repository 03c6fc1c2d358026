"""Open a single image file with the reader for its format."""

from contextlib import suppress
from pathlib import Path
from typing import overload

import nibabel as nib

from bids_lateral.brain.geometry.surface import CIFTI_EXTENSION
from bids_lateral.brain.io import afni, freesurfer, gifti, nifti
from bids_lateral.brain.io.cifti import CiftiFile
from bids_lateral.brain.io.formats import ImageFile
from bids_lateral.brain.io.hemispheres import Hemisphere
from bids_lateral.brain.io.memory_file import Source
from bids_lateral.brain.io.storage import readable, require_content
from bids_lateral.brain.io.unsupported import check_not_misnamed, unsupported_error
from bids_lateral.brain.spaces import Transform
from bids_lateral.errors import InputError

_CIFTI_INTENTS = range(3000, 3100)


def open_file(
    path: Source, space: str | None, transform: Transform | None, volume_space: str | None = None
) -> ImageFile | Hemisphere:
    """Read and check the header of an image in any supported format.

    Parameters
    ----------
    path : Path or MemoryFile
        The image. Of a header and its file of values, either may be given.
    space : str or None
        The space that it is said to be in.
    transform : Path, tuple of Path, or None
        For a volume that is not in an MNI template, the transforms that lead to one.
    volume_space : str, optional
        Used in place of a missing ``space`` if the file proves to be a volume.

    Returns
    -------
    ImageFile or Hemisphere
        A `Hemisphere` if the file holds only half of a surface.
    """
    if _has_extension(path, gifti.EXTENSIONS):
        return gifti.read_header(path)
    header, attributes = _read_header(path)
    values = values_file(path)
    require_content(values)
    with readable(path):
        is_cifti = int(header["intent_code"]) in _CIFTI_INTENTS
        if is_cifti or CIFTI_EXTENSION in header.extensions.get_codes():
            return CiftiFile(path, header, space)
        if freesurfer.holds_surface(header):
            return freesurfer.open_surface(values, header)
        return nifti.VolumeFile(values, header, space or volume_space, transform, attributes)


@overload
def values_file(path: Path) -> Path: ...
@overload
def values_file(path: Source) -> Source: ...
def values_file(path: Source) -> Source:
    """Return the file that holds an image's values: the .img of a .hdr, the .BRIK of a .HEAD."""
    _, values = afni.brik_files(path) or nifti.header_and_values(path)
    return values


def is_hemisphere(path: Source) -> bool:
    """Tell whether a file holds one hemisphere of a surface. A fault in it is not raised."""
    if _has_extension(path, gifti.EXTENSIONS):
        return True
    with suppress(InputError):
        header, _ = _read_header(path)
        with readable(path):
            return freesurfer.holds_surface(header)
    return False


def _has_extension(path: Source, extensions: tuple[str, ...]) -> bool:
    return path.name.lower().endswith(extensions)


def _read_header(path: Source) -> tuple[nib.Nifti1Header, afni.AfniAttributes | None]:
    """Read the header of any format but GIFTI, as a NIfTI header and AFNI's additions to it."""
    dataset = afni.brik_files(path)
    if dataset:
        return afni.read_head(dataset[0])
    is_mgh = _has_extension(path, freesurfer.EXTENSIONS)
    if isinstance(path, Path) and not (is_mgh or _has_extension(path, nifti.EXTENSIONS)):
        raise unsupported_error(path)
    try:
        header = freesurfer.read_mgh_header(path) if is_mgh else nifti.read_header(path)
    except InputError:
        if isinstance(path, Path):
            check_not_misnamed(path)
        raise
    with readable(path):
        return header, afni.read_extension(header)
