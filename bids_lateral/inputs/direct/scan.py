"""Plan the analysis of one person's scans that are not in a BIDS dataset."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from bids_lateral.brain.io.images import open_series
from bids_lateral.brain.io.memory_file import as_source
from bids_lateral.brain.spaces import NATIVE, entity, is_individual
from bids_lateral.errors import InputError
from bids_lateral.inputs.anatomy.own_space import space_for_t1
from bids_lateral.inputs.bids.xcpd import allow_for_xcpd
from bids_lateral.inputs.design.confounds import count_acquired_volumes
from bids_lateral.inputs.design.events import Events
from bids_lateral.inputs.design.motion import read_confounds, split_motion
from bids_lateral.inputs.design.task_contrasts import contrast_warnings, plan_tasks
from bids_lateral.inputs.direct.given import given_lesions
from bids_lateral.inputs.direct.image_files import find_runs, without_repeats
from bids_lateral.inputs.direct.scan_events import block_events, events_of_runs
from bids_lateral.inputs.direct.scan_timing import with_scan_timing
from bids_lateral.inputs.names import UNNAMED, Kind, entity_name
from bids_lateral.inputs.plan import Job, Plan
from bids_lateral.inputs.records import Run
from bids_lateral.prior_steps import is_denoised, is_smoothed
from bids_lateral.settings import Settings


@dataclass(frozen=True)
class Scans:
    """The runs of one task, or of rest, as ``bids-lateral-scan`` is given them.

    Each field holds the command's argument of the same name. Times are in seconds.
    """

    bold: Sequence[Path]
    space: str | None
    tr: float | None
    events: Sequence[Path] | None
    block: float | None
    first_onset: float | None
    motion: Sequence[Path] | None
    mask: Path | None
    subject: str
    session: str | None
    task: str | None
    event_duration: Sequence[str] | None = None
    event_units: str | None = None
    transform: Path | None = None
    t1: Path | None = None

    @property
    def kind(self) -> Kind:
        """``task`` if events or blocks were given, and otherwise ``rest``."""
        return "rest" if self.events is None and self.block is None else "task"


def plan_scans(
    scans: Scans, settings: Settings, chosen: Collection[str]
) -> tuple[Plan, dict[Path, pd.DataFrame]]:
    """Check the scans and their companion files, and plan their analysis.

    Parameters
    ----------
    scans : Scans
        What was given.
    settings : Settings
        The command's settings.
    chosen : collection of str
        The names of the settings that the user gave. Others are adapted to the scans.

    Returns
    -------
    plan : Plan
        The jobs to run, and warnings. With a T1, it must still pass through `register_plan`.
    tables : dict of Path to DataFrame
        Events and motion tables that must be written to these paths before the plan runs.
    """
    if scans.t1:
        scans = replace(scans, space=space_for_t1(scans.space, scans.transform, scans.bold))
    images, warnings = find_runs(scans.bold, scans.space)
    if scans.motion and len(scans.motion) not in (1, len(images)):
        cause = f"{len(scans.motion)} file(s) are given for {len(images)} run(s)"
        raise InputError("--motion", cause, "Give one for each run, in the runs' order.")
    task = _task_label(scans, images[0][0], settings)
    if scans.kind == "rest":
        settings = replace(settings, rest_tasks=(task,))
        warnings.append("No events were given, so the scans are analysed as rest.")
    first_names = [files[0].name for files in images]
    settings = _adapt_smoothing(settings, first_names, chosen, warnings)
    settings = _adapt_denoising(settings, scans, first_names, chosen, warnings)

    runs = []
    n_volumes = []
    motion_files = scans.motion if scans.motion and len(scans.motion) == len(images) else None
    for number, files in enumerate(images):
        image = open_series(files, scans.space or "", scans.transform)
        label = str(number + 1) if len(images) > 1 else None
        name = entity_name(sub=scans.subject, ses=scans.session, task=task, run=label)
        run = Run(scans.subject, scans.session, task, image.geometry.space, name, bold=files)
        motion = motion_files[number] if motion_files else None
        if image.geometry.space == NATIVE:
            run = replace(run, transform=scans.transform)
        run = replace(run, confounds=motion, mask=scans.mask).warned(*image.warnings)
        run = with_scan_timing(run, image.header_tr, scans.tr, scans.kind == "task")
        run = allow_for_xcpd(run, scans.kind == "task")
        runs.append(run)
        n_volumes.append(image.n_volumes)
    # The tables that are made here are kept, so that the outputs show what was modelled.
    logs = settings.output_dir / "logs"
    tables: dict[Path, pd.DataFrame] = {}
    if scans.kind == "task":
        runs = _with_events(runs, n_volumes, scans, logs, tables)
    if scans.motion and not motion_files:
        runs = _with_shared_motion(runs, n_volumes, scans.motion[0], logs, tables)
    spaces = sorted({run.space for run in runs})
    if len(spaces) > 1:
        cause = f"the runs lie in {' and '.join(spaces)}"
        raise InputError(images[0][0], cause, "Give runs that all lie in one space.")
    if is_individual(spaces[0]) and not (scans.t1 or runs[0].transform):
        cause = "it is in the person's own space, where left and right are not yet known"
        remedy = "Give the person's T1 with --t1, or --space T1w with fMRIPrep's --transform."
        raise InputError(images[0][0], cause, remedy)
    jobs, notes = _jobs(scans, settings, without_repeats(runs), tables)
    return Plan.of_given(jobs, (*warnings, *notes)), tables


def _task_label(scans: Scans, first_file: Path, settings: Settings) -> str:
    """Name the task, and refuse to take a scan that is named as a task for rest."""
    named = entity(first_file, "task")
    if scans.kind == "rest" and named and not scans.task and not settings.is_rest(named):
        remedy = f"Give --events or --block or, if it is a resting scan, --task {named}."
        raise InputError(first_file, f"its name says task-{named}, but it has no events", remedy)
    return scans.task or named or UNNAMED[scans.kind]


def _with_events(
    runs: Sequence[Run],
    n_volumes: Sequence[int],
    scans: Scans,
    folder: Path,
    tables: dict[Path, pd.DataFrame],
) -> list[Run]:
    """Give each run its events table, and add to ``tables`` those that have to be written."""
    counts = list(map(count_acquired_volumes, runs, n_volumes))
    trs = [run.repetition_time or 0.0 for run in runs]
    found: Sequence[Path | Events]
    if scans.block is None:
        durations = scans.event_duration or ()
        found = events_of_runs(scans.events or (), counts, trs, durations, scans.event_units)
    else:
        lengths = [count * tr for count, tr in zip(counts, trs, strict=True)]
        found = [block_events(scans.block, scans.first_onset or 0, length) for length in lengths]
    timed = []
    for run, events in zip(runs, found, strict=True):
        if isinstance(events, Events):
            path = folder / f"{run.name}_events.tsv"
            tables[path] = events.table
            timed.append(replace(run, events=path).warned(*events.warnings))
        else:
            timed.append(replace(run, events=events))
    return timed


def _with_shared_motion(
    runs: Sequence[Run],
    n_volumes: Sequence[int],
    motion: Path,
    folder: Path,
    tables: dict[Path, pd.DataFrame],
) -> list[Run]:
    """Give each run its part of one motion file, and add the parts to ``tables``."""
    paths = [folder / f"{run.name}_motion.tsv" for run in runs]
    tables.update(zip(paths, split_motion(motion, n_volumes), strict=True))
    return [replace(run, confounds=path) for run, path in zip(runs, paths, strict=True)]


def _jobs(
    scans: Scans, settings: Settings, runs: list[Run], tables: dict[Path, pd.DataFrame]
) -> tuple[tuple[Job, ...], list[str]]:
    """Make the jobs, and the warnings about their contrasts."""
    kind = scans.kind
    first = runs[0]
    lesions = tuple(given_lesions(settings.lesion_mask, scans.transform))
    job = Job(
        kind,
        first.subject,
        first.session,
        first.task,
        first.space,
        settings,
        tuple(runs),
        lesions=lesions,
    )
    if kind == "rest":
        seeds = [replace(job, kind="seed", task=None)] if settings.seed.enabled else []
        return (job, *seeds), []
    # The tables are not written yet, so the contrasts are checked against them in memory.
    in_memory = []
    for run in runs:
        if run.events in tables:
            run = replace(run, events=as_source(tables[run.events], run.name))
        if run.confounds in tables:
            run = replace(run, confounds=as_source(tables[run.confounds], run.name))
        in_memory.append(run)
    plans = plan_tasks(settings, in_memory)
    return (job.settled(plans),), contrast_warnings(settings, runs, plans)


def _adapt_smoothing(
    settings: Settings, names: Sequence[str], chosen: Collection[str], warnings: list[str]
) -> Settings:
    """Turn smoothing off if the runs' names say that it has been done, and add a warning."""
    if "smoothing_fwhm" in chosen or not _all_or_none(
        is_smoothed, names, "smoothed", "--smoothing-fwhm"
    ):
        return settings
    warnings.append(
        f"{names[0]} is smoothed already, by its name, so is not smoothed again. "
        "If it is not, give --smoothing-fwhm."
    )
    return replace(settings, smoothing_fwhm=0.0)


def _adapt_denoising(
    settings: Settings,
    scans: Scans,
    names: Sequence[str],
    chosen: Collection[str],
    warnings: list[str],
) -> Settings:
    """Keep the denoising steps that are possible and not yet taken, and add a warning."""
    is_rest = scans.kind == "rest"
    field = "denoise" if is_rest else "task_confounds"
    flag = f"--{field.replace('_', '-')}"
    if field in chosen:
        return settings
    steps: tuple[str, ...]
    if _all_or_none(is_denoised, names, "denoised", flag):
        steps = ()
        reason = f"{names[0]} is denoised already, by its name"
    elif not scans.motion:
        steps = ("global", "bandpass") if is_rest else ()
        reason = "Without --motion, head motion is unknown"
    elif is_rest and not any("comp_cor" in column for column in read_confounds(scans.motion[0])):
        steps = ("global", "motion", "scrub", "bandpass")
        reason = f"{scans.motion[0].name} has no aCompCor components"
    else:
        return settings
    warnings.append(f"{reason}, so the scans are analysed with {flag} {' '.join(steps) or 'none'}.")
    if is_rest:
        return replace(settings, denoise=steps)
    return replace(settings, task_confounds=steps)


def _all_or_none(
    has_step: Callable[[str], bool], names: Sequence[str], step: str, flag: str
) -> bool:
    """Tell whether the runs' names say that a step was taken, and refuse a mixture."""
    taken = [name for name in names if has_step(name)]
    others = [name for name in names if not has_step(name)]
    if taken and others:
        cause = f"by their names, it is {step} already and {others[0]} is not"
        raise InputError(taken[0], cause, f"Give runs that were processed alike, or give {flag}.")
    return bool(taken)
