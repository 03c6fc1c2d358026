"""The parts of --t1 that need no real head. The template stands in for one."""

import sys

import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

from bids_lateral import map_laterality
from bids_lateral.brain.geometry.native import NativeVolume
from bids_lateral.brain.geometry.resampling import nearest_rows
from bids_lateral.brain.registration.coregistration import head_displacement
from bids_lateral.brain.registration.normalisation import Normalisation, template
from bids_lateral.brain.registration.quality import (
    AnatomyMatch,
    judge_registration,
    shows_anatomy,
    template_match,
)
from bids_lateral.brain.registration.transforms import map_points, write_composite
from bids_lateral.errors import InputError
from bids_lateral.inputs.anatomy import registered_t1
from bids_lateral.inputs.anatomy.registered_t1 import TransformFolder, read_t1, register_t1
from bids_lateral.methods.verdict.doubts import Code

NAME = "sub-01_rec-{}_from-MNI152NLin2009cAsym_to-T1w_mode-image_xfm.h5"


def translation(*mm):
    return from_matvec(np.eye(3), np.array(mm, float))


def unwarped(affine):
    return Normalisation(affine, np.zeros((*template().values.shape, 3), np.float32))


def image_of(voxels):
    return nib.Nifti1Image(voxels.values, voxels.affine)


def test_a_saved_transform_is_read_as_it_was_meant(tmp_path):
    pose = from_matvec(Rotation.from_euler("z", 90, degrees=True).as_matrix(), (1, 2, 3))
    normalisation = unwarped(pose)
    normalisation.displacements[:] = (0.5, -1, 2)
    folder = TransformFolder(tmp_path)
    path = folder.save("a", normalisation)
    # (10, 0, 0) is rotated to (0, 10, 0), and then translated twice.
    point, expected = np.array([[10.0, 0, 0]]), [[1.5, 11, 5]]
    assert np.allclose(map_points(point, "T1w", [path]), expected)
    assert np.allclose(folder.load("a").to_template(point), expected)


def test_a_transform_is_reused_only_for_the_same_t1_and_lesion(tmp_path, monkeypatch):
    made = []

    def normalise(t1, lesion):
        made.append(lesion)
        return unwarped(np.eye(4))

    monkeypatch.setattr(registered_t1, "normalise", normalise)
    t1 = template()

    def registers(head, *lesions):
        before = len(made)
        register_t1(tmp_path / "T1.nii", head, lesions, TransformFolder(tmp_path))
        return len(made) > before

    lesion = t1.holding(np.linalg.norm(t1.xyz - (-40, 10, 20), axis=1) < 10)
    assert registers(t1)
    (saved,) = tmp_path.iterdir()
    assert not registers(t1.holding(t1.values.copy()))
    assert registers(template(mirrored=True))
    assert registers(t1.moved(translation(1, 0, 0)))
    assert registers(t1, lesion)
    assert not registers(t1, lesion)
    assert registers(t1, lesion.moved(translation(4, 0, 0)))
    saved.write_bytes(saved.read_bytes()[:2000])
    assert registers(t1)


@pytest.mark.parametrize("codes", ["LAS", "PIR", "SLA"])
def test_the_storage_orientation_of_a_t1_changes_nothing(tmp_path, codes):
    ornt = nib.orientations
    change = ornt.ornt_transform(ornt.axcodes2ornt("RAS"), ornt.axcodes2ornt(codes))
    image_of(template()).as_reoriented(change).to_filename(tmp_path / "T1.nii")
    t1, _ = read_t1(tmp_path / "T1.nii")
    assert np.array_equal(t1.values, template().values)
    assert np.allclose(t1.affine, template().affine)


def test_a_displaced_t1_fails_the_check():
    assert template_match(template(), unwarped(np.eye(4))) == pytest.approx(1, abs=1e-3)
    fit = template_match(template(), unwarped(translation(0, 10, 0)))
    check = judge_registration(fit, AnatomyMatch(0.6, 0.5), None)
    assert check.doubt.code == Code.POOR_REGISTRATION


@pytest.mark.parametrize("mm", [0, 3])
def test_head_movement_is_measured_despite_noise_and_drift(mm):
    head = template().downsampled(3)
    noise = np.random.default_rng(0).normal(0, 8, head.values.shape)
    moved = head.moved(translation(0, mm, 0)).on_grid_of(head)
    assert head_displacement(head, head.holding(1.1 * moved.values + noise)) == pytest.approx(
        mm, abs=0.3
    )


def test_a_mask_or_a_z_map_shows_no_anatomy():
    head = template()
    brain = head.values > 40
    assert shows_anatomy(head)
    assert not shows_anatomy(head.holding(1000.0 * brain))
    noise = head.holding(np.random.default_rng(0).normal(size=brain.shape)).smoothed(4)
    assert not shows_anatomy(head.holding(noise.values * brain))


def test_runs_with_their_own_transforms_are_matched_in_the_template(tmp_path):
    grids = []
    for label, matrix in (("a", np.eye(4)), ("b", translation(6, 0, 0))):
        write_composite(tmp_path / NAME.format(label), [matrix])
        grids.append(
            NativeVolume((8, 2, 2), np.diag([3.0, 3, 3, 1]), tmp_path / NAME.format(label))
        )
    first, second = grids
    everywhere = np.arange(first.n)
    rows = nearest_rows(second, everywhere, first, everywhere)
    beyond = first.xyz[:, 0] >= 6
    found = apply_affine(translation(6, 0, 0), second.xyz[rows[beyond]])
    assert np.allclose(found, first.xyz[beyond])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"space": "MNI152NLin6Asym"}, "own space"),
        ({"transform": NAME.format("a")}, "one of the two"),
        ({"t1": None, "boldref": image_of(template())}, "--t1"),
        ({"boldref": image_of(template().downsampled(4))}, "not on the grid"),
        ({"boldref": image_of(template().holding(np.sign(template().values)))}, "no anatomy"),
        ({"t1": image_of(template().holding(0 * template().values))}, "blank"),
    ],
)
def test_inputs_that_cannot_be_registered_are_named(options, words):
    with pytest.raises(InputError, match=words):
        map_laterality(image_of(template()), **{"t1": image_of(template()), **options})


def test_without_the_extra_the_message_gives_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "picsl_greedy", None)
    with pytest.raises(InputError, match=r'not installed.*pip install "\.\[register\]"'):
        map_laterality(image_of(template()), t1=image_of(template()))


def test_a_broken_library_is_not_reported_as_a_damaged_file(tmp_path, monkeypatch):
    write_composite(tmp_path / NAME.format("a"), [np.eye(4)])
    (tmp_path / "h5py.py").write_text("raise ValueError('numpy.dtype size changed')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "h5py")
    with pytest.raises(InputError, match=r"^h5py.*cannot be imported") as raised:
        map_points(np.zeros((1, 3)), "T1w", [tmp_path / NAME.format("a")])
    assert "corrupt" not in str(raised.value)
