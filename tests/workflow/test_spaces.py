"""Both levels, with seeds and reports, in the spaces that are neither adult MNI nor CIFTI."""

import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nibabel.affines import apply_affine
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree

from bids_lateral.brain.regions.atlas import surface_mesh
from bids_lateral.cli.app import main
from tests.brain.test_native import ANSWERS, IN_TEMPLATE, TRANSFORM
from tests.studies import copy_study, headline, one, rewrite_images, table

MNI = "MNI152NLin2009cAsym"


@pytest.fixture
def study(small_study, tmp_path):
    return copy_study(small_study, tmp_path / "bids")


def rename_space(study, space):
    for path in list(study.rglob("*space-*")):
        path.rename(path.with_name(path.name.replace(MNI, space)))


def both_levels(study, *options):
    out = study.parent / "out"
    arguments = ["--resamples", "100", "--nprocs", "1", *map(str, options)]
    assert main([str(study), str(out), "participant", *arguments]) == 0
    assert main([str(study), str(out), "group"]) == 0
    assert table(out, name="summary")["verdict"].item() == "left"
    assert headline(out).loc[("fchc", "frontal"), "dominance"] == "left"
    assert len(pd.read_csv(out / "group" / "laterality.tsv", sep="\t")) == len(table(out))
    assert (out / "sub-01.html").exists()
    return out


def test_native_space_takes_its_sides_from_the_transform(study):
    def to_native(image):
        voxels = apply_affine(np.linalg.inv(image.affine), IN_TEMPLATE).T
        volumes = np.moveaxis(image.get_fdata().reshape(*image.shape[:3], -1), -1, 0)
        moved = np.array([map_coordinates(volume, voxels, order=0) for volume in volumes])
        data = moved.T.reshape(*ANSWERS.shape[:3], *image.shape[3:])
        return nib.Nifti1Image(data.astype(np.float32), ANSWERS.affine)

    rewrite_images(study, to_native)
    rename_space(study, "T1w")
    anat = study / "derivatives" / "fmriprep" / "sub-01" / "anat"
    anat.mkdir()
    shutil.copy(TRANSFORM, anat)

    out = both_levels(study)
    assert set(table(out)["space"]) == {"T1w"}
    fchc = nib.load(one(out, "sub-01*stat-fchc_boldmap.nii.gz"))
    np.testing.assert_allclose(fchc.affine, ANSWERS.affine)
    seeds = pd.read_csv(one(out, "sub-01*connectivity.tsv"), sep="\t")
    assert seeds.query("seed == 'broca' and pairing == 'whole'")["mean_z"].item() > 2


def test_gifti_pairs_on_fsaverage5(study):
    for path in list(study.rglob("*preproc_bold.nii.gz")):
        image = nib.load(path)
        data = image.get_fdata(dtype=np.float32)
        voxels = np.argwhere(data[..., 0] > 0)
        tree = KDTree(apply_affine(image.affine, voxels))
        sidecar = path.with_name(path.name.replace(".nii.gz", ".json"))
        for hemisphere in "LR":
            nearest = tree.query(surface_mesh("fsaverage5", hemisphere, "midthickness")[0])[1]
            arrays = [nib.gifti.GiftiDataArray(x) for x in data[tuple(voxels[nearest].T)].T]
            name = f"{path.name.split('_space')[0]}_hemi-{hemisphere}_space-fsaverage5_bold"
            nib.GiftiImage(darrays=arrays).to_filename(path.with_name(f"{name}.func.gii"))
            shutil.copy(sidecar, path.with_name(f"{name}.json"))

    assert set(table(both_levels(study, "--space", "fsaverage5"))["space"]) == {"fsaverage5"}


def test_paediatric_template_uses_only_the_users_masks(study, tmp_path):
    brain = nib.load(one(study, "*task-rest*brain_mask.nii.gz"))
    xyz = apply_affine(brain.affine, np.moveaxis(np.indices(brain.shape), 0, -1))
    lateral = (xyz[..., 0] < -35) & (xyz[..., 2] > -15) & (brain.get_fdata() > 0)
    for name, mask in (("language", lateral), ("frontal", lateral & (xyz[..., 1] > 0))):
        nib.Nifti1Image(mask.astype(np.uint8), brain.affine).to_filename(tmp_path / f"{name}.nii")
    rename_space(study, "MNIPediatricAsym_cohort-2")

    out = both_levels(
        study,
        *("--space", "MNIPediatricAsym:cohort-2"),
        *("--language-mask", tmp_path / "language.nii"),
        *("--roi", f"frontal={tmp_path / 'frontal.nii'}"),
    )
    assert set(table(out)["roi"]) == {"hemisphere", "frontal"}
    assert set(table(out)["space"]) == {"MNIPediatricAsym+2"}
