"""Reruns with the seed branch, whose results depend on the task's as well as on its own runs."""

import json
import shutil

import pandas as pd
import pytest

from bids_lateral.cli.app import main
from bids_lateral.outputs.participant import read_participant
from bids_lateral.simulate.study import Person
from tests.studies import QUICK, copy_study, make_study, misplace, one

WITH_SEEDS = [option for option in QUICK if option != "--no-seeds"]


def run(bids, out, *options):
    assert main([str(bids), str(out), "participant", *WITH_SEEDS, *map(str, options)]) == 0
    return pd.read_csv(one(out, "*_connectivity.tsv"), sep="\t")


def file_names(out):
    return {path.name for path in (out / "sub-01").rglob("*")}


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """A study, and its outputs and table."""
    folder = tmp_path_factory.mktemp("seed-reruns")
    bids = make_study(folder / "bids", (Person("01", 1.0),), voxel_mm=8)
    return bids, folder / "out", run(bids, folder / "out")


def test_cached_seeds_serve_only_the_same_localiser(first, tmp_path):
    bids, _, table = first
    out, work = tmp_path / "out", tmp_path / "work"

    def computed_at():
        return [path.stat().st_mtime_ns for path in work.rglob("*_connectivity.tsv")]

    run(bids, out, "-w", work)
    before = computed_at()
    pd.testing.assert_frame_equal(run(bids, out, "-w", work), table)
    assert before and computed_at() == before

    # This changes the task's map, and none of the seed branch's own files or settings.
    reversed_contrast = ("--contrast", "generate=-generate")
    cached = run(bids, out, "-w", work, *reversed_contrast)
    assert cached["n_seed"][0] != table["n_seed"][0]
    pd.testing.assert_frame_equal(cached, run(bids, tmp_path / "fresh", *reversed_contrast))


def test_a_dropped_iteration_leaves_no_map_and_an_edited_table_is_kept(first, tmp_path):
    bids, fresh, table = first
    out, more = tmp_path / "out", tmp_path / "more.json"
    iteration = {"name": "extra", "seed": "broca", "area": "BA21", "p": 0.5}
    more.write_text(json.dumps({"iterations": [iteration]}))
    run(bids, out, "--seed-iterations", more)
    assert list(out.rglob("*seed-extra*"))
    one(out, "*_connectivity.tsv").write_text("my notes")

    pd.testing.assert_frame_equal(run(bids, out), table)
    assert file_names(out) == file_names(fresh)
    shutil.unpack_archive(one(out, "sub-01_*_superseded.zip"), tmp_path / "kept")
    assert one(tmp_path / "kept", "*_connectivity.tsv").read_text() == "my notes"


def test_a_rerun_on_two_blocks_gives_the_mean_but_no_p(first, tmp_path):
    bids, out = copy_study(first[0], tmp_path / "bids"), shutil.copytree(first[1], tmp_path / "out")
    assert first[2].query("condition == 'verbs:generate'")["p_max"].notna().all()
    events = one(bids, "*_events.tsv")
    events.write_text("".join(events.read_text().splitlines(keepends=True)[:3]))

    (row,) = run(bids, out).query("condition == 'verbs:generate'").itertuples()
    assert row.n_segments == 2 and pd.notna(row.mean_z)
    assert pd.isna(row.p_max) and "needs 3 blocks" in row.reason
    assert read_participant(out, "01").failures == []


def test_a_misplaced_resting_run_is_left_out_of_the_seeds(first, tmp_path):
    bids = copy_study(first[0], tmp_path / "bids")
    misplace(one(bids, "*task-rest*_desc-preproc_bold.nii.gz"), 1)
    assert main([str(bids), str(tmp_path / "out"), "participant", *WITH_SEEDS]) == 0
    assert not list((tmp_path / "out").rglob("*_connectivity.tsv"))

    def resting_runs(out):
        analyses = read_participant(out, "01").analyses
        (seeds,) = (a for a in analyses if a.kind not in ("task", "rest"))
        return [record for record in seeds.runs if "task-rest" in record.name]

    assert [record.status for record in resting_runs(first[1])] == ["used"]
    (record,) = resting_runs(tmp_path / "out")
    assert record.status == "excluded" and "sideways" in record.reason
