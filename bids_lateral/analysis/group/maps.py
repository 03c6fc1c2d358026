"""Average people's maps: mean maps with their peaks, and composite maps of seed connectivity."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from bids_lateral.analysis.group.common import Row
from bids_lateral.analysis.group.people import GroupMember
from bids_lateral.analysis.group.strata import Stratum, name_strata
from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.geometry.resampling import resample
from bids_lateral.brain.io.images import BrainMap
from bids_lateral.brain.spaces import is_individual
from bids_lateral.inputs.names import entity_name
from bids_lateral.methods.group.running import MapMeans, Moments
from bids_lateral.methods.indices.formulas import top10_cut, top10_map
from bids_lateral.methods.seed.regions import FIRST_SEED, MIN_FOR_T, composite_p, in_clusters

# If everyone has a mask of their own, each person is a stratum. This limit then bounds the memory.
_MAX_VARIANTS = 8


class GroupMap(NamedTuple):
    """One group map, or the reason why there is none.

    Attributes
    ----------
    row : dict
        Its row of maps.tsv.
    stem : str
        The entities that tell its file from the stratum's others.
    image : BrainMap or None
        The map, or None if ``row`` gives a reason.
    peaks : tuple of dict
        Its rows of peaks.tsv.
    """

    row: Row
    stem: str = ""
    image: BrainMap | None = None
    peaks: tuple[Row, ...] = ()


class _Grid:
    """One stratum's sums, on the grid of its first person."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry
        self.has_whole_masks = False
        self.masks: dict[str, np.ndarray] = {}
        self.means: dict[tuple, MapMeans] = defaultdict(partial(MapMeans, geometry.n))
        self.seeds: dict[tuple, Moments] = defaultdict(partial(Moments, geometry.n))
        self.resampled: set[str] = set()

    def take(self, person: str, image: BrainMap, values: np.ndarray) -> np.ndarray:
        """Resample values from an image's grid to this one, noting whose grid differed."""
        if not image.geometry.same_grid(self.geometry):
            self.resampled.add(person)
        return resample(values, image.geometry, self.geometry)

    def widen(self, masks: dict[str, np.ndarray], is_whole: bool) -> None:
        """Add one person's regions to the union of everyone's.

        People's regions differ only by their lesions. So the union is complete (``is_whole``) once
        it holds a person without one.
        """
        self.masks |= {name: mask | self.masks.get(name, False) for name, mask in masks.items()}
        self.has_whole_masks = is_whole


class MapSums:
    """Accumulates the sums of people's maps, stratum by stratum.

    Attributes
    ----------
    members : dict of Stratum to set of str
        The people in each stratum.
    """

    def __init__(self) -> None:
        self.members: dict[Stratum, set[str]] = defaultdict(set)
        self._grids: dict[Stratum, _Grid] = {}

    def add(self, person: GroupMember, cohort: str | None) -> None:
        """Add one person's maps, to everyone's sums and to those of their cohort, if any."""
        name = person.name
        for stratum in person.strata:
            self.members[stratum].add(name)

        for entry, image, cut, read_masks, has_lesion in person.maps:
            grid = self._grid(entry.stratum, image.geometry)
            if grid is None:
                continue
            raw = grid.take(name, image, image.values)
            top = grid.take(name, image, top10_map(image.values, cut))
            grid.means[entry.measure, None].add(raw, top)
            if cohort is not None:
                grid.means[entry.measure, cohort].add(raw, top)
            if not grid.has_whole_masks:
                masks = {roi: grid.take(name, image, mask) for roi, mask in read_masks().items()}
                grid.widen(masks, is_whole=not has_lesion)

        for seeds in person.seeds:
            if not seeds.maps:
                continue
            _, first_image = seeds.maps[0]
            grid = self._grid(seeds.stratum, first_image.geometry)
            if grid is None:
                continue
            maps = [(row, grid.take(name, image, image.values)) for row, image in seeds.maps]
            for labels, values in chain(maps, _against_first_seed(maps)):
                grid.seeds[tuple(labels.items())].add(values)

    def merge(self, later: "MapSums") -> bool:
        """Add the sums of a later batch of people.

        Parameters
        ----------
        later : MapSums
            Their sums.

        Returns
        -------
        bool
            False, with nothing added, if that batch used another grid or reached the limit on
            variants. Its people must then be added one by one.
        """
        for stratum in later.members:
            own = self._grids.get(stratum)
            other = later._grids.get(stratum)
            differs = own and other and not own.geometry.same_grid(other.geometry)
            if differs or later._is_full(stratum):
                return False
        for stratum, people in later.members.items():
            self.members[stratum] |= people
        for stratum, other in later._grids.items():
            grid = self._grid(stratum, other.geometry)
            if grid is None:
                continue
            for key, means in other.means.items():
                grid.means[key].merge(means)
            for key, moments in other.seeds.items():
                grid.seeds[key].merge(moments)
            grid.resampled |= other.resampled
            if not grid.has_whole_masks:
                grid.widen(other.masks, other.has_whole_masks)
        return True

    def maps(self) -> Iterator[tuple[Stratum, GroupMap]]:
        """Yield each map with its stratum, so that it can be written before the next is made."""
        for stratum, name in name_strata(self.members).items():
            labels = {"stratum": name, "space": stratum.space}
            grid = self._grids.get(stratum)
            if grid is not None:
                moved = len(grid.resampled)
                for item in chain(_mean_maps(grid, labels), _seed_maps(grid, labels)):
                    if item.image and moved:
                        note = f"{moved} of the stratum's people were resampled from another grid."
                        item.row["note"] = f"{item.row.get('note', '')} {note}".strip()
                    yield stratum, item
                continue
            reason = "nobody has a map"
            if self._is_full(stratum):
                reason = f"only the first {_MAX_VARIANTS} variants of the settings get maps"
            elif is_individual(stratum.space):
                reason = "maps in people's own spaces cannot be averaged"
            yield stratum, GroupMap(labels | {"reason": reason})

    def _grid(self, stratum: Stratum, geometry: Geometry) -> _Grid | None:
        """Get a stratum's sums, starting them on this geometry unless there are too many."""
        if stratum not in self._grids and not self._is_full(stratum):
            self._grids[stratum] = _Grid(geometry)
        return self._grids.get(stratum)

    def _is_full(self, stratum: Stratum) -> bool:
        """Tell whether the stratum's task and space already have the most variants allowed."""
        return sum(other.stem == stratum.stem for other in self._grids) >= _MAX_VARIANTS


def _mean_maps(grid: _Grid, stratum: Row) -> Iterator[GroupMap]:
    """Yield the mean map, its top 10%, and the mean of people's top 10%, for each cohort."""
    cohorts = sorted({cohort for _, cohort in grid.means if cohort})
    for (measure, cohort), sums in grid.means.items():
        labels = {**stratum, "measure": measure, "cohort": cohort, "n": sums.people}
        mean, mean_of_top = sums.means()
        top = top10_map(mean, top10_cut(mean[grid.masks["mask:cortex"]]))
        group = _label(cohorts.index(cohort) + 1, cohort) if cohort else None
        stem = entity_name(cohort=group, desc=measure)
        for stat, values in (("mean", mean), ("top10", top), ("meantop10", mean_of_top)):
            # Names with a colon are the cortex and the hemispheres, not regions.
            rois = [roi for roi in grid.masks if ":" not in roi] if stat == "mean" else []
            peaks = tuple(labels | _peak(grid, roi, mean) for roi in rois)
            yield GroupMap(labels | {"stat": stat}, stem, BrainMap(grid.geometry, values), peaks)


def _peak(grid: _Grid, roi: str, mean: np.ndarray) -> Row:
    """Locate the maximum of a mean map within a region."""
    inside = np.flatnonzero(grid.masks[roi] & np.isfinite(mean))
    if not inside.size:
        return {"roi": roi, "reason": "the region has no data"}
    peak = inside[np.argmax(mean[inside])]
    place = dict(zip("xyz", grid.geometry.xyz[peak].round(1), strict=True))
    side = "left" if grid.masks["side:left"][peak] else "right"
    return {"roi": roi, "value": mean[peak], **place, "hemisphere": side}


def _seed_maps(grid: _Grid, stratum: Row) -> Iterator[GroupMap]:
    """Yield the mean, t and thresholded composite map of each seed (Hampson et al. 2002)."""
    geometry = grid.geometry
    for number, (link, sums) in enumerate(grid.seeds.items(), 1):
        labels = {**stratum, "measure": "seed", **dict(link), "n": sums.people}
        if labels.pop("descriptive"):
            labels["note"] = "The seed was defined in these data, so the map tests nothing."
        minus = labels.get("minus_seed")
        seed = labels["seed"] + (f"Minus{minus}" if minus else "")
        stem = entity_name(desc=_label(number, f"{seed}{labels['condition']}"))
        covered = 2 * sums.n >= sums.people
        mean = np.where(covered, sums.mean, np.nan)
        yield GroupMap(labels | {"stat": "mean"}, stem, BrainMap(geometry, mean))
        if sums.people < MIN_FOR_T:
            reason = f"it needs at least {MIN_FOR_T} people, and there are {sums.people}"
            yield GroupMap(labels | {"stat": "composite", "space": None, "reason": reason})
            continue
        t = np.where(covered & (sums.n >= MIN_FOR_T), sums.t, np.nan)
        p = composite_p(seed)
        yield GroupMap(labels | {"stat": "t"}, stem, BrainMap(geometry, t))
        kept = in_clusters(t, sums.passes(p), geometry.clusters, geometry.extent)
        yield GroupMap(labels | {"stat": "composite", "p_limit": p}, stem, BrainMap(geometry, kept))


def _against_first_seed(maps: list[tuple[Row, np.ndarray]]) -> Iterator[tuple[Row, np.ndarray]]:
    """Yield each other seed's map minus Broca's, in the same data and condition."""
    for (first, first_values), (other, values) in product(maps, maps):
        is_same_data = all(first[name] == other[name] for name in ("data", "condition"))
        if is_same_data and first["seed"] == FIRST_SEED and other["seed"] != FIRST_SEED:
            labels = {**other, "minus_seed": first["seed"], "minus_source": first["seed_source"]}
            labels["descriptive"] = first["descriptive"] or other["descriptive"]
            yield labels, values - first_values


def _label(number: int, text: str) -> str:
    """Make a user's text safe in a file name, with a number that keeps it unique."""
    return f"{number:02}{re.sub(r'[^A-Za-z0-9]', '', text)[:40]}"
