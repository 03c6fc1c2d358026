"""Define seeds and targets from a person's task map, from the atlas, or from a seed's map."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bids_lateral.analysis.details import LocaliserEntry
from bids_lateral.analysis.grid import CommonGrid, Lesions
from bids_lateral.analysis.records import Analysis
from bids_lateral.analysis.seed.columns import ATLAS, CONNECTIVITY, LOCALISER
from bids_lateral.analysis.seed.data import SkippedError
from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.geometry.resampling import resample
from bids_lateral.brain.io.images import read_mask, read_statmap
from bids_lateral.brain.regions.atlas import named_area
from bids_lateral.brain.regions.definitions import load_regions
from bids_lateral.inputs.iterations import BLOCKS, BROCA, WERNICKE, Iteration
from bids_lateral.methods.seed.regions import MIN_CLUSTER_MM3, away_from, large_clusters, passes
from bids_lateral.methods.verdict.signal import has_signal


@dataclass(frozen=True)
class Region:
    """A seed or a target.

    Attributes
    ----------
    name : str
        Its name in the table.
    mask : ndarray of bool, shape (n_locations,)
        Its locations, among all of the geometry's.
    source : str
        ``localiser``, ``atlas`` or ``connectivity``.
    defined_in : str or None
        The data set that defined it, in which its map is descriptive and no test.
    reason : str or None
        Why it is empty, or comes from the atlas.
    parent : Region or None
        The seed in whose map it was found.
    """

    name: str
    mask: np.ndarray
    source: str
    defined_in: str | None = None
    reason: str | None = None
    parent: "Region | None" = None


class RegionFinder:
    """Finds regions among the locations that have signal and lie outside any lesion.

    Parameters
    ----------
    analysis : Analysis
        The record, to which the lesions and any warnings are added.
    grid : CommonGrid
        The runs' locations and their mean signal.
    lesions : Lesions
        The lesion masks.
    """

    def __init__(self, analysis: Analysis, grid: CommonGrid, lesions: Lesions) -> None:
        self.geometry = grid.geometry
        regions = load_regions(grid.geometry, lesions=lesions)
        analysis.add_notices(regions.warnings)
        analysis.details["lesions"] = [path.name for path in regions.lesions]
        self._usable = has_signal(grid.mean_bold, regions.cortex) & ~regions.excluded
        paired = self._usable & self.geometry.mirrored(self._usable)
        self._atlas = {name: regions.masks[name] & paired for name in (BROCA, WERNICKE)}

    def atlas(self, name: str, reason: str | None = None) -> Region:
        """Take a region from the atlas, keeping only locations that are usable on both sides.

        This is the region of the laterality indices. The wider search areas are not used whole,
        because they reach into other networks.

        Parameters
        ----------
        name : str
            ``broca`` or ``wernicke``.
        reason : str, optional
            Why the atlas stands in for the person's own region.

        Returns
        -------
        Region
            A symmetric region, which may be empty.
        """
        mask = self._atlas[name]
        if not mask.any():
            reason = f"no part of the atlas's {name} has signal on both sides, outside a lesion"
        return Region(name, mask, ATLAS, reason=reason)

    def localised(self, name: str, task_map: np.ndarray, threshold: float) -> Region:
        """Take the active clusters of a task map within an area, in both hemispheres.

        Parameters
        ----------
        name : str
            ``broca`` or ``wernicke``.
        task_map : ndarray, shape (n_locations,)
            The t or z map of the language tasks.
        threshold : float
            The value that a cluster must exceed, in the map's units.

        Returns
        -------
        Region
            The clusters, or the atlas's region if there are none.
        """
        mask = self._clusters(named_area(self.geometry, f"{name}_search") & (task_map > threshold))
        if mask.any():
            return Region(name, mask, LOCALISER, BLOCKS)
        return self.atlas(
            name,
            f"the task map has no cluster of {MIN_CLUSTER_MM3:g} mm³ above {threshold:g} there",
        )

    def connected(self, iteration: Iteration, seed: Region, z: np.ndarray) -> Region:
        """Take the clusters in which a seed's map is significant and positive.

        Parameters
        ----------
        iteration : Iteration
            Where to look, the p value, and the distance to keep from the seed.
        seed : Region
            The seed.
        z : ndarray, shape (n_locations,)
            Its standardised map.

        Returns
        -------
        Region
            The new region.

        Raises
        ------
        SkippedError
            If the area has no data, or no such cluster.
        """
        geometry = self.geometry
        if iteration.mask:
            area = read_mask(iteration.mask, geometry)
        else:
            area = named_area(geometry, str(iteration.area))
        sides = {"left": geometry.is_left, "right": geometry.is_right}
        area = area & sides.get(iteration.side, True) & self._usable
        if not area.any():
            raise SkippedError(f"the area in which to look for {iteration.name} has no data")
        candidates = area & passes(z, iteration.p)
        mask = self._clusters(self._away_from(seed, candidates, iteration.distance_mm))
        if not mask.any():
            raise SkippedError(
                f"the map of {seed.name} has no {iteration.name} cluster of "
                f"{MIN_CLUSTER_MM3:g} mm³ at p < {iteration.p:g}"
            )
        return Region(iteration.name, mask, CONNECTIVITY, iteration.defined_in, parent=seed)

    def _away_from(self, seed: Region | None, mask: np.ndarray, distance: float) -> np.ndarray:
        """Remove from a mask the surroundings of the seed, and of the regions that led to it.

        Otherwise an earlier region could be found again under a new name, and then be tested in
        the very data that linked it to the seed.
        """
        while seed is not None:
            mask = away_from(mask, seed.mask, self.geometry.xyz, distance)
            seed = seed.parent
        return mask

    def _clusters(self, mask: np.ndarray) -> np.ndarray:
        """Keep the usable part of a mask that lies in large enough clusters."""
        return large_clusters(self.geometry.clusters(mask & self._usable), self.geometry.extent)


@dataclass(frozen=True)
class Localiser:
    """A language task's map, from which to take the first seeds.

    ``path`` is None if the task could not be analysed. ``record`` is None for a map that the
    user gave directly.
    """

    path: Path | None
    record: Analysis | None = None


def localiser_map(
    analysis: Analysis, localisers: Sequence[Localiser], geometry: Geometry
) -> np.ndarray | None:
    """Average the language tasks' maps.

    Parameters
    ----------
    analysis : Analysis
        The record, to which the maps that were used, and a warning for each other, are added.
    localisers : sequence of Localiser
        The maps.
    geometry : Geometry
        The locations to resample them to.

    Returns
    -------
    ndarray of shape (n_locations,), or None
        The mean t or z, over the maps that have data at each location. None if no map can be used.
    """
    maps = []
    used: list[LocaliserEntry] = []
    for localiser in localisers:
        record = localiser.record
        file_name = localiser.path.name if localiser.path else None
        task = record.task if record else file_name
        try:
            maps.append(_read_localiser(localiser, geometry))
        except SkippedError as skip:
            analysis.warn(f"The task {task} does not localise the seeds: {skip}.")
            continue
        contrast = record.leading.contrast if record and record.leading else None
        used.append(
            {"session": record.session if record else None, "task": str(task), "contrast": contrast}
        )
    analysis.details["localisers"] = used
    return np.ma.masked_invalid(maps).mean(axis=0).filled(np.nan) if maps else None


def _read_localiser(localiser: Localiser, geometry: Geometry) -> np.ndarray:
    """Read one task's map onto a geometry, or raise `SkippedError` with the reason."""
    record = localiser.record
    # Finished maps come in no order, and one of them may be the control against the task.
    names = record.details.get("contrasts", []) if record else []
    if record and not record.leading and len(names) > 1:
        raise SkippedError(
            f"its finished maps hold several contrasts ({', '.join(names)}). Choose the language "
            f"one, as in --contrast {names[0]}={names[0]}"
        )
    if localiser.path is None:
        raise SkippedError("it could not be analysed")
    image = read_statmap(localiser.path, geometry.space, getattr(geometry, "transform", None))
    if image.misplaced and not (record and record.settings["source"] == "glm"):
        raise SkippedError(f"its map does not seem to be in {geometry.space}")
    return resample(image.values, image.geometry, geometry)
