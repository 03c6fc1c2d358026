"""One analysis's stored maps, with the anatomy, sides and regions needed to draw them."""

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
from bids_lateral.methods.verdict.findings import LOBAR_REGIONS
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
    """The stored images of one analysis.

    Each file is read when it is first needed, so a damaged file affects only the figures that use
    it.

    Parameters
    ----------
    output_dir : Path
        The output folder.
    analysis : Analysis
        The analysis to draw.
    others : sequence of Analysis
        The participant's analyses. A seed analysis stores no sides, and takes them from one of
        these in the same session and space.

    Attributes
    ----------
    read : callable
        Takes a map's path within the output folder, and returns its values.
    """

    def __init__(self, output_dir: Path, analysis: Analysis, others: Sequence[Analysis]) -> None:
        self.output_dir = output_dir
        self.analysis = analysis
        self._others = others
        self._space = analysis.space
        self._roles = analysis.roles
        self._map_role = "map"

        def read(file: str) -> np.ndarray:
            return read_map(output_dir / file, analysis.space).values

        self.read = lru_cache(_MAPS_KEPT)(read)

    def map_of(self, record: MapRecord) -> np.ndarray:
        """Read a map's values.

        Parameters
        ----------
        record : MapRecord
            One of the analysis's maps.

        Returns
        -------
        ndarray of shape (n_locations,)
        """
        return self.read(record.files[self._map_role])

    def showing(self, record: MapRecord) -> "Scene":
        """Choose the scene in which to draw a map: the T1's, if a copy was stored there.

        Parameters
        ----------
        record : MapRecord
            One of the analysis's maps.

        Returns
        -------
        Scene
        """
        return self.on_t1 if "t1w_map" in record.files else self

    @property
    def on_t1(self) -> "Scene":
        """The scene in the T1's space, or this one if there is no T1 or it is already there."""
        is_resampled = "t1w_regions" in self._roles and self._space != NATIVE
        return self._resampled if is_resampled else self

    @cached_property
    def _resampled(self) -> "Scene":
        """The scene of the copies in the T1's space, which serve only for pictures."""
        own = {role: file for role, file in self._roles.items() if role.startswith("t1w")}
        roles = {role.removeprefix("t1w_"): file for role, file in own.items()} | own
        scene = Scene(self.output_dir, replace(self.analysis, space=NATIVE, roles=roles), ())
        scene._map_role = "t1w_map"
        return scene

    @cached_property
    def bitmask(self) -> BrainMap:
        """The stored image of the regions, in which each has one bit."""
        file = self._roles.get("regions") or self._roles["seed_regions"]
        return read_map(self.output_dir / file, self._space)

    @property
    def geometry(self) -> Geometry:
        """The grid or surface on which the maps lie."""
        return self.bitmask.geometry

    @cached_property
    def masks(self) -> Mapping[str, np.ndarray]:
        """The boolean mask of each side and region, by name."""
        return PackedMasks(self.bitmask.values, self.analysis.details["region_bits"])

    @property
    def mean_bold(self) -> np.ndarray | None:
        """The mean BOLD image, or None for finished maps."""
        return self.read(self._roles["mean_bold"]) if "mean_bold" in self._roles else None

    @property
    def has_t1(self) -> bool:
        """Whether the maps are in the space of a stored T1."""
        return self._space == NATIVE and "t1w" in self._roles

    @cached_property
    def lesion(self) -> ByteVolume | None:
        """The lesion mask on the T1, without its mirror image, if there is one."""
        file = self._roles.get("t1w_lesion")
        return read_block(self.output_dir / file) if file and self.has_t1 else None

    @property
    def ground(self) -> str:
        """The label that says which anatomy the maps are drawn on."""
        if self.has_t1:
            return "On this person’s own T1"
        if self.geometry.is_surface or self.geometry.space in MNI_SPACES:
            return ON_TEMPLATE
        image = "mean BOLD image" if "mean_bold" in self._roles else "extent of the data"
        return f"On the {image}, not on a T1"

    @cached_property
    def canvas(self) -> Canvas:
        """The views on which to draw: axial slices, or inflated hemispheres."""
        geometry = self.geometry
        if isinstance(geometry, Surface):
            return hemispheres(geometry)
        assert isinstance(geometry, Volume)
        return Slices(geometry, self.frame, self.anatomy, self.lesion)

    @property
    def outlined(self) -> dict[str, np.ndarray]:
        """The masks to outline: the two lobes, the user's regions, and what a lesion removed."""
        built_in = (*BUILT_IN_REGIONS, *self.analysis.details.get("shown_only", ()))
        # Names with a colon, such as "side:left", are not regions.
        own = [name for name in self.masks if ":" not in name and name not in built_in]
        names = [name for name in (*LOBAR_REGIONS, *own) if name in list(self.masks)]
        masks = {name: self.masks[name] for name in names[:_MAX_OUTLINES]}
        return {**masks, LESION: self.masks["mask:excluded"]}

    @cached_property
    def outlines(self) -> list[Outline]:
        """The borders of those masks on the canvas, and that of the lesion itself."""
        found = brains.outlines(self.canvas, self.outlined)
        if self.lesion and isinstance(self.canvas, Slices):
            found.append(brains.outline(OWN_LESION, 0, self.canvas.section(self.lesion)))
        return found

    def draw(self, layers: Sequence[MapLayer], regions: Sequence[Outline] | None = None) -> Drawing:
        """Draw maps on this scene's anatomy.

        Parameters
        ----------
        layers : sequence of MapLayer
            One for each row.
        regions : sequence of Outline, optional
            To draw instead of `outlines`.

        Returns
        -------
        Drawing
        """
        shown = self.outlines if regions is None else regions
        return brains.draw_brains(self.canvas, layers, shown, self.ground)

    @cached_property
    def anatomy(self) -> np.ndarray | ByteVolume:
        """The background: the T1, else the mean BOLD image, else grey wherever there are data."""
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
        """The box around the brain in which a volume is sliced."""
        assert isinstance(self.geometry, Volume)
        anatomy = self.anatomy
        brain = anatomy if isinstance(anatomy, ByteVolume) else np.nan_to_num(anatomy) != 0
        return frame_of(self.geometry, self._rightward(), brain)

    def _rightward(self) -> np.ndarray:
        """Find the direction from left to right, from the sides that were stored."""
        analysis = self.analysis
        geometry = self.geometry
        assert isinstance(geometry, Volume)
        if "regions" in self._roles:
            left = self.masks["side:left"]
            right = self.masks["side:right"]
            # The cortex rotates with the head, whereas the corners of the image do not.
            cortex = self.masks["mask:cortex"]
            if (left & cortex).any() and (right & cortex).any():
                return rightward(geometry, left & cortex, right & cortex)
            return rightward(geometry, left, right)
        for other in self._others:
            is_alike = (other.session, other.space) == (analysis.session, analysis.space)
            if is_alike and "regions" in other.roles:
                return Scene(self.output_dir, other, ())._rightward()
        if is_individual(analysis.space):
            raise NothingToDrawError("no analysis in this space stored which side is which")
        return rightward(geometry, geometry.is_left, geometry.is_right)
