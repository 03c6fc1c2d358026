"""A 3-D array with its affine, and the resampling and filtering that registration needs."""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine, from_matvec, voxel_sizes
from scipy import ndimage

_BIAS_SIGMA_MM = 12.0


@dataclass(frozen=True, eq=False)
class Voxels:
    """An image in memory.

    Attributes
    ----------
    values : ndarray, shape (i, j, k)
        Finite intensities, or a mask.
    affine : ndarray, shape (4, 4)
        From voxel indices to RAS world coordinates in mm.
    """

    values: np.ndarray
    affine: np.ndarray

    @property
    def xyz(self) -> np.ndarray:
        """The world coordinates of every voxel, ``(n, 3)``, in the order of ``values.ravel()``."""
        return apply_affine(self.affine, np.indices(self.values.shape).reshape(3, -1).T)

    @property
    def voxel_mm(self) -> np.ndarray:
        """The voxel size along each axis."""
        return voxel_sizes(self.affine)

    def holding(self, values: np.ndarray) -> "Voxels":
        """Return other values on the same grid; they may be flat."""
        return Voxels(values.reshape(self.values.shape), self.affine)

    def moved(self, matrix: np.ndarray) -> "Voxels":
        """Return the same voxels, with ``matrix`` applied to their world coordinates."""
        return Voxels(self.values, matrix @ self.affine)

    def at(self, xyz: np.ndarray) -> np.ndarray:
        """Interpolate linearly at world points, ``(n, 3)``. Beyond the grid, the value is 0."""
        indices = apply_affine(np.linalg.inv(self.affine), xyz).T
        values = self.values.astype(np.float32, copy=False)
        return ndimage.map_coordinates(values, indices, order=1, mode="grid-constant")

    def on_grid_of(self, target: "Voxels") -> "Voxels":
        """Resample linearly to the grid of another image in the same world."""
        matrix = np.linalg.inv(self.affine) @ target.affine
        values = self.values.astype(np.float32, copy=False)
        resampled = ndimage.affine_transform(
            values, matrix, output_shape=target.values.shape, order=1, mode="grid-constant"
        )
        return Voxels(resampled, target.affine)

    def smoothed(self, sigma_mm: float | np.ndarray) -> "Voxels":
        """Apply a Gaussian filter, with one sigma or one for each axis."""
        values = self.values.astype(np.float32, copy=False)
        return self.holding(ndimage.gaussian_filter(values, sigma_mm / self.voxel_mm))

    def downsampled(self, size_mm: float) -> "Voxels":
        """Resample, without aliasing, so that no voxel is smaller than ``size_mm``.

        The new grid has the same centre, so the result does not depend on the axes' directions.
        """
        steps = np.maximum(size_mm / self.voxel_mm, 1)
        last = np.array(self.values.shape) - 1
        shape = (last / steps + 1e-3).astype(int) + 1
        start = (last - (shape - 1) * steps) / 2
        grid = Voxels(np.empty(shape, bool), self.affine @ from_matvec(np.diag(steps), start))
        sigma_mm = 0.4 * self.voxel_mm * np.sqrt(steps**2 - 1)
        return self.smoothed(sigma_mm).on_grid_of(grid)

    def flattened(self) -> "Voxels":
        """Divide out slow changes of intensity across the head, such as a coil's bias."""
        head = self.bright_part()
        if not head.any():
            return self
        weights = self.holding(head).smoothed(_BIAS_SIGMA_MM).values
        total = self.holding(self.values * head).smoothed(_BIAS_SIGMA_MM).values
        # Far from the head, the estimate falls back on the head's mean.
        bias = (total + 1e-3 * self.values[head].mean()) / (weights + 1e-3)
        return self.holding(100 * self.values / bias)

    def bright_part(self) -> np.ndarray:
        """Return a rough mask of the head or brain: what is well above the background."""
        values = self.values
        above_mean = values[values > values.mean()]
        if not above_mean.size:
            return np.zeros(values.shape, bool)
        return ndimage.binary_opening(values > max(0.4 * np.median(above_mean), 0))
