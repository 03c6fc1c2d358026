"""Writing what is derived from a participant's stored results: their comparison and report."""

import logging
import traceback
from collections.abc import Callable

from bids_lateral.errors import InputError, describe_fault
from bids_lateral.outputs.participant import stored_participants
from bids_lateral.settings import Settings

logger = logging.getLogger(__name__)

# Called with the number of participants who are done, and their total.
Progress = Callable[[int, int], None]


def write_participant_views(settings: Settings, subject: str) -> list[str]:
    """Compare one participant with the reference cohort, and write their report.

    The results are already saved, so a failure in either step is returned and does not stop the
    other.

    Parameters
    ----------
    settings : Settings
        The run's settings, of which ``reference`` and ``reports`` say what to write.
    subject : str
        The participant's label, without ``sub-``.

    Returns
    -------
    list of str
        A message for each failure.
    """
    views = []
    if settings.reference:
        views.append(_place_in_reference)
    if settings.reports:
        views.append(_report)
    problems = []
    for view in views:
        try:
            problems += view(settings, subject)
        except InputError as error:
            problems.append(str(error))
        except Exception as error:
            logger.debug("%s", traceback.format_exc())
            problems.append(f"sub-{subject}, after the numbers were saved: {describe_fault(error)}")
    return problems


def rebuild_views(settings: Settings, progress: Progress) -> list[str]:
    """Rewrite the comparisons and reports from the stored outputs, for ``--reports-only``.

    Parameters
    ----------
    settings : Settings
        The run's settings, of which ``reference`` and ``reports`` say what to write.
    progress : callable
        Called before each participant.

    Returns
    -------
    list of str
        A message for each failure.
    """
    subjects = list(settings.participants) or stored_participants(settings.output_dir)
    if not subjects:
        raise InputError(
            settings.output_dir, "it holds no participant", "Run without --reports-only first."
        )
    failures = []
    for done, subject in enumerate(subjects):
        progress(done, len(subjects))
        logger.info("[%d/%d] sub-%s: report", done + 1, len(subjects), subject)
        failures += write_participant_views(settings, subject)
    return failures


def _place_in_reference(settings: Settings, subject: str) -> list[str]:
    from bids_lateral.outputs.group.placement import place_participant

    return place_participant(settings, subject)


def _report(settings: Settings, subject: str) -> list[str]:
    from bids_lateral.report.participant.report import write_participant_report

    return write_participant_report(settings.output_dir, subject)
