"""The list of checks, and what each one measures.

Most checks take two steps. They look for the sign of one fault, and judge it against the map's
noise. Only if the sign is there must the side hold without what the fault could explain. So a
true side survives a fault beside it, and a clean scan is seldom tested twice.

To add a check, write its function here, add it to `CHECKS`, and give its code a line in
``methods/verdict/doubts.py``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.spatial import KDTree

from bids_lateral.methods.checks.inputs import CheckInputs, sign_of
from bids_lateral.methods.task.activation import noise_test
from bids_lateral.methods.task.misfit import best_shift, fall_share, reversal_doubts, shift_doubts
from bids_lateral.methods.task.shifts import strength
from bids_lateral.methods.verdict.doubts import Code
from bids_lateral.methods.verdict.evidence import NOISE_CLAIM, language_sides
from bids_lateral.methods.verdict.rules import ALPHA

# z scores: two-sided p of 0.05, one-sided p of 0.05, and a difference that is beyond doubt.
SIGNIFICANT_Z = 1.96
_ONE_SIDED_Z = 1.645
_CLEAR_Z = 2.58
# Cortex round the language regions seldom leans against them, so a slight lean is a sign.
_OPPOSING_Z = -1.28
# Smoothing spreads a response about this far.
_SPILL_MM = 12.0
# A spot is as wide as the smoothing. It stands out from the rest of its side by half as much
# again, and at this distance it has fallen to under a third, as a focus of 18 mm FWHM has.
_SPOT_MM = 11.0
_SPOT_RATIO = 1.5
_SPOT_SHOULDER = 1 / 3
# Even a very bright spot has faded into the noise at this distance.
_SPOT_REACH_MM = 15.0
# The signal of a vein changes several times as much as that of active tissue, and is noisier.
_ACTIVE_SDS = 3.0
_VEIN_RATIO = 2.5
_VEIN_NOISE = 1.25
_VEIN_REACH_MM = 8.0
# The best of many delays adds less than this many noise SDs to a response that is on time.
_LATE_GAIN = 0.5


@dataclass(frozen=True)
class Measurement:
    """What a check found for one side.

    Attributes
    ----------
    failed : bool
        Whether the side must be withheld.
    finding : str
        What was found, as a clause with no full stop.
    figure, limit : float, optional
        The measurement that decided, and the value that it was compared with.
    unit : str, optional
        The unit of both.
    """

    failed: bool
    finding: str
    figure: float | None = None
    limit: float | None = None
    unit: str | None = None


@dataclass(frozen=True)
class Check:
    """One named check.

    Attributes
    ----------
    name : str
        The name that is stored in the table of checks.
    title : str
        What a pass means, as a line of the report's checklist.
    code : Code
        The doubt that a failure raises.
    measure : callable
        Takes the `CheckInputs` and a side, and returns a `Measurement`.
    withholds : {"side", "response", "all"}
        The regions whose verdicts a failure withholds: those that lean to the side in question,
        those that respond above noise, or all.
    concerns_language : bool
        Whether it asks if the response is language. Such a check spares the user's own regions.
    needs_atlas : bool
        Whether it needs the shipped atlas.
    needs_series : str, optional
        If it needs the time series, the reason to give for a finished map.
    """

    name: str
    title: str
    code: Code
    measure: Callable[[CheckInputs, str], Measurement]
    withholds: Literal["side", "response", "all"] = "side"
    concerns_language: bool = True
    needs_atlas: bool = True
    needs_series: str | None = None


def _language_response(inputs: CheckInputs, side: str) -> Measurement:
    """Ask whether the core of language cortex, or Broca and Wernicke, hold more than noise."""
    p = inputs.p_noise.get("language", 1.0)
    if not p < ALPHA:
        p = min(p, *noise_test(inputs.task_map, inputs.cortex, [inputs.atlas.core]))
    if p < ALPHA:
        return Measurement(False, "language cortex responds above noise", p, ALPHA, "p")
    finding = "the inferior frontal and lateral temporal language areas do not respond above noise"
    return Measurement(True, finding, p, ALPHA, "p")


def _motor_response(inputs: CheckInputs, side: str) -> Measurement:
    """Ask whether a one-handed response, which spreads into the regions, explains the side."""
    sign = inputs.excess(side, inputs.atlas.motor)
    if sign < _CLEAR_Z:
        return Measurement(False, f"motor cortex does not favour the {side}", sign, _CLEAR_Z, "z")
    cause = f"{side} motor cortex responds, as to a button press"
    return _retest(inputs.support(side, _core_beyond_spill(inputs, side)), cause, "away from it")


def _visual_response(inputs: CheckInputs, side: str) -> Measurement:
    """Ask whether a response to pictures, such as faces, explains the side."""
    sign = inputs.excess(side, inputs.atlas.visual)
    if sign < _CLEAR_Z:
        return Measurement(False, f"visual cortex does not favour the {side}", sign, _CLEAR_Z, "z")
    cause = f"{side} visual cortex responds, as to pictures"
    return _retest(inputs.support(side, _core_beyond_spill(inputs, side)), cause, "away from it")


def _core_beyond_spill(inputs: CheckInputs, side: str) -> np.ndarray:
    """Mask the core, less its parts that lie on the flank of a stronger response outside it."""
    atlas = inputs.atlas
    t = inputs.task_map.t
    on_side = atlas.sign == sign_of(side)
    own_strength = strength(t[atlas.core & on_side, None])[0]
    outside = (atlas.motor | atlas.visual | atlas.wide) & ~atlas.language
    return _away_from(outside & on_side & (t > own_strength), _SPILL_MM, atlas.core, atlas.xyz)


def _edge_artefact(inputs: CheckInputs, side: str) -> Measurement:
    """Ask whether a sideways movement that follows the task explains the side.

    Such a movement brightens one edge of the brain and darkens the other, in proportion to the
    slope of its outline. The map is regressed on that slope outside the language regions.
    """
    atlas, task_map = inputs.atlas, inputs.task_map
    # The outline rises at the left edge, so a positive coefficient favours this side.
    artefact = sign_of(side) * atlas.edge_slope / np.sqrt(task_map.variance)
    towards_side = sign_of(side) * atlas.sign
    rows = atlas.elsewhere & np.isfinite(artefact)
    design = np.column_stack([artefact[rows], towards_side[rows], np.ones(rows.sum())])
    weights = np.linalg.pinv(design)
    size, offset, _ = weights @ task_map.t[rows]
    samples = weights[0] @ task_map.null_maps[rows]
    sign = inputs.test.z_of(size, samples)
    if sign < _ONE_SIDED_Z:
        finding = f"the brain's edge does not favour the {side}"
        return Measurement(False, finding, sign, _ONE_SIDED_Z, "z")
    # The outline is only part of what moves, so the upper confidence limit is taken away,
    # with whatever else lifts that whole hemisphere.
    largest = size + SIGNIFICANT_Z * inputs.test.standard_error(samples)
    corrected = (task_map.t - largest * artefact - max(offset, 0) * towards_side).astype(np.float32)
    # Where the artefact outweighs the noise, so would any error in its shape.
    interior = atlas.language & (np.abs(size * artefact) < inputs.noise_sd)
    cause = f"the brain's {side} edge brightens with the task, as when the head moves in speaking"
    support = min(inputs.support(side, mask, corrected) for mask in (atlas.language, interior))
    return _retest(support, cause, "once that is removed")


def _bright_spot(inputs: CheckInputs, side: str) -> Measurement:
    """Ask whether one small spot, far brighter than the rest, explains the side."""
    atlas = inputs.atlas
    t = np.nan_to_num(inputs.task_map.t)
    on_side = atlas.sign == sign_of(side)
    peak = np.argmax(np.where(atlas.language & on_side, t, -np.inf))
    distances = np.linalg.norm(_folded(atlas.xyz) - _folded(atlas.xyz[peak]), axis=1)
    others = atlas.language & (distances > _SPOT_MM)
    # Noise can hide as much as one SD of the next peak.
    next_peak = t[others & on_side].max(initial=0) + inputs.noise_sd
    ratio = float(t[peak] / next_peak)
    shoulder = t[on_side & inputs.cortex & (np.abs(distances - _SPOT_MM) < 2)]
    is_broad = shoulder.size > 0 and shoulder.mean() > _SPOT_SHOULDER * t[peak]
    if ratio < _SPOT_RATIO or is_broad:
        finding = "the highest peak is broad" if is_broad else "no single spot stands out"
        return Measurement(False, finding, ratio, _SPOT_RATIO, "times the next peak")
    cause = f"one small spot on the {side} is far brighter than any other"
    beyond = atlas.language & (distances > _SPOT_REACH_MM)
    return _retest(inputs.support(side, beyond), cause, "without it")


def _vein(inputs: CheckInputs, side: str) -> Measurement:
    """Ask whether a draining vein, with its large and noisy signal changes, explains the side."""
    atlas, task_map = inputs.atlas, inputs.task_map
    errors = np.sqrt(task_map.variance)
    is_noisy = errors > _VEIN_NOISE * np.nanmedian(errors[atlas.language])
    active = atlas.language & (task_map.t > _ACTIVE_SDS * inputs.noise_sd)
    candidates = active & is_noisy & (atlas.sign == sign_of(side))
    if not candidates.any():
        return Measurement(False, "no response is as large and noisy as a vein's")
    ratios = task_map.effect / np.median(task_map.effect[active])
    ratio = float(ratios[candidates].max())
    if ratio < _VEIN_RATIO:
        finding = "no response is as large and noisy as a vein's"
        return Measurement(False, finding, ratio, _VEIN_RATIO, "times the usual change")
    # The vessel runs on beyond its brightest part.
    others = _away_from(candidates, _VEIN_REACH_MM, atlas.language, atlas.xyz)
    cause = f"part of the {side} response is as large and noisy as a vein's"
    return _retest(inputs.support(side, others), cause, "without it")


def _wider_cortex(inputs: CheckInputs, side: str) -> Measurement:
    """Ask whether the other side's language has merely moved out of the standard regions."""
    atlas = inputs.atlas
    sign = min(inputs.excess(side, atlas.neighbours), inputs.excess(side, atlas.dorsal))
    if sign <= _OPPOSING_Z:
        cause = f"cortex beside the language regions does not follow their lean to the {side}"
    elif atlas.has_lesion:
        cause = "a lesion can displace language from the standard regions"
    else:
        finding = "cortex beside the language regions does not favour the other side"
        return Measurement(False, finding, sign, _OPPOSING_Z, "z")
    # Language can move from one lobe to the other, so neither lobe may decide by itself.
    return _retest(inputs.excess(side, atlas.wide), cause, "over the wider cortex")


def _event_timing(inputs: CheckInputs, side: str) -> Measurement:
    """Ask whether language cortex follows the events far better at another time."""
    series = inputs.measures
    doubts = shift_doubts(series.strengths, _has_signal(inputs))
    if doubts and not series.is_partly_on_time:
        return Measurement(True, doubts[0].claim, best_shift(series.strengths), unit="s")
    finding = "no other timing of the events fits far better"
    return Measurement(False, finding, best_shift(series.strengths), unit="s")


def _direction(inputs: CheckInputs, side: str) -> Measurement:
    """Ask whether language cortex falls more than it rises, as with a reversed contrast."""
    language = np.logical_or(*language_sides(inputs.regions))
    if inputs.anatomy is not None:
        # The rest of the language mask borders on networks that any task deactivates.
        language = inputs.anatomy.core
    arguments = (inputs.task_map.t, inputs.cortex, language, inputs.noise_sd)
    doubts = reversal_doubts(*arguments, _has_signal(inputs))
    finding = doubts[0].claim if doubts else "language cortex does not clearly fall with the task"
    return Measurement(bool(doubts), finding, 100 * fall_share(*arguments), 50, "% falling")


def _late_response(inputs: CheckInputs, side: str) -> Measurement:
    """Ask whether the side holds when each part is fitted at its own delay."""
    gain = inputs.measures.delay_gains["right" if side == "left" else "left"]
    if gain < _LATE_GAIN:
        finding = "the other side's response is not clearly late"
        return Measurement(False, finding, gain, _LATE_GAIN, "noise SDs gained by a delay")
    delays = inputs.measures.delays
    claim = late_claim(delays["left"], delays["right"])
    return _corrected(inputs, side, inputs.measures.t_at_own_delays, claim, "the response's delay")


def _unequal_noise(inputs: CheckInputs, side: str) -> Measurement:
    """Ask whether the side holds when both sides are made equally noisy."""
    return _corrected(inputs, side, inputs.measures.t_with_even_noise, NOISE_CLAIM, "unequal noise")


def late_claim(left: float, right: float) -> str:
    """Word the doubt that a late response raises.

    Parameters
    ----------
    left, right : float
        Each side's delay, in seconds.

    Returns
    -------
    str
        A clause with no full stop.
    """
    return (
        "the result does not hold when each side's response is fitted at its own delay "
        f"({left:g} s on the left and {right:g} s on the right)"
    )


def _retest(support: float, cause: str, without: str) -> Measurement:
    """Judge a side that showed the sign of a fault, by its support without that fault."""
    failed = support < SIGNIFICANT_Z
    outcome = "and the side does not hold" if failed else "but the side holds"
    return Measurement(failed, f"{cause}, {outcome} {without}", support, SIGNIFICANT_Z, "z")


def _corrected(inputs: CheckInputs, side: str, t: np.ndarray, claim: str, what: str) -> Measurement:
    """Judge a side by its support in a corrected map, one-sided since the side is given."""
    language = inputs.atlas.language
    support = inputs.support(side, language, t)
    failed = support < _ONE_SIDED_Z and inputs.support(side, language) >= SIGNIFICANT_Z
    finding = claim if failed else f"allowing for {what} does not change the result"
    return Measurement(failed, finding, support, _ONE_SIDED_Z, "z")


def _has_signal(inputs: CheckInputs) -> bool:
    return min(inputs.p_noise.values()) < ALPHA


def _away_from(source: np.ndarray, mm: float, mask: np.ndarray, xyz: np.ndarray) -> np.ndarray:
    """Keep the part of a mask that is further than this from a source and its mirror image."""
    kept = mask.copy()
    if source.any():
        distances = KDTree(_folded(xyz[source])).query(_folded(xyz[mask]))[0]
        kept[mask] = distances > mm
    return kept


def _folded(xyz: np.ndarray) -> np.ndarray:
    """Lay the left side on the right, so that a place and its mirror image are left out alike."""
    return np.concatenate([np.abs(xyz[..., :1]), xyz[..., 1:]], axis=-1)


_NO_TIMING = "a finished map cannot show wrong event times, a late side, a noisier side or a vein"

CHECKS = (
    Check(
        "language_response",
        "Language cortex responds",
        Code.NO_LANGUAGE_RESPONSE,
        _language_response,
        withholds="response",
    ),
    Check(
        "direction",
        "The response is a rise, not a fall",
        Code.DEACTIVATION,
        _direction,
        withholds="all",
        needs_atlas=False,
    ),
    Check(
        "timing",
        "The events fit the response",
        Code.EVENTS_SHIFTED,
        _event_timing,
        withholds="all",
        concerns_language=False,
        needs_atlas=False,
        needs_series=_NO_TIMING,
    ),
    Check("motor", "Not due to a hand or motor response", Code.MOTOR_RESPONSE, _motor_response),
    Check("visual", "Not due to a response to pictures", Code.VISUAL_RESPONSE, _visual_response),
    Check(
        "edge",
        "Not due to movement with the task",
        Code.EDGE_ARTEFACT,
        _edge_artefact,
        concerns_language=False,
    ),
    Check("spot", "Not due to one bright spot", Code.BRIGHT_SPOT, _bright_spot),
    Check("vein", "Not due to a vein", Code.VEIN, _vein, needs_series=_NO_TIMING),
    Check("wider_cortex", "Not due to displaced language", Code.DISPLACED, _wider_cortex),
    # Each region's own LI is corrected for these two as well, the user's regions included.
    Check(
        "delay",
        "Not due to a late response",
        Code.LATE_RESPONSE,
        _late_response,
        needs_series=_NO_TIMING,
    ),
    Check(
        "noise",
        "Not due to a noisier side",
        Code.UNEQUAL_NOISE,
        _unequal_noise,
        needs_series=_NO_TIMING,
    ),
)
