"""Standardise a correlation map by the Gaussian that fits the peak of its own histogram.

Filtered series have fewer degrees of freedom than volumes, so the null distribution of r is not
known in advance. Hampson et al. (2002) estimate it from the map, most of which is not connected
to the seed.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from bids_lateral.errors import UnusableDataError

_MIN_LOCATIONS = 500
_FWHM_PER_SD = 2 * np.sqrt(2 * np.log(2))
# The histogram reaches this many interquartile ranges to either side of the median.
_REACH = 4
# A seed of one location correlates perfectly with itself.
_MAX_R = 1 - 1e-6
_REMEDY = "Check the run for artefacts, and its brain mask."


@dataclass(frozen=True)
class Null:
    """The distribution of Fisher's z where there is no connection.

    Attributes
    ----------
    mean, sd : float
        Those of the fitted Gaussian, in units of Fisher's z.
    """

    mean: float
    sd: float


def standardise(r: np.ndarray) -> tuple[np.ndarray, Null]:
    """Convert a map of correlations to standard normal scores.

    Parameters
    ----------
    r : ndarray, shape (n_locations,)
        The correlations with a seed, with NaN where there are no data.

    Returns
    -------
    z : ndarray of float32, shape (n_locations,)
        Fisher's z, less the null mean, over the null SD. NaN stays NaN.
    null : Null
        The result of `fit_null`.
    """
    fisher = np.arctanh(np.clip(r, -_MAX_R, _MAX_R))
    null = fit_null(fisher[np.isfinite(fisher)])
    return ((fisher - null.mean) / null.sd).astype(np.float32), null


def fit_null(values: np.ndarray) -> Null:
    """Fit a Gaussian to the peak of a map's histogram.

    The height, mean and SD are fitted by least squares, within the histogram's full width at half
    maximum. The connected locations lie in the tails, and so do not affect the fit.

    Parameters
    ----------
    values : ndarray, shape (n_locations,)
        Finite values of Fisher's z.

    Returns
    -------
    Null
        The Gaussian's mean and SD.

    Raises
    ------
    UnusableDataError
        If there are under 500 values, most are alike, or no Gaussian fits their peak.
    """
    centres, counts = _histogram(values)
    peak = _half_maximum_span(counts)
    centres = centres[peak]
    heights = counts[peak] / counts[peak].max()
    if len(centres) < 4:
        raise UnusableDataError("most of the map's correlations are alike", _REMEDY)
    # Rescale the peak to about a standard normal, so that one start and one check serve every map.
    middle = centres.mean()
    width = len(centres) * (centres[1] - centres[0])
    x = (centres - middle) / width * _FWHM_PER_SD

    def misfit(parameters: np.ndarray) -> np.ndarray:
        height, mean, sd = parameters
        return height * np.exp(-0.5 * ((x - mean) / sd) ** 2) - heights

    fit = least_squares(misfit, (1.0, 0.0, 1.0), method="lm")
    _, mean, sd = fit.x
    if not (fit.success and abs(mean) < 1 and 0.5 < abs(sd) < 2):
        raise UnusableDataError("no Gaussian fits the peak of the map's histogram", _REMEDY)
    scale = width / _FWHM_PER_SD
    return Null(float(middle + mean * scale), float(abs(sd) * scale))


def _histogram(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bin the values around their median, and return the bins' centres and counts."""
    if len(values) < _MIN_LOCATIONS:
        raise UnusableDataError(
            f"the map has {len(values)} locations, and its histogram needs {_MIN_LOCATIONS}",
            _REMEDY,
        )
    low, median, high = np.percentile(values.astype(float), (25, 50, 75))
    if high == low:
        raise UnusableDataError("most of the map's correlations are alike", _REMEDY)
    reach = _REACH * (high - low)
    # Freedman and Diaconis's width: twice the interquartile range over the cube root of n.
    n_bins = round(_REACH * np.cbrt(len(values)))
    counts, edges = np.histogram(values, np.linspace(median - reach, median + reach, n_bins + 1))
    return (edges[:-1] + edges[1:]) / 2, counts


def _half_maximum_span(counts: np.ndarray) -> slice:
    """Find the bins around the mode that reach half its height, after smoothing out chance dips."""
    smooth = np.convolve(counts, (0.25, 0.5, 0.25), "same")
    mode = int(smooth.argmax())
    low_bins = np.flatnonzero(smooth < smooth[mode] / 2)
    start = low_bins[low_bins < mode].max(initial=-1) + 1
    stop = low_bins[low_bins > mode].min(initial=len(counts))
    return slice(start, stop)
