"""The interfaces that carry out a planned job, with their inputs set."""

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
from bids_lateral.outputs.dataset import source_uri
from bids_lateral.outputs.folder import RECORD, AnalysisFolder, read_analysis, read_rows
from bids_lateral.settings import NO_DATASET, Settings

_LIBRARIES = ("nibabel", "numpy", "scipy")
# Small files are read whole: a quick edit can keep both the size and a coarse time stamp.
_SMALL_FILE_BYTES = 4 << 20


def job_steps(job: Job) -> dict[str, AnalysisInterface]:
    """By name, in their order. Each is given only the settings for which it has a trait."""
    settings, datasets = job.settings, input_datasets(job.settings)
    notes: dict[str, Any] = {
        "sources": [source_uri(file, datasets) for file in job.files],
        "warnings": job.warnings,
        "error": job.problem,
    }
    inputs = {
        **vars(settings),
        **vars(settings.seed),
        "contrasts": None,
        "rois": dict(settings.rois),
    }
    inputs |= {name: getattr(job, name) for name in ("subject", "session", "task", "space")}
    inputs |= {"record_failure": True, "stamp": _software()}
    files: dict[str, Any] = {
        "notes": notes,
        "lesion_masks": job.lesions,
        "stamp": hashlib.sha256(
            " ".join([_software(), *map(_stamp, job.files)]).encode()
        ).hexdigest(),
    }
    files["keep_noise"], indices = job.is_part, _step(LateralityIndices, inputs)
    if job.parts:
        notes["settings"] = job.panel_settings
        return {"combine": _step(CombineTasks, inputs | files), "indices": indices}
    if job.statmaps:
        specs = (spec for spec in settings.contrasts if spec.task in (None, job.task))
        files["contrasts"] = {spec.name: spec.expression for spec in specs}
        details = [{k: v for k, v in vars(item).items() if k != "paths"} for item in job.statmaps]
        maps = [list(item.paths) for item in job.statmaps]
        return {"indices": _step(LateralityIndices, inputs | files, in_file=maps, details=details)}

    files |= {trait: [getattr(run, name) for run in job.runs] for name, trait in RUN_FILES.items()}
    files["bold_files"] = [list(run.bold) for run in job.runs]
    named = ("bold", *RUN_FILES)
    files["details"] = [{k: v for k, v in vars(run).items() if k not in named} for run in job.runs]
    if job.kind == "seed":
        notes["settings"] = {"localiser": _localiser_settings(settings, job.subject)}
        return {"connectivity": _step(SeedConnectivity, inputs | files)}
    notes["details"] = {"leading": job.leading} if job.contrasts else {}
    if job.kind == "rest":
        return {"fchc": _step(FCHC, inputs | files), "indices": indices}
    return {"glm": _step(TaskGLM, inputs | files, weights=job.contrasts), "indices": indices}


def run_job(job: Job, folder: Path, localisers: Sequence[Path] = ()) -> None:
    """Run a job's steps in this process. ``localisers`` are the folders of ``job.localisers``."""
    for number, step in enumerate(job_steps(job).values()):
        step.inputs.out_dir = folder
        if number:
            step.inputs.fit_file = folder / FIT
        if localisers:
            step.inputs.localiser_files = [localiser / RECORD for localiser in localisers]
        step.run()


def fill_folder(job: Job, stage: AnalysisFolder) -> None:
    """`run_job` for programs written for 0.2.0, which close the folder themselves."""
    run_job(job, stage.folder)
    stage.analysis = read_analysis(stage.folder) or stage.analysis
    stage.add_rows(read_rows(stage.folder).to_dict("records"))


def _step(kind: type[AnalysisInterface], inputs: dict[str, Any], **more: Any) -> AnalysisInterface:
    known = kind.input_spec.class_editable_traits()
    given = {name: v for name, v in (inputs | more).items() if name in known and v is not None}
    return kind(**{name: list(v) if isinstance(v, tuple) else v for name, v in given.items()})


def _localiser_settings(settings: Settings, subject: str) -> dict[str, Any]:
    """The same for everyone in one invocation, whether or not they have a task map."""
    # A study's only task localises the seeds whether or not it is named.
    found = (
        () if settings.tasks or settings.bids_dir == NO_DATASET else study_tasks(settings, subject)
    )
    tasks = sorted(settings.tasks or (found if len(found) == 1 else ()))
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


def _stamp(path: Path) -> str:
    """nipype knows a file by its size and modification time, which another file can share."""
    try:
        status = path.stat()
        if status.st_size <= _SMALL_FILE_BYTES:
            return hashlib.sha256(path.read_bytes()).hexdigest()
    except OSError as error:
        return ascii(error)
    # Copying with `cp -p` or rsync restores the modification time, but not the change time.
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


@cache
def _software() -> str:
    package = Path(__file__).parents[1]
    digest = hashlib.sha256(" ".join(map(metadata.version, _LIBRARIES)).encode())
    for file in sorted([*package.rglob("*.py"), *(package / "data").rglob("*.*")]):
        if file.suffix != ".pyc" and file.is_file():
            digest.update(file.read_bytes())
    return digest.hexdigest()
