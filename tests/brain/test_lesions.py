import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nibabel.affines import from_matvec

from benchmarks.calibration.lesions import native_lesion
from bids_lateral.brain.regions.atlas import template_geometry
from bids_lateral.brain.regions.definitions import load_regions
from bids_lateral.brain.regions.lesions import LesionMask
from bids_lateral.cli.maps import main
from bids_lateral.methods.verdict.doubts import Code, Doubt
from tests.brain.files import BROCA, MNI, SHAPE, ball, left_map, write_volume
from tests.brain.test_native import TRANSFORM, near, write_native

GRID = template_geometry(MNI, 4)


def codes(warnings):
    return [warning.code for warning in warnings if isinstance(warning, Doubt)]


def assert_ball_left_out(regions, geometry, centre, radius, slack=5):
    xyz = geometry.template_xyz
    own = np.linalg.norm(xyz - centre, axis=1)
    mirror = np.linalg.norm(xyz * [-1, 1, 1] - centre, axis=1)
    assert (own < radius - slack).any() and regions.excluded[own < radius - slack].all()
    assert regions.excluded[mirror < radius - slack].mean() > 0.9
    assert not regions.excluded[(own > radius + slack) & (mirror > radius + 2 * slack)].any()


@pytest.mark.parametrize("space", [MNI, "fsLR", "fsaverage5"])
def test_a_lesion_on_a_turned_head_lands_where_it_lies_in_the_template(tmp_path, space):
    geometry = template_geometry(space, 4)
    regions = native_lesion(geometry, BROCA, 15, np.random.default_rng(1), tmp_path)
    assert_ball_left_out(regions, geometry, BROCA, 15)
    assert len(regions.lesions) == 1 and not codes(regions.warnings)


def test_a_warp_from_ants_carries_a_lesion_in_any_storage_order(tmp_path):
    path = write_native(tmp_path / "space-T1w_roi.nii", near(BROCA, 20))
    turned = tmp_path / "space-T1w_desc-turned_roi.nii"
    nib.load(path).as_reoriented([[2, -1], [0, -1], [1, 1]]).to_filename(turned)
    first, second = (
        load_regions(GRID, lesions=[LesionMask(file, None, (TRANSFORM,))])
        for file in (path, turned)
    )
    assert_ball_left_out(first, GRID, BROCA, 20, slack=8)
    assert np.array_equal(first.excluded, second.excluded)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("missing", "no such file"),
        ("empty", "no part of this mask is above 0"),
        ("corrupt", "truncated or corrupt"),
        ("outside", "the brain"),
        ("native", "no transform"),
        ("transform", "truncated or corrupt"),
    ],
)
def test_a_lesion_that_cannot_be_applied_is_a_doubt_and_is_not_recorded(tmp_path, fault, cause):
    path, transforms = tmp_path / "lesion.nii", ()
    if fault != "missing":
        centre = (-78, 75, 80) if fault == "outside" else BROCA
        write_volume(path, ball(centre, 12) * (fault != "empty"))
    if fault == "corrupt":
        path.write_bytes(path.read_bytes()[:2000])
    if fault in ("native", "transform"):
        path = path.rename(tmp_path / "space-T1w_roi.nii")
    if fault == "transform":
        transforms = (tmp_path / TRANSFORM.name,)
        transforms[0].write_bytes(TRANSFORM.read_bytes()[:5000])
    regions = load_regions(GRID, lesions=[LesionMask(path, None, transforms)])
    assert codes(regions.warnings) == [Code.LESION_NOT_APPLIED]
    assert cause in regions.warnings[0] and path.name in regions.warnings[0]
    assert not regions.lesions and not regions.excluded.any()


@pytest.mark.parametrize(
    ("centre", "radius", "expected"),
    [
        (BROCA, 24, []),
        ((-20, -85, 10), 30, []),
        ((-52, -15, 10), 50, [Code.LESION_EXTENSIVE]),
        ((52, -15, 10), 50, [Code.LESION_EXTENSIVE]),
    ],
)
def test_only_the_loss_of_most_language_cortex_is_a_doubt(tmp_path, centre, radius, expected):
    regions = load_regions(GRID, lesions=[write_volume(tmp_path / "l.nii", ball(centre, radius))])
    assert codes(regions.warnings) == expected and regions.lesions


def test_a_lesion_below_the_cortex_costs_a_surface_nothing(tmp_path):
    deep = write_volume(tmp_path / "deep.nii", ball((-26, -10, 30), 3))
    regions = load_regions(template_geometry("fsaverage5"), lesions=[deep])
    assert not regions.excluded.any() and not codes(regions.warnings)


def test_the_map_command_carries_a_lesion_or_says_that_it_could_not(tmp_path, capsys):
    image = write_volume(tmp_path / f"space-{MNI}_t.nii", left_map())
    lesion = write_native(tmp_path / "space-T1w_roi.nii", near(BROCA, 24))

    def broca(*options):
        assert main([str(image), "--lesion-mask", str(lesion), *map(str, options)]) == 0
        (tmp_path / "out.tsv").write_text(capsys.readouterr().out)
        rows = pd.read_csv(tmp_path / "out.tsv", sep="\t")
        return rows.set_index(["roi", "method"]).loc["broca", "top10"]

    carried, dropped = broca("--transform", TRANSFORM), broca()
    assert carried["coverage_left"] < 0.3 and "applied" not in carried["reason"]
    assert dropped["coverage_left"] > 0.9 and "could not be applied" in dropped["reason"]


def test_an_oblique_mask_is_not_read_as_the_templates(tmp_path):
    turn = from_matvec(4 * nib.eulerangles.euler2mat(x=0.1), [-82, -114, -74])
    path = write_volume(tmp_path / "drawn.nii", ball(BROCA, 12, SHAPE, turn), turn)
    assert codes(load_regions(GRID, lesions=[path]).warnings) == [Code.LESION_NOT_APPLIED]
