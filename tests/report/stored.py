"""Outputs of any shape, written by the workflow's own writers from planted maps."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bids_lateral.analysis.columns import laterality_table
from bids_lateral.analysis.measure import MeasuredMap
from bids_lateral.analysis.records import Analysis, MapRecord
from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.regions.atlas import brain_mask, template_geometry
from bids_lateral.brain.regions.definitions import Regions, load_regions
from bids_lateral.methods.indices.formulas import region_indices
from bids_lateral.methods.verdict.evidence import Evidence
from bids_lateral.methods.verdict.rules import Uncertainty
from bids_lateral.outputs.folder import AnalysisFolder, read_rows
from bids_lateral.outputs.gather import summarise_stored
from bids_lateral.outputs.participant import ParticipantOutputs
from bids_lateral.outputs.reruns.publishing import publish
from bids_lateral.report.participant.report import write_participant_report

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


def store(output_dir, *items, subject="01", problems=()):
    """Store a person with these analyses, each Planted or a ready record of a failure."""
    analyses, rows, files = [], [], {}
    for number, item in enumerate(items):
        if isinstance(item, Planted):
            folder = output_dir / ".stages" / f"{subject}-{number}"
            item = _analyse(item, folder, subject)
            rows += read_rows(folder).to_dict("records")
            files |= {file: folder / file for file in item.files}
        analyses.append(item)
    table = laterality_table(rows)
    outputs = ParticipantOutputs(subject, analyses, table, pd.DataFrame(), list(problems))
    publish(output_dir, replace(outputs, summary=summarise_stored(outputs)), files, [])


def report(folder, browse, *items, **options):
    store(folder, *items, **options)
    assert write_participant_report(folder, "01") == []
    return browse(folder / "sub-01.html")


def _analyse(item, folder, subject):
    geometry, is_task = item.geometry, item.kind == "task"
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
        is_language=is_task,
        settings=settings,
        warnings=list(item.warnings),
        details={"lesions": list(item.lesions), "shown_only": sorted(regions.shown_only)}
        | item.details,
        doubts=list(item.doubts),
    )
    stage = AnalysisFolder(folder, subject, analysis)
    stage.write_regions(geometry, regions)
    values = planted(geometry, item.centres) if item.values is None else item.values
    measured = MeasuredMap(geometry, regions, values, np.isfinite(values))
    indices = measured.top10_indices()
    spread = {
        (roi, method): _spread(index.li, item.margins.get(roi, item.margin))
        for (roi, method), index in indices.items()
        if method == "top10"
    }
    if is_task:
        for roi, (left, right) in measured.sides.items():
            others = region_indices(values[left], values[right])
            indices |= {(roi, method): index for method, index in others.items()}
    measure, stat = ("task", "t") if is_task else ("fchc", "fchc")
    measure = "combined" if analysis.is_panel else measure
    for contrast in item.contrasts if is_task else [None]:
        stage.add_rows(measured.rows(indices, spread), measure=measure, contrast=contrast)
        record = MapRecord(measure, contrast, stat, measured.cut)
        name = stage.name("statmap", contrast=contrast, stat=stat)
        record.files["map"] = stage.write_map(name, geometry, values, "Planted.")
        record.judgements = {
            roi: found
            for (roi, _), found in measured.judgements(indices, Evidence(spread)).items()
            if roi not in regions.shown_only
        }
        measured.store(stage, record, contrast=contrast)
    stage.close()
    return analysis


def _spread(li, margin):
    if margin is None or np.isnan(li):
        return None
    p_side = 1e-4 if abs(li) > margin else 0.5
    return Uncertainty(max(li - margin, -1), min(li + margin, 1), p_side, 0.005)
