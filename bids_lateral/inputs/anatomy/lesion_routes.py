"""Choose the lesion masks for an analysis, and the transforms that bring them to its data."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from os.path import lexists
from pathlib import Path

import numpy as np

from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.brain.io.storage import require_content
from bids_lateral.brain.regions.lesion_space import drawn_space, read_grids, same_voxels
from bids_lateral.brain.regions.lesions import LesionMask, not_applied
from bids_lateral.brain.registration.transforms import map_points, transform_ends
from bids_lateral.brain.spaces import (
    MNI6,
    MNI2009,
    NATIVE,
    SURFACE_SPACES,
    entity,
    named_space,
    share_masks,
)
from bids_lateral.errors import InputError
from bids_lateral.inputs.anatomy.lesion_files import session_of
from bids_lateral.inputs.bids.matching import serving_sessions
from bids_lateral.inputs.bids.releases import has_faulty_t1_alignment
from bids_lateral.inputs.records import Participant, Run, StatMap
from bids_lateral.methods.verdict.doubts import Notice
from bids_lateral.settings import SUBJECT_PLACEHOLDER, Settings

# fMRIPrep's name for a raw T1, before it is aligned with the person's other T1s.
_RAW_T1 = "orig"
# An unlabelled image in one of these folders is in its own scan's space, which is not the T1's.
_OTHER_SCANS = ("func", "dwi", "perf", "pet")
_DRAW_AGAIN = "draw the mask on the preprocessed T1 and put space-T1w in its name"


def choose_lesions(
    settings: Settings,
    person: Participant,
    session: str | None,
    space: str,
    native_first: bool = False,
) -> tuple[tuple[LesionMask, ...], tuple[Notice, ...]]:
    """Choose the masks to leave out of one analysis.

    Parameters
    ----------
    settings : Settings
        Its ``lesion_mask`` replaces the masks that were found.
    person : Participant
        The person's masks, anatomy and data.
    session : str or None
        The session that is analysed.
    space : str
        The space that is analysed.
    native_first : bool
        Of one lesion's copies, prefer the one on the T1 to the one nearest to ``space``.

    Returns
    -------
    masks : tuple of LesionMask
        Each with its space and transforms.
    notices : tuple of str or Doubt
        For each lesion that cannot be applied, a warning, and a doubt that withholds the verdict.
    """
    router = _Router(person, session, space)
    preferred = NATIVE if native_first else space
    notices: list[Notice] = []
    if settings.lesion_mask:
        path = Path(str(settings.lesion_mask).replace(SUBJECT_PLACEHOLDER, person.label))
        masks, notices = router.best_copies([path], preferred)
        if lexists(path):
            return tuple(masks), tuple(notices)

    # Anatomy is often scanned in one session only, and a lesion is there in the others too.
    lesions = [lesion for lesion in person.lesions if lesion.session in (None, session)]
    by_kind = defaultdict(list)
    for lesion in lesions or person.lesions:
        if lesion.is_mask:
            by_kind[lesion.kind].append(lesion.path)
        else:
            notices += not_applied(lesion.path, _not_plainly_a_mask(lesion.path))
    chosen = []
    for copies in by_kind.values():
        masks, faults = router.best_copies(copies, preferred)
        chosen += masks
        notices += faults
    return tuple(chosen), tuple(notices)


def find_warp(warps: Sequence[Path], pairs: Sequence[tuple[str, str]]) -> Path | None:
    """Find a transform between two spaces, in either direction.

    Parameters
    ----------
    warps : sequence of Path
        fMRIPrep's ``.h5`` files.
    pairs : sequence of (str, str)
        The acceptable (from, to) spaces, best first.

    Returns
    -------
    Path or None
        The best file that has content, else the best link without content, else None.
    """
    named = [warp for warp in warps if entity(warp, "from") and entity(warp, "to")]
    found = []
    for source, target in pairs:
        found += [warp for warp in named if transform_ends(warp) == (source, target)]
        found += [warp for warp in named if transform_ends(warp) == (target, source)]
    # DataLad users often fetch only one of a pair.
    return min(found, key=lambda warp: not warp.exists(), default=None)


class _Router:
    """Finds the transforms from a mask to one session's data in one space."""

    def __init__(self, person: Participant, session: str | None, space: str) -> None:
        self._space = space
        self._version = person.fmriprep_version
        self._t1s = [path for path in person.anatomy if path.suffix not in (".h5", ".txt")]
        self._warps = [path for path in person.anatomy if path.suffix == ".h5"]
        self._alignments = [path for path in person.anatomy if path.suffix == ".txt"]
        items: list[Run | StatMap] = [*person.runs, *person.statmaps]
        items = [item for item in items if (item.session, item.space) == (session, space)]
        self._data = [item.files[0] for item in items if item.files]
        data_warps = (item.transform for item in items if isinstance(item.transform, Path))
        self._data_warp = next(data_warps, None)
        self._templates = _usable_templates(space)

    def best_copies(
        self, paths: Sequence[Path], preferred: str
    ) -> tuple[list[LesionMask], list[Notice]]:
        """Route those copies of one lesion that lie in the best space in which any can be used."""
        spaces = [preferred, *self._templates, NATIVE]

        def rank(path: Path) -> int:
            space = named_space(path) or NATIVE
            return spaces.index(space) if space in spaces else len(spaces)

        first_faults: list[Notice] = []
        for level in sorted(set(map(rank, paths))):
            masks = []
            faults: list[Notice] = []
            for path in [path for path in paths if rank(path) == level]:
                try:
                    masks.append(self._route(path))
                except InputError as error:
                    faults += not_applied(path, error)
            if masks:
                return masks, faults
            first_faults = first_faults or faults
        return [], first_faults

    @cached_property
    def _t1_grids(self) -> dict[Path, Volume]:
        return read_grids(self._t1s)

    def _route(self, path: Path) -> LesionMask:
        """Find a mask's space and transforms, or raise an error that says what is missing."""
        space = self._drawn_space(path)
        if space in SURFACE_SPACES.values():
            return LesionMask(path, space)
        if any(share_masks(space, template) for template in self._templates):
            return LesionMask(path, space)
        session = self._session_drawn_in(path) if space == NATIVE else session_of(path)
        t1w_session = self._t1w_session(path, session)
        steps = []
        if space != NATIVE:
            steps.append(self._warp(path, t1w_session, [(space, NATIVE)]))
        elif alignment := self._alignment(path, session, t1w_session):
            space = _RAW_T1
            steps.append(alignment)
        data_session = session_of(self._data_warp) if self._data_warp else t1w_session
        if self._space != NATIVE or t1w_session != data_session:
            pairs = [(NATIVE, template) for template in self._templates]
            steps.append(self._warp(path, t1w_session, pairs))
        return LesionMask(path, space, tuple(steps))

    def _drawn_space(self, path: Path) -> str:
        """Tell the space that a mask was drawn in."""
        require_content(path)
        data_grids = list(read_grids(self._data).values())
        t1_grids = list(self._t1_grids.values())
        space = drawn_space(
            path,
            self._space,
            data_grids,
            t1_grids,
            in_anat=path.parent.name == "anat",
            has_transform=bool(self._warps),
        )
        if space == NATIVE and not named_space(path) and path.parent.name in _OTHER_SCANS:
            for grid in read_grids([path]).values():
                if not any(same_voxels(grid, known) for known in (*t1_grids, *data_grids)):
                    cause = "it seems to be drawn on a scan that is not aligned with the T1"
                    raise InputError(path, cause, f"Resample it, or {_DRAW_AGAIN}.")
        return space

    def _session_drawn_in(self, path: Path) -> str | None:
        """Return the mask's own session, or else the only one that has a T1 on its grid."""
        if session := session_of(path):
            return session
        grid = read_grids([path]).get(path)
        if grid is None:
            return None
        matching = [t1 for t1, t1_grid in self._t1_grids.items() if same_voxels(grid, t1_grid)]
        sessions = set(map(session_of, matching))
        return sessions.pop() if len(sessions) == 1 else None

    def _t1w_session(self, path: Path, session: str | None) -> str | None:
        """Return the session whose T1w space serves the mask; None if all sessions share one."""
        sessions = serving_sessions(session, map(session_of, self._warps)) or {session}
        if len(sessions) == 1:
            return sessions.pop()
        raise InputError(
            path,
            "each session has a T1w space of its own, and none is known to be this mask's",
            "Put in its name the ses- label of the preprocessed T1 that it was drawn on.",
        )

    def _alignment(self, path: Path, session: str | None, t1w_session: str | None) -> Path | None:
        """Find the transform from the raw T1 that the mask was drawn on, if it needs one."""
        t1_sessions = set(map(session_of, [*self._t1s, *self._alignments])) - {None}
        is_labelled = named_space(path) == NATIVE
        if is_labelled and (t1w_session is None or session not in t1_sessions):
            return None
        if any(_person_folder(path) == _person_folder(warp) for warp in self._warps):
            # Whatever lies in fMRIPrep's folder was drawn on the preprocessed T1.
            return None
        candidates = [file for file in self._alignments if session_of(file) == session]
        if candidates and not is_labelled:
            # A session's T1s differ by little, so one that the mask does not name still serves.
            alignment = max(candidates, key=lambda file: _n_shared_entities(file, path))
            self._require_sound(alignment, path)
            return alignment
        if session in (None, t1w_session) or (t1w_session is None and t1_sessions <= {session}):
            return None
        raise InputError(
            path,
            f"it belongs to ses-{session}, and no transform aligns that session's T1 with T1w",
            f"Restore fMRIPrep's from-orig_to-T1w file, or {_DRAW_AGAIN}.",
        )

    def _require_sound(self, alignment: Path, mask: Path) -> None:
        """Refuse a ``from-orig_to-T1w`` file of a release that computed them wrongly."""
        if not has_faulty_t1_alignment(self._version):
            return
        # With a single T1 nothing was computed: those releases then wrote the identity.
        probes = np.vstack([np.zeros(3), 100 * np.eye(3)])
        if not np.allclose(map_points(probes, _RAW_T1, [alignment]), probes, atol=0.1):
            raise InputError(
                mask,
                f"it needs {alignment.name}, which fMRIPrep wrote wrongly before 20.1",
                f"Rerun with a later fMRIPrep, or {_DRAW_AGAIN}.",
            )

    def _warp(self, path: Path, session: str | None, pairs: Sequence[tuple[str, str]]) -> Path:
        """Find a session's transform between one of these pairs of spaces."""
        warp = find_warp([file for file in self._warps if session_of(file) == session], pairs)
        if warp is not None:
            return warp
        source, target = pairs[0]
        raise InputError(
            path,
            f"the transform that it needs, anat/*_from-{source}_to-{target}_mode-image_xfm.h5, "
            "was not found",
            f"Copy that from fMRIPrep's output, or give a mask with space-{self._templates[0]} "
            "in its name.",
        )


def _usable_templates(space: str) -> list[str]:
    """List the templates whose masks can be applied to data in a space, best first."""
    if space == NATIVE:
        return [MNI2009, MNI6]
    # Surfaces are registered to MNI6, which lies 2 mm from MNI2009 at the median.
    if space in SURFACE_SPACES.values():
        return [MNI6, MNI2009]
    return [space, MNI6, MNI2009] if share_masks(space, MNI6) else [space]


def _not_plainly_a_mask(path: Path) -> InputError:
    return InputError(
        path,
        "it is named for a lesion, but may be something other than its current binary mask",
        "If it is, give it with --lesion-mask, or name it *_label-lesion_mask in an anat folder. "
        "If not, add the real mask or rename this file.",
    )


def _n_shared_entities(first: Path, second: Path) -> int:
    return sum(entity(first, key) == entity(second, key) for key in ("acq", "ce", "rec", "run"))


def _person_folder(path: Path) -> Path | None:
    return next((folder for folder in path.parents if folder.name.startswith("sub-")), None)
