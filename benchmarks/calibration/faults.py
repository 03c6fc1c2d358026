"""Task verdicts in exams that go wrong: ``python -m benchmarks.calibration.faults``."""

import argparse
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmarks.calibration.lesions import LESION_SITES, lesion_doubts, native_lesion
from benchmarks.calibration.rates import Rate, markdown_table
from benchmarks.calibration.tables import publish
from benchmarks.calibration.task_scans import EVENTS, RESAMPLES, Case, Scanner, design_of
from bids_lateral.brain.geometry.resampling import mirror_rows
from bids_lateral.methods.indices.formulas import top10_cut, top10_index
from bids_lateral.methods.task.design import event_responses
from bids_lateral.methods.task.evidence import task_evidence
from bids_lateral.methods.task.glm import combine_runs, fit_run
from bids_lateral.methods.task.shifts import fit_shifts
from bids_lateral.methods.verdict.evidence import Evidence, language_sides
from bids_lateral.methods.verdict.rules import SIDES, coverage_doubts
from bids_lateral.methods.verdict.summary import Finding, summarise

STRENGTHS = {"weak": 4.0, "strong": 10.0}
# Right temporoparietal and midline cortex, which a language task quietens.
QUIETENED = ((56, -50, 20), (60, -28, 16), (6, -54, 28), (-6, -54, 28), (0, 52, 8))
QUIETENED_SHARE = 0.5


@dataclass(frozen=True)
class Fault:
    """What goes wrong, in seconds, times or mm. All but the shift befall the left side."""

    blocks: float = 30.0
    shift: float = 0.0
    delay: float = 0.0
    noise: float = 1.0
    lesion: float = 0.0


# Each scan draws its fault from the whole range, and half the scans have blocks of 15 s.
KINDS: dict[str, Callable[[Fault, float], Fault]] = {
    "none": lambda fault, at: fault,
    "events shifted": lambda fault, at: replace(fault, shift=2 + at * (fault.blocks - 2)),
    "one side late": lambda fault, at: replace(fault, delay=1 + 7 * at),
    "one side noisier": lambda fault, at: replace(fault, noise=1.1 + 1.4 * at),
    "native lesion": lambda fault, at: replace(fault, lesion=8 + 27 * at),
}


class Clinic:
    """Simulates an exam with a fault, and judges it with the checks and without them."""

    def __init__(self, scanner: Scanner, folder: Path) -> None:
        self.scanner, self._folder = scanner, folder
        self._xyz = scanner.geometry.xyz[scanner.rows]
        self._mirror = mirror_rows(scanner.geometry, scanner.rows)
        distances = np.linalg.norm(self._xyz[:, None] - QUIETENED, axis=2).min(axis=1)
        self._quietened = np.exp(-(distances**2) / 162)

    def examine(self, case: Case, fault: Fault, rng: np.random.Generator) -> tuple[str, str]:
        scanner, xyz = self.scanner, self._xyz
        onsets = np.arange(fault.blocks, 300, 2 * fault.blocks)
        events = EVENTS.iloc[[0] * onsets.size].assign(onset=onsets, duration=fault.blocks)
        design, responses = design_of(0, rng, events)[0], event_responses(events)
        activation = scanner.activation(case)
        if fault.shift:
            activation = activation - QUIETENED_SHARE * case.left * self._quietened
        cortex, regions, doubts = scanner.cortex, scanner.regions, []
        data = scanner.noise(False, rng)
        data *= np.float32(1 + (fault.noise - 1) * np.clip(-xyz[:, :1] / 40, 0, 1))
        if fault.lesion:
            site = LESION_SITES[rng.integers(2)] + rng.normal(0, 5, 3)
            activation = activation * (np.linalg.norm(xyz - site, axis=1) > fault.lesion)
            found = native_lesion(scanner.geometry, site, fault.lesion, rng, self._folder)
            spared = ~found.excluded[scanner.rows]
            cortex = cortex & spared
            regions = {name: (a & spared, b & spared) for name, (a, b) in regions.items()}
            doubts = lesion_doubts(found)
        for side, late in ((scanner.is_left, fault.delay), (~scanner.is_left, 0)):
            course = responses(design.index.to_numpy() - fault.shift - late)["task"]
            data += np.float32(np.outer(side * activation * scanner.amplitude_per_t, course))

        weights = {"task": 1}
        run = fit_run(data, design, {"task": weights}, RESAMPLES, rng)["task"]
        language = np.logical_or(*language_sides(regions))
        shifted = fit_shifts(data, design, responses, weights, run, cortex, language)
        task_map = combine_runs([run])
        mirrored = np.append(task_map.variance, np.nan)[self._mirror]
        evidence, _ = task_evidence(task_map, shifted, mirrored, xyz, cortex, regions, ["top10"])
        evidence.doubts += doubts
        unchecked = Evidence(evidence.uncertainty, quiet_sides=evidence.quiet_sides)
        checked, plain = (
            self._verdict(task_map.t, cortex, regions, e) for e in (evidence, unchecked)
        )
        return checked, plain

    def _verdict(self, t: np.ndarray, cortex: np.ndarray, regions: dict, evidence: Evidence) -> str:
        cut, findings = top10_cut(t[cortex]), []
        for name, (left, right) in regions.items():
            whole = self.scanner.regions[name]
            doubts = coverage_doubts(left.sum() / whole[0].sum(), right.sum() / whole[1].sum())
            found = evidence.judge(name, "top10", top10_index(t[left], t[right], cut).li, doubts)
            findings.append(Finding.of("task", False, name, found))
        return summarise(findings).verdict


def run_case(clinic: Clinic, kind: str, case: Case, scans: int, seed: int) -> np.ndarray:
    """Scans × (with the checks, without), in order of the fault's size."""
    rng = np.random.default_rng([seed, *f"{kind} {case.name}".encode()])
    faults = (KINDS[kind](Fault((30.0, 15.0)[n % 2]), n / (scans - 1)) for n in range(scans))
    return np.array([clinic.examine(case, fault, rng) for fault in faults])


def _cell(verdicts: np.ndarray, labels: tuple[str, ...]) -> str:
    checked, plain = (Rate.of(np.isin(column, labels)) for column in verdicts.T)
    return f"{checked} [{100 * plain.value:.0f}]"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scans", type=int, default=200, help="for each case")
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--kind", action="append", choices=KINDS)
    parser.add_argument("--tsv", type=Path, help="where to store the tables")
    options = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        clinic = Clinic(Scanner("MNI152NLin2009cAsym", 4.0, options.seed), Path(folder))
        for kind in options.kind or KINDS:
            strengths = STRENGTHS | ({"modest": 6.0} if kind == "none" else {})
            for name, t in sorted(strengths.items(), key=lambda item: item[1]):
                sided, even = (
                    run_case(
                        clinic, kind, Case(f"{t} {other}", t, other), options.scans, options.seed
                    )
                    for other in (t / 3, t)
                )
                cells = [_cell(sided, ("right",)), _cell(even, SIDES), _cell(sided, ("left",))]
                rows.append([kind, name, *cells, _cell(even, ("bilateral",))])
                print(*rows[-1], sep=" | ", file=sys.stderr)
    said = [
        "wrong side",
        "a side in symmetric brains",
        "true side",
        "bilateral in symmetric brains",
    ]
    publish(markdown_table(["fault", "activation", *said], rows), options.tsv, labels=2)


if __name__ == "__main__":
    main()
