"""Series that XCP-D, tedana or AROMA has denoised: where they lie, and what was done to them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from bids_lateral.errors import InputError
from bids_lateral.inputs.bids import matching
from bids_lateral.inputs.bids.index import File, index_participant, only_one
from bids_lateral.inputs.bids.runs import is_bold
from bids_lateral.inputs.records import Run
from bids_lateral.inputs.tables import listed
from bids_lateral.settings import PREPROC, Settings

# XCP-D's --combine-runs joins the scans that differ in these.
_JOINED = ("run", "dir")
_FILTERED = (
    "XCP-D usually filters its series, which a task model cannot allow for: its t values may be "
    "too high. Compare with desc-preproc."
)


def with_denoised(
    settings: Settings, folder: Path, label: str, derived: Sequence[File]
) -> list[File]:
    """The person's files in ``folder``, and those of the tool that wrote ``--bold-desc``.

    The tools write a folder of their own, and leave masks, confounds and transforms in fMRIPrep's.
    """
    desc = settings.bold_desc
    if any(is_bold(file, desc) for file in derived):
        own = list(derived)
        fmriprep = _fmriprep_beside(settings, folder, label)
        derived = index_participant(fmriprep, label) if fmriprep else []
    else:
        found = _elsewhere(settings, folder, label, f"*_desc-{desc}_bold.*")
        if len(found) > 1:
            cause = f"several folders hold such files ({listed(map(str, found))})"
            raise InputError(f"--bold-desc {desc}", cause, "Name one with --derivatives.")
        own = [file for root in found for file in index_participant(root, label)]
    theirs = {file.path.name for file in own}
    return [*_without_joined(own, desc), *(f for f in derived if f.path.name not in theirs)]


def why_none(
    settings: Settings, folder: Path, label: str, derived: Sequence[File]
) -> InputError | None:
    """Why ``--bold-desc`` selects nothing, unless fMRIPrep's output has a reason of its own."""
    others = _elsewhere(settings, folder, label, "*_desc-*_bold.*")
    files = [*derived, *(file for root in others for file in index_participant(root, label))]
    descs = sorted({d for f in files if is_bold(f, d := f.get("desc") or PREPROC)})
    if settings.bold_desc in (descs or [PREPROC]):
        return None
    cause = f"no BOLD has desc-{settings.bold_desc}"
    remedy = "Give --derivatives the folder that holds it, in sub-*/func with a space in its name."
    if descs:
        cause += f" (found: {listed(descs)})"
        remedy = f"Choose among those, as in --bold-desc {descs[0]}."
    return InputError(folder / f"sub-{label}", cause, remedy)


def as_denoised(run: Run, derived: Sequence[File], settings: Settings) -> Run:
    """Add the volumes that XCP-D censored, and warn of whatever is to be done a second time."""
    image = next((file for file in derived if run.bold and file.path == run.bold[0]), None)
    if image is None or run.problem:
        return run
    try:
        outliers, motion = (_table(image, derived, suffix) for suffix in ("outliers", "motion"))
        is_filtered_task = outliers and run.events
        if is_filtered_task and run.confounds is None:
            raise InputError(
                run.name,
                "XCP-D may have dropped its first volumes, and the events cannot be timed without "
                "fMRIPrep's confounds table",
                "Put fMRIPrep's output in a folder named fmriprep beside XCP-D's.",
            )
    except InputError as error:
        return replace(run, problem=str(error))
    run = replace(run, outliers=outliers, confounds=run.confounds or motion)
    run = run.warned(*_repeats(settings, run.task))
    return run.warned(_FILTERED) if is_filtered_task else run


def _repeats(settings: Settings, task: str) -> Iterable[str]:
    name = f"The desc-{settings.bold_desc} series"
    yield f"{name} are analysed in place of fMRIPrep's, and are taken to be denoised already."
    flag, steps, fwhm = "--task-confounds", settings.task_confounds, settings.task_fwhm
    if settings.is_steady(task):
        flag, steps, fwhm = "--denoise", settings.denoise, settings.rest_fwhm
    if again := [step for step in steps if step != "scrub"]:
        yield (
            f"{name} are denoised a second time ({flag} {' '.join(again)}). Confounds from before "
            "the first denoising can put back the noise that it removed."
        )
    if fwhm and settings.is_smoothed:
        yield f"{name} are smoothed a second time, by {fwhm:g} mm. --smoothing-fwhm 0 prevents it."


def _table(image: File, files: Sequence[File], suffix: str) -> Path | None:
    """One of XCP-D's tables, which lie beside its series."""
    tables = matching.companions(image, files, suffix=suffix, extension=".tsv")
    tables = [file for file in tables if file.path.parent == image.path.parent]
    return only_one(tables, f"the {suffix} table of {image.name()}")


def _without_joined(files: Sequence[File], desc: str) -> list[File]:
    """Less the concatenation of several runs, which would count each of them twice."""
    bold, same = [file for file in files if is_bold(file, desc)], ("ses", "task", "acq")
    in_parts = {file.key(same) for file in bold if any(file.key(_JOINED))}
    joined = [file for file in bold if file.key(same) in in_parts and not any(file.key(_JOINED))]
    return [file for file in files if file not in joined]


def _neighbours(settings: Settings, folder: Path, label: str) -> list[Path]:
    """The person's other derivatives, in the study's folder or beside ``folder``."""
    found: dict[Path, Path] = {}
    for parent in (settings.bids_dir / "derivatives", folder.parent):
        for root in sorted(parent.glob("*/")):
            # Some releases write a folder of their own name within the one that they are given.
            for path in (root, root / root.name):
                if any(path.glob(f"sub-{label}/")):
                    found.setdefault(path.resolve(), path)
    ours = (folder.resolve(), settings.output_dir.resolve())
    return [path for real, path in found.items() if real not in ours]


def _elsewhere(settings: Settings, folder: Path, label: str, pattern: str) -> list[Path]:
    roots = _neighbours(settings, folder, label)
    return [root for root in roots if any(root.glob(f"sub-{label}/**/func/{pattern}"))]


def _fmriprep_beside(settings: Settings, folder: Path, label: str) -> Path | None:
    """None where ``folder`` is fMRIPrep's own."""
    if any(folder.glob(f"sub-{label}/**/func/*_desc-confounds_*.tsv")):
        return None
    return next((p for p in _neighbours(settings, folder, label) if p.name == "fmriprep"), None)
