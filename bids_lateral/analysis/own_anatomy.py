"""Put an analysis's maps on the person's own brain, and list their clusters."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
import pandas as pd
from nibabel.affines import voxel_sizes

from bids_lateral.analysis.records import Analysis
from bids_lateral.analysis.task.clusters import Points, cluster_table, cluster_threshold
from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.brain.io.images import BrainMap
from bids_lateral.brain.registration.own_brain import OwnBrain, OwnGrid, read_own_brain
from bids_lateral.brain.spaces import NATIVE
from bids_lateral.errors import InputError
from bids_lateral.inputs.anatomy.own_anatomy import AnatomyFiles, RegisteredAnatomy
from bids_lateral.methods.verdict.doubts import Code

_RESAMPLED_ROLES = ("regions", "mean_bold")


@dataclass
class Placed:
    """An analysis on the person's own brain.

    Attributes
    ----------
    brain : OwnBrain or None
        The T1 without the face, if there is a usable one.
    grid : Volume or None
        The grid in T1w space to which maps in a template were resampled.
    maps : dict of str to ndarray
        Those resampled maps, by the name of the analysed file.
    clusters : dict of str to DataFrame
        Each task map's table of clusters, by the same names.
    boldref : BrainMap or None
        The BOLD image by which a finished map was aligned with the T1.
    """

    brain: OwnBrain | None = None
    grid: Volume | None = None
    maps: dict[str, np.ndarray] = field(default_factory=dict)
    clusters: dict[str, pd.DataFrame] = field(default_factory=dict)
    boldref: BrainMap | None = None


class Placer:
    """Place a person's analyses in turn, keeping the last T1 and transform for the next."""

    def __init__(self) -> None:
        self._brain = lru_cache(1)(read_own_brain)
        self._grid = lru_cache(1)(OwnGrid)

    def place(
        self, analysis: Analysis, files: AnatomyFiles | str | None, read: Callable[[str], BrainMap]
    ) -> Placed:
        """Resample a volume analysis to the T1, and list its clusters.

        Parameters
        ----------
        analysis : Analysis
            A finished analysis. Any fault of the anatomy becomes one of its warnings.
        files : AnatomyFiles, str or None
            The anatomy, or a clause that says what is missing of it.
        read : callable
            Opens a map that the record names.

        Returns
        -------
        Placed
            Without a usable T1, the clusters alone.
        """
        shown = [m for m in analysis.maps if analysis.kind != "rest" or m.measure == "fchc"]
        images = {record.files["map"]: read(record.files["map"]) for record in shown}
        fault = f"{files}." if isinstance(files, str) else None
        if isinstance(files, AnatomyFiles):
            roles = [analysis.roles[role] for role in _RESAMPLED_ROLES if role in analysis.roles]
            if analysis.space != NATIVE:
                images |= {name: read(name) for name in roles}
            try:
                return self._on_t1(analysis, files, images)
            except InputError as error:
                fault = str(error)
        if fault:
            analysis.warn(f"The results are not shown on the person's own T1: {fault}")
        return Placed(clusters=_clusters(analysis, images))

    def _on_t1(
        self, analysis: Analysis, files: AnatomyFiles, images: dict[str, BrainMap]
    ) -> Placed:
        """Read the T1, and resample to it any maps that are in a template."""
        # A distance from some of the lesions would pass for the distance from all.
        is_partial = any(doubt.code == Code.LESION_NOT_APPLIED for doubt in analysis.doubts)
        lesions = () if is_partial else files.lesions
        placed = Placed()
        if isinstance(files, RegisteredAnatomy) and files.brain is not None:
            if not files.brain.t1.any():
                raise InputError(files.t1, "no brain was found in it", "")
            brain = replace(files.brain, lesion=None) if is_partial else files.brain
            if files.boldref is not None:
                placed.boldref = BrainMap(next(iter(images.values())).geometry, files.boldref)
        else:
            brain = self._brain(files.t1, files.brain_mask, files.adult_warp, lesions)
        placed.brain = brain
        own_points = None
        if files.warp:
            source = next(iter(images.values())).geometry
            assert isinstance(source, Volume)
            own = self._grid(brain, files.warp, tuple(voxel_sizes(source.affine).round(3)))
            placed.grid = own.grid
            own_points = own.own_points
            for name, image in images.items():
                move = own.labels if name == analysis.roles["regions"] else own.interpolated
                placed.maps[name] = move(image.values, source)
        distances = None if brain.lesion is None else brain.lesion_distances
        placed.clusters = _clusters(analysis, images, own_points, distances)
        analysis.warn(*brain.warnings)
        return placed


def _clusters(
    analysis: Analysis,
    images: dict[str, BrainMap],
    own_points: Points | None = None,
    distances: Points | None = None,
) -> dict[str, pd.DataFrame]:
    """Tabulate the clusters of each task map, by the name of its file."""
    if analysis.kind != "task":
        return {}
    if analysis.space == NATIVE:
        own_points = np.asarray
    tables = {}
    for record in analysis.maps:
        name = record.files["map"]
        image = images[name]
        threshold = cluster_threshold(record.top10_cut)
        tables[name] = cluster_table(image.geometry, image.values, threshold, own_points, distances)
    return tables
