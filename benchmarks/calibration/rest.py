"""A small, fast calibration of the resting intervals on a thinned mesh, for the tests.

It calls the methods directly, and so leaves out most checks. The published rates come from
`rest_suite`.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.calibration.rates import Rate, markdown_table
from benchmarks.calibration.rest_scans import Case, Layout, Scanner
from bids_lateral.methods.indices.formulas import top10_cut, top10_index
from bids_lateral.methods.rest.evidence import missing_noise, rest_evidence
from bids_lateral.methods.rest.fchc import fchc_of_coefficients
from bids_lateral.methods.rest.time_blocks import evenness
from bids_lateral.methods.rest.uncertainty import resample_run
from bids_lateral.methods.verdict.rules import SIDES, dominance
from bids_lateral.methods.verdict.summary import DECIDING_REGIONS, Finding, summarise
from bids_lateral.settings import BUILT_IN_REGIONS, Settings

PERSON = "person"
PLACES = (*BUILT_IN_REGIONS, PERSON)
MESH_STEP = 4
TRUE_SIDE = {"real": "left", "mirrored": "right"}
WRONG_SIDE = {"real": "right", "mirrored": "left"}


@dataclass(frozen=True)
class Outcome:
    """What the product says of one scan: by region, and for the person."""

    findings: dict[str, Finding]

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
    findings = {
        name: Finding.of("rest", True, name, evidence.judge(name, "top10", li))
        for name, li in indices(contrast, at).items()
    }
    return Outcome(findings)


def indices(contrast: np.ndarray, at: Layout) -> dict[str, float]:
    cut = top10_cut(contrast[at.cortex])
    return {
        region: top10_index(contrast[left], contrast[right], cut).li
        for region, (left, right) in at.regions.items()
    }


def run_case(scanner: Scanner, case: Case, scans: int, seed: int) -> list[Outcome]:
    layout = scanner.layout(case, MESH_STEP)
    rng = np.random.default_rng([seed, *case.name.encode()])
    return [assess(scanner, case, layout, rng) for _ in range(scans)]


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
        "Intervals that cover the mean LI": _region_table(results, coverage),
        "Mean LI": _region_table(results, lambda *args: f"{mean_li(*args):.2f}"),
    }
