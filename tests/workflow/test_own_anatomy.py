"""Maps on the person's own T1, and clusters, for a head that is turned, shifted and warped."""

import json
import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nibabel.affines import apply_affine, from_matvec
from nibabel.orientations import axcodes2ornt, io_orientation, ornt_transform
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from bids_lateral.analysis.task.clusters import cluster_table, cluster_threshold
from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.brain.regions.atlas import brain_mask, template_geometry
from bids_lateral.outputs.participant import read_participant
from bids_lateral.simulate.transforms import Head, write_transforms
from tests.studies import copy_study, one, run, table

MNI = "MNI152NLin2009cAsym"
TURN = Rotation.from_euler("xyz", (18, -9, 14), degrees=True).as_matrix()
HEAD = Head(from_matvec(0.9 * TURN, (12, 25, -20)), warp_mm=5)
GRID = template_geometry(MNI, 3)
BROCA, TEMPORAL, NOSE = (-51, 15, 15), (57, -36, 6), (0, 95, -50)
# Half of this ball lies outside the brain mask, as a meningioma may.
LESION, LESION_MM = HEAD.from_template(np.array([[-56.0, 5, 48]]))[0], 12
T1_AFFINE = from_matvec(2.5 * Rotation.from_euler("x", 10, degrees=True).as_matrix(), (0, 0, 0))
T1_AFFINE[:3, 3] = (-90, -85, -150)
T1_GRID = Volume("T1w", (80, 96, 88), T1_AFFINE)
IN_TEMPLATE = HEAD.to_template(T1_GRID.xyz)
BRAIN = np.linalg.norm((IN_TEMPLATE - (0, -18, 8)) / (72, 90, 72), axis=1) < 1
IN_LESION = np.linalg.norm(T1_GRID.xyz - LESION, axis=1) < LESION_MM


def on_t1(xyz):
    return HEAD.from_template(np.array(xyz, float).reshape(-1, 3))


def focus(xyz, centre, height, sigma=6):
    return height * np.exp(-((xyz - centre) ** 2).sum(axis=1) / (2 * sigma**2))


def z_map(xyz):
    noise = np.random.default_rng(0).normal(0, 0.01, len(xyz))
    return focus(xyz, BROCA, 9) + focus(xyz, TEMPORAL, 6) + noise


def save(path, grid, values, axes="RAS"):
    image = nib.Nifti1Image(values.reshape(grid.shape).astype(np.float32), grid.affine)
    image = image.as_reoriented(ornt_transform(io_orientation(grid.affine), axcodes2ornt(axes)))
    path.parent.mkdir(parents=True, exist_ok=True)
    image.to_filename(path)


def add_anatomy(anat, stem="sub-01", axes="RAS", space=MNI):
    """A head that is as bright as its brain everywhere, so that any leak shows."""
    t1 = np.where(BRAIN, 100 + focus(IN_TEMPLATE, BROCA, 100), 90)
    save(anat / f"{stem}_desc-preproc_T1w.nii.gz", T1_GRID, t1, axes)
    save(anat / f"{stem}_desc-brain_mask.nii.gz", T1_GRID, BRAIN, axes[::-1])
    write_transforms(anat / stem, space, HEAD)


class Exam:
    """One finished map, with fMRIPrep's anatomy and a lesion that was drawn on the T1."""

    def __init__(self, folder, axes="RAS"):
        self.bids, self.maps, self.out = folder / "bids", folder / "maps", folder / "out"
        self.anat = self.bids / "derivatives/fmriprep/sub-01/anat"
        self.lesion = self.bids / "sub-01/anat/sub-01_label-lesion_roi.nii.gz"
        add_anatomy(self.anat, axes=axes)
        save(self.lesion, T1_GRID, IN_LESION, axes)
        self.add_map("verbs", axes=axes)

    def add_map(self, task, space=MNI, axes="RAS", session=""):
        name = f"sub-01_{session}task-{task}_space-{space}_contrast-c_stat-z_statmap.nii.gz"
        if space == "T1w":
            return save(self.maps / name, T1_GRID, z_map(IN_TEMPLATE) * BRAIN, axes)
        return save(self.maps / name, GRID, z_map(GRID.xyz) * brain_mask(GRID), axes)

    def run(self, *options):
        assert run(self.bids, self.out, "--statmaps", self.maps, *options) == 0
        return read_participant(self.out, "01").analyses

    def clusters(self, analysis):
        return pd.read_csv(self.out / analysis.maps[0].files["clusters"], sep="\t")

    def read(self, file):
        """Each voxel's place and value, by nibabel alone."""
        image = nib.load(self.out / file)
        places = apply_affine(image.affine, np.indices(image.shape).reshape(3, -1).T)
        return places, image.get_fdata().ravel()

    def at(self, file, xyz):
        image = nib.load(self.out / file)
        voxels = apply_affine(np.linalg.inv(image.affine), xyz).round().astype(int)
        inside = ((voxels >= 0) & (voxels < image.shape)).all(axis=1)
        return image.get_fdata()[tuple((voxels * inside[:, None]).T)] * inside


@pytest.fixture
def exam(tmp_path):
    return Exam(tmp_path)


def assert_focus_in_place(exam, analysis, voxel_mm=3):
    places, values = exam.read(analysis.maps[0].files["t1w_map"])
    assert np.abs(places[np.nanargmax(values)] - on_t1(BROCA)).max() < voxel_mm
    left, right = exam.clusters(analysis).itertuples()
    assert (left.side, right.side) == ("left", "right")
    assert left.label == "inferior frontal gyrus, pars opercularis"
    for row, centre in ((left, BROCA), (right, TEMPORAL)):
        np.testing.assert_allclose((row.x, row.y, row.z), centre, atol=voxel_mm)
        own = on_t1((row.x, row.y, row.z))[0]
        np.testing.assert_allclose((row.t1w_x, row.t1w_y, row.t1w_z), own, atol=0.5)


def literal_distances(lesion=T1_GRID.xyz[IN_LESION]):
    """Between every voxel of each planted cluster and every voxel of the lesion."""
    active = GRID.xyz[(z_map(GRID.xyz) >= 3.1) & brain_mask(GRID)]
    sides = (active[active[:, 0] < 0], active[active[:, 0] > 0])
    return [cdist(on_t1(side), lesion).min() for side in sides]


@pytest.mark.parametrize("axes", ["RAS", "LAS", "PIL", "SLA"])
def test_a_focus_lands_on_its_place_in_any_storage_order(tmp_path, axes):
    exam = Exam(tmp_path, axes)
    (analysis,) = exam.run()
    assert_focus_in_place(exam, analysis)
    # The warp matters: the pose alone would miss by more than a voxel.
    assert np.abs(apply_affine(HEAD.pose, BROCA) - on_t1(BROCA)).max() > 3
    assert exam.at(analysis.roles["t1w"], on_t1(BROCA)) == 255
    bits = exam.at(analysis.roles["t1w_regions"], on_t1([BROCA, TEMPORAL])).astype(int)
    names = analysis.details["region_bits"]
    found = [{name for i, name in enumerate(names) if value >> i & 1} for value in bits]
    assert {"side:left", "frontal"} <= found[0]
    assert {"side:right", "temporal"} <= found[1]
    distances = exam.clusters(analysis)["lesion_distance_mm"]
    np.testing.assert_allclose(distances, literal_distances(), atol=0.3)

    assert (IN_LESION & ~BRAIN).sum() > 100
    np.testing.assert_array_equal(
        exam.at(analysis.roles["t1w"], T1_GRID.xyz) > 0, BRAIN | IN_LESION
    )
    np.testing.assert_array_equal(exam.at(analysis.roles["t1w_lesion"], T1_GRID.xyz), IN_LESION)
    assert nib.load(exam.out / analysis.roles["t1w"]).get_data_dtype() == np.uint8
    assert one(exam.out, "*_space-T1w_*_stat-z_*statmap.nii.gz")
    sidecar = json.loads(one(exam.out, "*_clusters.json").read_text())
    assert sidecar["Threshold"] == analysis.details["cluster_threshold"]["c"] == 3.1


def test_the_opposite_transform_serves_too(exam):
    one(exam.anat, "*_to-T1w_*").unlink()
    assert_focus_in_place(exam, *exam.run())


def test_a_lesion_that_was_drawn_on_the_template_is_carried_to_the_t1(exam):
    exam.lesion.unlink()
    fine = template_geometry(MNI, 2)
    ball = np.linalg.norm(fine.xyz - (-40, 30, 25), axis=1) < 10
    save(exam.lesion.with_name(f"sub-01_space-{MNI}_label-lesion_roi.nii.gz"), fine, ball)
    (analysis,) = exam.run()
    places, inside = exam.read(analysis.roles["t1w_lesion"])
    np.testing.assert_allclose(places[inside > 0].mean(0), on_t1(fine.xyz[ball]).mean(0), atol=1)
    distances = exam.clusters(analysis)["lesion_distance_mm"]
    np.testing.assert_allclose(distances, literal_distances(on_t1(fine.xyz[ball])), atol=1.5)


def test_a_cluster_within_a_lesion_is_at_no_distance(exam):
    save(exam.lesion, T1_GRID, np.linalg.norm(T1_GRID.xyz - on_t1(TEMPORAL), axis=1) < 20)
    assert exam.clusters(*exam.run())["lesion_distance_mm"][1] == 0


@pytest.mark.parametrize("mask", ["missing", "truncated", "the whole head"])
def test_no_face_is_shown_without_a_sound_brain_mask(exam, mask):
    path = one(exam.anat, "*_mask.nii.gz")
    path.write_bytes(path.read_bytes()[:500])
    if mask == "missing":
        path.unlink()
    elif mask == "the whole head":
        save(path, T1_GRID, np.ones(T1_GRID.n))
    (analysis,) = exam.run()
    assert any(path.name in warning for warning in analysis.warnings) == (mask != "missing")
    shown = exam.at(analysis.roles["t1w"], T1_GRID.xyz) > 0
    brain = GRID.xyz[brain_mask(GRID)]
    assert cdist(IN_TEMPLATE[shown & ~IN_LESION][::101], brain).min(axis=1).max() < 6
    assert exam.at(analysis.roles["t1w"], on_t1([BROCA, NOSE])).tolist() == [255, 0]


def test_an_inverted_lesion_mask_brings_no_face_back(exam):
    save(exam.lesion, T1_GRID, ~IN_LESION)
    (analysis,) = exam.run()
    np.testing.assert_array_equal(exam.at(analysis.roles["t1w"], T1_GRID.xyz) > 0, BRAIN)


@pytest.mark.parametrize(
    ("pattern", "fault"),
    [
        ("*_T1w.nii.gz", "truncated"),
        ("*_T1w.nii.gz", "blank"),
        ("*_T1w.nii.gz", "missing"),
        ("*.h5", "truncated"),
        ("*.h5", "missing"),
    ],
)
def test_broken_anatomy_costs_no_index_and_a_rerun_notices_it(exam, tmp_path, pattern, fault):
    exam.lesion.unlink()
    exam.run("-w", tmp_path / "work")
    sound = table(exam.out)
    for path in exam.anat.glob(pattern):
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
        if fault == "blank":
            save(path, T1_GRID, np.zeros(T1_GRID.n))
        elif fault == "missing":
            path.unlink()
    (analysis,) = exam.run("-w", tmp_path / "work")
    pd.testing.assert_frame_equal(table(exam.out), sound)
    (warning,) = (text for text in analysis.warnings if "own T1" in text)
    assert pattern.lstrip("*") in warning
    assert "t1w" not in analysis.roles
    assert not list(exam.out.rglob("*T1w*"))
    clusters = exam.clusters(analysis)
    assert clusters["side"].tolist() == ["left", "right"]
    assert clusters[["t1w_x", "lesion_distance_mm"]].isna().all(axis=None)


def test_a_fault_while_writing_publishes_no_half_of_the_anatomy(exam, monkeypatch):
    def no_memory(*_):
        raise MemoryError

    monkeypatch.setattr("bids_lateral.outputs.own_anatomy.resampled_name", no_memory)
    (analysis,) = exam.run()
    assert any("the memory ran out" in warning for warning in analysis.warnings)
    assert list(analysis.roles) == ["regions"]
    assert not list(exam.out.rglob("*T1w*"))
    assert len(table(exam.out)) > 10


def test_analyses_share_a_t1_and_a_partial_rerun_leaves_each_its_own(exam):
    exam.add_map("story")
    first = exam.run()
    assert len({analysis.roles["t1w"] for analysis in first}) == 1
    before = {file: (exam.out / file).read_bytes() for file in first[0].files}
    assert first[0].task == "story"
    exam.lesion.unlink()
    story, verbs = exam.run("--task-id", "verbs")[-2:]
    assert {file: (exam.out / file).read_bytes() for file in story.files} == before
    assert "t1w_lesion" not in verbs.roles
    assert len(list(exam.out.rglob("*_T1w.nii.gz"))) == 2
    exam.run()
    assert one(exam.out, "*_T1w.nii.gz") == exam.out / verbs.roles["t1w"]
    assert not list(exam.out.rglob("*_mask.*"))


def test_an_analysis_in_t1w_space_keeps_its_own_maps(exam):
    exam.add_map("verbs", "T1w")
    in_mni, native = exam.run("--space", MNI, "T1w")
    assert native.maps[0].files["t1w_map"] == native.maps[0].files["map"]
    assert set(in_mni.files) & set(native.files) == {f for f in native.files if "/anat/" in f}
    for analysis in (in_mni, native):
        assert_focus_in_place(exam, analysis)
        distances = exam.clusters(analysis)["lesion_distance_mm"]
        np.testing.assert_allclose(distances, literal_distances(), atol=2.5)


def test_the_resampled_maps_are_not_read_back_as_further_ones(exam, tmp_path):
    exam.run()
    exam.maps, exam.out = exam.out, tmp_path / "again"
    (analysis,) = exam.run()
    assert (analysis.space, len(analysis.runs)) == (MNI, 1)


def test_a_map_in_a_paediatric_template_reaches_the_t1(exam):
    space = "MNIPediatricAsym+2"
    shutil.rmtree(exam.maps)
    exam.add_map("verbs", space)
    write_transforms(exam.anat / "sub-01", space, HEAD)
    (analysis,) = exam.run()
    assert_focus_in_place(exam, analysis)
    distances = exam.clusters(analysis)["lesion_distance_mm"]
    np.testing.assert_allclose(distances, literal_distances(), atol=0.3)


def test_each_session_takes_its_own_t1(exam):
    shutil.rmtree(exam.maps)
    shutil.rmtree(exam.anat)
    exam.lesion.unlink()
    for session in "abc":
        exam.add_map("verbs", session=f"ses-{session}_")
    for session in "ab":
        add_anatomy(exam.anat.parent / f"ses-{session}" / "anat", f"sub-01_ses-{session}")
    write_transforms(exam.anat.parent / "ses-a/anat/sub-01_ses-a", MNI, Head(np.eye(4), 0))
    a, b, c = exam.run()
    np.testing.assert_allclose(exam.clusters(a).loc[0, "t1w_x":"t1w_z"].tolist(), BROCA, atol=0.1)
    assert_focus_in_place(exam, b)
    assert "t1w" not in c.roles
    assert any("each session" in warning for warning in c.warnings)


def test_task_and_rest_are_resampled_and_the_group_counts_them_once(small_study, tmp_path):
    study, out = copy_study(small_study, tmp_path / "bids"), tmp_path / "out"
    add_anatomy(study / "derivatives/fmriprep/sub-01/anat")
    assert run(study, out) == run(study, out, level="group") == 0
    assert len(pd.read_csv(out / "group/laterality.tsv", sep="\t")) == len(table(out))
    assert one(out, "*_space-T1w_*_stat-t_*statmap.nii.gz")
    for analysis in read_participant(out, "01").analyses:
        files = (analysis.maps[0].files["t1w_map"], analysis.roles["t1w_mean_bold"])
        image, mean = (nib.load(out / file) for file in files)
        np.testing.assert_array_equal(image.affine, mean.affine)
        assert image.header.get_zooms() == (7, 7, 7)
        values = image.get_fdata()
        top = apply_affine(image.affine, np.argwhere(values > np.nanpercentile(values, 97)))
        assert (HEAD.to_template(top)[:, 0] < 0).mean() > 0.6


def test_a_cluster_across_the_midline_shows_both_sides():
    x, y, z = GRID.xyz.T
    # Seven columns of 2 x 2 voxels: five on the left, one on the midline, one on the right.
    bar = (x >= -15) & (x <= 3) & np.isin(y, (3, 6)) & np.isin(z, (57, 60))
    speck = (x == 45) & np.isin(y, (3, 6)) & (z == 30)
    values = np.where(bar | speck, 6 - x / 30, 0).astype(np.float32)
    found = cluster_table(GRID, values, 3.1, np.asarray, lambda xyz: np.abs(xyz[:, 0] - 20))
    columns = ["side", "size_mm3", "x", "lesion_distance_mm"]
    assert found[columns].to_numpy().tolist() == [["left", 540, -15, 20], ["right", 108, 3, 17]]
    mirrored = cluster_table(GRID, GRID.mirrored(values), 3.1)
    assert mirrored[columns[:3]].to_numpy().tolist() == [["right", 540, 15], ["left", 108, -3]]
    assert cluster_table(GRID, values, 10, np.asarray, np.asarray).empty


def test_a_long_cluster_names_more_than_its_peak():
    path = np.linspace(BROCA, (-54, -50, 30), 12)
    values = np.max([focus(GRID.xyz, place, 9 - i / 4, 9) for i, place in enumerate(path)], axis=0)
    (row,) = cluster_table(GRID, values, 3.1).itertuples()
    assert "pars opercularis" in row.label
    assert "supramarginal" in row.also_in


def test_the_threshold_rises_only_for_a_strong_map():
    assert [cluster_threshold(cut) for cut in (None, np.nan, 1.2, 7.5)] == [3.1, 3.1, 3.1, 7.5]
