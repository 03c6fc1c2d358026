"""Gathering what FC-HC's verdicts rest on: intervals, the correction for noise, and checks."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import ndimage

from bids_lateral.methods.checks.running import check_from_doubts
from bids_lateral.methods.indices.formulas import top10_cut, top10_index
from bids_lateral.methods.rest.time_blocks import MIN_EVENNESS, burst_doubts
from bids_lateral.methods.rest.uncertainty import RestDraws, evened_lis, rest_uncertainty
from bids_lateral.methods.verdict.check_results import CheckResult, Outcome
from bids_lateral.methods.verdict.doubts import Code, Doubt
from bids_lateral.methods.verdict.evidence import NOISE_CLAIM, Correction, Evidence, Sides
from bids_lateral.methods.verdict.findings import DECIDING_REGIONS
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
    cut = top10_cut(contrast if cortex is None else contrast[cortex])
    judgements = []
    for name in [name for name in regions if name in DECIDING_REGIONS] or regions:
        left, right = regions[name]
        li = top10_index(contrast[left], contrast[right], cut).li
        judgements.append(evidence.judge(name, "top10", li))
    finding = "allowing for unequal noise does not change the result"
    evidence.checks = [
        _artefact_check(evennesses),
        check_from_doubts(Code.UNEQUAL_NOISE, judgements, finding),
    ]
    return evidence


def _artefact_check(evennesses: list[float]) -> CheckResult:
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
