"""Which task is taken as language, and what is said of fMRIPrep's flagged releases."""

import json
from pathlib import Path

import pytest

from bids_lateral.inputs.bids.discovery import find_participant
from bids_lateral.inputs.bids.releases import allow_for_version
from bids_lateral.inputs.bids.tasks import (
    LanguageReason,
    choose_language,
    is_named_otherwise,
    study_tasks,
)
from bids_lateral.inputs.records import Run
from bids_lateral.methods.verdict.doubts import Code
from bids_lateral.settings import Settings
from tests.inputs.trees import BOLD, MNI, write

DERIVED = "derivatives/fmriprep"


def study_with(root, *names, **options):
    for name in (f"{DERIVED}/sub-01/func/sub-01_task-a_desc-preproc_bold.nii.gz", *names):
        write(root / name, "")
    return Settings(root, root / "out", **options)


@pytest.mark.parametrize(
    "other",
    [
        "task-b_bold.json",
        "sub-02/func/sub-02_task-b_events.tsv",
        "sub-01/ses-2/func/sub-01_ses-2_task-b_run-1_bold.nii.gz",
        f"{DERIVED}/sub-02/ses-1/func/sub-02_ses-1_task-b_space-fsLR_bold.dtseries.nii",
        "maps/node-run/sub-02/sub-02_task-b_contrast-c_stat-t_statmap.nii.gz",
        "maps/sub-02_task-b_contrast-c_stat-t_statmap.nii.gz",
    ],
)
def test_another_task_anywhere_in_the_study_is_seen(tmp_path, other):
    maps = tmp_path / "maps" if other.startswith("maps") else None
    settings = study_with(tmp_path, other, statmaps=maps, bids_filter_file=tmp_path / "filter")
    choice = choose_language(settings, "01", {"a"})
    assert (choice.tasks, choice.ground) == (set(), LanguageReason.SEVERAL_TASKS)


def test_rest_and_other_modalities_are_no_rivals(tmp_path):
    names = ("task-rest_bold.json", "task-fix_bold.json", "sub-02/eeg/sub-02_task-b_events.tsv")
    choice = choose_language(study_with(tmp_path, *names, rest_tasks=("fix",)), "01", {"a"})
    assert (choice.tasks, choice.ground) == ({"a"}, LanguageReason.ONLY_TASK)


@pytest.mark.parametrize("size", [50, 400])
def test_a_task_that_only_the_last_people_did_is_seen(tmp_path, size):
    tasks = ["a"] * (size - 5) + ["b"] * 5
    names = [f"sub-{n:03}/func/sub-{n:03}_task-{task}_events.tsv" for n, task in enumerate(tasks)]
    assert study_tasks(study_with(tmp_path, *names), "01") == {"a", "b"}


def test_names_that_say_a_task_is_not_language():
    others = "motor lefthand RightFoot hand2 fingerfootlips FingerTapping checkerboard toes nback"
    language = "verbs handwriting VisualNaming FaceNaming lipreading storymath auditory phoneme"
    assert all(map(is_named_otherwise, others.split()))
    assert not any(map(is_named_otherwise, language.split()))


@pytest.mark.parametrize(
    ("version", "flagged"),
    [((20, 0, 7), 0), ((20, 1, 0), 1), ((20, 1, 4), 0), ((20, 2, 1), 1), ((20, 2, 2), 0)],
)
def test_the_orientation_fault_is_a_doubt(version, flagged):
    run = Run("01", None, "a", "MNI152NLin6Asym", "name", bold=(Path("bold.nii.gz"),))
    codes = [warning.code for warning in allow_for_version(run, version).warnings]
    assert codes == [Code.FMRIPREP_ORIENTATION] * flagged


@pytest.mark.parametrize(
    ("version", "flagged"), [("1.4.1", 1), ("1.5.10", 0), ("20.0.5", 1), ("20.0.6", 0)]
)
def test_only_a_session_with_a_phase_difference_map_is_warned(tmp_path, version, flagged):
    maps = ("ses-1/fmap/sub-01_ses-1_phasediff.nii.gz", "ses-2/fmap/sub-01_ses-2_dir-AP_epi.nii")
    settings = study_with(tmp_path, *(f"sub-01/{name}" for name in maps))
    description = {"PipelineDescription": {"Name": "fMRIPrep", "Version": version}}
    write(tmp_path / DERIVED / "dataset_description.json", json.dumps(description))
    for ses in ("ses-1", "ses-2"):
        stem = tmp_path / DERIVED / f"sub-01/{ses}/func/sub-01_{ses}_task-rest_{MNI}"
        write(Path(f"{stem}_{BOLD}"))
        write(Path(f"{stem}_desc-preproc_bold.json"), {"RepetitionTime": 2})
    runs = [run for run in find_participant(settings, "01").runs if run.task == "rest"]
    assert [len(run.warnings) for run in runs] == [flagged, 0]
