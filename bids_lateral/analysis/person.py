"""One person's verdict in each session, from the records of their analyses."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Final

import pandas as pd

from bids_lateral.analysis.columns import SUMMARY_COLUMNS
from bids_lateral.analysis.records import Analysis
from bids_lateral.inputs.bids.tasks import LanguageReason, is_named_otherwise
from bids_lateral.methods.verdict.doubts import Code, Doubt, joined_codes
from bids_lateral.methods.verdict.outlook import MOST_TIMES, outlook
from bids_lateral.methods.verdict.summary import Finding, Summary, summarise

GROUND: Final = "language_ground"
_REASONS: dict[str | None, str] = {
    LanguageReason.NAMED: "named with --task-id",
    LanguageReason.GIVEN: "which was given as such",
    LanguageReason.ONLY_TASK: "the only task found in the study",
    None: "as in an earlier run",
}


def summary_table(subject: str, analyses: Sequence[Analysis]) -> pd.DataFrame:
    """One row for each session."""
    rows = []
    for session in dict.fromkeys(analysis.session for analysis in analyses):
        summary = summarise_session([a for a in analyses if a.session == session])
        row = {**vars(summary), "participant_id": f"sub-{subject}", "session": session}
        row["disagreements"] = "; ".join(summary.disagreements) or None
        rows.append(row | {"doubts": joined_codes(summary.doubts)})
    return pd.DataFrame(rows, columns=list(SUMMARY_COLUMNS))


def summarise_session(analyses: Sequence[Analysis]) -> Summary:
    tasks = [analysis for analysis in analyses if analysis.kind == "task"]
    if tasks and not any(analysis.is_language for analysis in tasks):
        return _waiting_summary(tasks)
    weighed, parts = _weighed(analyses)
    counted = [*weighed, *parts]
    name_space = len({analysis.space for analysis in counted}) > 1
    findings, of_parts = (
        [f for a in some for f in _findings(a, name_space)] for some in (weighed, parts)
    )
    summary = summarise(
        [*findings, *(f for f in of_parts if not f.counts)], [f for f in of_parts if f.counts]
    )
    # The outlook is that of the one task map or, without any task, of rest.
    leading = [a for a in weighed if (a.kind == "task") == bool(tasks)]
    if summary.verdict == "inconclusive" and len(leading) == 1:
        summary = _with_outlook(summary, leading[0], parts)
    sentences, doubts = [summary.statement], list(summary.doubts)
    for analysis in (a for a in counted if a.maps and not a.leading):
        claim = f"task {analysis.task} has no contrast that is known to be language"
        doubts.append(Doubt(Code.UNKNOWN_CONTRAST, claim))
    doubts += [doubt for analysis in counted for doubt in analysis.doubts]
    doubts = list(dict.fromkeys(doubts))
    sentences += _taken_as_language(tasks)
    has_interval = any(f.uncertainty for f in findings if not f.is_rest)
    if has_interval and any(a.is_of_finished_maps for a in counted):
        sentences.append("The intervals of finished maps are approximate.")
    sentences += [f"Take care: {doubt}." for doubt in doubts[len(summary.doubts) :]]
    if failed := sorted({f"task-{a.task}" for a in counted if a.error and not a.is_panel}):
        sentences.append(f"It lacks {', '.join(failed)}, which could not be analysed.")
    return replace(summary, statement=" ".join(sentences), doubts=tuple(doubts))


def _weighed(analyses: Sequence[Analysis]) -> tuple[list[Analysis], list[Analysis]]:
    """Those that the summary rests on, and the tasks for which a combined map stands."""
    counted = [a for a in analyses if a.is_heard]
    parts = [a for a in counted if a.panel_among(counted)]
    return [a for a in counted if a not in parts], parts


def _findings(analysis: Analysis, name_space: bool = False) -> Iterator[Finding]:
    """The headline LIs of the regions that are weighed."""
    is_rest = analysis.kind == "rest"
    for record in analysis.maps:
        counts = record is analysis.leading
        source = str(analysis.task) if is_rest else f"task {analysis.task}"
        source = "the combined tasks" if analysis.is_panel else source
        source += "" if counts else f": {record.contrast}"
        source += f" [{analysis.space}]" if name_space else ""
        for roi, found in record.judgements.items():
            yield Finding.of(source, is_rest, roi, found, counts)


def _with_outlook(summary: Summary, analysis: Analysis, parts: Sequence[Analysis]) -> Summary:
    """Add which way the analysis leans, and how many more minutes it asks for."""
    ahead = outlook([f for f in _findings(analysis) if f.counts])
    if ahead is None:
        return summary
    way = "both hemispheres" if ahead.lean == "bilateral" else f"the {ahead.lean}"
    scan = "rest" if analysis.kind == "rest" else "the same task"
    minutes, remedy = None, f"even {MOST_TIMES:g} times as much of {scan} might not settle it"
    if ahead.times <= MOST_TIMES:
        seconds = sum(run.kept_seconds for a in (analysis, *parts) for run in a.used_runs)
        minutes = 5 * math.ceil((ahead.times - 1) * seconds / 300) or None
        more = f"{minutes} more minutes" if minutes else f"{math.ceil(ahead.times)} times as much"
        remedy = f"about {more} of {scan} would probably settle it"
    statement = f"{summary.statement} They lean to {way}, which may be chance; {remedy}."
    return replace(summary, statement=statement, lean=ahead.lean, more_minutes=minutes)


def settle_standing(
    made: Sequence[Analysis],
    kept: Sequence[Analysis],
    tasks: Collection[str],
    ground: LanguageReason,
) -> None:
    """Mark the language ``tasks`` among the analyses just made.

    Kept ones stay as they were, unless they were only presumed to be language and now cannot be.
    """
    for analysis in made:
        if analysis.kind == "task":
            analysis.is_language, analysis.details[GROUND] = analysis.task in tasks, ground.value
    for analysis in kept:
        earlier = analysis.details.get(GROUND)
        is_presumed = analysis.is_language and earlier not in (
            LanguageReason.NAMED,
            LanguageReason.GIVEN,
        )
        is_doubtful = earlier == LanguageReason.ONLY_TASK or is_named_otherwise(str(analysis.task))
        if is_presumed and is_doubtful and tasks and analysis.task not in tasks:
            analysis.is_language, analysis.details[GROUND] = (
                False,
                LanguageReason.SEVERAL_TASKS.value,
            )


def _taken_as_language(analyses: Sequence[Analysis]) -> list[str]:
    """The sentence that says which tasks count and why, if any does."""
    tasks: dict[str, set[str]] = {}
    for analysis in analyses:
        if analysis.is_language and not analysis.is_panel:
            reason = _REASONS.get(analysis.details.get(GROUND), _REASONS[None])
            tasks.setdefault(reason, set()).add(f"task {analysis.task}")
    parts = [f"{' and '.join(sorted(names))}, {reason}" for reason, names in tasks.items()]
    return [f"Taken as language: {'; '.join(parts)}."] if parts else []


def _waiting_summary(tasks: Sequence[Analysis]) -> Summary:
    """That of a session none of whose ``tasks`` is known to be language."""
    names = ", ".join(sorted({str(analysis.task) for analysis in tasks}))
    if all(analysis.details.get(GROUND) == LanguageReason.OTHER_NAME for analysis in tasks):
        cause = f"by its name, {names} is not a language task"
    else:
        cause = f"the study has several tasks, and this session has {names}"
    statement = (
        f"There is no summary yet, since no task was taken as language: {cause}. Name those that "
        "are language with --task-id."
    )
    doubt = Doubt(Code.UNKNOWN_TASK, "no task is known to be language")
    return Summary("inconclusive", None, statement, doubts=(doubt,))
