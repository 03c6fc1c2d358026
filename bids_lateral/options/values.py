"""The types of value that an option can take, each with its limits.

Every checking function takes either the text of a command line or a Python value. It returns the
value in its standard form, or raises `BadValueError`.
"""

import math
import os
import re
from argparse import ArgumentTypeError
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal

SUBJECT_PLACEHOLDER = "{subject}"
NO_STEPS = "none"

_LABEL = re.compile(r"[A-Za-z0-9+]+")
_CONTRAST = re.compile(r"(?:([A-Za-z0-9+]+):)?([A-Za-z0-9]+)=(.*\S.*)")
_REGION_NAME = re.compile(r"[A-Za-z0-9][\w-]*")
_MEMORY = re.compile(r"(\d+(?:\.\d*)?)\s*(?:([MGT])B?)?", re.IGNORECASE)
_GB_PER_UNIT = {"M": 1 / 1024, "G": 1, "T": 1024}
_MIN_GB = 0.1

Form = Literal["flag", "integer", "number", "text", "path", "named paths", "named texts"]


class BadValueError(ArgumentTypeError):
    """A value is outside its option's limits. The caller knows which option it was."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(f"{cause}. {remedy}".rstrip())
        self.cause = cause
        self.remedy = remedy


@dataclass(frozen=True)
class ContrastSpec:
    """One ``--contrast [TASK:]NAME=EXPR``. Without a task, it applies to every task that fits."""

    name: str
    expression: str
    task: str | None = None


@dataclass(frozen=True)
class ValueType:
    """The type and limits of an option's value.

    Attributes
    ----------
    metavar : str
        The word that stands for the value in ``--help``.
    form : str
        The kind of value, from which its nipype trait is chosen.
    parse : callable
        Checks one item, given as text on the command line.
    check_python : callable, optional
        Checks one item given in Python, where `parse` does not suit.
    choices : tuple of str
        The only words allowed, if there is such a list.
    is_many : bool
        Whether the option holds a tuple of items.
    check_together : callable, optional
        Checks the whole tuple, once each item has passed.
    """

    metavar: str
    form: Form
    parse: Callable[[Any], Any]
    check_python: Callable[[Any], Any] | None = None
    choices: tuple[str, ...] = ()
    is_many: bool = False
    check_together: Callable[[tuple], tuple] | None = None

    def check(self, value: Any) -> Any:
        """Check a Python value, and return it in its standard form.

        Where several items are expected, a single item, a list and a dictionary are all accepted.
        Repeated items are dropped.
        """
        check_item = self.check_python or self.parse
        if not self.is_many:
            return check_item(value)
        if isinstance(value, Mapping):
            value = value.items()
        elif isinstance(value, str) or not isinstance(value, Iterable):
            value = [value]
        items = tuple(dict.fromkeys(check_item(item) for item in value))
        return self.check_together(items) if self.check_together else items


def any_path(text: str) -> Path:
    """Make a path absolute, since workers change directory.

    Links are not resolved, because that would lose the names of DataLad's files.
    """
    return Path(os.path.normpath(Path(text).expanduser().absolute()))


def existing_file(text: str) -> Path:
    """Make the path of a file absolute, and check that the file or a link to it exists."""
    path = any_path(text)
    if not path.is_file() and not path.is_symlink():
        raise BadValueError(f"{text}: there is no such file", "Check the path.")
    return path


def lesion_path(text: str) -> Path:
    """Check the path of a lesion mask, unless it is a pattern with ``{subject}`` in it."""
    return any_path(text) if SUBJECT_PLACEHOLDER in text else existing_file(text)


def non_negative(text: Any) -> float:
    """Check a finite number of at least 0."""
    number = _as_number(text)
    if not 0 <= number < math.inf:
        raise BadValueError(f"{text!r} is not a number of at least 0")
    return number


def share(text: Any) -> float:
    """Check a fraction strictly between 0 and 1."""
    number = _as_number(text)
    if not 0 < number < 1:
        raise BadValueError(f"{text!r} is not a share between 0 and 1", "Write 0.3 for 30%.")
    return number


def gigabytes(text: Any) -> float:
    """Check an amount of memory, such as ``8`` or ``8000M``, and return it in gigabytes."""
    amount = _as_number(text)
    match = _MEMORY.fullmatch(text) if isinstance(text, str) else None
    if match:
        unit = (match[2] or "G").upper()
        amount = float(match[1]) * _GB_PER_UNIT[unit]
    if not _MIN_GB <= amount < math.inf:
        raise BadValueError(f"{text!r} is no usable amount of memory", "Write, say, 8 or 8000M.")
    return amount


def contrast(text: Any) -> ContrastSpec:
    """Check a contrast: ``[TASK:]NAME=EXPR``, a (name, expression) pair or a `ContrastSpec`."""
    if isinstance(text, ContrastSpec):
        text = f"{_qualified_name(text)}={text.expression}"
    elif _is_pair(text) and isinstance(text[1], str):
        text = f"{text[0]}={text[1]}"
    match = _CONTRAST.fullmatch(text) if isinstance(text, str) else None
    if not match:
        raise BadValueError(
            f"{text!r} is not [TASK:]NAME=EXPR, with only letters and digits in NAME",
            "Write, say, storyVsMath=story-math.",
        )
    return ContrastSpec(name=match[2], expression=match[3].strip(), task=match[1])


def roi(text: Any) -> tuple[str, Path]:
    """Check a region of interest: ``NAME=PATH``, or a (name, file) pair."""
    if _is_pair(text):
        return _region_name(text[0]), _python_path(text[1])
    name, _, path = str(text).partition("=")
    if not path:
        raise BadValueError(f"{text!r} is not NAME=PATH", "Write, say, insula=insula.nii.gz.")
    return _region_name(name), existing_file(path)


def whole_number(least: int, *, or_zero_in_python: bool = False) -> ValueType:
    """Make the type of an integer of at least ``least``.

    With ``or_zero_in_python``, a program may also give 0, to turn the feature off.
    """

    def parse(value: Any) -> int:
        is_digits = isinstance(value, str) and value.isdecimal()
        is_integer = isinstance(value, Integral) and not isinstance(value, bool)
        if not (is_digits or is_integer) or int(value) < least:
            raise BadValueError(f"{value!r} is not a whole number of at least {least}")
        return int(value)

    def check_python(value: Any) -> int:
        return 0 if or_zero_in_python and _as_number(value) == 0 else parse(value)

    return ValueType("N", "integer", parse, check_python)


def text(metavar: str) -> ValueType:
    """Make the type of free text, such as a column's name, shown in the help as ``metavar``."""

    def parse(value: Any) -> str:
        if not isinstance(value, str):
            raise BadValueError(f"{value!r} is not text", "Put it in quotation marks.")
        return value

    return ValueType(metavar, "text", parse)


def number_or_label() -> ValueType:
    """Make the type of a choice by position or by name. Either is kept as text."""

    def parse(value: Any) -> str:
        is_number = isinstance(value, Integral) and not isinstance(value, bool)
        return str(value) if is_number else text("LABEL").parse(value)

    return ValueType("NUMBER_OR_LABEL", "text", parse)


def label(entity: str) -> ValueType:
    """Make the type of a BIDS label, which may keep its ``entity`` as a prefix, as in sub-01."""

    def parse(value: Any) -> str:
        bare = text("LABEL").parse(value).removeprefix(f"{entity}-")
        if not _LABEL.fullmatch(bare):
            raise BadValueError(f"{value!r} is not a BIDS label", "Use letters and digits.")
        return bare

    return ValueType("LABEL", "text", parse)


def one_of(metavar: str, choices: Iterable[str]) -> ValueType:
    """Make the type of one word among ``choices``, shown in the help as ``metavar``."""
    words = tuple(choices)

    def parse(value: Any) -> str:
        if not isinstance(value, str) or value not in words:
            cause = f"{value!r}: there is no such {metavar.lower()}"
            raise BadValueError(cause, f"Choose among {', '.join(words)}.")
        return value

    return ValueType(metavar, "text", parse, choices=words)


def many(item: ValueType) -> ValueType:
    """Make the type of any number of values of the type ``item``."""
    return replace(item, is_many=True)


def steps(choices: Iterable[str]) -> ValueType:
    """Make the type of a list of processing steps, where ``none`` stands for the empty list."""

    def without_none(chosen: tuple[str, ...]) -> tuple[str, ...]:
        if chosen == (NO_STEPS,):
            return ()
        if NO_STEPS in chosen:
            cause = f"'{NO_STEPS}' contradicts the other steps"
            raise BadValueError(cause, "Give it alone, or not at all.")
        return chosen

    return replace(many(one_of("STEP", [*choices, NO_STEPS])), check_together=without_none)


def _as_number(value: Any) -> float:
    """Convert a number or its text to a float, and anything else to NaN."""
    if isinstance(value, bool) or not isinstance(value, str | Real):
        return math.nan
    try:
        return float(value)
    except ValueError:
        return math.nan


def _finite(value: Any) -> float:
    number = _as_number(value)
    if not math.isfinite(number):
        raise BadValueError(f"{value!r} is not a number")
    return number


def _true_or_false(value: Any) -> bool:
    if value not in (True, False):
        raise BadValueError(f"{value!r} is neither True nor False")
    return bool(value)


def _python_path(value: Any) -> Any:
    """Convert text to a path. Whether a file exists is left to its reader: it may be in memory."""
    if isinstance(value, Real | list | tuple | dict) or value is None:
        raise BadValueError(f"{value!r} is not a path", "Give one file or folder.")
    return Path(value) if isinstance(value, str) else value


def _is_pair(value: Any) -> bool:
    return isinstance(value, tuple | list) and len(value) == 2


def _region_name(name: Any) -> str:
    if not isinstance(name, str) or not _REGION_NAME.fullmatch(name):
        raise BadValueError(f"{name!r} cannot name a region", "Use letters, digits, _ and -.")
    return name


def _qualified_name(spec: ContrastSpec) -> str:
    return f"{spec.task}:{spec.name}" if spec.task else spec.name


def _refuse_repeats(names: Sequence[str]) -> None:
    repeated = sorted({name for name in names if names.count(name) > 1})
    if repeated:
        raise BadValueError(f"{', '.join(repeated)} is defined twice", "Give each its own name.")


def _distinct_contrasts(specs: tuple[ContrastSpec, ...]) -> tuple[ContrastSpec, ...]:
    _refuse_repeats([_qualified_name(spec) for spec in specs])
    return specs


def _distinct_rois(rois: tuple[tuple[str, Path], ...]) -> tuple[tuple[str, Path], ...]:
    _refuse_repeats([name for name, _ in rois])
    return rois


FLAG = ValueType("", "flag", _true_or_false)
FOLDER = ValueType("DIR", "path", any_path, _python_path)
# A file whose absence its reader reports, and one that must exist when the command is parsed.
FILE = ValueType("FILE", "path", any_path, _python_path)
EXISTING_FILE = ValueType("PATH", "path", existing_file, _python_path)
LESION_FILE = ValueType("PATH", "path", lesion_path, _python_path)
MILLIMETRES = ValueType("MM", "number", non_negative)
SECONDS = ValueType("S", "number", non_negative)
SIGNED_SECONDS = ValueType("S", "number", _finite)
STATISTIC = ValueType("T", "number", non_negative)
SHARE = ValueType("SHARE", "number", share)
GIGABYTES = ValueType("GB", "number", gigabytes)
CONTRASTS = ValueType(
    "[TASK:]NAME=EXPR", "named texts", contrast, is_many=True, check_together=_distinct_contrasts
)
ROIS = ValueType("NAME=PATH", "named paths", roi, is_many=True, check_together=_distinct_rois)
