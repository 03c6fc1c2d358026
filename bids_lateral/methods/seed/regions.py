"""The rules of Hampson et al. (2002) for thresholding seeds, targets and composite maps.

References
----------
Hampson M, Peterson BS, Skudlarski P, Gatenby JC, Gore JC (2002). Human Brain Mapping 15, 247–262.
"""

from collections.abc import Callable
from statistics import NormalDist

import numpy as np
from scipy.spatial import KDTree

# Three of the paper's voxels of 3.125 × 3.125 × 8 mm.
MIN_CLUSTER_MM3 = 234.0
# Ten of them: the smallest cluster in a composite map of the group.
CLUSTER_MM3 = 781
FIRST_SEED = "broca"
# The number of people that a composite t map needs.
MIN_FOR_T = 3


def passes(z: np.ndarray, p: float) -> np.ndarray:
    """Threshold a standardised map, keeping only positive values.

    Parameters
    ----------
    z : ndarray, shape (n_locations,)
        Standard normal scores.
    p : float
        The two-sided p value to pass.

    Returns
    -------
    ndarray of bool, shape (n_locations,)
        True where z is positive and its p value is under ``p``.
    """
    return z > -NormalDist().inv_cdf(p / 2)


def large_clusters(
    labels: np.ndarray, extent: np.ndarray, least_mm3: float = MIN_CLUSTER_MM3
) -> np.ndarray:
    """Select the clusters that reach a minimum volume.

    Parameters
    ----------
    labels : ndarray of int, shape (n_locations,)
        Each location's cluster, numbered from 1, or 0 for none.
    extent : ndarray, shape (n_locations,)
        The volume that each location stands for, in mm³.
    least_mm3 : float
        The minimum volume.

    Returns
    -------
    ndarray of bool, shape (n_locations,)
        The locations in those clusters.
    """
    is_large = np.bincount(labels, weights=extent) >= least_mm3
    return is_large[labels] & (labels > 0)


def away_from(mask: np.ndarray, seed: np.ndarray, xyz: np.ndarray, mm: float) -> np.ndarray:
    """Remove a seed and its surroundings from a mask.

    Parameters
    ----------
    mask, seed : ndarray of bool, shape (n_locations,)
        The mask, and the seed to keep away from.
    xyz : ndarray, shape (n_locations, 3)
        Coordinates in mm.
    mm : float
        The minimum distance from the seed, in a straight line.

    Returns
    -------
    ndarray of bool, shape (n_locations,)
        The part of the mask that lies outside the seed and at least that far from it.
    """
    remaining = mask & ~seed
    rows = np.flatnonzero(remaining)
    distances, _ = KDTree(xyz[seed]).query(xyz[rows])
    remaining[rows] = distances >= mm
    return remaining


def composite_p(seed: str) -> float:
    """Look up the threshold of a seed's composite map.

    Parameters
    ----------
    seed : str
        The seed's name.

    Returns
    -------
    float
        The two-sided p value: 0.01 for Broca's area, and 0.05 for any other seed.
    """
    return 0.01 if seed == FIRST_SEED else 0.05


def in_clusters(
    t: np.ndarray, passes: np.ndarray, clusters: Callable[..., np.ndarray], mm3: np.ndarray
) -> np.ndarray:
    """Threshold a composite t map, keeping the clusters of one sign that reach `CLUSTER_MM3`.

    Parameters
    ----------
    t : ndarray, shape (n_locations,)
        The map, with NaN where there are no data.
    passes : ndarray of bool, shape (n_locations,)
        Where it is significant.
    clusters : callable
        Takes a mask over the locations and labels its connected parts, with 0 outside it.
    mm3 : ndarray, shape (n_locations,)
        The volume that each location stands for, in mm³.

    Returns
    -------
    ndarray, shape (n_locations,)
        t within those clusters, and 0 elsewhere. NaN stays NaN.
    """
    kept = np.isnan(t)
    for has_sign in (t > 0, t < 0):
        kept |= large_clusters(clusters(passes & has_sign), mm3, CLUSTER_MM3)
    return np.where(kept, t, 0)
