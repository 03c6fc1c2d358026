"""The examples in the manual and the public docstrings run, on one simulated person."""

import doctest
import re
from importlib import import_module
from pathlib import Path

import nibabel as nib
import pandas as pd
import pytest

from tests.studies import one

DOCS = Path(__file__).parents[1] / "docs"
MODULES = ("library", "interfaces.analyses", "workflow.participant", "methods.indices.table")
EXAMPLES = [
    test
    for name in MODULES
    for test in doctest.DocTestFinder().find(import_module(f"bids_lateral.{name}"))
    if test.examples
]


@pytest.mark.parametrize("example", EXAMPLES, ids=[test.name for test in EXAMPLES])
def test_example(example, small_study, small_outputs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example.globs.update(
        pd=pd,
        Path=Path,
        bids_dir=small_study,
        events=one(small_study, "*_events.tsv"),
        t_map=one(small_outputs, "*_stat-t_statmap.nii.gz"),
        task_bold=one(small_study, "*verbs*_bold.nii.gz"),
        rest_bold=one(small_study, "*rest*_bold.nii.gz"),
        task_confounds=one(small_study, "*verbs*_timeseries.tsv"),
        rest_confounds=one(small_study, "*rest*_timeseries.tsv"),
    )
    assert not doctest.DocTestRunner().run(example).failed


MANUAL = re.findall(r"```python\n(.*?)```", (DOCS / "python.md").read_text(), re.DOTALL)


@pytest.mark.parametrize(("number", "printed"), [(0, "left"), (1, "left"), (2, ".tsv")])
def test_the_manuals_examples(
    number, printed, small_study, small_outputs, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    nib.load(one(small_outputs, "*MNI*_stat-t_statmap.nii.gz")).to_filename("spmT_0001.nii")
    Path("events.tsv").symlink_to(one(small_study, "*_events.tsv"))
    for name, task in (("task", "verbs"), ("rest", "rest")):
        Path(f"{name}.nii.gz").symlink_to(one(small_study, f"*{task}*_bold.nii.gz"))
        Path(f"{name}_confounds.tsv").symlink_to(one(small_study, f"*{task}*_timeseries.tsv"))
    exec(MANUAL[number], {})
    assert len(MANUAL) == 3
    assert printed in capsys.readouterr().out
