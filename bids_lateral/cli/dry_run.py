"""``--dry-run``: print the inputs that were found and the analyses that would run."""

from collections.abc import Iterator

from bids_lateral.analysis.preview import preview_job
from bids_lateral.brain.regions.lesions import LesionMask
from bids_lateral.cli.preflight import check_study
from bids_lateral.inputs.plan import Job, Plan
from bids_lateral.methods.verdict.doubts import CAUTION_CODES, Notice
from bids_lateral.outputs.reruns.planning import plan_participant
from bids_lateral.settings import Settings

_BRANCHES = {"task": "task indices", "rest": "FC-HC", "seed": "seed connectivity"}


def dry_run(settings: Settings) -> list[str]:
    """Print the plan for each participant, without reading any image.

    Parameters
    ----------
    settings : Settings
        The command's settings.

    Returns
    -------
    list of str
        A message for each failure that can be foreseen.
    """
    failures = []
    for subject in check_study(settings):
        failures += _show(plan_participant(settings, subject))
    return failures


def _show(plan: Plan) -> list[str]:
    """Print one person's plan and warnings, and return the failures that can be foreseen."""
    records = [preview_job(job) for job in plan.jobs]
    notices: list[Notice] = list(plan.warnings)
    failures = [plan.problem] if plan.problem else []
    for job, record in zip(plan.jobs, records, strict=True):
        notices += [*job.warnings, *record.warnings, *record.doubts]
        failures += record.failures

    print(f"sub-{plan.subject}")
    for job in plan.jobs:
        print(*_describe_job(job), sep="\n")
    for line in dict.fromkeys(map(_describe_notice, notices)):
        print(line)
    return list(dict.fromkeys(failures))


def _describe_notice(notice: Notice) -> str:
    if isinstance(notice, str):
        return f"  warning: {notice}"
    return f"  {'caution' if notice.code in CAUTION_CODES else 'no verdict'}: {notice}"


def _describe_job(job: Job) -> Iterator[str]:
    """Yield the lines that describe one analysis and its input files."""
    yield f"  {_BRANCHES[job.kind]}: {job.key.rpartition('_')[0].replace('_', ' ')}"
    if job.kind == "seed":
        tasks = ", ".join(f"task-{localiser.task}" for localiser in job.localisers)
        yield f"    seeds from {tasks or 'the atlas'}"
        return
    for contrast in job.contrasts:
        yield f"    contrast {contrast.name}: {contrast.expression}"
    for run in job.runs:
        yield f"    {', '.join(path.name for path in run.bold)}"
        timing = f"TR {run.repetition_time:g} s" if run.repetition_time else "no TR"
        yield f"      {'volume timing' if run.volume_timing else timing}"
        yield f"      confounds: {run.confounds.name if run.confounds else 'none'}"
        if job.kind == "task":
            yield f"      events: {run.events.name if run.events else 'none'}"
    for statmap in job.statmaps:
        yield f"    {', '.join(path.name for path in statmap.paths)}"
    for lesion in map(LesionMask.of, job.lesions):
        yield f"    lesion: {lesion.path.name}"
        route = "".join(f", through {transform.name}" for transform in lesion.transforms)
        yield f"      in {lesion.space} space{route}"
