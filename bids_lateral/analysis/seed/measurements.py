"""Compute seeds' connectivity maps, and read each target's statistics from them."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from bids_lateral.analysis.details import SeedMapEntry, SeedRegionEntry
from bids_lateral.analysis.measure import as_map
from bids_lateral.analysis.records import Analysis
from bids_lateral.analysis.seed.columns import WHOLE, connectivity_table
from bids_lateral.analysis.seed.data import (
    Condition,
    DataSets,
    Segment,
    SkippedError,
    mean_correlations,
)
from bids_lateral.analysis.seed.regions import Region
from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.errors import UnusableDataError
from bids_lateral.inputs.iterations import BLOCKS
from bids_lateral.methods.seed.correlation import MIN_BLOCKS_FOR_P, block_peak_p, target_statistics
from bids_lateral.methods.seed.null import Null, standardise

# A seed and its target.
Pair = tuple[Region, Region]


@dataclass(frozen=True)
class _Correlations:
    """A seed's mean partial correlation, and the same standardised, over all locations."""

    r: np.ndarray
    z: np.ndarray
    null: Null


@dataclass(frozen=True)
class SeedMap:
    """One seed's standardised map of one condition, and what the record says of it."""

    z: np.ndarray
    task: str
    trial_type: str | None
    entry: SeedMapEntry


@dataclass(frozen=True)
class SeedResult:
    """The result of one seed analysis.

    Attributes
    ----------
    geometry : Geometry
        The locations of the maps and masks.
    table : DataFrame
        One row for each test.
    regions : sequence of Region
        Every seed and target, including any that are empty.
    maps : list of SeedMap
        Each whole seed's map of each condition.
    """

    geometry: Geometry
    table: pd.DataFrame
    regions: Sequence[Region]
    maps: list[SeedMap]


class SeedTests:
    """Collects the table's rows, and computes each seed's map of each condition only once.

    Parameters
    ----------
    analysis : Analysis
        The record, to which the regions and any warnings are added.
    data_sets : DataSets
        The filtered runs.
    """

    def __init__(self, analysis: Analysis, data_sets: DataSets) -> None:
        self._analysis = analysis
        self._data_sets = data_sets
        self._grid = data_sets.grid
        self._rows: list[dict[str, Any]] = []
        self._kept: dict[tuple[str, str], SeedMap] = {}
        self._maps: dict[tuple[str, tuple[Segment, ...]], _Correlations] = {}

    def test(self, data: str, pairs: Mapping[str, Pair]) -> None:
        """Test seeds against their targets in every condition of a data set.

        Each condition and pairing adds a row, with the reason if it could not be tested. The maps
        of the whole seed are kept.

        Parameters
        ----------
        data : str
            The data set, steady-state or block.
        pairs : mapping of str to (Region, Region)
            The seed and the target of each pairing. The pairing ``whole`` must be among them.
        """
        try:
            _check_not_empty(*pairs[WHOLE])
            conditions = self._data_sets.conditions(data)
        except SkippedError as skip:
            self._rows += [
                {**self._labels(data, pairing, *pair), "reason": str(skip)}
                for pairing, pair in pairs.items()
            ]
            return
        for condition in conditions:
            self._test_condition(condition, pairs)

    def describe(self, seed: Region, data: str) -> None:
        """Keep a seed's map of each condition of a data set, without testing it."""
        for condition in self._data_sets.conditions(data):
            if condition.segments and (seed.name, condition.name) not in self._kept:
                try:
                    self._keep_map(seed, condition, self.seed_map(seed, condition.segments))
                except SkippedError as skip:
                    self._analysis.warn(f"No map of {seed.name} in {condition.name}: {skip}.")

    def seed_map(self, seed: Region, segments: Sequence[Segment]) -> _Correlations:
        """Compute a seed's standardised map over some segments, unless it is already known."""
        known = self._maps.get((seed.name, tuple(segments)))
        if known is not None:
            return known
        (r,) = mean_correlations(segments, [seed.mask[self._grid.index]])
        return self._standardised(r)

    def result(self, regions: Sequence[Region]) -> SeedResult:
        """Enter the regions in the record, and return them with the table and the maps."""
        entries = [self._entry(region) for region in regions]
        self._analysis.details.update({"seed_regions": entries, "seed_maps": []})
        table = connectivity_table(self._rows)
        return SeedResult(self._grid.geometry, table, regions, list(self._kept.values()))

    def _test_condition(self, condition: Condition, pairs: Mapping[str, Pair]) -> None:
        """Add one condition's row for each pairing."""
        seeds = [seed.mask[self._grid.index] for seed, _ in pairs.values()]
        maps = mean_correlations(condition.segments, seeds) if condition.segments else None
        for number, (pairing, (seed, target)) in enumerate(pairs.items()):
            row = self._labels(condition.data, pairing, seed, target) | {
                "condition": condition.name,
                "is_rest": condition.is_rest,
                "n_segments": len(condition.segments),
                "n_volumes": sum(len(segment.volumes) for segment in condition.segments),
            }
            try:
                if maps is None:
                    raise SkippedError(condition.reason)
                _check_not_empty(seed, target)
                seed_map = self._standardised(maps[number])
                if pairing == WHOLE:
                    self._keep_map(seed, condition, seed_map)
                row |= _read_target(seed_map, target, condition)
            except SkippedError as skip:
                row["reason"] = str(skip)
            self._rows.append(row)

    def _standardised(self, r: np.ndarray) -> _Correlations:
        """Spread correlations over the whole geometry, and convert them to z scores."""
        if np.isnan(r).all():
            raise SkippedError("the seed has no signal in these runs")
        r = as_map(self._grid.geometry, self._grid.index, r)
        try:
            return _Correlations(r, *standardise(r))
        except UnusableDataError as error:
            raise SkippedError(error.cause) from None

    def _labels(self, data: str, pairing: str, seed: Region, target: Region) -> dict[str, Any]:
        analysis = self._analysis
        return {
            "session": analysis.session,
            "space": analysis.space,
            "data": data,
            "seed": seed.name,
            "target": target.name,
            "pairing": pairing,
            "seed_source": seed.source,
            "target_source": target.source,
            "n_seed": np.count_nonzero(seed.mask),
            "n_target": np.count_nonzero(target.mask),
        }

    def _keep_map(self, seed: Region, condition: Condition, seed_map: _Correlations) -> None:
        self._maps[seed.name, tuple(condition.segments)] = seed_map
        entry: SeedMapEntry = {
            "seed": seed.name,
            "seed_source": seed.source,
            "data": condition.data,
            "condition": condition.name,
            "is_rest": condition.is_rest,
            "descriptive": seed.defined_in == condition.data,
            "null_mean": seed_map.null.mean,
            "null_sd": seed_map.null.sd,
        }
        found = SeedMap(seed_map.z, condition.task, condition.trial_type, entry)
        self._kept[seed.name, condition.name] = found

    def _entry(self, region: Region) -> SeedRegionEntry:
        geometry = self._grid.geometry
        return {
            "name": region.name,
            "source": region.source,
            "defined_in": region.defined_in,
            "n_left": int(np.count_nonzero(region.mask & geometry.is_left)),
            "n_right": int(np.count_nonzero(region.mask & geometry.is_right)),
            "mm3": float(geometry.extent[region.mask].sum()),
            "reason": region.reason,
        }


def _check_not_empty(*regions: Region) -> None:
    """Skip a test if any of its regions is empty, giving their reasons."""
    reasons = [str(region.reason) for region in regions if not region.mask.any()]
    if reasons:
        raise SkippedError("; ".join(dict.fromkeys(reasons)))


def _read_target(seed_map: _Correlations, target: Region, condition: Condition) -> dict[str, Any]:
    """Summarise a seed's map within a target, as columns of the table."""
    inside = target.mask & np.isfinite(seed_map.z)
    if not inside.any():
        raise SkippedError(f"{target.name} has no signal in these runs")
    found = target_statistics(seed_map.z[inside])
    row = asdict(found) | {"mean_r": float(seed_map.r[inside].mean(dtype=float))}
    if condition.data == BLOCKS:
        n_blocks = len(condition.segments)
        row["p_max"] = block_peak_p(found.max_z, found.n_target, seed_map.null.sd, n_blocks)
        if np.isnan(row["p_max"]):
            row["reason"] = f"the maximum's p needs {MIN_BLOCKS_FOR_P} blocks, and has {n_blocks}"
    return row
