"""Made-up tasks fitted to a real resting run, and foci planted in noise of its covariance.

``python -m benchmarks.calibration.task_real_noise BOLD --space S --tr SECONDS``
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.calibration.rates import Rate, markdown_table
from benchmarks.calibration.tables import publish
from benchmarks.calibration.task import (
    SYMMETRIC,
    THIRD,
    assess,
    brief_table,
    plain_rate,
    run_case,
    verdict_rate,
)
from benchmarks.calibration.task_scans import RealNoiseScanner
from bids_lateral.brain.io.images import open_series
from bids_lateral.brain.regions.definitions import load_regions
from bids_lateral.methods.task.design import design_matrix
from bids_lateral.methods.task.glm import combine_runs, fit_run
from bids_lateral.methods.verdict.rules import ALPHA, SIDES
from bids_lateral.settings import TASK_FWHM


def made_up_events(seconds: float, rng: np.random.Generator) -> pd.DataFrame:
    """Blocks of 10 to 35 s, as long apart, at a random phase."""
    length = rng.uniform(10, 35)
    onsets = np.arange(rng.uniform(-2 * length, 0), seconds, 2 * length)
    return pd.DataFrame({"onset": onsets, "duration": length, "trial_type": "task"})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bold", type=Path)
    parser.add_argument("--space", required=True)
    parser.add_argument("--tr", type=float, required=True)
    parser.add_argument("--designs", type=int, default=100)
    parser.add_argument("--scans", type=int, default=400, help="for each case with foci")
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--tsv", type=Path, help="where to store the tables")
    options = parser.parse_args()

    image = open_series([options.bold], options.space)
    geometry, regions = image.geometry, load_regions(image.geometry)
    series = image.read(np.any([regions.cortex, *regions.masks.values()], axis=0))
    data = geometry.smooth(series.data, series.index, TASK_FWHM)
    sides = {
        name: ((mask & geometry.is_left)[series.index], (mask & geometry.is_right)[series.index])
        for name, mask in regions.masks.items()
    }
    times = np.arange(image.n_volumes) * options.tr
    rng = np.random.default_rng(0)
    outcomes, sizes = [], []
    for _ in range(options.designs):
        events = made_up_events(times[-1], rng)
        design = design_matrix(times, events, pd.DataFrame(), np.ones(times.size, bool))
        found = combine_runs([fit_run(data, design, {"task": {"task": 1}}, 200, rng)["task"]])
        outcomes.append(assess(found, regions.cortex[series.index], sides))
        sizes.append([np.nanmean(found.t**2), np.nanmean(found.null_maps**2)])

    tests = {name: [outcome.uncertainties[name, "top10"] for outcome in outcomes] for name in sides}
    rows = {
        "passes the noise test": [Rate.of(u.p_noise < ALPHA for u in tests[n]) for n in sides],
        "interval excludes 0": [Rate.of(u.p_side < ALPHA for u in tests[n]) for n in sides],
        "a side is named": [verdict_rate(outcomes, name, SIDES) for name in sides],
        "the plain rule names a side": [plain_rate(outcomes, name, SIDES) for name in sides],
    }
    made_up = markdown_table(["", *sides], [[name, *rates] for name, rates in rows.items()])
    of_t, of_null_maps = np.sqrt(np.mean(sizes, axis=0))
    print(f"\nRoot mean square of t: {of_t:.2f}; of the null maps: {of_null_maps:.2f}.\n")

    xyz = geometry.xyz[series.index]
    scanner = RealNoiseScanner(options.space, xyz, data, options.tr, options.seed)
    cases = (SYMMETRIC, THIRD)
    foci = {c.name: [run_case(scanner, c, options.scans, options.seed)] for c in cases}
    publish(f"## Made-up designs\n\n{made_up}\n\n## Foci\n\n{brief_table(foci)}", options.tsv)


if __name__ == "__main__":
    main()
