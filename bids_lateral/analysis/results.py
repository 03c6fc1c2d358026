"""What an analysis returns: its maps and tables as values, beside its record."""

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
    """A task map with its null maps, at the locations of ``index``; ``shifted`` needs a series."""

    index: np.ndarray
    task_map: TaskMap
    shifted: ShiftedEffect | None = None


@dataclass
class MapResult:
    """One contrast, or one measure of rest. ``values[record.stat]`` is the map that gets indices.

    Its ``rows`` of the laterality table, and its ``tables`` by role, are empty until it has them.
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
    """A task, a resting scan or finished maps, in one session and space.

    ``run_tables`` are by run and role, and their ``attrs`` go into their sidecars.
    """

    record: Analysis
    geometry: Geometry
    regions: Regions
    maps: list[MapResult]
    mean_bold: np.ndarray | None = None
    run_tables: dict[str, dict[str, pd.DataFrame]] = field(default_factory=dict)

    @property
    def rows(self) -> list[dict[str, Any]]:
        return [row for item in self.maps for row in item.rows]
