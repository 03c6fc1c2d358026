"""The table of laterality indices, and the formula of each.

`INDICES` is the only list of them. A person's tables, the intervals, the group's tables, the
reference cohort and the reports all follow from it.

References
----------
Brumer I, De Vita E, Ashmore J, Jarosz J, Borri M (2020). PLoS ONE 15, e0230129.

Matsuo K, Chen SH, Tseng WY (2012). Journal of Neuroscience Methods 205, 119–129.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from bids_lateral.methods.indices.bootstrap import bootstrap_index
from bids_lateral.methods.indices.formulas import (
    Index,
    PooledSides,
    bin_width,
    compare_sides,
    contrast_ratio,
    mirror_index,
    top10_cut,
    top10_index,
)
from bids_lateral.settings import DEFAULT_THRESHOLD


@dataclass(frozen=True)
class WholeMap:
    """A map, with what an index may need to know beyond the values in one region.

    Attributes
    ----------
    values : ndarray, shape (n_locations,)
        The map, with NaN where there are no data.
    cortex : ndarray of bool, shape (n_locations,)
        The cortex of both hemispheres.
    extent : ndarray, shape (n_locations,)
        The volume that each location stands for, in mm³.
    clusters : callable
        Takes a mask over the locations and labels its connected parts, with 0 outside it.
    reflect : callable
        Takes a map and returns its mirror image about the midline.
    seed : int
        The seed for an index that draws random numbers.
    """

    values: np.ndarray
    cortex: np.ndarray
    extent: np.ndarray
    clusters: Callable[[np.ndarray], np.ndarray]
    reflect: Callable[[np.ndarray], np.ndarray]
    seed: int = 0

    @cached_property
    def cut(self) -> float:
        """The 90th percentile of the cortex."""
        return top10_cut(self.values[self.cortex])

    @cached_property
    def positive_cut(self) -> float:
        """The 90th percentile of the cortex's positive values."""
        return top10_cut(self.values[self.cortex], positive_only=True)

    @cached_property
    def mirrored(self) -> np.ndarray:
        """The map's mirror image."""
        return self.reflect(self.values)


@dataclass(frozen=True)
class IndexMethod:
    """One way to compare the two sides of a region. Give either ``of_sides`` or ``of_map``.

    Attributes
    ----------
    name : str
        Its value in the column ``method``, and its column in the group's table of indices.
    source : str or None
        The paper that defines it, as the report's methods text cites it.
    of_sides : callable or None
        The formula, if it needs only the region's values. It takes their `PooledSides`, which hold
        at least one value, and the user's threshold, and returns an `Index`.
    of_map : callable or None
        The formula, if it needs more. It takes the `WholeMap` and the masks of the region's left
        and right sides, and returns an `Index`.
    phrase : str or None
        What the methods text calls it, if not by its name. ``{threshold}`` is filled in.
    is_li : bool
        Whether it lies between −1 and 1. Only a true LI gets a dominance and enters the group.
    at_rest : bool
        Whether resting maps get it too.
    has_interval : bool
        Whether it gets a confidence interval and a verdict in a task map. An index other than
        top10 then needs ``of_sides``, and a version for many maps at once in
        `bids_lateral.methods.indices.resampled.brumer_draws`.
    """

    name: str
    source: str | None = None
    of_sides: Callable[[PooledSides, float], Index] | None = None
    of_map: Callable[[WholeMap, np.ndarray, np.ndarray], Index] | None = None
    phrase: str | None = None
    is_li: bool = True
    at_rest: bool = False
    has_interval: bool = False


def _top10(whole: WholeMap, left: np.ndarray, right: np.ndarray) -> Index:
    """Compare the sums of the values in the cortex's top 10%."""
    return top10_index(whole.values[left], whole.values[right], whole.cut)


def _top10_positive(whole: WholeMap, left: np.ndarray, right: np.ndarray) -> Index:
    """Compare the sums of the values in the top 10% of the cortex's positive values."""
    return top10_index(whole.values[left], whole.values[right], whole.positive_cut)


def _threshold(sides: PooledSides, threshold: float) -> Index:
    """Compare the counts above a fixed threshold."""
    is_above = sides.values > threshold
    n_left = int(np.count_nonzero(sides.is_left & is_above))
    n_right = int(np.count_nonzero(sides.is_right & is_above))
    return compare_sides(n_left, n_right, n_left, n_right)


def _curve(sides: PooledSides, threshold: float) -> Index:
    """Compare the counts in the upper half of the pooled values."""
    middle = sides.values.size // 2
    n_left, n_right = (counts[middle] for counts in sides.counts)
    return compare_sides(n_left, n_right, n_left, n_right)


def _ave(sides: PooledSides, threshold: float) -> Index:
    """Average the LI of counts, with each value in turn as the threshold."""
    li = np.mean(contrast_ratio(*sides.counts))
    return Index(float(li), math.nan, math.nan, sides.n_left, sides.n_right)


def _ave_sum(sides: PooledSides, threshold: float) -> Index:
    """Average the LI of sums, with each value in turn as the threshold."""
    li = np.mean(contrast_ratio(*sides.sums))
    return Index(float(li), math.nan, math.nan, sides.n_left, sides.n_right)


def _histo(sides: PooledSides, threshold: float) -> Index:
    """Compare the areas under the histograms, with each bin weighted by its squared centre."""
    values = sides.values
    if values[0] == values[-1]:
        return _compare_areas(0.0, 0.0, sides)
    width = float(bin_width(values.std(ddof=1), values.size))
    last_bin = math.ceil(values[-1] / width) - 1
    bins = np.minimum(np.floor(values / width), last_bin)
    # Summing each value's share of the trapezoid needs no array of bins, which nearly equal
    # values would make enormous. The end bins count half, so a single bin has no area.
    trapezoid_weights = 1 - 0.5 * (bins == 0) - 0.5 * (bins == last_bin)
    areas = trapezoid_weights * (bins + 0.5) ** 2 * width**3
    left = float(areas.compress(sides.is_left).sum())
    right = float(areas.compress(sides.is_right).sum())
    return _compare_areas(left, right, sides)


def _auc(sides: PooledSides, threshold: float) -> Index:
    """Compare the areas under the curves of count against threshold."""
    left, right = (float(np.trapezoid(counts, sides.values)) for counts in sides.counts)
    return _compare_areas(left, right, sides)


def _compare_areas(left: float, right: float, sides: PooledSides) -> Index:
    """Compare two areas, or the counts if a single bin or distinct value leaves no area."""
    if not left and not right:
        return compare_sides(sides.n_left, sides.n_right, sides.n_left, sides.n_right)
    return compare_sides(left, right, sides.n_left, sides.n_right)


def _bootstrap(whole: WholeMap, left: np.ndarray, right: np.ndarray) -> Index:
    """Average bootstrapped LIs over 20 thresholds."""
    return bootstrap_index(whole.values, left, right, whole.extent, whole.clusters, whole.seed)


def _mirror(whole: WholeMap, left: np.ndarray, right: np.ndarray) -> Index:
    """Average the differences between locations and their mirror images."""
    # On a grid that is not centred on the midline, the far end of a pair is interpolated.
    # Taking every pair from both of its ends treats the two sides alike.
    on_left = np.concatenate([whole.values[left], whole.mirrored[right]])
    on_right = np.concatenate([whole.mirrored[left], whole.values[right]])
    index = mirror_index(on_left, on_right)
    return replace(index, n_left=index.n_left // 2, n_right=index.n_right // 2)


BRUMER = "Brumer et al., 2020"
_MBWANA = "Mbwana et al., 2021"

# In the order of the tables' rows and columns.
INDICES = [
    IndexMethod("top10", _MBWANA, of_map=_top10, at_rest=True, has_interval=True),
    IndexMethod("top10_positive", _MBWANA, of_map=_top10_positive, at_rest=True),
    IndexMethod("threshold", of_sides=_threshold, phrase="the LI of counts above {threshold}"),
    IndexMethod("curve", BRUMER, of_sides=_curve, has_interval=True),
    IndexMethod("ave", BRUMER, of_sides=_ave, has_interval=True),
    IndexMethod("ave_sum", "Matsuo et al., 2012", of_sides=_ave_sum),
    IndexMethod("histo", BRUMER, of_sides=_histo, has_interval=True),
    IndexMethod("auc", BRUMER, of_sides=_auc, has_interval=True),
    IndexMethod(
        "bootstrap", "Wilke and Schmithorst, 2006", of_map=_bootstrap, phrase="a weighted bootstrap"
    ),
    IndexMethod(
        "mirror",
        "Bishop et al., 2024",
        of_map=_mirror,
        phrase="the mean of left minus mirrored right",
        is_li=False,
    ),
]

# The methods that `laterality_index` takes.
METHODS = tuple(method.name for method in INDICES if method.of_sides)


def laterality_index(
    left: ArrayLike, right: ArrayLike, method: str = "auc", *, threshold: float = DEFAULT_THRESHOLD
) -> float:
    """Compare a statistic in the two sides of a region, as (L − R) / (L + R).

    Parameters
    ----------
    left, right : array_like
        The values on each side, in any shape. Only finite, positive, unmasked values count.
    method : str
        ``"auc"``, ``"curve"``, ``"ave"`` or ``"histo"`` (Brumer et al. 2020), ``"ave_sum"``
        (Matsuo et al. 2012) or ``"threshold"``.
    threshold : float
        The value that ``"threshold"`` counts above, in the map's units. The other methods have
        none.

    Returns
    -------
    float
        From −1 (right) to 1 (left); NaN if no value counts on either side.

    Raises
    ------
    ValueError
        For an unknown method, values that are not real numbers, or a threshold that is not finite.

    Examples
    --------
    >>> laterality_index([5.5, 4.25, 3.5, 2.0], [3.25, 2.0, -1.0], "threshold")
    0.5
    """
    indices = region_indices(left, right, threshold)
    if not isinstance(method, str) or method not in indices:
        raise ValueError(
            f"method must be one of {', '.join(indices)}, not {method!r}. "
            "The methods that need a whole map are in the command bids-lateral-map."
        )
    return indices[method].li


def region_indices(
    left: ArrayLike, right: ArrayLike, threshold: float = DEFAULT_THRESHOLD
) -> dict[str, Index]:
    """Compute every index that needs only the values in a region's two sides.

    Parameters
    ----------
    left, right : array_like
        The values on each side, in any shape. Only finite, positive, unmasked values count.
    threshold : float
        The value that the method ``"threshold"`` counts above, in the map's units.

    Returns
    -------
    dict of str to Index
        The result of each method, by name.

    Raises
    ------
    ValueError
        For values that are not real numbers, or a threshold that is not finite.
    """
    if not isinstance(threshold, Real) or not math.isfinite(threshold):
        raise ValueError(f"threshold must be a finite number, not {threshold!r}.")
    sides = PooledSides(left, right)
    formulas = {method.name: method.of_sides for method in INDICES if method.of_sides}
    if not sides.values.size:
        return dict.fromkeys(formulas, Index(math.nan, 0.0, 0.0, 0.0, 0.0))
    return {name: formula(sides, threshold) for name, formula in formulas.items()}


def compute_indices(
    whole: WholeMap,
    left: np.ndarray,
    right: np.ndarray,
    threshold: float = DEFAULT_THRESHOLD,
    *,
    at_rest: bool = False,
) -> dict[str, Index]:
    """Compute every index of one region of a map.

    Parameters
    ----------
    whole : WholeMap
        The map.
    left, right : ndarray of bool, shape (n_locations,)
        The two sides of the region.
    threshold : float
        The value that the method ``"threshold"`` counts above, in the map's units.
    at_rest : bool
        Compute only the indices that a resting map gets.

    Returns
    -------
    dict of str to Index
        The result of each method, by name and in the order of `INDICES`.
    """
    methods = [method for method in INDICES if method.at_rest or not at_rest]
    results = {}
    if any(method.of_sides for method in methods):
        results = region_indices(whole.values[left], whole.values[right], threshold)
    for method in methods:
        if method.of_map:
            results[method.name] = method.of_map(whole, left, right)
    return {method.name: results[method.name] for method in methods}
