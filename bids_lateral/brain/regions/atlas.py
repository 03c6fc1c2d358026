"""The shipped atlases and templates, on any geometry that they fit."""

import re
from functools import cache, lru_cache

import nibabel as nib
import numpy as np
from nibabel.cifti2 import BrainModelAxis

from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.geometry.meshes import FSLR_VERTICES, standard_mesh
from bids_lateral.brain.geometry.surface import CORTICES, Surface
from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.brain.regions import layers
from bids_lateral.brain.regions.layers import Layer, SetLayer
from bids_lateral.brain.spaces import DATA, MNI6, MNI2009, MNI_SPACES, SURFACE_SPACES
from bids_lateral.errors import InputError

# The first voxel and the size of each template's 1 mm grid.
_GRIDS = {MNI2009: ((-96, -132, -78), (193, 229, 193)), MNI6: ((-90, -126, -72), (182, 218, 182))}


def has_atlas(geometry: Geometry) -> bool:
    """False in paediatric and other templates, unless transforms join them to an adult one."""
    return geometry.template_space in MNI_SPACES


def layer_mask(geometry: Geometry, layer: Layer | SetLayer) -> np.ndarray:
    """Both sides of a layer. CIFTI's caudate and cerebellum are the file's own structures."""
    if isinstance(geometry, Surface) and layer.name in ("CAUDATE", "CEREBELLUM"):
        mask = np.zeros(geometry.n, bool)
        mask[geometry.n_cortical :] = np.char.find(geometry.structures, layer.name) >= 0
        return mask & geometry.mirrored(mask)
    return _atlas(geometry, layers.atlas_of(layer)) & np.uint16(layer) > 0


def brodmann(geometry: Geometry) -> np.ndarray:
    """The Brodmann area of each location, the same on both sides; 13 is the insula, 0 none."""
    return _atlas(geometry, "brodmann").astype(int)


def named_area(geometry: Geometry, name: str) -> np.ndarray:
    """Both sides of a search area, of the caudate or of ``BA<n>``."""
    if name == "broca_search":
        return np.isin(brodmann(geometry), (44, 45))
    if name in ("wernicke_search", "premotor_search", "caudate"):
        return layer_mask(geometry, Layer[name.upper()])
    known = np.unique(layers.at_fslr_vertices("brodmann"))[1:].tolist()
    if (match := re.fullmatch(r"BA([0-9]{1,2})", name)) and int(match[1]) in known:
        return brodmann(geometry) == int(match[1])
    raise InputError(
        f"area {name!r}",
        "there is no such area",
        "Use broca_search, wernicke_search, premotor_search, caudate, or BA and one of "
        f"{', '.join(map(str, known))}.",
    )


def brain_mask(geometry: Geometry) -> np.ndarray:
    """The template's brain; on a surface, the cortex and any subcortical voxels."""
    if isinstance(geometry, Surface):
        mask = layer_mask(geometry, Layer.CORTEX)
        mask[geometry.n_cortical :] = True
        return mask
    return layer_mask(geometry, Layer.BRAIN)


@cache
def template_geometry(space: str, voxel_mm: float = 2.0) -> Geometry:
    """fMRIPrep's grid of an MNI space, the 91k grayordinates of fsLR, or an fsaverage mesh."""
    if space == "fsLR":
        with np.load(DATA / "fsLR_91k.npz") as stored:
            voxel, vertex = stored["voxel"].astype(int), stored["vertex"].astype(int)
            grid = stored["affine"], tuple(stored["shape"].tolist())
            counts = dict.fromkeys(CORTICES, FSLR_VERTICES)
            return Surface(BrainModelAxis(stored["name"], voxel, vertex, *grid, counts))
    if space not in _GRIDS:
        return Surface.whole(_vertex_count(space))
    origin, size = map(np.array, _GRIDS[space])
    if (space, voxel_mm) == (MNI2009, 2):
        origin = origin - 0.5  # TemplateFlow's res-02, which is not centred on x = 0
    affine = nib.affines.from_matvec(np.eye(3) * float(voxel_mm), origin)
    return Volume(space, tuple(np.ceil(size / voxel_mm).astype(int).tolist()), affine)


def template_t1(space: str) -> nib.Nifti1Image:
    """A 2 mm brain-only T1 of an MNI space, to draw on."""
    if space not in MNI_SPACES:
        raise InputError(f"space {space}", "no T1 template is shipped for it", "Use an MNI space.")
    return nib.Nifti1Image.from_filename(DATA / f"{space}_T1w.nii.gz")


def surface_mesh(space: str | Geometry, hemi: str, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """Coordinates and faces of the "midthickness" or "inflated" surface of "L" or "R".

    The label "fsLR" means the 32k mesh; a geometry in its place serves the 59k mesh too.
    """
    mesh, side = standard_mesh(_vertex_count(space)), "LR".index(hemi)
    xyz = {"midthickness": mesh.midthickness, "inflated": mesh.inflated}[kind][side]
    faces_outward = np.linalg.det(xyz[mesh.faces]).sum() > 0
    return xyz.astype(np.float32), np.array(mesh.faces if faces_outward else mesh.faces[:, ::-1])


def sulcal_depth(space: str | Geometry, hemi: str) -> np.ndarray:
    """Negative in sulci and positive on gyri, at the vertices of ``surface_mesh``."""
    return standard_mesh(_vertex_count(space)).sulc["LR".index(hemi)].astype(np.float32)


def _vertex_count(space: str | Geometry) -> int:
    if isinstance(space, Surface):
        return space.n_vertices
    for count, label in SURFACE_SPACES.items():
        if label == space:
            return count
    raise InputError(f"space {space}", "no mesh is shipped for it", "Use fsLR or fsaverage.")


@lru_cache(maxsize=4)
def _atlas(geometry: Geometry, atlas: str) -> np.ndarray:
    if not has_atlas(geometry):
        raise InputError(
            f"space {geometry.space}",
            "the shipped atlases are of adults in MNI space and do not fit it",
            f"Give your own masks, or use data in {MNI2009}.",
        )
    if not isinstance(geometry, Surface):
        return layers.at_points(geometry.template_space, atlas, geometry.template_xyz)
    cortex = layers.at_fslr_vertices(atlas)[geometry.mesh.nearest_fslr.ravel()]
    return np.pad(cortex, (0, geometry.n - geometry.n_cortical))
