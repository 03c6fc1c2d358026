"""Find the faults of a job that show without reading its images, for a dry run."""

from contextlib import suppress

from bids_lateral.analysis.records import Analysis
from bids_lateral.analysis.rest import run_projection
from bids_lateral.analysis.runs import Cleaning, attempt, check_run, open_run
from bids_lateral.analysis.task.design import run_design
from bids_lateral.brain.io.images import open_series
from bids_lateral.errors import InputError
from bids_lateral.inputs.design.confounds import load_confounds
from bids_lateral.inputs.design.events import read_events
from bids_lateral.inputs.design.motion import read_confounds
from bids_lateral.inputs.plan import Job
from bids_lateral.inputs.records import Run
from bids_lateral.methods.task.glm import noise_model


def preview_job(job: Job) -> Analysis:
    """Run a job up to the point where it would read its first image.

    Parameters
    ----------
    job : Job
        The job.

    Returns
    -------
    Analysis
        The record that the job would leave, with its failed runs and its warnings.
    """
    analysis = Analysis(job.kind, job.session, job.task, job.space, job.problem)
    if job.problem or job.kind == "seed":
        return analysis
    is_task = job.kind == "task"
    options = job.settings
    cleaning = Cleaning.of_task(options) if is_task else Cleaning.of_rest(options)
    for statmap in job.statmaps:
        with attempt(analysis, statmap):
            check_run(statmap)
    for run in job.runs:
        with attempt(analysis, run) as record:
            check_run(run)
            n_volumes = _length(run)
            if n_volumes is None:
                # Missing confounds and bad events show without knowing the run's length.
                load_confounds(run, 0, cleaning.steps, cleaning.fd_limit, cleaning.flag)
                if run.events and not options.model:
                    read_events(run.events, None, options.condition_column)
                continue
            opened = open_run(analysis, record, run, cleaning, n_volumes)
            regressors = opened.confounds.regressors
            if is_task:
                design = run_design(analysis, opened, regressors, job.contrasts, options)
                noise_model(design.matrix)
            else:
                run_projection(opened, regressors, options)
    if analysis.runs and not analysis.used_runs:
        analysis.error = "no run can be used"
    return analysis


def _length(run: Run) -> int | None:
    """Count a run's volumes from its header, or from its confounds if the image is not there."""
    with suppress(InputError):
        return open_series(run.bold, run.space, run.transform).n_volumes
    with suppress(InputError):
        return len(read_confounds(run.confounds)) if run.confounds else None
    return None
