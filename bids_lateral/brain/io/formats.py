"""The interface that every image format has: a header checked at once, and values on demand."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.io.memory_file import Source
from bids_lateral.brain.spaces import SURFACE_SPACES
from bids_lateral.errors import InputError


class ImageFile(ABC):
    """An image, which may be stored in several files.

    Attributes
    ----------
    paths : sequence of Path or MemoryFile
        The files with its values.
    geometry : Geometry
        Its voxels or vertices.
    n_volumes : int
        The number of maps or time points.
    header_tr : float or None
        The repetition time in its header, in seconds.
    description : str
        The free text in its header.
    labels : sequence of str
        The label of each volume, if the format has labels.
    intents : sequence of int
        The statistic in each volume as a NIfTI intent code, if the format has such codes.
    is_bucket : bool
        Whether the header says that its volumes are separate maps, not time points.
    is_freesurfer : bool
        Whether it is stored as only FreeSurfer stores images.
    warnings : sequence of str
        Doubts about its header.
    """

    paths: Sequence[Source]
    geometry: Geometry
    n_volumes: int
    header_tr: float | None = None
    description: str = ""
    labels: Sequence[str] = ()
    intents: Sequence[int] = ()
    is_bucket: bool = False
    is_freesurfer: bool = False
    warnings: Sequence[str] = ()

    @property
    def stored(self) -> np.ndarray:
        """The mask of the locations that the file holds."""
        return np.ones(self.geometry.n, bool)

    @abstractmethod
    def rows(self, index: np.ndarray) -> np.ndarray:
        """Read the values at some locations.

        Parameters
        ----------
        index : ndarray of int, shape (n_chosen,)
            Sorted locations, all of which are `stored`.

        Returns
        -------
        ndarray of float32, shape (n_chosen, n_volumes)
        """

    def first_volumes(self, count: int) -> np.ndarray:
        """Read up to ``count`` volumes from the start, as float32 (n_read, n_stored_locations)."""
        return self.rows(np.flatnonzero(self.stored))[:, :count].T

    def read_volume(self, number: int) -> np.ndarray:
        """Read one volume.

        Parameters
        ----------
        number : int
            Its position, counted from 0.

        Returns
        -------
        ndarray of float32, shape (n_locations,)
            NaN at the locations that are not stored.
        """
        values = np.full(self.geometry.n, np.nan, np.float32)
        index = np.flatnonzero(self.stored)
        values[index] = self.rows(index)[:, number]
        return values

    def only_map(self) -> np.ndarray:
        """Read a file that must hold a single map; see `read_volume`."""
        require_one_map(self)
        return self.read_volume(0)


def check_mesh(
    path: Source, n_vertices: int, space: str | None, is_freesurfer: bool = False
) -> None:
    """Refuse a surface that is not on the standard mesh that it is said to be on.

    Parameters
    ----------
    path : Path or MemoryFile
        The file, for messages.
    n_vertices : int
        The number of vertices in one hemisphere.
    space : str or None
        The mesh that the user or the file's name gave.
    is_freesurfer : bool
        Whether the format is FreeSurfer's, which tells fsaverage from fsLR 164k.
    """
    found = SURFACE_SPACES.get(n_vertices)
    if found is None or space not in (None, found):
        stated = f"{space} mesh" if space else "mesh"
        meshes = ", ".join(f"{label} ({count:,})" for count, label in SURFACE_SPACES.items())
        remedy = f"Check the space, or resample to one of {meshes}."
        if is_freesurfer and found is None:
            remedy = "Resample it with `mri_surf2surf --trgsubject fsaverage`."
        cause = f"{n_vertices:,} vertices in a hemisphere is not a supported {stated}"
        raise InputError(path, cause, remedy)
    if space is None and found == "fsaverage" and not is_freesurfer:
        raise InputError(
            path,
            f"{n_vertices:,} vertices could be fsaverage or fsLR 164k",
            "If it is fsaverage, put space-fsaverage in its name or give --space fsaverage.",
        )


def require_one_map(image: ImageFile) -> None:
    """Refuse an image that holds more than one volume."""
    if image.n_volumes != 1:
        raise InputError(
            image.paths[0],
            f"it holds {image.n_volumes} volumes or maps where one is needed",
            "Save the one that you want as a file of its own.",
        )
