"""The regions that indices are taken in: built in, the user's own, and less any lesion."""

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
    """Masks over a geometry, each with both sides. Only ``whole`` still includes ``excluded``."""

    cortex: np.ndarray
    targets: np.ndarray
    masks: dict[str, np.ndarray]
    whole: dict[str, np.ndarray]
    excluded: np.ndarray
    mask_name: str
    warnings: tuple[Notice, ...]
    # The masks that make up ``excluded``. One that could not be applied is a doubt in ``warnings``.
    lesions: tuple[Path, ...] = ()
    # The regions of ``--regions``, whoever drew them. They never decide a summary or dissent.
    shown_only: frozenset[str] = frozenset()
    # The built-in regions, whose two sides have the same shape in the template.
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
    geometry
        Where the data lie. Without an atlas for it, ``hemisphere`` is the only built-in region.
    language_mask, cortex_mask
        Files that replace the built-in masks.
    rois
        The user's regions, as names and files. One may replace a region of ``sets``.
    lesions
        Masks that are left out of every region, with their mirror images.
    sets
        Further built-in regions: "lobes", "clinical" or both.
    midline_mm
        How far either side of the midline is cut from ``rois``. Cortical vertices are never cut.

    Returns
    -------
    Regions
        The masks, in the order of the tables' rows, and any warnings.
    """
    warnings = _atlas_warnings(geometry, cortex_mask)
    cortex = _cortex(geometry, cortex_mask)
    targets, source = np.zeros(geometry.n, bool), "none"
    if language_mask:
        targets, source = _within(cortex, language_mask, geometry), mask_name(language_mask)
    elif has_atlas(geometry):
        targets, source = cortex & layer_mask(geometry, Layer.LANGUAGE), "built-in"
    whole = _built_in(geometry, cortex, targets)
    shown, own = set_regions(sets), {name for name, _ in rois}
    added = {name: SetLayer[name.upper()] for name in shown if name not in own}
    whole |= _from_sets(geometry, added, warnings)
    symmetric = frozenset(whole)
    warnings += _cut_by_grid(geometry, added)
    for name, path in rois:
        # Those who work in another template bring regions of their own, under any name.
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
    """The regions of some sets: each once, the cerebellum last, however the sets are ordered."""
    for name in sets:
        if name not in REGION_SETS:
            remedy = f"Use {' or '.join(REGION_SETS)}."
            raise InputError(f"--regions {name}", "there is no such set of regions", remedy)
    names = [region for name in REGION_SETS if name in sets for region in REGION_SETS[name]]
    return tuple(sorted(dict.fromkeys(names), key=lambda region: region == CEREBELLUM))


def _atlas_warnings(geometry: Geometry, cortex_mask: Path | None) -> list[Notice]:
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
    return isinstance(geometry, NativeVolume) and geometry.space != NATIVE


def _cortex(geometry: Geometry, path: Path | None) -> np.ndarray:
    """A user's mask replaces the atlas's in a volume, and only narrows it on a surface."""
    cortex = geometry.is_left | geometry.is_right
    if has_atlas(geometry) and (path is None or geometry.is_surface):
        cortex &= layer_mask(geometry, Layer.CORTEX)
    return _within(cortex, path, geometry) if path else cortex


def _within(cortex: np.ndarray, path: Path, geometry: Geometry) -> np.ndarray:
    return _not_empty(cortex & MaskFile(path, geometry).sample(with_mirror=True), path)


def _built_in(geometry: Geometry, cortex: np.ndarray, targets: np.ndarray) -> dict[str, np.ndarray]:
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
    if not (added and has_atlas(geometry)):
        return {}
    lateral = _off_midline(geometry, MIDLINE_MM)
    regions = {name: layer_mask(geometry, layer) & lateral for name, layer in added.items()}
    if geometry.is_surface and CEREBELLUM in regions and not regions[CEREBELLUM].any():
        warnings.append("These surface data hold no cerebellum, so that region is left out.")
        del regions[CEREBELLUM]
    return regions


def _off_midline(geometry: Geometry, mm: float) -> np.ndarray:
    """Smoothing never crosses between cortical surfaces, so only voxels are cut."""
    lateral = np.abs(geometry.template_xyz[:, 0]) > mm + TOLERANCE_MM
    if isinstance(geometry, Surface):
        lateral[: geometry.n_cortical] = True
    return lateral


def _cut_by_grid(geometry: Geometry, added: dict[str, SetLayer]) -> list[Notice]:
    """Coverage is counted on the grid, so it cannot see what lies beyond the grid's edge."""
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
    file, sided = MaskFile(path, geometry), geometry.is_left | geometry.is_right
    mask = _not_empty(file.sample() & sided, path)
    if midline_mm:
        # First, since the cut may take all that a one-sided region had across the midline.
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
    """Tells masks apart by their content too, since a file can be edited under its name."""
    return f"{path.name} ({hashlib.sha256(path.read_bytes()).hexdigest()[:8]})"
