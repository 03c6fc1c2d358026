"""The report's first screen: one summary sheet for each session, which prints as one page.

A sheet must never look more certain than its verdict.
"""

import math
from collections.abc import Iterable, Sequence

from bids_lateral.analysis.records import Analysis
from bids_lateral.methods.verdict.doubts import LABELS, NOISE_CODES, Code
from bids_lateral.methods.verdict.findings import DECIDING_REGIONS
from bids_lateral.methods.verdict.rules import SIDES
from bids_lateral.outputs.participant import ParticipantOutputs
from bids_lateral.report.drawing.forest import Forest, is_weighed
from bids_lateral.report.drawing.style import shortened
from bids_lateral.report.page.blocks import Figure, Note, Row, is_missing, listing
from bids_lateral.report.participant.checks import Checklist, checklist_of
from bids_lateral.report.participant.results import MapEntry

_HEADLINES = {
    "left": "Left hemisphere",
    "right": "Right hemisphere",
    "bilateral": "Both hemispheres",
    "mixed": "The results disagree",
    "inconclusive": "Inconclusive",
}
_NO_VERDICT = "No verdict"
_UNFINISHED = "Nothing could be concluded, for the reasons below."
# Every other doubt is a fault of the examination, and is flagged beside the headline.
_UNFLAGGED_CODES = {*NOISE_CODES, Code.NO_INTERVAL, Code.UNSPECIFIED}

# Heights in printed pixels, which must follow templates/report.css. The first is what is left
# of a Letter page after the parts that every sheet has.
_PAGE_HEIGHT = 690
_ROW_HEIGHT = 21
_PICTURE_HEIGHT = 156
_CHECKLIST_PADDING = 20
# A line of an A4 page holds this many characters, divided by the font size in pixels.
_LINE_CAPACITY = 1230
_SMALL_FONT = 10.2

_MAX_DISAGREEMENTS = 3
_MAX_NOTICES = 4
_MAX_NOTICE_LENGTH = 280


class Sheet:
    """The summary of one session.

    Parameters
    ----------
    summary : dict
        The session's row of the summary table. Without a verdict, it holds only ``session``.
    notices : sequence of Note
        The session's failures and warnings.
    results : sequence of MapEntry
        The session's task and FC-HC maps.

    Attributes
    ----------
    cautions, tags : list of str
        The labels beside the headline: faults of the examination, and neutral facts.
    checklist : Checklist or None
        The checks behind the verdict.
    forest : Forest
        The LIs that fit on the page.
    pictured : list of MapEntry
        The maps to draw. The caller puts their figures in ``pictures``.
    left_off, more_notices, more_disagreements : int
        How many maps, notices and disagreements did not fit.
    """

    def __init__(self, summary: Row, notices: Sequence[Note], results: Sequence[MapEntry]) -> None:
        self.session = summary["session"]
        self.evidence = summary.get("evidence")
        self.verdict = summary.get("verdict") or "inconclusive"
        self.headline = _HEADLINES.get(summary.get("verdict", ""), _NO_VERDICT)
        self.statement = summary.get("statement", _UNFINISHED)
        disagreements = [part for part in summary.get("disagreements", "").split("; ") if part]
        self.disagreements = disagreements[:_MAX_DISAGREEMENTS]
        self.more_disagreements = len(disagreements) - len(self.disagreements)
        self.notices = [Note(_brief(note.text), note.tone) for note in notices[:_MAX_NOTICES]]
        self.more_notices = len(notices) - len(self.notices)
        self.checklist = checklist_of(results, self.evidence)
        self.tags = _tags(summary, results)
        self.cautions = _cautions(summary, self.checklist)

        self.forest = Forest()
        self.left_off = 0
        self.pictured: list[MapEntry] = []
        self.pictures: list[Figure | Note] = []
        self._choose_pictures(self._add_estimates(results))

    def _add_estimates(self, results: Sequence[MapEntry]) -> float:
        """Add maps to the forest plot in order of importance, and return the height left."""
        used = 0.0
        for result in sorted(results, key=lambda result: (not result.counts, not result.is_heard)):
            rows = _rows_to_show(result, self.verdict)
            reasons = {row["reason"] for row in rows if not is_missing(row["reason"])}
            footnotes = reasons - set(self.forest.reasons)
            needed = _ROW_HEIGHT * (1.1 + len(rows)) + _text_height(footnotes, _SMALL_FONT)
            # One row is kept free for the note that some maps are not shown.
            wanted = used + needed + _ROW_HEIGHT
            is_first = not self.forest.groups
            if is_first:
                self._make_room(wanted)
            if is_first or (not self.left_off and wanted <= self._room()):
                self.forest.add(result, rows)
                used += needed
            else:
                self.left_off += 1
        return self._room() - used

    def _make_room(self, height: float) -> None:
        """Shorten the notices and the checklist until this much of the page is free."""
        while self._room() < height:
            if len(self.notices) > 1 and not (self.checklist and self.checklist.passed):
                self.notices.pop()
                self.more_notices += 1
            elif not (self.checklist and self.checklist.abridge()):
                return

    def _room(self) -> float:
        """Estimate the height that the sheet's text leaves for the forest plot and pictures."""
        used = _text_height([self.statement], 12.6) + _text_height(self.disagreements, 10.8)
        used += _text_height([f"Warning: {note.text}" for note in self.notices], _SMALL_FONT, 9)
        # The labels share their first line with the headline, which is about 60 characters wide.
        labels = " " * 60 + "      ".join([*self.tags, *self.cautions])
        used += _text_height([labels], 11.5, gap=-18)
        used += _ROW_HEIGHT * (bool(self.more_notices) + bool(self.more_disagreements))
        if self.checklist:
            used += _checklist_height(self.checklist)
        return _PAGE_HEIGHT - used

    def _choose_pictures(self, room: float) -> None:
        """Choose the maps to draw in this much height."""
        # The top 10% of pure noise also forms blobs, so only conclusive maps are drawn.
        if self.verdict == "inconclusive" or self.left_off:
            return
        conclusive = []
        for result, rows in self.forest.groups:
            is_relevant = result.is_heard if self.verdict == "mixed" else result.counts
            if is_relevant and any(row["verdict"] != "inconclusive" for row in rows):
                conclusive.append(result)
        n_fitting = max(int(room // _PICTURE_HEIGHT), 0)
        # To draw only some of the maps that disagree would favour one side.
        is_disputed = self.verdict == "mixed" or self.disagreements
        if is_disputed and len(conclusive) > n_fitting:
            return
        tasks_first = sorted(conclusive, key=lambda result: not result.is_task)
        self.pictured = tasks_first[:n_fitting]


def notices_of(outputs: ParticipantOutputs, analyses: Sequence[Analysis]) -> list[Note]:
    """List the failures and then the warnings of some analyses, each once.

    Parameters
    ----------
    outputs : ParticipantOutputs
        The participant's outputs. Messages that belong to no one analysis are always included.
    analyses : sequence of Analysis
        The analyses whose messages are wanted.

    Returns
    -------
    list of Note
    """
    notes = [Note(text, "failure") for text in outputs.failures_of(analyses)]
    lesions = []
    for analysis in analyses:
        lesions += analysis.details.get("lesions", [])
    if lesions:
        names = ", ".join(dict.fromkeys(lesions))
        text = f"The lesion ({names}) and its mirror image are left out of every LI."
        notes.append(Note(text, "warning"))
    return notes + [Note(text, "warning") for text in outputs.warnings_of(analyses)]


def sheets_of(outputs: ParticipantOutputs, results: Sequence[MapEntry]) -> list[Sheet]:
    """Make the summary sheet of each session.

    Parameters
    ----------
    outputs : ParticipantOutputs
        The participant's outputs.
    results : sequence of MapEntry
        All their maps.

    Returns
    -------
    list of Sheet
        A participant without any analysis still gets one, which says what went wrong.
    """
    sessions = list(dict.fromkeys(analysis.session for analysis in outputs.analyses)) or [None]
    summaries = {row["session"]: row for row in outputs.summary.fillna("").to_dict("records")}
    sheets = []
    for session in sessions:
        summary = summaries.get(session or "", {"session": session})
        analyses = [analysis for analysis in outputs.analyses if analysis.session == session]
        maps = [r for r in results if r.is_main and r.analysis.session == session]
        sheets.append(Sheet(summary, notices_of(outputs, analyses), maps))
    return sheets


def _tags(summary: Row, results: Sequence[MapEntry]) -> list[str]:
    """Make the neutral labels. None names a side: only the statement gives a lean."""
    tags = []
    weighed = [result.analysis for result in results if result.is_heard and result.is_task]
    tasks = dict.fromkeys(str(analysis.task) for analysis in weighed if not analysis.is_panel)
    # Data that are given without a task's name get the label "language", which says nothing more.
    if tasks and list(tasks) != ["language"]:
        noun = "Language task" if len(tasks) == 1 else "Language tasks"
        tags.append(shortened(f"{noun}: {listing(tasks)}", 70))
    if summary.get("more_minutes"):
        tags.append(f"About {float(summary['more_minutes']):.0f} more minutes may settle it")
    elif summary.get("lean"):
        tags.append("Limited by noise")
    return tags


def _cautions(summary: Row, checklist: Checklist | None) -> list[str]:
    """Name each fault of the examination in a few words."""
    codes = summary.get("doubts", "").split(",")
    labels = [LABELS[code] for code in codes if code in LABELS and code not in _UNFLAGGED_CODES]
    if not labels and checklist and checklist.has_failure:
        labels = ["A check failed"]
    return list(dict.fromkeys(labels))


def _brief(message: str) -> str:
    """Shorten a message. A leading path loses its folders, which would crowd out the cause."""
    source, colon, rest = message.partition(": ")
    if colon and "/" in source:
        before_path = source.partition("/")[0]
        file_name = source.rpartition("/")[2]
        message = f"{before_path}{file_name}: {rest}"
    return shortened(message, _MAX_NOTICE_LENGTH)


def _rows_to_show(result: MapEntry, verdict: str) -> list[Row]:
    """Select the deciding regions, any that dissent, and Broca and Wernicke if they add a side."""
    rows: list[Row] = list(result.headline.to_dict("records"))
    regions = set(result.main_regions)
    if not result.panel:
        regions |= set(DECIDING_REGIONS)

    weighed = [row for row in rows if is_weighed(result, row)]
    shown_verdicts = {row["verdict"] for row in rows if row["roi"] in regions}
    weighed_sides = {row["verdict"] for row in weighed} & set(SIDES)
    if result.is_heard and weighed_sides - shown_verdicts:
        regions |= {row["roi"] for row in weighed}

    shown = [row for row in rows if row["roi"] in regions or _dissents(row, verdict)]
    order = {roi: number for number, roi in enumerate(DECIDING_REGIONS)}
    return sorted(shown, key=lambda row: order.get(row["roi"], len(order)))


def _dissents(row: Row, verdict: str) -> bool:
    """Tell whether a region names a side that a conclusive verdict does not."""
    is_conclusive = verdict in (*SIDES, "bilateral")
    return is_conclusive and row["verdict"] in SIDES and row["verdict"] != verdict


def _checklist_height(checklist: Checklist) -> float:
    """Estimate a checklist's height in printed pixels."""
    heading = f"Checks ({checklist.source}): {checklist.tally} See all checks in full."
    height = _CHECKLIST_PADDING + _text_height([heading], _SMALL_FONT)
    # The outcomes have a column of their own, and a failure's finding is bold.
    lines = [f"{line.titles}: {line.finding}" for line in checklist.lines]
    height += _text_height(lines, _SMALL_FONT, gap=2, width=0.78)
    if checklist.passed:
        # A title is never split between lines, which leaves their ends empty.
        height += _text_height(["  ✓ ".join(checklist.passed)], _SMALL_FONT, gap=2, width=0.7)
    return height


def _text_height(paragraphs: Iterable[str], font: float, gap: float = 0, width: float = 1) -> float:
    """Estimate the printed height of text, in pixels. ``width`` is a fraction of the page's."""
    height = 0.0
    for text in paragraphs:
        n_lines = 1 + math.floor(len(text) * font / (width * _LINE_CAPACITY))
        height += 1.45 * font * n_lines + gap
    return height
