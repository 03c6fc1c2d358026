"""Find fMRIPrep's output folder and its version, and explain why it cannot be used."""

import re
from collections.abc import Sequence
from pathlib import Path

from bids_lateral.brain.spaces import entity
from bids_lateral.errors import InputError
from bids_lateral.inputs.bids.index import File, list_folder, select
from bids_lateral.inputs.bids.pipelines import datasets_in, last_pipeline, read_pipelines
from bids_lateral.inputs.tables import listed
from bids_lateral.settings import Settings

_OLDEST = (1, 2, 0)
_OLD_NAME = re.compile(r"_bold_(space-.*_preproc\.|confounds\.tsv)")
_DERIVED_NAME = re.compile(
    r"desc-(preproc|confounds|hmc|\w*[dD]enoised)|_bold_space-|_bold\.dtseries|\.func\.gii"
)


def derivatives_dir(settings: Settings) -> Path | None:
    """Find the folder that holds fMRIPrep's ``sub-*`` folders.

    Parameters
    ----------
    settings : Settings
        Gives the study and any ``--derivatives``.

    Returns
    -------
    Path or None
        The usual place if it holds people, else the study itself if that is a derivative, else
        the only folder that its description says fMRIPrep wrote. None if there is none, or several.
    """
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
    described = _described_as_fmriprep(settings)
    return described[0] if len(described) == 1 else None


def no_derivatives(settings: Settings) -> InputError:
    """Explain why `derivatives_dir` found no folder.

    Parameters
    ----------
    settings : Settings
        Gives the study and any ``--derivatives``.

    Returns
    -------
    InputError
        Its remedy names the likeliest folder, if there is one.
    """
    described = _described_as_fmriprep(settings)
    if described:
        cause = f"fMRIPrep wrote several folders here ({listed(map(str, described))})"
        remedy = f"Name one, such as: --derivatives {described[-1]}"
        return InputError(settings.derivatives or settings.bids_dir, cause, remedy)
    if settings.derivatives is not None:
        cause = "it has no sub-* folders" if settings.derivatives.is_dir() else "no such folder"
        remedy = "Give --derivatives the folder that fMRIPrep wrote."
        return InputError(settings.derivatives, cause, remedy)
    cause = "no fMRIPrep derivatives in derivatives/fmriprep"
    named_alike = sorted(settings.bids_dir.glob("derivatives/[fF][mM][rR][iI][pP]rep?*/"))
    if named_alike:
        remedy = f"Name fMRIPrep's output folder, such as: --derivatives {named_alike[-1]}"
        return InputError(settings.bids_dir, cause, remedy)
    remedy = "Run fMRIPrep first, and name its output folder with --derivatives."
    for folder in datasets_in(settings.bids_dir / "derivatives"):
        series = next(folder.glob("sub-*/**/*enoised*_bold.*"), None)
        if series is not None:
            desc = entity(series, "desc")
            remedy += f" Or use denoised data: --derivatives {folder} --bold-desc {desc}"
            break
    return InputError(settings.bids_dir, cause, remedy)


def check_version(folder: Path) -> tuple[int, ...] | None:
    """Read the version of fMRIPrep that a folder's data went through.

    Parameters
    ----------
    folder : Path
        fMRIPrep's output, or that of a later program which lists fMRIPrep in its description.

    Returns
    -------
    tuple of int or None
        None if the description does not give it.

    Raises
    ------
    InputError
        If that release's file names are too old to read.
    """
    for pipeline in read_pipelines(folder):
        if pipeline.is_fmriprep and pipeline.version:
            if (1, 0, 0) <= pipeline.version < _OLDEST:
                raise _too_old(folder, f"fMRIPrep {'.'.join(map(str, pipeline.version))}")
            return pipeline.version
    return None


def why_no_bold(folder: Path, files: Sequence[File]) -> InputError:
    """Give the likeliest reason that a person has no preprocessed BOLD.

    Parameters
    ----------
    folder : Path
        The person's folder in fMRIPrep's output.
    files : sequence of File
        The files in it.

    Returns
    -------
    InputError
        For the caller to raise.
    """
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


def _described_as_fmriprep(settings: Settings) -> list[Path]:
    """List the folders of any name that fMRIPrep wrote, counting a link and its target once."""
    folders: dict[Path, Path] = {}
    for folder in datasets_in(settings.derivatives or settings.bids_dir / "derivatives"):
        if last_pipeline(folder).is_fmriprep:
            folders.setdefault(folder.resolve(), folder)
    return list(folders.values())


def _too_old(folder: Path, writer: str) -> InputError:
    cause = f"written by {writer}, whose file names are too old to read"
    return InputError(folder, cause, "Rerun with fMRIPrep 1.2 or later.")


def _is_derivative(folder: Path) -> bool:
    """Judge by a few people's files, since copies often lose or rewrite the description."""
    if not folder.is_dir():
        return False
    for label in list_folder(folder).participants[:5]:
        for pattern in ("func/*", "ses-*/func/*", "anat/*"):
            paths = (folder / f"sub-{label}").glob(pattern)
            if any(_DERIVED_NAME.search(path.name) for path in paths):
                return True
    return False
