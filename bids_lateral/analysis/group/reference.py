"""The group as a reference cohort that names nobody, and one person's place in it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bids_lateral.analysis.group import LI_METHODS, MAP, Row, slices
from bids_lateral.analysis.group.curves import Curves, at_steps
from bids_lateral.analysis.group.strata import Stratum, differences
from bids_lateral.analysis.records import MapRecord
from bids_lateral.inputs.tables import listed
from bids_lateral.methods.group.means import place_in_cohort, prediction_band

MIN_PEOPLE = 3
_DECIMALS = 6


@dataclass(frozen=True)
class ReferenceMap:
    """A cohort's results for one task, contrast, space, measure and settings."""

    task: str
    contrast: str | None
    space: str
    measure: str
    settings: dict[str, Any]
    indices: dict[str, dict[str, list[float]]]
    curves: dict[str, dict[str, dict[str, list[float]]]]


def reference_maps(
    first: pd.DataFrame, curves: pd.DataFrame, strata: Mapping[str, Stratum]
) -> Iterator[ReferenceMap]:
    for labels, rows in slices(first, MAP):
        indices = {str(roi): _distributions(own) for roi, own in rows.groupby("roi", sort=False)}
        if not any(indices.values()):
            continue
        bands: dict[str, dict] = {}
        is_own = (curves["stratum"] == labels["stratum"]) & (curves["measure"] == labels["measure"])
        is_own &= curves["cohort"].isna() & (curves["n"] >= MIN_PEOPLE)
        for place, steps in slices(curves[is_own], ("roi", "axis")):
            columns = steps[["x", "n", "mean", "sd"]].astype({"n": int}).round(_DECIMALS)
            bands.setdefault(place["roi"], {})[place["axis"]] = columns.to_dict("list")
        s = strata[labels["stratum"]]
        contrast = s.contrast or None
        yield ReferenceMap(s.task, contrast, s.space, labels["measure"], s.settings, indices, bands)


def _distributions(rows: pd.DataFrame) -> dict[str, list[float]]:
    """Each list is sorted by itself, so that nothing links one person's values."""
    found = {method: sorted(rows[method].dropna().round(_DECIMALS)) for method in LI_METHODS}
    return {method: values for method, values in found.items() if len(values) >= MIN_PEOPLE}


def matching_map(
    reference: Sequence[ReferenceMap], own: Stratum, measure: str
) -> ReferenceMap | str:
    """The one map that was made as the person's was, or why there is none."""
    wanted = (own.task, own.contrast, measure)
    alike = [item for item in reference if (item.task, item.contrast or "", item.measure) == wanted]
    if not alike:
        tasks = (" ".join(filter(None, [item.task, item.contrast])) for item in reference)
        return (
            f"it has no such task and contrast, only {listed(dict.fromkeys(tasks))}. "
            "Use a reference of the same task."
        )
    unlike = [(differences(own.choices, x.settings | {"space": x.space}), x) for x in alike]
    faults, nearest = min(unlike, key=lambda pair: len(pair[0]))
    if faults:
        return f"the person's {'; '.join(faults)}. Analyse the person as the reference cohort was."
    return nearest


def place_indices(table: pd.DataFrame, record: MapRecord, match: ReferenceMap) -> Iterator[Row]:
    rows: list[Any] = table.to_dict("records")
    for row in rows:
        if not record.owns(row) or row["method"] not in LI_METHODS:
            continue
        cohort = match.indices.get(row["roi"], {}).get(row["method"])
        lacking = {"n": 0, "reason": "too few people in the reference have this LI"}
        yield {**row, "reason": None, **(place_in_cohort(row["li"], cohort) if cohort else lacking)}


def place_curves(curves: Curves, match: ReferenceMap) -> Iterator[pd.DataFrame]:
    labels = {name: getattr(match, name) for name in ("task", "contrast", "space")}
    for (roi, axis), curve in curves.items():
        if band := match.curves.get(roi, {}).get(axis):
            x, n, mean, sd = (np.array(band[name], float) for name in ("x", "n", "mean", "sd"))
            # A cohort without spread at a step says nothing of where one more person may lie.
            low, high = prediction_band(mean, np.where(sd > 0, sd, np.nan), n)
            numbers = {"x": x, "li": at_steps(curve, x), "n": n, "mean": mean, "sd": sd}
            ends = {"band_low": low, "band_high": high}
            yield pd.DataFrame({**labels, "roi": roi, "axis": axis, **numbers, **ends})
