"""Where fMRIPrep's output is, and what is known to be wrong with its version."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bids_lateral.brain.spaces import entity
from bids_lateral.errors import InputError
from bids_lateral.inputs.bids.index import File, list_folder, select
from bids_lateral.inputs.records import Run
from bids_lateral.inputs.tables import read_json
from bids_lateral.methods.verdict.doubts import Code, Doubt
from bids_lateral.settings import Settings

_OLDEST = (1, 2, 0)
_OLD_NAME = re.compile(r"_bold_(space-.*_preproc\.|confounds\.tsv)")
_DERIVED_NAME = re.compile(
    r"desc-(preproc|confounds|hmc|\w*[dD]enoised)|_bold_space-|_bold\.dtseries|\.func\.gii"
)


def derivatives_dir(settings: Settings) -> Path | None:
    """The folder that holds fMRIPrep's sub-* folders, if there is one."""
    if settings.derivatives is not None:
        candidates = [settings.derivatives / "fmriprep", settings.derivatives]
    else:
        default = settings.bids_dir / "derivatives" / "fmriprep"
        candidates = [default / "fmriprep", default, settings.bids_dir / "fmriprep"]
    for folder in candidates:
        if folder.is_dir() and list_folder(folder).participants:
            return folder
    if settings.derivatives is None and _is_derivative(settings.bids_dir):
        return settings.bids_dir
    return None


def no_derivatives(settings: Settings) -> InputError:
    if settings.derivatives is not None:
        cause = "it has no sub-* folders" if settings.derivatives.is_dir() else "no such folder"
        remedy = "Give --derivatives the folder that fMRIPrep wrote."
        return InputError(settings.derivatives, cause, remedy)
    remedy = "Run fMRIPrep first, and name its output folder with --derivatives."
    if others := sorted(settings.bids_dir.glob("derivatives/[fF][mM][rR][iI][pP]rep?*/")):
        remedy = f"Name fMRIPrep's output folder, such as: --derivatives {others[-1]}"
    elif series := next(settings.bids_dir.glob("derivatives/*/sub-*/**/*enoised*_bold.*"), None):
        folder = next(path for path in series.parents if path.parent.name == "derivatives")
        remedy += (
            f" Or use denoised data: --derivatives {folder} --bold-desc {entity(series, 'desc')}"
        )
    return InputError(settings.bids_dir, "no fMRIPrep derivatives in derivatives/fmriprep", remedy)


def read_description(folder: Path) -> dict[str, object]:
    """dataset_description.json, or nothing: no analysis depends on it."""
    try:
        return read_json(folder / "dataset_description.json")
    except InputError:
        return {}


def check_version(folder: Path) -> tuple[int, ...] | None:
    """fMRIPrep's version, where the folder states it; an error if it is too old to read."""
    description = read_description(folder)
    generated = description.get("GeneratedBy")
    pipelines = generated if isinstance(generated, list) else [generated]
    for pipeline in (*pipelines, description.get("PipelineDescription")):
        if not isinstance(pipeline, dict) or "fmriprep" not in str(pipeline.get("Name")).lower():
            continue
        if match := re.match(r"v?(\d+)\.(\d+)\.(\d+)", str(pipeline.get("Version"))):
            version = tuple(map(int, match.groups()))
            if (1, 0, 0) <= version < _OLDEST:
                raise _too_old(folder, f"fMRIPrep {match[0]}")
            return version
    return None


def allow_for_version(run: Run, version: tuple[int, ...]) -> Run:
    """Warn of a release's known faults. A misplaced mask could cut one side, so it is dropped."""
    if not run.bold:
        return run
    name = run.bold[0].name
    is_cifti = name.endswith(".dtseries.nii")
    if version == (23, 2, 0) and run.space != "T1w" and not (is_cifti or name.endswith(".gii")):
        warning = (
            "fMRIPrep 23.2.0 wrote wrong brain masks in template spaces, so its masks are not "
            "used. The BOLD series are sound; 23.2.1 corrects the masks."
        )
        return replace(run, mask=None).warned(warning)
    if is_cifti and (20, 0, 0) <= version <= (20, 0, 2):
        return run.warned(
            "fMRIPrep 20.0.0 to 20.0.2 resampled its CIFTI files to fsLR wrongly: rerun with a "
            "later version, or choose a volume with --space."
        )
    # The fault is in the registration of BOLD to T1w, through which every space is reached.
    # Both series were mended on one day, in 20.1.4 and 20.2.2.
    if (20, 1, 0) <= version <= (20, 1, 3) or (20, 2, 0) <= version <= (20, 2, 1):
        doubt = Doubt(
            Code.FMRIPREP_ORIENTATION,
            f"fMRIPrep {'.'.join(map(str, version))} misplaces scans of some orientations, so "
            "check the alignment in its report or rerun with 20.2.2 or later",
            "its issue 2307",
        )
        return run.warned(doubt)
    return run


def allow_for_field_maps(run: Run, version: tuple[int, ...], bids_dir: Path) -> Run:
    """Warn a run whose session has a phase-difference field map, in a release that spoils it."""
    # The 1.5 series was mended too, in 1.5.10.
    if not (_OLDEST <= version < (1, 5, 10) or (20,) <= version <= (20, 0, 5)):
        return run
    fmap = bids_dir / f"sub-{run.subject}" / (f"ses-{run.session}" if run.session else "") / "fmap"
    if not (any(fmap.glob("*_phasediff.*")) or any(fmap.glob("*_phase[12].*"))):
        return run
    return run.warned(
        f"fMRIPrep {'.'.join(map(str, version))} masked phase-difference field maps wrongly unless "
        "they were stored as RAS+, so the distortion correction may be faulty. Rerun with 20.2.2 "
        "or later."
    )


def why_no_bold(folder: Path, files: Sequence[File]) -> InputError:
    """The likeliest reason that a participant's folder has no preprocessed BOLD."""
    if any(_OLD_NAME.search(file.path.name) for file in files):
        return _too_old(folder, "an fMRIPrep before 1.2")
    if select(files, suffix="boldref", desc=("hmc", "coreg")):
        return InputError(
            folder,
            "no preprocessed BOLD: it looks like fMRIPrep's --level minimal or resampling output",
            "Rerun fMRIPrep with --level full --output-spaces MNI152NLin2009cAsym "
            "(and --cifti-output for surfaces).",
        )
    return InputError(
        folder,
        "no preprocessed BOLD (func/*_desc-preproc_bold.nii.gz, *.dtseries.nii or *.func.gii)",
        "Check that fMRIPrep finished for this person, and was run without --anat-only.",
    )


def _too_old(folder: Path, writer: str) -> InputError:
    cause = f"written by {writer}, whose file names are too old to read"
    return InputError(folder, cause, "Rerun with fMRIPrep 1.2 or later.")


def _is_derivative(folder: Path) -> bool:
    """By its files, since copies often lose or rewrite dataset_description.json."""
    return folder.is_dir() and any(
        _DERIVED_NAME.search(path.name)
        for label in list_folder(folder).participants[:5]
        for pattern in ("func/*", "ses-*/func/*", "anat/*")
        for path in (folder / f"sub-{label}").glob(pattern)
    )
