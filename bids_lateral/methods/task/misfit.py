"""Signs that the events, or the contrast, do not describe what the person did."""

import numpy as np

from bids_lateral.methods.task.shifts import SHIFTS, strength
from bids_lateral.methods.verdict.doubts import Code, Doubt

# In noise SDs. Noise alone gives a strength of about 2, and seldom over 3 at its best shift.
CLEAR_STRENGTH = 3.5
# Another timing fits far better if its response is this many times as strong.
FAR_BETTER = 1.5
# A rise or a fall counts by the square of its excess over this many noise SDs.
_EXCESS_OVER = 2.0
# Blocks repeat, so shifts a period apart fit almost alike.
_AS_GOOD = 0.9
# Haemodynamic responses differ between people by about this much.
_ON_TIME_SECONDS = 2


def best_shift(strengths: np.ndarray) -> float:
    """Find the shift of the events that fits best.

    Parameters
    ----------
    strengths : numpy.ndarray, shape (n_shifts,)
        The response of language cortex at each of `SHIFTS`, in noise SDs.

    Returns
    -------
    float
        In seconds later than listed. Of several peaks that are about as good, it is the nearest.
    """
    padded = np.pad(strengths, 1, constant_values=-np.inf)
    is_peak = (strengths >= padded[:-2]) & (strengths >= padded[2:])
    is_good = strengths >= min(_AS_GOOD * strengths.max(), strengths.max())
    peaks = SHIFTS[is_peak & is_good]
    # The small offset breaks a tie in favour of the later shift.
    return float(peaks[np.argmin(np.abs(peaks - 0.1))])


def shift_doubts(strengths: np.ndarray, has_signal: bool = False) -> list[Doubt]:
    """Check whether language cortex follows the events far better at another time.

    Parameters
    ----------
    strengths : numpy.ndarray, shape (n_shifts,)
        As for `best_shift`.
    has_signal : bool
        Whether the map could get a verdict. If not, a shift that only chance favours is ignored.

    Returns
    -------
    list of Doubt
        Empty if the events fit as they are listed.
    """
    shift = best_shift(strengths)
    at_best = float(strengths[SHIFTS.searchsorted(shift)])
    as_listed = float(strengths[SHIFTS.searchsorted(0)])
    if not shift or at_best < FAR_BETTER * as_listed or _responds_on_time(strengths):
        return []
    if at_best < CLEAR_STRENGTH and not has_signal:
        return []
    direction = "later" if shift > 0 else "earlier"
    claim = f"the data fit best with the events {abs(shift):g} s {direction}"
    figures = f"a response of {at_best:.1f} noise SDs, against {as_listed:.1f} as they are listed"
    return [Doubt(Code.EVENTS_SHIFTED, claim, figures)]


def _responds_on_time(strengths: np.ndarray) -> bool:
    """Tell whether the response has a clear peak at about the listed time.

    A better fit half a period away then comes from cortex that the task deactivates.
    """
    rows = np.flatnonzero(np.abs(SHIFTS) <= _ON_TIME_SECONDS)
    peak = rows[np.argmax(strengths[rows])]
    is_peak = strengths[peak] >= max(strengths[peak - 1], strengths[peak + 1])
    return bool(is_peak and strengths[peak] >= CLEAR_STRENGTH)


def fall_share(t: np.ndarray, cortex: np.ndarray, language: np.ndarray, sd: float) -> float:
    """Measure how much of the response of language cortex, both sides together, is a fall.

    Parameters
    ----------
    t : numpy.ndarray, shape (n,)
        The t map. Its median over the cortex is taken as zero.
    cortex, language : numpy.ndarray of bool, shape (n,)
        The whole cortex, and language cortex.
    sd : float
        The SD that noise alone gives t.

    Returns
    -------
    float
        From 0 to 1, and 0 if there is no response either way.
    """
    z = _standardised(t, cortex, language, sd)
    rise = float(np.sum((z - _EXCESS_OVER).clip(min=0) ** 2))
    fall = float(np.sum((-z - _EXCESS_OVER).clip(min=0) ** 2))
    return fall / (rise + fall) if fall else 0.0


def reversal_doubts(
    t: np.ndarray, cortex: np.ndarray, language: np.ndarray, sd: float, has_signal: bool = False
) -> list[Doubt]:
    """Check whether language cortex falls more than it rises.

    Parameters
    ----------
    t, cortex, language, sd
        As for `fall_share`.
    has_signal : bool
        Whether the map could get a verdict. If not, a fall that could be chance is ignored.

    Returns
    -------
    list of Doubt
        Empty if it rises at least as much as it falls.
    """
    share = fall_share(t, cortex, language, sd)
    if share <= 0.5:
        return []
    z = _standardised(t, cortex, language, sd)
    if strength(-z[:, None])[0] >= CLEAR_STRENGTH:
        claim = (
            "the language regions are less active in the task than in its control, as when the "
            "events or the contrast are the wrong way round"
        )
    elif has_signal:
        claim = "the language regions fall a little more than they rise, so what rises may be noise"
    else:
        return []
    return [Doubt(Code.DEACTIVATION, claim, f"{share:.0%} of their response is a fall")]


def _standardised(t: np.ndarray, cortex: np.ndarray, language: np.ndarray, sd: float) -> np.ndarray:
    """Give the values of language cortex in noise SDs above the whole cortex's median."""
    known = np.isfinite(t)
    if not (known & cortex).any():
        return np.zeros(0)
    return (t[known & language] - np.median(t[known & cortex])) / sd
