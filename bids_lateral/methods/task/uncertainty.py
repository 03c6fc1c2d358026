"""Confidence intervals for the laterality indices of a task map."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from bids_lateral.methods.indices.formulas import Index, contrast_ratio, top10_cut, top10_index
from bids_lateral.methods.indices.resampled import (
    brumer_draws,
    resample_blocks,
    top10_cuts,
    top10_sums,
)
from bids_lateral.methods.indices.table import INDICES, region_indices
from bids_lateral.methods.task.activation import noise_test
from bids_lateral.methods.task.glm import TaskMap
from bids_lateral.methods.task.null_maps import NULL_MARGIN
from bids_lateral.methods.verdict.rules import Uncertainty
from bids_lateral.methods.verdict.score_interval import score_interval

METHODS = tuple(method.name for method in INDICES if method.has_interval)
# A value whose square is under this many noise variances is taken to hold no signal.
_SHRINKAGE = 2.0
# The size of the noise that is added to the observed map, as a share of the map's own noise.
_BRUMER_NOISE = 0.4
# For top10, less would overstate the jumps of values across the cut, and more would raise the cut.
_TOP10_NOISE = 0.6

_Sides = Mapping[str, tuple[np.ndarray, np.ndarray]]


@dataclass
class _RegionDraws:
    """One region's resamples. Each list holds an array for each block of resamples.

    Attributes
    ----------
    top10_sums : list of ndarray of shape (2, n_block)
        L and R of top10.
    partial_noise, full_noise : dict of str to list of ndarray
        By method, the other LIs: of the observed map with some noise added, and of the shrunken
        map with noise of full size.
    """

    top10_sums: list[np.ndarray] = field(default_factory=list)
    partial_noise: dict[str, list[np.ndarray]] = field(default_factory=lambda: defaultdict(list))
    full_noise: dict[str, list[np.ndarray]] = field(default_factory=lambda: defaultdict(list))


def task_uncertainty(
    task_map: TaskMap,
    cortex: np.ndarray,
    regions: _Sides,
    p_noise: Sequence[float] | None = None,
    methods: Sequence[str] = METHODS,
) -> dict[tuple[str, str], Uncertainty]:
    """Compute a 95% confidence interval and p values for each region's LIs.

    Parameters
    ----------
    task_map : TaskMap
        The map, with its null maps and at least two resamples.
    cortex : ndarray of bool, shape (n_locations,)
        The cortex, over which the cut of top10 is taken.
    regions : mapping of str to tuple of ndarray
        For each region, the masks of its left and right sides, each of shape (n_locations,).
    p_noise : sequence of float, optional
        Each region's p value in the noise test. The test is made here if they are not given.
    methods : sequence of str
        The indices to treat, from `METHODS`.

    Returns
    -------
    dict of (str, str) to Uncertainty
        By region and method. Where an LI is NaN, so are its interval and ``p_side``.

    Notes
    -----
    1. Draw a map of fresh noise for each resample, as a random mixture of the null maps and scale
       errors (see `bids_lateral.methods.task.null_maps`). The weights are the same at every
       location, so the noise keeps its covariance in space.
    2. For top10, add 0.6 of that noise to the t map, and find the cut and both sums again.
    3. For the other indices, half of the resamples add 0.4 of it to the t map. The map's own noise
       then passes for stable signal, which makes an LI look steadier than it is. So the other half
       add all of it to a map whose values are shrunk towards 0. That in turn says too little
       where the activation is a plateau, so the larger of the two variances is kept.
    4. Adding noise to a noisy map biases its LI. So only the resamples' variance is used, scaled
       up to noise of full size, in a score interval about the observed LI.

    The multipliers were chosen on simulated scans. ``docs/intervals.md`` gives the formulas, and
    ``docs/calibration.md`` the measured coverage.
    """
    masks = [cortex]
    for left, right in regions.values():
        masks += [left, right]
    if any(mask.shape != task_map.t.shape or mask.dtype != bool for mask in masks):
        raise ValueError(
            f"cortex and the regions must be masks over the map's {task_map.t.size} locations."
        )
    n_resamples = len(task_map.mixing)
    if n_resamples < 2:
        raise ValueError("The runs were fitted without resamples.")
    if p_noise is None:
        p_noise = noise_test(task_map, cortex, [left | right for left, right in regions.values()])

    # From here on, only the locations in use are kept, and masks become positions among them.
    rows = np.flatnonzero(np.isfinite(task_map.t) & np.any(masks, axis=0))
    used = task_map.take(rows)
    in_cortex = np.flatnonzero(cortex[rows])
    sides = {
        name: (np.flatnonzero(left[rows]), np.flatnonzero(right[rows]))
        for name, (left, right) in regions.items()
    }
    draws = _resample(used, in_cortex, sides, top10_only=set(methods) <= {"top10"})

    t = used.t
    cut = top10_cut(t[in_cortex])
    # The variance is uncertain both because null maps are few and because resamples are.
    dof = 1 / (1 / used.null_maps.shape[1] + 1 / n_resamples)
    results = {}
    for (name, (left, right)), region_p_noise in zip(sides.items(), p_noise, strict=True):
        indices = region_indices(t[left], t[right])
        indices["top10"] = top10_index(t[left], t[right], cut)
        for method in methods:
            low, high, p_side = _interval(method, indices[method], draws[name], dof)
            results[name, method] = Uncertainty(low, high, p_side, region_p_noise)
    return results


def _balance_weights(weights: np.ndarray) -> np.ndarray:
    """Orthogonalise the weights, so that every null map is used equally whatever the seed."""
    n_resamples, n_null_maps = weights.shape
    if n_resamples <= n_null_maps:
        return weights
    orthonormal = np.linalg.qr(weights - weights.mean(axis=0)).Q
    return orthonormal * math.sqrt(n_resamples)


def _resample(
    task_map: TaskMap, cortex: np.ndarray, sides: _Sides, top10_only: bool
) -> dict[str, _RegionDraws]:
    """Recompute each region's LIs with fresh noise. ``cortex`` and ``sides`` hold positions."""
    t = task_map.t
    null_maps = task_map.null_maps
    n_null_maps = null_maps.shape[1]
    noise_floor = _SHRINKAGE * np.vecdot(null_maps, null_maps) / n_null_maps
    shrunken = t * (1 - noise_floor / np.maximum(t**2, noise_floor + 1e-12))
    # A t value errs with its effect, and in proportion to its size with its standard error.
    errors = null_maps - shrunken[:, None] * task_map.scale_errors
    errors = np.ascontiguousarray(errors.T / math.sqrt(n_null_maps))

    draws = {name: _RegionDraws() for name in sides}
    weights = _balance_weights(task_map.mixing[:, 1:])
    for block in resample_blocks(weights, t.size):
        noise = block @ errors
        maps = t + _TOP10_NOISE * noise
        cuts = top10_cuts(maps.take(cortex, axis=1)) if cortex.size else np.full(1, np.nan)
        for name, (left, right) in sides.items():
            sums = top10_sums(maps.take(left, axis=1), maps.take(right, axis=1), cuts)
            draws[name].top10_sums.append(sums)
        if top10_only:
            continue
        # Sorting is the slow part, so each kind of resample gets only half of the noise maps.
        with_partial_noise = t + _BRUMER_NOISE * noise[::2]
        with_full_noise = shrunken + noise[1::2]
        for name, (left, right) in sides.items():
            _append_lis(draws[name].partial_noise, with_partial_noise, left, right)
            _append_lis(draws[name].full_noise, with_full_noise, left, right)
    return draws


def _append_lis(
    by_method: dict[str, list[np.ndarray]], maps: np.ndarray, left: np.ndarray, right: np.ndarray
) -> None:
    """Add the threshold-free LIs of a block of maps to each method's list."""
    for method, lis in brumer_draws(maps.take(left, axis=1), maps.take(right, axis=1)).items():
        by_method[method].append(lis)


def _interval(
    method: str, index: Index, draws: _RegionDraws, dof: float
) -> tuple[float, float, float]:
    """Find the two ends of one LI's interval, and its two-sided p value against 0."""
    if math.isnan(index.li):
        return math.nan, math.nan, math.nan
    if method == "top10":
        at_zero, at_li = _top10_variances(index, np.hstack(draws.top10_sums).astype(float))
    else:
        full = _relative_variance(np.hstack(draws.full_noise[method]))
        partial = _relative_variance(np.hstack(draws.partial_noise[method])) / _BRUMER_NOISE**2
        # ave depends most on the few highest values, which either kind of resample varies too
        # little.
        at_zero = at_li = full + partial if method == "ave" else max(full, partial)
    # At ±1 every resample may agree. A binomial variance keeps that interval from closing.
    n_locations = index.n_left + index.n_right
    floor = max(index.li**2 / n_locations, n_locations**-2)
    return score_interval(index.li, max(at_zero, floor), max(at_li, floor), dof)


def _top10_variances(index: Index, sums: np.ndarray) -> tuple[float, float]:
    """Estimate the variance of top10 in a symmetric brain, and its relative variance in this one.

    Noise that lifts both sides moves a lateralised LI, but cancels in a symmetric brain. So the
    first is the variance of L − R, as in Fieller's test of a ratio. The stronger side adds noise to
    that only by being larger, and subtracting half the LI times L + R removes about that much.
    """
    left, right = sums
    difference = (left - right - index.li / 2 * (left + right)) / (index.left + index.right)
    at_zero = NULL_MARGIN**2 * float(difference.var())
    at_li = _relative_variance(contrast_ratio(left, right))
    return at_zero / _TOP10_NOISE**2, at_li / _TOP10_NOISE**2


def _relative_variance(lis: np.ndarray) -> float:
    """Divide the variance of LIs by the largest that their mean allows, which is 1 − mean²."""
    lis = lis.astype(float)
    # A resample with nothing on either side could have gone to either end: it counts as ±1.
    mean = np.nan_to_num(lis).mean()
    mean_square = np.mean(np.nan_to_num(lis, nan=1) ** 2)
    return float(mean_square - mean**2) / max(float(1 - mean**2), 1e-4)
