"""The anatomy that a picture sits on: the person's own T1, or a template's."""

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
    """A volume of bytes in any orientation, in which 0 is nothing."""

    data: np.ndarray
    affine: np.ndarray

    def cropped(self) -> "ByteVolume":
        """With one empty voxel left all round, where there was one."""
        box = [slice(0, 1)] * 3
        if self.data.any():
            box = [slice(max(part.start - 1, 0), part.stop + 1) for part in bounding_box(self.data)]
        shift = from_matvec(np.eye(3), [part.start for part in box])
        return ByteVolume(self.data[tuple(box)], self.affine @ shift)

    def thinned(self, steps: np.ndarray) -> "ByteVolume":
        kept = tuple(slice(None, None, int(step)) for step in steps)
        return ByteVolume(self.data[kept], self.affine @ np.diag([*steps, 1]))

    def points(self) -> np.ndarray:
        """Where it is not empty, in world coordinates."""
        return apply_affine(self.affine, np.argwhere(self.data))


def grey_block(data: np.ndarray, affine: np.ndarray) -> ByteVolume:
    """Positive intensities as greys up to 255. A mask is white."""
    inside = ByteVolume(data, affine).cropped()
    sample = inside.data[inside.data > 0][::7]
    white = np.percentile(sample, 99.5) if sample.size else 1
    scaled = inside.data * np.float32(255 / white)
    return ByteVolume(np.fmin(np.fmax(scaled, 0), 255).astype(np.uint8), inside.affine)


@cache
def template_block(space: str) -> ByteVolume:
    image = template_t1(space)
    return grey_block(np.asanyarray(image.dataobj), image.affine)


def read_block(path: Path) -> ByteVolume:
    with readable(path):
        return _unzipped(path.read_bytes())


@lru_cache(4)
def _unzipped(content: bytes) -> ByteVolume:
    """Known by its content, since each analysis stores a copy of the same T1."""
    image = nib.Nifti1Image.from_bytes(igzip.decompress(content))
    return grey_block(np.fmax(np.asanyarray(image.dataobj), 0), image.affine)
