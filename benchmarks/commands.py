"""The whole program, on one core: its overhead, its growth, and what to ask for."""

import compileall
import shutil
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks import datasets
from benchmarks.results import Check, Result, cost, slower
from benchmarks.timing import TURNS, Timing, Work, measure

REPOSITORY = Path(__file__).parents[1]
SIZING_HEADER = ("one person", "one core", "outputs")


def clinic_person(scratch: Path) -> tuple[Timing, Path]:
    """The best run of the 2 mm participant, and the folder of its out/ and work/."""
    return min((clinic_run(scratch, turn) for turn in range(TURNS)), key=lambda run: run[0].seconds)


@cache
def clinic_run(scratch: Path, turn: int) -> tuple[Timing, Path]:
    folder = scratch / f"person-{turn}"
    return measure(participant, datasets.clinic(scratch), folder), folder


def overhead(scratch: Path) -> Iterator[Result]:
    """On one core, where running nodes side by side cannot hide what lies between them."""
    whole, scratch = clinic_person(scratch)
    nodes = _node_seconds(scratch)
    own = Timing(sum(nodes.values()), whole.peak_gb, whole.answer)
    work = "a 2 mm participant with reports, one core"
    yield slower(work, "its nodes' own work", whole, own, 1.3, _found_left(scratch))

    report = Timing(nodes.pop("report"), whole.peak_gb, whole.answer)
    analysis = Timing(sum(nodes.values()), whole.peak_gb, whole.answer)
    size = (scratch / "out" / "sub-01.html").stat().st_size / 1e6
    page = Check(f"{size:.1f} MB page", size < 10)
    yield slower("that participant's report", "the analysis", report, analysis, 1, page)


def intervals(scratch: Path) -> Iterator[Result]:
    for name, study in (
        ("2 mm", datasets.clinic(scratch)),
        ("fsLR", datasets.surface(scratch, 300)),
    ):
        without = measure(_branches, study, scratch, False)
        ours = measure(_branches, study, scratch, True)
        same = Check("same LIs", np.array_equal(ours.answer, without.answer, equal_nan=True))
        yield slower(f"task and rest with intervals, {name}", "without", ours, without, 3, same)


def more_volumes(scratch: Path) -> Iterator[Result]:
    short, long = (
        measure(participant, datasets.surface(scratch, volumes, volumes), scratch)
        for volumes in (120, 1200)
    )
    work = "a participant with 1,200 volumes a run"
    yield slower(work, "120 volumes", long, short, 10, _found_left(scratch))


def sizing(scratch: Path) -> Iterator[tuple[str, ...]]:
    multiband: dict[str, Any] = {"repetition_time": datasets.HCP_TR}
    hcp = {"space": "fsLR", "task_volumes": 316, "task_runs": 2, "rest_runs": 4, **multiband}
    biobank = {"voxel_mm": 2, "task_volumes": 332, "rest_volumes": 490, **multiband}
    studies = {
        "HCP: fsLR, 2 × 316 task and 4 × 1,200 rest": datasets.simulated(
            scratch, "hcp", rest_volumes=1200, **hcp
        ),
        "biobank: 2 mm, 332 task and 490 rest": datasets.simulated(scratch, "biobank", **biobank),
        "the largest common run: 2 mm, 1,200 rest": datasets.simulated(
            scratch, "long", voxel_mm=2, task_volumes=0, rest_volumes=1200, **multiband
        ),
    }
    yield _size("clinic: 2 mm, 150 task and 300 rest volumes", *clinic_person(scratch))
    for name, study in studies.items():
        yield _size(name, measure(participant, study, scratch), scratch)


def _size(name: str, timing: Timing, folder: Path) -> tuple[str, ...]:
    size = sum(path.stat().st_size for path in (folder / "out").rglob("*"))
    row = (name, cost(timing), f"{size / 1e6:.0f} MB")
    print(*row, sep=" | ", file=sys.stderr)
    return row


def run_level(study: Path, output: Path, *arguments: str | Path, code: Path = REPOSITORY) -> None:
    """``code`` is the folder that holds the package."""
    command = [sys.executable, "-m", "bids_lateral", study, output, *arguments, "--nprocs", "1"]
    finished = subprocess.run(command, cwd=code, capture_output=True, text=True)
    if finished.returncode:
        raise RuntimeError(finished.stderr)


def participant(study: Path, scratch: Path, code: Path = REPOSITORY) -> Work:
    # As it would be once installed, even where Python is told to write no bytecode.
    compileall.compile_dir(code / "bids_lateral", quiet=1)

    def run() -> None:
        for folder in ("out", "work"):
            shutil.rmtree(scratch / folder, ignore_errors=True)
        run_level(study, scratch / "out", "participant", "-w", scratch / "work", code=code)

    return Work(run)


def _branches(study: Path, scratch: Path, with_intervals: bool) -> Work:
    """The task and rest branches alone, so that nothing else dilutes the intervals' share."""
    from bids_lateral.outputs.folder import read_rows
    from bids_lateral.outputs.reruns.planning import plan_participant
    from bids_lateral.settings import Settings
    from bids_lateral.workflow.steps import run_job

    settings = Settings(study, scratch / "out")
    if not with_intervals:
        settings = Settings(study, scratch / "out", resamples=0)
    jobs = [job for job in plan_participant(settings, "01").jobs if job.kind != "seed"]

    def run() -> np.ndarray:
        for job in jobs:
            shutil.rmtree(scratch / job.kind, ignore_errors=True)
            with threadpool_limits(1):
                run_job(job, scratch / job.kind)
        return np.concatenate([read_rows(scratch / job.kind)["li"] for job in jobs])

    return Work(run)


def _node_seconds(scratch: Path) -> dict[str, float]:
    import bids_lateral.workflow  # noqa: F401  It turns nipype's version check off.

    # isort: split
    from nipype.utils.filemanip import loadpkl

    seconds: dict[str, float] = defaultdict(float)
    # Names repeat: every analysis has a node for its indices.
    for path in (scratch / "work").rglob("result_*.pklz"):
        seconds["report" if "report" in path.name else "analysis"] += loadpkl(path).runtime.duration
    return seconds


def _found_left(scratch: Path) -> Check:
    verdict = pd.read_csv(scratch / "out/sub-01/sub-01_summary.tsv", sep="\t")["verdict"].item()
    return Check(f"planted left, found {verdict}", verdict == "left")
