"""What is known of one map's LIs, and the verdicts that follow from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bids_lateral.methods.verdict.doubts import Doubt, Notice
from bids_lateral.methods.verdict.rules import (
    NO_SIGNAL,
    SIDES,
    Judgement,
    Uncertainty,
    Verdict,
    corrected_p,
    judge,
    survives,
)

# A region's left and right side, as masks.
Sides = tuple[np.ndarray, np.ndarray]
NOISE_CLAIM = "the result does not hold when the noise of the two sides is evened out"
_LOBES = {"frontal": ("frontal", "broca"), "temporal": ("temporal", "wernicke")}


@dataclass(frozen=True)
class Correction:
    """An LI with the sides made alike, and the doubt to raise if its verdict does not survive.

    ``error_ratio`` is its standard error over that of the LI itself.
    """

    li: float
    doubt: Doubt
    error_ratio: float = 1.0


@dataclass
class Evidence:
    """Keys of two parts are a region and a method.

    Attributes
    ----------
    uncertainty
        Of each LI that is to get a verdict; None where there is no interval.
    doubts
        Those that bear on every region.
    quiet_sides
        The sides of each region that hold no more than noise.
    corrected
        Of each LI for which the faults of an exam can be corrected.
    no_signal
        The words for a region that holds only noise.
    """

    uncertainty: Mapping[tuple[str, str], Uncertainty | None]
    doubts: list[Doubt] = field(default_factory=list)
    quiet_sides: Mapping[str, Sequence[str]] = field(default_factory=dict)
    corrected: dict[tuple[str, str], Correction] = field(default_factory=dict)
    no_signal: str = NO_SIGNAL

    def judge(
        self, region: str, method: str, li: float, doubts: Sequence[Notice] = ()
    ) -> Judgement:
        """The verdict of one LI, given any further doubts of its own."""
        spread, quiet = self.uncertainty[region, method], self.quiet_sides.get(region, ())
        verdict = judge(li, spread, [*self.doubts, *doubts], self.no_signal, quiet)
        if spread is None or (region, method) not in self.corrected:
            return Judgement(li, spread, verdict)
        corrected = self.corrected[region, method]
        p_side = corrected_p(li, spread.p_side, corrected.li, corrected.error_ratio)
        spread, doubt = replace(spread, p_side=p_side), corrected.doubt
        if not survives(verdict, li, spread, corrected.li):
            figures = f"the LI is then {corrected.li:z.2f}"
            verdict = Verdict.withheld(Doubt(doubt.code, doubt.claim, figures))
        return Judgement(li, spread, verdict, corrected.li)


def language_parts(regions: Mapping[str, Sides]) -> dict[tuple[str, str], np.ndarray]:
    """The language regions by lobe and side. Without an atlas, the user's regions stand in."""
    lobes = {lobe: [n for n in names if n in regions] for lobe, names in _LOBES.items()}
    if not any(lobes.values()):
        lobes = {"all": [name for name in regions if name != "hemisphere"] or list(regions)}
    return {
        (lobe, side): np.any([regions[name][number] for name in names], axis=0)
        for lobe, names in lobes.items()
        for number, side in enumerate(SIDES)
        if names
    }


def language_sides(regions: Mapping[str, Sides]) -> Sides:
    """All the language regions of the left, and of the right."""
    parts = language_parts(regions)
    left, right = (
        np.any([mask for (_, of), mask in parts.items() if of == side], axis=0) for side in SIDES
    )
    return left, right
