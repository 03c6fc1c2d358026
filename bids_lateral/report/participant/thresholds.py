"""The thresholds at which maps are shown, and each region's counts at any threshold."""

from collections.abc import Sequence

import numpy as np

from bids_lateral.methods.indices.formulas import CURVE_STEPS
from bids_lateral.report.drawing.brains import limit_of
from bids_lateral.report.participant.results import MapEntry
from bids_lateral.report.participant.scenes import Scene
from bids_lateral.settings import DEFAULT_THRESHOLD

# The colour scale of a t or z map reaches at least this value, so that noise looks faint.
MIN_STATISTIC = 5.0
_REST_PERCENTILES = (80, 90, 95)


class Counts:
    """Counts the positive locations at or above a threshold, exactly as the curves table does.

    Parameters
    ----------
    scene : Scene
        The analysis, with its stored images.
    result : MapEntry
        The map.

    Attributes
    ----------
    regions : list of str
        The regions that can be counted.
    highest : float
        The map's largest value, or 0 if none is positive.
    """

    def __init__(self, scene: Scene, result: MapEntry) -> None:
        values = scene.map_of(result.record)
        positive = np.flatnonzero(values > 0)
        positive = positive[np.argsort(values[positive])]
        ascending = values[positive].astype(float)
        is_left = scene.masks["side:left"][positive]
        is_right = scene.masks["side:right"][positive]
        # By region, the positive values of the left and of the right, in ascending order.
        self._sorted: dict[str, list[np.ndarray]] = {}
        stored_regions = list(scene.masks)
        for roi in dict.fromkeys(result.rows["roi"]):
            if roi in stored_regions:
                inside = scene.masks[roi][positive]
                self._sorted[roi] = [ascending[inside & is_left], ascending[inside & is_right]]
        self.regions = list(self._sorted)
        self.highest = float(ascending[-1]) if ascending.size else 0.0

    def at(self, roi: str, thresholds: Sequence[float] | np.ndarray) -> np.ndarray:
        """Count the locations on each side of a region.

        Parameters
        ----------
        roi : str
            One of `regions`.
        thresholds : array_like of shape (n_thresholds,)
            In the map's units.

        Returns
        -------
        ndarray of shape (2, n_thresholds)
            The left counts and the right counts.
        """
        sides = self._sorted[roi]
        return np.array([len(side) - np.searchsorted(side, thresholds) for side in sides])

    def tabulated(self) -> np.ndarray:
        """Return all the thresholds of the curves table, where each region has its own."""
        thresholds = [np.zeros(1)]
        for sides in self._sorted.values():
            peak = np.concatenate(sides).max(initial=0)
            thresholds.append(np.linspace(0, peak, CURVE_STEPS))
        return np.concatenate(thresholds)


def usual_threshold(result: MapEntry) -> float:
    """Return a map's default threshold: ``--threshold`` for a task, and the top 10% at rest.

    Parameters
    ----------
    result : MapEntry
        The map.

    Returns
    -------
    float
        In the map's units, and never negative.
    """
    if result.is_task:
        return max(float(result.analysis.settings.get("threshold", DEFAULT_THRESHOLD)), 0.0)
    return max(float(np.nan_to_num(result.record.top10_cut or 0)), 0.0)


def colour_limit(scene: Scene, result: MapEntry) -> float:
    """Choose the upper end of a map's colour scale.

    Parameters
    ----------
    scene : Scene
        The analysis, with its stored images.
    result : MapEntry
        The map.

    Returns
    -------
    float
        In the map's units.
    """
    return limit_of([scene.map_of(result.record)], MIN_STATISTIC if result.is_task else 0)


def three_thresholds(scene: Scene, result: MapEntry) -> list[float]:
    """Choose a lenient, the usual and a strict threshold for the printed pictures.

    Parameters
    ----------
    scene : Scene
        The analysis, with its stored images.
    result : MapEntry
        The map.

    Returns
    -------
    list of float
        In the map's units.
    """
    if result.is_task:
        usual = max(usual_threshold(result), 1.0)
        lenient = round(2 / 3 * usual, 1)
        strict = round(max(1.5 * usual, colour_limit(scene, result) / 2), 1)
        return [lenient, usual, strict]
    cortex = scene.map_of(result.record)[scene.masks["mask:cortex"]]
    cuts = np.nanpercentile(cortex, _REST_PERCENTILES)
    return [float(f"{max(cut, 0):.2g}") for cut in cuts]
