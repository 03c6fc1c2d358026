"""Panels of tasks, and seeds with and without --task-id, through both levels."""

import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bids_lateral.outputs.group.placement import place_participant
from bids_lateral.outputs.group.reference import read_placement
from bids_lateral.report.group.report import write_group_report
from bids_lateral.settings import Settings
from bids_lateral.simulate.study import Person
from tests.studies import make_study
from tests.workflow.group_study import edit_analyses, person_file, run, table

QUICK = ("--resamples", "100", "--nprocs", "1")
PANEL = "task-combined_contrast-combined_space-MNI152NLin2009cAsym"
LABELS = ("01", "02", "03")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Three people with rest and two tasks, the second a copy with three times the motion."""
    folder = tmp_path_factory.mktemp("panels")
    people = tuple(map(Person, LABELS, (0.6, 0.2, -0.4)))
    make_study(folder / "bids", people, task_volumes=100)
    for path in list(folder.rglob("*task-verbs*")):
        copy = shutil.copy(path, path.with_name(path.name.replace("task-verbs", "task-naming")))
        if path.name.endswith("timeseries.tsv"):
            confounds = pd.read_csv(copy, sep="\t")
            confounds["framewise_displacement"] *= 3
            confounds.to_csv(copy, sep="\t", index=False, na_rep="n/a")
    assert run(folder, "participant", *QUICK, "--no-seeds", "--task-id", "verbs", "naming") == 0
    assert run(folder, "group") == 0
    return folder


def test_a_panel_is_a_task_map_in_every_table(study):
    own = pd.concat(pd.read_csv(person_file(study, x, "laterality.tsv"), sep="\t") for x in LABELS)
    lis = own.query("measure == 'combined' and roi == 'frontal' and method == 'top10'").li
    panel = {"stratum": PANEL, "roi": "frontal"}
    assert list(table(study, "pairs", **panel).task_li) == pytest.approx(list(lis))
    assert len(table(study, "li_summary", **panel)) == 9
    assert table(study, "curves", axis="fraction", **panel).n.max() == 3
    motion = table(study, "indices", roi="frontal").groupby("stratum").mean_fd.mean()
    assert motion[PANEL] == pytest.approx(2 * motion.filter(like="verbs").item(), rel=1e-3)
    maps = [nib.load(person_file(study, x, "combined_stat-t_statmap.nii.gz")) for x in LABELS]
    mean = table(study, "maps", stratum=PANEL, stat="mean").file.item()
    expected = np.mean([image.get_fdata() for image in maps], axis=0)
    np.testing.assert_allclose(
        nib.load(study / "out/group" / mean).get_fdata(), expected, atol=1e-4
    )


def test_a_panel_is_placed_and_has_its_name_on_the_page(study):
    settings = Settings(study / "bids", study / "out", reference=study / "out/group/reference.json")
    assert place_participant(settings, "01") == []
    placed = read_placement(study / "out", "01")
    assert set(placed.table.query("measure == 'combined' and roi == 'frontal'").n) == {3}
    assert set(placed.curves.query("task == 'combined'").measure) == {"combined"}
    assert write_group_report(study / "out", study / "out/group") == []
    page = (study / "out/group.html").read_text()
    assert "Combined tasks (naming, verbs), mean map" in page
    assert "Task combined" not in page


@pytest.mark.parametrize(
    ("named", "kept"),
    [
        (["verbs"], {"verbs"}),
        (["verbs", "naming"], {"verbs", "naming", "combined"}),
        (["combined"], {"combined"}),
    ],
)
def test_task_id_keeps_a_panel_only_with_all_its_tasks(study, tmp_path, named, kept):
    folder = shutil.copytree(study, tmp_path / "study")
    assert run(folder, "group", "--participant-label", "01", "--task-id", *named) == 0
    assert set(table(folder, "strata", kind="task").task) == kept


def test_seeds_pool_whether_or_not_the_only_task_was_named(tmp_path):
    make_study(tmp_path / "bids", (Person("01", 0.6), Person("02", 0.4)), task_volumes=100)
    for options in (["01"], ["02", "--task-id", "verbs"]):
        assert run(tmp_path, "participant", *QUICK, "--participant-label", *options) == 0

    def sizes_after(change):
        edit_analyses(tmp_path, "01", lambda a: a["kind"] == "seed" and change(a))
        assert run(tmp_path, "group") == 0
        return list(table(tmp_path, "strata", kind="seed").n)

    assert sizes_after(lambda seeds: None) == [2]
    # As 0.2.0 stored it: with the study's task, with none, and with another.
    assert sizes_after(lambda seeds: seeds["settings"]["localiser"].update(tasks=[])) == [2]
    assert sizes_after(lambda seeds: seeds["details"].update(localisers=[])) == [2]
    assert sizes_after(lambda seeds: seeds["details"].update(localisers=[{"task": "x"}])) == [1, 1]
