"""Task maps: a general linear model of each run, then fixed effects over a session's runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bids_lateral.aliases import with_released_keywords
from bids_lateral.errors import UnusableDataError
from bids_lateral.methods.task.ar1 import AR1Model
from bids_lateral.methods.task.design import column_basis, contrast_filter
from bids_lateral.methods.task.null_maps import NullMaps, null_map_count
from bids_lateral.methods.verdict.signal import keeps_mean

MIN_DOF = 10
# Locations are fitted in blocks of about this many values, which fit in the processor's cache.
_BLOCK_VALUES = 2**18


@dataclass(frozen=True)
class RunEffect:
    """One contrast's estimate in one run. It is NaN where a series has no noise or is not finite.

    Attributes
    ----------
    effect, variance : ndarray of float32, shape (n_locations,)
        The estimate and its variance.
    dof : int
        The residual degrees of freedom.
    percent : bool
        Whether the effect is in percent of the location's mean, or else in the data's own units.
    null_maps : ndarray of float32, shape (n_locations, n_null_maps)
        Independent maps of noise like the effect's error, in standard errors.
    scale_errors : ndarray of float32, shape (n_locations, n_null_maps)
        Independent maps of noise like the error of the log standard error.
    mixing : ndarray of float32, shape (n_resamples, n_null_maps + 1)
        Standard normal weights that turn those maps into resamples. The first column weights the
        t map itself, which only the noise test does.
    scale : ndarray of float32, shape (n_locations,)
        The factor that converted each effect to percent. Empty unless this is one fitted run.
    rho : float
        The median lag-1 autocorrelation of the residuals. 0 unless this is one fitted run.
    """

    effect: np.ndarray
    variance: np.ndarray
    dof: int
    percent: bool
    null_maps: np.ndarray
    scale_errors: np.ndarray
    mixing: np.ndarray
    scale: np.ndarray = field(default_factory=lambda: np.ones(0, np.float32))
    rho: float = 0.0

    # The names of these two fields in release 0.2.0.
    decoys = property(lambda self: self.null_maps)
    wobbles = property(lambda self: self.scale_errors)

    def take(self, rows: np.ndarray) -> Self:
        """Select some of the locations.

        Parameters
        ----------
        rows : ndarray of int or bool
            Their positions, or a mask over all locations.

        Returns
        -------
        Self
            The same contrast at those locations only. ``scale`` is left as it is.
        """
        return replace(
            self,
            effect=self.effect[rows],
            variance=self.variance[rows],
            null_maps=self.null_maps[rows],
            scale_errors=self.scale_errors[rows],
        )


@with_released_keywords
@dataclass(frozen=True)
class TaskMap(RunEffect):
    """One contrast's estimate over all the runs of a session, with the fields of `RunEffect`."""

    @cached_property
    def t(self) -> np.ndarray:
        """The t statistic at each location."""
        return self.effect / np.sqrt(self.variance)

    @cached_property
    def z(self) -> np.ndarray:
        """The z score that has the same tail probability as ``t``, at each location."""
        from scipy.special import ndtri, stdtr

        # The lower tail keeps its precision where the upper one would round to 1.
        tail = stdtr(self.dof, -np.abs(self.t, dtype=float))
        return np.copysign(ndtri(np.maximum(tail, 1e-300)), self.t).astype(np.float32)


def fit_run(
    data: np.ndarray,
    design: pd.DataFrame,
    contrasts: Mapping[str, Mapping[str, float]],
    resamples: int,
    rng: np.random.Generator,
) -> dict[str, RunEffect]:
    """Fit a linear model with AR(1) noise to one run, and estimate its contrasts.

    Parameters
    ----------
    data : ndarray, shape (n_locations, n_volumes)
        The time series, in any unit.
    design : DataFrame, shape (n_volumes, n_columns)
        The design matrix, which must span a constant.
    contrasts : mapping of str to mapping of str to float
        For each contrast's name, its weights by the name of the design's column.
    resamples : int
        The number of resamples to prepare for confidence intervals. With 0, no null maps are made.
    rng : numpy.random.Generator
        The source of the resamples' weights.

    Returns
    -------
    dict of str to RunEffect
        The estimate of each contrast. It is in percent of each location's mean, unless the data
        were already centred.

    Raises
    ------
    UnusableDataError
        If the run is too short for its design, cannot estimate one of the contrasts, or has no
        series that varies.

    See Also
    --------
    bids_lateral.methods.task.ar1 : How the model is solved.
    bids_lateral.methods.task.null_maps : How the maps of noise are made.
    """
    if data.ndim != 2 or data.shape[1] != len(design):
        raise ValueError(f"data must be locations × {len(design)} volumes, not {data.shape}.")
    n_locations, n_volumes = data.shape
    model = noise_model(design)
    n_null_maps = null_map_count(model.dof) if resamples else 0
    # Each contrast as weights on the volumes, and as weights on the model's basis.
    filters = {name: contrast_filter(design, weights) for name, weights in contrasts.items()}
    vectors = {name: model.basis.T @ weights for name, weights in filters.items()}

    noise = {name: NullMaps(model, vectors[name], n_locations, n_null_maps) for name in contrasts}
    effects = {name: np.empty(n_locations) for name in contrasts}
    variances = {name: np.empty(n_locations) for name in contrasts}
    means, squares, rho = np.empty((3, n_locations))
    block_size = max(1, _BLOCK_VALUES // n_volumes)
    # Series that are constant or not finite come out as NaN.
    with np.errstate(invalid="ignore", divide="ignore"):
        for start in range(0, n_locations, block_size):
            rows = slice(start, start + block_size)
            mean = data[rows].mean(axis=1, keepdims=True)
            fit = model.fit(np.asarray(data[rows] - mean, np.float32, order="C"))
            means[rows] = mean[:, 0]
            squares[rows] = fit.squares
            rho[rows] = fit.rho
            for name, vector in vectors.items():
                variance = fit.dispersion * model.unit_variance(vector, fit.rho)
                # The second term restores the mean, for a contrast that involves the constant.
                effect = fit.coefficients @ vector + filters[name].sum() * means[rows]
                effects[name][rows] = np.where(np.isnan(variance), np.nan, effect)
                variances[name][rows] = variance
                noise[name].add(rows, fit, variance)

    if np.isnan(squares).all():
        raise UnusableDataError(
            "no location has a signal that varies", "Check the image and its brain mask."
        )
    noise_sds = np.sqrt(squares / model.dof)
    percent = keeps_mean(means, noise_sds)
    # At the brain's edge a mean can be near 0 or negative. That must not inflate or flip an effect.
    scale = 100 / np.maximum(means, noise_sds) if percent else np.ones(n_locations)
    mixing = rng.standard_normal((resamples, n_null_maps + 1), np.float32)

    results = {}
    for name in contrasts:
        null_maps, scale_errors = noise[name].finish()
        results[name] = RunEffect(
            effect=(effects[name] * scale).astype(np.float32),
            variance=(variances[name] * scale**2).astype(np.float32),
            dof=model.dof,
            percent=percent,
            null_maps=null_maps,
            scale_errors=scale_errors,
            mixing=mixing,
            scale=scale.astype(np.float32),
            rho=float(np.median(rho[np.isfinite(squares)])),
        )
    return results


def combine_runs(effects: Sequence[RunEffect]) -> TaskMap:
    """Combine runs by fixed effects, weighting each by the inverse of its variance.

    Parameters
    ----------
    effects : sequence of RunEffect
        The same contrast in one or more independent runs, at the same locations.

    Returns
    -------
    TaskMap
        The combined estimate, which is NaN wherever any run is. The degrees of freedom add. It has
        as many null maps as the run with the fewest.
    """
    if not effects or len({run.effect.shape for run in effects}) > 1:
        raise ValueError("combine_runs needs at least one run, and the same locations in each.")
    variance = 1 / np.sum([1 / run.variance.astype(float) for run in effects], axis=0)
    n_null_maps = min(run.null_maps.shape[1] for run in effects)
    effect = np.zeros_like(variance)
    null_maps, scale_errors = np.zeros((2, effect.size, n_null_maps), np.float32)
    for run in effects:
        weight = (variance / run.variance).astype(np.float32)
        effect += weight * run.effect
        # Runs are independent, so a sum of one null map from each is a null map of the session.
        null_maps += np.sqrt(weight)[:, None] * run.null_maps[:, :n_null_maps]
        scale_errors += weight[:, None] * run.scale_errors[:, :n_null_maps]
    return TaskMap(
        effect=effect.astype(np.float32),
        variance=variance.astype(np.float32),
        dof=sum(run.dof for run in effects),
        percent=all(run.percent for run in effects),
        null_maps=null_maps,
        scale_errors=scale_errors,
        mixing=effects[0].mixing[:, : n_null_maps + 1],
    )


def noise_model(design: pd.DataFrame) -> AR1Model:
    """Prepare a design for fitting with AR(1) noise.

    Parameters
    ----------
    design : DataFrame, shape (n_volumes, n_columns)
        The design matrix, which must span a constant. Its columns may be redundant.

    Returns
    -------
    AR1Model
        The model of the space that the columns span.

    Raises
    ------
    UnusableDataError
        If the design leaves fewer than `MIN_DOF` degrees of freedom.
    """
    model = AR1Model(column_basis(design.to_numpy(float)))
    if model.dof < MIN_DOF:
        raise UnusableDataError(
            f"the run's {len(design)} volumes leave {model.dof} degrees of freedom after its "
            f"conditions, confounds and censoring, and at least {MIN_DOF} are needed",
            "Use fewer --task-confounds, or leave the run out.",
        )
    fitted_constant = model.basis @ model.basis.sum(axis=0)
    if not np.allclose(fitted_constant, 1, atol=1e-5):
        raise ValueError("design must hold a constant.")
    return model
