"""Turn a planned job into the nipype interfaces that carry it out."""

import hashlib
from collections.abc import Sequence
from dataclasses import asdict
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from bids_lateral.inputs.bids.tasks import study_tasks
from bids_lateral.inputs.plan import Job, input_datasets
from bids_lateral.interfaces.analyses import (
    FCHC,
    FIT,
    CombineTasks,
    LateralityIndices,
    SeedConnectivity,
    TaskGLM,
)
from bids_lateral.interfaces.base import RUN_FILES, AnalysisInterface
from bids_lateral.interfaces.option_traits import as_inputs
from bids_lateral.outputs.dataset import source_uri
from bids_lateral.outputs.folder import RECORD, AnalysisFolder, read_analysis, read_rows
from bids_lateral.settings import NO_DATASET, Settings

_LIBRARIES = ("nibabel", "numpy", "scipy")
# Small files are read whole: a quick edit can keep both the size and a coarse time stamp.
_SMALL_FILE_BYTES = 4 << 20


def job_steps(job: Job) -> dict[str, AnalysisInterface]:
    """Make the interfaces that carry out a job.

    Parameters
    ----------
    job : Job
        One planned analysis.

    Returns
    -------
    dict of str to AnalysisInterface
        The steps by name, in the order in which they run. A second step still needs the first
        one's ``fit_file``.
    """
    if job.statmaps and not job.parts:
        return {"indices": _finished_maps_step(job)}
    if job.kind == "seed":
        inputs = _first_inputs(job) | _run_inputs(job)
        inputs["notes"]["settings"] = {"localiser": _localiser_settings(job.settings, job.subject)}
        return {"connectivity": _step(SeedConnectivity, job, inputs)}

    inputs = _first_inputs(job)
    indices = _step(LateralityIndices, job, {"stamp": _software_hash()})
    if job.parts:
        inputs["notes"]["settings"] = job.panel_settings
        return {"combine": _step(CombineTasks, job, inputs), "indices": indices}

    inputs |= _run_inputs(job)
    inputs["notes"]["details"] = {"leading": job.leading} if job.contrasts else {}
    if job.kind == "rest":
        return {"fchc": _step(FCHC, job, inputs), "indices": indices}
    inputs["weights"] = list(job.contrasts)
    return {"glm": _step(TaskGLM, job, inputs), "indices": indices}


def run_job(job: Job, folder: Path, localisers: Sequence[Path] = ()) -> None:
    """Run a job's steps in this process, without a graph.

    Parameters
    ----------
    job : Job
        One planned analysis.
    folder : Path
        The folder to write to.
    localisers : sequence of Path
        For a seed analysis, the folders that hold the results of ``job.localisers``.
    """
    for number, step in enumerate(job_steps(job).values()):
        step.inputs.out_dir = folder
        if number:
            step.inputs.fit_file = folder / FIT
        if localisers:
            step.inputs.localiser_files = [localiser / RECORD for localiser in localisers]
        step.run()


def fill_folder(job: Job, stage: AnalysisFolder) -> None:
    """Run ``job`` in the open folder ``stage``, which the caller closes, as in release 0.2.0."""
    run_job(job, stage.folder)
    stage.analysis = read_analysis(stage.folder) or stage.analysis
    stage.add_rows(read_rows(stage.folder).to_dict("records"))


def _step(interface: type[AnalysisInterface], job: Job, inputs: dict[str, Any]) -> Any:
    """Make one step from the job's labels, the options declared for that step, and ``inputs``.

    Nothing is filtered out: the interface refuses an input for which it has no trait.
    """
    values = vars(job.settings) | vars(job.settings.seed)
    # The plan has already turned these into the job's own contrasts.
    values["contrasts"] = None
    if job.settings.model:
        # The model names its own confounds.
        values["task_confounds"] = None
    options = as_inputs(interface.input_spec.declared_options(), values)

    labels = {"subject": job.subject, "session": job.session, "task": job.task, "space": job.space}
    labels = {name: label for name, label in labels.items() if label is not None}
    return interface(record_failure=True, **(labels | options | inputs))


def _first_inputs(job: Job) -> dict[str, Any]:
    """Collect the inputs of the step that reads a job's files and starts its record."""
    datasets = input_datasets(job.settings)
    stamps = [_software_hash(), *map(_file_stamp, job.files)]
    return {
        "notes": {
            "sources": [source_uri(file, datasets) for file in job.files],
            "warnings": job.warnings,
            "error": job.problem,
        },
        "lesion_masks": list(job.lesions),
        "keep_noise": job.is_part,
        "stamp": hashlib.sha256(" ".join(stamps).encode()).hexdigest(),
    }


def _run_inputs(job: Job) -> dict[str, Any]:
    """Describe a job's runs: their files as traits, and their other fields as ``details``."""
    inputs: dict[str, Any] = {
        "bold_files": [list(run.bold) for run in job.runs],
        "details": [_fields_except(run, "bold", *RUN_FILES) for run in job.runs],
    }
    for field, trait in RUN_FILES.items():
        inputs[trait] = [getattr(run, field) for run in job.runs]
    return inputs


def _finished_maps_step(job: Job) -> AnalysisInterface:
    """Make the only step of a job that measures finished maps."""
    inputs = _first_inputs(job)
    inputs["in_file"] = [list(statmap.paths) for statmap in job.statmaps]
    inputs["details"] = [_fields_except(statmap, "paths") for statmap in job.statmaps]
    inputs["contrasts"] = {
        spec.name: spec.expression
        for spec in job.settings.contrasts
        if spec.task in (None, job.task)
    }
    return _step(LateralityIndices, job, inputs)


def _fields_except(record: Any, *names: str) -> dict[str, Any]:
    return {name: value for name, value in vars(record).items() if name not in names}


def _localiser_settings(settings: Settings, subject: str) -> dict[str, Any]:
    """Describe how the seeds are localised, in the same way for people with and without a task."""
    tasks = sorted(settings.tasks)
    if not tasks and settings.bids_dir != NO_DATASET:
        # A study's only task localises the seeds whether or not it is named.
        found = study_tasks(settings, subject)
        tasks = list(found) if len(found) == 1 else []
    if settings.statmaps:
        return {"source": "statmaps", "tasks": tasks}
    return {
        "source": "glm",
        "tasks": tasks,
        "contrasts": [asdict(contrast) for contrast in settings.contrasts],
        "condition_column": settings.condition_column,
        "confounds": sorted(settings.task_confounds),
        "smoothing_fwhm": settings.task_fwhm,
    }


def _file_stamp(path: Path) -> str:
    """Identify a file's content more reliably than nipype's size and modification time do."""
    try:
        status = path.stat()
        if status.st_size <= _SMALL_FILE_BYTES:
            return hashlib.sha256(path.read_bytes()).hexdigest()
    except OSError as error:
        return ascii(error)
    # Copying with `cp -p` or rsync restores the modification time, but not the change time.
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


@cache
def _software_hash() -> str:
    """Hash this package's code and data, and the versions of the numerical libraries."""
    package = Path(__file__).parents[1]
    digest = hashlib.sha256(" ".join(map(metadata.version, _LIBRARIES)).encode())
    for file in sorted([*package.rglob("*.py"), *(package / "data").rglob("*.*")]):
        if file.suffix != ".pyc" and file.is_file():
            digest.update(file.read_bytes())
    return digest.hexdigest()
