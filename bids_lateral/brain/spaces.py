"""The labels of spaces, which of them have shipped atlases, and how file names give them."""

import re
from pathlib import Path
from typing import Protocol

DATA = Path(__file__).parents[1] / "data"

MNI2009 = "MNI152NLin2009cAsym"
MNI6 = "MNI152NLin6Asym"
MNI_SPACES = (MNI2009, MNI6)
# BIDS's name for the template of SPM12 and CONN. It is registered to MNI6, and uses its atlases.
SPM_SPACE = "IXI549Space"
NATIVE = "T1w"
# Vertices in one hemisphere. fsLR's 164k mesh has as many as fsaverage and is not supported.
SURFACE_SPACES = {
    32492: "fsLR",
    59292: "fsLR",
    163842: "fsaverage",
    40962: "fsaverage6",
    10242: "fsaverage5",
}
ATLAS_SPACES = (*MNI_SPACES, "fsLR", "fsaverage", "fsaverage5", "fsaverage6")
_ADULT_MNI = f"MNI(152.*|Colin27)?|{SPM_SPACE}"
_INDIVIDUAL = "T1w|T2w|anat|func|boldref|sbref|run|session|individual|(fs)?native|orig|scanner"
_AFNI_OWN_VIEW = re.compile(r"\+(orig|acpc)(\.|\.HEAD|\.BRIK.*)?$")
# From T1w space, one file leads to an MNI template. From another template, a pair of files does.
Transform = Path | tuple[Path, ...]


class _Named(Protocol):
    """A file on disk or in memory."""

    @property
    def name(self) -> str: ...


def transform_files(transform: Transform | None) -> tuple[Path, ...]:
    """List a transform's files, in the order in which points pass through them."""
    if isinstance(transform, tuple):
        return transform
    return (Path(transform),) if transform else ()


def entity(path: _Named, key: str) -> str | None:
    """Return the value of the BIDS entity ``key`` in a file's name, or None if it has none."""
    match = re.search(rf"(?:^|_){key}-([A-Za-z0-9+]+)", path.name)
    return match[1] if match else None


def named_space(path: _Named) -> str | None:
    """Find the space that a file's name gives.

    Parameters
    ----------
    path : Path or MemoryFile
        The file.

    Returns
    -------
    str or None
        Its ``space-`` label, with the cohort if it has one, as in ``MNIPediatricAsym+2``. An AFNI
        dataset in the ``+orig`` or ``+acpc`` view is in the person's own space, ``T1w``.
    """
    if _AFNI_OWN_VIEW.search(path.name):
        return NATIVE
    space = entity(path, "space")
    if space is None:
        return None
    space = space.removesuffix("+tlrc")
    cohort = entity(path, "cohort")
    return f"{space}+{cohort}" if cohort and "+" not in space else space


def analysed_as(space: str) -> str:
    """Return the space whose atlases and template serve a space: MNI6 for SPM's, else itself."""
    return MNI6 if space == SPM_SPACE else space


def is_individual(space: str) -> bool:
    """Tell whether a space is one person's own, where the sign of x does not give the side."""
    return bool(re.fullmatch(_INDIVIDUAL, space, re.IGNORECASE))


def share_masks(space: str, other: str) -> bool:
    """Tell whether a mask in one space can be used in another.

    The adult MNI templates agree to a few millimetres, so a mask in one serves the others.
    """
    return space == other or all(re.fullmatch(_ADULT_MNI, label) for label in (space, other))
