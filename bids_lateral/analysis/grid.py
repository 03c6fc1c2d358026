"""Where runs have data: their regions, and the grid that they share."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bids_lateral.analysis.measure import as_map, sides_within
from bids_lateral.analysis.records import Analysis, RunRecord
from bids_lateral.analysis.runs import leave_out
from bids_lateral.brain.geometry.alignment import nearest_rows
from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.regions.definitions import Regions, load_regions, mask_name
from bids_lateral.brain.regions.lesions import LesionMask
from bids_lateral.errors import UnusableDataError
from bids_lateral.methods.verdict.rules import SIDES
from bids_lateral.settings import Options

# Ordinary runs' brain masks differ by a few per cent.
MIN_SHARED_COVERAGE = 0.9

Lesions = Sequence[Path | LesionMask]


@dataclass(frozen=True)
class RunLocations:
    """Where one run has data, and its mean image there."""

    geometry: Geometry
    index: np.ndarray
    mean: np.ndarray


@dataclass(frozen=True)
class CommonGrid:
    """The first run's locations that every run covers, and each run's rows for them."""

    geometry: Geometry
    index: np.ndarray
    rows: list[np.ndarray]
    mean_bold: np.ndarray


def find_regions(
    analysis: Analysis, geometry: Geometry, options: Options, lesions: Lesions
) -> Regions:
    """The regions on this grid; the record gains their warnings and the masks' names."""
    cortex, rois = options.cortex_mask, options.rois
    regions = load_regions(
        geometry,
        options.language_mask,
        rois,
        cortex,
        lesions,
        sets=options.regions,
        midline_mm=options.midline,
    )
    analysis.add_notices(regions.warnings)
    analysis.settings.update(
        language_mask=regions.mask_name,
        cortex_mask=mask_name(cortex) if cortex else None,
        rois={name: mask_name(path) for name, path in rois},
        **options.changed("midline"),
    )
    analysis.details["shown_only"] = sorted(regions.shown_only)
    analysis.details["lesions"] = [path.name for path in regions.lesions]
    return regions


def common_grid(analysis: Analysis, runs: Sequence[RunLocations]) -> CommonGrid:
    first = runs[0]
    rows = [nearest_rows(run.geometry, run.index, first.geometry, first.index) for run in runs]
    shared = np.all(np.array(rows) >= 0, axis=0)
    if not shared.any():
        raise UnusableDataError("the runs have no location in common", "Check their brain masks.")
    if not all(run.geometry.same_grid(first.geometry) for run in runs):
        analysis.warn("The runs lie on different grids; all were brought onto the first's.")
    rows = [row[shared] for row in rows]
    mean = np.mean([run.mean[row] for run, row in zip(runs, rows, strict=True)], axis=0)
    index = first.index[shared]
    return CommonGrid(first.geometry, index, rows, as_map(first.geometry, index, mean))


def leave_out_cropped(
    analysis: Analysis, runs: Sequence[tuple[RunRecord, RunLocations, Regions]]
) -> None:
    """Only what every run covers is analysed, so a run that covers much less must go."""
    if len(runs) < 2:
        return
    covered = []
    for _, run, regions in runs:
        sides = sides_within(run.geometry, regions, run.index)
        extent = run.geometry.extent[run.index]
        covered.append(
            {
                f"the {side} side of {name}": extent[mask].sum()
                for name, masks in sides.items()
                for side, mask in zip(SIDES, masks, strict=True)
                if name not in regions.shown_only
            }
        )
    shares = pd.DataFrame(covered) / pd.DataFrame(covered).max()
    is_cropped = shares.min(axis=1) < MIN_SHARED_COVERAGE
    for number in np.flatnonzero(is_cropped).tolist() if not is_cropped.all() else ():
        own, record = shares.iloc[number], runs[number][0]
        cause = f"it covers {own.min():.0%} as much of {own.idxmin()} as another run does"
        leave_out(analysis, record, f"{record.name}: {cause}. Check its brain mask.")
