"""Time bids-lateral beside its peers, check that the answers agree, and print Markdown tables."""

import argparse
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import commands, connectivity, figures, group, person, preparation
from benchmarks.calibration.rates import markdown_table
from benchmarks.results import HEADER

COMPARISONS = {
    case.__name__: case
    for case in (
        connectivity.fchc_surface,
        connectivity.fchc_multiband,
        connectivity.fchc_volume,
        preparation.denoising,
        preparation.task_map,
        preparation.surface_smoothing,
        preparation.indices,
        person.release,
        person.floor,
        commands.overhead,
        commands.intervals,
        commands.more_volumes,
        figures.charts,
        figures.brain_slices,
        figures.brain_surfaces,
        group.more_people,
        group.group_cores,
        group.kappa,
    )
}


def main() -> int:
    """Exit with 1 if a target is missed or the answers differ."""
    known = [*COMPARISONS, "sizing"]
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {' '.join(known)} (default: all)")
    parser.add_argument("--scratch", type=Path, help="keep the simulated data here, for next time")
    arguments = parser.parse_args()
    names = arguments.names or known
    if unknown := set(names) - set(known):
        parser.error(f"there is no benchmark named {', '.join(sorted(unknown))}")

    results = []
    with TemporaryDirectory() as temporary:
        scratch = (arguments.scratch or Path(temporary)).absolute()
        scratch.mkdir(parents=True, exist_ok=True)
        for name in filter(COMPARISONS.get, names):
            start = time.perf_counter()
            for result in COMPARISONS[name](scratch):
                print(*result.row, sep=" | ", file=sys.stderr)
                results.append(result)
            print(f"{name} took {time.perf_counter() - start:.0f} s", file=sys.stderr)
        if results:
            print(markdown_table(HEADER, [result.row for result in results]), flush=True)
        if "sizing" in names:
            print("\n" + markdown_table(commands.SIZING_HEADER, commands.sizing(scratch)))
    return int(any(result.outcome != "met" for result in results))


if __name__ == "__main__":
    sys.exit(main())
