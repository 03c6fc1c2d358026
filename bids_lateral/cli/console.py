"""The messages and progress bar that a command shows, and the log file that it writes."""

import logging
import os
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from datetime import UTC, datetime

from bids_lateral.settings import Settings
from bids_lateral.version import __version__

_PACKAGE = logging.getLogger("bids_lateral")
# Their warnings are for developers: they go to the log file, and to the screen only with -vv.
_LIBRARIES = (logging.getLogger("nipype"), logging.getLogger("py.warnings"))


class _Screen(logging.Handler):
    """A handler that looks up standard error for each message, as the progress bar replaces it."""

    def __init__(self, level: int) -> None:
        super().__init__(level)
        self._process = os.getpid()

    def emit(self, record: logging.LogRecord) -> None:
        # A forked worker's copy of the progress bar may hold a lock that nobody will release.
        stream = sys.stderr if os.getpid() == self._process else sys.__stderr__
        prefix = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        print(prefix + self.format(record), file=stream, flush=True)


@contextmanager
def logging_to_screen(verbosity: int = 0) -> Iterator[None]:
    """Send log messages to standard error, and restore the loggers afterwards.

    Parameters
    ----------
    verbosity : int
        0 shows progress and warnings, 1 adds debugging messages, and 2 adds the libraries' logs.
    """
    loggers = (_PACKAGE, *_LIBRARIES)
    before = [(logger.handlers, logger.level, logger.propagate) for logger in loggers]
    _PACKAGE.handlers = [_Screen(logging.DEBUG if verbosity else logging.INFO)]
    _PACKAGE.setLevel(logging.DEBUG)
    for library in _LIBRARIES:
        library.handlers = [_Screen(logging.INFO) if verbosity > 1 else logging.NullHandler()]
    for logger in loggers:
        logger.propagate = False
    logging.captureWarnings(True)
    try:
        yield
    finally:
        logging.captureWarnings(False)
        for handler in _PACKAGE.handlers:
            handler.close()
        for logger, state in zip(loggers, before, strict=True):
            logger.handlers, logger.level, logger.propagate = state


class _LogFile(logging.FileHandler):
    """A log file whose own failure, as on a full disk, does not interrupt the command."""

    def handleError(self, record: logging.LogRecord) -> None:
        """Ignore the failure: the step that needed the disk reports it once."""

    def close(self) -> None:
        with suppress(OSError):
            super().close()


def start_log(settings: Settings, level: str) -> None:
    """Write the settings to ``logs/``, and start a log file there.

    The files' names are unique, since many jobs may share the output folder.

    Parameters
    ----------
    settings : Settings
        The command's settings.
    level : str
        The word that ends the files' names: "participant", "group" or "scan".
    """
    from bids_lateral.outputs.files import write_json

    name = f"{datetime.now(UTC):%Y%m%dT%H%M%S}-{uuid.uuid4().hex[:6]}_{level}"
    folder = settings.output_dir / "logs"
    write_json(folder / f"{name}_settings.json", {"version": __version__, **asdict(settings)})
    handler = _LogFile(folder / f"{name}.log", encoding="utf-8")
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(name)s: %(message)s"))
    for logger in (_PACKAGE, *_LIBRARIES):
        # nipype adds a handler for standard output when it is imported.
        ours = [h for h in logger.handlers if isinstance(h, _Screen)]
        logger.handlers = [*ours, handler]


@contextmanager
def progress_bar(unit: str) -> Iterator[Callable[[int, int], None]]:
    """Show a progress bar if standard error is a terminal.

    Parameters
    ----------
    unit : str
        What is being counted, such as "people".

    Yields
    ------
    callable
        Call it with the number done and the total, to update the bar.
    """
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.SpinnerColumn(),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        unit,
        progress.TimeElapsedColumn(),
    )
    console = Console(stderr=True, soft_wrap=True, highlight=False, markup=False)
    with progress.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(unit, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
