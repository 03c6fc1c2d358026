"""``bids-lateral``: the BIDS App."""

import argparse
import logging
from collections.abc import Sequence

from bids_lateral.cli.console import progress_bar, start_log
from bids_lateral.cli.exits import run_command
from bids_lateral.cli.limits import limit_threads, loading_libraries
from bids_lateral.cli.parser import build_parser, settings_from
from bids_lateral.settings import RESEARCH_USE, Settings
from bids_lateral.version import __version__

logger = logging.getLogger(__name__)


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``bids-lateral`` on ``argv`` or the process's arguments; return the exit status."""
    return run_command(run, build_parser().parse_args(argv))


def run(arguments: argparse.Namespace) -> list[str]:
    """Do what a parsed command asks.

    Parameters
    ----------
    arguments : argparse.Namespace
        The parsed command line.

    Returns
    -------
    list of str
        A message for each run, person or figure that failed.
    """
    settings = settings_from(arguments)
    limit_threads(settings.nprocs)
    if arguments.list_participants:
        from bids_lateral.cli.preflight import check_study

        print(*check_study(settings), sep="\n")
        return []
    logger.info("bids-lateral %s. %s", __version__, RESEARCH_USE)
    if "bandpass" in settings.task_confounds:
        logger.warning("--task-confounds bandpass adds nothing: the GLM has its own high-pass.")
    if arguments.analysis_level == "group":
        return _group(settings, arguments)
    if arguments.dry_run:
        from bids_lateral.cli.dry_run import dry_run

        return dry_run(settings)
    return _reports(settings) if arguments.reports_only else _participants(settings)


def _participants(settings: Settings) -> list[str]:
    """Run the participant level, and return the failures."""
    with loading_libraries():
        import bids.layout  # noqa: F401

        from bids_lateral.cli.preflight import check_study
        from bids_lateral.inputs.plan import input_datasets
        from bids_lateral.outputs.dataset import describe_dataset
        from bids_lateral.workflow.participant_level import run_participants

    subjects = check_study(settings)
    describe_dataset(settings.output_dir, input_datasets(settings))
    start_log(settings, "participant")
    with progress_bar("people") as progress:
        failures = run_participants(settings, subjects, progress)
    logger.info("The results are in %s.", settings.output_dir)
    return failures


def _reports(settings: Settings) -> list[str]:
    """Rebuild the participants' reports from their stored outputs, and return the failures."""
    from bids_lateral.report.views import rebuild_views

    with progress_bar("people") as progress:
        return rebuild_views(settings, progress)


def _group(settings: Settings, arguments: argparse.Namespace) -> list[str]:
    """Run the group level, or only the part of it that was asked for, and return the failures."""
    from bids_lateral.outputs.group.folder import group_folder
    from bids_lateral.workflow.group import group_subjects, run_group

    subjects = group_subjects(settings)
    if arguments.dry_run:
        print(f"The group level would gather {len(subjects)} people:", *subjects)
        return []
    start_log(settings, "group")
    failures = []
    if not arguments.reports_only:
        with progress_bar("people") as progress:
            failures += run_group(settings, subjects, progress)
    if settings.reports:
        from bids_lateral.report.group.report import write_group_report

        failures += write_group_report(settings.output_dir, group_folder(settings))
    return failures
