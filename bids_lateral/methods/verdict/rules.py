"""The verdict of one region, from its LI, its interval and any doubts."""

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
    is_explained,
)
from bids_lateral.settings import MAX_CENSORED

# The customary cut-off of an LI, and the bound within which a bilateral interval must lie.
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
TOO_NOISY = "the scan is too short or too noisy to tell"


@dataclass(frozen=True)
class Uncertainty:
    """How much one LI would vary if the scan were repeated.

    Attributes
    ----------
    low, high : float
        The 95% interval.
    p_side : float
        The two-sided p against LI = 0. It is below 0.05 exactly when the interval excludes 0.
    p_noise : float
        How often noise alone would give the region as much signal.
    """

    low: float
    high: float
    p_side: float
    p_noise: float


@dataclass(frozen=True)
class Verdict:
    """What may be said of one region.

    Attributes
    ----------
    label : {"left", "right", "bilateral", "inconclusive"}
        The verdict.
    reason : str or None
        The doubts in words.
    doubts : tuple of Doubt
        Why it is inconclusive. The other verdicts have none.
    """

    label: str
    reason: str | None = None
    doubts: tuple[Doubt, ...] = ()

    @classmethod
    def withheld(cls, *doubts: Doubt) -> "Verdict":
        """Make the inconclusive verdict that these doubts lead to."""
        return cls("inconclusive", "; ".join(map(str, doubts)), doubts)

    @property
    def lacks_coverage(self) -> bool:
        """Whether missing data alone could have given the LI its sign."""
        return any(doubt.code in COVERAGE_CODES for doubt in self.doubts)


@dataclass(frozen=True)
class Judgement:
    """One region's LI, with its uncertainty and its verdict.

    Attributes
    ----------
    li : float
        The LI, positive for the left.
    uncertainty : Uncertainty or None
        None where it has no interval. With ``corrected``, its ``p_side`` holds for both LIs.
    verdict : Verdict
        What may be said of it.
    corrected : float, optional
        The LI with the two sides' noise and delays evened out.
    p_language : float, optional
        The p of the side that the LI points to, in language cortex as a whole.
    """

    li: float
    uncertainty: Uncertainty | None
    verdict: Verdict
    corrected: float | None = None
    p_language: float | None = None


def dominance(li: float) -> str | None:
    """Classify an LI by the customary ±0.2 rule, which ignores noise.

    Parameters
    ----------
    li : float
        The LI, positive for the left.

    Returns
    -------
    {"left", "right", "bilateral"} or None
        None if the LI is missing.
    """
    if math.isnan(li):
        return None
    if abs(li) <= CUTOFF:
        return "bilateral"
    return "left" if li > 0 else "right"


def lean_of(li: float, uncertainty: Uncertainty | None) -> str | None:
    """Classify an LI as `dominance` does, unless its region is known to hold only noise.

    Parameters
    ----------
    li : float
        The LI, positive for the left.
    uncertainty : Uncertainty or None
        Its noise test, if it has one.

    Returns
    -------
    {"left", "right", "bilateral"} or None
    """
    if uncertainty is not None and not uncertainty.p_noise < ALPHA:
        return None
    return dominance(li)


def coverage_doubts(left: float, right: float) -> list[Doubt]:
    """Check that enough of a region has data, and about as much on either side.

    Parameters
    ----------
    left, right : float
        The share of each side that has signal and no lesion, from 0 to 1.

    Returns
    -------
    list of Doubt
        Empty if the coverage allows a verdict.
    """
    shares = f"{left:.0%} of the left side and {right:.0%} of the right have data"
    if not (left >= MIN_COVERAGE and right >= MIN_COVERAGE):
        return [Doubt(Code.POOR_COVERAGE, "the region is poorly covered", shares)]
    if min(left, right) < MIN_COVERAGE_RATIO * max(left, right):
        return [Doubt(Code.UNEVEN_COVERAGE, "the region is unevenly covered", shares)]
    return []


def scan_doubts(
    kept_seconds: float, censored: float, mean_fd: float | None, max_censored: float = MAX_CENSORED
) -> list[Doubt]:
    """Check that a session's runs, taken together, are long and still enough.

    Parameters
    ----------
    kept_seconds : float
        The duration of the volumes that were not censored, in seconds.
    censored : float
        The share of the volumes that were censored, from 0 to 1.
    mean_fd : float or None
        The mean framewise displacement in mm, if it is known.
    max_censored : float
        The share from which there is too much motion.

    Returns
    -------
    list of Doubt
        Empty if the scan allows a verdict.
    """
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
    """Name a side, or call a region bilateral, only where the data support it.

    Parameters
    ----------
    li : float
        The LI, positive for the left.
    uncertainty : Uncertainty or None
        Its interval and noise test. Without them there is no verdict.
    doubts : sequence of Doubt or str
        Any of these withholds the verdict, unless it is only a caution.
    no_signal : str
        The words for a region that holds only noise.
    quiet_sides : sequence of str
        The sides that hold no more than noise. Noise dilutes a one-sided LI towards 0, so a quiet
        side rules out ``bilateral``.

    Returns
    -------
    Verdict
    """
    reasons = [doubt for doubt in map(as_doubt, doubts) if doubt.code not in CAUTION_CODES]
    if uncertainty is None:
        is_said = any(doubt.code == Code.NO_INTERVAL for doubt in reasons)
        if not is_said and not is_explained(Code.NO_INTERVAL, reasons):
            reasons.append(Doubt(Code.NO_INTERVAL, NO_TIME_SERIES))
        return Verdict.withheld(*reasons)
    if lean_of(li, uncertainty) is None:
        reasons.append(Doubt(Code.NO_SIGNAL, no_signal))
    if reasons:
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
    return Verdict.withheld(Doubt(Code.WIDE_INTERVAL, TOO_NOISY, f"the interval {fault}"))


def corrected_p(li: float, p_side: float, corrected: float, error_ratio: float = 1.0) -> float:
    """Find the p that holds for both an LI and its corrected value.

    Parameters
    ----------
    li, p_side : float
        The LI, and its two-sided p against 0.
    corrected : float
        The corrected LI.
    error_ratio : float
        The corrected LI's standard error, divided by the LI's.

    Returns
    -------
    float
        The larger of ``p_side`` and the corrected LI's p. That one is one-sided, since the
        correction is asked only about the side that was already found.
    """
    if not (li and p_side < 1):
        return p_side
    normal = NormalDist()
    z = -normal.inv_cdf(max(p_side / 2, 1e-300))
    return max(p_side, normal.cdf(-z * corrected / li / error_ratio))


def survives(verdict: Verdict, li: float, uncertainty: Uncertainty, corrected: float) -> bool:
    """Tell whether a verdict also holds for the corrected LI.

    Parameters
    ----------
    verdict : Verdict
        The verdict of the uncorrected LI.
    li, corrected : float
        The LI before and after the correction.
    uncertainty : Uncertainty
        The LI's interval, with the ``p_side`` that `corrected_p` gives.

    Returns
    -------
    bool
        True also for an inconclusive verdict, which has nothing to lose.
    """
    if verdict.label in SIDES:
        return dominance(corrected) == verdict.label and uncertainty.p_side < ALPHA
    if verdict.label == "bilateral" and abs(corrected) > CUTOFF:
        change = corrected - li
        includes_zero = uncertainty.low + change <= 0 <= uncertainty.high + change
        return includes_zero and abs(corrected) <= BILATERAL_BOUND
    return True
