"""From a map and its regions to rows of the laterality table."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bids_lateral.analysis.columns import AREA_COLUMNS, CURVE_COLUMNS, HEADLINE, LI_METHODS
from bids_lateral.analysis.records import MapRecord
from bids_lateral.analysis.results import Result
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
    """Give each map of a result its indices, verdicts, curves and area means."""
    regions, analysis = result.regions, result.record
    for item in result.maps:
        record, values = item.record, item.values[item.record.stat]
        covered = np.isfinite(values)
        if result.mean_bold is not None:
            covered = has_signal(result.mean_bold, regions.cortex)
        measured = MeasuredMap(result.geometry, regions, values, covered)
        if analysis.kind == "rest":
            indices = measured.top10_indices()
        else:
            indices = measured.all_indices(options.threshold, options.random_seed)
        judged = measured.judgements(indices, item.evidence, analysis.doubts)
        labels = {"measure": record.measure, "contrast": record.contrast}
        item.rows = [labels | row for row in measured.judged_rows(indices, judged)]
        item.tables, record.top10_cut = measured.tables(), measured.cut
        record.judgements = {
            roi: found
            for (roi, method), found in judged.items()
            if method == HEADLINE and roi not in regions.shown_only
        }
    analysis.maps = [item.record for item in result.maps]
    return result


def region_sides(geometry: Geometry, regions: Regions) -> dict[str, Sides]:
    return {
        name: (mask & geometry.is_left, mask & geometry.is_right)
        for name, mask in regions.masks.items()
    }


def sides_within(geometry: Geometry, regions: Regions, index: np.ndarray) -> dict[str, Sides]:
    """The regions' sides as masks over the locations in ``index``."""
    sides = region_sides(geometry, regions)
    return {name: (left[index], right[index]) for name, (left, right) in sides.items()}


def as_map(geometry: Geometry, index: np.ndarray, values: np.ndarray) -> np.ndarray:
    full = np.full(geometry.n, np.nan, np.float32)
    full[index] = values
    return full


@dataclass(frozen=True)
class MeasuredMap:
    """A map with its regions. ``has_signal`` marks the locations that count as covered."""

    geometry: Geometry
    regions: Regions
    values: np.ndarray
    has_signal: np.ndarray

    @cached_property
    def sides(self) -> dict[str, Sides]:
        return region_sides(self.geometry, self.regions)

    @cached_property
    def cut(self) -> float:
        return self._whole_map().cut

    @cached_property
    def coverage(self) -> dict[str, tuple[float, float]]:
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
        """A verdict for each index that the evidence speaks of, with or without an interval."""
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
        """One row an index. Those in ``uncertainty`` get a verdict."""
        evidence = Evidence(uncertainty, quiet_sides=quiet_sides or {}, no_signal=no_signal)
        return self.judged_rows(indices, self.judgements(indices, evidence, doubts))

    def judged_rows(self, indices: Indices, judgements: Judgements) -> list[dict[str, Any]]:
        rows = []
        for (name, method), index in indices.items():
            row = {"roi": name, "method": method, **asdict(index), "mask": self.regions.mask_name}
            row["coverage_left"], row["coverage_right"] = self.coverage[name]
            row["dominance"] = dominance(index.li) if method in LI_METHODS else None
            if found := judgements.get((name, method)):
                verdict, spread = found.verdict, found.uncertainty
                row.update(verdict=verdict.label, reason=verdict.reason)
                row.update(doubts=joined_codes(verdict.doubts), li_corrected=found.corrected)
                if spread:
                    row.update(ci_low=spread.low, ci_high=spread.high)
                    row.update(p_side=spread.p_side, p_noise=spread.p_noise)
            rows.append(row)
        return rows

    def tables(self) -> dict[str, pd.DataFrame]:
        """The LI curves and, where there is an atlas, the means of the Brodmann areas."""
        curves = [
            pd.DataFrame(li_curves(self.values[left], self.values[right])).assign(roi=name)
            for name, (left, right) in self.sides.items()
        ]
        tables, geometry = {"curves": pd.concat(curves)[list(CURVE_COLUMNS)]}, self.geometry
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
