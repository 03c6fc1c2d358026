"""One person's verdict in each session, from the records of their analyses."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Final

import pandas as pd

from bids_lateral.aliases import moved_names
from bids_lateral.analysis.columns import SUMMARY_COLUMNS
from bids_lateral.analysis.records import Analysis
from bids_lateral.inputs.bids.tasks import LanguageReason, is_named_otherwise
from bids_lateral.methods.verdict.doubts import Code, Doubt, joined_codes
from bids_lateral.methods.verdict.findings import Finding
from bids_lateral.methods.verdict.outlook import MOST_TIMES, outlook
from bids_lateral.methods.verdict.summary import Summary, summarise

# The key of a record's details that holds its `LanguageReason`.
GROUND: Final = "language_ground"
_STATED_BY_USER = (LanguageReason.NAMED, LanguageReason.GIVEN)
# Advice on more scanning is rounded up to this many minutes.
_ADVICE_STEP_MINUTES = 5


def summary_table(subject: str, analyses: Sequence[Analysis]) -> pd.DataFrame:
    """Make a person's summary table.

    Parameters
    ----------
    subject : str
        The person's label, without ``sub-``.
    analyses : sequence of Analysis
        The records of all their analyses.

    Returns
    -------
    pandas.DataFrame
        One row for each session, with `SUMMARY_COLUMNS`.
    """
    rows = []
    for session in dict.fromkeys(analysis.session for analysis in analyses):
        summary = summarise_session([a for a in analyses if a.session == session])
        row = {**vars(summary), "participant_id": f"sub-{subject}", "session": session}
        row["disagreements"] = "; ".join(summary.disagreements) or None
        row["doubts"] = joined_codes(summary.doubts)
        rows.append(row)
    return pd.DataFrame(rows, columns=list(SUMMARY_COLUMNS))


def summarise_session(analyses: Sequence[Analysis]) -> Summary:
    """Decide the verdict of one session, and word it with all that a reader must know.

    Parameters
    ----------
    analyses : sequence of Analysis
        The records of one person's analyses in one session.

    Returns
    -------
    Summary
    """
    tasks = [analysis for analysis in analyses if analysis.kind == "task"]
    if tasks and not any(analysis.is_language for analysis in tasks):
        return _summary_without_language_task(tasks)
    counted = [analysis for analysis in analyses if analysis.counts_toward_summary]
    # A panel's combined map stands for its single tasks.
    in_panel = [analysis for analysis in counted if analysis.panel_among(counted)]
    weighed = [analysis for analysis in counted if analysis not in in_panel]

    name_space = len({analysis.space for analysis in counted}) > 1
    findings = [f for analysis in weighed for f in _findings(analysis, name_space)]
    of_single_tasks = [f for analysis in in_panel for f in _findings(analysis, name_space)]
    findings += [f for f in of_single_tasks if not f.counts]
    summary = summarise(findings, [f for f in of_single_tasks if f.counts])

    # The outlook is that of the one task map or, without any task, of rest.
    leading = [analysis for analysis in weighed if (analysis.kind == "task") == bool(tasks)]
    if summary.verdict == "inconclusive" and len(leading) == 1:
        summary = _with_outlook(summary, leading[0], in_panel)
    has_interval = any(f.uncertainty for f in findings if not f.is_rest)
    return _with_caveats(summary, counted, has_interval)


def mark_language_tasks(
    made: Sequence[Analysis],
    kept: Sequence[Analysis],
    tasks: Collection[str],
    ground: LanguageReason,
) -> None:
    """Record which task analyses count as language, and why.

    Parameters
    ----------
    made : sequence of Analysis
        The analyses of this run of the program.
    kept : sequence of Analysis
        Those of earlier runs. They stay as they were, unless they were only presumed to be
        language and now cannot be.
    tasks : collection of str
        The labels of the language tasks.
    ground : LanguageReason
        Why those are taken as language.
    """
    for analysis in made:
        if analysis.kind == "task":
            analysis.is_language = analysis.task in tasks
            analysis.details[GROUND] = ground.value
    for analysis in kept:
        earlier = analysis.details.get(GROUND)
        is_presumed = analysis.is_language and earlier not in _STATED_BY_USER
        is_doubtful = earlier == LanguageReason.ONLY_TASK or is_named_otherwise(str(analysis.task))
        if is_presumed and is_doubtful and tasks and analysis.task not in tasks:
            analysis.is_language = False
            analysis.details[GROUND] = LanguageReason.SEVERAL_TASKS.value


def _findings(analysis: Analysis, name_space: bool = False) -> Iterator[Finding]:
    """Yield the headline LI of each region in each of an analysis's maps."""
    is_rest = analysis.kind == "rest"
    for record in analysis.maps:
        counts = record is analysis.leading
        source = _name_of(analysis)
        if not counts:
            source = f"the {record.contrast} contrast of {source}"
        if name_space:
            source += f" ({analysis.space} space)"
        for region, judgement in record.judgements.items():
            yield Finding.of(source, is_rest, region, judgement, counts)


def _name_of(analysis: Analysis) -> str:
    """Name an analysis's data, as a statement does."""
    if analysis.is_panel:
        return "the combined tasks"
    if analysis.kind == "rest":
        return "the resting scan" if analysis.task == "rest" else f"the {analysis.task} scan"
    return f"the {analysis.task} task"


def _with_outlook(summary: Summary, analysis: Analysis, in_panel: Sequence[Analysis]) -> Summary:
    """Add which way the analysis leans, and how many more minutes would probably settle it."""
    ahead = outlook([f for f in _findings(analysis) if f.counts])
    if ahead is None:
        return summary
    scan = "rest" if analysis.kind == "rest" else "the same task"
    minutes = None
    if ahead.times > MOST_TIMES:
        advice = f"Even {MOST_TIMES:g} times as much of {scan} might not settle it."
    else:
        runs = [run for each in (analysis, *in_panel) for run in each.used_runs]
        wanted = (ahead.times - 1) * sum(run.kept_seconds for run in runs) / 60
        # The length of the scan behind a finished map is not known.
        minutes = _ADVICE_STEP_MINUTES * math.ceil(wanted / _ADVICE_STEP_MINUTES) or None
        more = f"{minutes} more minutes" if minutes else f"{math.ceil(ahead.times)} times as much"
        advice = f"About {more} of {scan} would probably settle it."
    direction = "both hemispheres" if ahead.lean == "bilateral" else f"the {ahead.lean}"
    statement = f"{summary.statement} The data lean to {direction}, which may be chance. {advice}"
    return replace(summary, statement=statement, lean=ahead.lean, more_minutes=minutes)


def _with_caveats(summary: Summary, counted: Sequence[Analysis], has_interval: bool) -> Summary:
    """Add what was assumed, what is only approximate, and what could not be analysed."""
    sentences = [summary.statement]
    for analysis in counted:
        if analysis.kind == "task" and not analysis.is_panel:
            sentences += _why_language(analysis)
    if has_interval and any(analysis.is_of_finished_maps for analysis in counted):
        sentences.append("The confidence intervals of a finished map are approximate.")

    further = []
    for analysis in counted:
        if analysis.maps and not analysis.leading:
            claim = f"{_name_of(analysis)} has no contrast that is known to be language"
            further.append(Doubt(Code.UNKNOWN_CONTRAST, claim))
    further += [doubt for analysis in counted for doubt in analysis.doubts]
    further = [doubt for doubt in dict.fromkeys(further) if doubt not in summary.doubts]
    sentences += [f"Caution: {doubt}." for doubt in further]

    failed = sorted({_name_of(a) for a in counted if a.error and not a.is_panel})
    if failed:
        sentences.append(f"This leaves out {' and '.join(failed)}, which could not be analysed.")
    statement = " ".join(dict.fromkeys(sentences))
    return replace(summary, statement=statement, doubts=(*summary.doubts, *further))


def _why_language(analysis: Analysis) -> list[str]:
    """Say that a task was assumed to be language, unless the user said so."""
    reason = analysis.details.get(GROUND)
    if reason in _STATED_BY_USER:
        return []
    is_only = reason == LanguageReason.ONLY_TASK
    because = "because it is the only task in the study" if is_only else "as in an earlier run"
    return [f"The {analysis.task} task was assumed to test language, {because}."]


def _summary_without_language_task(tasks: Sequence[Analysis]) -> Summary:
    """Make the summary of a session none of whose tasks is known to be language."""
    names = ", ".join(sorted({str(analysis.task) for analysis in tasks}))
    if all(analysis.details.get(GROUND) == LanguageReason.OTHER_NAME for analysis in tasks):
        cause = f"By its name, {names} is not a language task."
    else:
        cause = f"The study has several tasks, and this session has {names}."
    statement = (
        f"There is no verdict yet, because no task is known to test language. {cause} "
        "Name the language tasks with --task-id."
    )
    doubt = Doubt(Code.UNKNOWN_TASK, "no task is known to be language")
    return Summary("inconclusive", None, statement, doubts=(doubt,))


__getattr__ = moved_names(__name__)
