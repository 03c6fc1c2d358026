"""All that FC-HC's verdicts rest on, with its LIs as they would be had both sides the same noise.

Noise lowers every correlation that it enters. It cannot be taken out of the noisier side, so as
much is added to the quieter one.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import ndimage

from bids_lateral.methods.rest.time_blocks import burst_doubts
from bids_lateral.methods.rest.uncertainty import RestDraws, evened_lis, rest_uncertainty
from bids_lateral.methods.verdict.doubts import Code, Doubt
from bids_lateral.methods.verdict.evidence import NOISE_CLAIM, Correction, Evidence, Sides
from bids_lateral.methods.verdict.signal import keeps_mean

NO_CONNECTIVITY = "no connectivity above noise"
# Wide enough to average out the chance in each location's variance, and narrow enough for a coil.
_CELL_MM, _POOLING_CELLS = 8.0, 1.25


def rest_evidence(
    draws: Sequence[RestDraws],
    evennesses: list[float],
    contrast: np.ndarray,
    regions: Mapping[str, Sides],
) -> Evidence:
    """Of ``contrast``, the mean FC-HC of the runs that gave these draws and evennesses."""
    spread, doubt = (
        rest_uncertainty(draws, contrast, regions),
        Doubt(Code.UNEQUAL_NOISE, NOISE_CLAIM),
    )
    evened = evened_lis(draws, contrast, regions)
    return Evidence(
        {(name, "top10"): spread[name] for name in regions},
        burst_doubts(evennesses),
        corrected={(name, "top10"): Correction(evened[name], doubt) for name in regions},
        no_signal=NO_CONNECTIVITY,
    )


def missing_noise(
    coefficients: np.ndarray, mean: np.ndarray, mirror: np.ndarray, xyz: np.ndarray
) -> np.ndarray:
    """For each location, the noise that would even it with its mirror image, as a share of its own.

    Where the data keep their ``mean``, variances are compared in percent of it.
    """
    power = np.vecdot(coefficients, coefficients).astype(float)
    sd = np.sqrt(power / coefficients.shape[1])
    if keeps_mean(mean, sd):
        power /= np.maximum(np.maximum(mean, sd), 1e-12) ** 2
    known = (mirror >= 0) & (power > 0) & (power[mirror] > 0)
    excess = np.log(power[mirror] / power, out=np.zeros_like(power), where=known)
    # Pooled over both sides at once, so that the two get exactly opposite answers.
    sign = np.sign(xyz[:, 0])
    cells = np.round(np.column_stack([np.abs(xyz[:, 0]), xyz[:, 1:]]) / _CELL_MM).astype(int)
    cells = tuple((cells - cells.min(axis=0)).T)
    sums = np.zeros((2, *(axis.max() + 1 for axis in cells)))
    for total, values in zip(sums, (sign * excess, known), strict=True):
        np.add.at(total, cells, values)
    total, count = (
        ndimage.gaussian_filter(s, _POOLING_CELLS, mode="constant")[cells] for s in sums
    )
    return np.expm1(np.maximum(sign * total / np.maximum(count, 1e-9), 0))
