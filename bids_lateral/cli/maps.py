"""``bids-lateral-map``: the indices of finished maps, as TSV on standard output."""

import argparse
import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bids_lateral.brain.spaces import entity
from bids_lateral.cli.exits import run_command
from bids_lateral.cli.limits import available_cpus, limit_threads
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
from bids_lateral.settings import Settings, all_options

logger = logging.getLogger(__name__)

# SPM's spmT_0001 and FSL's zstat1 or tstat1, perhaps with a prefix.
_NUMBERED = re.compile(r"[a-z]*(spmT_|[tz]stat)[0-9]")


def build_parser() -> Parser:
    """Build the parser of ``bids-lateral-map``."""
    parser = Parser("bids-lateral-map", "Print the laterality indices of finished t or z maps.")
    parser.add_argument(
        "maps",
        nargs="+",
        type=Path,
        metavar="MAP",
        help="the maps to measure: NIfTI, CIFTI, AFNI or FreeSurfer files; for a GIFTI or "
        "FreeSurfer surface, the files of both hemispheres",
    )
    add_option(
        parser,
        "--space",
        values.text("SPACE"),
        "the space that the maps are in (default: taken from each file's name or AFNI header)",
    )
    add_option(
        parser,
        "--transform",
        values.EXISTING_FILE,
        "fMRIPrep's from-MNI152*_to-T1w .h5 transform, for maps or a lesion mask in T1w space",
    )
    add_option(
        parser,
        "--t1",
        values.EXISTING_FILE,
        "the person's T1, of the whole head or the brain, for maps in their own space",
    )
    add_option(
        parser,
        "--boldref",
        values.EXISTING_FILE,
        "a BOLD image on the maps' grid, such as FEAT's example_func, by which to align them with "
        "the T1 (default: they are aligned already)",
    )
    add_option(
        parser,
        "-o --output-dir",
        values.FOLDER,
        "treat the maps as one person's runs of one contrast, and write the results to this folder",
    )
    add_label_options(parser)
    add_declared_options(parser, Command.MAP)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``bids-lateral-map`` on ``argv`` or the process's arguments; return the exit status."""
    return run_command(_run, build_parser().parse_args(argv))


def _run(arguments: argparse.Namespace) -> list[str]:
    """Print each map's rows as they are ready, and return the failures."""
    limit_threads(available_cpus())
    from bids_lateral.brain.regions.lesions import require_readable
    from bids_lateral.inputs.direct.given import pair_hemispheres
    from bids_lateral.library import map_laterality

    settings = settings_from(arguments)
    if settings.lesion_mask:
        try:
            require_readable(settings.lesion_mask)
        except InputError as error:
            return [str(error)]

    maps = pair_hemispheres([[path] for path in arguments.maps])
    if arguments.output_dir:
        _require_runs_of_one_contrast(maps)
        analyses = [maps]
    else:
        analyses = [[files] for files in maps]

    keywords = _library_keywords(arguments, settings)
    failures = []
    needs_header = True
    for runs in analyses:
        try:
            found = map_laterality(runs, **keywords)
        except InputError as error:
            failures.append(str(error))
            continue
        record = found.result.record
        first_file = runs[0][0]
        failures += record.failures
        for warning in record.warnings:
            logger.warning("%s", warning)
        _print_rows(found.table, runs, needs_header)
        needs_header = False
        logger.info("%s: %s", first_file.name, found.summary.statement)
        if arguments.output_dir:
            record.task = arguments.task or entity(first_file, "task") or record.task
            record.session = arguments.session
            failures += found.save(arguments.output_dir, arguments.subject)
    return list(dict.fromkeys(failures))


def _library_keywords(arguments: argparse.Namespace, settings: Settings) -> dict[str, Any]:
    """Collect the keyword arguments of `map_laterality`."""
    from bids_lateral.inputs.anatomy.registered_t1 import TransformFolder
    from bids_lateral.outputs.dataset import check_output_dir

    keywords = {name: getattr(arguments, name) for name in ("space", "transform", "t1", "boldref")}
    if arguments.t1 and arguments.output_dir:
        check_output_dir(arguments.output_dir, {})
        folder = TransformFolder.in_outputs(arguments.output_dir, arguments.subject)
        keywords["transform_dir"] = folder.path
    for name, declaration in all_options().items():
        if Command.MAP in declaration.commands:
            keywords[name] = getattr(settings, name)
    return keywords


def _print_rows(table: Any, runs: list[tuple[Path, ...]], with_header: bool) -> None:
    """Print a laterality table as TSV, with the maps' paths in place of the contrast."""
    from bids_lateral.outputs.files import format_tsv

    paths = ",".join(str(path) for files in runs for path in files)
    text = format_tsv(table.rename(columns={"contrast": "file"}).assign(file=paths))
    if not with_header:
        text = text.partition("\n")[2]
    print(text, end="", flush=True)


def _require_runs_of_one_contrast(maps: list[tuple[Path, ...]]) -> None:
    """Refuse to average maps whose names show that they are not runs of one contrast."""
    for key in ("sub", "ses", "task", "contrast", "stat"):
        if len({entity(files[0], key) for files in maps}) > 1:
            remedy = "Give one person's maps of one contrast, or use bids-lateral --statmaps."
            raise InputError("-o", f"the maps' names differ in {key}-", remedy)
    in_one_folder = len({files[0].parent for files in maps}) == 1
    if len(maps) > 1 and in_one_folder and _NUMBERED.match(maps[0][0].name):
        cause = "SPM and FSL number the contrasts of one folder, not its runs"
        raise InputError("-o", cause, "Give the language contrast's map alone.")
