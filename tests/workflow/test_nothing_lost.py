"""A rerun loses neither a user's file nor another analysis's standing."""

import json
import shutil
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from bids_lateral.cli.app import main
from bids_lateral.cli.demo import _replacing_earlier_demo
from bids_lateral.outputs.pages import ReportFiles
from bids_lateral.outputs.participant import read_participant
from bids_lateral.outputs.reruns.earlier import read_earlier
from tests.inputs.trees import write
from tests.studies import QUICK, make_study, one, run, table

WITH_SEEDS = [option for option in QUICK if option != "--no-seeds"]


def run_with_seeds(study, out, *options):
    return main([str(study), str(out), "participant", *WITH_SEEDS, *map(str, options)])


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The task in session 1, and rest in both."""
    folder = tmp_path_factory.mktemp("lost")
    study = make_study(folder / "bids", sessions=("01", "02"), voxel_mm=9)
    for path in list(study.rglob("*ses-02_task-verbs*")):
        path.unlink()
    write(folder / "rest.json", {"bold": {"task": "rest", "session": "01"}})
    assert run_with_seeds(study, folder / "out") == 0
    return study


@pytest.fixture
def out(study, tmp_path):
    return shutil.copytree(study.parent / "out", tmp_path / "out")


@pytest.fixture
def format_1(tmp_path):
    with zipfile.ZipFile(Path(__file__).parents[1] / "outputs" / "format-1.zip") as archive:
        archive.extractall(tmp_path / "old")
    return tmp_path / "old"


def archived(out):
    contents = set()
    for path in out.glob("logs/*.zip"):
        with zipfile.ZipFile(path) as archive:
            contents |= set(map(archive.read, archive.namelist()))
    return contents


def results(out):
    files = (path for path in (out / "sub-01").rglob("*.tsv"))
    return {path.relative_to(out): path.read_text() for path in files}


@pytest.mark.parametrize(
    "options",
    [("--bids-filter-file", "rest.json"), ("--session-label", "02"), ("--task-id", "typo")],
)
def test_rerunning_rest_changes_nothing_else(study, out, monkeypatch, options):
    monkeypatch.chdir(study.parent)
    before = results(out)
    assert "because it is the only task" in table(out, name="summary")["statement"][0]
    assert "localiser" in one(out, "*ses-02*connectivity.tsv").read_text()
    assert run_with_seeds(study, out, *options) == 0
    assert results(out) == before
    assert not archived(out)


def test_edits_are_archived_and_other_sessions_stay(study, out):
    before, edits = results(out), set()
    for pattern in ("*_laterality.tsv", "*_summary.tsv", "*ses-02*fchc_areas.tsv"):
        path = one(out, pattern)
        path.write_text(path.read_text().replace("left", "right"))
        edits.add(path.read_bytes())
    one(out, "*_laterality.json").write_text("{")
    names = ("figures/sub-01_mine.svg", "sub-01_reference_notes.txt", ".partial-mine")
    mine = [write(out / "sub-01" / name, "mine") for name in names]
    write(out / ".bidsignore", "notes\n")
    description = json.loads((out / "dataset_description.json").read_text())
    write(out / "dataset_description.json", description | {"Authors": ["A"]})

    # This run has --no-seeds, and the seeds' tables are among those that must stay.
    assert run(study, out, "--session-label", "02") == 0
    assert results(out) == before
    assert edits <= archived(out)
    assert all(path.exists() for path in mine)
    assert {"notes", "logs"} <= set((out / ".bidsignore").read_text().split())
    assert json.loads((out / "dataset_description.json").read_text())["Authors"] == ["A"]


def test_format_1_survives_a_spreadsheet_and_owns_up_to_lost_rows(format_1):
    stored = read_participant(format_1, "01")
    path = one(format_1, "sub-01_laterality.tsv")
    table(format_1).assign(note="mine").to_csv(path, sep=";", decimal=",", index=False)
    found = read_earlier(format_1, "01")
    assert not found.failures
    pd.testing.assert_series_equal(found.table["li"], stored.table["li"], check_index=False)

    rows = stored.table.query("measure != 'task' or roi != 'temporal'")
    rows.to_csv(path, sep="\t", index=False)
    errors = {a.kind: bool(a.error) for a in read_earlier(format_1, "01").analyses}
    assert errors == {"task": True, "rest": False, "seed": False}


@pytest.mark.parametrize("has_list", [True, False])
def test_the_group_level_removes_only_its_own(study, format_1, has_list):
    assert run(study, format_1, level="group") == 0
    group = format_1 / "group"
    if not has_list:
        record = json.loads((group / "group.json").read_text())
        del record["Files"]
        write(group / "group.json", record | {"FormatVersion": 1})
    names = ("SPM.mat", "scores.tsv", "maps/mine.nii.gz", "figures/group_a.svg", "subgroup-x/a")
    mine = [write(group / name, "mine") for name in names]
    write(group / "people.tsv", "edited")
    composites = list(group.glob("maps/*composite*"))

    assert run(study, format_1, "--participant-label", "01", level="group") == 0
    assert [path.read_text() for path in mine] == ["mine"] * len(mine)
    assert b"edited" in archived(format_1)
    assert composites and not any(path.exists() for path in composites)
    assert not (group / "reference.json").exists()
    assert not [*format_1.rglob(".partial*"), *format_1.rglob("kept-*")]


def test_a_run_killed_after_the_swap_returns_the_users_files(study, format_1):
    assert run(study, format_1, level="group") == 0
    write(shutil.copytree(format_1 / "group", format_1 / ".partial-old-group") / "SPM.mat", "mine")
    assert run(study, format_1, level="group") == 0
    assert (format_1 / "group" / "SPM.mat").read_text() == "mine"
    assert not [*format_1.rglob(".partial*"), *format_1.rglob("kept-*")]


@pytest.mark.parametrize("has_list", [True, False])
def test_a_report_goes_without_the_users_figures(tmp_path, has_list):
    figures = tmp_path / "sub-01" / "figures"
    report = ReportFiles(tmp_path, "sub-01", figures)
    page = write(tmp_path / "sub-01.html", "page")
    ours = write(figures / "sub-01_task-a_space-T1w_contrast-b_stat-t_map.svg", "ours")
    mine = write(figures / "sub-01_poster_map.svg", "mine")
    if has_list:
        report.record([ours])
    write(tmp_path / "logs" / "sub-01_methods.md", "my wording")
    report.remove()
    assert [path.exists() for path in (page, ours, mine)] == [False, False, True]
    assert b"my wording" in archived(tmp_path)


def test_the_demo_clears_only_what_it_wrote(tmp_path):
    out = tmp_path / "out"
    with _replacing_earlier_demo(tmp_path, out):
        ours = write(out / "sub-01" / "table.tsv", "ours")
    mine = write(out / "notes.txt", "mine")
    for _ in range(2):
        with _replacing_earlier_demo(tmp_path, out):
            assert (ours.parent.exists(), mine.exists()) == (False, True)


def test_a_sole_motor_task_waits_until_it_is_named(tmp_path):
    study = make_study(tmp_path / "bids", rest_volumes=0, voxel_mm=9)
    for path in list(study.rglob("*task-verbs*")):
        path.rename(path.with_name(path.name.replace("verbs", "righthand")))
    generator = {"GeneratedBy": [{"Name": "fMRIPrep", "Version": "20.2.0"}]}
    write(study / "derivatives" / "fmriprep" / "dataset_description.json", generator)
    out = tmp_path / "out"
    assert run(study, out) == 0
    row = table(out, name="summary").iloc[0]
    assert (row["verdict"], row["doubts"]) == ("inconclusive", "unknown_task")

    assert run(study, out, "--task-id", "righthand") == 0
    row = table(out, name="summary").iloc[0]
    assert (row["verdict"], row["doubts"]) == ("left", "fmriprep_orientation")
    assert "regions in the righthand task" in row["statement"]
    assert run(study, out, "--space", "MNI152NLin2009cAsym") == 0
    assert table(out, name="summary").iloc[0].equals(row)
    assert main([str(study), str(out), "group"]) == 0
    assert "Flagged fMRIPrep release" in (out / "group.html").read_text()
