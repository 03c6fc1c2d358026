"""Recognise the files that cannot be read as images, and say how to convert each kind."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from bids_lateral.brain.io.storage import is_gzipped, require_content
from bids_lateral.errors import InputError

_SUPPORTED = "Give a NIfTI, CIFTI, GIFTI, AFNI (BRIK/HEAD) or FreeSurfer (MGH) file."
_THEN_PREPROCESS = "then preprocess it with fMRIPrep, SPM, FSL or AFNI."
_SELECTOR = re.compile(r".*\[(.+)\]")
_GZIP_SIGNATURE = b"\x1f\x8b"


@dataclass(frozen=True)
class _Format:
    """A kind of file, known by a pattern for its extension or by one for its first bytes."""

    description: str
    remedy: str
    extension: str
    signature: bytes | None = None


_FORMATS = (
    _Format(
        "a DICOM file",
        f"Convert its folder to NIfTI with `dcm2niix`, {_THEN_PREPROCESS}",
        "dcm|dicom|ima",
        rb".{128}DICM",
    ),
    _Format(
        "a Philips PAR/REC file",
        f"Convert it to NIfTI with `dcm2niix` or nibabel's `parrec2nii`, {_THEN_PREPROCESS}",
        "par|rec",
        rb"# === DATA DESCRIPTION FILE",
    ),
    _Format("a MINC image", "Convert it to NIfTI with `mnc2nii`.", "mnc|mnc2", rb"CDF[\x01\x02]"),
    _Format(
        "a BrainVoyager file",
        "Export it from BrainVoyager as NIfTI, in MNI space.",
        "vmp|vtc|vmr|v16|fmr|stc|smp|mtc|glm|msk",
    ),
    _Format(
        "an AFNI surface dataset (NIML)",
        "Resample it to fsaverage or fsLR 32k, and convert it with `ConvertDset -o_gii`.",
        "dset|niml",
        rb"\s*<AFNI_dataset",
    ),
    _Format(
        "a MATLAB file or a transform, not an image",
        "For SPM.mat, give the contrast's spmT_*.nii, which lies beside it, or the scans.",
        "mat",
        rb"MATLAB \d",
    ),
    _Format(
        "an NRRD or MetaImage file",
        "Save it as NIfTI from 3D Slicer or ITK-SNAP.",
        "nrrd|nhdr|mha|mhd",
        rb"NRRD000|ObjectType = Image",
    ),
    _Format(
        "an MRtrix image", "Convert it to NIfTI with `mrconvert`.", "mif|mih", rb"mrtrix image"
    ),
    _Format(
        "a volume of interest from MRIcron or BrainVoyager",
        "Export it as NIfTI. MRIcron's .voi is gzipped NIfTI, so renaming it to .nii.gz is enough.",
        "voi",
    ),
    _Format(
        "a FreeSurfer label or annotation",
        "Make a mask of it with `mri_label2vol`.",
        "label|annot",
    ),
    _Format(
        "a FreeSurfer paint or curvature file",
        "Convert it to .mgh on fsaverage with `mri_surf2surf`.",
        "w|curv",
    ),
    _Format("an old FS-FAST image", "Convert it with `mri_convert`.", "bshort|bfloat|bhdr"),
    _Format(
        "an archive, or compressed by other means than gzip",
        "Unpack it first.",
        "zip|tar|tgz|7z|rar|bz2|xz|zst|z",
        rb"PK\x03\x04",
    ),
    _Format(
        "a picture, which holds no statistics",
        "Give the image file that it was drawn from.",
        "png|jpe?g|tiff?|pdf",
        rb"\x89PNG|%PDF",
    ),
)


def unsupported_error(path: Path) -> InputError:
    """Explain why a path whose extension is not that of a supported image cannot be read.

    Parameters
    ----------
    path : Path
        What was given as an image.

    Returns
    -------
    InputError
        It names the format if that is known, and how to convert it.
    """
    if path.is_dir():
        return _folder_error(path)
    selector = _SELECTOR.fullmatch(path.name)
    if selector and not path.exists():
        cause = "AFNI's selectors in square brackets are not understood"
        return InputError(path, cause, f"Give the dataset alone, and --brick {selector[1]}.")
    require_content(path)
    extension = Path(path.name.lower().removesuffix(".gz")).suffix.removeprefix(".")
    named = [kind for kind in _FORMATS if re.fullmatch(kind.extension, extension)]
    kind = _format_by_content(_first_bytes(path)) or (named[0] if named else None)
    if kind is None:
        return InputError(path, "this is not a supported kind of image", _SUPPORTED)
    return InputError(path, f"this is {kind.description}, which cannot be read", kind.remedy)


def check_not_misnamed(path: Path) -> None:
    """Refuse a file whose extension is a supported one, but which is plainly something else.

    Parameters
    ----------
    path : Path
        A file that failed to be read. If nothing is raised, it is probably damaged.
    """
    start = _first_bytes(path)
    kind = _format_by_content(start)
    if kind:
        cause = f"despite its extension this is {kind.description}, which cannot be read"
        raise InputError(path, cause, kind.remedy)
    if start.startswith(_GZIP_SIGNATURE) and not is_gzipped(path):
        raise InputError(
            path, "it is gzipped, but its name does not say so", "Add .gz to its name."
        )
    if is_gzipped(path) and (start[344:347] == b"n+1" or start[4:7] == b"n+2"):
        raise InputError(path, "it is not gzipped, despite its name", "Remove .gz from its name.")


def _first_bytes(path: Path) -> bytes:
    with suppress(OSError), path.open("rb") as file:
        return file.read(512)
    return b""


def _format_by_content(start: bytes) -> _Format | None:
    for kind in _FORMATS:
        if kind.signature and re.match(kind.signature, start, re.DOTALL):
            return kind
    return None


def _folder_error(folder: Path) -> InputError:
    remedy = "Give the path of the image file itself."
    if folder.suffix in (".feat", ".gfeat"):
        remedy = (
            "Give its stats/zstat1.nii.gz as a map, or its filtered_func_data.nii.gz as a scan."
        )
    elif (folder / "SPM.mat").exists():
        remedy = "Give the contrast's spmT_*.nii, which lies in it."
    elif any(folder.glob("*.dcm")) or any(folder.glob("*.IMA")) or (folder / "DICOMDIR").exists():
        cause = "this is a folder of DICOM files, which cannot be read"
        return InputError(folder, cause, f"Convert it with `dcm2niix`, {_THEN_PREPROCESS}")
    return InputError(folder, "this is not a file", remedy)
