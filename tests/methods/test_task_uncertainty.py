import math
from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter

from bids_lateral.methods.task.activation import quiet_sides
from bids_lateral.methods.task.design import design_matrix
from bids_lateral.methods.task.glm import combine_runs, fit_run
from bids_lateral.methods.task.uncertainty import METHODS, task_uncertainty

SIZE = 1200
LEFT = np.arange(SIZE) < SIZE // 2
CORTEX = np.ones(SIZE, bool)
NEAR = np.tile(np.arange(SIZE // 2) < 120, 2)
FOCUS = np.tile(np.exp(-0.5 * ((np.arange(SIZE // 2) - 60) / 25) ** 2), 2)
REGIONS = {"near": (LEFT & NEAR, ~LEFT & NEAR), "whole": (LEFT, ~LEFT)}
EVENTS = pd.DataFrame({"onset": np.arange(30, 300, 60), "duration": 30, "trial_type": "a"})
DESIGN = design_matrix(np.arange(150) * 2.0, EVENTS, pd.DataFrame(), np.ones(150, bool))


def scan(left, right, seed=0):
    noise = gaussian_filter(np.random.default_rng(seed).normal(size=(SIZE, 150)), (2, 0.7))
    signal = np.outer(FOCUS * np.where(LEFT, left, right), DESIGN["a"])
    return np.float32(100 + noise / noise.std() + signal)


def fit(*runs, seed=0, resamples=200):
    rng = np.random.default_rng(seed)
    effects = [fit_run(run, DESIGN, {"a": {"a": 1}}, resamples, rng)["a"] for run in runs]
    return combine_runs(effects)


def assess(*runs, regions=REGIONS, cortex=CORTEX, **options):
    return task_uncertainty(fit(*runs, **options), cortex, regions)


def test_the_seed_fixes_the_result():
    data = scan(2, 1)
    assert assess(data) == assess(data) != assess(data, seed=1)


@pytest.mark.parametrize("seed", range(3))
def test_mirroring_negates_the_intervals(seed):
    data = scan(2, 1, seed)
    mirrored = assess(np.roll(data, SIZE // 2, axis=0))
    for key, found in assess(data).items():
        expected = (-found.high, -found.low, found.p_side, found.p_noise)
        assert astuple(mirrored[key]) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_p_side_and_the_interval_agree(seed):
    for found in assess(scan(1.4, 1, seed)).values():
        assert (found.p_side < 0.05) == (found.low > 0 or found.high < 0)
        assert -1 <= found.low < found.high <= 1


def test_a_saturated_li_keeps_an_open_interval():
    found = assess(scan(40, -40))["near", "top10"]
    assert found.high == 1
    assert 0.5 < found.low < 0.99


def test_more_runs_narrow_the_interval():
    widths = []
    for count in (1, 4):
        found = assess(*(scan(2, 2, seed) for seed in range(count)))["near", "auc"]
        widths.append(found.high - found.low)
    assert widths[1] < 0.75 * widths[0]


def test_only_activation_passes_the_noise_test():
    assert assess(scan(2, 0))["near", "top10"].p_noise < 0.02
    assert assess(scan(-2, -2))["near", "top10"].p_noise > 0.5


@pytest.mark.parametrize(
    ("left", "right", "quiet"),
    [(2, 2, []), (2, -0.5, ["right"]), (-0.5, 2, ["left"]), (-0.5, -0.5, ["left", "right"])],
)
def test_a_side_without_activation_is_quiet(left, right, quiet):
    assert quiet_sides(fit(scan(left, right)), CORTEX, REGIONS)["near"] == quiet


def test_the_seed_hardly_moves_the_headline_interval():
    data = scan(1.5, 1)
    lows = [assess(data, seed=seed)["near", "top10"].low for seed in range(8)]
    assert np.ptp(lows) < 0.03


def test_empty_regions_and_dead_locations_have_no_interval():
    data = scan(2, 1)
    data[NEAR] = 0
    found = assess(data, regions={**REGIONS, "none": (~CORTEX, ~CORTEX)})
    for method in METHODS:
        assert math.isfinite(found["whole", method].low)
        for region in ("near", "none"):
            assert math.isnan(found[region, method].low)
            assert found[region, method].p_noise == 1


def test_without_cortex_only_top10_is_missing():
    found = assess(scan(2, 1), cortex=~CORTEX)
    assert math.isnan(found["near", "top10"].low)
    assert math.isfinite(found["near", "auc"].low)


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="masks over the map's 1200"):
        assess(scan(1, 1), cortex=CORTEX[1:])
    with pytest.raises(ValueError, match="without resamples"):
        assess(scan(1, 1), resamples=0)
