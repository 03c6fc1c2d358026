import pickle

import pytest

from bids_lateral.errors import InputError
from bids_lateral.inputs.bids.discovery import derivatives_dir, find_participant, list_participants
from bids_lateral.settings import SeedSettings, Settings
from tests.inputs.trees import BOLD, CIFTI, EVENTS, MNI, MNI6, write


def names(person):
    return [run.name.removeprefix("sub-01_") for run in person.runs]


def test_a_run_gets_its_own_files(study):
    for run in (1, 2, 10):
        scan = f"ses-a_task-story_acq-mb_dir-AP_run-{run}"
        study.add(
            f"{scan}_{MNI}_res-2_{BOLD}",
            f"{scan}_{MNI}_res-02_desc-brain_mask.nii.gz",
            f"{scan}_{MNI}_res-1_desc-brain_mask.nii.gz",
            f"{scan}_desc-brain_mask.nii.gz",
            f"{scan}_desc-confounds_regressors.tsv",
            f"{scan}_desc-confounds_regressors.json",
        )
        study.add_raw(f"ses-a_task-story_acq-mb_dir-AP_run-{run:02}_events.tsv", content=EVENTS)
    person = study.find()
    assert names(person) == [f"ses-a_task-story_acq-mb_dir-AP_run-{n}" for n in (1, 2, 10)]
    run = person.runs[1]
    assert (run.subject, run.session, run.task, run.problem) == ("01", "a", "story", None)
    assert [path.name.split("dir-AP_")[1] for path in run.files] == [
        f"run-2_{MNI}_res-2_{BOLD}",
        f"run-2_{MNI}_res-02_desc-brain_mask.nii.gz",
        "run-2_desc-confounds_regressors.tsv",
        "run-2_desc-confounds_regressors.json",
        "run-02_events.tsv",
    ]
    assert pickle.loads(pickle.dumps(person)) == person == study.find()


def test_a_missing_events_file_shifts_no_other_and_hides_no_run(study):
    study.add(*(f"task-verbs_run-{n}_{MNI}_{BOLD}" for n in (1, 2, 3)))
    study.add_raw("task-verbs_run-01_events.tsv", "task-verbs_run-03_events.tsv")
    write(study.root / "practice_events.tsv", EVENTS)
    study.add_raw("task-verbs_run-02_events.tsv", folder="func/old")
    first, second, third = study.find().runs
    assert "run-01" in first.events.name and "run-03" in third.events.name
    assert second.events is None and "no events file" in second.problem
    assert first.problem is None and third.problem is None


def test_two_matching_events_files_are_a_problem(study):
    study.add(f"task-story_run-1_{MNI}_{BOLD}")
    study.add_raw("task-story_run-1_events.tsv", "task-story_run-01_events.tsv")
    assert "2 files could be the events" in study.run().problem


def test_the_nearest_events_win(study):
    study.add(*(f"ses-{s}_task-story_run-{r}_{MNI}_{BOLD}" for s in "ab" for r in "12"))
    session = write(study.root / "sub-01/ses-a/sub-01_task-story_events.tsv")
    own = study.add_raw("ses-a_task-story_run-2_events.tsv")
    top = study.root / "task-story_events.tsv"
    assert [run.events for run in study.find().runs] == [session, own, top, top]


def test_copies_of_an_acquisition_are_not_extra_runs(study):
    wanted = study.add(f"task-story_part-mag_{MNI}_{BOLD}")
    study.add(
        f"task-story_part-phase_{MNI}_{BOLD}",
        f"task-story_rec-phase_{MNI}_{BOLD}",
        f"task-story_echo-1_part-mag_{BOLD}",
        f"task-story_echo-2_part-mag_{MNI}_{BOLD}",
        f"task-story_{BOLD}",
        f"task-story_{MNI}_desc-smoothAROMAnonaggr_bold.nii.gz",
        f"task-story_{MNI}_desc-preproc_bold_old.nii.gz",
        f"task-story_{MNI}_boldref.nii.gz",
        "task-story_bold.dtseries.nii",
        f"task-story_bold_{MNI}_preproc.nii.gz",
    )
    write(wanted.with_name(f"._{wanted.name}"))
    confounds = study.add("task-story_desc-confounds_timeseries.tsv")
    run = study.run()
    assert (run.bold, run.confounds, run.problem) == ((wanted,), confounds, None)


def test_combined_echoes_take_the_raw_echoes_metadata(study):
    study.add(f"task-verbs_{MNI}_{BOLD}")
    for echo in (1, 2):
        study.add_raw(f"task-verbs_echo-{echo}_bold.json", content={"RepetitionTime": 3})
        study.add_raw(f"task-verbs_echo-{echo}_events.tsv")
    run = study.run()
    assert (run.repetition_time, run.problem) == (3, None)


def test_separate_echoes_need_a_choice(study, tmp_path):
    study.add(*(f"task-rest_echo-{n}_{MNI}_{BOLD}" for n in (1, 2)))
    assert "separate echoes" in study.run().problem
    chosen = write(tmp_path / "filter.json", {"bold": {"echo": 2}})
    assert study.run(bids_filter_file=chosen).name == "sub-01_task-rest_echo-2"


def test_two_reconstructions_count_once(study, tmp_path):
    study.add(f"task-rest_rec-moco_{MNI}_{BOLD}", f"task-rest_rec-norm_{MNI}_{BOLD}")
    run = study.run()
    assert run.name.endswith("rec-moco") and "rec-norm" in run.warnings[0]
    chosen = write(tmp_path / "filter.json", {"bold": {"reconstruction": "norm"}})
    run = study.run(bids_filter_file=chosen)
    assert run.name.endswith("rec-norm") and not run.warnings


def test_one_scan_under_two_spellings_is_a_problem(study):
    study.add(f"task-rest_run-1_{MNI}_{BOLD}", f"task-rest_run-01_{MNI}_{BOLD}")
    assert "several files hold one scan" in study.run().problem


def test_the_newer_confounds_name_wins(study):
    study.add(f"task-rest_{MNI}_{BOLD}", "task-rest_desc-confounds_regressors.tsv")
    newer = study.add("task-rest_desc-confounds_timeseries.tsv")
    assert study.run().confounds == newer


def test_task_id_keeps_rest_and_continuous_tasks(study):
    study.add(*(f"task-{task}_{MNI}_{BOLD}" for task in ("story", "motor", "RestEO", "movie")))
    person = study.find(tasks=("story",), seed=SeedSettings(continuous_tasks=("movie",)))
    assert names(person) == ["task-RestEO", "task-movie", "task-story"]
    assert not any(run.problem for run in person.runs)


def test_labels_that_match_nothing_are_named(study):
    study.add(f"ses-1_task-story_{MNI}_{BOLD}", f"ses-1_task-rest_{MNI}_{BOLD}")
    study.add("ses-1_task-story_run-2_desc-confounds_timeseries.tsv")
    assert "--task-id names stroy" in study.find(tasks=("stroy",)).warnings[0]
    (unfinished,) = study.find().warnings
    assert "task-story_run-2" in unfinished
    with pytest.raises(InputError, match=r"leaves none of its scans \(ses-1_task-rest"):
        study.find(sessions=("2",))


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ({"session": "b"}, ["ses-b_task-rest_acq-x_run-02"]),
        ({"run": [2], "suffix": "bold", "part": "mag"}, ["ses-b_task-rest_acq-x_run-02"]),
        ({"acquisition": "*"}, ["ses-b_task-rest_acq-x_run-02"]),
        ({"acquisition": None}, ["ses-a_task-rest_run-1"]),
        ({"acquisition": "<Query.NONE: 1>"}, ["ses-a_task-rest_run-1"]),
        ({"run": 1.0}, ["ses-a_task-rest_run-1"]),
        ({"run": "01"}, ["ses-a_task-rest_run-1"]),
    ],
)
def test_filter_file(study, tmp_path, query, expected):
    study.add(f"ses-a_task-rest_run-1_{MNI}_{BOLD}", f"ses-b_task-rest_acq-x_run-02_{MNI}_{BOLD}")
    path = write(tmp_path / "filter.json", {"bold": query, "t1w": {"session": "c"}})
    assert names(study.find(bids_filter_file=path)) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"session": "a"}, "not a kind of scan"),
        ({"bold": {"sesion": "a"}}, "cannot be filtered by 'sesion'"),
        ({"bold": {"run": {"a": 1}}}, "not a value of run"),
        ('{"bold": {"run": 1,}}', "not valid JSON at line 1"),
    ],
)
def test_a_faulty_filter_file_stops_the_study(study, tmp_path, content, message):
    study.add(f"task-rest_{CIFTI}")
    with pytest.raises(InputError, match=message):
        list_participants(study.settings(bids_filter_file=write(tmp_path / "f.json", content)))


def test_where_the_derivatives_are(study, tmp_path):
    write(study.root / "sub-01/func/sub-01_task-rest_bold.nii.gz")
    assert derivatives_dir(study.settings()) is None
    write(study.root / "derivatives/fmriprep-23.1/sub-01/x")
    with pytest.raises(InputError, match=r"no fMRIPrep derivatives.*--derivatives .*fmriprep-23.1"):
        list_participants(study.settings())
    with pytest.raises(InputError, match="no such folder"):
        list_participants(study.settings(derivatives=tmp_path / "absent"))
    nested = study.derived / "fmriprep"
    study.add(f"task-rest_{CIFTI}", root=nested)
    assert derivatives_dir(study.settings()) == nested
    assert derivatives_dir(study.settings(derivatives=study.derived)) == nested


def test_bids_dir_may_be_the_derivatives(study, tmp_path):
    study.add(f"task-rest_{MNI}_{BOLD}", f"task-story_{MNI}_{BOLD}")
    for task in ("rest", "story"):
        study.add(f"task-{task}_{MNI}_desc-preproc_bold.json", content={"RepetitionTime": 0.8})
    rest, story = find_participant(Settings(study.derived, tmp_path / "out"), "01").runs
    assert (rest.repetition_time, rest.problem) == (0.8, None)
    assert "raw dataset" in story.problem


def test_participants_are_folders(study):
    for name in ("sub-01/x", "sub-010/x", "sub-02.html", "sub-03_old/x", "logs/x"):
        write(study.derived / name)
    assert list_participants(study.settings()) == ["01", "010"]
    assert list_participants(study.settings(participants=("sub-010",))) == ["010"]
    with pytest.raises(InputError, match=r"1 not found.*01, 010"):
        list_participants(study.settings(participants=("1",)))


def test_links_are_followed_and_kept_even_without_content(study, tmp_path):
    bold = study.add(f"task-rest_{CIFTI}", root=tmp_path / "store")
    bold.unlink()
    bold.symlink_to(tmp_path / "not-fetched")
    study.derived.mkdir(parents=True)
    (study.derived / "sub-01").symlink_to(tmp_path / "store/sub-01")
    assert study.run().bold == (study.derived / "sub-01/func" / bold.name,)


def test_other_peoples_faults_do_not_matter_and_nothing_is_written(study):
    study.add(f"task-story_{MNI}_{BOLD}")
    for root in (study.root, study.derived):
        write(root / "sub-02/func/sub-02_task-story_bold.json", "broken")
    before = {path: path.stat().st_mtime_ns for path in study.root.rglob("*")}
    assert study.run().problem is None
    assert before == {path: path.stat().st_mtime_ns for path in study.root.rglob("*")}


def test_lesion_masks(study):
    study.add(f"task-rest_{CIFTI}")
    raw = study.add_raw("ses-1_label-lesion_roi.nii.gz", folder="anat")
    derived = study.add(f"{MNI6}_desc-lesion_mask.nii", folder="anat")
    study.add("desc-brain_mask.nii.gz", "label-lesion_mask.json", folder="anat")
    assert [(item.path, item.space, item.session) for item in study.find().lesions] == [
        (raw, None, "1"),
        (derived, "MNI152NLin6Asym", None),
    ]


@pytest.mark.parametrize(
    ("version", "image", "warned"),
    [
        ("23.2.0", f"{MNI}_{BOLD}", True),
        ("23.2.1", f"{MNI}_{BOLD}", False),
        ("23.2.0", CIFTI, False),
        ("20.0.0", CIFTI, True),
        ("20.0.2", CIFTI, True),
        ("20.0.3", CIFTI, False),
        ("20.0.2", f"{MNI}_{BOLD}", False),
    ],
)
def test_releases_with_known_faults(study, version, image, warned):
    study.version(version)
    study.add(f"task-rest_{image}", f"task-rest_{MNI}_desc-brain_mask.nii.gz")
    run = study.run()
    assert [version[:4] in warning for warning in run.warnings] == [True] * warned
    assert (run.mask is None) == (warned or image == CIFTI)


@pytest.mark.parametrize(
    ("file", "message"),
    [
        (f"task-rest_bold_{MNI}_preproc.nii.gz", "before 1.2"),
        ("task-rest_desc-hmc_boldref.nii.gz", "--level full --output-spaces"),
        ("desc-preproc_T1w.nii.gz", "--anat-only"),
    ],
)
def test_why_there_is_no_bold(study, file, message):
    study.add(file)
    with pytest.raises(InputError, match=message):
        study.find()


def test_a_stated_old_version_stops_the_study(study):
    study.add(f"task-rest_bold_{MNI}_preproc.nii.gz")
    study.version("1.1.8")
    with pytest.raises(InputError, match=r"fMRIPrep 1\.1\.8.*too old"):
        list_participants(study.settings())
