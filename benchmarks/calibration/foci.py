"""The secondary suite: two Gaussian foci a side, in a volume's made-up noise or on a surface.

It holds what the main suite cannot: noise that owes nothing to its two people, and a surface.
The surface's noise has the covariance of a real resting scan.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.calibration.map_scans import real_noise_scanner
from benchmarks.calibration.suite import Row, Suite, scan_row
from benchmarks.calibration.task_scans import EVENTS, TR, Case, Scanner, design_of
from bids_lateral import task_laterality
from bids_lateral.brain.spaces import MNI2009

VOLUME, SURFACE = "made-up noise in a volume", "real noise on a surface"
# The mean t at the foci of each side.
BRAINS = {
    "symmetric": Case("symmetric", 6, 6),
    "left": Case("left", 6, 2),
    "crossed": Case("crossed", 6, 2, crossed=True),
}
_SCANS = 100
_VOXEL_MM = 4.0
# The noise has an SD of 1, so this is also its temporal signal-to-noise ratio.
_MEAN_SIGNAL = 200.0


@dataclass(frozen=True)
class Scan:
    """One simulated run."""

    case: str
    brain: str
    number: int


def simulate(scan: Scan, data_dir: Path, rng: np.random.Generator) -> list[Row]:
    """Simulate one run, which is smoothed already, and analyse it."""
    scanner = _scanner(scan.case, data_dir)
    design, _ = design_of(0, rng)
    amplitude = scanner.activation(BRAINS[scan.brain]) * scanner.amplitude_per_t
    data = _MEAN_SIGNAL + scanner.noise(False, rng) + np.outer(amplitude, design["task"])
    geometry = scanner.geometry
    with TemporaryDirectory() as folder:
        bold = geometry.save_series(np.float32(data), scanner.rows, Path(folder, "bold"), TR)
        found = task_laterality(
            bold, EVENTS, TR, geometry.space, start_time=TR / 2, smoothing_fwhm=0
        )
    return [scan_row(found, case=scan.case, brain=scan.brain)]


@cache
def _scanner(case: str, data_dir: Path) -> Scanner:
    if case == SURFACE:
        return real_noise_scanner(data_dir / "rest-surface", is_surface=True, seed=0)
    return Scanner(MNI2009, _VOXEL_MM, seed=0)


def _scans() -> list[Scan]:
    scans = []
    for case in (VOLUME, SURFACE):
        for brain in BRAINS:
            scans += [Scan(case, brain, number) for number in range(_SCANS)]
    return scans


SUITE = Suite("foci", _scans(), simulate)
