"""A BIDS Stats Model, checked: whatever cannot be honoured is refused by name."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from fractions import Fraction
from pathlib import Path
from typing import Any

from bids_lateral.errors import InputError
from bids_lateral.inputs.bids.index import ACQUISITION_ENTITIES, comparable
from bids_lateral.inputs.bids.selection import LONG_NAMES
from bids_lateral.inputs.design.contrasts import Contrast, as_label
from bids_lateral.inputs.design.expressions import describe
from bids_lateral.inputs.records import Run
from bids_lateral.inputs.statsmodel.steps import ModelSection, read_steps, response_step
from bids_lateral.inputs.tables import listed, read_json

_ENTITIES = {long: short for long, short in LONG_NAMES.items() if short in ACQUISITION_ENTITIES}
_ENTITIES |= {name: name for name in ("task", "run", "echo", "part", "chunk", "space")}
_ALWAYS_READ = {"datatype": "func", "suffix": "bold", "desc": "preproc"}
_NODE_KEYS = ("Level", "Name", "GroupBy", "Model", "Contrasts", "DummyContrasts")
_INTERCEPT = (1, "1", "intercept")


@dataclass(frozen=True)
class StatsModel:
    """The run-level node of a model, and the runs that it is for.

    ``columns`` is X without the intercept, wildcards included. ``steps`` are pybids' instructions,
    with the model's HRF as the last. ``contrasts`` are those that the model spells out; with
    ``has_dummy_contrasts``, each task regressor of a run adds one. ``high_pass`` is in seconds,
    and None where the model sets none.
    """

    path: Path
    name: str
    selection: dict[str, tuple[str, ...]]
    steps: tuple[dict[str, Any], ...]
    columns: tuple[str, ...]
    contrasts: tuple[Contrast, ...]
    has_dummy_contrasts: bool
    high_pass: float | None
    warnings: tuple[str, ...]

    @property
    def leading(self) -> str | None:
        """The contrast that counts towards a person's side; None if the model names none."""
        return self.contrasts[0].name if self.contrasts else None

    def select(self, runs: Sequence[Run]) -> list[Run]:
        """The runs that the model's Input takes in. That it takes in none is an error."""
        selected = list(filter(self.selects, runs))
        if runs and not selected:
            cause = f"its Input selects none of {listed(run.name for run in runs)}"
            raise InputError(
                self.path, cause, "Check its labels, and give --space if it names one."
            )
        return selected

    def selects(self, run: Run) -> bool:
        """Whether the model's Input takes in this run."""
        entities = dict(part.partition("-")[::2] for part in run.name.split("_"))
        entities |= {"task": run.task, "space": run.space.partition("+")[0]}
        return all(
            comparable(entity, entities.get(entity, "")) in values
            for entity, values in self.selection.items()
        )


def read_model(path: Path) -> StatsModel:
    """Read a BIDS Stats Model.

    Raises
    ------
    InputError
        If it is malformed, or asks for anything that would not be done.
    """
    top = ModelSection(path, "the model", read_json(path))
    top.allow("Name", "BIDSModelVersion", "Input", "Nodes", "Edges", "$schema")
    if not str(top.content.get("BIDSModelVersion", "1")).startswith("1"):
        raise top.refusal("BIDSModelVersion is not 1", "Write it for version 1.0.0.")
    nodes = [node.called(f"node '{node.text('Name')}'") for node in top.sections("Nodes")]
    first = [node for node in nodes if _level(node) == "run"]
    if len(first) != 1:
        raise top.refusal(f"it has {len(first)} nodes of Level Run", "Keep exactly one.")
    node = first[0]
    warnings = [_higher_node_note(other) for other in nodes if other is not node]
    _check_edges(top, nodes)

    node.allow(*_NODE_KEYS, "Transformations")
    grouping = set(node.names("GroupBy"))
    if not {"run", "subject"} <= grouping <= set(_ENTITIES):
        cause = f"GroupBy is {listed(sorted(grouping))}, but each run is fitted by itself"
        raise node.refusal(cause, 'Write ["run", "subject"].')
    model = node.section("Model")
    model.allow("Type", "X", "HRF", "Options")
    if model.text("Type", "glm").lower() != "glm":
        raise model.refusal("its Type is not glm", 'Write "Type": "glm".')
    columns = [name for name in model.names("X") if name not in _INTERCEPT]
    if not columns:
        raise model.refusal("X names no variable", "List the conditions and confounds in X.")
    steps = read_steps(node.section("Transformations"))
    if model.content.get("HRF"):
        step, derivatives = response_step(model.section("HRF"))
        steps.append(step)
        columns += derivatives

    contrasts, has_dummies = _contrasts(node, columns)
    return StatsModel(
        path=path,
        name=top.text("Name", path.stem),
        selection=_selection(top.section("Input")),
        steps=tuple(steps),
        columns=tuple(dict.fromkeys(columns)),
        contrasts=contrasts,
        has_dummy_contrasts=has_dummies,
        high_pass=_high_pass(model.section("Options")),
        warnings=tuple(f"{path.name}: {note}" for note in warnings if note),
    )


def dummy_contrast(column: str) -> Contrast:
    """One column against the implicit baseline, under the column's name."""
    return Contrast(as_label(column), {column: 1.0}, describe({column: 1.0}))


def _level(node: ModelSection) -> str:
    level = node.text("Level").lower()
    if level not in ("run", "session", "subject", "dataset"):
        raise node.refusal(f"its Level is '{level}'", "Write Run, Session, Subject or Dataset.")
    return level


def _selection(given: ModelSection) -> dict[str, tuple[str, ...]]:
    given.allow(*_ENTITIES, *_ALWAYS_READ)
    selection = {}
    for key in given.content:
        values = given.names(key)
        if key in _ALWAYS_READ and values != [_ALWAYS_READ[key]]:
            raise given.refusal(f"{key} can only be {_ALWAYS_READ[key]}", "Remove it.")
        if key in _ENTITIES and values:
            entity = _ENTITIES[key]
            labels = (value.removeprefix(f"{entity}-") for value in values)
            selection[entity] = tuple(comparable(entity, label) for label in labels)
    return selection


def _higher_node_note(node: ModelSection) -> str | None:
    """Only a plain mean of each contrast can be honoured; what is done in its place is said."""
    node.allow(*_NODE_KEYS)
    model = node.section("Model")
    model.allow("Type", "X")
    contrasts = node.sections("Contrasts")
    dummies = node.section("DummyContrasts")
    grouping = set(node.names("GroupBy"))
    is_mean = (
        model.names("X") in (["1"], ["intercept"])
        and {"contrast"} <= grouping <= {"contrast", "subject", "session", "task"}
        and ("subject" in grouping or _level(node) == "dataset")
        and all(contrast.content.get("Weights") in ([1], ["1"]) for contrast in contrasts)
        and all(test.text("Test", "t") in ("t", "pass") for test in (*contrasts, dummies))
    )
    if not is_mean:
        raise node.refusal(
            "above the run, only the mean of each contrast can be made (X of [1], grouped by "
            "contrast and subject)",
            "Remove the node, and fit it with another tool from the maps that are written.",
        )
    if _level(node) == "dataset":
        return f"{node.place} is not fitted: the group level gives the study's statistics."
    if model.text("Type", "meta").lower() == "meta" and "session" in grouping:
        return None
    return f"for {node.place}, runs combine by fixed effects, within each session and task."


def _check_edges(top: ModelSection, nodes: list[ModelSection]) -> None:
    levels = {node.text("Name"): _level(node) for node in nodes}
    if len(levels) < len(nodes):
        raise top.refusal("two nodes have one Name", "Rename one.")
    for edge in top.sections("Edges"):
        for name in (edge.text("Source"), edge.text("Destination")):
            if name not in levels:
                raise edge.refusal(f"there is no node '{name}'", f"Name one of {listed(levels)}.")
        to_group = levels[edge.text("Destination")] == "dataset"
        edge.allow("Source", "Destination", *["Filter"] * to_group)


def _high_pass(options: ModelSection) -> float | None:
    options.allow("HighPassFilterCutoffHz", "Mask", "Aggregate")
    if options.text("Aggregate", "none") != "none":
        raise options.refusal("Aggregate cannot be honoured", "Remove it.")
    mask = options.section("Mask")
    if any(mask.names(k) != [{"desc": "brain", "suffix": "mask"}.get(k)] for k in mask.content):
        raise options.refusal("Mask can only be the run's brain mask", "Use --cortex-mask.")
    cutoff = options.content.get("HighPassFilterCutoffHz")
    if cutoff is None:
        return None
    if type(cutoff) not in (int, float) or not 0 <= cutoff <= 0.1:
        cause = f"HighPassFilterCutoffHz is {cutoff!r:.40}, not a frequency from 0 to 0.1"
        raise options.refusal(cause, "Give it in Hz: 128 s is 0.0078.")
    return 1 / cutoff if cutoff else math.inf


def _contrasts(node: ModelSection, columns: list[str]) -> tuple[tuple[Contrast, ...], bool]:
    contrasts = [_contrast(section) for section in node.sections("Contrasts")]
    dummies = node.section("DummyContrasts")
    dummies.allow("Contrasts", "Test")
    _check_test(dummies)
    own = {section.text("Name") for section in node.sections("Contrasts")}
    contrasts += [dummy_contrast(name) for name in dummies.names("Contrasts") if name not in own]
    has_dummies = node.content.get("DummyContrasts") is not None and not dummies.names("Contrasts")
    if not contrasts and not has_dummies:
        raise node.refusal("it has no contrast", "Add Contrasts or DummyContrasts.")
    labels = [contrast.name.lower() for contrast in contrasts]
    for contrast in contrasts:
        if labels.count(contrast.name.lower()) > 1:
            cause = f"two contrasts would both be '{contrast.name}' in file names"
            raise node.refusal(cause, "Make their names differ in letters or digits.")
        for name in contrast.weights:
            is_in_x = name in columns or any(fnmatchcase(name, x) for x in columns)
            if {"*", "?"} & set(name) or not is_in_x:
                cause = f"the contrast {contrast.name} uses '{name}', which is no variable of X"
                raise node.refusal(cause, f"X has {listed(columns)}.")
    return tuple(contrasts), has_dummies


def _contrast(section: ModelSection) -> Contrast:
    section = section.called(f"contrast '{section.text('Name')}'")
    section.allow("Name", "ConditionList", "Weights", "Test")
    _check_test(section)
    names, given = section.names("ConditionList"), section.content.get("Weights")
    if isinstance(given, list) and len(given) == 1 and isinstance(given[0], list):
        given = given[0]
    try:
        sizes = [float(Fraction(str(size))) for size in given] if isinstance(given, list) else []
    except (ValueError, ArithmeticError):
        sizes = []
    if len(sizes) != len(names) or len(set(names)) < len(names) or not any(sizes):
        cause = "it needs one weight for each different condition, and not all 0"
        raise section.refusal(cause, 'Write Weights like [1, -1] or ["1/2", "1/2", -1].')
    weights = {name: size for name, size in zip(names, sizes, strict=True) if size}
    return Contrast(as_label(section.text("Name")), weights, describe(weights))


def _check_test(section: ModelSection) -> None:
    if (test := section.text("Test", "t")) != "t":
        cause = f"its Test is '{test}', but laterality needs a signed t map"
        raise section.refusal(cause, 'Write "Test": "t", or remove the contrast.')
