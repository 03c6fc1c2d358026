"""``bids-lateral-scan``: one person's preprocessed scans, with no BIDS tree."""

import argparse
import logging
from collections.abc import Sequence
from dataclasses import fields

from bids_lateral.cli.console import start_log
from bids_lateral.cli.exits import run_command
from bids_lateral.cli.limits import limit_threads
from bids_lateral.cli.parser import (
    Parser,
    add_declared_options,
    add_label_options,
    add_option,
    settings_from,
)
from bids_lateral.errors import InputError
from bids_lateral.options import values
from bids_lateral.options.declaration import Command
from bids_lateral.settings import RESEARCH_USE

logger = logging.getLogger(__name__)


def build_parser() -> Parser:
    """Build the parser of ``bids-lateral-scan``."""
    parser = Parser("bids-lateral-scan", "Analyse one person's runs of one task, or of rest.")
    parser.add_argument(
        "bold",
        nargs="+",
        type=values.any_path,
        metavar="BOLD",
        help="the preprocessed runs, in a template space or with --t1: 4-D files, SPM's 3-D "
        "files, or CIFTI",
    )
    add_option(
        parser, "-o --output-dir", values.FOLDER, "the folder for the results", required=True
    )
    add_option(
        parser,
        "--space",
        values.text("SPACE"),
        "the space that the scans are in (default: taken from each file's name)",
    )
    add_option(
        parser,
        "--tr",
        values.SECONDS,
        "the repetition time, in seconds (default: read from a sidecar, or from a header that can "
        "be trusted)",
    )
    timing = parser.add_mutually_exclusive_group()
    add_option(
        timing,
        "--events",
        values.many(values.FILE),
        "the task's events, as tables, FSL's three-column files, AFNI's timing files or SPM's "
        "multiple-conditions .mat; without --events or --block, the scans are analysed as rest",
    )
    add_option(
        timing,
        "--block",
        values.SECONDS,
        "the length of each task block, and of the rest that follows it, in seconds",
    )
    add_option(
        parser,
        "--first-onset",
        values.SIGNED_SECONDS,
        "the time at which the first task block begins, in seconds; required with --block",
    )
    add_option(
        parser,
        "--event-duration",
        values.many(values.text("[CONDITION=]S")),
        "the duration of the events in AFNI's timing files, in seconds, for all conditions or for "
        "each by name",
    )
    add_option(
        parser,
        "--event-units",
        values.one_of("UNITS", ("seconds", "scans")),
        "whether the times in SPM's .mat file are in seconds or in scans (default: asked for, "
        "unless only one of them fits the run)",
    )
    add_option(
        parser,
        "--motion",
        values.many(values.FILE),
        "the head motion of each run: fMRIPrep's confounds table, SPM's rp_*.txt, FSL's .par or "
        "AFNI's .1D; one file of the last three kinds may cover all the runs",
    )
    add_option(
        parser, "--mask", values.FILE, "the brain mask of the scans (default: the template's)"
    )
    add_option(
        parser,
        "--t1",
        values.EXISTING_FILE,
        "the person's T1, of the whole head or the brain, for realigned scans in their own space",
    )
    add_option(
        parser,
        "--transform",
        values.EXISTING_FILE,
        "fMRIPrep's from-MNI152*_to-T1w .h5 transform, for scans or a lesion mask in T1w space",
    )
    add_label_options(parser)
    add_declared_options(parser, Command.SCAN)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``bids-lateral-scan`` on ``argv`` or the process's arguments; return the exit status."""
    return run_command(_run, build_parser().parse_args(argv))


def _run(arguments: argparse.Namespace) -> list[str]:
    """Plan and run the analyses of the scans, and return the failures."""
    if (arguments.block is None) != (arguments.first_onset is None):
        remedy = "Give both: a wrong guess at which comes first, task or rest, reverses the map."
        raise InputError("--block", "it goes with --first-onset", remedy)
    if not arguments.events and (arguments.event_duration or arguments.event_units):
        cause = "it is missing, but --event-duration or --event-units is given"
        raise InputError("--events", cause, "Give the files that they describe.")
    settings = settings_from(arguments)
    limit_threads(settings.nprocs)
    from bids_lateral.inputs.anatomy.own_space import register_plan
    from bids_lateral.inputs.direct.scan import Scans, plan_scans
    from bids_lateral.outputs.dataset import check_output_dir, describe_dataset
    from bids_lateral.outputs.files import format_tsv, write_text
    from bids_lateral.workflow.participant_level import run_plans

    logger.info(RESEARCH_USE)
    check_output_dir(settings.output_dir, {})
    scans = Scans(**{field.name: getattr(arguments, field.name) for field in fields(Scans)})
    chosen = {name for name, value in vars(arguments).items() if value is not None}
    plan, tables = plan_scans(scans, settings, chosen)
    describe_dataset(settings.output_dir, {})
    start_log(plan.settings, "scan")
    if scans.t1:
        plan = register_plan(plan, scans.t1)
    for path, table in tables.items():
        write_text(path, format_tsv(table))
    failures = run_plans(plan.settings, [plan])
    logger.info("The results are in %s.", settings.output_dir)
    return failures
