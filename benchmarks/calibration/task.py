"""A quick trial of the task's intervals, for the tests and for work on a rule.

``python -m benchmarks.calibration.task`` prints each region's rates for Gaussian foci. It leaves
out the checks, so it is no part of the published calibration.
"""

import argparse
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.calibration.rates import Rate, markdown_table
from benchmarks.calibration.task_scans import Case, Scanner
from bids_lateral.methods.indices.formulas import top10_cut, top10_index
from bids_lateral.methods.indices.table import region_indices
from bids_lateral.methods.task.activation import quiet_sides
from bids_lateral.methods.task.glm import TaskMap
from bids_lateral.methods.task.uncertainty import METHODS, task_uncertainty
from bids_lateral.methods.verdict.rules import SIDES, Uncertainty, dominance, judge
from bids_lateral.methods.verdict.summary import Finding, summarise

PERSON = "person"
NOISE = Case("pure noise", 0, 0)
SYMMETRIC = Case("6 : 6", 6, 6)
THIRD = Case("6 : 2", 6, 2)
MIRRORED = Case("2 : 6", 2, 6)
CROSSED = Case("crossed", 6, 2, crossed=True)
VOLUME_CASES = (
    NOISE,
    SYMMETRIC,
    Case("6 : 6, censored", 6, 6, censored=0.16),
    Case("6 : 6, two runs", 6, 6, runs=2),
    Case("6 : 6, filled", 6, 6, filled=True),
    Case("6 : 6, plain noise", 6, 6, plain_noise=True),
    THIRD,
    MIRRORED,
    Case("6 : 2, censored", 6, 2, censored=0.16),
    Case("6 : 2, two runs", 6, 2, runs=2),
    Case("6 : 2, filled", 6, 2, filled=True),
    Case("6 : 2, plain noise", 6, 2, plain_noise=True),
    Case("12 : 4", 12, 4),
    Case("3 : 1", 3, 1),
    Case("6 : 4", 6, 4),
    Case("0 : 6", 0, 6),
    CROSSED,
)
SUITES = {
    "volume": ("MNI152NLin2009cAsym", VOLUME_CASES),
    "surface": ("fsLR", (SYMMETRIC, THIRD)),
}


@dataclass(frozen=True)
class Outcome:
    """What the product says of one scan. Verdicts are by region, and for the person."""

    peak: float
    lis: dict[tuple[str, str], float]
    uncertainties: dict[tuple[str, str], Uncertainty]
    verdicts: dict[str, str]


Results = dict[Case, list[Outcome]]


def assess(task_map: TaskMap, cortex: np.ndarray, regions: dict) -> Outcome:
    t = task_map.t
    uncertainties = task_uncertainty(task_map, cortex, regions)
    cut, quiet = top10_cut(t[cortex]), quiet_sides(task_map, cortex, regions)
    lis, findings = {}, []
    for region, (left, right) in regions.items():
        indices = region_indices(t[left], t[right]) | {"top10": top10_index(t[left], t[right], cut)}
        lis |= {(region, method): indices[method].li for method in METHODS}
        li, uncertainty = lis[region, "top10"], uncertainties[region, "top10"]
        verdict = judge(li, uncertainty, quiet_sides=quiet[region])
        findings.append(Finding("task", False, region, li, uncertainty, verdict))
    verdicts = {finding.region: finding.verdict.label for finding in findings}
    verdicts[PERSON] = summarise(findings).verdict
    return Outcome(float(np.nanmax(t)), lis, uncertainties, verdicts)


def run_case(scanner: Scanner, case: Case, scans: int, seed: int) -> list[Outcome]:
    rng = np.random.default_rng([seed, *case.name.encode()])
    return [assess(scanner.scan(case, rng), scanner.cortex, scanner.regions) for _ in range(scans)]


def verdict_rate(outcomes: Sequence[Outcome], where: str, labels: Sequence[str]) -> Rate:
    return Rate.of(outcome.verdicts[where] in labels for outcome in outcomes)


def plain_rate(outcomes: Sequence[Outcome], region: str, labels: Sequence[str]) -> Rate:
    return Rate.of(dominance(outcome.lis[region, "top10"]) in labels for outcome in outcomes)


def coverage(outcomes: Sequence[Outcome], region: str, method: str) -> Rate:
    """Of the scans that have an LI, those whose interval holds the mean LI of them all."""
    scored = [outcome for outcome in outcomes if np.isfinite(outcome.lis[region, method])]
    mean = np.mean([outcome.lis[region, method] for outcome in scored])
    intervals = (outcome.uncertainties[region, method] for outcome in scored)
    return Rate.of(interval.low <= mean <= interval.high for interval in intervals)


def report(results: Results) -> str:
    """Markdown tables of percentages, each with its 95% interval."""
    no_side = {case: found for case, found in results.items() if case.left == case.right}
    symmetric = {case: found for case, found in no_side.items() if case.left}
    sided = {c: found for c, found in results.items() if c not in no_side and not c.crossed}
    thirds = {case: found for case, found in sided.items() if _ratio(case) == 1 / 3}
    main = {case: found for case, found in thirds.items() if case in (THIRD, MIRRORED)}
    strong = {case: found for case, found in sided.items() if _ratio(case) <= 1 / 3}
    sections = {
        "A side is named where there is none (target: at most 5%)": _rates(
            no_side, lambda _: SIDES, most=0.05
        ),
        "The wrong side is named (target: at most 1%)": _rates(
            sided, lambda case: ["right" if case.left > case.right else "left"], 0.01, pooled=True
        ),
        "A lateralised brain is called bilateral (target: at most 5%)": _rates(
            strong, lambda _: ["bilateral"], most=0.05, pooled=True
        )
        + _rates(
            {case: found for case, found in sided.items() if case not in strong},
            lambda _: ["bilateral"],
            most=0.05,
        ),
        "The side is named when the other has a third of the amplitude (target: at least 90%)": (
            _rates(main, _true_side, least=0.9, pooled=True)
            + _rates({c: thirds[c] for c in thirds if c not in main}, _true_side, least=0.9)
        ),
        "A symmetric brain is called bilateral (target: at least 60%)": _rates(
            symmetric, lambda _: ["bilateral"], least=0.6
        ),
    }
    regions = _regions(results)
    tables = {
        title: markdown_table(["case", *regions, PERSON], rows) for title, rows in sections.items()
    }
    if CROSSED in results:
        labels = {"a side": SIDES} | {x: [x] for x in ("bilateral", "mixed", "inconclusive")}
        tables["The summary of a brain with Broca 6 : 2 and Wernicke 2 : 6"] = markdown_table(
            ["case", *labels],
            [[CROSSED.name, *(verdict_rate(results[CROSSED], PERSON, x) for x in labels.values())]],
        )
    tables["Intervals cover the mean LI (target: at least 90%)"] = markdown_table(
        ["method", *regions, "lowest of any case and region"],
        [_coverage_row(results, method) for method in METHODS],
    )
    tables["The mean (SD) of `top10`, and the mean of the map's highest t"] = markdown_table(
        ["case", *regions, "highest t"], [_spread_row(*item) for item in results.items()]
    )
    return "\n\n".join(f"### {title}\n\n{table}" for title, table in tables.items())


def _true_side(case: Case) -> list[str]:
    return ["left" if case.left > case.right else "right"]


def _ratio(case: Case) -> float:
    return min(case.left, case.right) / max(case.left, case.right)


def _regions(results: Results) -> list[str]:
    return [where for where in next(iter(results.values()))[0].verdicts if where != PERSON]


def _rates(
    results: Results,
    labels: Callable[[Case], Sequence[str]],
    most: float = 1.0,
    least: float = 0.0,
    pooled: bool = False,
) -> list[list[str]]:
    """A row for each case, or one for all. The plain rule's rate follows each region's."""
    if not results:
        return []
    names = [case.name for case in results]
    pool = " and ".join(names) if len(names) <= 2 else f"{len(names)} cases, pooled"
    groups = {pool: list(results)} if pooled else {case.name: [case] for case in results}
    rows = []
    for name, cases in groups.items():
        cells = [name]
        for where in [*_regions(results), PERSON]:
            rate = sum((verdict_rate(results[c], where, labels(c)) for c in cases), Rate())
            cells.append(_marked(rate, rate.at_most(most), rate.at_least(least)))
            if where != PERSON:
                plain = sum((plain_rate(results[c], where, labels(c)) for c in cases), Rate())
                cells[-1] += f" [{100 * plain.value:.0f}]"
        rows.append(cells)
    return rows


def _marked(rate: Rate, *standings: str) -> str:
    if "missed" in standings:
        return f"**{rate}**"
    return f"*{rate}*" if "within error" in standings else str(rate)


def _coverage_row(results: Results, method: str) -> list[str]:
    regions = _regions(results)
    rates = {
        (case, region): coverage(outcomes, region, method)
        for case, outcomes in results.items()
        for region in regions
    }
    pooled = [sum((rates[case, region] for case in results), Rate()) for region in regions]
    case, region = min(rates, key=lambda key: rates[key].value)
    cells = [_marked(rate, rate.at_least(0.9)) for rate in (*pooled, rates[case, region])]
    return [f"`{method}`", *cells[:-1], f"{cells[-1]}: {case.name}; {region}"]


def _spread_row(case: Case, outcomes: list[Outcome]) -> list[str]:
    regions = _regions({case: outcomes})
    lis = [[outcome.lis[region, "top10"] for outcome in outcomes] for region in regions]
    cells = [f"{np.nanmean(li):z.2f} ({np.nanstd(li):.2f})" for li in lis]
    return [case.name, *cells, f"{np.mean([outcome.peak for outcome in outcomes]):.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suite", choices=SUITES, default="volume")
    parser.add_argument("--scans", type=int, default=200, help="for each case")
    parser.add_argument("--voxel-mm", type=float, default=4.0)
    parser.add_argument("--seed", type=int, default=2)
    options = parser.parse_args()
    if options.scans < 2:
        parser.error("--scans must be at least 2")
    space, cases = SUITES[options.suite]
    scanner = Scanner(space, options.voxel_mm, options.seed)
    results = {}
    for number, case in enumerate(cases, 1):
        print(f"Case {number} of {len(cases)}: {case.name}", file=sys.stderr)
        results[case] = run_case(scanner, case, options.scans, options.seed)
    print(report(results))


if __name__ == "__main__":
    main()
