"""Reading what the participant level stored for one person."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from bids_lateral.analysis.columns import (
    COLUMNS,
    HEADLINE,
    SUMMARY_COLUMNS,
    TASK_MEASURES,
    TEXT_COLUMNS,
)
from bids_lateral.analysis.records import Analysis
from bids_lateral.errors import InputError
from bids_lateral.inputs.names import participant_file
from bids_lateral.outputs.files import (
    RERUN_PERSON,
    changed_table,
    read_sidecar,
    read_whole,
)

_UNFINISHED = "a later run of the participant level did not finish. Run it again."


@dataclass(frozen=True)
class ParticipantOutputs:
    """A person's stored records and tables.

    Attributes
    ----------
    analyses : list of Analysis
        The record of each analysis.
    table, summary : pandas.DataFrame
        The laterality table, and the verdict of each session.
    problems, warnings : list of str
        The faults and warnings that belong to no single analysis.
    """

    subject: str
    analyses: list[Analysis]
    table: pd.DataFrame
    summary: pd.DataFrame
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def failures(self) -> list[str]:
        """Every fault of the person and of their analyses, each once."""
        return self.failures_of(self.analyses)

    def failures_of(self, analyses: Iterable[Analysis]) -> list[str]:
        """List the person's own faults and those of these analyses, each once."""
        return list(dict.fromkeys([*self.problems, *(f for a in analyses for f in a.failures)]))

    def warnings_of(self, analyses: Iterable[Analysis]) -> list[str]:
        """List the person's own warnings and those of these analyses, each once."""
        return list(dict.fromkeys([*self.warnings, *(w for a in analyses for w in a.warnings)]))

    def rows_of(self, analyses: Iterable[Analysis]) -> pd.DataFrame:
        """Select the rows of the laterality table that come from these analyses."""
        wanted = {(a.kind, a.session or "", a.task, a.space) for a in analyses if not a.error}
        table = self.table
        kinds = ("task" if measure in TASK_MEASURES else "rest" for measure in table["measure"])
        keys = zip(kinds, table["session"].fillna(""), table["task"], table["space"], strict=True)
        return table.loc[[key in wanted for key in keys]]

    def has_every_headline(self, analysis: Analysis) -> bool:
        """Tell whether the table still has each region of an analysis, since any could dissent."""
        if analysis.kind == "seed" or not analysis.maps:
            return True
        regions = {name for name in analysis.details.get("region_bits", ()) if ":" not in name}
        rows = self.rows_of([analysis])
        headlines = rows[rows["method"] == HEADLINE].to_dict("records")
        found = ({row["roi"] for row in headlines if record.owns(row)} for record in analysis.maps)
        return all(rois and regions <= rois for rois in found)


def stored_participants(output_dir: Path) -> list[str]:
    """List the labels of the people who have a folder in ``output_dir``."""
    return sorted(p.name.removeprefix("sub-") for p in output_dir.glob("sub-*") if p.is_dir())


def read_participant(output_dir: Path, subject: str) -> ParticipantOutputs:
    """Read a person's current results.

    Parameters
    ----------
    output_dir : Path
        The output folder.
    subject : str
        The person's label, without ``sub-``.

    Returns
    -------
    ParticipantOutputs
        An analysis that a later run set out to replace, and did not finish, counts as failed.
    """
    stored = read_stored(output_dir, subject)
    outdated = {a.key for a in stored.analyses if outdated_marker(output_dir, subject, a).exists()}

    def failed(a: Analysis) -> Analysis:
        error = f"sub-{subject} {a.key}: {_UNFINISHED}"
        return Analysis(a.kind, a.session, a.task, a.space, error, settings=a.settings)

    analyses = [failed(a) if a.key in outdated else a for a in stored.analyses]
    summary = stored.summary.iloc[:0] if outdated else stored.summary
    return replace(stored, analyses=analyses, table=stored.rows_of(analyses), summary=summary)


def read_record(output_dir: Path, subject: str) -> tuple[ParticipantOutputs, int]:
    """Read a person's records without their tables.

    Parameters
    ----------
    output_dir : Path
        The output folder.
    subject : str
        The person's label, without ``sub-``.

    Returns
    -------
    outputs : ParticipantOutputs
        With empty tables.
    version : int
        The format in which they were stored.
    """
    manifest_path = participant_file(output_dir, subject, "laterality.json")
    if not manifest_path.exists():
        raise InputError(manifest_path, "the participant level has not finished", RERUN_PERSON)
    manifest = read_sidecar(manifest_path)
    try:
        analyses = [Analysis.from_json(item) for item in manifest["Analyses"]]
        problems, warnings = manifest["Problems"], manifest["Warnings"]
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            manifest_path, f"the record is damaged ({error!r})", RERUN_PERSON
        ) from error
    empty = pd.DataFrame()
    outputs = ParticipantOutputs(subject, analyses, empty, empty, problems, warnings)
    return outputs, manifest["FormatVersion"]


def read_stored(output_dir: Path, subject: str) -> ParticipantOutputs:
    """Read a person's files as they stand, whether or not they are current.

    Parameters
    ----------
    output_dir : Path
        The output folder.
    subject : str
        The person's label, without ``sub-``.

    Returns
    -------
    ParticipantOutputs
    """
    outputs, version = read_record(output_dir, subject)
    table_path = participant_file(output_dir, subject, "laterality.tsv")
    summary_path = participant_file(output_dir, subject, "summary.tsv")
    table = read_whole(table_path, COLUMNS, TEXT_COLUMNS, version)
    summary = read_whole(summary_path, SUMMARY_COLUMNS, SUMMARY_COLUMNS, version)
    if summary["statement"].hasnans:
        raise changed_table(summary_path)
    return replace(outputs, table=table, summary=summary)


def outdated_marker(output_dir: Path, subject: str, analysis: Analysis) -> Path:
    """Name the file that exists while a run is about to replace one of a person's analyses."""
    return output_dir / f"sub-{subject}" / f".outdated_{analysis.key}"
