"""The doubts that can withhold a verdict: a code for programs, and words for people."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum, auto


class Code(StrEnum):
    """The kinds of doubt. Tables store them, so each keeps its name and meaning for good."""

    NO_SIGNAL = auto()
    QUIET_SIDE = auto()
    WIDE_INTERVAL = auto()
    NO_INTERVAL = auto()
    SHORT_SCAN = auto()
    MOTION = auto()
    ARTEFACTS = auto()
    POOR_COVERAGE = auto()
    UNEVEN_COVERAGE = auto()
    THRESHOLDED = auto()
    MISPLACED = auto()
    LESION_NOT_APPLIED = auto()
    LESION_EXTENSIVE = auto()
    DEACTIVATION = auto()
    EVENTS_SHIFTED = auto()
    LATE_RESPONSE = auto()
    UNEQUAL_NOISE = auto()
    FMRIPREP_ORIENTATION = auto()
    HIGH_MOTION = auto()
    NOT_A_STATISTIC = auto()
    UNKNOWN_CONTRAST = auto()
    UNKNOWN_TASK = auto()
    UNSPECIFIED = auto()
    POOR_REGISTRATION = auto()
    NO_LANGUAGE_RESPONSE = auto()
    MOTOR_RESPONSE = auto()
    VISUAL_RESPONSE = auto()
    EDGE_ARTEFACT = auto()
    BRIGHT_SPOT = auto()
    VEIN = auto()
    DISPLACED = auto()
    WEAK_ASYMMETRY = auto()
    OPPOSING_LEAN = auto()


# What the reports call each doubt, in a few words. Every code needs an entry.
LABELS: dict[str, str] = {
    Code.NO_SIGNAL: "No signal above noise",
    Code.QUIET_SIDE: "One side within noise",
    Code.WIDE_INTERVAL: "Wide interval",
    Code.NO_INTERVAL: "No interval",
    Code.SHORT_SCAN: "Short scan",
    Code.MOTION: "Head motion",
    Code.ARTEFACTS: "Artefacts",
    Code.POOR_COVERAGE: "Missing signal",
    Code.UNEVEN_COVERAGE: "Missing signal",
    Code.THRESHOLDED: "Thresholded map",
    Code.MISPLACED: "Image out of position",
    Code.LESION_NOT_APPLIED: "Lesion not applied",
    Code.LESION_EXTENSIVE: "Extensive lesion",
    Code.DEACTIVATION: "Language regions deactivate",
    Code.EVENTS_SHIFTED: "Events do not fit",
    Code.LATE_RESPONSE: "Late response",
    Code.UNEQUAL_NOISE: "Unequal noise",
    Code.FMRIPREP_ORIENTATION: "Flagged fMRIPrep release",
    Code.HIGH_MOTION: "Head motion",
    Code.NOT_A_STATISTIC: "Not a t or z map",
    Code.UNKNOWN_CONTRAST: "No known language contrast",
    Code.UNKNOWN_TASK: "No known language task",
    Code.UNSPECIFIED: "Other reason",
    Code.POOR_REGISTRATION: "Poor registration",
    Code.NO_LANGUAGE_RESPONSE: "No language response",
    Code.MOTOR_RESPONSE: "Motor response",
    Code.VISUAL_RESPONSE: "Visual response",
    Code.EDGE_ARTEFACT: "Movement with the task",
    Code.BRIGHT_SPOT: "One bright spot",
    Code.VEIN: "Probable vein",
    Code.DISPLACED: "Language may be displaced",
    Code.WEAK_ASYMMETRY: "Weak asymmetry",
    Code.OPPOSING_LEAN: "Regions lean both ways",
}
# More of the same scan would lift these. All others are faults of the exam.
NOISE_CODES = frozenset({Code.NO_SIGNAL, Code.QUIET_SIDE, Code.WIDE_INTERVAL, Code.WEAK_ASYMMETRY})
COVERAGE_CODES = frozenset({Code.POOR_COVERAGE, Code.UNEVEN_COVERAGE})
# With these, the regions do not lie on their cortex, so an LI means nothing.
POSITION_CODES = frozenset({Code.MISPLACED, Code.POOR_REGISTRATION})
# Shown with the verdict, which stands.
CAUTION_CODES = frozenset({Code.FMRIPREP_ORIENTATION, Code.HIGH_MOTION})
# Each of these doubts goes without saying beside any of those that explain it.
_EXPLAINED_BY = {
    # An image that is out of position is not given intervals.
    Code.NO_INTERVAL: POSITION_CODES,
    # That doubt says where activation is lacking, and other cortex may well be active.
    Code.NO_SIGNAL: frozenset({Code.NO_LANGUAGE_RESPONSE}),
}


@dataclass(frozen=True)
class Doubt:
    """A reason to distrust a result. Unless its code is a caution, it withholds the verdict.

    Attributes
    ----------
    code : Code
        The kind of doubt, which is what programs and tables go by.
    claim : str
        The doubt in words, as a clause with no full stop.
    figures : str, optional
        The measurements behind it. They are left out where several regions share one claim.
    """

    code: Code
    claim: str
    figures: str | None = None

    def __post_init__(self) -> None:
        # A stored record holds the code as plain text.
        object.__setattr__(self, "code", Code(self.code))

    def __str__(self) -> str:
        return f"{self.claim} ({self.figures})" if self.figures else self.claim


# What reading an input has to report: a warning to show, or a doubt for the verdict to weigh.
Notice = str | Doubt


def as_doubt(reason: Notice) -> Doubt:
    """Turn a reason that is given only in words into a doubt with no particular code.

    Parameters
    ----------
    reason : str or Doubt
        A doubt is returned as it is.

    Returns
    -------
    Doubt
    """
    return reason if isinstance(reason, Doubt) else Doubt(Code.UNSPECIFIED, reason)


def is_explained(code: Code, doubts: Iterable[Doubt]) -> bool:
    """Tell whether another doubt explains this kind, so that naming it too would mislead.

    Parameters
    ----------
    code : Code
        The kind of doubt.
    doubts : iterable of Doubt
        The doubts that stand beside it.

    Returns
    -------
    bool
    """
    return any(doubt.code in _EXPLAINED_BY.get(code, ()) for doubt in doubts)


def joined_codes(doubts: Iterable[Doubt]) -> str | None:
    """Join the codes of some doubts into one cell of a table.

    Parameters
    ----------
    doubts : iterable of Doubt
        The doubts, in the order in which to list them.

    Returns
    -------
    str or None
        Each code once, separated by commas; None if there is no doubt.
    """
    return ",".join(dict.fromkeys(doubt.code.value for doubt in doubts)) or None
