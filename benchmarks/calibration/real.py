"""The main suite: task scans with real noise and real patterns, with and without faults.

Each simulated scan goes through `bids_lateral.task_laterality`, as a user's would, and some of
their t maps go on through `bids_lateral.map_laterality`. Half of the scans are mirrored, and their
verdicts mirrored back, so that neither side of a real run's noise always belongs to the stronger
side.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.calibration.real_exams import Recording, analyse, record
from benchmarks.calibration.real_faults import FAULTS
from benchmarks.calibration.real_scans import N_PATTERNS, NOISE_SOURCES, SPACE, new_exam
from benchmarks.calibration.suite import Row, Suite, scan_row
from bids_lateral import map_laterality

CLEAN = "none"
AS_MAP = ", finished map"


@dataclass(frozen=True)
class Case:
    """A kind of exam.

    Attributes
    ----------
    name : str
        Its name in the tables.
    fault : str
        One of `FAULTS`.
    brains : tuple of str
        The kinds of brain, of `real_scans.BRAINS`.
    scans, maps : int
        How many scans there are for each brain and source of noise, and how many of them are
        judged again from their finished t map.
    strength : float
        The response, as a share of the usual one.
    runs : int
        The number of five-minute runs.
    fwhm : float, optional
        The smoothing in mm, in place of the default.
    """

    name: str
    fault: str = CLEAN
    brains: tuple[str, ...] = ("symmetric", "left")
    scans: int = 55
    maps: int = 0
    strength: float = 1.0
    runs: int = 1
    fwhm: float | None = None


CASES = {
    case.name: case
    for case in (
        Case(CLEAN, scans=220, maps=110),
        Case("other brains", brains=("noise", "two thirds", "crossed")),
        Case("faint", strength=0.5),
        Case("two runs", runs=2),
        Case("unsmoothed", scans=33, maps=33, fwhm=0),
        Case("smoothed by 10 mm", scans=33, maps=33, fwhm=10),
        *(Case(fault, fault, maps=22) for fault in FAULTS if fault != CLEAN),
    )
}


@dataclass(frozen=True)
class Scan:
    """One simulated exam. Its number chooses the real pattern."""

    case: str
    brain: str
    noise: str
    number: int


def simulate(scan: Scan, data_dir: Path, rng: np.random.Generator) -> list[Row]:
    """Simulate and analyse one exam, and return its row and perhaps its finished map's."""
    case = CASES[scan.case]
    person = scan.number % N_PATTERNS
    is_mirrored = bool(rng.integers(2))
    runs: list[Recording] = []
    for _ in range(case.runs):
        exam = new_exam(data_dir, scan.noise, person, scan.brain, rng, case.strength)
        FAULTS[case.fault](exam, data_dir, rng)
        runs.append(record(exam, is_mirrored, rng))
    options = {} if case.fwhm is None else {"smoothing_fwhm": case.fwhm}
    found = analyse(runs, **options)

    # Only without a fault of random size do the scans of one pattern and noise share a true LI.
    pattern = f"{person} {scan.noise}" if case.fault == CLEAN else repr(scan)
    labels = {"brain": scan.brain, "noise": scan.noise, "pattern": pattern}
    rows = [scan_row(found, is_mirrored, case=case.name, **labels)]
    if scan.number < case.maps:
        (t_map,) = found.maps.values()
        t_map.header.set_intent("t test", (len(runs[0].confounds),))
        of_map = map_laterality(t_map, SPACE, lesion_mask=runs[0].lesion)
        rows.append(scan_row(of_map, is_mirrored, case=case.name + AS_MAP, **labels))
    return rows


def _scans() -> list[Scan]:
    scans = []
    for case in CASES.values():
        for brain in case.brains:
            for noise in NOISE_SOURCES:
                scans += [Scan(case.name, brain, noise, number) for number in range(case.scans)]
    return scans


SUITE = Suite("task", _scans(), simulate)
