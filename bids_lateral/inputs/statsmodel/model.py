"""Read a BIDS Stats Model.

The node of level Run is fitted. A part that would change that fit and is not supported is refused
by name. A part that is merely not carried out, such as a higher node, gets a warning.
"""

import math
from collections import defaultdict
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

# Each entity that a model may name, and its short form in file names.
_ENTITIES = {long: short for long, short in LONG_NAMES.items() if short in ACQUISITION_ENTITIES}
_ENTITIES |= {name: name for name in ("task", "run", "echo", "part", "chunk", "space")}
_FIXED_ENTITIES = {"datatype": "func", "suffix": "bold", "desc": "preproc"}
_BRAIN_MASK = {"desc": "brain", "suffix": "mask"}
_INTERCEPT = ("1", "intercept")


@dataclass(frozen=True)
class StatsModel:
    """The run-level node of a model, and the runs that it applies to.

    Attributes
    ----------
    path : Path
        The model's file.
    name : str
        The model's Name.
    selection : dict of str to tuple of str
        The labels that Input accepts, by short entity name.
    steps : tuple of dict
        pybids' instructions. The model's HRF is the last, as a Convolve.
    columns : tuple of str
        X without the intercept. Names may have wildcards.
    contrasts : tuple of Contrast
        The t contrasts that the model lists.
    has_dummy_contrasts : bool
        Whether each task regressor of a run adds a contrast.
    high_pass : float or None
        The cut-off period in seconds, or None if the model sets none.
    warnings : tuple of str
        The parts of the model that are not carried out.
    group_by : tuple of str
        The short names of the entities in GroupBy.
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
    group_by: tuple[str, ...] = ("run", "sub")

    @property
    def leading(self) -> str | None:
        """The contrast that counts towards a person's side, or None if the model lists none."""
        return self.contrasts[0].name if self.contrasts else None

    def select(self, runs: Sequence[Run]) -> list[Run]:
        """Select the runs that match the model's Input.

        Parameters
        ----------
        runs : sequence of Run
            One person's task runs.

        Returns
        -------
        list of Run
            Those to fit.

        Raises
        ------
        InputError
            If none matches, or if GroupBy would put several of them into one fit.
        """
        selected = [run for run in runs if self.selects(run)]
        if runs and not selected:
            cause = f"its Input selects none of {listed(run.name for run in runs)}"
            remedy = "Check its labels, and give --space if it names one."
            raise InputError(self.path, cause, remedy)
        self._check_grouping(selected)
        return selected

    def selects(self, run: Run) -> bool:
        """Tell whether a run matches the model's Input."""
        entities = _entities_of(run)
        return all(
            comparable(entity, entities.get(entity, "")) in labels
            for entity, labels in self.selection.items()
        )

    def _check_grouping(self, runs: Sequence[Run]) -> None:
        """Refuse a GroupBy that asks for one fit of several concatenated runs."""
        # Naming "run" asks for a fit of each run, even where two sessions both have a run 1.
        if "run" in self.group_by:
            return
        groups: dict[tuple[str | None, ...], set[str]] = defaultdict(set)
        for run in runs:
            entities = _entities_of(run)
            groups[tuple(entities.get(name) for name in self.group_by)].add(run.name)
        for names in groups.values():
            if len(names) > 1:
                cause = f"its GroupBy would fit {listed(sorted(names))} as one series"
                remedy = 'Add "run" to GroupBy: runs are fitted one by one, and then combined.'
                raise InputError(self.path, cause, remedy)


def read_model(path: Path) -> StatsModel:
    """Read and check a BIDS Stats Model.

    Parameters
    ----------
    path : Path
        The model's JSON file.

    Returns
    -------
    StatsModel
        Its run-level node.

    Raises
    ------
    InputError
        If the model is malformed, has no t contrast, or its run-level fit is not supported.
    """
    top = ModelSection(path, "the model", read_json(path))
    top.allow("Name", "BIDSModelVersion", "Input", "Nodes", "Edges", "$schema")
    if not str(top.content.get("BIDSModelVersion", "1")).startswith("1"):
        raise top.refusal("BIDSModelVersion is not 1", "Write it for version 1.0.0.")
    nodes = [node.called(f"node '{node.text('Name')}'") for node in top.sections("Nodes")]
    run_nodes = [node for node in nodes if _level(node) == "run"]
    if len(run_nodes) != 1:
        raise top.refusal(f"it has {len(run_nodes)} nodes of Level Run", "Keep exactly one.")
    node = run_nodes[0]
    node.allow(
        "Level", "Name", "GroupBy", "Transformations", "Model", "Contrasts", "DummyContrasts"
    )
    notes: list[str] = []
    steps, columns = _read_design(node, notes)
    contrasts, has_dummy_contrasts = _read_contrasts(node, columns, notes)
    notes += _higher_node_notes(top, [other for other in nodes if other is not node])
    return StatsModel(
        path=path,
        name=top.text("Name", path.stem),
        selection=_read_input(top.section("Input")),
        steps=tuple(steps),
        columns=tuple(dict.fromkeys(columns)),
        contrasts=contrasts,
        has_dummy_contrasts=has_dummy_contrasts,
        high_pass=_read_high_pass(node.section("Model").section("Options")),
        warnings=tuple(f"{path.name}: {note}" for note in notes),
        group_by=tuple(_ENTITIES.get(name, name) for name in node.names("GroupBy")),
    )


def dummy_contrast(column: str) -> Contrast:
    """Make the contrast of one column against the implicit baseline, named after the column."""
    return Contrast(as_label(column), {column: 1.0}, describe({column: 1.0}))


def _entities_of(run: Run) -> dict[str, str]:
    """Return a run's labels by short entity name."""
    entities = {}
    for part in run.name.split("_"):
        entity, _, label = part.partition("-")
        entities[entity] = label
    return entities | {"task": run.task, "space": run.space.partition("+")[0]}


def _level(node: ModelSection) -> str:
    level = node.text("Level").lower()
    if level not in ("run", "session", "subject", "dataset"):
        raise node.refusal(f"its Level is '{level}'", "Write Run, Session, Subject or Dataset.")
    return level


def _read_input(given: ModelSection) -> dict[str, tuple[str, ...]]:
    """Read the labels that Input accepts, by short entity name."""
    given.allow(*_ENTITIES, *_FIXED_ENTITIES)
    selection = {}
    for key in given.content:
        values = given.names(key)
        if key in _FIXED_ENTITIES and values != [_FIXED_ENTITIES[key]]:
            raise given.refusal(f"{key} can only be {_FIXED_ENTITIES[key]}", "Remove it.")
        if key in _ENTITIES and values:
            entity = _ENTITIES[key]
            labels = [value.removeprefix(f"{entity}-") for value in values]
            selection[entity] = tuple(comparable(entity, label) for label in labels)
    return selection


def _read_design(node: ModelSection, notes: list[str]) -> tuple[list[dict[str, Any]], list[str]]:
    """Read the run node's transformations and the columns of its design."""
    model = node.section("Model")
    model.allow("Type", "X", "HRF", "Options", "Software")
    if model.text("Type", "glm").lower() != "glm":
        raise model.refusal("its Type is not glm", 'Write "Type": "glm".')
    packages = [name for name in model.section("Software").content if name != "Description"]
    if packages:
        notes.append(
            f"its Software settings for {listed(packages)} are not used. The noise model is "
            "always AR(1)."
        )
    columns = [name for name in model.names("X") if name not in _INTERCEPT]
    if not columns:
        raise model.refusal("X names no variable", "List the conditions and confounds in X.")
    steps = read_steps(node.section("Transformations"))
    if model.content.get("HRF"):
        convolution, derivatives = response_step(model.section("HRF"))
        steps.append(convolution)
        columns += derivatives
    return steps, columns


def _higher_node_notes(top: ModelSection, nodes: list[ModelSection]) -> list[str]:
    """Say what is done in place of the nodes above the run, which are never fitted."""
    filtered = [edge.content for edge in top.sections("Edges") if edge.content.get("Filter")]
    notes = []
    for node in nodes:
        has_filter = any(edge.get("Destination") == node.text("Name") for edge in filtered)
        if _level(node) == "dataset":
            notes.append(
                f"{node.place} is not fitted: the group level gives the study's statistics."
            )
        elif has_filter or not _is_session_mean(node):
            notes.append(
                f"{node.place} is not fitted. The run-level contrasts are combined by fixed "
                "effects, over all the runs of each session and task."
            )
    return notes


def _is_session_mean(node: ModelSection) -> bool:
    """Tell whether a node asks for just what is done anyway: fixed effects within a session."""
    model = node.section("Model")
    return (
        model.content.get("X") in ([1], ["1"], ["intercept"])
        and model.content.get("Type", "meta") == "meta"
        and set(node.names("GroupBy")) - {"task"} == {"subject", "session", "contrast"}
        and not node.content.get("Transformations")
        and not node.content.get("Contrasts")
    )


def _read_high_pass(options: ModelSection) -> float | None:
    """Check the Model's Options, and return the cut-off period in seconds."""
    options.allow("HighPassFilterCutoffHz", "Mask", "Aggregate")
    if options.text("Aggregate", "none") != "none":
        raise options.refusal("Aggregate is not supported", "Remove it.")
    mask = options.section("Mask")
    if any(mask.names(key) != [_BRAIN_MASK.get(key)] for key in mask.content):
        raise options.refusal("Mask can only be the run's brain mask", "Use --cortex-mask.")
    cutoff = options.content.get("HighPassFilterCutoffHz")
    if cutoff is None:
        return None
    if type(cutoff) not in (int, float) or not 0 <= cutoff <= 0.1:
        cause = f"HighPassFilterCutoffHz is {cutoff!r:.40}, not a frequency from 0 to 0.1"
        raise options.refusal(cause, "Give it in Hz: 128 s is 0.0078.")
    return 1 / cutoff if cutoff else math.inf


def _read_contrasts(
    node: ModelSection, columns: list[str], notes: list[str]
) -> tuple[tuple[Contrast, ...], bool]:
    """Read the listed t contrasts, and whether every task regressor gets one as well."""
    contrasts = []
    other_tests = []
    for section in node.sections("Contrasts"):
        section = section.called(f"contrast '{section.text('Name')}'")
        if _is_t_test(section):
            contrasts.append(_read_contrast(section))
        else:
            other_tests.append(f"{section.place} (Test '{section.text('Test')}')")

    dummies = node.section("DummyContrasts")
    dummies.allow("Contrasts", "Test")
    has_dummy_contrasts = False
    if not _is_t_test(dummies):
        other_tests.append(f"DummyContrasts (Test '{dummies.text('Test')}')")
    elif dummies.names("Contrasts"):
        taken = {section.text("Name") for section in node.sections("Contrasts")}
        names = [name for name in dummies.names("Contrasts") if name not in taken]
        contrasts += [dummy_contrast(name) for name in names]
    else:
        has_dummy_contrasts = node.content.get("DummyContrasts") is not None

    unsigned = f"laterality needs a signed t map, so {listed(other_tests)} cannot be used"
    if not contrasts and not has_dummy_contrasts:
        if other_tests:
            raise node.refusal(unsigned, 'Add a contrast with "Test": "t".')
        raise node.refusal("it has no contrast", "Add Contrasts or DummyContrasts.")
    if other_tests:
        leading = f" The side comes from {contrasts[0].name}." if contrasts else ""
        notes.append(f"{unsigned}.{leading}")
    _check_contrasts(node, contrasts, columns)
    return tuple(contrasts), has_dummy_contrasts


def _is_t_test(section: ModelSection) -> bool:
    test = section.text("Test", "t").lower()
    if test not in ("t", "f", "pass", "skip"):
        raise section.refusal(f"its Test is '{section.text('Test')}'", 'Write "Test": "t".')
    return test == "t"


def _check_contrasts(node: ModelSection, contrasts: list[Contrast], columns: list[str]) -> None:
    """Refuse contrasts whose file names would collide, or that use variables outside X."""
    labels = [contrast.name.lower() for contrast in contrasts]
    for contrast in contrasts:
        if labels.count(contrast.name.lower()) > 1:
            cause = f"two contrasts would both be '{contrast.name}' in file names"
            raise node.refusal(cause, "Make their names differ in letters or digits.")
        for name in contrast.weights:
            is_in_x = name in columns or any(fnmatchcase(name, column) for column in columns)
            if "*" in name or "?" in name or not is_in_x:
                cause = f"the contrast {contrast.name} uses '{name}', which is no variable of X"
                raise node.refusal(cause, f"X has {listed(columns)}.")


def _read_contrast(section: ModelSection) -> Contrast:
    section.allow("Name", "ConditionList", "Weights", "Test")
    names = section.names("ConditionList")
    values = _parse_weights(section.content.get("Weights"))
    if len(values) != len(names) or len(set(names)) < len(names) or not any(values):
        cause = "it needs one weight for each different condition, and not all 0"
        raise section.refusal(cause, 'Write Weights like [1, -1] or ["1/2", "1/2", -1].')
    weights = {name: value for name, value in zip(names, values, strict=True) if value}
    return Contrast(as_label(section.text("Name")), weights, describe(weights))


def _parse_weights(given: Any) -> list[float]:
    """Parse one row of numbers or fractions; anything else gives an empty list."""
    if not isinstance(given, list):
        return []
    if len(given) == 1 and isinstance(given[0], list):
        given = given[0]
    try:
        return [float(Fraction(str(weight))) for weight in given]
    except (ValueError, ArithmeticError):
        return []
