"""Move maps between grids or meshes, and match the locations of one with those of another."""

import numpy as np

from bids_lateral.brain.geometry.base import MIRROR, Geometry, values_at
from bids_lateral.brain.geometry.meshes import nearest_points
from bids_lateral.brain.geometry.surface import Surface
from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.errors import InputError


def resample(values: np.ndarray, source: Geometry, target: Geometry) -> np.ndarray:
    """Resample a map or a mask onto another grid or mesh of its space.

    Parameters
    ----------
    values : ndarray, shape (source.n,)
        The map or mask.
    source, target : Geometry
        Where the values are, and where they are wanted.

    Returns
    -------
    ndarray, shape (target.n,)
        Interpolated trilinearly from a volume, and taken from the nearest vertex of a
        surface.

    Raises
    ------
    InputError
        If the two are in different spaces.
    """
    if source.same_grid(target):
        return values
    if isinstance(source, Surface) and isinstance(target, Surface):
        return values_at(values, _surface_sources(source, target))
    if isinstance(source, Volume) and source.space == target.space:
        moved = source.interpolate(values, target.xyz)
        return moved > 0.499 if values.dtype == bool else moved
    raise InputError(
        f"space {source.space}",
        f"a map in it cannot be combined with one in {target.space}",
        "Choose one space with --space.",
    )


def nearest_voxels(grid: Volume, xyz: np.ndarray) -> np.ndarray:
    """Find the voxel that holds each of some points.

    Parameters
    ----------
    grid : Volume
        The grid.
    xyz : ndarray, shape (n_points, 3)
        World coordinates in mm.

    Returns
    -------
    ndarray of int, shape (n_points,)
        The locations; ``grid.n`` for a point that is outside the grid or NaN.
    """
    voxels = np.floor(grid.voxels_at(xyz) + 0.5)
    inside = ((voxels >= 0) & (voxels < np.array(grid.shape)[:, None])).all(axis=0)
    i, j, k = voxels
    _, ny, nz = grid.shape
    return np.where(inside, (i * ny + j) * nz + k, grid.n).astype(np.intp)


def nearest_rows(
    source: Geometry, source_index: np.ndarray, target: Geometry, target_index: np.ndarray
) -> np.ndarray:
    """Match the locations of one run to the rows of another, which may have another grid.

    Parameters
    ----------
    source, target : Geometry
        The two runs' grids or meshes.
    source_index, target_index : ndarray of int
        The locations at which each has data.

    Returns
    -------
    ndarray of int, shape (len(target_index),)
        The position in ``source_index`` of each target location, or -1 where it has none.
    """
    row_of = np.full(source.n + 1, -1)
    row_of[source_index] = np.arange(len(source_index))
    if getattr(source, "transform", None) != getattr(target, "transform", None):
        # Runs that were aligned with a T1 separately have only the template in common.
        return row_of[_nearest(source.template_xyz, target.template_xyz[target_index], source)]
    if source.same_grid(target):
        return row_of[target_index]
    return row_of[_nearest(source.xyz, target.xyz[target_index], source)]


def mirror_rows(geometry: Geometry, index: np.ndarray) -> np.ndarray:
    """Match each location to its homologue in the other hemisphere.

    Parameters
    ----------
    geometry : Geometry
        The grid or mesh.
    index : ndarray of int
        The locations that have data.

    Returns
    -------
    ndarray of int, shape (len(index),)
        The position in ``index`` of each location's homologue, or -1 where it has none.
    """
    if geometry.is_surface:
        row_of = np.full(geometry.n, np.nan, np.float32)
        row_of[index] = np.arange(len(index))
        return np.nan_to_num(geometry.mirrored(row_of)[index], nan=-1).astype(int)
    xyz = geometry.template_xyz[index]
    rows = _nearest(xyz, xyz * MIRROR, geometry)
    return np.where(rows < len(index), rows, -1)


def _nearest(points: np.ndarray, queries: np.ndarray, geometry: Geometry) -> np.ndarray:
    """Find the point nearest to each query; ``len(points)`` if none is within a voxel's width."""
    # Imported here because it is slow to load, and one finished map does not need it.
    from scipy.spatial import KDTree

    reach = float(np.cbrt(geometry.extent.max()))
    return KDTree(points).query(queries, distance_upper_bound=reach)[1]


def _surface_sources(source: Surface, target: Surface) -> np.ndarray:
    """Find the location of the source that is nearest to each location of the target."""
    left = right = np.arange(source.n_vertices)
    if source.n_vertices != target.n_vertices:
        left, right = map(nearest_points, source.mesh.common_frame, target.mesh.common_frame)
    voxels = source.voxel_locations(target.xyz[target.n_cortical :])
    return np.r_[left, right + source.n_vertices, voxels]
