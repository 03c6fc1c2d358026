"""A voxel grid, held in RAS order whatever the orientation of its file."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from pathlib import Path

import nibabel as nib
import numpy as np
from isal import igzip
from nibabel import orientations
from nibabel.affines import apply_affine, voxel_sizes
from scipy import ndimage

from bids_lateral.brain.geometry.base import MIRROR, Geometry
from bids_lateral.brain.spaces import MNI_SPACES, is_individual
from bids_lateral.errors import InputError

# Coordinates closer than this differ only by the rounding in a header.
TOLERANCE_MM = 1e-3
_BAND_ROWS = 24
_CACHED_ROWS = 1024
# Sixteen float32 columns are one cache line of each row.
_CACHED_COLUMNS = 16
_EDGE_NEIGHBOURS = ndimage.generate_binary_structure(3, 2)


class Volume(Geometry):
    """A voxel grid in a template space, where left is x < 0.

    Its ``shape`` and ``affine`` are those of the grid turned to RAS order.

    Parameters
    ----------
    space : str
        The label of the space.
    file_shape : tuple of int
        The shape of one volume in the file.
    file_affine : ndarray, shape (4, 4)
        The file's affine.
    """

    is_surface = False

    def __init__(self, space: str, file_shape: tuple[int, ...], file_affine: np.ndarray) -> None:
        self.space = space
        self.file_shape = tuple(file_shape)
        self.file_affine = file_affine
        self.template_space = space
        self._to_ras = orientations.io_orientation(file_affine)
        self.affine = file_affine @ orientations.inv_ornt_aff(self._to_ras, file_shape)
        self.shape = tuple(int(file_shape[axis]) for axis in np.argsort(self._to_ras[:, 0]))
        self.n = int(np.prod(self.shape))

    def __reduce__(self) -> tuple:
        return shared_volume, (self.space, self.file_shape, self.file_affine)

    @cached_property
    def file_positions(self) -> np.ndarray:
        """The offset of each location within one stored volume, in voxels."""
        stored = np.arange(self.n, dtype=np.int32).reshape(self.file_shape, order="F")
        return self.from_file_order(stored)

    def from_file_order(self, volume: np.ndarray) -> np.ndarray:
        """Flatten a 3-D array that has the file's axes into one value for each location."""
        return orientations.apply_orientation(volume, self._to_ras).ravel()

    @cached_property
    def xyz(self) -> np.ndarray:
        """The world coordinates of the voxel centres, ``(n, 3)``, in mm."""
        i, j, k = np.ogrid[tuple(slice(size) for size in self.shape)]
        axes = [(i * a + j * b + (k * c + offset)).ravel() for a, b, c, offset in self.affine[:3]]
        return np.array(axes).T

    @property
    def template_xyz(self) -> np.ndarray:
        """The same as ``xyz``. It raises `InputError` in a person's own space."""
        self._require_midline()
        return self.xyz

    def _require_midline(self) -> None:
        if is_individual(self.space):
            raise InputError(
                f"space {self.space}",
                "in a person's own space, left and right are known only through a transform",
                "Provide fMRIPrep's from-MNI152*_to-T1w .h5 file, or use data in an MNI space.",
            )

    @cached_property
    def is_left(self) -> np.ndarray:
        """The mask of the voxels at x < 0 in the template."""
        return self.template_xyz[:, 0] < -TOLERANCE_MM

    @cached_property
    def is_right(self) -> np.ndarray:
        """The mask of the voxels at x > 0 in the template."""
        return self.template_xyz[:, 0] > TOLERANCE_MM

    @cached_property
    def extent(self) -> np.ndarray:
        """Each voxel's volume in mm³."""
        return np.full(self.n, round(abs(np.linalg.det(self.affine)), 5))

    def voxels_at(self, xyz: np.ndarray) -> np.ndarray:
        """Convert world points, ``(n_points, 3)``, to fractional voxels, ``(3, n_points)``."""
        return apply_affine(np.linalg.inv(self.affine), xyz).T.round(4)

    def interpolate(self, values: np.ndarray, xyz: np.ndarray) -> np.ndarray:
        """Interpolate a map trilinearly, using only the voxels that have data.

        Parameters
        ----------
        values : ndarray, shape (n,)
            The map.
        xyz : ndarray, shape (n_points, 3)
            World coordinates in mm.

        Returns
        -------
        ndarray of float32, shape (n_points,)
            The values; NaN where voxels with data have under half of the weight.
        """
        voxels = self.voxels_at(xyz)
        return _over_known(
            values,
            lambda v: ndimage.map_coordinates(
                v.reshape(self.shape), voxels, order=1, mode="grid-constant"
            ),
        )

    def mirrored(self, values: np.ndarray) -> np.ndarray:
        """Reflect a map or a mask in the plane x = 0, interpolating if the grid is off centre."""
        self._require_midline()
        xyz = self.xyz
        if self.affine[0, 1:3].any() or self.affine[1:3, 0].any():
            seen = self.interpolate(values, xyz * MIRROR)
        else:
            # On a grid that is not oblique, the mirror mixes whole sagittal slices.
            slices = self.voxels_at(xyz[:: self.n // self.shape[0]] * MIRROR)[0]
            shares = (1 - np.abs(slices[:, None] - np.arange(len(slices)))).clip(0)
            seen = _over_known(values, lambda v: np.tensordot(shares, v.reshape(self.shape), 1))
            seen = seen.ravel()
        return seen > 0.499 if values.dtype == bool else seen

    def _smooth(self, data: np.ndarray, index: np.ndarray, sigma: float, out: np.ndarray) -> None:
        voxels = np.array(np.unravel_index(index, self.shape))
        smooth_voxels(data, voxels, sigma / voxel_sizes(self.affine), out)

    def clusters(self, mask: np.ndarray) -> np.ndarray:
        """Label the clusters of voxels that share a face or an edge."""
        return label_voxels(mask.reshape(self.shape)).ravel()

    def same_grid(self, other: Geometry) -> bool:
        """Tell whether another geometry has the same space, shape and affine in RAS order."""
        return (
            isinstance(other, Volume)
            and (self.space, self.shape) == (other.space, other.shape)
            and np.allclose(self.affine, other.affine, rtol=0, atol=TOLERANCE_MM)
        )

    def to_image(self, values: np.ndarray) -> nib.Nifti1Image:
        """Convert a map to a NIfTI image in the orientation of the original file."""
        to_file = orientations.ornt_transform(orientations.axcodes2ornt("RAS"), self._to_ras)
        stored = orientations.apply_orientation(np.reshape(values, self.shape), to_file)
        image = nib.Nifti1Image(np.array(stored, np.float32, order="F"), self.file_affine)
        code = "mni" if self.space in MNI_SPACES else "aligned"
        image.set_qform(self.file_affine, code)
        image.set_sform(self.file_affine, code)
        image.header.set_xyzt_units("mm", "sec")
        return image

    def save(self, values: np.ndarray, stem: Path) -> list[Path]:
        """Write a map to ``stem`` + ``.nii.gz``."""
        path = Path(f"{stem}.nii.gz")
        content = self.to_image(values).to_bytes()
        # Higher levels take up to five times as long, and make a map no smaller.
        path.write_bytes(igzip.compress(content, compresslevel=1, mtime=0))
        return [path]

    def save_series(self, data: np.ndarray, index: np.ndarray, stem: Path, tr: float) -> Path:
        """Write a time series to ``stem`` + ``.nii.gz``, one volume at a time."""
        path = Path(f"{stem}.nii.gz")
        volume = np.zeros(self.n, np.float32)
        header = self.to_image(volume).header
        header.set_data_shape((*self.file_shape, data.shape[1]))
        header.set_zooms((*header.get_zooms()[:3], tr))
        header.set_slope_inter(1, 0)
        positions = self.file_positions[index]
        with igzip.IGzipFile(path, "wb", compresslevel=1, mtime=0) as file:
            header.write_to(file)
            for column in data.T:
                volume[positions] = column
                file.write(volume.tobytes())
        return path


def shared_volume(space: str, file_shape: tuple[int, ...], file_affine: np.ndarray) -> Volume:
    """Return a `Volume` that successive files on one grid share, with its cached coordinates."""
    return _last_volume(space, tuple(file_shape), tuple(file_affine.flat))


@lru_cache(maxsize=1)
def _last_volume(space: str, file_shape: tuple[int, ...], affine: tuple[float, ...]) -> Volume:
    return Volume(space, file_shape, np.reshape(affine, (4, 4)))


def _over_known(values: np.ndarray, mix: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Apply a weighted mean to the finite values; NaN where they have under half of the weight."""
    known = np.isfinite(values)
    total = np.asarray(mix(np.where(known, values, 0).astype(np.float32)), np.float32)
    weight = np.asarray(mix(known.astype(np.float32)), np.float32)
    return np.divide(total, weight, out=np.full_like(total, np.nan), where=weight > 0.499)


def label_voxels(mask: np.ndarray) -> np.ndarray:
    """Label the clusters of a 3-D mask from 1. As in SPM, voxels connect by a face or an edge."""
    labels = np.zeros(mask.shape, np.int32)
    if mask.any():
        box = bounding_box(mask)
        labels[box] = ndimage.label(mask[box], _EDGE_NEIGHBOURS)[0]
    return labels


def bounding_box(mask: np.ndarray) -> tuple[slice, ...]:
    """Return the three slices of the smallest box that holds a 3-D mask, which is not empty."""
    used = [np.flatnonzero(mask.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
    return tuple(slice(axis[0], axis[-1] + 1) for axis in used)


def smooth_voxels(
    data: np.ndarray, voxels: np.ndarray, sigmas: np.ndarray, out: np.ndarray
) -> None:
    """Smooth data with a Gaussian, using only the listed voxels.

    Parameters
    ----------
    data : ndarray, shape (n_voxels, n_columns)
        The values. Each column is smoothed separately.
    voxels : ndarray of int, shape (3, n_voxels)
        The grid position of each row.
    sigmas : ndarray, shape (3,)
        The Gaussian's standard deviation along each axis, in voxels.
    out : ndarray, shape (n_voxels, n_columns)
        Receives the result. It may be ``data``.

    Notes
    -----
    The filter is applied to the voxels' bounding box as banded matrix products, which BLAS does
    several times as fast as a convolution. Dividing by the smoothed mask makes it a weighted mean.
    """
    voxels = voxels - voxels.min(axis=1, keepdims=True)
    shape = voxels.max(axis=1) + 1
    nx, ny, nz = shape
    positions = np.ravel_multi_index(tuple(voxels), shape)
    along_x, along_y, along_z = map(_gaussian_bands, shape, sigmas)
    box, first, second = np.zeros((3, nx, ny, nz), np.float32)

    def blur(column: np.ndarray) -> None:
        box.reshape(-1)[positions] = column
        for band, source, to in along_x:
            np.matmul(band, box.reshape(nx, -1)[source], out=first.reshape(nx, -1)[to])
        for band, source, to in along_y:
            np.matmul(band, first[:, source], out=second[:, to])
        for band, source, to in along_z:
            np.matmul(second.reshape(-1, nz)[:, source], band.T, out=first.reshape(-1, nz)[:, to])
        first.take(positions, out=column, mode="clip")

    weight = np.ones(len(data), np.float32)
    blur(weight)
    buffer = np.empty((min(_CACHED_COLUMNS, data.shape[1]), len(data)), np.float32)
    # Transposing stays within the cache if it is done in pieces.
    pieces = [slice(start, start + _CACHED_ROWS) for start in range(0, len(data), _CACHED_ROWS)]
    for start in range(0, data.shape[1], _CACHED_COLUMNS):
        chunk = slice(start, start + _CACHED_COLUMNS)
        columns = buffer[: data.shape[1] - start]
        for rows in pieces:
            columns[:, rows] = data[rows, chunk].T
        for column in columns:
            blur(column)
            column /= weight
        for rows in pieces:
            out[rows, chunk] = columns[:, rows].T


def _gaussian_bands(size: int, sigma: float) -> list[tuple[np.ndarray, slice, slice]]:
    """List the nonzero blocks of a 1-D filter's matrix, each with its columns and its rows.

    The filter is truncated at four sigmas, as SciPy's is.
    """
    positions = np.arange(size)
    distance = np.abs(positions[:, None] - positions)
    reach = int(4 * sigma + 0.5)
    weights = (np.exp(-0.5 * (distance / sigma) ** 2) * (distance <= reach)).astype(np.float32)
    bands = []
    for start in range(0, size, _BAND_ROWS):
        rows = slice(start, start + _BAND_ROWS)
        columns = slice(max(start - reach, 0), rows.stop + reach)
        bands.append((weights[rows, columns].copy(), columns, rows))
    return bands
