"""Which T1, brain mask, transform and lesions put an analysis on the person's own brain."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os.path import lexists
from pathlib import Path

from bids_lateral.brain.regions.lesions import LesionMask, lesion_files
from bids_lateral.brain.registration.transforms import space_after
from bids_lateral.brain.spaces import MNI_SPACES, NATIVE, SURFACE_SPACES, entity, share_masks
from bids_lateral.inputs.anatomy.lesion_files import session_of
from bids_lateral.inputs.anatomy.lesion_routes import choose_lesions, find_warp
from bids_lateral.inputs.bids.index import NIFTI
from bids_lateral.inputs.bids.matching import serving_sessions
from bids_lateral.inputs.records import Participant
from bids_lateral.settings import Settings

# How the desc- label starts of a map that we resampled to T1w, which is for viewing only.
RESAMPLED = "resampledFrom"


@dataclass(frozen=True)
class AnatomyFiles:
    """One T1w space. Each transform joins it to a template, in either direction.

    ``warp`` leads to the data's template, and ``adult_warp`` to one with a shipped brain mask.
    The transforms of ``lesions`` end in this T1w space.
    """

    t1: Path
    brain_mask: Path | None
    warp: Path | None
    adult_warp: Path | None
    lesions: tuple[LesionMask, ...] = ()

    @property
    def files(self) -> list[Path]:
        found = (self.t1, self.brain_mask or self.adult_warp, self.warp)
        return list(dict.fromkeys([*filter(None, found), *lesion_files(self.lesions)]))


def choose_anatomy(
    settings: Settings, person: Participant, session: str | None, space: str
) -> AnatomyFiles | str | None:
    """The files, or what is missing; None for a surface, or with none of fMRIPrep's anatomy."""
    t1s = [path for path in person.anatomy if entity(path, "desc") == "preproc"]
    warps = [path for path in person.anatomy if path.suffix == ".h5"]
    if space in SURFACE_SPACES.values() or not (t1s or warps):
        return None
    sessions = serving_sessions(session, map(session_of, warps or t1s))
    if len(sessions) > 1:
        return "each session has a T1w space of its own, and none is known to be this one's"
    t1s, warps = ([p for p in paths if session_of(p) in sessions] for paths in (t1s, warps))
    if not t1s:
        return "fMRIPrep's anat/*_desc-preproc_T1w.nii.gz was not found"
    warp = find_warp(warps, [(space, NATIVE)])
    if warp is None and space != NATIVE:
        return f"fMRIPrep's anat/*_from-{space}_to-T1w_mode-image_xfm.h5 was not found"
    adult_warp = find_warp(warps, [(template, NATIVE) for template in MNI_SPACES])
    # fMRIPrep names a T1 and its transforms alike, up to desc- and from-.
    stems = {str(path).partition("_from-")[0] for path in warps}
    t1 = max(t1s, key=lambda path: str(path).partition("_desc-preproc")[0] in stems)
    stem = t1.name.partition("desc-preproc")[0]
    masks = (t1.with_name(f"{stem}desc-brain_mask{extension}") for extension in NIFTI)
    lesions, _ = choose_lesions(settings, person, session, space, native_first=True)
    routed = tuple(_into_t1w(lesion, warps) for lesion in lesions)
    return AnatomyFiles(t1, next(filter(lexists, masks), None), warp, adult_warp, routed)


def _into_t1w(lesion: LesionMask, warps: Sequence[Path]) -> LesionMask:
    """Cut short or extend a route to the data. Where none leads to T1w, the route stays."""
    space, steps = str(lesion.space), lesion.transforms
    reached = space_after(space, steps)
    if reached == NATIVE:
        return lesion
    if steps and steps[-1] in warps:
        return replace(lesion, transforms=steps[:-1])
    alike = [] if steps else [other for other in MNI_SPACES if share_masks(space, other)]
    for template in (reached, *alike):
        if warp := find_warp(warps, [(template, NATIVE)]):
            return LesionMask(lesion.path, space if steps else template, (*steps, warp))
    return lesion
