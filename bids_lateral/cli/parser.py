"""Build the commands' parsers from the options in ``settings.py``, and read their results.

Nothing heavy is imported here, so that ``--help`` stays quick.
"""

import argparse
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NoReturn

from bids_lateral.cli.exits import BAD_INPUT, EXIT_CODES
from bids_lateral.cli.limits import available_cpus, available_memory_gb
from bids_lateral.errors import InputError
from bids_lateral.options import values
from bids_lateral.options.declaration import Command, HelpSection, Option
from bids_lateral.options.values import SUBJECT_PLACEHOLDER, ValueType
from bids_lateral.settings import NO_DATASET, RESEARCH_USE, Settings, all_options, make_settings
from bids_lateral.version import __version__


class Parser(argparse.ArgumentParser):
    """A parser with ``--version``, the research-use notice, and short error messages."""

    def __init__(self, prog: str, description: str, **options: Any) -> None:
        super().__init__(
            prog, description=f"{description} {RESEARCH_USE}", allow_abbrev=False, **options
        )
        self.add_argument("--version", action="version", version=f"bids-lateral {__version__}")

    def parse_known_args(self, args: Iterable[str] | None = None, namespace: Any = None) -> Any:
        """Parse the arguments, accepting underscores for hyphens in flags, as fMRIPrep does."""
        words = sys.argv[1:] if args is None else args
        return super().parse_known_args([_with_hyphens(word) for word in words], namespace)

    def error(self, message: str) -> NoReturn:
        """Print the message without the long usage text, and exit."""
        self.exit(BAD_INPUT, f"{self.prog}: error: {message}\nSee {self.prog} --help.\n")


def build_parser() -> Parser:
    """Build the parser of ``bids-lateral``."""
    statuses = "; ".join(f"{status} {meaning}" for status, meaning in EXIT_CODES.items())
    parser = Parser(
        "bids-lateral",
        "Tell which side of the brain carries language, from fMRIPrep's task and rest outputs.",
        usage="%(prog)s BIDS_DIR OUTPUT_DIR {participant,group} [options]",
        epilog=f"Exit status: {statuses}.",
    )
    parser.add_argument("bids_dir", type=values.any_path, help="the folder of the raw BIDS dataset")
    parser.add_argument("output_dir", type=values.any_path, help="the folder for the results")
    parser.add_argument(
        "analysis_level",
        choices=("participant", "group"),
        help="'participant' analyses each person; 'group' pools the people already analysed",
    )
    for section in HelpSection:
        group = parser.add_argument_group(section.value)
        if section is HelpSection.RUNNING:
            _add_running_options(group)
        else:
            for name, declaration in _offered(Command.APP, section).items():
                _add_declared(group, name, declaration)
    return parser


def add_declared_options(parser: Parser, command: Command) -> None:
    """Add to a parser, under their headings, the options that are declared for its command."""
    for section in HelpSection:
        offered = _offered(command, section)
        if offered:
            group = parser.add_argument_group(section.value)
            for name, declaration in offered.items():
                _add_declared(group, name, declaration)


def add_option(group: Any, flags: str, type: ValueType, help: str, **details: Any) -> None:
    """Add one option to a parser.

    Call this directly only for an argument that is not a setting, such as an input of one command.

    Parameters
    ----------
    group : argparse.ArgumentParser or argument group
        Where to add the option.
    flags : str
        The flags, separated by spaces, such as ``"-o --output-dir"``.
    type : ValueType
        The type and limits of the value, from ``options/values.py``.
    help : str
        What the option does, as a whole phrase.
    **details
        Further arguments of `argparse.ArgumentParser.add_argument`.
    """
    keywords: dict[str, Any]
    if type.form == "flag":
        keywords = {"action": "store_false" if flags.startswith("--no-") else "store_true"}
    else:
        keywords = {"metavar": type.metavar, "type": type.parse, "choices": type.choices or None}
    if type.form in ("named paths", "named texts"):
        keywords["action"] = "append"
    elif type.is_many:
        keywords.update(nargs="+", action="extend")
    group.add_argument(*flags.split(), help=help, **(keywords | details))


def add_label_options(group: Any) -> None:
    """Add the labels that name the outputs, for the commands whose inputs are in no dataset."""
    add_option(
        group,
        "--subject",
        values.label("sub"),
        "the participant label to use in the outputs' names (default: 01)",
        default="01",
    )
    add_option(
        group,
        "--session",
        values.label("ses"),
        "the session label to use in the outputs' names (default: none)",
    )
    add_option(
        group,
        "--task",
        values.label("task"),
        "the task label to use in the outputs' names (default: taken from the files' names)",
    )


def settings_from(arguments: argparse.Namespace) -> Settings:
    """Make the settings of a parsed command.

    Parameters
    ----------
    arguments : argparse.Namespace
        What the parser of ``bids-lateral``, ``bids-lateral-map`` or ``bids-lateral-scan`` returned.

    Returns
    -------
    Settings
        The checked options. Cores and memory default to what the job is allowed.
    """
    declared = all_options()
    parsed = {name: value for name, value in vars(arguments).items() if value is not None}
    given = {name: value for name, value in parsed.items() if name in declared}
    if "subject" in parsed and "lesion_mask" in given:
        pattern = str(given["lesion_mask"])
        given["lesion_mask"] = Path(pattern.replace(SUBJECT_PLACEHOLDER, parsed["subject"]))
    given.setdefault("nprocs", available_cpus())
    given.setdefault("mem_gb", available_memory_gb())
    bids_dir = parsed.get("bids_dir", NO_DATASET)
    output_dir = parsed.get("output_dir", NO_DATASET)
    try:
        return make_settings(bids_dir, output_dir, **given)
    except InputError as error:
        # On the command line an option is known by its flag, not by its name in Python.
        raise InputError(declared[error.source].flag, error.cause, error.remedy) from None


def _offered(command: Command, section: HelpSection) -> dict[str, Option]:
    """List the options that a command offers under one heading."""
    return {
        name: declaration
        for name, declaration in all_options().items()
        if command in declaration.commands and declaration.section is section
    }


def _add_declared(group: Any, name: str, declaration: Option) -> None:
    flags = " ".join(declaration.flags)
    help = declaration.description.replace("%", "%%")
    add_option(group, flags, declaration.type, help, dest=name)


def _add_running_options(group: Any) -> None:
    """Add the settings of how the app runs, and the flags that make it do something else."""
    reports = group.add_mutually_exclusive_group()
    for name, declaration in _offered(Command.APP, HelpSection.RUNNING).items():
        _add_declared(reports if name == "reports" else group, name, declaration)
    add_option(
        reports,
        "--reports-only",
        values.FLAG,
        "rebuild the reports from the stored outputs, without analysing anything",
    )
    add_option(
        group,
        "--dry-run",
        values.FLAG,
        "show the inputs that were found and the analyses that would run, and write nothing",
    )
    add_option(
        group,
        "--list-participants",
        values.FLAG,
        "print the labels of the selected participants, one on each line, and stop",
    )
    group.add_argument(
        "-v",
        "--verbose",
        action="count",
        default=0,
        help="print more detail; -vv also prints nipype's log",
    )


def _with_hyphens(word: str) -> str:
    """Replace the underscores in a long flag, but not those in a value after its ``=``."""
    return re.sub(r"^--[\w-]+", lambda flag: flag[0].replace("_", "-"), word)
