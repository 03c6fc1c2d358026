import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation

from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.brain.io.images import open_series, read_map, read_statmap
from bids_lateral.brain.regions import atlas
from bids_lateral.brain.regions.definitions import load_regions
from bids_lateral.errors import InputError
from tests.brain.files import (
    AFFINE,
    BROCA,
    MNI,
    SHAPE,
    ball,
    edit_header,
    left_map,
    write_cifti,
    write_gifti,
    write_volume,
)

NOISE = np.random.default_rng(0).normal(size=(6, 7, 8, 37))
VERTICES = np.random.default_rng(1).normal(size=(2, 10242, 18)).astype(np.float32)


def refused(message, path, space=MNI):
    with pytest.raises(InputError, match=message):
        read_map(path, space)


@pytest.fixture
def small(tmp_path):
    return write_volume(tmp_path / "map.nii", NOISE[..., 0])


@pytest.fixture
def in_brain():
    return left_map() * atlas.brain_mask(Volume(MNI, SHAPE, AFFINE)).reshape(SHAPE)


@pytest.mark.parametrize("name", ["bold.nii", "bold.nii.gz", "bold.img"])
@pytest.mark.parametrize("dtype", ["<i2", ">i2", "<f8"])
def test_a_series_reads_as_nibabel_reads_it(tmp_path, name, dtype):
    header = nib.Nifti1Header(endianness=dtype[0])
    header.set_data_dtype(dtype)
    image = nib.Nifti1Image(NOISE * 30 + 900, AFFINE, header).as_reoriented(
        [[1, -1], [2, 1], [0, -1]]
    )
    nib.save(image, tmp_path / name)
    expected = nib.as_closest_canonical(nib.load(tmp_path / name)).get_fdata().reshape(-1, 37)
    mask = np.arange(len(expected)) % 3 > 0
    series = open_series([tmp_path / name], MNI).read(mask)
    assert series.data.dtype == np.float32
    assert np.array_equal(series.index, np.flatnonzero(mask))
    np.testing.assert_allclose(series.data, expected[mask], rtol=1e-6)


def test_constant_and_non_finite_locations_are_dropped(tmp_path):
    data = np.random.default_rng(0).normal(size=(2000, 4)).astype(np.float32)
    data[3], data[700, 1], data[1999, 3] = 7, np.nan, np.inf
    series = open_series(
        [write_volume(tmp_path / "b.nii", data.reshape(10, 10, 20, 4))], MNI
    ).read()
    assert np.array_equal(series.index, np.delete(np.arange(2000), [3, 700, 1999]))
    assert np.array_equal(series.data, data[series.index])


@pytest.mark.parametrize(
    ("step", "unit", "seconds"), [(2, "sec", 2), (720, "msec", 0.72), (0, "sec", None)]
)
def test_the_headers_tr_is_in_seconds(tmp_path, step, unit, seconds):
    image = nib.Nifti1Image(NOISE, AFFINE)
    image.header.set_zooms((4, 4, 4, step))
    image.header.set_xyzt_units("mm", unit)
    image.to_filename(tmp_path / "bold.nii")
    assert open_series([tmp_path / "bold.nii"], MNI).header_tr == seconds


@pytest.mark.parametrize("name", ["spmT_0001.img", "spmT_0001.hdr", "zstat1.nii.gz"])
def test_spm_and_fsl_maps_are_read(tmp_path, name):
    values = left_map().astype(np.float32)
    las = nib.Nifti1Image(values[..., None], AFFINE).as_reoriented([[0, -1], [1, 1], [2, 1]])
    nib.save(las, tmp_path / name)
    assert np.array_equal(read_map(tmp_path / name, MNI).values, values.ravel())
    refused("--space", tmp_path / name, None)


def test_an_oblique_map_keeps_its_side(tmp_path):
    turn = from_matvec(Rotation.from_euler("zy", [40, 25], degrees=True).as_matrix())
    values = np.random.default_rng(0).random(SHAPE) + 5 * ball(BROCA, 14, affine=turn @ AFFINE)
    image = read_map(write_volume(tmp_path / "map.nii", values, turn @ AFFINE), MNI)
    assert image.geometry.xyz[image.values > 2].mean(axis=0) == pytest.approx(BROCA, abs=1)
    strong = load_regions(image.geometry).masks["broca"] & (image.values > 2)
    assert strong.sum() > 50 and image.geometry.is_left[strong].all()


def test_a_qform_alone_gives_the_orientation(small):
    image = nib.Nifti1Image(NOISE[..., 0], None)
    image.set_qform(np.diag([-2, 2, 2, 1]), 1)
    image.to_filename(small)
    assert np.array_equal(read_map(small, MNI).values, NOISE[::-1, ..., 0].astype("f4").ravel())


def test_no_orientation_is_refused(small):
    refused("no usable orientation", edit_header(small, sform_code=0, qform_code=0))
    refused("no usable orientation", edit_header(small, sform_code=2, srow_x=[0, 0, 0, 0]))
    nib.AnalyzeImage(NOISE[..., 0], AFFINE).to_filename(small.with_suffix(".img"))
    refused("Analyze", small.with_suffix(".img"))


@pytest.mark.parametrize("flips", [(-1, 1, 1), (-1, -1, 1)])
def test_forms_that_disagree_on_the_side_are_refused(small, flips):
    image = nib.Nifti1Image(NOISE[..., 0], AFFINE)
    image.set_qform(np.diag([*flips, 1]) @ AFFINE, 1)
    image.to_filename(small)
    refused("disagree on left and right", small)


@pytest.mark.parametrize(
    "dim", [(3, 30000, 30000, 30000), (4, 6, 7, 8, 30000), (4, 500, 500, 500, 9000)]
)
def test_a_header_beyond_the_limits_is_refused(small, dim):
    refused("its header claims", edit_header(small, dim=[*dim, 1, 1, 1, 1][:8]))


def test_a_series_is_not_a_map_nor_a_map_a_series(tmp_path, small):
    refused("37 volumes", write_volume(tmp_path / "bold.nii", NOISE))
    with pytest.raises(InputError, match="one volume"):
        open_series([small], MNI)


@pytest.mark.parametrize("name", ["bold.nii", "bold.nii.gz"])
@pytest.mark.parametrize("kept", [0, 20, 400, -5000, -2])
def test_a_truncated_run_is_refused(tmp_path, name, kept):
    path = write_volume(tmp_path / name, NOISE)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match=r"truncated|empty"):
        open_series([path], MNI).read()


def test_one_flipped_bit_fails_the_checksum(tmp_path):
    path = write_volume(tmp_path / "bold.nii.gz", NOISE)
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match="corrupt"):
        open_series([path], MNI).read()


def test_absent_content_is_explained(tmp_path):
    link, pointer = tmp_path / "link.nii.gz", tmp_path / "pointer.nii.gz"
    link.symlink_to(".git/annex/objects/ab/cd/MD5E-s1--0.nii.gz")
    pointer.write_text("/annex/objects/MD5E-s1--0.nii.gz\n")
    refused("datalad get", link)
    refused("datalad get", pointer)
    refused("no such file", tmp_path / "absent.nii")


def test_cifti_sides_come_from_structure_names_even_with_zero_pixdim(tmp_path):
    order = ("CortexRight", "CortexLeft")
    path = write_cifti(tmp_path / "a.dscalar.nii", [[1, 2, 3, 4]], 32492, np.array([5, 9]), order)
    image = read_map(edit_header(path, nib.Nifti2Header, pixdim=np.zeros(8)))
    left, right = image.geometry.hemisphere_values(image.values)
    assert (left[[5, 9]].tolist(), right[[5, 9]].tolist()) == ([3, 4], [1, 2])
    assert np.isfinite(image.values).sum() == 4


def test_a_cifti_series_reads_within_a_mask(tmp_path):
    path = write_cifti(tmp_path / "a.dtseries.nii", VERTICES[0, :200].T, 32492, np.arange(100) * 2)
    run = open_series([path], "fsLR")
    series = run.read(run.geometry.is_right)
    assert (run.n_volumes, run.header_tr) == (18, 0.8)
    assert np.array_equal(series.index, 32492 + np.arange(100) * 2)
    assert np.array_equal(series.data, VERTICES[0, 100:200])


def test_unusable_cifti_is_refused(tmp_path):
    path, values, vertices = tmp_path / "a.dscalar.nii", [[1, 2]], np.array([0])
    refused("not a supported mesh", write_cifti(path, values, 5000, vertices), None)
    refused("could be fsaverage or fsLR", write_cifti(path, values, 163842, vertices), None)
    refused("not a supported fsLR mesh", path, "fsLR")
    refused(
        "left and a right",
        write_cifti(path, values, 32492, vertices, ("CortexLeft", "Cerebellum")),
        None,
    )
    content = write_cifti(path, values, 32492, vertices).read_bytes()
    path.write_bytes(content.replace(b'Version="2', b'Version="1'))
    refused("CIFTI-1", path, None)
    path.write_bytes(content[:-3])
    refused("truncated", path, None)


def test_a_gifti_pair_is_one_series(tmp_path):
    pair = [
        write_gifti(tmp_path / f"hemi-{h}_bold.func.gii", VERTICES[i]) for i, h in enumerate("LR")
    ]
    run = open_series(pair, "fsaverage5")
    assert run.n_volumes == 18
    assert np.array_equal(run.read().data, np.vstack(VERTICES))
    pair[1].write_bytes(pair[1].read_bytes()[:-9000])
    with pytest.raises(InputError, match=r"hemi-R.*truncated"):
        open_series(pair, "fsaverage5").read()


def test_a_gifti_pairs_sides_are_verified(tmp_path):
    def write(name, structure=None, n=10242):
        return write_gifti(tmp_path / f"{name}.func.gii", np.ones(n), structure)

    left, right = write("a", "CortexLeft"), write("b", "CortexRight")
    assert read_map([left, right]).geometry.space == "fsaverage5"
    refused("given as the left hemisphere but is the right", [right, left], None)
    refused("given as the left", [write("hemi-R"), write("hemi-L")], None)
    refused("name and its metadata disagree", [write("hemi-L", "CortexRight"), right], None)
    refused("same file", [write("c")] * 2, None)
    refused("size differs", [left, write("d", n=40962)], None)
    refused("both hemispheres", left, None)


@pytest.mark.parametrize("outside", [0, np.nan])
def test_an_ordinary_map_is_not_flagged(tmp_path, in_brain, outside):
    path = write_volume(tmp_path / "map.nii", np.where(in_brain == 0, outside, in_brain))
    image = read_statmap(path, MNI)
    assert not (image.warnings or image.thresholded or image.misplaced)
    assert np.array_equal(np.isnan(image.values), in_brain.ravel() == 0)


def test_missing_slices_are_no_data_rather_than_a_threshold(tmp_path, in_brain):
    in_brain[:, :, 26:] = 0
    image = read_statmap(write_volume(tmp_path / "map.nii", in_brain), MNI)
    assert not image.warnings and not (image.values == 0).any()


@pytest.mark.parametrize("keep", [lambda t: t > 3.1, lambda t: abs(t) > 1, lambda t: t > 0])
def test_a_thresholded_map_is_flagged_and_keeps_its_zeros(tmp_path, in_brain, keep):
    image = read_statmap(write_volume(tmp_path / "map.nii", in_brain * keep(in_brain)), MNI)
    assert image.thresholded and not image.misplaced and "thresholded" in image.warnings[0]
    assert np.isfinite(image.values).all()


@pytest.mark.parametrize("shift", [(82, 114, 74), (15, 0, 0), (0, 35, 35)])
def test_a_misplaced_map_is_flagged(tmp_path, in_brain, shift):
    path = write_volume(tmp_path / "map.nii", in_brain, from_matvec(np.eye(3), shift) @ AFFINE)
    image = read_statmap(path, MNI)
    assert image.misplaced and not image.thresholded and MNI in image.warnings[0]


def test_real_maps_are_not_flagged(real_data):
    paths = sorted(real_data.glob("language-maps/**/*_statmap.nii.gz"))
    images = [read_statmap(path) for path in paths]
    images.append(
        read_statmap(real_data / "task-auditory/expected/spmT_0001.nii.gz", "MNI152NLin6Asym")
    )
    assert [image.warnings for image in images] == [()] * 23
