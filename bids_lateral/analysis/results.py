"""What an analysis returns: its maps and tables in memory, beside its record."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bids_lateral.analysis.records import Analysis, MapRecord
from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.regions.definitions import Regions
from bids_lateral.methods.task.glm import TaskMap
from bids_lateral.methods.task.shifts import ShiftedEffect
from bids_lateral.methods.verdict.evidence import Evidence


@dataclass(frozen=True)
class Noise:
    """A task map with the null maps that describe its noise.

    Attributes
    ----------
    index : numpy.ndarray of int, shape (m,)
        The locations of the geometry that the maps cover.
    task_map : TaskMap
        The contrast and its null maps, over those m locations.
    shifted : ShiftedEffect or None
        The contrast with its events moved in time. A finished map has none.
    """

    index: np.ndarray
    task_map: TaskMap
    shifted: ShiftedEffect | None = None


@dataclass
class MapResult:
    """One contrast, or one measure of rest.

    Attributes
    ----------
    values : dict of str to numpy.ndarray, shape (n,)
        Its maps by statistic. ``values[record.stat]`` is the one that gets indices.
    evidence : Evidence
        Its intervals, doubts and checks.
    rows, tables
        Its rows of the laterality table, and its other tables by role. `measure_maps` fills them
        in.
    """

    record: MapRecord
    values: dict[str, np.ndarray]
    evidence: Evidence
    dof: int | None = None
    # Of a task's leading contrast, for a panel of tasks.
    noise: Noise | None = None
    rows: list[dict[str, Any]] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)


@dataclass
class Result:
    """The maps of a task, a resting scan or finished maps, in one session and space.

    Attributes
    ----------
    mean_bold : numpy.ndarray, shape (n,), or None
        The mean over time and runs. Finished maps have none.
    run_tables : dict of str to dict of str to pandas.DataFrame
        Each run's tables by role. Their ``attrs`` go into their sidecars.
    """

    record: Analysis
    geometry: Geometry
    regions: Regions
    maps: list[MapResult]
    mean_bold: np.ndarray | None = None
    run_tables: dict[str, dict[str, pd.DataFrame]] = field(default_factory=dict)

    @property
    def rows(self) -> list[dict[str, Any]]:
        """All the maps' rows of the laterality table."""
        return [row for item in self.maps for row in item.rows]
