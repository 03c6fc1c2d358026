"""A person's stored maps, each with the anatomy, sides and regions to draw it by."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from bids_lateral.analysis.records import Analysis, MapRecord
from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.geometry.surface import Surface
from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.brain.io.images import BrainMap, read_map
from bids_lateral.brain.spaces import MNI_SPACES, NATIVE, is_individual
from bids_lateral.methods.verdict.summary import LOBAR_REGIONS
from bids_lateral.outputs.folder import PackedMasks
from bids_lateral.report.drawing import brains
from bids_lateral.report.drawing.backdrops import ByteVolume, read_block
from bids_lateral.report.drawing.brains import LESION, OWN_LESION, Canvas, MapLayer, Outline
from bids_lateral.report.drawing.gallery import Drawing, NothingToDrawError
from bids_lateral.report.drawing.slices import Frame, Slices, frame_of, rightward
from bids_lateral.report.drawing.surfaces import hemispheres
from bids_lateral.settings import BUILT_IN_REGIONS

ON_TEMPLATE = "On an average adult brain, not this person’s"
_MAX_OUTLINES = 5
_MAPS_KEPT = 2


class Scene:
    """One analysis's pictures. Files are read when first needed, within a figure's attempt.

    A seed analysis stores no sides, so it takes them from one of ``others`` in its space.
    """

    def __init__(self, output_dir: Path, analysis: Analysis, others: Sequence[Analysis]) -> None:
        self.output_dir, self.analysis, self._others = output_dir, analysis, others
        self._space, self._roles = analysis.space, analysis.roles
        self.read = lru_cache(_MAPS_KEPT)(lambda f: read_map(output_dir / f, analysis.space).values)
        self._map_role = "map"

    def map_of(self, record: MapRecord) -> np.ndarray:
        return self.read(record.files[self._map_role])

    def showing(self, record: MapRecord) -> "Scene":
        """The scene in which to picture a map: on the person's T1 if it was stored there."""
        return self.on_t1 if "t1w_map" in record.files else self

    @property
    def on_t1(self) -> "Scene":
        """This one, where there is no T1 or the data are in its space already."""
        is_resampled = "t1w_regions" in self._roles and self._space != NATIVE
        return self._resampled if is_resampled else self

    @cached_property
    def _resampled(self) -> "Scene":
        """Of the maps' copies in the T1's space, which are for pictures only."""
        own = {role: file for role, file in self._roles.items() if role.startswith("t1w")}
        roles = {role.removeprefix("t1w_"): file for role, file in own.items()} | own
        scene = Scene(self.output_dir, replace(self.analysis, space=NATIVE, roles=roles), ())
        scene._map_role = "t1w_map"
        return scene

    @cached_property
    def bitmask(self) -> BrainMap:
        file = self._roles.get("regions") or self._roles["seed_regions"]
        return read_map(self.output_dir / file, self._space)

    @property
    def geometry(self) -> Geometry:
        return self.bitmask.geometry

    @cached_property
    def masks(self) -> Mapping[str, np.ndarray]:
        return PackedMasks(self.bitmask.values, self.analysis.details["region_bits"])

    @property
    def mean_bold(self) -> np.ndarray | None:
        return self.read(self._roles["mean_bold"]) if "mean_bold" in self._roles else None

    @property
    def has_t1(self) -> bool:
        return self._space == NATIVE and "t1w" in self._roles

    @cached_property
    def lesion(self) -> ByteVolume | None:
        """As it was drawn, without its mirror image."""
        file = self._roles.get("t1w_lesion")
        return read_block(self.output_dir / file) if file and self.has_t1 else None

    @property
    def ground(self) -> str:
        """What the pictures sit on, in words."""
        if self.has_t1:
            return "On this person’s own T1"
        if self.geometry.is_surface or self._space in MNI_SPACES:
            return ON_TEMPLATE
        what = "mean BOLD image" if "mean_bold" in self._roles else "extent of the data"
        return f"On the {what}, not on a T1"

    @cached_property
    def canvas(self) -> Canvas:
        geometry = self.geometry
        if isinstance(geometry, Surface):
            return hemispheres(geometry)
        assert isinstance(geometry, Volume)
        return Slices(geometry, self.frame, self.anatomy, self.lesion)

    @property
    def outlined(self) -> dict[str, np.ndarray]:
        """The regions behind the verdict, the user's own, and what a lesion removed."""
        built_in = (*BUILT_IN_REGIONS, *self.analysis.details.get("shown_only", ()))
        own = [name for name in self.masks if ":" not in name and name not in built_in]
        names = [name for name in (*LOBAR_REGIONS, *own) if name in list(self.masks)]
        masks = {name: self.masks[name] for name in names[:_MAX_OUTLINES]}
        return {**masks, LESION: self.masks["mask:excluded"]}

    @cached_property
    def outlines(self) -> list[Outline]:
        found = brains.outlines(self.canvas, self.outlined)
        if self.lesion and isinstance(self.canvas, Slices):
            found.append(brains.outline(OWN_LESION, 0, self.canvas.section(self.lesion)))
        return found

    def draw(self, layers: Sequence[MapLayer], regions: Sequence[Outline] | None = None) -> Drawing:
        shown = self.outlines if regions is None else regions
        return brains.draw_brains(self.canvas, layers, shown, self.ground)

    @cached_property
    def anatomy(self) -> np.ndarray | ByteVolume:
        """The T1, the mean BOLD image or, failing those, a flat grey wherever there are data."""
        analysis = self.analysis
        if self.has_t1:
            return read_block(self.output_dir / self._roles["t1w"])
        if self.mean_bold is not None:
            return self.mean_bold
        if analysis.kind == "seed":
            has_data = np.isfinite(self.read(analysis.details["seed_maps"][0]["file"]))
        else:
            has_data = np.isfinite(self.map_of(analysis.maps[0])) | self.masks["mask:cortex"]
        return np.where(has_data, 1, np.nan)

    @cached_property
    def frame(self) -> Frame:
        assert isinstance(self.geometry, Volume)
        anatomy = self.anatomy
        brain = anatomy if isinstance(anatomy, ByteVolume) else np.nan_to_num(anatomy) != 0
        return frame_of(self.geometry, self._rightward(), brain)

    def _rightward(self) -> np.ndarray:
        analysis, geometry = self.analysis, self.geometry
        assert isinstance(geometry, Volume)
        if "regions" in self._roles:
            sides = self.masks["side:left"], self.masks["side:right"]
            # The cortex turns with the head, and the corners of the image do not.
            left, right = (side & self.masks["mask:cortex"] for side in sides)
            return rightward(geometry, *((left, right) if left.any() and right.any() else sides))
        for other in self._others:
            is_alike = (other.session, other.space) == (analysis.session, analysis.space)
            if is_alike and "regions" in other.roles:
                return Scene(self.output_dir, other, ())._rightward()
        if is_individual(analysis.space):
            raise NothingToDrawError("no analysis in this space stored which side is which")
        return rightward(geometry, geometry.is_left, geometry.is_right)
