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

_SUMMARY_GB = 0.5
_REPORT_GB = 1.0


def init_participant_wf(
    settings: Settings, subject: str, plan: Plan | None = None, threads: int = 1
) -> Workflow:
    """Build the workflow that analyses one person and writes their outputs.

    Parameters
    ----------
    settings : Settings
        The study, the output folder and the options.
    subject : str
        The person's label, without ``sub-``.
    plan : Plan, optional
        The analyses to run. By default they are planned from ``settings``.
    threads : int
        The number of threads for each analysis.

    Returns
    -------
    nipype.Workflow
        A failed analysis is put in the person's record, and stops none of the others.

    Notes
    -----
    Inputs
        None need to be connected: each node is given its files when the graph is built.
    Outputs
        The person's folder and HTML report in ``settings.output_dir``. The ``out_file`` of the
        summary node is the person's summary table.

    Examples
    --------
    >>> from bids_lateral.settings import make_settings
    >>> workflow = init_participant_wf(make_settings(bids_dir, "out"), "01")
    >>> [name.rpartition(".")[2] for name in workflow.list_node_names() if "_task_wf" in name]
    ['glm', 'indices']
    """
    plan = plan or plan_participant(settings, subject)
    person = Workflow(_name(f"sub-{subject}_wf"))
    parts = {job.key: init_analysis_wf(job, threads) for job in plan.jobs}
    person.add_nodes(list(parts.values()))

    def collect(name: str, jobs: Sequence[Job], target: Node | Workflow, field: str) -> None:
        """Connect an output of each of some jobs, as one list, to an input of the target."""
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
    # Commands for different sessions of one person may share the work folder, so the names of
    # the person's nodes depend on the jobs.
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
    """Build the workflow of one analysis: a task, combined tasks, rest, finished maps or seeds.

    Parameters
    ----------
    job : Job
        The planned analysis.
    threads : int
        The number of threads for each step.

    Returns
    -------
    nipype.Workflow

    Notes
    -----
    Inputs
        ``combine.fit_files``, for combined tasks: the fit of each task.
        ``connectivity.localiser_files``, for seeds: the records of the tasks that localise them.
    Outputs
        ``indices.record_file``, or ``connectivity.record_file`` for seeds: the analysis's record.
        ``glm.fit_file``, or ``indices.fit_file`` for finished maps: the fit, for combining tasks.
    """
    workflow = Workflow(_name(f"{job.key}_wf"))
    nodes: list[Node] = []
    for name, step in job_steps(job).items():
        # Only the first step reads the time series.
        memory_gb = BASE_GB if nodes else estimate_gb(job)
        node = Node(step, name, n_procs=threads, mem_gb=memory_gb)
        _keep_files(node)
        nodes.append(node)
    workflow.add_nodes(nodes)
    if len(nodes) > 1:
        workflow.connect(nodes[0], "fit_file", nodes[1], "fit_file")
    return workflow


def result_folder(person_dir: Path, job: Job) -> Path:
    """Return the folder of a job's last step, within ``person_dir``, the person's work folder."""
    return person_dir / _name(f"{job.key}_wf") / _last_step(job) / RESULT_FOLDER


def _keep_files(node: Node) -> None:
    """Stop nipype from deleting a step's files, which later steps find through its record."""
    node.config = {"execution": {"remove_unnecessary_outputs": False}}


def _last_step(job: Job) -> str:
    return "connectivity" if job.kind == "seed" else "indices"


def _name(text: str) -> str:
    """Make a name that nipype and Graphviz accept: letters, digits and underscores."""
    return re.sub(r"\W", "_", text.replace("+", "_plus_"), flags=re.ASCII)
