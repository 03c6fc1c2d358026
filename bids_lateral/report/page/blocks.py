"""The blocks that make up a page, and the formatting of table cells.

Every string here is plain text, which the templates escape. A block's ``kind`` selects its macro in
``templates/blocks.html``.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from bids_lateral.report.drawing.style import REGIONS, shortened

ABSENT = "–"
# In characters: the longest remark, and the longest text that is kept on one line.
_MAX_REMARK = 800
_MAX_UNBROKEN = 16
Row = Mapping[Any, Any]


@dataclass
class Heading:
    """A heading within a section."""

    kind: ClassVar[str] = "heading"
    text: str


@dataclass
class Note:
    """A paragraph, whose ``tone`` is ``plain``, ``absent``, ``warning`` or ``failure``."""

    kind: ClassVar[str] = "note"
    text: str
    tone: str = "plain"


@dataclass
class Figure:
    """A saved figure.

    Attributes
    ----------
    name : str
        Its HTML id.
    title, caption : str
        Shown below it. With an empty caption, neither is shown.
    file : str
        The path of its SVG file within the output folder.
    uri : str or None
        The picture as a data URI, or None if the page only links to the file.
    """

    kind: ClassVar[str] = "figure"
    name: str
    title: str
    caption: str
    file: str
    uri: str | None

    @property
    def size(self) -> int:
        """The number of bytes that the picture adds to the page."""
        return len(self.uri or "")

    def give_way(self) -> None:
        """Replace the picture with a link to its file, to make the page smaller."""
        self.uri = None


@dataclass
class Cell:
    """One cell of a table.

    Attributes
    ----------
    text : str
        What it shows.
    style : str
        Its CSS classes.
    value : float, optional
        The number by which it sorts.
    link : str, optional
        A path that it links to, relative to the page.
    """

    text: str
    style: str = ""
    value: float | None = None
    link: str | None = None


@dataclass
class Table:
    """A sortable table.

    Attributes
    ----------
    name : str
        Its HTML id.
    title, caption, warning : str
        The title and any warning go above the table, and the caption below.
    headers : list of Cell
        The column headings.
    rows : list of list of Cell
        The body.
    file : str, optional
        The path of the full TSV within the output folder.
    folded, searchable : bool
        Whether it starts collapsed, and whether it has a search box.
    """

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
    """A collapsible group of blocks.

    Attributes
    ----------
    title : str
        The line that the reader clicks.
    blocks : list
        Its contents.
    is_printed : bool
        Whether it is printed even when collapsed.
    is_open : bool
        Whether it starts expanded. It always does if it holds a failure.
    """

    kind: ClassVar[str] = "fold"
    title: str
    blocks: list[Any]
    is_printed: bool = False
    is_open: bool = False

    @property
    def has_failure(self) -> bool:
        """Whether any block within it is a note of a failure."""
        return any(getattr(block, "tone", None) == "failure" for block in unfolded(self.blocks))


@dataclass
class Section:
    """A part of the page with its own HTML id (``name``) and entry in the navigation bar."""

    name: str
    title: str
    blocks: list[Any]


def unfolded(blocks: Iterable[Any]) -> Iterator[Any]:
    """Iterate over blocks, replacing each fold with its contents.

    Parameters
    ----------
    blocks : iterable
        Blocks of any kind.

    Yields
    ------
    object
        Each block that is not a fold.
    """
    for block in blocks:
        if isinstance(block, Fold):
            yield from unfolded(block.blocks)
        else:
            yield block


# A table column is a function that makes its cell from one row of data.
Column = Callable[[Row], Cell]


def is_missing(value: Any) -> bool:
    """Tell whether a value is None or NaN."""
    return value is None or (isinstance(value, float) and math.isnan(value))


def with_nones(row: Row) -> dict[Any, Any]:
    """Copy a row, with None in place of NaN."""
    return {key: None if is_missing(value) else value for key, value in row.items()}


def where(table: pd.DataFrame, **labels: str | None) -> pd.DataFrame:
    """Select the rows of a table that have certain values.

    Parameters
    ----------
    table : DataFrame
        Any table.
    **labels : str or None
        The value wanted in each column. None selects missing values.

    Returns
    -------
    DataFrame
    """
    for column, label in labels.items():
        table = table[table[column].isna() if label is None else table[column] == label]
    return table


def formatted(value: Any, spec: str = ".2f") -> str:
    """Format a number with a true minus sign, or as a dash if it is missing.

    Parameters
    ----------
    value : float or None
        The number.
    spec : str
        A Python format specification.

    Returns
    -------
    str
    """
    return ABSENT if is_missing(value) else format(value, spec).replace("-", "−")


def signed(value: Any) -> str:
    """Format an LI with two decimals and a sign, unless it rounds to zero."""
    text = formatted(value, "+.2f")
    return "0.00" if text[1:] == "0.00" else text


def span(low: Any, high: Any, shown: Callable[[Any], str] = signed) -> str:
    """Format an interval as "low to high".

    Parameters
    ----------
    low, high : float or None
        Its ends.
    shown : callable
        Formats each end.

    Returns
    -------
    str
    """
    return ABSENT if is_missing(low) else f"{shown(low)} to {shown(high)}"


def listing(items: Iterable[str]) -> str:
    """Join words as in "a, b and c"."""
    *first, last = list(items) or [""]
    return f"{', '.join(first)} and {last}" if first else last


def sentence(clause: str) -> str:
    """Give a clause a capital letter and a full stop.

    Parameters
    ----------
    clause : str
        The clause. A first word such as ``fMRIPrep`` or ``sub-01`` keeps its spelling.

    Returns
    -------
    str
    """
    first_word = clause.partition(" ")[0].rstrip(",:")
    if first_word.isalpha() and first_word.islower():
        clause = clause[0].upper() + clause[1:]
    return f"{clause.rstrip('.')}." if clause else ""


def text(key: str, absent: str = "", names: Mapping[str, str] | None = None) -> Column:
    """Make a column of text.

    Parameters
    ----------
    key : str
        The field of each row to show.
    absent : str
        What to show for a missing value.
    names : mapping of str to str, optional
        The display names of stored values.

    Returns
    -------
    Column
    """

    def cell(row: Row) -> Cell:
        if names and row[key] in names:
            return Cell(names[row[key]])
        shown = absent if is_missing(row[key]) else str(row[key])
        return Cell(shown, "phrase" if len(shown) > _MAX_UNBROKEN else "")

    return cell


def region(key: str = "roi") -> Column:
    """Make a column of regions' display names, from the field ``key``."""
    return text(key, names=REGIONS)


def remark(*keys: str) -> Column:
    """Make a column of small print, which joins the fields ``keys`` and may wrap."""

    def cell(row: Row) -> Cell:
        parts = [row[key] for key in keys if not is_missing(row[key])]
        shown = shortened(" ".join(parts), _MAX_REMARK)
        return Cell(shown, "remark sentence" if " " in shown else "remark")

    return cell


def verdict(key: str) -> Column:
    """Make a column of verdicts, each in its colour, from the field ``key``."""
    return lambda row: Cell(ABSENT) if is_missing(row[key]) else Cell(row[key], f"is-{row[key]}")


def number(key: str, spec: str = ".2f") -> Column:
    """Make a column of numbers.

    Parameters
    ----------
    key : str
        The field of each row to show.
    spec : str
        A Python format specification.

    Returns
    -------
    Column
    """
    return lambda row: _numeric(formatted(row[key], spec), row[key])


def count(key: str) -> Column:
    """Make a column of whole numbers, from the field ``key``."""
    return number(key, ".0f")


def index(key: str) -> Column:
    """Make a column of signed values, such as LIs, from the field ``key``."""
    return lambda row: _numeric(signed(row[key]), row[key])


def interval(prefix: str = "ci", shown: Callable[[Any], str] = signed) -> Column:
    """Make a column of intervals.

    Parameters
    ----------
    prefix : str
        The ends are in the fields ``<prefix>_low`` and ``<prefix>_high``.
    shown : callable
        Formats each end.

    Returns
    -------
    Column
    """
    low = f"{prefix}_low"
    high = f"{prefix}_high"
    return lambda row: _numeric(span(row[low], row[high], shown), row[low])


def p_value(key: str = "p") -> Column:
    """Make a column of p values, from the field ``key``."""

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
    """Build a table, leaving out any column that is entirely empty.

    Parameters
    ----------
    name, title : str
        Its HTML id and its title.
    rows : DataFrame or sequence of dict
        The data.
    columns : mapping of str to Column
        For each heading, the function that makes its cells.
    **options
        Further attributes of the `Table`.

    Returns
    -------
    Table
    """
    records: Sequence[Row] = rows.to_dict("records") if isinstance(rows, pd.DataFrame) else rows
    cells = {}
    for header, make_cell in columns.items():
        column = [make_cell(row) for row in records]
        if any(cell.text for cell in column):
            cells[header] = column
    headers = [
        Cell(header, "number" if "number" in column[0].style else "")
        for header, column in cells.items()
    ]
    body = [list(row) for row in zip(*cells.values(), strict=True)]
    return Table(name, title, headers, body, **options)


def _numeric(shown: str, value: Any) -> Cell:
    """Make a right-aligned cell that sorts by its value."""
    return Cell(shown, "number", None if is_missing(value) else float(value))
