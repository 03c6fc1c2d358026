"""Cut a person's brain and lesion out of their T1, and resample maps onto it for viewing."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine, from_matvec, voxel_sizes
from scipy import ndimage
from scipy.spatial import KDTree

from bids_lateral.brain.geometry.base import values_at
from bids_lateral.brain.geometry.resampling import nearest_voxels
from bids_lateral.brain.geometry.volume import Volume, bounding_box
from bids_lateral.brain.io.formats import require_one_map
from bids_lateral.brain.io.memory_file import Source
from bids_lateral.brain.io.nifti import VolumeFile
from bids_lateral.brain.io.opening import open_mask
from bids_lateral.brain.regions.layers import in_brain
from bids_lateral.brain.regions.lesions import LesionMask, lesion_in_t1w
from bids_lateral.brain.registration.normalisation import Normalisation, template
from bids_lateral.brain.registration.transforms import find_origins, map_points, space_after
from bids_lateral.brain.registration.voxels import Voxels
from bids_lateral.brain.spaces import NATIVE
from bids_lateral.errors import InputError

# A grid, and a mask over its locations.
Drawn = tuple[Volume, np.ndarray]

# The largest brains, with their fluid, fill about 2.2 litres, and an adult's head 3.5 or more.
_MAX_BRAIN_MM3 = 2.6e6
# BOLD masks reach a little beyond the T1's.
_MARGIN_MM = 6
_CARRIED_MASK_MM = 3
# A registered brain is shown with this margin, so that a poor fit of its edge can be seen.
_SHOWN_MARGIN_MM = 3
_MAX_REGISTERED_MM3 = 3.0e6
_WHITE_PERCENTILE = 99.5


@dataclass(frozen=True, eq=False)
class OwnBrain:
    """A person's T1 without the face.

    Attributes
    ----------
    grid : Volume
        The T1's own voxels, cropped. The arrays have its shape.
    t1 : ndarray of uint8
        The intensities, which are 0 outside the brain and the lesion.
    lesion : ndarray of bool, or None
        The lesion mask.
    warnings : tuple of str
        What could not be read.
    template : Voxels, optional
        The template as it was registered to this brain, for judging the registration by eye.
    """

    grid: Volume
    t1: np.ndarray
    lesion: np.ndarray | None
    warnings: tuple[str, ...] = ()
    template: Voxels | None = None

    def lesion_distances(self, xyz: np.ndarray) -> np.ndarray:
        """Measure how far points are from the lesion.

        Parameters
        ----------
        xyz : ndarray, shape (n, 3)
            World coordinates in mm.

        Returns
        -------
        ndarray, shape (n,)
            The distance in mm to the centre of the nearest lesion voxel; 0 within the lesion, and
            NaN if there is none.
        """
        distances = np.full(len(xyz), np.nan)
        known = np.isfinite(xyz).all(axis=1)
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

    Parameters
    ----------
    brain : OwnBrain
        The brain that the grid must cover.
    warp : Path
        A transform between T1w space and a template.
    voxel_mm : tuple of float
        The grid's voxel size along each axis.
    """

    def __init__(self, brain: OwnBrain, warp: Path, voxel_mm: tuple[float, ...]) -> None:
        shown = apply_affine(brain.grid.affine, 2 * np.argwhere(brain.t1[::2, ::2, ::2]))
        box = np.array([shown.min(axis=0) - _MARGIN_MM, shown.max(axis=0) + _MARGIN_MM])
        self.grid = _grid_around(box, np.array(voxel_mm))
        self._warp = warp
        # With x running fastest, as in the file, the look-ups stay in the processor's cache.
        axes = self.grid.xyz.T.reshape(3, *self.grid.shape)
        places = map_points(axes.T.reshape(-1, 3), NATIVE, [warp]).reshape(axes.T.shape)
        self._fields = np.ascontiguousarray(places.T)
        self._places = self._fields.reshape(3, -1).T
        self._source: Volume | None = None

    def interpolated(self, values: np.ndarray, source: Volume) -> np.ndarray:
        """Resample a map linearly from the template to this grid.

        Parameters
        ----------
        values : ndarray, shape (source.n,)
            The map.
        source : Volume
            Its grid, in the template.

        Returns
        -------
        ndarray, shape (grid.n,)
            NaN where the nearest voxel of the map has no data.
        """
        moved = values_at(values, self._nearest(source))
        known = np.flatnonzero(np.isfinite(moved))
        if not known.size:
            cause = "it takes no part of the T1's brain to the data"
            raise InputError(self._warp, cause, "Check that it is this person's.")
        moved[known] = source.interpolate(values, self._places[known])
        return moved

    def labels(self, values: np.ndarray, source: Volume) -> np.ndarray:
        """Resample labels as `interpolated` does a map, by nearest neighbour; 0 beyond them."""
        return np.append(values, np.float32(0))[self._nearest(source)]

    def own_points(self, xyz: np.ndarray) -> np.ndarray:
        """Map template points, ``(n, 3)`` in mm, to T1w space; NaN where there is no inverse."""
        sample = np.flatnonzero(np.isfinite(self._places[:, 0]))[::97]
        design = np.c_[self._places[sample], np.ones(len(sample))]
        linear = np.linalg.lstsq(design, self.grid.xyz[sample], rcond=None)[0]
        fields = self._fields
        first, last = self.grid.xyz[[0, -1]]

        def miss(guesses: np.ndarray, rows: np.ndarray) -> np.ndarray:
            # Beyond the grid, the warp goes on as the linear transform that fits it best.
            within = guesses.clip(first, last)
            voxels = self.grid.voxels_at(within)
            reached = [ndimage.map_coordinates(f, voxels, order=1, mode="nearest") for f in fields]
            return (np.transpose(reached) - xyz[rows]) @ linear[:3] + guesses - within

        return find_origins(xyz @ linear[:3] + linear[3], miss)

    def _nearest(self, source: Volume) -> np.ndarray:
        """Find the source voxel nearest to each of this grid's, or ``source.n`` if none is."""
        if self._source is None or not source.same_grid(self._source):
            self._source = source
            self._locations = nearest_voxels(source, self._places)
        return self._locations


def read_own_brain(
    t1: Path, mask: Path | None, adult_warp: Path | None, lesions: Sequence[LesionMask] = ()
) -> OwnBrain:
    """Read a T1 without the face, so that it can be passed on.

    Parameters
    ----------
    t1, mask : Path
        fMRIPrep's preprocessed T1 and its brain mask.
    adult_warp : Path or None
        Joins T1w and an MNI space, whose brain mask serves where ``mask`` cannot.
    lesions : sequence of LesionMask
        With transforms that end in T1w. They stay in the picture even outside the brain mask.

    Returns
    -------
    OwnBrain
        On the T1's own voxels, cropped. It has no lesion unless every one could be read.
    """
    image = _open(t1)
    warnings: list[str] = []
    brain = _own_mask(mask, warnings) or _template_mask(t1, image.geometry, adult_warp)
    try:
        drawn = [lesion_in_t1w(lesion) for lesion in lesions]
    except InputError as error:
        warnings.append(f"{error} The T1 shows no lesion, and no distance from it is given.")
        drawn = []
    corners = np.concatenate([_corners(grid) for grid, _ in (brain, *drawn)])
    grid, values = _read_box(image, corners)
    lesion = None
    if drawn:
        lesion = np.logical_or.reduce([_on_grid(grid, item) for item in drawn])
    own = _masked(grid, values, _on_grid(grid, brain), lesion)
    if not own.t1.any():
        raise _blank(t1)
    return replace(own, warnings=tuple(warnings))


def cut_out_brain(
    t1: Voxels, normalisation: Normalisation, lesion: Voxels | None, to_data: np.ndarray
) -> OwnBrain:
    """Remove the face from a T1, by the brain of the template to which it was registered.

    Parameters
    ----------
    t1 : Voxels
        The T1, at its full resolution.
    normalisation : Normalisation
        Its registration.
    lesion : Voxels or None
        A mask on the T1's grid.
    to_data : ndarray, shape (4, 4)
        The rigid transform from the T1's world to that of the functional data.

    Returns
    -------
    OwnBrain
        In the world of the functional data, and not resampled.
    """
    coarse = t1.downsampled(2.0)
    xyz = coarse.xyz
    nearness = np.clip(_SHOWN_MARGIN_MM + 2 - normalisation.distance_from_brain(xyz), 0, 4)
    brain = coarse.holding(nearness).on_grid_of(t1).values >= 2
    # An implausible registration could take in the face.
    if not 0 < brain.sum() * t1.voxel_mm.prod() <= _MAX_REGISTERED_MM3:
        brain[:] = False
    extent = brain if lesion is None else brain | lesion.values
    box = bounding_box(extent) if extent.any() else (slice(0, 1),) * 3
    affine = to_data @ t1.affine @ from_matvec(np.eye(3), [axis.start for axis in box])
    grid = Volume(NATIVE, brain[box].shape, affine)

    def cropped(values: np.ndarray) -> np.ndarray:
        return grid.from_file_order(values[box]).reshape(grid.shape)

    in_lesion = None if lesion is None else cropped(lesion.values)
    own = _masked(grid, cropped(t1.values), cropped(brain), in_lesion)
    registered = coarse.holding(template().at(normalisation.to_template(xyz)))
    return replace(own, template=registered.moved(to_data))


def _masked(
    grid: Volume, values: np.ndarray, brain: np.ndarray, lesion: np.ndarray | None
) -> OwnBrain:
    """Keep a T1's brain and lesion, and scale their intensities to 8 bits."""
    shown = brain
    # A mask of most of the head is no lesion, and would bring the face back.
    if lesion is not None and _volume_mm3((grid, brain | lesion)) <= _MAX_BRAIN_MM3:
        shown = brain | lesion
    if lesion is not None and not lesion.any():
        lesion = None
    kept = values[shown]
    kept[~np.isfinite(kept)] = 0
    white = np.percentile(kept[::7], _WHITE_PERCENTILE) if kept.size else 0
    scaled = np.zeros(grid.shape, np.uint8)
    if white > 0:
        scaled[shown] = (kept * np.float32(255 / white)).round().clip(0, 255)
    return OwnBrain(Volume(NATIVE, grid.shape, grid.affine), scaled, lesion)


def _corners(grid: Volume) -> np.ndarray:
    """Return the centres of a grid's eight outermost voxels."""
    ends = [(0, size - 1) for size in grid.shape]
    return apply_affine(grid.affine, list(product(*ends)))


def _grid_around(points: np.ndarray, voxel_mm: np.ndarray) -> Volume:
    """Make a T1w grid along the world's axes, with voxels at multiples of their size."""
    low = np.floor(points.min(axis=0) / voxel_mm)
    high = np.ceil(points.max(axis=0) / voxel_mm)
    shape = tuple((high - low + 1).astype(int).tolist())
    return Volume(NATIVE, shape, from_matvec(np.diag(voxel_mm), low * voxel_mm))


def _open(path: Path) -> VolumeFile:
    image = open_mask(path, NATIVE)
    if not isinstance(image, VolumeFile):
        raise InputError(path, "this is not a volume", "Restore fMRIPrep's file.")
    require_one_map(image)
    return image


def _own_mask(path: Path | None, warnings: list[str]) -> Drawn | None:
    """Read the person's brain mask; if it is unusable, add a warning and return None."""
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
    """Carry the template's brain mask onto a T1."""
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
    """Read the part of an image round these points."""
    whole = image.geometry
    voxels = whole.voxels_at(points).round(2)
    margin = np.ceil((_MARGIN_MM / voxel_sizes(whole.affine)).round(2))
    low = (np.floor(voxels.min(axis=1)) - margin).clip(0, whole.shape).astype(int)
    high = (np.ceil(voxels.max(axis=1)) + margin + 1).clip(0, whole.shape).astype(int)
    if (low == high).any():
        raise _blank(image.paths[0])
    box = image.only_map().reshape(whole.shape)[tuple(map(slice, low, high))]
    return Volume(NATIVE, box.shape, whole.affine @ from_matvec(np.eye(3), low)), box


def _on_grid(target: Volume, drawn: Drawn) -> np.ndarray:
    """Sample a mask at the centres of another grid's voxels."""
    grid = drawn[0]
    inside = drawn[1].reshape(grid.shape)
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


def _blank(t1: Source) -> InputError:
    return InputError(t1, "it is blank within its brain mask", "Restore fMRIPrep's files.")
