"""Turn one participant's files into the list of analyses to run."""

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
from bids_lateral.inputs.bids.tasks import LanguageReason, choose_language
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
    """One analysis to run.

    Attributes
    ----------
    kind : {"task", "rest", "seed"}
        The kind of analysis.
    subject, session, task, space : str or None
        Its labels. A seed job has no task.
    settings : Settings
        The options.
    runs : tuple of Run
        Its series. A seed job holds the steady-state runs and its localisers' runs.
    statmaps : tuple of StatMap
        Its finished maps, in place of runs.
    contrasts : tuple of Contrast
        The contrasts to fit.
    problem : str or None
        Why the job cannot run at all.
    lesions : tuple of Path or LesionMask
        The masks to leave out.
    warnings : tuple of str or Doubt
        What planning has to report.
    localisers : tuple of Job
        The task jobs whose maps place a seed job's seeds.
    leading : str or None
        The contrast that counts towards the person's side, whether or not it can be fitted.
    parts : tuple of Job
        The task jobs that a panel combines.
    is_part : bool
        Whether a panel combines this job with others.
    anatomy : AnatomyFiles or str or None
        The files that show the result on the person's T1, or which of them is missing. No
        index depends on them.
    """

    kind: Kind
    subject: str
    session: str | None
    task: str | None
    space: str
    settings: Settings
    runs: tuple[Run, ...] = ()
    statmaps: tuple[StatMap, ...] = ()
    contrasts: tuple[Contrast, ...] = ()
    problem: str | None = None
    lesions: tuple[Path | LesionMask, ...] = ()
    warnings: tuple[Notice, ...] = ()
    localisers: tuple["Job", ...] = ()
    leading: str | None = None
    parts: tuple["Job", ...] = ()
    is_part: bool = False
    anatomy: AnatomyFiles | str | None = None

    @property
    def files(self) -> list[Path]:
        """Every file that the job reads."""
        settings = self.settings
        items: list[Run | StatMap] = [*self.runs, *self.statmaps]
        chosen = [settings.language_mask, settings.cortex_mask, *dict(settings.rois).values()]
        chosen += [settings.model] if self.contrasts else []
        iterations = settings.seed.iterations_file
        if self.kind == "seed" and iterations:
            chosen += [iterations, *iteration_files(iterations)]
        found = [file for item in items for file in item.files]
        found += [file for part in self.parts for file in part.files]
        return list(dict.fromkeys([*found, *lesion_files(self.lesions), *filter(None, chosen)]))

    @property
    def transform(self) -> Transform | None:
        """The transform that takes the data's locations to MNI space, if they need one."""
        items: list[Run | StatMap | Job] = [*self.runs, *self.statmaps, *self.parts]
        return next(filter(None, (item.transform for item in items)), None)

    @property
    def key(self) -> str:
        """The job's name, which is unique among the person's."""
        return analysis_key(self.kind, self.session, self.task, self.space)

    @property
    def panel_settings(self) -> dict[str, list[str]]:
        """The stored setting that marks a record as a panel's, even if the panel fails."""
        tasks = self.settings.tasks or (str(part.task) for part in self.parts)
        return {"tasks": sorted(tasks)} if self.parts else {}

    def settled(self, plans: Mapping[str, TaskContrasts]) -> "Job":
        """Return a copy with the contrasts that ``plans`` holds for the job's task."""
        plan = plans.get(str(self.task), TaskContrasts())
        return replace(self, contrasts=plan.contrasts, leading=plan.leading, problem=plan.problem)


@dataclass(frozen=True)
class Plan:
    """The analyses to run for one person.

    Attributes
    ----------
    subject : str
        The label, without "sub-".
    settings : Settings
        The options.
    jobs : tuple of Job
        The analyses, each after those that it depends on.
    language_tasks : frozenset of str
        The tasks that count towards the person's side.
    warnings : tuple of str
        Those that concern no single job.
    problem : str or None
        Why there are no jobs.
    language_ground : LanguageReason
        Why those tasks, or none, are taken as language.
    spared : frozenset of str
        The keys of earlier analyses that are kept, although the filters select them.
    only_adds : bool
        Whether to keep every earlier analysis that is not run again.
    """

    subject: str
    settings: Settings
    jobs: tuple[Job, ...] = ()
    language_tasks: frozenset[str] = frozenset()
    warnings: tuple[str, ...] = ()
    problem: str | None = None
    language_ground: LanguageReason = LanguageReason.NAMED
    spared: frozenset[str] = frozenset()
    only_adds: bool = False

    @classmethod
    def of_given(cls, jobs: Sequence[Job], warnings: Sequence[str] = ()) -> "Plan":
        """Make the plan for files that were given by their paths, outside any study.

        Parameters
        ----------
        jobs : sequence of Job
            One person's jobs. Their tasks are taken as language.
        warnings : sequence of str
            Those that concern no single job.

        Returns
        -------
        Plan
            It keeps the person's other analyses.
        """
        tasks = frozenset(job.task for job in jobs if job.task)
        plan = cls(jobs[0].subject, jobs[0].settings, tuple(jobs), tasks, tuple(warnings))
        return replace(plan, language_ground=LanguageReason.GIVEN, only_adds=True)

    def replaces(self, earlier: Labelled) -> bool:
        """Tell whether running this plan removes an earlier analysis from the outputs.

        Parameters
        ----------
        earlier : Labelled
            The stored analysis.

        Returns
        -------
        bool
            True if it is run again, or if the plan's filters select it although it is not.
        """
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
            # Naming one resting scan does not remove the results of another.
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
    """Return the input folders, under the names that the outputs' BIDS URIs give them."""
    derived = {"fmriprep": derivatives_dir(settings), "statmaps": settings.statmaps}
    return {"raw": settings.bids_dir} | {name: path for name, path in derived.items() if path}


def plan_jobs(settings: Settings, subject: str, named: Collection[str] = ()) -> Plan:
    """Find one person's files, and plan their analyses.

    Parameters
    ----------
    settings : Settings
        The study and the options.
    subject : str
        The person, without "sub-".
    named : collection of str
        The tasks that an earlier run was told are language.

    Returns
    -------
    Plan
        One job for each session, task and space, and those for panels and seeds.

    Raises
    ------
    InputError
        If the person has nothing that can be analysed.
    """
    person = find_participant(settings, subject)
    steady = [run for run in person.runs if settings.is_steady(run.task)]
    active = [run for run in person.runs if not settings.is_steady(run.task)]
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
    seed_jobs: list[Job] = []
    if settings.seed.enabled and (language_jobs or not task_jobs):
        seed_jobs += _seed_jobs(settings, person, steady, language_jobs)

    of_contrasts = [f"sub-{subject}: {text}" for text in contrast_warnings(settings, active, plans)]
    warnings = (*person.warnings, *of_contrasts, *language.warnings)
    jobs = (*task_jobs, *panels, *rest_jobs, *seed_jobs)
    tasks = language.tasks | {COMBINED} if panels else language.tasks
    return Plan(subject, settings, jobs, tasks, warnings, language_ground=language.ground)


def _job(settings: Settings, person: Participant, kind: Kind, key: _Key, **parts: Any) -> Job:
    """Make a job, with the lesions and anatomy of its session and space."""
    session, task, space = key
    lesions, warnings = choose_lesions(settings, person, session, space)
    if kind != "seed":
        parts["anatomy"] = choose_anatomy(settings, person, session, space)
    job = Job(kind, person.label, session, task, space, settings, **parts)
    return replace(job, lesions=lesions, warnings=warnings)


def _panel_jobs(
    settings: Settings, jobs: Sequence[Job], language: Collection[str]
) -> Iterator[Job]:
    """Yield a panel for each session and space that has several language tasks."""
    panels = defaultdict(list)
    for job in jobs:
        if job.task in language:
            panels[job.session, job.space].append(replace(job, is_part=True))
    for (session, space), parts in panels.items():
        if len(parts) > 1 and COMBINED not in language:
            panel = Job("task", parts[0].subject, session, COMBINED, space, settings)
            yield replace(panel, parts=tuple(parts), anatomy=parts[0].anatomy)


def _seed_jobs(
    settings: Settings, person: Participant, steady: Sequence[Run], language_jobs: Sequence[Job]
) -> Iterator[Job]:
    """Yield a seed job for each session and space that has steady-state runs."""
    for session, space in dict.fromkeys((run.session, run.space) for run in steady):
        usable = [job for job in language_jobs if job.space == space]
        # Many studies scan task and rest on different days.
        localisers = tuple([job for job in usable if job.session == session] or usable)
        runs = [run for run in steady if (run.session, run.space) == (session, space)]
        for localiser in localisers:
            runs += localiser.runs
        key = (session, None, space)
        yield _job(settings, person, "seed", key, runs=tuple(runs), localisers=localisers)


def _grouped(items: Iterable[_Item]) -> Iterator[tuple[_Key, tuple[_Item, ...]]]:
    """Group runs or maps by session, task and space."""
    groups = defaultdict(list)
    for item in items:
        groups[item.session, item.task, item.space].append(item)
    return ((key, tuple(members)) for key, members in groups.items())
