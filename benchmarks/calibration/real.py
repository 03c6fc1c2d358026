"""How often verdicts are right with real noise and real patterns, with and without faults.

``python -m benchmarks.calibration.real DATA_DIR --tsv docs/calibration/real.tsv``

Each simulated scan goes through `bids_lateral.task_laterality`, as a user's would. Half of the
scans are mirrored, and their verdicts mirrored back, so that neither side of a real run's noise
always belongs to the stronger side.
"""

import argparse
import itertools
import zlib
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.calibration.rates import Rate, markdown_table
from benchmarks.calibration.real_faults import FAULTS
from benchmarks.calibration.real_scans import (
    AFFINE,
    MOTION_COLUMNS,
    NOISE_SOURCES,
    SPACE,
    new_exam,
    real_patterns,
)
from bids_lateral import __version__, task_laterality

# The right side's response, as a share of the left side's.
BRAINS = {"symmetric": 1.0, "left": 1 / 3}
BLOCK_SECONDS = (15.0, 20.0, 25.0, 30.0)
VERDICTS = ("left", "right", "bilateral", "mixed", "inconclusive")
_CASE = ["fault", "brain", "noise"]
_OPPOSITE = {"left": "right", "right": "left"}


@dataclass(frozen=True)
class Scan:
    """One simulated scan. Its number chooses the pattern, the blocks and the random numbers."""

    fault: str
    brain: str
    noise: str
    number: int


def simulate(scan: Scan, data_dir: Path, seed: int) -> dict:
    """Simulate and analyse one scan, and return it with its verdict and its failed checks."""
    rng = np.random.default_rng([seed, zlib.crc32(repr(scan).encode())])
    person = scan.number % len(real_patterns(data_dir))
    block = float(rng.choice(BLOCK_SECONDS))
    exam = new_exam(data_dir, scan.noise, person, BRAINS[scan.brain], block, rng)
    FAULTS[scan.fault](exam, data_dir, rng)
    is_mirrored = bool(rng.integers(2))

    def image(values: np.ndarray) -> nib.Nifti1Image:
        return nib.Nifti1Image(np.float32(values[::-1] if is_mirrored else values), AFFINE)

    repetition_time = exam.run.repetition_time
    with threadpool_limits(1):
        found = task_laterality(
            image(exam.series(rng)),
            exam.events,
            repetition_time,
            SPACE,
            confounds=pd.DataFrame(exam.motion, columns=MOTION_COLUMNS),
            start_time=repetition_time / 2,
            mask=image(exam.run.brain),
            lesion_mask=None if exam.lesion is None else image(exam.lesion),
        )
    verdict = found.summary.verdict
    if is_mirrored:
        verdict = _OPPOSITE.get(verdict, verdict)
    doubts = sorted({doubt.code.value for doubt in found.summary.doubts})
    return asdict(scan) | {"block": block, "verdict": verdict, "doubts": ",".join(doubts)}


def count_verdicts(scans: pd.DataFrame) -> pd.DataFrame:
    """Count each verdict in each case."""
    counts = scans.groupby(_CASE, sort=False)["verdict"].value_counts().unstack(fill_value=0)
    counts = counts.reindex(columns=list(VERDICTS), fill_value=0)
    return counts.assign(scans=counts.sum(axis=1), version=__version__).reset_index()


def rates_table(counts: pd.DataFrame) -> str:
    """Tabulate each fault's rates in Markdown, with both sources of noise together."""
    rows = []
    for fault, of_fault in counts.groupby("fault", sort=False):
        totals = of_fault.groupby("brain")[[*VERDICTS, "scans"]].sum().reindex(list(BRAINS))
        symmetric, left = (totals.fillna(0).astype(int).loc[brain] for brain in BRAINS)
        false_side = Rate(symmetric["left"] + symmetric["right"], symmetric["scans"])
        wrong_side = Rate(left["right"], left["scans"])
        rows.append([fault, false_side, wrong_side, Rate(left["left"], left["scans"])])
    header = ["fault", "a side in a symmetric brain", "the wrong side", "the true side"]
    return markdown_table(header, rows)


def main() -> None:
    """Run the calibration, print its rates, and store its counts."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data_dir", type=Path, help="the folder of test data")
    parser.add_argument("--faults", nargs="+", choices=FAULTS, default=list(FAULTS))
    parser.add_argument("--brains", nargs="+", choices=BRAINS, default=list(BRAINS))
    parser.add_argument("--scans", type=int, default=55, help="for each fault, brain and noise")
    parser.add_argument("--clean-scans", type=int, default=220, help="the same without a fault")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--nprocs", type=int, default=2)
    parser.add_argument("--tsv", type=Path, help="where to store the counts")
    parser.add_argument("--scans-tsv", type=Path, help="where to store each scan's verdict")
    options = parser.parse_args()

    scans = []
    for fault, brain, noise in itertools.product(options.faults, options.brains, NOISE_SOURCES):
        count = options.clean_scans if fault == "none" else options.scans
        scans += [Scan(fault, brain, noise, number) for number in range(count)]
    with ProcessPoolExecutor(options.nprocs) as pool:
        analyse = partial(simulate, data_dir=options.data_dir, seed=options.seed)
        results = pd.DataFrame(pool.map(analyse, scans, chunksize=11))
    counts = count_verdicts(results)
    print(rates_table(counts))
    for path, table in ((options.tsv, counts), (options.scans_tsv, results)):
        if path:
            table.to_csv(path, sep="\t", index=False)


if __name__ == "__main__":
    main()
