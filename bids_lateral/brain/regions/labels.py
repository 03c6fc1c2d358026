"""Anatomical names of places, from the Harvard-Oxford atlas, for tables of clusters."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.geometry.surface import Surface
from bids_lateral.brain.regions.atlas import brain_mask, has_atlas
from bids_lateral.brain.regions.layers import stored_volume

NEAR_MM = 5
N_CORTICAL_LABELS = 48
# In the order of the labels in the data files, from 1. The cortical ones are numbered as in FSL.
NAMES = (
    "frontal pole",
    "insula",
    "superior frontal gyrus",
    "middle frontal gyrus",
    "inferior frontal gyrus, pars triangularis",
    "inferior frontal gyrus, pars opercularis",
    "precentral gyrus",
    "temporal pole",
    "superior temporal gyrus, anterior",
    "superior temporal gyrus, posterior",
    "middle temporal gyrus, anterior",
    "middle temporal gyrus, posterior",
    "middle temporal gyrus, temporo-occipital",
    "inferior temporal gyrus, anterior",
    "inferior temporal gyrus, posterior",
    "inferior temporal gyrus, temporo-occipital",
    "postcentral gyrus",
    "superior parietal lobule",
    "supramarginal gyrus, anterior",
    "supramarginal gyrus, posterior",
    "angular gyrus",
    "lateral occipital cortex, superior",
    "lateral occipital cortex, inferior",
    "intracalcarine cortex",
    "frontal medial cortex",
    "supplementary motor cortex",
    "subcallosal cortex",
    "paracingulate gyrus",
    "cingulate gyrus, anterior",
    "cingulate gyrus, posterior",
    "precuneus",
    "cuneus",
    "frontal orbital cortex",
    "parahippocampal gyrus, anterior",
    "parahippocampal gyrus, posterior",
    "lingual gyrus",
    "temporal fusiform cortex, anterior",
    "temporal fusiform cortex, posterior",
    "temporo-occipital fusiform cortex",
    "occipital fusiform gyrus",
    "frontal operculum",
    "central operculum",
    "parietal operculum",
    "planum polare",
    "Heschl's gyrus",
    "planum temporale",
    "supracalcarine cortex",
    "occipital pole",
    "caudate",
    "putamen",
    "pallidum",
    "accumbens",
    "thalamus",
    "hippocampus",
    "amygdala",
    "lateral ventricle",
    "brainstem",
    "cerebellum",
)


def anatomical_name(geometry: Geometry, place: int | ArrayLike) -> str | None:
    """Name the gyrus or nucleus at a place, without its side.

    Parameters
    ----------
    geometry : Geometry
        The grid or mesh of the map.
    place : int or array_like of shape (3,)
        One of its locations, or a point in mm in ``geometry.template_space``.

    Returns
    -------
    str or None
        Harvard-Oxford's most probable label at 25%, or "cerebellum". A place without a label is
        "near" the closest one within 5 mm; a cortical vertex takes the closest cortical label.
        None in deep white matter, outside the brain, on a surface's medial wall, and in a space
        that the atlas does not fit.

    Examples
    --------
    >>> from bids_lateral.brain.regions.atlas import template_geometry
    >>> anatomical_name(template_geometry("MNI152NLin6Asym"), (-53, 16, 16))
    'inferior frontal gyrus, pars opercularis'
    """
    if not has_atlas(geometry):
        return None
    is_vertex = False
    if isinstance(place, int | np.integer):
        is_vertex = isinstance(geometry, Surface) and bool(place < geometry.n_cortical)
        if is_vertex and not brain_mask(geometry)[place]:
            return None
        place = geometry.template_xyz[place]
    labels = labels_at(geometry.template_space, np.asarray(place, float) + _offsets())
    last_label = N_CORTICAL_LABELS if is_vertex else len(NAMES)
    found = np.flatnonzero((labels > 0) & (labels <= last_label))
    if not found.size:
        return None
    name = NAMES[labels[found[0]] - 1]
    return name if is_vertex or found[0] == 0 else f"near {name}"


def named_volumes(geometry: Geometry, index: np.ndarray) -> dict[str, float]:
    """Measure how much of a cluster lies in each gyrus or nucleus.

    Parameters
    ----------
    geometry : Geometry
        The grid or mesh of the map.
    index : ndarray of int
        The locations of the cluster.

    Returns
    -------
    dict of str to float
        The volume in mm³ under each name, largest first; empty in a space without an atlas.
    """
    if not has_atlas(geometry):
        return {}
    labels = labels_at(geometry.template_space, geometry.template_xyz[index])
    mm3 = np.bincount(labels, geometry.extent[index])[1:]
    return {NAMES[i]: float(mm3[i]) for i in np.argsort(-mm3, kind="stable") if mm3[i]}


def labels_at(space: str, xyz: np.ndarray) -> np.ndarray:
    """Look up the atlas's label at some points.

    Parameters
    ----------
    space : str
        One of the MNI spaces.
    xyz : numpy.ndarray, shape (n, 3)
        World coordinates in mm.

    Returns
    -------
    numpy.ndarray of int, shape (n,)
        One more than the position in `NAMES`, or 0 where there is no label.
    """
    volume, origin = stored_volume(space, "labels")
    voxels = np.floor(xyz + (0.501 - origin)).astype(int)
    inside = ((voxels >= 0) & (voxels < volume.shape)).all(axis=1)
    return np.where(inside, volume[tuple((voxels * inside[:, None]).T)], 0)


@cache
def _offsets() -> np.ndarray:
    """List the offsets from a point to the 1 mm voxels within ``NEAR_MM``, closest first."""
    cube = np.indices((2 * NEAR_MM + 1,) * 3).reshape(3, -1).T - NEAR_MM
    distances = np.linalg.norm(cube, axis=1)
    order = np.argsort(distances, kind="stable")
    return cube[order[distances[order] <= NEAR_MM]]
