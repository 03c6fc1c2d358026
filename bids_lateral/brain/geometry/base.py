"""Locations with a side and a coordinate: what volumes and surfaces have in common."""

from abc import ABC, abstractmethod
from pathlib import Path

import nibabel as nib
import numpy as np

SIGMA_PER_FWHM = 1 / np.sqrt(8 * np.log(2))
MIRROR = np.array([-1, 1, 1])


def values_at(values: np.ndarray, locations: np.ndarray) -> np.ndarray:
    """A map or a mask at these locations; NaN or False at ``len(values)``, which means none."""
    missing = np.False_ if values.dtype == bool else np.float32("nan")
    return np.append(values, missing)[locations]


class Geometry(ABC):
    """Every voxel of a grid in RAS order, or every vertex of both hemispheres and any subcortex.

    A map is a float32 array over all ``n`` locations, NaN where there is no data; a mask is a
    boolean one; an index is a sorted array of locations.
    """

    space: str
    # The volume space of ``template_xyz``.
    template_space: str
    n: int
    is_surface: bool

    @property
    @abstractmethod
    def xyz(self) -> np.ndarray:
        """World coordinates in mm, ``(n, 3)``; midthickness on surfaces."""

    @property
    def template_xyz(self) -> np.ndarray:
        """Coordinates in a space whose midline is x = 0: ``xyz``, except in native space."""
        return self.xyz

    @property
    @abstractmethod
    def is_left(self) -> np.ndarray: ...

    @property
    @abstractmethod
    def is_right(self) -> np.ndarray: ...

    @property
    @abstractmethod
    def extent(self) -> np.ndarray:
        """The tissue, in mm³, that each location stands for."""

    @abstractmethod
    def mirrored(self, values: np.ndarray) -> np.ndarray:
        """A map or a mask seen in the mirror; NaN or False where there is no homologue."""

    def smooth(
        self, data: np.ndarray, index: np.ndarray, fwhm: float, overwrite: bool = False
    ) -> np.ndarray:
        """Smooth finite values, ``(len(index),)`` or ``(len(index), k)``, within ``index``.

        With ``overwrite``, the answer may take the place of ``data``.
        """
        data = np.asarray(data, np.float32)
        if fwhm == 0 or data.size == 0:
            return data
        columns = data.reshape(len(index), -1)
        out = columns if overwrite and data.flags.writeable else np.empty(columns.shape, np.float32)
        self._smooth(columns, np.asarray(index), fwhm * SIGMA_PER_FWHM, out)
        return out.reshape(data.shape)

    @abstractmethod
    def _smooth(
        self, data: np.ndarray, index: np.ndarray, sigma: float, out: np.ndarray
    ) -> None: ...

    @abstractmethod
    def clusters(self, mask: np.ndarray) -> np.ndarray:
        """Connected parts of a mask, numbered from 1; 0 outside it."""

    @abstractmethod
    def same_grid(self, other: "Geometry") -> bool: ...

    @abstractmethod
    def save(self, values: np.ndarray, stem: Path) -> list[Path]:
        """Write a map to ``stem`` + ``.nii.gz`` or ``.dscalar.nii``."""

    @abstractmethod
    def save_series(self, data: np.ndarray, index: np.ndarray, stem: Path, tr: float) -> Path:
        """Write locations x time, 0 elsewhere, to ``stem`` + ``.nii.gz`` or ``.dtseries.nii``."""

    @abstractmethod
    def to_image(self, values: np.ndarray) -> nib.Nifti1Image | nib.Cifti2Image:
        """A map as the image that `save` would write, oriented as the file that it came from."""

    def hemisphere_values(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A surface's map as one array for each hemisphere, left first."""
        raise TypeError("A volume has no vertices; use to_image")
