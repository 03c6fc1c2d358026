import nibabel as nib
import numpy as np
import pytest

from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.brain.io.images import read_statmap
from bids_lateral.brain.regions import atlas
from tests.brain.files import AFFINE, MNI, SHAPE, edit_header, left_map, write_gifti, write_volume

BRAIN = atlas.brain_mask(Volume(MNI, SHAPE, AFFINE)).reshape(SHAPE)
T = left_map() * BRAIN


def read(folder, name="map.nii", values=T, **header):
    return read_statmap(edit_header(write_volume(folder / name, values), **header), MNI)


@pytest.mark.parametrize(
    ("name", "header", "kind"),
    [
        ("con_0001.nii", {}, "effect"),
        ("sub-01_swcon_0012.nii", {}, "effect"),
        ("beta_0003.nii", {}, "effect"),
        ("cope1.nii", {}, "effect"),
        ("pe12.nii", {}, "effect"),
        ("sub-01_contrast-tmap_stat-effect_statmap.nii", {}, "effect"),
        ("varcope1.nii", {}, "variance"),
        ("spmF_0001.nii", {}, "F map"),
        ("zfstat1.nii", {"intent_code": 5}, "F map"),
        ("words_tfce_corrp_tstat1.nii", {}, "p values"),
        ("map.nii", {"descrip": b"SPM contrast - 1: words"}, "effect"),
        ("map.nii", {"descrip": b"Contrast 2: words > rest"}, "effect"),
        ("map.nii", {"descrip": b"spm_spm:beta (0001) - Sn(1) words"}, "effect"),
        ("words_tmap.nii", {"descrip": b"SPM contrast - 1: words"}, "effect"),
        ("map.nii", {"descrip": b"SPM{F_[2.0,73.0]} - contrast 3: any"}, "F map"),
        ("map.nii", {"intent_code": 22}, "p values"),
    ],
)
def test_a_name_or_a_header_reveals_another_kind_of_map(tmp_path, name, header, kind):
    image = read(tmp_path, name, **header)
    assert kind in image.other_kind and image.stat is None
    assert name in image.warnings[0] and kind in image.warnings[0]


@pytest.mark.parametrize(
    ("name", "header", "stat"),
    [
        ("spmT_0001.nii", {}, "t"),
        ("map.nii", {"descrip": b"SPM{T_[73.0]} - contrast 1: \xe9coute"}, "t"),
        ("cope1_zstat1.nii", {}, "z"),
        ("map.nii", {"intent_code": 5}, "z"),
        ("sub-pe1_contrast-cope1_stat-t_statmap.nii", {}, "t"),
        ("sub-pe01_words.nii", {}, None),
        ("lexicon_2024_telescope1.nii", {}, None),
    ],
)
def test_a_t_or_z_map_passes(tmp_path, name, header, stat):
    image = read(tmp_path, name, **header)
    assert (image.stat, image.other_kind, image.warnings) == (stat, None, ())


@pytest.mark.parametrize(
    ("values", "kind"), [(T * 40, "effect"), (T / 10, "effect"), (T**2, "without negative")]
)
def test_values_reveal_another_kind_of_map(tmp_path, values, kind):
    assert kind in read(tmp_path, values=values).other_kind
    assert kind in read(tmp_path, "renamed_stat-t_statmap.nii", values).other_kind


def test_a_surface_is_known_by_its_name(tmp_path):
    values = np.random.default_rng(0).normal(size=10242)
    paths = [write_gifti(tmp_path / f"cope1.{side}.func.gii", values) for side in "LR"]
    assert read_statmap(paths).other_kind == "an effect image"


def test_rounding_residue_is_no_data(tmp_path):
    residue = 1e-16 * left_map(1)
    cut = T * (np.arange(SHAPE[2]) < 26)
    image = read(tmp_path, values=cut + residue)
    assert np.array_equal(np.isnan(image.values), cut.ravel() == 0) and not image.warnings
    assert read(tmp_path, values=T * (T > 3) + residue).thresholded


def test_real_t_and_z_maps_pass_on_their_values_alone(real_data, tmp_path):
    paths = [*real_data.glob("*-maps/**/*_statmap.nii.gz"), *real_data.glob("**/spmT_*.nii.gz")]
    assert len(paths) == 35
    for path in paths:
        original = nib.load(path)
        bare = write_volume(tmp_path / "map.nii", original.get_fdata(), original.affine)
        assert read_statmap(bare, MNI).other_kind is None, path.name
