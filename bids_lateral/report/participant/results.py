"""One map of one analysis, with its rows of the laterality table."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from bids_lateral.analysis.columns import HEADLINE, TASK_MEASURES
from bids_lateral.analysis.group import MAIN_MEASURES, group_measure
from bids_lateral.analysis.records import Analysis, MapRecord
from bids_lateral.inputs.names import COMBINED, entity_name
from bids_lateral.methods.verdict.summary import LOBAR_REGIONS
from bids_lateral.outputs.participant import ParticipantOutputs
from bids_lateral.report.drawing.style import MEASURES, analysis_name
from bids_lateral.report.page.blocks import where


@dataclass(frozen=True)
class MapEntry:
    """``table`` is the person's. ``panel`` is any combined analysis that stands for this task."""

    analysis: Analysis
    record: MapRecord
    table: pd.DataFrame
    label: str
    panel: Analysis | None = None

    @property
    def name(self) -> str:
        """As in the names of its files."""
        analysis, record = self.analysis, self.record
        return entity_name(
            ses=analysis.session,
            task=analysis.task,
            space=analysis.space,
            contrast=record.contrast,
            stat=record.stat,
        )

    @property
    def unit(self) -> str:
        return self.record.stat if self.is_task else MEASURES[self.record.measure]

    @property
    def is_task(self) -> bool:
        return self.record.measure in TASK_MEASURES

    @property
    def is_approximate(self) -> bool:
        """Whether its intervals come from a finished map alone."""
        return self.analysis.is_of_finished_maps and bool(self.headline["ci_low"].notna().any())

    @property
    def is_main(self) -> bool:
        """Whether its LIs get verdicts, which those of within and across do not."""
        return group_measure(self.record.measure) in MAIN_MEASURES

    @property
    def is_heard(self) -> bool:
        """Whether the session's verdict rests on it, or would be mixed if it disagreed."""
        return self.analysis.is_heard and self.record is self.analysis.leading

    @property
    def counts(self) -> bool:
        """Whether the session's verdict rests on it."""
        return self.is_heard and self.panel is None

    @property
    def standing(self) -> str:
        """What a reader must know of its part in the verdict."""
        if not self.is_heard:
            return "not counted in the verdict"
        if self.panel:
            weight = self.panel.details.get("weights", {}).get(self.analysis.task)
            return (
                "not in the combined map" if weight is None else f"{weight:.0%} of the combined map"
            )
        if self.analysis.kind == "rest":
            return "connectivity (FC-HC), weaker evidence than a task"
        return "the verdict rests on this map" if self.analysis.is_panel else ""

    @property
    def shown_only(self) -> list[str]:
        """The regions of ``--regions``, which neither decide nor dissent."""
        return list(self.analysis.details.get("shown_only", ()))

    @cached_property
    def rows(self) -> pd.DataFrame:
        return self.own_rows(self.table)

    @cached_property
    def headline(self) -> pd.DataFrame:
        """The headline LIs, less those of `shown_only`."""
        rows = self.rows
        return rows[(rows["method"] == HEADLINE) & ~rows["roi"].isin(self.shown_only)]

    @property
    def is_inconclusive(self) -> bool:
        main = self.headline[self.headline["roi"].isin(self.main_regions)]
        return bool((main["verdict"].fillna("inconclusive") == "inconclusive").all())

    @cached_property
    def main_regions(self) -> list[str]:
        """The two lobes; in a space that has neither, the first that it has."""
        covered = self.headline[["coverage_left", "coverage_right"]].max(axis=1) > 0
        present = list(self.headline["roi"][covered])
        has_deciding = set(present) & set(LOBAR_REGIONS)
        deciding = [roi for roi in LOBAR_REGIONS if roi in set(self.headline["roi"])]
        if deciding and (has_deciding or not present):
            return deciding
        return (present or list(self.headline["roi"]))[:2]

    def own_rows(self, table: pd.DataFrame) -> pd.DataFrame:
        """Its rows in a table of all the person's maps."""
        analysis, record = self.analysis, self.record
        table = where(table, session=analysis.session, task=analysis.task, space=analysis.space)
        return where(table, contrast=record.contrast or None, measure=record.measure)


def results_of(outputs: ParticipantOutputs) -> list[MapEntry]:
    """A panel's combined map comes before its tasks."""
    results = []
    for analysis in in_reading_order(outputs.analyses):
        panel = analysis.panel_among(outputs.analyses)
        for record in analysis.maps:
            label = analysis_label(outputs, analysis, record.contrast)
            results.append(MapEntry(analysis, record, outputs.table, label, panel))
    return results


def in_reading_order(analyses: Sequence[Analysis]) -> list[Analysis]:
    sessions = [analysis.session for analysis in analyses]
    return sorted(analyses, key=lambda a: (sessions.index(a.session), not a.is_panel))


def analysis_label(
    outputs: ParticipantOutputs, analysis: Analysis, contrast: str | None = None
) -> str:
    """Its name in words, with the session and the space only where the person has several."""
    label = (
        MEASURES[COMBINED]
        if analysis.is_panel
        else analysis_name(analysis.kind, analysis.task, contrast)
    )
    if len({other.space for other in outputs.analyses}) > 1:
        label += f", {analysis.space}"
    if analysis.session and len({other.session for other in outputs.analyses}) > 1:
        label += f", session {analysis.session}"
    return label
