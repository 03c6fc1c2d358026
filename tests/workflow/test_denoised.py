"""``--bold-desc``: the names and layouts of XCP-D, tedana and AROMA."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bids_lateral.errors import InputError
from bids_lateral.inputs.design.confounds import load_confounds
from bids_lateral.outputs.participant import read_participant
from tests.inputs.trees import BOLD, MNI, MNI6, Study
from tests.studies import copy_study, headline, one, run

DENOISED = f"{MNI}_desc-denoised_bold.nii.gz"
CONFOUNDS = "desc-confounds_timeseries.tsv"


def column(values):
    return "\n".join(map(str, ["framewise_displacement", *values])) + "\n"


@pytest.mark.parametrize(
    ("tool", "name", "desc"),
    [
        ("xcp_d", DENOISED, "denoised"),
        (
            "xcp_d/xcp_d",
            "space-fsLR_den-91k_desc-denoisedSmoothed_bold.dtseries.nii",
            "denoisedSmoothed",
        ),
        ("tedana", f"{MNI}_desc-optcomDenoised_bold.nii.gz", "optcomDenoised"),
        ("fmriprep", f"{MNI6}_desc-smoothAROMAnonaggr_bold.nii.gz", "smoothAROMAnonaggr"),
        ("fmripost_aroma", f"{MNI6}_res-2_desc-nonaggrDenoised_bold.nii.gz", "nonaggrDenoised"),
    ],
)
def test_each_tools_series_gets_fmripreps_companions(tmp_path, tool, name, desc):
    study, folder = Study(tmp_path), tmp_path / "derivatives" / tool
    confounds = study.add(f"task-story_{CONFOUNDS}")
    study.add(f"task-story_{MNI}_desc-preproc_bold.json", content={"StartTime": 0.7})
    series = study.add(f"task-story_{name}", root=folder)
    with pytest.raises(InputError, match=f"--bold-desc {desc}"):
        study.find()
    preprocessed = study.add(f"task-story_{MNI}_{BOLD}")
    assert study.run().bold == (preprocessed,)
    for derivatives in (None, folder):
        found = study.run(bold_desc=desc, derivatives=derivatives)
        assert (found.bold, found.confounds, found.start_time) == ((series,), confounds, 0.7)
    assert "denoised a second time (--task-confounds motion)" in str(found.warnings)
    assert ("smoothed a second time" in str(found.warnings)) == ("mooth" in desc)
    once = study.run(bold_desc=desc, task_confounds=("scrub",), smoothing_fwhm=0)
    assert "second time" not in str(once.warnings)
    with pytest.raises(InputError, match=rf"no BOLD has desc-typo \(found: .*{desc}"):
        study.find(bold_desc="typo")


def test_joined_runs_count_once_and_missing_ones_are_named(tmp_path):
    study, xcp = Study(tmp_path), tmp_path / "derivatives" / "xcp_d"
    study.add(*(f"task-rest_run-{n}_{CONFOUNDS}" for n in (1, 2, 3)))
    study.add(*(f"task-rest_{run}{DENOISED}" for run in ("", "run-1_", "run-2_")), root=xcp)
    person = study.find(bold_desc="denoised")
    assert [found.name[-5:] for found in person.runs] == ["run-1", "run-2"]
    assert person.warnings == ("There is no desc-denoised BOLD for sub-01_task-rest_run-3.",)
    study.add(f"task-rest_{DENOISED}", root=xcp.with_name("tedana"))
    with pytest.raises(InputError, match="several folders"):
        study.find(bold_desc="denoised")


def test_censored_volumes_keep_their_place_in_time(tmp_path):
    study, xcp = Study(tmp_path), tmp_path / "derivatives" / "xcp_d"
    study.add(f"task-rest_{CONFOUNDS}", content=column([0.1] * 7))
    study.add(f"task-rest_{DENOISED}", root=xcp)
    study.add("task-rest_outliers.tsv", content=column([0, 1, 1, 0, 0]), root=xcp)
    found = study.run(bold_desc="denoised")
    removed, interpolated = (load_confounds(found, n, (), 0.5) for n in (3, 5))
    assert removed.keep.tolist() == interpolated.keep.tolist() == [0, 0, 1, 0, 0, 1, 1]
    assert removed.stored.tolist() == [0, 0, 1, 0, 0, 1, 1]
    assert interpolated.stored.tolist() == [0, 0, 1, 1, 1, 1, 1]
    with pytest.raises(InputError, match="keeps 3 of 5 volumes, but the image has 4"):
        load_confounds(found, 4, (), 0.5)


def test_xcp_d_alone_serves_rest_but_cannot_time_a_task(tmp_path):
    study, xcp = Study(tmp_path), tmp_path / "derivatives" / "xcp_d"
    for task in ("rest", "story"):
        names = (DENOISED, "outliers.tsv", "motion.tsv")
        study.add(*(f"task-{task}_{name}" for name in names), root=xcp)
    with pytest.raises(InputError, match=r"--derivatives .*xcp_d --bold-desc denoised"):
        study.find()
    rest, story = study.find(bold_desc="denoised", derivatives=xcp).runs
    assert (rest.confounds.name, rest.problem) == ("sub-01_task-rest_motion.tsv", None)
    assert "events cannot be timed" in story.problem


def test_volumes_cut_out_give_what_censoring_them_gives(small_study, tmp_path):
    study = copy_study(small_study, tmp_path / "bids")
    func = study / "derivatives" / "xcp_d" / "sub-01" / "func"
    func.mkdir(parents=True)
    for task in ("verbs", "rest"):
        path = one(study, f"*{task}*preproc_bold.nii.gz")
        confounds = pd.read_csv(table := one(study, f"*{task}_{CONFOUNDS}"), sep="\t")
        confounds.loc[[*range(20, 32), 70], "framewise_displacement"] = 1.0
        confounds.to_csv(table, sep="\t", index=False, na_rep="n/a")
        flags, image = confounds["framewise_displacement"].to_numpy()[2:] > 0.5, nib.load(path)
        data = image.get_fdata(dtype=np.float32)[..., 2:][..., ~flags]
        nib.Nifti1Image(data, image.affine).to_filename(
            func / path.name.replace("preproc", "denoised")
        )
        (func / f"sub-01_task-{task}_outliers.tsv").write_text(column(flags.astype(int)))

    steps = ("--denoise", "scrub", "--task-confounds", "scrub", "--task-fd-threshold", 0.5)
    assert run(study, tmp_path / "own", *steps) == 0
    assert run(study, tmp_path / "xcp", "--bold-desc", "denoised", *steps[:2]) == 0
    own, xcp = (headline(tmp_path / name)["li"] for name in ("own", "xcp"))
    pd.testing.assert_series_equal(xcp, own, atol=0.01)
    for name, desc in (("own", None), ("xcp", "denoised")):
        analyses = read_participant(tmp_path / name, "01").analyses
        assert [analysis.settings.get("bold_desc") for analysis in analyses] == [desc, desc]
