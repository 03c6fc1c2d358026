"""``bids-lateral-scan``: one person's preprocessed scans, with no BIDS tree."""

import argparse
import logging
from collections.abc import Sequence
from functools import partial

from bids_lateral.cli import values
from bids_lateral.cli.console import start_log
from bids_lateral.cli.exits import run_command
from bids_lateral.cli.limits import limit_threads
from bids_lateral.cli.parser import (
    Parser,
    add_label_options,
    add_model_options,
    add_option,
    add_region_options,
    settings_from,
)
from bids_lateral.errors import InputError
from bids_lateral.settings import NO_DATASET, RESEARCH_USE

logger = logging.getLogger(__name__)


def build_parser() -> Parser:
    parser = Parser("bids-lateral-scan", "Analyse one person's runs of one task, or of rest.")
    kinds = "4-D files, SPM's 3-D files, or CIFTI, in a template space"
    parser.add_argument("bold", nargs="+", type=values.any_path, metavar="BOLD", help=kinds)
    add = partial(add_option, parser)
    add("-o --output-dir DIR", "where the results go", required=True)
    add("--space SPACE", "the scans' space (default: from each file's name)")
    add("--tr S", "the repetition time (default: from a sidecar, or a header that can be trusted)")
    either = partial(add_option, parser.add_mutually_exclusive_group())
    either(
        "--events FILE ...",
        "tables or FSL's three-column files; without these or --block, it is rest",
    )
    either("--block S", "the length of a task block, and of the rest after it")
    add("--first-onset S", "when the first task block begins", type=float)
    add("--motion FILE ...", "for each run: fMRIPrep's confounds, SPM's rp_*.txt or FSL's .par")
    add("--mask FILE", "the brain mask (default: the template's)")
    add_label_options(parser)
    add_model_options(parser.add_argument_group("models"))
    add_region_options(parser.add_argument_group("regions and indices"))
    add("--no-reports", "numbers only", dest="reports")
    add("--no-seeds", "skip the seeds", dest="enabled")
    parser.set_defaults(bids_dir=NO_DATASET)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    return run_command(_run, build_parser().parse_args(argv))


def _run(arguments: argparse.Namespace) -> list[str]:
    if (arguments.block is None) != (arguments.first_onset is None):
        remedy = "Give both: a wrong guess at which comes first, task or rest, reverses the map."
        raise InputError("--block", "it goes with --first-onset", remedy)
    settings = settings_from(arguments)
    limit_threads(settings.nprocs)
    from bids_lateral.inputs.direct.scan import Scans, plan_scans
    from bids_lateral.outputs.dataset import check_output_dir, describe_dataset
    from bids_lateral.outputs.files import format_tsv, write_text
    from bids_lateral.workflow.participant_level import run_plans

    logger.info(RESEARCH_USE)
    check_output_dir(settings.output_dir, {})
    scans = Scans(**{name: getattr(arguments, name) for name in Scans.__dataclass_fields__})
    chosen = {name for name, value in vars(arguments).items() if value is not None}
    plan, tables = plan_scans(scans, settings, chosen)
    describe_dataset(settings.output_dir, {})
    start_log(plan.settings, "scan")
    for path, table in tables.items():
        write_text(path, format_tsv(table))
    failures = run_plans(plan.settings, [plan])
    logger.info("The results are in %s.", settings.output_dir)
    return failures
