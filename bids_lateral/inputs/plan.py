"""Turning one participant's files into the analyses to run."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from bids_lateral.brain.regions.lesions import LesionMask, lesion_files
from bids_lateral.brain.spaces import Transform
from bids_lateral.inputs.anatomy.lesion_routes import choose_lesions
from bids_lateral.inputs.anatomy.own_anatomy import AnatomyFiles, choose_anatomy
from bids_lateral.inputs.bids.discovery import find_participant
from bids_lateral.inputs.bids.fmriprep import derivatives_dir
from bids_lateral.inputs.bids.tasks import Ground, choose_language
from bids_lateral.inputs.design.contrasts import Contrast, TaskContrasts
from bids_lateral.inputs.design.task_contrasts import contrast_warnings, plan_tasks
from bids_lateral.inputs.iterations import iteration_files
from bids_lateral.inputs.names import COMBINED, Kind, Labelled, analysis_key
from bids_lateral.inputs.records import Participant, Run, StatMap
from bids_lateral.methods.verdict.doubts import Notice
from bids_lateral.settings import Settings, is_named_rest

_Item = TypeVar("_Item", Run, StatMap)
# Session, task and space.
_Key = tuple[str | None, str | None, str]


@dataclass(frozen=True)
class Job:
    """One analysis to run. A seed job has no task, and holds the steady-state and block runs."""

    kind: Kind
    subject: str
    session: str | None
    task: str | None
    space: str
    settings: Settings
    runs: tuple[Run, ...] = ()
    statmaps: tuple[StatMap, ...] = ()
    contrasts: tuple[Contrast, ...] = ()
    # Why the job cannot run at all.
    problem: str | None = None
    lesions: tuple[Path | LesionMask, ...] = ()
    warnings: tuple[Notice, ...] = ()
    # The task jobs whose maps localise the seeds.
    localisers: tuple["Job", ...] = ()
    # The contrast that counts towards the person's side, whether or not it can be made.
    leading: str | None = None
    # The task jobs that a panel combines, and whether this is one of a panel's.
    parts: tuple["Job", ...] = ()
    is_part: bool = False
    # What shows the result on the person's own T1, or what is missing of it. No index needs it.
    anatomy: AnatomyFiles | str | None = None

    @property
    def files(self) -> list[Path]:
        """Every file that the job reads."""
        settings = self.settings
        items: list[Run | StatMap] = [*self.runs, *self.statmaps]
        chosen = [settings.language_mask, settings.cortex_mask, *dict(settings.rois).values()]
        chosen += [settings.model] if self.contrasts else []
        if self.kind == "seed" and (iterations := settings.seed.iterations_file):
            chosen += [iterations, *iteration_files(iterations)]
        found = [file for item in items for file in item.files]
        found += [file for part in self.parts for file in part.files]
        return list(dict.fromkeys([*found, *lesion_files(self.lesions), *filter(None, chosen)]))

    @property
    def transform(self) -> Transform | None:
        """The one that gives the data's locations their sides, where they need one."""
        items: list[Run | StatMap | Job] = [*self.runs, *self.statmaps, *self.parts]
        return next(filter(None, (item.transform for item in items)), None)

    @property
    def key(self) -> str:
        return analysis_key(self.kind, self.session, self.task, self.space)

    @property
    def panel_settings(self) -> dict[str, list[str]]:
        """What marks a panel's record as one, whether or not it has a result."""
        tasks = self.settings.tasks or (str(part.task) for part in self.parts)
        return {"tasks": sorted(tasks)} if self.parts else {}

    def settled(self, plans: Mapping[str, TaskContrasts]) -> "Job":
        """With the contrasts that were planned for its task."""
        plan = plans.get(str(self.task), TaskContrasts())
        return replace(self, contrasts=plan.contrasts, leading=plan.leading, problem=plan.problem)


@dataclass(frozen=True)
class Plan:
    """What to do for one person; ``problem`` says why that is nothing."""

    subject: str
    settings: Settings
    jobs: tuple[Job, ...] = ()
    language_tasks: frozenset[str] = frozenset()
    warnings: tuple[str, ...] = ()
    problem: str | None = None
    language_ground: Ground = Ground.NAMED
    # The keys of earlier analyses that stay, although the filters select them.
    spared: frozenset[str] = frozenset()
    # Whether it leaves alone every earlier analysis that it does not make again.
    only_adds: bool = False

    @classmethod
    def of_given(cls, jobs: Sequence[Job], warnings: Sequence[str] = ()) -> "Plan":
        """For data that lie in no study. Their tasks are taken as language."""
        tasks = frozenset(job.task for job in jobs if job.task)
        plan = cls(jobs[0].subject, jobs[0].settings, tuple(jobs), tasks, tuple(warnings))
        return replace(plan, language_ground=Ground.GIVEN, only_adds=True)

    def replaces(self, earlier: Labelled) -> bool:
        """A run replaces whatever its filters select, whether or not it is made again."""
        settings = self.settings
        if any(job.key == earlier.key for job in self.jobs):
            return True
        if earlier.is_panel:
            # A panel is no longer true once any task of its session has been analysed again.
            places = {(job.session, job.space) for job in self.jobs if job.kind == "task"}
            if (earlier.session, earlier.space) in places:
                return True
        if self.only_adds or settings.bids_filter_file or earlier.key in self.spared:
            return False
        if earlier.kind == "seed" and not settings.seed.enabled:
            return False
        if earlier.kind == "rest" and settings.rest_tasks:
            # Naming one resting scan does not disown another.
            task = str(earlier.task)
            if task not in settings.rest_tasks and is_named_rest(task):
                return False
        spaces = {job.space for job in self.jobs} if settings.spaces else {earlier.space}
        return (
            (not settings.sessions or earlier.session in settings.sessions)
            and (not settings.tasks or earlier.kind != "task" or earlier.task in settings.tasks)
            and earlier.space in spaces
        )


def input_datasets(settings: Settings) -> dict[str, Path]:
    """The folders that are read, under the names that ``Sources`` gives them."""
    derived = {"fmriprep": derivatives_dir(settings), "statmaps": settings.statmaps}
    return {"raw": settings.bids_dir} | {name: path for name, path in derived.items() if path}


def plan_jobs(settings: Settings, subject: str, named: Collection[str] = ()) -> Plan:
    """``named`` are the tasks that an earlier run was told are language."""
    person = find_participant(settings, subject)
    steady = [run for run in person.runs if settings.is_steady(run.task)]
    active = [run for run in person.runs if run not in steady]
    if settings.model:
        # pybids' modelling takes seconds to import.
        from bids_lateral.inputs.statsmodel.model import read_model

        active = read_model(settings.model).select(active)
    plans = plan_tasks(settings, active)
    new_job = partial(_job, settings, person)
    task_jobs = [new_job("task", key, runs=runs).settled(plans) for key, runs in _grouped(active)]
    task_jobs += [new_job("task", key, statmaps=maps) for key, maps in _grouped(person.statmaps)]
    resting = _grouped(run for run in steady if settings.is_rest(run.task))
    rest_jobs = [new_job("rest", key, runs=runs) for key, runs in resting]
    # A resting scan that --rest-task leaves out has no events, and is no rival to the task.
    own = {run.task for run in active if run.events or not is_named_rest(run.task)}
    own |= {statmap.task for statmap in person.statmaps}
    language = choose_language(settings, subject, own, named)
    panels = list(_panel_jobs(settings, task_jobs, language.tasks))
    parts = {part.key: part for panel in panels for part in panel.parts}
    task_jobs = [parts.get(job.key, job) for job in task_jobs]
    language_jobs = [job for job in task_jobs if job.task in language.tasks]
    wants_seeds = settings.seed.enabled and (language_jobs or not task_jobs)
    seed_jobs = _seed_jobs(settings, person, steady, language_jobs) if wants_seeds else ()

    lost = (f"sub-{subject}: {warning}" for warning in contrast_warnings(settings, active, plans))
    warnings = (*person.warnings, *lost, *language.warnings)
    jobs = (*task_jobs, *panels, *rest_jobs, *seed_jobs)
    tasks = language.tasks | {COMBINED} if panels else language.tasks
    return Plan(subject, settings, jobs, tasks, warnings, language_ground=language.ground)


def _job(settings: Settings, person: Participant, kind: Kind, key: _Key, **parts: Any) -> Job:
    session, _, space = key
    lesions, warnings = choose_lesions(settings, person, session, space)
    if kind != "seed":
        parts["anatomy"] = choose_anatomy(settings, person, session, space)
    return Job(kind, person.label, *key, settings, lesions=lesions, warnings=warnings, **parts)


def _panel_jobs(
    settings: Settings, jobs: Sequence[Job], language: Collection[str]
) -> Iterator[Job]:
    """One for each session and space that has several language tasks."""
    panels = defaultdict(list)
    for job in (job for job in jobs if job.task in language):
        panels[job.session, job.space].append(replace(job, is_part=True))
    for (session, space), parts in panels.items():
        if len(parts) > 1 and COMBINED not in language:
            labels = parts[0].subject, session, COMBINED, space
            yield Job("task", *labels, settings, parts=tuple(parts), anatomy=parts[0].anatomy)


def _seed_jobs(
    settings: Settings, person: Participant, steady: Sequence[Run], language_jobs: Sequence[Job]
) -> Iterator[Job]:
    for session, space in dict.fromkeys((run.session, run.space) for run in steady):
        usable = [job for job in language_jobs if job.space == space]
        # Many studies scan task and rest on different days.
        localisers = tuple([job for job in usable if job.session == session] or usable)
        runs = (
            *(run for run in steady if (run.session, run.space) == (session, space)),
            *(run for localiser in localisers for run in localiser.runs),
        )
        key = (session, None, space)
        yield _job(settings, person, "seed", key, runs=runs, localisers=localisers)


def _grouped(items: Iterable[_Item]) -> Iterator[tuple[_Key, tuple[_Item, ...]]]:
    groups = defaultdict(list)
    for item in items:
        groups[item.session, item.task, item.space].append(item)
    return ((key, tuple(members)) for key, members in groups.items())
