"""One person at 2 mm on one core, beside the last release and beside work that cannot be spared."""

import io
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from isal import igzip
from threadpoolctl import threadpool_limits

from benchmarks import datasets
from benchmarks.commands import REPOSITORY, clinic_person, clinic_run, participant
from benchmarks.results import Check, Result, slower
from benchmarks.timing import TURNS, Work, best, measure

RELEASE, RELEASE_COMMIT = "0.3.0", "a404c9e"
WORK = "a 2 mm participant with reports, one core"
# A tenth of the last digit that a report shows.
LI_TOLERANCE = 0.001
_BLOCK = 512


def release(scratch: Path) -> Iterator[Result]:
    if (code := _unpack_release(scratch)) is None:
        print(f"Skipped {RELEASE}: git's history lacks {RELEASE_COMMIT}.", file=sys.stderr)
        return
    released = []
    for turn in range(TURNS):
        clinic_run(scratch, turn)
        released.append(measure(participant, datasets.clinic(scratch), scratch / "released", code))
    (ours, folder), theirs = clinic_person(scratch), best(released)
    result = slower(WORK, RELEASE, ours, theirs, 1.15, same_lis(folder, scratch / "released"))
    memory = Check(f"{ours.peak_gb:.2f} GB", ours.peak_gb < 1)
    yield replace(result, target=f"{result.target}, 1 GB", ratios=(*result.ratios, memory))


def floor(scratch: Path) -> Iterator[Result]:
    ours, folder = clinic_person(scratch)
    sources, targets, dof = _product_size(folder / "out")
    least = measure(_floor, datasets.clinic(scratch), sources, targets, dof)
    size = Check(f"{sources:,} × {targets:,} × {dof}", sources > targets > dof > 0)
    yield slower(WORK, "the floor", ours, least, 1.5, size)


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


def _unpack_release(scratch: Path) -> Path | None:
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
