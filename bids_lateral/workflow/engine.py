"""Run a nipype graph on this machine's cores, or through the plugin that the user names."""

import gc
import getpass
import logging
import multiprocessing
import os
import shutil
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

import yaml
from nipype import Node, Workflow
from nipype.pipeline import plugins
from nipype.pipeline.plugins.base import DistributedPluginBase, GraphPluginBase

from bids_lateral.errors import InputError
from bids_lateral.settings import Settings

logger = logging.getLogger(__name__)

_LOCAL_PLUGINS = ("MultiProc", "Linear")
_POLL_SECONDS = 0.05
_SBATCH_ERRORS = "BIDS_LATERAL_SBATCH_ERRORS"


class _IsolatedWorkers(Executor):
    """A replacement for MultiProc's process pool, with a separate pool for each worker.

    In one shared pool, a killed worker takes every running node with it, and nipype then waits
    for their results for ever.

    Parameters
    ----------
    waits : bool
        Whether `submit` blocks until the node is done. On one core that is faster than polling.
    """

    def __init__(self, waits: bool) -> None:
        self._waits = waits
        self._other_children = set(multiprocessing.active_children())
        self._workers: dict[ProcessPoolExecutor, Future] = {}

    def submit(self, run_node: Callable[..., Any], /, *arguments: Any, **_: Any) -> Future:
        """Run a node on an idle or new worker, reporting a dead worker as a failed node."""
        idle = [worker for worker, last in self._workers.items() if last.done()]
        worker = idle[0] if idle else _new_worker()
        try:
            self._workers[worker] = worker.submit(run_node, *arguments)
        except BrokenProcessPool:
            del self._workers[worker]
            return self.submit(run_node, *arguments)
        outcome: Future = Future()

        def finish(done: Future) -> None:
            error = done.exception()
            taskid = arguments[-1]
            failed = {"result": None, "traceback": [repr(error)], "taskid": taskid}
            outcome.set_result(failed if error else done.result())

        self._workers[worker].add_done_callback(finish)
        if self._waits:
            outcome.result()
        return outcome

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """End the workers now, finished or not."""
        for process in set(multiprocessing.active_children()) - self._other_children:
            process.kill()
        for worker in self._workers:
            worker.shutdown()


def read_plugin(settings: Settings) -> tuple[str, dict[str, Any]]:
    """Read and check the YAML file of ``--use-plugin``, which has fMRIPrep's format.

    Parameters
    ----------
    settings : Settings
        Its ``plugin_file`` and ``work_dir`` are used.

    Returns
    -------
    name : str
        The name of the nipype plugin: MultiProc if there is no file.
    arguments : dict
        The plugin's arguments.
    """
    path = settings.plugin_file
    if path is None:
        return "MultiProc", {}
    remedy = "Write, for example, the line 'plugin: SLURM', and any options under 'plugin_args:'."
    try:
        content = yaml.safe_load(path.read_bytes())
        name = content["plugin"]
        arguments = dict(content.get("plugin_args") or {})
    except (OSError, yaml.YAMLError, LookupError, TypeError, ValueError) as error:
        raise InputError(path, "this is not a nipype plugin file", remedy) from error
    plugin = getattr(plugins, f"{name}Plugin", None)
    if plugin is None:
        raise InputError(path, f"nipype has no plugin named {name}", remedy)
    if issubclass(plugin, GraphPluginBase):
        cause = f"{name} submits the whole graph and returns before the work is done"
        remedy = "Choose a plugin that waits for its jobs, such as SLURM, SGE, PBS or Condor."
        raise InputError(path, cause, remedy)
    if name != "Linear" and not issubclass(plugin, DistributedPluginBase):
        raise InputError(path, f"{name} does not run the steps", remedy)
    if name not in _LOCAL_PLUGINS and settings.work_dir is None:
        raise InputError(path, f"{name} needs a work folder that every node sees", "Add -w DIR.")
    return name, arguments


def run_workflow(
    workflow: Workflow,
    settings: Settings,
    on_status: Callable[[Node, str], None],
    crash_dir: Path | None = None,
) -> None:
    """Run every node that can be run. The caller finds any failures in the nodes' folders.

    Parameters
    ----------
    workflow : nipype.Workflow
        The graph.
    settings : Settings
        The plugin, and the limits on cores and memory.
    on_status : callable
        Called with a node and "start", "end" or "exception".
    crash_dir : Path, optional
        The folder for nipype's crash files; by default ``logs/`` in the output folder.
    """
    name, arguments = read_plugin(settings)
    arguments["status_callback"] = on_status
    workflow.config["execution"].update(
        check_version=False,
        create_report=False,
        remove_unnecessary_outputs=False,
        crashfile_format="txt",
        crashdump_dir=str(crash_dir or settings.output_dir / "logs"),
    )
    plugin: Any = name
    with ExitStack() as stack:
        if name == "MultiProc":
            limits = {"n_procs": settings.nprocs, "memory_gb": settings.mem_gb}
            plugin = plugins.MultiProcPlugin({**limits, "raise_insufficient": False, **arguments})
            waits = plugin.processors == 1
            plugin.pool = stack.enter_context(_IsolatedWorkers(waits))
            workflow.config["execution"]["poll_sleep_duration"] = 0 if waits else _POLL_SECONDS
            # MultiProc collects garbage at each poll, so exempt the libraries' many objects.
            gc.freeze()
            stack.callback(gc.unfreeze)
        elif name not in _LOCAL_PLUGINS:
            # nipype's batch plugins name their jobs after this variable.
            os.environ.setdefault("LOGNAME", getpass.getuser())
        if name == "SLURM":
            stack.enter_context(_slurm(workflow, arguments.get("sbatch_args", ""), settings))
        try:
            workflow.run(plugin, arguments)
        except (RuntimeError, OSError):
            logger.debug("Some nodes did not finish.", exc_info=True)


def write_graph(workflow: Workflow, folder: Path, name: str = "graph") -> Path:
    """Write ``workflow`` to ``folder/name.dot`` and return that path. Graphviz is not needed."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{name}.dot"
    workflow.write_hierarchical_dotfile(str(path), colored=True)
    return path


@contextmanager
def _slurm(workflow: Workflow, users_arguments: str, settings: Settings) -> Iterator[None]:
    """Request each node's cores and memory from Slurm, and report its message if it refuses."""
    source = str(settings.plugin_file)
    if not shutil.which("sbatch"):
        raise InputError(source, "there is no sbatch command", "Run where jobs can be submitted.")
    for node in map(workflow.get_node, workflow.list_node_names()):
        # nipype runs sbatch in a shell and discards its errors, so redirect them to a file.
        # The user's flags come last, and so override these.
        request = f'2>"${_SBATCH_ERRORS}" --cpus-per-task={node.n_procs}'
        if "--mem" not in users_arguments:
            request += f" --mem={int(node.mem_gb * 1024)}M"
        node.plugin_args = {"sbatch_args": f"{request} {users_arguments}", "overwrite": True}
    with NamedTemporaryFile("r", errors="replace") as errors:
        os.environ[_SBATCH_ERRORS] = errors.name
        try:
            yield
        except (IndexError, AttributeError) as error:
            # nipype raises these when sbatch's answer has no job number.
            message = " ".join(errors.read().split())
            if not message:
                raise
            remedy = "Change sbatch_args or --omp-nthreads, and run again."
            raise InputError(source, f"Slurm rejected a job: {message}", remedy) from error


def _new_worker() -> ProcessPoolExecutor:
    # Forking keeps the libraries that are already loaded; it is safe on Linux only.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    return ProcessPoolExecutor(1, context, initializer=_start_worker, initargs=(os.getpid(),))


def _start_worker(parent: int) -> None:
    """Leave interrupts to the parent process, and exit if it dies."""

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=end_with_parent, daemon=True).start()
