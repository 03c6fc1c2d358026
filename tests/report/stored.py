"""Outputs of any shape, written by the workflow's own writers from planted maps."""

from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from bids_lateral.analysis.measure import MeasuredMap, measure_maps
from bids_lateral.analysis.records import Analysis, MapRecord
from bids_lateral.analysis.results import MapResult, Result
from bids_lateral.analysis.seed.measurements import SeedResult
from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.regions.atlas import brain_mask, template_geometry
from bids_lateral.brain.regions.definitions import Regions, load_regions
from bids_lateral.inputs.plan import Job, Plan
from bids_lateral.methods.verdict.evidence import Evidence
from bids_lateral.methods.verdict.rules import Uncertainty
from bids_lateral.outputs.folder import AnalysisFolder
from bids_lateral.outputs.gather import gather
from bids_lateral.outputs.results import write_indices, write_maps, write_seeds
from bids_lateral.report.participant.report import write_participant_report
from bids_lateral.settings import Options, Settings

MNI = "MNI152NLin2009cAsym"
COARSE = template_geometry(MNI, 7)
LEFT_BLOBS = np.array([[-50, 20, 12], [-56, -40, 2]])
RIGHT_BLOBS = LEFT_BLOBS * [-1, 1, 1]


def planted(geometry, centres, xyz=None, brain=None):
    """Blobs at template coordinates, in a brain that is negative elsewhere."""
    xyz = geometry.template_xyz if xyz is None else xyz
    distance = np.linalg.norm(xyz[:, None] - centres, axis=2).min(axis=1)
    values = 9 * np.exp(-0.5 * (distance / 9) ** 2) - 0.5
    brain = brain_mask(geometry) if brain is None else brain
    return np.where(brain, values, np.nan).astype(np.float32)


@dataclass
class Planted:
    """One analysis. ``margin`` is its intervals' half-width, or None; ``margins``, by region."""

    centres: np.ndarray = field(default_factory=lambda: LEFT_BLOBS)
    kind: str = "task"
    task: str = "verbs"
    session: str | None = None
    contrasts: tuple = ("generate",)
    margin: float | None = 0.3
    margins: dict = field(default_factory=dict)
    geometry: Geometry = COARSE
    values: np.ndarray | None = None
    regions: Regions | None = None
    warnings: tuple = ()
    lesions: tuple = ()
    details: dict = field(default_factory=dict)
    doubts: tuple = ()
    # If given, they replace the checks that the analysis made of each map.
    checks: tuple | None = None


@dataclass
class PlantedSeeds:
    """A seed analysis: its record, and the maps and regions to write."""

    analysis: Analysis
    result: SeedResult


def store(output_dir, *items, subject="01", problems=()):
    """Write and publish a person as the workflow does. Every task counts as language.

    Each item is a Planted, a PlantedSeeds, or the record of a failed analysis.
    """
    settings = Settings(output_dir.parent / "bids", output_dir)
    jobs = []
    folders = {}
    with TemporaryDirectory() as work:
        for number, item in enumerate(items):
            folder = Path(work, str(number))
            folder.mkdir()
            analysis = _write(item, folder, subject)
            job = Job(
                analysis.kind, subject, analysis.session, analysis.task, analysis.space, settings
            )
            jobs.append(job)
            folders[job.key] = folder
        tasks = frozenset(job.task for job in jobs if job.kind == "task")
        plan = Plan(subject, settings, tuple(jobs), tasks, problem=" ".join(problems) or None)
        gather(plan, folders)


def report(folder, browse, *items, **options):
    store(folder, *items, **options)
    assert write_participant_report(folder, "01") == []
    return browse(folder / "sub-01.html")


def _write(item, path, subject):
    if isinstance(item, Planted):
        result = _planted_result(item)
        folder = AnalysisFolder(path, subject, result.record)
        write_maps(folder, result)
        measure_maps(result, Options())
        if item.checks is not None:
            for record in result.record.maps:
                record.checks = list(item.checks)
        write_indices(folder, result)
    elif isinstance(item, PlantedSeeds):
        folder = AnalysisFolder(path, subject, item.analysis)
        write_seeds(folder, item.result)
    else:
        folder = AnalysisFolder(path, subject, item)
    folder.close()
    return folder.analysis


def _planted_result(item):
    """Make what a model's fit would return: the maps and their intervals, not yet measured."""
    geometry = item.geometry
    is_task = item.kind == "task"
    regions = item.regions or load_regions(geometry)
    settings = {"source": "statmaps", "threshold": 3.1} if is_task else {"denoise": []}
    settings |= {"smoothing_fwhm": 0, "language_mask": "built-in", "cortex_mask": None, "rois": {}}
    if "weights" in item.details:
        settings["tasks"] = sorted(item.details["weights"])
    analysis = Analysis(
        item.kind,
        item.session,
        item.task if is_task else "rest",
        geometry.space,
        settings=settings,
        warnings=list(item.warnings),
        details={"lesions": list(item.lesions), "shown_only": sorted(regions.shown_only)}
        | item.details,
        doubts=list(item.doubts),
    )
    values = planted(geometry, item.centres) if item.values is None else item.values
    measured = MeasuredMap(geometry, regions, values, np.isfinite(values))
    indices = measured.top10_indices()
    spread = {
        (roi, method): _spread(index.li, item.margins.get(roi, item.margin))
        for (roi, method), index in indices.items()
        if method == "top10"
    }
    measure, stat = ("task", "t") if is_task else ("fchc", "fchc")
    if analysis.is_panel:
        measure = "combined"
    contrasts = item.contrasts if is_task else [None]
    maps = [
        MapResult(MapRecord(measure, contrast, stat, None), {stat: values}, Evidence(spread))
        for contrast in contrasts
    ]
    return Result(analysis, geometry, regions, maps)


def _spread(li, margin):
    if margin is None or np.isnan(li):
        return None
    p_side = 1e-4 if abs(li) > margin else 0.5
    return Uncertainty(max(li - margin, -1), min(li + margin, 1), p_side, 0.005)
