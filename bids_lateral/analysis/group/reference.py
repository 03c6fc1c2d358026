"""Summarise the group as an anonymous reference cohort, and place one person within it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bids_lateral.analysis.columns import LI_METHODS
from bids_lateral.analysis.group.common import MAP, Row, slices
from bids_lateral.analysis.group.curves import Curves, at_steps
from bids_lateral.analysis.group.strata import Stratum, differences
from bids_lateral.analysis.records import MapRecord
from bids_lateral.inputs.tables import listed
from bids_lateral.methods.group.means import place_in_cohort, prediction_band

MIN_PEOPLE = 3
_DECIMALS = 6


@dataclass(frozen=True)
class ReferenceMap:
    """A cohort's results for one task, contrast, space, measure and settings.

    ``indices`` holds the sorted LIs by region and method. ``curves`` holds, by region and axis, the
    columns ``x``, ``n``, ``mean`` and ``sd`` of the mean LI curve.
    """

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
    """Summarise each kind of map that at least three people have.

    Parameters
    ----------
    first : DataFrame
        The index table of people's first sessions.
    curves : DataFrame
        The rows of curves.tsv.
    strata : mapping of str to Stratum
        The strata, by name.

    Yields
    ------
    ReferenceMap
        One for each stratum and measure.
    """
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
        stratum = strata[labels["stratum"]]
        yield ReferenceMap(
            task=stratum.task,
            contrast=stratum.contrast or None,
            space=stratum.space,
            measure=labels["measure"],
            settings=stratum.settings,
            indices=indices,
            curves=bands,
        )


def _distributions(rows: pd.DataFrame) -> dict[str, list[float]]:
    """List each method's LIs, sorted separately so that nothing links one person's values."""
    found = {method: sorted(rows[method].dropna().round(_DECIMALS)) for method in LI_METHODS}
    return {method: values for method, values in found.items() if len(values) >= MIN_PEOPLE}


def matching_map(
    reference: Sequence[ReferenceMap], own: Stratum, measure: str
) -> ReferenceMap | str:
    """Find the reference map that was made in the same way as a person's map.

    Parameters
    ----------
    reference : sequence of ReferenceMap
        The reference cohort.
    own : Stratum
        The stratum of the person's map.
    measure : str
        Its measure, as the group names it.

    Returns
    -------
    ReferenceMap or str
        The match, or the reason why there is none.
    """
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
    """Compare each LI of a person's map with the reference cohort's.

    Parameters
    ----------
    table : DataFrame
        The person's laterality table.
    record : MapRecord
        The map whose rows to compare.
    match : ReferenceMap
        The result of `matching_map`.

    Yields
    ------
    dict
        Each row, with Crawford and Howell's test or a ``reason``.
    """
    rows: list[Any] = table.to_dict("records")
    for row in rows:
        if not record.owns(row) or row["method"] not in LI_METHODS:
            continue
        cohort = match.indices.get(row["roi"], {}).get(row["method"])
        if cohort:
            yield {**row, "reason": None, **place_in_cohort(row["li"], cohort)}
        else:
            yield {**row, "n": 0, "reason": "too few people in the reference have this LI"}


def place_curves(curves: Curves, match: ReferenceMap) -> Iterator[pd.DataFrame]:
    """Put each of a person's LI curves beside the reference cohort's prediction band.

    Parameters
    ----------
    curves : dict
        The person's steps and LIs, by region and axis.
    match : ReferenceMap
        The result of `matching_map`.

    Yields
    ------
    DataFrame
        One curve at the reference's steps, for each that the reference has too.
    """
    labels = {"task": match.task, "contrast": match.contrast, "space": match.space}
    for (roi, axis), curve in curves.items():
        band = match.curves.get(roi, {}).get(axis)
        if not band:
            continue
        x, n, mean, sd = (np.array(band[name], float) for name in ("x", "n", "mean", "sd"))
        # A cohort without spread at a step says nothing of where one more person may lie.
        low, high = prediction_band(mean, np.where(sd > 0, sd, np.nan), n)
        numbers = {"x": x, "li": at_steps(curve, x), "n": n, "mean": mean, "sd": sd}
        ends = {"band_low": low, "band_high": high}
        yield pd.DataFrame({**labels, "roi": roi, "axis": axis, **numbers, **ends})
