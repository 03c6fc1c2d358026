"""Define the regions in which indices are measured: built in or the user's, less any lesion."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeGuard

import numpy as np

from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.geometry.native import NativeVolume
from bids_lateral.brain.geometry.surface import Surface
from bids_lateral.brain.geometry.volume import TOLERANCE_MM
from bids_lateral.brain.regions import layers
from bids_lateral.brain.regions.atlas import has_atlas, layer_mask
from bids_lateral.brain.regions.layers import Layer, SetLayer
from bids_lateral.brain.regions.lesions import LesionMask, exclude_lesions, extent_doubts
from bids_lateral.brain.regions.masks import MaskFile
from bids_lateral.brain.spaces import MNI_SPACES, NATIVE
from bids_lateral.errors import InputError
from bids_lateral.methods.verdict.doubts import Notice
from bids_lateral.settings import CEREBELLUM, REGION_SETS

MIDLINE_MM = 5
# A region whose smaller side is under this share of its larger only spills over the midline.
_ONE_SIDED = 0.1
_BALANCED = 0.8


@dataclass(frozen=True)
class Regions:
    """The regions on one grid or mesh. Every mask has both sides.

    Attributes
    ----------
    cortex : ndarray of bool
        The cortex, less the lesions.
    targets : ndarray of bool
        The language mask, which gives FC-HC its targets, less the lesions.
    masks : dict of str to ndarray of bool
        Each region, less the lesions, in the order of the tables' rows.
    whole : dict of str to ndarray of bool
        The same regions with the lesions still in them.
    excluded : ndarray of bool
        The lesions and their mirror images.
    mask_name : str
        The language mask: ``built-in``, ``none``, or a file's name and hash.
    warnings : tuple of Notice
        The warnings and doubts that placing the regions raised.
    lesions : tuple of Path
        The masks that make up ``excluded``. One that could not be applied is a doubt instead.
    shown_only : frozenset of str
        The regions of ``--regions``, which are reported but never affect a summary.
    symmetric : frozenset of str
        The built-in regions, whose two sides have the same shape in the template.
    """

    cortex: np.ndarray
    targets: np.ndarray
    masks: dict[str, np.ndarray]
    whole: dict[str, np.ndarray]
    excluded: np.ndarray
    mask_name: str
    warnings: tuple[Notice, ...]
    lesions: tuple[Path, ...] = ()
    shown_only: frozenset[str] = frozenset()
    symmetric: frozenset[str] = frozenset()


def load_regions(
    geometry: Geometry,
    language_mask: Path | None = None,
    rois: Sequence[tuple[str, Path]] = (),
    cortex_mask: Path | None = None,
    lesions: Sequence[Path | LesionMask] = (),
    *,
    sets: Sequence[str] = (),
    midline_mm: float | None = None,
) -> Regions:
    """Place the regions on a grid or mesh.

    Parameters
    ----------
    geometry : Geometry
        Where the data lie. Without an atlas for it, ``hemisphere`` is the only built-in region.
    language_mask, cortex_mask : Path, optional
        Files that replace the built-in masks.
    rois : sequence of (str, Path)
        The user's regions, as names and files. One may replace a region of ``sets``.
    lesions : sequence of Path or LesionMask
        Masks that are left out of every region, with their mirror images.
    sets : sequence of str
        Further built-in regions: "lobes", "clinical" or both.
    midline_mm : float, optional
        How far either side of the midline is cut from ``rois``. Cortical vertices are never cut.

    Returns
    -------
    Regions
        The masks, in the order of the tables' rows, and any warnings.
    """
    warnings = _atlas_warnings(geometry, cortex_mask)
    cortex = _cortex(geometry, cortex_mask)
    targets, source = _targets(geometry, cortex, language_mask)
    whole = _built_in(geometry, cortex, targets)
    shown = set_regions(sets)
    own = {name for name, _ in rois}
    added = {name: SetLayer[name.upper()] for name in shown if name not in own}
    whole |= _from_sets(geometry, added, warnings)
    symmetric = frozenset(whole)
    warnings += _cut_by_grid(geometry, added)
    for name, path in rois:
        # In another template, a user's region may replace the adult one of the same name.
        if name != "hemisphere" and name in symmetric and _is_borrowed(geometry):
            symmetric -= {name}
        elif name in whole:
            raise InputError(
                path, f"there is already a region named {name!r}", "Choose another name."
            )
        whole[name] = _roi(geometry, name, path, midline_mm, warnings)
    excluded, applied = exclude_lesions(geometry, lesions, warnings)
    areas = {name: mask for name, mask in whole.items() if name in ("broca", "wernicke")}
    warnings += extent_doubts(geometry, excluded, targets if targets.any() else cortex, areas)
    return Regions(
        cortex=cortex & ~excluded,
        targets=targets & ~excluded,
        masks={name: mask & ~excluded for name, mask in whole.items()},
        whole=whole,
        excluded=excluded,
        mask_name=source,
        warnings=tuple(warnings),
        lesions=applied,
        shown_only=frozenset(whole).intersection(shown),
        symmetric=symmetric,
    )


def set_regions(sets: Sequence[str]) -> tuple[str, ...]:
    """List the regions of some named sets: each once, in a fixed order, the cerebellum last."""
    for name in sets:
        if name not in REGION_SETS:
            remedy = f"Use {' or '.join(REGION_SETS)}."
            raise InputError(f"--regions {name}", "there is no such set of regions", remedy)
    names: list[str] = []
    for name, regions in REGION_SETS.items():
        if name in sets:
            names += regions
    return tuple(sorted(dict.fromkeys(names), key=lambda region: region == CEREBELLUM))


def _atlas_warnings(geometry: Geometry, cortex_mask: Path | None) -> list[Notice]:
    """Warn if the adult atlases are missing from this space, or were carried into it."""
    warnings: list[Notice] = []
    if not has_atlas(geometry):
        warnings.append(
            f"No atlas fits {geometry.template_space}, so the only regions are hemisphere and "
            "those given with --roi; FC-HC needs --language-mask."
        )
        if cortex_mask is None:
            warnings.append(
                "Without --cortex-mask, everything in the image counts as cortex. That includes "
                "the cerebellum, where language lies on the opposite side."
            )
    elif _is_borrowed(geometry):
        warnings.append(
            f"The built-in regions are adults'. They were carried from {geometry.template_space} "
            f"to {geometry.space} through this person's T1, and may fit a child's brain less well."
        )
        if not geometry.is_centred:
            warnings.append(
                f"By the transforms, the midline of {geometry.space} is not at x = 0, so left and "
                "right are taken from them. Check both registrations in fMRIPrep's report."
            )
    return warnings


def _is_borrowed(geometry: Geometry) -> TypeGuard[NativeVolume]:
    """Tell whether this is another template, which gets the adult atlases by transforms."""
    return isinstance(geometry, NativeVolume) and geometry.space != NATIVE


def _cortex(geometry: Geometry, path: Path | None) -> np.ndarray:
    """Find the cortex. A user's mask replaces the atlas's in a volume, and narrows it on a mesh."""
    cortex = geometry.is_left | geometry.is_right
    if has_atlas(geometry) and (path is None or geometry.is_surface):
        cortex &= layer_mask(geometry, Layer.CORTEX)
    return _within(cortex, path, geometry) if path else cortex


def _targets(geometry: Geometry, cortex: np.ndarray, path: Path | None) -> tuple[np.ndarray, str]:
    """Return the language mask within the cortex, and the name under which it is recorded."""
    if path:
        return _within(cortex, path, geometry), mask_name(path)
    if has_atlas(geometry):
        return cortex & layer_mask(geometry, Layer.LANGUAGE), "built-in"
    return np.zeros(geometry.n, bool), "none"


def _within(cortex: np.ndarray, path: Path, geometry: Geometry) -> np.ndarray:
    """Read a mask, add its mirror image, and limit it to the cortex."""
    return _not_empty(cortex & MaskFile(path, geometry).sample(with_mirror=True), path)


def _built_in(geometry: Geometry, cortex: np.ndarray, targets: np.ndarray) -> dict[str, np.ndarray]:
    """Make the default regions, without the strip along the midline."""
    regions = {"hemisphere": cortex}
    if has_atlas(geometry):
        regions["broca"] = layer_mask(geometry, Layer.BROCA)
        regions["wernicke"] = layer_mask(geometry, Layer.WERNICKE)
        regions["language"] = regions["broca"] | regions["wernicke"]
        regions["frontal"] = targets & layer_mask(geometry, Layer.FRONTAL_LOBE)
        regions["temporal"] = targets & layer_mask(geometry, Layer.TEMPOROPARIETAL_LOBES)
    lateral = _off_midline(geometry, MIDLINE_MM)
    return {name: mask & lateral for name, mask in regions.items()}


def _from_sets(
    geometry: Geometry, added: dict[str, SetLayer], warnings: list[Notice]
) -> dict[str, np.ndarray]:
    """Make the regions of ``--regions``, without the strip along the midline."""
    if not (added and has_atlas(geometry)):
        return {}
    lateral = _off_midline(geometry, MIDLINE_MM)
    regions = {name: layer_mask(geometry, layer) & lateral for name, layer in added.items()}
    if geometry.is_surface and CEREBELLUM in regions and not regions[CEREBELLUM].any():
        warnings.append("These surface data hold no cerebellum, so that region is left out.")
        del regions[CEREBELLUM]
    return regions


def _off_midline(geometry: Geometry, mm: float) -> np.ndarray:
    """Mask out the voxels near the midline. Vertices stay, as smoothing never crosses there."""
    lateral = np.abs(geometry.template_xyz[:, 0]) > mm + TOLERANCE_MM
    if isinstance(geometry, Surface):
        lateral[: geometry.n_cortical] = True
    return lateral


def _cut_by_grid(geometry: Geometry, added: dict[str, SetLayer]) -> list[Notice]:
    """Warn of regions that reach beyond the grid's edge, which coverage cannot count."""
    if geometry.is_surface or not has_atlas(geometry):
        return []
    warnings: list[Notice] = []
    always = {"the cortex": Layer.CORTEX, "broca": Layer.BROCA, "wernicke": Layer.WERNICKE}
    for name, layer in (always | added).items():
        sides = _side_sizes(geometry, layer_mask(geometry, layer))
        # A native region has the person's own size, so only its two sides can be compared.
        one_side = max(sides)
        if geometry.space in MNI_SPACES:
            one_side = layers.volume_of(geometry.space, layer) / 2
        if min(sides) < 0.6 * one_side:
            warnings.append(f"The image's grid cuts off much of {name} on at least one side.")
    return warnings


def _roi(
    geometry: Geometry, name: str, path: Path, midline_mm: float | None, warnings: list[Notice]
) -> np.ndarray:
    """Read a user's region, and mirror it if it lies on one side."""
    file = MaskFile(path, geometry)
    sided = geometry.is_left | geometry.is_right
    mask = _not_empty(file.sample() & sided, path)
    if midline_mm:
        # Cut before comparing the sides: the cut may remove all that spills over the midline.
        sided &= _off_midline(geometry, midline_mm)
        mask &= sided
        if not mask.any():
            cause = f"all of this region lies within {midline_mm:g} mm of the midline"
            raise InputError(path, cause, "Lower --midline, or leave it out.")
    left, right = _side_sizes(geometry, mask)
    balance = min(left, right) / max(left, right)
    if balance < _ONE_SIDED:
        return file.sample(with_mirror=True) & sided
    if balance < _BALANCED:
        warnings.append(
            f"Region {name} is used as it is, with {left:,.0f} mm³ on the left and {right:,.0f} on "
            "the right; its indices lean towards the larger side."
        )
    return mask


def _side_sizes(geometry: Geometry, mask: np.ndarray) -> list[float]:
    """Measure the left and the right side of a mask in mm³."""
    return [geometry.extent[mask & side].sum() for side in (geometry.is_left, geometry.is_right)]


def _not_empty(mask: np.ndarray, path: Path) -> np.ndarray:
    if not mask.any():
        raise InputError(
            path,
            "no part of this mask that is above 0 lies on the data",
            "Check that it is not empty, and that it is in the space of the data.",
        )
    return mask


def mask_name(path: Path) -> str:
    """Name a mask by its file name and a hash, since a file can be edited under its name."""
    return f"{path.name} ({hashlib.sha256(path.read_bytes()).hexdigest()[:8]})"
