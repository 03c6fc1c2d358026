"""Templates with no atlas, which reach the adult one through the person's T1."""

import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy.ndimage import gaussian_filter, map_coordinates

from bids_lateral.brain.geometry.native import NativeVolume
from bids_lateral.brain.io.images import read_map
from bids_lateral.brain.regions.atlas import brain_mask, template_geometry
from bids_lateral.brain.regions.definitions import load_regions
from bids_lateral.cli.app import main
from bids_lateral.outputs.participant import read_participant
from bids_lateral.simulate.anatomy import write_anatomy
from bids_lateral.simulate.transforms import Head, random_head, write_transforms
from tests.inputs.trees import BOLD, TRANSFORM, Study
from tests.studies import copy_study, headline, one, rewrite_images, run, table

MNI, CHILD = "MNI152NLin2009cAsym", "MNIPediatricAsym+2"
ADULT = Head(random_head(np.random.default_rng(1)))
BROCA = np.array([[-50.0, 20, 12]])
SHAPE, AFFINE = (33, 41, 35), from_matvec(5 * np.eye(3), (-80, -110, -80))


def child_head(x=0.0):
    """A smaller template, lying 14 mm further forward, whose warp is neither ours nor symmetric."""
    to_adult = from_matvec(np.diag([1.15, 1.12, 1.1]), (x, -14, 8))
    return Head(ADULT.pose @ to_adult, 2.0, (2.0, 4.0, 1.0))


def in_adult(xyz, x=0.0):
    return ADULT.to_template(child_head(x).from_template(xyz))


def write_chain(anat, x=0.0):
    anat.mkdir(parents=True, exist_ok=True)
    prefix = anat / anat.parent.name
    return write_transforms(prefix, CHILD, child_head(x))[0], write_transforms(prefix, MNI, ADULT)[
        1
    ]


def to_child(image):
    xyz = apply_affine(AFFINE, np.indices(SHAPE).reshape(3, -1).T)
    voxels = apply_affine(np.linalg.inv(image.affine), in_adult(xyz)).T
    volumes = np.moveaxis(image.get_fdata().reshape(*image.shape[:3], -1), -1, 0)
    moved = np.array([map_coordinates(volume, voxels, order=0) for volume in volumes])
    return nib.Nifti1Image(moved.T.reshape(*SHAPE, *image.shape[3:]).astype(np.float32), AFFINE)


@pytest.fixture(scope="module")
def child_study(small_study, tmp_path_factory):
    study = copy_study(small_study, tmp_path_factory.mktemp("child") / "bids")
    rewrite_images(study, to_child)
    for path in list(study.rglob("*space-*")):
        path.rename(path.with_name(path.name.replace(MNI, "MNIPediatricAsym_cohort-2")))
    write_chain(study / "derivatives" / "fmriprep" / "sub-01" / "anat")
    return study


@pytest.mark.parametrize("x", [0, 25], ids=["centred", "off-centre"])
def test_regions_and_sides_follow_the_chain(tmp_path, x):
    geometry = NativeVolume(SHAPE, AFFINE, write_chain(tmp_path / "sub-01" / "anat", x), CHILD)
    truth = in_adult(geometry.xyz, x)
    regions = load_regions(geometry)
    assert geometry.is_centred == (x == 0)
    assert any("not at x = 0" in warning for warning in regions.warnings) == (x != 0)
    lateral = brain_mask(geometry) & (np.abs(truth[:, 0]) > 8)
    np.testing.assert_array_equal(geometry.is_left[lateral], truth[lateral, 0] < 0)
    adult = template_geometry(MNI, 4)
    for name, mask in load_regions(adult).masks.items():
        found = truth[regions.masks[name] & geometry.is_left].mean(axis=0)
        assert np.linalg.norm(found - adult.xyz[mask & adult.is_left].mean(axis=0)) < 5, name


def test_a_child_gets_everything_and_the_mirror_negates_it(child_study, tmp_path):
    out, options = tmp_path / "out", ["--resamples", "100", "--nprocs", "1"]
    assert main([str(child_study), str(out), "participant", *options]) == 0
    assert table(out, name="summary")["verdict"].item() == "left"
    assert set(table(out)["space"]) == {CHILD}
    assert "regions are adults" in (out / "sub-01.html").read_text()
    seeds = pd.read_csv(one(out, "sub-01*connectivity.tsv"), sep="\t")
    assert seeds.query("seed == 'broca' and pairing == 'whole'")["mean_z"].item() > 2
    assert main([str(child_study), str(out), "group"]) == 0
    assert list((out / "group").rglob("*stat-mean*.nii.gz"))

    mirror = copy_study(child_study, tmp_path / "mirror")
    rewrite_images(mirror, lambda image: nib.Nifti1Image(image.get_fdata()[::-1], image.affine))
    assert run(mirror, tmp_path / "mirrored") == 0
    assert table(tmp_path / "mirrored", name="summary")["verdict"].item() == "right"
    own, mirrored = headline(out)["li"], headline(tmp_path / "mirrored")["li"]
    assert own["fchc", "frontal"] > 0.2
    pd.testing.assert_series_equal(mirrored, -own, atol=2e-3)


def test_a_left_focus_is_left_however_it_is_stored(child_study, tmp_path):
    xyz = in_adult(apply_affine(AFFINE, np.indices(SHAPE).reshape(3, -1).T))
    noise = gaussian_filter(np.random.default_rng(0).normal(size=SHAPE), 1)
    focus = 8 * np.exp(-((xyz - BROCA) ** 2).sum(axis=1) / 300).reshape(SHAPE)
    image = nib.Nifti1Image(np.float32(noise / noise.std() + focus), AFFINE)
    found = []
    for axes in ("RAS", "LAS", "PIL"):
        maps = tmp_path / axes / "sub-01"
        maps.mkdir(parents=True)
        turn = nib.orientations.ornt_transform(*map(nib.orientations.axcodes2ornt, ("RAS", axes)))
        name = f"sub-01_task-verbs_space-{CHILD}_contrast-c_stat-t_statmap.nii"
        image.as_reoriented(turn).to_filename(maps / name)
        out = tmp_path / f"out{axes}"
        assert run(child_study, out, "--statmaps", maps.parent, "--rest-task", "none") == 0
        found.append(headline(out).loc["task"])
        assert found[-1].loc["frontal", "verdict"] == "left"
        pd.testing.assert_series_equal(found[-1]["li"], found[0]["li"])


def test_a_native_lesion_is_left_out_and_own_masks_win(child_study, tmp_path):
    study = copy_study(child_study, tmp_path / "bids")
    prefix = study / "derivatives" / "fmriprep" / "sub-01" / "anat" / "sub-01"
    write_anatomy(prefix, MNI, ADULT, (-36, 36, 26, 12), study / "sub-01" / "anat" / "sub-01")
    box = np.zeros(SHAPE, np.uint8)
    box[4:9, 20:26, 14:19] = 1
    nib.Nifti1Image(box, AFFINE).to_filename(tmp_path / "box.nii")
    out = tmp_path / "out"
    assert run(study, out, "--roi", f"broca={tmp_path / 'box.nii'}") == 0

    analysis = read_participant(out, "01").analyses[0]
    packed = read_map(out / analysis.roles["regions"], CHILD)
    bits = analysis.details["region_bits"]
    masks = {name: packed.values.astype(int) >> bit & 1 > 0 for bit, name in enumerate(bits)}
    np.testing.assert_array_equal(
        masks["broca"], (box | box[::-1]).ravel() & ~masks["mask:excluded"]
    )
    lesion = packed.geometry.xyz[masks["mask:excluded"] & masks["side:left"]]
    assert np.linalg.norm(in_adult(lesion).mean(axis=0) - (-36, 36, 26)) < 3


def test_named_with_masks_a_template_keeps_to_those_masks(tmp_path):
    study = Study(tmp_path)
    study.add(f"task-rest_space-{CHILD}_{BOLD}")
    study.add(TRANSFORM, f"from-T1w_to-{CHILD}_mode-image_xfm.h5", folder="anat")
    assert study.run(spaces=(CHILD,)).transform
    assert study.run(spaces=(CHILD,), language_mask=tmp_path / "mask.nii").transform is None
    study.add(f"task-rest_space-{MNI}_{BOLD}")
    assert study.run().space == MNI


@pytest.mark.parametrize("spelling", ["MNIInfant+{}", "MNIInfant_cohort-{}"])
def test_each_session_has_its_own_cohort(tmp_path, spelling):
    study = Study(tmp_path)
    for n in (1, 2):
        study.add(f"ses-{n}_task-rest_space-MNIInfant_cohort-{n}_{BOLD}")
        own = f"ses-{n}_from-T1w_to-{spelling.format(n)}_mode-image_xfm.h5"
        study.add(own, f"ses-{n}_{TRANSFORM}", folder="anat")
    for n, found in enumerate(study.find().runs, 1):
        assert (found.space, found.problem) == (f"MNIInfant+{n}", None)
        assert [path.parts[-3] for path in found.transform] == [f"ses-{n}"] * 2
    shutil.rmtree(study.derived / "sub-01" / "ses-2" / "anat")
    assert "not written in MNIInfant+1" in study.find().runs[1].problem
