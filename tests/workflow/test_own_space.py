"""--t1 on a real head, against fMRIPrep's registration of it. The activation is simulated."""

import logging
from types import SimpleNamespace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from bids_lateral import map_laterality, task_laterality
from bids_lateral.brain.regions import layers
from bids_lateral.brain.registration.transforms import map_points
from bids_lateral.cli import maps, scan
from bids_lateral.methods.verdict.doubts import Code

MNI = "MNI152NLin2009cAsym"
FOCI = np.array([(-50, 16, 16), (-48, 30, 6), (-56, -40, 4), (-56, -18, -4)])
POSE = from_matvec(Rotation.from_euler("xz", (9, -5), degrees=True).as_matrix(), (-9, 14, 20))
MIRROR = np.diag([-1.0, 1, 1, 1])


@pytest.fixture(scope="module")
def person(real_data, tmp_path_factory):
    """The person's files, a left-lateralised map, and an output folder that keeps the transform."""
    root = real_data / "real-person/derivatives/fmriprep/sub-02"
    bold = nib.load(root / "func/sub-02_task-oneback_space-T1w_desc-preproc_bold.nii.gz")
    series = bold.get_fdata(dtype=np.float32)[..., :60]
    mean = series.mean(axis=-1)
    xyz = apply_affine(bold.affine, np.indices(mean.shape).reshape(3, -1).T)
    transform = root / f"anat/sub-02_from-{MNI}_to-T1w_mode-image_xfm.h5"
    in_template = map_points(xyz, "T1w", [transform])
    response = np.zeros(len(xyz))
    for focus in FOCI:
        for site, height in ((focus, 7), (focus * (-1, 1, 1), 2)):
            response += height * np.exp(-np.sum((in_template - site) ** 2, axis=1) / 160)
    response = response.reshape(mean.shape)
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=mean.shape), 1)
    output_dir = tmp_path_factory.mktemp("own-space")
    regions = layers.at_points(MNI, "layers", in_template) & int(layers.Layer.LANGUAGE) > 0
    return SimpleNamespace(
        t1=root / "anat/sub-02_desc-preproc_T1w.nii.gz",
        brain_mask=root / "anat/sub-02_desc-brain_mask.nii.gz",
        transform=transform,
        affine=bold.affine,
        series=series,
        mean=mean,
        response=response,
        z=((response + noise / noise.std()) * (mean > mean.max() / 10)).astype(np.float32),
        points=xyz[regions],
        expected=in_template[regions],
        output_dir=output_dir,
        saved=output_dir / "sub-01/anat",
    )


@pytest.fixture(scope="module")
def aligned(person):
    return measure(person)


def measure(person, pose=None, **options):
    affine = person.affine if pose is None else pose @ person.affine
    options = {"t1": person.t1, "transform_dir": person.saved, **options}
    return map_laterality(nib.Nifti1Image(person.z, affine), **options)


def headline(table):
    return table.query("method == 'top10' and roi in ('language', 'frontal', 'temporal')").li.values


def median_error(person, table, pose=None):
    points = person.points if pose is None else apply_affine(pose, person.points)
    found = map_points(points, "T1w", [table.anatomy.data_transform])
    return np.median(np.linalg.norm(found - person.expected, axis=1))


def registration(table):
    (check,) = [check for check in table.result.record.checks if check.name == "registration"]
    return check


def test_the_transform_lies_within_2_mm_of_fmripreps(person, aligned):
    assert median_error(person, aligned) < 2
    assert registration(aligned).outcome == "passed"
    assert aligned.summary.verdict == "left"
    assert not any("fit the copy of the T1" in warning for warning in aligned.warnings)


def test_mirroring_the_head_and_the_data_negates_the_lis(person, aligned):
    t1 = nib.load(person.t1)
    mirrored = measure(person, MIRROR, t1=nib.Nifti1Image(t1.dataobj, MIRROR @ t1.affine))
    assert np.allclose(headline(mirrored), -headline(aligned), rtol=0, atol=0.05)
    assert mirrored.summary.verdict == "right"


@pytest.mark.parametrize("change", [POSE, np.diag([0.9, 0.9, 0.9, 1])])
def test_a_map_that_does_not_lie_on_the_t1s_brain_gets_no_side(person, change):
    table = measure(person, change)
    assert registration(table).doubt.code == Code.POOR_REGISTRATION
    assert table.summary.verdict == "inconclusive"


@pytest.mark.parametrize("change", [MIRROR, np.diag([0.92, 0.92, 0.92, 1])])
def test_a_mirrored_or_smaller_brain_is_not_taken_for_the_t1s(person, change):
    table = measure(person, change, boldref=nib.Nifti1Image(person.mean, change @ person.affine))
    assert registration(table).outcome == "failed"
    assert table.summary.verdict == "inconclusive"


def test_a_lesion_on_the_t1_follows_a_map_that_is_aligned_by_its_boldref(person):
    t1 = nib.load(person.t1)
    centre = np.array([-42, 25, 20])
    xyz = apply_affine(t1.affine, np.moveaxis(np.indices(t1.shape), 0, -1))
    lesion = (np.linalg.norm(xyz - centre, axis=-1) <= 30) & (
        nib.load(person.brain_mask).get_fdata() > 0
    )
    table = measure(
        person,
        POSE,
        t1=nib.Nifti1Image(np.where(lesion, 10, t1.get_fdata(dtype=np.float32)), t1.affine),
        boldref=nib.Nifti1Image(person.mean, POSE @ person.affine),
        lesion_mask=nib.Nifti1Image(lesion.astype(np.uint8), t1.affine),
    )
    assert median_error(person, table, POSE) < 2
    assert any("fit the copy of the T1" in warning for warning in table.warnings)
    assert registration(table).outcome == "passed"
    on_t1 = apply_affine(np.linalg.inv(POSE), table.result.geometry.xyz)
    distances = np.linalg.norm(on_t1 - centre, axis=1)
    excluded = table.result.regions.excluded
    assert excluded[distances < 10].all()
    assert not excluded[(distances > 36) & (on_t1[:, 0] < -15)].any()


def test_the_command_reuses_the_transform_and_shows_no_face(
    person, aligned, tmp_path, caplog, capfd
):
    nib.Nifti1Image(person.z, person.affine).to_filename(tmp_path / "spmT_0001.nii")
    arguments = [tmp_path / "spmT_0001.nii", "--t1", person.t1, "-o", person.output_dir]
    saved = aligned.anatomy.data_transform
    written = saved.stat().st_mtime_ns
    with caplog.at_level(logging.INFO):
        assert maps.main(list(map(str, arguments))) == 0
    printed = capfd.readouterr()
    assert "Reusing" in printed.err + caplog.text
    assert saved.stat().st_mtime_ns == written
    (path,) = person.saved.glob("*desc-brain_T1w.nii.gz")
    shown = nib.load(path)
    mask = nib.load(person.brain_mask)
    outside = ndimage.distance_transform_edt(mask.get_fdata() == 0, mask.header.get_zooms())
    voxels = apply_affine(np.linalg.inv(mask.affine) @ shown.affine, np.argwhere(shown.get_fdata()))
    assert outside[tuple(voxels.round().astype(int).T)].max() < 20
    assert "registration to the template" in (person.output_dir / "sub-01.html").read_text()


def task_series(person):
    """Add a left-lateralised response to 20 s blocks to the person's real series."""
    is_on = (np.arange(60) - 2) // 10 % 2 == 1
    return person.series * (1 + 0.006 * person.response[..., None] * is_on).astype(np.float32)


@pytest.mark.parametrize("route", ["--t1", "--transform"])
def test_a_series_in_the_persons_own_space_gives_its_side(person, tmp_path, route):
    pose = POSE if route == "--t1" else np.eye(4)
    nib.Nifti1Image(task_series(person), pose @ person.affine).to_filename(tmp_path / "run.nii")
    options = [person.t1] if route == "--t1" else [person.transform, "--space", "T1w"]
    task = route.strip("-")
    timing = ["--tr", 2, "--block", 20, "--first-onset", 20, "--task", task, "--no-reports"]
    arguments = [tmp_path / "run.nii", route, *options, *timing, "-o", person.output_dir]
    assert scan.main(list(map(str, arguments))) == 0
    table = pd.read_csv(next(person.output_dir.glob("sub-01/*_laterality.tsv")), sep="\t")
    row = table.query("task == @task and roi == 'language' and method == 'top10'")
    assert row["verdict"].item() == "left"


def test_a_series_that_was_not_realigned_gets_no_side(person):
    series = task_series(person)
    series[..., 45:] = np.roll(series[..., 45:], 1, axis=1)
    events = pd.DataFrame({"onset": [20, 60, 100], "duration": 20, "trial_type": "words"})
    image = nib.Nifti1Image(series, person.affine)
    table = task_laterality(image, events, 2, t1=person.t1, transform_dir=person.saved)
    assert any("The head moves" in warning for warning in table.warnings)
    assert table.summary.verdict == "inconclusive"
