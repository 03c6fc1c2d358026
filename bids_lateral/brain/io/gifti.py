"""GIFTI maps and series: one file for each hemisphere."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from io import IOBase
from pathlib import Path
from typing import cast
from xml.etree import ElementTree

import nibabel as nib
import numpy as np

from bids_lateral.brain.geometry.surface import Surface
from bids_lateral.brain.io.formats import ImageFile, check_mesh
from bids_lateral.brain.io.storage import check_size, open_bytes, readable, require_content
from bids_lateral.errors import InputError

_SIDES = ("left", "right")
_STRUCTURES = {"CortexLeft": 0, "CortexRight": 1}
# BIDS, Workbench and FreeSurfer names.
_NAMES = (r"(^|_)hemi-L(?=[_.])|(^|[._])(L|lh)\.", r"(^|_)hemi-R(?=[_.])|(^|[._])(R|rh)\.")


@dataclass(frozen=True)
class _Hemisphere:
    path: Path
    side: int | None
    n_vertices: int
    n_volumes: int


class GiftiFiles(ImageFile):
    """A (left, right) pair, or for a mask one file that says which side it is."""

    geometry: Surface

    def __init__(self, paths: Sequence[Path], space: str | None) -> None:
        self.paths = tuple(paths)
        parts = [_read_header(path) for path in paths]
        first = parts[0]
        if len(parts) == 2:
            _check_pair(*parts)
            self._parts = dict(enumerate(parts))
        elif first.side is None:
            raise InputError(
                first.path,
                "nothing says which hemisphere it is",
                "Put hemi-L or hemi-R in its name.",
            )
        else:
            self._parts = {first.side: first}
        check_mesh(first.path, first.n_vertices, space)
        self.geometry, self.n_volumes = Surface.whole(first.n_vertices), first.n_volumes

    @property
    def stored(self) -> np.ndarray:
        return np.repeat([side in self._parts for side in (0, 1)], self.geometry.n_vertices)

    def rows(self, index: np.ndarray) -> np.ndarray:
        data = np.empty((len(index), self.n_volumes), np.float32)
        for side, part in self._parts.items():
            first = side * part.n_vertices
            start, stop = np.searchsorted(index, [first, first + part.n_vertices])
            _read_values(part, index[start:stop] - first, out=data[start:stop])
        return data


def _read_values(part: _Hemisphere, vertices: np.ndarray, out: np.ndarray) -> None:
    with readable(part.path), open_bytes(part.path) as file:
        arrays = [array.data for array in nib.GiftiImage.from_stream(cast(IOBase, file)).darrays]
        if any(array is None or len(array) != part.n_vertices for array in arrays):
            raise ValueError("its arrays differ in length")
        arrays = [array.reshape(part.n_vertices, -1) for array in arrays]
        if sum(array.shape[1] for array in arrays) != part.n_volumes:
            raise ValueError("it does not hold as many arrays as it says")
    for start in range(0, len(arrays), 16):
        block = np.hstack(arrays[start : start + 16])[vertices]
        first = start * arrays[0].shape[1]
        out[:, first : first + block.shape[1]] = block


def _read_header(path: Path) -> _Hemisphere:
    """Parse no further than the start of the first array's values."""
    require_content(path)
    with readable(path), open_bytes(path) as file:
        elements: dict[str, dict[str, str]] = {}
        sides = {side for side, name in enumerate(_NAMES) if re.search(name, path.name)}
        for event, element in ElementTree.iterparse(file, ("start", "end")):
            elements.setdefault(element.tag, element.attrib)
            if element.tag == "Data":
                break
            if event == "end" and element.findtext("Name") == "AnatomicalStructurePrimary":
                structure = element.findtext("Value", "").strip()
                sides |= {_STRUCTURES[structure]} if structure in _STRUCTURES else set()
        array = elements["DataArray"]
        n_vertices = int(array["Dim0"])
        n_volumes = int(elements["GIFTI"]["NumberOfDataArrays"]) * max(1, int(array.get("Dim1", 1)))
    if array.get("Intent") in ("NIFTI_INTENT_POINTSET", "NIFTI_INTENT_TRIANGLE"):
        raise InputError(path, "this is a mesh, with no values on it", "Give a .func.gii file.")
    if len(sides) > 1:
        raise InputError(
            path,
            "its name and its metadata disagree on the hemisphere",
            "Find out which side it is, and correct the other.",
        )
    check_size(path, n_vertices, n_volumes)
    return _Hemisphere(path, min(sides, default=None), n_vertices, n_volumes)


def _check_pair(left: _Hemisphere, right: _Hemisphere) -> None:
    remedy = "Give the left and then the right hemisphere of one map or run."
    for side, part in enumerate((left, right)):
        if part.side not in (None, side):
            cause = f"it was given as the {_SIDES[side]} hemisphere but is the {_SIDES[1 - side]}"
            raise InputError(part.path, cause, remedy)
    if isinstance(left.path, Path) and isinstance(right.path, Path):
        is_one_file = left.path.samefile(right.path)
    else:
        is_one_file = left.path is right.path
    if is_one_file:
        raise InputError(left.path, "the same file was given for both hemispheres", remedy)
    if (left.n_vertices, left.n_volumes) != (right.n_vertices, right.n_volumes):
        raise InputError(right.path, f"its size differs from that of {left.path.name}", remedy)
