"""Measuring a map in its regions: the rows of the laterality table, and the tables beside it."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bids_lateral.analysis.columns import (
    AREA_COLUMNS,
    CHECK_COLUMNS,
    CURVE_COLUMNS,
    HEADLINE,
    LI_METHODS,
)
from bids_lateral.analysis.records import MapRecord
from bids_lateral.analysis.results import MapResult, Result
from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.regions.atlas import brodmann, has_atlas
from bids_lateral.brain.regions.definitions import Regions
from bids_lateral.methods.indices.formulas import Index, area_means, li_curves
from bids_lateral.methods.indices.table import WholeMap, compute_indices
from bids_lateral.methods.verdict.doubts import Notice, joined_codes
from bids_lateral.methods.verdict.evidence import Evidence, Sides
from bids_lateral.methods.verdict.rules import (
    NO_SIGNAL,
    Judgement,
    Uncertainty,
    coverage_doubts,
    dominance,
)
from bids_lateral.methods.verdict.signal import has_signal
from bids_lateral.settings import DEFAULT_THRESHOLD, Options

Indices = dict[tuple[str, str], Index]
Judgements = dict[tuple[str, str], Judgement]


def measure_maps(result: Result, options: Options) -> Result:
    """Give each map of a result its indices, verdicts, curves and table of checks.

    Parameters
    ----------
    result : Result
        The fitted maps with their evidence. It is filled in where it stands.
    options : Options
        Its threshold and random seed are used.

    Returns
    -------
    Result
        The same object.
    """
    for item in result.maps:
        _measure_map(item, result, options)
    result.record.maps = [item.record for item in result.maps]
    return result


def _measure_map(item: MapResult, result: Result, options: Options) -> None:
    """Fill in one map's rows and tables, and the verdicts and checks of its record."""
    analysis = result.record
    record = item.record
    values = item.values[record.stat]
    covered = np.isfinite(values)
    if result.mean_bold is not None:
        covered = has_signal(result.mean_bold, result.regions.cortex)
    measured = MeasuredMap(result.geometry, result.regions, values, covered)
    if analysis.kind == "rest":
        indices = measured.top10_indices()
    else:
        indices = measured.all_indices(options.threshold, options.random_seed)
    judgements = measured.judgements(indices, item.evidence, analysis.doubts)

    labels = {"measure": record.measure, "contrast": record.contrast}
    item.rows = [labels | row for row in measured.judged_rows(indices, judgements)]
    item.tables = measured.tables()
    record.top10_cut = measured.cut
    record.judgements = {
        region: judgement
        for (region, method), judgement in judgements.items()
        if method == HEADLINE and region not in result.regions.shown_only
    }
    if judgements:
        record.checks = [*analysis.checks, *item.evidence.checks]
        rows = [asdict(check) | {"check": check.name} for check in record.checks]
        item.tables["checks"] = pd.DataFrame(rows, columns=list(CHECK_COLUMNS))


def region_sides(geometry: Geometry, regions: Regions) -> dict[str, Sides]:
    """Split each region into its two sides.

    Parameters
    ----------
    geometry : Geometry
        The grid or mesh, of n locations.
    regions : Regions
        The regions on it.

    Returns
    -------
    dict of str to (numpy.ndarray, numpy.ndarray)
        Each region's left and right side, as masks of shape (n,).
    """
    return {
        name: (mask & geometry.is_left, mask & geometry.is_right)
        for name, mask in regions.masks.items()
    }


def sides_within(geometry: Geometry, regions: Regions, index: np.ndarray) -> dict[str, Sides]:
    """Split each region into its two sides, over some of the locations.

    Parameters
    ----------
    geometry : Geometry
        The grid or mesh, of n locations.
    regions : Regions
        The regions on it.
    index : numpy.ndarray of int, shape (m,)
        The locations to keep.

    Returns
    -------
    dict of str to (numpy.ndarray, numpy.ndarray)
        Each region's left and right side, as masks of shape (m,).
    """
    sides = region_sides(geometry, regions)
    return {name: (left[index], right[index]) for name, (left, right) in sides.items()}


def as_map(geometry: Geometry, index: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Spread values at some locations into a whole map.

    Parameters
    ----------
    geometry : Geometry
        The grid or mesh, of n locations.
    index : numpy.ndarray of int, shape (m,)
        The locations that have values.
    values : numpy.ndarray, shape (m,)
        Their values.

    Returns
    -------
    numpy.ndarray of float32, shape (n,)
        NaN elsewhere.
    """
    full = np.full(geometry.n, np.nan, np.float32)
    full[index] = values
    return full


def _verdict_columns(judgement: Judgement) -> dict[str, Any]:
    """Give the cells of the laterality table that only an LI with a verdict has."""
    verdict = judgement.verdict
    cells: dict[str, Any] = {
        "verdict": verdict.label,
        "reason": verdict.reason,
        "doubts": joined_codes(verdict.doubts),
        "li_corrected": judgement.corrected,
    }
    uncertainty = judgement.uncertainty
    if uncertainty:
        cells.update(ci_low=uncertainty.low, ci_high=uncertainty.high)
        cells.update(p_side=uncertainty.p_side, p_noise=uncertainty.p_noise)
    return cells


@dataclass(frozen=True)
class MeasuredMap:
    """A map with its regions, from which the indices and tables are computed.

    Attributes
    ----------
    geometry : Geometry
        The grid or mesh, of n locations.
    regions : Regions
        The regions on it.
    values : numpy.ndarray, shape (n,)
        The map; NaN where it has no data.
    has_signal : numpy.ndarray of bool, shape (n,)
        The locations that count as covered.
    """

    geometry: Geometry
    regions: Regions
    values: np.ndarray
    has_signal: np.ndarray

    @cached_property
    def sides(self) -> dict[str, Sides]:
        """Each region's left and right side, as masks."""
        return region_sides(self.geometry, self.regions)

    @cached_property
    def cut(self) -> float:
        """The value that the top 10% of the cortex reach."""
        return self._whole_map().cut

    @cached_property
    def coverage(self) -> dict[str, tuple[float, float]]:
        """For each region, the shares of its left and right side that have signal."""
        return {name: self._coverage(name) for name in self.sides}

    def top10_indices(self) -> Indices:
        """Compute the indices that a resting map gets, by region and method."""
        return self._indices(self._whole_map(), DEFAULT_THRESHOLD, at_rest=True)

    def all_indices(self, threshold: float, seed: int) -> Indices:
        """Compute every index, by region and method.

        Parameters
        ----------
        threshold : float
            The value that the method ``threshold`` counts above, in the map's units.
        seed : int
            The seed of the bootstrap.

        Returns
        -------
        dict of (str, str) to Index
            In the order of the regions, and within each in that of the table of indices.
        """
        return self._indices(self._whole_map(seed), threshold, at_rest=False)

    def judgements(
        self, indices: Indices, evidence: Evidence, doubts: Sequence[Notice] = ()
    ) -> Judgements:
        """Decide the verdict of each index that the evidence lists.

        Parameters
        ----------
        indices : dict of (region, method) to Index
            The map's indices.
        evidence : Evidence
            Their intervals, and the map's doubts and checks.
        doubts : sequence of Doubt
            Further doubts that bear on every region.

        Returns
        -------
        dict of (region, method) to Judgement
        """
        return {
            (name, method): evidence.judge(
                name,
                method,
                indices[name, method].li,
                [*doubts, *coverage_doubts(*self.coverage[name])],
            )
            for name, method in evidence.uncertainty
        }

    def rows(
        self,
        indices: Indices,
        uncertainty: Mapping[tuple[str, str], Uncertainty | None],
        doubts: Sequence[Notice] = (),
        no_signal: str = NO_SIGNAL,
        quiet_sides: Mapping[str, Sequence[str]] | None = None,
    ) -> list[dict[str, Any]]:
        """Make the table's rows from bare intervals, with no checks.

        Parameters
        ----------
        indices : dict of (region, method) to Index
            The map's indices.
        uncertainty, doubts, no_signal, quiet_sides
            As in `Evidence`. The indices that ``uncertainty`` lists get a verdict.

        Returns
        -------
        list of dict
            One row for each index.
        """
        evidence = Evidence(uncertainty, quiet_sides=quiet_sides or {}, no_signal=no_signal)
        return self.judged_rows(indices, self.judgements(indices, evidence, doubts))

    def judged_rows(self, indices: Indices, judgements: Judgements) -> list[dict[str, Any]]:
        """Make the map's rows of the laterality table.

        Parameters
        ----------
        indices : dict of (region, method) to Index
            The map's indices.
        judgements : dict of (region, method) to Judgement
            The verdicts of those that have one.

        Returns
        -------
        list of dict
            One row for each index.
        """
        rows = []
        for (name, method), index in indices.items():
            row = {"roi": name, "method": method, **asdict(index), "mask": self.regions.mask_name}
            row["coverage_left"], row["coverage_right"] = self.coverage[name]
            row["dominance"] = dominance(index.li) if method in LI_METHODS else None
            if (name, method) in judgements:
                row |= _verdict_columns(judgements[name, method])
            rows.append(row)
        return rows

    def tables(self) -> dict[str, pd.DataFrame]:
        """Tabulate the LI curves and, where there is an atlas, the Brodmann areas' means."""
        curves = [
            pd.DataFrame(li_curves(self.values[left], self.values[right])).assign(roi=name)
            for name, (left, right) in self.sides.items()
        ]
        tables = {"curves": pd.concat(curves)[list(CURVE_COLUMNS)]}
        geometry = self.geometry
        if has_atlas(geometry):
            areas = np.where(self.regions.targets, brodmann(geometry), 0)
            means = area_means(self.values, self.cut, areas, geometry.is_left, geometry.is_right)
            tables["areas"] = pd.DataFrame(means, columns=list(AREA_COLUMNS))
        return tables

    def store(self, folder: Any, record: MapRecord, **entities: str | None) -> None:
        """Hand the tables to an ``AnalysisFolder``. Only programs written for 0.2.0 call this."""
        folder.write_map_tables(record, self.tables(), **entities)
        folder.analysis.maps.append(record)

    def _whole_map(self, seed: int = 0) -> WholeMap:
        geometry = self.geometry
        cortex = self.regions.cortex
        return WholeMap(
            self.values, cortex, geometry.extent, geometry.clusters, geometry.mirrored, seed
        )

    def _indices(self, whole: WholeMap, threshold: float, at_rest: bool) -> Indices:
        indices = {}
        for name, (left, right) in self.sides.items():
            by_method = compute_indices(whole, left, right, threshold, at_rest=at_rest)
            for method, index in by_method.items():
                indices[name, method] = index
        return indices

    def _coverage(self, name: str) -> tuple[float, float]:
        """Find the shares of a region's left and right side that have signal and no lesion."""
        geometry = self.geometry
        sides = (geometry.is_left, geometry.is_right)
        sizes = [int(np.count_nonzero(self.regions.whole[name] & side)) for side in sides]
        if name in self.regions.symmetric and geometry.space == geometry.template_space:
            # These are symmetric, so what one side lacks lies beyond the edge of the image.
            sizes = [max(sizes)] * 2
        covered = self.regions.masks[name] & self.has_signal
        left, right = (
            float(np.count_nonzero(covered & side) / max(size, 1))
            for side, size in zip(sides, sizes, strict=True)
        )
        return left, right
