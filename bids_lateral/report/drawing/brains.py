"""Brain pictures: maps as raster images, under vector outlines, labels and colour bars.

``benchmarks/figures.py`` compares their cost with that of ``nilearn.plotting``.
"""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import contourpy
import numpy as np
from PIL import Image

from bids_lateral.report.drawing.gallery import Drawing, image_uri
from bids_lateral.report.drawing.style import GREEN, INK, PINK, SKY, region_name, shortened
from bids_lateral.report.page.blocks import formatted
from bids_lateral.report.page.render import render

# The legend's names for all that a lesion removed from the analysis, and for the mask as drawn.
LESION = "Excluded from LIs"
OWN_LESION = "Lesion"
# The colour and SVG dash pattern of each outline.
_PENS = ((INK, "none"), (GREEN, "none"), (PINK, "none"), (SKY, "none"), (INK, "4 3"))
_LESION_PENS = {LESION: ("#7b2fbe", "2 2"), OWN_LESION: ("#d916d9", "none")}
_ON_BLACK = {INK: "#ffffff", GREEN: "#2fe0a8", "#7b2fbe": "#a98be0"}
# In pixels: a picture's width, and the room for text above and below each of its rows.
WIDTH = 1140
_HEADER = 30
_FOOTER = 24
_LEVELS = np.linspace(0, 1, 256)
_MIN_OUTLINE_POINTS = 12


def _palette(*stops: tuple[float, float, float, float]) -> np.ndarray:
    """Interpolate 256 RGBA colours between evenly spaced stops."""
    positions = np.linspace(0, 1, len(stops))
    channels = [np.interp(_LEVELS, positions, channel) for channel in np.transpose(stops)]
    return np.column_stack(channels)


WARM = _palette((165, 15, 21, 1), (230, 85, 13, 1), (253, 174, 50, 1), (255, 245, 140, 1))
_COOL = _palette((20, 60, 160, 1), (30, 110, 205, 1), (80, 175, 235, 1), (190, 235, 255, 1))
FADING_WARM = _palette((200, 40, 25, 0), (215, 60, 20, 0.75), (250, 150, 30, 1), (255, 240, 120, 1))
_FADING_COOL = _palette(
    (30, 70, 170, 0), (30, 85, 190, 0.75), (50, 150, 225, 1), (175, 230, 255, 1)
)
# Two-sided palettes. The first fades out towards 0, and the second is for thresholded maps.
_SIGNED = np.vstack([_FADING_COOL[::-2], FADING_WARM[::2]])
PASSING = np.vstack([_COOL[::-2], WARM[::2]])
GREY = _palette((25, 25, 25, 1), (235, 235, 235, 1))


@dataclass(frozen=True)
class Mark:
    """A label centred at a pixel, such as L, R or a slice's height."""

    x: float
    y: float
    text: str


class Canvas(ABC):
    """A row of views of the brain, onto which any map of one geometry can be projected.

    Attributes
    ----------
    background : ndarray of shape (height, width)
        The anatomy in grey levels from 0 to 1. It is 1 outside the brain.
    sides : list of Mark
        The letters L and R.
    names : list of Mark
        The name of each view.
    """

    background: np.ndarray
    sides: list[Mark]
    names: list[Mark]

    @abstractmethod
    def blend(self, values: np.ndarray) -> np.ndarray:
        """Interpolate a map linearly at each pixel.

        Parameters
        ----------
        values : ndarray of shape (n_locations,)
            The map, which must be finite.

        Returns
        -------
        ndarray of shape (height, width)
        """

    def sample(self, values: np.ndarray) -> np.ndarray:
        """Interpolate a map that has missing values at each pixel.

        Parameters
        ----------
        values : ndarray of shape (n_locations,)
            The map, with NaN where there is no data.

        Returns
        -------
        ndarray of shape (height, width)
            NaN where most of a pixel's neighbourhood has no data.
        """
        known = np.isfinite(values)
        weight = self.blend(known)
        total = self.blend(np.where(known, values, 0))
        return np.divide(total, weight, out=np.full_like(total, np.nan), where=weight >= 0.5)


@dataclass(frozen=True)
class MapLayer:
    """One row of a brain picture.

    Attributes
    ----------
    title : str
        Shown above the row.
    values : ndarray of shape (n_locations,)
        The map. NaN is not painted.
    low, high : float
        The ends of the colour scale.
    unit : str
        The colour bar's label. Without one, no bar is drawn.
    palette : ndarray of shape (256, 4)
        Red, green and blue from 0 to 255, and opacity from 0 to 1.
    on_anatomy : bool
        Whether the map is drawn over the anatomy, or over white.
    """

    title: str
    values: np.ndarray
    low: float
    high: float
    unit: str
    palette: np.ndarray
    on_anatomy: bool = True


@dataclass(frozen=True)
class Outline:
    """The border of a region: its name in the legend, its SVG path data and its line style."""

    name: str
    path: str
    colour: str
    dashes: str
    width: float


def greys(image: np.ndarray) -> np.ndarray:
    """Scale intensities to grey levels, with white at the 99.5th percentile.

    Parameters
    ----------
    image : ndarray
        Intensities of any shape.

    Returns
    -------
    ndarray
        Values from 0 to 1. NaN stays NaN.
    """
    known = image[np.isfinite(image)]
    low, high = np.percentile(known, (1, 99.5)) if known.size else (0, 1)
    low = min(low, 0)
    return np.clip((image - low) / ((high - low) or 1), 0, 1)


def limit_of(maps: Sequence[np.ndarray], at_least: float = 0.0) -> float:
    """Choose the upper end of a colour scale that several maps share.

    Parameters
    ----------
    maps : sequence of ndarray of shape (n_locations,)
        The maps.
    at_least : float
        The lowest limit allowed, so that a map of noise looks faint.

    Returns
    -------
    float
        The largest 99.8th percentile of a map's non-zero magnitudes, to two significant digits.
    """
    limit = at_least
    for values in maps:
        magnitudes = np.abs(values[np.isfinite(values) & (values != 0)])
        if magnitudes.size:
            limit = max(limit, float(np.percentile(magnitudes, 99.8)))
    return float(f"{limit:.2g}") or 1.0


def signed_layer(
    title: str, values: np.ndarray, limit: float, unit: str, palette: np.ndarray = _SIGNED
) -> MapLayer:
    """Make a row that shows positive values in warm colours and negative ones in cool colours.

    Parameters
    ----------
    title : str
        Shown above the row.
    values : ndarray of shape (n_locations,)
        The map.
    limit : float
        The colour scale runs from ``-limit`` to ``limit``.
    unit : str
        The colour bar's label.
    palette : ndarray of shape (256, 4)
        The default fades out towards 0. Use `PASSING` for a thresholded map.

    Returns
    -------
    MapLayer
    """
    return MapLayer(title, values, -limit, limit, unit, palette)


def top_layer(
    title: str, values: np.ndarray, cut: float | None, limit: float, unit: str
) -> MapLayer:
    """Make a row that shows only the positive values that reach a threshold.

    Parameters
    ----------
    title : str
        Shown above the row.
    values : ndarray of shape (n_locations,)
        The map.
    cut : float or None
        The threshold. None shows every positive value.
    limit : float
        The upper end of the colour scale, which is raised if it is close to the threshold.
    unit : str
        The colour bar's label.

    Returns
    -------
    MapLayer
    """
    low = max(cut or 0.0, 0.0)
    kept = np.where((values >= low) & (values > 0), values, np.nan)
    return MapLayer(title, kept, low, max(limit, 1.25 * low), unit, WARM)


def outlines(canvas: Canvas, masks: Mapping[str, np.ndarray]) -> list[Outline]:
    """Trace the border of each region that is not empty.

    Parameters
    ----------
    canvas : Canvas
        The views on which to trace them.
    masks : mapping of str to ndarray of shape (n_locations,)
        A boolean mask for each region's name. Their order sets their colours.

    Returns
    -------
    list of Outline
    """
    return [
        outline(name, number, canvas.blend(mask))
        for number, (name, mask) in enumerate(masks.items())
        if mask.any()
    ]


def outline(name: str, number: int, cover: np.ndarray) -> Outline:
    """Trace the border of one region.

    Parameters
    ----------
    name : str
        The region's stored name.
    number : int
        Its place among the regions, which sets its colour.
    cover : ndarray of shape (height, width)
        The fraction of each pixel that lies inside the region.

    Returns
    -------
    Outline
    """
    contours: Any = contourpy.contour_generator(z=cover, line_type="Separate").lines(0.5)
    path = ""
    for contour in contours:
        if len(contour) < _MIN_OUTLINE_POINTS:
            continue
        # Every third point is enough, and a pixel's centre lies half a pixel from its corner.
        points = np.r_[contour[:-1:3], contour[-1:]] + 0.5
        path += "M" + " ".join(map(str, points.round(1).ravel().tolist()))
    colour, dashes = _pen(name, number)
    width = 2.2 if name == OWN_LESION else 1.2
    return Outline(shortened(region_name(name), 24), path, colour, dashes, width)


def pen_on_black(name: str, number: int) -> str:
    """Choose an outline's colour for the viewer, whose background is black.

    Parameters
    ----------
    name : str
        The region's stored name.
    number : int
        Its place among the regions.

    Returns
    -------
    str
        A CSS colour.
    """
    colour = _pen(name, number)[0]
    return _ON_BLACK.get(colour, colour)


def _pen(name: str, number: int) -> tuple[str, str]:
    """Return an outline's colour and dash pattern."""
    return _LESION_PENS.get(name) or _PENS[number % len(_PENS)]


def draw_brains(
    canvas: Canvas, layers: Sequence[MapLayer], regions: Sequence[Outline], ground: str = ""
) -> Drawing:
    """Draw maps one above another, on the same views.

    Parameters
    ----------
    canvas : Canvas
        The views.
    layers : sequence of MapLayer
        One for each row.
    regions : sequence of Outline
        Drawn on every row.
    ground : str
        A label that says which anatomy the maps are drawn on.

    Returns
    -------
    Drawing
        With lossless images for the figure's file, and JPEG images for the page.
    """
    images = [_paint(canvas, layer) for layer in layers]
    height = canvas.background.shape[0]
    pitch = _HEADER + height + _FOOTER

    def svg(image_type: str, **options: Any) -> str:
        rows = [
            {
                "title": shortened(layer.title, 95),
                "image": image_uri(image, image_type, **options),
                "scale": _colour_bar(layer) if layer.unit else None,
            }
            for layer, image in zip(layers, images, strict=True)
        ]
        return render(
            "brains.svg",
            canvas=canvas,
            rows=rows,
            regions=regions,
            ground=ground,
            width=WIDTH,
            height=height,
            header=_HEADER,
            pitch=pitch,
        )

    return Drawing(svg("png", compress_type=zlib.Z_RLE), svg("jpeg", quality=85))


def _paint(canvas: Canvas, layer: MapLayer) -> Image.Image:
    """Colour a map, and blend it over its background."""
    sampled = canvas.sample(layer.values)
    grey = canvas.background if layer.on_anatomy else np.ones_like(sampled)
    picture = Image.fromarray((grey * 255).astype(np.uint8)).convert("RGB")
    levels = np.clip((sampled - layer.low) / (layer.high - layer.low) * 255, 0, 255).round()
    # NaN becomes level 256, an extra colour that is transparent.
    levels = np.fmin(levels, 256).astype(int)
    colours = np.vstack([layer.palette * [1, 1, 1, 255], np.zeros(4)]).astype(np.uint8)
    overlay = Image.fromarray(colours.take(levels, axis=0))
    picture.paste(overlay, mask=overlay)
    return picture


def _colour_bar(layer: MapLayer) -> dict[str, Any]:
    """Describe a row's colour bar for the template."""
    stops = layer.palette[::15]
    opacity = stops[:, 3:]
    over_grey = stops[:, :3] * opacity + 175 * (1 - opacity)
    return {
        "colours": ["#{:02x}{:02x}{:02x}".format(*colour) for colour in over_grey.astype(int)],
        "low": f"{layer.unit}  {formatted(layer.low, '.3g')}",
        "high": formatted(layer.high, ".3g"),
    }
