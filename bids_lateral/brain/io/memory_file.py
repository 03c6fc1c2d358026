"""Images and tables that are in memory, made to look like files, so that one reader serves both."""

import io
import os
from pathlib import Path, PosixPath, WindowsPath
from typing import IO, Any

import nibabel as nib
import pandas as pd

from bids_lateral.errors import InputError


class MemoryFile(WindowsPath if os.name == "nt" else PosixPath):  # type: ignore[misc]
    """Only this very object has the content: a path derived from it is an ordinary one."""

    content: bytes

    def open(self, *_: Any, **__: Any) -> IO[bytes]:
        return io.BytesIO(self.content)

    def stat(self, **_: Any) -> os.stat_result:
        return os.stat_result((0o100444, id(self), 0, 1, 0, 0, len(self.content), 0, 0, 0))

    def exists(self, **_: Any) -> bool:
        return True

    is_file = exists


def as_path(source: Any, name: str = "image") -> Path:
    """A path, a nibabel image or a DataFrame as something to read; ``name`` is for messages."""
    if isinstance(source, str | os.PathLike):
        return source if isinstance(source, Path) else Path(source)
    if isinstance(source, pd.DataFrame):
        file = MemoryFile(f"{name}.tsv")
        file.content = source.to_csv(sep="\t", index=False, na_rep="n/a").encode()
        return file
    if not isinstance(source, nib.Nifti1Pair | nib.Cifti2Image | nib.GiftiImage):
        cause = f"a {type(source).__name__} cannot be read"
        raise InputError(name, cause, "Give a path, a NIfTI, CIFTI or GIFTI image, or a DataFrame.")
    # A file's name may tell its space or its hemisphere.
    name = Path(source.get_filename() or name).name.removesuffix(".gz").rsplit(".", 1)[0]
    if not hasattr(source, "to_bytes"):
        source = nib.Nifti1Image(source.dataobj, source.affine, source.header)
    file = MemoryFile(f"{name}.{'gii' if isinstance(source, nib.GiftiImage) else 'nii'}")
    file.content = source.to_bytes()
    return file
