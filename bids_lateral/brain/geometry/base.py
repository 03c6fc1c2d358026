"""The interface that volumes and surfaces share: locations with a side and a coordinate."""

from abc import ABC, abstractmethod
from pathlib import Path

import nibabel as nib
import numpy as np

SIGMA_PER_FWHM = 1 / np.sqrt(8 * np.log(2))
MIRROR = np.array([-1, 1, 1])


def values_at(values: np.ndarray, locations: np.ndarray) -> np.ndarray:
    """Look up a map or a mask at some locations.

    Parameters
    ----------
    values : ndarray, shape (n,)
        The map or mask.
    locations : ndarray of int
        Where to look. The number ``n`` stands for no location.

    Returns
    -------
    ndarray
        The values, with NaN or False for no location.
    """
    missing = np.False_ if values.dtype == bool else np.float32("nan")
    return np.append(values, missing)[locations]


class Geometry(ABC):
    """The locations of an image: a grid's voxels in RAS order, or vertices and any subcortex.

    A *map* is a float32 array over all ``n`` locations, with NaN where there is no data. A *mask*
    is a boolean array over them. An *index* is a sorted array of location numbers.

    Attributes
    ----------
    space : str
        The space of ``xyz``, such as ``MNI152NLin6Asym`` or ``fsLR``.
    template_space : str
        The volume space of ``template_xyz``.
    n : int
        The number of locations.
    is_surface : bool
        Whether the cortex is a mesh.
    """

    space: str
    template_space: str
    n: int
    is_surface: bool

    @property
    @abstractmethod
    def xyz(self) -> np.ndarray:
        """World coordinates in mm, ``(n, 3)``; midthickness on surfaces."""

    @property
    def template_xyz(self) -> np.ndarray:
        """Coordinates whose midline is x = 0. They are ``xyz``, except in native space."""
        return self.xyz

    @property
    @abstractmethod
    def is_left(self) -> np.ndarray:
        """The mask of the left hemisphere."""

    @property
    @abstractmethod
    def is_right(self) -> np.ndarray:
        """The mask of the right hemisphere. Voxels on the midline are in neither."""

    @property
    @abstractmethod
    def extent(self) -> np.ndarray:
        """The volume of tissue that each location stands for, in mm³."""

    @abstractmethod
    def mirrored(self, values: np.ndarray) -> np.ndarray:
        """Swap the hemispheres of a map or a mask.

        Parameters
        ----------
        values : ndarray, shape (n,)
            The map or mask.

        Returns
        -------
        ndarray, shape (n,)
            The value at each location's homologue; NaN or False where it has none.
        """

    def smooth(
        self, data: np.ndarray, index: np.ndarray, fwhm: float, overwrite: bool = False
    ) -> np.ndarray:
        """Smooth data with a Gaussian, using only the locations that have data.

        Parameters
        ----------
        data : ndarray, shape (len(index),) or (len(index), n_columns)
            Finite values. Each column is smoothed separately.
        index : ndarray of int
            The location of each row.
        fwhm : float
            The full width at half maximum in mm; 0 for no smoothing.
        overwrite : bool
            Whether the result may reuse the memory of ``data``.

        Returns
        -------
        ndarray of float32
            The smoothed data, in the shape of ``data``.
        """
        data = np.asarray(data, np.float32)
        if fwhm == 0 or data.size == 0:
            return data
        columns = data.reshape(len(index), -1)
        out = columns if overwrite and data.flags.writeable else np.empty(columns.shape, np.float32)
        self._smooth(columns, np.asarray(index), fwhm * SIGMA_PER_FWHM, out)
        return out.reshape(data.shape)

    @abstractmethod
    def _smooth(self, data: np.ndarray, index: np.ndarray, sigma: float, out: np.ndarray) -> None:
        """Smooth the columns of ``data`` into ``out``, which may be ``data``; sigma is in mm."""

    @abstractmethod
    def clusters(self, mask: np.ndarray) -> np.ndarray:
        """Label the connected parts of a mask.

        Parameters
        ----------
        mask : ndarray of bool, shape (n,)
            The mask.

        Returns
        -------
        ndarray of int, shape (n,)
            Each location's cluster, numbered from 1; 0 outside the mask.
        """

    @abstractmethod
    def same_grid(self, other: "Geometry") -> bool:
        """Tell whether another geometry has the same locations in the same order."""

    @abstractmethod
    def save(self, values: np.ndarray, stem: Path) -> list[Path]:
        """Write a map to a file.

        Parameters
        ----------
        values : ndarray, shape (n,)
            The map.
        stem : Path
            The path, to which ``.nii.gz`` or ``.dscalar.nii`` is added.

        Returns
        -------
        list of Path
            The files written.
        """

    @abstractmethod
    def save_series(self, data: np.ndarray, index: np.ndarray, stem: Path, tr: float) -> Path:
        """Write a time series to a file, with 0 at the other locations.

        Parameters
        ----------
        data : ndarray, shape (len(index), n_volumes)
            The series.
        index : ndarray of int
            The location of each row.
        stem : Path
            The path, to which ``.nii.gz`` or ``.dtseries.nii`` is added.
        tr : float
            The repetition time in seconds.

        Returns
        -------
        Path
            The file written.
        """

    @abstractmethod
    def to_image(self, values: np.ndarray) -> nib.Nifti1Image | nib.Cifti2Image:
        """Convert a map, ``(n,)``, to an image in the orientation of the original file."""

    def hemisphere_values(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Split a surface's map, ``(n,)``, into the left vertices' values and the right's."""
        raise TypeError("A volume has no vertices; use to_image")
