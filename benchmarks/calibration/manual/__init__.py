"""Rewriting the manual's tables and figures of error rates from the stored counts.

A page marks a table's place with ``<!-- table NAME -->`` and ``<!-- end -->``. The text around it
is written by hand, and should be read again after a new run.
"""

import re
from pathlib import Path

from benchmarks.calibration.manual.counts import Counts
from benchmarks.calibration.manual.figures import draw_figures
from benchmarks.calibration.manual.tables import TABLES

_PLACE = re.compile(r"(?P<start><!-- table (?P<name>[\w-]+) -->).*?(?P<end><!-- end -->)", re.S)


def rewrite_manual(docs: Path) -> None:
    """Rewrite every marked table and every figure from ``docs/calibration/*.tsv``."""
    counts = Counts(docs / "calibration")
    for page in sorted(docs.glob("*.md")):
        text = page.read_text(encoding="utf-8")
        rewritten = with_tables(text, counts)
        if rewritten != text:
            page.write_text(rewritten, encoding="utf-8")
    draw_figures(counts, docs / "images")


def with_tables(text: str, counts: Counts) -> str:
    """Return a page's text with each marked table made anew."""

    def table(place: re.Match) -> str:
        return f"{place['start']}\n\n{TABLES[place['name']](counts)}\n\n{place['end']}"

    return _PLACE.sub(table, text)
