import numpy as np
import pytest
from nibabel.affines import from_matvec

from bids_lateral.brain.geometry.native import NativeVolume
from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.brain.io.images import read_statmap
from bids_lateral.brain.regions.atlas import template_geometry
from bids_lateral.brain.regions.definitions import load_regions
from bids_lateral.brain.spaces import MNI6, MNI_SPACES
from bids_lateral.errors import InputError
from bids_lateral.methods.indices.formulas import top10_cut, top10_index
from bids_lateral.settings import BUILT_IN_REGIONS
from tests.brain.files import AFFINE, BROCA, MNI, SHAPE, ball, nearest, write_volume
from tests.brain.test_native import ANSWERS, TRANSFORM, near

BOTH = ("lobes", "clinical")
LOBES = ("frontal_lobe", "temporal_lobe", "parietal_lobe", "occipital_lobe", "cerebellum")
CLINICAL = ("exner", "supplementary_speech", "angular", "basal_temporal", "cerebellum")
# MNI coordinates of the right side, and the regions of the two sets that should hold them.
LANDMARKS = {
    (53, 16, 16): {"frontal_lobe"},
    (38, 6, 0): {"frontal_lobe"},
    (26, 0, 54): {"frontal_lobe", "exner"},
    (7, 10, 60): {"frontal_lobe", "supplementary_speech"},
    (63, -26, 3): {"temporal_lobe"},
    (42, -40, -22): {"temporal_lobe", "basal_temporal"},
    (58, -30, 42): {"parietal_lobe"},
    (20, -66, 58): {"parietal_lobe"},
    (48, -64, 34): {"parietal_lobe", "angular"},
    (12, -90, 2): {"occipital_lobe"},
    (30, -68, -28): {"cerebellum"},
}


@pytest.fixture
def grid():
    return Volume(MNI, SHAPE, AFFINE)


def shown_at(regions, location):
    return {name for name in regions.shown_only if regions.masks[name][location]}


@pytest.mark.parametrize("space", [*MNI_SPACES, "fsLR", "fsaverage5"])
def test_landmarks_fall_in_their_regions_on_both_sides(space):
    geometry = template_geometry(space)
    regions = load_regions(geometry, sets=BOTH)
    for point, expected in LANDMARKS.items():
        for side in (-1, 1) if expected <= regions.shown_only else ():
            location = nearest(geometry, np.multiply(point, [side, 1, 1]))
            assert shown_at(regions, location) == expected, point
    for name in regions.shown_only:
        left, right = (regions.masks[name] & side for side in (geometry.is_left, geometry.is_right))
        assert geometry.extent[left].sum() == pytest.approx(geometry.extent[right].sum(), rel=0.1)


def test_the_regions_follow_a_persons_transform():
    geometry = NativeVolume(ANSWERS.shape[:3], ANSWERS.affine, TRANSFORM)
    regions = load_regions(geometry, sets=BOTH)
    for point, expected in LANDMARKS.items():
        # Its voxels are 6 mm wide, so the nearest one may lie in white matter.
        found = [shown_at(regions, location) for location in np.flatnonzero(near(point, 6))]
        assert expected in found, point


@pytest.mark.parametrize("space", [MNI6, "fsLR"])
def test_the_regions_are_symmetric_and_the_cerebellum_stands_apart(space):
    geometry = template_geometry(space)
    regions = load_regions(geometry, sets=BOTH)
    assert regions.symmetric == set(regions.masks) and not regions.warnings
    cerebellum = regions.masks["cerebellum"]
    assert np.abs(geometry.xyz[cerebellum, 0]).min() > 5
    for name, mask in regions.masks.items():
        assert np.array_equal(mask, geometry.mirrored(mask)), name
        assert name == "cerebellum" or not (mask & cerebellum).any(), name


def test_sets_add_regions_and_change_none(grid):
    plain = load_regions(grid)
    assert tuple(plain.masks) == BUILT_IN_REGIONS and not plain.shown_only
    for sets, added in (["lobes"], LOBES), (["clinical", "clinical"], CLINICAL):
        regions = load_regions(grid, sets=sets, midline_mm=11)
        assert tuple(regions.masks) == (*BUILT_IN_REGIONS, *added)
        assert regions.shown_only == set(added)
        assert all(np.array_equal(regions.masks[name], plain.masks[name]) for name in plain.masks)
    one, other = (load_regions(grid, sets=sets).masks for sets in (BOTH, BOTH[::-1]))
    assert list(one) == list(other)


def test_an_unknown_set_is_refused(grid):
    with pytest.raises(InputError, match="Use lobes or clinical"):
        load_regions(grid, sets=["lobe"])


def test_a_cerebellum_that_the_data_lack_gets_a_warning():
    regions = load_regions(template_geometry("fsaverage5"), sets=["lobes"])
    assert regions.shown_only == set(LOBES[:-1]) and "cerebellum" not in regions.masks
    assert "cerebellum" in regions.warnings[0]
    slab = Volume(MNI, SHAPE, from_matvec(AFFINE[:3, :3], [-82.5, -114.5, -30]))
    assert not load_regions(slab).warnings
    (warning,) = load_regions(slab, sets=["lobes"]).warnings
    assert "cuts off much of cerebellum" in warning


def test_a_template_without_an_atlas_gets_no_sets():
    regions = load_regions(Volume("MNIPediatricAsym+2", SHAPE, AFFINE), sets=BOTH)
    assert list(regions.masks) == ["hemisphere"] and not regions.shown_only


def test_a_users_region_replaces_a_sets_and_is_still_only_shown(grid, tmp_path):
    rois = [("angular", write_volume(tmp_path / "roi.nii", ball(BROCA, 12)))]
    alone, regions = load_regions(grid, rois=rois), load_regions(grid, rois=rois, sets=["clinical"])
    assert np.array_equal(regions.masks["angular"], alone.masks["angular"])
    assert "angular" in regions.shown_only - regions.symmetric and not alone.shown_only
    with pytest.raises(InputError, match="already a region"):
        load_regions(grid, rois=rois * 2, sets=["clinical"])


def test_a_lesion_and_its_mirror_leave_the_sets_too(grid, tmp_path):
    lesion = write_volume(tmp_path / "lesion.nii", ball((-48, -64, 34), 10))
    regions = load_regions(grid, lesions=[lesion], sets=["clinical"])
    opposite = nearest(grid, (48, -64, 34))
    assert regions.whole["angular"][opposite] and not regions.masks["angular"][opposite]


def test_the_midline_is_cut_from_a_users_region_only_when_asked(grid, tmp_path):
    drawn, x = ball((0, 10, 50), 25), grid.xyz[:, 0]
    rois = [("mine", write_volume(tmp_path / "roi.nii", drawn))]
    assert np.array_equal(load_regions(grid, rois=rois).masks["mine"], drawn.ravel())
    cut = load_regions(grid, rois=rois, midline_mm=11).masks["mine"]
    assert np.array_equal(cut, drawn.ravel() & (np.abs(x) > 11))
    with pytest.raises(InputError, match="within 30 mm of the midline"):
        load_regions(grid, rois=rois, midline_mm=30)


def test_a_region_that_the_cut_leaves_one_sided_is_mirrored(grid, tmp_path):
    rois = [("mine", write_volume(tmp_path / "roi.nii", ball((-6, 10, 50), 14)))]
    assert "used as it is" in load_regions(grid, rois=rois).warnings[0]
    regions = load_regions(grid, rois=rois, midline_mm=8)
    x = grid.xyz[regions.masks["mine"], 0]
    assert not regions.warnings and np.abs(x).min() > 8
    assert np.mean(x > 0) == pytest.approx(0.5, abs=0.1)


def test_a_surface_has_no_midline_to_cut(tmp_path):
    geometry = template_geometry("fsaverage5")
    rois = [("mine", write_volume(tmp_path / "roi.nii", ball((0, 10, 50), 25)))]
    whole, cut = (load_regions(geometry, rois=rois, midline_mm=mm).masks for mm in (None, 11))
    assert np.array_equal(whole["mine"], cut["mine"])


def test_real_language_maps_are_left_in_the_lobes_and_right_in_the_cerebellum(real_data):
    lis = []
    for path in sorted((real_data / "language-maps").rglob("*_statmap.nii.gz")):
        image = read_statmap(path, None)
        regions = load_regions(image.geometry, sets=["lobes"])
        cut = top10_cut(image.values[regions.cortex])
        sides = image.geometry.is_left, image.geometry.is_right
        lis.append(
            [
                top10_index(*(image.values[regions.masks[name] & side] for side in sides), cut).li
                for name in ("frontal_lobe", "temporal_lobe", "cerebellum")
            ]
        )
    assert np.sign(np.nanmedian(lis, axis=0)).tolist() == [1, 1, -1]
