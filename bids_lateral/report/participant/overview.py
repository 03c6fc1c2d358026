"""The first screen: one sheet a session, which never looks surer than its verdict."""

from collections.abc import Iterable, Sequence

from bids_lateral.analysis.records import Analysis
from bids_lateral.methods.verdict.doubts import Code
from bids_lateral.methods.verdict.rules import SIDES
from bids_lateral.methods.verdict.summary import DECIDING_REGIONS
from bids_lateral.outputs.participant import ParticipantOutputs
from bids_lateral.report.drawing.forest import Forest, is_weighed
from bids_lateral.report.drawing.style import shortened
from bids_lateral.report.page.blocks import Figure, Note, Row, is_missing, listing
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
# The faults of an exam in a few words each. The statement tells of them in full.
_CAUTIONS: dict[str, str] = {
    Code.SHORT_SCAN: "Short scan",
    Code.MOTION: "Head motion",
    Code.HIGH_MOTION: "Head motion",
    Code.ARTEFACTS: "Artefacts",
    Code.POOR_COVERAGE: "Missing signal",
    Code.UNEVEN_COVERAGE: "Missing signal",
    Code.THRESHOLDED: "Thresholded map",
    Code.MISPLACED: "Map out of place",
    Code.NOT_A_STATISTIC: "Not a t or z map",
    Code.LESION_NOT_APPLIED: "Lesion not applied",
    Code.LESION_EXTENSIVE: "Extensive lesion",
    Code.DEACTIVATION: "Language regions deactivate",
    Code.EVENTS_SHIFTED: "Events do not fit",
    Code.LATE_RESPONSE: "Late response",
    Code.UNEQUAL_NOISE: "Unequal noise",
    Code.FMRIPREP_ORIENTATION: "Flagged fMRIPrep release",
    Code.UNKNOWN_CONTRAST: "No known language contrast",
    Code.UNKNOWN_TASK: "No known language task",
}
# In printed pixels: a Letter page less what every sheet has, a forest plot's line, and a picture.
_PAGE, _ROW, _PICTURE = 690, 21, 186
# How many pixels of font size, summed over its characters, fill an A4 line in a wide font.
_LINE = 1230
_MAX_DISAGREEMENTS, _MAX_NOTICES, _MAX_NOTICE_LENGTH = 3, 4, 280


class Sheet:
    """``left_off`` counts the maps, and ``more_*`` the lines, for which there was no room."""

    def __init__(self, summary: Row, notices: Sequence[Note], results: Sequence[MapEntry]) -> None:
        self.session, self.evidence = summary["session"], summary.get("evidence")
        self.verdict = summary.get("verdict") or "inconclusive"
        self.headline = _HEADLINES.get(summary.get("verdict", ""), _NO_VERDICT)
        self.statement = summary.get("statement", _UNFINISHED)
        disagreements = [part for part in summary.get("disagreements", "").split("; ") if part]
        self.disagreements = disagreements[:_MAX_DISAGREEMENTS]
        self.more_disagreements = len(disagreements[_MAX_DISAGREEMENTS:])
        self.notices = [Note(_brief(note.text), note.tone) for note in notices[:_MAX_NOTICES]]
        self.more_notices = len(notices[_MAX_NOTICES:])
        self.tags = _tags(summary, results)
        codes = summary.get("doubts", "").split(",")
        self.cautions = list(dict.fromkeys(_CAUTIONS[code] for code in codes if code in _CAUTIONS))
        self.forest, self.left_off = Forest(), 0
        self.pictured: list[MapEntry] = []
        self.pictures: list[Figure | Note] = []
        _fill(self, results)


def notices_of(outputs: ParticipantOutputs, analyses: Sequence[Analysis]) -> list[Note]:
    """What failed, then what was warned of, each once."""
    lesions = dict.fromkeys(name for a in analyses for name in a.details.get("lesions", ()))
    notes = [Note(text, "failure") for text in outputs.failures_of(analyses)]
    if lesions:
        text = f"The lesion ({', '.join(lesions)}) and its mirror image are left out of every LI."
        notes.append(Note(text, "warning"))
    return notes + [Note(text, "warning") for text in outputs.warnings_of(analyses)]


def sheets_of(outputs: ParticipantOutputs, results: Sequence[MapEntry]) -> list[Sheet]:
    sessions = dict.fromkeys(analysis.session for analysis in outputs.analyses) or {None: None}
    summaries = {row["session"]: row for row in outputs.summary.fillna("").to_dict("records")}
    return [
        Sheet(
            summaries.get(session or "", {"session": session}),
            notices_of(outputs, [a for a in outputs.analyses if a.session == session]),
            [r for r in results if r.is_main and r.analysis.session == session],
        )
        for session in sessions
    ]


def _tags(summary: Row, results: Sequence[MapEntry]) -> list[str]:
    """None names a side: a lean is told only in the statement, with its caveat."""
    heard = [result.analysis for result in results if result.is_heard and result.is_task]
    tasks = dict.fromkeys(str(analysis.task) for analysis in heard if not analysis.is_panel)
    tags = [shortened(f"Taken as language: {listing(tasks)}", 70)] if tasks else []
    if minutes := summary.get("more_minutes"):
        tags.append(f"About {float(minutes):.0f} more minutes may settle it")
    elif summary.get("lean"):
        tags.append("Noise is the only doubt")
    return tags


def _brief(message: str) -> str:
    """A message that opens with a path loses its folders, which would crowd out the cause."""
    source, colon, rest = message.partition(": ")
    if colon and "/" in source:
        message = f"{source[: source.index('/')]}{source.rpartition('/')[2]}: {rest}"
    return shortened(message, _MAX_NOTICE_LENGTH)


def _fill(sheet: Sheet, results: Sequence[MapEntry]) -> None:
    """Add estimates, those that count first, and then pictures, while the page has room."""
    room = _PAGE - _height([sheet.statement], 12.6) - _height(sheet.disagreements, 10.8)
    room -= _height([f"Warning: {note.text}" for note in sheet.notices], 10.2, 9)
    room -= _height([" " * 60 + "      ".join([*sheet.tags, *sheet.cautions])], 11.5, -18)
    room -= _ROW * (bool(sheet.more_notices) + bool(sheet.more_disagreements))
    for result in sorted(results, key=lambda result: (not result.counts, not result.is_heard)):
        rows = _telling_rows(result, sheet.verdict)
        reasons = {row["reason"] for row in rows if not is_missing(row["reason"])}
        needed = _ROW * (1.1 + len(rows)) + _height(reasons - {*sheet.forest.reasons}, 10.2)
        if sheet.left_off or (needed > room - _ROW and sheet.forest.groups):
            sheet.left_off += 1
        else:
            sheet.forest.add(result, rows)
            room -= needed

    # The top tenth of pure noise is blobs too, so only a map that tells something is pictured.
    telling = [
        result
        for result, estimates in sheet.forest.groups
        if (result.is_heard if sheet.verdict == "mixed" else result.counts)
        and any(estimate["verdict"] != "inconclusive" for estimate in estimates)
    ]
    fitting = 0 if sheet.left_off else int(room // _PICTURE)
    # A choice among maps that disagree would take sides.
    is_split = sheet.verdict == "mixed" or sheet.disagreements
    if sheet.verdict != "inconclusive" and (len(telling) <= fitting or not is_split):
        sheet.pictured = sorted(telling, key=lambda result: not result.is_task)[: max(fitting, 0)]


def _telling_rows(result: MapEntry, verdict: str) -> list[Row]:
    """The deciding regions; then what dissents, and Broca and Wernicke if they say more."""
    rows = result.headline.to_dict("records")
    usual = [*result.main_regions, *(() if result.panel else DECIDING_REGIONS)]
    heard = [row for row in rows if is_weighed(result, row)]
    told = {row["verdict"] for row in rows if row["roi"] in usual}
    says_more = result.is_heard and {row["verdict"] for row in heard} & (set(SIDES) - told)
    shown: list[Row] = [
        row
        for row in rows
        if row["roi"] in usual or _dissents(row, verdict) or (says_more and row in heard)
    ]
    return sorted(shown, key=lambda row: (*DECIDING_REGIONS, row["roi"]).index(row["roi"]))


def _dissents(row: Row, verdict: str) -> bool:
    return (
        verdict in (*SIDES, "bilateral") and row["verdict"] in SIDES and row["verdict"] != verdict
    )


def _height(paragraphs: Iterable[str], font: float, gap: float = 0) -> float:
    """In printed pixels, as ``font`` and the ``gap`` after each are."""
    return sum(gap + 1.45 * font * (1 + len(text) * font // _LINE) for text in paragraphs)
