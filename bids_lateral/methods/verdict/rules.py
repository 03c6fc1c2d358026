"""From an LI and its uncertainty to a verdict that may be "inconclusive"."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

from bids_lateral.methods.verdict.doubts import (
    CAUTION_CODES,
    COVERAGE_CODES,
    Code,
    Doubt,
    Notice,
    as_doubt,
)
from bids_lateral.settings import MAX_CENSORED

CUTOFF = 0.2
BILATERAL_BOUND = 0.5
ALPHA = 0.05
SIDES = ("left", "right")

MIN_COVERAGE = 0.5
# A symmetric brain covered in the ratio 0.8 already has an LI of 0.11, half the cut-off.
MIN_COVERAGE_RATIO = 0.8
MAX_MEAN_FD = 0.5
MIN_SECONDS = 120.0

NO_TIME_SERIES = (
    "without a time series, the noise of this map cannot be measured, so it gets no interval"
)
NO_SIGNAL = "no activation above noise"


@dataclass(frozen=True)
class Uncertainty:
    """What resampling time says of one LI.

    Attributes
    ----------
    low, high
        The 95% interval.
    p_side
        Two-sided p against LI = 0; below 0.05 exactly when the interval excludes 0.
    p_noise
        How often noise alone would give the region as much signal.
    """

    low: float
    high: float
    p_side: float
    p_noise: float


@dataclass(frozen=True)
class Verdict:
    """``left``, ``right``, ``bilateral`` or ``inconclusive``; only the last has doubts.

    ``reason`` is their words, joined.
    """

    label: str
    reason: str | None = None
    doubts: tuple[Doubt, ...] = ()

    @classmethod
    def withheld(cls, *doubts: Doubt) -> "Verdict":
        return cls("inconclusive", "; ".join(map(str, doubts)), doubts)

    @property
    def lacks_coverage(self) -> bool:
        """Whether missing data alone could have given the LI its sign."""
        return any(doubt.code in COVERAGE_CODES for doubt in self.doubts)


@dataclass(frozen=True)
class Judgement:
    """One region's LI, how sure it is, and what may be said of it.

    ``corrected`` is the LI with the two sides' noise and delays evened out, where that is known.
    The ``p_side`` of ``uncertainty`` then holds for both.
    """

    li: float
    uncertainty: Uncertainty | None
    verdict: Verdict
    corrected: float | None = None


def dominance(li: float) -> str | None:
    """The customary ±0.2 rule, which ignores noise."""
    if math.isnan(li):
        return None
    return "left" if li > CUTOFF else "right" if li < -CUTOFF else "bilateral"


def coverage_doubts(left: float, right: float) -> list[Doubt]:
    """Why the shares of a region's two sides that hold data do not allow a verdict."""
    shares = f"{left:.0%} of the left side and {right:.0%} of the right have data"
    if not (left >= MIN_COVERAGE and right >= MIN_COVERAGE):
        return [Doubt(Code.POOR_COVERAGE, "the region is poorly covered", shares)]
    if min(left, right) < MIN_COVERAGE_RATIO * max(left, right):
        return [Doubt(Code.UNEVEN_COVERAGE, "the region is unevenly covered", shares)]
    return []


def scan_doubts(
    kept_seconds: float, censored: float, mean_fd: float | None, max_censored: float = MAX_CENSORED
) -> list[Doubt]:
    """Why a session's runs, taken together, do not allow a verdict."""
    doubts = []
    if kept_seconds < MIN_SECONDS:
        usable = f"{kept_seconds:.0f} s of usable data"
        doubts.append(Doubt(Code.SHORT_SCAN, "the scan is too short", usable))
    if censored >= max_censored:
        share = f"{censored:.0%} of the volumes censored"
        doubts.append(Doubt(Code.MOTION, "too much motion", share))
    elif mean_fd is not None and mean_fd > MAX_MEAN_FD:
        mean = f"mean framewise displacement {mean_fd:.2f} mm"
        doubts.append(Doubt(Code.MOTION, "too much motion", mean))
    return doubts


def judge(
    li: float,
    uncertainty: Uncertainty | None,
    doubts: Sequence[Notice] = (),
    no_signal: str = NO_SIGNAL,
    quiet_sides: Sequence[str] = (),
) -> Verdict:
    """Name a side, or ``bilateral``, only where the data can carry it.

    ``quiet_sides`` hold no more than noise. Noise dilutes a one-sided LI towards 0, so they rule
    out ``bilateral``.
    """
    reasons = [doubt for doubt in map(as_doubt, doubts) if doubt.code not in CAUTION_CODES]
    if math.isnan(li) or (uncertainty is not None and not uncertainty.p_noise < ALPHA):
        reasons.append(Doubt(Code.NO_SIGNAL, no_signal))
    if uncertainty is None:
        reasons.append(Doubt(Code.NO_INTERVAL, NO_TIME_SERIES))
    if reasons or uncertainty is None:
        return Verdict.withheld(*reasons)

    low, high = uncertainty.low, uncertainty.high
    if li > CUTOFF and low > 0:
        return Verdict("left")
    if li < -CUTOFF and high < 0:
        return Verdict("right")
    if abs(li) <= CUTOFF and low >= -BILATERAL_BOUND and high <= BILATERAL_BOUND:
        if not quiet_sides:
            return Verdict("bilateral")
        where = f"the {quiet_sides[0]}" if len(quiet_sides) == 1 else "either side alone"
        return Verdict.withheld(Doubt(Code.QUIET_SIDE, f"{no_signal} on {where}"))
    fault = "includes 0" if abs(li) > CUTOFF else f"reaches beyond ±{BILATERAL_BOUND}"
    claim = "the scan is too short or too noisy to tell"
    return Verdict.withheld(Doubt(Code.WIDE_INTERVAL, claim, f"the interval {fault}"))


def corrected_p(li: float, p_side: float, corrected: float, error_ratio: float = 1.0) -> float:
    """The larger of ``p_side`` and the corrected LI's p, whose error is so many times the LI's.

    The second is one-sided, since the correction is asked only about the side already found.
    """
    if not (li and p_side < 1):
        return p_side
    normal = NormalDist()
    z = -normal.inv_cdf(max(p_side / 2, 1e-300))
    return max(p_side, normal.cdf(-z * corrected / li / error_ratio))


def survives(verdict: Verdict, li: float, uncertainty: Uncertainty, corrected: float) -> bool:
    """Whether a verdict also holds for the corrected LI, given its `corrected_p`."""
    if verdict.label in SIDES:
        return dominance(corrected) == verdict.label and uncertainty.p_side < ALPHA
    if verdict.label == "bilateral" and abs(corrected) > CUTOFF:
        low, high = (end + corrected - li for end in (uncertainty.low, uncertainty.high))
        return low <= 0 <= high and abs(corrected) <= BILATERAL_BOUND
    return True
