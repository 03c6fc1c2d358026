"""Running the checks on one map: which verdicts they withhold, and the checklist that they give."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from bids_lateral.methods.checks.definitions import CHECKS, SIGNIFICANT_Z, Check, Measurement
from bids_lateral.methods.checks.inputs import CheckInputs
from bids_lateral.methods.verdict.check_results import CheckResult, Outcome
from bids_lateral.methods.verdict.doubts import Code
from bids_lateral.methods.verdict.evidence import Evidence
from bids_lateral.methods.verdict.rules import SIDES, Judgement, lean_of

_NO_ATLAS = "no atlas of language cortex fits these data"
_NO_RESPONSE = "there is no response to check"
_NO_SIDE = "no region leans to a side that this could explain"
# The leans of the regions that a check withholds, where that does not depend on the side.
_LEANS: dict[str, Sequence[str | None]] = {
    "response": (*SIDES, "bilateral"),
    "all": (*SIDES, "bilateral", None),
}


def run_checks(inputs: CheckInputs, evidence: Evidence, lis: Mapping[str, float]) -> None:
    """Run every check on a task map, and enter the results in its evidence.

    Parameters
    ----------
    inputs : CheckInputs
        The map, and what is known of it.
    evidence : Evidence
        Its intervals and corrections. It gains ``checks``, ``failed_checks`` and ``p_language``.
    lis : mapping of str to float
        Each region's headline LI.

    Notes
    -----
    A check is run for each side that a region leans to. The checklist is that of the side which
    the data support, if it passes every check. Otherwise it is that of a side which fails one.
    """
    anatomy = inputs.anatomy
    own = anatomy.own_regions if anatomy else frozenset()
    built_in = [region for region in lis if region not in own]
    judged = {region: evidence.judge(region, "top10", li) for region, li in lis.items()}
    leans = {region: lean_of(found.li, found.uncertainty) for region, found in judged.items()}

    support = dict.fromkeys(SIDES, 0.0)
    if anatomy:
        support = {side: inputs.support(side, anatomy.language) for side in SIDES}
        evidence.p_language = {side: min(2 * float(ndtr(-z)), 1.0) for side, z in support.items()}
    best_first = sorted(SIDES, key=lambda side: -support[side])
    sides = [side for side in best_first if any(leans[region] == side for region in built_in)]

    checklists: dict[str, list[CheckResult]] = {side: [] for side in sides or best_first[:1]}
    for check in CHECKS:
        is_sided = check.withholds == "side"
        results = _results_by_side(check, inputs, list(checklists), is_at_stake=bool(sides))
        if is_sided and not any(leans.values()):
            results = dict.fromkeys(results, _not_checked(check, _NO_RESPONSE))
        for side, result in results.items():
            regions = built_in if check.concerns_language or is_sided else list(lis)
            _withhold(evidence, result, regions, _LEANS.get(check.withholds, [side]))
            named = [judged[region] for region in built_in if leans[region] == side]
            checklists[side].append(_with_regions_own_failures(result, named))
        if anatomy and is_sided and not check.concerns_language:
            _check_own_regions(check, inputs, evidence, {region: leans[region] for region in own})
    evidence.checks = _choose_checklist(checklists, support)


def unchecked(reason: str) -> list[CheckResult]:
    """List every check as one that could not be made.

    Parameters
    ----------
    reason : str
        Why not, as a clause with no full stop.

    Returns
    -------
    list of CheckResult
        In the order of the checklist.
    """
    return [_not_checked(check, reason) for check in CHECKS]


def check_from_doubts(code: Code, judgements: Sequence[Judgement], finding: str) -> CheckResult:
    """Report a check that was made within each region's verdict, as that of noise is at rest.

    Parameters
    ----------
    code : Code
        The code of one of `CHECKS`.
    judgements : sequence of Judgement
        The regions that decide the summary.
    finding : str
        What to say unless the check has cost them their side.

    Returns
    -------
    CheckResult
    """
    check = next(check for check in CHECKS if check.code == code)
    return _with_regions_own_failures(_result(check, Measurement(False, finding)), judgements)


def _results_by_side(
    check: Check, inputs: CheckInputs, sides: Sequence[str], is_at_stake: bool
) -> dict[str, CheckResult]:
    """Run one check for each side. No side ``is_at_stake`` where no region leans to one."""
    if check.needs_series and inputs.series is None:
        return dict.fromkeys(sides, _not_checked(check, check.needs_series))
    if check.needs_atlas and inputs.anatomy is None:
        return dict.fromkeys(sides, _not_checked(check, _NO_ATLAS))
    if check.withholds != "side":
        return dict.fromkeys(sides, _result(check, check.measure(inputs, sides[0])))
    results = {}
    for side in sides:
        measurement = check.measure(inputs, side)
        if measurement.failed and not is_at_stake:
            measurement = Measurement(False, _NO_SIDE)
        results[side] = _result(check, measurement)
    return results


def _check_own_regions(
    check: Check, inputs: CheckInputs, evidence: Evidence, leans: Mapping[str, str | None]
) -> None:
    """Run a check of an artefact in each of the user's regions, in place of language cortex."""
    for region, side in leans.items():
        if side in SIDES:
            mask = np.logical_or(*inputs.regions[region])
            elsewhere = inputs.atlas.elsewhere & ~mask
            focused = replace(inputs.atlas, language=mask, elsewhere=elsewhere)
            measurement = check.measure(replace(inputs, anatomy=focused), side)
            _withhold(evidence, _result(check, measurement), [region], [side])


def _withhold(
    evidence: Evidence, result: CheckResult, regions: Sequence[str], leans: Sequence[str | None]
) -> None:
    """Enter a failed check against these regions, wherever their LIs have one of these leans."""
    if result.doubt is None:
        return
    for region in regions:
        for lean in leans:
            doubts = evidence.failed_checks.setdefault((region, lean), [])
            if result.doubt not in doubts:
                doubts.append(result.doubt)


def _with_regions_own_failures(result: CheckResult, named: Sequence[Judgement]) -> CheckResult:
    """Show a check as failed where it has already cost every region its verdict."""
    if any(judgement.verdict.label in SIDES for judgement in named):
        return result
    for judgement in named:
        for doubt in judgement.verdict.doubts:
            if doubt.code == result.code and result.outcome != Outcome.FAILED:
                failed = replace(result, outcome=Outcome.FAILED, finding=doubt.claim)
                return replace(failed, figure=judgement.corrected, limit=None, unit="LI")
    return result


def _choose_checklist(
    checklists: Mapping[str, list[CheckResult]], support: Mapping[str, float]
) -> list[CheckResult]:
    """Choose among the sides' checklists, of which the best supported comes first."""
    first = next(iter(checklists))
    if support[first] >= SIGNIFICANT_Z:
        return checklists[first]
    failing = (results for results in checklists.values() if any(r.doubt for r in results))
    return next(failing, checklists[first])


def _result(check: Check, found: Measurement) -> CheckResult:
    outcome = Outcome.FAILED if found.failed else Outcome.PASSED
    figures = (found.figure, found.limit, found.unit)
    return CheckResult(check.name, check.title, outcome, found.finding, *figures, check.code)


def _not_checked(check: Check, reason: str) -> CheckResult:
    return CheckResult(check.name, check.title, Outcome.NOT_CHECKED, reason, code=check.code)
