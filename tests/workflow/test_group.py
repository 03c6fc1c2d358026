"""The group level and --reference through the command, on one simulated study."""

import doctest
import errno
import json
import os
import re
import shutil
import signal

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, stats

from bids_lateral.interfaces import group as steps
from bids_lateral.outputs.group.folder import read_group
from bids_lateral.outputs.group.placement import place_participant
from bids_lateral.outputs.group.reference import read_placement
from bids_lateral.outputs.group.tables import TABLES
from bids_lateral.settings import Settings
from bids_lateral.workflow.group import run_group
from tests.workflow.group_study import (
    PATIENT,
    SLOPE,
    analyse,
    combine_as_sessions,
    edit_analyses,
    person_file,
    run,
    table,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
FRONTAL = {"roi": "frontal", "cohort": None}
TASK_MAP = "stat-t_statmap.nii.gz"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    analyse(folder)
    columns = ("--cohort-column", "cohort", "--handedness-column", "edinburgh")
    assert run(folder, "group", *columns, "--behaviour", SLOPE, "shoe") == 0
    return folder


@pytest.fixture
def copy(study, tmp_path):
    shutil.copytree(study, tmp_path, dirs_exist_ok=True)
    return tmp_path


def own_li(folder, label, measure="task"):
    rows = pd.read_csv(person_file(folder, label, "laterality.tsv"), sep="\t")
    return rows.query("measure == @measure and roi == 'frontal' and method == 'top10'").li.item()


def stack(folder, ending, labels):
    return np.array([nib.load(person_file(folder, x, ending)).get_fdata() for x in labels])


def group_map(folder, **where):
    return nib.load(folder / "out" / "group" / table(folder, "maps", **where).file.item())


def contents(folder):
    files = (path for path in (folder / "out").rglob("*") if path.is_file())
    return {path: path.read_bytes() for path in files if "logs" not in path.parts}


EVERYONE = [f"{number:02}" for number in range(1, 11)]


def test_planted_effects_are_found_and_absent_ones_are_not(study):
    for measure in ("task", "fchc"):
        models = table(study, "cohorts", measure=measure, roi="frontal")
        assert list(models.model) == ["anova", "ancova"]
        assert (models.p < 0.05).all()
        pairs = table(study, "cohort_pairs", measure=measure, roi="frontal", cohort=PATIENT)
        assert list(pairs.difference < 0) == [True, True]
        lines = table(study, "behaviour", measure=measure, **FRONTAL)
        lines = lines.set_index(["behaviour", "sample"])
        assert list(lines.loc[SLOPE].n) == [10, 8]
        assert (lines.loc[SLOPE].slope_low > 0).all()
        assert (lines.loc["shoe"].p > 0.05).all()
        assert table(study, "motion", measure=measure, against="li", **FRONTAL).p.item() > 0.05
    links = table(study, "seed_tests", seed="broca", pairing="left", cohort=None)
    links = links.set_index(["test", "condition"])
    assert links.ci_low["one-sample", "rest"] > 0
    assert links.ci_low["conditions", "listening"] > 0
    spatial = table(study, "spatial_correlation", comparison="task-rest", cohort=None)
    assert list(spatial.r > 0.6) == [True, True]
    assert spatial.note.str.contains("not independent").all()


def test_a_cohort_without_an_effect_and_no_stale_file(copy):
    (copy / "out" / "group.html").write_text("old")
    assert run(copy, "group", "--cohort-column", "site", "--covariate", "shoe") == 0
    models = table(copy, "cohorts", roi="frontal", measure="task")
    assert list(models.p > 0.05) == [True, True]
    assert models.covariates.iloc[1] == "mean FD; shoe"
    names = [path.name for path in (copy / "out").rglob("*")]
    assert not [name for name in names if re.search("behaviour|control|group.html|partial", name)]


def test_every_statistic_has_its_n_and_a_value_or_a_reason(study):
    outputs = read_group(study / "out" / "group")
    for name, spec in TABLES.items():
        rows = outputs.table(name)
        assert len(rows) or name.startswith(("reliability", "standard"))
        for column in {"p", "kappa", "rate", "ci_low"} & set(spec.columns):
            if "reason" in spec.columns:
                assert rows.n.notna().all()
                assert (rows[column].notna() | rows.reason.notna()).all(), (name, column)


def test_the_long_table_is_everyones_rows(study):
    texts = [person_file(study, x, "laterality.tsv").read_text().splitlines() for x in EVERYONE]
    expected = [texts[0][0], *(line for text in texts for line in text[1:])]
    assert (study / "out/group/laterality.tsv").read_text().splitlines() == expected


def test_task_against_rest_from_peoples_own_tables(study):
    task, rest = (np.array([own_li(study, x, m) for x in EVERYONE]) for m in ("task", "fchc"))
    assert table(study, "task_rest", **FRONTAL).t.item() == pytest.approx(
        stats.ttest_rel(task, rest).statistic, 1e-5
    )
    agree = np.mean(np.digitize(task, [-0.2, 0.2]) == np.digitize(rest, [-0.2, 0.2]))
    assert table(study, "agreement", rule="dominance", **FRONTAL).rate.item() == agree
    found = table(study, "concordance", cutoff=0.6, **FRONTAL).concordance.item()
    assert found == pytest.approx(np.mean(rest[task > 0.2] > 0.6))
    task_areas, rest_areas = (
        np.mean([pd.read_csv(person_file(study, x, end), sep="\t").raw for x in EVERYONE], axis=0)
        for end in ("generate_areas.tsv", "fchc_areas.tsv")
    )
    found = table(study, "spatial_correlation", comparison="task-rest", cohort=None, map="raw")
    assert found.r.item() == pytest.approx(pd.Series(task_areas).corr(pd.Series(rest_areas)), 1e-5)


def test_mean_maps_peaks_and_curves(study):
    controls = {"measure": "task", "cohort": "control"}
    image = group_map(study, stat="mean", **controls)
    np.testing.assert_allclose(
        image.get_fdata(), stack(study, TASK_MAP, EVERYONE[:5]).mean(axis=0), atol=1e-5
    )
    peak = table(study, "peaks", roi="frontal", **controls).iloc[0]
    assert (peak.hemisphere, peak.x < -30) == ("left", True)
    voxel = np.linalg.solve(image.affine, [peak.x, peak.y, peak.z, 1])[:3].round().astype(int)
    assert image.get_fdata()[tuple(voxel)] == pytest.approx(peak.value, 1e-5)
    # Half-way along the fraction axis is the method "curve".
    step = table(study, "curves", roi="frontal", axis="fraction", x=0.5, **controls)
    index = table(study, "li_summary", roi="frontal", method="curve", **controls)
    names = ["n", "mean", "ci_low", "ci_high"]
    np.testing.assert_allclose(step[names], index[names], atol=1e-5)


def test_the_composite_map_by_the_papers_rule(study):
    def seed_file(label):
        manifest = json.loads(person_file(study, label, "laterality.json").read_text())
        maps = manifest["Analyses"][-1]["details"]["seed_maps"]
        return next(m["file"] for m in maps if (m["seed"], m["condition"]) == ("broca", "rest"))

    z = np.array([nib.load(study / "out" / seed_file(x)).get_fdata() for x in EVERYONE])
    t, p = stats.ttest_1samp(z, 0)
    expected = np.where(np.isnan(t), np.nan, 0)
    for sign in (t > 0, t < 0):
        labels, count = ndimage.label(sign & (p < 0.01), ndimage.generate_binary_structure(3, 2))
        for cluster in (labels == number for number in range(1, count + 1)):
            if cluster.sum() * 7**3 >= 781:
                expected[cluster] = t[cluster]
    found = group_map(study, seed="broca", condition="rest", stat="composite").get_fdata()
    assert 0 < np.sum(np.abs(expected) > 0) < np.sum(p < 0.01)
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_sessions_are_not_people(copy):
    both, lis = ("task", "rest"), {x: own_li(copy, x) for x in EVERYONE}
    rest_of_07 = own_li(copy, "07", "fchc")
    combine_as_sessions(copy, "01", {"10": ("06", both), "2": ("01", both)})
    combine_as_sessions(copy, "02", {"test": ("02", ["task"]), "retest": ("07", both)})
    combine_as_sessions(copy, "03", {"post": ("08", both), "pre": ("03", both)})
    combine_as_sessions(copy, "04", {"1": ("04", ["task"]), "2": ("07", ["rest"])})
    assert run(copy, "group", "--participant-label", *EVERYONE[:4]) == 0

    summary = table(copy, "li_summary", measure="task", method="top10", **FRONTAL)
    assert summary.n.item() == table(copy, "maps", measure="task", stat="mean").n.item() == 4
    assert summary["mean"].item() == pytest.approx(np.mean([lis[x] for x in EVERYONE[:4]]))
    pairs = table(copy, "pairs", roi="frontal")
    assert list(pairs.task_session) == ["2", "retest", "pre", "1"]
    assert list(pairs.rest_session) == ["2", "retest", "pre", "2"]
    assert pairs.rest_li.iloc[3] == rest_of_07
    retest = table(copy, "reliability", measure="task", method="top10", roi="frontal")
    assert (retest.n.item(), retest.icc.notna().item()) == (3, True)
    again = table(copy, "agreement", comparison="sessions", rule="dominance", roi="frontal")
    assert list(again.n) == [3, 2]
    assert len(table(copy, "people")) == 8


def test_other_settings_are_kept_apart_and_named(copy, capsys):
    edit_analyses(copy, "02", lambda a: a["settings"].update(smoothing_fwhm=3.0))
    edit_analyses(copy, "03", lambda a: a["kind"] == "task" and a["maps"][0].update(stat="z"))
    for label, name in (("04", "a.nii"), ("05", "renamed.nii")):
        mask = f"{name} (0123abcd)"
        edit_analyses(copy, label, lambda a, mask=mask: a["settings"].update(language_mask=mask))
    assert run(copy, "group") == 0
    assert list(table(copy, "strata", kind="task").n) == [6, 2, 1, 1]
    assert list(table(copy, "li_summary", measure="task", method="auc", **FRONTAL).n) == [
        6,
        2,
        1,
        1,
    ]
    said = capsys.readouterr().err
    assert re.search(r"sub-02: kept apart .* smoothing_fwhm is 3.0, not 8.0", said)
    assert re.search(r'sub-03: kept apart .* stat is "z", not "t"', said)
    assert re.search(r"sub-04, sub-05: kept apart .* language_mask", said)


def test_other_grids_are_resampled_and_native_maps_are_not_averaged(copy):
    expected = stack(copy, TASK_MAP, ["01", "02"]).mean(axis=0)
    for path in (copy / "out" / "sub-02").rglob("*.nii.gz"):
        image = nib.load(path)
        nib.save(nib.Nifti1Image(image.get_fdata(), image.affine).slicer[1:, ::-1], path)
    for label in ("03", "04"):
        edit_analyses(copy, label, lambda a: a.update(space="T1w"))
        path = person_file(copy, label, "laterality.tsv")
        path.write_text(path.read_text().replace("MNI152NLin2009cAsym", "T1w"))
    assert run(copy, "group", "--participant-label", *EVERYONE[:4]) == 0
    found = group_map(copy, measure="task", stat="mean").get_fdata()
    np.testing.assert_allclose(found, expected, atol=1e-4)
    native = table(copy, "maps", space="T1w")
    assert list(native.reason.str.contains("own spaces")) == [True] * 3
    assert list(table(copy, "li_summary", measure="task", method="auc", **FRONTAL).n) == [2, 2]


def test_tasks_not_known_as_language_wait_for_task_id(copy, capsys):
    few = ("--participant-label", "01", "02")
    for label in few[1:]:
        edit_analyses(copy, label, lambda a: a.update(is_language=False))
    assert run(copy, "group", *few) == 0
    assert "--task-id" in capsys.readouterr().err
    for name in ("concordance", "spatial_correlation"):
        assert "--task-id" in table(copy, name).reason.item()
    assert run(copy, "group", *few, "--task-id", "verbs") == 0
    assert table(copy, "task_rest", **FRONTAL).n.item() == 2


def test_damaged_people_are_listed_and_stop_nobody(copy):
    def cut(label, ending, keep):
        path = person_file(copy, label, ending)
        path.write_bytes(keep(path.read_bytes()))

    cut("01", "fchc_boldmap.nii.gz", lambda data: data[: len(data) // 2])
    cut("02", "laterality.tsv", lambda data: b"".join(data.splitlines(True)[:-3]))
    cut("03", "laterality.json", lambda data: data[:100])
    cut("04", "generate_curves.tsv", lambda data: b"".join(data.splitlines(True)[:201]))
    person_file(copy, "05", "laterality.json").unlink()
    shutil.rmtree(copy / "out" / "sub-06")
    edit_analyses(copy, "07", lambda a: a["kind"] == "rest" and a.update(error="Moved.", maps=[]))
    cut("10", "summary.tsv", lambda data: data[:20])
    assert run(copy, "group") == 1
    people = table(copy, "people")
    assert list(people.status) == ["unreadable"] * 5 + [
        "missing",
        "partial",
        "included",
        "included",
        "unreadable",
    ]
    assert list(people.reason.notna()) == list(people.status != "included")
    assert list(table(copy, "maps", stat="mean", measure="task").n) == [3]
    assert list(table(copy, "maps", stat="mean", measure="fchc").n) == [2]
    assert "sub-01" not in (copy / "out/group/laterality.tsv").read_text()
    assert run(copy, "group", "--participant-label", "07") == 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--cohort-column", "grp"], "no column 'grp'"),
        (["--behaviour", "site"], "not a number"),
        (["--handedness-column", "site"], "no handedness"),
        (["--standard-column", "site"], "name no side"),
        (["--subgroup", "site=east"], "north, south"),
        (["--subgroup", "site"], "COLUMN=VALUE"),
        (["--subgroup", "site=north", "shoe=40"], "every condition"),
        (["--participant-label", "77"], "no outputs"),
        (["--task-id", "verb"], "verbs"),
        (["--space", "fsLR"], "MNI152NLin2009cAsym"),
        (["--session-label", "1"], "no output has 1"),
    ],
)
def test_a_bad_option_changes_nothing(study, capsys, options, words):
    before = contents(study)
    assert run(study, "group", *options) == 2
    assert words in capsys.readouterr().err
    assert contents(study) == before
    assert not list(study.glob("out/logs/crash-*"))


def test_a_full_disk_leaves_the_earlier_results(copy, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = contents(copy)
    monkeypatch.setattr("bids_lateral.brain.geometry.volume.Volume.save", full)
    assert run(copy, "group", "--participant-label", "01") == 3
    assert contents(copy) == before


def test_a_run_killed_between_its_renames_is_undone(copy):
    before = contents(copy)
    shutil.copytree(copy / "out/group", copy / "out/.partial-new-group")
    (copy / "out/group").rename(copy / "out/.partial-old-group")

    def interrupt(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_group(Settings(copy / "bids", copy / "out"), ["01"], interrupt)
    assert contents(copy) == before


def test_a_subgroup_stands_beside_the_group_until_its_people_change(copy, capsys):
    before, name = contents(copy), "subgroup-cohort-control_edinburgh-right"
    conditions = ("--subgroup", "edinburgh=right", "cohort=Control")
    assert run(copy, "group", "--handedness-column", "edinburgh", *conditions) == 0
    assert before.items() < contents(copy).items()
    chosen = table(copy, "people", name).participant_id
    assert list(chosen) == ["sub-01", "sub-02", "sub-04", "sub-05"]
    for label, survives in (("03", True), ("04", False)):
        edit_analyses(copy, label, lambda a: a["warnings"].append("Run again."))
        assert run(copy, "group", "--participant-label", "01") == 0
        assert (copy / "out/group" / name).exists() == survives
    assert f"{name} was removed" in capsys.readouterr().err


def test_batches_and_cores_change_no_result(copy, monkeypatch):
    # The second batch starts on a smaller grid, which must not crop those who follow.
    for path in (copy / "out" / "sub-05").rglob("*.nii.gz"):
        image = nib.load(path)
        nib.save(nib.Nifti1Image(image.get_fdata(), image.affine).slicer[8:], path)

    def results(*options):
        assert run(copy, "group", *options) == 0
        maps = {path.name: nib.load(path).get_fdata() for path in copy.glob("out/group/maps/*.gz")}
        return maps, read_group(copy / "out/group").table("li_summary"), contents(copy)

    whole_maps, whole_table, _ = results()
    monkeypatch.setattr("bids_lateral.workflow.group._MIN_BATCH", 4)
    maps, summary, files = results("--nprocs", "1")
    pd.testing.assert_frame_equal(summary, whole_table)
    assert maps.keys() == whole_maps.keys()
    for name, values in maps.items():
        np.testing.assert_allclose(values, whole_maps[name], atol=1e-5)
    assert results("--nprocs", "2", "--write-graph")[2] == files
    assert "read_people -> group_wf_statistics" in (copy / "out/logs/group_graph.dot").read_text()
    assert not (copy / "out/logs/graph.dot").exists()


def test_the_interfaces_example_writes_the_commands_tables(copy, monkeypatch):
    monkeypatch.chdir(copy)
    before = contents(copy)
    (example,) = doctest.DocTestFinder().find(steps.GroupTables, globs=vars(steps))
    assert doctest.DocTestRunner().run(example) == (0, 2)
    (folder,) = copy.glob("group-*")
    for name in ("laterality.tsv", "cohorts.tsv", "reference.json"):
        assert (folder / name).read_bytes() == (copy / "out/group" / name).read_bytes()
    assert contents(copy) == before


def test_a_killed_worker_leaves_the_earlier_results(copy, monkeypatch, capsys):
    before = contents(copy)
    monkeypatch.setattr(steps, "write_maps", lambda *_: os.kill(os.getpid(), signal.SIGKILL))
    assert run(copy, "group", "--participant-label", "01") == 3
    assert "was stopped" in capsys.readouterr().err
    assert list(copy.glob("out/logs/crash-*"))
    assert contents(copy) == before


def test_a_job_that_slurm_rejects_gives_slurms_message(copy, monkeypatch, capsys):
    sbatch = copy / "sbatch"
    sbatch.write_text("#!/bin/sh\necho 'sbatch: error: Invalid account' >&2\nexit 1\n")
    sbatch.chmod(0o755)
    monkeypatch.setenv("PATH", f"{copy}{os.pathsep}{os.environ['PATH']}")
    (copy / "slurm.yml").write_text("plugin: SLURM")
    before = contents(copy)
    assert run(copy, "group", "--use-plugin", str(copy / "slurm.yml"), "-w", str(copy / "w")) == 2
    assert "Slurm rejected a job: sbatch: error: Invalid account" in capsys.readouterr().err
    assert contents(copy) == before


def test_the_reference_names_nobody(study):
    text = (study / "out/group/reference.json").read_text()
    assert not re.search(r"sub-|/|\d{4}-\d\d-\d\d|control|patient", text)
    for item in json.loads(text)["Maps"]:
        for values in (v for methods in item["indices"].values() for v in methods.values()):
            assert values == sorted(values)


def test_a_person_is_placed_against_the_controls(copy):
    assert run(copy, "group", "--subgroup", "cohort=control") == 0
    reference = copy / "out/group/subgroup-cohort-control/reference.json"
    settings = Settings(copy / "bids", copy / "out", reference=reference)
    assert place_participant(settings, "07") == []
    placed = read_placement(copy / "out", "07")
    row = placed.table.query("measure == 'task' and roi == 'frontal' and method == 'top10'").iloc[0]
    expected = stats.ttest_ind([own_li(copy, "07")], [own_li(copy, x) for x in EVERYONE[:5]])
    assert (row.n, row.t, row.p) == pytest.approx((5, expected.statistic, expected.pvalue), 1e-4)
    assert (row.li < row.band_low, row.percentile < 2.5, row.rank_percentile) == (True, True, 0)
    step = placed.curves.query("measure == 'task' and roi == 'frontal' and axis == 'fraction'")
    index = placed.table.query("measure == 'task' and roi == 'frontal' and method == 'curve'")
    names = ["li", "band_low", "band_high"]
    np.testing.assert_allclose(step[step.x == 0.5][names], index[names], atol=1e-4)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"task": "story"}, "no such task"),
        ({"space": "fsLR"}, 'space is "MNI152NLin2009cAsym", not "fsLR"'),
        ({"settings": {"smoothing_fwhm": 4.0}}, "smoothing_fwhm is 8.0, not 4.0"),
    ],
)
def test_a_reference_that_does_not_match_is_refused(copy, change, words):
    path = copy / "out/group/reference.json"
    content = json.loads(path.read_text())
    content["Maps"][0].update(change)
    path.write_text(json.dumps(content))
    (refusal,) = place_participant(Settings(copy / "bids", copy / "out", reference=path), "01")
    placed = read_placement(copy / "out", "01")
    assert words in refusal
    assert (placed.refusals, set(placed.table.measure)) == ([refusal], {"fchc"})
