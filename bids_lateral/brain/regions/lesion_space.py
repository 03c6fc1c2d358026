"""Tell a lesion drawn on the person's T1 from one drawn on a template."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine, voxel_sizes

from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.brain.io.nifti import VolumeFile
from bids_lateral.brain.io.opening import open_mask
from bids_lateral.brain.spaces import MNI6, MNI2009, NATIVE, SURFACE_SPACES, named_space
from bids_lateral.errors import InputError

_ON_THE_T1 = re.compile("T1w?|anat|orig|native|individual|scanner", re.IGNORECASE)
# The MNI grids of TemplateFlow, FSL, SPM and nilearn all end between these two boxes, in mm.
_SMALLEST_TEMPLATE = np.array([[-70, -100, -45], [70, 65, 72]])
_LARGEST_TEMPLATE = np.array([[-103, -139, -85], [103, 103, 121]])
_SAME_MM = 0.05


def drawn_space(
    path: Path,
    data_space: str,
    data_grids: Sequence[Volume] = (),
    t1_grids: Sequence[Volume] = (),
    *,
    in_anat: bool = False,
    has_transform: bool = False,
) -> str:
    """Work out the space of a lesion mask from its name, or else its grid, header and folder.

    Parameters
    ----------
    path : Path
        The mask.
    data_space : str
        The space that is analysed.
    data_grids : sequence of Volume
        The grids of the person's data in that space.
    t1_grids : sequence of Volume
        The grids of the person's T1 images.
    in_anat : bool
        Whether it lies in an ``anat`` folder, where no ``space-`` label means the person's
        own.
    has_transform : bool
        Whether a mask on the T1 could be carried into the data's space.

    Returns
    -------
    str
        ``T1w``, a template or a surface space.

    Raises
    ------
    InputError
        If the signs do not decide.
    """
    named = named_space(path)
    if named:
        return NATIVE if _ON_THE_T1.fullmatch(named) else named
    image = open_mask(path, NATIVE)
    if not isinstance(image, VolumeFile):
        return image.geometry.space
    grid = image.geometry
    is_native = data_space == NATIVE
    template = MNI6 if data_space in SURFACE_SPACES.values() else data_space
    on_data_grid = any(same_voxels(grid, other) for other in data_grids)
    if any(same_voxels(grid, t1) for t1 in t1_grids) or (is_native and on_data_grid):
        return NATIVE
    if image.says_mni or on_data_grid or is_template_grid(grid):
        # A T1 may itself lie on a template's grid, so in an anat folder the T1 must be seen.
        if image.says_mni or t1_grids or not in_anat:
            return MNI2009 if is_native else template
    elif in_anat or image.says_scanner or is_oblique(grid):
        return NATIVE
    else:
        on_t1 = any(_on_lattice(grid, t1) for t1 in t1_grids)
        is_head_sized = (np.ptp(_box(grid), axis=0) > np.ptp(_LARGEST_TEMPLATE, axis=0)).any()
        if is_head_sized and (on_t1 or not t1_grids):
            return NATIVE
        could_be_native = on_t1 or (has_transform and not t1_grids)
        if not is_head_sized and (is_native or not could_be_native):
            return template
    raise InputError(
        path,
        "nothing says whether it was drawn on the person's T1 or on a template",
        f"Put space-T1w or space-{MNI2009 if is_native else template} in its name.",
    )


def read_grids(paths: Iterable[Path]) -> dict[Path, Volume]:
    """Read the grid of each file that is a volume with a readable header; skip the others."""
    grids = {}
    for path in paths:
        if ".gii" not in path.suffixes:
            with suppress(InputError):
                image = open_mask(path, NATIVE)
                if isinstance(image, VolumeFile):
                    grids[path] = image.geometry
    return grids


def same_voxels(grid: Volume, other: Volume) -> bool:
    """Tell whether two grids coincide, whatever their spaces' names and their storage order."""
    return grid.shape == other.shape and np.allclose(_box(grid), _box(other), 0, _SAME_MM)


def _on_lattice(grid: Volume, other: Volume) -> bool:
    """Tell whether one grid could be the other, cropped or padded."""
    voxels = np.linalg.inv(other.affine) @ grid.affine
    is_whole = np.allclose(voxels, voxels.round(), 0, 0.01)
    return is_whole and np.allclose(voxels[:3, :3], np.eye(3), 0, 0.01)


def is_template_grid(grid: Volume) -> bool:
    """Tell whether a grid is straight, centred and of the extent of a usual MNI template."""
    low, high = _box(grid)
    voxel = voxel_sizes(grid.affine)
    return bool(
        not is_oblique(grid)
        and abs(low[0] + high[0]) <= 2 * voxel[0]
        and ((_LARGEST_TEMPLATE[0] <= low) & (low <= _SMALLEST_TEMPLATE[0])).all()
        and ((_SMALLEST_TEMPLATE[1] <= high) & (high <= _LARGEST_TEMPLATE[1])).all()
    )


def is_oblique(grid: Volume) -> bool:
    """Tell whether a grid's axes are tilted against the world's."""
    return not np.allclose(grid.affine[:3, :3], np.diag(voxel_sizes(grid.affine)), 0, 1e-3)


def _box(grid: Volume) -> np.ndarray:
    """Return the coordinates of the first and the last voxel, ``(2, 3)``."""
    return apply_affine(grid.affine, [(0, 0, 0), np.subtract(grid.shape, 1)])
