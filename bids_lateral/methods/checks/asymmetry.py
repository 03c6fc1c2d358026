"""A test of whether one hemisphere responds more than the other, in any set of locations.

The summary applies it to language cortex as a whole. The checks repeat it without the locations,
or without the part of the map, that they suspect.
"""

import numpy as np
from scipy.special import ndtri, stdtr

from bids_lateral.methods.task.glm import TaskMap
from bids_lateral.methods.task.null_maps import NULL_MARGIN

# A value counts by the square of its excess over this many noise SDs.
_EXCESS_OVER = 1.0
# The share of each null map that is added to the map, as for top10's interval.
_DOSE = 0.6
# A value whose square is under this many noise variances is taken to hold no signal.
_NOISE_REACH = 2.0
# A series' null maps are ordered by their nearness to the task's frequencies. Their weights
# fall by a factor of e over this many maps.
_NEAREST_MAPS = 8


class AsymmetryTest:
    """Compare the two sides' responses, and judge the difference by the map's null maps.

    Parameters
    ----------
    task_map : TaskMap
        The t map and its null maps, over n locations.
    sign : numpy.ndarray, shape (n,)
        1 on the left, -1 on the right and 0 on the midline.
    noise_sd : float
        The SD that noise alone gives t.
    by_frequency : bool
        Whether the null maps come from a time series, and so are ordered by frequency.

    Notes
    -----
    1. A side's response, L or R, is the sum of the squared excess of t over one noise SD. Strong
       foci count most, so that slow noise over a whole hemisphere counts little.
    2. Each null map is added to the map and subtracted from it. Half the change in L - R is one
       sample of the noise in that difference. As for ``top10``, the part of the noise that the
       stronger side has only because it is larger is taken out.
    3. In real scans the hemispheres fluctuate against each other most at low frequencies. So the
       null maps nearest to the task's frequencies get the largest weights in the variance.
    4. L - R over its standard error is Student's t, with Satterthwaite's degrees of freedom for
       those weights. It is returned as a z score.
    """

    def __init__(
        self, task_map: TaskMap, sign: np.ndarray, noise_sd: float, by_frequency: bool
    ) -> None:
        self._map = task_map
        self._sign = sign
        self._floor = _EXCESS_OVER * noise_sd
        n_maps = task_map.null_maps.shape[1]
        weights = np.exp(-np.arange(n_maps) / _NEAREST_MAPS) if by_frequency else np.ones(n_maps)
        self._weights = weights / weights.sum()

    def z(self, mask: np.ndarray, t: np.ndarray | None = None) -> float:
        """Test the difference between the sides within a mask.

        Parameters
        ----------
        mask : numpy.ndarray of bool, shape (n,)
            The locations to compare, which are the same on both sides.
        t : numpy.ndarray, shape (n,), optional
            A corrected t map, to test in place of the fitted one.

        Returns
        -------
        float
            A z score, positive where the left responds more. It is 0 if neither side responds.
        """
        t = self._map.t if t is None else t
        rows = np.flatnonzero(mask & np.isfinite(t))
        values = t[rows]
        sides = np.column_stack([self._sign[rows] > 0, self._sign[rows] < 0]).astype(np.float32)
        left, right = self._response(values) @ sides
        if not left + right > 0:
            return 0.0
        noise = _DOSE * self._errors(rows, values)
        change = self._response(values + noise) - self._response(values - noise)
        change_left, change_right = (change @ sides).T / (2 * _DOSE)
        li = (left - right) / (left + right)
        samples = change_left - change_right - li / 2 * (change_left + change_right)
        return self.z_of(float(left - right), samples)

    def z_of(self, estimate: float, samples: np.ndarray) -> float:
        """Turn an estimate into a z score, given its value in each null map.

        Parameters
        ----------
        estimate : float
            Any quantity that is computed from the t map, and is 0 in noise on average.
        samples : numpy.ndarray, shape (n_null_maps,)
            The same quantity, or its error, in each null map.

        Returns
        -------
        float
            The z score that has the tail probability of the estimate's t.
        """
        error = self.standard_error(samples)
        if not error > 0:
            return 0.0
        dof = 1 / np.sum(self._weights**2)
        tail = max(float(stdtr(dof, -abs(estimate) / error)), 1e-300)
        return float(np.copysign(ndtri(tail), estimate))

    def standard_error(self, samples: np.ndarray) -> float:
        """Estimate a quantity's standard error.

        Parameters
        ----------
        samples : numpy.ndarray, shape (n_null_maps,)
            Its value in each null map.

        Returns
        -------
        float
            In the units of ``samples``.
        """
        return NULL_MARGIN * float(np.sqrt(self._weights @ samples**2))

    def _response(self, t: np.ndarray) -> np.ndarray:
        return np.maximum(t - np.float32(self._floor), 0) ** 2

    def _errors(self, rows: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Give null maps × locations of errors in t, from both its estimate and its scale."""
        null_maps = self._map.null_maps[rows]
        reach = _NOISE_REACH * np.mean(null_maps**2, axis=1)
        signal = t * (1 - reach / np.maximum(t**2, reach + 1e-12))
        return (null_maps - signal[:, None] * self._map.scale_errors[rows]).T
