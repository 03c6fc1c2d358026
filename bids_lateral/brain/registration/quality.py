"""Measure how well a T1 fits the template, and whether a BOLD image shows the T1's brain."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from bids_lateral.brain.registration.normalisation import (
    Normalisation,
    correlation,
    detail,
    distance_from_brain,
    template,
)
from bids_lateral.brain.registration.voxels import Voxels
from bids_lateral.methods.verdict.check_results import CheckResult, Outcome
from bids_lateral.methods.verdict.doubts import Code

NAME = "registration"
TITLE = "The T1 fits the template, and the data fit the T1"

# benchmarks/registration.py measures both correlations, in sound and in failed registrations.
MIN_TEMPLATE_MATCH = 0.4
MIN_INDIVIDUAL_MATCH = 0.15
# A difference in size of this many per cent moves lateral cortex by about 3 mm.
MAX_SIZE_DIFFERENCE = 5.0
# The spread of a smoothed BOLD image, as a fraction of its intensity, below which it is blank.
_MIN_CONTRAST = 0.005
# Fewer voxels than this, 40 ml, say nothing about a brain.
_MIN_VOXELS = 5000


@dataclass(frozen=True)
class AnatomyMatch:
    """How a BOLD image's anatomical detail agrees with a T1's.

    Attributes
    ----------
    overall : float
        The absolute correlation. Any two aligned brains share much of it.
    individual : float
        The correlation of the left-right differences alone, signed so that agreement is positive.
        It is near 0 for two people, and negative if one of the images is mirrored.
    size_ratio : float
        The width of the BOLD image's brain over that of the T1's.
    """

    overall: float
    individual: float
    size_ratio: float = 1.0


def judge_registration(
    template_fit: float, match: AnatomyMatch | None, outline: CheckResult | None
) -> CheckResult:
    """Decide whether a registration can be trusted to place the language regions.

    Parameters
    ----------
    template_fit : float
        The T1's `template_match`.
    match : AnatomyMatch or None
        How the BOLD image agrees with the T1, if there is one.
    outline : CheckResult or None
        Otherwise, the check of the data's outline against the registered brain.

    Returns
    -------
    CheckResult
        Its figure is a correlation that must reach the limit or, if it has a unit, a difference in
        size or position that must stay within the limit.
    """
    result = partial(CheckResult, NAME, TITLE, code=Code.POOR_REGISTRATION)
    if template_fit < MIN_TEMPLATE_MATCH:
        finding = "the T1 does not fit the template"
        return result(Outcome.FAILED, finding, round(template_fit, 2), MIN_TEMPLATE_MATCH)
    fits = f"the T1 fits the template (r = {template_fit:.2f})"

    if match is not None:
        figure = round(match.individual, 2)
        size = round(100 * abs(match.size_ratio - 1), 1)
        if figure >= MIN_INDIVIDUAL_MATCH and size > MAX_SIZE_DIFFERENCE:
            finding = "the brains in the BOLD image and the T1 differ in size"
            return result(Outcome.FAILED, finding, size, MAX_SIZE_DIFFERENCE, "%")
        if figure >= MIN_INDIVIDUAL_MATCH:
            finding = f"{fits}, and the BOLD image shows the T1's own folds (r = {figure:.2f})"
            return result(Outcome.PASSED, finding, figure, MIN_INDIVIDUAL_MATCH)
        if figure <= -MIN_INDIVIDUAL_MATCH:
            finding = "the T1 or the BOLD image seems to be mirrored left to right"
        else:
            finding = "the BOLD image does not show the same brain as the T1"
        return result(Outcome.FAILED, finding, figure, MIN_INDIVIDUAL_MATCH)

    assert outline is not None
    findings = {
        Outcome.PASSED: f"{fits}, and the outline of the data fits the T1's brain",
        Outcome.FAILED: "the outline of the data does not fit the T1's brain",
        Outcome.NOT_CHECKED: f"{fits}, but the data show no outline to compare with the T1's",
    }
    finding = findings[outline.outcome]
    return result(outline.outcome, finding, outline.figure, outline.limit, outline.unit)


def check_width(outline: CheckResult, has_data: np.ndarray, brain: np.ndarray) -> CheckResult:
    """Fail an outline that is well placed, but too narrow to be that of the T1's brain.

    Masks are often generous, so one that is too wide says nothing.

    Parameters
    ----------
    outline : CheckResult
        The check of the outline's position.
    has_data, brain : ndarray of bool, shape (i, j, k)
        The data's mask, and the registered brain, on one grid whose first axis runs to the right.

    Returns
    -------
    CheckResult
        ``outline``, unless it passed and the data are too narrow.
    """

    def widths(mask: np.ndarray) -> np.ndarray:
        spans = len(mask) - mask[::-1].argmax(axis=0) - mask.argmax(axis=0)
        return spans * mask.any(axis=0)

    expected = widths(brain)
    widest_rows = (expected > 0.85 * expected.max()) & has_data.any(axis=0)
    if outline.outcome != Outcome.PASSED or not widest_rows.any():
        return outline
    # The upper quartile passes over rows that have lost signal, as in the temporal lobes.
    ratio = np.percentile(widths(has_data)[widest_rows] / expected[widest_rows], 75)
    shortfall = round(100 * (1 - float(ratio)), 1)
    if shortfall <= MAX_SIZE_DIFFERENCE:
        return outline
    return replace(
        outline, outcome=Outcome.FAILED, figure=shortfall, limit=MAX_SIZE_DIFFERENCE, unit="%"
    )


def shows_anatomy(bold: Voxels) -> bool:
    """Tell whether a BOLD image has any structure within the head, which a mask has not."""
    inside = ndimage.binary_erosion(bold.bright_part(), iterations=2)
    if not inside.any() or bold.values.mean() < 0.5 * np.abs(bold.values).mean():
        return False
    weights = bold.holding(inside).smoothed(3.0).values[inside]
    smooth = bold.holding(bold.values * inside).smoothed(3.0).values[inside] / weights
    return bool(smooth.std() > _MIN_CONTRAST * smooth.mean())


def template_match(t1: Voxels, normalisation: Normalisation, lesion: Voxels | None = None) -> float:
    """Correlate the detail of a registered T1 with the template's, in each hemisphere.

    Parameters
    ----------
    t1 : Voxels
        The T1.
    normalisation : Normalisation
        Its registration to the template.
    lesion : Voxels, optional
        A mask in the T1's world, which is left out.

    Returns
    -------
    float
        The lower of the two hemispheres' correlations. One that is mostly lesion does not count.
    """
    brain = distance_from_brain() == 0
    usable = brain if lesion is None else brain & (normalisation.in_template(lesion) == 0)
    own = detail(normalisation.in_template(t1), usable)
    x = template().xyz[:, 0].reshape(brain.shape)
    sides = [usable & (x < 0), usable & (x > 0)]
    judged = [side for side in sides if side.sum() > brain.sum() / 8]
    matches = []
    for mirrored in (False, True):
        expected = detail(template(mirrored).values, usable)
        matches.append(min((correlation(own[s], expected[s]) for s in judged), default=0.0))
    return max(matches)


def anatomy_match(
    bold: Voxels, t1: Voxels, normalisation: Normalisation, lesion: Voxels | None = None
) -> AnatomyMatch:
    """Compare the anatomical detail of a BOLD image with that of a T1.

    Parameters
    ----------
    bold : Voxels
        A BOLD image in the T1's world.
    t1, normalisation, lesion
        As for `template_match`.

    Returns
    -------
    AnatomyMatch

    Notes
    -----
    Both images are brought to the template, and compared where the BOLD image has signal on both
    sides. Subtracting an image's mirror image, and regressing out the template's own asymmetry,
    removes the anatomy that all people share. It leaves the person's own pattern of folds.
    """
    usable = distance_from_brain() == 0
    usable &= normalisation.in_template(bold.holding(bold.bright_part())) > 0.99
    if lesion is not None:
        usable &= normalisation.in_template(lesion) == 0
    usable = ndimage.binary_erosion(usable & usable[::-1])
    if usable.sum() < _MIN_VOXELS:
        return AnatomyMatch(0.0, 0.0)
    functional = detail(normalisation.in_template(bold), usable)
    anatomical = detail(normalisation.in_template(t1), usable)
    overall = correlation(functional[usable], anatomical[usable])
    usual = detail(template().values, usable)
    individual = _partial_correlation(
        (functional - functional[::-1])[usable],
        (anatomical - anatomical[::-1])[usable],
        given=(usual - usual[::-1])[usable],
    )
    # Fluid is bright in most BOLD images and dark in a T1, but a short TR can reverse that.
    shared = correlation(
        (functional + functional[::-1])[usable], (anatomical + anatomical[::-1])[usable]
    )
    return AnatomyMatch(abs(overall), float(np.sign(shared) * individual))


def _partial_correlation(first: np.ndarray, second: np.ndarray, given: np.ndarray) -> float:
    """Correlate two vectors of zero mean after regressing a third out of both."""
    unit = given / np.linalg.norm(given)
    return correlation(first - (first @ unit) * unit, second - (second @ unit) * unit)
