"""Where a task map is active: its clusters, by side, with their distances from a lesion."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.regions.labels import anatomical_name, named_volumes

# One-sided p of about 0.001, the usual threshold of clinical software.
LEAST_THRESHOLD = 3.1
MIN_CLUSTER_MM3 = 200
_MIN_NAMED_MM3 = 1000
_OWN = ("t1w_x", "t1w_y", "t1w_z")
CLUSTER_COLUMNS = {
    "cluster": "Numbered from the highest peak. A cluster that crosses the midline has two rows.",
    "side": "left or right; midline for a cluster that lies wholly at x = 0.",
    "label": "The Harvard-Oxford atlas's name for the place of the peak.",
    "peak": "The highest t or z.",
    "size_mm3": "The volume on this side, in the space that was analysed.",
    **{axis: f"The peak's {axis} in TemplateSpace, in mm." for axis in "xyz"},
    **{name: f"The peak's {name[-1]} in the person's T1w space, in mm." for name in _OWN},
    "lesion_distance_mm": (
        "The shortest distance between the centres of any voxel of the cluster and any voxel of "
        "the lesion, in the person's T1w space; 0 where they overlap. It depends on the "
        "threshold, the smoothing and the registration, and is no surgical margin."
    ),
    "also_in": "The other named places that hold 1,000 mm³ or more of it, the largest first.",
}

Points = Callable[[np.ndarray], np.ndarray]


def cluster_threshold(top10_cut: float | None) -> float:
    """Choose the threshold at which a map's clusters are listed.

    Parameters
    ----------
    top10_cut : float or None
        The value that the top 10% of the cortex reach.

    Returns
    -------
    float
        3.1, or that cut where a map is so strong that its clusters would merge.
    """
    return float(np.fmax(LEAST_THRESHOLD, top10_cut or 0))


def cluster_table(
    geometry: Geometry,
    values: np.ndarray,
    threshold: float,
    own_points: Points | None = None,
    lesion_distances: Points | None = None,
) -> pd.DataFrame:
    """List the clusters of a map.

    Parameters
    ----------
    geometry : Geometry
        The grid or mesh, of n locations.
    values : numpy.ndarray, shape (n,)
        A t or z map. The lesion and its mirror image count here as any other place does.
    threshold : float
        The least value within a cluster.
    own_points : callable, optional
        Takes (m, 3) points of ``geometry.xyz`` into the person's T1w space.
    lesion_distances : callable, optional
        Takes those points to their distances from the lesion, in mm.

    Returns
    -------
    pandas.DataFrame
        `CLUSTER_COLUMNS`, with one row for each side of each cluster of 200 mm³ or more.
    """
    labels = geometry.clusters(values >= threshold)
    active = np.flatnonzero(labels)
    sizes = np.bincount(labels[active], geometry.extent[active])
    active = active[sizes[labels[active]] >= MIN_CLUSTER_MM3]
    sides = np.select(
        [geometry.is_left[active], geometry.is_right[active]], ["left", "right"], "midline"
    )
    voxels = pd.DataFrame(
        {"part": labels[active], "side": sides, "value": values[active], "mm": np.nan}, active
    )
    if own_points and lesion_distances and active.size:
        voxels["mm"] = lesion_distances(own_points(geometry.xyz[active]))
    rows = []
    for _, whole in voxels.groupby("part"):
        for side in sorted(set(whole["side"]) - {"midline"}) or ["midline"]:
            part = whole[whole["side"] == side]
            peak = int(part["value"].idxmax())
            # The voxels on the midline belong to neither side, but may be the nearest.
            distance = whole["mm"][whole["side"].isin([side, "midline"])].min()
            size = geometry.extent[part.index].sum()
            names = _names(geometry, peak, part.index.to_numpy())
            rows.append((peak, side, *names, values[peak], size, distance))
    columns = ["location", "side", "label", "also_in", "peak", "size_mm3", "lesion_distance_mm"]
    table = pd.DataFrame(rows, columns=columns).sort_values("peak", ascending=False, kind="stable")
    peaks = table["location"].to_numpy(int)
    table["cluster"] = np.arange(len(table)) + 1
    table[list("xyz")] = geometry.template_xyz[peaks]
    table[list(_OWN)] = own_points(geometry.xyz[peaks]) if own_points and peaks.size else np.nan
    digits = dict.fromkeys([*"xyz", *_OWN, "lesion_distance_mm"], 1) | {"size_mm3": 0}
    table = table[list(CLUSTER_COLUMNS)].round(digits).reset_index(drop=True)
    table.attrs.update(
        Threshold=threshold,
        ThresholdRule=f"The higher of {LEAST_THRESHOLD} and the top 10% of the cortex.",
        MinimumSizeMM3=MIN_CLUSTER_MM3,
        TemplateSpace=geometry.template_space,
    )
    return table


def _names(geometry: Geometry, peak: int, index: np.ndarray) -> tuple[str | None, str | None]:
    """Name a cluster's peak and its other places, since one can join Broca's area to Wernicke's."""
    label = anatomical_name(geometry, peak)
    volumes = named_volumes(geometry, index)
    others = (name for name, mm3 in volumes.items() if mm3 >= _MIN_NAMED_MM3 and name != label)
    return label, "; ".join(others) or None
