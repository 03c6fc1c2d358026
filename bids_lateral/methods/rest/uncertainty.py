"""Confidence intervals for the top10 LI of FC-HC, and tests against symmetry and against noise.

If the brain were symmetric, exchanging the two hemispheres' data in any blocks of time would give
an equally likely scan. So random exchanges show how large an LI chance alone gives this person, at
this scan length, however smooth the data are. The procedure is this package's own, and
``docs/calibration.md`` measures how well it holds.

Resampling uses a small, evenly spread sample of *pairs* of mirror-image locations. An array of
pairs has the shape (2, n_pairs), with the left locations in its first row. The sample is not
random, so every run of a session gets the same one.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from bids_lateral.methods.indices.formulas import TOP_PERCENTILE, top10_cut, top10_index
from bids_lateral.methods.rest.correlations import TILE_ROWS, in_threads, tiled
from bids_lateral.methods.rest.denoise import Projection
from bids_lateral.methods.rest.exchange_interval import exchange_interval, li_of_sums
from bids_lateral.methods.rest.fchc import degrees, edge_cuts, unit_rows
from bids_lateral.methods.rest.time_blocks import time_blocks
from bids_lateral.methods.verdict.rules import Uncertainty

_Sides = tuple[np.ndarray, np.ndarray]

_TARGET_PAIRS = 256
# Sampling the targets moves an LI by up to 0.1. That matters only in a long and so precise run,
# which therefore gets twice as many.
_LONG_RUN_SECONDS = 600
_CORTEX_PAIRS = 320
_REGION_PAIRS = 160
_NOISE_TEST_PAIRS = 64
_NOISE_DRAWS = 12
# Smoothing of 15 mm FWHM leaves a correlation of 0.004 at this distance.
_FAR_MM = 30.0
_LEAKAGE_PAIRS = 1024
# Noise with a smooth spectrum leaks at most 4% between blocks; more than this counts as signal.
_MAX_LEAKAGE = 1.05


@dataclass(frozen=True)
class RestDraws:
    """One run's resamples. The first draw is the run as it was acquired.

    Attributes
    ----------
    pairs : ndarray of int, shape (2, n_pairs)
        The sampled locations.
    weights : ndarray, shape (n_pairs,)
        How many pairs of the whole map each sampled pair stands for.
    cortex, paired : ndarray of bool, shape (n_locations,)
        The locations over which top10 takes its percentile, and those that have a mirror image.
    contrast : ndarray, shape (n_draws, 2, n_pairs)
        FC-HC with the hemispheres exchanged in random blocks of time.
    evening : ndarray, shape (2, n_pairs)
        How FC-HC changes when the targets without a mirror image are left out.
    coupling : dict of str to ndarray of shape (n_draws,)
        For each region, the sum of r⁴ between its locations and distant targets, with the region's
        sign reversed in random blocks of time.
    noise_evened : ndarray, shape (n_noise_draws, 2, n_pairs)
        FC-HC with fresh noise added to the quieter location of each pair.
    """

    pairs: np.ndarray
    weights: np.ndarray
    cortex: np.ndarray
    paired: np.ndarray
    contrast: np.ndarray
    evening: np.ndarray
    coupling: dict[str, np.ndarray]
    noise_evened: np.ndarray


def mirror_pairs(is_left: np.ndarray, mirror: np.ndarray, xyz: np.ndarray) -> np.ndarray:
    """List all pairs of mirror-image locations, with neighbours close together in the list.

    Parameters
    ----------
    is_left : ndarray of bool, shape (n_locations,)
        The left hemisphere.
    mirror : ndarray of int, shape (n_locations,)
        The position of each location's mirror image, or −1 if it has none.
    xyz : ndarray, shape (n_locations, 3)
        Coordinates in mm.

    Returns
    -------
    ndarray of int, shape (2, n_pairs)
        The pairs in the order of a k-d tree, so that even steps through them spread evenly.
    """
    left = np.flatnonzero(is_left & (mirror >= 0) & ~is_left[mirror])
    left = left[KDTree(xyz[left], leafsize=1).indices]
    return np.array([left, mirror[left]])


def thin(
    pairs: np.ndarray, quotas: Iterable[tuple[np.ndarray, int]]
) -> tuple[np.ndarray, np.ndarray]:
    """Take a systematic sample of pairs that gives each of several masks its quota.

    Masks that overlap share their pairs: each place is sampled as densely as any mask needs.

    Parameters
    ----------
    pairs : ndarray of int, shape (2, n_pairs)
        The result of `mirror_pairs`.
    quotas : iterable of (ndarray, int)
        Masks of shape (n_locations,), each with the number of pairs wanted in it.

    Returns
    -------
    sample : ndarray of int, shape (2, n_sampled)
        The chosen pairs.
    weights : ndarray, shape (n_sampled,)
        How many pairs each of them stands for.
    """
    density = np.zeros(pairs.shape[1])
    for mask, quota in quotas:
        in_mask = mask[pairs].any(axis=0)
        share = min(1, quota / max(in_mask.sum(), 1))
        density = np.maximum(density, in_mask * share)
    # Choose a pair whenever the running sum of the densities rounds to the next whole number.
    order = np.argsort(density, kind="stable")
    n_due = np.floor(np.cumsum(density[order]) + 0.5)
    chosen = order[np.diff(n_due, prepend=0) > 0]
    return pairs[:, chosen], 1 / density[chosen]


def resample_run(
    coefficients: np.ndarray,
    projection: Projection,
    is_left: np.ndarray,
    in_target: np.ndarray,
    xyz: np.ndarray,
    regions: Mapping[str, _Sides],
    resamples: int,
    rng: np.random.Generator,
    *,
    mirror: np.ndarray,
    cortex: np.ndarray,
    missing_noise: np.ndarray | None = None,
) -> RestDraws:
    """Resample one resting run. All runs of a session must have the same locations.

    Parameters
    ----------
    coefficients : ndarray, shape (n_locations, dof)
        The denoised and smoothed run, in the projection's basis.
    projection : Projection
        The run's denoising.
    is_left, in_target : ndarray of bool, shape (n_locations,)
        The left hemisphere, and the language mask.
    xyz : ndarray, shape (n_locations, 3)
        Coordinates in mm.
    regions : mapping of str to tuple of ndarray
        For each region, the masks of its left and right sides, each of shape (n_locations,).
    resamples : int
        The number of random exchanges.
    rng : numpy.random.Generator
        The source of the exchanges and of the added noise.
    mirror : ndarray of int, shape (n_locations,)
        The position of each location's mirror image, or −1 if it has none.
    cortex : ndarray of bool, shape (n_locations,)
        The locations over which top10 takes its percentile.
    missing_noise : ndarray, shape (n_locations,), optional
        The variance that would make each location as noisy as its mirror image, as a share of its
        own variance. By default, none.

    Returns
    -------
    RestDraws
        The input of `rest_uncertainty` and `evened_lis`.

    Notes
    -----
    1. Sample pairs of sources and of targets, and divide the run into blocks of time.
    2. For each draw, choose each block with a probability of one half. Exchange the hemispheres in
       the chosen blocks, and compute the cuts and FC-HC again.
    3. Compute FC-HC with the two sides' noise made equal, and with their targets made the same.
    4. For the test against noise, reverse each region's sign in the same blocks. That keeps its
       smoothness and spectrum, but breaks its coupling to distant targets.
    """
    paired = mirror >= 0
    paired_targets = in_target & paired & in_target[mirror]
    masks = {name: left | right for name, (left, right) in regions.items()}
    pairs = mirror_pairs(is_left, mirror, xyz)
    region_quotas = [(mask, _REGION_PAIRS) for mask in masks.values()]
    sources, weights = thin(pairs, [(cortex, _CORTEX_PAIRS), *region_quotas])
    is_long = np.ptp(projection.times) > _LONG_RUN_SECONDS
    targets = _sample_pairs(pairs, paired_targets, 2 * _TARGET_PAIRS if is_long else _TARGET_PAIRS)

    rotation, block_of_packet = time_blocks(projection)
    block_flips = rng.random((resamples + 1, block_of_packet.max() + 1)) < 0.5
    flips = block_flips[:, block_of_packet]
    flips[0] = False

    def as_packets(rows: np.ndarray) -> np.ndarray:
        return coefficients[rows] @ rotation

    contrast = np.zeros((len(flips), *sources.shape), np.float32)
    noise_evened = contrast[:_NOISE_DRAWS]
    evening = np.zeros(sources.shape, np.float32)
    if targets.size:
        contrast = _exchanged_contrasts(as_packets(sources), as_packets(targets), flips)
        if missing_noise is None:
            missing_noise = np.zeros(len(paired))
        noise_evened = _contrasts_with_noise(coefficients, sources, targets, missing_noise, rng)
        if (in_target != paired_targets).any():
            evening = _change_without_unpaired_targets(
                coefficients, sources, targets, is_left, in_target, paired_targets
            )

    target_rows = _sample_pairs(pairs, in_target, 2 * _NOISE_TEST_PAIRS).ravel()
    target_series = _unit_series(as_packets(target_rows))
    leakage = _leakage_factors(as_packets(_sample_pairs(pairs, cortex, _LEAKAGE_PAIRS)), flips)
    coupling = {}
    for name, mask in masks.items():
        rows = _sample_pairs(pairs, mask, _NOISE_TEST_PAIRS).ravel()
        is_far = cdist(xyz[rows], xyz[target_rows]) > _FAR_MM
        region_series = _unit_series(as_packets(rows))
        coupling[name] = leakage**2 * _distant_coupling(region_series, target_series, is_far, flips)
    return RestDraws(sources, weights, cortex, paired, contrast, evening, coupling, noise_evened)


def rest_uncertainty(
    draws: Sequence[RestDraws], contrast: np.ndarray, regions: Mapping[str, _Sides]
) -> dict[str, Uncertainty]:
    """Compute a 95% confidence interval and p values for each region's top10 LI of FC-HC.

    Parameters
    ----------
    draws : sequence of RestDraws
        The resamples of each of a session's runs.
    contrast : ndarray, shape (n_locations,)
        The mean FC-HC map of those runs.
    regions : mapping of str to tuple of ndarray
        The regions that were given to `resample_run`.

    Returns
    -------
    dict of str to Uncertainty
        By region. ``p_noise`` is the share of the draws that are coupled to distant targets at
        least as strongly as the scan itself.

    See Also
    --------
    bids_lateral.methods.rest.exchange_interval.exchange_interval : The interval and ``p_side``.
    """
    sample = draws[0]  # all runs have the same sampled locations
    exchanged = np.mean([run.contrast for run in draws], axis=0)
    top_terms = _top10_terms(exchanged, sample)
    square_terms = np.maximum(exchanged, 0) ** 2 * sample.weights
    with_all_targets = np.nan_to_num(contrast[sample.pairs])
    with_paired_targets = with_all_targets + np.mean([run.evening for run in draws], axis=0)
    coverage_terms = _top10_terms(np.array([with_all_targets, with_paired_targets]), sample)
    cut = top10_cut(contrast[sample.cortex])

    results = {}
    for name, (left, right) in regions.items():
        in_region = (left | right)[sample.pairs]
        li = top10_index(contrast[left], contrast[right], cut).li

        # Data that are missing on one side only can give a symmetric brain an LI. So estimate the
        # LI again without unpaired sources, and move it as leaving out unpaired targets does.
        paired = top10_index(contrast[left & sample.paired], contrast[right & sample.paired], cut)
        before, after = np.nan_to_num(li_of_sums(_side_sums(coverage_terms, in_region)))
        even = float(np.clip(np.nan_to_num(paired.li) + after - before, -1, 1))
        low, high, p_side = exchange_interval(
            li, even, _side_sums(top_terms, in_region), _side_sums(square_terms, in_region)
        )

        coupling = np.sum([run.coupling[name] for run in draws], axis=0)
        p_noise = float(np.mean(coupling >= coupling[0]))
        results[name] = Uncertainty(low, high, p_side, p_noise)
    return results


def evened_lis(
    draws: Sequence[RestDraws], contrast: np.ndarray, regions: Mapping[str, _Sides]
) -> dict[str, float]:
    """Estimate each region's top10 LI as it would be if both hemispheres had the same noise.

    Parameters
    ----------
    draws : sequence of RestDraws
        The resamples of each of a session's runs.
    contrast : ndarray, shape (n_locations,)
        The mean FC-HC map of those runs.
    regions : mapping of str to tuple of ndarray
        For each region, the masks of its left and right sides, each of shape (n_locations,).

    Returns
    -------
    dict of str to float
        The LI of the whole map, plus the mean change that adding noise to the quieter side makes
        at the sampled locations. It is kept within −1 to 1.
    """
    sample = draws[0]
    # The first map is the scan as it was acquired, and the others have noise added.
    by_run = [np.concatenate([run.contrast[:1], run.noise_evened]) for run in draws]
    terms = _top10_terms(np.mean(by_run, axis=0), sample)
    cut = top10_cut(contrast[sample.cortex])
    evened = {}
    for name, (left, right) in regions.items():
        in_region = (left | right)[sample.pairs]
        sampled_lis = np.nan_to_num(li_of_sums(_side_sums(terms, in_region)))
        li = np.nan_to_num(top10_index(contrast[left], contrast[right], cut).li)
        evened[name] = float(np.clip(li + sampled_lis[1:].mean() - sampled_lis[0], -1, 1))
    return evened


def _sample_pairs(pairs: np.ndarray, mask: np.ndarray, quota: int) -> np.ndarray:
    """Take an evenly spread sample of about ``quota`` pairs within one mask."""
    sample, _ = thin(pairs, [(mask, quota)])
    return sample


def _side_sums(terms: np.ndarray, in_region: np.ndarray) -> np.ndarray:
    """Sum (n_maps, 2, n_pairs) terms within a region, to give each map's L and R."""
    return (terms * in_region).sum(axis=2)


def _unit_series(series: np.ndarray) -> np.ndarray:
    """Flatten series to rows of length 1. A series without signal becomes 0."""
    rows = unit_rows(series.reshape(-1, series.shape[-1]))
    rows[np.isnan(rows[:, 0])] = 0
    return rows


def _contrast_at_cuts(
    sources: np.ndarray, left_targets: np.ndarray, right_targets: np.ndarray, cuts: np.ndarray
) -> np.ndarray:
    """Compute (2, n_pairs) FC-HC from unit series, with all the left sources before the right."""
    tiles = [tiled(left_targets), tiled(right_targets)]
    starts = range(0, len(sources), TILE_ROWS)
    blocks = [degrees(sources[start : start + TILE_ROWS], tiles, cuts) for start in starts]
    to_left, to_right = np.hstack(blocks)
    leftward = to_left / len(left_targets) - to_right / len(right_targets)
    of_left_sources, of_right_sources = leftward.reshape(2, -1)
    return np.array([of_left_sources, -of_right_sources], np.float32)


def _sampled_contrast(sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Compute the cuts and FC-HC from series of shape (2, n_pairs, dof)."""
    left, right = np.split(_unit_series(targets), 2)
    # The cuts serve both sides alike, so every second target sets them well enough.
    cuts = edge_cuts(np.vstack([left[::2], right[::2]]))
    return _contrast_at_cuts(_unit_series(sources), left, right, cuts)


def _exchanged_contrasts(sources: np.ndarray, targets: np.ndarray, flips: np.ndarray) -> np.ndarray:
    """Compute FC-HC for each row of ``flips``, which marks the packets that change hemisphere."""

    def draw(number: int) -> np.ndarray:
        exchanged_sources = np.where(flips[number], sources[::-1], sources)
        exchanged_targets = np.where(flips[number], targets[::-1], targets)
        return _sampled_contrast(exchanged_sources, exchanged_targets)

    return np.array(list(in_threads(draw, range(len(flips)))))


def _contrasts_with_noise(
    coefficients: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    missing_noise: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Compute FC-HC several times, with fresh noise on the quieter location of each pair."""
    # A pair that is both a source and a target must get the same noise in both roles.
    pairs, positions = np.unique(np.hstack([sources, targets]), axis=1, return_inverse=True)
    series = coefficients[pairs]
    noise_sds = np.sqrt(missing_noise[pairs] * np.mean(series**2, axis=2), dtype=np.float32)
    n_sources = sources.shape[1]
    maps = []
    for _ in range(_NOISE_DRAWS):
        # At most one side of a pair gets noise, so one draw serves both, and mirroring is exact.
        noise = rng.standard_normal(series.shape[1:], np.float32)
        noisier = (series + noise_sds[..., None] * noise)[:, positions.ravel()]
        maps.append(_sampled_contrast(noisier[:, :n_sources], noisier[:, n_sources:]))
    return np.array(maps)


def _change_without_unpaired_targets(
    coefficients: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    is_left: np.ndarray,
    in_target: np.ndarray,
    paired_targets: np.ndarray,
) -> np.ndarray:
    """Compute how the sources' FC-HC changes when only targets with a mirror image are used."""
    source_series = _unit_series(coefficients[sources])
    cuts = edge_cuts(_unit_series(coefficients[targets]))

    def contrast_with(mask: np.ndarray) -> np.ndarray:
        left = _unit_series(coefficients[mask & is_left])
        right = _unit_series(coefficients[mask & ~is_left])
        return _contrast_at_cuts(source_series, left, right, cuts)

    return contrast_with(paired_targets) - contrast_with(in_target)


def _distant_coupling(
    region: np.ndarray, targets: np.ndarray, is_far: np.ndarray, flips: np.ndarray
) -> np.ndarray:
    """Sum r⁴ between a region and distant targets, with its sign reversed by each row of ``flips``.

    Smoothness ties a region to its neighbours, but only signal ties it to distant targets. Fourth
    powers let a network's few strong correlations stand out from the many weak ones of noise.
    """
    sums = []
    for flip in flips:
        r = np.where(flip, -region, region) @ targets.T
        squares = r**2 * is_far
        sums.append(np.vdot(squares, squares))
    return np.array(sums)


def _leakage_factors(series: np.ndarray, flips: np.ndarray) -> np.ndarray:
    """Find, for each draw, the factor that restores what reversal takes from r² even in noise.

    Blocks are not quite independent, so a reversed series is a little less like all others. That
    shows in the mean squared correlation between the hemispheres, which is computed here from the
    (2, n_pairs, dof) ``series`` without forming the correlations.
    """
    left = _unit_series(series[0])
    right = _unit_series(series[1])
    products = (left.T @ left) * (right.T @ right)
    signs = np.where(flips, -1.0, 1.0)
    summed_r2 = np.vecdot(signs @ products, signs)
    return np.clip(summed_r2[0] / np.maximum(summed_r2, 1e-12), 1, _MAX_LEAKAGE)


def _top10_terms(maps: np.ndarray, draws: RestDraws) -> np.ndarray:
    """Find what each location of (n_maps, 2, n_pairs) sampled maps adds to L or R of top10."""
    cortex = draws.cortex[draws.pairs]
    if not cortex.any():
        return np.zeros_like(maps)
    weights = (cortex * draws.weights)[cortex]
    cuts = np.percentile(
        maps[:, cortex], TOP_PERCENTILE, axis=1, weights=weights, method="inverted_cdf"
    )
    return np.where(maps >= np.maximum(cuts, 0)[:, None, None], maps * draws.weights, 0)
