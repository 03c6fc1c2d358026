"""Prepare maps or runs that lie in the person's own space, given their T1.

Nothing is resampled. Each image gets a transform from its own world coordinates to the template,
and is then analysed as fMRIPrep's T1w outputs are.
"""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np
from nibabel.affines import apply_affine

from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.brain.io.formats import ImageFile
from bids_lateral.brain.io.memory_file import MemoryFile, Source
from bids_lateral.brain.io.opening import open_image
from bids_lateral.brain.regions import layers, position
from bids_lateral.brain.regions.lesion_space import drawn_space, same_voxels
from bids_lateral.brain.regions.lesions import LesionMask, lesion_in_t1w
from bids_lateral.brain.registration import greedy, quality
from bids_lateral.brain.registration.coregistration import (
    compare_heads,
    coregister,
    head_displacement,
    largest_displacement,
)
from bids_lateral.brain.registration.normalisation import distance_from_brain
from bids_lateral.brain.registration.own_brain import cut_out_brain
from bids_lateral.brain.registration.voxels import Voxels
from bids_lateral.brain.spaces import NATIVE, is_individual, named_space
from bids_lateral.errors import InputError
from bids_lateral.inputs.anatomy.own_anatomy import RegisteredAnatomy
from bids_lateral.inputs.anatomy.registered_t1 import (
    RegisteredT1,
    TransformFolder,
    as_voxels,
    content_label,
    open_volume,
    read_t1,
    register_t1,
)
from bids_lateral.inputs.plan import Plan
from bids_lateral.inputs.records import Run, StatMap
from bids_lateral.methods.verdict.check_results import CheckResult, Outcome
from bids_lateral.methods.verdict.doubts import Code, Doubt, Notice

logger = logging.getLogger(__name__)

_Item = TypeVar("_Item", Run, StatMap)

# In a realigned series, no volume lies this far from the mean image.
MAX_MOVEMENT_MM = 1.0
_SAMPLED_VOLUMES = 16
_SKULL_MM = 8
# An alignment that moves no part of the brain further than this needs no mention.
_SAME_PLACE_MM = 2.0
# A series is read in parts of this many values, to bound the memory.
_VALUES_AT_ONCE = 2**26


@dataclass(frozen=True)
class OwnSpace:
    """What an analysis in the person's own space needs besides its runs or maps.

    Attributes
    ----------
    lesions : tuple of LesionMask
        The lesions, each with its route to the data.
    anatomy : RegisteredAnatomy
        What the report shows.
    """

    lesions: tuple[LesionMask, ...]
    anatomy: RegisteredAnatomy


@dataclass(frozen=True)
class _Alignment:
    """How one image lies on the T1: ``to_t1`` is rigid, and ``transform`` leads to the template."""

    to_t1: np.ndarray
    transform: Path
    match: quality.AnatomyMatch | None


def space_for_t1(space: str | None, transform: object, files: Sequence[Source] = ()) -> str:
    """Refuse ``--t1`` if options or file names contradict it, or its library is missing.

    Parameters
    ----------
    space : str or None
        The space that the user gave.
    transform : object
        The transform that the user gave, or None.
    files : sequence of Path
        The data. Without ``space``, their names must not give a template.

    Returns
    -------
    str
        The label of the person's own space.
    """
    if transform is not None:
        cause = "it cannot be combined with --transform, since each leads to the template"
        raise InputError("--t1", cause, "Give one of the two.")
    remedy = "Leave --t1 out for data that are normalised already."
    if space and not is_individual(space):
        raise InputError("--t1", f"it is for data in the person's own space, not {space}", remedy)
    if not space:
        for path in files:
            named = named_space(path)
            if named and not is_individual(named):
                raise InputError(path, f"its name says that it is in {named} space", remedy)
    greedy.library_version()
    return NATIVE


def register_maps(
    maps: Sequence[StatMap],
    t1: Source,
    boldref: Source | None,
    lesions: Sequence[LesionMask],
    folder: TransformFolder,
) -> tuple[list[StatMap], OwnSpace]:
    """Join one person's finished maps to the template through their T1.

    Parameters
    ----------
    maps : sequence of StatMap
        Maps that are aligned with one another.
    t1 : Path
        The T1, of the whole head or the brain.
    boldref : Path or None
        A BOLD image on the maps' grid. Without it, the maps must be aligned with the T1.
    lesions : sequence of LesionMask
        Masks on the T1, on the maps' grid or in a template.
    folder : TransformFolder
        Where transforms are saved and looked for.

    Returns
    -------
    maps : list of StatMap
        With their transform, and the check of the registration.
    own_space : OwnSpace
    """
    grids = [open_volume(item.paths)[1] for item in maps]
    reference = None if boldref is None else _read_boldref(boldref, maps, grids)
    person = _Person(t1, lesions, grids[0], folder)
    alignment = person.align(reference)

    placed = []
    for item in maps:
        outline = None
        if alignment.match is None:
            outline = _check_outline(open_image(item.paths, NATIVE, alignment.transform))
        placed.append(person.attach(item, alignment, outline))
    return placed, person.own_space([alignment], reference)


def register_runs(
    runs: Sequence[Run], t1: Source, lesions: Sequence[LesionMask], folder: TransformFolder
) -> tuple[list[Run], OwnSpace]:
    """Join one person's realigned runs to the template through their T1.

    Parameters
    ----------
    runs : sequence of Run
        Each is aligned with the T1 by its mean image. Those that lie where the first one does
        share its transform.
    t1, lesions, folder
        As for `register_maps`.

    Returns
    -------
    runs : list of Run
        With their transforms, the check of the registration, and a doubt if the head moves.
    own_space : OwnSpace
    """
    opened = [open_volume(run.bold) for run in runs]
    person = _Person(t1, lesions, opened[0][1], folder)
    placed = []
    alignments: list[_Alignment] = []
    first_mean = None
    for run, (image, grid) in zip(runs, opened, strict=True):
        mean, volumes = _mean_and_sample(image, grid)
        if mean is not None:
            run = run.warned(*_movement_notices(run, largest_displacement(mean, volumes)))
        if first_mean and mean and head_displacement(first_mean, mean) <= MAX_MOVEMENT_MM:
            alignments.append(alignments[0])
        else:
            alignments.append(person.align(mean))
        if len(alignments) == 1:
            first_mean = mean
        outline = None
        if alignments[-1].match is None:
            outline = position.check_series(open_image(run.bold, NATIVE, alignments[-1].transform))
        placed.append(person.attach(run, alignments[-1], outline))
    return placed, person.own_space(alignments, None)


def register_plan(plan: Plan, t1: Source) -> Plan:
    """Join the jobs of ``bids-lateral-scan``, which share their runs, to the template.

    Parameters
    ----------
    plan : Plan
        With runs in the person's own space.
    t1 : Path
        The T1. Its transform is saved in the plan's output folder.

    Returns
    -------
    Plan
    """
    first = plan.jobs[0]
    folder = TransformFolder.in_outputs(plan.settings.output_dir, plan.subject)
    lesions = [LesionMask.of(lesion) for lesion in first.lesions]
    runs, own = register_runs(first.runs, t1, lesions, folder)
    jobs = []
    for job in plan.jobs:
        anatomy = None if job.kind == "seed" else own.anatomy
        jobs.append(replace(job, runs=tuple(runs), lesions=own.lesions, anatomy=anatomy))
    return replace(plan, jobs=tuple(jobs))


class _Person:
    """A registered T1 and its lesions, to which functional images are aligned."""

    def __init__(
        self, path: Source, lesions: Sequence[LesionMask], data: Volume, folder: TransformFolder
    ) -> None:
        self._path = path
        self._folder = folder
        head, grid = read_t1(path)
        self._on_t1: list[LesionMask] = []
        self._elsewhere: list[LesionMask] = []
        masks = []
        for lesion in lesions:
            mask = _mask_on_t1(lesion, grid, data)
            if mask is None:
                self._elsewhere.append(lesion)
            else:
                self._on_t1.append(lesion)
                masks.append(mask)
        self.t1: RegisteredT1 = register_t1(path, head, masks, folder)
        self._fit = quality.template_match(self.t1.coarse, self.t1.normalisation, self.t1.lesion)

    def align(self, bold: Voxels | None) -> _Alignment:
        """Align a BOLD image with the T1. Without one that shows anatomy, trust the headers."""
        t1 = self.t1
        if bold is None or not quality.shows_anatomy(bold):
            return _Alignment(np.eye(4), t1.file, None)
        logger.info("Aligning the BOLD image with %s.", self._path.name)
        to_t1 = coregister(bold, t1.coarse, t1.normalisation)
        match = compare_heads(bold.moved(to_t1), t1.coarse, t1.normalisation, t1.lesion)
        label = f"{t1.label}bold{content_label('', [to_t1])[:8]}"
        return _Alignment(to_t1, self._folder.save(label, t1.normalisation.after(to_t1)), match)

    def attach(self, item: _Item, alignment: _Alignment, outline: CheckResult | None) -> _Item:
        """Give a run or a map its transform, the check of its registration, and any warnings."""
        check = quality.judge_registration(self._fit, alignment.match, outline)
        warnings: list[Notice] = [
            f"The lesion in {lesion.path.name} is not drawn on {self._path.name}, so the "
            "registration could not leave it out. A large lesion may have distorted it."
            for lesion in self._elsewhere
        ]
        if self._distance_moved(alignment) > _SAME_PLACE_MM:
            warnings.append(
                f"The functional data had to be aligned with {self._path.name}. The maps and the "
                "coordinates “on the T1” therefore fit the copy of the T1 in the output's anat "
                f"folder, and NOT {self._path.name} itself."
            )
        if check.outcome != Outcome.PASSED:
            warnings.append(self._advice(check, alignment, isinstance(item, StatMap)))
        return replace(
            item,
            space=NATIVE,
            transform=alignment.transform,
            checks=(*item.checks, check),
            warnings=(*item.warnings, *warnings),
        )

    def own_space(self, alignments: Sequence[_Alignment], boldref: Voxels | None) -> OwnSpace:
        """Route the lesions to the data, and cut out the brain in the first image's world."""
        t1 = self.t1
        lesions = list(self._elsewhere)
        is_aligned = all(alignment.transform == t1.file for alignment in alignments)
        for lesion in self._on_t1:
            # Data that were moved onto the T1 share only the template with it.
            lesions.append(LesionMask(lesion.path, NATIVE, () if is_aligned else (t1.file,)))
        # A distance from some of the lesions would pass for the distance from all.
        shown = None if self._elsewhere else t1.lesion
        to_data = np.linalg.inv(alignments[0].to_t1)
        anatomy = RegisteredAnatomy(
            t1=Path(self._path.name) if isinstance(self._path, MemoryFile) else self._path,
            brain_mask=None,
            warp=None,
            adult_warp=None,
            lesions=tuple(self._on_t1),
            brain=cut_out_brain(t1.whole, t1.normalisation, shown, to_data),
            boldref=None if boldref is None else self._near_brain(boldref, alignments[0]),
            data_transform=alignments[0].transform,
            transforms=tuple(dict.fromkeys([t1.file, *(item.transform for item in alignments)])),
        )
        return OwnSpace(tuple(lesions), anatomy)

    def _distance_moved(self, alignment: _Alignment) -> float:
        """Measure the furthest that an alignment moves any part of the brain, in mm."""
        brain = self.t1.normalisation.template_origins[distance_from_brain().ravel() == 0]
        return float(np.linalg.norm(apply_affine(alignment.to_t1, brain) - brain, axis=1).max())

    def _near_brain(self, boldref: Voxels, alignment: _Alignment) -> np.ndarray:
        """Return a BOLD image's values, with NaN beyond the skull so that it shows no face."""
        distances = self.t1.normalisation.after(alignment.to_t1).distance_from_brain(boldref.xyz)
        return np.where(distances <= _SKULL_MM, boldref.values.ravel(), np.nan).astype(np.float32)

    def _advice(self, check: CheckResult, alignment: _Alignment, is_map: bool) -> str:
        """Say what went wrong with a registration, or could not be checked, and what to do."""
        name = self._path.name
        if self._fit < quality.MIN_TEMPLATE_MATCH:
            remedy = (
                f"Check that {name} is a T1-weighted image of the whole brain, that a viewer shows "
                "it upright, and that any large lesion is given with --lesion-mask."
            )
        elif alignment.match is not None:
            remedy = f"Check that {name} is this person's, and that neither image is mirrored."
        elif is_map:
            remedy = f"Check that {name} is this person's, and give a BOLD image with --boldref."
        else:
            remedy = f"Check that {name} is this person's, and give the series with its mean."
        verb = "failed" if check.outcome == Outcome.FAILED else "could not be fully checked"
        return f"The registration {verb}: {check.finding}. {remedy}"


def _check_outline(image: ImageFile) -> CheckResult:
    """Compare the position and width of a map's mask with those of the registered brain."""
    values = image.only_map()
    grid = image.geometry
    assert isinstance(grid, Volume)
    has_data = np.isfinite(values) & (values != 0)
    brain = layers.in_brain(grid.template_space, grid.template_xyz)
    outline = position.check_map(image, values)
    return quality.check_width(outline, has_data.reshape(grid.shape), brain.reshape(grid.shape))


def _mask_on_t1(lesion: LesionMask, t1: Volume, data: Volume) -> Voxels | None:
    """Read a lesion that lies in the T1's world; return None for any other."""
    # A mask that cannot be read is reported, and withholds the verdict, when it is applied.
    with suppress(InputError):
        space = lesion.space or drawn_space(lesion.path, NATIVE, [data], [t1], has_transform=True)
        if space != NATIVE:
            return None
        grid = open_volume(lesion.path)[1]
        if same_voxels(grid, t1) or not same_voxels(grid, data):
            box, inside = lesion_in_t1w(LesionMask(lesion.path, NATIVE))
            return Voxels(inside.reshape(box.shape), box.affine)
    return None


def _read_boldref(path: Source, maps: Sequence[StatMap], grids: Sequence[Volume]) -> Voxels:
    """Read the BOLD image of some maps. A series gives its mean."""
    image, grid = open_volume(path)
    for item, other in zip(maps, grids, strict=True):
        if not same_voxels(grid, other):
            remedy = "Give a BOLD image from the map's own analysis, such as FEAT's example_func."
            raise InputError(path, f"it is not on the grid of {item.paths[0].name}", remedy)
    if image.n_volumes == 1:
        reference: Voxels | None = as_voxels(image.only_map(), grid)
    else:
        reference = _mean_and_sample(image, grid)[0]
    if reference is None or not quality.shows_anatomy(reference):
        remedy = "Give a raw or mean BOLD volume, not a mask or a map of statistics."
        raise InputError(path, "it shows no anatomy by which to align it", remedy)
    return reference


def _mean_and_sample(image: ImageFile, grid: Volume) -> tuple[Voxels | None, list[Voxels]]:
    """Read a series' mean image, or None if it was demeaned, and some evenly spaced volumes."""
    chosen = np.unique(np.linspace(0, image.n_volumes - 1, _SAMPLED_VOLUMES).round().astype(int))
    mean = np.empty(grid.n, np.float32)
    sample = np.empty((grid.n, len(chosen)), np.float32)
    n_parts = 1 + grid.n * image.n_volumes // _VALUES_AT_ONCE
    for part in np.array_split(np.arange(grid.n), n_parts):
        rows = np.nan_to_num(image.rows(part), copy=False, nan=0, posinf=0, neginf=0)
        mean[part] = rows.mean(axis=1)
        sample[part] = rows[:, chosen]
    if mean.sum(dtype=float) <= 2 * sample.std(axis=1).sum(dtype=float):
        return None, []
    return as_voxels(mean, grid), [as_voxels(volume, grid) for volume in sample.T]


def _movement_notices(run: Run, distance_mm: float) -> list[Notice]:
    """Return the warning and the doubt for a series that has not been realigned."""
    if distance_mm <= MAX_MOVEMENT_MM:
        return []
    return [
        f"The head moves in {run.bold[0].name}: one volume lies {distance_mm:.1f} mm from the mean "
        "image. bids-lateral does not correct motion, so no verdict is given. Realign the series "
        "first, with SPM's Realign, FSL's MCFLIRT or AFNI's 3dvolreg.",
        Doubt(Code.MOTION, "the series has not been realigned", f"{distance_mm:.1f} mm"),
    ]
