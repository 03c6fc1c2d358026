"""Read NIfTI headers, and the values of any volume that a NIfTI header can describe."""

import math
from dataclasses import replace
from itertools import islice
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.affines import from_matvec

from bids_lateral.brain.geometry.volume import Volume, bounding_box, shared_volume
from bids_lateral.brain.io.afni import AfniAttributes, resolve_space
from bids_lateral.brain.io.formats import ImageFile, require_one_map
from bids_lateral.brain.io.memory_file import Source
from bids_lateral.brain.io.storage import (
    check_size,
    open_bytes,
    readable,
    require_content,
    stored_array,
)
from bids_lateral.brain.spaces import (
    MNI6,
    MNI2009,
    NATIVE,
    SURFACE_SPACES,
    Transform,
    analysed_as,
)
from bids_lateral.errors import InputError

EXTENSIONS = (".nii", ".nii.gz", ".img", ".hdr", ".img.gz", ".hdr.gz")
# The time bits of xyzt_units, and their codes for milliseconds and microseconds.
_TIME_BITS = 56
_SECONDS_PER_UNIT = {16: 1e-3, 24: 1e-6}
# The values of sform_code and qform_code.
_SCANNER, _MNI = 1, 4
# Volumes are transposed in tiles of this size, which fit in the processor's cache.
_TILE_VOLUMES, _TILE_ROWS = 16, 4000


class VolumeFile(ImageFile):
    """A volume or a series of volumes in one NIfTI, BRIK or MGH file.

    Parameters
    ----------
    path : Path or MemoryFile
        The file with the values.
    header : Nifti1Header
        Its header or, for another format, a NIfTI header that describes it.
    space : str or None
        The space that it is said to be in. Only an AFNI dataset can do without.
    transform : Path, tuple of Path, or None
        For a volume that is not in an MNI template, the transforms that lead to one.
    afni : AfniAttributes, optional
        What AFNI recorded about it.

    Attributes
    ----------
    says_mni, says_scanner : bool
        Whether the header marks its coordinates as MNI's, or as the scanner's.
    """

    geometry: Volume

    def __init__(
        self,
        path: Source,
        header: nib.Nifti1Header,
        space: str | None,
        transform: Transform | None,
        afni: AfniAttributes | None = None,
    ) -> None:
        self.paths = (path,)
        shape = header.get_data_shape()
        self.n_volumes = _count_volumes(path, shape)
        n_voxels = math.prod(shape[:3])
        check_size(path, n_voxels, self.n_volumes)
        self._array = stored_array(path, header, (self.n_volumes, n_voxels))

        self.description = header["descrip"].item().decode("latin1")
        self.is_freesurfer = self.description.startswith("FreeSurfer")
        self.intents = (int(header["intent_code"]),) * self.n_volumes
        self.is_bucket = math.prod(shape[4:]) > 1
        self._factors = None
        if afni:
            space, self.warnings = resolve_space(path, afni.space, space)
            self.labels = afni.labels
            self.is_bucket = afni.is_bucket
            self._factors = afni.factors
            if any(afni.intents):
                self.intents = afni.intents

        self.geometry = _make_geometry(path, shape[:3], _affine(path, header), space, transform)
        self.says_mni = _MNI in (header["sform_code"], header["qform_code"])
        self.says_scanner = (header["sform_code"] or header["qform_code"]) == _SCANNER
        if self.n_volumes > 1 and header["pixdim"][4] > 0:
            unit = int(header["xyzt_units"]) & _TIME_BITS
            self.header_tr = round(float(header["pixdim"][4]) * _SECONDS_PER_UNIT.get(unit, 1), 6)

    def rows(self, index: np.ndarray) -> np.ndarray:
        """Read the values at some voxels; see `ImageFile.rows`."""
        positions = self.geometry.file_positions[index].astype(np.intp)
        data = np.empty((len(index), self.n_volumes), np.float32)
        pending = np.empty((min(_TILE_VOLUMES, self.n_volumes), len(index)), self._array.dtype)
        volumes = (volume for block in self._array.blocks() for volume in block)
        for number, volume in enumerate(volumes):
            slot = number % len(pending)
            volume.take(positions, out=pending[slot], mode="clip")
            if slot + 1 == len(pending) or number + 1 == self.n_volumes:
                for start in range(0, len(index), _TILE_ROWS):
                    rows = slice(start, start + _TILE_ROWS)
                    values = self._array.scaled(pending[: slot + 1, rows])
                    data[rows, number - slot : number + 1] = values.T
        if self._factors:
            data *= np.array(self._factors, np.float32)
        return data

    def first_volumes(self, count: int) -> np.ndarray:
        """Read up to ``count`` volumes from the start, without decompressing the rest."""
        stored = (volume for block in self._array.blocks() for volume in block)
        positions = self.geometry.file_positions
        data = np.array([self._array.scaled(volume[positions]) for volume in islice(stored, count)])
        if self._factors:
            data *= np.array(self._factors[:count], np.float32)[:, None]
        return data

    def read_volume(self, number: int) -> np.ndarray:
        """Read one volume, and keep none of the others; see `ImageFile.read_volume`."""
        n_voxels = self.geometry.n
        offset = self._array.offset + number * n_voxels * self._array.dtype.itemsize
        array = replace(self._array, offset=offset, shape=(1, n_voxels))
        if self._factors:
            array = replace(array, slope=self._factors[number])
        (stored,) = array.blocks()
        volume = array.scaled(stored).reshape(self.geometry.file_shape, order="F")
        return self.geometry.from_file_order(volume)

    def above_zero(self) -> tuple[Volume, np.ndarray] | None:
        """Read a mask, cropped to the part that is above 0.

        It is read a few slices at a time, because a mask on a T1's grid has some 16 million voxels.

        Returns
        -------
        tuple of Volume and ndarray of bool, or None
            The smallest grid that holds the mask, and the mask on it; None if the mask is empty.
        """
        require_one_map(self)
        whole = self.geometry
        nx, ny, nz = whole.file_shape
        slices = replace(self._array, shape=(nz, nx * ny))
        inside = np.concatenate([slices.scaled(block) > 0 for block in slices.blocks()])
        inside = inside.reshape(nz, ny, nx).T
        if not inside.any():
            return None
        box = bounding_box(inside)
        inside = inside[box]
        corner = from_matvec(np.eye(3), [axis.start for axis in box])
        grid = Volume(whole.space, inside.shape, whole.file_affine @ corner)
        return grid, grid.from_file_order(inside)


def header_and_values(path: Source) -> tuple[Source, Source]:
    """Return the .hdr and the .img that a path is one of, or else the path itself twice."""
    name = path.name.removesuffix(".gz")
    if isinstance(path, Path) and name.endswith((".img", ".hdr")):
        compression = path.name.removeprefix(name)
        header = path.with_name(f"{name[:-4]}.hdr{compression}")
        values = path.with_name(f"{name[:-4]}.img{compression}")
        return header, values
    return path, path


def read_header(path: Source) -> nib.Nifti1Header:
    """Read a NIfTI-1 or NIfTI-2 header.

    nibabel's checks are skipped, because they refuse the HCP's zero ``pixdim`` and guess at other
    faults.

    Parameters
    ----------
    path : Path or MemoryFile
        A single file, or either file of an .img/.hdr pair.

    Returns
    -------
    Nifti1Header
    """
    path, _ = header_and_values(path)
    require_content(path)
    with readable(path), open_bytes(path) as file:
        start = file.read(540)
        file.seek(0)
        if start[4:7] == b"n+2":
            return nib.Nifti2Header.from_fileobj(file, check=False)
        if start[344:347] == b"n+1":
            return nib.Nifti1Header.from_fileobj(file, check=False)
        if start[344:347] == b"ni1":
            return nib.nifti1.Nifti1PairHeader.from_fileobj(file, check=False)
        if not nib.AnalyzeHeader.may_contain_header(start):
            raise ValueError("it has no NIfTI header")
    raise InputError(
        path,
        "this is an Analyze 7.5 image, which does not record left and right",
        "Convert it to NIfTI with the software that wrote it.",
    )


def _count_volumes(path: Source, shape: tuple[int, ...]) -> int:
    """Count the volumes, which lie along the fourth axis or, in AFNI's buckets, the fifth."""
    n_long_axes = sum(size > 1 for size in shape[3:])
    if len(shape) < 3 or min(shape) < 1 or n_long_axes > 1 or math.prod(shape[5:]) > 1:
        cause = f"its shape {shape} is not that of a volume or a series"
        raise InputError(path, cause, "Give a 3-D or 4-D image.")
    return math.prod(shape[3:])


def _affine(path: Source, header: nib.Nifti1Header) -> np.ndarray:
    """Return the sform, or else the qform, provided that they leave no doubt about the sides."""
    remedy = "Find out which side is which, and write the image again from its source."
    forms = []
    if header["sform_code"] > 0:
        forms.append(header.get_sform())
    if header["qform_code"] > 0:
        header["pixdim"][0] = -1 if header["pixdim"][0] < 0 else 1  # the standard reads 0 as 1
        forms.append(header.get_qform())
    if not forms or not all(np.isfinite(form).all() and np.linalg.det(form) for form in forms):
        raise InputError(path, "its header has no usable orientation (qform or sform)", remedy)
    first, last = forms[0][:3, :3], forms[-1][:3, :3]
    if np.linalg.det(first) * np.linalg.det(last) < 0 or first[0] @ last[0] < 0:
        raise InputError(path, "its qform and sform disagree on left and right", remedy)
    return forms[0]


def _make_geometry(
    path: Source,
    shape: tuple[int, ...],
    affine: np.ndarray,
    space: str | None,
    transform: Transform | None,
) -> Volume:
    if space is None or space in SURFACE_SPACES.values():
        raise InputError(
            path,
            f"this is a volume, but {space} is a surface" if space else "its name gives no space",
            f"Give --space: {MNI6} for maps from FSL or SPM, {MNI2009} for fMRIPrep's default.",
        )
    if transform is not None and (space == NATIVE or isinstance(transform, tuple)):
        # Imported here because that module reads its transforms with this package.
        from bids_lateral.brain.geometry.native import NativeVolume

        return NativeVolume(shape, affine, transform, space)
    return shared_volume(analysed_as(space), shape, affine)
