"""Align a BOLD image rigidly with a T1, and measure how far the head moves between volumes."""

from collections.abc import Sequence
from contextlib import suppress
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
from bids_lateral.brain.registration.quality import anatomy_match
from bids_lateral.brain.registration.voxels import Voxels

_FINE_MM = 3.0
_COARSE_MM = 4.0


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
    brain = _brain_alone(t1, normalisation)
    coarse = brain.downsampled(_COARSE_MM)
    fine = brain.downsampled(_FINE_MM)
    moving = bold.downsampled(_FINE_MM)
    centred = from_matvec(np.eye(3), cerebrum_centre(moving) - cerebrum_centre(coarse))

    fit = partial(greedy.register_linear, metric=greedy.MUTUAL_INFORMATION, rigid=True)
    candidates = [np.eye(4)]
    for start, search in ((np.eye(4), False), (centred, True)):
        with suppress(greedy.RegistrationError):
            pose = fit(coarse, moving, _with_margin(coarse), start, search=search)
            pose = fit(fine, moving, _with_margin(fine), pose, iterations="30")
            candidates.append(np.linalg.inv(pose))
    return max(candidates, key=lambda c: anatomy_match(bold.moved(c), t1, normalisation).overall)


def head_displacements(reference: Voxels, volumes: Sequence[Voxels]) -> np.ndarray:
    """Measure how far the head lies in each of some BOLD volumes from where it lies in another.

    Parameters
    ----------
    reference : Voxels
        Such as the mean image of a series.
    volumes : sequence of Voxels
        Images of the same contrast.

    Returns
    -------
    ndarray, shape (len(volumes),)
        The root mean square displacement of the head's voxels, in mm.
    """
    fixed = reference.downsampled(_COARSE_MM)
    head = fixed.bright_part()
    xyz = apply_affine(fixed.affine, np.argwhere(head))
    distances = []
    for volume in volumes:
        moving = volume.downsampled(_COARSE_MM)
        pose = greedy.register_linear(
            fixed,
            moving,
            head,
            np.eye(4),
            metric=greedy.CORRELATION,
            rigid=True,
            iterations="15x10",
        )
        squared = np.sum((apply_affine(pose, xyz) - xyz) ** 2, axis=1)
        distances.append(np.sqrt(squared.mean()))
    return np.array(distances)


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
