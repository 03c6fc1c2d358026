import tracemalloc

import nibabel as nib
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from bids_lateral.errors import UnusableDataError
from bids_lateral.methods.rest.correlations import count_above, tiled
from bids_lateral.methods.rest.cuts import count_among, pair_quantiles
from bids_lateral.methods.rest.denoise import build_projection
from bids_lateral.methods.rest.fchc import fchc, fchc_of_coefficients

DENSITIES = (0.1, 0.2, 0.3, 0.4, 0.5)


def literal_fchc(series, is_left, in_target):
    r = np.corrcoef(series)
    among_targets = r[np.ix_(in_target, in_target)][np.triu_indices(in_target.sum(), 1)]
    cuts = [np.quantile(among_targets, 1 - density) for density in DENSITIES]
    within, across = np.zeros((2, len(series)))
    for source in range(len(series)):
        same = in_target & (is_left == is_left[source])
        other = in_target & ~same
        for density, cut in zip(DENSITIES, cuts, strict=True):
            connected = r[source] > cut
            connected[source] = False
            within[source] += connected[same].mean() * 0.5 / density / len(DENSITIES)
            across[source] += connected[other].mean() * 0.5 / density / len(DENSITIES)
    return within, across, cuts


def brain(n, n_volumes=60, target_share=0.4, seed=0):
    rng = np.random.default_rng(seed)
    is_left, in_target = rng.random(n) < 0.55, rng.random(n) < target_share
    networks = (rng.random((n, 3)) * [0.5, 0.5, 1]) * np.c_[is_left, ~is_left, in_target]
    series = networks @ rng.normal(size=(3, n_volumes)) + rng.normal(size=(n, n_volumes))
    return series, is_left, in_target


@pytest.mark.parametrize("n", [23, 300])
def test_it_equals_the_literal_version(n):
    within, across, cuts = literal_fchc(*brain(n, seed=2))
    result = fchc(*brain(n, seed=2))
    np.testing.assert_allclose(result.cuts, cuts, atol=1e-6)
    np.testing.assert_allclose(result.within, within, atol=1e-6)
    np.testing.assert_allclose(result.across, across, atol=1e-6)
    np.testing.assert_allclose(result.contrast, within - across, atol=1e-6)


@pytest.mark.parametrize("kind", ["networks", "two crowds", "copies", "one course"])
def test_the_cuts_and_counts_of_many_targets_are_those_of_the_whole_matrix(kind):
    series, is_left, _ = brain(1500, seed=3)
    if kind == "two crowds":
        series = 0.01 * series + series[np.arange(1500) % 5 // 4]
    elif kind == "copies":
        series = np.repeat(series[:300], 5, axis=0)
    elif kind == "one course":
        series = series[0] * np.where(is_left, 1, -1)[:, None]
    series = np.float32(series / np.linalg.norm(series, axis=1, keepdims=True))
    order, levels = np.argsort(is_left), 1 - np.array(DENSITIES)
    series, is_left = series[order], is_left[order]
    r = series.astype(float) @ series.T
    expected = np.quantile(r[np.triu_indices(1500, 1)], levels)
    np.fill_diagonal(r, np.nan)

    cuts, counts = count_among([series[~is_left], series[is_left]], levels)
    np.testing.assert_allclose(cuts, expected, atol=2e-6)
    np.testing.assert_allclose(pair_quantiles(series, levels), expected, atol=2e-6)
    for side, found in zip((~is_left, is_left), counts, strict=True):
        # Only a pair within rounding of the cut may go either way.
        least, most = ((r[side] > expected[:, None, None] + e).sum(1) for e in (2e-6, -2e-6))
        assert (least <= found).all() and (found <= most).all()


def test_more_tiles_than_a_byte_can_count():
    targets = np.tile(np.float32([0.6, 0.8]), (100_000, 1))
    counts = count_above(targets[:2] * np.float32([[1], [-1]]), tiled(targets), np.float32([0.5]))
    assert counts.tolist() == [[100_000, 0]]


def test_cuts_among_more_targets_are_read_from_a_histogram_of_all_pairs():
    series = brain(2300, seed=4)[0]
    series = np.float32(series / np.linalg.norm(series, axis=1, keepdims=True))
    r, levels = (series @ series.T)[np.triu_indices(2300, 1)], 1 - np.array(DENSITIES)
    counts, edges = np.histogram(r.astype(float), np.linspace(-1, 1, 2**14 + 1))
    expected = np.interp(levels * r.size, np.r_[0, counts.cumsum()], edges)
    np.testing.assert_allclose(pair_quantiles(series, levels), expected, rtol=0, atol=3e-7)


def test_many_tiles_and_binned_cuts_stay_within_a_connection_of_the_literal_version():
    data = brain(2600, target_share=0.85)
    within, across, cuts = literal_fchc(*data)
    result = fchc(*data)
    np.testing.assert_allclose(result.cuts, cuts, atol=5e-6)
    np.testing.assert_allclose(result.contrast, within - across, atol=1.5e-3)


def test_a_pair_whose_r_is_the_cut_is_not_connected():
    # Six targets have 15 pairs, so the median is one of them.
    for seed in range(20):
        series = np.random.default_rng(seed).normal(size=(6, 200))
        is_left, in_target = np.arange(6) < 3, np.ones(6, bool)
        result = fchc(series, is_left, in_target)
        # Pairs above the five cuts, each counted from both ends, weighted by 0.1 / density.
        connections = 2 * (2 / 1 + 3 / 2 + 5 / 3 + 6 / 4 + 7 / 5)
        assert 3 * (result.within + result.across).sum() == pytest.approx(connections, abs=1e-4)


def test_quantiles_of_identical_and_opposite_series():
    series = np.float32([[0.6, 0.8]] * 3 + [[-0.6, -0.8]] * 3)
    np.testing.assert_allclose(pair_quantiles(series, np.array([0.9, 0.5])), [1, -1], atol=1e-6)


def test_locations_without_signal_are_nan_and_are_not_targets():
    series, is_left, in_target = brain(200)
    in_target[:3] = True
    expected = fchc(series[3:], is_left[3:], in_target[3:])
    series[0], series[1, 5], series[2, 0] = 1234.567, np.nan, np.inf
    result = fchc(series, is_left, in_target)
    assert np.isnan([result.within[:3], result.across[:3], result.contrast[:3]]).all()
    np.testing.assert_allclose(result.contrast[3:], expected.contrast, atol=1e-6)


def test_order_side_labels_and_units_change_nothing():
    series, is_left, in_target = brain(300, seed=2)
    expected = fchc(series, is_left, in_target).contrast
    order = np.random.default_rng(1).permutation(300)
    for scaled in (100 * series + 10_000, 1e-12 * series, 1e12 * series):
        result = fchc(scaled[order], ~is_left[order], in_target[order])
        np.testing.assert_allclose(result.contrast, expected[order], atol=1e-6)


def test_integers_and_lists_are_taken_as_they_are():
    series, is_left, in_target = brain(100)
    integers = (5000 * series).astype(np.int16)
    result = fchc(integers, is_left.astype(int).tolist(), in_target.tolist())
    np.testing.assert_allclose(
        result.within, literal_fchc(integers, is_left, in_target)[0], atol=1e-6
    )


def test_coefficients_give_the_maps_of_the_denoised_series():
    series, is_left, in_target = brain(300, n_volumes=150, seed=2)
    keep = np.arange(150) % 11 > 0
    projection = build_projection(
        2.0 * np.arange(150), series[:4].T + 1, keep, bandpass=True, detrend=True
    )
    series, is_left, in_target = series[4:], is_left[4:], in_target[4:]
    denoised = series[:, keep] @ projection.basis @ projection.basis.T
    result = fchc_of_coefficients(projection.apply(series), is_left, in_target)
    within, across, _ = literal_fchc(denoised, is_left, in_target)
    np.testing.assert_allclose(result.contrast, within - across, atol=1e-6)


def test_threads_change_nothing_and_the_limit_is_restored():
    data = brain(2600, target_share=0.85)
    results = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            before = threadpool_info()
            results.append(fchc(*data).contrast)
            assert threadpool_info() == before
    np.testing.assert_array_equal(*results)


def test_neither_product_is_held_whole():
    series, is_left, in_target = brain(16_000, n_volumes=20, target_share=0.5)
    with threadpool_limits(1):
        tracemalloc.start()
        fchc(series, is_left, in_target)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    half_of_target_pairs = 4 * in_target.sum() ** 2 / 2
    assert peak < half_of_target_pairs / 8


def test_bad_arguments_are_named():
    series, is_left, in_target = brain(50)
    with pytest.raises(ValueError, match="locations × time"):
        fchc(series[0], is_left, in_target)
    with pytest.raises(ValueError, match="is_left"):
        fchc(series.T, is_left, in_target)
    with pytest.raises(ValueError, match="in_target"):
        fchc(series, is_left, np.arange(50))
    with pytest.raises(UnusableDataError, match="right hemisphere"):
        fchc(series, is_left, is_left)


def test_a_real_scan_gives_the_expected_maps(real_data):
    folder = real_data / "rest-surface"
    image = nib.load(next(folder.glob("derivatives/fmriprep/sub-01/func/*.dtseries.nii")))
    target, *expected = nib.load(folder / "expected/fchc.dscalar.nii").get_fdata()
    is_left = image.header.get_axis(1).name == "CIFTI_STRUCTURE_CORTEX_LEFT"
    result = fchc(image.get_fdata(dtype=np.float32).T, is_left, target > 0)
    np.testing.assert_allclose(
        [result.within, result.across, result.contrast], expected, rtol=0, atol=0.005
    )
