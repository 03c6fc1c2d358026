"""Drawing figures into their folder, so that one that fails costs nothing else."""

import base64
import io
import logging
import re
import traceback
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from PIL import Image

from bids_lateral.errors import describe_fault
from bids_lateral.outputs.files import write_text
from bids_lateral.outputs.pages import ReportFiles
from bids_lateral.report.page.blocks import Figure, Fold, Note, Section
from bids_lateral.report.page.citations import CitedText
from bids_lateral.report.page.render import write_page

logger = logging.getLogger(__name__)
_Block = TypeVar("_Block")


class NothingToDrawError(Exception):
    """The data do not allow this figure, which is no failure; the message says why."""


@dataclass(frozen=True)
class Drawing:
    """An SVG, and where it holds large images, a lighter one for the page."""

    svg: str
    lighter: str | None = None


class Gallery:
    """One page, ``<page>.html``, and its figures, ``folder/<prefix>_<name>.svg``."""

    def __init__(self, output_dir: Path, folder: Path, prefix: str, page: str) -> None:
        self._files = ReportFiles(output_dir, page, folder)
        self._files.prepare()
        self.output_dir, self._folder, self._prefix = output_dir, folder, prefix
        self._names: set[str] = set()
        self._written: set[Path] = set()
        self._sections: list[Section] = []
        self._failures: list[str] = []

    def figure(
        self, name: str, title: str, caption: str, draw: Callable[..., Drawing], *arguments: Any
    ) -> Figure | Note:
        """Save ``draw(*arguments)``, or give the note that takes its place."""
        name = self._unique(name)

        def save() -> Figure:
            drawing = draw(*arguments)
            path = self._folder / f"{self._prefix}_{name}.svg"
            write_text(path, drawing.svg)
            self._written.add(path)
            uri = data_uri((drawing.lighter or drawing.svg).encode(), "svg+xml")
            return Figure(name, title, caption, path.relative_to(self.output_dir).as_posix(), uri)

        return self.attempt(title, save)

    def attempt(self, title: str, make: Callable[..., _Block], *arguments: Any) -> _Block | Note:
        try:
            return make(*arguments)
        except NothingToDrawError as reason:
            return not_drawn(title, str(reason))
        except Exception as error:
            logger.debug("%s", traceback.format_exc())
            message = f"“{title}” could not be shown: {describe_fault(error)}"
            self._failures.append(f"{self._prefix} report: {message}")
            return Note(message, "failure")

    def section(
        self, name: str, title: str, blocks: Iterable[Any], fold: Fold | None = None
    ) -> None:
        """What was made before a fault stays on the page, followed by a note of it."""
        made: list[Any] = []
        if fault := self.attempt(title, made.extend, blocks):
            made.append(fault)
        if made:
            self._sections.append(
                Section(name, title, [replace(fold, blocks=made)] if fold else made)
            )

    def write(self, template: str, describe: Callable[[], CitedText], **context: Any) -> list[str]:
        """Write the page and its methods, delete stale figures, and return what was not drawn."""
        methods = self.attempt("The methods text", describe)
        if isinstance(methods, Note):
            methods = CitedText([("Missing", methods.text)])
        page, markdown = self._files.texts
        write_text(markdown, methods.markdown(page.stem))
        write_page(page, template, self._sections, methods=methods, **context)
        self._files.record(self._written)
        return self._failures

    def _unique(self, name: str) -> str:
        """Names hold users' text, and some file systems ignore case."""
        stem = name = re.sub(r"[^A-Za-z0-9+_-]", "", name)[:170]
        copies = 1
        while name.lower() in self._names:
            copies += 1
            name = f"{stem}{copies}"
        self._names.add(name.lower())
        return name


def not_drawn(title: str, why: str) -> Note:
    return Note(f"{title}: not drawn, because {why.rstrip('.')}.", "absent")


def data_uri(content: bytes, image_type: str) -> str:
    return f"data:image/{image_type};base64,{base64.b64encode(content).decode()}"


def image_uri(image: Image.Image, image_type: str, **options: Any) -> str:
    buffer = io.BytesIO()
    image.save(buffer, image_type, **options)
    return data_uri(buffer.getvalue(), image_type)
