"""Measure how well a T1 fits the template, and whether a BOLD image shows the T1's brain."""

from dataclasses import dataclass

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
    contrast : float
        The standard deviation of the BOLD image's detail, as a fraction of its intensity.
    """

    overall: float
    individual: float
    contrast: float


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
        return AnatomyMatch(0.0, 0.0, 0.0)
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
    contrast = float(functional[usable].std())
    return AnatomyMatch(abs(overall), float(np.sign(shared) * individual), contrast)


def _partial_correlation(first: np.ndarray, second: np.ndarray, given: np.ndarray) -> float:
    """Correlate two vectors of zero mean after regressing a third out of both."""
    unit = given / np.linalg.norm(given)
    return correlation(first - (first @ unit) * unit, second - (second @ unit) * unit)
