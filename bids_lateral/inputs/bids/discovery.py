"""List the people in a study, and find each person's runs, maps, lesions and anatomy."""

from collections.abc import Sequence
from pathlib import Path

from bids_lateral.errors import InputError
from bids_lateral.inputs.anatomy.lesion_files import find_anatomy, find_lesions
from bids_lateral.inputs.bids import denoised, fmriprep, matching, releases, runs, statmaps
from bids_lateral.inputs.bids.fmriprep import derivatives_dir
from bids_lateral.inputs.bids.index import File, index_participant, list_folder
from bids_lateral.inputs.bids.selection import Selection
from bids_lateral.inputs.bids.spaces import Form, Scan, choose_forms, parse_space
from bids_lateral.inputs.records import Participant, Run
from bids_lateral.inputs.tables import listed
from bids_lateral.settings import PREPROC, Settings


def list_participants(settings: Settings) -> list[str]:
    """List the people to analyse.

    Parameters
    ----------
    settings : Settings
        Gives the input folders and any ``--participant-label``.

    Returns
    -------
    list of str
        Sorted labels, without "sub-".

    Raises
    ------
    InputError
        For a fault of the whole study, such as a missing folder or a bad filter file.
    """
    if not settings.bids_dir.is_dir():
        raise InputError(settings.bids_dir, "no such folder", "Check BIDS_DIR and its mount.")
    # Parsed here so that a fault in them stops the study, and not each person in turn.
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
    requested = {label.removeprefix("sub-") for label in settings.participants}
    unknown = sorted(requested - labels)
    if unknown:
        raise InputError(
            "--participant-label",
            f"{listed(unknown)} not found in {settings.statmaps or folder}",
            f"The participants are: {listed(sorted(labels))}.",
        )
    return sorted(requested or labels)


def find_participant(settings: Settings, label: str) -> Participant:
    """Find one person's runs, maps, lesion masks and anatomy.

    Parameters
    ----------
    settings : Settings
        Gives the input folders, the filters and the spaces.
    label : str
        The person, with or without "sub-".

    Returns
    -------
    Participant
        A fault of one run or map is recorded as its ``problem``.

    Raises
    ------
    InputError
        If the person has nothing that can be analysed.
    """
    label = label.removeprefix("sub-")
    selection = Selection.of(settings)
    folder = _checked_derivatives(settings)
    derived, version = _index_derivatives(settings, folder, label)
    is_same = folder is not None and folder.resolve() == settings.bids_dir.resolve()
    if is_same and settings.bold_desc == PREPROC:
        raw = derived
    else:
        raw = index_participant(settings.bids_dir, label)

    source = (settings.statmaps or folder or settings.bids_dir) / f"sub-{label}"
    scans = _find_scans(selection, folder, source, derived)
    chosen, warnings = choose_forms(scans, settings.spaces, str(source))
    found_runs = []
    found_maps = []
    for scan, form in chosen:
        if scan.is_map:
            found_maps.append(statmaps.build_statmap(scan, form, derived))
        else:
            found_runs.append(_build_run(settings, scan, form, derived, raw, version))
    lesions, mask_warnings = find_lesions(settings, folder, label)
    warnings += [*mask_warnings, *_absence_warnings(selection, scans, derived)]
    return Participant(
        label,
        runs=tuple(found_runs),
        statmaps=tuple(found_maps),
        lesions=lesions,
        warnings=tuple(warnings),
        anatomy=find_anatomy([*raw, *derived]),
        fmriprep_version=version,
    )


def _checked_derivatives(settings: Settings) -> Path | None:
    """Find fMRIPrep's folder, which only an analysis of finished maps can do without."""
    folder = derivatives_dir(settings)
    if folder is None and (settings.statmaps is None or settings.derivatives is not None):
        raise fmriprep.no_derivatives(settings)
    return folder


def _index_derivatives(
    settings: Settings, folder: Path | None, label: str
) -> tuple[list[File], tuple[int, ...] | None]:
    """Index a person's preprocessed and denoised files, and read fMRIPrep's version."""
    if folder is None:
        return [], None
    if settings.bold_desc == PREPROC:
        return index_participant(folder, label), fmriprep.check_version(folder)
    files, source = denoised.index_denoised(settings, folder, label)
    return files, fmriprep.check_version(source)


def _find_scans(
    selection: Selection, folder: Path | None, source: Path, derived: Sequence[File]
) -> list[Scan]:
    """Group the selected series and maps of the person whose folder is ``source`` into scans."""
    settings = selection.settings
    label = source.name.removeprefix("sub-")
    bold = [file for file in derived if runs.is_bold(file, settings.bold_desc)]
    maps = statmaps.index_statmaps(settings, label)
    scans = runs.group_runs([file for file in bold if selection.wants_run(file)])
    scans += statmaps.group_statmaps(maps, selection)
    if not scans:
        error = None
        if folder and not bold and not settings.statmaps:
            error = denoised.why_none(settings, folder, label, derived)
        available = maps if settings.statmaps else bold
        raise error or _nothing_found(source, settings, available, derived)
    if all(scan.is_map and not scan.forms for scan in scans):
        raise statmaps.unnamed_space(scans[0].files[0])
    # A template that is named together with masks is analysed with those masks alone.
    has_masks = settings.language_mask or settings.cortex_mask or settings.rois
    for scan in scans:
        scan.has_transform = len(matching.transforms_for(scan.session, derived)) == 1
        if not (settings.spaces and has_masks):
            scan.chains = matching.chains_for(scan.session, derived)
    return scans


def _build_run(
    settings: Settings,
    scan: Scan,
    form: Form,
    derived: Sequence[File],
    raw: Sequence[File],
    version: tuple[int, ...] | None,
) -> Run:
    """Build a run, allowing for any denoising and for the faults of fMRIPrep's release."""
    run = runs.build_run(scan, form, derived, raw, is_task=not settings.is_steady(scan.task))
    if settings.bold_desc != PREPROC:
        run = denoised.as_denoised(run, settings)
    if version is not None:
        run = releases.allow_for_version(run, version)
        run = releases.allow_for_field_maps(run, version, settings.bids_dir)
        run = releases.allow_for_extrapolation(run, version, derived)
    return run


def _nothing_found(
    source: Path, settings: Settings, available: Sequence[File], derived: Sequence[File]
) -> InputError:
    """Explain why a person has no selected scan."""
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


def _absence_warnings(
    selection: Selection, scans: Sequence[Scan], derived: Sequence[File]
) -> list[str]:
    """Warn of the tasks, maps and runs that the user may expect and will not get."""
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
    unfinished = runs.unfinished_runs(derived, settings.bold_desc)
    names = [file.name() for file in unfinished if selection.wants_run(file)]
    if names and settings.bold_desc == PREPROC:
        warnings.append(f"fMRIPrep began but wrote no BOLD for {listed(names)}.")
    elif names:
        warnings.append(f"There is no desc-{settings.bold_desc} BOLD for {listed(names)}.")
    return warnings
