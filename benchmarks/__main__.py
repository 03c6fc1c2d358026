"""Time bids-lateral beside its peers, check that the answers agree, and print Markdown tables."""

import argparse
import sys
import time
import traceback
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import commands, connectivity, figures, group, person, preparation
from benchmarks.tables import Findings

# They run in this order. The person's come first, since later ones reuse their runs.
BENCHMARKS = {
    case.__name__: case
    for case in (
        person.release,
        person.floor,
        commands.overhead,
        figures.charts,
        figures.brain_slices,
        figures.brain_surfaces,
        commands.intervals,
        commands.more_volumes,
        connectivity.fchc_surface,
        connectivity.fchc_multiband,
        connectivity.fchc_volume,
        preparation.denoising,
        preparation.task_map,
        preparation.surface_smoothing,
        preparation.indices,
        commands.sizing,
        group.kappa,
        group.group_cores,
        group.more_people,
    )
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the benchmarks; return 1 if one fails, misses its target or gives a wrong answer."""
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {' '.join(BENCHMARKS)} (default: all)")
    parser.add_argument("--scratch", type=Path, help="keep the simulated data here, for next time")
    parser.add_argument("--tsv", type=Path, help="also store the results here, with the version")
    arguments = parser.parse_args(argv)
    chosen = set(arguments.names or BENCHMARKS)
    unknown = chosen - set(BENCHMARKS)
    if unknown:
        parser.error(f"there is no benchmark named {', '.join(sorted(unknown))}")
    if arguments.tsv and (arguments.tsv.is_dir() or not arguments.tsv.parent.is_dir()):
        parser.error(f"--tsv needs a file in a folder that exists, not {arguments.tsv}")

    names = [name for name in BENCHMARKS if name in chosen]
    findings = Findings()
    with TemporaryDirectory() as temporary:
        scratch = (arguments.scratch or Path(temporary)).absolute()
        scratch.mkdir(parents=True, exist_ok=True)
        for name in names:
            _run(name, scratch, findings)
            # After each one, so that a run that is stopped keeps what it has measured.
            if arguments.tsv:
                findings.write_tsv(arguments.tsv)
    print(findings.markdown())
    return 0 if findings.all_met else 1


def _run(name: str, scratch: Path, findings: Findings) -> None:
    """Run one benchmark, and record its results and any failure."""
    start = time.perf_counter()
    try:
        for result in BENCHMARKS[name](scratch):
            print(*result.row, sep=" | ", file=sys.stderr)
            findings.add(name, result)
    except Exception as error:
        traceback.print_exc()
        # That of a command whose output was captured.
        print(getattr(error, "stderr", None) or "", file=sys.stderr)
        findings.add_failure(name, error)
    print(f"{name} took {time.perf_counter() - start:.0f} s", file=sys.stderr)


if __name__ == "__main__":
    sys.exit(main())
