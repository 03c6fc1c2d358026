from dataclasses import replace

import numpy as np
import pytest

from bids_lateral.methods.verdict.rules import Uncertainty, coverage_doubts, judge
from bids_lateral.methods.verdict.summary import Finding, summarise

REGIONS = ("frontal", "temporal", "language", "broca", "wernicke")
UNSURE = {"width": 0.9, "p_side": 0.3}


def finding(source, region, li, width=0.15, p_side=0.001, p_noise=0.001):
    spread = Uncertainty(li - width, li + width, p_side, p_noise)
    return Finding(source, source == "rest", region, li, spread, judge(li, spread))


@pytest.mark.parametrize(
    ("task", "rest", "verdict", "evidence", "disagrees"),
    [
        ([0.7, 0.6], [0.5, 0.5], "left", "task and rest", False),
        ([0.7, -0.7], [], "mixed", "task", True),
        ([0.7, 0.7], [-0.6, -0.6], "mixed", "task and rest", True),
        ([0.7, 0.0], [], "left", "task", True),
        ([0.7, 0.7], [0.0, 0.0], "left", "task", True),
        ([0.0, 0.1], [0.6, 0.6], "bilateral", "task", True),
        ([], [-0.6, -0.5], "right", "rest", False),
        ([], [], "inconclusive", None, False),
    ],
)
def test_summary_shows_disagreement(task, rest, verdict, evidence, disagrees):
    summary = summarise(
        [
            finding(source, region, li)
            for source, values in (("task", task), ("rest", rest))
            for region, li in zip(("frontal", "temporal"), values, strict=False)
        ]
    )
    assert (summary.verdict, summary.evidence) == (verdict, evidence)
    assert bool(summary.disagreements) == disagrees
    assert ("56–62%" in summary.statement) == (evidence == "rest")


@pytest.mark.parametrize(
    "findings",
    [
        [finding("task", "frontal", 0.4, p_side=0.04), finding("task", "temporal", 0.1, 0.8)],
        [finding("task", "frontal", 0.0), finding("task", "temporal", 0.7, 0.8)],
        [finding("task", "frontal", -0.7, 0.8), finding("rest", "frontal", 0.7)],
    ],
    ids=["one marginal region", "bilateral beside a leaning region", "rest against a leaning task"],
)
def test_summary_holds_back(findings):
    assert summarise(findings).verdict == "inconclusive"


def test_language_region_can_decide_and_others_cannot():
    unsure = [finding("task", region, 0.4, 0.6, 0.2) for region in ("frontal", "temporal")]
    assert summarise([*unsure, finding("task", "language", 0.6)]).verdict == "left"
    assert summarise([*unsure, finding("task", "broca", 0.6)]).verdict == "inconclusive"


def one_map(source="task", sure="language", p_side=0.04, **lis):
    """Five regions with an LI of 0.4 unless given; only one names a side, and marginally."""
    return [
        finding(source, region, lis.get(region, 0.4), p_side=p_side)
        if region == sure
        else finding(source, region, lis.get(region, 0.4), **UNSURE)
        for region in REGIONS
    ]


IN_WORDS = {
    "frontal": "the frontal region",
    "temporal": "the temporal region",
    "language": "Broca's and Wernicke's areas together",
    "broca": "Broca's area",
    "wernicke": "Wernicke's area",
}


@pytest.mark.parametrize("sure", REGIONS)
def test_a_marginal_side_stands_when_broca_and_wernicke_both_agree(sure):
    summary = summarise(one_map(sure=sure))
    assert (summary.verdict, summary.disagreements) == ("left", ())
    assert summary.statement.endswith(f"comes from {IN_WORDS[sure]} in task.")
    for witness in {"broca", "wernicke"} - {sure}:
        assert summarise(one_map(sure=sure, **{witness: 0.15})).verdict == "inconclusive"


@pytest.mark.parametrize(("p_side", "verdict"), [(0.009, "left"), (0.011, "inconclusive")])
def test_without_supporting_a_side_must_pass_one_test_in_five(p_side, verdict):
    assert summarise(one_map(p_side=p_side, wernicke=0.0)).verdict == verdict


def test_a_second_task_halves_the_level_but_a_resting_scan_does_not():
    assert summarise([*one_map(), *one_map("other", sure=None)]).verdict == "inconclusive"
    assert summarise([*one_map(p_side=0.02), *one_map("other", sure=None)]).verdict == "left"
    assert summarise([*one_map(), *one_map("rest", sure=None)]).verdict == "left"


@pytest.mark.parametrize("coverage", [(1.0, 0.6), (0.4, 0.4)])
def test_a_witness_that_lacks_coverage_is_not_heard(coverage):
    *others, wernicke = one_map()
    doubted = judge(wernicke.li, wernicke.uncertainty, coverage_doubts(*coverage))
    assert summarise([*others, replace(wernicke, verdict=doubted)]).verdict == "inconclusive"


def test_rest_has_no_supporting():
    assert summarise(one_map("rest")).verdict == "inconclusive"


@pytest.mark.parametrize("region", ["temporal", "wernicke"])
def test_a_lean_the_other_way_withholds_the_side_and_is_shown(region):
    crossed = one_map(sure="frontal", p_side=1e-6, **{region: -0.5})
    summary = summarise(crossed)
    assert summary.verdict == "inconclusive"
    assert summary.disagreements == (f"{IN_WORDS[region]} in task leans right, but not reliably",)

    only_noise = finding("task", region, -0.5, p_noise=0.4, **UNSURE)
    assert summarise([only_noise if f.region == region else f for f in crossed]).verdict == "left"


def test_broca_against_wernicke_is_mixed():
    findings = [*one_map(sure="broca")[:4], finding("task", "wernicke", -0.6)]
    summary = summarise(findings)
    assert summary.verdict == "mixed"
    expected = "Broca's area in task is left, but Wernicke's area in task is right"
    assert expected in summary.disagreements


@pytest.mark.parametrize(
    ("temporal", "language", "verdict"),
    [(0.3, 0.1, "bilateral"), (0.6, 0.1, "inconclusive"), (0.3, 0.3, "inconclusive")],
)
def test_bilateral_must_outnumber_slight_leans(temporal, language, verdict):
    lis = {"frontal": 0.0, "temporal": temporal, "language": language}
    summary = summarise([finding("task", r, li, max(0.3, 1.1 * li), 0.3) for r, li in lis.items()])
    assert summary.verdict == verdict
    assert "the temporal region in task leans left, but not reliably" in summary.disagreements


def test_mirroring_exchanges_the_sides_and_order_does_not_matter():
    rng, seen = np.random.default_rng(0), set()
    exchanged = {"left": "right", "right": "left"}
    for _ in range(300):
        centre = rng.choice([0, 0.4])
        rows = [
            (source, region, rng.normal(centre, 0.25), rng.uniform(0.2, 0.7), rng.uniform(0, 0.05))
            for source in ("task", "rest")
            for region in REGIONS
        ]
        verdict = summarise([finding(*row) for row in rows]).verdict
        mirrored = [finding(s, region, -li, *rest) for s, region, li, *rest in reversed(rows)]
        assert summarise(mirrored).verdict == exchanged.get(verdict, verdict)
        seen.add(verdict)
    assert seen >= {"left", "bilateral", "mixed", "inconclusive"}


def test_a_region_without_coverage_has_no_vote():
    spared = Uncertainty(-1, -0.5, 0.001, 0.001)
    verdict = judge(-1, spared, coverage_doubts(0.01, 0.01))
    findings = [
        finding("task", "frontal", 0.8),
        Finding("task", False, "wernicke", -1, spared, verdict),
    ]
    assert summarise(findings).verdict == "left"


def test_a_statement_names_the_lean_that_withheld_the_side():
    findings = [finding("task", "frontal", 0.8), finding("task", "wernicke", -0.6, 0.9, 0.1)]
    summary = summarise(findings)
    assert summary.verdict == "inconclusive"
    assert "a lean to the right in Wernicke's area" in summary.statement
    assert [doubt.code for doubt in summary.doubts] == ["opposing_lean"]


@pytest.mark.parametrize(
    ("p_side", "p_language", "verdict"),
    [
        (0.005, 0.9, "left"),
        (0.03, 0.04, "left"),
        (0.03, 0.06, "inconclusive"),
        (0.2, 0.005, "left"),
        (0.2, 0.02, "inconclusive"),
    ],
)
def test_a_less_certain_region_needs_language_cortex_as_a_whole(p_side, p_language, verdict):
    temporal = finding("task", "temporal", 0.5, 0.3 if p_side < 0.05 else 0.7, p_side)
    others = [finding("task", region, 0.1, **UNSURE) for region in REGIONS if region != "temporal"]
    assert summarise([replace(temporal, p_language=p_language), *others]).verdict == verdict


@pytest.mark.parametrize(("p_side", "verdict"), [(0.005, "left"), (0.03, "inconclusive")])
def test_only_a_firm_region_outweighs_a_bilateral_one(p_side, verdict):
    language = replace(finding("task", "language", 0.25, 0.2, p_side), p_language=0.001)
    frontal = finding("task", "frontal", 0.1, 0.25, 0.3)
    others = [finding("task", name, 0.2, **UNSURE) for name in ("temporal", "broca", "wernicke")]
    assert frontal.verdict.label == "bilateral"
    assert summarise([language, frontal, *others]).verdict == verdict


def test_the_statement_denies_activation_only_where_there_is_none():
    silent = finding("task", "temporal", 0.3, p_noise=0.5)
    active = finding("task", "frontal", 0.5, **UNSURE)
    statement = summarise([active, silent]).statement
    assert "There is no activation above noise in the temporal region in task." in statement

    also_silent = finding("task", "frontal", 0.5, p_noise=0.5)
    assert "There is no activation above noise." in summarise([also_silent, silent]).statement
