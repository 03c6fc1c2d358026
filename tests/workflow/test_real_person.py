"""One real person's visual run as fMRIPrep wrote it, in MNI and T1w space, with a made-up lesion.

The expected positions and volumes were computed with ANTs (antspyx 0.6.3), from the same files.
"""

import json

import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import apply_affine
from scipy.ndimage import map_coordinates

from bids_lateral.brain.geometry.native import NativeVolume
from bids_lateral.brain.spaces import MNI2009, NATIVE
from tests.studies import one, run, table

SPACES = (MNI2009, NATIVE)
# A point in right lateral occipital cortex, and where ANTs takes it in T1w space.
LATERAL_OCCIPITAL = {MNI2009: (48, -74, -2), NATIVE: (43.9, -46.3, -22.7)}
LESION_CENTRE = {MNI2009: (-43.7, 5.3, 31.7), NATIVE: (-44.0, 17.5, 30.3)}
LESION_MM3 = {MNI2009: 7489, NATIVE: 7228}


def analyse(study, output, *options):
    contrasts = ("--contrast", "faces=face-house", "--contrast", "objects=object-scramble")
    assert run(study, output, "--task-id", "oneback", *contrasts, "--space", *SPACES, *options) == 0
    return output


@pytest.fixture(scope="module")
def intact(real_data, tmp_path_factory):
    return analyse(real_data / "real-person", tmp_path_factory.mktemp("intact"))


@pytest.fixture(scope="module")
def lesioned(real_data, tmp_path_factory):
    """The lesion lies in a flat derivatives folder, where it has to be found."""
    person = real_data / "real-person"
    study = tmp_path_factory.mktemp("lesioned") / "bids"
    (study / "derivatives").mkdir(parents=True)
    for name in ("sub-02", "derivatives/fmriprep"):
        (study / name).symlink_to(person / name)
    (study / "derivatives/drawn").symlink_to(person / "lesion")
    return analyse(study, study.parent / "out")


def indices(output, space):
    rows = table(output, "02").query("method == 'top10' and space == @space")
    return rows.set_index(["contrast", "roi"])


def stored_mask(output, space, name):
    """Return one of the regions that an analysis stored, and its affine."""
    bits = json.loads(one(output, f"*_space-{space}_desc-regions_bitmask.json").read_text())["Bits"]
    image = nib.load(one(output, f"*_space-{space}_desc-regions_bitmask.nii.gz"))
    return np.nan_to_num(image.get_fdata()).astype(int) >> bits.index(name) & 1 > 0, image.affine


@pytest.mark.parametrize("space", SPACES)
def test_objects_peak_in_lateral_occipital_cortex(intact, space):
    image = nib.load(one(intact, f"*_space-{space}_contrast-objects_stat-t_statmap.nii.gz"))
    values = np.nan_to_num(image.get_fdata())
    peak = apply_affine(image.affine, np.unravel_index(values.argmax(), values.shape))
    assert values.max() > 6
    assert np.linalg.norm(peak - LATERAL_OCCIPITAL[space]) < 12


@pytest.mark.parametrize("space", SPACES)
def test_the_lesion_lands_where_ants_puts_it(intact, lesioned, space):
    assert not stored_mask(intact, space, "mask:excluded")[0].any()
    excluded, affine = stored_mask(lesioned, space, "mask:excluded")
    points = apply_affine(affine, np.argwhere(excluded))
    left = points[points[:, 0] < 0]
    assert np.linalg.norm(left.mean(axis=0) - LESION_CENTRE[space]) < 1
    # Every voxel that the lesion fills by a tenth is taken, which adds a rim.
    assert 1 < len(left) * np.linalg.det(affine) / LESION_MM3[space] < 1.5
    assert 0.7 < (len(points) - len(left)) / len(left) < 1.4


@pytest.mark.parametrize("space", SPACES)
def test_a_frontal_lesion_changes_the_frontal_region_alone(intact, lesioned, space):
    before, after = indices(intact, space).loc["faces"], indices(lesioned, space).loc["faces"]
    assert after.loc["frontal", "coverage_left"] < before.loc["frontal", "coverage_left"] - 0.05
    assert after.loc["temporal", "li"] == pytest.approx(before.loc["temporal", "li"], abs=0.02)


@pytest.mark.parametrize(("contrast", "by_ants"), [("faces", -0.458), ("objects", -0.399)])
def test_the_two_spaces_agree_once_voxels_count_by_their_volume_in_mni(
    real_data, intact, contrast, by_ants
):
    image = nib.load(one(intact, f"*_space-T1w_contrast-{contrast}_stat-t_statmap.nii.gz"))
    values = image.get_fdata()
    warp = one(real_data / "real-person", "*_to-T1w_mode-image_xfm.h5")
    moved = NativeVolume(image.shape, image.affine, warp).template_xyz.reshape(*image.shape, 3)
    volumes = np.abs(np.linalg.det(np.stack(np.gradient(moved, axis=(0, 1, 2)), axis=-1)))
    has_data = np.isfinite(values) & (values != 0)
    cortex = stored_mask(intact, NATIVE, "mask:cortex")[0] & has_data
    order = np.argsort(values[cortex])
    cut = values[cortex][order][np.cumsum(volumes[cortex][order]) > 0.9 * volumes[cortex].sum()][0]
    top = stored_mask(intact, NATIVE, "temporal")[0] & has_data & (values >= cut)
    left = (values * volumes)[top & (moved[..., 0] < 0)].sum()
    right = (values * volumes)[top & (moved[..., 0] > 0)].sum()
    weighted = (left - right) / (left + right)

    in_mni, in_t1w = (indices(intact, space).loc[(contrast, "temporal"), "li"] for space in SPACES)
    assert weighted == pytest.approx(by_ants, abs=0.01)
    assert weighted == pytest.approx(in_mni, abs=0.05)
    assert in_t1w == pytest.approx(in_mni, abs=0.15)


def test_the_mni_map_resampled_to_t1w_space_is_the_t1w_map(intact):
    own = nib.load(one(intact, "*_space-T1w_contrast-objects_stat-t_statmap.nii.gz"))
    resampled = nib.load(one(intact, "*objects_stat-t_desc-resampledFrom*_statmap.nii.gz"))
    values = np.nan_to_num(own.get_fdata())
    voxels = np.argwhere(values)
    there = apply_affine(np.linalg.inv(resampled.affine) @ own.affine, voxels)
    other = map_coordinates(resampled.get_fdata(), there.T, order=1, cval=np.nan)
    both = np.isfinite(other) & (other != 0)
    assert both.mean() > 0.7
    assert np.corrcoef(values[values != 0][both], other[both])[0, 1] > 0.95


def test_every_file_in_t1w_space_names_the_t1_as_its_reference(intact):
    sidecars = list(intact.rglob("*_space-T1w_*.json"))
    assert any("resampledFrom" in path.name for path in sidecars)
    for path in sidecars:
        reference = json.loads(path.read_text())["SpatialReference"]
        assert reference.endswith("_T1w.nii.gz")
        assert (intact / reference.removeprefix("bids::")).is_file()
    for path in intact.rglob(f"*_space-{MNI2009}_*.json"):
        assert "SpatialReference" not in json.loads(path.read_text())
