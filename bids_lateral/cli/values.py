"""Reading the values of options, with messages that show the right form."""

import math
import os
import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from pathlib import Path

from bids_lateral.settings import SUBJECT_PLACEHOLDER, ContrastSpec

_CONTRAST = re.compile(r"(?:([A-Za-z0-9+]+):)?([A-Za-z0-9]+)=(.*\S.*)")
_MEMORY = re.compile(r"(\d+(?:\.\d*)?)\s*(?:([MGT])B?)?", re.IGNORECASE)
_GB_PER_UNIT = {"M": 1 / 1024, "G": 1, "T": 1024}


def any_path(text: str) -> Path:
    # Workers change directory, and resolving links would lose the names of DataLad's files.
    return Path(os.path.normpath(Path(text).expanduser().absolute()))


def existing_file(text: str) -> Path:
    path = any_path(text)
    if not path.is_file() and not path.is_symlink():
        raise ArgumentTypeError(f"{text}: there is no such file. Check the path.")
    return path


def lesion_path(text: str) -> Path:
    return any_path(text) if SUBJECT_PLACEHOLDER in text else existing_file(text)


def label(entity: str) -> Callable[[str], str]:
    """A BIDS label, with or without its ``sub-`` or the like."""

    def parse(text: str) -> str:
        value = text.removeprefix(f"{entity}-")
        if not re.fullmatch(r"[A-Za-z0-9+]+", value):
            raise ArgumentTypeError(f"{text!r} is not a BIDS label. Use letters and digits.")
        return value

    return parse


def whole_number(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise ArgumentTypeError(f"{text!r} is not a whole number of at least {least}.")
        return int(text)

    return parse


def non_negative(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise ArgumentTypeError(f"{text!r} is not a number of at least 0.")
    return value


def share(text: str) -> float:
    if not 0 < (value := non_negative(text)) < 1:
        raise ArgumentTypeError(f"{text!r} is not a share between 0 and 1, such as 0.3.")
    return value


def gigabytes(text: str) -> float:
    match = _MEMORY.fullmatch(text)
    value = float(match[1]) * _GB_PER_UNIT[(match[2] or "G").upper()] if match else 0
    if value < 0.1:
        raise ArgumentTypeError(f"{text!r} is no usable amount of memory. Write, say, 8 or 8000M.")
    return value


def contrast(text: str) -> ContrastSpec:
    match = _CONTRAST.fullmatch(text)
    if not match:
        raise ArgumentTypeError(
            f"{text!r} is not [TASK:]NAME=EXPR, with only letters and digits in NAME. "
            "Write, say, storyVsMath=story-math."
        )
    return ContrastSpec(name=match[2], expression=match[3].strip(), task=match[1])


def roi(text: str) -> tuple[str, Path]:
    name, _, path = text.partition("=")
    if not path or not re.fullmatch(r"[A-Za-z0-9][\w-]*", name):
        raise ArgumentTypeError(
            f"{text!r} is not NAME=PATH, with only letters, digits, _ and - in NAME."
        )
    return name, existing_file(path)
