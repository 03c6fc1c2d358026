"""Group preprocessed BOLD files by acquisition, and build a run from each group."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bids_lateral.errors import InputError
from bids_lateral.inputs.bids import matching
from bids_lateral.inputs.bids.index import ACQUISITION_ENTITIES, NIFTI, File, select
from bids_lateral.inputs.bids.spaces import Form, Scan, as_one_image
from bids_lateral.inputs.design.timing import with_timing
from bids_lateral.inputs.records import Run
from bids_lateral.inputs.tables import listed
from bids_lateral.settings import PREPROC

# Files that differ only in these entities come from one acquisition.
_WITHIN_ACQUISITION = ("rec", "echo", "part")
_IDENTITY = tuple(key for key in ACQUISITION_ENTITIES if key not in _WITHIN_ACQUISITION)


def is_bold(file: File, desc: str = PREPROC) -> bool:
    """Tell whether a file is a magnitude BOLD series with a given ``desc``.

    Parameters
    ----------
    file : File
        Any file.
    desc : str
        By default fMRIPrep's, which its CIFTI and GIFTI names leave out.

    Returns
    -------
    bool
        True for a NIfTI or CIFTI series, and for either file of a GIFTI pair.
    """
    if not (file.get("sub") and file.get("task")) or file.path.parent.name != "func":
        return False
    if not file.has(part=(None, "mag")) or (file.get("rec") or "").lower() == "phase":
        return False
    if file.extension in NIFTI:
        return (file.suffix, file.get("desc")) == ("bold", desc)
    # Before 20.0, GIFTI names had no suffix.
    is_gifti = file.has(extension=".func.gii", suffix=("bold", "")) and "hemi" in file.entities
    is_cifti = file.has(extension=".dtseries.nii", suffix="bold")
    return (is_gifti or is_cifti) and (file.get("desc") or PREPROC) == desc


def group_runs(bold: Sequence[File]) -> list[Scan]:
    """Group BOLD files into one scan for each acquisition, with run-2 before run-10."""
    scans: dict[tuple[str, ...], Scan] = {}
    for file in sorted(bold, key=_natural_order):
        scan = scans.setdefault(file.key(_IDENTITY), Scan(file.entities["task"], is_map=False))
        scan.add(file)
    return list(scans.values())


def unfinished_runs(derived: Sequence[File], desc: str = PREPROC) -> list[File]:
    """List the acquisitions that fMRIPrep began, but that have no BOLD series.

    Parameters
    ----------
    derived : sequence of File
        The person's derivatives.
    desc : str
        The ``desc`` of the series that are wanted.

    Returns
    -------
    list of File
        One boldref or confounds file for each.
    """
    finished = {file.key(_IDENTITY) for file in derived if is_bold(file, desc)}
    begun = {
        file.key(_IDENTITY): file
        for file in derived
        if file.get("task") and (file.suffix == "boldref" or file.get("desc") == "confounds")
    }
    return [file for key, file in begun.items() if key not in finished]


def build_run(
    scan: Scan, form: Form, derived: Sequence[File], raw: Sequence[File], is_task: bool
) -> Run:
    """Build a run with its mask, confounds, transform, timing and events.

    Parameters
    ----------
    scan : Scan
        The acquisition.
    form : Form
        The space and grid in which to analyse it.
    derived, raw : sequence of File
        The person's derivatives and raw files.
    is_task : bool
        Whether it needs events.

    Returns
    -------
    Run
        The first fault that is found becomes its ``problem``.
    """
    first = scan.files[0]
    run = Run(
        subject=first.entities["sub"],
        session=scan.session,
        task=scan.task,
        space=form.space,
        name=first.name(_IDENTITY),
        cohort=form.space.partition("+")[2] or None,
    )
    try:
        files, warnings = _one_series(scan.files_in(form, run.name))
        files = as_one_image(files)
        image = files[0]
        run = replace(run, name=image.name(), bold=tuple(f.path for f in files), warnings=warnings)
        confounds, confounds_json = matching.find_confounds(image, derived)
        mask = matching.find_mask(image, derived) if image.extension in NIFTI else None
        transform = scan.transform(run.space, image, derived)
        run = replace(
            run, confounds=confounds, confounds_json=confounds_json, mask=mask, transform=transform
        )
        sidecars = _derived_sidecars(image, derived)
        run = with_timing(run, sidecars, matching.find_sidecars(image, raw), is_task)
        if is_task:
            events = matching.find_events(image, raw) or matching.find_events(image, derived)
            if events is None:
                raise _no_events(run, raw)
            run = replace(run, events=events)
    except InputError as error:
        return replace(run, problem=str(error))
    return run


def _derived_sidecars(image: File, derived: Sequence[File]) -> list[Path]:
    """List a series' sidecars, after that of the series from which it was denoised."""
    if is_bold(image):
        return matching.find_sidecars(image, derived)
    sidecars = matching.companions(image, derived, suffix="bold", extension=".json")
    # XCP-D copies the timing into the sidecar of its unsmoothed series only.
    sources = select(sidecars, desc=(None, PREPROC)) or select(sidecars, desc="denoised")
    own = select(derived, desc=image.get("desc"))
    return [*(file.path for file in sources[:1]), *matching.find_sidecars(image, own)]


def _natural_order(file: File) -> tuple[str, ...]:
    """Return a sorting key under which numbers sort by value."""
    return tuple(value.zfill(12) if value.isdecimal() else value for value in file.key(_IDENTITY))


def _one_series(files: Sequence[File]) -> tuple[list[File], tuple[str, ...]]:
    """Keep the files of one reconstruction and, for multi-echo data, the combined series."""
    warnings: tuple[str, ...] = ()
    files = select(files, echo=None) or files
    files = select(files, part=None) or files
    reconstructions = sorted({file.get("rec") or "" for file in files})
    files = [file for file in files if (file.get("rec") or "") == reconstructions[0]]
    if len(reconstructions) > 1:
        others = listed(f"rec-{name}" for name in reconstructions[1:])
        warnings = (
            f"{files[0].name()} is used, and not the same scan's {others}. "
            "--bids-filter-file can choose another reconstruction.",
        )
    if len({file.get("echo") for file in files}) > 1:
        raise InputError(
            files[0].name(_IDENTITY),
            "it has separate echoes and no combined series",
            'Choose one with --bids-filter-file, as in {"bold": {"echo": 2}}.',
        )
    return files, warnings


def _no_events(run: Run, raw: Sequence[File]) -> InputError:
    """Make the error for a task run without events, naming any near misses."""
    near = [file.path.name for file in select(raw, suffix="events", task=run.task)]
    others = f" (these do not match it: {listed(near, 4)})" if near else ""
    return InputError(
        run.name,
        f"no events file was found in BIDS_DIR{others}",
        f"Add {run.name}_events.tsv or task-{run.task}_events.tsv to the raw dataset, and give "
        "that as BIDS_DIR. If this is a resting scan, name it with --rest-task.",
    )
