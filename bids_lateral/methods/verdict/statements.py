"""The wording of a person's verdict, as a clinician would write it in a report."""

from collections.abc import Iterable, Sequence

from bids_lateral.methods.verdict.doubts import (
    COVERAGE_CODES,
    NOISE_CODES,
    Code,
    Doubt,
    is_explained,
)
from bids_lateral.methods.verdict.findings import Finding

NOT_ALL_AGREE = "Not all results agree."
REST_IS_WEAKER = (
    "This rests on resting-state data alone, which is weaker evidence: in Mbwana et al. (2021) "
    "it agreed with task in only 56–62% of people, and patients with left task maps were "
    "bilateral at rest."
)
_UNDETERMINED = "The side of language cannot be determined"
_OPENINGS = {
    "left": "Language is left-lateralised.",
    "right": "Language is right-lateralised.",
    "bilateral": "Language is bilateral: both hemispheres respond about equally.",
}
_REGION_NAMES = {
    "frontal": "the frontal region",
    "temporal": "the temporal region",
    "language": "Broca's and Wernicke's areas together",
    "broca": "Broca's area",
    "wernicke": "Wernicke's area",
    "hemisphere": "the whole hemisphere",
}
# Some claims are worded for a cell of a table, and need a verb in a sentence.
_VERBLESS_CODES = (Code.NO_SIGNAL, Code.QUIET_SIDE, Code.MOTION)


def decided(
    label: str, grounds: Sequence[Finding], faulty: Sequence[Finding], faults: Sequence[Doubt]
) -> list[str]:
    """Word a verdict other than inconclusive.

    Parameters
    ----------
    label : {"left", "right", "bilateral", "mixed"}
        The verdict.
    grounds : sequence of Finding
        The findings that it rests on.
    faulty : sequence of Finding
        The deciding regions whose own verdicts a fault withheld.
    faults : sequence of Doubt
        Those faults.

    Returns
    -------
    list of str
        Whole sentences.
    """
    if label == "mixed":
        left = _places(f for f in grounds if f.verdict.label == "left")
        right = _places(f for f in grounds if f.verdict.label == "right")
        sentences = [
            "The results disagree on the side of language.",
            f"The left is favoured by {left}, and the right by {right}.",
        ]
    else:
        sentences = [_OPENINGS[label], f"The evidence comes from {_places(grounds)}."]
    if faults:
        sentences.append(f"There is no verdict for {_places(faulty)}: {_claims(faults)}.")
    return sentences


def inconclusive(
    doubts: Sequence[Doubt], uncovered: Sequence[Finding], deciding: Sequence[Finding] = ()
) -> list[str]:
    """Word an inconclusive verdict.

    Parameters
    ----------
    doubts : sequence of Doubt
        What withheld the verdict.
    uncovered : sequence of Finding
        The deciding regions that had too little coverage to count.
    deciding : sequence of Finding
        All the deciding regions. If only some of them lack signal, those are named.

    Returns
    -------
    list of str
        Whole sentences: the verdict, and then one for each reason.
    """
    if not doubts:
        return [f"{_UNDETERMINED}, because there is no result to summarise."]
    said = [
        doubt
        for doubt in doubts
        if doubt.code not in COVERAGE_CODES and not is_explained(doubt.code, doubts)
    ]
    reasons = _clauses([_located(doubt, deciding) for doubt in said])
    if uncovered:
        reasons.append(f"the data cover too little of {_places(uncovered)}")
    return [f"{_UNDETERMINED}.", *map(_as_sentence, reasons)]


def opposing_claim(opposing: Sequence[Finding]) -> str:
    """Word the doubt of a side that other regions lean against.

    Parameters
    ----------
    opposing : sequence of Finding
        The findings that lean the other way.

    Returns
    -------
    str
        A clause with no full stop.
    """
    side = opposing[0].lean
    return f"there is a lean to the {side} in {_places(opposing)}, against the other results"


def place_of(finding: Finding) -> str:
    """Name a finding's region and map.

    Parameters
    ----------
    finding : Finding
        Any finding.

    Returns
    -------
    str
        Such as "the frontal region in the verbs task".
    """
    return _places([finding])


def verdict_of(finding: Finding) -> str:
    """Word one region's verdict.

    Parameters
    ----------
    finding : Finding
        A finding that has a verdict.

    Returns
    -------
    str
        Such as "the frontal region in the verbs task is left".
    """
    verb = "are" if finding.region == "language" else "is"
    return f"{place_of(finding)} {verb} {finding.verdict.label}"


def _located(doubt: Doubt, deciding: Sequence[Finding]) -> Doubt:
    """Say where signal is lacking, unless it is lacking in every region of the task or of rest."""
    silent = [f for f in deciding if doubt in f.verdict.doubts]
    if doubt.code != Code.NO_SIGNAL or not silent:
        return doubt
    same_kind = [f for f in deciding if f.is_rest == silent[0].is_rest]
    if len(silent) == len(same_kind):
        return doubt
    return Doubt(doubt.code, f"{doubt.claim} in {_places(silent)}")


def _as_sentence(clause: str) -> str:
    """Give a clause a capital and a full stop. A name such as fMRIPrep keeps its spelling."""
    first_word = clause.partition(" ")[0]
    start = clause[:1].upper() if first_word[1:] == first_word[1:].lower() else clause[:1]
    return f"{start}{clause[1:].rstrip('.')}."


def _places(findings: Iterable[Finding]) -> str:
    """Name the regions of some findings, map by map."""
    by_source: dict[str, list[str]] = {}
    for finding in findings:
        by_source.setdefault(finding.source, []).append(finding.region)
    return ", and ".join(f"{_regions(names)} in {source}" for source, names in by_source.items())


def _regions(names: Sequence[str]) -> str:
    """Name some regions. Broca's and Wernicke's areas lie within the two lobes' regions."""
    if "frontal" in names and "temporal" in names:
        return "the frontal and temporal regions"
    if "language" in names:
        names = [name for name in names if name not in ("broca", "wernicke")]
    return " and ".join(_REGION_NAMES.get(name, f"the region {name}") for name in names)


def _clauses(doubts: Sequence[Doubt]) -> list[str]:
    """List each claim once. Faults come first, since they may be why the data look like noise."""
    clauses = []
    for doubt in sorted(doubts, key=lambda doubt: doubt.code in NOISE_CODES):
        clause = f"there is {doubt.claim}" if doubt.code in _VERBLESS_CODES else doubt.claim
        clauses.append(clause)
    return list(dict.fromkeys(clauses))


def _claims(doubts: Sequence[Doubt]) -> str:
    return "; ".join(_clauses(doubts))
