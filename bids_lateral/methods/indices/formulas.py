"""The arithmetic that the laterality indices share, and the summaries of a map that use it.

A laterality index (LI) is (L − R) / (L + R), so a positive LI means left. Both sides go through
the same arithmetic on sorted values, so swapping them negates an LI exactly, rounding included.
The indices themselves are listed in `bids_lateral.methods.indices.table`.

References
----------
Brumer I, De Vita E, Ashmore J, Jarosz J, Borri M (2020). PLoS ONE 15, e0230129.

Mbwana JS, You X, Ailion A, et al. (2021). NeuroImage: Clinical, doi:10.1016/j.nicl.2021.102598.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bids_lateral.aliases import moved_names

TOP_PERCENTILE = 90
CURVE_STEPS = 100
# The Brodmann areas over which Mbwana et al. (2021) compare maps.
LANGUAGE_AREAS = (6, 9, 13, 20, 21, 22, 37, 38, 39, 40, 41, 42, 44, 45, 46, 47)


@dataclass(frozen=True)
class Index:
    """A laterality index and the quantities that it compares.

    Attributes
    ----------
    li : float
        From −1 (right) to 1 (left). NaN if neither side has a value that counts.
    left, right : float
        L and R: counts, sums or areas, as the method defines them. NaN for a method that averages
        many LIs.
    n_left, n_right : float
        The number of locations that the method used on each side.
    """

    li: float
    left: float
    right: float
    n_left: float
    n_right: float


class PooledSides:
    """The finite, positive values of a region's two sides, sorted together.

    Parameters
    ----------
    left, right : array_like
        The values on each side, in any shape and in the map's units.

    Attributes
    ----------
    values : ndarray, shape (n_values,)
        The values of both sides, in ascending order.
    is_left, is_right : ndarray of bool, shape (n_values,)
        The side that each value came from.
    n_left, n_right : float
        The number of values on each side.
    """

    def __init__(self, left: ArrayLike, right: ArrayLike) -> None:
        on_left = _positive(_as_floats(left, "left"))
        on_right = _positive(_as_floats(right, "right"))
        values = np.concatenate([on_left, on_right])
        order = np.argsort(values)
        self.values = values[order]
        self.is_left = order < on_left.size
        self.is_right = ~self.is_left
        self.n_left = float(on_left.size)
        self.n_right = float(on_right.size)

    @cached_property
    def counts(self) -> tuple[np.ndarray, np.ndarray]:
        """For each of ``values``, the number of left and of right values at or above it."""
        return self._total_at_or_above(self.is_left), self._total_at_or_above(self.is_right)

    @cached_property
    def sums(self) -> tuple[np.ndarray, np.ndarray]:
        """For each of ``values``, the sum of the left and of the right values at or above it."""
        left = self._total_at_or_above(self.values * self.is_left)
        right = self._total_at_or_above(self.values * self.is_right)
        return left, right

    def _total_at_or_above(self, weights: np.ndarray) -> np.ndarray:
        return _reverse_cumsum(weights)[self._first_of_ties]

    @cached_property
    def _first_of_ties(self) -> np.ndarray | slice:
        """For each sorted value, the first position that holds an equal value."""
        is_new = np.diff(self.values, prepend=0) > 0
        if is_new.all():
            return slice(None)
        return np.maximum.accumulate(np.arange(self.values.size) * is_new)


def compare_sides(left: float, right: float, n_left: float, n_right: float) -> Index:
    """Compute the LI of one quantity for each side.

    Parameters
    ----------
    left, right : float
        L and R, not negative and in the same unit.
    n_left, n_right : float
        The number of locations behind each.

    Returns
    -------
    Index
        Its LI is NaN if L and R are both 0.
    """
    total = left + right
    li = (left - right) / total if total else math.nan
    return Index(float(li), float(left), float(right), float(n_left), float(n_right))


def contrast_ratio(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Compute (L − R) / (L + R), element by element.

    Parameters
    ----------
    left, right : ndarray
        L and R, in shapes that broadcast together.

    Returns
    -------
    ndarray
        The LIs, with NaN where L and R are both 0.
    """
    with np.errstate(invalid="ignore"):
        return (left - right) / (left + right)


def top10_cut(cortex_values: ArrayLike, positive_only: bool = False) -> float:
    """Find the value that the top 10% of the cortex reaches.

    Parameters
    ----------
    cortex_values : array_like
        The map over the whole cortex, both hemispheres together. Values that are not finite are
        ignored.
    positive_only : bool
        Take the percentile over the positive values only.

    Returns
    -------
    float
        The 90th percentile, in the map's units. NaN if no value counts.
    """
    values = _as_floats(cortex_values, "cortex_values")
    values = _positive(values) if positive_only else values[np.isfinite(values)]
    if not values.size:
        return math.nan
    return float(np.percentile(values, TOP_PERCENTILE))


def top10_index(left: ArrayLike, right: ArrayLike, cut: float) -> Index:
    """Compare the sums of the positive values that reach a cut (Mbwana et al. 2021).

    Parameters
    ----------
    left, right : array_like
        The values on each side of the region, in any shape.
    cut : float
        The result of `top10_cut`, in the map's units.

    Returns
    -------
    Index
        L and R are the two sums.
    """
    on_left = _positive(_as_floats(left, "left"))
    on_right = _positive(_as_floats(right, "right"))
    # Sorting makes the rounding of a sum independent of the order of the locations.
    on_left = np.sort(on_left[on_left >= cut])
    on_right = np.sort(on_right[on_right >= cut])
    return compare_sides(on_left.sum(), on_right.sum(), on_left.size, on_right.size)


def top10_map(values: np.ndarray, cut: float) -> np.ndarray:
    """Set a map to 0 wherever it is under a cut or not positive.

    Parameters
    ----------
    values : ndarray, shape (n_locations,)
        The map, with NaN where there are no data.
    cut : float
        The result of `top10_cut`, in the map's units.

    Returns
    -------
    ndarray, shape (n_locations,)
        The thresholded map. NaN stays NaN.
    """
    return np.where((values < cut) | (values <= 0), 0, values)


def mirror_index(left: ArrayLike, mirrored_right: ArrayLike) -> Index:
    """Compute the mean difference between homologous locations (Bishop et al. 2024).

    Parameters
    ----------
    left, mirrored_right : array_like, shape (n_pairs,)
        The values at locations on the left, and at their mirror images on the right. Negative
        values count. A pair is left out unless both of its values are finite.

    Returns
    -------
    Index
        L and R are the two means. ``li`` is L − R in the map's units, and so is not a true LI.

    Raises
    ------
    ValueError
        If the two sides differ in size.
    """
    on_left = _as_floats(left, "left")
    on_right = _as_floats(mirrored_right, "mirrored_right")
    if on_left.size != on_right.size:
        raise ValueError(
            "left and mirrored_right must pair up, "
            f"but have {on_left.size} and {on_right.size} values."
        )
    is_paired = np.isfinite(on_left) & np.isfinite(on_right)
    n_pairs = float(is_paired.sum())
    if not n_pairs:
        return Index(math.nan, math.nan, math.nan, 0.0, 0.0)
    mean_left = float(np.sort(on_left[is_paired]).mean())
    mean_right = float(np.sort(on_right[is_paired]).mean())
    return Index(mean_left - mean_right, mean_left, mean_right, n_pairs, n_pairs)


def li_curves(left: ArrayLike, right: ArrayLike) -> dict[str, np.ndarray]:
    """Compute the LI of counts over a range of thresholds (Brumer et al. 2020).

    Parameters
    ----------
    left, right : array_like
        The values on each side of the region. Only finite, positive values count.

    Returns
    -------
    dict of str to ndarray, each of shape (200,)
        The columns ``axis``, ``x``, ``li``, ``n_left`` and ``n_right`` of two curves. In the first
        100 rows, ``axis`` is ``"fraction"`` and ``x`` is the share of the values that is kept,
        from 0.01 to 1. In the others, ``axis`` is ``"threshold"`` and ``x`` runs from 0 to the
        largest value.
    """
    sides = PooledSides(left, right)
    values = sides.values
    steps = np.arange(1, CURVE_STEPS + 1)
    if values.size:
        thresholds = np.linspace(0, values[-1], CURVE_STEPS)
        n_kept = (steps * values.size + CURVE_STEPS - 1) // CURVE_STEPS  # rounded up
        fraction_cuts = values[-n_kept]
    else:
        thresholds = fraction_cuts = np.full(CURVE_STEPS, np.nan)

    starts = np.searchsorted(values, np.concatenate([fraction_cuts, thresholds]))
    # The appended 0 is the count for a threshold that no value reaches.
    n_left = np.append(_reverse_cumsum(sides.is_left), 0)[starts]
    n_right = np.append(_reverse_cumsum(sides.is_right), 0)[starts]
    return {
        "axis": np.repeat(["fraction", "threshold"], CURVE_STEPS),
        "x": np.concatenate([steps / CURVE_STEPS, thresholds]),
        "li": contrast_ratio(n_left, n_right),
        "n_left": n_left,
        "n_right": n_right,
    }


def bin_width(sd: ArrayLike, n: ArrayLike) -> np.ndarray:
    """Choose a histogram's bin width by Scott's rule, rounded as MATLAB rounds it.

    Parameters
    ----------
    sd : array_like
        The standard deviation of the values.
    n : array_like
        The number of values, in a shape that broadcasts with ``sd``.

    Returns
    -------
    ndarray
        3.5 · sd · n^(−1/3), rounded to 1, 2, 3, 5 or 10 times a power of ten, in the values' units.
    """
    scott = 3.5 * np.asarray(sd, float) / np.cbrt(n)
    power_of_ten = 10 ** np.floor(np.log10(scott))
    choice = np.digitize(scott / power_of_ten, [1.5, 2.5, 4, 7.5])
    return np.array([1, 2, 3, 5, 10])[choice] * power_of_ten


def area_means(
    values: np.ndarray, cut: float, areas: np.ndarray, is_left: np.ndarray, is_right: np.ndarray
) -> list[tuple[int, str, int, float, float]]:
    """Average a map in 16 Brodmann areas of each hemisphere (Mbwana et al. 2021).

    Parameters
    ----------
    values : ndarray, shape (n_locations,)
        The map, with NaN where there are no data.
    cut : float
        The result of `top10_cut`, in the map's units.
    areas : ndarray of int, shape (n_locations,)
        Each location's Brodmann area, or 0 for none.
    is_left, is_right : ndarray of bool, shape (n_locations,)
        The two hemispheres.

    Returns
    -------
    list of tuple
        32 rows, the left hemisphere's first. Each holds the area, the hemisphere, the number of
        locations with data, the mean of the map, and the mean of its `top10_map`. The means are
        NaN for an area without data.
    """
    rows = []
    for hemisphere, side in (("left", is_left), ("right", is_right)):
        usable = side & (areas > 0) & np.isfinite(values)
        side_areas = areas[usable]
        side_values = values[usable].astype(float)
        for area in LANGUAGE_AREAS:
            inside = side_values[side_areas == area]
            raw_mean = top10_mean = math.nan
            if inside.size:
                raw_mean = float(inside.mean())
                top10_mean = float(top10_map(inside, cut).mean())
            rows.append((area, hemisphere, inside.size, raw_mean, top10_mean))
    return rows


def _as_floats(values: ArrayLike, name: str) -> np.ndarray:
    """Flatten the argument called ``name`` to floats, with NaN for masked values."""
    try:
        array = np.asanyarray(values)
        is_single_object = array.dtype.kind == "O" and not array.ndim
        if array.dtype.kind not in "biufO" or is_single_object:
            raise TypeError(f"got {type(values).__name__}, read as {array.dtype}")
        return np.asarray(np.ma.filled(array.astype(float), np.nan)).ravel()
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers ({error}).") from None


def _positive(values: np.ndarray) -> np.ndarray:
    """Keep the finite, positive values."""
    # compress is several times as fast as a boolean index where the mask is irregular.
    return values.compress(np.isfinite(values) & (values > 0))


def _reverse_cumsum(weights: np.ndarray) -> np.ndarray:
    """Sum the weights from each position to the end."""
    return np.cumsum(weights[::-1])[::-1]


__getattr__ = moved_names(__name__)
