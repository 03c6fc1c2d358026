"""Which of a person's lesion masks apply to an analysis, and through which transforms."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from os.path import lexists
from pathlib import Path

from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.brain.io.storage import require_content
from bids_lateral.brain.regions.lesion_space import drawn_space, read_grids, same_voxels
from bids_lateral.brain.regions.lesions import LesionMask, not_applied
from bids_lateral.brain.registration.transforms import transform_ends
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
from bids_lateral.inputs.records import Participant, Run, StatMap
from bids_lateral.methods.verdict.doubts import Notice
from bids_lateral.settings import SUBJECT_PLACEHOLDER, Settings

# fMRIPrep's name for a raw T1, before it is aligned with the person's other T1s.
_RAW_T1 = "orig"


def choose_lesions(
    settings: Settings,
    person: Participant,
    session: str | None,
    space: str,
    native_first: bool = False,
) -> tuple[tuple[LesionMask, ...], tuple[Notice, ...]]:
    """The masks to leave out, and a warning and a doubt for each that cannot be.

    Of one lesion's copies, that nearest to the data serves or, ``native_first``, that on the T1.
    """
    router = _Router(person, session, space)
    first = NATIVE if native_first else space
    warnings: list[Notice] = []
    if settings.lesion_mask:
        path = Path(str(settings.lesion_mask).replace(SUBJECT_PLACEHOLDER, person.label))
        masks, warnings = router.best_copies([path], first)
        if lexists(path):
            return tuple(masks), tuple(warnings)

    # Anatomy is often scanned in one session only, and a lesion is there in the others too.
    lesions = [item for item in person.lesions if item.session in (None, session)]
    by_kind = defaultdict(list)
    for item in lesions or person.lesions:
        by_kind[item.kind].append(item.path)
    chosen = []
    for copies in by_kind.values():
        masks, faults = router.best_copies(copies, first)
        chosen += masks
        warnings += faults
    return tuple(chosen), tuple(warnings)


class _Router:
    """Finds the way from a mask to one session's data in one space."""

    def __init__(self, person: Participant, session: str | None, space: str) -> None:
        self._space = space
        self._t1s = [path for path in person.anatomy if path.suffix not in (".h5", ".txt")]
        self._warps = [path for path in person.anatomy if path.suffix == ".h5"]
        self._alignments = [path for path in person.anatomy if path.suffix == ".txt"]
        items: list[Run | StatMap] = [*person.runs, *person.statmaps]
        items = [item for item in items if (item.session, item.space) == (session, space)]
        self._data = [item.files[0] for item in items if item.files]
        self._data_warp = next((i.transform for i in items if isinstance(i.transform, Path)), None)
        # Surfaces are registered to MNI6; it lies 2 mm from MNI2009 at the median.
        is_volume = space != NATIVE and space not in SURFACE_SPACES.values()
        self._templates = [space] if is_volume else []
        if not is_volume or share_masks(space, MNI6):
            self._templates += [MNI2009, MNI6] if space == NATIVE else [MNI6, MNI2009]

    def best_copies(
        self, paths: Sequence[Path], first: str
    ) -> tuple[list[LesionMask], list[Notice]]:
        """Of one lesion's masks, those in the space nearest to ``first``, and their faults."""
        nearest = [first, *self._templates]

        def rank(path: Path) -> int:
            space = named_space(path) or NATIVE
            return nearest.index(space) if space in nearest else len(nearest) + (space != NATIVE)

        first_faults: list[Notice] = []
        for level in sorted(set(map(rank, paths))):
            masks, faults = [], list[Notice]()
            for path in (path for path in paths if rank(path) == level):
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
        require_content(path)
        space = drawn_space(
            path,
            self._space,
            list(read_grids(self._data).values()),
            list(self._t1_grids.values()),
            in_anat=path.parent.name == "anat",
            has_transform=bool(self._warps),
        )
        if space in SURFACE_SPACES.values() or any(share_masks(space, t) for t in self._templates):
            return LesionMask(path, space)
        session = self._session_drawn_in(path) if space == NATIVE else session_of(path)
        anatomy = self._anatomy(path, session)
        steps = []
        if space != NATIVE:
            steps.append(self._warp(path, anatomy, [(space, NATIVE)]))
        elif alignment := self._alignment(path, session, anatomy):
            space, steps = _RAW_T1, [alignment]
        data_anatomy = session_of(self._data_warp) if self._data_warp else anatomy
        if self._space != NATIVE or anatomy != data_anatomy:
            steps.append(self._warp(path, anatomy, [(NATIVE, t) for t in self._templates]))
        return LesionMask(path, space, tuple(steps))

    def _session_drawn_in(self, path: Path) -> str | None:
        """The mask's own session, or else the only one that has a T1 on its grid."""
        if session := session_of(path):
            return session
        sessions = {
            session_of(t1)
            for grid in read_grids([path]).values()
            for t1, t1_grid in self._t1_grids.items()
            if same_voxels(grid, t1_grid)
        }
        return sessions.pop() if len(sessions) == 1 else None

    def _anatomy(self, path: Path, session: str | None) -> str | None:
        """The session of the T1w space that serves the mask; None for one that all share."""
        sessions = serving_sessions(session, map(session_of, self._warps)) or {session}
        if len(sessions) == 1:
            return sessions.pop()
        raise InputError(
            path,
            "each session has a T1w space of its own, and none is known to be this mask's",
            "Put in its name the ses- label of the preprocessed T1 that it was drawn on.",
        )

    def _alignment(self, path: Path, session: str | None, anatomy: str | None) -> Path | None:
        """The transform from the raw T1 that the mask was drawn on, unless that T1 is T1w."""
        t1_sessions = set(map(session_of, [*self._t1s, *self._alignments])) - {None}
        is_labelled = named_space(path) == NATIVE
        in_fmriprep = any(_person_folder(path) == _person_folder(warp) for warp in self._warps)
        if in_fmriprep or (is_labelled and (anatomy is None or session not in t1_sessions)):
            return None
        own = [file for file in self._alignments if session_of(file) == session]
        if own and not is_labelled:
            # A session's T1s differ by little, so one that the mask does not name still serves.
            keys = ("acq", "ce", "rec", "run")
            return max(own, key=lambda file: sum(entity(file, k) == entity(path, k) for k in keys))
        if session in (None, anatomy) or (anatomy is None and t1_sessions <= {session}):
            return None
        raise InputError(
            path,
            f"it belongs to ses-{session}, and no transform aligns that session's T1 with T1w",
            "Restore fMRIPrep's from-orig_to-T1w file, or draw the mask on the preprocessed T1 and "
            "name it as that is named, with space-T1w.",
        )

    def _warp(self, path: Path, anatomy: str | None, pairs: Sequence[tuple[str, str]]) -> Path:
        if warp := find_warp([w for w in self._warps if session_of(w) == anatomy], pairs):
            return warp
        source, target = pairs[0]
        raise InputError(
            path,
            f"the transform that it needs, anat/*_from-{source}_to-{target}_mode-image_xfm.h5, "
            "was not found",
            f"Copy that from fMRIPrep's output, or give a mask with space-{self._templates[0]} "
            "in its name.",
        )


def find_warp(warps: Sequence[Path], pairs: Sequence[tuple[str, str]]) -> Path | None:
    """The first that joins a (from, to) pair. The opposite direction serves too, once inverted."""
    named = [warp for warp in warps if entity(warp, "from") and entity(warp, "to")]
    wanted = [ends for pair in pairs for ends in (pair, pair[::-1])]
    found = [warp for ends in wanted for warp in named if transform_ends(warp) == ends]
    # DataLad users often fetch only one of a pair.
    return min(found, key=lambda warp: not warp.exists(), default=None)


def _person_folder(path: Path) -> Path | None:
    return next((folder for folder in path.parents if folder.name.startswith("sub-")), None)
