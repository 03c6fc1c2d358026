"""Several tasks in one session, and the advice to scan for longer, with real noise and patterns."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.calibration.real_exams import Recording, analyse, record
from benchmarks.calibration.real_scans import N_PATTERNS, NOISE_SOURCES, SECONDS, SPACE, new_exam
from benchmarks.calibration.suite import Row, Suite, summary_row
from bids_lateral.analysis.measure import measure_maps
from bids_lateral.analysis.person import summarise_session
from bids_lateral.analysis.records import Analysis
from bids_lateral.analysis.results import Result
from bids_lateral.analysis.task.panel import combine_panel
from bids_lateral.inputs.names import COMBINED
from bids_lateral.methods.verdict.summary import Summary
from bids_lateral.settings import Options

FAINT = 0.5
# Each task's response, as a share of the usual one.
PANELS = {"three faint tasks": (FAINT, FAINT, FAINT), "one good task and two failed": (1, 0, 0)}
ADVICE = "advice"


@dataclass(frozen=True)
class Person:
    """One simulated person. Their number chooses the real pattern and the source of noise."""

    case: str
    brain: str
    number: int


def simulate(person: Person, data_dir: Path, rng: np.random.Generator) -> list[Row]:
    """Scan one person, and return a row for each way to analyse the scans."""
    is_mirrored = bool(rng.integers(2))
    sources = list(NOISE_SOURCES)
    noise = sources[person.number // N_PATTERNS % len(sources)]

    def scan(strength: float) -> Recording:
        exam = new_exam(data_dir, noise, person.number % N_PATTERNS, person.brain, rng, strength)
        return record(exam, is_mirrored, rng)

    def row(way: str, summary: Summary) -> Row:
        return summary_row(summary, is_mirrored, case=f"{person.case}, {way}", brain=person.brain)

    if person.case == ADVICE:
        first = scan(FAINT)
        before = analyse([first]).summary
        if before.more_minutes is None:
            return []
        more = [scan(FAINT) for _ in range(round(before.more_minutes * 60 / SECONDS))]
        lean = Summary(str(before.lean), None, "")
        return [row("the first lean", lean), row("followed", analyse([first, *more]).summary)]

    runs = [scan(strength) for strength in PANELS[person.case]]
    tasks = [analyse([run]) for run in runs]
    return [
        row("the first alone", tasks[0].summary),
        row("as runs of one task", analyse(runs).summary),
        row("as a panel", as_panel([task.result for task in tasks])),
    ]


def as_panel(tasks: Sequence[Result]) -> Summary:
    """Combine several tasks and summarise the session, as the workflow does."""
    for number, task in enumerate(tasks, start=1):
        task.record.task = f"task{number}"
    panel = Analysis("task", None, COMBINED, SPACE)
    panel.is_language = True
    measure_maps(combine_panel(panel, tasks), Options())
    return summarise_session([panel, *(task.record for task in tasks)])


def _people() -> list[Person]:
    sizes = {"three faint tasks": 88, "one good task and two failed": 44, ADVICE: 88}
    people = []
    for case, size in sizes.items():
        for brain in ("symmetric", "left"):
            people += [Person(case, brain, number) for number in range(size)]
    return people


SUITE = Suite("panels", _people(), simulate)
