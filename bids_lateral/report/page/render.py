"""Rendering the Jinja templates, and keeping a page under its size limit."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from bids_lateral.outputs.files import write_text
from bids_lateral.report.drawing import style
from bids_lateral.report.page import blocks
from bids_lateral.settings import RESEARCH_USE
from bids_lateral.version import __version__

MAX_PAGE_BYTES = 9_500_000


@cache
def _environment() -> jinja2.Environment:
    """Set up Jinja so that all text is escaped and an undefined variable is an error."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bids_lateral.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(style=style, research_use=RESEARCH_USE, version=__version__)
    environment.filters.update(signed=blocks.signed, span=blocks.span)
    return environment


def render(template: str, **context: Any) -> str:
    """Fill in a template.

    Parameters
    ----------
    template : str
        A file name in ``report/templates``.
    **context
        Its variables.

    Returns
    -------
    str
    """
    return style.printable(_environment().get_template(template).render(**context))


def write_page(path: Path, template: str, sections: Sequence[blocks.Section], **more: Any) -> None:
    """Write an HTML page.

    If it would exceed `MAX_PAGE_BYTES`, pictures are replaced with links to their files, starting
    with the last of those in collapsed blocks.

    Parameters
    ----------
    path : Path
        The file to write.
    template : str
        A file name in ``report/templates``.
    sections : sequence of Section
        The page's contents.
    **more
        Further variables for the template.
    """
    page = render(template, sections=sections, **more)
    shown = [block for section in sections for block in section.blocks]
    folded = blocks.unfolded(block for block in shown if isinstance(block, blocks.Fold))
    pictures = [block for block in (*shown, *folded) if getattr(block, "size", 0)]
    while len(page.encode()) > MAX_PAGE_BYTES and pictures:
        excess = len(page.encode()) - MAX_PAGE_BYTES
        while excess > 0 and pictures:
            picture = pictures.pop()
            excess -= picture.size
            picture.give_way()
        # The links take some room themselves, so the page is measured again.
        page = render(template, sections=sections, **more)
    write_text(path, page)
