"""A person's brain and lesion, cut from their T1, and a grid there that maps are moved onto."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine, from_matvec, voxel_sizes
from scipy import ndimage
from scipy.spatial import KDTree

from bids_lateral.brain.geometry.base import values_at
from bids_lateral.brain.geometry.resampling import nearest_voxels
from bids_lateral.brain.geometry.volume import Volume, bounding_box
from bids_lateral.brain.io.formats import require_one_map
from bids_lateral.brain.io.nifti import VolumeFile
from bids_lateral.brain.io.opening import open_mask
from bids_lateral.brain.io.storage import StoredArray, readable
from bids_lateral.brain.regions.layers import in_brain
from bids_lateral.brain.regions.lesions import LesionMask, lesion_in_t1w
from bids_lateral.brain.registration.transforms import find_origins, map_points, space_after
from bids_lateral.brain.spaces import NATIVE
from bids_lateral.errors import InputError

# A grid, and a mask over its locations.
Drawn = tuple[Volume, np.ndarray]

# The largest brains, with their fluid, fill about 2.2 litres, and an adult's head 3.5 or more.
_MAX_BRAIN_MM3 = 2.6e6
# BOLD masks reach a little beyond the T1's.
_MARGIN_MM = 6
_CARRIED_MASK_MM = 3
_WHITE_PERCENTILE = 99.5


@dataclass(frozen=True, eq=False)
class OwnBrain:
    """``t1`` is uint8, and 0 outside the brain and the lesion. Both have the shape of ``grid``."""

    grid: Volume
    t1: np.ndarray
    lesion: np.ndarray | None
    warnings: tuple[str, ...] = ()

    def lesion_distances(self, xyz: np.ndarray) -> np.ndarray:
        """From each point to the centre of the nearest lesion voxel, in mm; 0 within the lesion."""
        distances, known = np.full(len(xyz), np.nan), np.isfinite(xyz).all(axis=1)
        if self.lesion is not None and known.any():
            voxels = self.grid.voxels_at(xyz[known])
            inside = ndimage.map_coordinates(self.lesion.view(np.uint8), voxels, order=0)
            distances[known] = np.where(inside, 0, self._lesion_edge.query(xyz[known])[0])
        return distances

    @cached_property
    def _lesion_edge(self) -> KDTree:
        assert self.lesion is not None
        box = bounding_box(self.lesion)
        edge = self.lesion[box] & ~ndimage.binary_erosion(self.lesion[box])
        voxels = np.argwhere(edge) + [axis.start for axis in box]
        return KDTree(apply_affine(self.grid.affine, voxels))


class OwnGrid:
    """A grid round a person's brain, with each voxel's place in the template of ``warp``.

    The transform is read once, which takes most of the time, and serves both directions.
    """

    def __init__(self, brain: OwnBrain, warp: Path, voxel_mm: tuple[float, ...]) -> None:
        shown = apply_affine(brain.grid.affine, 2 * np.argwhere(brain.t1[::2, ::2, ::2]))
        box = np.array([shown.min(axis=0) - _MARGIN_MM, shown.max(axis=0) + _MARGIN_MM])
        self.grid, self._warp = _grid_around(box, np.array(voxel_mm)), warp
        # With x running fastest, as in the file, the look-ups stay in the processor's cache.
        axes = self.grid.xyz.T.reshape(3, *self.grid.shape)
        places = map_points(axes.T.reshape(-1, 3), NATIVE, [warp]).reshape(axes.T.shape)
        self._fields = np.ascontiguousarray(places.T)
        self._places = self._fields.reshape(3, -1).T
        self._source: Volume | None = None

    def interpolated(self, values: np.ndarray, source: Volume) -> np.ndarray:
        """A map, trilinear; NaN where the nearest of its voxels has no data."""
        moved = values_at(values, self._nearest(source))
        known = np.flatnonzero(np.isfinite(moved))
        if not known.size:
            cause = "it takes no part of the T1's brain to the data"
            raise InputError(self._warp, cause, "Check that it is this person's.")
        moved[known] = source.interpolate(values, self._places[known])
        return moved

    def labels(self, values: np.ndarray, source: Volume) -> np.ndarray:
        """Whole numbers, from the nearest voxel; 0 beyond the source's grid."""
        return np.append(values, np.float32(0))[self._nearest(source)]

    def own_points(self, xyz: np.ndarray) -> np.ndarray:
        """Template points in T1w space, found by iteration; NaN where the warp has no inverse."""
        sample = np.flatnonzero(np.isfinite(self._places[:, 0]))[::97]
        design = np.c_[self._places[sample], np.ones(len(sample))]
        linear = np.linalg.lstsq(design, self.grid.xyz[sample], rcond=None)[0]
        fields, (first, last) = self._fields, self.grid.xyz[[0, -1]]

        def miss(guesses: np.ndarray, rows: np.ndarray) -> np.ndarray:
            # Beyond the grid, the warp goes on as the linear transform that fits it best.
            within = guesses.clip(first, last)
            voxels = self.grid.voxels_at(within)
            reached = [ndimage.map_coordinates(f, voxels, order=1, mode="nearest") for f in fields]
            return (np.transpose(reached) - xyz[rows]) @ linear[:3] + guesses - within

        return find_origins(xyz @ linear[:3] + linear[3], miss)

    def _nearest(self, source: Volume) -> np.ndarray:
        """The source's location for each of ours, or ``source.n`` for none."""
        if self._source is None or not source.same_grid(self._source):
            self._source, self._locations = source, nearest_voxels(source, self._places)
        return self._locations


def read_own_brain(
    t1: Path, mask: Path | None, adult_warp: Path | None, lesions: Sequence[LesionMask] = ()
) -> OwnBrain:
    """Read a T1 without the face, so that it can be passed on.

    Parameters
    ----------
    t1, mask
        fMRIPrep's preprocessed T1 and its brain mask.
    adult_warp
        Joins T1w and an MNI space, whose brain mask serves where ``mask`` cannot.
    lesions
        With transforms that end in T1w. They stay in the picture even outside the brain mask.

    Returns
    -------
    OwnBrain
        On the T1's own voxels, cropped. It has no lesion unless every one could be read.
    """
    image, warnings = _open(t1), list[str]()
    brain = _own_mask(mask, warnings) or _template_mask(t1, image.geometry, adult_warp)
    try:
        drawn = [lesion_in_t1w(lesion) for lesion in lesions]
    except InputError as error:
        warnings.append(f"{error} The T1 shows no lesion, and no distance from it is given.")
        drawn = []
    corners = np.concatenate([_corners(grid) for grid, _ in (brain, *drawn)])
    grid, values = _read_box(image, corners)
    shown, lesion = _on_grid(grid, brain), None
    if drawn:
        lesion = np.logical_or.reduce([_on_grid(grid, item) for item in drawn])
        # A mask of most of the head is no lesion, and would bring the face back.
        if _volume_mm3((grid, shown | lesion)) <= _MAX_BRAIN_MM3:
            shown |= lesion
        lesion = lesion if lesion.any() else None
    values = values[shown]
    values[~np.isfinite(values)] = 0
    white = np.percentile(values[::7], _WHITE_PERCENTILE) if values.size else 0
    if not white > 0:
        raise _blank(t1)
    scaled = np.zeros(grid.shape, np.uint8)
    scaled[shown] = (values * np.float32(255 / white)).round().clip(0, 255)
    return OwnBrain(Volume(NATIVE, grid.shape, grid.affine), scaled, lesion, tuple(warnings))


def _corners(grid: Volume) -> np.ndarray:
    """The centres of a grid's eight outermost voxels."""
    return apply_affine(grid.affine, list(product(*((0, size - 1) for size in grid.shape))))


def _grid_around(points: np.ndarray, voxel_mm: np.ndarray) -> Volume:
    """A T1w grid along the world's axes, with voxels at whole multiples of their size."""
    low, high = np.floor(points.min(axis=0) / voxel_mm), np.ceil(points.max(axis=0) / voxel_mm)
    shape = tuple((high - low + 1).astype(int).tolist())
    return Volume(NATIVE, shape, from_matvec(np.diag(voxel_mm), low * voxel_mm))


def _open(path: Path) -> VolumeFile:
    image = open_mask(path, NATIVE)
    if not isinstance(image, VolumeFile):
        raise InputError(path, "this is not a volume", "Restore fMRIPrep's file.")
    require_one_map(image)
    return image


def _own_mask(path: Path | None, warnings: list[str]) -> Drawn | None:
    if path is None:
        return None
    try:
        drawn = _open(path).above_zero()
        if drawn and _volume_mm3(drawn) <= _MAX_BRAIN_MM3:
            return drawn
        cause = "it is larger than any brain" if drawn else "no part of this mask is above 0"
        raise InputError(path, cause, "Check fMRIPrep's report.")
    except InputError as error:
        warnings.append(f"{error} The T1 is masked with the template's brain instead.")
        return None


def _template_mask(t1: Path, head: Volume, warp: Path | None) -> Drawn:
    if warp is None:
        cause = "it has no brain mask, and no transform brings the template's onto it"
        raise InputError(t1, cause, "Restore fMRIPrep's anat/*_desc-brain_mask.nii.gz.")
    grid = _grid_around(_corners(head), np.full(3, _CARRIED_MASK_MM))
    points = np.nan_to_num(map_points(grid.xyz, NATIVE, [warp]), nan=np.inf)
    inside = in_brain(space_after(NATIVE, [warp]), points).reshape(grid.shape)
    if not 0 < _volume_mm3((grid, inside)) <= _MAX_BRAIN_MM3:
        cause = f"it does not bring the template's brain onto that of {t1.name}"
        raise InputError(warp, cause, "Check fMRIPrep's report.")
    box = bounding_box(inside)
    corner = from_matvec(np.eye(3), [axis.start for axis in box])
    return Volume(NATIVE, inside[box].shape, grid.affine @ corner), inside[box].ravel()


def _read_box(image: VolumeFile, points: np.ndarray) -> tuple[Volume, np.ndarray]:
    """The part of an image round these points, read a slice at a time."""
    whole, (path,) = image.geometry, image.paths
    voxels = apply_affine(np.linalg.inv(whole.file_affine), points).round(2)
    margin = np.ceil((_MARGIN_MM / voxel_sizes(whole.file_affine)).round(2))
    low = (np.floor(voxels.min(axis=0)) - margin).clip(0, whole.file_shape).astype(int)
    high = (np.ceil(voxels.max(axis=0)) + margin + 1).clip(0, whole.file_shape).astype(int)
    if (low == high).any():
        raise _blank(path)
    nx, ny, nz = whole.file_shape
    with readable(path):
        proxy = nib.load(path).dataobj  # type: ignore[attr-defined]
    stored = StoredArray(path, proxy.offset, proxy.dtype, (nz, nx * ny), proxy.slope, proxy.inter)
    box = np.empty((high - low)[::-1], np.float32)
    planes = (plane for block in stored.blocks() for plane in block.reshape(-1, ny, nx))
    for k, plane in enumerate(planes):
        if low[2] <= k < high[2]:
            box[k - low[2]] = stored.scaled(plane[low[1] : high[1], low[0] : high[0]])
    grid = Volume(NATIVE, box.T.shape, whole.file_affine @ from_matvec(np.eye(3), low))
    return grid, grid.from_file_order(box.T).reshape(grid.shape)


def _on_grid(target: Volume, drawn: Drawn) -> np.ndarray:
    """A mask at the centres of another grid's voxels."""
    grid, inside = drawn[0], drawn[1].reshape(drawn[0].shape)
    mask = np.zeros(target.shape, bool)
    voxels = target.voxels_at(_corners(grid))
    reach = voxel_sizes(grid.affine).max() // voxel_sizes(target.affine).min() - 1
    low = (np.floor(voxels.min(axis=1).round(2)) - max(reach, 0)).clip(0, target.shape).astype(int)
    high = (np.ceil(voxels.max(axis=1).round(2)) + max(reach, 0) + 1).clip(0, target.shape)
    box = mask[tuple(map(slice, low, high.astype(int)))]
    matrix = np.linalg.inv(grid.affine) @ target.affine @ from_matvec(np.eye(3), low)
    if box.shape == grid.shape and np.allclose(matrix, np.eye(4), atol=1e-3):
        box[:] = inside
    elif box.size:
        box[:] = ndimage.affine_transform(
            inside.view(np.uint8), matrix, output_shape=box.shape, order=0, mode="grid-constant"
        )
    return mask


def _volume_mm3(drawn: Drawn) -> float:
    return np.count_nonzero(drawn[1]) * abs(np.linalg.det(drawn[0].affine))


def _blank(t1: Path) -> InputError:
    return InputError(t1, "it is blank within its brain mask", "Restore fMRIPrep's files.")
