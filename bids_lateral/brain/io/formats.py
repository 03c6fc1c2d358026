"""NIfTI, CIFTI and GIFTI behind one interface: a checked header now, the values on demand."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.spaces import SURFACE_SPACES
from bids_lateral.errors import InputError


class ImageFile(ABC):
    """One image, or one GIFTI pair."""

    paths: Sequence[Path]
    geometry: Geometry
    n_volumes: int
    header_tr: float | None = None

    @property
    def stored(self) -> np.ndarray:
        """The mask of the locations that the file holds."""
        return np.ones(self.geometry.n, bool)

    @abstractmethod
    def rows(self, index: np.ndarray) -> np.ndarray:
        """Float32 values, ``(len(index), n_volumes)``, of locations that are stored."""

    def first_volumes(self, count: int) -> np.ndarray:
        """Read up to ``count`` volumes from the start, as float32 ``(volumes, locations)``."""
        return self.rows(np.flatnonzero(self.stored))[:, :count].T

    def only_map(self) -> np.ndarray:
        """The values of a file that holds a single map."""
        require_one_map(self)
        values, index = np.full(self.geometry.n, np.nan, np.float32), np.flatnonzero(self.stored)
        values[index] = self.rows(index)[:, 0]
        return values


def check_mesh(path: Path, n_vertices: int, space: str | None) -> None:
    """Refuse a surface that is not the standard mesh it is said to be."""
    found = SURFACE_SPACES.get(n_vertices)
    if found is None or space not in (None, found):
        stated = f"{space} mesh" if space else "mesh"
        meshes = ", ".join(f"{label} ({count:,})" for count, label in SURFACE_SPACES.items())
        raise InputError(
            path,
            f"{n_vertices:,} vertices in a hemisphere is not a supported {stated}",
            f"Check the space, or resample to one of {meshes}.",
        )
    if space is None and found == "fsaverage":
        raise InputError(
            path,
            f"{n_vertices:,} vertices could be fsaverage or fsLR 164k",
            "If it is fsaverage, put space-fsaverage in its name or give --space fsaverage.",
        )


def require_one_map(image: ImageFile) -> None:
    if image.n_volumes != 1:
        raise InputError(
            image.paths[0],
            f"it holds {image.n_volumes} volumes or maps where one is needed",
            "Save the one that you want as a file of its own.",
        )
