"""Read the user's JSON file of further seed iterations.

Each iteration defines a region in one data set (steady-state or block runs), and tests its
connectivity in the other.
"""

import json
import re
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from bids_lateral.errors import InputError
from bids_lateral.inputs.design.events import condition_name
from bids_lateral.inputs.tables import listed, read_json

STEADY = "steady"
BLOCKS = "blocks"
BROCA = "broca"
WERNICKE = "wernicke"
REST = "rest"

_SIDES = ("left", "right", "both")
_KEYS = (
    "name",
    "seed",
    "area",
    "mask",
    "defined_in",
    "tested_in",
    "condition",
    "p",
    "side",
    "distance_mm",
    "description",
)
# The regions are stored as the bits of one float32 map.
_MAX_ITERATIONS = 20
_EXAMPLE = '{"iterations": [{"name": "caudate", "seed": "premotor", "area": "caudate"}]}'


def other_data(data: str) -> str:
    """Return the other of the two data sets, "steady" and "blocks"."""
    return BLOCKS if data == STEADY else STEADY


@dataclass(frozen=True)
class Iteration:
    """The definition of one region, from the connectivity map of an earlier region.

    The new region is then the seed, and the earlier one the target, in the other data set.

    Attributes
    ----------
    name : str
        The new region's name.
    seed : str
        The earlier region, whose map is thresholded.
    defined_in : {"steady", "blocks"}
        The data set that gives that map.
    area : str or None
        The atlas area to search within.
    mask : Path or None
        A mask to search within, in place of ``area``.
    condition : str
        The condition whose volumes give the map.
    p : float
        The threshold of the map, as a probability.
    side : {"left", "right", "both"}
        The hemisphere to search.
    distance_mm : float
        The least distance from the seed, in mm.
    """

    name: str
    seed: str
    defined_in: str
    area: str | None = None
    mask: Path | None = None
    condition: str = REST
    p: float = 0.05
    side: str = "both"
    distance_mm: float = 15.0

    @property
    def tested_in(self) -> str:
        """The data set in which the region is tested."""
        return other_data(self.defined_in)


PREMOTOR = Iteration("premotor", BROCA, STEADY, area="premotor_search", side="left")


def read_iterations(path: Path) -> list[Iteration]:
    """Read and check the user's iterations.

    Parameters
    ----------
    path : Path
        The JSON file.

    Returns
    -------
    list of Iteration
        The iterations in the file's order. They run after the built-in `PREMOTOR`.
    """
    content = {key.strip().lower(): value for key, value in read_json(path).items()}
    entries = content.get("iterations")
    if not isinstance(entries, list) or not entries:
        raise InputError(path, "it has no list of iterations", f"Write it as {_EXAMPLE}.")
    unknown = sorted(set(content) - {"iterations", "description"})
    if unknown:
        cause = f"'{unknown[0]}' is outside the list"
        raise InputError(path, cause, "Put each setting inside its iteration.")
    if len(entries) > _MAX_ITERATIONS:
        cause = f"it has {len(entries)} iterations"
        raise InputError(path, cause, f"Give at most {_MAX_ITERATIONS}.")
    defined_in = {BROCA: BLOCKS, WERNICKE: BLOCKS, PREMOTOR.name: PREMOTOR.defined_in}
    iterations = []
    for number, entry in enumerate(entries, 1):
        iteration = _iteration(_Entry(path, number, entry), defined_in)
        defined_in[iteration.name] = iteration.defined_in
        iterations.append(iteration)
    return iterations


def iteration_files(path: Path) -> list[Path]:
    """List, once each, the mask files that a file of iterations names."""
    return list(dict.fromkeys(item.mask for item in read_iterations(path) if item.mask))


class _Entry:
    """One iteration's JSON object, with checked accessors. The case of its keys is ignored."""

    def __init__(self, path: Path, number: int, entry: Any) -> None:
        self.path = path
        self.number = number
        if not isinstance(entry, dict):
            raise self.error("it is not a JSON object", f"Write the file as {_EXAMPLE}.")
        self.values: dict[str, Any] = {}
        for typed, value in entry.items():
            key = re.sub(r"[\s-]+", "_", typed.strip().lower())
            if key not in _KEYS:
                raise self.error(f"{typed!r} is not a setting", _choose(key, _KEYS))
            if key in self.values:
                raise self.error(f"'{key}' is given twice", "Keep one.")
            # Scripts write both area and mask, one of them null. Any other null is an error.
            if value is not None or key not in ("area", "mask"):
                self.values[key] = value

    def error(self, cause: str, remedy: str) -> InputError:
        return InputError(self.path, f"iteration {self.number}: {cause}", remedy)

    def text(self, key: str, default: str | None = None) -> str:
        value = self.values.get(key, default)
        if value is None:
            raise self.error(f"it has no '{key}'", f"Add it, as in {_EXAMPLE}.")
        if not isinstance(value, str) or not value.strip():
            raise self.error(f"'{key}' is {_shown(value)}", "Give it as text, in double quotes.")
        return value.strip()

    def choice(self, key: str, options: Sequence[str], default: str | None = None) -> str:
        value = self.text(key, default)
        for option in options:
            if option.lower() == value.lower():
                return option
        raise self.error(f"'{key}' cannot be {value!r}", _choose(value, options))

    def real(self, key: str, default: float) -> float:
        value = self.values.get(key, default)
        if isinstance(value, str) and re.fullmatch(r"\s*[0-9]*\.?[0-9]+\s*", value):
            value = float(value)
        if type(value) not in (int, float) or not abs(value) <= sys.float_info.max:
            raise self.error(f"'{key}' is {_shown(value)}", f"Give a number, such as {default:g}.")
        return float(value)


def _iteration(entry: _Entry, defined_in: Mapping[str, str]) -> Iteration:
    """Check one entry; ``defined_in`` gives the data set of each earlier region."""
    name = _name(entry, list(defined_in))
    seed = entry.choice("seed", list(defined_in))
    if ("area" in entry.values) == ("mask" in entry.values):
        raise entry.error("it needs either 'area' or 'mask'", "Give one of them, to search within.")
    p = entry.real("p", Iteration.p)
    distance = entry.real("distance_mm", Iteration.distance_mm)
    if not 0 < p < 1:
        raise entry.error(f"'p' is {p:g}", "Give a probability between 0 and 1, such as 0.05.")
    if distance < 0:
        raise entry.error(f"'distance_mm' is {distance:g}", "Give 0 or more.")
    return Iteration(
        name,
        seed,
        _defining_data(entry, name, other_data(defined_in[seed])),
        area=_area(entry) if "area" in entry.values else None,
        mask=_mask(entry) if "mask" in entry.values else None,
        condition=_condition(entry),
        p=p,
        side=entry.choice("side", _SIDES, Iteration.side),
        distance_mm=distance,
    )


def _name(entry: _Entry, taken: Sequence[str]) -> str:
    name = entry.text("name")
    if not re.fullmatch(r"[A-Za-z0-9]{1,40}", name):
        raise entry.error(
            f"the name {name!r} cannot go in a file name", "Use up to 40 ASCII letters and digits."
        )
    if name.lower() in map(str.lower, taken):
        raise entry.error(f"there is already a region '{name}'", "Choose another name.")
    return name


def _defining_data(entry: _Entry, name: str, default: str) -> str:
    """Choose the data set that defines a region: by default, where its seed was tested."""
    sets = (STEADY, BLOCKS)
    if "tested_in" in entry.values:
        default = other_data(entry.choice("tested_in", sets))
    defined_in = entry.choice("defined_in", sets, default)
    if entry.choice("tested_in", sets, other_data(defined_in)) == defined_in:
        raise entry.error(
            f"'{name}' would be tested in the data that define it ({defined_in}), which is "
            "circular",
            f"Test it in {other_data(defined_in)}, or leave 'tested_in' out.",
        )
    return defined_in


def _area(entry: _Entry) -> str:
    from bids_lateral.brain.regions.atlas import named_area, template_geometry

    typed = entry.text("area")
    area = re.sub(r"^ba\s*0*", "BA", typed.lower())
    try:
        # Check the name against the smallest geometry, before anything is run.
        named_area(template_geometry("fsaverage5"), area)
    except InputError as error:
        raise entry.error(f"there is no area {typed!r}", error.remedy) from None
    return area


def _mask(entry: _Entry) -> Path:
    mask = entry.path.parent / entry.text("mask")
    with suppress(OSError):
        if mask.is_file():
            return mask
    raise entry.error(
        f"there is no file {mask}", "Give the mask's path in full, or from this file's folder."
    )


def _condition(entry: _Entry) -> str:
    # A trial type may be a numeric code.
    code = entry.values.get("condition")
    if type(code) is int:
        return str(code)
    return condition_name(entry.text("condition", REST))


def _choose(typed: str, options: Sequence[str]) -> str:
    """Write a remedy that suggests the closest option and lists them all."""
    close = get_close_matches(typed.lower(), options, n=1)
    return (f"Did you mean '{close[0]}'? " if close else "") + f"Use one of: {listed(options, 24)}."


def _shown(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)[:60]
