"""Several language tasks as one map, finished maps' verdicts, and advice where noise prevails."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bids_lateral.cli.maps import main as map_command
from bids_lateral.methods.verdict.outlook import outlook
from bids_lateral.methods.verdict.rules import Uncertainty, judge, scan_doubts
from bids_lateral.methods.verdict.summary import Finding
from bids_lateral.outputs.gather import gather
from bids_lateral.outputs.participant import read_participant
from bids_lateral.outputs.reruns.planning import plan_participant
from bids_lateral.outputs.reruns.publishing import mark_outdated
from bids_lateral.settings import Settings
from tests.exams import LEFT, LONG, RIGHT, SHORT, SPACE, add_run, response, summary_of
from tests.studies import misplace, one, run, table


def panel(folder, *patterns, later=0):
    for name, pattern, listed in zip("abc", patterns, (LONG, SHORT, LONG), strict=False):
        course = response(listed, later if name == "c" else 0)
        add_run(folder, f"task-{name}", listed, [(pattern, course)], fd=0.1)
    assert run(folder / "bids", folder / "out", "--task-id", *"abc"[: len(patterns)]) == 0
    (combined,) = (
        a for a in read_participant(folder / "out", "01").analyses if a.task == "combined"
    )
    return summary_of(folder), combined


def t_map(folder, task):
    return nib.load(one(folder / "out", f"*task-{task}_*stat-t_statmap.nii.gz")).get_fdata()


def test_a_strong_task_is_not_drowned_by_two_that_failed(tmp_path):
    summary, combined = panel(tmp_path, 1.2 * LEFT, 0 * LEFT, 0 * LEFT)
    assert summary.verdict == "left" and "the combined tasks" in summary.statement
    weights = np.array([combined.details["weights"][name] for name in "abc"])
    assert weights[0] > 0.75
    by_hand = sum(w * t_map(tmp_path, name) for w, name in zip(weights, "abc", strict=True))
    known = np.isfinite(by_hand)
    assert np.corrcoef(by_hand[known], t_map(tmp_path, "combined")[known])[0, 1] > 0.99
    rows = table(tmp_path / "out")
    assert set(zip(rows["task"], rows["measure"], strict=True)) == {
        *((name, "task") for name in "abc"),
        ("combined", "combined"),
    }

    # A panel must not outlive its tasks.
    assert run(tmp_path / "bids", tmp_path / "out", "--task-id", "a") == 0
    assert "combined" not in set(table(tmp_path / "out")["task"])


def test_a_task_that_is_named_combined_is_no_panel(tmp_path):
    for name in ("combined", "a"):
        add_run(tmp_path, f"task-{name}", LONG, [(1.2 * LEFT, response(LONG))], fd=0.1)
    assert run(tmp_path / "bids", tmp_path / "out", "--task-id", "combined") == 0
    assert "in the combined task." in summary_of(tmp_path).statement
    assert run(tmp_path / "bids", tmp_path / "out", "--task-id", "a") == 0
    assert set(table(tmp_path / "out")["task"]) == {"combined", "a"}


def test_a_panel_that_did_not_finish_is_still_a_panel(tmp_path):
    panel(tmp_path, 1.2 * LEFT, 1.2 * LEFT)
    out = tmp_path / "out"
    plan = plan_participant(Settings(tmp_path / "bids", out, tasks=("a", "b")), "01")

    def panels():
        return [a for a in read_participant(out, "01").analyses if a.is_panel and a.error]

    mark_outdated(out, "01", plan.replaces)
    assert len(panels()) == 1
    # As when the workers were killed.
    gather(plan, {job.key: tmp_path / "nothing" for job in plan.jobs})
    assert len(panels()) == 1
    assert "combined" not in summary_of(tmp_path).statement
    assert run(tmp_path / "bids", out, "--task-id", "a") == 0
    assert "combined" not in {a.task for a in read_participant(out, "01").analyses}


def test_tasks_that_disagree_are_mixed(tmp_path):
    summary = panel(tmp_path, 2 * LEFT, 1.2 * RIGHT)[0]
    assert summary.verdict == "mixed"
    assert "the temporal region in the b task is right" in summary.disagreements


def test_a_task_with_wrong_events_is_left_out_by_name(tmp_path):
    summary, combined = panel(tmp_path, LEFT, LEFT, 2 * LEFT, later=30)
    assert summary.verdict == "left"
    assert set(combined.details["weights"]) == {"a", "b"}
    assert "leaves out task c" in combined.warnings[0]


def test_a_misplaced_task_is_left_out_of_the_panel(tmp_path):
    for name, pattern in zip("abc", (LEFT, LEFT, 2 * RIGHT), strict=True):
        path = add_run(tmp_path, f"task-{name}", LONG, [(pattern, response(LONG))], fd=0.1)
    misplace(path, 2)
    assert run(tmp_path / "bids", tmp_path / "out", "--task-id", *"abc") == 0
    analyses = {a.task: a for a in read_participant(tmp_path / "out", "01").analyses}
    assert [doubt.code for doubt in analyses["c"].doubts] == ["misplaced"]
    assert set(analyses["combined"].details["weights"]) == {"a", "b"}
    assert "leaves out task c" in analyses["combined"].warnings[0]
    assert summary_of(tmp_path).verdict == "left"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    panel(folder, LEFT + RIGHT / 4, LEFT + RIGHT / 4)
    return folder


@pytest.mark.parametrize(
    ("name", "change", "verdict", "doubt"),
    [
        ("spmT_0001.nii", lambda t: t, "left", ""),
        ("spmT_0001.nii", lambda t: -t, "inconclusive", "deactivation"),
        ("spmT_0001.nii", lambda t: t * (t > 3), "inconclusive", "thresholded"),
        ("con_0001.nii", lambda t: t, "inconclusive", "not_a_statistic"),
    ],
)
def test_a_finished_map_gets_a_verdict_and_a_persons_outputs(
    finished, tmp_path, name, change, verdict, doubt
):
    image = nib.load(one(finished / "out", "*task-a_*stat-t_statmap.nii.gz"))
    nib.Nifti1Image(change(image.get_fdata()), image.affine).to_filename(tmp_path / name)
    assert map_command([str(tmp_path / name), "--space", SPACE, "-o", str(tmp_path / "out")]) == 0
    summary = summary_of(tmp_path)
    assert summary.verdict == verdict and doubt in summary.doubts
    assert ("approximate" in summary.statement) == (doubt in ("", "deactivation"))
    assert one(tmp_path / "out", "*_curves.tsv") and (tmp_path / "out/sub-01.html").exists()


def test_finished_maps_of_two_tasks_make_a_panel_and_of_two_contrasts_wait(finished, tmp_path):
    func = tmp_path / "maps/sub-01"
    func.mkdir(parents=True)
    for task in "ab":
        source = one(finished / "out", f"*task-{task}_*stat-t_statmap.nii.gz")
        (func / source.name).write_bytes(source.read_bytes())
    command = (tmp_path / "maps", tmp_path / "out", "--statmaps", tmp_path / "maps", "--task-id")
    assert run(*command, "a", "b") == 0
    assert summary_of(tmp_path).verdict == "left"
    assert "in the combined tasks" in summary_of(tmp_path).statement

    other = one(func, "*task-b*")
    other.rename(
        other.with_name(other.name.replace("task-b", "task-a").replace("words", "control"))
    )
    command = (tmp_path / "maps", tmp_path / "two/out", *command[2:], "a")
    assert run(*command) == 0
    assert summary_of(tmp_path / "two").doubts == "unknown_contrast"
    assert run(*command, "--contrast", "words=words") == 0
    assert summary_of(tmp_path / "two").verdict == "left"


def finding(region, li, p_side, doubts=(), width=0.6):
    spread = Uncertainty(li - width, li + width, p_side, 0.01)
    return Finding("task", False, region, li, spread, judge(li, spread, doubts))


def test_the_advice_by_hand():
    # p = 0.11 is z = 1.6, half of the 3.2 that is aimed at.
    ahead = outlook([finding("language", -0.5, 0.1096), finding("frontal", -0.3, 0.5)])
    assert (ahead.lean, ahead.times) == ("right", pytest.approx(4, rel=0.01))
    assert outlook([finding("language", 0.1, 0.7)]).lean == "bilateral"
    assert outlook([finding("language", 0.5, 0.1), finding("broca", -0.5, 0.2)]) is None
    assert outlook([finding("language", 0.5, 0.1, scan_doubts(300, 0.3, 0.1))]) is None


def test_real_maps_through_the_command(real_data, tmp_path):
    study = real_data / "language-maps"
    labels = ("01", "04", "07")
    options = ("--statmaps", study / "derivatives/statmaps", "--participant-label", *labels)
    assert run(study, tmp_path, *options) == 0
    verdicts = pd.concat([table(tmp_path, label, "summary") for label in labels])["verdict"]
    assert "left" in set(verdicts) and "right" not in set(verdicts)
