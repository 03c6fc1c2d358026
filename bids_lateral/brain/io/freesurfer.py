"""Read FreeSurfer's files: the MGH format, surfaces stored as volumes, and ``sig`` maps."""

import math
from functools import partial

import nibabel as nib
import numpy as np
from nibabel.freesurfer import mghformat
from scipy.special import ndtri_exp

from bids_lateral.brain.io.hemispheres import Hemisphere, find_side
from bids_lateral.brain.io.memory_file import Source
from bids_lateral.brain.io.storage import (
    StoredArray,
    check_size,
    open_bytes,
    readable,
    require_content,
    stored_array,
)

EXTENSIONS = (".mgh", ".mgz", ".mgh.gz")
# Put in the description of the NIfTI header that stands for an MGH header.
DESCRIPTION = "FreeSurfer"
# No image has so many voxels in a row, and every mesh that FreeSurfer stores has more.
_MAX_VOXELS_IN_ROW = 1024


def read_mgh_header(path: Source) -> nib.Nifti1Header:
    """Read an MGH header, and describe the file in NIfTI's terms.

    Parameters
    ----------
    path : Path or MemoryFile
        An .mgh or .mgz file.

    Returns
    -------
    Nifti1Header
        The shape, data type, data offset and affine. It has no affine if the file marks its own as
        invalid, and no repetition time, because MGH files often inherit that of the anatomy.
    """
    require_content(path)
    with readable(path), open_bytes(path) as file:
        block = file.read(mghformat.DATA_OFFSET)
        if len(block) < mghformat.DATA_OFFSET:
            raise EOFError("it ends within its header")
        # nibabel replaces an invalid orientation with a default, which could swap the sides.
        has_orientation = np.frombuffer(block, mghformat.header_dtype, 1)["goodRASFlag"][0] > 0
        mgh_header = mghformat.MGHHeader(block)
        shape = tuple(int(size) for size in mgh_header.get_data_shape())
        check_size(path, math.prod(shape[:3]), math.prod(shape[3:]))
        # NIfTI-2, because a mesh has more vertices than NIfTI-1 can count.
        header = nib.nifti2.Nifti2PairHeader(endianness=">")
        header.set_data_dtype(mgh_header.get_data_dtype())
        header.set_data_shape(shape)
        header.set_data_offset(mghformat.DATA_OFFSET)
        header["pixdim"][4] = 0
        header["descrip"] = DESCRIPTION
        if has_orientation:
            header.set_sform(mgh_header.get_affine(), "aligned")
    return header


def holds_surface(header: nib.Nifti1Header) -> bool:
    """Tell whether an image holds one value for each vertex of a mesh.

    FreeSurfer stores these in a single row, which it may fold to fit NIfTI's limit on the size of
    an axis: 163842 x 1 x 1 becomes 27307 x 1 x 6.
    """
    shape = header.get_data_shape()
    return len(shape) >= 3 and shape[0] > _MAX_VOXELS_IN_ROW and shape[1] == 1


def open_surface(path: Source, header: nib.Nifti1Header) -> Hemisphere:
    """Describe a file for which `holds_surface` is true.

    Parameters
    ----------
    path : Path or MemoryFile
        The file with the values.
    header : Nifti1Header
        Its header.

    Returns
    -------
    Hemisphere
    """
    shape = header.get_data_shape()
    n_vertices = math.prod(shape[:3])
    n_volumes = math.prod(shape[3:])
    check_size(path, n_vertices, n_volumes)
    array = stored_array(path, header, (n_volumes, n_vertices))
    read_into = partial(_read_vertices, array)
    return Hemisphere(path, find_side(path), n_vertices, n_volumes, read_into, is_freesurfer=True)


def z_from_sig(sig: np.ndarray) -> np.ndarray:
    """Convert FreeSurfer's ``sig`` to the z score with the same two-sided p value.

    Parameters
    ----------
    sig : ndarray
        -log10(p), with the sign of the effect, as ``mri_glmfit`` and FS-FAST write it.

    Returns
    -------
    ndarray of float32
        The z scores, of the same shape. Logarithms keep them exact for the smallest p values.
    """
    log_tail = -np.abs(sig.astype(float)) * np.log(10) - np.log(2)
    return (np.sign(sig) * np.abs(ndtri_exp(log_tail))).astype(np.float32)


def _read_vertices(array: StoredArray, vertices: np.ndarray, out: np.ndarray) -> None:
    start = 0
    for block in array.blocks():
        out[:, start : start + len(block)] = array.scaled(block[:, vertices]).T
        start += len(block)
