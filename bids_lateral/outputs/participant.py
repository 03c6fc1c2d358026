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
    """A person's records and tables. ``problems`` are faults that no one analysis owns."""

    subject: str
    analyses: list[Analysis]
    table: pd.DataFrame
    summary: pd.DataFrame
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def failures(self) -> list[str]:
        return self.failures_of(self.analyses)

    def failures_of(self, analyses: Iterable[Analysis]) -> list[str]:
        """The person's own and those of these analyses, each once."""
        return list(dict.fromkeys([*self.problems, *(f for a in analyses for f in a.failures)]))

    def warnings_of(self, analyses: Iterable[Analysis]) -> list[str]:
        return list(dict.fromkeys([*self.warnings, *(w for a in analyses for w in a.warnings)]))

    def rows_of(self, analyses: Iterable[Analysis]) -> pd.DataFrame:
        """The table's rows that come from these analyses."""
        wanted = {(a.kind, a.session or "", a.task, a.space) for a in analyses if not a.error}
        table = self.table
        kinds = ("task" if measure in TASK_MEASURES else "rest" for measure in table["measure"])
        keys = zip(kinds, table["session"].fillna(""), table["task"], table["space"], strict=True)
        return table.loc[[key in wanted for key in keys]]

    def has_every_headline(self, analysis: Analysis) -> bool:
        """One missing region could be the one that spoke against the others."""
        if analysis.kind == "seed" or not analysis.maps:
            return True
        regions = {name for name in analysis.details.get("region_bits", ()) if ":" not in name}
        rows = self.rows_of([analysis])
        headlines = rows[rows["method"] == HEADLINE].to_dict("records")
        found = ({row["roi"] for row in headlines if record.owns(row)} for record in analysis.maps)
        return all(rois and regions <= rois for rois in found)


def stored_participants(output_dir: Path) -> list[str]:
    """Labels of the people who have a folder in the outputs."""
    return sorted(p.name.removeprefix("sub-") for p in output_dir.glob("sub-*") if p.is_dir())


def read_participant(output_dir: Path, subject: str) -> ParticipantOutputs:
    """A person's current results: whatever a later run set out to replace counts as failed."""
    stored = read_stored(output_dir, subject)
    outdated = {a.key for a in stored.analyses if outdated_marker(output_dir, subject, a).exists()}

    def failed(a: Analysis) -> Analysis:
        error = f"sub-{subject} {a.key}: {_UNFINISHED}"
        return Analysis(a.kind, a.session, a.task, a.space, error, settings=a.settings)

    analyses = [failed(a) if a.key in outdated else a for a in stored.analyses]
    summary = stored.summary.iloc[:0] if outdated else stored.summary
    return replace(stored, analyses=analyses, table=stored.rows_of(analyses), summary=summary)


def read_record(output_dir: Path, subject: str) -> tuple[ParticipantOutputs, int]:
    """A person's record alone, with empty tables, and its format version."""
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
    """A person's files as they stand, current or not."""
    outputs, version = read_record(output_dir, subject)
    table_path = participant_file(output_dir, subject, "laterality.tsv")
    summary_path = participant_file(output_dir, subject, "summary.tsv")
    table = read_whole(table_path, COLUMNS, TEXT_COLUMNS, version)
    summary = read_whole(summary_path, SUMMARY_COLUMNS, SUMMARY_COLUMNS, version)
    if summary["statement"].hasnans:
        raise changed_table(summary_path)
    return replace(outputs, table=table, summary=summary)


def outdated_marker(output_dir: Path, subject: str, analysis: Analysis) -> Path:
    """Exists from when a run sets out to replace this analysis until it has."""
    return output_dir / f"sub-{subject}" / f".outdated_{analysis.key}"
