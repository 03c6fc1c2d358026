"""Where only noise withholds a verdict: which way the data lean, and how much more would tell."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

from bids_lateral.methods.verdict.doubts import NOISE_CODES
from bids_lateral.methods.verdict.findings import DECIDING_REGIONS, SUPPORTING_REGIONS, Finding
from bids_lateral.methods.verdict.rules import BILATERAL_BOUND, lean_of

# The summary asks for a z of 2 to 2.6, and "probably" needs room above that.
_WANTED_Z = 3.2
# A bilateral interval should fit within its bounds with a quarter to spare.
_BILATERAL_MARGIN = 1.25
# The advice is for at least, and at most, so many times the present data.
_LEAST_TIMES = 1.5
MOST_TIMES = 8.0


@dataclass(frozen=True)
class Outlook:
    """What a longer scan would probably show.

    Attributes
    ----------
    lean : {"left", "right", "bilateral"}
        What the data lean to. It is no verdict.
    times : float
        How many times the present data would settle it.
    """

    lean: str
    times: float


def outlook(findings: Sequence[Finding]) -> Outlook | None:
    """Estimate which way one map leans, and how much more data would give it a verdict.

    Parameters
    ----------
    findings : sequence of Finding
        The regions of one map.

    Returns
    -------
    Outlook or None
        None if anything but noise is at fault, a failed check included, or if the regions lean
        opposite ways.

    Notes
    -----
    Both a z score and the narrowness of an interval grow as the root of the scan's length.
    """
    weighed = [f for f in findings if f.region in (*DECIDING_REGIONS, *SUPPORTING_REGIONS)]
    weighed = [f for f in weighed or findings if not f.verdict.lacks_coverage]
    if any(doubt.code not in NOISE_CODES for f in weighed for doubt in f.verdict.doubts):
        return None
    sides = {f.lean for f in weighed if f.lean and f.uncertainty}
    with_signal = [
        (f, f.uncertainty)
        for f in weighed
        if f.uncertainty and lean_of(f.li, f.uncertainty) and f.region not in SUPPORTING_REGIONS
    ]
    if not with_signal or len(sides) > 1:
        return None

    p_values = [uncertainty.p_side for f, uncertainty in with_signal if f.lean]
    if p_values:
        p = min(max(min(p_values), 1e-9), 0.99)
        z = -NormalDist().inv_cdf(p / 2)
        return Outlook(sides.pop(), max((_WANTED_Z / z) ** 2, _LEAST_TIMES))
    # Each interval's half-width, as a multiple of the room that its LI leaves for it.
    overshoot = min(
        (uncertainty.high - uncertainty.low) / 2 / (BILATERAL_BOUND - abs(f.li))
        for f, uncertainty in with_signal
    )
    return Outlook("bilateral", max((_BILATERAL_MARGIN * overshoot) ** 2, _LEAST_TIMES))
