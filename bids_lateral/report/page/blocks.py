"""What a page is made of. Every string here is plain text, which the templates escape."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from bids_lateral.report.drawing.style import REGIONS, shortened

ABSENT = "–"
_MAX_REMARK = 800
_MAX_UNBROKEN = 16
Row = Mapping[Any, Any]


@dataclass
class Heading:
    kind: ClassVar[str] = "heading"
    text: str


@dataclass
class Note:
    """A paragraph; its ``tone`` is ``plain``, ``absent``, ``warning`` or ``failure``."""

    kind: ClassVar[str] = "note"
    text: str
    tone: str = "plain"


@dataclass
class Figure:
    """``uri`` holds the picture itself, and is None where the page had no room for it."""

    kind: ClassVar[str] = "figure"
    name: str
    title: str
    caption: str
    file: str
    uri: str | None

    @property
    def size(self) -> int:
        return len(self.uri or "")

    def give_way(self) -> None:
        self.uri = None


@dataclass
class Cell:
    """``value`` is what a column sorts by, where that is not its text."""

    text: str
    style: str = ""
    value: float | None = None
    link: str | None = None


@dataclass
class Table:
    kind: ClassVar[str] = "table"
    name: str
    title: str
    headers: list[Cell]
    rows: list[list[Cell]]
    caption: str = ""
    file: str | None = None
    folded: bool = False
    searchable: bool = False
    warning: str = ""


@dataclass
class Fold:
    """Blocks that the reader opens. Closed, they are on paper only if ``is_printed``."""

    kind: ClassVar[str] = "fold"
    title: str
    blocks: list[Any]
    is_printed: bool = False
    is_open: bool = False

    @property
    def has_failure(self) -> bool:
        return any(getattr(block, "tone", None) == "failure" for block in unfolded(self.blocks))


@dataclass
class Section:
    name: str
    title: str
    blocks: list[Any]


def unfolded(blocks: Iterable[Any]) -> Iterator[Any]:
    for block in blocks:
        yield from unfolded(block.blocks) if isinstance(block, Fold) else [block]


Column = Callable[[Row], Cell]


def is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def with_nones(row: Row) -> dict[Any, Any]:
    return {key: None if is_missing(value) else value for key, value in row.items()}


def where(table: pd.DataFrame, **labels: str | None) -> pd.DataFrame:
    """The rows with these labels; None asks for a missing one."""
    for column, label in labels.items():
        table = table[table[column].isna() if label is None else table[column] == label]
    return table


def formatted(value: Any, spec: str = ".2f") -> str:
    return ABSENT if is_missing(value) else format(value, spec).replace("-", "−")


def signed(value: Any) -> str:
    """An LI: two decimals and a sign, but no sign on what rounds to zero."""
    text = formatted(value, "+.2f")
    return "0.00" if text[1:] == "0.00" else text


def span(low: Any, high: Any, shown: Callable[[Any], str] = signed) -> str:
    return ABSENT if is_missing(low) else f"{shown(low)} to {shown(high)}"


def listing(items: Iterable[str]) -> str:
    """``a, b and c``."""
    *first, last = list(items) or [""]
    return f"{', '.join(first)} and {last}" if first else last


def text(key: str, absent: str = "", names: Mapping[str, str] | None = None) -> Column:
    """``names`` gives the words for stored labels."""

    def cell(row: Row) -> Cell:
        if names and row[key] in names:
            return Cell(names[row[key]])
        shown = absent if is_missing(row[key]) else str(row[key])
        return Cell(shown, "phrase" if len(shown) > _MAX_UNBROKEN else "")

    return cell


def region(key: str = "roi") -> Column:
    return text(key, names=REGIONS)


def remark(*keys: str) -> Column:
    """Small print, which may wrap."""

    def cell(row: Row) -> Cell:
        shown = shortened(" ".join(row[k] for k in keys if not is_missing(row[k])), _MAX_REMARK)
        return Cell(shown, "remark sentence" if " " in shown else "remark")

    return cell


def verdict(key: str) -> Column:
    return lambda row: Cell(ABSENT) if is_missing(row[key]) else Cell(row[key], f"is-{row[key]}")


def number(key: str, spec: str = ".2f") -> Column:
    return lambda row: _numeric(formatted(row[key], spec), row[key])


def count(key: str) -> Column:
    return number(key, ".0f")


def index(key: str) -> Column:
    return lambda row: _numeric(signed(row[key]), row[key])


def interval(prefix: str = "ci", shown: Callable[[Any], str] = signed) -> Column:
    low, high = f"{prefix}_low", f"{prefix}_high"
    return lambda row: _numeric(span(row[low], row[high], shown), row[low])


def p_value(key: str = "p") -> Column:
    def cell(row: Row) -> Cell:
        is_tiny = not is_missing(row[key]) and row[key] < 0.001
        return _numeric("<0.001" if is_tiny else formatted(row[key], ".3f"), row[key])

    return cell


def tabulate(
    name: str,
    title: str,
    rows: pd.DataFrame | Sequence[Row],
    columns: Mapping[str, Column],
    **options: Any,
) -> Table:
    """A table of ``columns`` by header, less the columns of text that are empty throughout."""
    records: Sequence[Row] = rows.to_dict("records") if isinstance(rows, pd.DataFrame) else rows
    cells = {header: [column(row) for row in records] for header, column in columns.items()}
    cells = {header: column for header, column in cells.items() if any(c.text for c in column)}
    headers = [
        Cell(header, "number" if "number" in column[0].style else "")
        for header, column in cells.items()
    ]
    body = [list(row) for row in zip(*cells.values(), strict=True)]
    return Table(name, title, headers, body, **options)


def _numeric(shown: str, value: Any) -> Cell:
    return Cell(shown, "number", None if is_missing(value) else float(value))
