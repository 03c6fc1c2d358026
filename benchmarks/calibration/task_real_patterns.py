"""Task verdicts where real language maps, and not foci, are the true activation.

``python -m benchmarks.calibration.task_real_patterns MAP [MAP ...]``
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

from benchmarks.calibration.tables import publish
from benchmarks.calibration.task import (
    NOISE,
    SYMMETRIC,
    THIRD,
    Outcome,
    assess,
    brief_table,
    verdict_rate,
)
from benchmarks.calibration.task_scans import Scanner
from bids_lateral.brain.geometry.resampling import mirror_rows, nearest_rows
from bids_lateral.brain.io.images import read_map
from bids_lateral.methods.indices.formulas import top10_cut, top10_index
from bids_lateral.methods.verdict.rules import SIDES
from bids_lateral.methods.verdict.summary import DECIDING_REGIONS

SPACE, VOXEL_MM = "MNI152NLin2009cAsym", 4.0
PEAK = SYMMETRIC.left
BALANCED, REAL = "balanced", "as it is"


class Brains:
    """The kinds of brain that are made from one real map."""

    def __init__(self, scanner: Scanner, rng: np.random.Generator) -> None:
        self._scanner = scanner
        self._mirror = mirror_rows(scanner.geometry, scanner.rows)
        sides = [side for name in DECIDING_REGIONS for side in scanner.regions[name]]
        self._language = np.any(sides, axis=0)
        self._noise = [scanner.scan(NOISE, rng).t for _ in range(100)]

    def of(self, path: Path) -> dict[str, np.ndarray]:
        scanner, image = self._scanner, read_map(path, SPACE)
        everywhere = np.arange(image.geometry.n)
        rows = nearest_rows(image.geometry, everywhere, scanner.geometry, scanner.rows)
        real = np.where(rows < 0, 0, np.nan_to_num(image.values[rows]))
        symmetric = self._scaled(np.where(scanner.is_left, real, real[self._mirror]))
        return {
            SYMMETRIC.name: symmetric,
            THIRD.name: symmetric * np.where(scanner.is_left, 1, THIRD.right / THIRD.left),
            BALANCED: self._balanced(self._scaled(real)),
            REAL: self._scaled(real),
        }

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        return values * PEAK / values[self._language].max()

    def _balanced(self, values: np.ndarray) -> np.ndarray:
        """Unlike on the two sides, but shifted within `language` until its mean LI is 0."""
        cortex, (left, right) = self._scanner.cortex, self._scanner.regions["language"]
        tilt = np.float32(right) - left

        def mean_li(shift: float) -> float:
            maps = (values + shift * tilt + noise for noise in self._noise)
            lis = [top10_index(t[left], t[right], top10_cut(t[cortex])).li for t in maps]
            return float(np.nanmean(lis))

        return values + brentq(mean_li, -PEAK, PEAK, xtol=0.005) * tilt


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("maps", type=Path, nargs="+", help=f"t or z maps in {SPACE}")
    parser.add_argument("--scans", type=int, default=20, help="for each map and kind of brain")
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--tsv", type=Path, help="where to store the tables")
    options = parser.parse_args()
    scanner, rng = Scanner(SPACE, VOXEL_MM, options.seed), np.random.default_rng(options.seed)
    brains = Brains(scanner, rng)
    results: dict[str, list[list[Outcome]]] = {}
    for path in sorted(options.maps):
        for kind, activation in brains.of(path).items():
            scans = (scanner.scan(NOISE, rng, activation) for _ in range(options.scans))
            outcomes = [assess(scan, scanner.cortex, scanner.regions) for scan in scans]
            results.setdefault(kind, []).append(outcomes)
    balanced = [scan for brain in results[BALANCED] for scan in brain]
    publish(brief_table(results), options.tsv)
    print(f"\nBalanced, with a side in `language`: {verdict_rate(balanced, 'language', SIDES)}.")


if __name__ == "__main__":
    main()
