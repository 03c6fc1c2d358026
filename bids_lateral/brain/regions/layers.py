"""The shipped atlases: symmetric layers, one bit each, and Brodmann areas."""

from enum import IntFlag, auto
from functools import cache, lru_cache

import nibabel as nib
import numpy as np

from bids_lateral.brain.spaces import DATA


class Layer(IntFlag):
    """The built-in masks, in the order of their bits. Rebuild the data files after a change."""

    CORTEX = auto()
    BROCA = auto()
    WERNICKE = auto()
    FRONTAL_LOBE = auto()
    TEMPOROPARIETAL_LOBES = auto()
    LANGUAGE = auto()
    WERNICKE_SEARCH = auto()
    PREMOTOR_SEARCH = auto()
    CAUDATE = auto()
    BRAIN = auto()


class SetLayer(IntFlag):
    """The regions of ``--regions``, in the order of the bits in their own data files."""

    FRONTAL_LOBE = auto()
    TEMPORAL_LOBE = auto()
    PARIETAL_LOBE = auto()
    OCCIPITAL_LOBE = auto()
    EXNER = auto()
    SUPPLEMENTARY_SPEECH = auto()
    ANGULAR = auto()
    BASAL_TEMPORAL = auto()
    CEREBELLUM = auto()


def atlas_of(layer: Layer | SetLayer) -> str:
    """Name the data file that holds a layer: ``sets`` or ``layers``."""
    return "sets" if isinstance(layer, SetLayer) else "layers"


@cache
def stored_volume(space: str, atlas: str) -> tuple[np.ndarray, np.ndarray]:
    """Load a shipped 1 mm atlas.

    Parameters
    ----------
    space : str
        An MNI space.
    atlas : {"layers", "sets", "brodmann", "labels"}
        The atlas. The first three are symmetric, and only their x >= 0 half is stored.

    Returns
    -------
    volume : ndarray
        The 3-D array, in RAS order.
    origin : ndarray, shape (3,)
        The coordinates of its first voxel in mm.
    """
    image = nib.Nifti1Image.from_filename(DATA / f"{space}_{atlas}.nii.gz")
    return np.asanyarray(image.dataobj), image.affine[:3, 3]


def at_points(space: str, atlas: str, xyz: np.ndarray) -> np.ndarray:
    """Look up a symmetric atlas at some points. Using |x| keeps it symmetric on any grid.

    Parameters
    ----------
    space : str
        An MNI space.
    atlas : {"layers", "sets", "brodmann"}
        The atlas.
    xyz : ndarray, shape (n_points, 3)
        World coordinates in mm.

    Returns
    -------
    ndarray of int, shape (n_points,)
        The value of the nearest voxel.
    """
    volume, origin = stored_volume(space, atlas)
    voxels = []
    for axis, size in enumerate(volume.shape):
        mm = np.abs(xyz[:, 0]) if axis == 0 else xyz[:, axis]
        # Just over a half, so that rounding in an affine cannot decide a tie.
        voxel = np.floor(mm + (0.501 - origin[axis]))
        # The outermost voxels are empty, except at the midline.
        voxels.append(voxel.clip(0, size - 1).astype(np.intp))
    return volume[tuple(voxels)]


def in_brain(space: str, xyz: np.ndarray) -> np.ndarray:
    """Tell which points, ``(n_points, 3)`` in mm, lie in the brain of an MNI space."""
    return at_points(space, "layers", xyz) & np.uint16(Layer.BRAIN) > 0


@cache
def at_fslr_vertices(atlas: str) -> np.ndarray:
    """Load an atlas on the 32k mesh, as one array that serves both hemispheres."""
    with np.load(DATA / ("fsLR_sets.npz" if atlas == "sets" else "fsLR_atlas.npz")) as arrays:
        return arrays[atlas]


# The cache is typed because a Layer and a SetLayer with the same bit compare equal.
@lru_cache(maxsize=None, typed=True)
def volume_of(space: str, layer: Layer | SetLayer) -> int:
    """Return the size of a layer in an MNI space, both sides together, in mm³."""
    inside = stored_volume(space, atlas_of(layer))[0] & np.uint16(layer)
    return int(2 * np.count_nonzero(inside) - np.count_nonzero(inside[0]))
