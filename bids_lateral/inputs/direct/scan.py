"""The plan for one person's scans that lie in no BIDS tree."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from bids_lateral.brain.io.images import open_series
from bids_lateral.brain.io.memory_file import as_path
from bids_lateral.brain.io.volume_series import split_runs
from bids_lateral.brain.spaces import entity, named_space
from bids_lateral.errors import InputError
from bids_lateral.inputs.bids.xcpd import allow_for_xcpd
from bids_lateral.inputs.design.confounds import count_acquired_volumes
from bids_lateral.inputs.design.motion import read_confounds
from bids_lateral.inputs.design.task_contrasts import contrast_warnings, plan_tasks
from bids_lateral.inputs.direct.given import (
    describe_repeat,
    given_lesions,
    pair_hemispheres,
    without_repeats,
)
from bids_lateral.inputs.direct.scan_events import (
    block_events,
    events_by_run,
    is_table,
    read_scan_events,
)
from bids_lateral.inputs.direct.scan_timing import with_scan_timing
from bids_lateral.inputs.names import UNNAMED, Kind, entity_name
from bids_lateral.inputs.plan import Job, Plan
from bids_lateral.inputs.records import Run
from bids_lateral.settings import Settings

# SPM puts an s, sometimes with the kernel's width, before the w of a normalised file.
_SMOOTHED = re.compile(r"s[0-9]*w|.*(?<!un)smooth", re.IGNORECASE)
_DENOISED = re.compile(r"denoised|aroma|_clean|desc-clean", re.IGNORECASE)


@dataclass(frozen=True)
class Scans:
    """The runs of one task, or of rest, as ``bids-lateral-scan`` is given them."""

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

    @property
    def kind(self) -> Kind:
        return "rest" if self.events is None and self.block is None else "task"


def plan_scans(
    scans: Scans, settings: Settings, chosen: Collection[str]
) -> tuple[Plan, dict[Path, pd.DataFrame]]:
    """The plan, and the events tables to write before it runs.

    ``chosen`` names the settings that the user gave; the others follow from the scans.
    """
    if scans.bold[0].suffix == ".gii":
        images = pair_hemispheres([[path] for path in scans.bold])
    else:
        images = split_runs(scans.bold, scans.space or named_space(scans.bold[0]))
    if scans.motion and len(scans.motion) != len(images):
        cause = f"{len(scans.motion)} file(s) are given for {len(images)} run(s)"
        raise InputError("--motion", cause, "Give one for each run, in the runs' order.")
    named = entity(images[0][0], "task")
    task = scans.task or named or UNNAMED[scans.kind]
    if scans.kind == "rest" and named and not scans.task and not settings.is_rest(named):
        remedy = f"Give --events or --block or, if it is a resting scan, --task {named}."
        raise InputError(images[0][0], f"its name says task-{named}, but it has no events", remedy)
    settings, warnings = _fitting_settings(scans, settings, chosen, task)

    runs, tables = [], {}
    events = events_by_run(scans.events, len(images)) if scans.events else [()] * len(images)
    for number, files in enumerate(images):
        image = open_series(files, scans.space or "")
        label = str(number + 1) if len(images) > 1 else None
        name = entity_name(sub=scans.subject, ses=scans.session, task=task, run=label)
        run = Run(scans.subject, scans.session, task, image.geometry.space, name, bold=files)
        motion = scans.motion[number] if scans.motion else None
        run = replace(run, confounds=motion, mask=scans.mask)
        run = with_scan_timing(run, image.header_tr, scans.tr, scans.kind == "task")
        run = allow_for_xcpd(run, scans.kind == "task")
        if events[number] and is_table(events[number][0]):
            run = replace(run, events=events[number][0])
        elif scans.kind == "task":
            seconds = count_acquired_volumes(run, image.n_volumes) * (run.repetition_time or 0)
            if scans.block is None:
                made = read_scan_events(events[number], seconds)
            else:
                made = block_events(scans.block, scans.first_onset or 0, seconds)
            # Kept, so that the outputs show what was modelled.
            path = settings.output_dir / "logs" / f"{name}_events.tsv"
            tables[path] = made.table
            run = replace(run, events=path).warned(*made.warnings)
        runs.append(run)
    if len(spaces := {run.space for run in runs}) > 1:
        cause = f"the runs lie in {' and '.join(sorted(spaces))}"
        raise InputError(images[0][0], cause, "Give one space's.")
    repeated = [path for path, count in Counter(scans.bold).items() if count > 1]
    warnings += [describe_repeat(path, path) for path in repeated[:1]]
    jobs, notes = _jobs(scans.kind, settings, without_repeats(runs), tables)
    return Plan.of_given(jobs, (*warnings, *notes)), tables


def _jobs(
    kind: Kind, settings: Settings, runs: list[Run], tables: dict[Path, pd.DataFrame]
) -> tuple[tuple[Job, ...], list[str]]:
    """The analyses, and warnings about their contrasts."""
    labels = runs[0].subject, runs[0].session, runs[0].task, runs[0].space
    lesions = tuple(given_lesions(settings.lesion_mask, None))
    job = Job(kind, *labels, settings, tuple(runs), lesions=lesions)
    if kind == "rest":
        seeds = [replace(job, kind="seed", task=None)] if settings.seed.enabled else []
        return (job, *seeds), []
    unwritten = [
        replace(run, events=as_path(tables[run.events], run.name)) if run.events in tables else run
        for run in runs
    ]
    plans = plan_tasks(settings, unwritten)
    return (job.settled(plans),), contrast_warnings(settings, runs, plans)


def _fitting_settings(
    scans: Scans, settings: Settings, chosen: Collection[str], task: str
) -> tuple[Settings, list[str]]:
    """Steps that the files allow, and that have not been taken already."""
    name, is_rest, warnings = scans.bold[0].name, scans.kind == "rest", []
    field = "denoise" if is_rest else "task_confounds"
    if is_rest:
        settings = replace(settings, rest_tasks=(task,))
        warnings.append("No events were given, so the scans are analysed as rest.")
    if _SMOOTHED.match(name) and "smoothing_fwhm" not in chosen:
        settings = replace(settings, smoothing_fwhm=0.0)
        warnings.append(
            f"{name} is smoothed already, by its name, so is not smoothed again. "
            "If it is not, give --smoothing-fwhm."
        )
    if field in chosen:
        return settings, warnings
    steps = getattr(settings, field)
    if _DENOISED.search(name):
        steps, why = (), f"{name} is denoised already, by its name"
    elif not scans.motion:
        steps = ("global", "bandpass") if is_rest else ()
        why = "Without --motion, head motion is unknown"
    elif is_rest and not any("comp_cor" in column for column in read_confounds(scans.motion[0])):
        steps = ("global", "motion", "scrub", "bandpass")
        why = f"{scans.motion[0].name} has no aCompCor components"
    else:
        return settings, warnings
    flag = f"--{field.replace('_', '-')}"
    warnings.append(f"{why}, so the scans are analysed with {flag} {' '.join(steps) or 'none'}.")
    return replace(settings, **{field: steps}), warnings
