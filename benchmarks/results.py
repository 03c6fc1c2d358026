"""A benchmark's finding, beside its target."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.timing import Timing

HEADER = ("work", "beside", "ours", "theirs", "ratio", "target", "answers", "outcome")
SIZING_HEADER = ("one person", "one core", "outputs")


@dataclass(frozen=True)
class Check:
    """A measured figure in words, and whether it meets its bound."""

    text: str
    passed: bool


@dataclass(frozen=True)
class Result:
    """A comparison with a peer. It is one row of a table, whose columns `HEADER` names."""

    work: str
    peer: str
    ours: str
    theirs: str
    target: str
    ratios: tuple[Check, ...]
    agreement: Check

    @property
    def outcome(self) -> str:
        """Whether the target was met or missed, unless the answers disagree."""
        if not self.agreement.passed:
            return "**wrong**"
        return "met" if all(ratio.passed for ratio in self.ratios) else "**missed**"

    @property
    def row(self) -> tuple[str, ...]:
        """The cells of its row."""
        ratios = ", ".join(ratio.text for ratio in self.ratios)
        figures = (self.ours, self.theirs, ratios, self.target, self.agreement.text)
        return (self.work, self.peer, *figures, self.outcome)


@dataclass(frozen=True)
class Size:
    """What one kind of participant costs. It has no peer and no target."""

    person: str
    timing: Timing
    output_mb: float

    @property
    def row(self) -> tuple[str, ...]:
        """The cells of its row, whose columns `SIZING_HEADER` names."""
        return (self.person, cost(self.timing), f"{self.output_mb:.0f} MB")


def cost(timing: Timing) -> str:
    """Word the best time, the range over any turns, and the memory."""
    return f"{timing.seconds:.3g} s{_range(timing.turns, '.3g')}, {timing.peak_gb:.2f} GB"


def slower(
    work: str, peer: str, ours: Timing, theirs: Timing, most: float, agreement: Check
) -> Result:
    """Require that our best time is no more than ``most`` times the peer's."""
    ratio = ours.seconds / theirs.seconds
    spread = _range(_ratios_by_turn(ours, theirs), ".2f")
    checks = (Check(f"{ratio:.2f}×{spread}", ratio <= most),)
    return Result(work, peer, cost(ours), cost(theirs), f"at most {most:g}×", checks, agreement)


def faster(
    work: str, peer: str, ours: Timing, theirs: Timing, least: float, agreement: Check
) -> Result:
    """Require that the peer's best time is no less than ``least`` times ours."""
    ratio = theirs.seconds / ours.seconds
    spread = _range(_ratios_by_turn(theirs, ours), ".1f")
    checks = (Check(f"{ratio:.1f}× faster{spread}", ratio >= least),)
    return Result(work, peer, cost(ours), cost(theirs), f"at least {least:g}×", checks, agreement)


def close(ours: Timing, theirs: Timing, tolerance: float) -> Check:
    """Check that two answers differ nowhere by more than ``tolerance``."""
    gap = np.max(np.abs(ours.answer - theirs.answer))
    return Check(f"within {gap:.0e}", bool(gap <= tolerance))


def correlated(ours: Timing, theirs: Timing, least: float) -> Check:
    """Check that Pearson's r between two answers is at least ``least``."""
    r = np.corrcoef(ours.answer.ravel(), theirs.answer.ravel())[0, 1]
    return Check(f"r = {r:.4f}", bool(r >= least))


def _ratios_by_turn(numerator: Timing, denominator: Timing) -> list[float]:
    """Divide the times of each turn, or return none unless both pieces of work took turns."""
    if not (numerator.turns and denominator.turns):
        return []
    return np.divide(numerator.turns, denominator.turns).tolist()


def _range(values: Sequence[float], number_format: str) -> str:
    """Word the lowest and the highest value in brackets, or nothing if there are none."""
    if not values:
        return ""
    return f" ({min(values):{number_format}}–{max(values):{number_format}})"
