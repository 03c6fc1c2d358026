"""The parts of a model's JSON, and its transformations as far as they can be checked unrun."""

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

# How pybids' names end for the derivatives of a response.
DERIVATIVES = ("_derivative", "_dispersion")
_TRANSFORMER = "pybids-transforms-v1"
_COMMON_ARGUMENTS = {"name", "input", "output", "output_prefix", "output_suffix", "dense"}
_RESPONSE = re.compile(r"(spm|glover)( \+ derivative( \+ dispersion)?)?")
_COMPARISON = (
    *(ast.Expression, ast.Compare, ast.BoolOp, ast.BinOp, ast.UnaryOp, ast.Name, ast.Constant),
    *(ast.Tuple, ast.Load, ast.cmpop, ast.boolop, ast.unaryop),
    *(ast.BitAnd, ast.BitOr, ast.Add, ast.Sub, ast.Div),
)


@dataclass(frozen=True)
class ModelSection:
    """One JSON object of a model, whose faults are told with its ``place``."""

    path: Path
    place: str
    content: dict[str, Any]

    def called(self, place: str) -> "ModelSection":
        return replace(self, place=place)

    def refusal(self, cause: str, remedy: str) -> InputError:
        return InputError(self.path, f"in {self.place}, {cause}", remedy)

    def allow(self, *keys: str) -> None:
        """Refuse any other key that says something."""
        for key, value in self.content.items():
            if key not in (*keys, "Description") and value not in (None, {}, [], ""):
                remedy = f"Remove it, or check its spelling: here can be {listed(keys, 20)}."
                raise self.refusal(f"{key} cannot be honoured", remedy)

    def text(self, key: str, default: str | None = None) -> str:
        value = self.content.get(key) or default
        if not isinstance(value, str):
            raise self.refusal(f"{key} is missing or is not text", f'Write "{key}": "...".')
        return value

    def names(self, key: str) -> list[str]:
        """A list of names; one name may stand without brackets."""
        values = as_list(self.content.get(key))
        if any(type(name) not in (str, int) for name in values):
            raise self.refusal(f"{key} is not a list of names", f'Write "{key}": ["...", "..."].')
        return [str(name) for name in values]

    def section(self, key: str) -> "ModelSection":
        """The object under ``key``, empty where there is none."""
        value = {} if self.content.get(key) is None else self.content[key]
        if not isinstance(value, dict):
            raise self.refusal(f"{key} is not an object", f'Write "{key}": {{...}}.')
        return ModelSection(self.path, f"{key} of {self.place}", value)

    def sections(self, key: str) -> list["ModelSection"]:
        values = self.content.get(key) or []
        if not isinstance(values, list) or not all(isinstance(value, dict) for value in values):
            raise self.refusal(f"{key} is not a list of objects", f'Write "{key}": [{{...}}].')
        return [ModelSection(self.path, f"{key} of {self.place}", value) for value in values]


def read_steps(given: ModelSection) -> list[dict[str, Any]]:
    """The instructions, with their keys in snake case as pybids takes them."""
    given.allow("Transformer", "Instructions")
    if (name := given.text("Transformer", _TRANSFORMER)) != _TRANSFORMER:
        raise given.refusal(f"the Transformer is '{name}'", f"Use {_TRANSFORMER}.")
    return [
        _step(step.called(f"transformation {number} ({step.text('Name')})"))
        for number, step in enumerate(given.sections("Instructions"), 1)
    ]


def response_step(hrf: ModelSection) -> tuple[dict[str, Any], list[str]]:
    """The Model's HRF, which pybids passes over, as a Convolve step; and the columns it adds."""
    hrf.allow("Variables", "Model")
    model = _RESPONSE.fullmatch(hrf.text("Model").lower())
    if model is None:
        remedy = "Use spm or glover, alone or with ' + derivative' and then ' + dispersion'."
        raise hrf.refusal(f"the Model '{hrf.text('Model')}' cannot be honoured", remedy)
    names = hrf.names("Variables")
    if not names:
        raise hrf.refusal("Variables is empty", "List the conditions to convolve.")
    wanted = {"derivative": bool(model[2]), "dispersion": bool(model[3])}
    added = [f"{name}_{kind}" for name in names for kind in wanted if wanted[kind]]
    return {"name": "Convolve", "input": names, "model": model[1], **wanted}, added


def _step(section: ModelSection) -> dict[str, Any]:
    name = section.text("Name")
    known = [n for n in transformations.__all__ if n.isalpha() and n != "TransformerManager"]
    if name not in known:
        raise section.refusal("pybids has no such transformation", f"Use {listed(known, 40)}.")
    kind = getattr(transformations, name)
    # Only the keys: pybids would also recase the values that Replace looks for.
    keys = {key: next(iter(convert_JSON({key: None}))) for key in section.content}
    arguments = {*_COMMON_ARGUMENTS, *list(inspect.signature(kind._transform).parameters)[2:]}
    arguments |= {"groupby"} if kind._groupable else set()
    section.allow(*(key for key in keys if keys[key] in arguments))
    step = {
        keys[k]: v for k, v in section.content.items() if keys[k] in arguments and v is not None
    }
    step["input"] = section.names("Input")
    if not step["input"]:
        raise section.refusal("Input is missing", "List the variables to transform.")
    if name == "Convolve" and section.text("Model", "spm").lower() not in ("spm", "glover"):
        raise section.refusal(f"'{step['model']}' cannot be honoured", "Use spm or glover.")
    # pybids hands these two to interpreters, and a model may come from anyone.
    by = ModelSection(section.path, section.place, step).names("by")
    if name == "Split" and not all(map(str.isidentifier, by)):
        raise section.refusal("By needs plain names", "Rename the variable first.")
    if name == "Filter" and not _is_comparison(step.get("query"), [*step["input"], *by]):
        remedy = "Compare variables with values, as in: accuracy == 1 and kind != 'catch'."
        raise section.refusal("its Query is not a plain comparison", remedy)
    return step


def _is_comparison(query: object, variables: list[str]) -> bool:
    if not isinstance(query, str):
        return False
    for name in variables:
        query = query.replace(name, re.sub("[^a-zA-Z0-9_]+", "_", name))
    try:
        return all(
            isinstance(node, _COMPARISON) for node in ast.walk(ast.parse(query, mode="eval"))
        )
    except (SyntaxError, ValueError, RecursionError):
        return False
