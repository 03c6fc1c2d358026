"""Bring a user's mask, volume or surface, onto the locations of the data."""

from itertools import product
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine

from bids_lateral.brain.geometry.base import MIRROR, Geometry, values_at
from bids_lateral.brain.geometry.meshes import nearest_points
from bids_lateral.brain.geometry.resampling import resample
from bids_lateral.brain.geometry.surface import Surface
from bids_lateral.brain.geometry.volume import Volume, bounding_box
from bids_lateral.brain.io.memory_file import as_source
from bids_lateral.brain.io.nifti import VolumeFile
from bids_lateral.brain.io.opening import open_mask
from bids_lateral.brain.spaces import MNI_SPACES, NATIVE, named_space, share_masks
from bids_lateral.errors import InputError

# A lesion takes a location if it fills this much of its voxel, or of the cube round its vertex.
_MIN_OVERLAP = 0.1
_VERTEX_CUBE_MM = 4
# A surface mask reaches the voxels this near to its vertices.
_RIBBON_MM = 4
_BOX_MARGIN_MM = 10


class Mask:
    """A mask on one grid or mesh, to be sampled at the locations of another.

    Parameters
    ----------
    source : Geometry
        The mask's own grid or mesh.
    inside : ndarray of bool, shape (source.n,)
        The mask.
    target : Geometry
        The grid or mesh of the data.
    is_native : bool
        Whether the mask is in the target's own space. Otherwise it is in the target's
        template.
    """

    def __init__(
        self, source: Geometry, inside: np.ndarray, target: Geometry, is_native: bool
    ) -> None:
        self._source = source
        self._inside = inside
        self._target = target
        in_own_template = source.space == target.space != target.template_space
        self._is_native = is_native or (in_own_template and not target.is_surface)

    def sample(self, *, with_mirror: bool = False, by_overlap: bool = False) -> np.ndarray:
        """Sample the mask at the locations of the data.

        Parameters
        ----------
        with_mirror : bool
            Whether to add its mirror image.
        by_overlap : bool
            Whether to take every location of which it fills a tenth, as well as those whose
            centre it holds.

        Returns
        -------
        ndarray of bool, shape (target.n,)
            The mask on the data.
        """
        source = self._source
        target = self._target
        if isinstance(source, Surface) and target.is_surface:
            mask = resample(self._inside, source, target)
        elif source.same_grid(target) and not (with_mirror or by_overlap):
            mask = self._inside.copy()
        else:
            points = target.xyz if self._is_native else target.template_xyz
            mask = self._at(points, by_overlap)
            if with_mirror and not (target.is_surface or self._is_native):
                # Mirroring the points is exact even where the grid is not centred on x = 0.
                return mask | self._at(points * MIRROR, by_overlap, MIRROR)
        return mask | target.mirrored(mask) if with_mirror else mask

    def _at(self, points: np.ndarray, by_overlap: bool, flip: np.ndarray | int = 1) -> np.ndarray:
        """Sample the mask at some points. ``flip`` mirrors the offsets of mirrored points."""
        mask = np.zeros(len(points), bool)
        if not self._inside.any():
            return mask
        near = self._near(points)
        points = points[near]
        mask[near] = self._contains(points)
        if by_overlap and isinstance(self._source, Volume):
            offsets = _offsets_within_location(self._target) * flip
            hits = sum(self._contains(points + offset).astype(np.uint8) for offset in offsets)
            mask[near] |= hits >= _MIN_OVERLAP * len(offsets)
        return mask

    def _near(self, points: np.ndarray) -> np.ndarray:
        """Find the points in the mask's bounding box, with a margin wider than any voxel."""
        source = self._source
        if isinstance(source, Volume):
            voxels = bounding_box(self._inside.reshape(source.shape))
            ends = [(axis.start - 0.5, axis.stop - 0.5) for axis in voxels]
            corners = apply_affine(source.affine, list(product(*ends)))
        else:
            corners = source.xyz[self._inside]
        low = corners.min(axis=0) - _BOX_MARGIN_MM
        high = corners.max(axis=0) + _BOX_MARGIN_MM
        return np.flatnonzero(((points > low) & (points < high)).all(axis=1))

    def _contains(self, points: np.ndarray) -> np.ndarray:
        """Tell which points lie in a voxel of the mask, or near one of its vertices."""
        source = self._source
        if not isinstance(source, Volume):
            return values_at(self._inside, nearest_points(source.xyz, points, _RIBBON_MM))
        voxels = source.voxels_at(points)
        j, k = np.floor(voxels[1:] + 0.501).astype(np.intp)
        grid = self._inside.reshape(source.shape)
        found = np.zeros(len(points), bool)
        in_plane = (j >= 0) & (j < grid.shape[1]) & (k >= 0) & (k < grid.shape[2])
        # A point midway between two columns takes both, so that neither side is favoured.
        for i in np.floor(voxels[0] + [[0.499], [0.501]]).astype(np.intp):
            valid = in_plane & (i >= 0) & (i < grid.shape[0])
            found[valid] |= grid[i[valid], j[valid], k[valid]]
        return found


class MaskFile(Mask):
    """The part of an image file that is above 0.

    Parameters
    ----------
    path : Path
        A NIfTI, CIFTI or GIFTI file.
    target : Geometry
        The grid or mesh of the data.
    of_this_person : bool
        Whether a volume with no space in its name is in the data's own space, as lesions and
        brain masks are. It matters only for data in T1w space.
    """

    def __init__(self, path: Path, target: Geometry, of_this_person: bool = False) -> None:
        path = as_source(path)
        is_template = not (target.is_surface or target.space == NATIVE)
        image = open_mask(path, target.space if is_template else target.template_space)
        space = image.geometry.template_space
        if target.space == NATIVE and isinstance(image, VolumeFile) and not named_space(path):
            space = NATIVE if of_this_person else _unnamed_space(path, image, target)
        is_native = space == NATIVE == target.space
        super().__init__(image.geometry, image.only_map() > 0, target, is_native)
        if not (self._is_native or share_masks(space, target.template_space)):
            raise InputError(
                path,
                f"it is in {self._source.space} space, but the data are in {target.space}",
                "Bring the mask into the space of the data.",
            )


def _unnamed_space(path: Path, image: VolumeFile, target: Geometry) -> str:
    """Work out the space of a mask for T1w data from its grid and header, or refuse it."""
    grid = image.geometry
    assert isinstance(target, Volume)
    if grid.shape == target.shape and np.allclose(grid.affine, target.affine, atol=1e-3):
        return NATIVE
    if image.says_mni:
        return MNI_SPACES[0]
    raise InputError(
        path,
        "the data are in T1w space, and nothing says which space this mask is in",
        f"Put space-T1w or space-{target.template_space} in its name.",
    )


def _offsets_within_location(geometry: Geometry) -> np.ndarray:
    """Spread 27 offsets evenly over one voxel, or over the cube around a vertex."""
    axes = geometry.affine[:3, :3] if isinstance(geometry, Volume) else np.eye(3) * _VERTEX_CUBE_MM
    return np.array(list(product((-1 / 3, 0, 1 / 3), repeat=3))) @ axes.T
