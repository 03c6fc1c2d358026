"""Matching the locations of runs that need not share a grid."""

import numpy as np
from scipy.spatial import KDTree

from bids_lateral.brain.geometry.base import Geometry


def nearest_rows(
    source: Geometry, source_index: np.ndarray, target: Geometry, target_index: np.ndarray
) -> np.ndarray:
    """For each target location, its position in ``source_index``, or -1 where that has none."""
    row_of = np.full(source.n + 1, -1)
    row_of[source_index] = np.arange(len(source_index))
    if source.same_grid(target):
        return row_of[target_index]
    tree = KDTree(source.xyz)
    # The tree answers source.n where nothing is within reach.
    return row_of[tree.query(target.xyz[target_index], distance_upper_bound=_reach(source))[1]]


def mirror_rows(geometry: Geometry, index: np.ndarray) -> np.ndarray:
    """For each location of ``index``, the position of its homologue there, or -1."""
    if geometry.is_surface:
        row_of = np.full(geometry.n, np.nan, np.float32)
        row_of[index] = np.arange(len(index))
        return np.nan_to_num(geometry.mirrored(row_of)[index], nan=-1).astype(int)
    xyz = geometry.template_xyz[index]
    rows = KDTree(xyz).query(xyz * [-1, 1, 1], distance_upper_bound=_reach(geometry))[1]
    return np.where(rows < len(index), rows, -1)


def _reach(geometry: Geometry) -> float:
    """A little more than the way from a location's centre to its corner."""
    return float(np.cbrt(geometry.extent.max()))
