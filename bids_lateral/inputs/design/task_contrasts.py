"""A task's contrasts, settled from its events before any image is read."""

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
    """For each task, the contrasts that it can and cannot have.

    A task none of whose events can be read is left out: its runs say why themselves.
    """
    if settings.model:
        return _of_model(settings.model, runs)
    events: dict[str, list[Events]] = {}
    sources: dict[str, Path] = {}
    for run, found in _readable_events(runs, settings):
        events.setdefault(run.task, []).append(found)
        sources.setdefault(run.task, run.events or Path())
    everywhere = {
        task: sorted({name for run in own for name in run.conditions})
        for task, own in events.items()
    }
    plans = {}
    for task, own in events.items():
        try:
            plans[task] = plan_contrasts(settings.contrasts, task, own, sources[task], everywhere)
        except InputError as error:
            plans[task] = TaskContrasts((), {task: str(error)})
    return plans


def contrast_warnings(
    settings: Options, runs: Sequence[Run], plans: Mapping[str, TaskContrasts]
) -> list[str]:
    """Of contrasts that this person cannot have, or not as they were written."""
    tasks = {run.task for run in runs}
    warnings = [
        f"--contrast {spec.task}:{spec.name} is not used, since there is no run of "
        f"task {spec.task} to model."
        for spec in settings.contrasts
        if spec.task and spec.task not in tasks
    ]
    for plan in plans.values():
        lost = plan.lost.items() if plan.contrasts else ()
        warnings += plan.warnings
        warnings += [f"the contrast {name} is left out. {why}" for name, why in lost]
    return warnings


def resting_conditions(runs: Sequence[Run], task: str, options: Options) -> set[str]:
    """The baselines and pauses, by their names or as the task's own analysis finds them."""
    events = [found for _, found in _readable_events((r for r in runs if r.task == task), options)]
    contrasts: Sequence[Contrast] = ()
    with suppress(InputError):
        if events:
            contrasts = plan_contrasts(options.contrasts, task, events, Path(task)).contrasts
    names = {name for each in events for name in each.conditions}
    active = {name for each in contrasts for name, weight in each.weights.items() if weight > 0}
    pauses = {*filter(is_pause, names), *(name for each in contrasts for name in each.pauses)}
    return {*filter(is_baseline, names), *(pauses - active)}


def _readable_events(runs: Iterable[Run], options: Options) -> Iterator[tuple[Run, Events]]:
    """With every baseline that they list. A faulty file is reported with its own run."""
    for run in runs:
        with suppress(InputError):
            if run.events:
                yield run, read_events(run.events, None, options.condition_column, implicit=())


def _of_model(path: Path, runs: Sequence[Run]) -> dict[str, TaskContrasts]:
    # pybids' modelling takes seconds to import.
    from bids_lateral.inputs.statsmodel.design import preview_design
    from bids_lateral.inputs.statsmodel.model import read_model

    model = read_model(path)
    made: dict[str, dict[str, Contrast]] = {}
    lacking: dict[str, dict[str, str]] = {}
    for run in (run for run in runs if not run.problem):
        with suppress(InputError):
            design = preview_design(model, run)
            made.setdefault(run.task, {}).update({c.name: c for c in design.contrasts})
            lacking.setdefault(run.task, {}).update(design.lacking)
    order = [contrast.name for contrast in model.contrasts]
    plans = {}
    for task, found in made.items():
        contrasts = tuple(found[name] for name in dict.fromkeys([*order, *found]) if name in found)
        never = {name: why for name, why in lacking[task].items() if name not in found}
        lost = {name: f"{path}: in task {task}, {why}." for name, why in never.items()}
        leading = model.leading or (contrasts[0].name if len(contrasts) == 1 else None)
        plans[task] = TaskContrasts(contrasts, lost, model.warnings, leading)
    return plans
