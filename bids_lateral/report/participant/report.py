"""One person's report, from their stored outputs alone."""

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
    """Write ``sub-X.html``, its figures and its methods text; return what could not be drawn."""
    outputs, person = read_participant(output_dir, subject), f"sub-{subject}"
    if not all(map(outputs.has_every_headline, outputs.analyses)):
        raise changed_table(participant_file(output_dir, subject, "laterality.tsv"))
    gallery = Gallery(output_dir, output_dir / person / "figures", person, person)
    report = _Report(outputs, gallery)
    sheets = sheets_of(outputs, report.results)
    # The pictures of the sheets never give way to links, so only the first sessions have any.
    for sheet in sheets[:_MAX_PICTURED_SHEETS]:
        sheet.pictures = [
            maps.top10_picture(gallery, report.scene(r.analysis), r) for r in sheet.pictured
        ]
    report.add_sections()
    describe = partial(participant_methods, outputs, report.placement is not None)
    return gallery.write("participant.html", describe, person=person, sheets=sheets)


class _Report:
    """The sections below the first screen."""

    def __init__(self, outputs: ParticipantOutputs, gallery: Gallery) -> None:
        self._outputs, self._gallery = outputs, gallery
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
        """Only the latest few are kept, so that memory does not grow with the sessions."""
        if analysis.key not in self._scenes:
            if len(self._scenes) == _SCENES_KEPT:
                del self._scenes[next(iter(self._scenes))]
            self._scenes[analysis.key] = Scene(self._gallery.output_dir, analysis, self._finished)
        return self._scenes[analysis.key]

    def add_sections(self) -> None:
        section = self._gallery.section
        section("viewer", "Viewer", self._viewer())
        section("task", "Task", self._maps("task"))
        section("rest", "Rest", self._maps("rest"))
        section("quality", "Quality", self._quality())
        section("warnings", "Warnings", notices_of(self._outputs, self._outputs.analyses))
        section("reference", "Reference cohort", self._reference())
        fold = Fold("Every region and method", [], is_printed=True)
        section("indices", "All indices", self._indices(), fold)
        fold = Fold("Maps and tests, which do not enter the verdict", [])
        section("seeds", "Seed connectivity", self._seeds(), fold)

    def _viewer(self) -> Iterator[Any]:
        viewer = Viewer()
        for result in sorted(self._main, key=lambda r: (not r.counts, not r.is_task)):
            title, scene = f"{result.label}, in the viewer", self.scene(result.analysis)
            if fault := self._gallery.attempt(title, viewer.add, scene, result):
                yield fault
        if self._main:
            yield viewer

    def _indices(self) -> Iterator[Any]:
        person = f"sub-{self._outputs.subject}"
        for session in dict.fromkeys(result.analysis.session for result in self._main):
            forest = Forest()
            for result in (r for r in self._main if r.analysis.session == session):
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
        for analysis in (a for a in self._finished if a.kind == kind):
            scene = self.scene(analysis)
            own = [result for result in self.results if result.analysis is analysis]
            for result in (result for result in own if result.is_main):
                shown = maps.map_blocks(self._gallery, scene, result, self.placement)
                if result.counts or not any(r.counts and r.is_task for r in self.results):
                    yield from [Heading(result.label)] if result.label != "Rest" else []
                    yield from shown
                else:
                    title = f"{result.label} ({result.standing})"
                    yield Fold(title, list(shown), is_printed=result.is_heard)
            if parts := [result for result in own if not result.is_main]:
                shown = maps.within_across_blocks(self._gallery, scene, parts)
                yield Fold("The two parts of FC-HC: within and across", list(shown))

    def _seeds(self) -> Iterator[Any]:
        for analysis in (a for a in self._finished if a.kind == "seed"):
            scene, label = self.scene(analysis), analysis_label(self._outputs, analysis)
            yield from maps.seed_blocks(self._gallery, scene, label)

    def _quality(self) -> Iterator[Any]:
        if any(analysis.runs for analysis in self._outputs.analyses):
            yield runs_table(self._outputs)
        registered = set()
        for analysis in (a for a in self._finished if a.kind != "seed"):
            scene, place = self.scene(analysis), (analysis.session, analysis.space)
            with_t1 = place not in registered
            yield from quality_blocks(self._gallery, self._outputs, scene, with_t1)
            registered |= {place} if analysis.runs else set()
