"""All that is known about one map's LIs, and the verdicts that follow from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bids_lateral.methods.verdict.check_results import CheckResult
from bids_lateral.methods.verdict.doubts import Code, Doubt, Notice
from bids_lateral.methods.verdict.rules import (
    NO_SIGNAL,
    SIDES,
    TOO_NOISY,
    Judgement,
    Uncertainty,
    Verdict,
    corrected_p,
    dominance,
    judge,
    lean_of,
    survives,
)

# A region's left and right side, as masks.
Sides = tuple[np.ndarray, np.ndarray]

NOISE_CLAIM = "the result does not hold when the noise of the two sides is evened out"
_REGIONS_BY_LOBE = {"frontal": ("frontal", "broca"), "temporal": ("temporal", "wernicke")}


@dataclass(frozen=True)
class Correction:
    """An LI that is recomputed with the two sides' noise and delays made alike.

    Attributes
    ----------
    li : float
        The corrected LI.
    doubt : Doubt
        The doubt to raise if the verdict does not hold for it.
    error_ratio : float
        Its standard error, divided by that of the uncorrected LI.
    """

    li: float
    doubt: Doubt
    error_ratio: float = 1.0


@dataclass
class Evidence:
    """The intervals, doubts and checks of one map.

    Attributes
    ----------
    uncertainty : mapping of (region, method) to Uncertainty or None
        Each LI that is to get a verdict. The value is None where it has no interval.
    doubts : list of Doubt
        Those that bear on every region.
    quiet_sides : mapping of region to sequence of str
        The sides of each region that hold no more than noise.
    corrected : dict of (region, method) to Correction
        Each LI that could be corrected for unequal noise and delays.
    no_signal : str
        The words for a region that holds only noise.
    checks : list of CheckResult
        The map's checklist.
    failed_checks : dict of (region, lean) to list of Doubt
        What the checks hold against a region, if its LI has that lean (see `rules.lean_of`).
    p_language : dict of side to float
        For each side, the p of its excess over the other in language cortex as a whole. It is
        empty where that cannot be tested.
    """

    uncertainty: Mapping[tuple[str, str], Uncertainty | None]
    doubts: list[Doubt] = field(default_factory=list)
    quiet_sides: Mapping[str, Sequence[str]] = field(default_factory=dict)
    corrected: dict[tuple[str, str], Correction] = field(default_factory=dict)
    no_signal: str = NO_SIGNAL
    checks: list[CheckResult] = field(default_factory=list)
    failed_checks: dict[tuple[str, str | None], list[Doubt]] = field(default_factory=dict)
    p_language: dict[str, float] = field(default_factory=dict)

    @property
    def faults(self) -> list[Doubt]:
        """The doubts that spoil the map as a whole, whichever way its regions lean."""
        found = list(self.doubts)
        for (_, lean), doubts in self.failed_checks.items():
            if lean is None:
                found += doubts
        return list(dict.fromkeys(found))

    def judge(
        self, region: str, method: str, li: float, doubts: Sequence[Notice] = ()
    ) -> Judgement:
        """Decide the verdict of one LI.

        Parameters
        ----------
        region, method : str
            A key of ``uncertainty``.
        li : float
            That region's LI by that method.
        doubts : sequence of Doubt
            Further doubts of its own, such as poor coverage.

        Returns
        -------
        Judgement
        """
        uncertainty = self.uncertainty[region, method]
        failed = self.failed_checks.get((region, lean_of(li, uncertainty)), [])
        quiet = self.quiet_sides.get(region, ())
        verdict = judge(li, uncertainty, [*self.doubts, *failed, *doubts], self.no_signal, quiet)
        p_language = self.p_language.get(str(dominance(li)))
        correction = self.corrected.get((region, method))
        if uncertainty is None or correction is None:
            return Judgement(li, uncertainty, verdict, p_language=p_language)

        p_side = corrected_p(li, uncertainty.p_side, correction.li, correction.error_ratio)
        uncertainty = replace(uncertainty, p_side=p_side)
        if not survives(verdict, li, uncertainty, correction.li):
            figures = f"the LI is then {correction.li:z.2f}"
            doubt = replace(correction.doubt, figures=figures)
            if dominance(correction.li) == verdict.label:
                # The side is the same, and only its margin over the noise has gone.
                doubt = Doubt(Code.WIDE_INTERVAL, TOO_NOISY, "once corrected, it includes 0")
            verdict = Verdict.withheld(doubt)
        return Judgement(li, uncertainty, verdict, correction.li, p_language)


def language_parts(regions: Mapping[str, Sides]) -> dict[tuple[str, str], np.ndarray]:
    """Group the language regions by lobe and side.

    Parameters
    ----------
    regions : mapping of str to (numpy.ndarray, numpy.ndarray)
        Each region's left and right side, as masks of shape (n,).

    Returns
    -------
    dict of (lobe, side) to numpy.ndarray of bool, shape (n,)
        Where no atlas fits, the user's regions stand in, as the one lobe "all".
    """
    lobes = {}
    for lobe, names in _REGIONS_BY_LOBE.items():
        present = [name for name in names if name in regions]
        if present:
            lobes[lobe] = present
    if not lobes:
        lobes["all"] = [name for name in regions if name != "hemisphere"] or list(regions)

    parts = {}
    for lobe, present in lobes.items():
        for number, side in enumerate(SIDES):
            parts[lobe, side] = np.any([regions[name][number] for name in present], axis=0)
    return parts


def language_sides(regions: Mapping[str, Sides]) -> Sides:
    """Unite the language regions of each side.

    Parameters
    ----------
    regions : mapping of str to (numpy.ndarray, numpy.ndarray)
        Each region's left and right side, as masks of shape (n,).

    Returns
    -------
    left, right : numpy.ndarray of bool, shape (n,)
    """
    parts = language_parts(regions)
    left = [mask for (_, side), mask in parts.items() if side == "left"]
    right = [mask for (_, side), mask in parts.items() if side == "right"]
    return np.any(left, axis=0), np.any(right, axis=0)
