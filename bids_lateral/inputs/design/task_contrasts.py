"""Plan the contrasts of all a person's tasks from their events, before any image is read."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from bids_lateral.errors import InputError
from bids_lateral.inputs.design.contrasts import Contrast, TaskContrasts, plan_contrasts
from bids_lateral.inputs.design.events import Events, is_baseline, read_events
from bids_lateral.inputs.design.pauses import is_pause
from bids_lateral.inputs.records import Run
from bids_lateral.settings import Options


def plan_tasks(settings: Options, runs: Sequence[Run]) -> dict[str, TaskContrasts]:
    """Plan each task's contrasts.

    Parameters
    ----------
    settings : Options
        The options, with ``--contrast`` or ``--model``.
    runs : sequence of Run
        One person's task runs.

    Returns
    -------
    dict of str to TaskContrasts
        The plans, by task. A task with no readable events is omitted: its runs report the fault.
    """
    if settings.model:
        return _plan_from_model(settings.model, runs)
    events: dict[str, list[Events]] = {}
    sources: dict[str, Path] = {}
    for run, found in _readable_events(runs, settings):
        events.setdefault(run.task, []).append(found)
        sources.setdefault(run.task, run.events or Path())
    conditions: dict[str, list[str]] = {}
    for task, own in events.items():
        conditions[task] = sorted({name for run in own for name in run.conditions})
    plans = {}
    for task, own in events.items():
        try:
            plans[task] = plan_contrasts(settings.contrasts, task, own, sources[task], conditions)
        except InputError as error:
            plans[task] = TaskContrasts((), {task: str(error)})
    return plans


def contrast_warnings(
    settings: Options, runs: Sequence[Run], plans: Mapping[str, TaskContrasts]
) -> list[str]:
    """List the warnings about contrasts that are left out, or not used as they were written.

    Parameters
    ----------
    settings : Options
        The options, with ``--contrast``.
    runs : sequence of Run
        One person's task runs.
    plans : mapping of str to TaskContrasts
        The result of `plan_tasks`.

    Returns
    -------
    list of str
        The warnings. A task that has no contrast at all is an error, and is not among them.
    """
    tasks = {run.task for run in runs}
    warnings = [
        f"--contrast {spec.task}:{spec.name} is not used, since there is no run of "
        f"task {spec.task} to model."
        for spec in settings.contrasts
        if spec.task and spec.task not in tasks
    ]
    for plan in plans.values():
        warnings += plan.warnings
        if plan.contrasts:
            for name, reason in plan.lost.items():
                warnings.append(f"the contrast {name} is left out. {reason}")
    return warnings


def resting_conditions(runs: Sequence[Run], task: str, options: Options) -> set[str]:
    """Find a task's baselines and pauses, by their names and as its contrasts use them.

    Parameters
    ----------
    runs : sequence of Run
        One person's runs, of any task.
    task : str
        The task's label.
    options : Options
        The options, with ``--contrast`` and ``--condition-column``.

    Returns
    -------
    set of str
        The conditions' names. A pause that a contrast weights positively is not among them.
    """
    own_runs = [run for run in runs if run.task == task]
    events = [found for _, found in _readable_events(own_runs, options)]
    contrasts: Sequence[Contrast] = ()
    if events:
        with suppress(InputError):
            contrasts = plan_contrasts(options.contrasts, task, events, Path(task)).contrasts
    names = {name for each in events for name in each.conditions}
    pauses = set(filter(is_pause, names))
    active: set[str] = set()
    for contrast in contrasts:
        pauses.update(contrast.pauses)
        active.update(name for name, weight in contrast.weights.items() if weight > 0)
    return set(filter(is_baseline, names)) | (pauses - active)


def _readable_events(runs: Iterable[Run], options: Options) -> Iterator[tuple[Run, Events]]:
    """Read events with all their baselines. Faults and warnings are reported with each run."""
    for run in runs:
        with suppress(InputError):
            if run.events:
                yield run, read_events(run.events, None, options.condition_column, implicit=())


def _plan_from_model(path: Path, runs: Sequence[Run]) -> dict[str, TaskContrasts]:
    """Plan each task's contrasts by applying a BIDS Stats Model to its runs."""
    # pybids' modelling takes seconds to import.
    from bids_lateral.inputs.statsmodel.design import preview_design
    from bids_lateral.inputs.statsmodel.model import read_model

    model = read_model(path)
    made: dict[str, dict[str, Contrast]] = {}
    lacking: dict[str, dict[str, str]] = {}
    for run in runs:
        if run.problem:
            continue
        with suppress(InputError):
            design = preview_design(model, run)
            made.setdefault(run.task, {}).update({c.name: c for c in design.contrasts})
            lacking.setdefault(run.task, {}).update(design.lacking)
    order = [contrast.name for contrast in model.contrasts]
    plans = {}
    for task, found in made.items():
        contrasts = tuple(found[name] for name in dict.fromkeys([*order, *found]) if name in found)
        lost = {
            name: f"{path}: in task {task}, {reason}."
            for name, reason in lacking[task].items()
            if name not in found
        }
        leading = model.leading or (contrasts[0].name if len(contrasts) == 1 else None)
        plans[task] = TaskContrasts(contrasts, lost, model.warnings, leading)
    return plans
