"""Gathering what FC-HC's verdicts rest on: intervals, the correction for noise, and checks."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import ndimage

from bids_lateral.methods.checks.running import check_from_doubts
from bids_lateral.methods.indices.formulas import top10_cut, top10_index
from bids_lateral.methods.rest.artefacts import ArtefactSign, artefact_check, lost_results
from bids_lateral.methods.rest.time_blocks import MIN_EVENNESS, burst_doubts
from bids_lateral.methods.rest.uncertainty import RestDraws, evened_lis, rest_uncertainty
from bids_lateral.methods.verdict.check_results import CheckResult, Outcome
from bids_lateral.methods.verdict.doubts import Code, Doubt
from bids_lateral.methods.verdict.evidence import NOISE_CLAIM, Correction, Evidence, Sides
from bids_lateral.methods.verdict.findings import DECIDING_REGIONS
from bids_lateral.methods.verdict.rules import SIDES, Judgement
from bids_lateral.methods.verdict.signal import keeps_mean

NO_CONNECTIVITY = "no connectivity above noise"
# Variances are pooled in cubes, and smoothed over so many of them. That is wide enough to average
# out the chance in each location's variance, and narrow enough to follow a coil element.
_CELL_MM = 8.0
_POOLING_CELLS = 1.25


def rest_evidence(
    draws: Sequence[RestDraws],
    evennesses: list[float],
    contrast: np.ndarray,
    regions: Mapping[str, Sides],
    cortex: np.ndarray | None = None,
) -> Evidence:
    """Compute confidence intervals and quality checks for the mean FC-HC map.

    Parameters
    ----------
    draws : sequence of RestDraws
        Each run's resamples.
    evennesses : list of float
        For each run, the share of its duration that in effect holds the signal.
    contrast : numpy.ndarray, shape (n,)
        The mean FC-HC of those runs.
    regions : mapping of str to (numpy.ndarray, numpy.ndarray)
        Each region's left and right side, as masks of shape (n,).
    cortex : numpy.ndarray of bool, shape (n,), optional
        The locations over which ``top10`` takes its cut. By default, all.

    Returns
    -------
    Evidence
    """
    uncertainty = rest_uncertainty(draws, contrast, regions)
    evened = evened_lis(draws, contrast, regions)
    doubt = Doubt(Code.UNEQUAL_NOISE, NOISE_CLAIM)
    evidence = Evidence(
        {(name, "top10"): uncertainty[name] for name in regions},
        burst_doubts(evennesses),
        corrected={(name, "top10"): Correction(evened[name], doubt) for name in regions},
        no_signal=NO_CONNECTIVITY,
    )
    judged = judge_regions(evidence, contrast, regions, cortex)
    judgements = [judged[name] for name in _deciding(judged)]
    finding = "allowing for unequal noise does not change the result"
    evidence.checks = [
        _burst_check(evennesses),
        check_from_doubts(Code.UNEQUAL_NOISE, judgements, finding),
    ]
    return evidence


def judge_regions(
    evidence: Evidence,
    contrast: np.ndarray,
    regions: Mapping[str, Sides],
    cortex: np.ndarray | None = None,
) -> dict[str, Judgement]:
    """Judge each region's top10 LI of FC-HC.

    Parameters
    ----------
    evidence : Evidence
        The result of `rest_evidence`.
    contrast, regions, cortex
        As they were given to it.

    Returns
    -------
    dict of str to Judgement
        By region.
    """
    cut = top10_cut(contrast if cortex is None else contrast[cortex])
    judgements = {}
    for name, (left, right) in regions.items():
        li = top10_index(contrast[left], contrast[right], cut).li
        judgements[name] = evidence.judge(name, "top10", li)
    return judgements


def add_artefact_check(
    evidence: Evidence,
    signs: Sequence[ArtefactSign],
    found: Mapping[str, Judgement],
    cleaned: Mapping[str, Judgement],
) -> None:
    """Withhold each region's result that does not hold without the runs' residual artefacts.

    Parameters
    ----------
    evidence : Evidence
        Gains the doubts, and the line of the checklist.
    signs : sequence of ArtefactSign
        Those of all the session's runs.
    found, cleaned : mapping of str to Judgement
        Each region's judgement in the scan as it is, and without the artefacts' time courses.
    """
    lost = lost_results(found, cleaned)
    doubt = Doubt(Code.ARTEFACTS, artefact_check(signs, holds=False).finding)
    for region, lean in lost.items():
        evidence.failed_checks.setdefault((region, lean), []).append(doubt)
    deciding = _deciding(found)
    keeps_side = any(found[name].verdict.label in SIDES for name in deciding if name not in lost)
    holds = keeps_side or not any(name in lost for name in deciding)
    evidence.checks.append(artefact_check(signs, holds))


def _deciding(regions: Mapping[str, Judgement]) -> list[str]:
    """Name the regions that decide the summary. Where no atlas fits, all do."""
    return [name for name in regions if name in DECIDING_REGIONS] or list(regions)


def _burst_check(evennesses: list[float]) -> CheckResult:
    """Report the check for brief artefacts, which only rest has, as a line of the checklist."""
    doubts = burst_doubts(evennesses)
    return CheckResult(
        "brief_artefacts",
        "Not due to brief artefacts",
        Outcome.FAILED if doubts else Outcome.PASSED,
        doubts[0].claim if doubts else "the signal is spread over the whole scan",
        figure=100 * float(np.mean(evennesses)),
        limit=100 * MIN_EVENNESS,
        unit="% of the scan",
        code=Code.ARTEFACTS,
    )


def missing_noise(
    coefficients: np.ndarray, mean: np.ndarray, mirror: np.ndarray, xyz: np.ndarray
) -> np.ndarray:
    """Find how much noise would make each location as noisy as its mirror image.

    Noise lowers every correlation that it enters. It cannot be taken out of the noisier side, so
    as much is added to the quieter one.

    Parameters
    ----------
    coefficients : numpy.ndarray, shape (n, dof)
        The denoised series, in an orthonormal basis.
    mean : numpy.ndarray, shape (n,)
        The mean signal. Where the data have kept it, variances are compared in percent of it.
    mirror : numpy.ndarray of int, shape (n,)
        The row of each location's mirror image, or -1.
    xyz : numpy.ndarray, shape (n, 3)
        Template coordinates in mm.

    Returns
    -------
    numpy.ndarray, shape (n,)
        The variance to add, as a share of the location's own. It is 0 on the noisier side.
    """
    power = np.vecdot(coefficients, coefficients).astype(float)
    sd = np.sqrt(power / coefficients.shape[1])
    if keeps_mean(mean, sd):
        power /= np.maximum(np.maximum(mean, sd), 1e-12) ** 2
    known = (mirror >= 0) & (power > 0) & (power[mirror] > 0)
    log_ratio = np.log(power[mirror] / power, out=np.zeros_like(power), where=known)

    # Both sides are pooled at once, so that the two get exactly opposite answers.
    sign = np.sign(xyz[:, 0])
    total = _pool_nearby(sign * log_ratio, xyz)
    count = _pool_nearby(known, xyz)
    return np.expm1(np.maximum(sign * total / np.maximum(count, 1e-9), 0))


def _pool_nearby(values: np.ndarray, xyz: np.ndarray) -> np.ndarray:
    """Sum the values round each location and its mirror image, with Gaussian weights."""
    folded = np.column_stack([np.abs(xyz[:, 0]), xyz[:, 1:]])
    cubes = np.round(folded / _CELL_MM).astype(int)
    cells = tuple((cubes - cubes.min(axis=0)).T)
    sums = np.zeros([axis.max() + 1 for axis in cells])
    np.add.at(sums, cells, values)
    return ndimage.gaussian_filter(sums, _POOLING_CELLS, mode="constant")[cells]
