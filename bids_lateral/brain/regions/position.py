"""Check that a volume lies on its template's brain, so that the atlas regions fit it."""

import re
from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from bids_lateral.brain.geometry import outline
from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.brain.io.formats import ImageFile
from bids_lateral.brain.io.nifti import VolumeFile
from bids_lateral.brain.regions import atlas, layers
from bids_lateral.brain.regions.layers import Layer
from bids_lateral.brain.regions.lesion_space import is_oblique, is_template_grid
from bids_lateral.methods.verdict.check_results import CheckResult, Outcome
from bids_lateral.methods.verdict.doubts import Code

NAME = "position"
TITLE = "The image lies on the template's brain"

# Limits on the displacement of language cortex. The part that treats the hemispheres differently
# makes false sides, so it may be about a voxel; the whole, about the width of a gyrus.
MAX_SIDEWAYS_MM = 3.5
MAX_DISPLACEMENT_MM = 10.0
# The share of the template's surface that an outline must follow for its fit to be believed.
_MIN_MATCHED = 0.3
# A narrower outline has only one side of a brain, and so does not show the midline.
_MIN_WIDTH_MM = 100
# A head with its scalp has a smaller axial section than this, and a field of view a larger one.
_MAX_HEAD_SECTION_MM2 = 27_000
# A brain is rounded, and so leaves the corners of even the tightest grid empty.
_MAX_FILLED_SHARE = 0.95
# Data that lie further than this outside the brain are not explained by a generous mask.
_FAR_OUTSIDE_MM = 10
_MAX_FAR_SHARE = 0.25
# The corners of the templates' brain, and how much of it a field of view overlaps on each axis.
_BRAIN_BOX = np.array([[-72, -106, -70], [72, 73, 82]])
_MIN_OVERLAP = 0.7
# Enough volumes to show which voxels vary, and few enough to read twice.
_N_VOLUMES = 4
# FEAT's first-level files. What it has normalised is in reg_standard or in a .gfeat folder.
_FEAT_FILE = re.compile(r"filtered_func_data[^/]*$|\.feat/(stats/)?[^/]*$")


def check_map(image: ImageFile, values: np.ndarray) -> CheckResult:
    """Check the position of a finished map, from the voxels that hold data.

    Parameters
    ----------
    image : ImageFile
        The map's file, for its grid, header and name.
    values : ndarray, shape (n_locations,)
        The map, with 0 or NaN where it has no data.

    Returns
    -------
    CheckResult
        Its figure is the displacement of language cortex in mm, where that could be measured.
    """
    has_data = np.isfinite(values) & (values != 0)
    return _why_unchecked(image) or check_outlines(_grid(image), [has_data], _header_signs(image))


def check_series(image: ImageFile, mask: np.ndarray | None = None) -> CheckResult:
    """Check the position of a BOLD run, from its first few volumes.

    Parameters
    ----------
    image : ImageFile
        The run.
    mask : ndarray of bool, shape (n_locations,), optional
        The run's brain mask. It may be a template's, so it is used only if the volumes
        themselves show no outline.

    Returns
    -------
    CheckResult
        As for `check_map`.
    """
    unchecked = _why_unchecked(image)
    if unchecked:
        return unchecked
    grid = _grid(image)
    masks = series_outlines(image.first_volumes(_N_VOLUMES), grid, mask)
    return check_outlines(grid, masks, _header_signs(image))


def series_outlines(
    volumes: np.ndarray, grid: Volume, mask: np.ndarray | None = None
) -> Iterator[np.ndarray]:
    """Yield masks that may show the brain of a series, the most trustworthy first.

    Parameters
    ----------
    volumes : ndarray, shape (n_volumes, n_locations)
        A few volumes of the series, which may be unmasked, demeaned or denoised.
    grid : Volume
        Their grid.
    mask : ndarray of bool, shape (n_locations,), optional
        The run's brain mask.

    Yields
    ------
    ndarray of bool, shape (n_locations,)
        The bright part of the mean image, the voxels that vary, and the given mask. A demeaned
        series has no bright part, so the part that varies most is tried instead.
    """
    volumes = np.nan_to_num(volumes, posinf=0, neginf=0)
    mean = volumes.mean(axis=0, dtype=float)
    spread = np.ptp(volumes, axis=0)
    has_baseline = mean.sum() > 2 * spread.sum(dtype=float)
    if has_baseline:
        yield outline.bright_part(mean, grid)
    yield spread > 0
    if not has_baseline and spread.any():
        local_spread = ndimage.uniform_filter(spread.reshape(grid.shape), 3)
        yield outline.bright_part(local_spread.ravel(), grid)
    if mask is not None:
        yield mask


def check_outlines(
    grid: Volume, masks: Iterable[np.ndarray], header_signs: tuple[str, ...] = ()
) -> CheckResult:
    """Judge an image's position from the first of its masks that shows an outline.

    Parameters
    ----------
    grid : Volume
        The image's grid, in a space that has an atlas.
    masks : iterable of ndarray of bool, shape (n_locations,)
        Estimates of where the image's brain is.
    header_signs : tuple of str
        Clauses that say what in the header or the name points to scanner space.

    Returns
    -------
    CheckResult
        As for `check_map`.

    Notes
    -----
    The outline is registered to the template's brain, and the check fails if that moves
    language cortex beyond either limit. An image with no outline to register fails only if its
    data lie far from the brain. One sign from the header changes nothing, because tools label
    their outputs carelessly. Two signs halve the limits, and fail an image with no outline.
    """
    is_suspect = len(header_signs) >= 2
    hints = f" ({', '.join(header_signs)})" if header_signs else ""
    for number, mask in enumerate(mask for mask in masks if mask.any()):
        fit = _fit(mask, grid)
        if fit is not None:
            return _judge_fit(fit, grid.template_space, 0.5 if is_suspect else 1.0, hints)
        # The later masks are rougher, and may hold the air around a well placed brain.
        stray = _stray_data(mask, grid) if number == 0 else None
        if stray:
            return _result(Outcome.FAILED, stray + hints)
    if is_suspect:
        return _result(Outcome.FAILED, f"the image seems to be in scanner space{hints}")
    return _result(Outcome.NOT_CHECKED, "the image shows too little of the brain's outline")


def worst(results: Iterable[CheckResult]) -> CheckResult:
    """Pick the least reassuring of several images' results; there is at least one."""
    rank = {Outcome.PASSED: 0, Outcome.NOT_CHECKED: 1, Outcome.FAILED: 2}
    return max(results, key=lambda r: (rank[r.outcome], (r.figure or 0) / (r.limit or 1)))


def misplacement_warning(name: str, grid: Geometry, result: CheckResult, is_map: bool) -> str:
    """Say what is wrong with an image that failed the check, and how to proceed.

    Parameters
    ----------
    name : str
        The file's name.
    grid : Geometry
        Its grid.
    result : CheckResult
        The failed check.
    is_map : bool
        Whether it is a finished map, which cannot be registered without a BOLD image.

    Returns
    -------
    str
        Whole sentences.
    """
    if grid.space != grid.template_space:
        return (
            f"{name} does not lie on the brain of {grid.template_space} after its transform: "
            f"{result.finding}. Check that the transform is this person's and this session's, and "
            "that the image is aligned with the T1."
        )
    if is_map:
        remedy = "bids-lateral-map the person's T1 with --t1 and a BOLD volume with --boldref"
    else:
        remedy = "bids-lateral-scan the person's T1 with --t1"
    return (
        f"{name} does not seem to be in {grid.space} space: {result.finding}. Its regions and "
        f"sides may be wrong. Normalise it to the template, or give {remedy}."
    )


def _result(
    outcome: Outcome, finding: str, figure: float | None = None, limit: float | None = None
) -> CheckResult:
    unit = None if figure is None else "mm"
    return CheckResult(NAME, TITLE, outcome, finding, figure, limit, unit, Code.MISPLACED)


def _why_unchecked(image: ImageFile) -> CheckResult | None:
    """Return the result for an image that has no template brain to lie on; otherwise None."""
    if image.geometry.is_surface:
        return _result(Outcome.NOT_CHECKED, "surface data have no outline")
    if not atlas.has_atlas(image.geometry):
        return _result(Outcome.NOT_CHECKED, f"there is no brain mask of {image.geometry.space}")
    return None


def _grid(image: ImageFile) -> Volume:
    assert isinstance(image.geometry, Volume)
    return image.geometry


def _header_signs(image: ImageFile) -> tuple[str, ...]:
    """List what points to scanner space in an image that is said to be in a template's."""
    grid = _grid(image)
    # Only resampling puts an image on a template's own grid, whatever its header says.
    if grid.space != grid.template_space or is_template_grid(grid):
        return ()
    path = str(image.paths[0]).replace("\\", "/")
    signs = {
        "the header says scanner coordinates": isinstance(image, VolumeFile) and image.says_scanner,
        "the grid is oblique": is_oblique(grid),
        "the file is named like FEAT's": _FEAT_FILE.search(path) and ".gfeat/" not in path,
    }
    return tuple(sign for sign, is_present in signs.items() if is_present)


def _is_unmasked(mask: np.ndarray, grid: Volume) -> bool:
    """Whether the data fill a field of view, and so have the edge of that and not of a head."""
    voxel_area = np.linalg.norm(np.cross(grid.affine[:3, 0], grid.affine[:3, 1]))
    largest_section = mask.reshape(grid.shape).sum(axis=(0, 1)).max()
    fills_grid = largest_section > _MAX_FILLED_SHARE * grid.shape[0] * grid.shape[1]
    return bool(fills_grid or largest_section * voxel_area > _MAX_HEAD_SECTION_MM2)


def _fit(mask: np.ndarray, grid: Volume) -> outline.OutlineFit | None:
    """Register the mask's outline, or return None if too little of it is the brain's."""
    if _is_unmasked(mask, grid):
        return None
    points, outward = outline.outline_points(mask, grid)
    if not len(points) or np.ptp(points[:, 0]) < _MIN_WIDTH_MM:
        return None
    fit = outline.fit_outline(points, outward, grid.template_space)
    # A small field of view can touch the template's surface, but its corners stick out.
    outside = outline.distance_outside(apply_affine(fit.movement, points), grid.template_space)
    sticks_out = np.mean(outside > max(fit.margin_mm, 0) + _FAR_OUTSIDE_MM) > _MAX_FAR_SHARE
    return fit if fit.matched >= _MIN_MATCHED and not sticks_out else None


def _judge_fit(fit: outline.OutlineFit, space: str, allowance: float, hints: str) -> CheckResult:
    """Report whichever of the two displacements comes closer to its limit."""
    sideways = round(fit.asymmetry_mm(_language_cortex(space)), 1)
    # A small brain's cortex lies inside the template's. A large outline is only a generous mask.
    shrinkage = min(fit.margin_mm, 0)
    whole = round(float(np.hypot(fit.displacement_mm(_language_cortex(space)), shrinkage)), 1)
    if sideways / MAX_SIDEWAYS_MM >= whole / MAX_DISPLACEMENT_MM:
        figure, limit = sideways, allowance * MAX_SIDEWAYS_MM
        finding = f"the brain is shifted or tilted sideways by {figure:.1f} mm"
    else:
        figure, limit = whole, allowance * MAX_DISPLACEMENT_MM
        finding = f"the brain lies {figure:.1f} mm from its place in the template"
    if figure > limit:
        return _result(Outcome.FAILED, finding + hints, figure, limit)
    finding = f"the brain lies within {max(whole, sideways):.1f} mm of its place in the template"
    return _result(Outcome.PASSED, finding, figure, limit)


def _stray_data(mask: np.ndarray, grid: Volume) -> str | None:
    """Say how data that have no usable outline miss the template's brain, if they do."""
    xyz = grid.template_xyz[mask]
    if _is_unmasked(mask, grid):
        low, high = xyz.min(axis=0), xyz.max(axis=0)
        overlap = np.minimum(high, _BRAIN_BOX[1]) - np.maximum(low, _BRAIN_BOX[0])
        # A slab is thinner than the brain, and need only lie within it.
        possible = np.minimum(high - low, np.ptp(_BRAIN_BOX, axis=0))
        if (overlap < _MIN_OVERLAP * possible).any():
            return "much of the template's brain lies beyond the image's field of view"
        return None
    share = np.mean(outline.distance_outside(xyz, grid.template_space) > _FAR_OUTSIDE_MM)
    if share > _MAX_FAR_SHARE:
        return f"{share:.0%} of the image's data lie well outside the template's brain"
    return None


@cache
def _language_cortex(space: str) -> np.ndarray:
    """Return points in Broca's and Wernicke's areas on both sides, ``(n, 3)``, in mm."""
    xyz = np.mgrid[-72:73:6, -60:49:6, -24:43:6].reshape(3, -1).T.astype(float)
    found = layers.at_points(space, "layers", xyz)
    return xyz[found & np.uint16(Layer.BROCA | Layer.WERNICKE) > 0]
