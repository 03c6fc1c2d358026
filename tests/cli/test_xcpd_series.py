"""Whole analyses of simulated series from which XCP-D took dummy scans and censored volumes."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from tests.cli.test_scan import scan, t_map
from tests.exams import LEFT, LONG, add_run, response
from tests.inputs.trees import write
from tests.studies import one, run, table

DUMMY = 5
BLOCKS = ("--block", 30, "--first-onset", 30, "--no-reports", "--task-confounds", "none")


def denoise(study, censored=()):
    """Write XCP-D's files for the study's only run, and return its series."""
    source = one(study, "*preproc_bold.nii")
    name = source.name.partition("_space-")[0]
    func = study / "bids/derivatives/xcp_d/sub-01/func"
    motion = pd.read_csv(one(study, "*_timeseries.tsv"), sep="\t")[DUMMY:]
    write(func / f"{name}_motion.tsv", motion.to_csv(sep="\t", index=False))
    write(func / f"{name}_desc-linc_qc.tsv", f"mean_fd\tnum_dummy_volumes\n0.1\t{DUMMY}\n")
    flags = np.isin(np.arange(len(motion)), censored)
    sidecar = {"RepetitionTime": 2, "NuisanceParameters": "none"}
    if flags.any():
        outliers = pd.DataFrame({"framewise_displacement": flags.astype(int)})
        sidecar["Sources"] = [
            write(func / f"{name}_outliers.tsv", outliers.to_csv(index=False)).name
        ]
    image = nib.load(source)
    path = func / source.name.replace("preproc", "denoised")
    write(path.with_suffix(".json"), sidecar)
    nib.Nifti1Image(
        image.get_fdata(dtype="f4")[..., DUMMY:][..., ~flags], image.affine
    ).to_filename(path)
    return path


@pytest.mark.parametrize(("fd", "verdict"), [(0.1, "left"), (0.9, "inconclusive")])
def test_dummy_scans_hide_neither_the_events_nor_the_motion(tmp_path, fd, verdict):
    add_run(tmp_path, "task-words", LONG, [(1.5 * LEFT, response(LONG))], fd=fd)
    denoise(tmp_path)
    assert run(tmp_path / "bids", tmp_path / "out", "--bold-desc", "denoised") == 0
    summary = table(tmp_path / "out", name="summary")
    assert summary["verdict"][0] == verdict


def test_the_scan_command_puts_removed_volumes_back_in_their_place(tmp_path, capsys):
    add_run(tmp_path, "task-words", LONG, [(1.5 * LEFT, response(LONG))], fd=0.1)
    series = denoise(tmp_path, censored=range(20, 32))
    whole = one(tmp_path, "*preproc_bold.nii")
    assert scan(whole, "-o", tmp_path / "whole", "--tr", 2, *BLOCKS) == 0
    assert scan(series, "-o", tmp_path / "cut", *BLOCKS) == 0
    assert np.nanmax(t_map(tmp_path / "cut")) > 0.85 * np.nanmax(t_map(tmp_path / "whole"))
    censoring = pd.read_csv(one(tmp_path / "cut", "*_censoring.tsv"), sep="\t")
    assert np.flatnonzero(censoring.iloc[:, -1] == 0).tolist() == [*range(5), *range(25, 37)]

    for suffix, words in (("outliers", "but the image has"), ("motion", "may have removed them")):
        one(tmp_path, f"*_{suffix}.tsv").unlink()
        assert scan(series, "-o", tmp_path / suffix, *BLOCKS) != 0
        assert words in capsys.readouterr().err
