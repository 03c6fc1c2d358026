import pytest

from bids_lateral.errors import InputError
from bids_lateral.inputs.bids.discovery import find_participant, list_participants
from bids_lateral.settings import Settings
from tests.inputs.trees import BOLD, CIFTI, MNI, write

T = "contrast-words_stat-t_statmap.nii.gz"
Z = "contrast-words_stat-z_statmap.nii.gz"


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "maps"


@pytest.fixture
def add(folder):
    def add(*names, under="sub-01"):
        return [write(folder / under / f"sub-01_{name}") for name in names]

    return add


def test_t_comes_before_z_and_other_maps_are_ignored(study, folder, add):
    wanted = add(f"task-story_{MNI}_{T}")
    add(*(f"task-story_{MNI}_contrast-words_stat-{s}_statmap.nii.gz" for s in ("z", "effect", "p")))
    add(*(f"task-story_{MNI}_contrast-any_stat-{stat}_statmap.nii.gz" for stat in "Fz"))
    write(folder / f"task-story_{MNI}_{T}")
    write(folder / f"node-group/{T}")
    assert list_participants(study.settings(statmaps=folder)) == ["01"]
    (found,) = study.find(statmaps=folder).statmaps
    assert (found.task, found.contrast, found.stat) == ("story", "words", "t")
    assert list(found.files) == wanted


def test_runs_stay_apart_until_there_is_a_combined_map(study, folder, add):
    add(*(f"ses-a_task-story_run-{n}_{MNI}_{T}" for n in (1, 2)), under="node-run/sub-01/ses-a")
    assert [found.name for found in study.find(statmaps=folder).statmaps] == [
        "sub-01_ses-a_task-story_run-1",
        "sub-01_ses-a_task-story_run-2",
    ]
    combined = add(Z, under="node-subject/sub-01")
    (found,) = study.find(statmaps=folder, tasks=("story",)).statmaps
    assert (found.session, found.task, found.space) == ("a", "story", "MNI152NLin2009cAsym")
    assert (list(found.paths), found.stat) == (combined, "z")


def test_sessions_are_not_replaced_by_their_mean(study, folder, add):
    add(f"ses-pre_task-story_{MNI}_{T}", f"ses-post_task-story_{MNI}_{T}", f"task-story_{MNI}_{T}")
    assert [found.session for found in study.find(statmaps=folder).statmaps] == ["post", "pre"]


def test_a_single_run_written_at_two_levels_counts_once(study, folder, add):
    add(f"task-story_{MNI}_{T}", under="node-runLevel/sub-01")
    wanted = add(f"task-story_{MNI}_{T}", under="node-subjectLevel/sub-01")
    assert [list(found.paths) for found in study.find(statmaps=folder).statmaps] == [wanted]


def test_surfaces(study, folder, add):
    pattern = "task-story_hemi-{}_space-fsaverage5_contrast-words_stat-z_statmap.gii"
    right, left = add(*map(pattern.format, "RL"))
    assert study.find(statmaps=folder).statmaps[0].paths == (left, right)
    (cifti,) = add("task-story_contrast-words_stat-z_statmap.dscalar.nii")
    (found,) = study.find(statmaps=folder).statmaps
    assert (found.space, found.paths) == ("fsLR", (cifti,))


def test_a_space_is_never_guessed(study, folder, add):
    add("task-story_contrast-story_minus-math_stat-z_statmap.nii", under="")
    with pytest.raises(InputError, match="gives no space"):
        study.find(statmaps=folder)
    (found,) = study.find(statmaps=folder, spaces=("MNI152NLin6Asym:res-2",)).statmaps
    assert (found.space, found.contrast) == ("MNI152NLin6Asym", "storyMinusMath")
    assert "names no space" in found.warnings[0]
    recorded = {"PipelineDescription": {"Parameters": {"space": "MNI152NLin2009cAsym"}}}
    write(folder / "dataset_description.json", recorded)
    assert study.find(statmaps=folder).statmaps[0].space == "MNI152NLin2009cAsym"


def test_rest_joins_the_maps_in_their_space(study, folder, add):
    add(f"task-story_{MNI}_{T}")
    study.add(f"task-rest_{CIFTI}", f"task-rest_{MNI}_res-2_{BOLD}", f"task-story_{MNI}_{BOLD}")
    person = study.find(statmaps=folder)
    assert [(run.task, run.space) for run in person.runs] == [("rest", "MNI152NLin2009cAsym")]
    assert person.statmaps[0].problem is None and not person.warnings


def test_faults_of_the_folder(study, folder, add):
    write(folder / f"group/{T}")
    with pytest.raises(InputError, match="no participant's maps"):
        list_participants(study.settings(statmaps=folder))
    add("task-story_contrast-words_stat-effect_statmap.nii.gz")
    with pytest.raises(InputError, match="no t or z maps"):
        study.find(statmaps=folder)
    with pytest.raises(InputError, match="also the output folder"):
        list_participants(Settings(study.root, folder, statmaps=folder))


def test_real_maps_need_no_derivatives(real_data, tmp_path):
    root = real_data / "language-maps"
    settings = Settings(root, tmp_path, statmaps=root / "derivatives/statmaps")
    labels = list_participants(settings)
    assert len(labels) == 22
    (found,) = find_participant(settings, labels[-1]).statmaps
    assert (found.task, found.contrast, found.stat) == ("speech", "intactVsDegraded", "z")
