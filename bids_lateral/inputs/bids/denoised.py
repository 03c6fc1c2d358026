"""Find the series that XCP-D, tedana or AROMA has denoised, and join them to fMRIPrep's files.

These programs write a folder of their own, and leave masks, confounds and transforms in fMRIPrep's.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from bids_lateral.errors import InputError
from bids_lateral.inputs.bids import matching, xcpd
from bids_lateral.inputs.bids.fmriprep import check_version
from bids_lateral.inputs.bids.index import File, index_participant
from bids_lateral.inputs.bids.pipelines import datasets_in, last_pipeline, read_description
from bids_lateral.inputs.bids.runs import is_bold
from bids_lateral.inputs.records import Run
from bids_lateral.inputs.tables import listed
from bids_lateral.settings import PREPROC, Settings


def index_denoised(settings: Settings, folder: Path, label: str) -> tuple[list[File], Path]:
    """Index a person's denoised series together with the fMRIPrep output that they came from.

    Parameters
    ----------
    settings : Settings
        Its ``bold_desc`` names the series.
    folder : Path
        The derivatives folder: fMRIPrep's, or the denoising program's.
    label : str
        The person, without "sub-".

    Returns
    -------
    files : list of File
        The files of both folders, without concatenated runs.
    source : Path
        fMRIPrep's folder, or ``folder`` if that was not found.

    Raises
    ------
    InputError
        If several folders could hold the series, or could be their source.
    """
    desc = settings.bold_desc
    given = index_participant(folder, label)
    if any(is_bold(file, desc) for file in given):
        denoised = given
        source = _source_of(folder, settings, label) or folder
    else:
        roots = _neighbours_with(settings, folder, label, f"*_desc-{desc}_*bold.*")
        if len(roots) > 1:
            cause = f"several folders hold such files ({listed(map(str, roots))})"
            raise InputError(f"--bold-desc {desc}", cause, "Name one with --derivatives.")
        if not roots:
            return given, folder
        denoised = index_participant(roots[0], label)
        linked = None if settings.derivatives else _linked_source(roots[0], settings, label)
        source = linked or folder
    preprocessed = given if source == folder else index_participant(source, label)
    names = {file.path.name for file in denoised}
    files = [*denoised, *(file for file in preprocessed if file.path.name not in names)]
    return [file for file in files if not _is_concatenated(file, files, desc)], source


def why_none(
    settings: Settings, folder: Path, label: str, derived: Sequence[File]
) -> InputError | None:
    """Explain why ``--bold-desc`` selects no series.

    Parameters
    ----------
    settings : Settings
        Its ``bold_desc`` names the series.
    folder : Path
        The derivatives folder.
    label : str
        The person, without "sub-".
    derived : sequence of File
        The person's files in that folder.

    Returns
    -------
    InputError or None
        It lists the labels that there are. None if the reason lies in fMRIPrep's own output.
    """
    files = list(derived)
    for root in _neighbours_with(settings, folder, label, "*_desc-*_bold.*"):
        files += index_participant(root, label)
    descs = set()
    for file in files:
        desc = file.get("desc") or PREPROC
        if is_bold(file, desc):
            descs.add(desc)
    if settings.bold_desc in (descs or {PREPROC}):
        return None
    cause = f"no BOLD has desc-{settings.bold_desc}"
    remedy = "Give --derivatives the folder that holds it, in sub-*/func with a space in its name."
    if descs:
        cause += f" (found: {listed(sorted(descs))})"
        remedy = f"Choose among those, as in --bold-desc {min(descs)}."
    return InputError(folder / f"sub-{label}", cause, remedy)


def as_denoised(run: Run, settings: Settings) -> Run:
    """Add what XCP-D did to a denoised run, and warn of any step that would be done twice.

    Parameters
    ----------
    run : Run
        A run of the series that ``--bold-desc`` names.
    settings : Settings
        Gives the denoising and smoothing that were asked for.

    Returns
    -------
    Run
        With a ``problem`` if its events cannot be timed.
    """
    if run.problem or not run.bold:
        return run
    is_unfiltered = False
    try:
        if xcpd.is_xcpd_series(run.bold[0]):
            run = xcpd.with_xcpd_tables(run)
            if run.events:
                _require_timing(run)
            run = run.warned(*xcpd.filter_warnings(run.bold[0], is_task=run.events is not None))
            is_unfiltered = xcpd.read_passband(run.bold[0]) == xcpd.Passband()
    except InputError as error:
        return replace(run, problem=str(error))
    return run.warned(*_repeated_steps(settings, run.task, is_unfiltered))


def _require_timing(run: Run) -> None:
    """Refuse a task run of XCP-D's whose volumes cannot be placed on the events' clock."""
    if not xcpd.knows_dummy_scans(run):
        raise InputError(
            run.name,
            "XCP-D may have dropped its first volumes, and the events cannot be timed without "
            "fMRIPrep's confounds table or XCP-D's desc-linc_qc.tsv",
            "Put fMRIPrep's output, with its dataset_description.json, beside XCP-D's.",
        )


def _repeated_steps(settings: Settings, task: str, is_unfiltered: bool) -> Iterator[str]:
    """Say that the series count as denoised, and warn of each step that is asked for again."""
    name = f"The desc-{settings.bold_desc} series"
    yield f"{name} are analysed in place of fMRIPrep's, and are taken to be denoised already."
    is_steady = settings.is_steady(task)
    flag = "--denoise" if is_steady else "--task-confounds"
    steps = settings.denoise if is_steady else settings.task_confounds
    fwhm = settings.rest_fwhm if is_steady else settings.task_fwhm
    if is_steady and is_unfiltered and "bandpass" not in steps:
        yield f"{name} have no temporal filter, by their sidecar. --denoise bandpass adds one."
    harmless = ("scrub", "bandpass") if is_unfiltered else ("scrub",)
    repeated = [step for step in steps if step not in harmless]
    if repeated:
        yield (
            f"{name} are denoised a second time ({flag} {' '.join(repeated)}). Confounds from "
            "before the first denoising can put back the noise that it removed."
        )
    if fwhm and settings.is_smoothed:
        yield f"{name} are smoothed a second time, by {fwhm:g} mm. --smoothing-fwhm 0 prevents it."


def _is_concatenated(file: File, files: Sequence[File], desc: str) -> bool:
    """Tell whether a series joins several others, each of which it would count a second time.

    XCP-D drops ``run`` from the name of such a series. It drops ``dir`` too, but not up to 0.6.0.
    """
    if file.get("run") or not is_bold(file, desc):
        return False
    if matching.companions(file, files, desc="confounds", extension=".tsv"):
        # fMRIPrep knows an acquisition of this very name.
        return False
    shared = ("ses", "task", "acq")
    alike = [other for other in files if other.key(shared) == file.key(shared)]
    parts = [other for other in alike if is_bold(other, desc)]
    if file.get("dir"):
        return any(part.get("run") and part.get("dir") == file.get("dir") for part in parts)
    return any(part.get("run") or part.get("dir") for part in parts)


def _neighbours(settings: Settings, folder: Path, label: str) -> list[Path]:
    """List the person's other derivatives datasets, in the study or beside ``folder``."""
    parents = [settings.bids_dir / "derivatives", folder.parent]
    if folder.parent.absolute().parent.name == "derivatives":
        parents.append(folder.parent.absolute().parent)
    found: dict[Path, Path] = {}
    for parent in parents:
        for root in datasets_in(parent):
            if (root / f"sub-{label}").is_dir():
                found.setdefault(root.resolve(), root)
    excluded = (folder.resolve(), settings.output_dir.resolve())
    return [root for real, root in found.items() if real not in excluded]


def _neighbours_with(settings: Settings, folder: Path, label: str, pattern: str) -> list[Path]:
    """List those neighbours in which the person has a functional file that matches a pattern."""
    roots = _neighbours(settings, folder, label)
    return [root for root in roots if any(root.glob(f"sub-{label}/**/func/{pattern}"))]


def _fmriprep_neighbours(settings: Settings, folder: Path, label: str) -> list[Path]:
    """List the neighbours that fMRIPrep wrote. The name counts only if there is no description."""
    roots = []
    for root in _neighbours(settings, folder, label):
        pipeline = last_pipeline(root)
        if pipeline.is_fmriprep or (not pipeline.name and root.name == "fmriprep"):
            roots.append(root)
    return roots


def _linked_source(denoised: Path, settings: Settings, label: str) -> Path | None:
    """Find the fMRIPrep folder that a dataset's description identifies, by its path or version."""
    links = read_description(denoised).get("DatasetLinks")
    link = links.get("preprocessed") if isinstance(links, dict) else None
    candidates = _fmriprep_neighbours(settings, denoised, label)
    version = check_version(denoised)
    if version is not None:
        candidates = [root for root in candidates if last_pipeline(root).version == version]
    if isinstance(link, str):
        # The path is often a container's, of which at most the last part still holds.
        path = denoised / link.removeprefix("file://")
        for root in candidates:
            if root.resolve() == path.resolve():
                return root
        named = [root for root in candidates if root.name == path.name]
        if len(named) == 1:
            return named[0]
    return candidates[0] if version is not None and len(candidates) == 1 else None


def _source_of(denoised: Path, settings: Settings, label: str) -> Path | None:
    """Find the fMRIPrep folder behind a denoised dataset; None if that is fMRIPrep's own."""
    if any(denoised.glob(f"sub-{label}/**/func/*_desc-confounds_*.tsv")):
        return None
    linked = _linked_source(denoised, settings, label)
    if linked is not None:
        return linked
    candidates = _fmriprep_neighbours(settings, denoised, label)
    for root in candidates:
        if root.name == "fmriprep":
            return root
    if len(candidates) > 1:
        cause = f"several fMRIPrep folders could be its source ({listed(map(str, candidates))})"
        raise InputError(denoised, cause, "Give --derivatives the one that was denoised.")
    return candidates[0] if candidates else None
