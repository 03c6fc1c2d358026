import numpy as np
import pytest
from nilearn import datasets

from bids_lateral.brain.io.images import read_statmap
from bids_lateral.brain.regions import atlas
from bids_lateral.brain.regions.definitions import load_regions
from bids_lateral.brain.spaces import ATLAS_SPACES, MNI6, MNI2009, MNI_SPACES
from bids_lateral.errors import InputError
from tests.brain.files import nearest

ANATOMY = [*MNI_SPACES, "fsLR", "fsaverage5"]


@pytest.mark.parametrize("space", ATLAS_SPACES)
def test_every_left_region_lies_left_of_the_midline(space):
    geometry = atlas.template_geometry(space)
    x = geometry.xyz[:, 0]
    # An average surface's medial face strays a little across x = 0.
    slack = 1.5 if geometry.is_surface else -5
    for name, mask in load_regions(geometry).masks.items():
        left, right = mask & geometry.is_left, mask & geometry.is_right
        assert x[left].max() < slack and x[right].min() > -slack, name
        assert x[left].mean() < -25 and x[right].mean() > 25, name
        assert geometry.extent[left].sum() == pytest.approx(geometry.extent[right].sum(), rel=0.05)


@pytest.mark.parametrize("space", [MNI6, "fsLR"])
def test_regions_equal_their_mirror_images(space):
    geometry = atlas.template_geometry(space)
    regions = load_regions(geometry)
    for mask in (regions.cortex, regions.targets, *regions.masks.values()):
        assert np.array_equal(mask, geometry.mirrored(mask))


@pytest.mark.parametrize("space", ANATOMY)
@pytest.mark.parametrize("side", [-1, 1])
def test_landmarks_fall_in_their_regions(space, side):
    geometry = atlas.template_geometry(space)
    masks = load_regions(geometry).masks
    for point, expected in {
        (53, 16, 16): {"hemisphere", "broca", "language", "frontal"},
        (63, -26, 3): {"hemisphere", "wernicke", "language", "temporal"},
        (12, -90, 2): {"hemisphere"},
    }.items():
        location = nearest(geometry, np.multiply(point, [side, 1, 1]))
        assert {name for name, mask in masks.items() if mask[location]} == expected


@pytest.mark.parametrize("space", ANATOMY)
def test_landmarks_fall_in_their_brodmann_areas(space):
    geometry = atlas.template_geometry(space)
    areas = atlas.brodmann(geometry)
    landmarks = {
        13: (-38, 6, 0),
        17: (-8, -90, 2),
        45: (-50, 32, 14),
        39: (-48, -66, 34),
        21: (-62, -24, -8),
    }
    assert {area: areas[nearest(geometry, point)] for area, point in landmarks.items()} == {
        area: area for area in landmarks
    }
    assert set(areas) >= {6, 9, 13, 20, 21, 22, *range(37, 43), 44, 45, 46, 47}
    assert 48 not in areas


@pytest.mark.parametrize("space", [*MNI_SPACES, "fsLR"])
def test_named_areas_hold_their_landmarks_and_no_other(space):
    geometry = atlas.template_geometry(space)
    landmarks = {
        "broca_search": (-52, 16, 18),
        "wernicke_search": (-58, -44, 16),
        "premotor_search": (-42, 2, 52),
        "caudate": (-12, 12, 10),
        "BA17": (8, -90, 2),
    }
    for name in landmarks:
        mask = atlas.named_area(geometry, name)
        assert [key for key, point in landmarks.items() if mask[nearest(geometry, point)]] == [name]


@pytest.mark.parametrize("name", ["BA48", "BA0", "putamen"])
def test_an_unknown_area_is_refused(name):
    with pytest.raises(InputError, match="no such area"):
        atlas.named_area(atlas.template_geometry("fsLR"), name)


@pytest.mark.parametrize("space", MNI_SPACES)
def test_the_cerebellum_is_brain_but_not_cortex(space):
    geometry = atlas.template_geometry(space)
    crus = nearest(geometry, (28, -72, -34))
    assert atlas.brain_mask(geometry)[crus] and not load_regions(geometry).cortex[crus]


def test_left_hand_presses_activate_the_right_hemisphere():
    image = read_statmap(datasets.load_sample_motor_activation_image(), MNI6)
    strong = load_regions(image.geometry).masks["hemisphere"] & (image.values > 3.1)
    assert image.geometry.is_right[strong].mean() > 0.95
    assert not image.misplaced


def test_template_grids_are_those_of_fmriprep():
    geometry = atlas.template_geometry(MNI2009)
    assert geometry.shape == (97, 115, 97)
    assert geometry.xyz[0].tolist() == [-96.5, -132.5, -78.5]
    assert atlas.template_geometry(MNI2009, 3).shape == (65, 77, 65)
    assert atlas.template_geometry(MNI6).shape == (91, 109, 91)
    assert len(atlas.template_geometry("fsLR").models) == 91282


def test_fsaverage5_is_numbered_as_freesurfer_numbers_it():
    meshes = datasets.load_fsaverage("fsaverage5")
    geometry = atlas.template_geometry("fsaverage5")
    points = []
    for hemi, key in ("L", "left"), ("R", "right"):
        pial, white = meshes["pial"].parts[key], meshes["white_matter"].parts[key]
        points.append((pial.coordinates + white.coordinates) / 2)
        xyz, faces = atlas.surface_mesh("fsaverage5", hemi, "midthickness")
        assert np.median(np.linalg.norm(xyz - points[-1], axis=1)) < 4
        assert set(map(frozenset, faces.tolist())) == set(map(frozenset, pial.faces.tolist()))
    y = np.vstack(points)[:, 1]
    assert np.median(np.abs(geometry.mirrored(y) - y)) < 3
    assert np.median(np.abs(points[0][:, 1] - points[1][:, 1])) > 10  # numbers are not homologous


def test_sulcal_depth_is_negative_in_the_insula():
    xyz, _ = atlas.surface_mesh("fsLR", "L", "midthickness")
    insula = np.linalg.norm(xyz - (-36, -10, 16), axis=1).argmin()
    assert atlas.sulcal_depth("fsLR", "L")[insula] < 0
