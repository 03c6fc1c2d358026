"""Both cortical hemispheres on a standard mesh, followed by any CIFTI subcortical voxels."""

from functools import cache, cached_property
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine, voxel_sizes
from nibabel.cifti2 import BrainModelAxis, ScalarAxis, SeriesAxis

from bids_lateral.brain.geometry.base import Geometry, values_at
from bids_lateral.brain.geometry.geodesic import smooth_hemisphere
from bids_lateral.brain.geometry.meshes import Mesh, standard_mesh
from bids_lateral.brain.geometry.volume import TOLERANCE_MM, label_voxels, smooth_voxels
from bids_lateral.brain.spaces import MNI6, SURFACE_SPACES

CIFTI_EXTENSION = 32
CORTICES = ("CIFTI_STRUCTURE_CORTEX_LEFT", "CIFTI_STRUCTURE_CORTEX_RIGHT")
# Turns a vertex's area into a volume, so that one cluster rule serves volumes and surfaces.
CORTICAL_THICKNESS_MM = 2.5


class Surface(Geometry):
    """The left vertices, then the right vertices, then any voxels in the file's order.

    Parameters
    ----------
    models : BrainModelAxis
        The CIFTI axis that says which vertex or voxel each column of the file holds.
    """

    is_surface = True
    template_space = MNI6

    def __init__(self, models: BrainModelAxis) -> None:
        self.models = models
        self.n_vertices = int(models.nvertices[CORTICES[0]])
        self.space = SURFACE_SPACES.get(self.n_vertices, "unknown")
        in_volume = models.volume_mask
        self._voxels = models.voxel[in_volume]
        self.structures = models.name[in_volume]
        self.n_cortical = 2 * self.n_vertices
        self.n = self.n_cortical + len(self._voxels)
        # The location that each column of the file holds.
        self.file_locations = models.vertex + self.n_vertices * (models.name == CORTICES[1])
        self.file_locations[in_volume] = np.arange(self.n_cortical, self.n)

    def __reduce__(self) -> tuple:
        return Surface, (self.models,)

    @staticmethod
    @cache
    def whole(n_vertices: int) -> "Surface":
        """Return the geometry of a GIFTI pair, with all ``n_vertices`` of each hemisphere."""
        left, right = (
            BrainModelAxis.from_surface(np.arange(n_vertices), n_vertices, name)
            for name in CORTICES
        )
        return Surface(left + right)

    @property
    def mesh(self) -> Mesh:
        """The standard mesh that has this many vertices."""
        return standard_mesh(self.n_vertices)

    @property
    def _affine(self) -> np.ndarray:
        return self.models.affine if len(self._voxels) else np.eye(4)

    @cached_property
    def xyz(self) -> np.ndarray:
        """Midthickness coordinates and then voxel centres, ``(n, 3)``, in mm."""
        return np.vstack([*self.mesh.midthickness, apply_affine(self._affine, self._voxels)])

    @cached_property
    def is_left(self) -> np.ndarray:
        """The mask of the left cortex, and of the voxels at x < 0."""
        x = apply_affine(self._affine, self._voxels)[:, 0]
        return np.r_[np.repeat([True, False], self.n_vertices), x < -TOLERANCE_MM]

    @cached_property
    def is_right(self) -> np.ndarray:
        """The mask of the right cortex, and of the voxels at x > 0."""
        x = apply_affine(self._affine, self._voxels)[:, 0]
        return np.r_[np.repeat([False, True], self.n_vertices), x > TOLERANCE_MM]

    @cached_property
    def extent(self) -> np.ndarray:
        """Each vertex's area times a typical thickness, and each voxel's volume, in mm³."""
        voxels = np.full(len(self._voxels), abs(np.linalg.det(self._affine)))
        return np.r_[self.mesh.area.ravel() * CORTICAL_THICKNESS_MM, voxels]

    def voxel_locations(self, xyz: np.ndarray) -> np.ndarray:
        """Find the subcortical location at each point, ``(n_points, 3)``; ``n`` for none."""
        found = np.full(len(xyz), self.n)
        if len(self._voxels):
            grid = np.full(self.models.volume_shape, self.n)
            grid[tuple(self._voxels.T)] = np.arange(self.n_cortical, self.n)
            voxels = np.rint(apply_affine(np.linalg.inv(self._affine), xyz)).astype(int)
            inside = ((voxels >= 0) & (voxels < grid.shape)).all(axis=1)
            found[inside] = grid[tuple(voxels[inside].T)]
        return found

    @cached_property
    def _homologues(self) -> np.ndarray:
        of_left, of_right = self.mesh.homologues
        of_voxels = self.voxel_locations(self.xyz[self.n_cortical :] * [-1, 1, 1])
        return np.r_[of_left + self.n_vertices, of_right, of_voxels]

    def mirrored(self, values: np.ndarray) -> np.ndarray:
        """Swap the hemispheres of a map or a mask."""
        return values_at(values, self._homologues)

    def _smooth(self, data: np.ndarray, index: np.ndarray, sigma: float, out: np.ndarray) -> None:
        bounds = np.searchsorted(index, [0, self.n_vertices, self.n_cortical])
        for side in 0, 1:
            rows = slice(bounds[side], bounds[side + 1])
            vertices = index[rows] - side * self.n_vertices
            if len(vertices):
                source = data[rows].copy() if out is data else data[rows]
                smooth_hemisphere(self.mesh, side, source, vertices, sigma, out[rows])
        # As in Workbench, nothing passes from one subcortical structure to another.
        voxels = index[bounds[2] :] - self.n_cortical
        for structure in np.unique(self.structures[voxels]):
            members = np.flatnonzero(self.structures[voxels] == structure)
            values = data[bounds[2] + members]
            sigmas = sigma / voxel_sizes(self._affine)
            smooth_voxels(values, self._voxels[voxels[members]].T, sigmas, values)
            out[bounds[2] + members] = values

    def clusters(self, mask: np.ndarray) -> np.ndarray:
        """Label the connected parts of a mask. None spans the hemispheres' surfaces."""
        from scipy.sparse import coo_array, csgraph

        labels = np.zeros(self.n, np.int32)
        start, end = self.mesh.edges
        for side, inside in enumerate(self.hemisphere_values(mask)):
            kept = inside[start] & inside[end]
            # The graph holds only the vertices of the mask, numbered in order.
            number = np.cumsum(inside, dtype=np.int32) - 1
            links = (np.ones(kept.sum()), (number[start[kept]], number[end[kept]]))
            graph = coo_array(links, shape=(number[-1] + 1,) * 2)
            parts = csgraph.connected_components(graph, directed=False)[1]
            labels[np.flatnonzero(inside) + side * self.n_vertices] = parts + labels.max() + 1
        chosen = np.flatnonzero(mask[self.n_cortical :])
        if len(chosen):
            grid = np.zeros(self.models.volume_shape, bool)
            voxels = tuple(self._voxels[chosen].T)
            grid[voxels] = True
            labels[self.n_cortical + chosen] = label_voxels(grid)[voxels] + labels.max()
        return labels

    def same_grid(self, other: Geometry) -> bool:
        """Tell whether another geometry has the same mesh and the same subcortical voxels."""
        return (
            isinstance(other, Surface)
            and self.n_vertices == other.n_vertices
            and np.array_equal(self._voxels, other._voxels)
            and np.allclose(self._affine, other._affine)
        )

    def hemisphere_values(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Split a map into the left vertices' values and the right's, without the subcortex."""
        return values[: self.n_vertices], values[self.n_vertices : self.n_cortical]

    def to_image(self, values: np.ndarray) -> nib.Cifti2Image:
        """Convert a map to a CIFTI image with the columns of the original file."""
        return nib.Cifti2Image(
            values[None, self.file_locations], (ScalarAxis(["map"]), self.models)
        )

    def save(self, values: np.ndarray, stem: Path) -> list[Path]:
        """Write a map to ``stem`` + ``.dscalar.nii``."""
        path = Path(f"{stem}.dscalar.nii")
        self._write(values[:, None], self._scalar_xml, "ConnDenseScalar", path)
        return [path]

    def save_series(self, data: np.ndarray, index: np.ndarray, stem: Path, tr: float) -> Path:
        """Write a time series to ``stem`` + ``.dtseries.nii``."""
        path = Path(f"{stem}.dtseries.nii")
        full = np.zeros((self.n, data.shape[1]), np.float32)
        full[index] = data
        self._write(full, self._xml(SeriesAxis(0, tr, data.shape[1])), "ConnDenseSeries", path)
        return path

    @cached_property
    def _scalar_xml(self) -> bytes:
        return self._xml(ScalarAxis(["map"]))

    def _xml(self, rows: nib.cifti2.Axis) -> bytes:
        return nib.Cifti2Header.from_axes((rows, self.models)).to_xml()

    def _write(self, data: np.ndarray, xml: bytes, intent: str, path: Path) -> None:
        """Write CIFTI as plain NIfTI-2, since Cifti2Image takes seconds to rebuild its header."""
        stored = data[self.file_locations].astype(np.float32, copy=False).T
        image = nib.Nifti2Image(stored[None, None, None, None], None)
        image.header.set_intent(intent, name=intent)
        image.header.extensions.append(nib.nifti1.Nifti1Extension(CIFTI_EXTENSION, xml))
        image.to_filename(path)
