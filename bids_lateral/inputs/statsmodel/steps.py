"""Read the objects of a model's JSON, and check its transformations before they are run."""

import ast
import inspect
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bids.modeling import transformations
from bids.utils import convert_JSON

from bids_lateral.errors import InputError
from bids_lateral.inputs.tables import as_list, listed

# The suffixes that pybids gives to the derivatives of a response.
DERIVATIVES = ("_derivative", "_dispersion")
_TRANSFORMER = "pybids-transforms-v1"
_TRANSFORMATIONS = {
    name.lower(): name
    for name in transformations.__all__
    if name.isalpha() and name != "TransformerManager"
}
_COMMON_ARGUMENTS = {"name", "input", "output", "output_prefix", "output_suffix", "dense"}
_HRF_MODEL = re.compile(r"(spm|glover)( \+ derivative( \+ dispersion)?)?")
# All the syntax that a Filter's query may use. Calls and attributes are not among it.
_COMPARISON_SYNTAX = (
    ast.Expression,
    ast.Compare,
    ast.BoolOp,
    ast.BinOp,
    ast.UnaryOp,
    ast.Name,
    ast.Constant,
    ast.Tuple,
    ast.Load,
    ast.cmpop,
    ast.boolop,
    ast.unaryop,
    ast.BitAnd,
    ast.BitOr,
    ast.Add,
    ast.Sub,
    ast.Div,
)


@dataclass(frozen=True)
class ModelSection:
    """One JSON object of a model, with accessors that raise `InputError` for a wrong type.

    Attributes
    ----------
    path : Path
        The model's file.
    place : str
        How messages refer to this object, such as "node 'run'".
    content : dict
        The object's keys and values.
    """

    path: Path
    place: str
    content: dict[str, Any]

    def called(self, place: str) -> "ModelSection":
        """Return the same object under another name for messages."""
        return replace(self, place=place)

    def refusal(self, cause: str, remedy: str) -> InputError:
        """Make an error that says where in the model the fault is."""
        return InputError(self.path, f"in {self.place}, {cause}", remedy)

    def allow(self, *keys: str) -> None:
        """Refuse any key but these and Description, unless its value is empty."""
        for key, value in self.content.items():
            if key not in (*keys, "Description") and value not in (None, {}, [], ""):
                remedy = f"Remove it, or check its spelling. The keys here are {listed(keys, 20)}."
                raise self.refusal(f"{key} is not supported", remedy)

    def text(self, key: str, default: str | None = None) -> str:
        """Return the string under ``key``, which is required if there is no default."""
        value = self.content.get(key) or default
        if not isinstance(value, str):
            raise self.refusal(f"{key} is missing or is not text", f'Write "{key}": "...".')
        return value

    def names(self, key: str) -> list[str]:
        """Return the list of names under ``key``; a single name needs no brackets."""
        values = as_list(self.content.get(key))
        if any(type(name) not in (str, int) for name in values):
            raise self.refusal(f"{key} is not a list of names", f'Write "{key}": ["...", "..."].')
        return [str(name) for name in values]

    def section(self, key: str) -> "ModelSection":
        """Return the object under ``key``, which is empty if the key is absent."""
        value = {} if self.content.get(key) is None else self.content[key]
        if not isinstance(value, dict):
            raise self.refusal(f"{key} is not an object", f'Write "{key}": {{...}}.')
        return ModelSection(self.path, f"{key} of {self.place}", value)

    def sections(self, key: str) -> list["ModelSection"]:
        """Return the list of objects under ``key``, which is empty if the key is absent."""
        values = self.content.get(key) or []
        if not isinstance(values, list) or not all(isinstance(value, dict) for value in values):
            raise self.refusal(f"{key} is not a list of objects", f'Write "{key}": [{{...}}].')
        return [ModelSection(self.path, f"{key} of {self.place}", value) for value in values]


def read_steps(given: ModelSection) -> list[dict[str, Any]]:
    """Read and check a node's transformations.

    Parameters
    ----------
    given : ModelSection
        The node's Transformations.

    Returns
    -------
    list of dict
        The instructions, with their keys in snake case as pybids takes them.
    """
    given.allow("Transformer", "Instructions")
    transformer = given.text("Transformer", _TRANSFORMER)
    if transformer != _TRANSFORMER:
        raise given.refusal(f"the Transformer is '{transformer}'", f"Use {_TRANSFORMER}.")
    return [
        _read_step(step.called(f"transformation {number} ({step.text('Name')})"))
        for number, step in enumerate(given.sections("Instructions"), 1)
    ]


def response_step(hrf: ModelSection) -> tuple[dict[str, Any], list[str]]:
    """Turn a Model's HRF, which pybids ignores, into a Convolve instruction.

    Parameters
    ----------
    hrf : ModelSection
        The Model's HRF.

    Returns
    -------
    step : dict
        The instruction, as `read_steps` gives them.
    derivatives : list of str
        The names of the derivative columns that it adds to the design.
    """
    hrf.allow("Variables", "Model")
    model = _HRF_MODEL.fullmatch(hrf.text("Model").lower())
    if model is None:
        remedy = "Use spm or glover, alone or with ' + derivative' and then ' + dispersion'."
        raise hrf.refusal(f"the Model '{hrf.text('Model')}' is not supported", remedy)
    names = hrf.names("Variables")
    if not names:
        raise hrf.refusal("Variables is empty", "List the conditions to convolve.")
    flags = {"derivative": bool(model[2]), "dispersion": bool(model[3])}
    suffixes = [suffix for suffix, is_wanted in flags.items() if is_wanted]
    derivatives = [f"{name}_{suffix}" for name in names for suffix in suffixes]
    return {"name": "Convolve", "input": names, "model": model[1], **flags}, derivatives


def _read_step(section: ModelSection) -> dict[str, Any]:
    """Check one instruction against the arguments of its pybids class."""
    name = _TRANSFORMATIONS.get(section.text("Name").lower())
    if name is None:
        remedy = f"Use {listed(_TRANSFORMATIONS.values(), 40)}."
        raise section.refusal("pybids has no such transformation", remedy)
    arguments = _arguments_of(name)
    # Convert only the keys: pybids would also change the case of the values in a Replace.
    snake_case = {key: next(iter(convert_JSON({key: None}))) for key in section.content}
    known = [key for key in section.content if snake_case[key] in arguments]
    section.allow(*known)
    step = {snake_case[key]: section.content[key] for key in known}
    step = {key: value for key, value in step.items() if value is not None}
    step["name"] = name
    # Some published models write the level "face.famous" as "face==famous".
    step["input"] = [re.sub(r"\s*==\s*", ".", given) for given in section.names("Input")]
    if not step["input"]:
        raise section.refusal("Input is missing", "List the variables to transform.")
    if name == "Convolve" and section.text("Model", "spm").lower() not in ("spm", "glover"):
        raise section.refusal(f"'{step['model']}' is not supported", "Use spm or glover.")

    # pybids evaluates Split's By and Filter's Query as code, and a model may come from anyone.
    by = ModelSection(section.path, section.place, step).names("by")
    if name == "Split" and not all(map(str.isidentifier, by)):
        raise section.refusal("By needs plain names", "Rename the variable first.")
    if name == "Filter" and not _is_comparison(step.get("query"), [*step["input"], *by]):
        remedy = "Compare variables with values, as in: accuracy == 1 and kind != 'catch'."
        raise section.refusal("its Query is not a plain comparison", remedy)
    return step


def _arguments_of(name: str) -> set[str]:
    """List the keys that a pybids transformation takes."""
    transformation = getattr(transformations, name)
    # The first two parameters are self and the data.
    own = list(inspect.signature(transformation._transform).parameters)[2:]
    if transformation._groupable:
        own.append("groupby")
    return _COMMON_ARGUMENTS.union(own)


def _is_comparison(query: object, variables: list[str]) -> bool:
    """Tell whether a query only compares variables with values."""
    if not isinstance(query, str):
        return False
    # pybids makes identifiers of the names in the same way.
    for name in variables:
        query = query.replace(name, re.sub("[^a-zA-Z0-9_]+", "_", name))
    try:
        tree = ast.parse(query, mode="eval")
    except (SyntaxError, ValueError, RecursionError):
        return False
    return all(isinstance(node, _COMPARISON_SYNTAX) for node in ast.walk(tree))
