"""A test of whether part of a task map holds more signal than noise would give it."""

from collections.abc import Mapping, Sequence

import numpy as np

from bids_lateral.methods.indices.resampled import resample_blocks
from bids_lateral.methods.task.glm import TaskMap
from bids_lateral.methods.task.null_maps import NULL_MARGIN
from bids_lateral.methods.verdict.rules import SIDES

# The statistic sums the squared excess over this many standard deviations.
_EXCESS_OVER = 2.0
_MAX_SHARED_SDS = 3.0
# Laxer than a region's test, which the two sides must have passed together.
_SIDE_ALPHA = 0.1


def noise_test(task_map: TaskMap, cortex: np.ndarray, masks: Sequence[np.ndarray]) -> list[float]:
    """Test each of some masks for activation above noise.

    Parameters
    ----------
    task_map : TaskMap
        The t map and its null maps, over n locations.
    cortex : numpy.ndarray of bool, shape (n,)
        The cortex.
    masks : sequence of numpy.ndarray of bool, shape (n,)
        The locations to test.

    Returns
    -------
    list of float
        For each mask, how often noise alone would give it as much signal.

    Notes
    -----
    This is a rotation test (Langsrud 2005, Statistics and Computing 15:53). Without signal, the t
    map and its null maps are interchangeable, so any rotation of them gives another t map that
    could have been seen. The statistic is the sum of the squared excess over two noise SDs, and p
    is the share of rotations, the observed map included, that reach it.
    """
    rows = np.flatnonzero(np.isfinite(task_map.t) & np.any([cortex, *masks], axis=0))
    maps = np.vstack([task_map.t[rows], NULL_MARGIN * task_map.null_maps[rows].T])
    if cortex[rows].any():
        # Noise shared by the whole cortex would hide a focus. No more is taken from the t map
        # than such noise can explain, so that widespread activation still counts.
        shared = maps[:, cortex[rows]].mean(axis=1, keepdims=True, dtype=float)
        limit = _MAX_SHARED_SDS * np.sqrt(np.mean(shared[1:] ** 2))
        shared[0] = shared[0].clip(-limit, limit)
        maps -= shared
    # Rescaling each location cancels its standard error, which the null maps helped to estimate.
    maps /= np.sqrt(np.mean(maps**2, axis=0)) + 1e-12
    rotations = np.vstack([np.eye(1, len(maps), dtype=np.float32), task_map.mixing])
    rotations /= np.linalg.norm(rotations, axis=1, keepdims=True)
    members = np.array([mask[rows] for mask in masks], np.float32).reshape(len(masks), rows.size).T
    blocks = resample_blocks(rotations, rows.size)
    # The rest of the cortex was needed only for what it shares.
    inside = members.any(axis=1)
    maps = maps.compress(inside, axis=1)
    members = members[inside]
    masses = np.vstack([_squared_excess(block @ maps) @ members for block in blocks])
    return np.mean(masses >= masses[0], axis=0).tolist()


def _squared_excess(maps: np.ndarray) -> np.ndarray:
    """Square the excess of each value over two noise SDs, in place."""
    maps -= _EXCESS_OVER
    # NumPy takes the maximum with a row of zeros twice as fast as with the number 0.
    np.maximum(maps, np.zeros_like(maps[0]), out=maps)
    return np.square(maps, out=maps)


def region_noise_tests(
    task_map: TaskMap, cortex: np.ndarray, regions: Mapping[str, tuple[np.ndarray, np.ndarray]]
) -> tuple[list[float], dict[str, list[str]]]:
    """Test each region for activation, as a whole and side by side.

    Parameters
    ----------
    task_map : TaskMap
        The t map and its null maps, over n locations.
    cortex : numpy.ndarray of bool, shape (n,)
        The cortex.
    regions : mapping of str to (numpy.ndarray, numpy.ndarray)
        Each region's left and right side, as masks of shape (n,).

    Returns
    -------
    p_noise : list of float
        Each region's p, as `noise_test` gives it.
    quiet : dict of str to list of str
        For each region, the sides that by themselves hold no more than noise.
    """
    masks = [mask for left, right in regions.values() for mask in (left | right, left, right)]
    by_region = np.reshape(noise_test(task_map, cortex, masks), (-1, 3))
    quiet = {
        name: [side for side, p in zip(SIDES, p_values[1:], strict=True) if p >= _SIDE_ALPHA]
        for name, p_values in zip(regions, by_region, strict=True)
    }
    return by_region[:, 0].tolist(), quiet


def quiet_sides(
    task_map: TaskMap, cortex: np.ndarray, regions: Mapping[str, tuple[np.ndarray, np.ndarray]]
) -> dict[str, list[str]]:
    """Find the sides of each region that hold no more than noise.

    Parameters
    ----------
    task_map, cortex, regions
        As for `region_noise_tests`.

    Returns
    -------
    dict of str to list of str
    """
    return region_noise_tests(task_map, cortex, regions)[1]
