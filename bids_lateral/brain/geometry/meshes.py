"""The standard cortical meshes. All take their shape and their atlases from fsLR 32k."""

from functools import cache, cached_property

import numpy as np

from bids_lateral.brain.spaces import DATA, SURFACE_SPACES

FSLR_VERTICES = 32492


class Mesh:
    """A standard mesh of both hemispheres.

    Arrays of per-vertex values have a first axis of length two: left, then right.

    Parameters
    ----------
    n : int
        The number of vertices in one hemisphere.
    """

    def __init__(self, n: int) -> None:
        self.n = n

    @cached_property
    def faces(self) -> np.ndarray:
        """The right hemisphere's triangles, ``(n_faces, 3)``; the left's differ only in winding."""
        if self.n == FSLR_VERTICES:
            return _summed(_stored("fsLR_32k", "faces"))
        return _summed(_stored(self._file, f"faces{self.n}"))

    @cached_property
    def edges(self) -> np.ndarray:
        """Each pair of neighbouring vertices once, ``(2, n_edges)``."""
        ends = np.array([self.faces.ravel(), self.faces[:, [1, 2, 0]].ravel()])
        return ends[:, ends[0] < ends[1]]

    @cached_property
    def midthickness(self) -> np.ndarray:
        """The group-average midthickness coordinates in mm, ``(2, n, 3)``."""
        return self.from_fslr(_fslr_shape("midthickness"))

    @cached_property
    def inflated(self) -> np.ndarray:
        """The coordinates of the inflated surface, ``(2, n, 3)``."""
        return self.from_fslr(_fslr_shape("inflated"))

    @cached_property
    def sulc(self) -> np.ndarray:
        """Sulcal depth, ``(2, n)``: negative in sulci and positive on gyri."""
        return self.from_fslr(_stored("fsLR_32k", "sulc").astype(np.float32))

    @cached_property
    def area(self) -> np.ndarray:
        """Each vertex's area in a typical person, ``(2, n)``, in mm².

        It is not the area of the average surface, which has lost folds and is much smaller.
        """
        area = np.tile(_stored("fsLR_32k", "area").astype(float), (2, 1))
        if self.n == FSLR_VERTICES:
            return area
        fslr = standard_mesh(FSLR_VERTICES)
        averaged_area = [vertex_areas(xyz, fslr.faces) for xyz in fslr.midthickness]
        stretch = self.from_fslr(area / averaged_area)
        area = stretch * [vertex_areas(xyz, self.faces) for xyz in self.midthickness]
        return np.tile(area.mean(axis=0), (2, 1)) if self.homologous else area

    @cached_property
    def nearest_fslr(self) -> np.ndarray:
        """The nearest vertex of the 32k mesh, ``(2, n)``."""
        if self.n == FSLR_VERTICES:
            return np.tile(np.arange(self.n), (2, 1))
        corners, weights = self._on_fslr
        return np.take_along_axis(corners, weights.argmax(axis=2)[..., None], axis=2)[..., 0]

    @cached_property
    def homologues(self) -> np.ndarray:
        """The matching vertex of the other hemisphere, ``(2, n)``; on fsaverage it differs."""
        if self.homologous:
            return np.tile(np.arange(self.n), (2, 1))
        left, right = self.common_frame
        return np.array([nearest_points(right, left), nearest_points(left, right)])

    @cached_property
    def common_frame(self) -> np.ndarray:
        """Coordinates, ``(2, n, 3)``, in which the homologues of any two meshes coincide."""
        return self.from_fslr(_fslr_shape("inflated")[[1, 1]])

    def from_fslr(self, values: np.ndarray) -> np.ndarray:
        """Interpolate values of the 32k mesh, ``(2, 32492, ...)``, to ``(2, n, ...)``."""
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
    """Return the shared mesh that has ``n`` vertices in a hemisphere."""
    return Mesh(n)


def vertex_areas(xyz: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """Give each vertex a third of the area of its triangles.

    Parameters
    ----------
    xyz : ndarray, shape (n_vertices, 3)
        The coordinates in mm.
    faces : ndarray of int, shape (n_faces, 3)
        The triangles.

    Returns
    -------
    ndarray, shape (n_vertices,)
        The areas in mm².
    """
    a, b, c = xyz[faces.T]
    thirds = np.linalg.norm(np.cross(b - a, c - a), axis=1) / 6
    return np.bincount(faces.ravel(), np.repeat(thirds, 3), len(xyz))


def nearest_points(points: np.ndarray, queries: np.ndarray, within: float = np.inf) -> np.ndarray:
    """Find the nearest of some points to each query.

    Parameters
    ----------
    points : ndarray, shape (n_points, 3)
        The candidates.
    queries : ndarray, shape (n_queries, 3)
        The places to search from.
    within : float
        The greatest distance to accept.

    Returns
    -------
    ndarray of int, shape (n_queries,)
        The number of the nearest point; ``n_points`` where none is near enough.
    """
    from scipy.spatial import KDTree

    return KDTree(points, balanced_tree=False).query(queries, distance_upper_bound=within)[1]


def _stored(file: str, name: str) -> np.ndarray:
    """Load one array from a shipped archive."""
    with np.load(DATA / f"{file}.npz") as arrays:
        return arrays[name]


def _summed(steps: np.ndarray) -> np.ndarray:
    """Decode rows that are stored as differences, a column at a time, to compress better."""
    return np.ascontiguousarray(steps.cumsum(axis=-1).swapaxes(-1, -2))


@cache
def _fslr_shape(kind: str) -> np.ndarray:
    """Load the coordinates of a 32k surface, which are stored in hundredths of a mm."""
    return _summed(_stored("fsLR_32k", kind)) / 100
