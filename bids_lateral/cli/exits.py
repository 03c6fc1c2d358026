"""Exit statuses, and the one place where an error becomes a message."""

import logging
import signal
import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from types import FrameType
from typing import NoReturn

from bids_lateral.cli.console import logging_to_screen
from bids_lateral.cli.containers import large_temporary_folder, require_bound
from bids_lateral.cli.limits import private_matplotlib_cache
from bids_lateral.errors import InputError, describe_fault

logger = logging.getLogger(__name__)

SUCCESS = 0
SOME_FAILED = 1
BAD_INPUT = 2
FAULT = 3
INTERRUPTED = 130
EXIT_CODES = {
    SUCCESS: "all done",
    SOME_FAILED: "some runs, people or figures failed, and the rest are done",
    BAD_INPUT: "the command or the study cannot be used",
    FAULT: "a system fault, such as a full disk, or an internal error",
    INTERRUPTED: "interrupted",
}


def run_command(command: Callable[[Namespace], Sequence[str]], arguments: Namespace) -> int:
    """Run a command, print its failures or its error, and choose the exit status.

    Parameters
    ----------
    command : callable
        Takes the arguments, and returns a message for each part of the work that failed.
    arguments : argparse.Namespace
        The parsed command line.

    Returns
    -------
    int
        One of the keys of `EXIT_CODES`.
    """
    with logging_to_screen(getattr(arguments, "verbose", 0)):
        previous = signal.signal(signal.SIGTERM, _interrupt)
        try:
            with _checked_folders(arguments), private_matplotlib_cache():
                failures = command(arguments)
        except InputError as error:
            logger.error("%s", error)
            return BAD_INPUT
        except KeyboardInterrupt:
            logger.error("Interrupted. Run the same command again; with -w it resumes.")
            return INTERRUPTED
        except BrokenPipeError:
            # The reader of our output, such as `head`, has read all that it wants.
            sys.stdout = None
            return SUCCESS
        except Exception as error:
            logger.debug("The command failed.", exc_info=True)
            logger.error("%s", describe_fault(error))
            return FAULT
        finally:
            signal.signal(signal.SIGTERM, previous)
        for failure in failures:
            logger.error("%s", failure)
        return SOME_FAILED if failures else SUCCESS


def _checked_folders(arguments: Namespace) -> AbstractContextManager[None]:
    """Refuse folders that a container would discard, and find room for temporary files."""
    output_dir = getattr(arguments, "output_dir", None)
    work_dir = getattr(arguments, "work_dir", None)
    if output_dir is None or getattr(arguments, "list_participants", False):
        return nullcontext()
    require_bound(output_dir, work_dir)
    if getattr(arguments, "dry_run", False):
        return nullcontext()
    return large_temporary_folder(work_dir or output_dir)


def _interrupt(number: int, frame: FrameType | None) -> NoReturn:
    """Treat SIGTERM, with which Slurm and Docker stop a job, like Ctrl-C."""
    raise KeyboardInterrupt
