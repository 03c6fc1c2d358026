"""The shipped atlases: symmetric layers, one bit each, and Brodmann areas."""

from enum import IntFlag, auto
from functools import cache, lru_cache

import nibabel as nib
import numpy as np

from bids_lateral.brain.spaces import DATA


class Layer(IntFlag):
    """The order is that of the bits in the data files: rebuild them after changing it."""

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
    return "sets" if isinstance(layer, SetLayer) else "layers"


@cache
def stored_volume(space: str, atlas: str) -> tuple[np.ndarray, np.ndarray]:
    """A 1 mm atlas and its origin: the x >= 0 half of "layers", "sets" or "brodmann".

    Unlike those, "labels" keeps the template's asymmetry, so both its halves are stored.
    """
    image = nib.Nifti1Image.from_filename(DATA / f"{space}_{atlas}.nii.gz")
    return np.asanyarray(image.dataobj), image.affine[:3, 3]


def at_points(space: str, atlas: str, xyz: np.ndarray) -> np.ndarray:
    """An atlas at world points. Looking up |x| makes it exactly symmetric on any grid."""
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
    """Which of these world points lie in the template's brain."""
    return at_points(space, "layers", xyz) & np.uint16(Layer.BRAIN) > 0


@cache
def at_fslr_vertices(atlas: str) -> np.ndarray:
    """An atlas on the 32k mesh; it serves both hemispheres."""
    with np.load(DATA / ("fsLR_sets.npz" if atlas == "sets" else "fsLR_atlas.npz")) as arrays:
        return arrays[atlas]


# Typed, since layers of the two kinds are equal wherever their bits are.
@lru_cache(maxsize=None, typed=True)
def volume_of(space: str, layer: Layer | SetLayer) -> int:
    """The size of a layer in mm³, both sides together."""
    inside = stored_volume(space, atlas_of(layer))[0] & np.uint16(layer)
    return int(2 * np.count_nonzero(inside) - np.count_nonzero(inside[0]))
