"""Read image files as bytes: check that they are present and of a sane size, and stream them."""

import bz2
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError

import nibabel as nib
import numpy as np
from isal import igzip, isal_zlib
from nibabel.brikhead import AFNIImageError
from nibabel.cifti2 import Cifti2HeaderError
from nibabel.spatialimages import HeaderDataError
from nibabel.wrapstruct import WrapStructError

from bids_lateral.brain.io.memory_file import MemoryFile, Source
from bids_lateral.errors import InputError

MAX_LOCATIONS = 2**27  # 512 x 512 x 512
MAX_VOLUMES = 20_000
MAX_VALUES = 2**35
_BLOCK_BYTES = 2**20
_MAX_GZIP_RATIO = 1032
# What parsers raise when the bytes are not what the format promises.
_PARSING_ERRORS: tuple = (
    OSError,
    EOFError,
    ValueError,
    KeyError,
    IndexError,
    AssertionError,
    struct.error,
    zlib.error,
    isal_zlib.error,
    ExpatError,
    ParseError,
    HeaderDataError,
    WrapStructError,
    Cifti2HeaderError,
    AFNIImageError,
)


def require_content(path: Source) -> None:
    """Refuse a missing or empty file, or the placeholder that DataLad or Git LFS leaves for one."""
    if isinstance(path, MemoryFile):
        return
    fetch = "Fetch it with `datalad get` (or `git annex get`, or `git lfs pull`)."
    if not path.exists():
        if path.is_symlink():
            raise InputError(path, "this is a link whose content is not here", fetch)
        raise InputError(path, "there is no such file", "Check the path.")
    if not path.is_file():
        raise InputError(path, "this is not a file", "Give the path of the file itself.")
    with readable(path), path.open("rb") as file:
        start = file.read(64)
    if not start:
        raise InputError(path, "the file is empty", "Copy or download it again.")
    if b"annex/objects/" in start or start.startswith(b"version https://git-lfs"):
        raise InputError(path, "this is a pointer whose content is not here", fetch)


@contextmanager
def readable(path: Source) -> Iterator[None]:
    """Turn any failure to read or parse ``path`` within the block into an `InputError`."""
    try:
        yield
    except PermissionError as error:
        cause = "permission to read it is denied"
        raise InputError(path, cause, "Check its access rights.") from error
    except _PARSING_ERRORS as error:
        detail = str(error).partition("\n")[0][:200] or type(error).__name__
        cause = f"the file is truncated or corrupt ({detail})"
        raise InputError(path, cause, "Copy or download it again.") from error


def check_size(path: Source, locations: int, volumes: int) -> None:
    """Refuse an image whose header claims no data, or more than can be supported.

    Parameters
    ----------
    path : Path or MemoryFile
        The image, for messages.
    locations, volumes : int
        Its number of voxels or vertices, and of maps or time points.
    """
    for what, count, limit in (
        ("voxels or vertices", locations, MAX_LOCATIONS),
        ("volumes", volumes, MAX_VOLUMES),
        ("values", locations * volumes, MAX_VALUES),
    ):
        if not 0 < count <= limit:
            raise InputError(
                path,
                f"its header claims {count:,} {what}; from 1 to {limit:,} are supported",
                "Check that the file is intact, or resample or split it.",
            )


def is_gzipped(path: Source) -> bool:
    """Tell whether a file's extension says that it is gzipped."""
    return path.suffix.lower() in (".gz", ".mgz")


def open_bytes(path: Source) -> IO[bytes]:
    """Open a file for reading, and decompress it if its extension says that it is compressed."""
    if isinstance(path, MemoryFile):
        return path.open()
    if is_gzipped(path):
        return igzip.open(path, "rb")
    if path.suffix == ".bz2":
        return bz2.open(path, "rb")
    return path.open("rb")


def same_content(first: Source, second: Source) -> bool:
    """Tell whether two files hold the same bytes once they are decompressed.

    Reading stops at the first difference. A file that cannot be read matches only itself; its
    reader will report the fault.
    """
    if first == second:
        return True
    with suppress(*_PARSING_ERRORS), open_bytes(first) as one, open_bytes(second) as other:
        while True:
            block = one.read(_BLOCK_BYTES)
            if block != other.read(_BLOCK_BYTES):
                return False
            if not block:
                return True
    return False


@dataclass(frozen=True)
class StoredArray:
    """A matrix in a file, stored row after row, that is streamed to keep memory low.

    Attributes
    ----------
    path : Path or MemoryFile
        The file.
    offset : int
        Where the values start, in bytes after decompression.
    dtype : numpy.dtype
        The stored type, with its byte order.
    shape : tuple of int
        (n_volumes, n_voxels) for a volume, and (n_locations, n_volumes) for CIFTI.
    slope, intercept : float
        The scaling from stored to real values.
    """

    path: Source
    offset: int
    dtype: np.dtype
    shape: tuple[int, int]
    slope: float
    intercept: float

    def check_length(self) -> None:
        """Raise `EOFError` if the file is too short for the matrix, before memory is allocated."""
        if isinstance(self.path, MemoryFile) or self.path.suffix == ".bz2":
            return
        needed = self.offset + self.shape[0] * self.shape[1] * self.dtype.itemsize
        ratio = _MAX_GZIP_RATIO if is_gzipped(self.path) else 1
        if self.path.stat().st_size * ratio < needed:
            raise EOFError(f"its header describes {needed:,} bytes")

    def blocks(self) -> Iterator[np.ndarray]:
        """Yield successive rows, about a megabyte at a time and not yet scaled."""
        n_rows, width = self.shape
        row_bytes = width * self.dtype.itemsize
        step = max(1, _BLOCK_BYTES // row_bytes)
        with readable(self.path), open_bytes(self.path) as file:
            file.seek(self.offset)
            for start in range(0, n_rows, step):
                size = min(step, n_rows - start) * row_bytes
                block = file.read(size)
                if len(block) < size:
                    raise EOFError("it ends before its last value")
                yield np.frombuffer(block, self.dtype).reshape(-1, width)
            # gzip verifies its checksum only at the end of the stream.
            while file.read(_BLOCK_BYTES):
                pass

    def scaled(self, stored: np.ndarray) -> np.ndarray:
        """Convert stored values, of any shape, to real ones in float32."""
        with np.errstate(over="ignore", invalid="ignore"):
            values = stored.astype(np.float32)
            if (self.slope, self.intercept) != (1, 0):
                values *= np.float32(self.slope)
                values += np.float32(self.intercept)
        return values


def stored_array(path: Source, header: nib.Nifti1Header, shape: tuple[int, int]) -> StoredArray:
    """Locate the values that a NIfTI header describes, and check that the file can hold them.

    Parameters
    ----------
    path : Path or MemoryFile
        The file with the values.
    header : Nifti1Header
        Gives their type, offset and scaling.
    shape : tuple of int
        The number of rows and columns to read them as.

    Returns
    -------
    StoredArray
    """
    dtype = header.get_data_dtype()
    if dtype.kind not in "iuf":
        cause = f"its values are not real numbers ({dtype})"
        raise InputError(path, cause, "Give a numeric image.")
    offset = header.get_data_offset()
    if header.is_single:
        offset = max(offset, header.single_vox_offset)
    slope, intercept = header.get_slope_inter()
    array = StoredArray(path, offset, dtype, shape, slope or 1, intercept or 0)
    with readable(path):
        array.check_length()
    return array
