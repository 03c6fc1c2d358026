"""The steps that follow a person's analyses. They are never taken from the cache."""

import logging
from copy import deepcopy
from pathlib import Path
from typing import Any

from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    File,
    InputMultiObject,
    OutputMultiObject,
    SimpleInterface,
    TraitedSpec,
    traits,
)
from threadpoolctl import threadpool_limits

from bids_lateral.analysis.own_anatomy import Placer
from bids_lateral.brain.io.images import BrainMap, read_map
from bids_lateral.brain.spaces import SURFACE_SPACES
from bids_lateral.errors import describe_fault
from bids_lateral.inputs.anatomy.own_anatomy import AnatomyFiles
from bids_lateral.inputs.names import participant_file
from bids_lateral.inputs.plan import Job, Plan, input_datasets
from bids_lateral.outputs.dataset import source_uri
from bids_lateral.outputs.files import write_json
from bids_lateral.outputs.folder import RECORD, copy_analysis
from bids_lateral.outputs.gather import gather
from bids_lateral.outputs.own_anatomy import write_placed
from bids_lateral.report.views import write_participant_views

logger = logging.getLogger(__name__)

PROBLEMS = "problems.json"


class _Inputs(BaseInterfaceInputSpec):
    plan = traits.Instance(Plan, mandatory=True, nohash=True, desc="the person's planned analyses")
    in_files = InputMultiObject(File(), desc="the files that the earlier steps wrote")


class _Outputs(TraitedSpec):
    out_file = File(exists=True)


class _AnatomyOutputs(TraitedSpec):
    out_files = OutputMultiObject(File(), desc="each job's record, with what was added")


class PersonAnatomy(SimpleInterface):
    """Put each volume analysis on the person's own T1, and list its clusters.

    It is one step for all of them, since reading the T1 and the transform takes most of its time.
    """

    input_spec = _Inputs
    output_spec = _AnatomyOutputs
    _always_run = True

    def _run_interface(self, runtime: Any) -> Any:
        placer = Placer()
        out_files = []
        with threadpool_limits(1):
            for job, record in zip(self.inputs.plan.jobs, self.inputs.in_files, strict=True):
                folder = _place(placer, job, Path(record).parent, Path(runtime.cwd, job.key))
                out_files.append(str(folder / RECORD))
        self._results["out_files"] = out_files
        return runtime


def _place(placer: Placer, job: Job, source: Path, target: Path) -> Path:
    """Copy a job's result and add the maps on the T1; return the folder of the complete result."""
    has_voxels = job.kind != "seed" and job.space not in SURFACE_SPACES.values()
    folder = copy_analysis(source, target, job.subject) if has_voxels else None
    if not folder:
        return source

    def read(file: str) -> BrainMap:
        return read_map(target / file, job.space, job.transform)

    files = job.anatomy.files if isinstance(job.anatomy, AnatomyFiles) else []
    sources = [source_uri(file, input_datasets(job.settings)) for file in files]
    before = deepcopy(folder.analysis)
    try:
        write_placed(folder, placer.place(folder.analysis, job.anatomy, read), sources)
        if "t1w" in folder.analysis.roles:
            folder.set_t1w_reference(f"bids::{folder.analysis.roles['t1w']}")
    except Exception as error:
        logger.debug("%s was not placed.", job.key, exc_info=True)
        cause = describe_fault(error)
        before.warn(f"There are no clusters and no maps on the person's own T1: {cause}")
        folder.analysis = before
    folder.write_record()
    return target


class PersonSummary(SimpleInterface):
    """Summarise the records of the plan's jobs, given in its order, and publish the results."""

    input_spec = _Inputs
    output_spec = _Outputs
    _always_run = True

    def _run_interface(self, runtime: Any) -> Any:
        plan = self.inputs.plan
        records = self.inputs.in_files or ()
        gather(plan, {job.key: Path(f).parent for job, f in zip(plan.jobs, records, strict=True)})
        summary = participant_file(plan.settings.output_dir, plan.subject, "summary.tsv")
        self._results["out_file"] = str(summary)
        return runtime


class PersonReport(SimpleInterface):
    """Compare the results with a reference cohort, draw the report, and list any problems."""

    input_spec = _Inputs
    output_spec = _Outputs
    _always_run = True

    def _run_interface(self, runtime: Any) -> Any:
        plan = self.inputs.plan
        path = Path(runtime.cwd, PROBLEMS)
        write_json(path, {"Problems": write_participant_views(plan.settings, plan.subject)})
        self._results["out_file"] = str(path)
        return runtime
