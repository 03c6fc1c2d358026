"""Task maps: an AR(1) model of each run, then fixed effects over a session's runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bids_lateral.aliases import with_released_keywords
from bids_lateral.errors import UnusableDataError
from bids_lateral.methods.task.ar1 import AR1Model
from bids_lateral.methods.task.design import (
    column_basis,
    contrast_filter,
)
from bids_lateral.methods.task.null_maps import NullMaps, null_map_count
from bids_lateral.methods.verdict.signal import keeps_mean

MIN_DOF = 10
_BLOCK_VALUES = 2**18


@dataclass(frozen=True)
class RunEffect:
    """One contrast at each location, NaN where a series has no noise or is not finite.

    Attributes
    ----------
    effect, variance, dof
        The estimate, its variance, and the residual degrees of freedom.
    percent
        Whether the effect is in percent of the location's mean, or in the data's own units.
    null_maps
        (locations, k) independent maps of noise like the effect's error, in standard errors.
    scale_errors
        (locations, k) the same for the error of the log standard error.
    mixing
        (resamples, k + 1) standard normal weights that turn those maps into resamples.
    scale, rho
        Of one run as fitted: what turned each location's effect into percent, and a typical ρ.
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

    # Their names in release 0.2.0.
    decoys = property(lambda self: self.null_maps)
    wobbles = property(lambda self: self.scale_errors)

    def take(self, rows: np.ndarray) -> Self:
        """Only these locations, given as positions or as a mask."""
        fields = ("effect", "variance", "null_maps", "scale_errors")
        return replace(self, **{name: getattr(self, name)[rows] for name in fields})


@with_released_keywords
@dataclass(frozen=True)
class TaskMap(RunEffect):
    """A contrast over all the runs of a session."""

    @cached_property
    def t(self) -> np.ndarray:
        return self.effect / np.sqrt(self.variance)

    @cached_property
    def z(self) -> np.ndarray:
        from scipy.special import ndtri, stdtr

        tail = stdtr(self.dof, -np.abs(self.t, dtype=float))
        return np.copysign(ndtri(np.maximum(tail, 1e-300)), self.t).astype(np.float32)


def fit_run(
    data: np.ndarray,
    design: pd.DataFrame,
    contrasts: Mapping[str, Mapping[str, float]],
    resamples: int,
    rng: np.random.Generator,
) -> dict[str, RunEffect]:
    """Estimate each contrast, given as weights by column name, from locations × time.

    With no resamples, nothing is kept for intervals.

    Raises
    ------
    UnusableDataError
        If the run is too short for its design, or cannot estimate one of the contrasts.
    """
    if data.ndim != 2 or data.shape[1] != len(design):
        raise ValueError(f"data must be locations × {len(design)} volumes, not {data.shape}.")
    model = noise_model(design)
    filters = {name: contrast_filter(design, weights) for name, weights in contrasts.items()}
    vectors = {name: model.basis.T @ weights for name, weights in filters.items()}
    count = null_map_count(model.dof) if resamples else 0
    noise = {name: NullMaps(model, vectors[name], len(data), count) for name in contrasts}
    estimates = {name: np.empty((2, len(data))) for name in contrasts}
    means, squares, rho = np.empty((3, len(data)))
    step = max(1, _BLOCK_VALUES // len(design))
    # Series that are constant or not finite come out as NaN.
    with np.errstate(invalid="ignore", divide="ignore"):
        for start in range(0, len(data), step):
            rows = slice(start, start + step)
            mean = data[rows].mean(axis=1, keepdims=True)
            fit = model.fit(np.asarray(data[rows] - mean, np.float32, order="C"))
            means[rows], squares[rows], rho[rows] = mean[:, 0], fit.squares, fit.rho
            for name, vector in vectors.items():
                variance = fit.dispersion * model.unit_variance(vector, fit.rho)
                effect = fit.coefficients @ vector + filters[name].sum() * means[rows]
                estimates[name][:, rows] = np.where(np.isnan(variance), np.nan, effect), variance
                noise[name].add(rows, fit, variance)

    if np.isnan(squares).all():
        raise UnusableDataError(
            "no location has a signal that varies", "Check the image and its brain mask."
        )
    sds = np.sqrt(squares / model.dof)
    percent = keeps_mean(means, sds)
    # At the brain's edge a mean can be near 0 or below it, which must not flip or blow up a sign.
    scale = 100 / np.maximum(means, sds) if percent else np.ones(len(data))
    mixing = rng.standard_normal((resamples, count + 1), np.float32)
    return {
        name: RunEffect(
            (effect * scale).astype(np.float32),
            (variance * scale**2).astype(np.float32),
            model.dof,
            percent,
            *noise[name].finish(),
            mixing,
            scale.astype(np.float32),
            float(np.median(rho[np.isfinite(squares)])),
        )
        for name, (effect, variance) in estimates.items()
    }


def combine_runs(effects: Sequence[RunEffect]) -> TaskMap:
    """Precision-weighted fixed effects of runs at the same locations; NaN if any run has it."""
    if not effects or len({run.effect.shape for run in effects}) > 1:
        raise ValueError("combine_runs needs at least one run, and the same locations in each.")
    variance = 1 / np.sum([1 / run.variance.astype(float) for run in effects], axis=0)
    count = min(run.null_maps.shape[1] for run in effects)
    effect = np.zeros_like(variance)
    null_maps, scale_errors = np.zeros((2, effect.size, count), np.float32)
    for run in effects:
        share = (variance / run.variance).astype(np.float32)
        effect += share * run.effect
        # Runs are independent, so a sum of one null map from each is a null map of the session.
        null_maps += np.sqrt(share)[:, None] * run.null_maps[:, :count]
        scale_errors += share[:, None] * run.scale_errors[:, :count]
    return TaskMap(
        effect.astype(np.float32),
        variance.astype(np.float32),
        sum(run.dof for run in effects),
        all(run.percent for run in effects),
        null_maps,
        scale_errors,
        effects[0].mixing[:, : count + 1],
    )


def noise_model(design: pd.DataFrame) -> AR1Model:
    """Raises `UnusableDataError` if the design leaves too few degrees of freedom."""
    model = AR1Model(column_basis(design.to_numpy(float)))
    if model.dof < MIN_DOF:
        raise UnusableDataError(
            f"the run's {len(design)} volumes leave {model.dof} degrees of freedom after its "
            f"conditions, confounds and censoring, and at least {MIN_DOF} are needed",
            "Use fewer --task-confounds, or leave the run out.",
        )
    if not np.allclose(model.basis @ model.basis.sum(axis=0), 1, atol=1e-5):
        raise ValueError("design must hold a constant.")
    return model
