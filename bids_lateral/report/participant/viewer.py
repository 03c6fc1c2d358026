"""The data for the page's slice viewer, whose script is ``templates/viewer.js``.

Volumes stay on their own grids, and the browser cuts the slices. Each region's counts are computed
here from the analysed data, and never from the resampled picture.
"""

import base64
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from isal import isal_zlib
from nibabel.affines import apply_affine, voxel_sizes

from bids_lateral.analysis.group.common import CEREBELLUM_CAUTION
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
# A map is stored in one byte a voxel, as the number of slider steps that each value reaches.
_MAX_STEPS = 250
_FINEST_MM = 0.85
_SURFACE_VOXEL_MM = 2.0


@dataclass
class Viewer:
    """The page block that holds the viewer.

    Attributes
    ----------
    maps : list of dict
        The description of each map, which refers to ``arrays`` by index.
    arrays : list of str
        Deflated arrays in base64.
    left_off : list of str
        The labels of the maps that did not fit.
    """

    kind: ClassVar[str] = "viewer"
    maps: list[dict[str, Any]] = field(default_factory=list)
    arrays: list[str] = field(default_factory=list)
    left_off: list[str] = field(default_factory=list)

    @property
    def size(self) -> int:
        """The number of bytes that the arrays add to the page."""
        return sum(map(len, self.arrays))

    @property
    def content(self) -> dict[str, Any]:
        """The JSON object that the script reads."""
        palette = brains.WARM[::4, :3].astype(int).tolist()
        return {"maps": self.maps, "arrays": self.arrays, "palette": palette}

    def give_way(self) -> None:
        """Remove every map, to make the page smaller."""
        self.left_off[:0] = [entry["label"] for entry in self.maps]
        self.maps = []
        self.arrays = []

    def add(self, scene: Scene, result: MapEntry) -> None:
        """Add a map, or list it as left off if the viewer would exceed `MAX_VIEWER_BYTES`.

        Parameters
        ----------
        scene : Scene
            The analysis, with its stored images.
        result : MapEntry
            The map.
        """
        earlier = len(self.arrays)
        entry = None if self.left_off else self._entry(scene, result)
        if entry and self.size <= MAX_VIEWER_BYTES:
            self.maps.append(entry)
        else:
            del self.arrays[earlier:]
            self.left_off.append(result.label)

    def _entry(self, scene: Scene, result: MapEntry) -> dict[str, Any]:
        """Describe one map for the script, and store its arrays."""
        counts = Counts(scene, result)
        shown = scene.showing(result.record)
        usual = usual_threshold(result)
        step = round_step((counts.highest or 1) / _MAX_STEPS)
        top = int(counts.highest / step) + 1
        # Counts are stored at these thresholds, and a typed threshold moves to the nearest.
        fine = (np.arange(10 * top + 1) * step / 10).round(12)
        stops = np.unique(np.r_[fine, usual, counts.tabulated()])
        # The differences between successive counts compress better than the counts.
        differences = [np.diff(counts.at(roi, stops), prepend=0) for roi in counts.regions]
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
            "counts": self._array(np.array(differences, "<i4")),
            "regions": [{"roi": roi, "name": region_name(roi)} for roi in counts.regions],
            "counted": "vertices" if scene.geometry.is_surface else "voxels",
            **self._picture(shown, levels, _peak(shown, values)),
        }

    def _picture(self, scene: Scene, levels: np.ndarray, peak: int) -> dict[str, Any]:
        """Store the volumes that the script draws, and the position at which it starts."""
        geometry = scene.geometry
        # The number that sets each outline's colour, its name, and its mask.
        outlines = []
        if isinstance(geometry, Volume):
            grid = geometry
            frame = scene.frame
            focus = apply_affine(grid.affine, np.unravel_index(peak, grid.shape))
            left = scene.masks["side:left"]
            right = scene.masks["side:right"]
            for number, (name, mask) in enumerate(scene.outlined.items()):
                outlines.append((number, name, _block(grid, mask * np.uint8(255))))
            if scene.lesion:
                outlines.append((0, brains.OWN_LESION, scene.lesion))
        else:
            grid, levels = _in_template(geometry, levels)
            frame = frame_of(grid, np.array([1, 0, 0]), levels)
            focus = geometry.template_xyz[peak]
            left = grid.is_left
            right = grid.is_right
            excluded = scene.masks["mask:excluded"]
            if excluded.any():
                _, lesion = _in_template(geometry, excluded * np.uint8(255))
                outlines.append((0, brains.LESION, _block(grid, lesion)))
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
        """Store a volume, with the matrix from the frame to its voxels."""
        matrix = frame.to_voxels(block.affine)[:3].tolist()
        return {"array": self._array(block.data), "shape": block.data.shape, "matrix": matrix}

    def _array(self, array: np.ndarray) -> int:
        """Store an array once, however many maps use it, and return its index."""
        packed = base64.b64encode(isal_zlib.compress(array.tobytes(), 2)).decode()
        if packed not in self.arrays:
            self.arrays.append(packed)
        return self.arrays.index(packed)


def _notes(scene: Scene, result: MapEntry) -> str:
    """Write the cautions that are shown under a map."""
    notes = [f"{scene.ground}."]
    if scene.geometry.is_surface:
        notes.append(
            "Vertices are shown where the template has them, so positions are approximate."
        )
    if not result.is_heard:
        notes.append("This map is not counted in the verdict.")
    if result.is_inconclusive:
        notes.append("The main LIs of this map are inconclusive: do not infer a side from it.")
    if CEREBELLUM in result.shown_only:
        notes.append(CEREBELLUM_CAUTION)
    return " ".join(notes)


def _peak(scene: Scene, values: np.ndarray) -> int:
    """Find the location of the map's peak, within the language mask if it is positive there."""
    values = np.fmax(values, 0)
    inside = values * scene.masks["mask:targets"]
    return int(np.argmax(inside if inside.any() else values + scene.masks["mask:cortex"]))


def _block(grid: Volume, values: np.ndarray) -> ByteVolume:
    """Reshape a map of bytes into a cropped volume."""
    return ByteVolume(values.reshape(grid.shape), grid.affine).cropped()


def _backdrop(scene: Scene, grid: Volume) -> ByteVolume:
    """Prepare the anatomy, at about 1 mm or coarser and in 64 greys to keep the page small."""
    if grid.space in MNI_SPACES:
        block = template_block(grid.space)
    elif isinstance(scene.anatomy, ByteVolume):
        block = scene.anatomy
    else:
        block = grey_block(np.nan_to_num(scene.anatomy).reshape(grid.shape), grid.affine)
    block = block.thinned(np.ceil(_FINEST_MM / voxel_sizes(block.affine)))
    return ByteVolume(block.data & np.uint8(0b11111100), block.affine)


def _in_template(geometry: Geometry, levels: np.ndarray) -> tuple[Volume, np.ndarray]:
    """Paint a surface map into the template's voxels, each side only into its own."""
    grid = template_geometry(geometry.template_space, _SURFACE_VOXEL_MM)
    assert isinstance(grid, Volume)
    painted = np.zeros(grid.n, np.uint8)
    for side, is_own in ((geometry.is_left, grid.is_left), (geometry.is_right, grid.is_right)):
        shown = side & (levels > 0)
        # Each vertex fills the eight voxels around it.
        voxels = np.floor(grid.voxels_at(geometry.template_xyz[shown])).astype(int)
        for offset in np.ndindex(2, 2, 2):
            corner = voxels + np.array(offset)[:, None]
            cells = np.ravel_multi_index(tuple(corner), grid.shape, mode="clip")
            np.maximum.at(painted, cells, levels[shown] * is_own[cells])
    return grid, painted
