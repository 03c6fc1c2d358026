"""Hold loaded images and tables as bytes, so that the file readers can read them too."""

import io
import os
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from typing import IO, Any, overload

import nibabel as nib
import numpy as np
import pandas as pd
from nibabel.brikhead import AFNIImage

from bids_lateral.errors import InputError


@dataclass(frozen=True, eq=False)
class MemoryFile:
    """A loaded image or table, serialised in its file format. Nothing is written to disk.

    Two instances are never equal, even if they have the same name.

    Attributes
    ----------
    name : str
        A file name. Its extension gives the format, and it may give the space or the hemisphere.
    content : bytes
        What the file would hold, uncompressed.
    origin : Path or None
        The file that the image was loaded from, if any.
    """

    name: str
    content: bytes = field(repr=False)
    origin: Path | None = None

    def __str__(self) -> str:
        return f"{self.origin or self.stem} (in memory)"

    @property
    def stem(self) -> str:
        """The name without its extension."""
        return PurePath(self.name).stem

    @property
    def suffix(self) -> str:
        """The extension, with its dot."""
        return PurePath(self.name).suffix

    def open(self, mode: str = "rb") -> IO[bytes]:
        """Return a binary stream of the content."""
        return io.BytesIO(self.content)

    def read_bytes(self) -> bytes:
        """Return the content."""
        return self.content


# What a reader can read: a file on disk or one in memory.
Source = Path | MemoryFile


@overload
def as_source(value: str | os.PathLike[str], name: str = ...) -> Path: ...
@overload
def as_source(value: object, name: str = ...) -> Source: ...
def as_source(value: Any, name: str = "image") -> Source:
    """Turn a path, a nibabel image or a DataFrame into something that the readers can read.

    Parameters
    ----------
    value : path, nibabel image, DataFrame or MemoryFile
        The input, as the caller gave it.
    name : str
        What messages call the input if it was not loaded from a file.

    Returns
    -------
    Path or MemoryFile
    """
    if isinstance(value, MemoryFile):
        return value
    if isinstance(value, str | os.PathLike):
        return Path(value)
    if isinstance(value, pd.DataFrame):
        text = value.to_csv(sep="\t", index=False, na_rep="n/a")
        return MemoryFile(f"{name}.tsv", text.encode())
    if isinstance(value, AFNIImage):
        # nibabel cannot write this format, so an image that was loaded is read from its files.
        if value.get_filename() and nib.is_proxy(value.dataobj):
            return Path(str(value.get_filename()))
        value = nib.Nifti1Image(value.get_fdata(dtype=np.float32), value.affine)
    if isinstance(value, nib.Nifti1Pair | nib.Cifti2Image | nib.GiftiImage | nib.MGHImage):
        return _serialise_image(value, name)
    cause = f"a {type(value).__name__} cannot be read"
    remedy = "Give a path, a DataFrame, or a NIfTI, CIFTI, GIFTI, MGH or AFNI image."
    raise InputError(name, cause, remedy)


def _serialise_image(image: Any, name: str) -> MemoryFile:
    """Serialise an image, keeping its file's name, which may give the space or the hemisphere."""
    origin = Path(image.get_filename()) if image.get_filename() else None
    if origin:
        name = PurePath(origin.name.removesuffix(".gz")).stem
    if not hasattr(image, "to_bytes"):
        image = nib.Nifti1Image(image.dataobj, image.affine, image.header)
    extension = ".nii"
    if isinstance(image, nib.GiftiImage):
        extension = ".gii"
    elif isinstance(image, nib.MGHImage):
        extension = ".mgh"
    return MemoryFile(name + extension, image.to_bytes(), origin)
