"""Functional connectivity hemispheric contrast, FC-HC (Mbwana et al. 2021)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bids_lateral.errors import UnusableDataError
from bids_lateral.methods.rest.correlations import TILE_ROWS, count_above, in_threads, tiled
from bids_lateral.methods.rest.cuts import ROUNDING, count_among, pair_quantiles
from bids_lateral.methods.rest.denoise import centred

EDGE_DENSITIES = np.array([0.1, 0.2, 0.3, 0.4, 0.5])
# These scale the counts at each density to those at a density of 0.5, and average them.
_WEIGHTS = 0.5 / EDGE_DENSITIES / len(EDGE_DENSITIES)


@dataclass(frozen=True)
class HemisphericContrast:
    """The maps of FC-HC, which are NaN where a series is constant or not finite.

    Attributes
    ----------
    within, across : ndarray of float32, shape (n_locations,)
        The share of the targets on the same side, and on the other, that the location is connected
        to, times 0.5 / edge density, averaged over the densities.
    contrast : ndarray of float32, shape (n_locations,)
        FC-HC: ``within - across``.
    cuts : ndarray of float32, shape (5,)
        The correlation above which two locations are connected, at edge densities 0.1 to 0.5.
    """

    within: np.ndarray
    across: np.ndarray
    contrast: np.ndarray
    cuts: np.ndarray


def fchc(series: ArrayLike, is_left: ArrayLike, in_target: ArrayLike) -> HemisphericContrast:
    """Measure how much more each location connects to the targets on its own side than the other.

    Parameters
    ----------
    series : array_like, shape (n_locations, n_volumes)
        The time series, already denoised and smoothed.
    is_left : array_like of bool, shape (n_locations,)
        Whether each location is in the left hemisphere; the others are in the right.
    in_target : array_like of bool, shape (n_locations,)
        Whether each location is in the language mask.

    Returns
    -------
    HemisphericContrast
        The maps ``within``, ``across`` and ``contrast``, and the ``cuts`` that were used.

    Raises
    ------
    ValueError
        If the shapes disagree, or a side has no target with signal.

    Notes
    -----
    This is the functional connectivity hemispheric contrast of Mbwana et al. (2021).

    1. For each edge density from 0.1 to 0.5, find the correlation that this share of all pairs of
       targets exceeds, both hemispheres together.
    2. For each location, count the targets in each hemisphere with which it correlates above that
       cut, itself excluded. Divide by the number of targets in that hemisphere.
    3. Multiply by 0.5 / density, and average over the densities.
    4. Subtract the value for the other hemisphere from that for the location's own.

    References
    ----------
    Mbwana JS, You X, Ailion A, et al. (2021). NeuroImage: Clinical, doi:10.1016/j.nicl.2021.102598.
    """
    series = np.asarray(series)
    if series.ndim != 2 or series.shape[1] < 3 or series.dtype.kind not in "fiu":
        raise ValueError(
            "series must be numbers, locations × time, with at least 3 time points; "
            f"got {series.dtype} of shape {series.shape}"
        )
    left = _as_mask(is_left, "is_left", len(series))
    target = _as_mask(in_target, "in_target", len(series))
    return _fchc(lambda rows: _standardised(series[rows]), left, target)


def fchc_of_coefficients(
    coefficients: np.ndarray, is_left: np.ndarray, in_target: np.ndarray
) -> HemisphericContrast:
    """Compute `fchc` from a denoised run's coefficients, which is exact and faster.

    Parameters
    ----------
    coefficients : ndarray, shape (n_locations, dof)
        The series in an orthonormal basis of zero-mean time courses, as `Projection.apply` gives.
    is_left, in_target : ndarray of bool, shape (n_locations,)
        The left hemisphere, and the language mask.

    Returns
    -------
    HemisphericContrast
        The maps, and the cuts that were used.
    """
    return _fchc(lambda rows: unit_rows(coefficients[rows]), is_left, in_target)


def edge_cuts(targets: np.ndarray) -> np.ndarray:
    """Find the correlation above which targets are connected, at each edge density.

    Parameters
    ----------
    targets : ndarray of float32, shape (n_targets, n_samples)
        The targets of both hemispheres, from `unit_rows`.

    Returns
    -------
    ndarray of float32, shape (5,)
        The r that each of `EDGE_DENSITIES`, as a share of all pairs, exceeds.
    """
    return pair_quantiles(targets, 1 - EDGE_DENSITIES)


def degrees(sources: np.ndarray, sides: Sequence[np.ndarray], cuts: np.ndarray) -> np.ndarray:
    """Count each source's connections to each hemisphere, averaged over the edge densities.

    Parameters
    ----------
    sources : ndarray of float32, shape (n_sources, n_samples)
        Series from `unit_rows`.
    sides : sequence of ndarray
        Each hemisphere's targets, from `tiled`.
    cuts : ndarray, shape (5,)
        The result of `edge_cuts`.

    Returns
    -------
    ndarray, shape (n_sides, n_sources)
        The numbers of connected targets, each scaled by 0.5 / density before averaging.
    """
    return np.array([_WEIGHTS @ count_above(sources, side, cuts) for side in sides])


def unit_rows(values: np.ndarray) -> np.ndarray:
    """Scale each series to a length of 1, so that dot products are correlations.

    Parameters
    ----------
    values : ndarray, shape (n_series, n_samples)
        Centred series, or their coefficients in an orthonormal basis.

    Returns
    -------
    ndarray of float32, shape (n_series, n_samples)
        A scaled copy, with NaN throughout a row that is all 0 or not finite.
    """
    lengths = np.sqrt(np.einsum("ij,ij->i", values, values))[:, None]
    lengths[~np.isfinite(lengths) | (lengths == 0)] = np.nan
    return (values / lengths).astype(np.float32, copy=False)


def _standardised(series: np.ndarray) -> np.ndarray:
    """Centre each series, and scale it to a length of 1."""
    with np.errstate(invalid="ignore"):
        return unit_rows(centred(series))


def _as_mask(values: ArrayLike, name: str, n: int) -> np.ndarray:
    """Check that the argument called ``name`` holds ``n`` truth values, and convert it."""
    mask = np.asarray(values)
    if mask.shape != (n,) or not np.isin(mask, (0, 1)).all():
        raise ValueError(f"{name} must be True or False for each of the {n} rows of series")
    return mask.astype(bool)


def _fchc(
    unit_series: Callable[[np.ndarray], np.ndarray],
    is_left: np.ndarray,
    in_target: np.ndarray,
) -> HemisphericContrast:
    """Compute FC-HC. ``unit_series`` standardises rows on demand, to avoid a copy of the run."""
    left, left_rows = _with_signal(unit_series, np.flatnonzero(in_target & is_left), "left")
    right, right_rows = _with_signal(unit_series, np.flatnonzero(in_target & ~is_left), "right")

    # The pass that finds the cuts also counts the targets' own connections.
    cuts, counts = count_among([left, right], 1 - EDGE_DENSITIES)
    degree = np.full((2, len(is_left)), np.nan)
    degree[:, np.concatenate([left_rows, right_rows])] = _WEIGHTS @ counts

    tiles = [tiled(left), tiled(right)]
    del left, right  # the tiles are copies, and memory is at its peak here
    other_rows = np.flatnonzero(~in_target)

    def block_degrees(start: int) -> np.ndarray:
        sources = unit_series(other_rows[start : start + TILE_ROWS])
        has_no_signal = np.isnan(sources[:, 0])
        return np.where(has_no_signal, np.nan, degrees(sources, tiles, cuts + ROUNDING))

    starts = range(0, len(other_rows), TILE_ROWS)
    for start, block in zip(starts, in_threads(block_degrees, starts), strict=True):
        degree[:, other_rows[start : start + TILE_ROWS]] = block

    to_left = (degree[0] / len(left_rows)).astype(np.float32)
    to_right = (degree[1] / len(right_rows)).astype(np.float32)
    within = np.where(is_left, to_left, to_right)
    across = np.where(is_left, to_right, to_left)
    return HemisphericContrast(within, across, within - across, cuts)


def _with_signal(
    unit_series: Callable[[np.ndarray], np.ndarray], rows: np.ndarray, side: str
) -> tuple[np.ndarray, np.ndarray]:
    """Select one hemisphere's targets that have signal, and return their series and rows."""
    targets = unit_series(rows)
    has_signal = ~np.isnan(targets[:, 0])
    if not has_signal.any():
        raise UnusableDataError(
            f"no location of the language mask has signal in the {side} hemisphere",
            "Check that the mask and the scan cover both hemispheres.",
        )
    return targets[has_signal], rows[has_signal]
