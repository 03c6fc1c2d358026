import math

import numpy as np
import pytest
from scipy import ndimage, signal

from benchmarks.calibration import rest as calibration
from benchmarks.calibration.rest_scans import Case, Scanner
from bids_lateral.methods.indices.formulas import top10_cut, top10_index
from bids_lateral.methods.rest.denoise import build_projection
from bids_lateral.methods.rest.fchc import fchc_of_coefficients
from bids_lateral.methods.rest.time_blocks import time_blocks
from bids_lateral.methods.rest.uncertainty import mirror_pairs, resample_run, rest_uncertainty, thin
from bids_lateral.methods.verdict.rules import SIDES, judge

# Each hemisphere is a line of locations 2 mm apart, with two language areas.
N = 120
Y = np.tile(2.0 * np.arange(N), 2)
IS_LEFT = np.arange(2 * N) < N
MIRROR = np.roll(np.arange(2 * N), N)
XYZ = np.column_stack([np.where(IS_LEFT, -40, 40), Y, 0 * Y])
AREAS = {"frontal": (Y >= 20) & (Y < 60), "temporal": (Y >= 140) & (Y < 180)}
TARGETS = AREAS["frontal"] | AREAS["temporal"]


def projection_of(n_volumes=150, keep=None, denoise=True):
    keep = np.ones(n_volumes, bool) if keep is None else keep
    times, none = 2.0 * np.arange(n_volumes), np.empty((n_volumes, 0))
    return build_projection(times, none, keep, bandpass=denoise, detrend=denoise)


def scan(rng, left, right, n_volumes=150):
    """Smooth, autocorrelated noise, and in each hemisphere a network of the given strength."""
    noise = ndimage.gaussian_filter1d(rng.normal(size=(2, N, n_volumes)), 1.5, axis=1)
    networks = np.c_[left * IS_LEFT, right * ~IS_LEFT] * TARGETS[:, None]
    white = 2.3 * noise.reshape(2 * N, -1) + networks @ rng.normal(size=(2, n_volumes))
    return signal.lfilter([1], [1, -0.5], white)


def analyse(runs, projection, rows=slice(None), areas=AREAS, resamples=100):
    """Each region's LI and uncertainty, on the locations that `rows` keeps."""
    kept = np.arange(2 * N)[rows]
    row_of = np.full(2 * N, -1)
    row_of[kept] = np.arange(len(kept))
    regions = {name: ((m & IS_LEFT)[rows], (m & ~IS_LEFT)[rows]) for name, m in areas.items()}
    where = (IS_LEFT[rows], TARGETS[rows])
    layout = {"mirror": row_of[MIRROR[rows]], "cortex": np.ones(len(kept), bool)}
    rng = np.random.default_rng(np.abs(runs[0]).max(axis=0).argsort())
    coefficients = [projection.apply(run[rows]) for run in runs]
    draws = [
        resample_run(c, projection, *where, XYZ[rows], regions, resamples, rng, **layout)
        for c in coefficients
    ]
    contrast = np.mean([fchc_of_coefficients(c, *where).contrast for c in coefficients], axis=0)
    spread, cut = rest_uncertainty(draws, contrast, regions), top10_cut(contrast)
    return {
        name: (top10_index(contrast[left], contrast[right], cut).li, spread[name])
        for name, (left, right) in regions.items()
    }


def frontal(scans, left, right, projection, **options):
    rng = np.random.default_rng(0)
    n_volumes = len(projection.keep)
    runs = (scan(rng, left, right, n_volumes) for _ in range(scans))
    return [analyse([run], projection, **options)["frontal"] for run in runs]


def labels(results):
    return [judge(*result).label for result in results]


def test_a_symmetric_brain_seldom_gets_a_side_though_the_plain_rule_often_gives_one():
    results = frontal(80, 1, 1, projection_of(keep=np.arange(150) % 25 > 3))
    # At a true rate of 5%, more than 9 of 80 happens once in 150 tries.
    assert sum(label in SIDES for label in labels(results)) <= 9
    assert sum(abs(li) > 0.2 for li, _ in results) > 30
    assert all(spread.p_noise < 0.05 for _, spread in results)
    assert all((s.p_side < 0.05) == (s.low > 0 or s.high < 0) for _, s in results)
    assert all(-1 <= s.low <= li <= s.high <= 1 for li, s in results)


def test_smooth_noise_is_neither_a_side_nor_bilateral():
    assert labels(frontal(40, 0, 0, projection_of())).count("inconclusive") >= 36


def test_a_saturated_li_gets_its_side_and_an_interval_with_width():
    results = frontal(10, 1, 0.3, projection_of(300))
    assert labels(results) == ["left"] * 10
    assert all(li > 0.95 and spread.high - spread.low > 0.1 for li, spread in results)


def test_targets_missing_on_one_side_do_not_make_a_side():
    # The areas fluctuate apart, so the left frontal one is a larger share of its side's targets.
    rng = np.random.default_rng(1)
    rows = ~(IS_LEFT & AREAS["temporal"] & (Y >= 150))
    areas = np.column_stack([m & side for m in AREAS.values() for side in (IS_LEFT, ~IS_LEFT)])
    runs = (scan(rng, 0.5, 0.5, 600) + 2 * areas @ rng.normal(size=(4, 600)) for _ in range(12))
    projection = projection_of(600)
    results = [analyse([run], projection, rows)["frontal"] for run in runs]
    assert np.mean([li for li, _ in results]) > 0.5
    assert labels(results).count("left") <= 2


def test_mirrored_data_give_the_mirrored_interval():
    run = scan(np.random.default_rng(2), 1, 0.8)
    li, spread = analyse([run], projection_of())["temporal"]
    mirrored_li, mirrored = analyse([run[MIRROR]], projection_of())["temporal"]
    assert (li, spread.low, spread.high, spread.p_side, spread.p_noise) == pytest.approx(
        (-mirrored_li, -mirrored.high, -mirrored.low, mirrored.p_side, mirrored.p_noise), abs=0.02
    )


def test_runs_together_find_a_side_that_each_alone_seldom_does():
    rng = np.random.default_rng(3)
    runs = [scan(rng, 0.6, 0.5) for _ in range(16)]
    alone = [analyse([run], projection_of())["frontal"] for run in runs]
    assert labels(alone).count("left") < 8
    assert labels([analyse(runs, projection_of())["frontal"]]) == ["left"]


def test_an_empty_region_has_no_interval():
    run = scan(np.random.default_rng(4), 1, 1)
    li, spread = analyse([run], projection_of(), areas={"empty": Y < 0})["empty"]
    assert all(map(math.isnan, (li, spread.low, spread.high)))
    assert judge(li, spread).label == "inconclusive"


def test_targets_without_any_counterpart_allow_every_li():
    rows = ~np.where(IS_LEFT, AREAS["temporal"], AREAS["frontal"])
    run = scan(np.random.default_rng(5), 1, 1)
    _, spread = analyse([run], projection_of(), rows)["frontal"]
    assert (spread.low, spread.high) == (-1, 1)


@pytest.mark.parametrize("denoise", [True, False])
def test_time_blocks_are_independent_under_a_steep_spectrum_and_local_in_time(denoise):
    projection = projection_of(300, keep=np.arange(300) % 40 > 3, denoise=denoise)
    rotation, blocks = time_blocks(projection)
    packets = projection.basis @ rotation
    np.testing.assert_allclose(packets.T @ packets, np.eye(projection.dof), atol=1e-5)

    lags = np.abs(projection.times[:, None] - projection.times)
    squared = (packets.T @ 0.9 ** (lags / 2) @ packets) ** 2
    # This share of a correlation's sampling variance is hidden from the exchanges.
    assert squared[blocks[:, None] != blocks].sum() / squared.sum() < 0.06

    energy = np.bincount(blocks, packets[np.searchsorted(projection.times, 290)] ** 2)
    # Three of the thirty blocks hold most of one volume.
    assert np.sort(energy)[-3:].sum() > energy.sum() / 2


def test_filtered_noise_passes_the_noise_test_no_more_than_chance():
    rng, n = np.random.default_rng(3), 400
    is_left, everywhere = np.arange(2 * n) < n, np.ones(2 * n, bool)
    xyz = np.tile(rng.uniform(10, 200, (n, 3)), (2, 1)) * np.where(is_left, -1, 1)[:, None]
    regions = {"whole": (is_left, ~is_left)}
    layout = {"mirror": np.roll(np.arange(2 * n), n), "cortex": everywhere}
    projection, low_pass = projection_of(denoise=False), signal.butter(8, 0.3)
    passes = 0
    for _ in range(30):
        noise = signal.lfilter(*low_pass, rng.normal(size=(2 * n, 200)))[:, 50:]
        where = (is_left, np.arange(2 * n) % 5 == 0, xyz, regions)
        draws = resample_run(projection.apply(noise), projection, *where, 39, rng, **layout)
        passes += draws.coupling["whole"].argmax() == 0
    assert passes <= 3


def test_thinning_fills_each_quota_and_its_weights_restore_the_sizes():
    xyz = np.tile(np.random.default_rng(6).uniform(0, 100, (5000, 3)), (2, 1))
    is_left = np.arange(10_000) < 5000
    pairs = mirror_pairs(is_left, np.roll(np.arange(10_000), 5000), xyz)
    whole, small, tiny = (xyz[:, 0] < edge for edge in (100, 10, 0.2))
    sample, weights = thin(pairs, [(whole, 200), (small, 100), (tiny, 100)])
    np.testing.assert_array_equal(sample[1], sample[0] + 5000)
    assert tiny[sample].sum() == tiny.sum()
    assert 99 <= small[sample[0]].sum() <= 112
    assert sample.shape[1] < 300
    for mask in (whole, small, xyz[:, 1] < 50):
        assert weights[mask[sample[0]]].sum() == pytest.approx(mask.sum() / 2, rel=0.06)


def test_a_small_calibration_with_the_real_covariance(real_data):
    scanner = Scanner(real_data)
    symmetric, real = Case("symmetric", "symmetric"), Case("real", "real", minutes=15)
    results = {
        case: calibration.run_case(scanner, case, scans, seed=0)
        for case, scans in ((symmetric, 20), (real, 8))
    }
    assert calibration.verdict_rate(results[symmetric], "person", SIDES).hits <= 3
    assert calibration.plain_rate(results[symmetric], "frontal", SIDES).hits >= 8
    assert calibration.coverage(results[symmetric], "frontal").hits >= 17
    assert calibration.verdict_rate(results[real], "frontal", ["left"]).hits >= 3
    assert calibration.verdict_rate(results[real], "person", ["right", "mixed"]).hits == 0
    assert "| symmetric |" in calibration.tables(results)["A side named in a symmetric brain"]
