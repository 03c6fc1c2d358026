"""Decide a task's contrasts and its baseline, from ``--contrast`` or by default."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path

import pandas as pd

from bids_lateral.errors import InputError
from bids_lateral.inputs.design.events import (
    Events,
    brief_baselines,
    is_baseline,
    without_baselines,
)
from bids_lateral.inputs.design.expressions import ExpressionError, describe, parse_weights
from bids_lateral.inputs.design.pauses import fills_run, find_pauses, has_no_gaps, is_pause
from bids_lateral.inputs.tables import listed
from bids_lateral.settings import ContrastSpec

_SHARE_A_RUN = (
    "A contrast's conditions must share a run, because the signal's level differs between runs. "
    "Compare each condition with its own run's baseline instead."
)
# The conditions of each of several tasks.
_Tasks = Sequence[Sequence[str]]


@dataclass(frozen=True)
class Contrast:
    """One contrast of a task.

    Attributes
    ----------
    name : str
        Its label in file names.
    weights : dict of str to float
        The weight of each condition, including any baseline that is subtracted.
    expression : str
        The weights, written out.
    pauses : tuple of str
        The conditions that serve as the baseline without being named rest, baseline or fixation.
    implicit : tuple of str
        The conditions that no run of the task models. Pass them to `read_events`.
    """

    name: str
    weights: dict[str, float]
    expression: str
    pauses: tuple[str, ...] = ()
    implicit: tuple[str, ...] = ()

    def why_left_out(self, absent: Sequence[str]) -> str:
        """Explain that a run with no events of the ``absent`` conditions is left out."""
        return (
            f"this run has no {listed(absent)}, so it is left out of the contrast {self.name}, "
            "whose conditions must share a run"
        )


@dataclass(frozen=True)
class TaskContrasts:
    """The contrasts of one task.

    Attributes
    ----------
    contrasts : tuple of Contrast
        Those that can be made.
    lost : dict of str to str
        For each that cannot, by name, the message that says why.
    warnings : tuple of str
        What was assumed about the baseline.
    leading : str or None
        The first contrast that was asked for, whether or not it can be made. Only this one counts
        towards a person's side, since a later one may be a control.
    """

    contrasts: tuple[Contrast, ...] = ()
    lost: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    leading: str | None = None

    @property
    def problem(self) -> str | None:
        """Why the task cannot be analysed at all, or None if it can."""
        if self.contrasts or not self.lost:
            return None
        return " ".join(self.lost.values())


def plan_contrasts(
    specs: Sequence[ContrastSpec],
    task: str,
    runs: Sequence[Events],
    source: Path,
    other_tasks: Mapping[str, Sequence[str]] | None = None,
) -> TaskContrasts:
    """Decide one task's baseline and contrasts from the events of all its runs.

    Parameters
    ----------
    specs : sequence of ContrastSpec
        The values of ``--contrast``, for all tasks.
    task : str
        The task's label.
    runs : sequence of Events
        Each run's events, read with ``implicit=()``.
    source : Path
        An events file of the task, for messages.
    other_tasks : mapping of str to sequence of str, optional
        The conditions of each of the person's tasks, as for `resolve_contrasts`.

    Returns
    -------
    TaskContrasts
        The contrasts that can be made, and why the others cannot.

    Raises
    ------
    InputError
        If a contrast is badly written, or there is none and no default.
    """
    implicit = brief_baselines([events.table for events in runs])
    tables = [without_baselines(events.table, implicit, []) for events in runs]
    conditions = sorted({name for table in tables for name in table["trial_type"]})
    found, errors = _resolve(specs, task, conditions, source, other_tasks)
    lost = {name: str(error) for name, error in errors.items()}
    contrasts: list[Contrast] = []
    warnings: list[str] = []
    for contrast in found:
        contrast = _against_pauses(replace(contrast, implicit=implicit), task, tables, warnings)
        if all(_absent_conditions(contrast, table) for table in tables):
            cause = f"no run has every condition of {contrast.name} ({contrast.expression})"
            lost[contrast.name] = str(InputError(source, cause, _SHARE_A_RUN))
        else:
            contrasts.append(contrast)
    names = [*(contrast.name for contrast in contrasts), *lost]
    asked = [spec.name for spec in _applying(specs, task) if spec.name in names]
    return TaskContrasts(tuple(contrasts), lost, tuple(warnings), (asked or names)[0])


def run_weights(
    contrasts: Sequence[Contrast], events: Events
) -> tuple[dict[str, dict[str, float]], dict[str, str]]:
    """Find each contrast's weights in one run, against whichever baseline that run has.

    Parameters
    ----------
    contrasts : sequence of Contrast
        The task's contrasts.
    events : Events
        The run's events.

    Returns
    -------
    weights : dict of str to dict of str to float
        By the contrast's name, the weight of each condition.
    lacking : dict of str to str
        For each contrast that this run cannot give, the reason.
    """
    weights = {}
    lacking = {}
    for contrast in contrasts:
        absent = _absent_conditions(contrast, events.table)
        if absent:
            lacking[contrast.name] = contrast.why_left_out(absent)
        else:
            weights[contrast.name] = _weights_in_run(contrast, events.table)
    return weights, lacking


def resolve_contrasts(
    specs: Sequence[ContrastSpec],
    task: str,
    conditions: Sequence[str],
    source: Path,
    other_tasks: Mapping[str, Sequence[str]] | None = None,
) -> list[Contrast]:
    """Turn the values of ``--contrast`` into one task's contrasts, or make its default.

    Parameters
    ----------
    specs : sequence of ContrastSpec
        The values of ``--contrast``, for all tasks.
    task : str
        The task's label.
    conditions : sequence of str
        The conditions that occur in any of its runs.
    source : Path
        An events file of the task, for messages.
    other_tasks : mapping of str to sequence of str, optional
        The conditions of each of the person's tasks. A spec that names no task is skipped only if
        it fits another task, so a mistyped condition is always an error.

    Returns
    -------
    list of Contrast
        The contrasts, with any modelled baseline subtracted.

    Raises
    ------
    InputError
        If any contrast cannot be made.
    """
    contrasts, errors = _resolve(specs, task, sorted(set(conditions)), source, other_tasks)
    if errors:
        raise next(iter(errors.values()))
    return contrasts


def as_label(name: str) -> str:
    """Convert a name to camel case with only letters and digits, as BIDS labels need."""
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    first, *others = re.findall(r"[A-Za-z0-9]+", letters) or ["task"]
    return first + "".join(word[0].upper() + word[1:] for word in others)


def _resolve(
    specs: Sequence[ContrastSpec],
    task: str,
    conditions: list[str],
    source: Path,
    other_tasks: Mapping[str, Sequence[str]] | None,
) -> tuple[list[Contrast], dict[str, InputError]]:
    """Return the task's contrasts, and the error of each that names an unknown condition."""
    elsewhere = [names for other, names in (other_tasks or {}).items() if other != task]
    contrasts: dict[str, Contrast] = {}
    errors: dict[str, InputError] = {}
    passed_over: InputError | None = None
    for spec in _applying(specs, task):
        try:
            weights = parse_weights(spec.expression, conditions)
        except ExpressionError as error:
            cause = f"--contrast {spec.name}={spec.expression[:200]}: {error}"
            remedy = _remedy(error.unknown, spec, task, conditions, elsewhere)
            failure = InputError(source, cause, remedy)
            if error.unknown is None:
                raise failure from None
            if spec.task or not _is_for_another_task(spec, elsewhere):
                errors[spec.name] = failure
            passed_over = passed_over or failure
            continue
        _check_name(spec, contrasts)
        contrasts[spec.name] = _against_baseline(spec.name, weights, conditions)
    if contrasts or errors:
        return list(contrasts.values()), errors
    active = [name for name in conditions if not is_baseline(name)]
    active = [name for name in active if not is_pause(name)] or active
    if len(active) == 1:
        return [_against_baseline(as_label(active[0]), {active[0]: 1.0}, conditions)], {}
    raise passed_over or _no_default(task, conditions, active, source)


def _applying(specs: Sequence[ContrastSpec], task: str) -> list[ContrastSpec]:
    """Select the task's own specs, and the general ones that those do not override."""
    own = {spec.name for spec in specs if spec.task == task}
    return [
        spec for spec in specs if spec.task == task or (spec.task is None and spec.name not in own)
    ]


def _is_for_another_task(spec: ContrastSpec, elsewhere: _Tasks) -> bool:
    for conditions in elsewhere:
        with suppress(ExpressionError):
            return bool(parse_weights(spec.expression, conditions))
    return False


def _check_name(spec: ContrastSpec, taken: Mapping[str, Contrast]) -> None:
    option = f"--contrast {spec.name}"
    if not re.fullmatch(r"[A-Za-z0-9]+", spec.name):
        raise InputError(option, "the name goes into file names", "Use only letters and digits.")
    if spec.name.lower() in map(str.lower, taken):
        raise InputError(option, "two contrasts of one task have this name", "Rename one.")


def _against_baseline(name: str, weights: dict[str, float], conditions: Sequence[str]) -> Contrast:
    """Subtract a modelled baseline. If task and rest fill a run, only their difference is known."""
    baselines = [condition for condition in conditions if is_baseline(condition)]
    if _needs_baseline(weights):
        weights = _subtract(weights, baselines)
    return Contrast(name, weights, describe(weights))


def _against_pauses(
    contrast: Contrast, task: str, tables: Sequence[pd.DataFrame], warnings: list[str]
) -> Contrast:
    """Subtract a baseline of any other name, where the conditions fill the run."""
    own = [table for table in tables if table["trial_type"].isin(contrast.weights).any()]
    if not _needs_baseline(contrast.weights) or not fills_run(own):
        return replace(contrast, pauses=tuple(filter(is_pause, contrast.weights)))
    full = f"The conditions of task {task} fill the run, which leaves hardly any unlisted baseline"
    pauses = find_pauses(own, contrast.weights)
    if not pauses:
        warnings.append(
            f"{full}, so the contrast {contrast.name} ({contrast.expression}) is poorly "
            "estimated. Subtract the pauses, or a control condition, in --contrast."
        )
        return contrast
    weights = _subtract(contrast.weights, pauses)
    warnings.append(
        f"{full}, so {listed(pauses)} is taken as the baseline: the contrast {contrast.name} is "
        f"{describe(weights)}. If that is not what you mean, write it out in --contrast."
    )
    return replace(contrast, weights=weights, expression=describe(weights), pauses=pauses)


def _needs_baseline(weights: dict[str, float]) -> bool:
    """Tell whether the weights neither sum to zero nor name a baseline."""
    is_balanced = abs(sum(weights.values())) <= 0.02 * max(map(abs, weights.values()))
    return not is_balanced and not any(map(is_baseline, weights))


def _subtract(weights: dict[str, float], baselines: Sequence[str]) -> dict[str, float]:
    """Give the baselines equal weights that bring the sum to zero."""
    return weights | {name: -sum(weights.values()) / len(baselines) for name in baselines}


def _weights_in_run(contrast: Contrast, table: pd.DataFrame) -> dict[str, float]:
    """Move the weight of a baseline that this run does not list to the baseline that it has."""
    present = sorted(set(table["trial_type"]))
    resting = {}
    active = {}
    for name, weight in contrast.weights.items():
        if is_baseline(name) or name in contrast.pauses:
            resting[name] = weight
        else:
            active[name] = weight
    if not active or set(resting) <= set(present):
        return contrast.weights
    baselines = [name for name in resting if name in present]
    if not baselines:
        others = [name for name in present if name not in active]
        baselines = [name for name in others if is_baseline(name) or is_pause(name)]
    # A run with neither a listed nor an implicit baseline cannot give the contrast.
    if not baselines and has_no_gaps([table]):
        return contrast.weights
    return active | {name: sum(resting.values()) / len(baselines) for name in baselines}


def _absent_conditions(contrast: Contrast, table: pd.DataFrame) -> list[str]:
    return sorted(set(_weights_in_run(contrast, table)) - set(table["trial_type"]))


def _no_default(task: str, conditions: list[str], active: list[str], source: Path) -> InputError:
    """Make the error for a task that has no single condition to contrast by default."""
    if not active:
        cause = f"task {task} has no condition besides its baseline ({listed(conditions)})"
        return InputError(source, cause, "If it is a resting scan, name it with --rest-task.")
    example = describe({active[0]: 1, active[1]: -1})
    return InputError(
        source,
        f"task {task} has several conditions ({listed(conditions, 40)}) and no contrast",
        f'Say which to compare, for example: --contrast "{task}:language={example}"',
    )


def _remedy(
    unknown: str | None, spec: ContrastSpec, task: str, conditions: list[str], elsewhere: _Tasks
) -> str:
    """Advise on an expression that is malformed, or that names an ``unknown`` condition."""
    remedy = f"The conditions of task {task} are: {listed(conditions, 40)}."
    if unknown is None:
        return f"Write it like 0.5*(a + 'b-c') - d. {remedy}"
    lowered = {name.lower(): name for name in conditions}
    close = get_close_matches(unknown.lower(), lowered, n=1)
    if close:
        remedy = f"Did you mean '{lowered[close[0]]}'? {remedy}"
    elif is_baseline(unknown):
        remedy = f"An unlisted or brief baseline is implicit: leave that term out. {remedy}"
    if any(unknown in names for names in elsewhere):
        remedy += f" '{unknown}' belongs to another task. {_SHARE_A_RUN}"
    if spec.task is None:
        remedy += f" If the contrast is for another task, write TASK:{spec.name}=..."
    return remedy
