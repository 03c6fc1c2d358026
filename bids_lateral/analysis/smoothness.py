"""Measure how smooth a series is, and warn if that contradicts what the analysis assumes."""

import numpy as np
from nibabel.affines import voxel_sizes

from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.brain.io.images import Series
from bids_lateral.prior_steps import is_smoothed

_SAMPLED_VOXELS = 2000
_SAMPLED_VOLUMES = 60
_MIN_PAIRS = 100
# Real unsmoothed series measure up to 6.4 mm, and well over 7 mm after a kernel of 6 mm.
_MAX_UNSMOOTHED_MM = 7.0
# Interpolation blurs coarse voxels further.
_MAX_UNSMOOTHED_VOXELS = 1.75
# No kernel in common use is narrower than 4 mm.
_MIN_SMOOTHED_MM = 4.5


def estimate_fwhm(geometry: Volume, series: Series) -> float | None:
    """Estimate the spatial smoothness of a series' noise.

    Parameters
    ----------
    geometry : Volume
        The grid.
    series : Series
        The data, of shape (n_voxels, n_volumes).

    Returns
    -------
    float or None
        The full width at half maximum in mm, or None if there are too few voxels or volumes.

    Notes
    -----
    Differences between successive volumes remove the anatomy and most of the slow signal, and
    their mean over voxels is removed too. White noise that is smoothed by a Gaussian kernel has a
    correlation of ``r = exp(-2 ln 2 d² / FWHM²)`` at a distance ``d`` (Forman et al., 1995). This
    is solved for the median correlation between neighbours along each axis, in an evenly spread
    sample of voxels and volumes. The result is the geometric mean over the axes.
    """
    n_voxels, n_volumes = series.data.shape
    if n_volumes < 10:
        return None
    rows = _spread(n_voxels, _SAMPLED_VOXELS)
    volumes = _spread(n_volumes - 1, _SAMPLED_VOLUMES)
    global_change = _changes(series, rows, volumes).mean(axis=0)
    voxels = np.unravel_index(series.index[rows], geometry.shape)
    widths = []
    for axis, size_mm in enumerate(voxel_sizes(geometry.affine)):
        wanted = series.index[rows] + np.prod(geometry.shape[axis + 1 :], dtype=int)
        neighbours = np.searchsorted(series.index, wanted).clip(max=n_voxels - 1)
        paired = (series.index[neighbours] == wanted) & (voxels[axis] + 1 < geometry.shape[axis])
        if np.count_nonzero(paired) < _MIN_PAIRS:
            return None
        own = _changes(series, rows[paired], volumes) - global_change
        beside = _changes(series, neighbours[paired], volumes) - global_change
        norms = np.linalg.norm(own, axis=1) * np.linalg.norm(beside, axis=1)
        correlations = (own * beside).sum(axis=1) / np.maximum(norms, np.finfo(float).tiny)
        correlation = np.clip(np.median(correlations), 1e-3, 0.999)
        widths.append(size_mm * np.sqrt(-2 * np.log(2) / np.log(correlation)))
    return float(np.prod(widths) ** (1 / 3))


def smoothness_warnings(name: str, geometry: Geometry, series: Series, fwhm: float) -> list[str]:
    """Warn if smoothed data are to be smoothed again, or unsmoothed data were taken for smoothed.

    Parameters
    ----------
    name : str
        The name of the run's file.
    geometry : Geometry
        The run's locations. Surfaces are not measured.
    series : Series
        The data, before the analysis smooths them.
    fwhm : float
        The width of the kernel that the analysis applies, in mm.

    Returns
    -------
    list of str
        At most one warning.
    """
    if not isinstance(geometry, Volume) or not (fwhm or is_smoothed(name)):
        return []
    measured = estimate_fwhm(geometry, series)
    if measured is None:
        return []
    voxel_mm = np.prod(voxel_sizes(geometry.affine)) ** (1 / 3)
    if fwhm and measured > max(_MAX_UNSMOOTHED_MM, _MAX_UNSMOOTHED_VOXELS * voxel_mm):
        return [
            f"{name} seems to be smoothed already: its noise has a smoothness of {measured:.1f} mm "
            f"(FWHM). It was smoothed again, by {fwhm:g} mm. To prevent that, give "
            "--smoothing-fwhm 0."
        ]
    if not fwhm and measured < _MIN_SMOOTHED_MM:
        return [
            f"{name} was taken to be smoothed already, by its name, but its noise has a smoothness "
            f"of only {measured:.1f} mm (FWHM). If it is not smoothed, give --smoothing-fwhm."
        ]
    return []


def _spread(size: int, count: int) -> np.ndarray:
    """Choose up to ``count`` evenly spaced positions among ``size``."""
    return np.linspace(0, size - 1, min(size, count)).astype(int)


def _changes(series: Series, rows: np.ndarray, volumes: np.ndarray) -> np.ndarray:
    """Return the change from each of some volumes to the next, as (n_rows, n_volumes)."""
    later = series.data[np.ix_(rows, volumes + 1)].astype(float)
    return later - series.data[np.ix_(rows, volumes)]
