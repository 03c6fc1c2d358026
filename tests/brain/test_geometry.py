import pickle
import shutil
import subprocess

import nibabel as nib
import numpy as np
import pytest
from nibabel.gifti import GiftiDataArray, GiftiImage
from scipy import ndimage

from bids_lateral.brain.geometry import geodesic
from bids_lateral.brain.geometry.meshes import Mesh
from bids_lateral.brain.geometry.surface import Surface
from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.brain.io.images import open_series, read_map, resample
from bids_lateral.brain.regions import atlas
from bids_lateral.errors import InputError
from tests.brain.files import (
    AFFINE,
    BROCA,
    MNI,
    SHAPE,
    ball,
    left_map,
    nearest,
    write_cifti,
    write_volume,
)

needs_workbench = pytest.mark.skipif(
    not shutil.which("wb_command"), reason="wb_command is not installed"
)


def test_volume_smoothing_is_scipys_filter_within_the_mask():
    rng = np.random.default_rng(0)
    sizes, shape = np.array([2, 3, 2.5]), (20, 17, 15)
    geometry = Volume(MNI, shape, np.diag([*sizes, 1]))
    mask = rng.random(shape) < 0.6
    mask[:3] = False
    data = rng.normal(size=(*shape, 19)) * mask[..., None]
    sigma = 6 / 2.354820045 / sizes
    total = ndimage.gaussian_filter(data, [*sigma, 0], mode="constant")[mask]
    weight = ndimage.gaussian_filter(mask * 1.0, sigma, mode="constant")[mask]
    index = np.flatnonzero(mask)
    found = geometry.smooth(data[mask], index, 6)
    assert found == pytest.approx(total / weight[:, None], abs=1e-5)
    assert np.array_equal(geometry.smooth(data[mask][:, 0], index, 6), found[:, 0])
    assert np.array_equal(geometry.smooth(data[mask], index, 6, overwrite=True), found)
    assert geometry.smooth(data[mask], index, 0) == pytest.approx(data[mask], abs=1e-6)


@needs_workbench
def test_surface_smoothing_matches_workbench_on_white_noise(tmp_path):
    geometry = atlas.template_geometry("fsLR")
    index = np.sort(geometry.file_locations)
    noise = np.random.default_rng(0).normal(size=(len(index), 3))
    source = geometry.save_series(noise, index, tmp_path / "noise", 2.0)
    target = tmp_path / "smooth.dtseries.nii"
    command = ["wb_command", "-cifti-smoothing", source, "6", "6", "COLUMN", target, "-fwhm"]
    for hemi, flag in ("L", "-left-surface"), ("R", "-right-surface"):
        xyz, faces = atlas.surface_mesh("fsLR", hemi, "midthickness")
        arrays = [
            GiftiDataArray(xyz, "pointset"),
            GiftiDataArray(faces.astype(np.int32), "triangle"),
        ]
        GiftiImage(darrays=arrays).to_filename(tmp_path / f"{hemi}.surf.gii")
        command += [flag, tmp_path / f"{hemi}.surf.gii"]
    subprocess.run(command, check=True)
    expected = open_series([target], "fsLR").read().data
    found = geometry.smooth(noise, index, 6)
    assert np.array_equal(geometry.smooth(noise.copy(), index, 6, overwrite=True), found)
    for part in index < geometry.n_cortical, index >= geometry.n_cortical:
        r = np.corrcoef(found[part].ravel(), expected[part].ravel())[0, 1]
        assert r >= 0.99
        assert found[part].std() == pytest.approx(expected[part].std(), rel=0.03)


def test_surface_smoothing_keeps_to_its_hemisphere_and_locations():
    geometry = atlas.template_geometry("fsaverage5")
    index = np.flatnonzero(np.random.default_rng(0).random(geometry.n) < 0.7)
    sides = geometry.is_left[index] * 1.0
    assert geometry.smooth(sides, index, 8) == pytest.approx(sides, abs=1e-5)


def test_smoothing_on_fslr_favours_neither_side():
    geometry = Surface.whole(32492)
    noise, index = np.random.default_rng(0).normal(size=geometry.n), np.arange(geometry.n)
    seen = geometry.smooth(geometry.mirrored(noise), index, 6)
    assert np.array_equal(geometry.mirrored(seen), geometry.smooth(noise, index, 6))


def test_repeating_a_narrow_kernel_equals_one_wide_kernel(monkeypatch):
    noise = np.random.default_rng(0).normal(size=(10242, 1)).astype(np.float32)
    once, repeated = np.empty((2, *noise.shape), np.float32)
    geodesic.smooth_hemisphere(Mesh(10242), 0, noise, np.arange(10242), 6, once)
    monkeypatch.setattr(geodesic, "_MAX_WEIGHTS", 6e5)
    geodesic.smooth_hemisphere(Mesh(10242), 0, noise, np.arange(10242), 6, repeated)
    assert 0.98 < np.corrcoef(once[:, 0], repeated[:, 0])[0, 1] < 1 - 1e-6
    assert repeated.std() == pytest.approx(once.std(), rel=0.05)


def test_the_mirror_is_taken_in_world_coordinates():
    geometry = Volume(MNI, SHAPE, AFFINE)
    x = geometry.xyz[:, 0].astype(np.float32)
    inner = np.abs(x) < 78
    assert geometry.mirrored(x)[inner] == pytest.approx(-x[inner], abs=1e-3)
    one_sided = Volume(MNI, (10, 5, 5), AFFINE)
    assert np.isnan(one_sided.mirrored(np.ones(one_sided.n))).all()


def test_grayordinates_mirror_by_vertex_number_and_by_voxel():
    geometry = atlas.template_geometry("fsLR")
    seen = geometry.mirrored(np.arange(geometry.n, dtype=np.float32))
    assert np.array_equal(seen[:32492], np.arange(32492) + 32492)
    paired = 64984 + np.flatnonzero(np.isfinite(seen[64984:]))
    assert len(paired) > 25000
    assert np.array_equal(geometry.xyz[seen[paired].astype(int)], geometry.xyz[paired] * [-1, 1, 1])


@pytest.mark.parametrize("space", [MNI, "fsLR"])
def test_separate_blobs_are_separate_clusters(space):
    geometry = atlas.template_geometry(space, 4)
    centres = [nearest(geometry, point) for point in (BROCA, (52, 18, 14), (-12, 12, 10))]
    blobs = [
        np.linalg.norm(geometry.xyz - geometry.xyz[centre], axis=1) < 4.5 for centre in centres
    ]
    labels = geometry.clusters(np.any(blobs, axis=0))
    assert sorted(np.unique(labels[blob]).tolist() for blob in blobs) == [[1], [2], [3]]
    assert not labels[~np.any(blobs, axis=0)].any()
    assert not geometry.clusters(np.zeros(geometry.n, bool)).any()


def test_a_saved_volume_keeps_the_orientation_of_its_source(tmp_path):
    source = nib.load(write_volume(tmp_path / "a.nii", left_map())).as_reoriented(
        [[2, -1], [0, 1], [1, -1]]
    )
    source.to_filename(tmp_path / "b.nii")
    image = read_map(tmp_path / "b.nii", MNI)
    (path,) = image.geometry.save(image.values, tmp_path / "sub-01_res-2.5")
    assert path.name == "sub-01_res-2.5.nii.gz"
    assert np.array_equal(nib.load(path).affine, source.affine)
    assert np.array_equal(nib.load(path).get_fdata(), source.get_fdata())
    assert image.geometry.same_grid(Volume(MNI, SHAPE, AFFINE))

    data = np.random.default_rng(0).random((3, 5))
    series = nib.load(
        image.geometry.save_series(data, np.array([0, 1, 70]), tmp_path / "bold", 1.5)
    )
    assert series.header.get_zooms()[3] == 1.5
    assert nib.as_closest_canonical(series).get_fdata().reshape(-1, 5)[[0, 1, 70]] == pytest.approx(
        data
    )


@pytest.mark.parametrize("space", ["fsLR", "fsaverage5"])
def test_a_saved_surface_map_is_a_dscalar_that_reads_back(tmp_path, space):
    geometry = atlas.template_geometry(space)
    values = np.full(geometry.n, np.nan, np.float32)
    values[geometry.file_locations] = np.arange(len(geometry.models))
    (path,) = geometry.save(values, tmp_path / f"sub-01_space-{space}_statmap")
    again = read_map(path)
    assert again.geometry.same_grid(geometry) and again.geometry.space == space
    assert np.array_equal(again.values, values, equal_nan=True)
    assert np.array_equal(nib.load(path).dataobj[0], np.arange(len(geometry.models)))


def test_resampling_a_volume_is_linear_and_does_not_spread_missing_data():
    source, target = Volume(MNI, SHAPE, AFFINE), atlas.template_geometry(MNI, 3)
    slope = [1, 2, 3]
    values = np.where(ball((0, 0, 0), 50).ravel(), source.xyz @ slope, np.nan)
    moved = resample(values, source, target)
    radius = np.linalg.norm(target.xyz, axis=1)
    assert moved[radius < 42] == pytest.approx(target.xyz[radius < 42] @ slope, abs=1e-2)
    assert np.isfinite(moved[radius < 47]).all() and np.isnan(moved[radius > 53]).all()
    with pytest.raises(InputError, match="cannot be combined"):
        resample(values, source, atlas.template_geometry("MNI152NLin6Asym"))


def test_resampling_between_fslr_densities_keeps_places(tmp_path):
    path = write_cifti(tmp_path / "den-170k.dscalar.nii", np.ones((1, 20)), 59292, np.arange(10))
    dense, coarse = read_map(path).geometry, Surface.whole(32492)
    assert (dense.space, dense.n) == ("fsLR", 2 * 59292)
    assert np.abs(resample(dense.xyz[:, 1], dense, coarse) - coarse.xyz[:, 1]).max() < 2.5
    broca = atlas.named_area(dense, "broca_search")
    assert broca[nearest(dense, (-52, 16, 18))] and np.array_equal(broca, dense.mirrored(broca))


@pytest.mark.parametrize("space", [MNI, "fsaverage5"])
def test_geometries_pass_between_processes(space):
    geometry = atlas.template_geometry(space, 4)
    assert pickle.loads(pickle.dumps(geometry)).same_grid(geometry)
