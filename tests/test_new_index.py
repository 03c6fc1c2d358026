"""One entry in the table of indices is all that a new index needs."""

import json
import subprocess
import sys

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bids_lateral.simulate.study import Person
from tests.studies import make_study, one, table

# It runs in a process of its own, since the other modules read the table when they are imported.
PROGRAM = """
import sys

from bids_lateral.methods.indices.formulas import compare_sides
from bids_lateral.methods.indices.table import INDICES, IndexMethod


def peaks(sides, threshold):
    left = sides.values[sides.is_left].max(initial=0)
    right = sides.values[sides.is_right].max(initial=0)
    return compare_sides(left, right, sides.n_left, sides.n_right)


INDICES.append(IndexMethod("peak_ratio", of_sides=peaks))

from bids_lateral.cli.app import main

options = ["--no-seeds", "--resamples", "100", "--nprocs", "1"]
assert main([*sys.argv[1:], "participant", *options, "--participant-label", "01"]) == 0
options.append("--no-reports")
assert main([*sys.argv[1:], "participant", *options, "--participant-label", "02", "03"]) == 0
assert main([*sys.argv[1:], "group", "--no-reports", "--nprocs", "1"]) == 0
"""


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("new-index")
    people = (Person("01", 0.7), Person("02", -0.7), Person("03", 0.0))
    study = make_study(folder / "bids", people, rest_volumes=0)
    subprocess.run([sys.executable, "-c", PROGRAM, study, folder / "out"], check=True)
    return folder / "out"


def own_row(outputs, subject):
    return table(outputs, subject).set_index(["roi", "method"]).loc[("frontal", "peak_ratio")]


def test_it_reaches_a_persons_table(outputs):
    t = nib.load(one(outputs / "sub-01", "*stat-t_statmap.nii.gz")).get_fdata()
    rows = table(outputs).query("method == 'peak_ratio'")
    assert rows[["left", "right"]].max(axis=None) == pytest.approx(np.nanmax(t), rel=1e-4)
    assert [own_row(outputs, label)["dominance"] for label in ("01", "02")] == ["left", "right"]


def test_it_reaches_the_group_and_the_reference(outputs):
    lis = [own_row(outputs, label)["li"] for label in ("01", "02", "03")]
    indices = pd.read_csv(one(outputs / "group", "*indices.tsv"), sep="\t")
    assert list(indices.query("roi == 'frontal'")["peak_ratio"]) == pytest.approx(lis, abs=1e-5)
    summary = pd.read_csv(one(outputs / "group", "*li_summary.tsv"), sep="\t")
    mean = summary.query("roi == 'frontal' and method == 'peak_ratio'")["mean"].item()
    assert mean == pytest.approx(np.mean(lis), abs=1e-5)
    (reference,) = json.loads(one(outputs / "group", "reference.json").read_text())["Maps"]
    assert reference["indices"]["frontal"]["peak_ratio"] == pytest.approx(sorted(lis), abs=1e-5)


def test_it_reaches_the_report(outputs):
    page = (outputs / "sub-01.html").read_text()
    assert ">peak_ratio<" in page
    assert "and peak_ratio." in page
