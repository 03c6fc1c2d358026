"""The benchmarks' command, on stand-in cases that time nothing."""

import numpy as np
import pandas as pd

from benchmarks import __main__ as command
from benchmarks.results import Check, Size, slower
from benchmarks.timing import Timing, best
from bids_lateral.version import __version__


def turns(*seconds):
    return best([Timing(each, each / 100, np.zeros(1)) for each in seconds])


def compared(most):
    return slower("work", "peer", turns(30, 22, 24), turns(20, 20, 10), most, Check("same", True))


def run(monkeypatch, tmp_path, **cases):
    monkeypatch.setattr(command, "BENCHMARKS", cases)
    status = command.main(["--tsv", str(tmp_path / "results.tsv")])
    return status, pd.read_csv(tmp_path / "results.tsv", sep="\t")


def test_a_row_gives_the_best_times_their_ranges_and_the_largest_memory():
    assert compared(2).row[2:5] == (
        "22 s (22–30), 0.30 GB",
        "10 s (10–20), 0.20 GB",
        "2.20× (1.10–2.40)",
    )


def test_a_failure_loses_no_other_result(monkeypatch, tmp_path, capsys):
    def broken(scratch):
        yield compared(3)
        raise RuntimeError("a traceback\nthe cause\n")

    status, table = run(monkeypatch, tmp_path, broken=broken, later=lambda _: [compared(3)])
    assert status == 1
    assert table[["benchmark", "outcome"]].to_numpy().tolist() == [
        ["broken", "met"],
        ["later", "met"],
        ["broken", "failed"],
    ]
    assert set(table["version"]) == {__version__}
    assert "**broken failed.** RuntimeError: the cause" in capsys.readouterr().out


def test_the_status_is_0_only_if_every_target_is_met(monkeypatch, tmp_path):
    def sizing(scratch):
        return [Size("a person", turns(20), 19)]

    assert run(monkeypatch, tmp_path, floor=lambda _: [compared(3)], sizing=sizing)[0] == 0
    assert run(monkeypatch, tmp_path, release=lambda _: [compared(2)], sizing=sizing)[0] == 1
