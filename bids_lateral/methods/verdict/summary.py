"""One statement for a person and session, which shows disagreement and never averages it away."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

from bids_lateral.methods.verdict.doubts import NOISE_CODES, Doubt
from bids_lateral.methods.verdict.rules import (
    ALPHA,
    BILATERAL_BOUND,
    SIDES,
    Judgement,
    Uncertainty,
    Verdict,
    dominance,
)

LOBAR_REGIONS = ("frontal", "temporal")
# The lobes can show a dissociation; Broca and Wernicke together are the steadiest for compact foci.
DECIDING_REGIONS = (*LOBAR_REGIONS, "language")
# In a task map neither of these decides alone, but their agreement counts.
SUPPORTING_REGIONS = ("broca", "wernicke")
REST_IS_WEAKER = (
    "This rests on resting-state data alone, which is weaker evidence: in Mbwana et al. (2021) "
    "it agreed with task in only 56–62% of people, and patients with left task maps were "
    "bilateral at rest."
)
_TOO_WEAK = "no result is strong enough to stand for the person, given the others"
_OPENINGS = {
    "left": "The data point to the left hemisphere",
    "right": "The data point to the right hemisphere",
    "bilateral": "The data point to both hemispheres about equally",
    "mixed": "The results disagree on the side",
    "inconclusive": "The data cannot tell the side",
}


@dataclass(frozen=True)
class Finding:
    """The headline LI of one map in one region. One that does not ``count`` can only dissent."""

    source: str
    is_rest: bool
    region: str
    li: float
    uncertainty: Uncertainty | None
    verdict: Verdict
    counts: bool = True
    corrected: float | None = None

    @classmethod
    def of(
        cls, source: str, is_rest: bool, region: str, found: Judgement, counts: bool = True
    ) -> "Finding":
        grounds = (found.li, found.uncertainty, found.verdict)
        return cls(source, is_rest, region, *grounds, counts, found.corrected)

    @property
    def name(self) -> str:
        return f"{self.source}, {self.region}"


@dataclass(frozen=True)
class Summary:
    """A verdict (which may also be ``mixed``), the evidence it rests on, and what dissents.

    ``lean`` and ``more_minutes`` are the outlook, where only noise withholds the verdict.
    """

    verdict: str
    evidence: str | None
    statement: str
    disagreements: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()
    lean: str | None = None
    more_minutes: int | None = None


def summarise(findings: Sequence[Finding], parts: Sequence[Finding] = ()) -> Summary:
    """Weigh the deciding regions: task first, rest where task cannot tell.

    ``parts`` are those of the tasks in a combined map. They decide nothing, but can disagree.
    """
    counted = [f for f in findings if f.counts]
    deciding = [f for region in DECIDING_REGIONS for f in counted if f.region == region] or counted
    task = [f for f in deciding if not f.is_rest]
    rest = [f for f in deciding if f.is_rest]
    supporting = [
        f for f in counted if f.region in SUPPORTING_REGIONS and not f.is_rest and f not in deciding
    ]

    label, grounds = _weigh(task, supporting, len(task) + len(supporting))
    if label == "inconclusive":
        label, grounds = _weigh(rest, [], len(deciding))
        # Weaker evidence must not settle what the task leans against.
        if label != "inconclusive" and _leanings([*task, *supporting]) - {label}:
            label, grounds = "inconclusive", []
    heard = [f for f in parts if f.region in (*DECIDING_REGIONS, *SUPPORTING_REGIONS)]
    sided = _sided([*deciding, *supporting, *heard])
    if len({f.verdict.label for f in sided}) > 1:
        label, grounds = "mixed", sided

    if grounds:
        grounds += [f for f in rest if f.verdict.label == label and f not in grounds]
    kinds = {"rest" if f.is_rest else "task" for f in grounds}
    evidence = " and ".join(sorted(kinds, reverse=True)) or None
    # Where a single task is why the results disagree, it is named like the others.
    weighed = [*deciding, *_sided(heard)] if label == "mixed" else deciding
    disagreements = _disagreements(weighed, supporting, [*findings, *parts], label)

    # Noise explains the lack of a verdict only where no region has one.
    is_silent = all(f.verdict.label == "inconclusive" for f in [*deciding, *sided])
    doubted = [
        (f, doubt)
        for f in deciding
        for doubt in f.verdict.doubts
        if is_silent or doubt.code not in NOISE_CODES
    ]
    doubts = tuple(dict.fromkeys(doubt for _, doubt in doubted))
    if is_silent:
        sentences = [f"{_OPENINGS[label]}: {_claims(doubts) or 'there is no result to summarise'}."]
    else:
        detail = f", in {_places(grounds)}" if grounds else f": {_TOO_WEAK}"
        sentences = [f"{_OPENINGS[label]}{detail}."]
        if doubts:
            withheld = list(dict.fromkeys(f for f, _ in doubted))
            sentences.append(f"There is no verdict in {_places(withheld)}: {_claims(doubts)}.")
    if disagreements:
        sentences.append("Not all results agree.")
    if evidence == "rest":
        sentences.append(REST_IS_WEAKER)
    return Summary(label, evidence, " ".join(sentences), disagreements, doubts)


def _weigh(
    findings: Sequence[Finding], supporting: Sequence[Finding], n_tests: int
) -> tuple[str, list[Finding]]:
    sided, everyone = _sided(findings), [*findings, *supporting]
    n_maps = len({f.source for f in everyone})
    # Each region and task is one more chance of a false side, hence Bonferroni.
    sure = [f for f in sided if _passes(f, n_tests)]
    sure += [
        f for f in _sided(everyone) if _passes(f, n_maps) and _is_supported(f, findings, supporting)
    ]
    if sure:
        side = sure[0].verdict.label
        # In crossed dominance, often only one of the two areas is sure of its side.
        if _leanings(everyone) - {side}:
            return "inconclusive", []
        return side, sided or sure
    bilateral = [f for f in findings if f.verdict.label == "bilateral"]
    leaning = [f for f in findings if _leaning(f)]
    slight = not sided and all(abs(f.li) <= BILATERAL_BOUND for f in leaning)
    if slight and len(bilateral) > len(leaning):
        return "bilateral", bilateral
    return "inconclusive", []


def _sided(findings: Sequence[Finding]) -> list[Finding]:
    return [f for f in findings if f.verdict.label in SIDES]


def _passes(finding: Finding, n_tests: int) -> bool:
    return finding.uncertainty is not None and finding.uncertainty.p_side * n_tests < ALPHA


def _is_supported(
    finding: Finding, deciding: Sequence[Finding], supporting: Sequence[Finding]
) -> bool:
    """Whether Broca and Wernicke both pass the cut-off on its side, as a deciding region does."""
    side, source = finding.verdict.label, finding.source
    heard = [
        dominance(f.li)
        for f in supporting
        if f.source == source
        and not f.verdict.lacks_coverage
        and (f.corrected is None or dominance(f.corrected) == side)
    ]
    leanings = _leanings([f for f in deciding if f.source == source])
    return heard == [side] * len(SUPPORTING_REGIONS) and side in leanings


def _leanings(findings: Sequence[Finding]) -> set[str]:
    return {side for f in findings if (side := _leaning(f))}


def _leaning(finding: Finding) -> str | None:
    """The side that an LI points to, sure or not, unless its region is known to be only noise."""
    only_noise = finding.uncertainty is not None and not finding.uncertainty.p_noise < ALPHA
    side = dominance(finding.li)
    return side if side in SIDES and not only_noise else None


def _disagreements(
    deciding: Sequence[Finding],
    supporting: Sequence[Finding],
    findings: Sequence[Finding],
    label: str,
) -> tuple[str, ...]:
    # A supporting region is heard where it dissents, or may be why there is no verdict.
    dissenting = [f for f in _sided(supporting) if f.verdict.label != label]
    weighed = [*deciding, *(supporting if label == "inconclusive" else dissenting)]
    decided = [f for f in weighed if f.verdict.label != "inconclusive"]
    pairs = [
        f"{a.name} is {a.verdict.label}, but {b.name} is {b.verdict.label}"
        for a, b in combinations(decided, 2)
        if a.verdict.label != b.verdict.label
    ]
    leans = [
        f"{f.name} leans {side}, though not surely"
        for f in weighed
        if f not in decided
        and (side := _leaning(f))
        and any(other.is_rest == f.is_rest and other.verdict.label != side for other in decided)
    ]
    others = [
        f"{f.name} (not counted) is {f.verdict.label}"
        for f in _sided(findings)
        if f not in (*deciding, *supporting)
        and label in (*SIDES, "bilateral")
        and f.verdict.label != label
    ]
    return (*pairs, *leans, *others)


def _places(findings: Sequence[Finding]) -> str:
    regions: dict[str, list[str]] = {}
    for finding in findings:
        regions.setdefault(finding.source, []).append(finding.region)
    return " and in ".join(f"{source} ({', '.join(names)})" for source, names in regions.items())


def _claims(doubts: Sequence[Doubt]) -> str:
    """Faults of the exam first, since they may be why the data look like noise."""
    ordered = sorted(doubts, key=lambda doubt: doubt.code in NOISE_CODES)
    return "; ".join(dict.fromkeys(doubt.claim for doubt in ordered))
