"""NIfTI volumes, single or as .img/.hdr, and CIFTI-2, which is stored as NIfTI-2."""

from dataclasses import replace
from itertools import islice
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.affines import from_matvec

from bids_lateral.brain.geometry.surface import CIFTI_EXTENSION
from bids_lateral.brain.geometry.volume import Volume, bounding_box, shared_volume
from bids_lateral.brain.io.cifti import CiftiFile
from bids_lateral.brain.io.formats import ImageFile, require_one_map
from bids_lateral.brain.io.storage import (
    check_size,
    open_bytes,
    readable,
    require_content,
    stored_array,
)
from bids_lateral.brain.spaces import MNI6, MNI2009, NATIVE, SURFACE_SPACES, Transform
from bids_lateral.errors import InputError

# The time bits of xyzt_units, and their codes for milliseconds and microseconds.
_TIME_BITS = 56
_SECONDS = {16: 1e-3, 24: 1e-6}
_CACHED_ROWS = 4000


def open_nifti(
    path: Path, space: str | None, transform: Transform | None, volume_space: str | None = None
) -> ImageFile:
    """``volume_space`` stands in for a missing ``space`` if the file proves to be a volume."""
    header_path, data_path = _pair(path)
    require_content(header_path)
    require_content(data_path)
    with readable(header_path):
        header = _read_header(header_path)
        if 3000 <= header["intent_code"] < 3100 or CIFTI_EXTENSION in header.extensions.get_codes():
            return CiftiFile(path, header, space)
        return VolumeFile(data_path, header, space or volume_space, transform)


class VolumeFile(ImageFile):
    geometry: Volume

    def __init__(
        self, path: Path, header: nib.Nifti1Header, space: str | None, transform: Transform | None
    ) -> None:
        self.paths = (path,)
        shape = header.get_data_shape()
        if len(shape) < 3 or any(size != 1 for size in shape[4:]) or min(shape) < 1:
            raise InputError(
                path,
                f"its shape {shape} is not that of a volume or a series",
                "Give a 3-D or 4-D image.",
            )
        self.n_volumes = shape[3] if len(shape) > 3 else 1
        n_voxels = shape[0] * shape[1] * shape[2]
        check_size(path, n_voxels, self.n_volumes)
        self._array = stored_array(path, header, (self.n_volumes, n_voxels))
        self.geometry = _volume(path, shape[:3], _affine(path, header), space, transform)
        self.says_mni = 4 in (header["sform_code"], header["qform_code"])
        self.says_scanner = (header["sform_code"] or header["qform_code"]) == 1
        if self.n_volumes > 1 and header["pixdim"][4] > 0:
            unit = int(header["xyzt_units"]) & _TIME_BITS
            self.header_tr = round(float(header["pixdim"][4]) * _SECONDS.get(unit, 1), 6)

    def rows(self, index: np.ndarray) -> np.ndarray:
        positions = self.geometry.file_positions[index].astype(np.intp)
        data = np.empty((len(index), self.n_volumes), np.float32)
        # Writing a column at a time would miss the cache on every value.
        pending = np.empty((min(16, self.n_volumes), len(index)), self._array.dtype)
        volumes = (volume for block in self._array.blocks() for volume in block)
        for number, volume in enumerate(volumes):
            slot = number % len(pending)
            volume.take(positions, out=pending[slot], mode="clip")
            if slot + 1 == len(pending) or number + 1 == self.n_volumes:
                for start in range(0, len(index), _CACHED_ROWS):
                    rows = slice(start, start + _CACHED_ROWS)
                    values = self._array.scaled(pending[: slot + 1, rows])
                    data[rows, number - slot : number + 1] = values.T
        return data

    def first_volumes(self, count: int) -> np.ndarray:
        """Read up to ``count`` volumes from the start, without decompressing the rest."""
        stored = (volume for block in self._array.blocks() for volume in block)
        positions = self.geometry.file_positions
        return np.array([self._array.scaled(volume[positions]) for volume in islice(stored, count)])

    def only_map(self) -> np.ndarray:
        require_one_map(self)
        (stored,) = self._array.blocks()
        volume = self._array.scaled(stored).reshape(self.geometry.file_shape, order="F")
        return self.geometry.from_file_order(volume)

    def above_zero(self) -> tuple[Volume, np.ndarray] | None:
        """The smallest grid that holds all that is above 0, and the mask on it; None if empty.

        It is read a slice at a time, because a mask on a T1's grid has some 16 million voxels.
        """
        require_one_map(self)
        whole = self.geometry
        nx, ny, nz = whole.file_shape
        slices = replace(self._array, shape=(nz, nx * ny))
        inside = np.concatenate([slices.scaled(block) > 0 for block in slices.blocks()])
        inside = inside.reshape(nz, ny, nx).T
        if not inside.any():
            return None
        inside = inside[box := bounding_box(inside)]
        corner = from_matvec(np.eye(3), [axis.start for axis in box])
        grid = Volume(whole.space, inside.shape, whole.file_affine @ corner)
        return grid, grid.from_file_order(inside)


def values_file(path: Path) -> Path:
    """Return the file that holds an image's values: the .img of an .img/.hdr pair."""
    return _pair(path)[1]


def _pair(path: Path) -> tuple[Path, Path]:
    """The file with the header and the file with the values."""
    stem, zipped = path.name.removesuffix(".gz"), ".gz" * path.name.endswith(".gz")
    if stem.endswith((".img", ".hdr")):
        header, values = (path.with_name(stem[:-4] + end + zipped) for end in (".hdr", ".img"))
        return header, values
    return path, path


def _read_header(path: Path) -> nib.Nifti1Header:
    """Without nibabel's checks, which refuse HCP's zero pixdim and guess at other faults."""
    with open_bytes(path) as file:
        start = file.read(540)
        file.seek(0)
        kinds = {b"n+1": nib.Nifti1Header, b"ni1": nib.nifti1.Nifti1PairHeader}
        kind = nib.Nifti2Header if start[4:7] == b"n+2" else kinds.get(start[344:347])
        if kind is not None:
            return kind.from_fileobj(file, check=False)
    if nib.AnalyzeHeader.may_contain_header(start):
        raise InputError(
            path,
            "this is an Analyze 7.5 image, which does not record left and right",
            "Convert it to NIfTI with the software that wrote it.",
        )
    raise ValueError("it has no NIfTI header")


def _affine(path: Path, header: nib.Nifti1Header) -> np.ndarray:
    """The sform, else the qform, provided that they leave no doubt about left and right."""
    remedy = "Find out which side is which, and write the image again from its source."
    forms = [header.get_sform()] if header["sform_code"] > 0 else []
    if header["qform_code"] > 0:
        header["pixdim"][0] = -1 if header["pixdim"][0] < 0 else 1  # the standard reads 0 as 1
        forms.append(header.get_qform())
    if not forms or not all(np.isfinite(form).all() and np.linalg.det(form) for form in forms):
        raise InputError(path, "its header has no usable orientation (qform or sform)", remedy)
    first, last = forms[0][:3, :3], forms[-1][:3, :3]
    if np.linalg.det(first) * np.linalg.det(last) < 0 or first[0] @ last[0] < 0:
        raise InputError(path, "its qform and sform disagree on left and right", remedy)
    return forms[0]


def _volume(
    path: Path,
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
        from bids_lateral.brain.geometry.native import NativeVolume

        return NativeVolume(shape, affine, transform, space)
    return shared_volume(space, shape, affine)
