"""The standard cortical meshes. All take their shape and their atlases from fsLR 32k."""

from functools import cache, cached_property

import numpy as np

from bids_lateral.brain.spaces import DATA, SURFACE_SPACES

FSLR_VERTICES = 32492


class Mesh:
    """Both hemispheres: per-vertex arrays have a first axis of two, left then right."""

    def __init__(self, n: int) -> None:
        self.n = n

    @cached_property
    def faces(self) -> np.ndarray:
        """The right hemisphere's triangles; the left has the same, perhaps wound the other way."""
        if self.n == FSLR_VERTICES:
            return _summed(_stored("fsLR_32k", "faces"))
        return _summed(_stored(self._file, f"faces{self.n}"))

    @cached_property
    def edges(self) -> np.ndarray:
        """Each pair of neighbours once, ``(2, edges)``."""
        ends = np.array([self.faces.ravel(), self.faces[:, [1, 2, 0]].ravel()])
        return ends[:, ends[0] < ends[1]]

    @cached_property
    def midthickness(self) -> np.ndarray:
        return self.from_fslr(_fslr_shape("midthickness"))

    @cached_property
    def inflated(self) -> np.ndarray:
        return self.from_fslr(_fslr_shape("inflated"))

    @cached_property
    def sulc(self) -> np.ndarray:
        return self.from_fslr(_stored("fsLR_32k", "sulc").astype(np.float32))

    @cached_property
    def area(self) -> np.ndarray:
        """mm² in a typical person; an averaged surface has lost folds and is much smaller."""
        area = np.tile(_stored("fsLR_32k", "area").astype(float), (2, 1))
        if self.n == FSLR_VERTICES:
            return area
        fslr = standard_mesh(FSLR_VERTICES)
        stretch = self.from_fslr(
            area / [vertex_areas(xyz, fslr.faces) for xyz in fslr.midthickness]
        )
        area = stretch * [vertex_areas(xyz, self.faces) for xyz in self.midthickness]
        return np.tile(area.mean(axis=0), (2, 1)) if self.homologous else area

    @cached_property
    def nearest_fslr(self) -> np.ndarray:
        """The nearest vertex of the 32k mesh."""
        if self.n == FSLR_VERTICES:
            return np.tile(np.arange(self.n), (2, 1))
        corners, weights = self._on_fslr
        return np.take_along_axis(corners, weights.argmax(axis=2)[..., None], axis=2)[..., 0]

    @cached_property
    def homologues(self) -> np.ndarray:
        """The matching vertex of the other hemisphere; on fsaverage it has another number."""
        if self.homologous:
            return np.tile(np.arange(self.n), (2, 1))
        left, right = self.common_frame
        return np.array([nearest_points(right, left), nearest_points(left, right)])

    @cached_property
    def common_frame(self) -> np.ndarray:
        """Points on one inflated surface, where homologues of any two meshes coincide."""
        return self.from_fslr(_fslr_shape("inflated")[[1, 1]])

    def from_fslr(self, values: np.ndarray) -> np.ndarray:
        """Interpolate per-vertex values of the 32k mesh."""
        if self.n == FSLR_VERTICES:
            return values
        corners, weights = self._on_fslr
        return np.array(
            [np.einsum("vc,vc...->v...", weights[h], values[h][corners[h]]) for h in (0, 1)]
        )

    @property
    def homologous(self) -> bool:
        """Whether a vertex number means the same place in both hemispheres."""
        return SURFACE_SPACES[self.n] == "fsLR"

    @property
    def _file(self) -> str:
        return "fsLR_59k" if self.homologous else "fsaverage"

    @cached_property
    def _on_fslr(self) -> tuple[np.ndarray, np.ndarray]:
        """The corners of the 32k triangle that holds each vertex, and their weights."""
        triangle = _stored(self._file, "triangle")[[0, -1], : self.n]
        two = _stored(self._file, "weights")[[0, -1], : self.n] / 255
        weights = np.concatenate([two, 1 - two.sum(axis=2, keepdims=True)], axis=2)
        return standard_mesh(FSLR_VERTICES).faces[triangle], weights


@cache
def standard_mesh(n: int) -> Mesh:
    """The mesh that has ``n`` vertices in a hemisphere."""
    return Mesh(n)


def vertex_areas(xyz: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """A third of the triangles round each vertex."""
    a, b, c = xyz[faces.T]
    thirds = np.linalg.norm(np.cross(b - a, c - a), axis=1) / 6
    return np.bincount(faces.ravel(), np.repeat(thirds, 3), len(xyz))


def nearest_points(points: np.ndarray, queries: np.ndarray, within: float = np.inf) -> np.ndarray:
    """The number of the point nearest to each query; ``len(points)`` if none is near enough."""
    from scipy.spatial import KDTree

    return KDTree(points, balanced_tree=False).query(queries, distance_upper_bound=within)[1]


def _stored(file: str, name: str) -> np.ndarray:
    with np.load(DATA / f"{file}.npz") as arrays:
        return arrays[name]


def _summed(steps: np.ndarray) -> np.ndarray:
    """Rows are stored as differences, a column at a time, which compress far better."""
    return np.ascontiguousarray(steps.cumsum(axis=-1).swapaxes(-1, -2))


@cache
def _fslr_shape(kind: str) -> np.ndarray:
    return _summed(_stored("fsLR_32k", kind)) / 100
