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
    """The space of a lesion mask, from its name, or else its grid, header and place.

    Parameters
    ----------
    path
        The mask.
    data_space, data_grids
        The space that is analysed, and the grids of the person's data in it.
    t1_grids
        The grids of the person's T1 images.
    in_anat
        Whether it lies in an ``anat`` folder, where no ``space-`` label means the person's own.
    has_transform
        Whether a native mask could be carried into the data's space.

    Returns
    -------
    str
        ``T1w`` or a template. An `InputError` is raised where the signs do not decide.
    """
    if named := named_space(path):
        return NATIVE if _ON_THE_T1.fullmatch(named) else named
    image = open_mask(path, NATIVE)
    if not isinstance(image, VolumeFile):
        return image.geometry.space
    grid, is_native = image.geometry, data_space == NATIVE
    template = MNI6 if data_space in SURFACE_SPACES.values() else data_space
    on_data_grid = any(same_voxels(grid, other) for other in data_grids)
    if any(same_voxels(grid, t1) for t1 in t1_grids) or (is_native and on_data_grid):
        return NATIVE
    if image.says_mni or on_data_grid or is_template_grid(grid):
        # A T1 may itself lie on a template's grid, so only seeing it can overrule the place.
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
    """The grids of those files that are volumes and whose headers can be read."""
    grids = {}
    for path in paths:
        if ".gii" not in path.suffixes:
            with suppress(InputError):
                if isinstance(image := open_mask(path, NATIVE), VolumeFile):
                    grids[path] = image.geometry
    return grids


def same_voxels(grid: Volume, other: Volume) -> bool:
    """Whatever their spaces are called, and in whichever order their files store them."""
    return grid.shape == other.shape and np.allclose(_box(grid), _box(other), 0, _SAME_MM)


def _on_lattice(grid: Volume, other: Volume) -> bool:
    """Whether one could be the other, cropped or padded."""
    voxels = np.linalg.inv(other.affine) @ grid.affine
    is_whole = np.allclose(voxels, voxels.round(), 0, 0.01)
    return is_whole and np.allclose(voxels[:3, :3], np.eye(3), 0, 0.01)


def is_template_grid(grid: Volume) -> bool:
    (low, high), voxel = _box(grid), voxel_sizes(grid.affine)
    return bool(
        not is_oblique(grid)
        and abs(low[0] + high[0]) <= 2 * voxel[0]
        and ((_LARGEST_TEMPLATE[0] <= low) & (low <= _SMALLEST_TEMPLATE[0])).all()
        and ((_SMALLEST_TEMPLATE[1] <= high) & (high <= _LARGEST_TEMPLATE[1])).all()
    )


def is_oblique(grid: Volume) -> bool:
    return not np.allclose(grid.affine[:3, :3], np.diag(voxel_sizes(grid.affine)), 0, 1e-3)


def _box(grid: Volume) -> np.ndarray:
    """The centres of the first and the last voxel."""
    return apply_affine(grid.affine, [(0, 0, 0), np.subtract(grid.shape, 1)])
