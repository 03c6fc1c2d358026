"""Align a BOLD image rigidly with a T1, and measure how far the head moves between volumes."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage

from bids_lateral.brain.registration import greedy
from bids_lateral.brain.registration.normalisation import (
    VOXEL_MM,
    Normalisation,
    cerebrum_centre,
    distance_from_brain,
    template,
)
from bids_lateral.brain.registration.quality import AnatomyMatch, anatomy_match
from bids_lateral.brain.registration.voxels import Voxels

_FINE_MM = 3.0
_COARSE_MM = 4.0
_SUSPECT_VOLUMES = 3
# The factor by which rescaling must raise the correlation of two images to be believed.
_CLEAR_GAIN = 1.2
_SIZE_RATIOS = (0.92, 1.08)
# A movement is believed if undoing it leaves less than this share of the squared difference.
_MAX_UNEXPLAINED = 0.7


def coregister(bold: Voxels, t1: Voxels, normalisation: Normalisation) -> np.ndarray:
    """Find the rigid transform from a BOLD image to the same person's T1.

    Parameters
    ----------
    bold : Voxels
        A mean image or a single volume, masked or not. It may cover only part of the brain.
    t1 : Voxels
        The T1.
    normalisation : Normalisation
        The T1's registration to the template, which tells where its brain is.

    Returns
    -------
    ndarray, shape (4, 4)
        Takes world points of ``bold`` to those of ``t1``, in RAS mm.

    Notes
    -----
    The fit starts twice: from the headers, which suit scans of one session and thin slabs, and from
    a search round the pose that matches the centres. Of those two results and the
    headers' own pose, the one in which the anatomy agrees best is kept.
    """
    brain = _brain_alone(t1, normalisation).flattened()
    coarse = brain.downsampled(_COARSE_MM)
    fine = brain.downsampled(_FINE_MM)
    moving = bold.downsampled(_FINE_MM).flattened()
    centred = from_matvec(np.eye(3), cerebrum_centre(moving) - cerebrum_centre(coarse))

    fit = partial(greedy.register_linear, metric=greedy.MUTUAL_INFORMATION, n_parameters=6)
    candidates = [np.eye(4)]
    for start, search in ((np.eye(4), False), (centred, True)):
        with suppress(greedy.RegistrationError):
            pose = fit(coarse, moving, _with_margin(coarse), start, search=search)
            pose = fit(fine, moving, _with_margin(fine), pose, iterations="30")
            candidates.append(np.linalg.inv(pose))
    return max(candidates, key=lambda c: anatomy_match(bold.moved(c), t1, normalisation).overall)


def compare_heads(
    bold: Voxels, t1: Voxels, normalisation: Normalisation, lesion: Voxels | None = None
) -> AnatomyMatch:
    """Compare the anatomy and the size of the brains in a BOLD image and a T1.

    Parameters
    ----------
    bold : Voxels
        A BOLD image that has been moved into the T1's world by `coregister`.
    t1, normalisation
        As for `coregister`.
    lesion : Voxels, optional
        A mask in the T1's world, which is left out.

    Returns
    -------
    AnatomyMatch
        Its size ratio is 1, unless the anatomy agrees clearly better when the BOLD image is taken
        to be 8% smaller or larger and is aligned again.
    """
    match = anatomy_match(bold, t1, normalisation, lesion)
    brain = _brain_alone(t1, normalisation).flattened().downsampled(_FINE_MM)
    flat = bold.downsampled(_FINE_MM).flattened()
    centre = cerebrum_centre(brain)
    fit = partial(greedy.register_linear, metric=greedy.MUTUAL_INFORMATION, n_parameters=6)
    for ratio in _SIZE_RATIOS:
        scaling = from_matvec(np.eye(3) / ratio, centre - centre / ratio)
        with suppress(greedy.RegistrationError):
            pose = fit(brain, flat.moved(scaling), _with_margin(brain), np.eye(4))
            rescaled = bold.moved(np.linalg.inv(pose) @ scaling)
            agreement = anatomy_match(rescaled, t1, normalisation, lesion).overall
            if agreement > _CLEAR_GAIN * match.overall:
                return replace(match, size_ratio=ratio)
    return match


def head_displacement(reference: Voxels, other: Voxels) -> float:
    """Measure how far the head lies in one BOLD image from where it lies in another.

    Parameters
    ----------
    reference, other : Voxels
        Images of the same contrast, such as a series' mean and one of its volumes.

    Returns
    -------
    float
        The root mean square displacement of the head's voxels, in mm. It is 0 if no rigid
        movement explains much of the difference between the images.
    """
    fixed = _comparable(reference)
    moving = _comparable(other)
    head = ndimage.binary_dilation(fixed.bright_part())
    if not head.any():
        return 0.0
    try:
        pose = greedy.register_linear(
            fixed, moving, head, np.eye(4), metric=greedy.SQUARED_DIFFERENCE, n_parameters=6
        )
    except greedy.RegistrationError:
        return 0.0
    xyz = apply_affine(fixed.affine, np.argwhere(head))
    moved = apply_affine(pose, xyz)
    before = np.var(moving.at(xyz) - fixed.values[head])
    after = np.var(moving.at(moved) - fixed.values[head])
    if after >= _MAX_UNEXPLAINED * before:
        return 0.0
    return float(np.sqrt(np.sum((moved - xyz) ** 2, axis=1).mean()))


def largest_displacement(mean: Voxels, volumes: Sequence[Voxels]) -> float:
    """Measure how far the head strays from its mean position in a series.

    Parameters
    ----------
    mean : Voxels
        The series' mean image.
    volumes : sequence of Voxels
        Some of its volumes. The few that differ most from the mean are registered to it.

    Returns
    -------
    float
        The largest `head_displacement`, in mm.
    """
    expected = _comparable(mean).values
    differences = [np.var(_comparable(volume).values - expected) for volume in volumes]
    suspects = np.argsort(differences)[-_SUSPECT_VOLUMES:]
    return max(head_displacement(mean, volumes[number]) for number in suspects)


def _comparable(bold: Voxels) -> Voxels:
    """Reduce a BOLD image's noise and resolution, and scale its head to a mean of 100."""
    coarse = bold.smoothed(2.0).downsampled(_COARSE_MM)
    head = coarse.values[coarse.bright_part()]
    return coarse.holding(coarse.values * (100 / head.mean())) if head.size else coarse


def _brain_alone(t1: Voxels, normalisation: Normalisation) -> Voxels:
    """Cut the brain out of a T1, on a grid that is just large enough."""
    origins = normalisation.template_origins[distance_from_brain().ravel() == 0]
    low = origins.min(axis=0) - 4 * VOXEL_MM
    high = origins.max(axis=0) + 4 * VOXEL_MM
    shape = np.ceil((high - low) / VOXEL_MM).astype(int)
    corner = (low + high - (shape - 1) * VOXEL_MM) / 2
    grid = Voxels(np.empty(shape, bool), from_matvec(VOXEL_MM * np.eye(3), corner))
    template_brain = template().holding(distance_from_brain() <= VOXEL_MM)
    inside = template_brain.at(normalisation.to_template(grid.xyz)).reshape(shape)
    return grid.holding(t1.on_grid_of(grid).values * inside)


def _with_margin(brain: Voxels) -> np.ndarray:
    """Mask the brain and two voxels round it, so that its edge counts in the cost."""
    return ndimage.binary_dilation(ndimage.binary_fill_holes(brain.bright_part()), iterations=2)
