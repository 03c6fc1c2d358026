"""Who is in a study, and what each person has."""

from collections.abc import Sequence
from pathlib import Path

from bids_lateral.errors import InputError
from bids_lateral.inputs.anatomy.lesion_files import find_anatomy, find_lesions, index_manual_masks
from bids_lateral.inputs.bids import denoised, fmriprep, matching, runs, statmaps
from bids_lateral.inputs.bids.fmriprep import derivatives_dir
from bids_lateral.inputs.bids.index import File, index_participant, list_folder
from bids_lateral.inputs.bids.selection import Selection
from bids_lateral.inputs.bids.spaces import Scan, choose_forms, parse_space
from bids_lateral.inputs.records import Participant
from bids_lateral.inputs.tables import listed
from bids_lateral.settings import PREPROC, Settings


def list_participants(settings: Settings) -> list[str]:
    """The labels to analyse, without "sub-". Faults of the whole study are raised here."""
    if not settings.bids_dir.is_dir():
        raise InputError(settings.bids_dir, "no such folder", "Check BIDS_DIR and its mount.")
    Selection.of(settings)
    for space in settings.spaces:
        parse_space(space)
    folder = _checked_derivatives(settings)
    labels = statmaps.statmap_participants(settings)
    if settings.statmaps is not None and not labels:
        remedy = "Give the folder that holds sub-*/*_contrast-*_stat-t_statmap.nii.gz or stat-z."
        raise InputError(settings.statmaps, "no participant's maps were found", remedy)
    if folder is not None:
        fmriprep.check_version(folder)
        labels |= set(list_folder(folder).participants)
    asked = {label.removeprefix("sub-") for label in settings.participants}
    if unknown := sorted(asked - labels):
        raise InputError(
            "--participant-label",
            f"{listed(unknown)} not found in {settings.statmaps or folder}",
            f"The participants are: {listed(sorted(labels))}.",
        )
    return sorted(asked or labels)


def find_participant(settings: Settings, label: str) -> Participant:
    """One person's runs, maps and lesion masks. A fault of one run is that run's ``problem``."""
    label = label.removeprefix("sub-")
    selection = Selection.of(settings)
    folder = _checked_derivatives(settings)
    version = fmriprep.check_version(folder) if folder else None
    derived = index_participant(folder, label) if folder else []
    is_same = folder is not None and folder.resolve() == settings.bids_dir.resolve()
    raw = derived if is_same else index_participant(settings.bids_dir, label)
    is_denoised = settings.bold_desc != PREPROC
    if folder and is_denoised:
        derived = denoised.with_denoised(settings, folder, label, derived)
    bold = [file for file in derived if runs.is_bold(file, settings.bold_desc)]
    maps = statmaps.index_statmaps(settings, label)

    scans = runs.group_runs([file for file in bold if selection.wants_run(file)])
    scans += statmaps.group_statmaps(maps, selection)
    source = (settings.statmaps or folder or settings.bids_dir) / f"sub-{label}"
    if not scans:
        lacks_bold = not (bold or settings.statmaps)
        if folder and lacks_bold and (error := denoised.why_none(settings, folder, label, derived)):
            raise error
        raise _nothing_found(source, settings, maps if settings.statmaps else bold, derived)
    if all(scan.is_map and not scan.forms for scan in scans):
        raise statmaps.unnamed_space(scans[0].files[0])
    # A template that is named together with masks is analysed with those masks alone.
    by_masks = settings.spaces and (settings.language_mask or settings.cortex_mask or settings.rois)
    for scan in scans:
        scan.has_transform = len(matching.transforms_for(scan.session, derived)) == 1
        scan.chains = {} if by_masks else matching.chains_for(scan.session, derived)
    chosen, warnings = choose_forms(scans, settings.spaces, str(source))

    found = [
        runs.build_run(scan, form, derived, raw, not settings.is_steady(scan.task))
        for scan, form in chosen
        if not scan.is_map
    ]
    if is_denoised:
        found = [denoised.as_denoised(run, derived, settings) for run in found]
    if version:
        found = [fmriprep.allow_for_version(run, version) for run in found]
        found = [fmriprep.allow_for_field_maps(run, version, settings.bids_dir) for run in found]
    finished = [statmaps.build_statmap(s, form, derived) for s, form in chosen if s.is_map]
    manual = index_manual_masks(settings.bids_dir, folder, label)
    lesions, unclear_masks = find_lesions(raw, derived, manual)
    warnings += [*unclear_masks, *_absences(selection, scans, derived)]
    anatomy = find_anatomy([*raw, *derived])
    return Participant(label, tuple(found), tuple(finished), lesions, tuple(warnings), anatomy)


def _checked_derivatives(settings: Settings) -> Path | None:
    folder = derivatives_dir(settings)
    if folder is None and (settings.statmaps is None or settings.derivatives is not None):
        raise fmriprep.no_derivatives(settings)
    return folder


def _nothing_found(
    source: Path, settings: Settings, available: Sequence[File], derived: Sequence[File]
) -> InputError:
    if available:
        scans = listed(sorted({file.name(("ses", "task")) for file in available}))
        cause = (
            f"--task-id, --session-label or --bids-filter-file leaves none of its scans ({scans})"
        )
        return InputError(source, cause, "Check their labels, which are case-sensitive.")
    if settings.statmaps is not None:
        remedy = "Name them like sub-01_task-T_space-S_contrast-C_stat-t_statmap.nii.gz."
        return InputError(source, "no t or z maps were found", remedy)
    return fmriprep.why_no_bold(source, derived)


def _absences(selection: Selection, scans: Sequence[Scan], derived: Sequence[File]) -> list[str]:
    """What the user may expect and will not get."""
    settings = selection.settings
    tasks = {scan.task for scan in scans}
    named = {
        "--task-id": {task.removeprefix("task-") for task in settings.tasks},
        "--rest-task": set(settings.rest_tasks),
    }
    warnings = [
        f"{flag} names {listed(sorted(labels - tasks))}, but this person's selected tasks are "
        f"{listed(sorted(tasks))}."
        for flag, labels in named.items()
        if labels - tasks
    ]
    if settings.statmaps is not None and not any(scan.is_map for scan in scans):
        warnings.append("--statmaps holds no selected t or z map of this person.")
    unfinished = filter(selection.wants_run, runs.unfinished_runs(derived, settings.bold_desc))
    if names := [file.name() for file in unfinished]:
        lack = "fMRIPrep began but wrote no"
        if settings.bold_desc != PREPROC:
            lack = f"There is no desc-{settings.bold_desc}"
        warnings.append(f"{lack} BOLD for {listed(names)}.")
    return warnings
