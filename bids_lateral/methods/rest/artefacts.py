"""Find the time courses of artefacts that censoring and denoising have left in a resting run.

An artefact that is stronger on one side makes that side's locations correlate with each other,
just as a lateralised network does. Two kinds can be told from a network: movement, by its pattern
in space, and a sudden change of signal, by its speed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from bids_lateral.methods.rest.denoise import Projection
from bids_lateral.methods.verdict.check_results import CheckResult, Outcome
from bids_lateral.methods.verdict.doubts import Code
from bids_lateral.methods.verdict.rules import SIDES, Judgement, lean_of
from bids_lateral.methods.verdict.signal import keeps_mean

NAME = "residual_artefacts"
TITLE = "Not due to leftover movement or jumps of signal"
# Three real runs give 1.2 to 4.4%.
MAX_MOVEMENT_PERCENT = 5.0
# Three real runs give about 1.2 in their worst patch.
MAX_JUMP_RATIO = 1.3
# In a short run, chance alone raises the worst patch's ratio by up to this over √(changes).
_JUMP_CHANCE = 5.5

# Six patterns would explain much of fewer voxels than this by chance.
_MIN_VOXELS = 500
_PATCH_MM = 30.0
# A patch with under this share of the fullest one's locations is too noisy to use.
_MIN_PATCH_SHARE = 0.2
_MAX_JUMP_SOURCES = 3
# A change counts as a jump from this many robust standard deviations.
_JUMP_SDS = 3.0
_SD_PER_MEDIAN = 1.4826


@dataclass(frozen=True)
class ArtefactSign:
    """How strongly one kind of artefact shows in a run.

    Attributes
    ----------
    cause : str
        The artefact, as a noun phrase.
    figure, limit : float
        Its measure, and the value beyond which a verdict must hold without it.
    unit : str
        The unit of both.
    courses : ndarray, shape (n_courses, dof)
        Its time courses, in the projection's basis. There are none within the limit.
    """

    cause: str
    figure: float
    limit: float
    unit: str
    courses: np.ndarray


def movement_sign(
    coefficients: np.ndarray,
    mean: np.ndarray,
    index: np.ndarray,
    shape: tuple[int, ...],
    voxel_mm: np.ndarray,
) -> ArtefactSign | None:
    """Measure how much of a denoised volume run is uncorrected head movement.

    Parameters
    ----------
    coefficients : ndarray, shape (n_voxels, dof)
        The denoised run, before smoothing.
    mean : ndarray, shape (n_voxels,)
        Each voxel's mean signal.
    index : ndarray of int, shape (n_voxels,)
        The voxels' positions in the flattened grid.
    shape : tuple of int
        The grid's three dimensions.
    voxel_mm : ndarray, shape (3,)
        The voxel sizes in mm.

    Returns
    -------
    ArtefactSign or None
        Its figure is the percentage of the standardised series' variance that movement explains.
        None if the series have lost their mean, or too few voxels have all six neighbours.

    Notes
    -----
    A small displacement changes a voxel's signal by its dot product with the gradient of the mean
    image. Three translations and three rotations therefore give six spatial patterns. Regressing
    the run on them, with each voxel weighted by the inverse of its SD, gives six time courses.
    The motion table is not used, so movement is found even where that table misses it.
    """
    lengths = np.sqrt(np.vecdot(coefficients, coefficients))
    if min(shape) < 3 or not keeps_mean(mean, lengths / np.sqrt(coefficients.shape[1])):
        return None
    image = np.full(shape, np.nan, np.float32)
    image.flat[index] = mean
    slopes = [np.gradient(image, size, axis=axis).flat[index] for axis, size in enumerate(voxel_mm)]
    gradient = np.column_stack(slopes)
    is_usable = np.isfinite(gradient).all(axis=1) & (lengths > 0)
    if is_usable.sum() < _MIN_VOXELS:
        return None

    gradient = gradient[is_usable]
    positions = np.column_stack(np.unravel_index(index[is_usable], shape)) * voxel_mm
    by_rotation = np.cross(positions - positions.mean(axis=0), gradient)
    patterns = linalg.orth(np.hstack([gradient, by_rotation]) / lengths[is_usable, None])
    weights = np.zeros((len(index), patterns.shape[1]), np.float32)
    weights[is_usable] = patterns / lengths[is_usable, None]
    courses = weights.T @ coefficients
    percent = 100 * float(np.sum(courses**2) / is_usable.sum())
    if percent <= MAX_MOVEMENT_PERCENT:
        courses = courses[:0]
    unit = "% of the variance"
    return ArtefactSign("uncorrected head movement", percent, MAX_MOVEMENT_PERCENT, unit, courses)


def jump_sign(
    series: np.ndarray,
    rows: np.ndarray,
    coefficients: np.ndarray,
    xyz: np.ndarray,
    projection: Projection,
) -> ArtefactSign | None:
    """Measure how far sudden jumps dominate the changes of signal in any patch of cortex.

    Parameters
    ----------
    series : ndarray, shape (n_all_locations, n_volumes)
        The run before denoising, whose filter would blur a jump.
    rows : ndarray of int, shape (n_locations,)
        The rows of ``series`` to use.
    coefficients : ndarray, shape (n_locations, dof)
        The same rows, denoised. Their sizes give each location an equal weight.
    xyz : ndarray, shape (n_locations, 3)
        Their template coordinates in mm.
    projection : Projection
        The run's denoising and censoring.

    Returns
    -------
    ArtefactSign or None
        Its figure is the worst patch's ratio, as in step 2. None if no patch changes.

    Notes
    -----
    1. Average the series in cubes of 30 mm, and take their changes between kept neighbours in time.
    2. Divide each patch's root mean square change by the SD that its median change implies. The
       ratio is 1 for Gaussian changes, and large if a few jumps stand out.
    3. If the worst patch exceeds the limit, its jumps give the artefact's pattern over all patches,
       and that pattern gives its time course. Regress this out, and look for another source.
    """
    patches = _patch_means(series, rows, coefficients, xyz)
    is_step_kept = projection.keep[1:] & projection.keep[:-1]
    limit = max(MAX_JUMP_RATIO, 1 + _JUMP_CHANCE / max(is_step_kept.sum(), 1) ** 0.5)
    ratios = []
    courses = []
    for _ in range(_MAX_JUMP_SOURCES):
        changes = np.diff(patches)[:, is_step_kept]
        if not changes.size:
            break
        usual = _SD_PER_MEDIAN * np.median(np.abs(changes), axis=1)
        if not usual.any():
            break
        of_patches = np.sqrt(np.mean(changes**2, axis=1)) / np.where(usual > 0, usual, np.inf)
        worst = of_patches.argmax()
        ratios.append(float(of_patches[worst]))
        is_jump = np.abs(changes[worst]) > _JUMP_SDS * usual[worst]
        if ratios[-1] <= limit or not is_jump.any():
            break
        pattern = changes[:, is_jump] @ changes[worst, is_jump]
        pattern /= np.linalg.norm(pattern)
        courses.append(pattern @ patches)
        patches = patches - np.outer(pattern, courses[-1])
    if not ratios:
        return None
    denoised = projection.apply(np.reshape(courses, (len(courses), series.shape[1])))
    unit = "times the usual change"
    return ArtefactSign("sudden jumps of signal", ratios[0], float(limit), unit, denoised)


def without_artefacts(
    coefficients: np.ndarray, projection: Projection, signs: Sequence[ArtefactSign]
) -> tuple[np.ndarray, Projection]:
    """Regress the artefacts' time courses out of a denoised run.

    Parameters
    ----------
    coefficients : ndarray, shape (n_locations, dof)
        The denoised run.
    projection : Projection
        Its denoising.
    signs : sequence of ArtefactSign
        The artefacts of that run.

    Returns
    -------
    coefficients : ndarray, shape (n_locations, dof - n_courses)
        What is left, in the new projection's basis.
    projection : Projection
        The denoising that also removes those courses.
    """
    courses = [
        course / np.linalg.norm(course) for s in signs for course in s.courses if course.any()
    ]
    if not courses:
        return coefficients, projection
    remainder = linalg.null_space(np.array(courses, float))
    return coefficients @ np.float32(remainder), replace(
        projection, basis=projection.basis @ remainder
    )


def lost_results(
    found: Mapping[str, Judgement], cleaned: Mapping[str, Judgement]
) -> dict[str, str]:
    """List the regions whose result does not hold without the artefacts.

    Parameters
    ----------
    found, cleaned : mapping of str to Judgement
        Each region's judgement in the scan as it is, and without the artefacts' time courses.

    Returns
    -------
    dict of str to str
        The lean of each region that loses its verdict or, if it had none, its lean to a side.
    """
    lost = {}
    for region, before in found.items():
        after = cleaned[region]
        lean = lean_of(before.li, before.uncertainty)
        if before.verdict.label != "inconclusive":
            holds = after.verdict.label == before.verdict.label
        else:
            holds = lean not in SIDES or lean_of(after.li, after.uncertainty) == lean
        if lean and not holds:
            lost[region] = lean
    return lost


def artefact_check(signs: Sequence[ArtefactSign], holds: bool) -> CheckResult:
    """Report the check as a line of the checklist.

    Parameters
    ----------
    signs : sequence of ArtefactSign
        Those of all the session's runs.
    holds : bool
        Whether the result holds without the artefacts that exceed their limits.

    Returns
    -------
    CheckResult
        Its figure is that of the artefact which is largest for its limit.
    """
    if not signs:
        finding = "the series show neither a mean image nor changes between volumes"
        return CheckResult(NAME, TITLE, Outcome.NOT_CHECKED, finding, code=Code.ARTEFACTS)
    causes = " and ".join(dict.fromkeys(sign.cause for sign in signs if len(sign.courses)))
    if not causes:
        sought = " or ".join(dict.fromkeys(sign.cause for sign in signs))
        finding = f"there is no sign of {sought}"
    elif holds:
        finding = f"the scan shows {causes}, but allowing for that does not change the result"
    else:
        finding = f"the scan shows {causes}, and the result does not hold once that is removed"
    outcome = Outcome.PASSED if holds else Outcome.FAILED
    worst = max(signs, key=lambda sign: sign.figure / sign.limit)
    figures = (worst.figure, worst.limit, worst.unit)
    return CheckResult(NAME, TITLE, outcome, finding, *figures, Code.ARTEFACTS)


def _patch_means(
    series: np.ndarray, rows: np.ndarray, coefficients: np.ndarray, xyz: np.ndarray
) -> np.ndarray:
    """Average the standardised series in cubes that mirror each other, as patches × volumes."""
    cubes = np.floor(np.abs(xyz) / _PATCH_MM).astype(int) + 1
    cubes *= np.sign(xyz).astype(int)
    cubes -= cubes.min(axis=0)
    patch_of_row = np.ravel_multi_index(tuple(cubes.T), cubes.max(axis=0) + 1)
    counts = np.bincount(patch_of_row)
    lengths = np.sqrt(np.vecdot(coefficients, coefficients))
    weights = np.float32(1 / (np.where(lengths > 0, lengths, np.inf) * counts[patch_of_row]))
    averaging = sparse.csr_array((weights, (patch_of_row, rows)), (len(counts), len(series)))
    is_full = counts >= _MIN_PATCH_SHARE * counts.max()
    return (averaging @ series)[is_full].astype(float)
