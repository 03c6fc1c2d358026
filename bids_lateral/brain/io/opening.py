"""Open an image, whether it is stored in one file, one for each hemisphere, or one a volume."""

from collections.abc import Sequence
from typing import Any

from bids_lateral.brain.io.file_types import is_hemisphere, open_file
from bids_lateral.brain.io.formats import ImageFile
from bids_lateral.brain.io.hemispheres import Hemisphere, HemisphereFiles
from bids_lateral.brain.io.memory_file import Source, as_source
from bids_lateral.brain.io.volume_series import VolumeSeries
from bids_lateral.brain.spaces import Transform, named_space
from bids_lateral.errors import InputError


def open_image(
    paths: Source | Sequence[Source], space: str | None, transform: Transform | None
) -> ImageFile:
    """Read and check the headers of an image that covers both hemispheres.

    Parameters
    ----------
    paths : path or sequence of paths
        One file, a left and a right surface file, or a run's 3-D files in order.
    space : str or None
        The image's space. Without it, the file's name or header must give it.
    transform : Path, tuple of Path, or None
        For a volume that is not in an MNI template, the transforms that lead to one.

    Returns
    -------
    ImageFile
    """
    given: Sequence[Any] = paths if isinstance(paths, list | tuple) else [paths]
    files = [as_source(path) for path in given]
    space = space or named_space(files[0])
    if len(files) == 2:
        return open_hemispheres(files, space)
    if len(files) > 2 and not is_hemisphere(files[0]):
        return VolumeSeries(files, space, transform)
    image = open_file(files[0], space, transform)
    if isinstance(image, Hemisphere):
        raise _not_a_pair(files[0])
    return image


def open_hemispheres(paths: Sequence[Source], space: str | None) -> HemisphereFiles:
    """Open surface files that each hold one hemisphere.

    Parameters
    ----------
    paths : sequence of paths
        The left and the right file.
    space : str or None
        The mesh that they are said to be on.

    Returns
    -------
    HemisphereFiles
    """
    parts = []
    for path in paths:
        part = open_file(path, space, None)
        if not isinstance(part, Hemisphere):
            raise _not_a_pair(path)
        parts.append(part)
    return HemisphereFiles(parts, space)


def open_mask(path: Source, volume_space: str) -> ImageFile:
    """Read and check the header of a mask, which may cover only one hemisphere.

    Parameters
    ----------
    path : Path or MemoryFile
        The mask.
    volume_space : str
        The space of a volume whose name gives none.

    Returns
    -------
    ImageFile
    """
    space = named_space(path)
    image = open_file(path, space, None, volume_space)
    return HemisphereFiles([image], space) if isinstance(image, Hemisphere) else image


def _not_a_pair(path: Source) -> InputError:
    return InputError(
        path,
        "both hemispheres are needed",
        "Give one volume or CIFTI file, or a left and a right surface file whose paths differ only "
        "in lh and rh, or in hemi-L and hemi-R.",
    )
