"""Move a map to another grid or mesh."""

import numpy as np

from bids_lateral.brain.geometry.base import Geometry, values_at
from bids_lateral.brain.geometry.meshes import nearest_points
from bids_lateral.brain.geometry.surface import Surface
from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.errors import InputError


def resample(values: np.ndarray, source: Geometry, target: Geometry) -> np.ndarray:
    """A map or mask on another grid of its space: trilinear, or from the nearest vertex."""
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
    """The grid's location at each world point; ``grid.n`` beyond it, and for NaN."""
    voxels = np.floor(grid.voxels_at(xyz) + 0.5)
    inside = ((voxels >= 0) & (voxels < np.array(grid.shape)[:, None])).all(axis=0)
    (i, j, k), (_, ny, nz) = voxels, grid.shape
    return np.where(inside, (i * ny + j) * nz + k, grid.n).astype(np.intp)


def _surface_sources(source: Surface, target: Surface) -> np.ndarray:
    left = right = np.arange(source.n_vertices)
    if source.n_vertices != target.n_vertices:
        left, right = map(nearest_points, source.mesh.common_frame, target.mesh.common_frame)
    voxels = source.voxel_locations(target.xyz[target.n_cortical :])
    return np.r_[left, right + source.n_vertices, voxels]
