"""Intervals for a task map's LIs.

A resample is a random mixture of the map's null maps and scale errors (see `null_maps`). The
mixture is the same at every location, so the noise keeps its covariance in space.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from bids_lateral.methods.indices.formulas import (
    Index,
    contrast_ratio,
    region_indices,
    top10_cut,
    top10_index,
)
from bids_lateral.methods.indices.resampled import (
    brumer_draws,
    resample_blocks,
    top10_cuts,
    top10_sums,
)
from bids_lateral.methods.task.activation import noise_test
from bids_lateral.methods.task.glm import TaskMap
from bids_lateral.methods.task.null_maps import NULL_MARGIN
from bids_lateral.methods.verdict.rules import Uncertainty
from bids_lateral.methods.verdict.score_interval import score_interval

METHODS = ("top10", "curve", "ave", "histo", "auc")
# A value whose square is under this many noise variances is taken to hold no signal.
_NOISE_REACH = 2.0
_NUDGE = 0.4
# Less would overstate the jumps of values across the cut, and more would raise the cut.
_TOP10_DOSE = 0.6

_Sides = Mapping[str, tuple[np.ndarray, np.ndarray]]
_Draws = dict[tuple[str, str], list[np.ndarray]]


def task_uncertainty(
    task_map: TaskMap,
    cortex: np.ndarray,
    regions: _Sides,
    p_noise: Sequence[float] | None = None,
    methods: Sequence[str] = METHODS,
) -> dict[tuple[str, str], Uncertainty]:
    """The uncertainty of each region's LI by each of ``methods``.

    ``cortex`` and each region's left and right side are masks over the map's locations. Where an
    LI is missing, so are its interval and ``p_side``. ``p_noise`` spares the regions' noise test
    where it has been made.
    """
    t, mixing = task_map.t, task_map.mixing
    masks = [cortex, *(side for sides in regions.values() for side in sides)]
    if any(mask.shape != t.shape or mask.dtype != bool for mask in masks):
        raise ValueError(f"cortex and the regions must be masks over the map's {t.size} locations.")
    if len(mixing) < 2:
        raise ValueError("The runs were fitted without resamples.")

    rows = np.flatnonzero(np.isfinite(t) & np.any(masks, axis=0))
    t, null_maps, scale_errors = t[rows], task_map.null_maps[rows], task_map.scale_errors[rows]
    in_cortex = np.flatnonzero(cortex[rows])
    sides = {
        name: (np.flatnonzero(left[rows]), np.flatnonzero(right[rows]))
        for name, (left, right) in regions.items()
    }
    by_brumer = sides if set(methods) - {"top10"} else {}
    dosed, nudged = _resample(
        t, null_maps, scale_errors, _balanced(mixing[:, 1:]), in_cortex, sides, by_brumer
    )
    if p_noise is None:
        p_noise = noise_test(task_map, cortex, [left | right for left, right in regions.values()])

    cut = top10_cut(t[in_cortex])
    # A variance is estimated twice over: from so many null maps, by so many resamples.
    dof = 1 / (1 / null_maps.shape[1] + 1 / len(mixing))
    results = {}
    for (name, (left, right)), p in zip(sides.items(), p_noise, strict=True):
        indices = region_indices(t[left], t[right]) | {"top10": top10_index(t[left], t[right], cut)}
        for method in methods:
            interval = _interval(
                method, indices[method], dosed[name, method], nudged[name, method], dof
            )
            results[name, method] = Uncertainty(*interval, p)
    return results


def _balanced(weights: np.ndarray) -> np.ndarray:
    """Weights that use every null map equally, so that the seed matters less."""
    if len(weights) <= weights.shape[1]:
        return weights
    orthonormal = np.linalg.qr(weights - weights.mean(axis=0))[0]
    return orthonormal * math.sqrt(len(weights))


def _resample(
    t: np.ndarray,
    null_maps: np.ndarray,
    scale_errors: np.ndarray,
    weights: np.ndarray,
    cortex: np.ndarray,
    sides: _Sides,
    by_brumer: _Sides,
) -> tuple[_Draws, _Draws]:
    """Brumer's LIs after a full dose of fresh noise and after a nudge; top10's sums after a nudge.

    The map holds one dose already, which would pass for stable signal and make Brumer's indices
    look steadier than they are. So their full dose goes on a map whose values within the noise's
    reach are set to 0. A nudge serves on a plateau, where a full dose says too little.
    """
    count = null_maps.shape[1]
    reach = _NOISE_REACH * np.vecdot(null_maps, null_maps) / count
    signal = t * (1 - reach / np.maximum(t**2, reach + 1e-12))
    errors = np.ascontiguousarray((null_maps - signal[:, None] * scale_errors).T / math.sqrt(count))
    dosed: _Draws = defaultdict(list)
    nudged: _Draws = defaultdict(list)
    for block in resample_blocks(weights, t.size):
        doses = block @ errors
        _add_top10(nudged, t + _TOP10_DOSE * doses, cortex, sides)
        # Sorting is the slow part, so Brumer's indices split the resamples between the two kinds.
        _add_brumer(nudged, t + _NUDGE * doses[::2], by_brumer)
        _add_brumer(dosed, signal + doses[1::2], by_brumer)
    return dosed, nudged


def _add_top10(draws: _Draws, maps: np.ndarray, cortex: np.ndarray, sides: _Sides) -> None:
    cuts = top10_cuts(maps.take(cortex, axis=1)) if cortex.size else np.full(1, np.nan)
    for name, (left, right) in sides.items():
        draws[name, "top10"].append(top10_sums(maps.take(left, 1), maps.take(right, 1), cuts))


def _add_brumer(draws: _Draws, maps: np.ndarray, sides: _Sides) -> None:
    for name, (left, right) in sides.items():
        for method, lis in brumer_draws(maps.take(left, 1), maps.take(right, 1)).items():
            draws[name, method].append(lis)


def _interval(
    method: str, index: Index, dosed: list[np.ndarray], nudged: list[np.ndarray], dof: float
) -> tuple[float, float, float]:
    if math.isnan(index.li):
        return math.nan, math.nan, math.nan
    if method == "top10":
        at_zero, at_li = _top10_variances(index, np.hstack(nudged).astype(float))
    else:
        by_dose, by_nudge = _variance(np.hstack(dosed)), _variance(np.hstack(nudged)) / _NUDGE**2
        # ave leans on the few highest values, which either kind of resample leaves too settled.
        at_zero = at_li = by_dose + by_nudge if method == "ave" else max(by_dose, by_nudge)
    # At ±1 every resample may agree; the binomial variance keeps that interval open.
    size = index.n_left + index.n_right
    least = max(index.li**2 / size, size**-2)
    return score_interval(index.li, max(at_zero, least), max(at_li, least), dof)


def _top10_variances(index: Index, sums: np.ndarray) -> tuple[float, float]:
    """The variance that the LI would have in a balanced brain, and `_variance` in this one.

    Noise that lifts both sides moves a lopsided LI, but cancels in a balanced one. So the first
    is the variance of L − R, as in Fieller's test, less the part that the stronger side's larger
    area adds to it: about half the LI times L + R.
    """
    left, right = sums
    lead = (left - right - index.li / 2 * (left + right)) / (index.left + index.right)
    at_zero, at_li = NULL_MARGIN**2 * float(lead.var()), _variance(contrast_ratio(left, right))
    return at_zero / _TOP10_DOSE**2, at_li / _TOP10_DOSE**2


def _variance(lis: np.ndarray) -> float:
    """The LIs' variance, over the room that their mean leaves for it, 1 − mean²."""
    lis = lis.astype(float)
    # A resample with nothing on either side could have gone to either end.
    mean, mean_square = np.nan_to_num(lis).mean(), np.mean(np.nan_to_num(lis, nan=1) ** 2)
    return float(mean_square - mean**2) / max(float(1 - mean**2), 1e-4)
