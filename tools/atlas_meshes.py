"""The shipped surfaces: fsLR 32k in full, every other mesh as positions on its triangles."""

import subprocess
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy.spatial import ConvexHull, KDTree

from bids_lateral.brain.io.images import read_map
from bids_lateral.brain.spaces import DATA

HCP = "HCP_S1200_GroupAvg_v1"
STANDARD = "standard_mesh_atlases"
GLASSER = "Q1-Q6_RelatedValidation210.CorticalAreas_dil_Final_Final_Areas_Group_Colors"


def both(folder, pattern):
    """The first array of the left file and of the right one."""
    return np.stack([nib.load(folder / pattern.format(h=h)).darrays[0].data for h in "LR"])


def midthickness(ciftify):
    xyz = both(ciftify / HCP, "S1200.{h}.midthickness_MSMAll.32k_fs_LR.surf.gii")
    if not xyz[0, :, 0].mean() < -20 < 20 < xyz[1, :, 0].mean():
        raise SystemExit("the left surface does not lie at x < 0")
    return xyz


def cortex(ciftify):
    return both(ciftify / STANDARD, "{h}.atlasroi.32k_fs_LR.shape.gii") > 0


def cifti_axes(path):
    """nibabel will not load HCP's files whose pixdim is zero, but it will read their headers."""
    with path.open("rb") as file:
        cifti = nib.Nifti2Header.from_fileobj(file, check=False).extensions[0].get_content()
    return cifti.get_axis(0), cifti.get_axis(1)


def per_vertex(path):
    cifti = read_map(path)
    return np.nan_to_num(cifti.geometry.hemisphere_values(cifti.values))


def glasser_mask(ciftify, names):
    path = ciftify / HCP / f"{GLASSER}.32k_fs_LR.dlabel.nii"
    keys = {name: key for key, (name, _) in cifti_axes(path)[0].label[0].items()}
    return np.isin(
        per_vertex(path), [keys[f"{side}_{name}_ROI"] for side in "LR" for name in names]
    )


def steps(array):
    """Differences between successive rows, a column at a time, compress far better."""
    return np.ascontiguousarray(
        np.diff(array.astype(np.int32), axis=-2, prepend=0).swapaxes(-1, -2), np.int32
    )


def locate(points, sphere, faces):
    """The triangle of the sphere under each point, and two of its three weights in 255ths."""
    corners = sphere[faces].astype(float)
    _, candidates = KDTree(corners.mean(axis=1)).query(points, k=6)
    weights = np.einsum("pkij,pj->pki", np.linalg.inv(corners.swapaxes(1, 2))[candidates], points)
    weights /= weights.sum(axis=-1, keepdims=True)
    rows, best = np.arange(len(points)), weights.min(axis=-1).argmax(axis=1)
    weights = weights[rows, best]
    if weights.min() < -0.01:
        raise SystemExit("a vertex lies in none of the triangles near it")
    return candidates[rows, best].astype(np.uint16), (
        weights[:, :2].clip(0, 1) * 255
    ).round().astype(np.uint8)


def hull(sphere):
    """The triangles of a regular sphere, wound anticlockwise from outside, in sorted order."""
    faces = np.sort(ConvexHull(sphere).simplices, axis=1)
    faces = faces[np.lexsort(faces.T[::-1])]
    inward = np.linalg.det(sphere[faces]) < 0
    faces[inward] = faces[inward][:, [0, 2, 1]]
    return faces


def workbench_sphere(n_vertices):
    """Workbench's divided icosahedron, which numbers its vertices as the right fsLR spheres do."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "sphere.surf.gii"
        subprocess.run(["wb_command", "-surface-create-sphere", str(n_vertices), path], check=True)
        return nib.load(path).agg_data()


def write_fslr(ciftify, sphere, faces):
    inflated = both(ciftify / HCP, "S1200.{h}.inflated_MSMAll.32k_fs_LR.surf.gii")
    areas = both(ciftify / HCP, "S1200.{h}.midthickness_MSMAll_va.32k_fs_LR.shape.gii")
    sulc = per_vertex(ciftify / HCP / "S1200.sulc_MSMAll.32k_fs_LR.dscalar.nii")
    np.savez_compressed(
        DATA / "fsLR_32k.npz",
        midthickness=steps((midthickness(ciftify) * 100).round()),
        inflated=steps((inflated * 100).round()),
        faces=steps(faces),
        area=areas.mean(axis=0).astype(np.float16),
        sulc=sulc.astype(np.float16),
    )
    if np.linalg.norm(workbench_sphere(32492)[0] - sphere, axis=1).max() > 1:
        raise SystemExit("Workbench's sphere is not numbered as fsLR is")
    points, dense_faces = workbench_sphere(59292)
    triangle, weights = locate(points, sphere, faces)
    np.savez_compressed(
        DATA / "fsLR_59k.npz",
        triangle=triangle[None],
        weights=weights[None],
        faces59292=steps(dense_faces),
    )


def write_fsaverage(ciftify, sphere, faces):
    """fsaverage5 and fsaverage6 are the first vertices of fsaverage."""
    folder = ciftify / STANDARD
    moved = both(
        folder, "fs_{h}/fs_{h}-to-fs_LR_fsaverage.{h}_LR.spherical_std.164k_fs_{h}.surf.gii"
    )
    moved[0, :, 0] *= -1  # the left fsLR sphere is the mirror image of the right one
    triangle, weights = zip(*(locate(points, sphere, faces) for points in moved), strict=True)
    regular = both(folder, "fs_{h}/fsaverage.{h}.sphere.164k_fs_{h}.surf.gii")[0].astype(float)
    regular /= np.linalg.norm(regular, axis=1, keepdims=True)
    meshes = {f"faces{n}": steps(hull(regular[:n])) for n in (10242, 40962, 163842)}
    np.savez_compressed(DATA / "fsaverage.npz", triangle=triangle, weights=weights, **meshes)


def write_grayordinates(ciftify):
    version_1 = ciftify / "91282_Greyordinates/91282_Greyordinates.dscalar.nii"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "91k.dscalar.nii"
        convert = ["wb_command", "-file-convert", "-cifti-version-convert", version_1, "2", path]
        subprocess.run(convert, check=True)
        _, models = cifti_axes(path)
    np.savez_compressed(
        DATA / "fsLR_91k.npz",
        name=models.name,
        vertex=models.vertex.astype(np.int16),
        voxel=models.voxel.astype(np.int8),
        affine=models.affine,
        shape=models.volume_shape,
    )


def write_all(ciftify):
    sphere, faces = nib.load(ciftify / STANDARD / "R.sphere.32k_fs_LR.surf.gii").agg_data()
    left, _ = nib.load(ciftify / STANDARD / "L.sphere.32k_fs_LR.surf.gii").agg_data()
    if not np.allclose(left * [-1, 1, 1], sphere, atol=0.01):
        raise SystemExit("the fsLR spheres are not mirror images")
    write_fslr(ciftify, sphere, faces)
    write_fsaverage(ciftify, sphere, faces)
    write_grayordinates(ciftify)
