"""Anatomical background images: the participant's own T1, or a template's."""

from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

import nibabel as nib
import numpy as np
from isal import igzip
from nibabel.affines import apply_affine, from_matvec

from bids_lateral.brain.geometry.volume import bounding_box
from bids_lateral.brain.io.storage import readable
from bids_lateral.brain.regions.atlas import template_t1


@dataclass(frozen=True)
class ByteVolume:
    """An 8-bit volume in any orientation, in which 0 is background.

    Attributes
    ----------
    data : ndarray of shape (i, j, k)
        The voxels.
    affine : ndarray of shape (4, 4)
        From voxel indices to world coordinates in mm.
    """

    data: np.ndarray
    affine: np.ndarray

    def cropped(self) -> "ByteVolume":
        """Crop to the non-zero voxels, with a margin of one voxel where the image has one."""
        box = [slice(0, 1)] * 3
        if self.data.any():
            box = [slice(max(part.start - 1, 0), part.stop + 1) for part in bounding_box(self.data)]
        translation = from_matvec(np.eye(3), [part.start for part in box])
        return ByteVolume(self.data[tuple(box)], self.affine @ translation)

    def thinned(self, steps: np.ndarray) -> "ByteVolume":
        """Subsample the volume.

        Parameters
        ----------
        steps : ndarray of shape (3,)
            Along each axis, one voxel in this many is kept.

        Returns
        -------
        ByteVolume
        """
        kept = tuple(slice(None, None, int(step)) for step in steps)
        return ByteVolume(self.data[kept], self.affine @ np.diag([*steps, 1]))

    def points(self) -> np.ndarray:
        """Return the world coordinates in mm of the non-zero voxels, with shape (n, 3)."""
        return apply_affine(self.affine, np.argwhere(self.data))


def grey_block(data: np.ndarray, affine: np.ndarray) -> ByteVolume:
    """Crop an image, and scale its intensities to grey levels from 0 to 255.

    Parameters
    ----------
    data : ndarray of shape (i, j, k)
        Intensities. The 99.5th percentile of the positive ones becomes white, as does a mask.
    affine : ndarray of shape (4, 4)
        From voxel indices to world coordinates in mm.

    Returns
    -------
    ByteVolume
    """
    inside = ByteVolume(data, affine).cropped()
    sample = inside.data[inside.data > 0][::7]
    white = np.percentile(sample, 99.5) if sample.size else 1
    scaled = inside.data * np.float32(255 / white)
    # Unlike clip, fmax also replaces NaN.
    levels = np.fmin(np.fmax(scaled, 0), 255)
    return ByteVolume(levels.astype(np.uint8), inside.affine)


@cache
def template_block(space: str) -> ByteVolume:
    """Load a template's T1 as grey levels.

    Parameters
    ----------
    space : str
        One of the two MNI spaces.

    Returns
    -------
    ByteVolume
    """
    image = template_t1(space)
    return grey_block(np.asanyarray(image.dataobj), image.affine)


def read_block(path: Path) -> ByteVolume:
    """Load a stored T1 or mask as grey levels.

    Parameters
    ----------
    path : Path
        A ``.nii.gz`` file of the outputs.

    Returns
    -------
    ByteVolume
    """
    with readable(path):
        return _decode(path.read_bytes())


@lru_cache(4)
def _decode(content: bytes) -> ByteVolume:
    """Decode a file. The cache goes by content, since each analysis stores a copy of one T1."""
    image = nib.Nifti1Image.from_bytes(igzip.decompress(content))
    return grey_block(np.fmax(np.asanyarray(image.dataobj), 0), image.affine)
