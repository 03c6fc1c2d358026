"""A participant's maps, each with its label, its role in the verdict and its LIs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from bids_lateral.analysis.columns import HEADLINE, TASK_MEASURES
from bids_lateral.analysis.group.common import MAIN_MEASURES, group_measure
from bids_lateral.analysis.records import Analysis, MapRecord
from bids_lateral.inputs.names import COMBINED, entity_name
from bids_lateral.methods.verdict.check_results import CheckResult
from bids_lateral.methods.verdict.findings import LOBAR_REGIONS
from bids_lateral.outputs.participant import ParticipantOutputs
from bids_lateral.report.drawing.style import MEASURES, analysis_name
from bids_lateral.report.page.blocks import where


@dataclass(frozen=True)
class MapEntry:
    """One map of one analysis.

    Attributes
    ----------
    analysis : Analysis
        The analysis that made it.
    record : MapRecord
        What was stored about it.
    table : DataFrame
        The participant's whole laterality table.
    label : str
        Its name on the page.
    panel : Analysis, optional
        The combined analysis that represents this task in the verdict.
    """

    analysis: Analysis
    record: MapRecord
    table: pd.DataFrame
    label: str
    panel: Analysis | None = None

    @property
    def name(self) -> str:
        """Its BIDS entities, as in the names of its files."""
        return entity_name(
            ses=self.analysis.session,
            task=self.analysis.task,
            space=self.analysis.space,
            contrast=self.record.contrast,
            stat=self.record.stat,
        )

    @property
    def unit(self) -> str:
        """The name of its values, such as t or FC-HC."""
        return self.record.stat if self.is_task else MEASURES[self.record.measure]

    @property
    def is_task(self) -> bool:
        """Whether it is the map of a task or of combined tasks."""
        return self.record.measure in TASK_MEASURES

    @property
    def is_approximate(self) -> bool:
        """Whether its intervals were estimated from a finished map, without residuals."""
        return self.analysis.is_of_finished_maps and bool(self.headline["ci_low"].notna().any())

    @property
    def is_main(self) -> bool:
        """Whether its LIs get verdicts. Those of the within and across maps do not."""
        return group_measure(self.record.measure) in MAIN_MEASURES

    @property
    def is_heard(self) -> bool:
        """Whether the session's verdict takes it into account, alone or as part of a panel."""
        return self.analysis.counts_toward_summary and self.record is self.analysis.leading

    @property
    def counts(self) -> bool:
        """Whether the session's verdict rests directly on it."""
        return self.is_heard and self.panel is None

    @property
    def standing(self) -> str:
        """Its role in the verdict in a few words, or nothing for an ordinary language task."""
        if not self.is_heard:
            return "not counted in the verdict"
        if self.panel:
            weight = self.panel.details.get("weights", {}).get(self.analysis.task)
            if weight is None:
                return "not in the combined map"
            return f"{weight:.0%} of the combined map"
        if self.analysis.kind == "rest":
            return "connectivity (FC-HC), weaker evidence than a task"
        return "the verdict rests on this map" if self.analysis.is_panel else ""

    @property
    def checks(self) -> list[CheckResult]:
        """The map's checks, which include those of its input images. Formats 1 and 2 have none."""
        return self.record.checks or self.analysis.checks

    @property
    def shown_only(self) -> list[str]:
        """The regions of ``--regions``, which have no effect on the verdict."""
        return list(self.analysis.details.get("shown_only", ()))

    @cached_property
    def rows(self) -> pd.DataFrame:
        """Its rows of the laterality table."""
        return self.own_rows(self.table)

    @cached_property
    def headline(self) -> pd.DataFrame:
        """Its rows for the headline index, without the regions of `shown_only`."""
        rows = self.rows
        return rows[(rows["method"] == HEADLINE) & ~rows["roi"].isin(self.shown_only)]

    @property
    def is_inconclusive(self) -> bool:
        """Whether none of its main regions has a verdict."""
        main = self.headline[self.headline["roi"].isin(self.main_regions)]
        return bool((main["verdict"].fillna("inconclusive") == "inconclusive").all())

    @cached_property
    def main_regions(self) -> list[str]:
        """The frontal and temporal regions or, if neither has data, the first two that have."""
        regions = list(self.headline["roi"])
        has_signal = self.headline[["coverage_left", "coverage_right"]].max(axis=1) > 0
        covered = list(self.headline["roi"][has_signal])
        lobes = [roi for roi in LOBAR_REGIONS if roi in regions]
        if lobes and (set(lobes) & set(covered) or not covered):
            return lobes
        return (covered or regions)[:2]

    def own_rows(self, table: pd.DataFrame) -> pd.DataFrame:
        """Select this map's rows from a table of all the participant's maps.

        Parameters
        ----------
        table : DataFrame
            With the columns session, task, space, contrast and measure.

        Returns
        -------
        DataFrame
        """
        analysis = self.analysis
        table = where(table, session=analysis.session, task=analysis.task, space=analysis.space)
        return where(table, contrast=self.record.contrast or None, measure=self.record.measure)


def results_of(outputs: ParticipantOutputs) -> list[MapEntry]:
    """List a participant's maps in the order of the page.

    Parameters
    ----------
    outputs : ParticipantOutputs
        The participant's outputs.

    Returns
    -------
    list of MapEntry
    """
    results = []
    for analysis in in_reading_order(outputs.analyses):
        panel = analysis.panel_among(outputs.analyses)
        for record in analysis.maps:
            label = analysis_label(outputs, analysis, record.contrast)
            results.append(MapEntry(analysis, record, outputs.table, label, panel))
    return results


def in_reading_order(analyses: Sequence[Analysis]) -> list[Analysis]:
    """Sort analyses by session, with each combined analysis before its tasks.

    Parameters
    ----------
    analyses : sequence of Analysis
        In their stored order, which is otherwise kept.

    Returns
    -------
    list of Analysis
    """
    sessions = [analysis.session for analysis in analyses]
    return sorted(analyses, key=lambda a: (sessions.index(a.session), not a.is_panel))


def analysis_label(
    outputs: ParticipantOutputs, analysis: Analysis, contrast: str | None = None
) -> str:
    """Name an analysis, with its session and space only if the participant has several.

    Parameters
    ----------
    outputs : ParticipantOutputs
        The participant's outputs.
    analysis : Analysis
        One of their analyses.
    contrast : str, optional
        A contrast to include in the name.

    Returns
    -------
    str
    """
    if analysis.is_panel:
        label = MEASURES[COMBINED]
    else:
        label = analysis_name(analysis.kind, analysis.task, contrast)
    if len({other.space for other in outputs.analyses}) > 1:
        label += f", {analysis.space}"
    if analysis.session and len({other.session for other in outputs.analyses}) > 1:
        label += f", session {analysis.session}"
    return label
