"""Lay one hemisphere upon the other, so that a finished map's noise can be measured."""

from collections.abc import Sequence

import numpy as np

from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.geometry.surface import Surface
from bids_lateral.brain.regions.definitions import Regions
from bids_lateral.methods.task.glm import TaskMap
from bids_lateral.methods.task.map_noise import Folded, map_with_noise

_MIN_STEP_MM = 2.0
# Nearer the midline, the two sides share their noise as no language region does.
_LATERAL_MM = 15.0
# The share of the cortex outside the language mask that a map must cover.
_MIN_SHARE_ELSEWHERE = 0.2


def is_masked_to_language(covered: np.ndarray, regions: Regions) -> bool:
    """Tell whether a map holds too little besides language cortex to measure its noise in.

    In a map that was masked to its active region, the activation would be taken for noise.

    Parameters
    ----------
    covered : numpy.ndarray of bool, shape (n,)
        Where the map has data.
    regions : Regions
        The regions on its geometry.

    Returns
    -------
    bool
        False where no atlas tells how much cortex there should be.
    """
    if "language" not in regions.symmetric:
        return False
    elsewhere = regions.cortex & ~regions.targets
    return bool(elsewhere.any() and covered[elsewhere].mean() < _MIN_SHARE_ELSEWHERE)


def finished_task_map(
    runs: Sequence[np.ndarray],
    geometry: Geometry,
    regions: Regions,
    stat: str,
    resamples: int,
    seed: int,
) -> tuple[np.ndarray, TaskMap] | None:
    """Give finished maps simulated null maps, so that they get intervals as a fitted series does.

    Parameters
    ----------
    runs : sequence of numpy.ndarray, shape (n,)
        The unthresholded t or z map of each run, over ``geometry``; NaN where there is no data.
    geometry : Geometry
        The maps' grid or mesh, of n locations.
    regions : Regions
        The regions that will be judged. Noise is measured in their cortex, which lacks any lesion.
    stat : str
        ``z`` or ``t``. Anything else is taken for t, which gives the wider intervals.
    resamples, seed : int
        The number of resamples to prepare, and the seed of all that is random.

    Returns
    -------
    index, task_map
        The locations of the cortex and the regions that have data in every run, and the runs'
        combined map over them. None is returned instead if the noise cannot be measured.
    """
    wanted = np.any([regions.cortex, *regions.masks.values()], axis=0)
    index = np.flatnonzero(wanted & np.isfinite(runs).all(axis=0))
    if not index.size:
        return None
    folded = fold(geometry, index, regions.cortex)
    task_map = map_with_noise([run[index] for run in runs], folded, stat, resamples, seed)
    return None if task_map is None else (index, task_map)


def fold(geometry: Geometry, index: np.ndarray, cortex: np.ndarray) -> Folded:
    """Place a map's locations on a lattice in which the two hemispheres lie upon each other.

    Parameters
    ----------
    geometry : Geometry
        The grid or mesh, of n locations.
    index : numpy.ndarray of int, shape (m,)
        The locations to place. The lattice is about as fine as they are.
    cortex : numpy.ndarray of bool, shape (n,)
        The cortex, in whose lateral part the noise is measured.

    Returns
    -------
    Folded
    """
    xyz = geometry.template_xyz[index].round(3)
    points = np.column_stack([np.abs(xyz[:, 0]), xyz[:, 1:]])
    is_sampled = cortex[index] & (points[:, 0] >= _LATERAL_MM)
    if isinstance(geometry, Surface):
        # Inflated, so that the banks of a sulcus are not neighbours.
        vertices = index[index < geometry.n_cortical]
        points[: vertices.size] = np.vstack([*geometry.mesh.common_frame])[vertices]
        spacing = np.sqrt(geometry.mesh.area.mean())
    else:
        spacing = np.cbrt(geometry.extent[index].mean())
    step = max(_MIN_STEP_MM, round(float(spacing), 3))
    # Just under a half, so that rounding in a header cannot move a point between two cells.
    cells = np.floor((points - points.min(axis=0)) / step + 0.49).astype(np.intp).T
    side = geometry.is_left[index].astype(np.int8) - geometry.is_right[index]
    # In an order that is the same on both sides, where a cell holds several locations.
    order = np.lexsort(points.T)
    return Folded(cells, step, side, order[is_sampled[order]])
