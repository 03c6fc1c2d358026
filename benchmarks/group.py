"""The group level at 2 mm, and the one statistic that we compute instead of statsmodels."""

import re
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import datasets
from benchmarks.commands import run_level
from benchmarks.results import Check, Result, close, cost, faster
from benchmarks.timing import Work, best, measure

_OPTIONS = ("--cohort-column", "cohort", "--behaviour", "vocabulary")
# Memory counts as flat if ten times the people add no more than this share.
FLAT = 1.25
_MAX_PAGE_MB = 10
# One turn of the comparison of cores takes over a minute.
_TURNS = 2
_MEAN_FD = re.compile(r'(?<="mean_fd": )[\d.e-]+')


def originals(scratch: Path) -> tuple[Path, Path]:
    """Simulate and analyse one person of each cohort; return the study and the working folder."""
    scratch = scratch / "group"
    study = datasets.simulated(scratch, "two", 2, voxel_mm=2, task_volumes=100, rest_volumes=120)
    if not (scratch / "originals/sub-02/sub-02_laterality.json").exists():
        run_level(study, scratch / "originals", "participant", "--no-reports")
    return study, scratch


def more_people(scratch: Path, people: int = 10_000) -> Iterator[Result]:
    """Compare the group level's time and memory for many people with those for a tenth of them.

    Parameters
    ----------
    scratch : Path
        The folder for simulated data. 10,000 people need 3 GB of it.
    people : int
        The size of the larger study.

    Yields
    ------
    Result
    """
    study, scratch = originals(scratch)
    timings = []
    for size in (people // 10, people):
        clone_people(study, scratch, size)
        timings.append(measure(_group, scratch, 2))
    few, many = timings
    table = pd.read_csv(scratch / "out" / "group" / "laterality.tsv", sep="\t", usecols=[0])
    gathered = table["participant_id"].nunique()
    time = many.seconds / few.seconds
    memory = many.peak_gb / few.peak_gb
    page = (scratch / "out/group.html").read_bytes()
    page_mb = len(page) / 1e6
    # A page that is too large gives up pictures until it fits, which must not count as small.
    is_whole = b"its own file" not in page
    yield Result(
        f"the group level with its report, {people:,} people at 2 mm, two cores",
        f"{people // 10:,} people",
        cost(many),
        cost(few),
        f"at most 10×, flat memory, {_MAX_PAGE_MB} MB",
        (
            Check(f"{time:.1f}×", time <= 10),
            Check(f"{memory:.2f}× the memory", memory <= FLAT),
            Check(f"{page_mb:.1f} MB page", is_whole and page_mb <= _MAX_PAGE_MB),
        ),
        Check(f"{gathered:,} gathered", gathered == people),
    )


def group_cores(scratch: Path, people: int = 200) -> Iterator[Result]:
    """Compare the group level on two cores and on one, without its report and with it.

    Parameters
    ----------
    scratch : Path
        The folder for simulated data.
    people : int
        The size of the study. Its memory is also compared with that for a quarter of them.

    Yields
    ------
    Result
    """
    study, scratch = originals(scratch)
    clone_people(study, scratch, people // 4)
    few = measure(_group, scratch, 2, "--no-reports")
    clone_people(study, scratch, people)
    for name, options in (("without", ("--no-reports",)), ("with", ())):
        turns = [[measure(_group, scratch, n, *options) for n in (1, 2)] for _ in range(_TURNS)]
        one, two = map(best, zip(*turns, strict=True))
        same = Check("the same files", np.array_equal(one.answer, two.answer))
        work = f"the group level {name} its report, {people:,} people at 2 mm, two cores"
        yield faster(work, "one core", two, one, 1.5, same)
        if options:
            growth = two.peak_gb / few.peak_gb
            flat = (Check(f"{growth:.2f}× the memory", growth <= FLAT),)
            peer = f"{people // 4:,} people"
            yield Result(work, peer, cost(two), cost(few), "flat memory", flat, same)


def kappa(scratch: Path) -> Iterator[Result]:
    """Compare our kappa and its interval with statsmodels'."""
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
    """Make a large study from the outputs of the simulated people.

    Each copy has its own LIs, connectivity, motion and score, so that ties hide no cost. Its maps
    and curves, which the group level only adds up, are hard links. ext4 allows 65,000 links to a
    file, and so 130,000 copies of two people. Each takes about 0.25 MB.

    Parameters
    ----------
    study : Path
        The simulated BIDS folder.
    scratch : Path
        Holds their outputs in ``originals``. The copies replace ``out``, and their
        participants.tsv is written in ``clones``.
    people : int
        The number of copies.
    """
    originals = scratch / "originals"
    output = scratch / "out"
    shutil.rmtree(output, ignore_errors=True)
    output.mkdir()
    shutil.copy(originals / "dataset_description.json", output)
    table = pd.read_csv(study / "participants.tsv", sep="\t")
    files = {name: sorted((originals / name).rglob("*.*")) for name in table["participant_id"]}
    table = table.iloc[np.arange(people) % len(table)]
    labels = [f"sub-{number:05d}" for number in range(people)]
    rng = np.random.default_rng(0)
    for old, new in zip(table["participant_id"], labels, strict=True):
        for source in files[old]:
            copy = output / str(source.relative_to(originals)).replace(old, new)
            copy.parent.mkdir(parents=True, exist_ok=True)
            if source.parent.name == "func" and not source.name.endswith("connectivity.tsv"):
                copy.hardlink_to(source)
            else:
                copy.write_text(_varied(source, rng).replace(old, new))
    scores = table["vocabulary"] + rng.normal(0, 10, people)
    table = table.assign(participant_id=labels, vocabulary=scores.round(1))
    (scratch / "clones").mkdir(exist_ok=True)
    table.to_csv(scratch / "clones/participants.tsv", sep="\t", index=False)


def _varied(source: Path, rng: np.random.Generator) -> str:
    """Read one of a person's text files, and add noise to the numbers that the group tests."""
    text = source.read_text()
    if source.name.endswith("laterality.tsv"):
        return _with_noise(text, ("li", "ci_low", "ci_high"), np.tanh, rng)
    if source.name.endswith("connectivity.tsv"):
        return _with_noise(text, ("mean_z",), float, rng)
    factor = rng.lognormal(0, 0.3)
    return _MEAN_FD.sub(lambda match: f"{float(match[0]) * factor:.6f}", text)


def _with_noise(
    text: str, columns: Sequence[str], bound: Callable[[float], float], rng: np.random.Generator
) -> str:
    """Add a person's offset and each row's own to some columns of a TSV, then apply ``bound``."""
    header, *rows = (line.split("\t") for line in text.splitlines())
    places = [header.index(name) for name in columns]
    offsets = rng.normal(0, 0.3) + rng.normal(0, 0.1, len(rows))
    for row, offset in zip(rows, offsets, strict=True):
        for place in places:
            if row[place] != "n/a":
                row[place] = f"{bound(float(row[place]) + offset):.7g}"
    return "".join("\t".join(row) + "\n" for row in [header, *rows])
