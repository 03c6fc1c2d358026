"""Assembling one participant's report from their stored outputs."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from bids_lateral.analysis.columns import HEADLINE
from bids_lateral.analysis.records import Analysis
from bids_lateral.inputs.names import entity_name, participant_file
from bids_lateral.outputs.files import changed_table
from bids_lateral.outputs.group.reference import Placement, read_placement
from bids_lateral.outputs.participant import ParticipantOutputs, read_participant
from bids_lateral.report.drawing.forest import Forest
from bids_lateral.report.drawing.gallery import Gallery
from bids_lateral.report.page.blocks import Fold, Heading, Note
from bids_lateral.report.participant import maps
from bids_lateral.report.participant.checks import checks_table
from bids_lateral.report.participant.index_tables import methods_table, reference_table
from bids_lateral.report.participant.methods import participant_methods
from bids_lateral.report.participant.overview import notices_of, sheets_of
from bids_lateral.report.participant.quality import quality_blocks, runs_table
from bids_lateral.report.participant.results import analysis_label, in_reading_order, results_of
from bids_lateral.report.participant.scenes import Scene
from bids_lateral.report.participant.viewer import Viewer

_MAX_PICTURED_SHEETS = 10
_SCENES_KEPT = 5


def write_participant_report(output_dir: Path, subject: str) -> list[str]:
    """Write ``sub-<subject>.html``, its figures and its methods text.

    Parameters
    ----------
    output_dir : Path
        The output folder, which holds the participant's results.
    subject : str
        The participant's label, without ``sub-``.

    Returns
    -------
    list of str
        A message for each part of the page that failed. The rest is still written.
    """
    outputs = read_participant(output_dir, subject)
    person = f"sub-{subject}"
    if not all(map(outputs.has_every_headline, outputs.analyses)):
        raise changed_table(participant_file(output_dir, subject, "laterality.tsv"))
    gallery = Gallery(output_dir, output_dir / person / "figures", person, person)
    report = _Report(outputs, gallery)
    sheets = sheets_of(outputs, report.results)
    # A sheet's pictures are never replaced with links, so their number must be limited.
    for sheet in sheets[:_MAX_PICTURED_SHEETS]:
        for result in sheet.pictured:
            scene = report.scene(result.analysis)
            sheet.pictures.append(maps.top10_picture(gallery, scene, result))
    report.add_sections()
    describe = partial(participant_methods, outputs, report.placement is not None)
    return gallery.write("participant.html", describe, person=person, sheets=sheets)


class _Report:
    """Builds the sections below the first screen. Each private method yields one section."""

    def __init__(self, outputs: ParticipantOutputs, gallery: Gallery) -> None:
        self._outputs = outputs
        self._gallery = gallery
        self.results = results_of(outputs)
        self._main = [result for result in self.results if result.is_main]
        self._finished = [a for a in in_reading_order(outputs.analyses) if not a.error]
        self._scenes: dict[str, Scene] = {}
        found = gallery.attempt(
            "The reference cohort", read_placement, gallery.output_dir, outputs.subject
        )
        self.placement = found if isinstance(found, Placement) else None
        self._placement_fault = [found] if isinstance(found, Note) else []

    def scene(self, analysis: Analysis) -> Scene:
        """Return an analysis's images. Only the latest few are cached, to limit memory."""
        if analysis.key not in self._scenes:
            if len(self._scenes) == _SCENES_KEPT:
                del self._scenes[next(iter(self._scenes))]
            self._scenes[analysis.key] = Scene(self._gallery.output_dir, analysis, self._finished)
        return self._scenes[analysis.key]

    def add_sections(self) -> None:
        """Add every section to the page, in order."""
        section = self._gallery.section
        section("viewer", "Viewer", self._viewer())
        section("task", "Task", self._maps("task"))
        section("rest", "Rest", self._maps("rest"))
        section("quality", "Quality", self._quality())
        section("warnings", "Warnings", notices_of(self._outputs, self._outputs.analyses))
        section("reference", "Reference cohort", self._reference())
        fold = Fold("Every region and method", [], is_printed=True)
        section("indices", "All indices", self._indices(), fold)
        fold = Fold("Maps and tests, which do not affect the verdict", [])
        section("seeds", "Seed connectivity", self._seeds(), fold)

    def _viewer(self) -> Iterator[Any]:
        viewer = Viewer()
        for result in sorted(self._main, key=lambda r: (not r.counts, not r.is_task)):
            title = f"{result.label}, in the viewer"
            failure = self._gallery.attempt(title, viewer.add, self.scene(result.analysis), result)
            if failure:
                yield failure
        if self._main:
            yield viewer

    def _indices(self) -> Iterator[Any]:
        person = f"sub-{self._outputs.subject}"
        for session in dict.fromkeys(result.analysis.session for result in self._main):
            forest = Forest()
            for result in self._main:
                if result.analysis.session == session:
                    forest.add(result, result.headline.to_dict("records"))
            name = f"{entity_name(ses=session, desc='top10')}_forest"
            saved = self._gallery.figure(name, "Forest plot", "", forest.draw)
            if isinstance(saved, Note):
                yield saved
            else:
                forest.file = saved.file
            yield forest
        for result in self.results:
            yield methods_table(result, f"{person}/{person}_laterality.tsv")

    def _reference(self) -> Iterator[Any]:
        yield from self._placement_fault
        if self.placement is None:
            return
        yield from (Note(refusal, "warning") for refusal in self.placement.refusals)
        for result in self._main:
            rows = result.own_rows(self.placement.table)
            rows = rows[rows["method"].isin([HEADLINE, "auc"])]
            if not rows.empty:
                yield reference_table(result, rows)

    def _maps(self, kind: str) -> Iterator[Any]:
        """Yield the task or rest maps. Where a task decides, the other maps are collapsed."""
        has_deciding_task = any(result.counts and result.is_task for result in self.results)
        for analysis in self._finished_of(kind):
            scene = self.scene(analysis)
            own = [result for result in self.results if result.analysis is analysis]
            main = [result for result in own if result.is_main]
            for result in main:
                contents = maps.map_blocks(self._gallery, scene, result, self.placement)
                if has_deciding_task and not result.counts:
                    title = f"{result.label} ({result.standing})"
                    yield Fold(title, list(contents), is_printed=result.is_heard)
                    continue
                # The section itself is already headed "Rest".
                if result.label != "Rest":
                    yield Heading(result.label)
                yield from contents
            parts = [result for result in own if not result.is_main]
            if parts:
                contents = maps.within_across_blocks(self._gallery, scene, parts)
                yield Fold("The two parts of FC-HC: within and across", list(contents))

    def _seeds(self) -> Iterator[Any]:
        for analysis in self._finished_of("seed"):
            label = analysis_label(self._outputs, analysis)
            yield from maps.seed_blocks(self._gallery, self.scene(analysis), label)

    def _quality(self) -> Iterator[Any]:
        for result in self._main:
            yield self._gallery.attempt(f"{result.label}, checks", checks_table, result)
        if any(analysis.runs for analysis in self._outputs.analyses):
            yield runs_table(self._outputs)
        t1_drawn = set()
        for analysis in self._finished_of("task", "rest"):
            session_and_space = (analysis.session, analysis.space)
            with_t1 = session_and_space not in t1_drawn
            yield from quality_blocks(self._gallery, self._outputs, self.scene(analysis), with_t1)
            if analysis.runs:
                t1_drawn.add(session_and_space)

    def _finished_of(self, *kinds: str) -> list[Analysis]:
        return [analysis for analysis in self._finished if analysis.kind in kinds]
