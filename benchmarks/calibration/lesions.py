"""Simulated lesions, drawn on the T1 of a head that lay turned and shifted in the scanner."""

from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine, from_matvec

from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.regions.definitions import Regions, load_regions
from bids_lateral.brain.regions.lesions import LesionMask
from bids_lateral.simulate.transforms import random_head, write_transform

T1_SHAPE = (208, 256, 224)


def native_lesion(
    geometry: Geometry, centre_xyz, radius_mm: float, rng: np.random.Generator, folder: Path
) -> Regions:
    """The regions that are left when a ball, given in the template, is drawn on a new head."""
    head = random_head(rng)
    mask = Path(folder) / "sub-01_label-lesion_roi.nii"
    transform = Path(folder) / f"sub-01_from-T1w_to-{geometry.template_space}_mode-image_xfm.h5"
    native_ball(head, centre_xyz, radius_mm).to_filename(mask)
    write_transform(transform, head)
    return load_regions(geometry, lesions=[LesionMask(mask, transforms=(transform,))])


def native_ball(head: np.ndarray, centre_xyz, radius_mm: float) -> nib.Nifti1Image:
    """A ball round a template point, on a 1 mm T1 grid that is centred on the head."""
    corner = apply_affine(head, (0, -18, 10)) - np.divide(T1_SHAPE, 2)
    centre = apply_affine(head, centre_xyz) - corner
    i, j, k = ((np.arange(size) - at) ** 2 for size, at in zip(T1_SHAPE, centre, strict=True))
    inside = (j[:, None] + i < radius_mm**2 - k[:, None, None]).T
    image = nib.Nifti1Image(inside.view(np.uint8), from_matvec(np.eye(3), corner))
    image.set_sform(image.affine, "scanner")
    image.set_qform(image.affine, "scanner")
    return image
