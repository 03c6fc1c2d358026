"""The participant level: plan each person's analyses, run the graph, and report the outcome."""

import json
import logging
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

from nipype import Node, Workflow

from bids_lateral.analysis.held_series import holding
from bids_lateral.errors import InputError
from bids_lateral.inputs.names import entity_name
from bids_lateral.inputs.plan import Plan
from bids_lateral.inputs.records import Run
from bids_lateral.interfaces.base import RESULT_FOLDER
from bids_lateral.interfaces.person import PROBLEMS
from bids_lateral.outputs.folder import read_analysis
from bids_lateral.outputs.gather import gather
from bids_lateral.outputs.participant import read_participant
from bids_lateral.outputs.reruns.planning import plan_participant
from bids_lateral.outputs.reruns.publishing import mark_outdated
from bids_lateral.report.views import Progress, write_participant_views
from bids_lateral.settings import Settings
from bids_lateral.workflow.engine import run_workflow, write_graph
from bids_lateral.workflow.participant import init_participant_wf, result_folder

logger = logging.getLogger(__name__)

# nipype's scheduling slows with the square of the graph, so a large study goes in batches.
_MIN_BATCH = 64
_BATCH_PER_CORE = 8


def run_participants(settings: Settings, subjects: Sequence[str], progress: Progress) -> list[str]:
    """Plan and analyse participants, in batches. One person's failure does not stop the others.

    Parameters
    ----------
    settings : Settings
        The command's settings.
    subjects : sequence of str
        The participants' labels, without ``sub-``.
    progress : callable
        Called with the number of people finished so far and the total.

    Returns
    -------
    list of str
        A message for each failure.
    """
    failures: list[str] = []
    size = max(_MIN_BATCH, _BATCH_PER_CORE * settings.nprocs)
    for start in range(0, len(subjects), size):
        plans = [plan_participant(settings, subject) for subject in subjects[start : start + size]]
        failures += run_plans(settings, plans, _Tracker(start, len(subjects), progress))
    return failures


def run_plans(
    settings: Settings, plans: Sequence[Plan], tracker: "_Tracker | None" = None
) -> list[str]:
    """Run the planned analyses of some people as one graph.

    Parameters
    ----------
    settings : Settings
        The command's settings.
    plans : sequence of Plan
        One plan for each person.
    tracker : callable, optional
        Receives nipype's status calls. By default each step is logged.

    Returns
    -------
    list of str
        A message for each failure.
    """
    if tracker is None:
        tracker = _Tracker(0, len(plans), lambda done, total: None)
    with _work_folder(settings) as work_dir:
        return _run_batch(settings, plans, work_dir, tracker)


class _Tracker:
    """A status callback for nipype, which logs each step and counts the finished people."""

    def __init__(self, done: int, total: int, progress: Progress) -> None:
        self.done = done
        self.total = total
        self.progress = progress
        progress(done, total)

    def __call__(self, node: Node, status: str) -> None:
        inputs = node.inputs
        step = node.name.partition("_")[0]
        if status == "start" and not node.run_without_submitting:
            if hasattr(inputs, "plan"):
                label = f"sub-{inputs.plan.subject}: {step}"
            else:
                labels = entity_name(ses=inputs.session, task=inputs.task, space=inputs.space)
                label = f"sub-{inputs.subject}: {labels.replace('_', ' ')} {step}"
            logger.info("[%d/%d done] %s", self.done, self.total, label)
        elif step == "report":
            self.done += 1
            self.progress(self.done, self.total)


@contextmanager
def _work_folder(settings: Settings) -> Iterator[Path]:
    """Yield the user's work folder, or else a temporary one."""
    if settings.work_dir:
        settings.work_dir.mkdir(parents=True, exist_ok=True)
        yield settings.work_dir
    else:
        with TemporaryDirectory(prefix="bids-lateral-") as folder:
            yield Path(folder)


def _run_batch(
    settings: Settings, plans: Sequence[Plan], work_dir: Path, tracker: _Tracker
) -> list[str]:
    """Build and run the graph of a batch of people, and return the failures."""
    failures = []
    writable = []
    for plan in plans:
        try:
            mark_outdated(settings.output_dir, plan.subject, plan.replaces)
            writable.append(plan)
        except InputError as error:
            failures.append(str(error))
    if not writable:
        return failures

    workflow = Workflow("bids_lateral_wf", str(work_dir))
    threads = _threads(settings, writable)
    people = [init_participant_wf(settings, plan.subject, plan, threads) for plan in writable]
    workflow.add_nodes(people)
    report_dirs = []
    for plan, person in zip(writable, people, strict=True):
        person_dir = work_dir / workflow.name / person.name
        _forget_failures(plan, person_dir)
        report_node = next(name for name in person.list_node_names() if name.startswith("report"))
        # `_finish` takes this node's file as the sign that the person's graph ran to its end.
        shutil.rmtree(person_dir / report_node, ignore_errors=True)
        report_dirs.append(person_dir / report_node)
    if settings.write_graph:
        logger.info("The graph is in %s.", write_graph(workflow, settings.output_dir / "logs"))
    _preload_nilearn(settings, writable)
    with holding(_read_twice(settings, writable)):
        run_workflow(workflow, settings, tracker)
    for plan, report_dir in zip(writable, report_dirs, strict=True):
        failures += _finish(plan, report_dir)
    return failures


def _preload_nilearn(settings: Settings, plans: Sequence[Plan]) -> None:
    """Import nilearn's GLM before the workers fork, so that each need not spend a second on it."""
    jobs = [job for plan in plans for job in plan.jobs]
    n_models = sum(job.kind == "task" and bool(job.runs) for job in jobs)
    if n_models > 1 and settings.plugin_file is None:
        import_module("nilearn.glm.first_level")


def _forget_failures(plan: Plan, person_dir: Path) -> None:
    """Remove failed and unfinished steps from the cache, as their cause may have been mended."""
    for job in plan.jobs:
        steps = result_folder(person_dir, job).parents[1]
        for step in steps.glob("*/"):
            try:
                analysis = read_analysis(step / RESULT_FOLDER)
            except InputError:
                analysis = None
            # nipype writes its result, then renames the hash file: a kill between leaves neither.
            if not analysis or analysis.failures or any(step.glob("_0x*_unfinished.json")):
                shutil.rmtree(step, ignore_errors=True)


def _threads(settings: Settings, plans: Sequence[Plan]) -> int:
    """Choose the threads for each step, sharing the cores among the jobs that can run at once."""
    if settings.omp_nthreads:
        return min(settings.omp_nthreads, settings.nprocs)
    parallel = sum(job.kind != "seed" for plan in plans for job in plan.jobs)
    return max(1, settings.nprocs // max(parallel, 1))


def _read_twice(settings: Settings, plans: Sequence[Plan]) -> list[Run]:
    """List the runs worth keeping in memory, because the seeds read them again in one process."""
    if settings.nprocs > 1 or len(plans) > 1:
        return []
    return [run for job in plans[0].jobs if job.kind == "seed" for run in job.runs]


def _finish(plan: Plan, report_dir: Path) -> list[str]:
    """Log a person's results and return the failures; if a worker died, save the rest first."""
    settings = plan.settings
    outcome = report_dir / PROBLEMS
    if outcome.exists():
        problems = json.loads(outcome.read_bytes())["Problems"]
    else:
        gather(plan, {job.key: result_folder(report_dir.parent, job) for job in plan.jobs})
        problems = write_participant_views(settings, plan.subject)

    outputs = read_participant(settings.output_dir, plan.subject)
    keys = {job.key for job in plan.jobs}
    made = [analysis for analysis in outputs.analyses if analysis.key in keys]
    for warning in outputs.warnings_of(made):
        logger.warning("%s", warning)
    for row in outputs.summary.fillna("").itertuples():
        session = f" ses-{row.session}" if row.session else ""
        logger.info("sub-%s%s: %s", plan.subject, session, row.statement)
    return list(dict.fromkeys([*outputs.failures_of(made), *problems]))
