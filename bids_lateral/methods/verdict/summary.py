"""One verdict for a person and session. Disagreement is shown, and never averaged away."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations

from bids_lateral.aliases import moved_names
from bids_lateral.methods.verdict import statements
from bids_lateral.methods.verdict.doubts import COVERAGE_CODES, NOISE_CODES, Code, Doubt
from bids_lateral.methods.verdict.findings import (
    DECIDING_REGIONS,
    SUPPORTING_REGIONS,
    Finding,
    naming_a_side,
)
from bids_lateral.methods.verdict.rules import ALPHA, BILATERAL_BOUND, SIDES, dominance

# Language cortex as a whole must be this sure of a side that no single region is sure of.
_FIRM_P = 0.01
# Against a side that language cortex as a whole shows, a lean counts from one standard error.
_OPPOSING_P = 0.32

_TOO_WEAK = "the difference between the sides is too small to rule out chance"


@dataclass(frozen=True)
class Summary:
    """A person's verdict in one session.

    Attributes
    ----------
    verdict : {"left", "right", "bilateral", "mixed", "inconclusive"}
        ``mixed`` means that confident results name opposite sides.
    evidence : {"task", "task and rest", "rest"} or None
        What the verdict rests on.
    statement : str
        The verdict in plain words.
    disagreements : tuple of str
        The results that differ from, or lean against, each other.
    doubts : tuple of Doubt
        Those that the statement tells of.
    lean : str, optional
        Where only noise withholds the verdict, what the data lean to.
    more_minutes : int, optional
        Roughly how many more minutes of scanning would then settle it.
    """

    verdict: str
    evidence: str | None
    statement: str
    disagreements: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()
    lean: str | None = None
    more_minutes: int | None = None


@dataclass(frozen=True)
class _Decision:
    """A verdict, the findings that it rests on, and any opposing lean that withheld a side."""

    label: str
    grounds: list[Finding] = field(default_factory=list)
    opposing: list[Finding] = field(default_factory=list)


def summarise(findings: Sequence[Finding], parts: Sequence[Finding] = ()) -> Summary:
    """Weigh a session's findings: the task first, and rest where the task cannot tell.

    Parameters
    ----------
    findings : sequence of Finding
        The headline LIs of every region, in the language task and at rest.
    parts : sequence of Finding
        Those of the single tasks within a combined map. They decide nothing, but can disagree.

    Returns
    -------
    Summary
        Without the outlook, which needs the length of the scans.
    """
    counted = [f for f in findings if f.counts]
    deciding = [f for region in DECIDING_REGIONS for f in counted if f.region == region]
    # Where no atlas fits, whatever regions there are must decide.
    deciding = deciding or counted
    supporting = [
        f for f in counted if f.region in SUPPORTING_REGIONS and not f.is_rest and f not in deciding
    ]
    of_single_tasks = [f for f in parts if f.region in (*DECIDING_REGIONS, *SUPPORTING_REGIONS)]

    sided = naming_a_side([*deciding, *supporting, *of_single_tasks])
    if len({f.verdict.label for f in sided}) > 1:
        decision = _Decision("mixed", sided)
        # A single task that is why the results disagree is named like the others.
        compared = [*deciding, *naming_a_side(of_single_tasks)]
    else:
        decision = _decide(deciding, supporting)
        compared = deciding
    label = decision.label
    agreeing_rest = [f for f in deciding if f.is_rest and f.verdict.label == label]
    grounds = list(dict.fromkeys([*decision.grounds, *agreeing_rest])) if decision.grounds else []
    kinds = {"rest" if f.is_rest else "task" for f in grounds}
    evidence = " and ".join(sorted(kinds, reverse=True)) or None
    disagreements = _disagreements(compared, supporting, [*findings, *parts], label)

    if label == "inconclusive":
        doubts = _why_inconclusive(decision, deciding, supporting)
        uncovered = [f for f in deciding if f.verdict.lacks_coverage]
        sentences = statements.inconclusive(doubts, uncovered, deciding)
    else:
        faulty = [f for f in deciding if _faults(f)]
        doubts = tuple(dict.fromkeys(doubt for f in faulty for doubt in _faults(f)))
        sentences = statements.decided(label, grounds, faulty, doubts)
    if disagreements and label != "mixed":
        sentences.append(statements.NOT_ALL_AGREE)
    if evidence == "rest":
        sentences.append(statements.REST_IS_WEAKER)
    return Summary(label, evidence, " ".join(sentences), disagreements, doubts)


def _decide(deciding: Sequence[Finding], supporting: Sequence[Finding]) -> _Decision:
    """Decide from the task or, failing that, from rest."""
    task = [f for f in deciding if not f.is_rest]
    by_task = _weigh(task, supporting, n_tests=len(task) + len(supporting))
    if by_task.label != "inconclusive":
        return by_task
    by_rest = _weigh([f for f in deciding if f.is_rest], [], n_tests=len(deciding))
    if by_rest.label == "inconclusive":
        return _Decision("inconclusive", opposing=by_task.opposing or by_rest.opposing)
    # Weaker evidence must not settle what the task leans against.
    opposing = [f for f in [*task, *supporting] if f.lean not in (None, by_rest.label)]
    return _Decision("inconclusive", opposing=opposing) if opposing else by_rest


def _weigh(deciding: Sequence[Finding], supporting: Sequence[Finding], n_tests: int) -> _Decision:
    """Decide from the findings of one kind, among which no two name opposite sides.

    ``n_tests`` is the number of regions that have had a chance to name a false side.
    """
    everyone = [*deciding, *supporting]
    sure = [f for f in everyone if _stands_for_person(f, deciding, supporting, n_tests)]
    if sure:
        side = str(sure[0].lean)
        # In crossed dominance, often only one of the two areas is sure of its side.
        opposing = [f for f in everyone if _opposes(f, side)]
        if opposing:
            return _Decision("inconclusive", opposing=opposing)
        named = [f for f in naming_a_side(deciding) if f.verdict.label == side]
        return _Decision(side, named or sure)

    bilateral = [f for f in deciding if f.verdict.label == "bilateral"]
    leaning = [f for f in deciding if f.lean]
    is_slight = not naming_a_side(deciding) and all(abs(f.li) <= BILATERAL_BOUND for f in leaning)
    if is_slight and len(bilateral) > len(leaning):
        return _Decision("bilateral", bilateral)
    return _Decision("inconclusive")


def _stands_for_person(
    finding: Finding, deciding: Sequence[Finding], supporting: Sequence[Finding], n_tests: int
) -> bool:
    """Tell whether a finding is sure enough of its side, given how many were looked at."""
    same_map = [f for f in deciding if f.source == finding.source]
    if finding.lean is None or not any(f.lean == finding.lean for f in same_map):
        return False
    if finding in deciding and _is_sure_alone(finding, n_tests):
        return True
    # The rules below test a whole map at once, so each map is one chance of a false side.
    n_maps = len({f.source for f in [*deciding, *supporting]})
    if finding.p_language is None:
        return _is_sure_alone(finding, n_maps) and _is_backed_by_both_areas(finding, supporting)
    return _is_backed_by_language_cortex(finding, same_map, n_maps)


def _is_sure_alone(finding: Finding, n_tests: int) -> bool:
    """Tell whether a region names its side, even after Bonferroni's correction for ``n_tests``."""
    if finding.uncertainty is None or finding.verdict.label != finding.lean:
        return False
    return finding.uncertainty.p_side * n_tests < ALPHA


def _is_backed_by_language_cortex(
    finding: Finding, same_map: Sequence[Finding], n_maps: int
) -> bool:
    """Tell whether language cortex as a whole confirms a less certain region's side."""
    if finding.uncertainty is None or finding.p_language is None:
        return False
    # That test finds an asymmetry but not its size, so it cannot overrule a bilateral region.
    if any(f.verdict.label == "bilateral" for f in same_map):
        return False
    p = finding.p_language * n_maps
    if finding.verdict.label == finding.lean:
        return p < ALPHA
    return p < _FIRM_P and finding in same_map and _holds_when_corrected(finding, str(finding.lean))


def _is_backed_by_both_areas(finding: Finding, supporting: Sequence[Finding]) -> bool:
    """Tell whether Broca's and Wernicke's areas both lean a finding's way, in the same map."""
    agreeing = [
        f
        for f in supporting
        if f.source == finding.source
        and dominance(f.li) == finding.lean
        and not f.verdict.lacks_coverage
        and (f.corrected is None or dominance(f.corrected) == finding.lean)
    ]
    return len(agreeing) == len(SUPPORTING_REGIONS)


def _holds_when_corrected(finding: Finding, side: str) -> bool:
    """Tell whether only noise keeps a region from naming the side that it leans to."""
    is_corrected_alike = finding.corrected is None or dominance(finding.corrected) == side
    return is_corrected_alike and not _faults(finding)


def _opposes(finding: Finding, side: str) -> bool:
    """Tell whether a finding leans against a side by enough to withhold it."""
    if finding.lean in (None, side):
        return False
    if finding.p_language is None or finding.uncertainty is None:
        return True
    return finding.uncertainty.p_side < _OPPOSING_P


def _faults(finding: Finding) -> list[Doubt]:
    """List the doubts of a finding that more of the same scan would not lift."""
    return [doubt for doubt in finding.verdict.doubts if doubt.code not in NOISE_CODES]


def _why_inconclusive(
    decision: _Decision, deciding: Sequence[Finding], supporting: Sequence[Finding]
) -> tuple[Doubt, ...]:
    """Name what withheld the verdict."""
    doubts = []
    if decision.opposing:
        doubts.append(Doubt(Code.OPPOSING_LEAN, statements.opposing_claim(decision.opposing)))
    for finding in deciding:
        doubts += _faults(finding)
    for finding in supporting:
        if finding.lean:
            doubts += _faults(finding)

    has_verdicts = any(f.verdict.label != "inconclusive" for f in deciding)
    if not has_verdicts and not naming_a_side(supporting):
        doubts += [doubt for finding in deciding for doubt in finding.verdict.doubts]
    elif all(doubt.code in COVERAGE_CODES for doubt in doubts):
        # A region without coverage has no vote, so it cannot be what withheld the side.
        doubts.append(Doubt(Code.WEAK_ASYMMETRY, _TOO_WEAK))
    return tuple(dict.fromkeys(doubts))


def _disagreements(
    deciding: Sequence[Finding],
    supporting: Sequence[Finding],
    findings: Sequence[Finding],
    label: str,
) -> tuple[str, ...]:
    """List the pairs of differing verdicts, the leans against them, and any other dissent."""
    # A supporting region is listed where it dissents, or may be why there is no verdict.
    dissenting = [f for f in naming_a_side(supporting) if f.verdict.label != label]
    weighed = [*deciding, *(supporting if label == "inconclusive" else dissenting)]
    decided = [f for f in weighed if f.verdict.label != "inconclusive"]

    lines = []
    for first, second in combinations(decided, 2):
        if first.verdict.label != second.verdict.label:
            lines.append(f"{statements.verdict_of(first)}, but {statements.verdict_of(second)}")
    for finding in weighed:
        alike = [f for f in decided if f.is_rest == finding.is_rest]
        is_at_odds = any(f.verdict.label != finding.lean for f in alike)
        if finding not in decided and finding.lean and is_at_odds:
            lines.append(f"{statements.place_of(finding)} leans {finding.lean}, but not reliably")
    if label in (*SIDES, "bilateral"):
        for finding in naming_a_side(findings):
            if finding not in (*deciding, *supporting) and finding.verdict.label != label:
                lines.append(f"{statements.verdict_of(finding)} (not counted)")
    return tuple(lines)


__getattr__ = moved_names(__name__)
