"""One person on one core: the seeds use the series that the other steps have read."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest

from bids_lateral.analysis import held_series
from bids_lateral.brain.io.nifti import VolumeFile
from bids_lateral.cli.app import main
from bids_lateral.inputs.records import Run


def analyse(study, folder, monkeypatch):
    """The bytes of each result, and how often each run was read."""
    reads, rows = Counter(), VolumeFile.rows

    def counted(image, index):
        reads[image.paths[0].name] += image.n_volumes > 1
        return rows(image, index)

    folder.mkdir()
    (plugin := folder / "plugin.yml").write_text("plugin: Linear")
    options = ["--no-reports", "--resamples", "100", "--nprocs", "1", "--use-plugin", str(plugin)]
    with monkeypatch.context() as patch:
        patch.setattr(VolumeFile, "rows", counted)
        assert main([str(study), str(folder / "out"), "participant", *options]) == 0
    files = [*folder.rglob("*.nii.gz"), *folder.rglob("*.tsv")]
    return {file.name: file.read_bytes() for file in files}, sorted((+reads).values())


@pytest.mark.parametrize(("room", "reads"), [(2**29, [1, 1]), (4_000_000, [1, 2])])
def test_runs_that_fit_are_read_once_and_no_result_changes(
    small_study, tmp_path, monkeypatch, room, reads
):
    monkeypatch.setattr(held_series, "_MAX_HELD_BYTES", 0)
    expected, plain_reads = analyse(small_study, tmp_path / "plain", monkeypatch)
    assert plain_reads == [2, 2] and any("connectivity" in name for name in expected)
    monkeypatch.setattr(held_series, "_MAX_HELD_BYTES", room)
    assert analyse(small_study, tmp_path / "held", monkeypatch) == (expected, reads)


def test_a_position_is_recalled_only_for_the_same_run_while_it_is_held():
    run = Run("01", None, "rest", "T1w", "rest", bold=(Path("rest.nii"),))
    other_image = replace(run, bold=(Path("verbs.nii"),))
    other_transform = replace(run, transform=Path("warp.h5"))
    with held_series.holding([run, other_image]):
        assert held_series.position_of(run, lambda: "in place") == "in place"
        assert held_series.position_of(run, lambda: "misplaced") == "in place"
        assert held_series.position_of(other_image, lambda: "misplaced") == "misplaced"
        assert held_series.position_of(other_transform, lambda: "misplaced") == "misplaced"
    with held_series.holding([run]):
        assert held_series.position_of(run, lambda: "moved since") == "moved since"
