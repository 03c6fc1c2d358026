"""Planning a person's run in the light of what earlier runs stored."""

from dataclasses import replace

from bids_lateral.analysis.person import GROUND
from bids_lateral.analysis.records import Analysis
from bids_lateral.errors import InputError
from bids_lateral.inputs.bids.tasks import LanguageReason
from bids_lateral.inputs.plan import Plan, plan_jobs
from bids_lateral.outputs.files import NewerFormatError
from bids_lateral.outputs.participant import outdated_marker
from bids_lateral.outputs.reruns.earlier import read_earlier
from bids_lateral.settings import Settings


def plan_participant(settings: Settings, subject: str) -> Plan:
    """What to do for one person. A fault of theirs becomes the plan's ``problem``."""
    try:
        stored = read_earlier(settings.output_dir, subject)
    except NewerFormatError:
        # Reported later, when the outputs are about to change.
        stored = None
    earlier = stored.analyses if stored else []
    # A run on part of the data goes by the tasks that an earlier --task-id named.
    is_partial = settings.bids_filter_file or settings.sessions or settings.spaces
    named = {
        str(a.task)
        for a in earlier
        if a.is_language and a.details.get(GROUND) == LanguageReason.NAMED
    }
    try:
        plan = plan_jobs(settings, subject, named if is_partial else ())
    except InputError as error:
        plan = Plan(subject, settings, problem=str(error))
    spared = _seeds_that_stand(plan, earlier)
    jobs = tuple(job for job in plan.jobs if job.key not in spared)
    warnings = [
        f"sub-{subject} {job.key}: the earlier result stays, since this run leaves out a task that "
        "localised its seeds. To renew it, run that task and rest together."
        for job in plan.jobs
        if job.key in spared
    ]
    return replace(plan, jobs=jobs, spared=spared, warnings=(*plan.warnings, *warnings))


def _seeds_that_stand(plan: Plan, earlier: list[Analysis]) -> frozenset[str]:
    """The keys of the seed analyses that were localised by a task map that stays.

    A run without that task could only put the atlas's seeds, or other ones, in their place.
    """
    stay = {(a.session, a.task, a.space) for a in earlier if a.is_language and not plan.replaces(a)}
    return frozenset(
        seeds.key
        for seeds in earlier
        if not (
            seeds.error or outdated_marker(plan.settings.output_dir, plan.subject, seeds).exists()
        )
        for task in seeds.details.get("localisers", ())
        if (task["session"], task["task"], seeds.space) in stay
    )
