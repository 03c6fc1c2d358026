"""Axial slices of a volume, always with the participant's left on the left."""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage

from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.brain.spaces import MNI_SPACES, is_individual
from bids_lateral.report.drawing.backdrops import ByteVolume, template_block
from bids_lateral.report.drawing.brains import WIDTH, Canvas, Mark, greys
from bids_lateral.report.drawing.gallery import NothingToDrawError

# In mm. It is wider than the brain, to keep one slice's R apart from the next slice's L.
_MNI_BOX = np.array([[-86, -112, -58], [86, 80, 84]])
_MNI_HEIGHTS = (-12, 0, 12, 24, 36, 48)
# The same heights for other spaces, as fractions of the way from the brain's bottom to its top.
_SHARES = (0.38, 0.46, 0.54, 0.62, 0.70, 0.78)
_MARGIN_MM = np.array([14, 6, 6])


@dataclass(frozen=True)
class Frame:
    """A box around the brain whose x axis runs from left to right, however the head is rotated.

    Attributes
    ----------
    to_world : ndarray of shape (4, 4)
        From frame coordinates, in mm from the box's corner, to world coordinates.
    size : ndarray of shape (3,)
        The box's edges in mm.
    """

    to_world: np.ndarray
    size: np.ndarray

    def to_voxels(self, affine: np.ndarray) -> np.ndarray:
        """Compute the matrix from frame coordinates to an image's voxel indices.

        Parameters
        ----------
        affine : ndarray of shape (4, 4)
            The image's affine.

        Returns
        -------
        ndarray of shape (4, 4)
        """
        return np.linalg.inv(affine) @ self.to_world


def rightward(geometry: Volume, is_left: np.ndarray, is_right: np.ndarray) -> np.ndarray:
    """Find the direction from left to right, from the sides that the analysis used.

    Parameters
    ----------
    geometry : Volume
        The voxel grid.
    is_left, is_right : ndarray of shape (n_locations,)
        Boolean masks of the two sides.

    Returns
    -------
    ndarray of shape (3,)
        A vector in world coordinates, not normalised.
    """
    if not (is_left.any() and is_right.any()):
        raise NothingToDrawError("the image does not hold both sides, so L and R cannot be marked")
    left = _centre(is_left.reshape(geometry.shape))
    right = _centre(is_right.reshape(geometry.shape))
    direction = geometry.affine[:3, :3] @ (right - left)
    # In a template, left to right is along x.
    return direction if is_individual(geometry.space) else direction * [1, 0, 0]


def frame_of(geometry: Volume, direction: np.ndarray, brain: np.ndarray | ByteVolume) -> Frame:
    """Fit a frame around the brain.

    Parameters
    ----------
    geometry : Volume
        The voxel grid. The MNI spaces have a fixed box.
    direction : ndarray of shape (3,)
        From left to right, in world coordinates.
    brain : ndarray of shape (n_locations,), or ByteVolume
        Non-zero inside the brain. It sets the box in other spaces.

    Returns
    -------
    Frame
    """
    across = direction / np.linalg.norm(direction)
    # Up is the world's z axis, or y if z is nearly parallel to the left-right direction.
    up = np.eye(3)[2 if abs(across[2]) < 0.9 else 1]
    up = up - (up @ across) * across
    up /= np.linalg.norm(up)
    axes = np.column_stack([across, np.cross(up, across), up])
    if geometry.space in MNI_SPACES:
        low, high = np.sort(_MNI_BOX @ axes, axis=0)
    else:
        if not isinstance(brain, ByteVolume):
            brain = ByteVolume(brain.reshape(geometry.shape), geometry.affine)
        steps = np.ceil(np.divide(brain.data.shape, 60))
        points = brain.thinned(steps).points() @ axes
        if not points.size:
            raise NothingToDrawError("the image holds no data")
        low = points.min(axis=0) - _MARGIN_MM
        high = points.max(axis=0) + _MARGIN_MM
    return Frame(from_matvec(axes, axes @ low), high - low)


class Slices(Canvas):
    """A row of six axial slices.

    Parameters
    ----------
    geometry : Volume
        The voxel grid of the maps to draw.
    frame : Frame
        The box in which the slices are cut.
    anatomy : ndarray of shape (n_locations,), or ByteVolume
        The background: a map such as the mean BOLD image, or a T1. In the MNI spaces, the
        template's T1 is used instead.
    lesion : ByteVolume, optional
        A lesion mask. The nearest slice is moved to its middle, since all six could miss it.
    """

    def __init__(
        self,
        geometry: Volume,
        frame: Frame,
        anatomy: np.ndarray | ByteVolume,
        lesion: ByteVolume | None = None,
    ) -> None:
        self._shape = geometry.shape
        self._frame = frame
        is_mni = geometry.space in MNI_SPACES

        # The position in the frame, in mm, of each column and row of pixels of one slice.
        width = WIDTH // len(_SHARES)
        pixel_mm = max(frame.size[0], frame.size[1] / 1.5) / width
        across = frame.size[0] / 2 + (np.arange(width) - (width - 1) / 2) * pixel_mm
        down = np.arange(frame.size[1], 0, -pixel_mm)

        # A map is first sampled on a lattice with the spacing of its voxels, and then enlarged.
        # If the head is not rotated, the lattice's points are the voxel centres.
        to_voxels = frame.to_voxels(geometry.affine)
        spacing = 1 / np.linalg.norm(to_voxels[:3, :3], axis=0)
        origin = np.linalg.inv(to_voxels)[:3, 3] % spacing - spacing
        x = np.arange(origin[0], frame.size[0] + spacing[0], spacing[0])
        y = np.arange(origin[1], frame.size[1] + spacing[1], spacing[1])
        wanted = _slice_heights(frame, is_mni, lesion)
        heights = origin[2] + spacing[2] * np.round((wanted - origin[2]) / spacing[2])
        self._lattice = _voxels(to_voxels, x, y, heights).transpose(0, 2, 1, 3).round(4)
        self._enlarge_x = _weights((across - x[0]) / spacing[0], len(x))
        self._enlarge_y = _weights((down - y[0]) / spacing[1], len(y))
        self._pixels = across, down, heights

        anatomy = template_block(geometry.space) if is_mni else anatomy
        if isinstance(anatomy, ByteVolume):
            grey = self.section(anatomy)
            inside = _filled(grey > (0.25 if is_mni else 0.08))
            self.background = np.where(inside, 0.1 + 0.8 * grey, 1)
        else:
            self.background = np.nan_to_num(0.15 + 0.7 * greys(self.sample(anatomy)), nan=1)

        self.sides = []
        self.names = []
        for number, height in enumerate(heights):
            start = number * width
            centre = [frame.size[0] / 2, frame.size[1] / 2, height]
            z_mm = round(apply_affine(frame.to_world, centre)[2])
            self.sides += [Mark(start + 26, 20, "L"), Mark(start + width - 26, 20, "R")]
            name = f"z = {z_mm}".replace("-", "−")
            if is_individual(geometry.space):
                name += f" ({geometry.space})"
            self.names.append(Mark(start + width / 2, len(down) + 12, name))

    def blend(self, values: np.ndarray) -> np.ndarray:
        """Interpolate a map linearly at each pixel; see `Canvas.blend`."""
        planes = _interpolated(values.reshape(self._shape), self._lattice)
        return np.hstack(list(self._enlarge_y @ planes @ self._enlarge_x.T))

    def section(self, block: ByteVolume) -> np.ndarray:
        """Cut the same slices through an image that has its own grid.

        Parameters
        ----------
        block : ByteVolume
            The image.

        Returns
        -------
        ndarray of shape (height, width)
            Values from 0 to 1.
        """
        across, down, heights = self._pixels
        voxels = _voxels(self._frame.to_voxels(block.affine), across, down, heights)
        return _interpolated(block.data, voxels).reshape(voxels.shape[1], -1) / 255


def _slice_heights(frame: Frame, is_mni: bool, lesion: ByteVolume | None) -> np.ndarray:
    """Choose the slices' heights, in mm from the bottom of the frame."""
    if is_mni:
        heights = np.subtract(_MNI_HEIGHTS, _MNI_BOX[0, 2], dtype=float)
    else:
        heights = np.multiply(_SHARES, frame.size[2])
    if lesion and lesion.data.any():
        points = apply_affine(np.linalg.inv(frame.to_world), lesion.points())
        middle = np.quantile(points[:, 2], 0.5, method="nearest")
        nearest = np.abs(heights - middle).argmin()
        heights[nearest] = middle
    return heights


def _voxels(matrix: np.ndarray, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Convert a grid of frame coordinates to voxel indices, of shape (3, n_y, n_z, n_x)."""
    return np.array([a * x + (b * y[:, None] + c * z + d)[..., None] for a, b, c, d in matrix[:3]])


def _interpolated(volume: np.ndarray, voxels: np.ndarray) -> np.ndarray:
    """Interpolate a volume linearly at voxel indices of shape (3, ...)."""
    # At voxel centres, nearest neighbour gives the same values in a third of the time.
    order = 0 if np.array_equal(voxels, voxels.round()) else 1
    return ndimage.map_coordinates(volume, voxels, np.float32, order=order)


def _filled(mask: np.ndarray) -> np.ndarray:
    """Fill the holes of a 2D mask, several times as fast as ``binary_fill_holes``."""
    parts = ndimage.label(np.pad(~mask, 1, constant_values=True))[0]
    return parts[1:-1, 1:-1] != parts[0, 0]


def _weights(positions: np.ndarray, size: int) -> np.ndarray:
    """Build the matrix that interpolates ``size`` samples linearly at these positions."""
    return np.maximum(1 - np.abs(positions[:, None] - np.arange(size)), 0).astype(np.float32)


def _centre(mask: np.ndarray) -> np.ndarray:
    """Find a 3D mask's centre of mass, in voxel indices."""
    profiles = [mask.sum(axis=others) for others in ((1, 2), (0, 2), (0, 1))]
    return np.array([np.average(np.arange(len(counts)), weights=counts) for counts in profiles])
