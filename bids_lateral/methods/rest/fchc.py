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
_WEIGHTS = 0.5 / EDGE_DENSITIES / len(EDGE_DENSITIES)


@dataclass(frozen=True)
class HemisphericContrast:
    """One value for each location; NaN where its series is constant or not finite.

    Attributes
    ----------
    within, across
        The share of the targets on the same side, and on the other, that the location is connected
        to, times 0.5 / edge density, averaged over the densities.
    contrast
        FC-HC: ``within - across``.
    cuts
        The correlation above which two locations are connected, at edge densities 0.1 to 0.5.
    """

    within: np.ndarray
    across: np.ndarray
    contrast: np.ndarray
    cuts: np.ndarray


def fchc(series: ArrayLike, is_left: ArrayLike, in_target: ArrayLike) -> HemisphericContrast:
    """How much more each location connects to the targets on its own side than on the other.

    Parameters
    ----------
    series
        Locations × time, already denoised and smoothed.
    is_left
        For each location, whether it is in the left hemisphere; the others are in the right.
    in_target
        For each location, whether it is in the language mask.

    Returns
    -------
    HemisphericContrast
        The maps ``within``, ``across`` and ``contrast``, and the ``cuts`` that were used.

    Raises
    ------
    ValueError
        If the shapes disagree, or a side has no target with signal.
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
    """:func:`fchc` of series that are given in an orthonormal basis of zero-mean time courses."""
    return _fchc(lambda rows: unit_rows(coefficients[rows]), is_left, in_target)


def edge_cuts(targets: np.ndarray) -> np.ndarray:
    """The r that each edge density's share of the pairs of unit-length targets exceeds."""
    return pair_quantiles(targets, 1 - EDGE_DENSITIES)


def degrees(sources: np.ndarray, sides: Sequence[np.ndarray], cuts: np.ndarray) -> np.ndarray:
    """Sides × sources: connections to each side's tiled targets, weighted over the densities."""
    return np.array([_WEIGHTS @ count_above(sources, side, cuts) for side in sides])


def unit_rows(values: np.ndarray) -> np.ndarray:
    """Rows scaled to length 1, as float32; NaN where a row is zero or not finite."""
    lengths = np.sqrt(np.einsum("ij,ij->i", values, values))[:, None]
    lengths[~np.isfinite(lengths) | (lengths == 0)] = np.nan
    return (values / lengths).astype(np.float32, copy=False)


def _standardised(series: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return unit_rows(centred(series))


def _as_mask(values: ArrayLike, name: str, n: int) -> np.ndarray:
    mask = np.asarray(values)
    if mask.shape != (n,) or not np.isin(mask, (0, 1)).all():
        raise ValueError(f"{name} must be True or False for each of the {n} rows of series")
    return mask.astype(bool)


def _fchc(
    unit_series: Callable[[np.ndarray], np.ndarray],
    is_left: np.ndarray,
    in_target: np.ndarray,
) -> HemisphericContrast:
    """`unit_series` standardises rows on demand, so that the run is never copied whole."""
    sides, members = zip(
        _with_signal(unit_series, np.flatnonzero(in_target & is_left), "left"),
        _with_signal(unit_series, np.flatnonzero(in_target & ~is_left), "right"),
        strict=True,
    )
    cuts, counts = count_among(sides, 1 - EDGE_DENSITIES)
    sizes = np.array([[len(side)] for side in sides])
    tiles = [tiled(side) for side in sides]
    del sides

    degree = np.full((2, len(is_left)), np.nan)
    degree[:, np.concatenate(members)] = _WEIGHTS @ counts
    others = np.flatnonzero(~in_target)

    def block(start: int) -> np.ndarray:
        sources = unit_series(others[start : start + TILE_ROWS])
        return np.where(np.isnan(sources[:, 0]), np.nan, degrees(sources, tiles, cuts + ROUNDING))

    starts = range(0, len(others), TILE_ROWS)
    for start, found in zip(starts, in_threads(block, starts), strict=True):
        degree[:, others[start : start + TILE_ROWS]] = found
    to_left, to_right = (degree / sizes).astype(np.float32)
    within, across = np.where(is_left, to_left, to_right), np.where(is_left, to_right, to_left)
    return HemisphericContrast(within, across, within - across, cuts)


def _with_signal(
    unit_series: Callable[[np.ndarray], np.ndarray], rows: np.ndarray, side: str
) -> tuple[np.ndarray, np.ndarray]:
    """The series of those rows that have signal, and the rows."""
    targets = unit_series(rows)
    has_signal = ~np.isnan(targets[:, 0])
    if not has_signal.any():
        raise UnusableDataError(
            f"no location of the language mask has signal in the {side} hemisphere",
            "Check that the mask and the scan cover both hemispheres.",
        )
    return targets[has_signal], rows[has_signal]
