"""Axial slices of a volume, always with the person's left on the left."""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage

from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.brain.spaces import MNI_SPACES, is_individual
from bids_lateral.report.drawing.backdrops import ByteVolume, template_block
from bids_lateral.report.drawing.brains import WIDTH, Canvas, Mark, greys
from bids_lateral.report.drawing.gallery import NothingToDrawError

# Wider than the brain, so that one slice's left is never taken for its neighbour's right.
_MNI_BOX = np.array([[-86, -112, -58], [86, 80, 84]])
_MNI_HEIGHTS = (-12, 0, 12, 24, 36, 48)
# Where those heights lie between the bottom and the top of a brain.
_SHARES = (0.38, 0.46, 0.54, 0.62, 0.70, 0.78)
_MARGIN_MM = np.array([14, 6, 6])


@dataclass(frozen=True)
class Frame:
    """A box around the brain whose x runs from left to right, however the head is turned.

    ``to_world`` takes mm from the box's corner to world coordinates.
    """

    to_world: np.ndarray
    size: np.ndarray

    def to_voxels(self, affine: np.ndarray) -> np.ndarray:
        return np.linalg.inv(affine) @ self.to_world


def rightward(geometry: Volume, is_left: np.ndarray, is_right: np.ndarray) -> np.ndarray:
    """The world direction from left to right, as the analysis took the sides."""
    if not (is_left.any() and is_right.any()):
        raise NothingToDrawError("the image does not hold both sides, so L and R cannot be marked")
    left, right = (_centre(side.reshape(geometry.shape)) for side in (is_left, is_right))
    direction = geometry.affine[:3, :3] @ (right - left)
    # A template's head is straight.
    return direction if is_individual(geometry.space) else direction * [1, 0, 0]


def frame_of(geometry: Volume, direction: np.ndarray, brain: np.ndarray | ByteVolume) -> Frame:
    """The frame of a template's brain or, in any other space, of ``brain``."""
    across = direction / np.linalg.norm(direction)
    up = np.eye(3)[2 if abs(across[2]) < 0.9 else 1]
    up = up - (up @ across) * across
    up /= np.linalg.norm(up)
    axes = np.column_stack([across, np.cross(up, across), up])
    if geometry.space in MNI_SPACES:
        low, high = np.sort(_MNI_BOX @ axes, axis=0)
    else:
        if not isinstance(brain, ByteVolume):
            brain = ByteVolume(brain.reshape(geometry.shape), geometry.affine)
        places = brain.thinned(np.ceil(np.divide(brain.data.shape, 60))).points() @ axes
        if not places.size:
            raise NothingToDrawError("the image holds no data")
        low, high = places.min(axis=0) - _MARGIN_MM, places.max(axis=0) + _MARGIN_MM
    return Frame(from_matvec(axes, axes @ low), high - low)


class Slices(Canvas):
    """Over ``anatomy`` if that is a T1; if it is a map, over the template's where there is one.

    The slice nearest to a ``lesion`` moves to its middle, since all six could miss it.
    """

    def __init__(
        self,
        geometry: Volume,
        frame: Frame,
        anatomy: np.ndarray | ByteVolume,
        lesion: ByteVolume | None = None,
    ) -> None:
        self._shape, self._frame = geometry.shape, frame
        is_mni = geometry.space in MNI_SPACES
        width = WIDTH // len(_SHARES)
        mm = max(frame.size[0], frame.size[1] / 1.5) / width
        across = frame.size[0] / 2 + (np.arange(width) - (width - 1) / 2) * mm
        down = np.arange(frame.size[1], 0, -mm)
        mni_heights = np.subtract(_MNI_HEIGHTS, _MNI_BOX[0, 2], dtype=float)
        wanted = mni_heights if is_mni else np.multiply(_SHARES, frame.size[2])
        if lesion and lesion.data.any():
            places = apply_affine(np.linalg.inv(frame.to_world), lesion.points())
            middle = np.quantile(places[:, 2], 0.5, method="nearest")
            wanted[np.abs(wanted - middle).argmin()] = middle

        # Maps are read on a lattice, which in a straight head is the grid's own, and then enlarged.
        to_voxels = frame.to_voxels(geometry.affine)
        pitch = 1 / np.linalg.norm(to_voxels[:3, :3], axis=0)
        first = np.linalg.inv(to_voxels)[:3, 3] % pitch - pitch
        x, y = (np.arange(first[i], frame.size[i] + pitch[i], pitch[i]) for i in (0, 1))
        heights = first[2] + pitch[2] * np.round((wanted - first[2]) / pitch[2])
        self._lattice = _voxels(to_voxels, x, y, heights).transpose(0, 2, 1, 3).round(4)
        self._x = _weights((across - x[0]) / pitch[0], len(x))
        self._y = _weights((down - y[0]) / pitch[1], len(y))
        self._pixels = across, down, heights

        anatomy = template_block(geometry.space) if is_mni else anatomy
        if isinstance(anatomy, ByteVolume):
            grey = self.section(anatomy)
            inside = _filled(grey > (0.25 if is_mni else 0.08))
            self.background = np.where(inside, 0.1 + 0.8 * grey, 1)
        else:
            self.background = np.nan_to_num(0.15 + 0.7 * greys(self.sample(anatomy)), nan=1)

        self.sides, self.names = [], []
        for number, height in enumerate(heights):
            start = number * width
            z_mm = round(apply_affine(frame.to_world, [*frame.size[:2] / 2, height])[2])
            self.sides += [Mark(start + 26, 20, "L"), Mark(start + width - 26, 20, "R")]
            name = f"z = {z_mm}".replace("-", "−")
            self.names.append(Mark(start + width / 2, len(down) + 12, name))

    def blend(self, values: np.ndarray) -> np.ndarray:
        planes = _interpolated(values.reshape(self._shape), self._lattice)
        return np.hstack(list(self._y @ planes @ self._x.T))

    def section(self, block: ByteVolume) -> np.ndarray:
        """An image on a grid of its own, from 0 to 1 at each pixel."""
        voxels = _voxels(self._frame.to_voxels(block.affine), *self._pixels)
        return _interpolated(block.data, voxels).reshape(voxels.shape[1], -1) / 255


def _voxels(matrix: np.ndarray, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Those at every combination of places in the frame, as ``(3, y, z, x)``."""
    return np.array([a * x + (b * y[:, None] + c * z + d)[..., None] for a, b, c, d in matrix[:3]])


def _interpolated(volume: np.ndarray, voxels: np.ndarray) -> np.ndarray:
    # On the grid's own points, looking up gives the same in a third of the time.
    order = 0 if np.array_equal(voxels, voxels.round()) else 1
    return ndimage.map_coordinates(volume, voxels, np.float32, order=order)


def _filled(mask: np.ndarray) -> np.ndarray:
    """Without its holes, several times as fast as by ``binary_fill_holes``."""
    parts = ndimage.label(np.pad(~mask, 1, constant_values=True))[0]
    return parts[1:-1, 1:-1] != parts[0, 0]


def _weights(positions: np.ndarray, size: int) -> np.ndarray:
    """The matrix that interpolates a line of voxels at these positions, 0 beyond its ends."""
    return np.maximum(1 - np.abs(positions[:, None] - np.arange(size)), 0).astype(np.float32)


def _centre(mask: np.ndarray) -> np.ndarray:
    profiles = (mask.sum(axis=others) for others in ((1, 2), (0, 2), (0, 1)))
    return np.array([np.average(np.arange(len(p)), weights=p) for p in profiles])
