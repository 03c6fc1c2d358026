"""Simulate a T1, as the template's brain in a schematic head, with fMRIPrep's files for it."""

from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage

from bids_lateral.brain.regions.atlas import template_t1
from bids_lateral.outputs.files import write_json
from bids_lateral.simulate.study import Ball
from bids_lateral.simulate.transforms import Head, write_transforms

_VOXEL_MM = 1.5
_SHAPE = (128, 168, 152)
_HEAD_CENTRE = (0, -8, -8)
_NOTE = "Simulated: a template's brain, warped, in a schematic head."
# Brightness is a share of the white matter's. Each shell has its depth in mm from the brain.
_SHELLS = ((3, 0.15), (8, 0.06), (13, 0.85))  # fluid, skull, scalp
_LESION_BRIGHTNESS = 0.3
_WHITE_MATTER = 200
# Ellipsoids in the template's space: centre, radii and brightness.
_FACE = (
    ((0, -28, -85), (48, 52, 70), 0.5),  # neck
    ((0, 32, -62), (60, 52, 52), 0.55),  # cheeks and jaw
    ((0, 86, -54), (10, 16, 22), 0.6),  # nose
    ((-32, 62, -40), (12, 12, 12), 0.15),  # eyes
    ((32, 62, -40), (12, 12, 12), 0.15),
)


def write_anatomy(
    prefix: Path, space: str, head: Head, lesion: Ball | None = None, raw_prefix: Path | None = None
) -> None:
    """Write the preprocessed T1, its brain mask, both transforms, and any lesion's mask.

    Parameters
    ----------
    prefix : Path
        The start of the files' paths in fMRIPrep's folder, such as ``sub-01/anat/sub-01``.
    space : str
        The MNI template that ``head`` and ``lesion`` refer to.
    head : Head
        How the person's head lies relative to the template.
    lesion : tuple of float, optional
        The x, y and z of a spherical lesion's centre in the template, and its radius, in mm.
    raw_prefix : Path, optional
        As ``prefix``, in the raw dataset, for the lesion's mask. By default, ``prefix``.
    """
    write_json(Path(f"{prefix}_desc-preproc_T1w.json"), {"SkullStripped": False, "Note": _NOTE})
    write_transforms(prefix, space, head)
    corner = apply_affine(head.pose, _HEAD_CENTRE) - _VOXEL_MM * np.divide(_SHAPE, 2)
    affine = from_matvec(_VOXEL_MM * np.eye(3), corner.round())
    xyz = apply_affine(affine, np.indices(_SHAPE).reshape(3, -1).T).astype(np.float32)
    t1, brain = _head_at(head.to_template(xyz), space)
    if lesion:
        centre = head.from_template(np.array([lesion[:3]]))
        inside = brain & (np.linalg.norm(xyz - centre, axis=1) < lesion[3])
        t1[inside] = _LESION_BRIGHTNESS
        mask = Path(f"{raw_prefix or prefix}_label-lesion_roi.nii.gz")
        mask.parent.mkdir(parents=True, exist_ok=True)
        _save(inside, affine, mask)
    _save(np.round(_WHITE_MATTER * t1), affine, Path(f"{prefix}_desc-preproc_T1w.nii.gz"))
    _save(brain, affine, Path(f"{prefix}_desc-brain_mask.nii.gz"))


def _head_at(xyz: np.ndarray, space: str) -> tuple[np.ndarray, np.ndarray]:
    """Compute the brightness at (n, 3) points of the template, and mark those in the brain."""
    template = template_t1(space)
    margin = 10
    values = np.pad(template.get_fdata(dtype=np.float32), margin)
    values /= np.percentile(values[values > 0], 95)
    voxels = (apply_affine(np.linalg.inv(template.affine), xyz) + margin).T
    outside = ~ndimage.binary_fill_holes(values > 0)
    distance = ndimage.distance_transform_edt(outside, template.header.get_zooms())
    depth = ndimage.map_coordinates(ndimage.gaussian_filter(distance, 1), voxels, order=1, cval=99)

    t1 = np.zeros(len(xyz), np.float32)
    for reach, brightness in _SHELLS[::-1]:
        t1[depth < reach] = brightness
    for centre, radii, brightness in _FACE:
        scaled = (xyz - np.array(centre)) / np.array(radii)
        t1[(np.einsum("ij,ij->i", scaled, scaled) < 1) & (depth >= _SHELLS[1][0])] = brightness
    brain = depth < 1.5
    t1[brain] = ndimage.map_coordinates(values, voxels[:, brain]).clip(_SHELLS[0][1], 1.25)
    return t1, brain


def _save(values: np.ndarray, affine: np.ndarray, path: Path) -> None:
    image = nib.Nifti1Image(values.reshape(_SHAPE).astype(np.uint8), affine)
    image.set_sform(affine, "scanner")
    image.set_qform(affine, "scanner")
    image.header.set_xyzt_units("mm")
    image.header["descrip"] = _NOTE
    image.to_filename(path)
