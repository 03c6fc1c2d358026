"""Inflated hemispheres. A mesh is rasterised once, and each map is then one sparse product."""

import numpy as np
from scipy import sparse

from bids_lateral.brain.geometry.surface import Surface
from bids_lateral.brain.regions.atlas import sulcal_depth, surface_mesh
from bids_lateral.report.drawing.brains import WIDTH, Canvas, Mark

# Hemisphere, name, the side from which it is seen (the sign of x), and width in pixels.
_VIEWS = (
    ("L", "lateral", -1, 360),
    ("L", "medial", 1, 210),
    ("R", "medial", -1, 210),
    ("R", "lateral", 1, 360),
)
_HEIGHT = 250
_MARGIN = 8
_meshes: dict[int, Canvas] = {}


def hemispheres(geometry: Surface) -> Canvas:
    """Return the views of a surface, which are cached for each mesh.

    Parameters
    ----------
    geometry : Surface
        The surface on which the maps lie.

    Returns
    -------
    Canvas
    """
    if geometry.n_vertices not in _meshes:
        _meshes[geometry.n_vertices] = Hemispheres(geometry)
    return _meshes[geometry.n_vertices]


class Hemispheres(Canvas):
    """Lateral and medial views, with the left hemisphere in the left half of the picture.

    Parameters
    ----------
    geometry : Surface
        The surface on which the maps lie.
    """

    def __init__(self, geometry: Surface) -> None:
        self._n = geometry.n_cortical
        self.sides = []
        self.names = []
        parts = []
        start = 0
        for hemi, name, eye, width in _VIEWS:
            xyz, faces = surface_mesh(geometry, hemi, "inflated")
            pixels, corners, weights, facing = _view(xyz, faces, eye, width)
            rows, columns = np.divmod(pixels, width)
            first_vertex = geometry.n_vertices * (hemi == "R")
            parts.append((rows * WIDTH + columns + start, corners + first_vertex, weights, facing))
            top = max(rows.min(), 22) - 2
            self.sides.append(Mark(start + (22 if hemi == "L" else width - 22), top, hemi))
            side = "left" if hemi == "L" else "right"
            self.names.append(Mark(start + width / 2, _HEIGHT + 10, f"{side} {name}"))
            start += width

        pixels, corners, weights, facing = map(np.concatenate, zip(*parts, strict=True))
        # One row for each pixel, which holds the weights of its triangle's three vertices.
        entries = (weights.ravel(), (pixels.repeat(3), corners.ravel()))
        self._matrix = sparse.csr_array(entries, (_HEIGHT * WIDTH, self._n), np.float32)
        depth = np.concatenate([sulcal_depth(geometry, hemi) for hemi in "LR"])
        folds = self.blend(0.76 + 0.09 * np.tanh(2 * depth / depth.std())).ravel()
        background = np.ones(_HEIGHT * WIDTH, np.float32)
        background[pixels] = folds[pixels] * (0.62 + 0.45 * facing)
        self.background = background.reshape(_HEIGHT, WIDTH)

    def blend(self, values: np.ndarray) -> np.ndarray:
        """Interpolate a map linearly at each pixel; see `Canvas.blend`."""
        return (self._matrix @ values[: self._n]).reshape(_HEIGHT, WIDTH)


def _view(xyz: np.ndarray, faces: np.ndarray, eye: int, width: int) -> tuple[np.ndarray, ...]:
    """Rasterise one view: return the pixels covered, their vertices, weights and lighting."""
    # A triangle is lit in proportion to how directly it faces the viewer.
    a, b, c = xyz[faces.T]
    normals = np.cross(b - a, c - a)
    facing = eye * normals[:, 0] / np.maximum(np.linalg.norm(normals, axis=1), 1e-12)
    lighting = np.bincount(faces.ravel(), facing.repeat(3)) / np.bincount(faces.ravel())

    # Project along x, and scale the result to fit the view.
    flat = xyz[:, 1:] * np.array([eye, -1], np.float32)
    size = np.array([width, _HEIGHT])
    scale = np.min((size - 2 * _MARGIN) / np.ptp(flat, axis=0))
    centre = (flat.min(axis=0) + flat.max(axis=0)) / 2
    flat = (flat - centre) * scale + size / 2
    pixels, corners, weights = _covered(flat, faces[facing > 1e-4], width)

    # Where several triangles cover a pixel, the nearest hides the others.
    nearness = eye * (xyz[corners, 0] * weights).sum(axis=1)
    nearest_first = np.argsort(-nearness)
    _, first_of_pixel = np.unique(pixels[nearest_first], return_index=True)
    seen = nearest_first[first_of_pixel]
    corners = corners[seen]
    weights = weights[seen]
    return pixels[seen], corners, weights, (lighting[corners] * weights).sum(axis=1)


def _covered(points: np.ndarray, faces: np.ndarray, width: int) -> tuple[np.ndarray, ...]:
    """Find the pixels inside each 2D triangle, with its vertices and their barycentric weights."""
    # List every pixel of every triangle's bounding box.
    a, b, c = points[faces.T]
    low = np.ceil(np.minimum(np.minimum(a, b), c)).astype(int)
    extent = np.floor(np.maximum(np.maximum(a, b), c)).astype(int) - low + 1
    counts = extent[:, 0] * extent[:, 1]
    face = np.repeat(np.arange(len(faces)), counts)
    rank = np.arange(len(face)) - np.repeat(np.cumsum(counts) - counts, counts)
    down, across = np.divmod(rank, extent[face, 0])
    tried = low[face] + np.column_stack([across, down])

    # A pixel is inside its triangle if none of its barycentric weights is negative.
    a, b, c = (corner[face] - tried for corner in (a, b, c))
    areas = np.array([p[:, 0] * q[:, 1] - p[:, 1] * q[:, 0] for p, q in ((b, c), (c, a), (a, b))])
    with np.errstate(divide="ignore", invalid="ignore"):
        weights = areas / areas.sum(axis=0)
    inside = (weights >= -1e-6).all(axis=0)
    return tried[inside] @ [1, width], faces[face[inside]], weights.T[inside]
