import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import from_matvec

from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.brain.io.images import open_series, read_map, read_mask
from bids_lateral.brain.regions import atlas
from bids_lateral.brain.regions.definitions import load_regions
from bids_lateral.errors import InputError
from bids_lateral.methods.rest.fchc import fchc
from tests.brain.files import (
    AFFINE,
    BROCA,
    MNI,
    SHAPE,
    ball,
    left_map,
    li,
    nearest,
    write_gifti,
    write_volume,
)

FLIP = np.diag([-1, 1, 1, 1])
RIGHT_BROCA = (52, 18, 14)


@pytest.fixture
def grid():
    return Volume(MNI, SHAPE, AFFINE)


def all_indices(path, **masks):
    image = read_map(path, MNI)
    regions = load_regions(image.geometry, **masks)
    return np.array([li(image, mask) for mask in regions.masks.values()])


@pytest.mark.parametrize("seed", range(4))
def test_mirroring_negates_and_reorienting_keeps_every_index(tmp_path, seed):
    rng = np.random.default_rng(seed)
    affine = from_matvec(
        np.diag(rng.choice([3.7, 4, 4.5], 3)), AFFINE[:3, 3] + rng.integers(4, size=3) / 2
    )
    plain = write_volume(tmp_path / "plain.nii", left_map(seed), affine)
    mirrored = write_volume(tmp_path / "mirrored.nii", left_map(seed), FLIP @ affine)
    turn = np.column_stack([rng.permutation(3), rng.choice([-1, 1], 3)])
    nib.load(plain).as_reoriented(turn).to_filename(tmp_path / "turned.nii")
    masks = {
        "language_mask": write_volume(tmp_path / "mask.nii", ball((-50, -10, 10), 40)),
        "rois": [("mine", write_volume(tmp_path / "roi.nii", ball(BROCA, 20)))],
        "lesions": [write_volume(tmp_path / "lesion.nii", ball((-50, 0, 10), 12))],
    }
    for chosen in {}, masks:
        expected = all_indices(plain, **chosen)
        assert np.isfinite(expected).all()
        assert all_indices(mirrored, **chosen) == pytest.approx(-expected, abs=1e-9)
        assert all_indices(tmp_path / "turned.nii", **chosen) == pytest.approx(expected, abs=1e-9)


def test_frontal_and_temporal_follow_the_language_mask(tmp_path, grid):
    values = ball(BROCA, 10) - 1.0 * ball((-60, -30, 0), 10)
    regions = load_regions(grid, write_volume(tmp_path / "mine.nii", values))
    assert regions.masks["frontal"][[nearest(grid, BROCA), nearest(grid, RIGHT_BROCA)]].all()
    assert not regions.masks["temporal"].any()
    other = load_regions(grid, write_volume(tmp_path / "mine.nii", ball(BROCA, 12)))
    assert regions.mask_name.startswith("mine.nii") and regions.mask_name != other.mask_name


@pytest.mark.parametrize("spill", [False, True])
def test_a_one_sided_roi_is_mirrored(tmp_path, grid, spill):
    path = write_volume(tmp_path / "roi.nii", ball(BROCA, 15) | (spill & ball((2, 0, 50), 4)))
    mask = load_regions(grid, rois=[("mine", path)]).masks["mine"]
    assert mask[nearest(grid, RIGHT_BROCA)] and mask[nearest(grid, BROCA)]


def test_a_two_sided_roi_is_used_as_it_is(tmp_path, grid):
    drawn = ball(BROCA, 15) | ball((40, -60, 30), 10)
    regions = load_regions(grid, rois=[("mine", write_volume(tmp_path / "roi.nii", drawn))])
    assert np.array_equal(regions.masks["mine"], drawn.ravel())
    assert "larger side" in regions.warnings[0]


def test_a_mask_in_another_adult_mni_space_is_accepted(tmp_path, grid):
    path = write_volume(tmp_path / "space-MNI152Lin_mask.nii", ball(BROCA, 15))
    assert np.array_equal(read_mask(path, grid), ball(BROCA, 15).ravel())


def test_unusable_rois_are_refused(tmp_path, grid):
    for name, file, values, message in (
        ("broca", "a.nii", ball(BROCA, 9), "already a region"),
        ("mine", "b.nii", np.zeros(SHAPE), "not empty"),
        ("mine", "space-T1w_mask.nii", ball(BROCA, 9), "in T1w space"),
    ):
        with pytest.raises(InputError, match=message):
            load_regions(grid, rois=[(name, write_volume(tmp_path / file, values))])


def test_a_thin_lesion_between_voxel_centres_is_kept(tmp_path, grid):
    # A 1 mm sheet at x = -52, while the grid's centres are at -54.5 and -50.5.
    lesion = write_volume(
        tmp_path / "lesion.nii", np.ones((1, 20, 20)), from_matvec(np.eye(3), [-52, 8, 4])
    )
    regions = load_regions(grid, lesions=[lesion])
    assert not read_mask(lesion, grid).any()
    assert regions.excluded[nearest(grid, BROCA)]
    assert (regions.excluded & grid.is_right).any()
    assert not (
        regions.excluded & (regions.cortex | regions.targets | regions.masks["broca"])
    ).any()
    assert (regions.excluded & regions.whole["broca"]).any()


@pytest.mark.parametrize("space", ["fsLR", "fsaverage5"])
def test_a_volume_lesion_reaches_a_surface_and_its_mirror(tmp_path, space):
    surface = atlas.template_geometry(space)
    lesion = write_volume(tmp_path / "lesion.nii", ball(BROCA, 12))
    excluded = load_regions(surface, lesions=[lesion]).excluded
    distance = np.linalg.norm(surface.xyz - BROCA, axis=1)
    assert excluded[distance < 9].all() and excluded[nearest(surface, RIGHT_BROCA)]
    assert not excluded[surface.is_left & (distance > 20)].any()


def test_a_lesion_that_misses_the_data_is_reported(tmp_path, grid):
    far = write_volume(
        tmp_path / "lesion.nii", np.ones((3, 3, 3)), from_matvec(np.eye(3), [300] * 3)
    )
    assert "touches none" in load_regions(grid, lesions=[far]).warnings[0]


@pytest.mark.parametrize("space", ["fsLR", "fsaverage5", MNI])
def test_a_surface_mask_of_one_hemisphere_serves_any_data(tmp_path, space):
    xyz, _ = atlas.surface_mesh("fsaverage5", "L", "midthickness")
    path = write_gifti(tmp_path / "hemi-L_mask.shape.gii", np.linalg.norm(xyz - BROCA, axis=1) < 12)
    geometry = atlas.template_geometry(space, 4)
    mask = load_regions(geometry, rois=[("mine", path)]).masks["mine"]
    assert geometry.xyz[mask & geometry.is_left].mean(axis=0) == pytest.approx(BROCA, abs=5)
    assert geometry.xyz[mask & geometry.is_right].mean(axis=0) == pytest.approx(RIGHT_BROCA, abs=7)


def test_adult_atlases_are_never_applied_to_another_template(tmp_path):
    path = write_volume(tmp_path / "space-MNIPediatricAsym_cohort-2_statmap.nii", left_map())
    image = read_map(path)
    geometry = image.geometry
    assert geometry.space == "MNIPediatricAsym+2" and not atlas.has_atlas(geometry)
    bare = load_regions(geometry)
    assert list(bare.masks) == ["hemisphere"]
    assert bare.cortex.all() and not bare.targets.any()
    assert any("--cortex-mask" in warning for warning in bare.warnings)
    with pytest.raises(InputError, match="adults"):
        atlas.brodmann(geometry)

    mine = write_volume(tmp_path / "mine.nii", ball(BROCA, 20))
    cortex = write_volume(tmp_path / "cortex.nii", ball((0, 0, 0), 75))
    regions = load_regions(geometry, mine, [("language", mine)], cortex)
    assert regions.targets.any() and not regions.cortex.all()
    assert li(image, regions.masks["language"]) > 0.5
    adult = write_volume(tmp_path / f"space-{MNI}_mask.nii", ball(BROCA, 20))
    with pytest.raises(InputError, match="but the data are in MNIPediatricAsym"):
        load_regions(geometry, adult)


def test_a_grid_that_cuts_off_one_side_is_reported(grid):
    assert not load_regions(grid).warnings
    assert "broca" in " ".join(load_regions(Volume(MNI, (32, 50, 42), AFFINE)).warnings)


def test_language_masks_reproduce_the_reference_fchc(real_data):
    run = open_series(list(real_data.glob("rest-surface/**/*.dtseries.nii")), "fsLR")
    geometry = run.geometry
    expected = np.full(geometry.n, np.nan)
    expected[geometry.file_locations] = nib.load(
        real_data / "rest-surface/expected/fchc.dscalar.nii"
    ).dataobj[3]
    for mask, least in (next(real_data.glob("neurosynth/*.nii.gz")), 0.98), (None, 0.95):
        regions = load_regions(geometry, mask)
        series = run.read(regions.cortex)
        found = fchc(series.data, geometry.is_left[series.index], regions.targets[series.index])
        assert np.corrcoef(found.contrast, expected[series.index])[0, 1] >= least
