"""The library and the interfaces give what the app gives."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nipype import Node, Workflow

from bids_lateral import map_laterality, rest_laterality, task_laterality
from bids_lateral.brain.regions.atlas import template_geometry
from bids_lateral.errors import InputError
from bids_lateral.interfaces import LateralityIndices, TaskGLM
from bids_lateral.outputs.participant import read_participant
from bids_lateral.settings import Settings
from bids_lateral.workflow import init_participant_wf
from tests.report.stored import LEFT_BLOBS, MNI, planted
from tests.studies import one, table

NUMBERS = ["li", "ci_low", "ci_high", "p_noise"]


def in_memory(path):
    image = nib.load(path)
    return nib.Nifti1Image(image.get_fdata(dtype="float32"), image.affine)


def run_inputs(study, task):
    return {
        "bold": in_memory(one(study, f"*{task}*_bold.nii.gz")),
        "confounds": pd.read_csv(one(study, f"*{task}*_timeseries.tsv"), sep="\t"),
        "mask": in_memory(one(study, f"*{task}*_mask.nii.gz")),
        "t_r": 2,
        "space": MNI,
        "resamples": 100,
    }


def assert_same_rows(found, outputs, task):
    expected = table(outputs).query("task == @task")
    np.testing.assert_allclose(found[NUMBERS], expected[NUMBERS], atol=1e-5)
    assert list(found["verdict"].fillna("")) == list(expected["verdict"].fillna(""))


def test_task_from_images_and_frames_writes_nothing_until_saved(
    small_study, small_outputs, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    events = pd.read_csv(one(small_study, "*_events.tsv"), sep="\t")
    found = task_laterality(events=events, **run_inputs(small_study, "verbs"))
    assert not list(tmp_path.iterdir())
    assert_same_rows(found, small_outputs, "verbs")
    expected = nib.load(one(small_outputs, "*_stat-t_statmap.nii.gz"))
    np.testing.assert_allclose(found.maps["generate"].get_fdata(), expected.get_fdata(), atol=1e-4)
    assert "Language is left-lateralised" in found._repr_html_()

    found.save_report("page.html")
    assert [path.name for path in tmp_path.iterdir()] == ["page.html"]
    assert "Left hemisphere" in (tmp_path / "page.html").read_text()


def test_saved_results_join_one_another(small_study, small_outputs, tmp_path):
    rest = rest_laterality(**run_inputs(small_study, "rest"))
    assert_same_rows(rest, small_outputs, "rest")
    finished = map_laterality(one(small_outputs, "*_stat-t_statmap.nii.gz"))
    for result in (rest, finished, rest):
        result.save(tmp_path, "07", report=False)
    assert [a.kind for a in read_participant(tmp_path, "07").analyses] == ["task", "rest"]
    assert not list(tmp_path.rglob("sub-01*"))


def test_a_mirrored_image_has_the_opposite_indices(small_outputs):
    image = in_memory(one(small_outputs, "*_stat-t_statmap.nii.gz"))
    mirrored = nib.Nifti1Image(image.dataobj, np.diag([-1, 1, 1, 1]) @ image.affine)
    first, second = (
        map_laterality(each, MNI).query("method == 'top10'") for each in (image, mirrored)
    )
    assert first["li"].min() > 0.2
    np.testing.assert_allclose(first["li"], -second["li"], atol=1e-6)


def test_surfaces_in_memory():
    geometry = template_geometry("fsLR")
    values = planted(geometry, LEFT_BLOBS)
    halves = tuple(
        nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(half)])
        for half in geometry.hemisphere_values(values)
    )
    for image in (geometry.to_image(values), halves):
        found = map_laterality(image)
        assert found.query("method == 'top10' and roi == 'broca'")["li"].item() == 1
        assert isinstance(found.maps["map"], nib.Cifti2Image)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"t_r": 2000}, "milliseconds"),
        ({"space": None}, "gives no space"),
        ({"bold": np.zeros((2, 2, 2, 9))}, "ndarray cannot be read"),
        ({"denoise": ["moton"]}, "no such step"),
        ({"confounds": pd.DataFrame({"x": [1, 2]})}, "2 rows"),
    ],
)
def test_bad_input_names_its_cause(small_study, change, words):
    with pytest.raises(InputError, match=words):
        rest_laterality(**run_inputs(small_study, "rest") | change)


def test_a_labs_own_graph_gives_the_apps_rows(small_study, small_outputs, tmp_path):
    files = {
        "bold_files": "*verbs*_bold.nii.gz",
        "confounds_files": "*verbs*_timeseries.tsv",
        "mask_files": "*verbs*_mask.nii.gz",
        "events_files": "*_events.tsv",
    }
    inputs = {trait: one(small_study, pattern) for trait, pattern in files.items()}
    glm = Node(TaskGLM(**inputs, repetition_time=2, resamples=100), "glm")
    workflow = Workflow("own", str(tmp_path))
    workflow.connect(glm, "fit_file", Node(LateralityIndices(), "indices"), "fit_file")
    workflow.run()
    found = pd.read_csv(tmp_path / "own/indices/result/laterality.tsv", sep="\t")
    assert_same_rows(found, small_outputs, "verbs")
    assert all(len(nib.load(path).shape) == 3 for path in tmp_path.rglob("*.nii*"))


def test_an_interface_raises_what_the_app_records(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        LateralityIndices(in_file=tmp_path / "gone.nii", space=MNI, out_dir=tmp_path).run()


def test_the_participant_workflow_runs_by_itself(small_study, small_outputs, tmp_path):
    settings = Settings(small_study, tmp_path / "out", resamples=100, reports=False)
    workflow = init_participant_wf(settings, "01")
    workflow.base_dir = str(tmp_path / "work")
    steps = {name.rpartition(".")[2].partition("_")[0] for name in workflow.list_node_names()}
    assert {"glm", "fchc", "indices", "connectivity", "summary", "report"} <= steps
    workflow.run()
    pd.testing.assert_frame_equal(table(tmp_path / "out"), table(small_outputs))
