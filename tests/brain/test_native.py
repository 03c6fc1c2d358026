"""The fixtures come from tools/make_transform_fixture.py: ANTs wrote and applied the transform."""

import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from bids_lateral.brain.io.images import read_map, read_mask, read_statmap
from bids_lateral.brain.regions import atlas
from bids_lateral.brain.regions.definitions import load_regions
from bids_lateral.errors import InputError
from tests.brain.files import BROCA, MNI, ball, li, write_volume

FIXTURES = Path(__file__).parent / "fixtures"
TRANSFORM = FIXTURES / f"sub-01_from-{MNI}_to-T1w_mode-image_xfm.h5"
ANSWERS = nib.as_closest_canonical(nib.load(FIXTURES / "template_coordinates_in_tenths.nii.gz"))
IN_TEMPLATE = ANSWERS.get_fdata().reshape(-1, 3) / 10


def near(point, radius):
    return np.linalg.norm(IN_TEMPLATE - point, axis=1) < radius


def write_native(path, values):
    return write_volume(path, np.reshape(values, ANSWERS.shape[:3]), ANSWERS.affine)


@pytest.fixture
def path(tmp_path):
    noise = np.random.default_rng(0).normal(size=len(IN_TEMPLATE))
    return write_native(tmp_path / "sub-01_space-T1w_statmap.nii", noise + 6 * near(BROCA, 15))


@pytest.fixture
def image(path):
    return read_statmap(path, transform=TRANSFORM)


def test_points_and_sides_agree_with_ants(image):
    geometry = image.geometry
    brain = atlas.brain_mask(geometry)
    assert np.abs(geometry.template_xyz - IN_TEMPLATE)[brain].max() < 0.3
    clear = brain & (np.abs(IN_TEMPLATE[:, 0]) > 0.3)
    assert np.array_equal(geometry.is_left[clear], IN_TEMPLATE[clear, 0] < 0)
    assert np.mean(geometry.is_left[clear] != (geometry.xyz[clear, 0] < 0)) > 0.15


def test_regions_and_the_midline_cut_follow_the_transform(image):
    regions = load_regions(image.geometry)
    assert li(image, regions.masks["broca"]) > 0.8
    assert np.abs(IN_TEMPLATE[regions.masks["hemisphere"], 0]).min() > 4.7
    assert not image.warnings and not regions.warnings


def test_the_mirror_is_the_templates(image):
    seen = image.geometry.mirrored(near(BROCA, 15))
    assert IN_TEMPLATE[seen].mean(axis=0) == pytest.approx((52, 18, 14), abs=2)


def test_masks_may_be_native_or_in_the_template(tmp_path, image):
    geometry = image.geometry
    native = write_native(tmp_path / "lesion.nii", near(BROCA, 15))
    template = write_volume(tmp_path / f"space-{MNI}_lesion.nii", ball(BROCA, 15))
    assert np.array_equal(read_mask(native, geometry), near(BROCA, 15))
    for lesion in native, template:
        excluded = load_regions(geometry, lesions=[lesion]).excluded
        assert excluded[near(BROCA, 9) | near((52, 18, 14), 9)].all()
        assert not excluded[~near(BROCA, 25) & ~near((52, 18, 14), 25)].any()


def test_a_region_of_unknown_space_is_refused(tmp_path, image):
    unknown = write_volume(tmp_path / "roi.nii", ball(BROCA, 15))
    with pytest.raises(InputError, match="nothing says which space"):
        load_regions(image.geometry, rois=[("mine", unknown)])


def test_there_are_no_sides_without_the_transform(path):
    with pytest.raises(InputError, match="only through a transform"):
        read_statmap(path)
    with pytest.raises(InputError, match="only through a transform"):
        load_regions(read_map(path).geometry)


def test_the_opposite_transform_is_refused(tmp_path, path):
    opposite = shutil.copy(TRANSFORM, tmp_path / f"sub-01_from-T1w_to-{MNI}_mode-image_xfm.h5")
    with pytest.raises(InputError, match="from a template to T1w"):
        read_statmap(path, transform=opposite)


def test_a_truncated_transform_is_refused(tmp_path, path):
    broken = tmp_path / TRANSFORM.name
    broken.write_bytes(TRANSFORM.read_bytes()[:5000])
    with pytest.raises(InputError, match="truncated or corrupt"):
        read_statmap(path, transform=broken)
