"""Whether a series was smoothed or denoised already: by its name, and by its data."""

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

from bids_lateral.analysis.smoothness import estimate_fwhm, smoothness_warnings
from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.brain.io.images import Series
from bids_lateral.brain.spaces import MNI6
from bids_lateral.prior_steps import is_denoised, is_smoothed

NAMES = {
    (True, True): """dswaurest.nii bdswausub-01_bold.nii sdwaurest.nii denoisedSmoothed
        smoothAROMAnonaggr swaurest_denoised.nii sub-01_desc-denoisedSmoothed_bold.nii.gz""",
    (True, False): """swf001.nii s8wraf001.img swepi.nii swrsub-01_bold.nii srsub-01_bold.nii
        sarfM00223_016.img sw_run1.nii swwords.nii pb03.s1.r01.blur+tlrc.HEAD run_smoothed.nii
        fmcpr.sm5.fsaverage.lh.nii.gz bold_fwhm6.nii bold_smooth6mm.nii smoothed_unwarped.nii""",
    (False, True): """dwaurest.nii denoisedUnsmoothed denoised errts.s1.tproject+tlrc.HEAD
        rfMRI_hp2000_clean.dtseries.nii niftiDATA_Subject001_Condition000.nii""",
    (False, False): """switching_run1.nii swallow.nii swahili_words.nii sweep.nii wrun.nii dwi.nii
        sub-01_task-smoothpursuit_bold.nii sub-01_task-aroma_bold.nii s01words.nii story.nii
        s1words.nii srest.nii surface.nii bold_no_smoothing.nii bold_notSmoothed.nii preproc
        fmcpr.sm0.mni305.2mm.nii.gz bold_smooth0.nii bold_nondenoised.nii uncleaned.nii
        filtered_func_data.nii.gz data.nii words.nii""",
}


@pytest.mark.parametrize(
    ("name", "expected"), [(name, steps) for steps in NAMES for name in NAMES[steps].split()]
)
def test_a_name_tells_the_steps_taken(name, expected):
    assert (is_smoothed(name), is_denoised(name)) == expected


def simulated(fwhm, voxel_mm=(2, 2, 2)):
    """Smoothed white noise, on top of anatomy, a drift and a global signal."""
    rng = np.random.default_rng(0)
    sigma = fwhm / np.sqrt(8 * np.log(2)) / np.array([*voxel_mm, np.inf])
    noise = ndimage.gaussian_filter(rng.normal(size=(24, 22, 20, 40)), sigma, mode="wrap")
    data = noise / noise.std() + rng.normal(1000, 100, (24, 22, 20, 1))
    data += np.arange(40) + 5 * rng.normal(size=40)
    mask = rng.random((24, 22, 20)) < 0.9
    grid = Volume(MNI6, mask.shape, np.diag([*voxel_mm, 1.0]))
    return grid, Series(np.flatnonzero(mask), data[mask].astype("f4"))


@pytest.mark.parametrize(("fwhm", "voxel_mm"), [(4, (2, 2, 2)), (6, (2, 2, 2)), (8, (2, 3, 4))])
def test_the_kernels_width_is_recovered(fwhm, voxel_mm):
    assert estimate_fwhm(*simulated(fwhm, voxel_mm)) == pytest.approx(fwhm, rel=0.05)


@pytest.mark.parametrize(
    ("name", "present", "applied", "words"),
    [
        ("filtered_func_data.nii", 8, 8, "smoothed again"),
        ("swrun.nii", 3, 0, "of only"),
        ("swrun.nii", 8, 0, None),
        ("wrun.nii", 3, 8, None),
        ("wrun.nii", 3, 0, None),
    ],
)
def test_only_a_contradiction_gets_a_warning(name, present, applied, words):
    warnings = smoothness_warnings(name, *simulated(present), applied)
    assert [words in warning for warning in warnings] == ([True] if words else [])


@pytest.mark.parametrize("study", ["real-person", "rest-volume", "task-auditory"])
def test_real_series_get_the_warning_only_once_smoothed(real_data, study):
    image = nib.load(next((real_data / study).rglob("*space-MNI*_bold.nii*")))
    data = np.asarray(image.dataobj[..., :20], "f4")
    mask = data.mean(axis=-1) > data.mean()
    grid = Volume(MNI6, mask.shape, np.diag([*image.header.get_zooms()[:3], 1]))
    series = Series(np.flatnonzero(mask), data[mask])
    assert not smoothness_warnings("bold.nii", grid, series, 8)
    smoothed = Series(series.index, grid.smooth(series.data, series.index, 6))
    assert smoothness_warnings("bold.nii", grid, smoothed, 8)
