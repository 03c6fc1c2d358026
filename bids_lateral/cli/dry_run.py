"""``--dry-run``: what was found and what would run."""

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
    """Print each person's plan, and return the faults that show without reading any image."""
    return [f for label in check_study(settings) for f in _show(plan_participant(settings, label))]


def _show(plan: Plan) -> list[str]:
    records = [preview_job(job) for job in plan.jobs]
    warnings = [*plan.warnings, *(w for job in plan.jobs for w in job.warnings)]
    warnings += [warning for record in records for warning in record.warnings]
    lines = [line for job in plan.jobs for line in _describe_job(job)]
    warnings += [doubt for record in records for doubt in record.doubts]
    lines += dict.fromkeys(map(_describe_notice, warnings))
    print(f"sub-{plan.subject}", *lines, sep="\n")
    faults = [plan.problem, *(fault for record in records for fault in record.failures)]
    return list(dict.fromkeys(filter(None, faults)))


def _describe_notice(notice: Notice) -> str:
    if isinstance(notice, str):
        return f"  warning: {notice}"
    return f"  {'caution' if notice.code in CAUTION_CODES else 'no verdict'}: {notice}"


def _describe_job(job: Job) -> Iterator[str]:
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
