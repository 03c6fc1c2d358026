"""Intervals and verdicts from finished maps."""

from dataclasses import astuple

import nibabel as nib
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from benchmarks.calibration.map_scans import foci
from benchmarks.calibration.maps import assess_maps, real_summaries
from bids_lateral.analysis.task.folding import finished_task_map
from bids_lateral.brain.io.images import read_statmap
from bids_lateral.brain.regions.atlas import template_geometry
from bids_lateral.brain.regions.definitions import load_regions
from bids_lateral.methods.task.uncertainty import METHODS
from tests.brain.files import MNI, write_volume
from tests.brain.test_native import ANSWERS, TRANSFORM

GRID = template_geometry(MNI, 4.0)
REGIONS = load_regions(GRID)
LEFT = foci(GRID, REGIONS, 8, 2)


def noise(seed, sigma=1.0):
    """SD 1. Its correlation at d voxels is exp(−d² / 4σ²)."""
    white = np.random.default_rng(seed).normal(size=GRID.shape)
    smooth = gaussian_filter(white, sigma, mode="wrap")
    return np.float32(smooth / smooth.std()).ravel()


def null_maps(*runs):
    index, task_map = finished_task_map(runs, GRID, REGIONS, "z", 200, 0)
    full = np.full((GRID.n, task_map.null_maps.shape[1]), np.nan)
    full[index] = task_map.null_maps
    return full.reshape(*GRID.shape, -1)


def sd(maps):
    return np.sqrt(np.nanmean(maps**2))


@pytest.mark.parametrize("sigma", [0, 1, 2])
def test_null_maps_have_the_size_and_smoothness_of_the_noise(sigma):
    made = null_maps(1.7 * noise(0, sigma) + LEFT)
    assert sd(made) == pytest.approx(1.7, rel=0.12)
    for lag in 1, 3:
        expected = np.exp(-(lag**2) / (4 * sigma**2)) if sigma else 0
        found = np.nanmean(made[:, lag:] * made[:, :-lag]) / sd(made) ** 2
        assert found == pytest.approx(expected, abs=0.12)


def test_null_maps_share_between_the_hemispheres_what_the_noise_does():
    made = null_maps(noise(0) + GRID.mirrored(noise(0)) + noise(1))
    assert np.nanmean(made * made[::-1]) / sd(made) ** 2 == pytest.approx(2 / 3, abs=0.1)


def test_several_runs_tell_noise_from_widespread_activation():
    runs = [noise(seed, 0) + 2 * noise(9, 4) for seed in range(3)]
    assert sd(null_maps(*runs)) == pytest.approx(1, rel=0.2)
    assert sd(null_maps(sum(runs) / 3**0.5)) > 2.5


def test_a_run_given_twice_is_no_surer_than_once():
    assert sd(null_maps(noise(0), noise(0))) == pytest.approx(
        2**0.5 * sd(null_maps(noise(0))), rel=1e-3
    )


@pytest.mark.parametrize("stat", ["t", "z"])
def test_mirroring_mirrors_every_interval(stat):
    values = noise(0) + LEFT
    flipped = values.reshape(GRID.shape)[::-1].ravel()
    first, second = (
        assess_maps([each], GRID, REGIONS, stat, methods=METHODS) for each in (values, flipped)
    )
    assert (first.verdicts["person"], second.verdicts["person"]) == ("left", "right")
    for key, (low, high, *p_values) in ((k, astuple(u)) for k, u in first.uncertainties.items()):
        assert astuple(second.uncertainties[key]) == pytest.approx(
            (-high, -low, *p_values), abs=2e-3
        )


def test_the_storage_orientation_changes_nothing(tmp_path):
    image = GRID.to_image(noise(0) + LEFT)
    outcomes = []
    for stored in image, image.as_reoriented([[2, -1], [0, 1], [1, -1]]):
        nib.save(stored, tmp_path / "map.nii")
        read = read_statmap(tmp_path / "map.nii", MNI)
        outcomes.append(assess_maps([read.values], read.geometry, load_regions(read.geometry), "t"))
    assert outcomes[0] == outcomes[1]


def test_missing_locations_leave_the_noise_as_it_is():
    values = noise(0)
    values[GRID.is_left & (GRID.xyz[:, 1] > -20) | (GRID.xyz[:, 2] > 40)] = np.nan
    assert sd(null_maps(values)) == pytest.approx(1, rel=0.12)


@pytest.mark.parametrize(
    "values",
    [np.where(GRID.is_left, noise(0), np.nan), np.ones(GRID.n), np.full(GRID.n, np.nan)],
    ids=["one hemisphere", "constant", "empty"],
)
def test_a_map_whose_noise_cannot_be_measured_gets_none(values):
    assert finished_task_map([values], GRID, REGIONS, "t", 200, 0) is None


@pytest.mark.parametrize("space", ["fsLR", "fsaverage5", "T1w", "oblique"])
def test_other_grids_get_their_noise_and_their_side(space, tmp_path):
    if space == "T1w":
        path = write_volume(tmp_path / "map.nii", np.ones(ANSWERS.shape[:3]), ANSWERS.affine)
        geometry = read_statmap(path, space, TRANSFORM).geometry
    elif space == "oblique":
        turn = nib.eulerangles.euler2mat(0.1, 0.05, 0.3) * [3, 3, 6]
        affine = nib.affines.from_matvec(turn, [0, -18, 10] - turn @ [30, 36, 16])
        path = write_volume(tmp_path / "map.nii", np.ones((60, 72, 32)), affine)
        geometry = read_statmap(path, MNI).geometry
    else:
        geometry = template_geometry(space)
    regions = load_regions(geometry)
    white = np.random.default_rng(0).normal(size=(geometry.n, 2))
    smooth = geometry.smooth(white, np.arange(geometry.n), 6)
    values, other = (smooth / smooth[regions.cortex].std()).T
    _, task_map = finished_task_map([values], geometry, regions, "z", 200, 0)
    assert task_map.null_maps.std() == pytest.approx(1, rel=0.15)
    activated = other + foci(geometry, regions, 2, 8)
    assert assess_maps([activated], geometry, regions, "z").verdicts["person"] == "right"


def test_real_language_maps_are_left(real_data):
    said = real_summaries(real_data / "language-maps")
    assert said.total() == 22 and said["left"] >= 12 and not said["right"]


def test_negated_language_maps_are_not_right(real_data):
    assert real_summaries(real_data / "language-maps", sign=-1)["right"] <= 1


@pytest.mark.parametrize("height", [0, 8])
def test_real_noise_is_given_no_side(real_data, height):
    said = real_summaries(real_data / "near-null-maps", heights=(height, height))
    assert said.total() == 11 and said["left"] + said["right"] <= 1
