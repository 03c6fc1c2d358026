"""Seed analyses read runs and events as the task and rest analyses do."""

import nibabel as nib
import pandas as pd
import pytest

from bids_lateral.cli.app import main
from bids_lateral.inputs.design.task_contrasts import resting_conditions
from bids_lateral.inputs.records import Run
from bids_lateral.outputs.participant import read_participant
from bids_lateral.settings import ContrastSpec, Options
from tests.studies import make_study, one


@pytest.mark.parametrize(
    ("names", "asked", "resting"),
    [
        (("story", "null"), None, {"null"}),
        (("story", "tone"), "story", {"tone"}),
        (("story", "tone"), "story - tone", set()),
        (("story", "silence", "maths", "fixation"), None, {"silence", "fixation"}),
        (("break",), None, set()),
    ],
)
def test_resting_conditions(tmp_path, names, asked, resting):
    rows = [f"{40 * n}\t40\t{name}" for n, name in enumerate(names * 3)]
    (events := tmp_path / "events.tsv").write_text(
        "\n".join(["onset\tduration\ttrial_type", *rows])
    )
    options = Options(contrasts=(ContrastSpec("c", asked),) if asked else ())
    run = Run("01", None, "t", "fsLR", "run", events=events)
    assert resting_conditions([run], "t", options) == resting


def test_cropped_runs_go_and_pauses_are_baseline(tmp_path):
    study, out = make_study(tmp_path / "bids", rest_runs=2, task_runs=2), tmp_path / "out"
    for path in study.rglob("*run-2*brain_mask.nii.gz"):
        image = nib.load(path)
        mask = image.get_fdata()
        mask[:7] = 0
        nib.Nifti1Image(mask, image.affine).to_filename(path)
    events = pd.read_csv(path := one(study, "*events.tsv"), sep="\t")
    pauses = events.assign(onset=events["onset"] + 50, trial_type="null")
    pd.concat([events, pauses]).to_csv(path, sep="\t", index=False)

    assert main([str(study), str(out), "participant", "--no-reports", "--resamples", "100"]) == 0
    (seed,) = (a for a in read_participant(out, "01").analyses if a.kind == "seed")
    assert [run.status for run in seed.runs] == ["used", "excluded"] * 2
    table = one(out, "sub-01*connectivity.tsv").read_text()
    assert "generate" in table and "null" not in table
