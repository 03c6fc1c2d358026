"""The calibration's counting, its resuming, and the manual's agreement with its counts."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from benchmarks.calibration import real
from benchmarks.calibration.__main__ import SUITES
from benchmarks.calibration.manual import cases, targets, with_tables
from benchmarks.calibration.manual.counts import FALSE_SIDE, TRUE_SIDE, Counts
from benchmarks.calibration.runner import run_suite
from benchmarks.calibration.suite import Suite, count_verdicts, scan_row
from bids_lateral.methods.verdict.doubts import Code, Doubt
from bids_lateral.methods.verdict.summary import Summary

DOCS = Path(__file__).parents[1] / "docs"


@dataclass(frozen=True)
class Job:
    number: int


def run(jobs, store, ran, fails_at=None, seed=0):
    def draw(job, data_dir, rng):
        if job.number == fails_at:
            raise RuntimeError("stopped")
        ran.append(job.number)
        return [{"number": job.number, "value": rng.random()}]

    with ThreadPoolExecutor(1) as pool:
        return run_suite(Suite("toy", [Job(n) for n in jobs], draw), Path(), seed, store, pool)


def test_a_stopped_run_resumes_and_gives_the_same_rows(tmp_path):
    whole = run(range(5), tmp_path / "whole", [])
    store, ran = tmp_path / "stopped", []
    with pytest.raises(RuntimeError, match="stopped"):
        run(range(5), store, [], fails_at=3)
    # The stop also cut the last line short.
    store.write_bytes(store.read_bytes()[:-10])
    pd.testing.assert_frame_equal(run(range(5), store, ran), whole)
    assert ran == [2, 3, 4]
    pd.testing.assert_frame_equal(run(range(5), store, ran), whole)
    assert ran == [2, 3, 4]


def test_a_job_has_its_own_random_numbers(tmp_path):
    together = run(range(3), tmp_path / "a", [])["value"]
    assert together.is_unique
    assert run([2], tmp_path / "b", [])["value"].item() == together[2]
    assert run([2], tmp_path / "c", [], seed=1)["value"].item() != together[2]


def scan(verdict, li, low, high, brain="symmetric", code=None, is_mirrored=False):
    index = {"roi": "frontal", "method": "top10", "li": li, "ci_low": low, "ci_high": high}
    doubts = (Doubt(code, "why"),) if code else ()
    found = SimpleNamespace(
        table=pd.DataFrame([index | {"verdict": verdict}]),
        summary=Summary(verdict, None, "", doubts=doubts),
    )
    return scan_row(found, is_mirrored, case="a", brain=brain)


def test_a_mirrored_scan_is_mirrored_back():
    assert scan("right", -0.5, -0.8, -0.1, is_mirrored=True) == scan("left", 0.5, 0.1, 0.8)


def test_counts_are_those_made_by_hand():
    rows = [
        scan("left", 0.5, 0.1, 0.8),
        scan("bilateral", 0.1, -0.2, 0.3),
        scan("inconclusive", -0.3, -0.7, 0.2, code=Code.WIDE_INTERVAL),
        scan("inconclusive", None, None, None, code=Code.VEIN),
    ]
    counts = count_verdicts(pd.DataFrame(rows)).set_index("place")
    verdicts = ["scans", "left", "right", "bilateral", "inconclusive"]
    assert counts[verdicts].to_numpy().tolist() == [[4, 1, 0, 1, 2]] * 2
    assert counts.loc["person", "withheld_by_check"] == 1
    of_region = ["mean_li", "plain_left", "plain_right", "intervals", "covered"]
    assert counts.loc["frontal", of_region].tolist() == [0.1, 1, 1, 3, 2]


def test_a_lateralised_brains_true_li_is_the_mean_of_enough_scans():
    # The mean is 0.45, which the last interval misses.
    rows = [scan("left", 0.4, 0.3, 0.5, "left")] * 9 + [scan("left", 0.9, 0.8, 1.0, "left")]
    for kept, expected in ((rows, [10, 9]), (rows[1:], [0, 0])):
        counts = count_verdicts(pd.DataFrame(kept)).set_index("place")
        assert counts.loc["frontal", ["intervals", "covered"]].tolist() == expected


@pytest.mark.parametrize(
    ("hits", "outcome"), [(5, "| met |"), (8, "| missed, within chance |"), (12, "| **missed** |")]
)
def test_a_target_goes_by_its_worst_case(tmp_path, monkeypatch, hits, outcome):
    # Wilson's lower limits for 8 and 12 in 100 are 4.1% and 7.0%.
    table = {"case": ["a", "b"], "brain": "symmetric", "place": "person", "scans": 100}
    pd.DataFrame(table | {"left": [0, hits - 1], "right": 1}).to_csv(tmp_path / "toy.tsv", sep="\t")
    monkeypatch.setattr(targets, "TARGETS", [targets.Target(FALSE_SIDE, "", "toy", ("a", "b"), 5)])
    row = targets.targets_table(Counts(tmp_path)).splitlines()[-1]
    assert f"| {hits}.0 (" in row and row.endswith(f": b {outcome}")
    with pytest.raises(KeyError, match="no case named c"):
        Counts(tmp_path).rate("toy", "c", TRUE_SIDE)


def test_a_strongly_lateralised_scan_and_its_map_are_left_whichever_way_they_lie(
    real_data, tmp_path, monkeypatch
):
    monkeypatch.setitem(real.CASES, "strong", real.Case("strong", maps=4, strength=3))
    jobs = [real.Scan("strong", "left", "rest-volume", number) for number in range(4)]
    with ThreadPoolExecutor(1) as pool:
        rows = run_suite(Suite("task", jobs, real.simulate), real_data, 1, tmp_path / "rows", pool)
    assert rows["verdict"].tolist() == ["left"] * 8


def test_the_manuals_tables_are_those_of_the_stored_counts():
    counts = Counts(DOCS / "calibration")
    assert set(counts.tables) == set(SUITES)
    pages = {page.name: page.read_text(encoding="utf-8") for page in DOCS.glob("*.md")}
    assert "<!-- table targets -->" in pages["calibration.md"]
    assert [name for name, text in pages.items() if with_tables(text, counts) != text] == []


def test_the_manual_leaves_no_fault_out():
    assert {line.cases for line in cases.TASK_FAULTS} == set(real.FAULTS)
    assert {line.cases for line in cases.REST} == {scan.case for scan in SUITES["rest"].jobs}


def test_the_readmes_figures_are_those_of_the_stored_counts():
    counts = Counts(DOCS / "calibration")
    readme = " ".join((DOCS.parent / "README.md").read_text(encoding="utf-8").split())
    for words, suite, case, measure in (
        ("A symmetric brain gets a side in", "task", "none", FALSE_SIDE),
        ("gets its side in", "task", "none", TRUE_SIDE),
        ("rest name the side in only", "rest", "5 minutes", TRUE_SIDE),
        ("vein gives a symmetric brain a side in", "task", "vein", FALSE_SIDE),
    ):
        assert f"{words} {counts.rate(suite, case, measure).value:.0%}" in readme
