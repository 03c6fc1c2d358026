import math

import numpy as np
import pytest

from bids_lateral.methods.indices.formulas import (
    bin_width,
    li_curves,
    mirror_index,
    top10_cut,
    top10_index,
)
from bids_lateral.methods.indices.resampled import brumer_draws, top10_cuts, top10_draws
from bids_lateral.methods.indices.table import METHODS, laterality_index, region_indices
from tests.methods.literal_indices import literal_indices

LEFT = [5.5, 4.25, 3.5, 2, 2, 0.5, -1]
RIGHT = [3.25, 2, 1.5, 0.75, 0.25, 0]
KNOWN = {
    "threshold": 0.5,
    "curve": 0.428571,
    "ave": 0.494339,
    "ave_sum": 0.621418,
    "histo": 0.395349,
    "auc": 0.399061,
}


def sides(seed):
    rng = np.random.default_rng(seed)
    left, right = (rng.normal(rng.uniform(0, 2), 2, rng.integers(8, 300)) for _ in range(2))
    # Odd seeds have ties, within and across the sides.
    return (left.round(1), right.round(1)) if seed % 2 else (left, right)


@pytest.mark.parametrize("method", METHODS)
def test_known_answers(method):
    assert laterality_index(LEFT, RIGHT, method) == pytest.approx(KNOWN[method], abs=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_agrees_with_a_loop_over_thresholds(seed):
    found = {method: index.li for method, index in region_indices(*sides(seed)).items()}
    assert found == pytest.approx(literal_indices(*sides(seed)), abs=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_mirroring_negates_exactly_whatever_the_order(seed):
    left, right = sides(seed)
    shuffled = [np.random.default_rng(0).permutation(side) for side in (right, left)]
    for method in METHODS:
        assert laterality_index(left, right, method) == -laterality_index(*shuffled, method)
    assert top10_index(left, right, 1.0).li == -top10_index(*shuffled, 1.0).li
    assert np.array_equal(li_curves(left, right)["li"], -li_curves(*shuffled)["li"])


@pytest.mark.parametrize("method", METHODS)
def test_empty_sides(method):
    assert math.isnan(laterality_index([], [], method))
    assert math.isnan(laterality_index([-1, 0, np.nan], [np.inf], method))
    assert laterality_index([4.0, 5.0, 9.0], [-1.0], method) == 1
    assert laterality_index([], [4.0], method) == -1


def test_counts_stand_in_where_there_is_no_area():
    assert laterality_index([2, 2, 2], [2], "auc") == 0.5
    assert laterality_index([2, 2, 2], [2], "histo") == 0.5
    # sd 0.55 and N = 4 give a width of 1: one bin.
    assert laterality_index([0.01, 0.02, 0.99], [0.98], "histo") == 0.5


def test_nearly_equal_values_need_no_huge_histogram():
    assert -1 <= laterality_index([5, 5 + 1e-12], [5 + 2e-12], "histo") <= 1


@pytest.mark.parametrize(("raw", "width"), [(0.149, 0.1), (1.6, 2), (39, 30), (4.1, 5), (0.76, 1)])
def test_bin_width_is_rounded_as_in_matlab(raw, width):
    assert bin_width(raw * 2 / 3.5, 8) == pytest.approx(width)


def test_threshold_is_exclusive_and_masks_and_shapes_are_honoured():
    assert laterality_index([2, 3], [2, 2], "threshold", threshold=2) == 1
    masked = np.ma.array([[4, 5], [6, 7]], mask=[[0, 1], [1, 1]])
    assert laterality_index(masked, [4], "threshold") == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "top10"}, "method must be one of"),
        ({"left": "map.nii.gz"}, "left must be an array of real numbers"),
        ({"right": [1j]}, "right must be"),
        ({"right": None}, "right must be"),
        ({"left": [[1, 2], [3]]}, "left must be"),
        ({"threshold": math.nan}, "threshold must be"),
        ({"threshold": "3"}, "threshold must be"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        laterality_index(**{"left": LEFT, "right": RIGHT, **arguments})


def test_top10():
    cortex = [*range(-10, 11), np.nan]
    assert top10_cut(cortex) == 8
    assert top10_cut(cortex, positive_only=True) == pytest.approx(9.1)
    index = top10_index([7, 8, 10], [9, np.nan], 8)
    assert (index.li, index.left, index.right, index.n_left, index.n_right) == (1 / 3, 18, 9, 2, 1)
    assert top10_index([-1, 1], [-2, 0], -5).li == 1
    assert math.isnan(top10_index([1], [2], top10_cut([-1], positive_only=True)).li)


def test_mirror_keeps_negative_values_and_drops_broken_pairs():
    index = mirror_index([3, -1, np.nan, 5], [1, -2, 7, np.nan])
    assert (index.li, index.left, index.right, index.n_left) == (1.5, 1, -0.5, 2)
    assert math.isnan(mirror_index([], []).li)
    with pytest.raises(ValueError, match="pair up"):
        mirror_index([1], [1, 2])


def test_curves_count_at_or_above_each_step():
    left, right = sides(3)
    pooled = sorted((v for v in [*left, *right] if v > 0), reverse=True)
    curves = li_curves(left, right)
    cuts = [pooled[math.ceil(k * len(pooled) / 100) - 1] for k in range(1, 101)]
    cuts += list(np.linspace(0, pooled[0], 100))
    for side, name in ((left, "n_left"), (right, "n_right")):
        assert list(curves[name]) == [np.sum((side >= cut) & (side > 0)) for cut in cuts]
    assert (curves["axis"][49], curves["x"][49]) == ("fraction", 0.5)
    assert curves["li"][49] == laterality_index(left, right, "curve")
    assert np.isnan(li_curves([], [-1])["li"]).all()


@pytest.mark.parametrize(("n_left", "n_right"), [(300, 200), (2, 2), (5, 0)])
def test_batched_indices_equal_the_single_ones(n_left, n_right):
    rng = np.random.default_rng(0)
    cortex = np.float32(rng.normal(size=(40, 600)) + rng.normal(size=(40, 1)))
    left, right = cortex[:, :n_left], cortex[:, n_left : n_left + n_right]
    batched = brumer_draws(left, right) | {"top10": top10_draws(left, right, top10_cuts(cortex))}
    for row, values in enumerate(cortex):
        single = region_indices(left[row], right[row])
        single["top10"] = top10_index(left[row], right[row], top10_cut(values))
        for method, lis in batched.items():
            assert lis[row] == pytest.approx(single[method].li, abs=1e-4, nan_ok=True), method
