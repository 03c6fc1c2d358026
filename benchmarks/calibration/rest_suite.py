"""How often resting verdicts are right with real noise, with and without faults.

Each simulated scan goes through `bids_lateral.rest_laterality` with all its checks. Half of the
scans are mirrored, and their verdicts mirrored back.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.calibration.rest_exams import LATERALISED_SOURCE, SOURCES, analyse, new_rest_exam
from benchmarks.calibration.rest_faults import REST_FAULTS
from benchmarks.calibration.rest_scans import NEUROSYNTH
from benchmarks.calibration.suite import Row, Suite, scan_row
from bids_lateral.settings import MIN_RESAMPLES

# The number of scans of each brain without a fault, by their length in minutes.
MAIN_SCANS = {5: 100, 15: 80}
MINOR_SCANS = 30
FAULT_SCANS = 50
# A fault biases the LI, and that shows more in a longer scan, whose interval is narrower.
FAULT_MINUTES = 10
# Every fault is tried in symmetric brains. These, which move an LI most, are also tried in
# lateralised ones.
STRONG_FAULTS = (
    "unrecorded movements",
    "one-sided bursts",
    "misplaced",
    "misplaced and demeaned",
    "noisier side",
)


@dataclass(frozen=True)
class RestScan:
    """One simulated scan. Its number chooses the real scan behind a brain that has no side."""

    brain: str
    minutes: int
    fault: str
    has_neurosynth_mask: bool
    number: int

    @property
    def case(self) -> str:
        """The name under which the scan is counted."""
        if self.fault != "none":
            return self.fault
        mask = ", Neurosynth's mask" if self.has_neurosynth_mask else ""
        return f"{self.minutes} minutes{mask}"


def simulate(scan: RestScan, data_dir: Path, rng: np.random.Generator) -> list[Row]:
    """Simulate and analyse one scan.

    Parameters
    ----------
    scan : RestScan
        What to simulate.
    data_dir : Path
        The folder of test data.
    rng : numpy.random.Generator
        The source of randomness.

    Returns
    -------
    list of dict
        The scan's one row.
    """
    source = LATERALISED_SOURCE if scan.brain == "left" else SOURCES[scan.number % len(SOURCES)]
    exam = new_rest_exam(data_dir, source, scan.brain, scan.minutes, rng)
    REST_FAULTS[scan.fault](exam, rng)
    is_mirrored = bool(rng.integers(2))
    # Half the default number of resamples nearly halves the cost, and changes no LI.
    options = {"resamples": MIN_RESAMPLES}
    if scan.has_neurosynth_mask:
        options["language_mask"] = data_dir / NEUROSYNTH
    found = analyse(exam, is_mirrored, rng, **options)
    return [scan_row(found, is_mirrored, case=scan.case, brain=scan.brain, source=source)]


def _scans(
    count: int, brain: str, minutes: int, fault: str = "none", has_neurosynth_mask: bool = False
) -> list[RestScan]:
    return [RestScan(brain, minutes, fault, has_neurosynth_mask, number) for number in range(count)]


def _jobs() -> list[RestScan]:
    jobs = []
    for minutes, count in MAIN_SCANS.items():
        jobs += _scans(count, "symmetric", minutes)
        jobs += _scans(count, "left", minutes)
    jobs += _scans(MINOR_SCANS, "left", 15, has_neurosynth_mask=True)
    jobs += _scans(MINOR_SCANS, "noise", 5)
    for fault in REST_FAULTS:
        if fault != "none":
            jobs += _scans(FAULT_SCANS, "symmetric", FAULT_MINUTES, fault)
        if fault in STRONG_FAULTS:
            jobs += _scans(FAULT_SCANS, "left", FAULT_MINUTES, fault)
    return jobs


SUITE = Suite("rest", _jobs(), simulate)
