import math

import numpy as np
import pytest

from bids_lateral.methods.indices.formulas import area_means
from bids_lateral.methods.verdict.rules import (
    Uncertainty,
    coverage_doubts,
    dominance,
    judge,
    scan_doubts,
)


@pytest.mark.parametrize(
    ("li", "low", "high", "p_noise", "label", "reason"),
    [
        (0.5, 0.01, 0.8, 0.01, "left", None),
        (-0.5, -0.8, -0.01, 0.01, "right", None),
        (0.9, -0.01, 1.0, 0.01, "inconclusive", "includes 0"),
        (0.2, 0.1, 0.5, 0.01, "bilateral", None),
        (0.0, -0.51, 0.3, 0.01, "inconclusive", "beyond ±0.5"),
        (0.0, -0.1, 0.1, 0.3, "inconclusive", "above noise"),
        (0.9, 0.5, 1.0, 0.3, "inconclusive", "above noise"),
        (math.nan, math.nan, math.nan, 0.01, "inconclusive", "above noise"),
    ],
)
def test_verdict(li, low, high, p_noise, label, reason):
    verdict = judge(li, Uncertainty(low, high, 0.01, p_noise))
    assert verdict.label == label
    assert reason in verdict.reason if reason else verdict.reason is None


@pytest.mark.parametrize(
    ("quiet", "words"), [(["right"], "on the right"), (["left", "right"], "on either side alone")]
)
def test_a_quiet_side_rules_out_bilateral_but_not_a_side(quiet, words):
    verdict = judge(0.1, Uncertainty(-0.1, 0.3, 0.3, 0.01), quiet_sides=quiet)
    assert (verdict.label, verdict.reason) == ("inconclusive", f"no activation above noise {words}")
    assert judge(0.6, Uncertainty(0.3, 0.8, 0.01, 0.01), quiet_sides=quiet).label == "left"


def test_plain_rule():
    labels = [dominance(li) for li in (0.21, 0.2, -0.2, -0.21, math.nan)]
    assert labels == ["left", "bilateral", "bilateral", "right", None]


@pytest.mark.parametrize(
    ("doubts", "words"),
    [
        (coverage_doubts(0.4, 0.4), "poorly covered"),
        (coverage_doubts(0.7, 1.0), "unevenly covered"),
        (scan_doubts(100, 0, 0.1), "too short"),
        (scan_doubts(300, 0.25, 0.1), "too much motion"),
        (scan_doubts(300, 0, 0.7), "too much motion"),
    ],
)
def test_doubt_overrules_a_clear_interval(doubts, words):
    verdict = judge(0.9, Uncertainty(0.8, 1, 0.001, 0.001), doubts)
    assert verdict.label == "inconclusive"
    assert words in verdict.reason


def test_good_scan_raises_no_doubt():
    assert coverage_doubts(0.85, 1.0) == scan_doubts(290, 0.05, None) == []


def test_area_means_by_hand():
    values = np.array([4.0, 1.0, np.nan, -2.0, 6.0])
    is_left = np.array([True, True, True, False, False])
    rows = area_means(values, 3.0, np.array([44, 44, 44, 44, 0]), is_left, ~is_left)
    assert len(rows) == 32
    assert [row for row in rows if row[2]] == [(44, "left", 2, 2.5, 2.0), (44, "right", 1, -2, 0)]
