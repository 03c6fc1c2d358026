"""The evidence for a task map's verdicts, be it of time series, a finished map or a panel."""

import numpy as np

from bids_lateral.analysis.measure import as_map, sides_within
from bids_lateral.analysis.records import MapRecord
from bids_lateral.analysis.results import Noise
from bids_lateral.analysis.task.check_anatomy import check_anatomy
from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.regions.definitions import Regions
from bids_lateral.methods.task.evidence import map_evidence, task_evidence
from bids_lateral.methods.verdict.evidence import Evidence


def gather_evidence(
    record: MapRecord,
    noise: Noise,
    geometry: Geometry,
    regions: Regions,
    covered: np.ndarray | None = None,
) -> Evidence:
    """Compute a task map's intervals, and run the checks on it.

    Parameters
    ----------
    record : MapRecord
        The map's record. Given a time series, it gains the timing of the response.
    noise : Noise
        The map with its null maps.
    geometry : Geometry
        Its grid or mesh, of n locations.
    regions : Regions
        The regions on that geometry.
    covered : numpy.ndarray of bool, shape (n,), optional
        Where the data have signal. By default, the locations of ``noise``.

    Returns
    -------
    Evidence
    """
    index = noise.index
    variance = as_map(geometry, index, noise.task_map.variance)
    covered = np.isfinite(variance) if covered is None else covered
    cortex = regions.cortex[index]
    sides = sides_within(geometry, regions, index)
    anatomy = check_anatomy(geometry, regions, index, covered)
    if noise.shifted is None:
        return map_evidence(noise.task_map, cortex, sides, anatomy=anatomy)

    evidence, timing = task_evidence(
        noise.task_map,
        noise.shifted,
        geometry.mirrored(variance)[index],
        geometry.template_xyz[index],
        cortex,
        sides,
        anatomy=anatomy,
    )
    record.timing = timing.to_json()
    return evidence
