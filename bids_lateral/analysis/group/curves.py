"""Bring people's LI curves onto common steps, and average them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bids_lateral.analysis.group.strata import Stratum
from bids_lateral.methods.group.means import mean_margin
from bids_lateral.methods.group.running import Moments
from bids_lateral.methods.indices.formulas import CURVE_STEPS

# By region and axis: the person's own steps, and the LI at each.
Curves = dict[tuple[str, str], tuple[np.ndarray, np.ndarray]]
_Key = tuple[Stratum, str, str, str]

# The number of people whose own curves are kept, to be drawn behind the mean.
_SAMPLES = 30
_FRACTIONS = np.arange(1, CURVE_STEPS + 1) / CURVE_STEPS
# Each person's thresholds end at their own maximum, so a mean needs steps fixed beforehand.
_THRESHOLDS = {"task": np.arange(401) / 10, "fchc": np.arange(461) / 200}


def at_steps(curve: tuple[np.ndarray, np.ndarray], steps: np.ndarray) -> np.ndarray:
    """Interpolate an LI curve at other steps.

    Parameters
    ----------
    curve : tuple of ndarray
        The curve's own steps, in ascending order, and the LI at each.
    steps : ndarray, shape (n_steps,)
        The new steps, in the same unit.

    Returns
    -------
    ndarray, shape (n_steps,)
        The LIs, with NaN beyond the curve's own range.
    """
    x, li = curve
    if not np.isfinite(x).all():
        return np.full(len(steps), np.nan)
    return np.interp(steps, x, li, left=np.nan, right=np.nan)


def _steps(measure: str, axis: str) -> np.ndarray:
    """Look up the common steps of one axis of a measure's curves."""
    return _FRACTIONS if axis == "fraction" else _THRESHOLDS[measure]


class CurveSums:
    """Accumulates mean curves for everyone and for each cohort, and keeps a few people's own."""

    def __init__(self) -> None:
        self._sums: dict[_Key, dict[str | None, Moments]] = defaultdict(dict)
        self._samples: dict[_Key, dict[str, np.ndarray]] = defaultdict(dict)

    def add(
        self, person: str, cohort: str | None, stratum: Stratum, measure: str, curves: Curves
    ) -> None:
        """Add the curves of one person's map, to everyone's sums and to their cohort's."""
        for (roi, axis), curve in curves.items():
            key = (stratum, measure, roi, axis)
            li = at_steps(curve, _steps(measure, axis))
            sums = self._sums[key]
            # None stands for everyone, and is also the cohort of a person who has none.
            for group in dict.fromkeys([None, cohort]):
                if group not in sums:
                    sums[group] = Moments(len(li))
                sums[group].add(li)
            if len(self._samples[key]) < _SAMPLES:
                self._samples[key][person] = li

    def means(self, names: Mapping[Stratum, str]) -> Iterator[pd.DataFrame]:
        """Yield the rows of curves.tsv, one mean curve at a time, given the strata's names."""
        for (stratum, measure, roi, axis), groups in self._sums.items():
            labels = {"stratum": names[stratum], "measure": measure, "roi": roi, "axis": axis}
            for cohort, sums in groups.items():
                margin = mean_margin(sums.sd, sums.n)
                columns = {
                    "cohort": cohort,
                    "x": _steps(measure, axis),
                    "n": sums.n,
                    "mean": sums.mean,
                    "sd": sums.sd,
                    "se": sums.sd / np.sqrt(sums.n),
                    "ci_low": sums.mean - margin,
                    "ci_high": sums.mean + margin,
                    "reason": ["one person has no interval" if n == 1 else None for n in sums.n],
                }
                yield pd.DataFrame({**labels, **columns})[sums.n > 0]

    def samples(self, names: Mapping[Stratum, str]) -> Iterator[pd.DataFrame]:
        """Yield the rows of curve_samples.tsv, which holds the first few people's own curves."""
        for (stratum, measure, roi, axis), people in self._samples.items():
            labels = {"stratum": names[stratum], "measure": measure, "roi": roi, "axis": axis}
            li = np.array(list(people.values()))
            who, step = np.nonzero(np.isfinite(li))
            numbers = {"x": _steps(measure, axis)[step], "li": li[who, step]}
            yield pd.DataFrame({"participant_id": np.array(list(people))[who], **labels, **numbers})
