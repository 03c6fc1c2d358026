"""Plan a person's run, taking account of what earlier runs stored."""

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
    """Decide which analyses to run for one person, and which earlier results to keep.

    Parameters
    ----------
    settings : Settings
        The command's settings.
    subject : str
        The person's label, without ``sub-``.

    Returns
    -------
    Plan
        The jobs. A fault in the person's data is not raised, but becomes the plan's ``problem``.
    """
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
    spared = _seed_analyses_to_keep(plan, earlier)
    jobs = tuple(job for job in plan.jobs if job.key not in spared)
    warnings = [
        f"sub-{subject} {job.key}: the earlier result stays, since this run leaves out a task that "
        "localised its seeds. To renew it, run that task and rest together."
        for job in plan.jobs
        if job.key in spared
    ]
    return replace(plan, jobs=jobs, spared=spared, warnings=(*plan.warnings, *warnings))


def _seed_analyses_to_keep(plan: Plan, earlier: list[Analysis]) -> frozenset[str]:
    """Find the keys of earlier seed analyses that were localised by a task which is not rerun.

    A run without that task could only replace their seeds by the atlas's, or by another task's.
    """
    kept_tasks = {
        (analysis.session, analysis.task, analysis.space)
        for analysis in earlier
        if analysis.is_language and not plan.replaces(analysis)
    }
    keys = set()
    for seeds in earlier:
        if seeds.error or outdated_marker(plan.settings.output_dir, plan.subject, seeds).exists():
            continue
        for localiser in seeds.details.get("localisers", ()):
            if (localiser["session"], localiser["task"], seeds.space) in kept_tasks:
                keys.add(seeds.key)
    return frozenset(keys)
