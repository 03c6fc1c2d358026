"""The group level: read people in batches, take the statistics and the maps, and publish."""

import logging
import math
import pickle
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from nipype import JoinNode, Node, Workflow

from bids_lateral.errors import InputError
from bids_lateral.interfaces import group as steps
from bids_lateral.interfaces.option_traits import as_inputs
from bids_lateral.outputs.group.folder import group_folder, read_group, tidied
from bids_lateral.outputs.group.results import group_subjects
from bids_lateral.report.views import Progress
from bids_lateral.settings import Settings
from bids_lateral.workflow.engine import run_workflow, write_graph

# This was once a package. A path lets the aliases of its modules be imported beneath it.
__path__: list[str] = []
logger = logging.getLogger(__name__)

# Batches do not follow --nprocs, so that sums round alike on any machine. Each leaves its sums
# in the work folder, so a large study gets larger batches, not more.
_MIN_BATCH = 25
_MAX_BATCHES = 32
_MEM_GB = 1.5
_STOPPED = "a step of the group level was stopped, as when the memory or a disk runs out"


def init_group_wf(settings: Settings, subjects: Sequence[str] | None = None) -> Workflow:
    """Build the workflow that writes the group's folder in ``settings.output_dir``.

    Parameters
    ----------
    settings : Settings
        The two folders, the selection of people, sessions, tasks and spaces, and ``group``.
    subjects : sequence of str, optional
        Labels without ``sub-``; by default, everyone who has outputs and is selected.

    Returns
    -------
    nipype.Workflow

    Notes
    -----
    Inputs
        None need to be connected: the graph reads the participants' stored outputs.
    Outputs
        ``publish.out_dir``: the group's folder. ``statistics.out_table``: everyone's indices.
        ``statistics.reference_file``: the reference cohort, if it has at least three people.
    """
    labels = list(subjects or group_subjects(settings))
    size = max(_MIN_BATCH, math.ceil(len(labels) / _MAX_BATCHES))
    batches = [labels[start : start + size] for start in range(0, len(labels), size)]
    inputs = as_inputs(steps.group_options(), vars(settings) | vars(settings.group))
    inputs |= {"in_dir": settings.output_dir, "bids_dir": settings.bids_dir}

    read = Node(steps.ReadPeople(batches=batches, **inputs), "read_people", mem_gb=_MEM_GB)
    read.iterables = "batch", range(len(batches))
    joined = {"joinsource": read.name, "joinfield": "in_files", "mem_gb": _MEM_GB}
    tables = JoinNode(steps.GroupTables(**inputs), "statistics", **joined)
    maps = JoinNode(steps.GroupMaps(**inputs), "mean_and_composite_maps", **joined)
    publish = Node(steps.PublishGroup(**inputs), "publish", run_without_submitting=True)
    workflow = Workflow("group_wf", settings.work_dir)
    workflow.connect(read, "people_file", tables, "in_files")
    workflow.connect(read, "sums_file", maps, "in_files")
    workflow.connect(tables, "out_dir", publish, "tables_dir")
    workflow.connect(maps, "out_dir", publish, "maps_dir")
    return workflow


def run_group(settings: Settings, subjects: Sequence[str], progress: Progress) -> list[str]:
    """Run the group level, and log its warnings.

    Parameters
    ----------
    settings : Settings
        The command's settings.
    subjects : sequence of str
        The labels of the people to include, without ``sub-``.
    progress : callable
        Called with the number of people read so far and the total.

    Returns
    -------
    list of str
        A message for each person who could not be read.
    """
    read: list[str] = []
    ended: set[str] = set()

    def on_status(node: Node, status: str) -> None:
        ended.add(node.name if status == "end" else status)
        if status == "end" and node.name == "read_people":
            read.extend(node.inputs.batches[node.inputs.batch])
            logger.info("[%d/%d] people gathered", len(read), len(subjects))
            progress(len(read), len(subjects))

    workflow = init_group_wf(settings, subjects)
    with tidied(settings.output_dir):
        progress(0, len(subjects))
    logs = settings.output_dir / "logs"
    if settings.write_graph:
        logger.info("The graph is in %s.", write_graph(workflow, logs, "group_graph"))
    if settings.work_dir:
        settings.work_dir.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix="bids-lateral-", dir=settings.work_dir) as folder:
        workflow.base_dir = folder
        work = Path(folder)
        run_workflow(workflow, settings, on_status, crash_dir=work)
        error = _stored_error(work)
        # An InputError explains itself; for anything else, the crash files help to find the cause.
        if not isinstance(error, InputError):
            for crash in work.glob("crash-*"):
                with suppress(OSError):
                    shutil.copy(crash, logs)
        if error:
            raise error
    if "exception" in ended or "publish" not in ended:
        raise OSError(_STOPPED)

    group = read_group(group_folder(settings))
    for warning in group.record.warnings:
        logger.warning("%s", warning)
    logger.info("The group's results (n = %d) are in %s.", group.record.n_people, group.folder)
    failures = list(group.table("people").query("status == 'unreadable'")["reason"])
    if not group.record.n_people:
        failures.append(f"{group.folder / 'people.tsv'}: nobody has a result; it says why.")
    return failures


def _stored_error(work: Path) -> BaseException | None:
    """Load the first exception that a step saved in the work folder, if there is one."""
    for path in work.rglob(steps.ERROR_FILE):
        # On a full disk, the file may be empty.
        content = path.read_bytes()
        if content:
            return pickle.loads(content)
    return None
