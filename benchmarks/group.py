"""The group level at 2 mm, and the one statistic that we compute instead of statsmodels."""

import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import datasets
from benchmarks.commands import run_level
from benchmarks.results import Check, Result, close, cost, faster
from benchmarks.timing import TURNS, Work, best, measure

_OPTIONS = ("--cohort-column", "cohort", "--behaviour", "vocabulary")
# Memory counts as flat if ten times the people add no more than this share.
FLAT = 1.25
_MAX_PAGE_MB = 10


def originals(scratch: Path) -> tuple[Path, Path]:
    """Two simulated people at 2 mm, one in each cohort, and the folder where they are analysed."""
    scratch = scratch / "group"
    study = datasets.simulated(scratch, "two", 2, voxel_mm=2, task_volumes=100, rest_volumes=120)
    if not (scratch / "originals/sub-02/sub-02_laterality.json").exists():
        run_level(study, scratch / "originals", "participant", "--no-reports")
    return study, scratch


def more_people(scratch: Path) -> Iterator[Result]:
    study, scratch = originals(scratch)
    timings = []
    for people in (100, 1000):
        clone_people(study, scratch, people)
        timings.append(measure(_group, scratch, 2))
    few, many = timings
    table = pd.read_csv(scratch / "out" / "group" / "laterality.tsv", sep="\t", usecols=[0])
    gathered = table["participant_id"].nunique()
    time, memory = many.seconds / few.seconds, many.peak_gb / few.peak_gb
    page = (scratch / "out/group.html").stat().st_size / 1e6
    yield Result(
        "the group level with its report, 1,000 people at 2 mm, two cores",
        "100 people",
        cost(many),
        cost(few),
        f"at most 10×, flat memory, {_MAX_PAGE_MB} MB",
        (
            Check(f"{time:.1f}×", time <= 10),
            Check(f"{memory:.2f}× the memory", memory <= FLAT),
            Check(f"{page:.1f} MB page", page <= _MAX_PAGE_MB),
        ),
        Check(f"{gathered:,} gathered", gathered == 1000),
    )


def group_cores(scratch: Path) -> Iterator[Result]:
    study, scratch = originals(scratch)
    clone_people(study, scratch, 50)
    few = measure(_group, scratch, 2, "--no-reports")
    clone_people(study, scratch, 200)
    for name, options in (("without", ("--no-reports",)), ("with", ())):
        turns = [[measure(_group, scratch, n, *options) for n in (1, 2)] for _ in range(TURNS)]
        one, two = map(best, zip(*turns, strict=True))
        same = Check("the same files", np.array_equal(one.answer, two.answer))
        work = f"the group level {name} its report, 200 people at 2 mm, two cores"
        yield faster(work, "one core", two, one, 1.5, same)
        if options:
            growth = two.peak_gb / few.peak_gb
            flat = (Check(f"{growth:.2f}× the memory", growth <= FLAT),)
            yield Result(work, "50 people", cost(two), cost(few), "flat memory", flat, same)


def kappa(scratch: Path) -> Iterator[Result]:
    ours, theirs = (measure(_kappas, is_ours) for is_ours in (True, False))
    work = "1,000 kappas with their intervals"
    yield faster(work, "statsmodels", ours, theirs, 3, close(ours, theirs, 1e-9))


def _group(scratch: Path, cores: int, *options: str) -> Work:
    output = scratch / "out"
    command = [sys.executable, "-m", "bids_lateral", scratch / "clones", output, "group"]
    command += [*_OPTIONS, *options, "--nprocs", str(cores)]
    # The record holds a digest of every table and map.
    return Work(
        lambda: subprocess.run(list(map(str, command)), capture_output=True, check=True),
        lambda _: np.fromfile(output / "group/group.json", np.uint8),
    )


def _kappas(is_ours: bool) -> Work:
    from statsmodels.stats.inter_rater import cohens_kappa

    from bids_lateral.methods.group.agreement import _kappa

    tables = np.random.default_rng(0).integers(10, 60, (1000, 2, 2))
    if is_ours:
        return Work(lambda: [(k["kappa"], k["kappa_low"]) for k in map(_kappa, tables)])
    return Work(lambda: [(k.kappa, k.kappa_low) for k in map(cohens_kappa, tables)])


def clone_people(study: Path, scratch: Path, people: int) -> None:
    """Copy the simulated people's outputs under new labels; the maps are hard links."""
    originals, output = scratch / "originals", scratch / "out"
    shutil.rmtree(output, ignore_errors=True)
    output.mkdir()
    shutil.copy(originals / "dataset_description.json", output)
    table = pd.read_csv(study / "participants.tsv", sep="\t")
    table = table.iloc[np.arange(people) % len(table)]
    labels = [f"sub-{number:04d}" for number in range(people)]
    for old, new in zip(table["participant_id"], labels, strict=True):
        for source in (originals / old).rglob("*.*"):
            copy = output / str(source.relative_to(originals)).replace(old, new)
            copy.parent.mkdir(parents=True, exist_ok=True)
            if source.parent.name == "func" and "connectivity" not in source.name:
                copy.hardlink_to(source)
            else:
                copy.write_text(source.read_text().replace(old, new))
    (scratch / "clones").mkdir(exist_ok=True)
    table.assign(participant_id=labels).to_csv(
        scratch / "clones/participants.tsv", sep="\t", index=False
    )
