"""How often finished maps' verdicts are right: ``python -m benchmarks.calibration.maps``."""

import argparse
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmarks.calibration.map_scans import SmoothedScanner, foci, real_noise_scanner
from benchmarks.calibration.rates import Rate, markdown_table
from benchmarks.calibration.tables import publish
from benchmarks.calibration.task import (
    NOISE,
    PERSON,
    SYMMETRIC,
    THIRD,
    Outcome,
    coverage,
    verdict_rate,
)
from benchmarks.calibration.task_scans import RESAMPLES, Case, Scanner
from bids_lateral import map_laterality
from bids_lateral.analysis.task.folding import finished_task_map
from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.io.images import read_statmap
from bids_lateral.brain.regions.definitions import Regions, load_regions
from bids_lateral.brain.spaces import MNI2009
from bids_lateral.methods.indices.formulas import top10_cut, top10_index
from bids_lateral.methods.indices.table import region_indices
from bids_lateral.methods.task.evidence import map_evidence
from bids_lateral.methods.task.glm import TaskMap, combine_runs
from bids_lateral.methods.task.uncertainty import METHODS
from bids_lateral.methods.verdict.rules import SIDES
from bids_lateral.methods.verdict.summary import Finding, summarise

JUDGED = ("language", "frontal", "temporal", "broca", "wernicke")
HEADLINE = ("top10",)
HEADER = (
    "maps",
    "false side, noise",
    "false side, 6 : 6",
    "wrong side",
    "coverage, `top10`",
    "coverage, others",
    "power",
    "power from time series",
)


@dataclass(frozen=True)
class Kind:
    """A kind of simulated map. ``noise`` is a smoothing in mm, or the folder of a real scan."""

    noise: float | str
    stat: str
    runs: int = 1


KINDS = {
    "real noise, surface, t": Kind("rest-surface", "t"),
    "real noise, volume, z": Kind("rest-volume", "z"),
    "6 mm, two runs, t": Kind(6, "t", runs=2),
    "10 mm, z": Kind(10, "z"),
    "unsmoothed, t": Kind(0, "t"),
    "6 mm, t": Kind(6, "t"),
}


def assess_maps(
    runs: Sequence[np.ndarray],
    geometry: Geometry,
    regions: Regions,
    stat: str,
    seed: int = 0,
    methods: Sequence[str] = HEADLINE,
) -> Outcome:
    """What is said of a person's finished maps, in the regions that the summary weighs."""
    found = finished_task_map(runs, geometry, regions, stat, RESAMPLES, seed)
    if found is None:
        raise ValueError("The map's noise cannot be measured.")
    index, task_map = found
    sides = {
        name: tuple(
            (regions.masks[name] & side)[index] for side in (geometry.is_left, geometry.is_right)
        )
        for name in JUDGED
    }
    return _assess(task_map, regions.cortex[index], sides, methods)


def _assess(task_map: TaskMap, cortex: np.ndarray, sides: dict, methods: Sequence[str]) -> Outcome:
    t, evidence = task_map.t, map_evidence(task_map, cortex, sides, methods)
    cut, lis, findings = top10_cut(t[cortex]), {}, []
    for name, (left, right) in sides.items():
        indices = region_indices(t[left], t[right]) | {"top10": top10_index(t[left], t[right], cut)}
        lis |= {(name, method): indices[method].li for method in methods}
        judgement = evidence.judge(name, "top10", lis[name, "top10"])
        findings.append(Finding.of("task", False, name, judgement))
    verdicts = {PERSON: summarise(findings).verdict}
    return Outcome(float(t.max()), lis, dict(evidence.uncertainty), verdicts)


def simulated_row(scanner: Scanner, kind: Kind, scans: int, seed: int) -> list[object]:
    """Each scan's noise serves alone, and under a symmetric and a lateralised brain."""
    geometry, regions = scanner.geometry, load_regions(scanner.geometry)
    sides = {name: scanner.regions[name] for name in JUDGED}
    rng = np.random.default_rng(seed)
    from_maps: dict[Case, list[Outcome]] = {NOISE: [], SYMMETRIC: [], THIRD: []}
    from_series = []
    for number in range(scans):
        noise = [scanner.scan(NOISE, rng) for _ in range(kind.runs)]
        for case, outcomes in from_maps.items():
            fits = [_activated(run, scanner, case) for run in noise]
            maps = np.full((kind.runs, geometry.n), np.nan, np.float32)
            maps[:, scanner.rows] = [getattr(fit, kind.stat) for fit in fits]
            methods = HEADLINE if case is NOISE else METHODS
            outcomes.append(assess_maps(list(maps), geometry, regions, kind.stat, number, methods))
            if case is THIRD:
                from_series.append(_assess(combine_runs(fits), scanner.cortex, sides, HEADLINE))

    def least_coverage(methods: Sequence[str]) -> Rate:
        rates = (
            sum((coverage(from_maps[case], region, method) for case in (SYMMETRIC, THIRD)), Rate())
            for region in JUDGED
            for method in methods
        )
        return min(rates, key=lambda rate: rate.value)

    rates = (
        verdict_rate(from_maps[NOISE], PERSON, SIDES),
        verdict_rate(from_maps[SYMMETRIC], PERSON, SIDES),
        verdict_rate(from_maps[THIRD], PERSON, ["right"]),
        least_coverage(HEADLINE),
        least_coverage(METHODS[1:]),
        verdict_rate(from_maps[THIRD], PERSON, ["left"]),
        verdict_rate(from_series, PERSON, ["left"]),
    )
    return [f"{rate.value:.1%}" for rate in rates]


def _activated(noise: TaskMap, scanner: Scanner, case: Case) -> TaskMap:
    """The fit that the scan would have had with this activation, which leaves no residual."""
    amplitude = scanner.activation(case) * scanner.amplitude_per_t
    return replace(noise, effect=noise.effect + np.float32(amplitude))


def real_summaries(
    folder: Path, sign: int = 1, heights: tuple[float, float] = (0, 0), seed: int = 0
) -> Counter[str]:
    """The summaries of a folder's z maps, times ``sign``, with foci of these heights added."""
    said: Counter[str] = Counter()
    for path in sorted(folder.rglob("*_statmap.nii.gz")):
        image = read_statmap(path)
        regions = load_regions(image.geometry)
        values = sign * image.values + foci(image.geometry, regions, *heights)
        changed = image.geometry.to_image(values)
        changed.header.set_intent("z score")
        found = map_laterality(changed, image.geometry.space, random_seed=seed)
        said[found.summary.verdict] += 1
    return said


def _real_rows(data: Path, seed: int) -> Iterator[list[object]]:
    language, null = data / "language-maps", data / "near-null-maps"
    for name, folder, sign, heights in (
        ("language", language, 1, (0, 0)),
        ("language, negated", language, -1, (0, 0)),
        ("near-null", null, 1, (0, 0)),
        ("near-null, foci 4 : 4", null, 1, (4, 4)),
        ("near-null, foci 8 : 8", null, 1, (8, 8)),
        ("near-null, foci 8 : 2.7", null, 1, (8, 2.7)),
        ("near-null, foci 2.7 : 8", null, 1, (2.7, 8)),
    ):
        said = real_summaries(folder, sign, heights, seed)
        yield [name, *(said[x] for x in (*SIDES, "bilateral", "mixed", "inconclusive"))]


def _simulated_rows(data: Path, scans: int, seed: int) -> Iterator[list[object]]:
    for name, kind in KINDS.items():
        if isinstance(kind.noise, str):
            scanner = real_noise_scanner(data / kind.noise, "surface" in kind.noise, seed)
        else:
            scanner = SmoothedScanner(MNI2009, kind.noise, seed)
        yield [name, *simulated_row(scanner, kind, scans, seed)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("simulated", "real"))
    parser.add_argument("--scans", type=int, default=200, help="for each case")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--tsv", type=Path, help="where to store the tables")
    options = parser.parse_args()
    if options.scans < 2:
        parser.error("--scans must be at least 2")
    if not (data := os.environ.get("BIDS_LATERAL_TEST_DATA")):
        parser.error("set BIDS_LATERAL_TEST_DATA to the folder of real test data")
    tables = []
    if options.only != "real":
        rows = _simulated_rows(Path(data), options.scans, options.seed)
        tables += ["## Simulated", markdown_table(HEADER, rows)]
    if options.only != "simulated":
        header = ("real maps", *SIDES, "bilateral", "mixed", "inconclusive")
        tables += ["## Real", markdown_table(header, _real_rows(Path(data), options.seed))]
    publish("\n\n".join(tables), options.tsv)


if __name__ == "__main__":
    main()
