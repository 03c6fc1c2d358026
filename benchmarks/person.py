"""One person at 2 mm on one core, beside the last release and beside work that cannot be spared."""

import io
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from isal import igzip
from threadpoolctl import threadpool_limits

from benchmarks import datasets
from benchmarks.commands import REPOSITORY, clinic_person, clinic_run, participant
from benchmarks.results import Check, Result, slower
from benchmarks.timing import TURNS, Timing, Work, best, measure

RELEASE, RELEASE_COMMIT = "0.3.0", "a404c9e"
WORK = "a 2 mm participant with reports, one core"
# A tenth of the last digit that a report shows.
LI_TOLERANCE = 0.001
_BLOCK = 512


def release(scratch: Path) -> Iterator[Result]:
    """Compare the time and the LIs with the last release's, and check the memory."""
    if _unpack_release(scratch) is None:
        print(f"Skipped {RELEASE}: git's history lacks {RELEASE_COMMIT}.", file=sys.stderr)
        return
    _take_turns(scratch)
    ours, folder = clinic_person(scratch)
    theirs = best([_release_run(scratch, turn) for turn in range(TURNS)])
    result = slower(WORK, RELEASE, ours, theirs, 1.15, same_lis(folder, scratch / "released"))
    memory = Check(f"{ours.peak_gb:.2f} GB", ours.peak_gb < 1)
    yield replace(result, target=f"{result.target}, 1 GB", ratios=(*result.ratios, memory))


def floor(scratch: Path) -> Iterator[Result]:
    """Compare the time with that of decompressing the images and multiplying FC-HC's matrices."""
    _take_turns(scratch)
    ours, folder = clinic_person(scratch)
    least = best([_floor_run(scratch, turn) for turn in range(TURNS)])
    sources, targets, dof = _product_size(folder / "out")
    size = Check(f"{sources:,} × {targets:,} × {dof}", sources > targets > dof > 0)
    yield slower(WORK, "the floor", ours, least, 1.5, size)


@cache
def _take_turns(scratch: Path) -> None:
    """Time our code, the release and the floor in turn, so that a slow spell affects all three."""
    for turn in range(TURNS):
        for run in (clinic_run, _release_run, _floor_run):
            # A failure is not cached, so it recurs in the benchmark that needs this run.
            with suppress(Exception):
                run(scratch, turn)


@cache
def _release_run(scratch: Path, turn: int) -> Timing:
    """Time one turn of the release."""
    code = _unpack_release(scratch)
    if code is None:
        raise FileNotFoundError(f"git's history lacks {RELEASE_COMMIT}")
    return measure(participant, datasets.clinic(scratch), scratch / "released", code)


@cache
def _floor_run(scratch: Path, turn: int) -> Timing:
    """Time one turn of the floor, at the size of our own run's product."""
    _, folder = clinic_run(scratch, turn)
    sources, targets, dof = _product_size(folder / "out")
    return measure(_floor, datasets.clinic(scratch), sources, targets, dof)


def same_lis(ours: Path, theirs: Path) -> Check:
    """Every LI that the release gives, against today's."""
    keys = ["task", "measure", "contrast", "roi", "method"]
    new, old = (
        pd.read_csv(folder / "out/sub-01/sub-01_laterality.tsv", sep="\t")[[*keys, "li"]]
        for folder in (ours, theirs)
    )
    both = old.dropna(subset="li").merge(new, "left", on=keys)
    gap = (both["li_x"] - both["li_y"]).abs().max(skipna=False)
    return Check(f"{len(both)} LIs within {gap:.0e}", bool(gap <= LI_TOLERANCE))


@cache
def _unpack_release(scratch: Path) -> Path | None:
    """Extract the release's package from git and return its folder, or None if git lacks it."""
    folder = scratch / f"release-{RELEASE}"
    command = ["git", "archive", RELEASE_COMMIT, "bids_lateral"]
    try:
        archive = subprocess.run(command, cwd=REPOSITORY, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return None
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def _product_size(output: Path) -> tuple[int, int, int]:
    """The sources, targets and degrees of freedom that FC-HC had."""
    from bids_lateral.brain.io.images import read_map
    from bids_lateral.brain.regions.definitions import load_regions
    from bids_lateral.outputs.participant import read_participant

    fchc = read_map(datasets.find(output, "*MNI*_stat-fchc_boldmap.nii.gz"))
    sources = np.isfinite(fchc.values)
    targets = sources & load_regions(fchc.geometry).targets
    (rest,) = (a for a in read_participant(output, "01").analyses if a.kind == "rest")
    return int(sources.sum()), int(targets.sum()), int(rest.runs[0].dof)


def _floor(study: Path, n_sources: int, n_targets: int, dof: int) -> Work:
    """Decompress each image once, and multiply sources by targets into a buffer that is dropped."""
    series = np.random.default_rng(0).standard_normal((n_sources, dof), np.float32)
    tiles = [series[start : start + _BLOCK].T.copy() for start in range(0, n_targets, _BLOCK)]
    tiles[-1] = tiles[-1][:, : (n_targets - 1) % _BLOCK + 1]
    product = np.empty((_BLOCK, _BLOCK), np.float32)

    def run() -> None:
        for path in study.rglob("*.nii.gz"):
            with igzip.open(path) as file:
                while file.read(2**20):
                    pass
        with threadpool_limits(1):
            for start in range(0, n_sources, _BLOCK):
                sources = series[start : start + _BLOCK]
                for tile in tiles:
                    np.matmul(sources, tile, out=product[: len(sources), : tile.shape[1]])

    return Work(run)
