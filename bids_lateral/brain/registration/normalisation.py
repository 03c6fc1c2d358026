"""Register a person's T1, whole head or brain, to the template."""

from dataclasses import dataclass
from functools import cache, cached_property

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage

from bids_lateral.brain.geometry.volume import bounding_box
from bids_lateral.brain.registration import greedy
from bids_lateral.brain.registration.transforms import find_origins
from bids_lateral.brain.registration.voxels import Voxels
from bids_lateral.brain.spaces import DATA, MNI2009

TEMPLATE_SPACE = MNI2009
# Part of the key of a saved transform. Raise it with any change that alters the result.
METHOD_VERSION = 1
# The resolution of the template, and so of the registration.
VOXEL_MM = 2.0

_COARSE_MM = 4.0
# The template is stored as 0 to 255, and is 0 outside the brain.
_BRAIN_THRESHOLD = 40
_PADDING_VOXELS = 5
# The T1 is faded out over this width, to nothing at this distance from the template's brain.
_FADE_WIDTH_MM = 4
_FADED_OUT_MM = 7
# The Gaussian sigmas between which an image's detail is kept.
_DETAIL_MM = (1.5, 5.0)
# The cerebrum lies within this distance of the top of the head; the neck and shoulders do not.
_CEREBRUM_HEIGHT_MM = 115
# The distance from the brain that is given to points beyond the template's grid.
_FAR_MM = 1000.0
# Displacements are rounded to this, which lets the saved file be compressed.
_PRECISION_MM = 1 / 32


@dataclass(frozen=True, eq=False)
class Normalisation:
    """The transform that takes points of a T1 to the template: an affine, and then a warp.

    Attributes
    ----------
    affine : ndarray, shape (4, 4)
        Takes world points of the T1 close to their places in the template, in RAS mm.
    displacements : ndarray, shape (i, j, k, 3)
        What is then added, in RAS mm, on the grid of `template`.
    """

    affine: np.ndarray
    displacements: np.ndarray

    def to_template(self, xyz: np.ndarray) -> np.ndarray:
        """Map points of the T1, ``(n, 3)`` in mm, to the template."""
        aligned = apply_affine(self.affine, xyz)
        return aligned + self._displacements_at(aligned)

    def after(self, matrix: np.ndarray) -> "Normalisation":
        """Return the transform of another image, whose points ``matrix`` takes to the T1."""
        return Normalisation(self.affine @ matrix, self.displacements)

    def distance_from_brain(self, xyz: np.ndarray) -> np.ndarray:
        """Measure how far points of the T1, ``(n, 3)``, lie outside the brain, in mm."""
        indices = apply_affine(np.linalg.inv(template().affine), self.to_template(xyz)).T
        return ndimage.map_coordinates(distance_from_brain(), indices, order=1, cval=_FAR_MM)

    @cached_property
    def template_origins(self) -> np.ndarray:
        """Where each voxel of `template` lies on the T1, ``(n, 3)`` in mm."""
        targets = template().xyz
        origins = targets.copy()
        # Only the brain and its surroundings are worth the search.
        near = np.flatnonzero(distance_from_brain() <= 3 * VOXEL_MM)

        def miss(guesses: np.ndarray, rows: np.ndarray) -> np.ndarray:
            return guesses + self._displacements_at(guesses) - targets[near[rows]]

        first_guesses = targets[near] - self._displacements_at(targets[near])
        found = find_origins(first_guesses, miss, tolerance_mm=0.2)
        origins[near] = np.where(np.isfinite(found), found, first_guesses)
        return apply_affine(np.linalg.inv(self.affine), origins)

    def in_template(self, image: Voxels) -> np.ndarray:
        """Resample an image that is aligned with the T1 to the grid of `template`."""
        return image.at(self.template_origins).reshape(template().values.shape)

    def _displacements_at(self, xyz: np.ndarray) -> np.ndarray:
        indices = apply_affine(np.linalg.inv(template().affine), xyz).T
        components = np.moveaxis(self.displacements, -1, 0)
        return np.transpose([ndimage.map_coordinates(c, indices, order=1) for c in components])


@cache
def template(mirrored: bool = False) -> Voxels:
    """Return the template's brain, or its mirror image, on a grid that is centred on x = 0."""
    image = nib.Nifti1Image.from_filename(DATA / f"{TEMPLATE_SPACE}_T1w.nii.gz")
    values = image.get_fdata(dtype=np.float32)
    box = bounding_box(values + values[::-1] > 0)
    corner = from_matvec(np.eye(3), [axis.start - _PADDING_VOXELS for axis in box])
    values = np.pad(values[box], _PADDING_VOXELS)
    return Voxels(values[::-1] if mirrored else values, image.affine @ corner)


@cache
def distance_from_brain() -> np.ndarray:
    """Return each `template` voxel's distance in mm from the brain, made symmetric; 0 within it."""
    return ndimage.distance_transform_edt(_symmetric_template().values < _BRAIN_THRESHOLD, VOXEL_MM)


def normalise(t1: Voxels, lesion: Voxels | None = None) -> Normalisation:
    """Register a T1 to the template.

    Parameters
    ----------
    t1 : Voxels
        The whole head or the brain, at about `VOXEL_MM`. It need not be corrected for bias.
    lesion : Voxels, optional
        A mask in the T1's world, which is left out of the cost.

    Returns
    -------
    Normalisation

    Notes
    -----
    1. The centres of the two cerebra are matched, and a rigid fit starts from the best of some
       random poses round there. An affine fit follows. Both look only at the template's brain.
    2. The template has no skull, so the T1 is faded out just beyond the affinely aligned brain.
       Otherwise the warp could match the scalp with the brain's edge.
    3. The warp is fitted at 8, 4 and 2 mm.
    4. The template has the usual asymmetries, which not everyone shares. So the affine and the
       warp are also fitted to its mirror image, and the closer fit is kept. The atlas regions are
       symmetric and suit both. The person's left stays left, and no hemisphere is favoured.

    A lesion is masked out of the cost (Brett et al. 2001, NeuroImage 14:486). The windows of the
    correlation reach beyond the mask, so the lesion is also filled with the template's intensities.
    """
    moving = _without_lesion(t1, lesion).downsampled(_COARSE_MM)
    pose = _fit_pose(moving)
    fits = []
    for mirrored in (False, True):
        affine = _fit_affine(moving, lesion, pose, template(mirrored))
        fits.append(_fit_warp(t1, lesion, affine, template(mirrored)))
    return max(fits, key=lambda fit: fit[0])[1]


def detail(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Band-pass an image to the scale of gyri, which removes noise and any bias field.

    Parameters
    ----------
    values, mask : ndarray
        An image on the grid of `template`, and the voxels of it to use.

    Returns
    -------
    ndarray
        The detail as a fraction of the local intensity, which is meaningful within the mask.
    """

    def local_mean(sigma_mm: float) -> np.ndarray:
        weights = ndimage.gaussian_filter(mask.astype(np.float32), sigma_mm / VOXEL_MM)
        total = ndimage.gaussian_filter(values * mask, sigma_mm / VOXEL_MM)
        return total / np.maximum(weights, 1e-6)

    fine, coarse = map(local_mean, _DETAIL_MM)
    # The floor keeps dark places, which hold only noise, from being amplified.
    floor = max(0.3 * float(np.abs(values[mask]).mean()), 1e-12) if mask.any() else 1.0
    return (fine - coarse) / np.maximum(coarse, floor)


def correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Return Pearson's r of two vectors, or 0 if either is empty or constant."""
    if not (first.size and first.std() > 1e-6 and second.std() > 1e-6):
        return 0.0
    return float(np.corrcoef(first, second)[0, 1])


def cerebrum_centre(image: Voxels) -> np.ndarray:
    """Estimate the centre of the cerebrum, in mm, in an image of a head or a brain."""
    xyz = apply_affine(image.affine, np.argwhere(image.bright_part()))
    if not len(xyz):
        raise greedy.RegistrationError("it shows no head")
    top = np.percentile(xyz[:, 2], 99.9)
    return xyz[xyz[:, 2] > top - _CEREBRUM_HEIGHT_MM].mean(axis=0)


def _symmetric_template() -> Voxels:
    """Average the template with its mirror image."""
    return template().holding((template().values + template(True).values) / 2)


def _without_lesion(t1: Voxels, lesion: Voxels | None) -> Voxels:
    """Make a lesion featureless, which is all that can be done before its place is known."""
    if lesion is None:
        return t1
    in_lesion = _lesion_on(t1, lesion)
    healthy = t1.holding(np.where(in_lesion, 0, t1.values))
    head = healthy.values[healthy.bright_part()]
    if not head.size:
        raise greedy.RegistrationError("it shows no head outside the lesion mask")
    return t1.holding(np.where(in_lesion, np.median(head), t1.values))


def _fit_pose(moving: Voxels) -> np.ndarray:
    """Find the rigid transform that takes points of the template to a coarse T1."""
    fixed = _symmetric_template().downsampled(_COARSE_MM)
    start = from_matvec(np.eye(3), cerebrum_centre(moving) - cerebrum_centre(fixed))
    brain = fixed.values > _BRAIN_THRESHOLD
    return greedy.register_linear(
        fixed, moving, brain, start, metric=greedy.CORRELATION, n_parameters=6, search=True
    )


def _fit_affine(
    moving: Voxels, lesion: Voxels | None, pose: np.ndarray, target: Voxels
) -> np.ndarray:
    """Refine a pose into the affine that takes points of a coarse T1 to the ``target`` template."""
    fixed = target.downsampled(_COARSE_MM)
    brain = fixed.values > _BRAIN_THRESHOLD
    if lesion is not None:
        brain &= ~_lesion_on(fixed, lesion.moved(np.linalg.inv(pose)))
    to_t1 = greedy.register_linear(
        fixed, moving, brain, pose, metric=greedy.CORRELATION, n_parameters=12
    )
    return np.linalg.inv(to_t1)


def _fit_warp(
    t1: Voxels, lesion: Voxels | None, affine: np.ndarray, target: Voxels
) -> tuple[float, Normalisation]:
    """Add a warp to an affine; return how well the T1 then matches ``target``, and the result."""
    aligned = t1.moved(affine).on_grid_of(target).values
    healthy = np.ones(aligned.shape, bool)
    if lesion is not None:
        healthy = ~_lesion_on(target, lesion.moved(affine))
        aligned = _filled(aligned, healthy, target)
    fade = np.clip((_FADED_OUT_MM - distance_from_brain()) / _FADE_WIDTH_MM, 0, 1)
    drives_warp = healthy & (distance_from_brain() <= VOXEL_MM)
    field = greedy.register_nonlinear(target.holding(aligned * fade), target, drives_warp)
    field = np.round(field / _PRECISION_MM) * np.float32(_PRECISION_MM)

    warped = target.at(target.xyz + field.reshape(-1, 3)).reshape(aligned.shape)
    brain = healthy & (warped > _BRAIN_THRESHOLD)
    match = correlation(detail(aligned, brain)[brain], detail(warped, brain)[brain])
    return match, Normalisation(affine, field)


def _lesion_on(grid: Voxels, lesion: Voxels) -> np.ndarray:
    """Resample a lesion, with a margin of one voxel for its blurred edge."""
    return ndimage.binary_dilation(lesion.on_grid_of(grid).values > 0)


def _filled(aligned: np.ndarray, healthy: np.ndarray, target: Voxels) -> np.ndarray:
    """Replace a lesion with the template's intensities, scaled to those of the healthy brain."""
    brain = healthy & (distance_from_brain() == 0)
    if not brain.any():
        raise greedy.RegistrationError("the lesion mask covers the whole brain")
    scale = np.median(aligned[brain]) / np.median(target.values[brain])
    return np.where(healthy, aligned, scale * target.values)
