"""Place the regions on a run's grid, and find the locations that several runs share."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bids_lateral.analysis.measure import as_map, sides_within
from bids_lateral.analysis.records import Analysis, RunRecord
from bids_lateral.analysis.runs import leave_out
from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.geometry.resampling import nearest_rows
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
    """Where one run has data.

    Attributes
    ----------
    geometry : Geometry
        Its grid or mesh.
    index : ndarray of int
        The locations that have data.
    mean : ndarray, shape (len(index),)
        Its mean image there.
    """

    geometry: Geometry
    index: np.ndarray
    mean: np.ndarray


@dataclass(frozen=True)
class CommonGrid:
    """The locations that every run covers.

    Attributes
    ----------
    geometry : Geometry
        The first run's grid or mesh.
    index : ndarray of int
        The shared locations.
    rows : list of ndarray of int
        For each run, its row for each shared location.
    mean_bold : ndarray, shape (geometry.n,)
        The mean of the runs' mean images, as a map.
    """

    geometry: Geometry
    index: np.ndarray
    rows: list[np.ndarray]
    mean_bold: np.ndarray


def find_regions(
    analysis: Analysis, geometry: Geometry, options: Options, lesions: Lesions
) -> Regions:
    """Load the regions that the options ask for, and record how they were made.

    Parameters
    ----------
    analysis : Analysis
        Gains the regions' warnings and the names of the masks.
    geometry : Geometry
        The grid or mesh of the data.
    options : Options
        The user's masks and sets of regions.
    lesions : sequence of Path or LesionMask
        The lesions to leave out.

    Returns
    -------
    Regions
        The masks on that geometry.
    """
    cortex = options.cortex_mask
    rois = options.rois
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
    """Find the first run's locations that every other run covers too.

    Parameters
    ----------
    analysis : Analysis
        Gains a warning if the runs lie on different grids.
    runs : sequence of RunLocations
        At least one run.

    Returns
    -------
    CommonGrid
        The shared locations.

    Raises
    ------
    UnusableDataError
        If there are none.
    """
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
    """Leave out any run that covers much less of a region than another run does.

    Only what every run covers is analysed, so one cropped run would crop them all. If every run
    is cropped somewhere, all of them stay.

    Parameters
    ----------
    analysis : Analysis
        Gains a warning for each run that is left out.
    runs : sequence of (RunRecord, RunLocations, Regions)
        Each run's record, which may be marked as excluded, its locations and its regions.
    """
    if len(runs) < 2:
        return
    covered = pd.DataFrame([_covered_mm3(run, regions) for _, run, regions in runs])
    shares = covered / covered.max()
    is_cropped = shares.min(axis=1) < MIN_SHARED_COVERAGE
    if is_cropped.all():
        return
    for number in np.flatnonzero(is_cropped).tolist():
        own = shares.iloc[number]
        record = runs[number][0]
        cause = f"it covers {own.min():.0%} as much of {own.idxmin()} as another run does"
        leave_out(analysis, record, f"{record.name}: {cause}. Check its brain mask.")


def _covered_mm3(run: RunLocations, regions: Regions) -> dict[str, float]:
    """Measure how much of each side of each region a run covers, keyed by words for a message."""
    extent = run.geometry.extent[run.index]
    covered = {}
    for name, masks in sides_within(run.geometry, regions, run.index).items():
        if name in regions.shown_only:
            continue
        for side, mask in zip(SIDES, masks, strict=True):
            covered[f"the {side} side of {name}"] = extent[mask].sum()
    return covered
