"""Small generated images, written with nibabel alone."""

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine, from_matvec
from nibabel.gifti import GiftiDataArray, GiftiImage, GiftiMetaData

from bids_lateral.methods.indices.table import laterality_index

MNI = "MNI152NLin2009cAsym"
# 4 mm, and not centred on x = 0.
SHAPE = (42, 50, 42)
AFFINE = from_matvec(np.eye(3) * 4.0, [-82.5, -114.5, -74.5])
BROCA = (-52, 18, 14)


def coordinates(shape=SHAPE, affine=AFFINE):
    return apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1))


def ball(centre, radius, shape=SHAPE, affine=AFFINE):
    return np.linalg.norm(coordinates(shape, affine) - centre, axis=-1) <= radius


def left_map(seed=0):
    """Noise, with an activation in the left Broca's area."""
    return np.random.default_rng(seed).normal(size=SHAPE) + 5 * ball(BROCA, 14)


def write_volume(path, values, affine=AFFINE, dtype=np.float32):
    nib.Nifti1Image(np.asarray(values, dtype), affine).to_filename(path)
    return path


def write_gifti(path, values, structure=None):
    columns = np.asarray(values, np.float32).reshape(len(values), -1).T
    meta = GiftiMetaData({"AnatomicalStructurePrimary": structure} if structure else {})
    GiftiImage(
        darrays=[GiftiDataArray(column.copy()) for column in columns], meta=meta
    ).to_filename(path)
    return path


def write_cifti(path, values, n_vertices, vertices, order=("CortexLeft", "CortexRight")):
    """``values`` is maps x columns; several maps are written as a series."""
    first, second = (
        nib.cifti2.BrainModelAxis.from_surface(vertices, n_vertices, name) for name in order
    )
    rows = (
        nib.cifti2.ScalarAxis(["t"])
        if len(values) == 1
        else nib.cifti2.SeriesAxis(0, 0.8, len(values))
    )
    nib.Cifti2Image(np.asarray(values, np.float32), (rows, first + second)).to_filename(path)
    return path


def edit_header(path, kind=nib.Nifti1Header, **fields):
    """Change fields of an uncompressed file in place, without nibabel's repairs."""
    content = path.read_bytes()
    header = kind(content[: kind.sizeof_hdr], check=False)
    for name, value in fields.items():
        header[name] = value
    path.write_bytes(header.binaryblock + content[kind.sizeof_hdr :])
    return path


def nearest(geometry, point):
    return np.linalg.norm(geometry.xyz - point, axis=1).argmin()


def li(image, mask):
    left, right = image.geometry.is_left, image.geometry.is_right
    return laterality_index(image.values[mask & left], image.values[mask & right])
