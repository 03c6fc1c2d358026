"""Assembling a page and saving its figures, so that one failed figure does not stop the others."""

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
    """The data do not allow a figure. This is not a failure, and the message gives the reason."""


@dataclass(frozen=True)
class Drawing:
    """A finished figure.

    Attributes
    ----------
    svg : str
        The SVG document that is saved as the figure's file.
    lighter : str, optional
        A smaller version to embed in the page, for a figure that holds large images.
    """

    svg: str
    lighter: str | None = None


class Gallery:
    """Collects the sections and figures of one page, and writes them.

    Parameters
    ----------
    output_dir : Path
        The output folder, in which the page is written.
    folder : Path
        Where the figures are saved, as ``<prefix>_<name>.svg``.
    prefix : str
        The start of each figure's file name, such as ``sub-01``.
    page : str
        The page's file name, without ``.html``.
    """

    def __init__(self, output_dir: Path, folder: Path, prefix: str, page: str) -> None:
        self._files = ReportFiles(output_dir, page, folder)
        self._files.prepare()
        self.output_dir = output_dir
        self._folder = folder
        self._prefix = prefix
        self._names: set[str] = set()
        self._written: set[Path] = set()
        self._sections: list[Section] = []
        self._failures: list[str] = []

    def figure(
        self, name: str, title: str, caption: str, draw: Callable[..., Drawing], *arguments: Any
    ) -> Figure | Note:
        """Draw a figure and save its file.

        Parameters
        ----------
        name : str
            The end of its file name, and its HTML id.
        title, caption : str
            Shown below it. With an empty caption, neither is shown.
        draw : callable
            Returns the `Drawing`.
        *arguments
            Passed to ``draw``.

        Returns
        -------
        Figure or Note
            The figure, or a note that says why it is missing.
        """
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
        """Call a function that makes part of the page, and turn any exception into a note.

        Parameters
        ----------
        title : str
            What the note calls that part.
        make : callable
            Makes the part.
        *arguments
            Passed to ``make``.

        Returns
        -------
        object or Note
            What ``make`` returned, or the note.
        """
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
        """Add a section to the page, unless it is empty.

        Parameters
        ----------
        name : str
            Its HTML id.
        title : str
            Its heading.
        blocks : iterable
            Its contents. If a generator raises, its earlier blocks are kept, followed by a note.
        fold : Fold, optional
            An empty collapsible block in which to put the contents.
        """
        made: list[Any] = []
        failure = self.attempt(title, made.extend, blocks)
        if failure:
            made.append(failure)
        if not made:
            return
        if fold:
            made = [replace(fold, blocks=made)]
        self._sections.append(Section(name, title, made))

    def write(self, template: str, describe: Callable[[], CitedText], **context: Any) -> list[str]:
        """Write the page and its methods text, and delete the figures of any earlier report.

        Parameters
        ----------
        template : str
            The file name of the page's template.
        describe : callable
            Returns the methods text.
        **context
            Further variables for the template.

        Returns
        -------
        list of str
            A message for each part that failed.
        """
        methods = self.attempt("The methods text", describe)
        if isinstance(methods, Note):
            methods = CitedText([("Missing", methods.text)])
        page, markdown = self._files.texts
        write_text(markdown, methods.markdown(page.stem))
        write_page(page, template, self._sections, methods=methods, **context)
        self._files.record(self._written)
        return self._failures

    def _unique(self, name: str) -> str:
        """Make a safe file name that is unique even where the file system ignores case."""
        stem = re.sub(r"[^A-Za-z0-9+_-]", "", name)[:170]
        name = stem
        copies = 1
        while name.lower() in self._names:
            copies += 1
            name = f"{stem}{copies}"
        self._names.add(name.lower())
        return name


def not_drawn(title: str, why: str) -> Note:
    """Make the note that replaces a figure which the data do not allow.

    Parameters
    ----------
    title : str
        The figure's title.
    why : str
        The reason, as a clause.

    Returns
    -------
    Note
    """
    return Note(f"{title}: not drawn, because {why.rstrip('.')}.", "absent")


def data_uri(content: bytes, image_type: str) -> str:
    """Encode an image file as a data URI.

    Parameters
    ----------
    content : bytes
        The file's contents.
    image_type : str
        Its MIME subtype, such as ``png``.

    Returns
    -------
    str
    """
    return f"data:image/{image_type};base64,{base64.b64encode(content).decode()}"


def image_uri(image: Image.Image, image_type: str, **options: Any) -> str:
    """Compress an image, and encode it as a data URI.

    Parameters
    ----------
    image : PIL.Image.Image
        The image.
    image_type : {"png", "jpeg"}
        The file format.
    **options
        Passed to Pillow's ``save``.

    Returns
    -------
    str
    """
    buffer = io.BytesIO()
    image.save(buffer, image_type, **options)
    return data_uri(buffer.getvalue(), image_type)
