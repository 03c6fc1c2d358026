"""A simulated study with known group effects, and ways to vary its stored outputs."""

import json
import shutil

import numpy as np

from bids_lateral.cli.app import main
from bids_lateral.outputs.group.folder import read_group
from bids_lateral.simulate.dataset import write_study
from bids_lateral.simulate.study import Person, Study

# Markup, a formula's operators and a path: all must stay text.
PATIENT = "<b>patient</b> ~ ../C(x)"
SLOPE = "words + 1"
ASYMMETRIES = (0.2, 0.3, 0.4, 0.5, 0.6, -0.3, -0.2, -0.1, 0.0, 0.1)


def people():
    """Cohort and ``SLOPE`` follow the planted asymmetry; site, shoe size and motion do not."""
    noise = np.random.default_rng(0).normal(0, 2, len(ASYMMETRIES))
    for number, asymmetry in enumerate(ASYMMETRIES):
        # The same at equal distances from the cohort's middle, so unrelated to asymmetry.
        distance = abs(number % 5 - 2)
        columns = {
            "cohort": "control" if number < 5 else PATIENT,
            "site": "north" if distance == 1 else "south",
            "edinburgh": -60 if number in (2, 7) else 70 + 10 * distance,
            SLOPE: 100 + 30 * asymmetry + noise[number],
            "shoe": 40 + distance,
        }
        yield Person(f"{number + 1:02}", asymmetry, 0.06 + 0.02 * distance, columns)


def analyse(folder):
    """Run the participant level, then drop the derivatives, which the group must not need."""
    study = Study(
        tuple(people()), voxel_mm=7.0, task_volumes=100, rest_volumes=120, listening_volumes=120
    )
    write_study(study, folder / "bids")
    options = ("--continuous-task", "listening", "--resamples", "100", "--nprocs", "1")
    assert run(folder, "participant", *options) == 0
    shutil.rmtree(folder / "bids" / "derivatives")


def run(folder, level, *options):
    return main([str(folder / "bids"), str(folder / "out"), level, "--no-reports", *options])


def table(folder, name, subgroup="", **where):
    """The rows of a group table with these values; None selects the missing."""
    rows = read_group(folder / "out" / "group" / subgroup).table(name)
    for column, value in where.items():
        rows = rows[rows[column].isna() if value is None else rows[column] == value]
    return rows


def person_file(folder, label, ending):
    (path,) = (folder / "out" / f"sub-{label}").rglob(f"*{ending}")
    return path


def edit_analyses(folder, label, change):
    """Apply ``change`` to each analysis in a person's record."""
    path = person_file(folder, label, "laterality.json")
    manifest = json.loads(path.read_text())
    for analysis in manifest["Analyses"]:
        change(analysis)
    path.write_text(json.dumps(manifest))


def combine_as_sessions(folder, label, sessions):
    """Make other people's analyses one person's sessions: {session: (label, kinds)}."""
    analyses, lines = [], []
    for session, (source, kinds) in sessions.items():
        manifest = json.loads(person_file(folder, source, "laterality.json").read_text())
        analyses += [a | {"session": session} for a in manifest["Analyses"] if a["kind"] in kinds]
        header, *rows = person_file(folder, source, "laterality.tsv").read_text().splitlines()
        lines += [f"sub-{label}\t{session}\t{row.split(maxsplit=2)[2]}" for row in rows]
    path = person_file(folder, label, "laterality.json")
    path.write_text(json.dumps(manifest | {"Analyses": analyses}))
    path.with_suffix(".tsv").write_text("\n".join([header, *lines]) + "\n")
