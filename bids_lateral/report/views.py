"""What is derived from a person's stored numbers: their place in a cohort, and their report."""

import logging
import traceback
from collections.abc import Callable

from bids_lateral.errors import InputError, describe_fault
from bids_lateral.outputs.participant import stored_participants
from bids_lateral.settings import Settings

logger = logging.getLogger(__name__)

# Told how many people are done, and of how many.
Progress = Callable[[int, int], None]


def write_participant_views(settings: Settings, subject: str) -> list[str]:
    """Return what went wrong; the numbers are already safe, and one view never stops another."""
    problems = []
    for view, is_wanted in ((_place_in_reference, settings.reference), (_report, settings.reports)):
        try:
            problems += view(settings, subject) if is_wanted else []
        except InputError as error:
            problems.append(str(error))
        except Exception as error:
            logger.debug("%s", traceback.format_exc())
            problems.append(f"sub-{subject}, after the numbers were saved: {describe_fault(error)}")
    return problems


def rebuild_views(settings: Settings, progress: Progress) -> list[str]:
    """``--reports-only``: the stored outputs are all that is read."""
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
