"""Run the calibration, and rewrite its tables and figures in the manual.

A run that was stopped goes on where it left off, unless the code has changed.
"""

import argparse
import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.calibration import datasets, foci, maps, panels, position, real, rest_suite
from benchmarks.calibration.manual import rewrite_manual
from benchmarks.calibration.runner import code_digest, run_suite
from bids_lateral import __version__

REPOSITORY = Path(__file__).parents[2]
# The quickest come first, so that missing data is noticed at once.
_MODULES = (datasets, maps, position, foci, rest_suite, panels, real)
SUITES = {module.SUITE.name: module.SUITE for module in _MODULES}


def main() -> None:
    """Run the suites that were asked for, store their counts, and bring the manual in line."""
    options = _read_options()
    counts_dir = options.docs / "calibration"
    store = options.store / f"{code_digest()}-seed-{options.seed}"
    made_by = {"version": __version__, "commit": _last_commit()}
    pool = ProcessPoolExecutor(options.nprocs)
    try:
        for name in options.suites:
            start = time.monotonic()
            suite = SUITES[name]
            rows = run_suite(suite, options.data, options.seed, store / f"{name}.jsonl", pool)
            counts = suite.summarise(rows).assign(**made_by)
            counts.to_csv(counts_dir / f"{name}.tsv", sep="\t", index=False, na_rep="n/a")
            print(f"{name} took {(time.monotonic() - start) / 60:.1f} minutes", file=sys.stderr)
    except KeyboardInterrupt:
        sys.exit("Stopped. Run the same command again to go on from here.")
    finally:
        pool.shutdown(cancel_futures=True)
    rewrite_manual(options.docs)


def _read_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks.calibration", description=__doc__)
    parser.add_argument(
        "--suites",
        nargs="*",
        choices=SUITES,
        default=list(SUITES),
        help="the suites to run (default: all); with no name, only the manual is rewritten",
    )
    parser.add_argument(
        "--data",
        type=Path,
        default=os.environ.get("BIDS_LATERAL_TEST_DATA") or None,
        help="the folder of test data (default: BIDS_LATERAL_TEST_DATA)",
    )
    parser.add_argument("--docs", type=Path, default=REPOSITORY / "docs", help="the manual")
    parser.add_argument(
        "--store",
        type=Path,
        default=REPOSITORY / "build" / "calibration",
        help="where each scan's result is kept, so that a run can resume",
    )
    parser.add_argument("--seed", type=int, default=0, help="use another while you design a rule")
    parser.add_argument("--nprocs", type=int, help="how many workers (default: one for each core)")
    options = parser.parse_args()
    if options.suites and not (options.data and options.data.is_dir()):
        parser.error("set BIDS_LATERAL_TEST_DATA to the folder of test data, or pass --data")
    if not (options.docs / "calibration").is_dir():
        parser.error(f"{options.docs} is not the manual, since it has no folder named calibration")
    return options


def _last_commit() -> str | None:
    """Name the last commit that changed the package, and mark any change since with ``+``."""

    def git(*arguments: str) -> str:
        command = ["git", *arguments, "--", "bids_lateral"]
        return subprocess.check_output(command, cwd=REPOSITORY, text=True).strip()

    try:
        return git("log", "-1", "--format=%h") + ("+" if git("status", "--porcelain") else "")
    except (OSError, subprocess.CalledProcessError):
        return None


if __name__ == "__main__":
    main()
