"""Image files as bytes: readable or not, within the size limits, streamed to their end."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError

import nibabel as nib
import numpy as np
from isal import igzip, isal_zlib
from nibabel.cifti2 import Cifti2HeaderError
from nibabel.spatialimages import HeaderDataError
from nibabel.wrapstruct import WrapStructError

from bids_lateral.brain.io.memory_file import MemoryFile, Source
from bids_lateral.errors import InputError

MAX_LOCATIONS = 2**27  # 512 x 512 x 512
MAX_VOLUMES = 20_000
MAX_VALUES = 2**35
_BLOCK_BYTES = 2**20
# What parsers raise when the bytes are not what the format promises.
_DAMAGE: tuple = (
    *(OSError, EOFError, ValueError, KeyError, IndexError, AssertionError, struct.error),
    *(zlib.error, isal_zlib.error, ExpatError, ParseError),
    *(HeaderDataError, WrapStructError, Cifti2HeaderError),
)


def require_content(path: Source) -> None:
    """Refuse a missing or empty file, or the stand-in that DataLad or Git LFS leaves for one."""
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
    """Turn a failure to read or parse ``path`` into one message."""
    try:
        yield
    except PermissionError as error:
        raise InputError(
            str(path), "permission to read it is denied", "Check its access rights."
        ) from error
    except _DAMAGE as error:
        detail = str(error).partition("\n")[0][:200] or type(error).__name__
        raise InputError(
            str(path), f"the file is truncated or corrupt ({detail})", "Copy or download it again."
        ) from error


def check_size(path: Path, locations: int, volumes: int) -> None:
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


def open_bytes(path: Source) -> IO[bytes]:
    """Open a file for reading, and decompress it if it is gzipped."""
    if isinstance(path, Path) and path.suffix.lower() == ".gz":
        return igzip.open(path, "rb")
    return path.open("rb")


def same_content(first: Source, second: Source) -> bool:
    """Tell whether two files hold the same bytes once they are decompressed.

    Reading stops at the first difference. A file that cannot be read matches only itself; its
    reader will report the fault.
    """
    if first == second:
        return True
    with suppress(*_DAMAGE), open_bytes(first) as one, open_bytes(second) as other:
        while True:
            block = one.read(_BLOCK_BYTES)
            if block != other.read(_BLOCK_BYTES):
                return False
            if not block:
                return True
    return False


@dataclass(frozen=True)
class StoredArray:
    """A matrix on disk, row after row: volumes x voxels in NIfTI, locations x time in CIFTI."""

    path: Source
    offset: int
    dtype: np.dtype
    shape: tuple[int, int]
    slope: float
    intercept: float

    def check_length(self) -> None:
        """Refuse a file that cannot hold what its header claims, before memory is set aside."""
        if isinstance(self.path, MemoryFile):
            return
        needed = self.offset + self.shape[0] * self.shape[1] * self.dtype.itemsize
        # Deflate cannot shrink anything more than 1,032 times.
        if self.path.stat().st_size * (1032 if self.path.suffix.lower() == ".gz" else 1) < needed:
            raise EOFError(f"its header describes {needed:,} bytes")

    def blocks(self) -> Iterator[np.ndarray]:
        """Successive rows, a few at a time and not yet scaled."""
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
            # gzip checks its CRC only at the end of the stream.
            while file.read(_BLOCK_BYTES):
                pass

    def scaled(self, stored: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            values = stored.astype(np.float32)
            if (self.slope, self.intercept) != (1, 0):
                values *= np.float32(self.slope)
                values += np.float32(self.intercept)
        return values


def stored_array(path: Path, header: nib.Nifti1Header, shape: tuple[int, int]) -> StoredArray:
    dtype = header.get_data_dtype()
    if dtype.kind not in "iuf":
        raise InputError(
            path, f"its values are not real numbers ({dtype})", "Give a numeric image."
        )
    offset = header.get_data_offset()
    if header.is_single:
        offset = max(offset, header.single_vox_offset)
    slope, intercept = header.get_slope_inter()
    array = StoredArray(path, offset, dtype, shape, slope or 1, intercept or 0)
    with readable(path):
        array.check_length()
    return array
