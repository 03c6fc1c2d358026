"""From preprocessed BOLD files to runs: one for each acquisition, whatever else was written."""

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

# Files that differ only in these show the same minutes in the scanner.
_VIEWS = ("rec", "echo", "part")
_IDENTITY = tuple(entity for entity in ACQUISITION_ENTITIES if entity not in _VIEWS)


def is_bold(file: File, desc: str = PREPROC) -> bool:
    """Magnitude BOLD with this ``desc``: by default fMRIPrep's, and no tool's denoised copy."""
    if not (file.get("sub") and file.get("task")) or file.path.parent.name != "func":
        return False
    if not file.has(part=(None, "mag")) or (file.get("rec") or "").lower() == "phase":
        return False
    if file.extension in NIFTI:
        return (file.suffix, file.get("desc")) == ("bold", desc)
    # Before 20.0, GIFTI names had no suffix.
    suffixes = {".dtseries.nii": ("bold",), ".func.gii": ("bold", "")}.get(file.extension, ())
    has_sides = file.extension == ".dtseries.nii" or file.get("hemi") is not None
    return has_sides and file.suffix in suffixes and (file.get("desc") or PREPROC) == desc


def group_runs(bold: Sequence[File]) -> list[Scan]:
    scans: dict[tuple[str, ...], Scan] = {}
    for file in sorted(bold, key=_natural_order):
        scans.setdefault(file.key(_IDENTITY), Scan(file.entities["task"], is_map=False)).add(file)
    return list(scans.values())


def unfinished_runs(derived: Sequence[File], desc: str = PREPROC) -> list[File]:
    """One file of each acquisition that fMRIPrep began, but that has no such BOLD."""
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
    """The run with everything that belongs to it; its first fault becomes its ``problem``."""
    first = scan.files[0]
    labels = first.entities["sub"], scan.session, scan.task, form.space
    run = Run(*labels, first.name(_IDENTITY), cohort=form.space.partition("+")[2] or None)
    try:
        files, warnings = _one_view(scan.files_in(form, run.name))
        image, *_ = files = as_one_image(files)
        run = replace(run, name=image.name(), bold=tuple(f.path for f in files), warnings=warnings)
        confounds, confounds_json = matching.find_confounds(image, derived)
        mask = matching.find_mask(image, derived) if image.extension in NIFTI else None
        transform = scan.transform(run.space, image, derived)
        run = replace(
            run, confounds=confounds, confounds_json=confounds_json, mask=mask, transform=transform
        )
        own = _own_sidecars(image, derived)
        run = with_timing(run, own, matching.find_sidecars(image, raw), is_task)
        if is_task:
            events = matching.find_events(image, raw) or matching.find_events(image, derived)
            if events is None:
                raise _no_events(run, raw)
            run = replace(run, events=events)
    except InputError as error:
        return replace(run, problem=str(error))
    return run


def _own_sidecars(image: File, derived: Sequence[File]) -> list[Path]:
    """A denoised series keeps the timing of fMRIPrep's, which its sidecar may not repeat."""
    if is_bold(image):
        return matching.find_sidecars(image, derived)
    sidecars = matching.companions(image, derived, suffix="bold", extension=".json")
    # XCP-D copies the timing into the sidecar of its unsmoothed series only.
    sources = select(sidecars, desc=(None, PREPROC)) or select(sidecars, desc="denoised")
    own = select(derived, desc=image.get("desc"))
    return [*(file.path for file in sources[:1]), *matching.find_sidecars(image, own)]


def _natural_order(file: File) -> tuple[str, ...]:
    return tuple(value.zfill(12) if value.isdecimal() else value for value in file.key(_IDENTITY))


def _one_view(files: Sequence[File]) -> tuple[list[File], tuple[str, ...]]:
    """The files of one reconstruction and, for multi-echo data, of the combined series."""
    warnings: tuple[str, ...] = ()
    for entity in ("echo", "part"):
        files = select(files, **{entity: None}) or files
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
    near = [file.path.name for file in select(raw, suffix="events", task=run.task)]
    others = f" (these do not match it: {listed(near, 4)})" if near else ""
    return InputError(
        run.name,
        f"no events file was found in BIDS_DIR{others}",
        f"Add {run.name}_events.tsv or task-{run.task}_events.tsv to the raw dataset, and give "
        "that as BIDS_DIR. If this is a resting scan, name it with --rest-task.",
    )
