"""Resting scans with leftover movement, jumps of signal or a hidden misplacement. All simulated."""

import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage

from bids_lateral import rest_laterality
from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.brain.regions.atlas import brain_mask
from bids_lateral.methods.rest.artefacts import jump_sign, movement_sign
from bids_lateral.methods.rest.denoise import build_projection
from bids_lateral.methods.rest.midline import find_midline

SPACE = "MNI152NLin2009cAsym"
SHAPE = (31, 35, 29)
AFFINE = from_matvec(6.0 * np.eye(3), (-90, -120, -72))
XYZ = apply_affine(AFFINE, np.moveaxis(np.indices(SHAPE), 0, -1))
BRAIN = brain_mask(Volume(SPACE, SHAPE, AFFINE)).reshape(SHAPE)
N_VOLUMES = 200
TIMES = 2.0 * np.arange(N_VOLUMES)


def slow_course(rng):
    course = ndimage.gaussian_filter1d(rng.standard_normal(N_VOLUMES), 2)
    return course / course.std()


def network(side):
    sites = np.array([(50, 16, 14), (48, 30, 6), (58, -36, 6), (57, -16, -6)]) * (side, 1, 1)
    return np.max([np.exp(-((XYZ - site) ** 2).sum(-1) / 300) for site in sites], axis=0)


def symmetric_series(rng):
    """Fluctuations of SD 1, which correlate at about 0.7 with their mirror images."""
    own = ndimage.gaussian_filter(rng.standard_normal((*SHAPE, N_VOLUMES)), (1, 1, 1, 0))
    series = own + 0.4 * own[::-1]
    return series / series.std()


def anatomy(rng):
    texture = ndimage.gaussian_filter(rng.standard_normal(SHAPE), 0.7)
    return 1000 + 60 * texture / texture.std()


def bursts():
    return (np.arange(N_VOLUMES) % 17 < 3).astype(float)


def analysed(series, **options):
    image = nib.Nifti1Image(np.float32(series), AFFINE)
    return rest_laterality(image, 2, SPACE, resamples=100, **options)


def check(found, name):
    return found.checks.set_index("check").loc[name]


def projection():
    keep = np.ones(N_VOLUMES, bool)
    return build_projection(TIMES, np.zeros((N_VOLUMES, 0)), keep, bandpass=True, detrend=True)


def test_the_share_and_the_course_of_a_movement_are_recovered():
    rng = np.random.default_rng(0)
    mean = anatomy(rng)
    course = projection().apply(slow_course(rng)[None])
    noise = rng.standard_normal((mean.size, course.size))
    # Each voxel's movement has a quarter of its noise's power, and so is a fifth of the whole.
    artefact = np.gradient(mean, axis=1).reshape(-1, 1) * course / 100
    noise *= 2 * np.sqrt(np.mean(artefact**2, axis=1, keepdims=True))
    grid = (np.arange(mean.size), SHAPE, np.full(3, 6.0))
    sign = movement_sign(np.float32(noise + artefact), mean.ravel(), *grid)
    assert sign.figure == pytest.approx(20, abs=1.5)
    assert abs(np.corrcoef(np.linalg.svd(sign.courses)[2][0], course[0])[0, 1]) > 0.99
    assert not len(movement_sign(np.float32(noise), mean.ravel(), *grid).courses)
    assert movement_sign(np.float32(noise), 0 * mean.ravel(), *grid) is None


def test_jumps_are_found_unless_they_are_censored():
    rng = np.random.default_rng(1)
    series = np.float32(symmetric_series(rng) + 6 * network(1)[..., None] * bursts())[BRAIN]
    rows = np.arange(len(series))
    whole = projection()
    sign = jump_sign(series, rows, whole.apply(series), XYZ[BRAIN], whole)
    assert abs(np.corrcoef(sign.courses[0], whole.apply(bursts()[None])[0])[0, 1]) > 0.95
    censored = build_projection(TIMES, TIMES[:, None], bursts() == 0, bandpass=True, detrend=True)
    sign = jump_sign(series, rows, censored.apply(series), XYZ[BRAIN], censored)
    assert not len(sign.courses)


def test_one_sided_bursts_change_the_li_but_name_no_side():
    rng = np.random.default_rng(2)
    series = anatomy(rng)[..., None] + symmetric_series(rng) + 6 * network(1)[..., None] * bursts()
    found = analysed(series * BRAIN[..., None])
    assert found.result.record.leading.judgements["frontal"].li < -0.5
    assert found.summary.verdict == "inconclusive"
    assert check(found, "residual_artefacts").outcome == "failed"
    assert "sudden jumps of signal" in found.summary.statement


@pytest.mark.parametrize("has_language", [False, True])
def test_a_side_must_hold_without_leftover_movement(has_language):
    rng = np.random.default_rng(3)
    # The right side darkens towards its edge, so a sideways movement changes it all at once.
    mean = anatomy(rng) - 10 * (XYZ[..., 0] - 20).clip(0)
    series = mean[..., None] + symmetric_series(rng)
    series += 0.1 * np.gradient(mean, 6, axis=0)[..., None] * slow_course(rng)
    if has_language:
        series += 4 * network(1)[..., None] * slow_course(rng)
    found = analysed(series * BRAIN[..., None], denoise=("bandpass",))
    result = check(found, "residual_artefacts")
    assert "uncorrected head movement" in result.finding
    expected = ("right", "passed") if has_language else ("inconclusive", "failed")
    assert (found.summary.verdict, result.outcome) == expected


@pytest.mark.parametrize("shift", [0, -4, 7])
def test_the_midline_is_found_from_connectivity(shift):
    coefficients = projection().apply(symmetric_series(np.random.default_rng(4))[BRAIN])
    midline = find_midline(coefficients, XYZ[BRAIN] + (shift, 0, 0), 6.0)
    assert midline.sideways_mm == pytest.approx(abs(shift), abs=1)
    assert midline.is_off_centre == (shift == 7)


def test_noise_has_no_midline_to_be_off_centre():
    noise = np.random.default_rng(5).standard_normal((BRAIN.sum(), 40), np.float32)
    assert not find_midline(noise, XYZ[BRAIN], 6.0).is_off_centre


def test_a_misplaced_series_that_was_cut_to_the_template_is_caught():
    rng = np.random.default_rng(6)
    good = symmetric_series(rng) * BRAIN[..., None]
    bad = np.roll(symmetric_series(rng), 2, axis=0) * BRAIN[..., None]
    alone = analysed(bad)
    assert check(alone, "position").outcome == "failed"
    assert check(alone, "position").figure == pytest.approx(12, abs=1.5)
    assert [doubt.code for doubt in alone.summary.doubts].count("misplaced") == 1
    images = [nib.Nifti1Image(np.float32(series), AFFINE) for series in (bad, good)]
    both = rest_laterality(images, 2, SPACE, resamples=0)
    assert [run.status for run in both.result.record.runs] == ["excluded", "used"]
