"""Running sums, so that a mean over people needs no more memory than one person does."""

import numpy as np
import scipy  # It loads `stats` on first use, which spares each participant a second.


class Moments:
    """Accumulates the mean and variance of each element of an array, one person at a time.

    Parameters
    ----------
    shape : int or tuple of int
        The shape of one person's array.

    Attributes
    ----------
    people : int
        The number of arrays that were added.
    n : ndarray of int
        The number of finite values of each element.
    """

    def __init__(self, shape: int | tuple[int, ...]) -> None:
        self.people = 0
        self.n = np.zeros(shape, np.int32)
        self._sum = np.zeros(shape)
        self._squares = np.zeros(shape)

    def add(self, values: np.ndarray) -> None:
        """Add one person.

        Parameters
        ----------
        values : ndarray
            Their array, of the accumulator's shape, with NaN where a value is missing.
        """
        known = np.isfinite(values)
        self.people += 1
        self.n += known
        np.add(self._sum, values, out=self._sum, where=known)
        np.add(self._squares, np.square(values, dtype=float), out=self._squares, where=known)

    def merge(self, other: "Moments") -> None:
        """Add all the people of another accumulator.

        Parameters
        ----------
        other : Moments
            An accumulator of the same shape, which is left unchanged.
        """
        self.people += other.people
        self.n += other.n
        self._sum += other._sum
        self._squares += other._squares

    @property
    def mean(self) -> np.ndarray:
        """Each element's mean, or NaN if it has no value."""
        return self._sum / np.where(self.n > 0, self.n, np.nan)

    @property
    def sd(self) -> np.ndarray:
        """Each element's sample standard deviation, or NaN if it has fewer than two values."""
        scatter = self._squares - self._sum * self.mean
        # Equal values leave a scatter that is only rounding.
        scatter[scatter < 1e-12 * self._squares] = 0
        return np.sqrt(scatter / np.where(self.n > 1, self.n - 1, np.nan))

    @property
    def t(self) -> np.ndarray:
        """Each element's one-sample t against 0, or NaN if its values do not vary."""
        sd = self.sd
        return self.mean * np.sqrt(self.n) / np.where(sd > 0, sd, np.nan)

    def passes(self, p_limit: float) -> np.ndarray:
        """Threshold ``t``, with each element's own degrees of freedom.

        Parameters
        ----------
        p_limit : float
            The two-sided p value to pass.

        Returns
        -------
        ndarray of bool
            True for the elements whose p is under the limit.
        """
        critical = scipy.stats.t.isf(p_limit / 2, np.arange(self.people + 1) - 1)
        return np.abs(self.t) > critical[self.n]


class MapMeans:
    """Accumulates the means of raw and top-10% maps, in single precision to save memory.

    Parameters
    ----------
    size : int
        The number of locations.

    Attributes
    ----------
    people : int
        The number of people who were added.
    n : ndarray of int, shape (size,)
        The number of them who have data at each location.
    totals : ndarray of float32, shape (2, size)
        The sums of their raw and of their top-10% maps.
    """

    def __init__(self, size: int) -> None:
        self.people = 0
        self.n = np.zeros(size, np.int32)
        self.totals = np.zeros((2, size), np.float32)

    def add(self, raw: np.ndarray, top: np.ndarray) -> None:
        """Add one person.

        Parameters
        ----------
        raw, top : ndarray, shape (size,)
            Their map, with NaN where there are no data, and the same map cut to its top 10%.
        """
        known = np.isfinite(raw)
        self.people += 1
        self.n += known
        for total, values in zip(self.totals, (raw, top), strict=True):
            np.add(total, values, out=total, where=known)

    def merge(self, other: "MapMeans") -> None:
        """Add all the people of another accumulator.

        Parameters
        ----------
        other : MapMeans
            An accumulator of the same size, which is left unchanged.
        """
        self.people += other.people
        self.n += other.n
        self.totals += other.totals

    def means(self) -> np.ndarray:
        """Compute the mean maps.

        Returns
        -------
        ndarray, shape (2, size)
            The raw and the top-10% mean. NaN where fewer than half of the people have data.
        """
        return self.totals / np.where(2 * self.n >= self.people, self.n, np.nan)
