"""The data of the page's viewer, whose script is ``templates/viewer.js``.

Volumes stay on their own grids, and the browser cuts the slices. The counts are made here, from
the data that were analysed, and never from the picture.
"""

import base64
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from isal import isal_zlib
from nibabel.affines import apply_affine, voxel_sizes

from bids_lateral.analysis.group import CEREBELLUM_CAUTION
from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.brain.regions.atlas import template_geometry
from bids_lateral.brain.spaces import MNI_SPACES
from bids_lateral.report.drawing import brains
from bids_lateral.report.drawing.backdrops import ByteVolume, grey_block, template_block
from bids_lateral.report.drawing.plots import round_step
from bids_lateral.report.drawing.slices import Frame, frame_of
from bids_lateral.report.drawing.style import region_name
from bids_lateral.report.participant.results import MapEntry
from bids_lateral.report.participant.scenes import Scene
from bids_lateral.report.participant.thresholds import Counts, colour_limit, usual_threshold
from bids_lateral.settings import CEREBELLUM

MAX_VIEWER_BYTES = 5_000_000
# A map's values are stored as the number of the slider's steps that they reach, in one byte.
_MAX_STEPS = 250
_FINEST_MM = 0.85
_SURFACE_VOXEL_MM = 2.0


@dataclass
class Viewer:
    """``maps`` refer to ``arrays`` by number. ``left_off`` names those without room."""

    kind: ClassVar[str] = "viewer"
    maps: list[dict[str, Any]] = field(default_factory=list)
    arrays: list[str] = field(default_factory=list)
    left_off: list[str] = field(default_factory=list)

    @property
    def size(self) -> int:
        return sum(map(len, self.arrays))

    @property
    def content(self) -> dict[str, Any]:
        palette = brains.WARM[::4, :3].astype(int).tolist()
        return {"maps": self.maps, "arrays": self.arrays, "palette": palette}

    def give_way(self) -> None:
        self.left_off[:0] = [entry["label"] for entry in self.maps]
        self.maps, self.arrays = [], []

    def add(self, scene: Scene, result: MapEntry) -> None:
        earlier = len(self.arrays)
        entry = None if self.left_off else self._entry(scene, result)
        if entry and self.size <= MAX_VIEWER_BYTES:
            self.maps.append(entry)
        else:
            del self.arrays[earlier:]
            self.left_off.append(result.label)

    def _entry(self, scene: Scene, result: MapEntry) -> dict[str, Any]:
        counts, shown = Counts(scene, result), scene.showing(result.record)
        step, usual = round_step((counts.highest or 1) / _MAX_STEPS), usual_threshold(result)
        top = int(counts.highest / step) + 1
        # A typed threshold goes to the nearest of these.
        fine = (np.arange(10 * top + 1) * step / 10).round(12)
        stops = np.unique(np.r_[fine, usual, counts.tabulated()])
        drops = [np.diff(counts.at(roi, stops), prepend=0) for roi in counts.regions]
        values = shown.map_of(result.record)
        levels = np.where(values > 0, values / np.float64(step) + 1, 0).astype(np.uint8)
        return {
            "label": result.label,
            "unit": result.unit,
            "notes": _notes(shown, result),
            "step": step,
            "top": round(top * step, 12),
            "threshold": usual if result.is_task else round(usual / step) * step,
            "limit": colour_limit(scene, result),
            "stops": self._array(stops.astype("<f8")),
            "counts": self._array(np.array(drops, "<i4")),
            "regions": [{"roi": roi, "name": region_name(roi)} for roi in counts.regions],
            "counted": "vertices" if scene.geometry.is_surface else "voxels",
            **self._picture(shown, levels, _peak(shown, values)),
        }

    def _picture(self, scene: Scene, levels: np.ndarray, peak: int) -> dict[str, Any]:
        geometry, outlines = scene.geometry, []
        if isinstance(geometry, Volume):
            grid, frame = geometry, scene.frame
            focus = apply_affine(grid.affine, np.unravel_index(peak, grid.shape))
            left, right = scene.masks["side:left"], scene.masks["side:right"]
            masks = enumerate(scene.outlined.items())
            outlines = [(n, name, _block(grid, m * np.uint8(255))) for n, (name, m) in masks]
            outlines += [(0, brains.OWN_LESION, scene.lesion)] if scene.lesion else []
        else:
            grid, levels = _in_template(geometry, levels)
            frame, focus = frame_of(grid, np.array([1, 0, 0]), levels), geometry.template_xyz[peak]
            left, right = grid.is_left, grid.is_right
            if (excluded := scene.masks["mask:excluded"]).any():
                lesion = _in_template(geometry, excluded * np.uint8(255))[1]
                outlines = [(0, brains.LESION, _block(grid, lesion))]
        return {
            "space": grid.space,
            "size": frame.size.tolist(),
            "toWorld": frame.to_world[:3].tolist(),
            "focus": apply_affine(np.linalg.inv(frame.to_world), focus).tolist(),
            "anatomy": self._volume(_backdrop(scene, grid), frame),
            "levels": self._volume(_block(grid, levels), frame),
            "sides": self._volume(_block(grid, left + np.uint8(2) * right), frame),
            "outlines": [
                {
                    "name": region_name(name),
                    "colour": brains.pen_on_black(name, number),
                    "isLesion": name in (brains.OWN_LESION, brains.LESION),
                    "isBold": name == brains.OWN_LESION,
                    **self._volume(block, frame),
                }
                for number, name, block in outlines
                if block.data.any()
            ],
        }

    def _volume(self, block: ByteVolume, frame: Frame) -> dict[str, Any]:
        matrix = frame.to_voxels(block.affine)[:3].tolist()
        return {"array": self._array(block.data), "shape": block.data.shape, "matrix": matrix}

    def _array(self, array: np.ndarray) -> int:
        """Stored once, however many maps use it."""
        packed = base64.b64encode(isal_zlib.compress(array.tobytes(), 2)).decode()
        if packed not in self.arrays:
            self.arrays.append(packed)
        return self.arrays.index(packed)


def _notes(scene: Scene, result: MapEntry) -> str:
    notes = [f"{scene.ground}."]
    if scene.geometry.is_surface:
        notes.append("Vertices are placed by the template's surface, so places are approximate.")
    if not result.is_heard:
        notes.append("This map is not counted in the verdict.")
    if result.is_inconclusive:
        notes.append("The main LIs of this map are inconclusive: take no side from it.")
    if CEREBELLUM in result.shown_only:
        notes.append(CEREBELLUM_CAUTION)
    return " ".join(notes)


def _peak(scene: Scene, values: np.ndarray) -> int:
    """The map's peak, within the language mask if it has one there."""
    values = np.fmax(values, 0)
    inside = values * scene.masks["mask:targets"]
    return int(np.argmax(inside if inside.any() else values + scene.masks["mask:cortex"]))


def _block(grid: Volume, values: np.ndarray) -> ByteVolume:
    return ByteVolume(values.reshape(grid.shape), grid.affine).cropped()


def _backdrop(scene: Scene, grid: Volume) -> ByteVolume:
    """At about 1 mm or coarser and in 64 greys, which is all that a screen shows of it."""
    if grid.space in MNI_SPACES:
        block = template_block(grid.space)
    elif isinstance(scene.anatomy, ByteVolume):
        block = scene.anatomy
    else:
        block = grey_block(np.nan_to_num(scene.anatomy).reshape(grid.shape), grid.affine)
    block = block.thinned(np.ceil(_FINEST_MM / voxel_sizes(block.affine)))
    return ByteVolume(block.data & np.uint8(0b11111100), block.affine)


def _in_template(geometry: Geometry, levels: np.ndarray) -> tuple[Volume, np.ndarray]:
    """Each location of a surface fills the template's voxels around it, on its own side only."""
    grid = template_geometry(geometry.template_space, _SURFACE_VOXEL_MM)
    assert isinstance(grid, Volume)
    painted = np.zeros(grid.n, np.uint8)
    for side, is_own in ((geometry.is_left, grid.is_left), (geometry.is_right, grid.is_right)):
        shown = side & (levels > 0)
        voxels = np.floor(grid.voxels_at(geometry.template_xyz[shown])).astype(int)
        for offset in np.ndindex(2, 2, 2):
            corner = voxels + np.array(offset)[:, None]
            cells = np.ravel_multi_index(tuple(corner), grid.shape, mode="clip")
            np.maximum.at(painted, cells, levels[shown] * is_own[cells])
    return grid, painted
