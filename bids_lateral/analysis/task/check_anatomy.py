"""The anatomy that the checks of a side compare: language cortex, and what lies beside it."""

import numpy as np

from bids_lateral.brain.geometry.base import MIRROR, Geometry
from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.brain.regions.atlas import brain_mask, has_atlas, template_geometry
from bids_lateral.brain.regions.definitions import Regions
from bids_lateral.brain.regions.labels import NAMES, labels_at
from bids_lateral.methods.checks.inputs import CheckAnatomy
from bids_lateral.methods.verdict.findings import DECIDING_REGIONS
from bids_lateral.settings import TASK_FWHM

# Harvard-Oxford's gyri. Each entry stands for all the names that start with it.
_BROCA = ("inferior frontal gyrus",)
_CORE = (
    *_BROCA,
    "frontal orbital cortex",
    "superior temporal gyrus",
    "middle temporal gyrus, anterior",
    "middle temporal gyrus, posterior",
)
_CENTRAL = ("precentral gyrus", "postcentral gyrus")
_SENSORIMOTOR = (*_CENTRAL, "central operculum", "parietal operculum", "supramarginal gyrus, ant")
_VISUAL = (
    "inferior temporal gyrus, temporo-occipital",
    "lateral occipital cortex, inferior",
    "temporal fusiform cortex, posterior",
    "temporo-occipital fusiform cortex",
    "occipital fusiform gyrus",
)
_VISUAL_BORDER = ("inferior temporal", "lateral occipital", "temporal fusiform", "lingual gyrus")
_DORSAL = ("middle frontal gyrus", "angular gyrus", "supramarginal gyrus, posterior")
_NEIGHBOURS = (
    *_DORSAL,
    "insula",
    "frontal operculum",
    "parietal operculum",
    "temporal pole",
    "planum temporale",
)
_SYLVIAN = (
    "central operculum",
    "planum polare",
    "Heschl's gyrus",
    "supramarginal gyrus",
    "middle temporal gyrus",
)
_FRONTAL = (*_BROCA, "frontal", "middle frontal gyrus", "insula", "central operculum")
# Near the midline, the two sides share their signal and their artefacts.
_LATERAL_MM = 10
# The checks need this share of the core to have signal on both sides.
_MIN_CORE_SHARE = 0.1
# Data that reach this much of the space outside the brain were never masked.
_UNMASKED_SHARE = 0.5
_SURFACE_OUTLINE_MM = 4.0


def core_language_cortex(geometry: Geometry, regions: Regions) -> np.ndarray | None:
    """Find the part of the language regions that borders on neither motor nor visual cortex.

    Parameters
    ----------
    geometry : Geometry
        The grid or mesh, of n locations.
    regions : Regions
        The regions on it.

    Returns
    -------
    numpy.ndarray of bool, shape (n,), or None
        The inferior frontal, orbital, and superior and middle temporal gyri within the language
        regions. None where no atlas fits.
    """
    if not has_atlas(geometry):
        return None
    language = _language_regions(regions)
    return language & _Gyri(geometry, language).named(_CORE)


def check_anatomy(
    geometry: Geometry, regions: Regions, index: np.ndarray, covered: np.ndarray
) -> CheckAnatomy | None:
    """Place the masks of the checks on the locations of a map.

    Parameters
    ----------
    geometry : Geometry
        The grid or mesh, of n locations.
    regions : Regions
        The regions on it.
    index : numpy.ndarray of int, shape (m,)
        The locations of the task map that is to be checked.
    covered : numpy.ndarray of bool, shape (n,)
        Where the data have signal, within the brain or beyond it.

    Returns
    -------
    CheckAnatomy or None
        Over the m locations. None where no atlas fits, or the data hardly reach language cortex.
    """
    if not has_atlas(geometry):
        return None
    in_regions = _language_regions(regions)
    hemispheres = regions.masks["hemisphere"]
    gyri = _Gyri(geometry, hemispheres | in_regions)
    core = in_regions & gyri.named(_CORE)
    # Signal that only one side has would pass for an asymmetry.
    in_map = np.zeros(geometry.n, bool)
    in_map[index] = covered[index]
    paired = in_map & geometry.mirrored(in_map) & (hemispheres | in_regions)
    if not core.any() or paired[core].mean() < _MIN_CORE_SHARE:
        return None

    sensorimotor = gyri.named(_SENSORIMOTOR) & ~gyri.named(_BROCA)
    visual_border = gyri.named(_VISUAL + _VISUAL_BORDER)
    is_lateral = np.abs(geometry.template_xyz[:, 0]) > _LATERAL_MM
    frontal_regions = regions.masks["frontal"] | regions.masks["broca"]
    masks = {
        "language": in_regions & ~sensorimotor & ~visual_border,
        "core": core,
        "frontal": frontal_regions | (gyri.named(_FRONTAL) & ~in_regions),
        "motor": gyri.named(_CENTRAL) & is_lateral & ~in_regions,
        "visual": gyri.named(_VISUAL),
        "neighbours": gyri.named(_NEIGHBOURS) & ~in_regions,
        "dorsal": gyri.named(_DORSAL) & ~in_regions,
        "wide": in_regions | gyri.named(_CORE + _NEIGHBOURS + _SYLVIAN),
        "elsewhere": is_lateral & ~in_regions,
    }
    built_in = regions.symmetric - regions.shown_only
    return CheckAnatomy(
        xyz=geometry.template_xyz[index],
        sign=geometry.is_left[index].astype(np.int8) - geometry.is_right[index],
        edge_slope=_edge_slope(geometry, covered, index),
        has_lesion=bool(regions.excluded.any()),
        own_regions=frozenset(regions.masks) - built_in,
        **{name: (mask & paired)[index] for name, mask in masks.items()},
    )


class _Gyri:
    """The atlas's labels within a mask. A gyrus is united with its mirror image."""

    def __init__(self, geometry: Geometry, within: np.ndarray) -> None:
        xyz = geometry.template_xyz[within]
        own, mirrored = np.zeros((2, geometry.n), np.float32)
        own[within] = labels_at(geometry.template_space, xyz)
        if geometry.is_surface:
            mirrored = np.nan_to_num(geometry.mirrored(own))
        else:
            mirrored[within] = labels_at(geometry.template_space, xyz * MIRROR)
        self._labels = np.array([own, mirrored], np.uint8)

    def named(self, starts: tuple[str, ...]) -> np.ndarray:
        """Mask the gyri whose names start with one of these."""
        is_wanted = np.array([False, *(name.startswith(starts) for name in NAMES)])
        own, mirrored = self._labels
        return is_wanted[own] | is_wanted[mirrored]


def _language_regions(regions: Regions) -> np.ndarray:
    return np.any([regions.masks[name] for name in DECIDING_REGIONS], axis=0)


def _edge_slope(geometry: Geometry, covered: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Find the left-to-right slope of the brain's outline at these locations, per mm."""
    if isinstance(geometry, Volume):
        brain = brain_mask(geometry)
        is_unmasked = covered[~brain].sum() > _UNMASKED_SHARE * np.count_nonzero(~brain)
        return _outline_slope(geometry, brain if is_unmasked else covered)[index]
    # A surface has no outline of its own, so it takes the template's.
    grid = template_geometry(geometry.template_space, _SURFACE_OUTLINE_MM)
    assert isinstance(grid, Volume)
    slope = _outline_slope(grid, brain_mask(grid))
    return np.nan_to_num(grid.interpolate(slope, geometry.template_xyz[index]))


def _outline_slope(grid: Volume, inside: np.ndarray) -> np.ndarray:
    """Differentiate a mask along x, and smooth that within the mask as a task's data are."""
    step_mm = np.linalg.norm(grid.affine[:3, 0])
    slope = np.gradient(inside.reshape(grid.shape).astype(np.float32), step_mm, axis=0).ravel()
    members = np.flatnonzero(inside)
    smoothed = np.zeros(grid.n, np.float32)
    smoothed[members] = grid.smooth(slope[members], members, TASK_FWHM)
    return smoothed
