"""Sample the shipped atlases on a grid or mesh, and load the shipped templates."""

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
    """Tell whether a geometry is in an adult MNI space, or is joined to one by transforms."""
    return geometry.template_space in MNI_SPACES


def layer_mask(geometry: Geometry, layer: Layer | SetLayer) -> np.ndarray:
    """Sample one of the built-in masks.

    Parameters
    ----------
    geometry : Geometry
        A grid or mesh that has an atlas.
    layer : Layer or SetLayer
        The mask. In CIFTI, the caudate and the cerebellum are the file's own structures.

    Returns
    -------
    ndarray of bool, shape (geometry.n,)
        Both sides of the mask.
    """
    if isinstance(geometry, Surface) and layer.name in ("CAUDATE", "CEREBELLUM"):
        mask = np.zeros(geometry.n, bool)
        mask[geometry.n_cortical :] = np.char.find(geometry.structures, layer.name) >= 0
        return mask & geometry.mirrored(mask)
    return _atlas(geometry, layers.atlas_of(layer)) & np.uint16(layer) > 0


def brodmann(geometry: Geometry) -> np.ndarray:
    """Return each location's Brodmann area, alike on both sides; 13 is the insula, 0 is none."""
    return _atlas(geometry, "brodmann").astype(int)


def named_area(geometry: Geometry, name: str) -> np.ndarray:
    """Sample an area in which seed connectivity searches.

    Parameters
    ----------
    geometry : Geometry
        A grid or mesh that has an atlas.
    name : str
        ``broca_search``, ``wernicke_search``, ``premotor_search``, ``caudate`` or ``BA<n>``.

    Returns
    -------
    ndarray of bool, shape (geometry.n,)
        Both sides of the area.
    """
    if name == "broca_search":
        return np.isin(brodmann(geometry), (44, 45))
    if name in ("wernicke_search", "premotor_search", "caudate"):
        return layer_mask(geometry, Layer[name.upper()])
    known = np.unique(layers.at_fslr_vertices("brodmann"))[1:].tolist()
    match = re.fullmatch(r"BA([0-9]{1,2})", name)
    if match and int(match[1]) in known:
        return brodmann(geometry) == int(match[1])
    raise InputError(
        f"area {name!r}",
        "there is no such area",
        "Use broca_search, wernicke_search, premotor_search, caudate, or BA and one of "
        f"{', '.join(map(str, known))}.",
    )


def brain_mask(geometry: Geometry) -> np.ndarray:
    """Return the mask of the template's brain; on a surface, the cortex and any subcortex."""
    if isinstance(geometry, Surface):
        mask = layer_mask(geometry, Layer.CORTEX)
        mask[geometry.n_cortical :] = True
        return mask
    return layer_mask(geometry, Layer.BRAIN)


@cache
def template_geometry(space: str, voxel_mm: float = 2.0) -> Geometry:
    """Build the standard grid or mesh of a space.

    Parameters
    ----------
    space : str
        An MNI space, ``fsLR``, or one of the fsaverage spaces.
    voxel_mm : float
        The voxel size of an MNI grid.

    Returns
    -------
    Geometry
        fMRIPrep's grid, the 91k grayordinates, or both hemispheres of the fsaverage mesh.
    """
    if space == "fsLR":
        with np.load(DATA / "fsLR_91k.npz") as stored:
            models = BrainModelAxis(
                name=stored["name"],
                voxel=stored["voxel"].astype(int),
                vertex=stored["vertex"].astype(int),
                affine=stored["affine"],
                volume_shape=tuple(stored["shape"].tolist()),
                nvertices=dict.fromkeys(CORTICES, FSLR_VERTICES),
            )
        return Surface(models)
    if space not in _GRIDS:
        return Surface.whole(_vertex_count(space))
    origin, size = map(np.array, _GRIDS[space])
    if (space, voxel_mm) == (MNI2009, 2):
        origin = origin - 0.5  # TemplateFlow's res-02, which is not centred on x = 0
    affine = nib.affines.from_matvec(np.eye(3) * float(voxel_mm), origin)
    return Volume(space, tuple(np.ceil(size / voxel_mm).astype(int).tolist()), affine)


def template_t1(space: str) -> nib.Nifti1Image:
    """Load the 2 mm brain-only T1 of an MNI space."""
    if space not in MNI_SPACES:
        raise InputError(f"space {space}", "no T1 template is shipped for it", "Use an MNI space.")
    return nib.Nifti1Image.from_filename(DATA / f"{space}_T1w.nii.gz")


def surface_mesh(space: str | Geometry, hemi: str, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """Load one hemisphere of a standard surface.

    Parameters
    ----------
    space : str or Geometry
        A surface space or a geometry in one. The label ``fsLR`` means the 32k mesh.
    hemi : {"L", "R"}
        The hemisphere.
    kind : {"midthickness", "inflated"}
        The shape.

    Returns
    -------
    xyz : ndarray, shape (n_vertices, 3)
        The coordinates in mm.
    faces : ndarray of int, shape (n_faces, 3)
        The triangles, wound so that their normals point outwards.
    """
    mesh = standard_mesh(_vertex_count(space))
    side = "LR".index(hemi)
    xyz = {"midthickness": mesh.midthickness, "inflated": mesh.inflated}[kind][side]
    faces_outward = np.linalg.det(xyz[mesh.faces]).sum() > 0
    return xyz.astype(np.float32), np.array(mesh.faces if faces_outward else mesh.faces[:, ::-1])


def sulcal_depth(space: str | Geometry, hemi: str) -> np.ndarray:
    """Return the sulcal depth at the vertices of `surface_mesh`; negative in sulci."""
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
    """Sample an atlas at every location; subcortical voxels of a CIFTI file get 0."""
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
