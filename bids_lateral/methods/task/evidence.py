"""Gathering what a task map's verdicts rest on: intervals, noise tests, corrections and checks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bids_lateral.methods.checks.definitions import late_claim
from bids_lateral.methods.checks.inputs import CheckAnatomy, CheckInputs, SeriesMeasures
from bids_lateral.methods.checks.running import run_checks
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
from bids_lateral.methods.task.misfit import CLEAR_STRENGTH, best_shift
from bids_lateral.methods.task.shifts import DELAYS, ShiftedEffect
from bids_lateral.methods.task.uncertainty import METHODS, task_uncertainty
from bids_lateral.methods.verdict.doubts import Code, Doubt
from bids_lateral.methods.verdict.evidence import (
    NOISE_CLAIM,
    Correction,
    Evidence,
    Sides,
    language_parts,
)
from bids_lateral.methods.verdict.rules import SIDES


@dataclass(frozen=True)
class Timing:
    """When the language regions respond.

    Attributes
    ----------
    delays : dict of (lobe, side) to Delay
        Each part's own delay.
    best_shift : float
        The shift of all the events that fits best, in seconds.
    strength : float
        The response at that shift, in noise SDs.
    """

    delays: dict[tuple[str, str], Delay]
    best_shift: float
    strength: float

    def to_json(self) -> dict[str, Any]:
        """Give the values to store. A part without a clear response has no delay."""
        delays = [
            {
                "lobe": lobe,
                "side": side,
                "seconds": delay.seconds if delay.is_clear else None,
                "strength": delay.strength,
            }
            for (lobe, side), delay in self.delays.items()
        ]
        is_clear = self.strength >= CLEAR_STRENGTH
        return {"delays": delays, "best_shift": self.best_shift if is_clear else None}


def map_evidence(
    task_map: TaskMap,
    cortex: np.ndarray,
    regions: Mapping[str, Sides],
    methods: Sequence[str] = METHODS,
    anatomy: CheckAnatomy | None = None,
) -> Evidence:
    """Compute the intervals, noise tests and checks that need no time series.

    Parameters
    ----------
    task_map : TaskMap
        The t map and its null maps, over n locations.
    cortex : numpy.ndarray of bool, shape (n,)
        The cortex, over which ``top10`` takes its cut.
    regions : mapping of str to (numpy.ndarray, numpy.ndarray)
        Each region's left and right side, as masks of shape (n,).
    methods : sequence of str
        The indices that get an interval, of which ``top10`` must be one.
    anatomy : CheckAnatomy, optional
        Without it, the checks that need an atlas are not made.

    Returns
    -------
    Evidence
    """
    evidence, p_noise = _intervals(task_map, cortex, regions, methods)
    _check(CheckInputs(task_map, cortex, regions, p_noise, anatomy), evidence)
    return evidence


def task_evidence(
    task_map: TaskMap,
    shifted: ShiftedEffect,
    mirrored_variance: np.ndarray,
    xyz: np.ndarray,
    cortex: np.ndarray,
    regions: Mapping[str, Sides],
    methods: Sequence[str] = METHODS,
    anatomy: CheckAnatomy | None = None,
) -> tuple[Evidence, Timing]:
    """Compute all that `map_evidence` does, and what the time series add to it.

    Parameters
    ----------
    task_map, cortex, regions, methods, anatomy
        As for `map_evidence`.
    shifted : ShiftedEffect
        The contrast, refitted with its events moved in time.
    mirrored_variance : numpy.ndarray, shape (n,)
        The contrast's variance at each location's mirror image; NaN where it has none.
    xyz : numpy.ndarray, shape (n, 3)
        Template coordinates in mm.

    Returns
    -------
    evidence : Evidence
        With each LI also corrected for unequal noise and delays.
    timing : Timing
    """
    evidence, p_noise = _intervals(task_map, cortex, regions, methods)
    parts = language_parts(regions)
    delays = estimate_delays(task_map, shifted, cortex, parts)
    timing = Timing(delays, best_shift(shifted.strengths), float(shifted.strengths.max()))

    seconds = np.array([delay.applied for delay in delays.values()])
    delayed_effect = at_own_delays(task_map, shifted, seconds[_nearest_part(xyz, parts, regions)])
    evened_error = np.sqrt(evened_variance(task_map.variance, mirrored_variance))
    # Where one part responds on time the events are right, and the others are late.
    is_on_time = any(delay.is_on_time for delay in delays.values())
    series = SeriesMeasures(
        strengths=shifted.strengths,
        is_partly_on_time=is_on_time and timing.best_shift in DELAYS,
        delays={side: _strongest_delay(delays, side) for side in SIDES},
        delay_gains={side: _largest_gain(delays, side) for side in SIDES},
        t_at_own_delays=delayed_effect / np.sqrt(task_map.variance),
        t_with_even_noise=task_map.effect / evened_error,
    )
    inputs = CheckInputs(task_map, cortex, regions, p_noise, anatomy, series)
    evidence.corrected = _corrections(inputs, delayed_effect / evened_error, methods)
    _check(inputs, evidence)
    return evidence, timing


def _intervals(
    task_map: TaskMap, cortex: np.ndarray, regions: Mapping[str, Sides], methods: Sequence[str]
) -> tuple[Evidence, dict[str, float]]:
    """Compute each LI's interval, and each region's p against noise."""
    p_noise, quiet_sides = region_noise_tests(task_map, cortex, regions)
    uncertainty = task_uncertainty(task_map, cortex, regions, p_noise, methods)
    return Evidence(uncertainty, quiet_sides=quiet_sides), dict(zip(regions, p_noise, strict=True))


def _check(inputs: CheckInputs, evidence: Evidence) -> None:
    indices = _top10_indices(inputs.task_map.t, inputs)
    run_checks(inputs, evidence, {region: index.li for region, index in indices.items()})


def _top10_indices(t: np.ndarray, inputs: CheckInputs) -> dict[str, Index]:
    cut = top10_cut(t[inputs.cortex])
    return {
        region: top10_index(t[left], t[right], cut)
        for region, (left, right) in inputs.regions.items()
    }


def _corrections(
    inputs: CheckInputs, corrected_t: np.ndarray, methods: Sequence[str]
) -> dict[tuple[str, str], Correction]:
    """Compute each LI in the map with both corrections, and blame the one that moves it more."""
    series = inputs.measures
    as_fitted = _top10_indices(inputs.task_map.t, inputs)
    evened = _top10_indices(series.t_with_even_noise, inputs)
    corrected = _top10_indices(corrected_t, inputs)
    late = Doubt(Code.LATE_RESPONSE, late_claim(series.delays["left"], series.delays["right"]))
    noisy = Doubt(Code.UNEQUAL_NOISE, NOISE_CLAIM)

    corrections = {}
    for region, (left, right) in inputs.regions.items():
        lis = np.nan_to_num([as_fitted[region].li, evened[region].li, corrected[region].li])
        by_noise, by_delay = np.abs(np.diff(lis))
        doubt = noisy if by_noise > by_delay else late
        error_ratio = _relative_error(corrected[region]) / _relative_error(as_fitted[region])
        indices = region_indices(corrected_t[left], corrected_t[right])
        indices["top10"] = corrected[region]
        for method in methods:
            li = float(np.nan_to_num(indices[method].li))
            corrections[region, method] = Correction(li, doubt, error_ratio)
    return corrections


def _relative_error(top10: Index) -> float:
    """Approximate the standard error of top10's test against 0, up to a constant factor.

    Each side's variance is taken to be proportional to its sum, because a side that a correction
    lifts above the cut brings its own noise with it.
    """
    total = top10.left + top10.right
    return float(np.sqrt((1 - 0.75 * top10.li**2) / total)) if total else 1.0


def _nearest_part(
    xyz: np.ndarray, parts: Mapping[tuple[str, str], np.ndarray], regions: Mapping[str, Sides]
) -> np.ndarray:
    """Find, for each location, the part that holds it, or else the nearest part on its side."""
    distances = []
    for (_, side), mask in parts.items():
        centre = xyz[mask].mean(axis=0) if mask.any() else np.inf
        distance = np.linalg.norm(xyz - centre, axis=1)
        other_side = 1 - SIDES.index(side)
        distance[np.any([sides[other_side] for sides in regions.values()], axis=0)] = np.inf
        distance[mask] = 0
        distances.append(distance)
    return np.argmin(distances, axis=0)


def _largest_gain(delays: Mapping[tuple[str, str], Delay], side: str) -> float:
    """Give the most that a clear, late response of one side gains by its delay, in noise SDs."""
    on_side = [delay for (_, part_side), delay in delays.items() if part_side == side]
    late = [delay for delay in on_side if delay.seconds > 0 and delay.is_clear]
    return max((delay.strength - delay.strength_as_listed for delay in late), default=0.0)


def _strongest_delay(delays: Mapping[tuple[str, str], Delay], side: str) -> float:
    """Give the delay that is applied to the part of one side that responds most, in seconds."""
    on_side = [delay for (_, part_side), delay in delays.items() if part_side == side]
    return max(on_side, key=lambda delay: delay.strength).applied
