"""How often rest verdicts and intervals are right: ``python -m benchmarks.calibration.rest``."""

import argparse
import os
import pickle
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.calibration.lesions import LESION_SITES, lesion_doubts, native_lesion
from benchmarks.calibration.rates import Rate, markdown_table
from benchmarks.calibration.rest_scans import Case, Layout, Scanner
from benchmarks.calibration.tables import publish
from bids_lateral.methods.indices.formulas import top10_cut, top10_index
from bids_lateral.methods.rest.evidence import missing_noise, rest_evidence
from bids_lateral.methods.rest.fchc import fchc_of_coefficients
from bids_lateral.methods.rest.time_blocks import evenness
from bids_lateral.methods.rest.uncertainty import resample_run
from bids_lateral.methods.verdict.doubts import Doubt
from bids_lateral.methods.verdict.rules import SIDES, coverage_doubts, dominance
from bids_lateral.methods.verdict.summary import DECIDING_REGIONS, Finding, summarise
from bids_lateral.settings import BUILT_IN_REGIONS, Settings

PERSON = "person"
PLACES = (*BUILT_IN_REGIONS, PERSON)
MESH_STEP = 4
CASES = (
    Case("symmetric", "symmetric"),
    Case("real, 15 min", "real", minutes=15),
    Case("symmetric, censored", "symmetric", censored=0.16),
    Case("symmetric, filtered beforehand", "symmetric", prefiltered=True),
    Case("real", "real"),
    Case("pure noise", "noise"),
    Case("symmetric, two runs", "symmetric", runs=2),
    Case("real, 15 min, Neurosynth", "real", minutes=15, neurosynth=True),
    Case("real, 10 min", "real", minutes=10),
    Case("symmetric, left dropout", "symmetric", dropout=True),
    Case("symmetric, 15 min", "symmetric", minutes=15),
    Case("symmetric, bursts", "symmetric", bursts=3),
    Case("mirrored, censored", "mirrored", censored=0.16),
    Case("pure noise, filtered beforehand", "noise", prefiltered=True),
    Case("symmetric, volume", "symmetric", volume=True),
    Case("symmetric, noisier left", "symmetric", noise=(1.1, 2.5)),
    Case("symmetric, 15 min, noisier left", "symmetric", minutes=15, noise=(1.1, 2.5)),
    Case("real, noisier left", "real", noise=(1.1, 2.5)),
    Case("real, 15 min, noisier left", "real", minutes=15, noise=(1.1, 2.5)),
    Case("symmetric, native lesion", "symmetric", lesion=(8, 35)),
    Case("real, 15 min, native lesion", "real", minutes=15, lesion=(8, 35)),
)
TRUE_SIDE = {"real": "left", "mirrored": "right"}
WRONG_SIDE = {"real": "right", "mirrored": "left"}


@dataclass(frozen=True)
class Outcome:
    """What the product says of one scan: by region, and for the person."""

    findings: dict[str, Finding]
    # As they would be without evening the noise out.
    unchecked: dict[str, Finding]

    def verdict(self, place: str) -> str:
        if place == PERSON:
            return summarise(list(self.findings.values())).verdict
        return self.findings[place].verdict.label


Results = dict[Case, list[Outcome]]


def assess(
    scanner: Scanner,
    case: Case,
    at: Layout,
    rng: np.random.Generator,
    doubts: Callable[[str], list[Doubt]] = lambda region: [],
) -> Outcome:
    maps, draws, evennesses = [], [], []
    for _ in range(case.runs):
        coefficients, projection = scanner.run(case, at.rows, rng)
        maps.append(fchc_of_coefficients(coefficients, at.is_left, at.targets).contrast)
        evennesses.append(evenness(coefficients, projection))
        where = (at.is_left, at.targets, at.xyz, at.regions)
        missing = missing_noise(coefficients, np.zeros(len(at.rows)), at.mirror, at.xyz)
        layout = {"mirror": at.mirror, "cortex": at.cortex, "missing_noise": missing}
        draws.append(
            resample_run(coefficients, projection, *where, Settings.resamples, rng, **layout)
        )
    contrast = np.mean(maps, axis=0)
    evidence = rest_evidence(draws, evennesses, contrast, at.regions)
    findings = [
        {
            name: Finding.of("rest", True, name, known.judge(name, "top10", li, doubts(name)))
            for name, li in indices(contrast, at).items()
        }
        for known in (evidence, replace(evidence, corrected={}))
    ]
    return Outcome(*findings)


def assess_lesioned(
    scanner: Scanner, case: Case, whole: Layout, rng: np.random.Generator
) -> Outcome:
    site = LESION_SITES[rng.integers(2)] + rng.normal(0, 5, 3)
    with TemporaryDirectory() as folder:
        regions = native_lesion(
            scanner.geometry, site, rng.uniform(*case.lesion), rng, Path(folder)
        )
    at = scanner.layout(case, MESH_STEP, regions)

    def doubts(name: str) -> list[Doubt]:
        shares = (
            a.sum() / b.sum() for a, b in zip(at.regions[name], whole.regions[name], strict=True)
        )
        return [*lesion_doubts(regions), *coverage_doubts(*shares)]

    return assess(scanner, case, at, rng, doubts)


def indices(contrast: np.ndarray, at: Layout) -> dict[str, float]:
    cut = top10_cut(contrast[at.cortex])
    return {
        region: top10_index(contrast[left], contrast[right], cut).li
        for region, (left, right) in at.regions.items()
    }


def run_case(scanner: Scanner, case: Case, scans: int, seed: int) -> list[Outcome]:
    layout = scanner.layout(case, MESH_STEP)
    rng = np.random.default_rng([seed, *case.name.encode()])
    one = assess_lesioned if case.lesion else assess
    return [one(scanner, case, layout, rng) for _ in range(scans)]


def verdict_rate(outcomes: Sequence[Outcome], place: str, labels: Sequence[str]) -> Rate:
    return Rate.of(outcome.verdict(place) in labels for outcome in outcomes)


def plain_rate(outcomes: Sequence[Outcome], region: str, labels: Sequence[str]) -> Rate:
    return Rate.of(dominance(outcome.findings[region].li) in labels for outcome in outcomes)


def mean_li(outcomes: Sequence[Outcome], region: str) -> float:
    return float(np.nanmean([outcome.findings[region].li for outcome in outcomes]))


def coverage(outcomes: Sequence[Outcome], region: str) -> Rate:
    """Of the scans that have an LI, those whose interval holds the mean LI of them all."""
    mean = mean_li(outcomes, region)
    findings = [outcome.findings[region] for outcome in outcomes]
    return Rate.of(
        f.uncertainty.low <= mean <= f.uncertainty.high for f in findings if np.isfinite(f.li)
    )


def _pool(rates: Iterable[Rate]) -> Rate:
    return sum(rates, Rate())


def _verdict_table(results: Results, labels: dict[str, Sequence[str]], pooled: bool) -> str:
    """Rates of the verdicts that `labels` gives for each kind of brain, and the plain rule's."""
    rows = {
        case.name: [verdict_rate(outcomes, place, labels[case.brain]) for place in PLACES]
        + [plain_rate(outcomes, region, labels[case.brain]) for region in DECIDING_REGIONS]
        for case, outcomes in sorted(results.items(), key=_reading_order)
        if case.brain in labels
    }
    if pooled and len(rows) > 1:
        rows["**pooled**"] = [_pool(column) for column in zip(*rows.values(), strict=True)]
    header = ["case", *PLACES, *(f"±0.2 rule, {region}" for region in DECIDING_REGIONS)]
    return markdown_table(header, ([name, *rates] for name, rates in rows.items()))


def _side_rates(outcomes: Sequence[Outcome]) -> list[Rate]:
    checked = [outcome.verdict(PERSON) for outcome in outcomes]
    unchecked = [summarise(list(outcome.unchecked.values())).verdict for outcome in outcomes]
    return [Rate.of(v == side for v in found) for found in (checked, unchecked) for side in SIDES]


def _region_table(results: Results, cell) -> str:
    rows = (
        [case.name, *(cell(outcomes, region) for region in BUILT_IN_REGIONS)]
        for case, outcomes in sorted(results.items(), key=_reading_order)
    )
    return markdown_table(["case", *BUILT_IN_REGIONS], rows)


def _reading_order(item: tuple[Case, list[Outcome]]) -> tuple:
    case = item[0]
    return ["noise", "symmetric", "real", "mirrored"].index(case.brain), case.minutes, case.name


def tables(results: Results) -> dict[str, str]:
    def verdicts(labels: dict[str, Sequence[str]], pooled: bool = True) -> str:
        return _verdict_table(results, labels, pooled)

    return {
        "A side named in pure noise": verdicts({"noise": SIDES}),
        "A side named in a symmetric brain": verdicts({"symmetric": SIDES}),
        "The wrong side named": verdicts({brain: [side] for brain, side in WRONG_SIDE.items()}),
        "A lateralised brain called bilateral": verdicts(dict.fromkeys(TRUE_SIDE, ("bilateral",))),
        "The true side named": verdicts(
            {brain: [side] for brain, side in TRUE_SIDE.items()}, pooled=False
        ),
        "Noise, or a symmetric brain, called bilateral": verdicts(
            dict.fromkeys(("noise", "symmetric"), ("bilateral",)), pooled=False
        ),
        "The person's side, and without evening the noise out": markdown_table(
            ["case", "left", "right", "left, unchecked", "right, unchecked"],
            ([case.name, *_side_rates(outcomes)] for case, outcomes in results.items()),
        ),
        "Intervals that cover the mean LI": _region_table(results, coverage),
        "Mean LI": _region_table(results, lambda *args: f"{mean_li(*args):.2f}"),
    }


def mesh_check(scanner: Scanner, scans: int, seed: int) -> str:
    """The LI on the thinned mesh less that on the whole mesh, in the same scans."""
    rows = []
    clean = (case for case in CASES if not (case.noise or case.lesion))
    for case in (case for case in clean if case.brain == "real" and case.minutes == 15):
        whole, thinned = scanner.layout(case, 1), scanner.layout(case, MESH_STEP)
        errors = []
        for scan in range(scans):
            lis = []
            for at in (thinned, whole):
                coefficients, _ = scanner.run(case, at.rows, np.random.default_rng([seed, scan]))
                contrast = fchc_of_coefficients(coefficients, at.is_left, at.targets).contrast
                lis.append(list(indices(contrast, at).values()))
            errors.append(np.subtract(*lis))
        rows.append(
            [case.name, *(f"{e.mean():+.3f} ± {e.std():.3f}" for e in np.transpose(errors))]
        )
    return markdown_table(["case", *whole.regions], rows)


def _cached_case(scanner: Scanner, case: Case, args: argparse.Namespace) -> list[Outcome]:
    size = (args.scans, args.seed)
    if args.resume is None:
        return run_case(scanner, case, *size)
    file = args.resume / f"{case.name} {size}.pickle"
    if not file.exists():
        args.resume.mkdir(parents=True, exist_ok=True)
        file.write_bytes(pickle.dumps(run_case(scanner, case, *size)))
    return pickle.loads(file.read_bytes())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("BIDS_LATERAL_TEST_DATA"))
    parser.add_argument("--scans", type=int, default=200)
    parser.add_argument("--seed", type=int, default=2022)
    parser.add_argument("--case", action="append", choices=[case.name for case in CASES])
    parser.add_argument("--faults", action="store_true", help="unequal noise and lesions instead")
    parser.add_argument("--mesh-scans", type=int, default=5, help="scans for the mesh check")
    parser.add_argument("--resume", type=Path, help="a folder that keeps each finished case")
    parser.add_argument("--tsv", type=Path, help="where to store the tables")
    args = parser.parse_args()
    if args.data is None:
        parser.error("set BIDS_LATERAL_TEST_DATA, or pass --data")

    scanner, results = cache(partial(Scanner, args.data)), {}
    faults = [case for case in CASES if case.noise or case.lesion]
    suite = [CASES[1], *faults] if args.faults else [case for case in CASES if case not in faults]
    for case in [case for case in CASES if case.name in args.case] if args.case else suite:
        results[case] = _cached_case(scanner(volume=case.volume), case, args)
        print(f"{case.name}: done at {time.process_time():.0f} CPU-s", file=sys.stderr)
    sections = tables(results)
    if args.mesh_scans:
        sections["Thinned less whole mesh"] = mesh_check(
            scanner(volume=False), args.mesh_scans, args.seed
        )
    publish("\n\n".join(f"## {title}\n\n{table}" for title, table in sections.items()), args.tsv)


if __name__ == "__main__":
    main()
