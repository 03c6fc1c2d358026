"""How much signal a scan has: where it counts as covered, and its temporal SNR."""

import numpy as np

# Well below what a surface coil's fall-off leaves, and above susceptibility holes and air.
DROPOUT_SHARE = 0.25
_POSITIVE_SHARE = 0.95
# A scanner's series has a mean of tens of standard deviations, a centred one of none.
_BASELINE_SDS = 3


def has_signal(mean_bold: np.ndarray, cortex: np.ndarray) -> np.ndarray:
    """Find the locations that have data and no signal dropout.

    Parameters
    ----------
    mean_bold : numpy.ndarray, shape (n,)
        The mean over time; NaN where there is no data.
    cortex : numpy.ndarray of bool, shape (n,)
        The cortex, whose median is the usual signal.

    Returns
    -------
    numpy.ndarray of bool, shape (n,)
        Every location with data, if the series have lost their mean and so show no dropout.
    """
    measured = np.isfinite(mean_bold)
    cortical = mean_bold[measured & cortex]
    if not cortical.size or np.mean(cortical > 0) < _POSITIVE_SHARE:
        return measured
    return mean_bold >= DROPOUT_SHARE * np.median(cortical)


def keeps_mean(means: np.ndarray, sds: np.ndarray) -> bool:
    """Tell whether series still have the scanner's baseline, of which percentages can be taken.

    Parameters
    ----------
    means, sds : numpy.ndarray, shape (n,)
        Each series' mean and standard deviation over time.

    Returns
    -------
    bool
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        return bool(np.nanmedian(means / sds) > _BASELINE_SDS)


def temporal_snr(series: np.ndarray, times: np.ndarray) -> float:
    """Compute the median temporal signal-to-noise ratio of some series.

    Parameters
    ----------
    series : numpy.ndarray, shape (n, n_volumes)
        Unsmoothed series. A linear trend is removed from each.
    times : numpy.ndarray, shape (n_volumes,)
        The frame times, in seconds.

    Returns
    -------
    float
        The median of mean / SD; NaN for series that have lost their mean.
    """
    if not len(series) or len(times) < 3:
        return np.nan
    means = series.mean(axis=1, dtype=float)
    trend = (times - times.mean()) / np.linalg.norm(times - times.mean())
    centred = series - means[:, None]
    squares = np.vecdot(centred, centred) - (centred @ trend) ** 2
    sds = np.sqrt(np.maximum(squares, 1e-12) / (len(times) - 2))
    return float(np.median(means / sds)) if keeps_mean(means, sds) else np.nan
