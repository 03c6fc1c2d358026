"""XCP-D's output in each of its modes, laid out as its documentation and source describe it."""

import pandas as pd
import pytest

from bids_lateral.errors import InputError
from bids_lateral.inputs.bids.fmriprep import derivatives_dir
from bids_lateral.inputs.design.confounds import load_confounds
from tests.inputs.trees import BOLD, MNI, write

SERIES = f"{MNI}_desc-denoised_bold"
CONFOUNDS = "desc-confounds_timeseries.tsv"
# Two dummy scans, then five volumes of which the second and third move.
PREPROCESSED_FD = [0, 0.1, 0.2, 0.9, 0.8, 0.2, 0.1]
FILTERED_FD = [0.1, 0.7, 0.6, 0.1, 0.0]
BANDPASS = {"Bandpass filter": {"High-pass cutoff (Hz)": 0.01, "Low-pass cutoff (Hz)": 0.08}}


def table(tag="", **columns):
    return pd.DataFrame(columns).add_suffix(tag).to_csv(sep="\t", index=False)


def describe(folder, *pipelines, **more):
    generated = [{"Name": name, "Version": version} for name, version in pipelines]
    write(folder / "dataset_description.json", {"GeneratedBy": generated, **more})
    return folder


def add_xcpd(study, task="story", censors=False, filters=False, tag="", sidecar=None):
    """Write one run. ``filters`` is the motion filter of the abcd and hbcd modes."""
    folder = study.root / "derivatives/xcp_d" / (f"xcp_d-{tag[6:]}" if tag else "")
    describe(folder, ("xcp_d", "0.10.5"), ("fMRIPrep", "23.2.1"))
    motion = {"framewise_displacement": PREPROCESSED_FD[2:]}
    if filters:
        motion["framewise_displacement_filtered"] = FILTERED_FD
    name = f"task-{task}{tag}"
    study.add(f"{name}_motion.tsv", content=table(tag, **motion), root=folder)
    if censors:
        outliers = table(tag, framewise_displacement=[0, 1, 1, 0, 0])
        study.add(f"{name}_outliers.tsv", content=outliers, root=folder)
    sidecar = {"RepetitionTime": 2, "StartTime": 0.6, **(sidecar or {})}
    study.add(f"{name}_{SERIES}.json", content=sidecar, root=folder)
    study.add(f"{name}_{SERIES}.nii.gz", root=folder)
    return folder


def add_fmriprep(study, name="fmriprep", version="23.2.1", task="story"):
    folder = describe(study.root / "derivatives" / name, ("fMRIPrep", version))
    study.add(f"task-{task}_{MNI}_{BOLD}", root=folder)
    content = table(framewise_displacement=PREPROCESSED_FD)
    study.add(f"task-{task}_{CONFOUNDS}", content=content, root=folder)
    return folder


@pytest.mark.parametrize("tag", ["", "_hash-a1b2+c3d4"], ids=["bids", "multiverse"])
@pytest.mark.parametrize("with_fmriprep", [True, False], ids=["beside", "alone"])
@pytest.mark.parametrize(
    ("censors", "filters", "stored"),
    [
        pytest.param(False, False, [0, 0, 1, 1, 1, 1, 1], id="linc, nichart"),
        pytest.param(True, False, [0, 0, 1, 0, 0, 1, 1], id="linc, nichart or none, censored"),
        pytest.param(True, False, [0, 0, 1, 1, 1, 1, 1], id="nichart or none, interpolated"),
        pytest.param(True, True, [0, 0, 1, 1, 1, 1, 1], id="abcd, hbcd"),
    ],
)
def test_each_mode_keeps_its_motion_and_its_clock(
    study, censors, filters, stored, with_fmriprep, tag
):
    folder = add_xcpd(study, censors=censors, filters=filters, tag=tag)
    if with_fmriprep:
        add_fmriprep(study, "preprocessed")
    else:
        quality = table(tag, mean_fd=[0.4], num_dummy_volumes=[2])
        study.add(f"task-story{tag}_{MNI}_desc-linc_qc.tsv", content=quality, root=folder)
    run = study.run(bold_desc="denoised", derivatives=None if with_fmriprep else folder)
    assert (run.problem, run.start_time) == (None, 0.6)
    found = load_confounds(run, sum(stored), (), 0.5)
    assert found.stored.tolist() == stored
    assert found.keep.tolist() == [0, 0, 1, not censors, not censors, 1, 1]
    assert found.non_steady.tolist() == [1, 1, 0, 0, 0, 0, 0]
    assert found.fd[2:].tolist() == (FILTERED_FD if filters else PREPROCESSED_FD[2:])
    assert len(found.regressors) == 7


def test_scrubbing_goes_by_the_displacement_from_which_breathing_was_filtered(study):
    add_xcpd(study, filters=True)
    add_fmriprep(study)
    found = load_confounds(study.run(bold_desc="denoised"), 5, ("scrub",), 0.65)
    assert found.keep.tolist() == [0, 0, 1, 0, 1, 1, 1]


def test_a_series_that_its_tables_do_not_explain_is_refused(study):
    folder = add_xcpd(study, "rest")
    source = add_fmriprep(study, task="rest")
    run = study.run(bold_desc="denoised")
    with pytest.raises(InputError, match="keeps 5 of 5 volumes, but the image has 3"):
        load_confounds(run, 3, (), 0.5)
    study.add(f"task-rest_{CONFOUNDS}", content=table(framewise_displacement=[0, 0]), root=source)
    with pytest.raises(InputError, match="joins several"):
        load_confounds(run, 5, (), 0.5)
    next(folder.rglob("*_motion.tsv")).unlink()
    with pytest.raises(InputError, match="2 rows, but the image has 5"):
        load_confounds(study.run(bold_desc="denoised"), 5, (), 0.5)


def test_its_description_alone_shows_that_a_task_may_have_lost_dummy_scans(study):
    folder = add_xcpd(study)
    next(folder.rglob("*_motion.tsv")).unlink()
    assert "cannot be timed" in study.run(bold_desc="denoised", derivatives=folder).problem
    describe(folder, ("tedana", "24.0.2"))
    assert study.run(bold_desc="denoised", derivatives=folder).problem is None


@pytest.mark.parametrize(
    ("sidecar", "words"),
    [
        ({"SoftwareFilters": BANDPASS}, "(0.01 to 0.08 Hz)"),
        ({"SoftwareFilters": {"High-pass filter": {"cutoff (Hz)": 0.008}}}, "(above 0.008 Hz)"),
        ({"SoftwareFilters": {"Low-pass filter": {"cutoff (Hz)": 0.1}}}, "(below 0.1 Hz)"),
        ({"Freq Band": [0.009, 0.08]}, "(0.009 to 0.08 Hz)"),
        ({"SoftwareFilters": {"Bandpass filter": "yes"}}, "usually filters"),
        ({"SoftwareFilters": None}, None),
    ],
)
def test_the_filter_is_read_from_the_sidecar(study, sidecar, words):
    add_xcpd(study, sidecar=sidecar)
    add_fmriprep(study)
    warnings = [text for text in study.run(bold_desc="denoised").warnings if "filter" in text]
    assert [words in text for text in warnings] == ([True] if words else [])


def test_a_smoothed_series_takes_its_timing_from_the_unsmoothed_one(study):
    folder = add_xcpd(study, "rest", sidecar={"SoftwareFilters": BANDPASS})
    study.add(f"task-rest_{MNI}_desc-denoisedSmoothed_bold.nii.gz", root=folder)
    study.add(f"task-rest_{MNI}_desc-denoisedSmoothed_bold.json", content={"FWHM": 6}, root=folder)
    run = study.run(bold_desc="denoisedSmoothed", derivatives=folder)
    assert run.start_time == 0.6 and "0.01 to 0.08 Hz" in str(run.warnings)


def test_fmripreps_folder_is_known_by_its_description(study):
    add_xcpd(study)
    describe(study.root / "derivatives/fmriprep-notes", ("MRIQC", "23.1.0"))
    write(study.root / "derivatives/fmriprep-notes/sub-01/x")
    source = add_fmriprep(study, "fmriprep-23.2.1")
    assert derivatives_dir(study.settings()) == source
    assert derivatives_dir(study.settings(derivatives=source.parent)) == source
    assert source in study.run().bold[0].parents
    add_fmriprep(study, "rerun", "24.1.1")
    with pytest.raises(InputError, match=r"several folders.*fmriprep-23.2.1.*rerun"):
        study.find()


def test_among_several_fmriprep_folders_the_one_that_was_denoised_serves(study):
    folder = add_xcpd(study)
    add_fmriprep(study, "fmriprep", "24.1.1")
    source = add_fmriprep(study, "first")
    for derivatives in (None, folder):
        assert source in study.run(bold_desc="denoised", derivatives=derivatives).confounds.parents
    source = add_fmriprep(study, "second")
    pipelines = ("XCP-D", "0.10.5"), ("fMRIPrep", "23.2.1")
    describe(folder, *pipelines, DatasetLinks={"preprocessed": "/mounted/second"})
    assert source in study.run(bold_desc="denoised", derivatives=folder).confounds.parents


@pytest.mark.parametrize("joined", ["", "dir-AP_"], ids=["from 0.6.1", "up to 0.6.0"])
def test_concatenated_runs_are_ignored(study, joined):
    folder = study.root / "derivatives/xcp_d"
    parts = ["dir-AP_run-1_", "dir-AP_run-2_", "dir-PA_"]
    study.add(*(f"task-rest_{part}{SERIES}.nii.gz" for part in (*parts, joined)), root=folder)
    runs = study.find(bold_desc="denoised", derivatives=folder).runs
    assert [run.name for run in runs] == [f"sub-01_task-rest_{part[:-1]}" for part in parts]
