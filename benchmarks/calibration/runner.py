"""Running a suite's jobs on several cores, and keeping each result so that a run can resume."""

import hashlib
import json
import sys
import time
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import bids_lateral
from benchmarks.calibration.suite import Row, Suite

_SECONDS_BETWEEN_MESSAGES = 60


def code_digest() -> str:
    """Digest the package and the simulations, so that no run resumes from other code's results."""
    package = Path(bids_lateral.__file__).parent
    files = [*package.rglob("*.py"), *(package / "data").iterdir()]
    files += Path(__file__).parent.glob("*.py")
    digest = hashlib.sha256()
    for file in sorted(filter(Path.is_file, files)):
        digest.update(file.read_bytes())
    return digest.hexdigest()[:12]


def run_suite(suite: Suite, data_dir: Path, seed: int, store: Path, pool: Executor) -> pd.DataFrame:
    """Run those of a suite's jobs that have no stored result.

    Parameters
    ----------
    suite : Suite
        The jobs, and how to run one.
    data_dir : Path
        The folder of test data.
    seed : int
        With a job's ``repr``, it decides that job's random numbers.
    store : Path
        A file with one line of JSON for each finished job. It grows as the jobs finish.
    pool : Executor
        The workers.

    Returns
    -------
    DataFrame
        The rows of all the jobs, in the jobs' order.
    """
    finished = dict(_read_store(store))
    waiting = [job for job in suite.jobs if repr(job) not in finished]
    results = pool.map(partial(_run_job, suite.run, data_dir, seed), waiting)
    last_message = time.monotonic()
    store.parent.mkdir(parents=True, exist_ok=True)
    with store.open("a", encoding="utf-8") as file:
        for number, (job, rows) in enumerate(zip(waiting, results, strict=True), start=1):
            finished[repr(job)] = rows
            # The newline comes first, to end any line that a stop cut short.
            file.write("\n" + json.dumps([repr(job), rows]))
            file.flush()
            if time.monotonic() - last_message > _SECONDS_BETWEEN_MESSAGES:
                print(f"{suite.name}: {number} of {len(waiting)} jobs", file=sys.stderr)
                last_message = time.monotonic()
    return pd.DataFrame([row for job in suite.jobs for row in finished[repr(job)]])


def _run_job(run: Callable, data_dir: Path, seed: int, job: Any) -> list[Row]:
    rng = np.random.default_rng([seed, zlib.crc32(repr(job).encode())])
    try:
        with threadpool_limits(1):
            return run(job, data_dir, rng)
    except Exception as error:
        error.add_note(f"This happened in {job!r}.")
        raise


def _read_store(store: Path) -> Iterator[tuple[str, list[Row]]]:
    """Yield each finished job's name and rows. A line that was cut short is left to run again."""
    if not store.exists():
        return
    for line in store.read_text(encoding="utf-8").splitlines():
        try:
            name, rows = json.loads(line)
        except json.JSONDecodeError:
            continue
        yield name, rows
