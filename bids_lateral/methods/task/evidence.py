"""All that a task map's verdicts rest on: intervals, noise tests, timing and corrections."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bids_lateral.methods.indices.formulas import Index, top10_cut, top10_index
from bids_lateral.methods.indices.table import region_indices
from bids_lateral.methods.task.activation import region_noise_tests
from bids_lateral.methods.task.corrections import (
    Delay,
    at_own_delays,
    estimate_delays,
    evened_variance,
)
from bids_lateral.methods.task.glm import TaskMap
from bids_lateral.methods.task.misfit import (
    CLEAR_STRENGTH,
    best_shift,
    reversal_doubts,
    shift_doubts,
)
from bids_lateral.methods.task.shifts import DELAYS, ShiftedEffect, noise_sd
from bids_lateral.methods.task.uncertainty import METHODS, task_uncertainty
from bids_lateral.methods.verdict.doubts import Code, Doubt
from bids_lateral.methods.verdict.evidence import (
    NOISE_CLAIM,
    Correction,
    Evidence,
    Sides,
    language_parts,
    language_sides,
)
from bids_lateral.methods.verdict.rules import ALPHA, SIDES


@dataclass(frozen=True)
class Timing:
    """The delays, by lobe and side, and the shift of all the events that fits best."""

    delays: dict[tuple[str, str], Delay]
    best_shift: float
    strength: float

    def to_json(self) -> dict[str, Any]:
        """A part without a clear response has no delay to tell of."""
        delays = [
            {
                "lobe": lobe,
                "side": side,
                "seconds": d.seconds if d.is_clear else None,
                "strength": d.strength,
            }
            for (lobe, side), d in self.delays.items()
        ]
        is_clear = self.strength >= CLEAR_STRENGTH
        return {"delays": delays, "best_shift": self.best_shift if is_clear else None}


def map_evidence(
    task_map: TaskMap,
    cortex: np.ndarray,
    regions: Mapping[str, Sides],
    methods: Sequence[str] = METHODS,
) -> Evidence:
    """What a map and its noise can tell without the time series."""
    p_noise, quiet = region_noise_tests(task_map, cortex, regions)
    uncertainty = task_uncertainty(task_map, cortex, regions, p_noise, methods)
    language = np.logical_or(*language_sides(regions))
    sd = noise_sd(task_map, language)
    doubts = reversal_doubts(task_map.t, cortex, language, sd, min(p_noise) < ALPHA)
    return Evidence(uncertainty, doubts, quiet)


def task_evidence(
    task_map: TaskMap,
    shifted: ShiftedEffect,
    mirrored_variance: np.ndarray,
    xyz: np.ndarray,
    cortex: np.ndarray,
    regions: Mapping[str, Sides],
    methods: Sequence[str] = METHODS,
) -> tuple[Evidence, Timing]:
    """Add what the time series tell. All arrays are over the map's locations, x < 0 on the left."""
    evidence = map_evidence(task_map, cortex, regions, methods)
    parts = language_parts(regions)
    delays = estimate_delays(task_map, shifted, cortex, parts)
    timing = Timing(delays, best_shift(shifted.strengths), float(shifted.strengths.max()))
    # Where one part responds on time the events are right, and the others are late.
    if not (timing.best_shift in DELAYS and any(delay.is_on_time for delay in delays.values())):
        has_signal = any(
            spread and spread.p_noise < ALPHA for spread in evidence.uncertainty.values()
        )
        evidence.doubts += shift_doubts(shifted.strengths, has_signal)

    seconds = np.array([delay.applied for delay in delays.values()])
    effect = at_own_delays(task_map, shifted, seconds[_nearest_part(xyz, parts, regions)])
    errors = np.sqrt(evened_variance(task_map.variance, mirrored_variance))
    stages = (task_map.t, task_map.effect / errors, effect / errors)
    cuts = [top10_cut(t[cortex]) for t in stages]
    late = Doubt(Code.LATE_RESPONSE, _late_claim(delays))
    for name, (left, right) in regions.items():
        tops = [top10_index(t[left], t[right], cut) for t, cut in zip(stages, cuts, strict=True)]
        listed, evened, corrected = np.nan_to_num([top.li for top in tops])
        is_noise = abs(evened - listed) > abs(corrected - evened)
        doubt = Doubt(Code.UNEQUAL_NOISE, NOISE_CLAIM) if is_noise else late
        ratio = _relative_error(tops[-1]) / _relative_error(tops[0])
        indices = region_indices(stages[-1][left], stages[-1][right]) | {"top10": tops[-1]}
        for method in methods:
            li = float(np.nan_to_num(indices[method].li))
            evidence.corrected[name, method] = Correction(li, doubt, ratio)
    return evidence, timing


def _relative_error(top10: Index) -> float:
    """To a factor, the standard error of top10's test against 0, were variances as the sums.

    A side that the correction lifts above the cut brings its own noise with it.
    """
    total = top10.left + top10.right
    return float(np.sqrt((1 - 0.75 * top10.li**2) / total)) if total else 1.0


def _nearest_part(
    xyz: np.ndarray, parts: Mapping[tuple[str, str], np.ndarray], regions: Mapping[str, Sides]
) -> np.ndarray:
    """For each location, the number of the part that holds it, else of the nearest on its side."""
    centres = [xyz[mask].mean(axis=0) if mask.any() else np.inf for mask in parts.values()]
    distances = np.array([np.linalg.norm(xyz - centre, axis=1) for centre in centres])
    for distance, ((_, side), mask) in zip(distances, parts.items(), strict=True):
        other = 1 - SIDES.index(side)
        distance[np.any([sides[other] for sides in regions.values()], axis=0)] = np.inf
        distance[mask] = 0
    return distances.argmin(axis=0)


def _late_claim(delays: Mapping[tuple[str, str], Delay]) -> str:
    by_side = [
        max((d for (_, of), d in delays.items() if of == side), key=lambda d: d.strength)
        for side in SIDES
    ]
    left, right = (f"{delay.applied:g} s" for delay in by_side)
    return (
        "the result does not hold with each side's response at its own delay, "
        f"{left} on the left and {right} on the right"
    )
