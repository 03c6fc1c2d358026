"""Carry lesion masks onto the data's locations, and raise the doubts that they give rise to."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine, from_matvec, voxel_sizes

from bids_lateral.brain.geometry.base import Geometry, values_at
from bids_lateral.brain.geometry.native import NativeVolume
from bids_lateral.brain.geometry.resampling import nearest_voxels
from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.brain.io.memory_file import as_source
from bids_lateral.brain.io.nifti import VolumeFile
from bids_lateral.brain.io.opening import open_mask
from bids_lateral.brain.regions import layers
from bids_lateral.brain.regions.lesion_space import drawn_space
from bids_lateral.brain.regions.masks import Mask, MaskFile
from bids_lateral.brain.registration.transforms import map_points, space_after
from bids_lateral.brain.spaces import MNI_SPACES, NATIVE, share_masks
from bids_lateral.errors import InputError
from bids_lateral.methods.verdict.doubts import Code, Doubt, Notice
from bids_lateral.methods.verdict.rules import MIN_COVERAGE

# A little more than one of the two core areas. If one is lost, the other can still be judged.
# Beyond this share only a fringe is left, which may lean either way.
EXTENSIVE_SHARE = 0.6
# Low, because a meningioma or a resection cavity lies partly outside the template's brain.
_MIN_SHARE_IN_BRAIN = 0.2
_SAMPLE_SIZE = 20_000
# Room for the voxels between those of the sample.
_MARGIN_MM = 8
# No head reaches further from a template's origin; a stray voxel must not cost memory.
_HEAD_MM = np.array([[-100, -135, -90], [100, 105, 115]])


@dataclass(frozen=True)
class LesionMask:
    """A lesion mask, and how to reach the data from it.

    Attributes
    ----------
    path : Path
        The mask.
    space : str, optional
        The space it was drawn in. By default that is worked out from the file and the data.
    transforms : tuple of Path
        The transforms that lead from that space to the data's, in order.
    """

    path: Path
    space: str | None = None
    transforms: tuple[Path, ...] = ()

    @classmethod
    def of(cls, lesion: "Path | LesionMask") -> "LesionMask":
        """Wrap a bare path or image; return a `LesionMask` as it is."""
        return lesion if isinstance(lesion, LesionMask) else cls(as_source(lesion))


def lesion_files(lesions: Iterable[Path | LesionMask]) -> list[Path]:
    """List every mask and transform that applying these lesions reads."""
    files = []
    for lesion in map(LesionMask.of, lesions):
        files += [lesion.path, *lesion.transforms]
    return files


def require_readable(path: Path) -> None:
    """Raise `InputError` for a mask that is missing, damaged or not a single image."""
    image = open_mask(path, NATIVE)
    if isinstance(image, VolumeFile):
        image.above_zero()


def not_applied(path: Path, error: InputError) -> tuple[str, Doubt]:
    """Report a lesion mask that could not be applied.

    Parameters
    ----------
    path : Path
        The mask.
    error : InputError
        What went wrong.

    Returns
    -------
    warning : str
        The cause and the remedy.
    doubt : Doubt
        The doubt that withholds the verdict.
    """
    return (
        f"{error} The lesion in {path.name} is NOT left out, so no verdict is given.",
        Doubt(Code.LESION_NOT_APPLIED, "a lesion mask could not be applied", path.name),
    )


def exclude_lesions(
    geometry: Geometry, lesions: Sequence[Path | LesionMask], warnings: list[Notice]
) -> tuple[np.ndarray, tuple[Path, ...]]:
    """Find the locations that lesions and their mirror images take.

    Parameters
    ----------
    geometry : Geometry
        The grid or mesh of the data.
    lesions : sequence of Path or LesionMask
        The masks.
    warnings : list of Notice
        Gains a warning and a doubt for each mask that cannot be applied, and a warning for
        each that touches no location.

    Returns
    -------
    excluded : ndarray of bool, shape (geometry.n,)
        The locations to leave out.
    applied : tuple of Path
        The masks that could be applied.
    """
    excluded = np.zeros(geometry.n, bool)
    applied = []
    for lesion in map(LesionMask.of, lesions):
        try:
            locations = _mask(lesion, geometry).sample(with_mirror=True, by_overlap=True)
        except InputError as error:
            warnings += not_applied(lesion.path, error)
            continue
        if not locations.any():
            warnings.append(
                f"The lesion in {lesion.path.name} touches none of the data's locations, so "
                "nothing was left out. Check that it is in the right space."
            )
        excluded |= locations
        applied.append(lesion.path)
    return excluded, tuple(applied)


def extent_doubts(
    geometry: Geometry, excluded: np.ndarray, language: np.ndarray, areas: Mapping[str, np.ndarray]
) -> list[Notice]:
    """Judge whether lesions leave enough of the language regions for a verdict.

    Parameters
    ----------
    geometry : Geometry
        The grid or mesh of the data.
    excluded : ndarray of bool, shape (geometry.n,)
        The lesions and their mirror images.
    language : ndarray of bool, shape (geometry.n,)
        The language mask.
    areas : mapping of str to ndarray of bool
        The masks of Broca's and Wernicke's areas. They count equally, whatever their sizes.

    Returns
    -------
    list of Notice
        A warning and a doubt if too much is lost; otherwise a warning for each area that is
        mostly lost.
    """
    if not excluded.any():
        return []

    def share(region: np.ndarray) -> float:
        sides = (region & geometry.is_left, region & geometry.is_right)
        shares = [np.average(excluded[s], weights=geometry.extent[s]) for s in sides if s.any()]
        return float(max(shares, default=0))

    of_areas = {name: share(area) for name, area in areas.items()}
    lost = max(share(language), sum(of_areas.values()) / max(len(areas), 1))
    if lost < EXTENSIVE_SHARE:
        return [
            f"The lesion and its mirror image take {part:.0%} of {name}, so a verdict speaks only "
            "for the language regions that are left."
            for name, part in of_areas.items()
            if part > 1 - MIN_COVERAGE
        ]
    claim = "the lesion takes too much of the language regions"
    return [
        f"The lesion and its mirror image take {lost:.0%} of the language regions, so what is left "
        "cannot speak for the person. Check that the mask is above 0 in the lesion only.",
        Doubt(Code.LESION_EXTENSIVE, claim, f"{lost:.0%} of them"),
    ]


def lesion_in_t1w(lesion: LesionMask) -> tuple[Volume, np.ndarray]:
    """Bring a lesion into the person's T1w space.

    Parameters
    ----------
    lesion : LesionMask
        A volume mask whose transforms, if it has any, end in T1w space.

    Returns
    -------
    grid : Volume
        A small grid around the lesion.
    inside : ndarray of bool, shape (grid.n,)
        The lesion on that grid.
    """
    path = lesion.path
    space = lesion.space or NATIVE
    transforms = lesion.transforms
    image = open_mask(path, space)
    if space_after(space, transforms) != NATIVE or not isinstance(image, VolumeFile):
        cause = f"it is in {space} space, and no transform takes it to the T1"
        raise InputError(path, cause, "Add a copy that is drawn on the T1, with space-T1w.")
    grid, inside, points = _drawn(path, image, space, transforms)
    return _carried(grid, inside, points, transforms) if transforms else (grid, inside)


def _drawn(
    path: Path, image: VolumeFile, space: str, transforms: Sequence[Path]
) -> tuple[Volume, np.ndarray, np.ndarray]:
    """Return the mask's smallest grid, the mask on it, and a sample of its points, transformed."""
    drawn = image.above_zero()
    if drawn is None:
        raise _empty(path)
    cropped, inside = drawn
    grid = Volume(space, cropped.shape, cropped.affine)
    members = np.flatnonzero(inside)
    sample = np.random.default_rng(0).choice(members, min(len(members), _SAMPLE_SIZE), False)
    points = apply_affine(grid.affine, np.transpose(np.unravel_index(sample, grid.shape)))
    return grid, inside, map_points(points, space, transforms)


def _mask(lesion: LesionMask, geometry: Geometry) -> Mask:
    """Read and check a lesion, and carry it into the data's space or template."""
    path = lesion.path
    image = open_mask(path, geometry.template_space)
    if not isinstance(image, VolumeFile):
        mask = MaskFile(path, geometry)
        if not mask.sample().any():
            raise _empty(path)
        return mask
    space, transforms = _route(lesion, geometry)
    grid, inside, points = _drawn(path, image, space, transforms)
    reached = space_after(space, transforms)
    _require_in_brain(path, points, reached, geometry)
    if transforms:
        grid, inside = _carried(grid, inside, points, transforms)
    return Mask(grid, inside, geometry, is_native=reached == NATIVE)


def _route(lesion: LesionMask, geometry: Geometry) -> tuple[str, tuple[Path, ...]]:
    """Return the mask's space, and the transforms that it needs to reach the data."""
    space = lesion.space
    transforms = lesion.transforms
    if space is None:
        grids = [geometry] if isinstance(geometry, Volume) else []
        space = drawn_space(lesion.path, geometry.space, grids, has_transform=bool(transforms))
        if space == geometry.space or share_masks(space, geometry.template_space):
            transforms = ()
    reached = space_after(space, transforms)
    if reached != geometry.space and not share_masks(reached, geometry.template_space):
        raise InputError(
            lesion.path,
            f"it is in {space} space, and no transform takes it to the data's {geometry.space}",
            "Give fMRIPrep's transform with --transform, or bring the mask into the data's space.",
        )
    return space, transforms


def _require_in_brain(path: Path, points: np.ndarray, space: str, geometry: Geometry) -> None:
    """Refuse a lesion if too few of its points lie in the brain."""
    if space == geometry.space and isinstance(geometry, NativeVolume):
        points = geometry.to_template(points)
    in_brain = ((points > _HEAD_MM[0]) & (points < _HEAD_MM[1])).all(axis=1)
    # Other templates have no shipped brain mask, but an adult's brain holds a child's.
    template = geometry.template_space if geometry.template_space in MNI_SPACES else MNI_SPACES[0]
    if geometry.template_space.startswith("MNI"):
        in_brain[in_brain] = layers.in_brain(template, points[in_brain])
    share = in_brain.mean()
    if share < _MIN_SHARE_IN_BRAIN:
        extent = f"only {share:.0%} of it lies in" if share else "it touches none of"
        raise InputError(
            path,
            f"{extent} the brain",
            "Check that it is this person's, that it is above 0 in the lesion only, and that its "
            "name gives the space it was drawn in.",
        )


def _carried(
    grid: Volume, inside: np.ndarray, sample: np.ndarray, transforms: Sequence[Path]
) -> tuple[Volume, np.ndarray]:
    """Resample a mask onto a 1 mm grid around a ``sample`` of its transformed points."""
    space = space_after(grid.space, transforms)
    margin = _MARGIN_MM + voxel_sizes(grid.affine).max()
    box = np.round([np.nanmin(sample, axis=0) - margin, np.nanmax(sample, axis=0) + margin])
    low, high = box if space == NATIVE else box.clip(_HEAD_MM[0], _HEAD_MM[1])
    target = Volume(space, tuple((high - low + 1).astype(int)), from_matvec(np.eye(3), low))
    carried = np.zeros(target.shape, bool)
    # In slabs along z, the axis along which a warp is stored, to bound the memory.
    step = max(1, 2**19 // (target.shape[0] * target.shape[1]))
    for start in range(0, target.shape[2], step):
        slab = carried[:, :, start : start + step]
        points = np.indices(slab.shape).reshape(3, -1).T + low + (0, 0, start)
        sources = nearest_voxels(grid, map_points(points, space, transforms[::-1]))
        slab[:] = values_at(inside, sources).reshape(slab.shape)
    return target, carried.ravel()


def _empty(path: Path) -> InputError:
    return InputError(
        path,
        "no part of this mask is above 0",
        "Save it again, or remove it if there is no lesion.",
    )
