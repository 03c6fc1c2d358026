"""Which contrasts a task gets, from ``--contrast`` or by default."""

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
    """``name`` is a BIDS label; ``expression`` spells out ``weights``, baseline included.

    ``pauses`` are conditions that the design shows to be the baseline. ``implicit`` are those that
    no run of the task models: give them to ``read_events``.
    """

    name: str
    weights: dict[str, float]
    expression: str
    pauses: tuple[str, ...] = ()
    implicit: tuple[str, ...] = ()

    def why_left_out(self, absent: Sequence[str]) -> str:
        return (
            f"this run has no {listed(absent)}, so it is left out of the contrast {self.name}, "
            "whose conditions must share a run"
        )


@dataclass(frozen=True)
class TaskContrasts:
    """The contrasts that can be made, and by name the message for each that cannot.

    ``leading`` names the first that was asked for, made or lost. Only it may count towards a
    person's side, since a later one may be a control.
    """

    contrasts: tuple[Contrast, ...] = ()
    lost: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    leading: str | None = None

    @property
    def problem(self) -> str | None:
        """Why the task cannot be analysed at all."""
        return None if self.contrasts else " ".join(self.lost.values()) or None


def plan_contrasts(
    specs: Sequence[ContrastSpec],
    task: str,
    runs: Sequence[Events],
    source: Path,
    other_tasks: Mapping[str, Sequence[str]] | None = None,
) -> TaskContrasts:
    """Settle one task's baseline and contrasts from the events of all its runs.

    Parameters
    ----------
    specs, task, source, other_tasks
        As for `resolve_contrasts`.
    runs
        Each run's events, read with ``implicit=()``.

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
        if all(_lacking(contrast, table) for table in tables):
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
    """Each contrast's weights in one run, against whichever baseline that run has.

    Returns
    -------
    weights, lacking
        By the contrast's name: its weights, or why this run cannot give it.
    """
    weights, lacking = {}, {}
    for contrast in contrasts:
        if absent := _lacking(contrast, events.table):
            lacking[contrast.name] = contrast.why_left_out(absent)
        else:
            weights[contrast.name] = _in_run(contrast, events.table)
    return weights, lacking


def resolve_contrasts(
    specs: Sequence[ContrastSpec],
    task: str,
    conditions: Sequence[str],
    source: Path,
    other_tasks: Mapping[str, Sequence[str]] | None = None,
) -> list[Contrast]:
    """The contrasts of one task, whose runs between them have these conditions.

    ``other_tasks`` gives the conditions of the person's other tasks. A spec without a task is
    passed over only where it fits one of those, so a mistyped condition is always an error.
    """
    contrasts, errors = _resolve(specs, task, sorted(set(conditions)), source, other_tasks)
    if errors:
        raise next(iter(errors.values()))
    return contrasts


def as_label(name: str) -> str:
    """A name in letters and digits alone, as file names need."""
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
    own = {spec.name for spec in specs if spec.task == task}
    return [s for s in specs if s.task == task or (s.task is None and s.name not in own)]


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
    """Subtract a modelled baseline: where task and rest fill the run, neither stands alone."""
    baselines = [condition for condition in conditions if is_baseline(condition)]
    if _needs_baseline(weights):
        weights = _less(weights, baselines)
    return Contrast(name, weights, describe(weights))


def _against_pauses(
    contrast: Contrast, task: str, tables: Sequence[pd.DataFrame], warnings: list[str]
) -> Contrast:
    """The same for a baseline under any other name, which only the design can show."""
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
    weights = _less(contrast.weights, pauses)
    warnings.append(
        f"{full}, so {listed(pauses)} is taken as the baseline: the contrast {contrast.name} is "
        f"{describe(weights)}. If that is not what you mean, write it out in --contrast."
    )
    return replace(contrast, weights=weights, expression=describe(weights), pauses=pauses)


def _needs_baseline(weights: dict[str, float]) -> bool:
    is_balanced = abs(sum(weights.values())) <= 0.02 * max(map(abs, weights.values()))
    return not is_balanced and not any(map(is_baseline, weights))


def _less(weights: dict[str, float], baselines: Sequence[str]) -> dict[str, float]:
    return weights | {name: -sum(weights.values()) / len(baselines) for name in baselines}


def _in_run(contrast: Contrast, table: pd.DataFrame) -> dict[str, float]:
    """The weight of a baseline that the run does not list goes to the one that it has."""
    present = sorted(set(table["trial_type"]))
    rests = {n: w for n, w in contrast.weights.items() if is_baseline(n) or n in contrast.pauses}
    active = {name: weight for name, weight in contrast.weights.items() if name not in rests}
    if not active or set(rests) <= set(present):
        return contrast.weights
    own = [name for name in rests if name in present] or [
        name for name in present if name not in active and (is_baseline(name) or is_pause(name))
    ]
    if not own and has_no_gaps([table]):
        return contrast.weights
    return active | {name: sum(rests.values()) / len(own) for name in own}


def _lacking(contrast: Contrast, table: pd.DataFrame) -> list[str]:
    return sorted(set(_in_run(contrast, table)) - set(table["trial_type"]))


def _no_default(task: str, conditions: list[str], active: list[str], source: Path) -> InputError:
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
    remedy = f"The conditions of task {task} are: {listed(conditions, 40)}."
    if unknown is None:
        return f"Write it like 0.5*(a + 'b-c') - d. {remedy}"
    lowered = {name.lower(): name for name in conditions}
    if close := get_close_matches(unknown.lower(), lowered, n=1):
        remedy = f"Did you mean '{lowered[close[0]]}'? {remedy}"
    elif is_baseline(unknown):
        remedy = f"An unlisted or brief baseline is implicit: leave that term out. {remedy}"
    if any(unknown in names for names in elsewhere):
        remedy += f" '{unknown}' belongs to another task. {_SHARE_A_RUN}"
    if spec.task is None:
        remedy += f" If the contrast is for another task, write TASK:{spec.name}=..."
    return remedy
