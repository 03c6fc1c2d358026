"""Who counts as right-handed, and which locations enter Hampson's composite maps."""

from collections.abc import Callable

import numpy as np

from bids_lateral.methods.seed.regions import large_clusters

CLUSTER_MM3 = 781
FIRST_SEED = "broca"
MIN_FOR_T = 3
_RIGHT_QUOTIENT = 40


def right_handed(quotients: np.ndarray) -> np.ndarray | None:
    """Above 40 of 100, or 0.4 of 1; None where the values may be codes, or on another scale."""
    largest = np.abs(quotients).max()
    if set(quotients) <= {0, 1} or 1 < largest <= _RIGHT_QUOTIENT or largest > 100:
        return None
    return quotients > (_RIGHT_QUOTIENT / 100 if largest <= 1 else _RIGHT_QUOTIENT)


def composite_p(seed: str) -> float:
    return 0.01 if seed == FIRST_SEED else 0.05


def in_clusters(
    t: np.ndarray, passes: np.ndarray, clusters: Callable[..., np.ndarray], mm3: np.ndarray
) -> np.ndarray:
    """t where it passes in a large enough cluster of one sign, else 0; missing stays missing."""
    kept = np.isnan(t)
    for sign in (t > 0, t < 0):
        kept |= large_clusters(clusters(passes & sign), mm3, CLUSTER_MM3)
    return np.where(kept, t, 0)
