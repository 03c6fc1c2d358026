"""Small simulated studies, and ways to run the command on them and read what it wrote."""

import shutil

import nibabel as nib
import numpy as np
import pandas as pd

from bids_lateral.cli.app import main
from bids_lateral.simulate.dataset import write_study
from bids_lateral.simulate.study import Person, Study

QUICK = ("--no-reports", "--no-seeds", "--resamples", "100", "--nprocs", "1")
LEFT, RIGHT = Person("01", 0.7), Person("02", -0.7)


def make_study(folder, people=(LEFT,), **options):
    write_study(Study(people, **{"voxel_mm": 7, "rest_volumes": 120, **options}), folder)
    return folder


def copy_study(source, folder):
    return shutil.copytree(source, folder)


def run(bids_dir, output_dir, *options, level="participant"):
    return main([str(bids_dir), str(output_dir), level, *QUICK, *map(str, options)])


def one(folder, pattern):
    (path,) = folder.rglob(pattern)
    return path


def table(output_dir, subject="01", name="laterality"):
    path = output_dir / f"sub-{subject}" / f"sub-{subject}_{name}.tsv"
    return pd.read_csv(path, sep="\t", dtype={"session": str})


def headline(output_dir, subject="01"):
    rows = table(output_dir, subject).query("method == 'top10' and measure in ('task', 'fchc')")
    return rows.set_index(["measure", "roi"])


def misplace(path, voxels):
    """Move the brain sideways within its grid."""
    image = nib.load(path)
    nib.Nifti1Image(np.roll(image.get_fdata(dtype="float32"), voxels, 0), image.affine).to_filename(
        path
    )


def rewrite_images(folder, change):
    for path in folder.rglob("*.nii.gz"):
        image = nib.load(path)
        change(nib.Nifti1Image(image.get_fdata(dtype="float32"), image.affine)).to_filename(path)
