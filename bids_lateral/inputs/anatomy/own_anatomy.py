"""Choose the T1, brain mask, transforms and lesions that show a result on the person's brain."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from os.path import lexists
from pathlib import Path

import numpy as np

from bids_lateral.brain.regions.lesions import LesionMask, lesion_files
from bids_lateral.brain.registration.own_brain import OwnBrain
from bids_lateral.brain.registration.transforms import space_after
from bids_lateral.brain.spaces import MNI_SPACES, NATIVE, SURFACE_SPACES, entity, share_masks
from bids_lateral.inputs.anatomy.lesion_files import session_of
from bids_lateral.inputs.anatomy.lesion_routes import choose_lesions, find_warp
from bids_lateral.inputs.bids.index import NIFTI
from bids_lateral.inputs.bids.matching import serving_sessions
from bids_lateral.inputs.records import Participant
from bids_lateral.settings import Settings

# The desc- label of a map that we resampled to T1w space, for viewing only, starts with this.
RESAMPLED = "resampledFrom"


@dataclass(frozen=True)
class AnatomyFiles:
    """The files of one T1w space. A transform may be stored in either direction.

    Attributes
    ----------
    t1 : Path
        The preprocessed T1.
    brain_mask : Path or None
        Its brain mask.
    warp : Path or None
        The transform to the data's template; None for data in T1w space.
    adult_warp : Path or None
        The transform to a template whose shipped brain mask can stand in for ``brain_mask``.
    lesions : tuple of LesionMask
        Masks whose transforms end in this T1w space.
    """

    t1: Path
    brain_mask: Path | None
    warp: Path | None
    adult_warp: Path | None
    lesions: tuple[LesionMask, ...] = ()

    @property
    def files(self) -> list[Path]:
        """Every file that is read, each once."""
        found = (self.t1, self.brain_mask or self.adult_warp, self.warp)
        return list(dict.fromkeys([*filter(None, found), *lesion_files(self.lesions)]))


@dataclass(frozen=True)
class RegisteredAnatomy(AnatomyFiles):
    """The anatomy of an analysis with ``--t1``. Its brain has been cut out already.

    Attributes
    ----------
    brain : OwnBrain
        The T1 without the face, in the world coordinates of the data.
    boldref : ndarray of shape (n_locations,), optional
        The BOLD image by which a map was aligned, on the map's grid.
    transforms : tuple of Path
        The saved transforms: the T1's, and those of the data.
    data_transform : Path
        The one that serves the world of ``brain``.
    """

    brain: OwnBrain | None = None
    boldref: np.ndarray | None = field(default=None, compare=False)
    transforms: tuple[Path, ...] = ()
    data_transform: Path | None = None

    @property
    def files(self) -> list[Path]:
        """The files from which the pictures are made."""
        return [self.t1, *self.transforms, *(lesion.path for lesion in self.lesions)]


def choose_anatomy(
    settings: Settings, person: Participant, session: str | None, space: str
) -> AnatomyFiles | str | None:
    """Choose the anatomy on which to show one analysis.

    Parameters
    ----------
    settings : Settings
        Gives any ``--lesion-mask``.
    person : Participant
        The person's anatomy and masks.
    session : str or None
        The session that is analysed.
    space : str
        The space that is analysed.

    Returns
    -------
    AnatomyFiles or str or None
        The files, or a clause that says which is missing. None for a surface, and for a person
        who has none of fMRIPrep's anatomy.
    """
    t1s = [path for path in person.anatomy if entity(path, "desc") == "preproc"]
    warps = [path for path in person.anatomy if path.suffix == ".h5"]
    if space in SURFACE_SPACES.values() or not (t1s or warps):
        return None
    sessions = serving_sessions(session, map(session_of, warps or t1s))
    if len(sessions) > 1:
        return "each session has a T1w space of its own, and none is known to be this one's"
    t1s = [path for path in t1s if session_of(path) in sessions]
    warps = [path for path in warps if session_of(path) in sessions]
    if not t1s:
        return "fMRIPrep's anat/*_desc-preproc_T1w.nii.gz was not found"
    warp = find_warp(warps, [(space, NATIVE)])
    if warp is None and space != NATIVE:
        return f"fMRIPrep's anat/*_from-{space}_to-T1w_mode-image_xfm.h5 was not found"
    adult_warp = find_warp(warps, [(template, NATIVE) for template in MNI_SPACES])
    # fMRIPrep names a T1 and its transforms alike, up to desc- and from-.
    warp_stems = {str(path).partition("_from-")[0] for path in warps}
    t1 = max(t1s, key=lambda path: str(path).partition("_desc-preproc")[0] in warp_stems)
    lesions, _ = choose_lesions(settings, person, session, space, native_first=True)
    lesions_in_t1w = tuple(_routed_to_t1w(lesion, warps) for lesion in lesions)
    return AnatomyFiles(t1, _brain_mask(t1), warp, adult_warp, lesions_in_t1w)


def _brain_mask(t1: Path) -> Path | None:
    stem = t1.name.partition("desc-preproc")[0]
    masks = [t1.with_name(f"{stem}desc-brain_mask{extension}") for extension in NIFTI]
    return next(filter(lexists, masks), None)


def _routed_to_t1w(lesion: LesionMask, warps: Sequence[Path]) -> LesionMask:
    """Shorten or extend a mask's transforms so that they end in T1w space, if any can."""
    space = str(lesion.space)
    steps = lesion.transforms
    reached = space_after(space, steps)
    if reached == NATIVE:
        return lesion
    if steps and steps[-1] in warps:
        return replace(lesion, transforms=steps[:-1])
    templates = [reached]
    if not steps:
        templates += [other for other in MNI_SPACES if share_masks(space, other)]
    for template in templates:
        warp = find_warp(warps, [(template, NATIVE)])
        if warp is not None:
            return LesionMask(lesion.path, space if steps else template, (*steps, warp))
    return lesion
