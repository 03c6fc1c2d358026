"""Join surface files that each hold one hemisphere, as GIFTI's and FreeSurfer's do."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bids_lateral.brain.geometry.surface import Surface
from bids_lateral.brain.io.formats import ImageFile, check_mesh
from bids_lateral.brain.io.memory_file import MemoryFile, Source
from bids_lateral.errors import InputError

LEFT, RIGHT = 0, 1
_SIDE_NAMES = ("left", "right")
# The letter that gives the side in BIDS's hemi-L, FreeSurfer's lh and Workbench's .L.
_SIDE_LETTER = re.compile(
    r"(?<=hemi-)[LR](?![A-Za-z0-9])|(?<![A-Za-z])[lr](?=h(?![A-Za-z0-9]))|(?<![^._/])[LR](?=\.)"
)
# FreeSurfer names a folder after the hemisphere: words.lh/contrast/sig.nii.gz.
_FOLDERS_SEARCHED = 3


@dataclass(frozen=True)
class Hemisphere:
    """One hemisphere's file, of which only the header has been read.

    Attributes
    ----------
    path : Path or MemoryFile
        The file.
    side : int or None
        `LEFT` or `RIGHT`, or None if nothing says which.
    n_vertices, n_volumes : int
        The size of the mesh, and the number of maps or time points.
    read_into : callable
        Takes vertex numbers, and fills a float32 array of shape (n_chosen, n_volumes).
    is_freesurfer : bool
        Whether it is stored as FreeSurfer stores surfaces, in MGH or NIfTI format.
    """

    path: Source
    side: int | None
    n_vertices: int
    n_volumes: int
    read_into: Callable[[np.ndarray, np.ndarray], None]
    is_freesurfer: bool = False


class HemisphereFiles(ImageFile):
    """A left and a right hemisphere or, for a mask, a single one whose side is known.

    Parameters
    ----------
    parts : sequence of Hemisphere
        One or two files, left first.
    space : str or None
        The mesh that they are said to be on.
    """

    geometry: Surface

    def __init__(self, parts: Sequence[Hemisphere], space: str | None) -> None:
        self.paths = tuple(part.path for part in parts)
        first = parts[0]
        if len(parts) == 2:
            _check_pair(parts[LEFT], parts[RIGHT])
            self._parts = dict(enumerate(parts))
        elif first.side is None:
            cause = "nothing says which hemisphere it is"
            raise InputError(first.path, cause, "Put hemi-L or hemi-R in its name.")
        else:
            self._parts = {first.side: first}
        self.is_freesurfer = first.is_freesurfer
        check_mesh(first.path, first.n_vertices, space, first.is_freesurfer)
        self.geometry = Surface.whole(first.n_vertices)
        self.n_volumes = first.n_volumes

    @property
    def stored(self) -> np.ndarray:
        """The mask of the vertices of the hemispheres that were given."""
        return np.repeat([LEFT in self._parts, RIGHT in self._parts], self.geometry.n_vertices)

    def rows(self, index: np.ndarray) -> np.ndarray:
        """Read the values at some vertices; see `ImageFile.rows`."""
        data = np.empty((len(index), self.n_volumes), np.float32)
        for side, part in self._parts.items():
            first = side * part.n_vertices
            start, stop = np.searchsorted(index, [first, first + part.n_vertices])
            part.read_into(index[start:stop] - first, data[start:stop])
        return data


def find_side(path: Source, stated: Collection[int] = ()) -> int | None:
    """Tell which hemisphere a file holds, from its name and metadata, or else from its folders.

    Parameters
    ----------
    path : Path or MemoryFile
        The file.
    stated : collection of int
        The sides that its metadata give.

    Returns
    -------
    int or None
        `LEFT` or `RIGHT`, or None if nothing says which.
    """
    sides = _sides_in(path.name).union(stated)
    if len(sides) > 1:
        raise InputError(
            path,
            "its name and its metadata disagree on the hemisphere",
            "Find out which side it is, and correct the other.",
        )
    for folder in _location(path).parents[:_FOLDERS_SEARCHED]:
        sides = sides or _sides_in(folder.name)
    return sides.pop() if len(sides) == 1 else None


def differ_only_in_side(first: Source, second: Source) -> bool:
    """Tell whether two paths are the same but for the letter that names the hemisphere."""
    one = _location(first).as_posix()
    other = _location(second).as_posix()
    return one != other and _SIDE_LETTER.sub("?", one) == _SIDE_LETTER.sub("?", other)


def _location(path: Source) -> Path:
    if isinstance(path, MemoryFile):
        return path.origin or Path(path.name)
    return path


def _sides_in(name: str) -> set[int]:
    return {LEFT if letter in "lL" else RIGHT for letter in _SIDE_LETTER.findall(name)}


def _check_pair(left: Hemisphere, right: Hemisphere) -> None:
    remedy = "Give the left and then the right hemisphere of one map or run."
    for side, part in enumerate((left, right)):
        if part.side is not None and part.side != side:
            given, found = _SIDE_NAMES[side], _SIDE_NAMES[part.side]
            cause = f"it was given as the {given} hemisphere but is the {found}"
            raise InputError(part.path, cause, remedy)
    if isinstance(left.path, Path) and isinstance(right.path, Path):
        is_one_file = left.path.samefile(right.path)
    else:
        is_one_file = left.path is right.path
    if is_one_file:
        raise InputError(left.path, "the same file was given for both hemispheres", remedy)
    if (left.n_vertices, left.n_volumes) != (right.n_vertices, right.n_volumes):
        raise InputError(right.path, f"its size differs from that of {left.path.name}", remedy)
