"""Each region's counts at any threshold, from the map and the regions that were analysed."""

from collections.abc import Sequence

import numpy as np

from bids_lateral.methods.indices.formulas import CURVE_STEPS
from bids_lateral.report.drawing.brains import limit_of
from bids_lateral.report.participant.results import MapEntry
from bids_lateral.report.participant.scenes import Scene
from bids_lateral.settings import DEFAULT_THRESHOLD

# The scale of a t or z map reaches at least this far.
MIN_STATISTIC = 5.0
_REST_PERCENTILES = (80, 90, 95)


class Counts:
    """Positive values at or above a threshold, which is how the curves table counts."""

    def __init__(self, scene: Scene, result: MapEntry) -> None:
        values, masks = scene.map_of(result.record), scene.masks
        positive = np.flatnonzero(values > 0)
        positive = positive[np.argsort(values[positive])]
        ascending = values[positive].astype(float)
        sides = [masks[side][positive] for side in ("side:left", "side:right")]
        names = [roi for roi in dict.fromkeys(result.rows["roi"]) if roi in list(masks)]
        inside = {roi: masks[roi][positive] for roi in names}
        self._sorted = {roi: [ascending[inside[roi] & side] for side in sides] for roi in names}
        self.regions = list(self._sorted)
        self.highest = float(ascending[-1]) if ascending.size else 0.0

    def at(self, roi: str, thresholds: Sequence[float] | np.ndarray) -> np.ndarray:
        """Left counts, then right."""
        return np.array([len(s) - np.searchsorted(s, thresholds) for s in self._sorted[roi]])

    def tabulated(self) -> np.ndarray:
        """The thresholds of the curves table, which has its own for each region."""
        peaks = [np.concatenate(sides).max(initial=0) for sides in self._sorted.values()]
        return np.concatenate([[0], *(np.linspace(0, peak, CURVE_STEPS) for peak in peaks)])


def usual_threshold(result: MapEntry) -> float:
    """The user's for a task, and the top 10% at rest."""
    if result.is_task:
        return max(float(result.analysis.settings.get("threshold", DEFAULT_THRESHOLD)), 0.0)
    return max(float(np.nan_to_num(result.record.top10_cut or 0)), 0.0)


def colour_limit(scene: Scene, result: MapEntry) -> float:
    return limit_of([scene.map_of(result.record)], MIN_STATISTIC if result.is_task else 0)


def three_thresholds(scene: Scene, result: MapEntry) -> list[float]:
    """A lenient, the usual and a strict one."""
    if result.is_task:
        usual, limit = max(usual_threshold(result), 1.0), colour_limit(scene, result)
        return [round(2 / 3 * usual, 1), usual, round(max(1.5 * usual, limit / 2), 1)]
    cortex = scene.map_of(result.record)[scene.masks["mask:cortex"]]
    cuts = np.nanpercentile(cortex, _REST_PERCENTILES)
    return [float(f"{max(cut, 0):.2g}") for cut in cuts]
