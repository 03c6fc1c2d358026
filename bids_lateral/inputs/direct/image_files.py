"""Sort loose image files into maps and runs, and catch those that are not independent runs."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations
from pathlib import Path
from typing import TypeVar

from bids_lateral.brain.io.file_types import is_hemisphere, values_file
from bids_lateral.brain.io.hemispheres import differ_only_in_side
from bids_lateral.brain.io.opening import open_image
from bids_lateral.brain.io.storage import same_content
from bids_lateral.brain.io.volume_series import split_runs
from bids_lateral.brain.spaces import named_space
from bids_lateral.errors import InputError
from bids_lateral.inputs.records import Run, StatMap

_Record = TypeVar("_Record", Run, StatMap)
# Fewer volumes are a field map, tissue maps or a few mean images.
_MIN_VOLUMES = 10
# What SPM and CONN put before a file's name when they process it.
_STEP_PREFIX = re.compile(r"([abdruw]|s[0-9]*)+")
# The parts of a name in which BIDS derivatives and afni_proc.py record the processing.
_STEP_LABEL = re.compile(r"_(desc|res)-[A-Za-z0-9]+|^pb[0-9]+\.|(?<=\.r[0-9]{2})\..*")
# The numbered 3-D files in which SPM and FSL store a model's results or residuals.
_MODEL_OUTPUT = re.compile(
    r"[msrw]*(beta|con|ess|spm[TF]|ResI?)_[0-9]{4}\.|(pe|(var)?cope|[tz]f?stat)[0-9]+\."
)


def find_runs(paths: Sequence[Path], space: str | None) -> tuple[list[tuple[Path, ...]], list[str]]:
    """Sort the files that were given as scans into runs.

    Parameters
    ----------
    paths : sequence of Path
        The files, as a wildcard might list them.
    space : str or None
        The space that they are said to be in.

    Returns
    -------
    runs : list of tuple of Path
        Each run's files.
    warnings : list of str

    Raises
    ------
    InputError
        If a file is not part of a run, or one run is given at two stages of its processing.
    """
    repeated = [path for path, count in Counter(paths).items() if count > 1]
    warnings = [describe_repeat(path, path) for path in repeated[:1]]
    distinct = list(dict.fromkeys(paths))
    if is_hemisphere(distinct[0]):
        runs = pair_hemispheres([[path] for path in distinct])
    else:
        runs = split_runs(distinct, space or named_space(distinct[0]))
    for files in runs:
        _require_time_series(files, space)
    for first, second in permutations([files[0] for files in runs], 2):
        if _are_stages_of_one_run(first, second):
            raise InputError(
                second,
                f"by its name, it is the same run as {first.name} at another stage of processing",
                "Give each run once, at its last stage. Rename the files if they are two runs.",
            )
    return runs, warnings


def pair_hemispheres(maps: Sequence[Sequence[Path]]) -> list[tuple[Path, ...]]:
    """Join the files that are parts of one image.

    Surface files whose paths differ only in the hemisphere form one image, left first. So do a
    header and its file of values, which a wildcard lists together.

    Parameters
    ----------
    maps : sequence of sequence of Path
        The files of each image, as far as that is known. Only single files are joined.

    Returns
    -------
    list of tuple of Path
        The files of each image, in the order in which the images first appear.
    """
    images: list[tuple[Path, ...]] = []
    for paths in maps:
        for number, earlier in enumerate(images):
            if len(paths) != 1 or len(earlier) != 1:
                continue
            first, second = earlier[0], paths[0]
            if first != second and values_file(first) == values_file(second):
                break
            if differ_only_in_side(first, second) and is_hemisphere(first):
                # The letter L sorts before R.
                images[number] = tuple(sorted([first, second], key=str))
                break
        else:
            images.append(tuple(paths))
    return images


def without_repeats(records: Sequence[_Record]) -> list[_Record]:
    """Drop each run or map that has the same images as an earlier one, and warn about it.

    Counting the same data twice would make the evidence seem stronger than it is. Images are
    compared by their content, so that a link, a copy or a loaded image is recognised too.

    Parameters
    ----------
    records : sequence of Run or of StatMap
        The runs or maps, in the order given.

    Returns
    -------
    list of Run or of StatMap
        The first of each. It carries the warnings about its repeats.
    """
    kept: list[_Record] = []
    for record in records:
        files = _image_files(record)
        for number in range(len(kept)):
            earlier: _Record = kept[number]
            earlier_files = _image_files(earlier)
            if len(files) == len(earlier_files) and all(map(same_content, files, earlier_files)):
                warning = describe_repeat(files[0], earlier_files[0])
                kept[number] = replace(earlier, warnings=(*earlier.warnings, warning))
                break
        else:
            kept.append(record)
    return kept


def describe_repeat(repeat: Path, first: Path) -> str:
    """Word the warning about an image that was given more than once."""
    fault = "was given more than once" if str(repeat) == str(first) else f"is a copy of {first}"
    return f"{repeat} {fault}. It is counted once, because a repeat is not an independent run."


def _image_files(record: Run | StatMap) -> list[Path]:
    paths = record.bold if isinstance(record, Run) else record.paths
    return [values_file(path) for path in paths]


def _require_time_series(files: Sequence[Path], space: str | None) -> None:
    """Refuse files that hold several volumes, but not those of a scan."""
    if len(files) > 1 and not is_hemisphere(files[0]):
        n_volumes = len(files)
        holds_results = bool(_MODEL_OUTPUT.match(files[0].name))
        subject = f"it and the {n_volumes - 1} file(s) numbered after it hold"
    else:
        image = open_image(files, space, None)
        n_volumes = image.n_volumes
        holds_results = image.is_bucket
        subject = "it holds"
    if holds_results:
        cause = f"{subject} a model's results, not scans"
        raise InputError(files[0], cause, "Give a t or z map to bids-lateral-map.")
    if n_volumes < _MIN_VOLUMES:
        cause = f"{subject} only {n_volumes} volume(s), too few for a run"
        raise InputError(files[0], cause, "Give the BOLD runs alone, with no mean image or mask.")


def _are_stages_of_one_run(first: Path, second: Path) -> bool:
    """Tell whether the name of the second file is that of the first, processed further."""
    if first.parent != second.parent:
        return False
    if second.name.endswith(first.name):
        return bool(_STEP_PREFIX.fullmatch(second.name.removesuffix(first.name)))
    is_labelled = "_desc-" in first.name or first.name.startswith("pb")
    return is_labelled and _STEP_LABEL.sub("", first.name) == _STEP_LABEL.sub("", second.name)
