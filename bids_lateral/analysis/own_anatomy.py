"""An analysis's maps on the person's own brain, and their clusters."""

from collections.abc import Callable
from dataclasses import dataclass, field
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
from bids_lateral.inputs.anatomy.own_anatomy import AnatomyFiles
from bids_lateral.methods.verdict.doubts import Code

_RESAMPLED_ROLES = ("regions", "mean_bold")


@dataclass
class Placed:
    """``maps`` lie on ``grid``; data in T1w space have neither. Keys name the analysed files."""

    brain: OwnBrain | None = None
    grid: Volume | None = None
    maps: dict[str, np.ndarray] = field(default_factory=dict)
    clusters: dict[str, pd.DataFrame] = field(default_factory=dict)


class Placer:
    """Places a person's analyses in turn, and keeps the last T1 and transform for the next."""

    def __init__(self) -> None:
        self._brain, self._grid = lru_cache(1)(read_own_brain), lru_cache(1)(OwnGrid)

    def place(
        self, analysis: Analysis, files: AnatomyFiles | str | None, read: Callable[[str], BrainMap]
    ) -> Placed:
        """Resample a volume analysis to the T1, and list its clusters.

        Parameters
        ----------
        analysis
            A finished one. Any fault of the anatomy becomes one of its warnings.
        files
            The anatomy, or what is missing of it.
        read
            Opens a map that the record names.

        Returns
        -------
        Placed
            Without a usable T1, the clusters alone.
        """
        shown = [m for m in analysis.maps if analysis.kind != "rest" or m.measure == "fchc"]
        images = {record.files["map"]: read(record.files["map"]) for record in shown}
        fault = files and f"{files}."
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
        # A distance from some of the lesions would pass for the distance from all.
        is_partial = any(doubt.code == Code.LESION_NOT_APPLIED for doubt in analysis.doubts)
        lesions = () if is_partial else files.lesions
        brain = self._brain(files.t1, files.brain_mask, files.adult_warp, lesions)
        placed, own_points = Placed(brain), None
        if files.warp:
            source = next(iter(images.values())).geometry
            assert isinstance(source, Volume)
            own = self._grid(brain, files.warp, tuple(voxel_sizes(source.affine).round(3)))
            placed.grid, own_points = own.grid, own.own_points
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
    if analysis.space == NATIVE:
        own_points = np.asarray
    tables = {}
    for record in analysis.maps if analysis.kind == "task" else ():
        name, threshold = record.files["map"], cluster_threshold(record.top10_cut)
        geometry, values = images[name].geometry, images[name].values
        tables[name] = cluster_table(geometry, values, threshold, own_points, distances)
    return tables
