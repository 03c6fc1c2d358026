"""Declare an option as a field of a dataclass, and check values against the declarations."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from enum import Enum, Flag, auto
from typing import Any

from bids_lateral.errors import InputError
from bids_lateral.options.values import BadValueError, ValueType

_METADATA_KEY = "option"


class Command(Flag):
    """The commands that offer an option: ``bids-lateral``, ``-map`` and ``-scan``."""

    APP = auto()
    MAP = auto()
    SCAN = auto()
    ALL = APP | MAP | SCAN


class Step(Flag):
    """The nipype interfaces of an analysis that take an option as an input.

    nipype runs a step again when any of its inputs changes, so an option that names only the
    steps that read it keeps more of the cache.
    """

    NONE = 0
    GLM = auto()
    COMBINE = auto()
    FCHC = auto()
    INDICES = auto()
    SEEDS = auto()
    TIME_SERIES = GLM | FCHC | SEEDS
    ALL = GLM | COMBINE | FCHC | INDICES | SEEDS


class HelpSection(Enum):
    """The headings of ``--help``, in order."""

    SELECTION = "what to analyse"
    MODELS = "models"
    REGIONS = "regions and indices"
    SEEDS = "seed connectivity"
    GROUP = "group level (columns of participants.tsv or phenotype/)"
    RUNNING = "running"


@dataclass(frozen=True)
class Option:
    """All that is known of one option. `option` describes the attributes."""

    flags: tuple[str, ...]
    type: ValueType
    default: Any
    help: str
    section: HelpSection
    commands: Command
    steps: Step
    default_text: str | None
    excludes: tuple[str, ...]

    @property
    def flag(self) -> str:
        """The first long flag, by which messages name the option."""
        return next(flag for flag in self.flags if flag.startswith("--"))

    @property
    def description(self) -> str:
        """The help, followed by the default if there is one to show."""
        if self.default_text:
            shown = self.default_text
        elif self.default in (None, ()) or self.type.form == "flag":
            return self.help
        elif self.type.is_many:
            shown = " ".join(self.default)
        else:
            shown = f"{self.default:g}" if self.type.form == "number" else str(self.default)
        return f"{self.help} (default: {shown})"

    def check(self, name: str, value: Any) -> Any:
        """Return ``value`` in its standard form, or raise an `InputError` about ``name``."""
        if value is None and self.default is None:
            return None
        return check_value(name, self.type, value)


def check_value(name: str, type: ValueType, value: Any) -> Any:
    """Return a Python value in its standard form, or raise an `InputError` about ``name``."""
    try:
        return type.check(value)
    except BadValueError as error:
        raise InputError(name, error.cause, error.remedy) from None


def option(
    flags: str,
    type: ValueType,
    default: Any,
    help: str,
    section: HelpSection,
    *,
    commands: Command = Command.APP,
    steps: Step = Step.ALL,
    default_text: str | None = None,
    excludes: tuple[str, ...] = (),
) -> Any:
    """Declare an option, as a field of one of the classes in ``settings.py``.

    The field's name is the option's name in the library and in the nipype interfaces.

    Parameters
    ----------
    flags : str
        The command-line flags, separated by spaces, such as ``"-w --work-dir"``.
    type : ValueType
        The type and limits of the value, from ``options/values.py``.
    default : object
        The value when the option is not given.
    help : str
        What the option does, as a whole phrase. The default is appended to it.
    section : HelpSection
        The heading of ``--help`` under which it is listed.
    commands : Command
        The commands that offer it.
    steps : Step
        The interfaces that take it. This applies to the fields of `Options` and `SeedSettings`.
    default_text : str, optional
        A description of the default, where the value alone would not explain it.
    excludes : tuple of str
        The names of the options that cannot be given together with this one.

    Returns
    -------
    dataclasses.Field
        A field with that default, and with the declaration in its metadata.
    """
    declaration = Option(
        tuple(flags.split()), type, default, help, section, commands, steps, default_text, excludes
    )
    return field(default=default, metadata={_METADATA_KEY: declaration})


def declared_options(*classes: Any) -> dict[str, Option]:
    """List the options that are declared in some dataclasses, by name and in their order."""
    return {
        item.name: item.metadata[_METADATA_KEY]
        for cls in classes
        for item in fields(cls)
        if _METADATA_KEY in item.metadata
    }


class CheckedOptions:
    """The base of a frozen dataclass of options, which are checked whenever one is made."""

    def __post_init__(self) -> None:
        for name, declaration in declared_options(self).items():
            object.__setattr__(self, name, declaration.check(name, getattr(self, name)))


def refuse_unknown(names: Iterable[str], known: Collection[str]) -> None:
    """Raise an `InputError` for the first name that is not known, and suggest a similar one.

    Parameters
    ----------
    names : iterable of str
        The keywords that a caller gave.
    known : collection of str
        The keywords that are accepted.
    """
    for name in names:
        if name in known:
            continue
        containing = [other for other in known if name.lower() in other.split("_")]
        similar = containing or get_close_matches(name.lower(), known, n=1)
        if similar:
            remedy = f"Did you mean {' or '.join(similar)}?"
        else:
            remedy = f"Choose among {', '.join(sorted(known))}."
        raise InputError(name, "there is no such option", remedy)
