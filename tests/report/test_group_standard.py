"""--standard-column and first sessions, through the command, on planted maps."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bids_lateral.analysis.records import Analysis
from bids_lateral.brain.regions.definitions import load_regions
from bids_lateral.methods.verdict.doubts import Code, Doubt
from bids_lateral.outputs.group.people import read_person
from bids_lateral.settings import Settings
from tests.report.pages import embedded_svg, svg_texts, table_rows
from tests.report.stored import COARSE, LEFT_BLOBS, MNI, Planted, store
from tests.report.test_group_page import run_group, write_people
from tests.workflow.group_study import table

COLUMN = "<i>Wada</i> {side}"
# With the right cerebellum, as language on the left has it.
LEFT = np.vstack([LEFT_BLOBS, [28, -70, -35]])
RIGHT = LEFT * [-1, 1, 1]
TOP10 = {"roi": "frontal", "method": "top10"}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Nine with a standard: five agree, one is wrong, one unsure, one failed, one never run."""
    folder = tmp_path_factory.mktemp("standard")
    left = Planted(LEFT, regions=load_regions(COARSE, sets=("lobes",)), margin=0.15)
    right, failed = replace(left, centres=RIGHT), Analysis("task", "before", "verbs", MNI, "Moved.")
    people = [
        ("L", [replace(left, contrasts=("generate", "control"))]),
        ("left", [left]),
        ("Left", [replace(right, session="1"), replace(left, session="2")]),
        ("L", [right]),
        ("l", [replace(left, margin=1.5)]),
        ("R", [replace(left, session="after"), replace(right, session="before")]),
        ("B", [replace(left, centres=np.vstack([LEFT, RIGHT]))]),
        ("right", [replace(left, session="after"), failed]),
        ("bilateral", []),
        ("", [left]),
    ]
    names = [f"sub-{number:02}" for number in range(1, 11)]
    sides = pd.DataFrame({"participant_id": names, COLUMN: [side for side, _ in people]})
    write_people(folder, sides[::-1])
    for name, (_, analyses) in zip(names, people, strict=True):
        if analyses:
            store(folder / "out", *analyses, subject=name.removeprefix("sub-"))
    (folder / "bids/sub-03").mkdir()
    dates = "session_id\tacq_time\nses-1\t2021-05-02T10:00:00\nses-2\t2020-05-02T10:00:00\n"
    (folder / "bids/sub-03/sub-03_sessions.tsv").write_text(dates)
    assert run_group(folder, "--standard-column", COLUMN) == 0
    return folder


def test_the_verdicts_against_a_hand_count(study):
    counts = table(study, "standard_counts", rule="summary")
    assert list(counts.n) == [3, 1, 0, 0, 1, 0, 1, 0, 0, 1, 0, 0, 1, 0, 1]
    # Among the decided the margins are 4, 1, 1 and 3, 2, 1; among everyone the first is 5, 2, 2.
    decided = [5 / 6, (30 - 15) / (36 - 15), 2 / 2, 3 / 4]
    everyone = [5 / 9, (45 - 21) / (81 - 21), 2 / 4, 3 / 5]
    for where in ({"rule": "summary"}, {"rule": "verdict", **TOP10}):
        rows = table(study, "standard_accuracy", **where).head(9)
        assert list(rows.value) == pytest.approx([6 / 9, *decided, *everyone], abs=1e-5)
        assert set(rows.n_without_result) == {2}


def test_the_plain_rule_and_the_roc_curve_ignore_noise_and_control_contrasts(study):
    plain = table(study, "standard_accuracy", rule="dominance", statistic="decided", roi="frontal")
    assert len(plain) == 9
    assert plain.value[plain.method == "top10"].item() == pytest.approx(7 / 9, abs=1e-5)
    # The left have the LIs 1, 1, 1, 1 and -1, and the atypical -1 and about 0.
    area = table(study, "standard_roc_area", **TOP10).iloc[0]
    assert (area.value, area.n_left, area.n_atypical, area.n_without_li) == (0.85, 5, 2, 2)
    curve = table(study, "standard_roc", **TOP10)
    assert list(curve.sensitivity) == [0, 0.5, 1, 1]
    assert list(curve.specificity) == [1, 0.8, 0.8, 0]
    assert list(table(study, "strata").n_language) == [0, 8]


def test_the_right_cerebellum_agrees_with_left_language(study, browse):
    cerebellum = TOP10 | {"roi": "cerebellum"}
    assert table(study, "indices", roi="cerebellum", participant_id="sub-02").top10.item() == -1
    area = table(study, "standard_roc_area", **cerebellum)
    assert area.value.item() == 0.85 and "reversed" in area.note.item()
    counts = table(study, "standard_counts", standard="left", result="left", **cerebellum)
    assert list(counts.n) == [3, 4]
    means = browse(study / "out/group.html").locator("#table-li_summary").text_content()
    assert "Cerebellum (crossed)" in means and "opposite sign is agreement" in means


def test_the_page_and_the_methods_tell_of_the_standard(study, browse):
    page = browse(study / "out/group.html")
    first = table_rows(page, "#table-standard_counts")[0]
    assert (first[f"By {COLUMN}"], first["fMRI left"], first["Total"]) == ("left", "3", "5")
    rates = table_rows(page, "#table-standard_accuracy")
    assert (rates[0]["Value"], rates[0]["95% interval"]) == ("0.67", "0.35 to 0.88")
    page.get_by_text("generate, each region and method").click()
    verdict, plain = table_rows(page, "[id^=table-standard-]")[:2]
    assert (verdict["Decided"], plain["Decided"], plain["ROC area"][:4]) == ("0.67", "0.78", "0.85")
    texts = svg_texts(embedded_svg(page.locator("#standard figure img")))
    assert any(text.startswith("Area 0.85") for text in texts)
    # sub-08 is left in a later session, and the first failed.
    assert page.locator(".tally .left strong").inner_text() == "4"
    assert "Cohen's kappa" in (study / "out/logs/group_methods.md").read_text()


def test_first_sessions_by_date_or_name_and_never_in_place_of_a_failed_one(study, tmp_path, capsys):
    used = table(study, "indices", roi="frontal").dropna(subset="session")
    assert list(zip(used.participant_id, used.session, strict=True)) == [
        ("sub-03", "2"),
        ("sub-06", "before"),
    ]
    assert list(table(study, "people", participant_id="sub-08").status) == ["failed", "partial"]

    folder = shutil.copytree(study, tmp_path / "study")
    for session in ("base", "before"):
        (folder / f"bids/sub-06/ses-{session}/func").mkdir(parents=True)
    assert run_group(folder, "--no-reports") == 0
    said = capsys.readouterr().err
    assert said.count("is a guess") == 1 and "Likewise: sub-08." in said
    assert "sub-08: task-verbs lacks a result in its first session" in said
    assert "sub-06: the first session (base) has no outputs" in said
    assert not list(folder.glob("out/group/standard*"))

    assert run_group(folder, "--no-reports", "--session-label", "after") == 0
    assert list(table(folder, "indices", roi="frontal").participant_id) == ["sub-06", "sub-08"]
    assert "is a guess" not in capsys.readouterr().err


def test_damaged_regions_are_noticed_after_the_same_file_was_read_whole(tmp_path):
    store(tmp_path / "out", Planted())
    settings = Settings(tmp_path / "bids", tmp_path / "out")
    assert read_person(settings, "01").maps
    (path,) = tmp_path.glob("out/sub-01/func/*desc-regions_bitmask.nii.gz")
    path.write_bytes(path.read_bytes()[:-100])
    (session,) = read_person(settings, "01").sessions
    assert session["status"] == "unreadable" and path.name in session["reason"]


def test_every_reason_for_holding_back_a_session_is_given(tmp_path):
    failed = [Analysis("task", "1", task, MNI, "Moved.") for task in ("verbs", "story")]
    later = [Planted(task=task, session="2") for task in ("verbs", "story")]
    misplaced = Planted(task="names", session="2", doubts=(Doubt(Code.MISPLACED, "Shifted."),))
    store(tmp_path / "out", *failed, *later, misplaced)
    person = read_person(Settings(tmp_path / "bids", tmp_path / "out"), "01")
    reason = person.sessions[1]["reason"]
    assert "task-names is left out of the statistics" in reason
    assert "task-verbs lacks a result in its first session" in reason
    assert "task-story lacks a result in its first session" in reason
    assert not person.entries
