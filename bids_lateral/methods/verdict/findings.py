"""The results that a person's summary weighs: one headline LI in one region of one map."""

from collections.abc import Sequence
from dataclasses import dataclass

from bids_lateral.methods.verdict.rules import SIDES, Judgement, Uncertainty, Verdict, lean_of

LOBAR_REGIONS = ("frontal", "temporal")
# The lobes can show a dissociation; Broca and Wernicke together are the steadiest for compact foci.
DECIDING_REGIONS = (*LOBAR_REGIONS, "language")
# In a task map neither of these decides alone, but both can support or oppose a side.
SUPPORTING_REGIONS = ("broca", "wernicke")


@dataclass(frozen=True)
class Finding:
    """The headline LI of one map in one region.

    Attributes
    ----------
    source : str
        The map in words, such as "the verbs task".
    is_rest : bool
        Whether the map is FC-HC.
    region : str
        The region's name.
    li, uncertainty, verdict, corrected, p_language
        As in `Judgement`.
    counts : bool
        Whether it may decide the summary. One that may not can only be listed as disagreeing.
    """

    source: str
    is_rest: bool
    region: str
    li: float
    uncertainty: Uncertainty | None
    verdict: Verdict
    counts: bool = True
    corrected: float | None = None
    p_language: float | None = None

    @classmethod
    def of(
        cls, source: str, is_rest: bool, region: str, found: Judgement, counts: bool = True
    ) -> "Finding":
        """Make a finding from a region's judgement, with the other attributes as given."""
        return cls(
            source,
            is_rest,
            region,
            found.li,
            found.uncertainty,
            found.verdict,
            counts,
            found.corrected,
            found.p_language,
        )

    @property
    def lean(self) -> str | None:
        """The side that the LI points to, sure or not.

        A region has none if it holds only noise, or has too little coverage for its sign to tell.
        """
        side = lean_of(self.li, self.uncertainty)
        return side if side in SIDES and not self.verdict.lacks_coverage else None


def naming_a_side(findings: Sequence[Finding]) -> list[Finding]:
    """Select the findings whose verdict is left or right.

    Parameters
    ----------
    findings : sequence of Finding
        Any findings.

    Returns
    -------
    list of Finding
        In the order given.
    """
    return [finding for finding in findings if finding.verdict.label in SIDES]
