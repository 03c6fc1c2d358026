"""Read maps, masks and series, whatever their format."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.geometry.resampling import resample  # noqa: F401  Released under this name.
from bids_lateral.brain.io import map_kinds
from bids_lateral.brain.io.formats import ImageFile
from bids_lateral.brain.io.freesurfer import z_from_sig
from bids_lateral.brain.io.opening import open_image
from bids_lateral.brain.regions import position
from bids_lateral.brain.regions.masks import MaskFile
from bids_lateral.brain.spaces import Transform, is_individual
from bids_lateral.errors import InputError
from bids_lateral.methods.verdict.check_results import CheckResult, Outcome

_ROWS_PER_STEP = 512


@dataclass(frozen=True)
class BrainMap:
    """A map, and what `read_statmap` found out about it.

    Attributes
    ----------
    geometry : Geometry
        Its locations.
    values : ndarray of float32, shape (n_locations,)
        NaN where there is no data.
    warnings : tuple of str
        What the user should know about how it was read.
    thresholded, misplaced : bool
        Whether it seems to be thresholded, and whether it failed the check of its position.
    stat : str or None
        ``t`` or ``z``, if the file's name or header says which.
    other_kind : str or None
        For a map that is neither t nor z, what it seems to be, such as "an effect image".
    position : CheckResult or None
        The check that it lies on its template's brain.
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
    """The time series at some of a geometry's locations.

    Attributes
    ----------
    index : ndarray of int, shape (n_chosen,)
        The locations, sorted.
    data : ndarray of float32, shape (n_chosen, n_volumes)
        Their time series.
    """

    index: np.ndarray
    data: np.ndarray

    def with_gaps(self, stored: np.ndarray | None) -> "Series":
        """Restore the length of a scan from which volumes were removed.

        Parameters
        ----------
        stored : ndarray of bool, shape (n_acquired,), or None
            Which of the acquired volumes this series holds. None means all.

        Returns
        -------
        Series
            The removed volumes hold each location's mean.
        """
        if stored is None:
            return self
        whole = np.repeat(self.data.mean(axis=1, keepdims=True), len(stored), axis=1)
        whole[:, stored] = self.data
        return Series(self.index, whole)


class SeriesFile:
    """A run whose header has been checked, and whose values are read on demand.

    Parameters
    ----------
    image : ImageFile
        The run's image. Its ``geometry``, ``n_volumes``, ``header_tr`` and ``warnings`` become
        attributes.
    """

    def __init__(self, image: ImageFile) -> None:
        self._image = image
        self.geometry = image.geometry
        self.n_volumes = image.n_volumes
        self.header_tr = image.header_tr
        self.warnings = image.warnings

    def check_position(self, mask: np.ndarray | None = None) -> CheckResult:
        """Check that the run lies on its template's brain; ``mask`` is its own brain mask."""
        return position.check_series(self._image, mask)

    def read(self, mask: np.ndarray | None = None) -> Series:
        """Read the time series that are finite and not constant.

        Parameters
        ----------
        mask : ndarray of bool, shape (n_locations,), optional
            The locations to read. By default, all are read.

        Returns
        -------
        Series
        """
        stored = self._image.stored
        index = np.flatnonzero(stored if mask is None else stored & mask)
        data = self._image.rows(index)
        kept = 0
        # The usable rows are moved up in place, because a copy would double the peak memory.
        for start in range(0, len(index), _ROWS_PER_STEP):
            rows = data[start : start + _ROWS_PER_STEP]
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
    """Read and check the header of a run.

    Parameters
    ----------
    paths : sequence of Path
        One 4-D file, a left and a right surface file, or 3-D files in order.
    space : str
        The run's space. If it is empty, the file's name or header must give it.
    transform : Path or tuple of Path, optional
        For a volume that is not in an MNI template, the transforms that lead to one.

    Returns
    -------
    SeriesFile
    """
    image = open_image(paths, space, transform)
    if image.n_volumes < 2:
        raise InputError(image.paths[0], "it holds one volume, not a series", "Give a BOLD run.")
    if image.is_bucket:
        cause = "it holds a model's results, not scans"
        raise InputError(image.paths[0], cause, "Give it as a finished map, or give a BOLD run.")
    return SeriesFile(image)


def read_map(
    paths: Path | Sequence[Path], space: str | None = None, transform: Transform | None = None
) -> BrainMap:
    """Read a single map, with its values as they are stored.

    Parameters
    ----------
    paths : Path or sequence of Path
        One file, or a left and a right surface file.
    space : str, optional
        The map's space. Without it, the file's name or header must give it.
    transform : Path or tuple of Path, optional
        For a volume that is not in an MNI template, the transforms that lead to one.

    Returns
    -------
    BrainMap
    """
    image = open_image(paths, space, transform)
    return BrainMap(image.geometry, image.only_map())


def read_statmap(
    paths: Path | Sequence[Path],
    space: str | None = None,
    transform: Transform | None = None,
    brick: str | int | None = None,
) -> BrainMap:
    """Read a finished t or z map, and check that it is one.

    Parameters
    ----------
    paths, space, transform
        As in `read_map`.
    brick : str or int, optional
        The number or label of the map, in a file that holds several.

    Returns
    -------
    BrainMap
        Unless the map is thresholded, 0 and rounding residue become NaN. FreeSurfer's ``sig``
        becomes z.
    """
    image = open_image(paths, space, transform)
    geometry = image.geometry
    name = image.paths[0].name
    if is_individual(geometry.template_space):
        cause = "in a person's own space, left and right are known only through a transform"
        remedy = "Give the person's T1 with --t1, or --space T1w with fMRIPrep's --transform."
        raise InputError(image.paths[0], cause, remedy)
    warnings = list(image.warnings)
    number = map_kinds.choose_brick(image, brick)
    if image.n_volumes > 1:
        warnings.append(
            f"Sub-brick {map_kinds.describe_brick(image, number)} of {name} is analysed."
        )
    values = map_kinds.without_residue(image.read_volume(number))

    kind = map_kinds.stated_kind(image, number)
    if kind == map_kinds.SIG:
        values = z_from_sig(values)
        kind = map_kinds.Z
        warnings.append(
            f"{name} is taken for FreeSurfer's signed -log10(p), by its name, and is converted "
            "to z. If it holds t or z already, rename it."
        )
    thresholded = map_kinds.is_thresholded(values, geometry)
    placed = position.check_map(image, values)
    misplaced = placed.outcome == Outcome.FAILED
    if thresholded:
        warnings.append(
            f"{name} seems to be already thresholded, which changes every index that uses the "
            "whole range of values. Use the unthresholded map."
        )
    else:
        values[values == 0] = np.nan
    if misplaced:
        warnings.append(position.misplacement_warning(name, geometry, placed, is_map=True))

    if not thresholded and (kind is None or kind in map_kinds.STATISTICS):
        kind = map_kinds.apparent_kind(values, geometry) or kind
    stat = kind if kind in map_kinds.STATISTICS else None
    other_kind = None if stat else kind
    if other_kind:
        warnings.append(
            f"{name} seems to be {other_kind}, so it gets indices but no verdict. Use the "
            "contrast's t or z map, such as SPM's spmT, FSL's zstat, AFNI's Tstat sub-brick or "
            "FreeSurfer's sig."
        )
    return BrainMap(
        geometry, values, tuple(warnings), thresholded, misplaced, stat, other_kind, placed
    )


def read_mask(path: Path, geometry: Geometry) -> np.ndarray:
    """Read a mask onto the locations of the data.

    Parameters
    ----------
    path : Path
        A volume or surface file. Unless its name gives a space, it is in that of the data.
    geometry : Geometry
        The locations of the data.

    Returns
    -------
    ndarray of bool, shape (n_locations,)
        Where the file is above 0.
    """
    return MaskFile(path, geometry, of_this_person=True).sample()
