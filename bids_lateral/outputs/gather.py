"""Gathering a person's analyses into their table and summary, and publishing them."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from bids_lateral.analysis.columns import laterality_table
from bids_lateral.analysis.person import mark_language_tasks, summary_table
from bids_lateral.analysis.records import Analysis
from bids_lateral.inputs.plan import Job, Plan
from bids_lateral.outputs.files import locked
from bids_lateral.outputs.folder import read_analysis, read_rows
from bids_lateral.outputs.migration import judgements_of
from bids_lateral.outputs.participant import ParticipantOutputs
from bids_lateral.outputs.reruns.earlier import read_earlier
from bids_lateral.outputs.reruns.publishing import publish


def gather(plan: Plan, folders: Mapping[str, Path]) -> None:
    """Publish a person's new analyses beside the earlier ones that stay, with a new summary.

    Parameters
    ----------
    plan : Plan
        The person's jobs, and which earlier results they replace.
    folders : mapping of str to Path
        By its key, the folder that each job filled. A job that did not finish is recorded as
        failed.
    """
    analyses = []
    files = {}
    rows: list[Any] = []
    for job in plan.jobs:
        folder = folders[job.key]
        analysis = read_analysis(folder)
        if analysis:
            rows += read_rows(folder).to_dict("records")
            files.update({file: folder / file for file in analysis.files})
        analyses.append(analysis or _unfinished(job))

    output_dir = plan.settings.output_dir
    with locked(output_dir, f"sub-{plan.subject}"):
        replaced = []
        kept = []
        earlier = read_earlier(output_dir, plan.subject)
        if earlier:
            replaced = [a for a in earlier.analyses if plan.replaces(a)]
            kept = [a for a in earlier.analyses if not plan.replaces(a)]
            rows = earlier.rows_of(kept).to_dict("records") + rows
        mark_language_tasks(analyses, kept, plan.language_tasks, plan.language_ground)
        outputs = _assemble(plan, kept + analyses, laterality_table(rows))
        publish(output_dir, outputs, files, replaced)


def summarise_stored(outputs: ParticipantOutputs) -> pd.DataFrame:
    """Make a person's summary table from their records.

    Parameters
    ----------
    outputs : ParticipantOutputs
        Records of format 1 first take their judgements from their rows of the table.

    Returns
    -------
    pandas.DataFrame
        One row for each session.
    """
    for analysis in outputs.analyses:
        for record in analysis.maps:
            record.judgements = judgements_of(record, outputs.rows_of([analysis]))
    return summary_table(outputs.subject, outputs.analyses)


def _unfinished(job: Job) -> Analysis:
    """Make the record of a job that left none."""
    record = Analysis(job.kind, job.session, job.task, job.space, settings=job.panel_settings)
    record.add_notices(job.warnings)
    record.error = (
        f"sub-{job.subject} {job.key}: the analysis did not finish; its worker, or one that it "
        "waited for, was killed or could not write. Check the memory allowed (--mem-gb, --nprocs) "
        "and the free space in the work folder, and run again."
    )
    return record


def _assemble(plan: Plan, analyses: list[Analysis], table: pd.DataFrame) -> ParticipantOutputs:
    """Put a person's analyses and rows in their fixed order, and add the summary."""
    analyses.sort(key=lambda a: (a.session or "", ("task", "rest", "seed").index(a.kind), a.key))
    problems = [plan.problem] if plan.problem else []
    outputs = ParticipantOutputs(
        plan.subject, analyses, table, pd.DataFrame(), problems, list(plan.warnings)
    )
    # The same order however many runs of the program the analyses came from.
    ordered = [outputs.rows_of([analysis]) for analysis in analyses]
    table = pd.concat(ordered) if ordered else table
    return replace(outputs, table=table, summary=summarise_stored(outputs))
