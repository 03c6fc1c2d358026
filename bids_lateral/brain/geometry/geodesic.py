"""Gaussian smoothing along the cortex, with Workbench's distances and area correction.

The kernel is held as dense blocks, one for each small patch of cortex, so that smoothing is a
series of float32 matrix products.
"""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from bids_lateral.brain.geometry.meshes import Mesh, vertex_areas

_REACH_IN_SIGMAS = 3
_PATCH_VERTICES = 128
# The most weights in one hemisphere's kernel. A wider Gaussian is made by repeating a narrower one.
_MAX_WEIGHTS = 8e6
# Distances are bytes, in 126ths of the reach, so that two of them add without overflow. Relaxing
# a whole patch at once in this form is several times as fast as Dijkstra's algorithm.
_REACH = 126
_FAR = 127
_GAUSSIAN = np.exp(-0.5 * np.linspace(0, _REACH_IN_SIGMAS, _REACH + 1) ** 2, dtype=np.float32)
_GAUSSIAN = np.append(_GAUSSIAN, np.float32(0))


@dataclass(frozen=True)
class _Block:
    """The kernel's weights from the vertices ``around`` a patch to those of the ``patch``."""

    patch: np.ndarray
    around: np.ndarray
    weights: np.ndarray  # patch x around


def smooth_hemisphere(
    mesh: Mesh, side: int, data: np.ndarray, vertices: np.ndarray, sigma: float, out: np.ndarray
) -> None:
    """Smooth data along the surface of one hemisphere.

    Parameters
    ----------
    mesh : Mesh
        The mesh.
    side : int
        0 for the left hemisphere and 1 for the right.
    data : ndarray, shape (len(vertices), n_columns)
        The values to smooth.
    vertices : ndarray of int
        The vertex of each row. Other vertices contribute nothing.
    sigma : float
        The standard deviation of the Gaussian in mm.
    out : ndarray, shape (len(vertices), n_columns)
        Receives the result. It must not be ``data``.
    """
    blocks, passes = _kernel(mesh, None if mesh.homologous else side, sigma)
    row_of = np.full(mesh.n, -1)
    row_of[vertices] = np.arange(len(vertices))
    for repeat in range(passes):
        if repeat:
            data = out.copy()
        for block in blocks:
            rows = row_of[block.patch]
            sources = row_of[block.around]
            weights = block.weights
            if sources.min() < 0:
                weights = weights[rows >= 0][:, sources >= 0]
                rows = rows[rows >= 0]
                sources = sources[sources >= 0]
                weights /= weights.sum(axis=1, keepdims=True)
            out[rows] = weights @ data.take(sources, axis=0)


@lru_cache(maxsize=2)
def _kernel(mesh: Mesh, side: int | None, sigma: float) -> tuple[list[_Block], int]:
    """Build the kernel's blocks, and count the passes that reach ``sigma``.

    Without a side, it uses the mean of the two hemispheres' shapes, and so treats them alike.
    """
    left, right = mesh.midthickness
    xyz = (left * [-1, 1, 1] + right) / 2 if side is None else (left, right)[side]
    areas = vertex_areas(xyz, mesh.faces).astype(np.float32)
    neighbours = np.pi * (_REACH_IN_SIGMAS * sigma) ** 2 / areas.mean()
    passes = int(np.ceil(mesh.n * neighbours / _MAX_WEIGHTS))
    unit = _REACH_IN_SIGMAS * sigma / np.sqrt(passes) / _REACH
    links, mm = _links(xyz, mesh.faces)
    lengths = np.minimum(np.rint(mm / unit), _FAR).astype(np.uint8)
    blocks = [_gaussian_block(links, lengths, patch) for patch in _patches(mesh)]
    # Each vertex's weights sum to its area, so that a finely meshed part does not count for more.
    share = areas.copy()
    for block in blocks:
        share[block.patch] /= block.weights @ areas[block.around]
    for block in blocks:
        weights = block.weights
        weights *= share[block.around]
        weights *= 1 / (weights @ np.ones(len(block.around), np.float32))[:, None]
    return blocks, passes


def _gaussian_block(links: np.ndarray, lengths: np.ndarray, patch: np.ndarray) -> _Block:
    """Compute Gaussian weights from the shortest paths between a patch and its surroundings."""
    around = _within_reach(links, lengths, patch)
    # Links that leave the neighbourhood lead to one more row, which stays far from everything.
    local = np.full(len(links), len(around))
    local[around] = np.arange(len(around))
    distance = np.full((len(around) + 1, len(patch)), _FAR, np.uint8)
    distance[local[patch], np.arange(len(patch))] = 0
    neighbours = local.take(links[around].T)
    steps = np.repeat(lengths[around].T[..., None], len(patch), axis=2)
    found = distance[:-1]
    routes = np.empty_like(found)
    while True:
        before = found.copy()
        for neighbour, step in zip(neighbours, steps, strict=True):
            distance.take(neighbour, axis=0, out=routes, mode="clip")
            routes += step
            np.minimum(found, routes, out=found)
        if np.array_equal(before, found):
            return _Block(patch, around, _GAUSSIAN.take(found, mode="clip").T)


def _within_reach(links: np.ndarray, lengths: np.ndarray, patch: np.ndarray) -> np.ndarray:
    """Find the vertices that lie within the kernel's reach of any vertex of a patch."""
    distance = np.full(len(links), _FAR, np.uint8)
    distance[patch] = 0
    frontier = patch
    while len(frontier):
        before = distance.copy()
        routes = distance[frontier, None] + lengths.take(frontier, axis=0)
        np.minimum.at(distance, links.take(frontier, axis=0).ravel(), routes.ravel())
        frontier = np.flatnonzero(distance < before)
    return np.flatnonzero(distance < _FAR)


@cache
def _patches(mesh: Mesh) -> list[np.ndarray]:
    """Split the surface into small patches, by halving each along its longest axis."""
    xyz = np.ascontiguousarray(mesh.inflated[1].T)
    patches = [np.arange(mesh.n)]

    def halves(patch: np.ndarray) -> list[np.ndarray]:
        points = xyz.take(patch, axis=1)
        middle = len(patch) // 2
        order = np.argpartition(points[np.ptp(points, axis=1).argmax()], middle)
        return [patch[order[:middle]], patch[order[middle:]]]

    while len(patches[-1]) > _PATCH_VERTICES:
        patches = [half for patch in patches for half in halves(patch)]
    return patches


def _links(xyz: np.ndarray, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """List each vertex's neighbours and their distances in mm, padded with infinite distances.

    A link is an edge, or the straight line across two adjacent triangles that are laid flat.
    """
    n = len(xyz)
    start, end, tip = (faces[:, np.roll([0, 1, 2], -shift)].ravel() for shift in range(3))
    # On a closed mesh, sorting by edge brings together the two triangles that share it.
    order = np.argsort(np.minimum(start, end) * n + np.maximum(start, end))
    start = start[order[::2]]
    end = end[order[::2]]
    tips = (tip[order[::2]], tip[order[1::2]])

    # Lay each pair flat: a tip lies some way along the shared edge, and at some height from it.
    edge = xyz[end] - xyz[start]
    length = np.linalg.norm(edge, axis=1).clip(1e-6)
    arms = np.array([xyz[corner] - xyz[start] for corner in tips])
    along = (arms * edge).sum(axis=2) / length
    height = np.sqrt(((arms**2).sum(axis=2) - along**2).clip(1e-12))
    crossing = (along * height[::-1]).sum(axis=0) / height.sum(axis=0)
    inside = (crossing > 0) & (crossing < length)
    across = np.hypot(along[0] - along[1], height.sum(axis=0))
    start = np.r_[start, tips[0][inside]]
    end = np.r_[end, tips[1][inside]]
    mm = np.r_[length, across[inside]]

    # Every link leads both ways.
    start, end = np.r_[start, end], np.r_[end, start]
    mm = np.r_[mm, mm]

    degree = np.bincount(start)
    used = np.arange(degree.max()) < degree[:, None]
    links = np.zeros(used.shape, np.intp)
    lengths = np.full(used.shape, np.inf)
    order = np.argsort(start)
    links[used] = end[order]
    lengths[used] = mm[order]
    return links, lengths
