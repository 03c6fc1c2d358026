"""``bids-lateral-scan`` gives what the app gives, from the files that SPM and FSL leave."""

import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from bids_lateral.cli.scan import main
from tests.exams import LEFT, LONG, SPACE, add_run, response
from tests.studies import one, run, table

MOTION = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]


def scan(*arguments):
    return main([*map(str, arguments), "--resamples", "100", "--no-seeds"])


def as_spm_left_it(bold, confounds, folder):
    files = [folder / f"wf{number}.nii" for number in range(1, nib.load(bold).shape[3] + 1)]
    for volume, file in zip(nib.four_to_three(nib.load(bold)), files, strict=True):
        nib.Nifti1Image(volume.get_fdata(dtype="f4"), volume.affine).to_filename(file)
    np.savetxt(folder / "rp_f1.txt", pd.read_csv(confounds, sep="\t")[MOTION])
    return sorted(files)


def t_map(folder):
    return nib.load(one(folder, "*stat-t_statmap.nii.gz")).get_fdata()


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    add_run(folder, "task-words", LONG, [(1.5 * LEFT, response(LONG))], fd=0.1)
    assert run(folder / "bids", folder / "out", "--task-confounds", "motion") == 0
    return folder


def test_spms_files_and_blocks_give_the_apps_table(study, tmp_path):
    files = as_spm_left_it(
        one(study, "*preproc_bold.nii"), one(study, "*_timeseries.tsv"), tmp_path
    )
    timing = ("--tr", 2, "--block", 30, "--first-onset", 30, "--task-confounds", "motion")
    assert (
        scan(
            *files,
            "-o",
            tmp_path / "out",
            "--space",
            SPACE,
            *timing,
            "--motion",
            tmp_path / "rp_f1.txt",
        )
        == 0
    )
    np.testing.assert_allclose(t_map(tmp_path / "out"), t_map(study / "out"), atol=1e-3)
    np.testing.assert_allclose(table(tmp_path / "out")["li"], table(study / "out")["li"], atol=1e-3)
    assert "Left hemisphere" in (tmp_path / "out/sub-01.html").read_text()


def test_fsls_files_then_rest_join_in_one_folder(study, tmp_path):
    bold = one(study, "*preproc_bold.nii")
    np.savetxt(tmp_path / "words.txt", LONG[["onset", "duration"]].assign(amplitude=1))
    motion = pd.read_csv(one(study, "*_timeseries.tsv"), sep="\t")[MOTION[3:] + MOTION[:3]]
    np.savetxt(tmp_path / "mcf.par", motion)
    out = ("-o", tmp_path / "out", "--no-reports")
    files = ("--events", tmp_path / "words.txt", "--motion", tmp_path / "mcf.par")
    assert scan(bold, *out, *files, "--task-confounds", "motion") == 0
    np.testing.assert_allclose(t_map(tmp_path / "out"), t_map(study / "out"), atol=1e-3)
    assert main([*map(str, (bold, *out)), "--task", "rest"]) == 0
    assert one(tmp_path / "out", "*_connectivity.tsv").stat().st_size
    assert set(table(tmp_path / "out")["measure"]) == {"task", "fchc", "within", "across"}


def test_smoothed_files_are_not_smoothed_again_unasked(study, tmp_path, capsys):
    (tmp_path / "swf.nii").write_bytes(one(study, "*preproc_bold.nii").read_bytes())
    options = ("--space", SPACE, "--tr", 2, "--block", 30, "--first-onset", 30, "--no-reports")
    assert scan(tmp_path / "swf.nii", "-o", tmp_path / "out", *options) == 0
    assert "smoothed already" in capsys.readouterr().err
    sidecar = json.loads(one(tmp_path / "out", "*stat-t_statmap.json").read_text())
    assert sidecar["Settings"]["smoothing_fwhm"] == 0


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("func.nii", ("--space", SPACE), "--tr"),
        ("func.nii", ("--tr", 2), "--space"),
        ("func.nii", ("--space", SPACE, "--tr", 2, "--block", 30), "--first-onset"),
        ("task-words_bold.nii", ("--space", SPACE, "--tr", 2), "has no events"),
    ],
)
def test_what_is_unsure_is_asked_for(study, tmp_path, capsys, name, options, words):
    (tmp_path / name).write_bytes(one(study, "*preproc_bold.nii").read_bytes())
    assert scan(tmp_path / name, "-o", tmp_path / "out", *options) == 2
    assert words in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_real_auditory_run_gives_the_apps_map(real_data, tmp_path):
    study = real_data / "task-auditory"
    assert run(study, tmp_path / "app") == 0
    files = as_spm_left_it(
        one(study, "*preproc_bold.nii.gz"), one(study, "*_timeseries.tsv"), tmp_path
    )
    options = (
        "--tr",
        7,
        "--events",
        one(study, "*_events.tsv"),
        "--motion",
        tmp_path / "rp_f1.txt",
        "--mask",
        one(study, "*brain_mask.nii.gz"),
    )
    assert (
        scan(*files, "-o", tmp_path / "out", "--space", "MNI152NLin6Asym", *options, "--no-reports")
        == 0
    )
    ours, theirs = t_map(tmp_path / "out"), t_map(tmp_path / "app")
    known = np.isfinite(ours) & np.isfinite(theirs)
    assert known.sum() > 0.9 * np.isfinite(theirs).sum()
    np.testing.assert_allclose(ours[known], theirs[known], atol=1e-2)
    assert table(tmp_path / "out", name="summary")["verdict"].item() == "bilateral"


def test_afnis_and_spms_files_for_two_runs_give_the_map_of_the_tables(study, tmp_path):
    source = nib.load(one(study / "bids", "*desc-preproc_bold.nii*"))
    data = source.get_fdata(dtype="f4")
    n = data.shape[3]
    motion = pd.read_csv(one(study / "bids", "*confounds_timeseries.tsv"), sep="\t")[MOTION]
    bolds = [tmp_path / "wa.nii", tmp_path / "wb.nii"]
    noise = np.random.default_rng(0).normal(size=data.shape).astype("f4")
    for path, values in zip(bolds, (data, data + noise * (data > 0)), strict=True):
        nib.Nifti1Image(values, source.affine).to_filename(path)
    LONG.to_csv(tmp_path / "events.tsv", sep="\t", index=False)
    np.savetxt(tmp_path / "rp_a.txt", motion)
    # The second run has a negative placeholder, and starts 3 mm away from where the first ended.
    onsets = " ".join(map(str, LONG["onset"]))
    (tmp_path / "words.1D").write_text(f"{onsets}\n-1 {onsets}\n")
    afni = np.c_[np.degrees(motion.iloc[:, [5, 3, 4]]), motion.iloc[:, [2, 0, 1]]]
    np.savetxt(tmp_path / "dfile_rall.1D", np.r_[afni, afni + np.array([0, 0, 0, 3, 0, 0])])
    cells = {"names": "words", "onsets": LONG["onset"].to_numpy() / 2}
    cells["durations"] = LONG["duration"].to_numpy() / 2
    savemat(tmp_path / "c.mat", {key: np.array([None, v], object)[1:] for key, v in cells.items()})

    def fit(name, events, motion_files, *options):
        files = [tmp_path / file for file in motion_files]
        inputs = ("--events", tmp_path / events, "--motion", *files, *options)
        common = ("--space", SPACE, "--tr", 2, "--no-reports")
        assert scan(*bolds, "-o", tmp_path / name, *inputs, *common) == 0
        return t_map(tmp_path / name)

    expected = fit("tables", "events.tsv", ["rp_a.txt"] * 2)
    found = fit("afni", "words.1D", ["dfile_rall.1D"], "--event-duration", LONG["duration"][0])
    np.testing.assert_allclose(found, expected, atol=0.01)
    assert len(pd.read_csv(one(tmp_path / "afni", "*run-2_motion.tsv"), sep="\t")) == n
    assert "1 negative time(s) were left out" in one(tmp_path / "afni/logs", "*.log").read_text()
    found = fit("spm", "c.mat", ["rp_a.txt"] * 2, "--event-units", "scans")
    np.testing.assert_allclose(found, expected, atol=0.01)
