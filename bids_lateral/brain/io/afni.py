"""Read the headers of AFNI datasets, whether BRIK/HEAD or NIfTI with AFNI's extension.

The attributes are described in AFNI's ``README.attributes``. A dataset's volumes are called
sub-bricks, and a dataset of statistics is called a bucket.
"""

import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import nibabel as nib
import numpy as np
from nibabel import brikhead

from bids_lateral.brain.io.memory_file import Source
from bids_lateral.brain.io.storage import check_size, readable, require_content
from bids_lateral.brain.spaces import MNI6, MNI2009, share_masks
from bids_lateral.errors import InputError

# AFNI's users name a dataset by its view, with or without an extension: stats+tlrc.
_DATASET_NAME = re.compile(
    r"(.*)(\.HEAD|\.BRIK(\.gz|\.bz2)?|(?:(?<=\+orig)|(?<=\+acpc)|(?<=\+tlrc))\.?)"
)
_BRIK_EXTENSIONS = (".BRIK", ".BRIK.gz", ".BRIK.bz2")
_NIFTI_EXTENSION_CODE = 4
# The attributes that a .HEAD file must have, and the least number of values in each.
_MANDATORY_COUNTS = {
    "DATASET_RANK": 2,
    "DATASET_DIMENSIONS": 3,
    "ORIENT_SPECIFIC": 3,
    "ORIGIN": 3,
    "DELTA": 3,
    "BRICK_TYPES": 1,
}

_OWN_SPACE = "ORIG"
# AFNI also gives this label to data in a template that it was told nothing about.
_GENERIC_TALAIRACH = "TLRC"
_MNI_LABELS = {
    "MNI": MNI6,
    "MNI_152": MNI6,
    "MNI_FSL": MNI6,
    "MNI_SPM2": MNI6,
    "MNI_N27": MNI6,
    "MNI_OTHER": MNI6,
    "MNI_2009c_asym": MNI2009,
}
# The values of NIfTI's sform_code.
_SCANNER, _ALIGNED, _TALAIRACH, _MNI, _OTHER_TEMPLATE = 1, 2, 3, 4, 5
# The first value of SCENE_DATA is 0 for +orig, 1 for +acpc and 2 for +tlrc.
_TEMPLATE_VIEW = 2
_SECONDS_PER_UNIT = {77001: 1e-3, 77002: 1.0}
# For each code of ORIENT_SPECIFIC, the axis along which the voxels run: x, y or z.
_AXIS_OF_ORIENTATION = (0, 0, 1, 1, 2, 2)
_DICOM_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
# AFNI numbers its statistics as NIfTI numbers its intents.
_INTENT_OF_SYMBOL = {"Correl": 2, "Ttest": 3, "Ftest": 4, "Zscore": 5}


@dataclass(frozen=True)
class AfniAttributes:
    """What AFNI records about a dataset beyond its grid.

    Attributes
    ----------
    labels : tuple of str
        The label of each sub-brick.
    intents : tuple of int
        The statistic in each sub-brick as a NIfTI intent code, or 0 for none.
    space : str or None
        AFNI's name for the space, such as ``ORIG``, ``MNI`` or ``TT_N27``, if it can be trusted.
    factors : tuple of float or None
        What each sub-brick's stored values are to be multiplied by, if they are scaled.
    """

    labels: tuple[str, ...]
    intents: tuple[int, ...]
    space: str | None
    factors: tuple[float, ...] | None = None

    @property
    def is_bucket(self) -> bool:
        """Whether the sub-bricks are a model's statistics or coefficients, not time points."""
        return any(self.intents) or any(label.endswith("_Coef") for label in self.labels)


def brik_files(path: Source) -> tuple[Path, Path] | None:
    """Find the .HEAD and the .BRIK of the dataset that a path names.

    Parameters
    ----------
    path : Path or MemoryFile
        Either of the two files, or the dataset's name without an extension.

    Returns
    -------
    tuple of Path, or None
        The two files, which need not exist, or None if the name is not an AFNI dataset's.
    """
    match = _DATASET_NAME.fullmatch(path.name)
    if not match or not isinstance(path, Path):
        return None
    head = path.with_name(match[1] + ".HEAD")
    if match[2] in _BRIK_EXTENSIONS and path.exists():
        return head, path
    candidates = [path.with_name(match[1] + extension) for extension in _BRIK_EXTENSIONS]
    present = [brik for brik in candidates if brik.exists() or brik.is_symlink()]
    return head, (present or candidates)[0]


def read_head(path: Path) -> tuple[nib.Nifti1Header, AfniAttributes]:
    """Read a .HEAD file, and describe its .BRIK in NIfTI's terms.

    Parameters
    ----------
    path : Path
        The .HEAD file.

    Returns
    -------
    header : Nifti1Header
        The shape, data type, affine and repetition time.
    attributes : AfniAttributes
        The rest.
    """
    require_content(path)
    with readable(path):
        text = path.read_text("latin1").rstrip()
        # AFNI's own default, for old datasets.
        info: dict[str, Any] = {"BYTEORDER_STRING": "native"}
        info |= brikhead.parse_AFNI_header(io.StringIO(text))
        for name, count in _MANDATORY_COUNTS.items():
            if len(_values(info, name)) < count:
                raise ValueError(f"its {name} is missing or incomplete")
        if len(set(_values(info, "BRICK_TYPES"))) > 1:
            cause = "its sub-bricks are stored in different data types"
            raise InputError(path, cause, "Convert it with `3dAFNItoNIFTI -float`.")
        afni_header = brikhead.AFNIHeader(info)
        nx, ny, nz, n_bricks = afni_header.get_data_shape()
        check_size(path, nx * ny * nz, n_bricks)

        dtype = afni_header.get_data_dtype()
        header = nib.nifti1.Nifti1PairHeader(endianness=dtype.str[0].replace("|", "<"))
        header.set_data_dtype(dtype)
        header.set_data_shape((nx, ny, nz, n_bricks))
        header["pixdim"][4] = _repetition_time(info)
        space = _space_of_brik(info)
        header.set_sform(_affine(path, afni_header), _sform_code(space))
        scaling = afni_header.get_data_scaling()
        factors = None if scaling is None else tuple(scaling)
        attributes = AfniAttributes(
            _labels(info, n_bricks), _intents(info, n_bricks), space, factors
        )
    return header, attributes


def read_extension(header: nib.Nifti1Header) -> AfniAttributes | None:
    """Read the attributes that AFNI stores in a NIfTI header's extension.

    Other programs copy the extension without updating it. So it is used only if it describes an
    image of the header's size, and its space only if that agrees with the header's sform code.

    Parameters
    ----------
    header : Nifti1Header
        The image's header.

    Returns
    -------
    AfniAttributes or None
        None if there is no extension that fits the image.
    """
    found = [each for each in header.extensions if each.get_code() == _NIFTI_EXTENSION_CODE]
    if not found:
        return None
    shape = header.get_data_shape()
    n_bricks = int(np.prod(shape[3:]))
    try:
        root = ElementTree.fromstring(found[0].content.rstrip(b"\0").decode("latin1"))
        nx, ny, nz, nt, nu = map(int, root.attrib["NIfTI_nums"].split(",")[:5])
        info: dict[str, Any] = {
            element.get("atr_name", ""): _xml_value(element) for element in root
        }
        labels = _labels(info, n_bricks)
        intents = _intents(info, n_bricks)
    except (ElementTree.ParseError, KeyError, IndexError, ValueError):
        return None
    if (nx, ny, nz) != shape[:3] or max(nt, nu, 1) != n_bricks:
        return None
    space = info.get("TEMPLATE_SPACE")
    # A NIfTI header says "scanner" too often by mistake for that to rule out a template.
    if space == _OWN_SPACE or header["sform_code"] not in (_sform_code(space), _OTHER_TEMPLATE):
        space = None
    return AfniAttributes(labels, intents, space)


def resolve_space(
    path: Source, afni_space: str | None, given: str | None
) -> tuple[str | None, list[str]]:
    """Check the space that was given for a dataset against the one that AFNI recorded.

    Parameters
    ----------
    path : Path or MemoryFile
        The dataset, for messages.
    afni_space : str or None
        `AfniAttributes.space`.
    given : str or None
        The space that the user or the file's name gave.

    Returns
    -------
    space : str or None
        ``given`` or, without it, the MNI template that AFNI recorded.
    warnings : list of str

    Raises
    ------
    InputError
        If the dataset would be taken for MNI, and AFNI says that it is not.
    """
    if afni_space is None or (given and not share_masks(given, MNI6)):
        return given, []
    if afni_space in _MNI_LABELS:
        return given or _MNI_LABELS[afni_space], []
    relabel = "If it is in MNI space after all, relabel it with `3drefit -view tlrc -space MNI`."
    if afni_space == _OWN_SPACE:
        cause = "AFNI marks it as lying in the person's own space, not in a template"
        raise InputError(path, cause, f"Give the person's T1 with --t1, and no --space. {relabel}")
    if afni_space == _GENERIC_TALAIRACH and given:
        warning = (
            f"AFNI marks {path.name} as Talairach (TLRC), but it is analysed as {given}. If it "
            "really is in Talairach space, the regions lie up to a centimetre from their places."
        )
        return given, [warning]
    if _sform_code(afni_space) == _TALAIRACH:
        cause = f"AFNI marks it as Talairach ({afni_space}), which is not MNI space"
        raise InputError(path, cause, f"Convert it with `3dWarp -tta2mni`. {relabel}")
    cause = f"AFNI marks it as lying in {afni_space}, for which there is no atlas"
    raise InputError(path, cause, f"Give the +orig dataset and the T1 with --t1. {relabel}")


def _values(info: dict[str, Any], name: str) -> list[Any]:
    """Return a numeric attribute as a list; nibabel unwraps those with a single value."""
    return np.atleast_1d(info.get(name, [])).tolist()


def _xml_value(element: ElementTree.Element) -> str | list[float]:
    """Decode one attribute of the extension. AFNI splits a long string into quoted pieces."""
    text = element.text or ""
    if element.get("ni_type") == "String":
        return "".join(re.findall(r'"([^"]*)"', text))
    return [float(number) for number in text.split()]


def _labels(info: dict[str, Any], n_bricks: int) -> tuple[str, ...]:
    stored = info.get("BRICK_LABS", "").split("~")[:n_bricks]
    return tuple(stored + [""] * (n_bricks - len(stored)))


def _intents(info: dict[str, Any], n_bricks: int) -> tuple[int, ...]:
    """Find each sub-brick's statistic, which AFNI stores both as text and as numbers."""
    intents = [0] * n_bricks
    symbols = info.get("BRICK_STATSYM", "").split(";")[:n_bricks]
    for brick, symbol in enumerate(symbols):
        intents[brick] = _INTENT_OF_SYMBOL.get(symbol.partition("(")[0], 0)
    # Each entry is a sub-brick, its statistic, a count of parameters, and the parameters.
    numbers = _values(info, "BRICK_STATAUX")
    while numbers:
        brick, intent, n_parameters = map(int, numbers[:3])
        intents[brick] = intent
        numbers = numbers[3 + max(n_parameters, 0) :]
    return tuple(intents)


def _space_of_brik(info: dict[str, Any]) -> str | None:
    view = _values(info, "SCENE_DATA")[:1]
    if view and view[0] != _TEMPLATE_VIEW:
        return _OWN_SPACE
    space = info.get("TEMPLATE_SPACE") or None
    # A change of view alone leaves the old label behind.
    return None if view and space in (_OWN_SPACE, "ACPC") else space


def _sform_code(space: Any) -> int:
    """Return the code that AFNI writes into a NIfTI header for one of its spaces."""
    if space is None:
        return _ALIGNED
    if space == _OWN_SPACE:
        return _SCANNER
    if space == _GENERIC_TALAIRACH or str(space).startswith("TT_"):
        return _TALAIRACH
    return _MNI if str(space) in _MNI_LABELS else _OTHER_TEMPLATE


def _repetition_time(info: dict[str, Any]) -> float:
    """Return the time step in seconds, or 0 if the dataset has no time axis."""
    if "TAXIS_FLOATS" not in info:
        return 0.0
    unit = _values(info, "TAXIS_NUMS")[2]
    return _values(info, "TAXIS_FLOATS")[1] * _SECONDS_PER_UNIT.get(unit, 0.0)


def _affine(path: Path, header: brikhead.AFNIHeader) -> np.ndarray:
    """Return the voxel-to-RAS affine, provided that AFNI's two records agree on left and right."""
    info = header.info
    cardinal = np.zeros((4, 4))
    cardinal[3, 3] = 1
    for column, orientation in enumerate(info["ORIENT_SPECIFIC"]):
        row = _AXIS_OF_ORIENTATION[orientation]
        cardinal[row, column] = info["DELTA"][column]
        cardinal[row, 3] = info["ORIGIN"][column]
    cardinal = _DICOM_TO_RAS @ cardinal
    if "IJK_TO_DICOM_REAL" not in info:
        return cardinal
    oblique = header.get_affine()
    is_mirrored = np.linalg.det(oblique) * np.linalg.det(cardinal) < 0
    if is_mirrored or oblique[0, :3] @ cardinal[0, :3] < 0:
        raise InputError(
            path,
            "its ORIENT_SPECIFIC and IJK_TO_DICOM_REAL disagree on left and right",
            "Find out which side is which. `3drefit -deoblique` keeps the one that AFNI displays.",
        )
    return oblique
