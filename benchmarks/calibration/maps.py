"""Real finished maps, as they are, with their sign reversed, and with known foci added."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.calibration.map_scans import foci
from benchmarks.calibration.suite import PERSON, Row, Suite, summary_row
from benchmarks.calibration.task import Outcome
from benchmarks.calibration.task_scans import RESAMPLES
from bids_lateral import map_laterality
from bids_lateral.analysis.task.folding import finished_task_map
from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.io.images import read_statmap
from bids_lateral.brain.regions.definitions import Regions, load_regions
from bids_lateral.methods.indices.formulas import top10_cut, top10_index
from bids_lateral.methods.indices.table import region_indices
from bids_lateral.methods.task.evidence import map_evidence
from bids_lateral.methods.task.glm import TaskMap
from bids_lateral.methods.verdict.summary import Finding, Summary, summarise

JUDGED = ("language", "frontal", "temporal", "broca", "wernicke")
HEADLINE = ("top10",)


@dataclass(frozen=True)
class Case:
    """A folder of real z maps, which are multiplied by ``sign`` and get foci of these heights."""

    name: str
    brain: str
    folder: str
    sign: int = 1
    heights: tuple[float, float] = (0, 0)


CASES = (
    Case("speech, with the sign reversed", "unknown", "language-maps", sign=-1),
    Case("weak foci", "symmetric", "near-null-maps", heights=(4, 4)),
    Case("strong foci", "symmetric", "near-null-maps", heights=(8, 8)),
    Case("strong foci", "left", "near-null-maps", heights=(8, 2.7)),
    Case("strong foci", "right", "near-null-maps", heights=(2.7, 8)),
)


def judge_case(case: Case, data_dir: Path, rng: np.random.Generator) -> list[Row]:
    """Judge each map of a case."""
    summaries = _summaries(data_dir / case.folder, case.sign, case.heights, seed=0)
    return [summary_row(summary, case=case.name, brain=case.brain) for summary in summaries]


SUITE = Suite("maps", CASES, judge_case)


def real_summaries(
    folder: Path, sign: int = 1, heights: tuple[float, float] = (0, 0), seed: int = 0
) -> Counter[str]:
    """Count the verdicts of a folder's z maps, times ``sign``, with foci of these heights."""
    return Counter(summary.verdict for summary in _summaries(folder, sign, heights, seed))


def _summaries(folder: Path, sign: int, heights: tuple[float, float], seed: int) -> list[Summary]:
    summaries = []
    for path in sorted(folder.rglob("*_statmap.nii.gz")):
        image = read_statmap(path)
        regions = load_regions(image.geometry)
        values = sign * image.values + foci(image.geometry, regions, *heights)
        changed = image.geometry.to_image(values)
        changed.header.set_intent("z score")
        found = map_laterality(changed, image.geometry.space, random_seed=seed)
        summaries.append(found.summary)
    return summaries


def assess_maps(
    runs: Sequence[np.ndarray],
    geometry: Geometry,
    regions: Regions,
    stat: str,
    seed: int = 0,
    methods: Sequence[str] = HEADLINE,
) -> Outcome:
    """Judge a person's finished maps by their intervals alone, without the checks."""
    found = finished_task_map(runs, geometry, regions, stat, RESAMPLES, seed)
    if found is None:
        raise ValueError("The map's noise cannot be measured.")
    index, task_map = found
    sides = {
        name: tuple(
            (regions.masks[name] & side)[index] for side in (geometry.is_left, geometry.is_right)
        )
        for name in JUDGED
    }
    return _assess(task_map, regions.cortex[index], sides, methods)


def _assess(task_map: TaskMap, cortex: np.ndarray, sides: dict, methods: Sequence[str]) -> Outcome:
    t, evidence = task_map.t, map_evidence(task_map, cortex, sides, methods)
    cut, lis, findings = top10_cut(t[cortex]), {}, []
    for name, (left, right) in sides.items():
        indices = region_indices(t[left], t[right]) | {"top10": top10_index(t[left], t[right], cut)}
        lis |= {(name, method): indices[method].li for method in methods}
        judgement = evidence.judge(name, "top10", lis[name, "top10"])
        findings.append(Finding.of("task", False, name, judgement))
    verdicts = {PERSON: summarise(findings).verdict}
    return Outcome(float(t.max()), lis, dict(evidence.uncertainty), verdicts)
