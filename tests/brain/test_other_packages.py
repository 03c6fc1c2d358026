"""The images of AFNI, SPM and FreeSurfer, and the formats that are not read."""

import bz2
import gzip
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from scipy import stats

from bids_lateral import map_laterality
from bids_lateral.analysis.records import Analysis
from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.brain.io.freesurfer import z_from_sig
from bids_lateral.brain.io.images import open_series, read_map, read_mask, read_statmap
from bids_lateral.brain.regions import atlas
from bids_lateral.brain.spaces import MNI6, MNI2009
from bids_lateral.errors import InputError
from bids_lateral.inputs.direct.given import given_maps
from bids_lateral.inputs.direct.image_files import find_runs
from tests.brain.files import AFFINE, BROCA, SHAPE, ball, left_map, write_volume

NIBABEL_DATA = Path(nib.__file__).parent / "tests/data"
GRID = Volume(MNI6, SHAPE, AFFINE)
T = (left_map() * atlas.brain_mask(GRID).reshape(SHAPE)).astype("f4")
BUCKET = np.stack([T**2, T / 9, T, -T], axis=-1)
MARKS = {
    "BRICK_LABS": "Full_Fstat~words#0_Coef~words#0_Tstat~tones#0_Tstat",
    "BRICK_STATAUX": [0.0, 4, 2, 2, 90, 2, 3, 1, 90, 3, 3, 1, 90],
}


def write_brik(stem, values, dtype="<f4", **changes):
    """Write a dataset on the tests' grid, stored right to left, after AFNI's README.attributes."""
    values = values.reshape(*SHAPE, -1)[::-1]
    origin = [-(AFFINE[0, 3] + 4 * (SHAPE[0] - 1)), -AFFINE[1, 3], AFFINE[2, 3]]
    attributes = {
        "DATASET_RANK": [3, values.shape[3]],
        "DATASET_DIMENSIONS": SHAPE,
        "SCENE_DATA": [0 if stem.name.endswith("+orig") else 2, 11, 1],
        "ORIENT_SPECIFIC": [0, 2, 4],
        "ORIGIN": origin,
        "DELTA": [4.0, -4, 4],
        "BRICK_TYPES": [{"u1": 0, "i2": 1, "f4": 3}[dtype[1:]]] * values.shape[3],
        "BYTEORDER_STRING": "MSB_FIRST" if dtype[0] == ">" else "LSB_FIRST",
        "TEMPLATE_SPACE": "MNI",
    }
    entries = []
    for name, value in (attributes | changes).items():
        if isinstance(value, str):
            kind, count, text = "string", len(value) + 1, f"'{value}~"
        else:
            kind = "float" if isinstance(value[0], float) else "integer"
            count, text = len(value), " ".join(map(str, value))
        entries.append(f"\ntype = {kind}-attribute\nname = {name}\ncount = {count}\n{text}\n")
    Path(f"{stem}.BRIK").write_bytes(values.astype(dtype).tobytes("F"))
    Path(f"{stem}.HEAD").write_text("".join(entries))
    return Path(f"{stem}.HEAD")


def write_afni_nifti(path, values, size, space="MNI", code="mni"):
    """Write a NIfTI file whose AFNI extension describes an image of ``size`` sub-bricks."""
    strings = {
        "BRICK_LABS": '"words#0_Coef~wor"\n "ds#0_Tstat"',
        "BRICK_STATSYM": '"none;Ttest(90)"',
        "TEMPLATE_SPACE": f'"{space}"',
    }
    body = "".join(
        f'<AFNI_atr ni_type="String" atr_name="{name}" >\n {text}\n</AFNI_atr>'
        for name, text in strings.items()
    )
    xml = f'<AFNI_attributes NIfTI_nums="42,50,42,1,{size},16" >{body}</AFNI_attributes>'
    image = nib.Nifti1Image(values, AFFINE)
    image.set_sform(AFFINE, code)
    image.header.extensions.append(nib.nifti1.Nifti1Extension("afni", xml.encode()))
    image.to_filename(path)
    return path


def write_surface(path, values, shape=(-1, 1, 1)):
    path.parent.mkdir(exist_ok=True, parents=True)
    kind = nib.Nifti1Image if ".nii" in path.name else nib.MGHImage
    kind(np.asarray(values, "f4").reshape(shape, order="F"), np.eye(4)).to_filename(path)
    return path


def assert_is_t(image, expected=T):
    np.testing.assert_allclose(np.nan_to_num(image.values), expected.ravel(), atol=1e-3)
    assert (image.stat, image.other_kind) == ("t", None)


@pytest.mark.parametrize("name", ["example4d+orig.HEAD", "scaled+tlrc.BRIK", "test.mgz"])
def test_real_datasets_read_as_nibabel_reads_them(name):
    expected = nib.load(NIBABEL_DATA / name)
    if expected.shape[3] == 1:
        found = read_map(NIBABEL_DATA / name, "Talairach")
        values = found.values
    else:
        found = open_series([NIBABEL_DATA / name], "T1w")
        series = found.read()
    canonical = nib.as_closest_canonical(nib.Nifti1Image(expected.get_fdata(), expected.affine))
    wanted = canonical.get_fdata().reshape(found.geometry.n, -1)
    np.testing.assert_allclose(found.geometry.affine, canonical.affine, atol=1e-4)
    if expected.shape[3] == 1:
        np.testing.assert_allclose(values, wanted[:, 0], rtol=1e-6)
    else:
        np.testing.assert_allclose(series.data, wanted[series.index], rtol=1e-6)


@pytest.mark.parametrize("brick", [2, "2", "words#0_Tstat", "words"])
def test_a_sub_brick_is_chosen_by_number_label_or_condition(tmp_path, brick):
    image = read_statmap(write_brik(tmp_path / "stats+tlrc", BUCKET, **MARKS), brick=brick)
    assert_is_t(image)
    assert image.geometry.space == MNI6
    assert "2 (words#0_Tstat)" in image.warnings[0]


@pytest.mark.parametrize("brick", [None, 4, "faces"])
def test_an_unclear_choice_lists_the_t_maps(tmp_path, brick):
    with pytest.raises(InputError, match=r"--brick.*2 \(words#0_Tstat\), 3 \(tones#0_Tstat\)"):
        read_statmap(write_brik(tmp_path / "stats+tlrc", BUCKET, **MARKS), brick=brick)


@pytest.mark.parametrize(("brick", "kind"), [(0, "an F map"), (1, "an effect image")])
def test_other_sub_bricks_get_no_verdict(tmp_path, brick, kind):
    path = write_brik(tmp_path / "tstat+tlrc", BUCKET, **MARKS)
    assert read_statmap(path, brick=brick).other_kind == kind


@pytest.mark.parametrize(
    ("extension", "compress"), [(".gz", gzip.compress), (".bz2", bz2.compress)]
)
def test_scaled_compressed_big_endian_bricks_by_any_name(tmp_path, extension, compress):
    factors = [0.01, 0.0001, 0.001, 0.002]
    stem = tmp_path / "stats+tlrc"
    head = write_brik(stem, np.round(BUCKET / factors), ">i2", BRICK_FLOAT_FACS=factors, **MARKS)
    brik = head.with_suffix(".BRIK")
    Path(f"{brik}{extension}").write_bytes(compress(brik.read_bytes()))
    brik.unlink()
    for path in (stem, head, brik, Path(f"{brik}{extension}")):
        assert_is_t(read_statmap(path, brick=2))


def test_the_library_takes_a_loaded_dataset_and_keeps_its_side(tmp_path):
    matrix = [4.0, 0, 0, -81.5, 0, -4, 0, 114.5, 0, 0, 4, -74.5]
    path = write_brik(tmp_path / "stats+tlrc", BUCKET, IJK_TO_DICOM_REAL=matrix, **MARKS)
    table = map_laterality(nib.load(path), brick=2, resamples=0)
    assert table.query("roi == 'broca' and method == 'top10'")["li"].item() > 0.9
    matrix[0] = -4.0
    write_brik(tmp_path / "stats+tlrc", BUCKET, IJK_TO_DICOM_REAL=matrix, **MARKS)
    with pytest.raises(InputError, match="left and right"):
        read_statmap(path, brick=2)


def test_a_series_and_a_mask_as_datasets(tmp_path):
    stored = np.random.default_rng(0).integers(1, 200, (*SHAPE, 3))
    timing = {"TAXIS_NUMS": [3, 0, 77001], "TAXIS_FLOATS": [0.0, 2500]}
    path = write_brik(tmp_path / "run+tlrc", stored, "<i2", BRICK_FLOAT_FACS=[0.5, 0, 2], **timing)
    run = open_series([path], "")
    mask = read_mask(write_brik(tmp_path / "mask+tlrc", ball(BROCA, 12), "|u1"), run.geometry)
    np.testing.assert_array_equal(mask, ball(BROCA, 12).ravel())
    np.testing.assert_array_equal(run.read(mask).data, stored[ball(BROCA, 12)] * [0.5, 1, 2])
    assert run.header_tr == 2.5


@pytest.mark.parametrize(
    ("view", "label", "given", "words"),
    [
        ("tlrc", "TT_N27", MNI6, "Talairach"),
        ("tlrc", "TLRC", None, "Talairach"),
        ("tlrc", "HaskinsPeds", MNI2009, "HaskinsPeds"),
        ("orig", "ORIG", MNI6, "own space.*--t1"),
    ],
)
def test_other_spaces_are_not_taken_for_mni(tmp_path, view, label, given, words):
    with pytest.raises(InputError, match=words):
        read_statmap(write_brik(tmp_path / f"t+{view}", T, TEMPLATE_SPACE=label), given)


def test_afnis_space_is_used_and_its_default_label_gets_a_warning(tmp_path):
    path = write_brik(tmp_path / "t+tlrc", T, TEMPLATE_SPACE="MNI_2009c_asym")
    assert read_map(path).geometry.space == MNI2009
    path = write_brik(tmp_path / "t+tlrc", T, TEMPLATE_SPACE="TLRC")
    assert "Talairach" in read_statmap(path, MNI6).warnings[0]


def test_a_mask_in_the_orig_view_is_not_laid_on_a_template(tmp_path):
    with pytest.raises(InputError, match="T1w space"):
        read_mask(write_brik(tmp_path / "mask+orig", ball(BROCA, 12), "|u1"), GRID)


@pytest.mark.parametrize(("damage", "words"), [(None, "no such file"), (b"\0" * 99, "truncated")])
def test_a_missing_or_short_brik_is_named(tmp_path, damage, words):
    brik = write_brik(tmp_path / "t+tlrc", T).with_suffix(".BRIK")
    brik.unlink()
    if damage:
        brik.write_bytes(damage)
    with pytest.raises(InputError, match=rf"t\+tlrc.BRIK: .*{words}"):
        read_map(brik.with_suffix(".HEAD"))


def test_an_incomplete_head_names_the_attribute(tmp_path):
    with pytest.raises(InputError, match="ORIGIN is missing or incomplete"):
        read_map(write_brik(tmp_path / "t+tlrc", T, ORIGIN=[1.0]))


def test_a_nifti_buckets_only_t_map_is_taken(tmp_path):
    path = write_afni_nifti(tmp_path / "stats.nii.gz", BUCKET[..., None, 1:3], 2)
    assert_is_t(read_statmap(path))
    assert_is_t(read_statmap(nib.load(path), brick="words#0_Tstat"))


def test_an_extension_that_another_program_copied_is_ignored(tmp_path):
    extracted = write_afni_nifti(tmp_path / "a.nii", T, 2)
    assert read_statmap(extracted, MNI6).other_kind is None
    warped = write_afni_nifti(tmp_path / "b.nii", BUCKET[..., None, 1:3], 2, "TT_N27")
    assert_is_t(read_statmap(warped, MNI6))


def test_the_real_bucket_gives_its_t_sub_brick(real_data):
    folder = real_data / "other-packages"
    alone = read_statmap(folder / "saccade.I_C.MNI__SetA_Tstat.nii.gz", MNI6)
    np.testing.assert_array_equal(
        read_statmap(folder / "saccade.I_C.MNI.nii.gz").values, alone.values
    )


def test_spms_space_uses_the_mni_atlases(tmp_path):
    named = write_volume(tmp_path / "sub-01_space-IXI549Space_stat-t_statmap.nii", T)
    plain = write_volume(tmp_path / "spmT_0001.nii", T)
    expected = map_laterality(plain, MNI6, resamples=0)["li"]
    np.testing.assert_array_equal(map_laterality(named, resamples=0)["li"], expected)


def test_sig_becomes_the_z_of_the_same_p():
    z = np.array([-30, -1.96, -0.01, 0, 0.5, 3.29, 12])
    sig = np.sign(z) * -np.log10(2 * stats.norm.sf(np.abs(z)))
    np.testing.assert_allclose(z_from_sig(sig), z, rtol=1e-5)
    assert z_from_sig(np.array([3.0]))[0] == pytest.approx(3.2905, abs=1e-4)


@pytest.mark.parametrize("loaded", [False, True])
@pytest.mark.parametrize(
    ("pattern", "shape"),
    [
        ("{}.sig.mgh", (-1, 1, 1)),
        ("{}.glmdir/words/sig.mgz", (-1, 1, 1)),
        ("words.sm5.{}/words-v-base/sig.nii.gz", (3414, 1, 3)),
    ],
)
def test_freesurfer_hemispheres_are_paired_and_converted(tmp_path, pattern, shape, loaded):
    z = np.random.default_rng(0).normal(size=(2, 10242))
    sig = np.sign(z) * -np.log10(2 * stats.norm.sf(np.abs(z)))
    left, right = (
        write_surface(tmp_path / pattern.format(side), values, shape)
        for side, values in zip(("lh", "rh"), sig, strict=True)
    )
    given = [nib.load(right), nib.load(left)] if loaded else [right, left]
    (statmap,) = given_maps(given, "01", Analysis("task", None, "words", ""), None)
    image = read_statmap(statmap.paths)
    np.testing.assert_allclose(image.values, z.ravel(), atol=1e-4)
    assert (image.stat, image.geometry.space) == ("z", "fsaverage5")
    with pytest.raises(InputError, match="given as the left hemisphere but is the right"):
        read_statmap([right, left])


@pytest.mark.parametrize(
    ("name", "kind"), [("gamma.mgh", "effect"), ("ces.nii", "effect"), ("cesvar.nii", "variance")]
)
def test_freesurfers_other_maps_get_no_verdict(tmp_path, name, kind):
    values = np.random.default_rng(0).normal(size=10242)
    paths = [write_surface(tmp_path / f"{side}.{name}", values) for side in ("lh", "rh")]
    assert kind in read_statmap(paths).other_kind


def test_unusable_freesurfer_surfaces_are_explained(tmp_path):
    left = write_surface(tmp_path / "lh.sig.mgh", np.ones(10242))
    with pytest.raises(InputError, match="both hemispheres"):
        read_statmap(left)
    with pytest.raises(InputError, match="different kinds"):
        read_statmap([left, write_surface(tmp_path / "rh.gamma.mgh", np.ones(10242))])
    own = [write_surface(tmp_path / f"{side}.own.mgh", np.ones(131_000)) for side in ("lh", "rh")]
    with pytest.raises(InputError, match="mri_surf2surf"):
        read_statmap(own)


def test_real_freesurfer_surfaces_keep_their_vertex_order(real_data):
    paths = [real_data / "other-packages" / name for name in ("lh.sig.nii.gz", "rh.gamma.mgh")]
    image = read_map(paths)
    assert image.geometry.space == "fsaverage"
    expected = [nib.load(path).get_fdata().ravel(order="F") for path in paths]
    np.testing.assert_array_equal(image.values, np.concatenate(expected))


def test_an_mgz_volume_is_read_unless_its_orientation_is_invalid(tmp_path):
    nib.MGHImage(T, AFFINE).to_filename(tmp_path / "t.mgz")
    assert_is_t(read_statmap(tmp_path / "t.mgz", MNI6))
    content = bytearray(nib.MGHImage(T, AFFINE).to_bytes())
    content[28:30] = b"\0\0"
    (tmp_path / "t.mgh").write_bytes(content)
    with pytest.raises(InputError, match="no usable orientation"):
        read_statmap(tmp_path / "t.mgh", MNI6)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("t.mnc", "tiny.mnc", "MINC.*mnc2nii"),
        ("t.mnc", "small.mnc", "MINC"),
        ("IM0001", "0.dcm", "DICOM.*dcm2niix"),
        ("renamed.nii", "0.dcm", "DICOM"),
        ("run.PAR", "T1.PAR", "PAR/REC"),
        ("zipped.nii", "example4d.nii.gz", "Add .gz"),
        ("plain.nii.gz", "anatomical.nii", "Remove .gz"),
        ("words.vmp", None, "BrainVoyager"),
        ("stats.lh.niml.dset", None, "ConvertDset"),
        ("SPM.mat", None, "spmT"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, name, content, words):
    path = tmp_path / name
    path.write_bytes((NIBABEL_DATA / content).read_bytes() if content else b"data")
    for read in (lambda: read_map(path, MNI6), lambda: find_runs([path], MNI6)):
        with pytest.raises(InputError, match=words) as error:
            read()
        assert "corrupt" not in error.value.cause


def test_a_head_beside_its_brik_is_one_image(tmp_path):
    write_brik(tmp_path / "run+tlrc", np.zeros((*SHAPE, 12)), "|u1")
    both = sorted(tmp_path.iterdir())
    assert find_runs(both, None) == ([(both[0],)], [])
    (statmap,) = given_maps(both, "01", Analysis("task", None, "words", ""), None)
    assert not statmap.warnings


@pytest.mark.parametrize(
    ("volumes", "words"),
    [
        ({"wrun.nii": 12, "meanrun1.nii": 1, "meanrun2.nii": 1}, "meanrun1.*too few"),
        ({"wrun.nii": 12, "mask.nii": 1}, "mask.nii: it holds one volume"),
        ({"wrun.nii": 12, "fieldmap.nii": 2}, "fieldmap.*too few"),
        ({f"beta_{n:04}.nii": 1 for n in range(1, 13)}, "model's results"),
        ({"wrun.nii": 12, "s8wrun.nii": 12}, "same run"),
        ({"pb03.s.r01.volreg.nii": 12, "pb04.s.r01.blur.nii": 12}, "same run"),
        ({"sub-1_desc-preproc_bold.nii": 12, "sub-1_desc-smooth_bold.nii": 12}, "same run"),
        ({"pb04.s.r01.blur.nii": 12, "pb04.s.r02.blur.nii": 12}, None),
        ({"run1.nii": 12, "run11.nii": 12, "1.nii": 12}, None),
    ],
)
def test_only_runs_are_counted_as_runs(tmp_path, volumes, words):
    paths = [write_volume(tmp_path / name, np.ones((3, 3, 3, n))) for name, n in volumes.items()]
    if words is None:
        assert len(find_runs(paths, MNI6)[0]) == len(paths)
    else:
        with pytest.raises(InputError, match=words):
            find_runs(paths, MNI6)


def test_a_bucket_is_not_a_run(tmp_path):
    with pytest.raises(InputError, match="bids-lateral-map"):
        find_runs([write_brik(tmp_path / "stats+tlrc", BUCKET, **MARKS)], None)
