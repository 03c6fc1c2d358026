"""The checks that a side must survive: the first screen's checklist, and each map's table.

No check is known here by name. Their titles and findings are stored with the results.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from bids_lateral.methods.verdict.check_results import CheckResult, Outcome
from bids_lateral.report.drawing.style import shortened
from bids_lateral.report.page import blocks
from bids_lateral.report.page.blocks import Cell, Note, Row, Table, sentence
from bids_lateral.report.participant.results import MapEntry

# The symbols and words differ as well as the colours, so that a grey print loses nothing.
OUTCOME_LABELS = {
    Outcome.FAILED: "✗ Failed",
    Outcome.NOT_CHECKED: "? Not checked",
    Outcome.PASSED: "✓ Passed",
}
_MAX_LINE_LENGTH = 320
_NONE_STORED = "no checks were stored. Analyse the data again with this release to get them."


@dataclass(frozen=True)
class ChecklistLine:
    """One failed check, or all the checks that could not be made for one reason.

    Attributes
    ----------
    outcome : Outcome
        Failed or not checked.
    titles : str
        The titles of the checks. They are in quotes, since a title states what a pass would mean.
    finding : str
        What was found, or why nothing could be, as a sentence.
    """

    outcome: Outcome
    titles: str
    finding: str

    @property
    def label(self) -> str:
        """The outcome as a symbol and a word."""
        return OUTCOME_LABELS[self.outcome]


@dataclass
class Checklist:
    """The checks of one session, as its summary sheet shows them.

    Attributes
    ----------
    source : str
        The name of the map that the verdict rests on.
    tally : str
        How many checks had each outcome, in words.
    lines : list of ChecklistLine
        The failures, and then the checks that could not be made.
    passed : list of str
        The titles of the checks that passed.
    has_failure : bool
        Whether a check failed in any map that the verdict weighs.
    is_abridged : bool
        Whether some lines or titles were removed for lack of room.
    """

    source: str
    tally: str
    lines: list[ChecklistLine] = field(default_factory=list)
    passed: list[str] = field(default_factory=list)
    has_failure: bool = False
    is_abridged: bool = False

    def abridge(self) -> bool:
        """Remove the least important part that is left. The tally and the first line always stay.

        Returns
        -------
        bool
            Whether there was anything to remove.
        """
        if self.passed:
            self.passed = []
        elif len(self.lines) > 1:
            self.lines.pop()
        else:
            return False
        self.is_abridged = True
        return True


def checklist_of(results: Sequence[MapEntry], evidence: str | None) -> Checklist | None:
    """Make the checklist of one session.

    It lists every check of the map that the verdict rests on, and also the failed checks of the
    other maps that the verdict weighs, such as rest or the single tasks of a panel.

    Parameters
    ----------
    results : sequence of MapEntry
        The session's task and FC-HC maps.
    evidence : str or None
        The summary's ``evidence``: ``task``, ``rest``, both, or nothing.

    Returns
    -------
    Checklist or None
        None if no map counts towards the verdict.
    """
    counted = [result for result in results if result.counts]
    tasks = [result for result in counted if result.is_task]
    rests = [result for result in counted if not result.is_task]
    main = tasks if tasks and evidence != "rest" else rests
    if not main:
        return None
    main_names = {result.name for result in main}
    others = [result for result in results if result.is_heard and result.name not in main_names]

    failed = _failure_lines(main, name_maps=len(main) > 1)
    failed_elsewhere = _failure_lines(others, name_maps=True)
    checks = [check for result in main for check in result.checks]
    # A check that was made of several runs or maps is listed once, with its worst outcome.
    failed_titles = _titles(checks, Outcome.FAILED)
    checks = [check for check in checks if check.title not in failed_titles]
    unchecked_titles = _titles(checks, Outcome.NOT_CHECKED)
    passed = [title for title in _titles(checks, Outcome.PASSED) if title not in unchecked_titles]

    counts = {
        "failed": len(failed_titles),
        "could not be checked": len(unchecked_titles),
        "passed": len(passed),
    }
    tally = ", ".join(f"{number} {words}" for words, number in counts.items() if number)
    tally = f"{tally}." if tally else _NONE_STORED
    if failed_elsewhere:
        tally += f" In other maps, {len(failed_elsewhere)} failed."
    return Checklist(
        source=shortened(blocks.listing(result.label for result in main), 60),
        tally=tally,
        lines=[*failed, *failed_elsewhere, *_unchecked_lines(checks)],
        passed=passed,
        has_failure=bool(failed or failed_elsewhere),
    )


def checks_table(result: MapEntry) -> Table | Note:
    """Tabulate every check of one map, with its measurement and its limit.

    Parameters
    ----------
    result : MapEntry
        A task map or FC-HC.

    Returns
    -------
    Table or Note
        The table, which is folded unless the verdict rests on the map or a check failed. A note
        takes its place for outputs that hold no checks.
    """
    if not result.checks:
        return Note(f"{result.label}: {_NONE_STORED}", "absent")
    columns = {
        "Check": lambda row: Cell(row["title"], "phrase"),
        "Outcome": _outcome_cell,
        "Finding": lambda row: Cell(sentence(row["finding"]), "phrase"),
        "Measured": lambda row: _number_cell(row["figure"]),
        "Limit": lambda row: _number_cell(row["limit"]),
        "Unit": blocks.text("unit"),
    }
    has_failure = any(check.outcome == Outcome.FAILED for check in result.checks)
    return blocks.tabulate(
        f"{result.name}_checks",
        f"{result.label}, checks",
        [vars(check) for check in result.checks],
        columns,
        caption="Each check looks for one way in which a side can be false. A failure can withhold "
        "a verdict, and never changes an LI. Some measurements must stay above their limit, and "
        "others below it. A fault that was not checked may still be there.",
        folded=not (result.counts or has_failure),
    )


def _titles(checks: Sequence[CheckResult], outcome: Outcome) -> list[str]:
    """List the titles of the checks with one outcome, each once."""
    return list(dict.fromkeys(check.title for check in checks if check.outcome == outcome))


def _failure_lines(results: Sequence[MapEntry], name_maps: bool) -> list[ChecklistLine]:
    """Make one line for each failed check of these maps."""
    lines = []
    for result in results:
        prefix = f"{result.label}: " if name_maps else ""
        for check in result.checks:
            if check.outcome == Outcome.FAILED:
                finding = shortened(prefix + sentence(check.finding), _MAX_LINE_LENGTH)
                lines.append(ChecklistLine(Outcome.FAILED, f"“{check.title}”", finding))
    return list(dict.fromkeys(lines))


def _unchecked_lines(checks: Sequence[CheckResult]) -> list[ChecklistLine]:
    """Make one line for each reason why checks could not be made."""
    by_reason: dict[str, list[CheckResult]] = {}
    for check in checks:
        if check.outcome == Outcome.NOT_CHECKED:
            by_reason.setdefault(check.finding, []).append(check)
    lines = []
    for reason, group in by_reason.items():
        titles = blocks.listing(f"“{title}”" for title in _titles(group, Outcome.NOT_CHECKED))
        finding = shortened(sentence(reason), _MAX_LINE_LENGTH)
        lines.append(ChecklistLine(Outcome.NOT_CHECKED, titles, finding))
    return lines


def _outcome_cell(row: Row) -> Cell:
    style = "is-failure" if row["outcome"] == Outcome.FAILED else ""
    return Cell(OUTCOME_LABELS[row["outcome"]], style)


def _number_cell(value: float | None) -> Cell:
    """Show a number to three significant digits."""
    if value is None or blocks.is_missing(value):
        return Cell(blocks.ABSENT, "number")
    digits = blocks.formatted(value, ",.0f" if abs(value) >= 100 else "z.3g")
    return Cell(digits, "number", value)
