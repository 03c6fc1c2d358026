"""Read maps, masks and series, whatever their format."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.geometry.resampling import resample  # noqa: F401  Released under this name.
from bids_lateral.brain.io import plausibility
from bids_lateral.brain.io.formats import ImageFile
from bids_lateral.brain.io.opening import open_image
from bids_lateral.brain.regions import position
from bids_lateral.brain.regions.masks import MaskFile
from bids_lateral.brain.spaces import Transform
from bids_lateral.errors import InputError
from bids_lateral.methods.verdict.check_results import CheckResult, Outcome


@dataclass(frozen=True)
class BrainMap:
    """A map, and what `read_statmap` found out about it.

    ``stat`` is ``t`` or ``z`` where the file's name or header says so. ``other_kind`` is set for
    a map that is neither, and says in words what it seems to be, such as "an effect image".
    """

    geometry: Geometry
    values: np.ndarray
    warnings: tuple[str, ...] = ()
    thresholded: bool = False
    misplaced: bool = False
    stat: str | None = None
    other_kind: str | None = None
    position: CheckResult | None = None


@dataclass(frozen=True)
class Series:
    """``data`` has one float32 row for each location of ``index``."""

    index: np.ndarray
    data: np.ndarray

    def with_gaps(self, stored: np.ndarray | None) -> "Series":
        """The whole scan, of which these are the ``stored`` volumes; the others hold the mean."""
        if stored is None:
            return self
        whole = np.repeat(self.data.mean(axis=1, keepdims=True), len(stored), axis=1)
        whole[:, stored] = self.data
        return Series(self.index, whole)


class SeriesFile:
    """A run whose header has been checked; ``read`` streams its values."""

    def __init__(self, image: ImageFile) -> None:
        self._image = image
        self.geometry, self.n_volumes = image.geometry, image.n_volumes
        self.header_tr = image.header_tr

    def check_position(self, mask: np.ndarray | None = None) -> CheckResult:
        """Check that the run lies on its template's brain; ``mask`` is its own brain mask."""
        return position.check_series(self._image, mask)

    def read(self, mask: np.ndarray | None = None) -> Series:
        """The locations within ``mask`` whose series are finite and not constant."""
        stored = self._image.stored
        index = np.flatnonzero(stored if mask is None else stored & mask)
        data = self._image.rows(index)
        kept = 0
        # Close up the rows in place: a copy would double the peak memory.
        for start in range(0, len(index), 512):
            rows = data[start : start + 512]
            low, high = rows.min(axis=1), rows.max(axis=1)
            usable = start + np.flatnonzero(np.isfinite(low) & np.isfinite(high) & (low < high))
            if kept < start or len(usable) < len(rows):
                data[kept : kept + len(usable)] = data[usable]
                index[kept : kept + len(usable)] = index[usable]
            kept += len(usable)
        return Series(index[:kept], data[:kept])


def open_series(
    paths: Sequence[Path], space: str, transform: Transform | None = None
) -> SeriesFile:
    """One NIfTI or CIFTI run, or a (left, right) GIFTI pair."""
    image = open_image(paths, space, transform)
    if image.n_volumes < 2:
        raise InputError(image.paths[0], "it holds one volume, not a series", "Give a BOLD run.")
    return SeriesFile(image)


def read_map(
    paths: Path | Sequence[Path], space: str | None = None, transform: Transform | None = None
) -> BrainMap:
    """One map, with its values as stored. Without ``space``, the name or the mesh must give it."""
    image = open_image(paths, space, transform)
    return BrainMap(image.geometry, image.only_map())


def read_statmap(
    paths: Path | Sequence[Path], space: str | None = None, transform: Transform | None = None
) -> BrainMap:
    """A finished map, checked. Unless it is thresholded, 0 and rounding residue mean no data."""
    image = open_image(paths, space, transform)
    geometry, values, name = image.geometry, image.only_map(), image.paths[0].name
    values = plausibility.without_residue(values)
    thresholded = plausibility.is_thresholded(values, geometry)
    placed = position.check_map(image, values)
    misplaced = placed.outcome == Outcome.FAILED
    warnings = []
    if thresholded:
        warnings.append(
            f"{name} seems to be already thresholded, which changes every index that uses the "
            "whole range of values. Use the unthresholded map."
        )
    else:
        values[values == 0] = np.nan
    if misplaced:
        warnings.append(position.misplacement_warning(name, geometry, placed, is_map=True))
    kind = plausibility.stated_kind(image)
    if kind in (None, "t", "z") and not thresholded:
        kind = plausibility.apparent_kind(values, geometry) or kind
    stat, other_kind = (kind, None) if kind in ("t", "z") else (None, kind)
    if other_kind:
        warnings.append(
            f"{name} seems to be {other_kind}, so it gets indices but no verdict. Use the "
            "contrast's t or z map, such as SPM's spmT or FSL's zstat."
        )
    return BrainMap(
        geometry, values, tuple(warnings), thresholded, misplaced, stat, other_kind, placed
    )


def read_mask(path: Path, geometry: Geometry) -> np.ndarray:
    """Where a volume or surface file is above 0; unless its name differs, in the data's space."""
    return MaskFile(path, geometry, of_this_person=True).sample()
