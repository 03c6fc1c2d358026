"""The whole program, on one core: its overhead, its growth, and what to ask for."""

import compileall
import multiprocessing
import shutil
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks import datasets
from benchmarks.results import Check, Result, Size, slower
from benchmarks.timing import TURNS, Timing, Work, best, measure

REPOSITORY = Path(__file__).parents[1]
# Each study's folder, with its label in the table and the options of its simulation.
_LARGE_PEOPLE: dict[str, tuple[str, dict[str, Any]]] = {
    "hcp": (
        "HCP: fsLR, 2 × 316 task and 4 × 1,200 rest",
        {
            "space": "fsLR",
            "task_volumes": 316,
            "task_runs": 2,
            "rest_volumes": 1200,
            "rest_runs": 4,
        },
    ),
    "biobank": (
        "biobank: 2 mm, 332 task and 490 rest",
        {"voxel_mm": 2, "task_volumes": 332, "rest_volumes": 490},
    ),
    "long": (
        "the largest common run: 2 mm, 1,200 rest",
        {"voxel_mm": 2, "task_volumes": 0, "rest_volumes": 1200},
    ),
}


def clinic_person(scratch: Path) -> tuple[Timing, Path]:
    """Time the 2 mm participant's turns; also return the folder of the best one's out and work."""
    runs = [clinic_run(scratch, turn) for turn in range(TURNS)]
    _, folder = min(runs, key=lambda run: run[0].seconds)
    return best([timing for timing, _ in runs]), folder


@cache
def clinic_run(scratch: Path, turn: int) -> tuple[Timing, Path]:
    """Time one turn of the 2 mm participant, which several benchmarks share."""
    folder = scratch / f"person-{turn}"
    return measure(participant, datasets.clinic(scratch), folder), folder


def overhead(scratch: Path) -> Iterator[Result]:
    """Compare the whole run with its nodes. On one core, nothing hides the time between them."""
    whole, scratch = clinic_person(scratch)
    # The nodes' times are those of the best turn alone.
    whole = replace(whole, turns=())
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
    """Time the task and rest analyses with their intervals and without."""
    for name, study in (
        ("2 mm", datasets.clinic(scratch)),
        ("fsLR", datasets.surface(scratch, 300)),
    ):
        without = measure(_branches, study, scratch, False)
        ours = measure(_branches, study, scratch, True)
        same = Check("same LIs", np.array_equal(ours.answer, without.answer, equal_nan=True))
        yield slower(f"task and rest with intervals, {name}", "without", ours, without, 3, same)


def more_volumes(scratch: Path) -> Iterator[Result]:
    """Check that the time grows no faster than the number of volumes."""
    short, long = (
        measure(participant, datasets.surface(scratch, volumes, volumes), scratch)
        for volumes in (120, 1200)
    )
    work = "a participant with 1,200 volumes a run"
    yield slower(work, "120 volumes", long, short, 10, _found_left(scratch))


def sizing(scratch: Path) -> Iterator[Size]:
    """Measure the time, memory and disk space of the usual kinds of participant."""
    yield _size("clinic: 2 mm, 150 task and 300 rest volumes", *clinic_person(scratch))
    # Simulating takes long, so it uses both cores, and ends before anything is timed.
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        studies = {
            label: pool.submit(
                datasets.simulated, scratch, name, repetition_time=datasets.HCP_TR, **options
            )
            for name, (label, options) in _LARGE_PEOPLE.items()
        }
    for label, study in studies.items():
        yield _size(label, measure(participant, study.result(), scratch), scratch)


def _size(label: str, timing: Timing, folder: Path) -> Size:
    n_bytes = sum(path.stat().st_size for path in (folder / "out").rglob("*"))
    return Size(label, timing, n_bytes / 1e6)


def run_level(study: Path, output: Path, *arguments: str | Path, code: Path = REPOSITORY) -> None:
    """Run the command on one core. ``code`` is the folder that holds the package."""
    command = [sys.executable, "-m", "bids_lateral", study, output, *arguments, "--nprocs", "1"]
    finished = subprocess.run(command, cwd=code, capture_output=True, text=True)
    if finished.returncode:
        raise RuntimeError(finished.stderr)


def participant(study: Path, scratch: Path, code: Path = REPOSITORY) -> Work:
    """Prepare a run of the participant level, which replaces ``out`` and ``work`` in scratch."""
    # As it would be once installed, even where Python is told to write no bytecode.
    compileall.compile_dir(code / "bids_lateral", quiet=1)

    def run() -> None:
        for folder in ("out", "work"):
            shutil.rmtree(scratch / folder, ignore_errors=True)
        run_level(study, scratch / "out", "participant", "-w", scratch / "work", code=code)

    return Work(run)


def _branches(study: Path, scratch: Path, with_intervals: bool) -> Work:
    """The task and rest branches alone, so that nothing else dilutes the intervals' share."""
    import nilearn.glm.first_level  # noqa: F401  Nor should its import.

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
