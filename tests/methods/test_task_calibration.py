"""A small run of the calibration benchmark."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binomtest

from benchmarks.calibration.rates import Rate
from benchmarks.calibration.task import (
    CROSSED,
    NOISE,
    PERSON,
    THIRD,
    coverage,
    plain_rate,
    report,
    run_case,
    verdict_rate,
)
from benchmarks.calibration.task_scans import Case, Scanner
from bids_lateral.methods.task.uncertainty import METHODS
from bids_lateral.methods.verdict.rules import SIDES

SYMMETRIC = Case("symmetric", 6, 6, censored=0.16, filled=True)
RIGHT = Case("right", 2, 6, filled=True)
PLACES = ("frontal", "temporal", PERSON)
SCANS = 30


@pytest.fixture(scope="module")
def results():
    scanner = Scanner("MNI152NLin2009cAsym", 6, seed=7, fields=600)
    cases = (NOISE, SYMMETRIC, THIRD, RIGHT, CROSSED)
    return {case: run_case(scanner, case, SCANS, seed=7) for case in cases}


def pooled(outcomes, labels):
    return sum((verdict_rate(outcomes, where, labels) for where in PLACES), Rate())


def assert_rare(rate, trials):
    """Fail unless there were this many trials, and their hits are plausible at a rate of 5%."""
    assert rate.trials == trials
    assert binomtest(rate.hits, trials).proportion_ci(method="wilson").low <= 0.05


@pytest.mark.parametrize("case", [NOISE, SYMMETRIC], ids=lambda case: case.name)
def test_no_side_is_named_where_there_is_none(results, case):
    assert_rare(pooled(results[case], SIDES), 3 * SCANS)


def test_the_plain_rule_names_a_side_in_pure_noise(results):
    assert plain_rate(results[NOISE], "frontal", SIDES).hits >= SCANS / 3


def test_lateralised_brains_are_not_misread(results):
    assert pooled(results[THIRD], ["right"]) == Rate(0, 3 * SCANS)
    assert pooled(results[RIGHT], ["left"]) == Rate(0, 3 * SCANS)
    assert_rare(pooled(results[THIRD] + results[RIGHT], ["bilateral"]), 6 * SCANS)


def test_noise_does_not_dilute_one_sided_foci_into_a_bilateral_hemisphere(results):
    assert plain_rate(results[THIRD], "hemisphere", ["bilateral"]).hits > SCANS / 6
    assert_rare(verdict_rate(results[THIRD], "hemisphere", ["bilateral"]), SCANS)


def test_a_crossed_brain_is_not_summarised_as_one_side(results):
    assert_rare(verdict_rate(results[CROSSED], PERSON, SIDES), SCANS)


def test_it_is_not_merely_cautious(results):
    assert verdict_rate(results[THIRD], PERSON, ["left"]).hits >= 0.8 * SCANS
    assert pooled(results[RIGHT], ["right"]).hits >= 0.9 * 3 * SCANS
    assert pooled(results[SYMMETRIC], ["bilateral"]).hits >= 0.6 * 3 * SCANS


@pytest.mark.parametrize("method", METHODS)
def test_intervals_cover_the_planted_li_of_zero(results, method):
    outcomes = results[NOISE] + results[SYMMETRIC]
    places = [(found, (region, method)) for found in outcomes for region in PLACES[:2]]
    intervals = [found.uncertainties[key] for found, key in places if np.isfinite(found.lis[key])]
    assert len(intervals) >= 60
    assert np.mean([interval.low <= 0 <= interval.high for interval in intervals]) >= 0.9


@pytest.mark.parametrize("method", METHODS)
def test_intervals_cover_the_mean_li(results, method):
    rates = (coverage(found, region, method) for found in results.values() for region in PLACES[:2])
    covered = sum(rates, Rate())
    assert covered.trials >= 8 * SCANS
    assert covered.value >= 0.9


def test_the_report_gives_each_rate_beside_the_plain_rules(results):
    def scan(verdict, li):
        found = results[NOISE][0]
        verdicts, lis = dict.fromkeys(found.verdicts, verdict), dict.fromkeys(found.lis, li)
        return replace(found, verdicts=verdicts, lis=lis)

    # Three of ten are given a side, and six lie beyond 0.2.
    scans = [scan("left", 0.5)] * 2 + [scan("right", -0.5)]
    scans += [scan("inconclusive", -0.3)] * 3 + [scan("bilateral", 0.1)] * 4
    lines = report(results | {NOISE: scans}).splitlines()
    row = next(line for line in lines if line.startswith("| pure noise"))
    # Wilson's interval of 3 in 10 is 0.108 to 0.603. Bold marks the missed target.
    assert row.split("|")[2].strip() == "**30.0 (10.8–60.3)** [60]"


@pytest.mark.parametrize("hits", [0, 7, 200])
def test_rates_have_wilsons_interval(hits):
    assert Rate(hits, 200).interval == pytest.approx(
        tuple(binomtest(hits, 200).proportion_ci(method="wilson"))
    )
