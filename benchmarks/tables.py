"""The findings of one run of the benchmarks, as Markdown tables and as a TSV file."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from benchmarks.results import HEADER, SIZING_HEADER, Result, Size
from bids_lateral.version import __version__

# The manual shows the first two tables.
_TOOLS = "Beside other tools"
_SIZING = "What to ask for"
_RELEASE = "Beside the last release (not for the manual)"
_HEADERS = {_TOOLS: HEADER, _SIZING: SIZING_HEADER, _RELEASE: HEADER}
_COLUMNS = ("version", "benchmark", *HEADER, "outputs", "error")


class Findings:
    """Collects the results and the failures of benchmarks, each under its benchmark's name."""

    def __init__(self) -> None:
        self._results: list[tuple[str, Result | Size]] = []
        self._failures: dict[str, str] = {}

    def add(self, benchmark: str, result: Result | Size) -> None:
        """Record one row of a benchmark."""
        self._results.append((benchmark, result))

    def add_failure(self, benchmark: str, error: Exception) -> None:
        """Record that a benchmark stopped, with the last line of the error's message."""
        last_line = str(error).strip().rpartition("\n")[2]
        self._failures[benchmark] = f"{type(error).__name__}: {last_line}"

    @property
    def all_met(self) -> bool:
        """Whether every benchmark ran to its end, met its targets and gave the right answers."""
        outcomes = {result.outcome for _, result in self._results if isinstance(result, Result)}
        return not self._failures and outcomes <= {"met"}

    def markdown(self) -> str:
        """Lay out the tables that have rows, and then the failures."""
        parts = []
        for title, header in _HEADERS.items():
            rows = [result.row for name, result in self._results if _title(name, result) == title]
            if rows:
                parts += [f"## {title}", _markdown_table(header, rows)]
        for benchmark, error in self._failures.items():
            parts.append(f"**{benchmark} failed.** {error}")
        return "\n\n".join(parts)

    def write_tsv(self, path: Path) -> None:
        """Write a row for each result and each failure, with the version that was measured."""
        rows = [{"benchmark": name, **_cells(result)} for name, result in self._results]
        for benchmark, error in self._failures.items():
            rows.append({"benchmark": benchmark, "outcome": "failed", "error": error})
        table = pd.DataFrame(rows, columns=_COLUMNS).assign(version=__version__)
        table.to_csv(path, sep="\t", index=False, na_rep="n/a")


def _title(benchmark: str, result: Result | Size) -> str:
    """Choose the table to which a result belongs."""
    if isinstance(result, Size):
        return _SIZING
    return _RELEASE if benchmark == "release" else _TOOLS


def _cells(result: Result | Size) -> dict[str, str]:
    """Name a result's cells by the TSV's columns."""
    if isinstance(result, Size):
        return dict(zip(("work", "ours", "outputs"), result.row, strict=True))
    cells = dict(zip(HEADER, result.row, strict=True))
    return cells | {"outcome": result.outcome.strip("*")}


def _markdown_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = ["| " + " | ".join(row) + " |" for row in (header, *rows)]
    lines.insert(1, "|" + "---|" * len(header))
    return "\n".join(lines)
