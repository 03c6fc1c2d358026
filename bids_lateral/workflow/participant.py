"""One person's nipype graph: each analysis, then their anatomy, their summary and their report."""

import hashlib
import re
from collections.abc import Sequence
from pathlib import Path

from nipype import Merge, Node, Workflow

from bids_lateral.inputs.plan import Job, Plan
from bids_lateral.interfaces.base import RESULT_FOLDER
from bids_lateral.interfaces.person import PersonAnatomy, PersonReport, PersonSummary
from bids_lateral.outputs.reruns.planning import plan_participant
from bids_lateral.settings import Settings
from bids_lateral.workflow.memory import BASE_GB, estimate_gb
from bids_lateral.workflow.steps import job_steps

_SUMMARY_GB, _REPORT_GB = 0.5, 1.0


def init_participant_wf(
    settings: Settings, subject: str, plan: Plan | None = None, threads: int = 1
) -> Workflow:
    """Build the workflow that analyses one person and writes their outputs.

    Parameters
    ----------
    settings
        The study, the output folder and the options.
    subject
        The person's label, without ``sub-``.
    plan
        What to run, if that has been found already.
    threads
        For each analysis.

    Returns
    -------
    nipype.Workflow
        A failed analysis is put in the person's record, and stops none of the others.

    Examples
    --------
    >>> from bids_lateral.settings import Settings
    >>> workflow = init_participant_wf(Settings(bids_dir, Path("out").absolute()), "01")
    >>> [name.rpartition(".")[2] for name in workflow.list_node_names() if "_task_wf" in name]
    ['glm', 'indices']
    """
    plan = plan or plan_participant(settings, subject)
    person = Workflow(_name(f"sub-{subject}_wf"))
    parts = {job.key: init_analysis_wf(job, threads) for job in plan.jobs}
    person.add_nodes(list(parts.values()))

    def collect(name: str, jobs: Sequence[Job], target: Node | Workflow, field: str) -> None:
        if not jobs:
            return
        merge = Node(Merge(len(jobs)), _name(name), run_without_submitting=True)
        for number, job in enumerate(jobs, 1):
            source = f"{_last_step(job)}.record_file"
            if field.endswith("fit_files"):
                source = "indices.fit_file" if job.statmaps else "glm.fit_file"
            person.connect(parts[job.key], source, merge, f"in{number}")
        person.connect(merge, "out", target, field)

    for job in plan.jobs:
        collect(
            f"{job.key}_localisers", job.localisers, parts[job.key], "connectivity.localiser_files"
        )
        collect(f"{job.key}_tasks", job.parts, parts[job.key], "combine.fit_files")
    # Runs on different sessions of one person may share the work folder.
    tag = hashlib.sha256(" ".join(parts).encode()).hexdigest()[:6]
    summary = Node(PersonSummary(plan=plan), f"summary_{tag}", mem_gb=_SUMMARY_GB)
    report = Node(PersonReport(plan=plan), f"report_{tag}", mem_gb=_REPORT_GB)
    if plan.jobs:
        anatomy = Node(PersonAnatomy(plan=plan), f"anatomy_{tag}", mem_gb=BASE_GB)
        _keep_files(anatomy)
        collect(f"records_{tag}", plan.jobs, anatomy, "in_files")
        person.connect(anatomy, "out_files", summary, "in_files")
    person.connect(summary, "out_file", report, "in_files")
    return person


def init_analysis_wf(job: Job, threads: int = 1) -> Workflow:
    """A task, a panel or rest, with its indices; the indices of finished maps; or the seeds."""
    workflow = Workflow(_name(f"{job.key}_wf"))
    nodes = [
        Node(step, name, n_procs=threads, mem_gb=BASE_GB if number else estimate_gb(job))
        for number, (name, step) in enumerate(job_steps(job).items())
    ]
    for node in nodes:
        _keep_files(node)
    workflow.add_nodes(nodes)
    if len(nodes) > 1:
        workflow.connect(nodes[0], "fit_file", nodes[1], "fit_file")
    return workflow


def result_folder(person_dir: Path, job: Job) -> Path:
    """Where a job's last step leaves its result, within the folder of the person's workflow."""
    return person_dir / _name(f"{job.key}_wf") / _last_step(job) / RESULT_FOLDER


def _keep_files(node: Node) -> None:
    """A step's files are found through its record, so nipype would take them for unused."""
    node.config = {"execution": {"remove_unnecessary_outputs": False}}


def _last_step(job: Job) -> str:
    return "connectivity" if job.kind == "seed" else "indices"


def _name(text: str) -> str:
    """nipype and Graphviz take letters, digits and underscores."""
    return re.sub(r"\W", "_", text.replace("+", "_plus_"), flags=re.ASCII)
