"""The position check. Simulated brains have nilearn's MNI mask, which is not the shipped one."""

import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nibabel.affines import from_matvec
from nilearn.datasets import load_mni152_brain_mask
from scipy import ndimage

from benchmarks.calibration.position import Scan, damaged, demeaned, head_position, movement
from bids_lateral import map_laterality, rest_laterality, task_laterality
from bids_lateral.brain.io.images import open_series, read_mask, read_statmap
from bids_lateral.brain.spaces import MNI6, named_space
from bids_lateral.simulate.transforms import write_transform
from tests import studies
from tests.brain.files import AFFINE, MNI, SHAPE, coordinates, write_gifti, write_volume

EVENTS = pd.DataFrame({"onset": range(20, 280, 60), "duration": 30, "trial_type": "words"})
IN_SCANNER = movement((3, 18, -22), (8, 3, -2))


@pytest.fixture(scope="module")
def brain():
    template = load_mni152_brain_mask(resolution=2)
    voxels = np.linalg.inv(template.affine) @ AFFINE
    return ndimage.affine_transform(template.get_fdata(), voxels, output_shape=SHAPE, order=1) > 0.5


def left_foci():
    sites = ((-50, 16, 14), (-48, 30, 6), (-58, -36, 6), (-57, -16, -6))
    return np.max([np.exp(-((coordinates() - site) ** 2).sum(-1) / 162) for site in sites], axis=0)


def z_map(brain, seed=0):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=SHAPE), 0.7)
    values = (noise / noise.std() + 7 * left_foci()) * brain
    return Scan(values[..., None].astype(np.float32), AFFINE, MNI)


def series(brain, n_volumes=4, seed=0):
    """An unmasked head with a left-sided response: the brain, a dim scalp, and noise in the air."""
    scalp = ndimage.binary_dilation(brain, iterations=3) & ~ndimage.binary_dilation(brain)
    values = 10 * np.random.default_rng(seed).standard_normal((*SHAPE, n_volumes), np.float32)
    values += (40 + 1000 * brain + 250 * scalp)[..., None]
    is_on = (2 * np.arange(n_volumes) - 25) % 60 < 30
    values += 15 * left_foci()[..., None] * is_on
    return Scan(values, AFFINE, MNI)


@pytest.mark.parametrize("make", [z_map, series])
@pytest.mark.parametrize("shift", [(5, 0, 0), (-8, 0, 0), (0, 14, 0), (0, 0, -15), (0, 30, -40)])
def test_the_figure_is_the_size_of_a_translation(brain, make, shift):
    result = make(brain).moved(movement(shift)).check()
    assert (result.outcome, result.unit, result.code) == ("failed", "mm", "misplaced")
    assert result.figure == pytest.approx(np.linalg.norm(shift), rel=0.15)


@pytest.mark.parametrize("degrees", [(0, 6, 0), (0, -6, 0), (0, 0, 6), (0, 0, -6), (0, 0, 90)])
def test_roll_and_yaw_fail_even_on_a_straight_grid(brain, degrees):
    assert z_map(brain).resliced(movement(degrees=degrees)).check().outcome == "failed"


def test_a_small_unscaled_brain_fails(brain):
    assert z_map(brain).resliced(movement(scale=0.8)).check().outcome == "failed"


def test_heads_in_the_scanner_fail(brain):
    rng = np.random.default_rng(0)
    heads = [head_position(rng, 0.9) for _ in range(8)]
    assert {series(brain).moved(head).check("scanner").outcome for head in heads} == {"failed"}


@pytest.mark.parametrize("seed", range(3))
def test_incomplete_images_are_still_in_place(brain, seed):
    for scan in (z_map(brain), series(brain)):
        assert scan.check().outcome == "passed"
        for name, version in damaged(scan, np.random.default_rng(seed)):
            assert version.check().outcome != "failed", name


def test_a_generous_mask_passes(brain):
    assert z_map(ndimage.binary_dilation(brain, iterations=2)).check().outcome == "passed"


def test_a_demeaned_series_is_judged_by_the_voxels_that_vary(brain):
    scan = demeaned(series(brain)).times(brain)
    assert scan.check().outcome == "passed"
    assert scan.resliced(IN_SCANNER).check().outcome == "failed"


def test_a_templates_mask_does_not_vouch_for_a_series(tmp_path, brain):
    path = tmp_path / "bold.nii"
    series(brain).resliced(IN_SCANNER).image().to_filename(path)
    run = open_series([path], MNI)
    mask = read_mask(write_volume(tmp_path / "mask.nii", brain), run.geometry)
    assert run.check_position(mask).outcome == "failed"


@pytest.mark.parametrize("code", ["scanner", "aligned", "talairach"])
def test_a_header_code_alone_proves_nothing(brain, code):
    assert z_map(brain).check(code).outcome == "passed"
    assert z_map(np.ones(SHAPE)).check(code).outcome == "not_checked"


def test_an_unmasked_map_is_judged_by_its_header_and_its_field_of_view(tmp_path):
    unmasked = z_map(np.ones(SHAPE))
    assert unmasked.moved(movement(degrees=(10, 0, 0))).check("scanner").outcome == "failed"
    assert unmasked.moved(movement((82, 114, 74))).check().outcome == "failed"
    straight = unmasked.moved(movement((0, 25, 0))).image("scanner")
    for folder, outcome in (("run.feat/stats", "failed"), ("run.feat/reg_standard", "not_checked")):
        (tmp_path / folder).mkdir(parents=True)
        straight.to_filename(tmp_path / folder / "zstat1.nii")
        assert read_statmap(tmp_path / folder / "zstat1.nii", MNI).position.outcome == outcome


def test_surfaces_and_other_templates_are_not_checked(tmp_path, brain):
    noise = np.random.default_rng(0).normal(size=10242)
    pair = [write_gifti(tmp_path / f"hemi-{side}.func.gii", noise) for side in "LR"]
    assert read_statmap(pair, "fsaverage5").position.outcome == "not_checked"
    child = z_map(brain).moved(IN_SCANNER).image()
    assert read_statmap(child, "MNIPediatricAsym+2").position.outcome == "not_checked"


def test_t1w_data_are_judged_through_their_transform(tmp_path, brain):
    image = z_map(brain).moved(IN_SCANNER).image("scanner")
    results = []
    for label, head in (("01", IN_SCANNER), ("02", from_matvec(np.eye(3), (6, 0, 0)) @ IN_SCANNER)):
        transform = tmp_path / f"sub-{label}_from-{MNI}_to-T1w_mode-image_xfm.h5"
        write_transform(transform, np.linalg.inv(head))
        results.append(read_statmap(image, "T1w", transform))
    right, wrong = results
    assert (right.position.outcome, wrong.position.outcome) == ("passed", "failed")
    assert "transform" in wrong.warnings[0]


def position_check(found):
    (check,) = [check for check in found.result.record.checks if check.name == "position"]
    return check


def test_a_misplaced_map_gets_indices_and_advice_but_no_verdict(brain):
    found = map_laterality(z_map(brain).moved(movement((6, 0, 0))).image(), MNI)
    assert found.summary.verdict == "inconclusive" and position_check(found).outcome == "failed"
    assert found.li.notna().any()
    assert any("--t1" in warning and "--boldref" in warning for warning in found.warnings)


def test_a_misplaced_map_among_good_ones_is_left_out(brain):
    good, bad = z_map(brain).image(), z_map(brain, 1).moved(IN_SCANNER).image()
    found = map_laterality([bad, good], MNI)
    assert [run.status for run in found.result.record.runs] == ["excluded", "used"]
    assert found.summary.verdict == "left" and position_check(found).outcome == "passed"
    np.testing.assert_array_equal(found.li, map_laterality(good, MNI).li)


def test_a_misplaced_run_is_left_out_or_withholds_the_verdict(brain):
    good = series(brain, 150).image()
    bad = series(brain, 150, seed=1).moved(movement((6, 0, 0))).image()
    both = task_laterality([bad, good], EVENTS, 2.0, MNI, resamples=100)
    assert [run.status for run in both.result.record.runs] == ["excluded", "used"]
    assert both.summary.verdict == "left"
    alone = task_laterality(bad, EVENTS, 2.0, MNI, resamples=100)
    assert alone.summary.verdict == "inconclusive" and position_check(alone).outcome == "failed"
    assert any("--t1" in warning for warning in alone.warnings)
    rest = rest_laterality(bad, 2.0, MNI, resamples=0)
    assert position_check(rest).outcome == "failed"


def test_no_real_image_fails(real_data):
    patterns = (
        "language-maps/**/*_statmap.nii.gz",
        "near-null-maps/*.nii.gz",
        "neurosynth/*.nii.gz",
        "spm-map/*.nii.gz",
        "stroke-patient/*_t.nii.gz",
        "other-packages/*stat*.nii.gz",
        "task-auditory/expected/*.nii.gz",
    )
    for pattern in patterns:
        for path in real_data.glob(pattern):
            result = read_statmap(path, named_space(path) or MNI6).position
            is_partial = path.parent.name == "neurosynth" or "zstat3" in path.name
            assert result.outcome in ("passed", "not_checked" if is_partial else None), path.name
    for name in ("real-person", "rest-volume", "task-auditory"):
        (path,) = real_data.glob(f"{name}/**/*space-MNI*_bold.nii.gz")
        assert open_series([path], named_space(path)).check_position().outcome == "passed"


def test_a_real_t1w_series_passes_only_with_its_transform(real_data, tmp_path):
    (path,) = real_data.glob("real-person/**/*space-T1w*_bold.nii.gz")
    (transform,) = real_data.glob("real-person/**/*from-MNI*_to-T1w*.h5")
    assert open_series([path], "T1w", transform).check_position().outcome == "passed"
    relabelled = shutil.copy(path, tmp_path / "bold.nii.gz")
    assert nib.load(relabelled).header["sform_code"] != 1
    assert open_series([relabelled], MNI).check_position().outcome == "failed"


def test_an_unmasked_map_on_a_tight_grid_is_not_taken_for_a_brain():
    values = np.random.default_rng(0).normal(size=(36, 44, 36, 1)).astype(np.float32)
    scan = Scan(values, from_matvec(4 * np.eye(3), (-70, -104, -64)), MNI)
    assert scan.check().outcome == "not_checked"


def test_a_misplaced_image_enters_no_group_statistic(tmp_path, brain):
    out = tmp_path / "out"
    for subject, shift in (("01", 0), ("02", 0), ("03", 6)):
        image = z_map(brain, int(subject)).moved(movement((shift, 0, 0))).image()
        map_laterality(image, MNI).save(out, subject, report=False)
    (tmp_path / "bids").mkdir()
    assert studies.run(tmp_path / "bids", out, level="group") == 0

    def read(name):
        return pd.read_csv(out / "group" / f"{name}.tsv", sep="\t")

    assert read("laterality")["participant_id"].nunique() == 3
    assert set(read("li_summary")["n"]) == {2}
    third = read("people").set_index("participant_id").loc["sub-03"]
    assert third["status"] == "partial" and "out of position" in third["reason"]
    assert "time series" not in third["statement"]
