"""The checklist on the first screen, and the tables of checks in the Quality section."""

import zipfile
from dataclasses import replace
from pathlib import Path

import pytest

from bids_lateral.methods.verdict.check_results import CheckResult, Outcome
from bids_lateral.methods.verdict.doubts import LABELS, Code
from bids_lateral.outputs.participant import read_participant
from bids_lateral.report.participant.overview import sheets_of
from bids_lateral.report.participant.report import write_participant_report
from bids_lateral.report.participant.results import results_of
from tests.report.pages import MARKUP, first_page_breaks, table_rows
from tests.report.stored import RIGHT_BLOBS, Planted, report, store

# The report has never heard of these checks.
PASSED = tuple(
    CheckResult(f"good{n}", f"Nothing of kind {n} explains the side", Outcome.PASSED, "all is well")
    for n in range(13)
)
FAILED = CheckResult(
    "hiccups",
    "No hiccups",
    Outcome.FAILED,
    "there were many",
    12.345,
    3,
    "a minute",
    Code.ARTEFACTS,
)
UNCHECKED = tuple(
    CheckResult(name, f"No {name} side", Outcome.NOT_CHECKED, "a finished map has no time series")
    for name in ("late", "noisier")
)


def lines_of(page):
    return [" ".join(text.split()) for text in page.locator(".sheet .check").all_inner_texts()]


def sheet_of(folder, *items):
    store(folder, *items)
    outputs = read_participant(folder, "01")
    (sheet,) = sheets_of(outputs, results_of(outputs))
    return sheet


def test_failures_come_first_and_each_outcome_is_given_in_words(tmp_path, browse):
    task = Planted(checks=(*PASSED[:2], *UNCHECKED, FAILED), doubts=(FAILED.doubt,))
    page = report(tmp_path, browse, task)
    assert page.locator(".headline strong").inner_text() == "Inconclusive"
    assert page.locator(".caution").all_inner_texts() == ["Artefacts"]
    assert "No warnings" not in page.locator(".sheet").inner_text()
    assert "1 failed, 2 could not be checked, 2 passed" in page.locator(".checklist").inner_text()
    assert lines_of(page) == [
        "✗ Failed “No hiccups”: There were many.",
        "? Not checked “No late side” and “No noisier side”: A finished map has no time series.",
        f"✓ Passed {PASSED[0].title} {PASSED[1].title}",
    ]

    rows = table_rows(page, "#quality [id$=_checks]")
    assert [row["Check"] for row in rows] == [check.title for check in task.checks]
    assert [rows[-1][key] for key in ("Measured", "Limit", "Unit")] == ["12.3", "3", "a minute"]
    assert (rows[0]["Outcome"], rows[0]["Measured"]) == ("✓ Passed", "–")
    methods = (tmp_path / "logs/sub-01_methods.md").read_text()
    made, _, not_made = methods.partition("These checks could not be made")
    assert "No hiccups" in made and "No late side" not in made and "No late side" in not_made


def test_a_check_that_failed_in_one_run_is_not_also_listed_as_passed(tmp_path):
    checks = (replace(FAILED, outcome=Outcome.PASSED), FAILED, PASSED[0], PASSED[0])
    checklist = sheet_of(tmp_path, Planted(checks=checks)).checklist
    assert (checklist.tally, checklist.passed) == ("1 failed, 1 passed.", [PASSED[0].title])


def test_a_verdict_from_rest_shows_rests_checks_and_why_the_task_failed(tmp_path):
    task = Planted(checks=(*PASSED, FAILED), doubts=(FAILED.doubt,))
    sheet = sheet_of(tmp_path, task, Planted(kind="rest", checks=PASSED[:1]))
    assert (sheet.evidence, sheet.checklist.source) == ("rest", "Rest")
    assert sheet.checklist.passed == [PASSED[0].title]
    (line,) = sheet.checklist.lines
    assert line.finding == "Task verbs: generate: There were many."


def test_a_failure_in_another_weighed_map_qualifies_the_verdict_and_a_controls_does_not(tmp_path):
    rest = Planted(kind="rest", checks=(FAILED,), margin=None)
    sheet = sheet_of(tmp_path / "rest", Planted(checks=PASSED), rest)
    assert (sheet.verdict, sheet.cautions) == ("left", ["A check failed"])

    store(tmp_path / "control", Planted(contrasts=("words", "control"), checks=PASSED))
    outputs = read_participant(tmp_path / "control", "01")
    outputs.analyses[0].maps[1].checks = [FAILED]
    (sheet,) = sheets_of(outputs, results_of(outputs))
    assert (sheet.cautions, sheet.checklist.lines) == ([], [])


def test_a_checks_words_stay_text(tmp_path, browse):
    check = replace(FAILED, title=MARKUP, finding=MARKUP, unit=MARKUP)
    page = report(tmp_path, browse, Planted(checks=(check,)))
    assert page.locator("u").count() == 0
    assert lines_of(page) == [f"✗ Failed “{MARKUP}”: {MARKUP}."]


@pytest.mark.parametrize("n_failed", [0, 2, 13])
def test_the_sheet_prints_as_one_page_however_many_checks_fail(tmp_path, browse, n_failed):
    failed = [replace(FAILED, title=c.title, finding="a long story, " * 30) for c in PASSED]
    checks = (*failed[:n_failed], *PASSED[n_failed:], *UNCHECKED)
    warnings = tuple(f"Warning {n}: {'a long story, ' * 40}" for n in range(min(n_failed, 6)))
    rest = Planted(RIGHT_BLOBS, "rest") if n_failed else Planted(kind="rest")
    page = report(tmp_path, browse, Planted(checks=checks, warnings=warnings), rest)
    checklist = page.locator(".checklist").inner_text()
    assert (f"{n_failed} failed" in checklist) == (n_failed > 0)
    assert "2 could not be checked" in checklist
    assert page.locator(".sheet .failed").count() >= min(n_failed, 2)
    assert len(table_rows(page, "[id$=stat-t_checks]")) == len(checks)
    assert [first_page_breaks(page, paper) for paper in ("A4", "Letter")] == [1, 1]


@pytest.mark.parametrize("version", [1, 2])
def test_outputs_from_before_the_checks_say_that_they_have_none(tmp_path, browse, version):
    with zipfile.ZipFile(Path(__file__).parents[1] / f"outputs/format-{version}.zip") as archive:
        archive.extractall(tmp_path)
    assert write_participant_report(tmp_path, "01") == []
    page = browse(tmp_path / "sub-01.html")
    assert "no checks were stored" in page.locator(".checklist").inner_text()
    assert lines_of(page) == []
    assert "**Checks" not in (tmp_path / "logs/sub-01_methods.md").read_text()


@pytest.mark.parametrize("code", Code)
def test_every_doubt_has_a_label_that_fits_beside_the_headline(code):
    assert 0 < len(LABELS[code]) <= 35
