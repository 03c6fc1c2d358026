"""``bids-lateral-map``: the indices of finished maps, as TSV on standard output."""

import argparse
import logging
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from bids_lateral.brain.spaces import entity
from bids_lateral.cli.exits import run_command
from bids_lateral.cli.limits import available_cpus, limit_threads
from bids_lateral.cli.parser import (
    Parser,
    add_label_options,
    add_option,
    add_region_options,
    settings_from,
)
from bids_lateral.errors import InputError
from bids_lateral.settings import NO_DATASET

logger = logging.getLogger(__name__)

_NUMBERED = re.compile(r"[a-z]*(spmT_|[tz]stat)[0-9]")
_MASKS = ("language_mask", "cortex_mask", "lesion_mask", "rois")
_OPTIONS = (*_MASKS, "regions", "midline", "threshold", "random_seed")


def build_parser() -> Parser:
    parser = Parser("bids-lateral-map", "Print the laterality indices of finished t or z maps.")
    kinds = "NIfTI, .img/.hdr or CIFTI files, or both hemispheres' GIFTI files"
    parser.add_argument("maps", nargs="+", type=Path, metavar="MAP", help=kinds)
    add = partial(add_option, parser)
    add("--space SPACE", "the maps' space (default: from each file's name)")
    add(
        "--transform PATH",
        "fMRIPrep's from-MNI152*_to-T1w .h5 file, for maps or a lesion in T1w space",
    )
    add(
        "-o --output-dir DIR",
        "take the maps for one person's runs of one contrast, and write their outputs here",
    )
    add_label_options(parser)
    add_region_options(parser)
    parser.set_defaults(bids_dir=NO_DATASET)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    return run_command(_run, build_parser().parse_args(argv))


def _run(arguments: argparse.Namespace) -> list[str]:
    """Print each map's rows as they are ready, and return the failures."""
    limit_threads(available_cpus())
    from bids_lateral.brain.regions.lesions import require_readable
    from bids_lateral.inputs.direct.given import pair_hemispheres
    from bids_lateral.library import map_laterality
    from bids_lateral.outputs.files import format_tsv

    output_dir, arguments.output_dir = arguments.output_dir, NO_DATASET
    settings, failures, has_header = settings_from(arguments), [], False
    options = {name: getattr(settings, name) for name in _OPTIONS}
    try:
        if settings.lesion_mask:
            require_readable(settings.lesion_mask)
    except InputError as error:
        return [str(error)]
    maps = pair_hemispheres([[path] for path in arguments.maps])
    for runs in [_one_persons(maps)] if output_dir else [[files] for files in maps]:
        try:
            found = map_laterality(runs, arguments.space, transform=arguments.transform, **options)
        except InputError as error:
            failures.append(str(error))
            continue
        record = found.result.record
        failures += record.failures
        for warning in record.warnings:
            logger.warning("%s", warning)
        names = ",".join(str(path) for files in runs for path in files)
        text = format_tsv(found.table.rename(columns={"contrast": "file"}).assign(file=names))
        print(text.partition("\n")[2] if has_header else text, end="", flush=True)
        has_header = True
        logger.info("%s: %s", runs[0][0].name, found.summary.statement)
        if output_dir:
            record.task = arguments.task or entity(runs[0][0], "task") or record.task
            record.session = arguments.session
            failures += found.save(output_dir, arguments.subject)
    return list(dict.fromkeys(failures))


def _one_persons(maps: list[tuple[Path, ...]]) -> list[tuple[Path, ...]]:
    """Maps whose names show that they are no runs of one contrast must not be averaged."""
    for key in ("sub", "ses", "task", "contrast", "stat"):
        if len({entity(files[0], key) for files in maps}) > 1:
            remedy = "Give one person's maps of one contrast, or use bids-lateral --statmaps."
            raise InputError("-o", f"the maps' names differ in {key}-", remedy)
    in_one_folder = len({files[0].parent for files in maps}) == 1
    if len(maps) > 1 and in_one_folder and _NUMBERED.match(maps[0][0].name):
        cause = "SPM and FSL number the contrasts of one folder, not its runs"
        raise InputError("-o", cause, "Give the language contrast's map alone.")
    return maps
