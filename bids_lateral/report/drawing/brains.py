"""Brain pictures: maps as pixels, with outlines, sides and scales as vectors over them."""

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

LESION, OWN_LESION = "lesion and its mirror", "Lesion"
_PENS = ((INK, "none"), (GREEN, "none"), (PINK, "none"), (SKY, "none"), (INK, "4 3"))
_LESION_PENS = {LESION: ("#7b2fbe", "2 2"), OWN_LESION: ("#d916d9", "none")}
_ON_BLACK = {INK: "#ffffff", GREEN: "#2fe0a8", "#7b2fbe": "#a98be0"}
WIDTH, _HEADER, _FOOTER = 1140, 30, 24
_LEVELS = np.linspace(0, 1, 256)
_MIN_OUTLINE_POINTS = 12


def _palette(*stops: tuple[float, float, float, float]) -> np.ndarray:
    """256 colours, with opacity, through evenly spaced stops."""
    at = np.linspace(0, 1, len(stops))
    return np.array([np.interp(_LEVELS, at, channel) for channel in np.transpose(stops)]).T


WARM = _palette((165, 15, 21, 1), (230, 85, 13, 1), (253, 174, 50, 1), (255, 245, 140, 1))
_COOL = _palette((20, 60, 160, 1), (30, 110, 205, 1), (80, 175, 235, 1), (190, 235, 255, 1))
FADING_WARM = _palette((200, 40, 25, 0), (215, 60, 20, 0.75), (250, 150, 30, 1), (255, 240, 120, 1))
_FADING_COOL = _palette(
    (30, 70, 170, 0), (30, 85, 190, 0.75), (50, 150, 225, 1), (175, 230, 255, 1)
)
_SIGNED = np.vstack([_FADING_COOL[::-2], FADING_WARM[::2]])
PASSING = np.vstack([_COOL[::-2], WARM[::2]])
GREY = _palette((25, 25, 25, 1), (235, 235, 235, 1))


@dataclass(frozen=True)
class Mark:
    """Text centred at a pixel: a side's letter, or a view's name."""

    x: float
    y: float
    text: str


class Canvas(ABC):
    """A row of views of the brain: where each pixel reads a map, and which side is which.

    ``background`` is the anatomy in greys from 0 to 1, and 1 around the brain.
    """

    background: np.ndarray
    sides: list[Mark]
    names: list[Mark]

    @abstractmethod
    def blend(self, values: np.ndarray) -> np.ndarray:
        """Finite values over the locations, interpolated linearly at each pixel."""

    def sample(self, values: np.ndarray) -> np.ndarray:
        """A map at each pixel; NaN where most of what surrounds the pixel has no data."""
        known = np.isfinite(values)
        weight = self.blend(known)
        total = self.blend(np.where(known, values, 0))
        return np.divide(total, weight, out=np.full_like(total, np.nan), where=weight >= 0.5)


@dataclass(frozen=True)
class MapLayer:
    """One row of a picture: a map, coloured from ``low`` to ``high``; NaN is not painted."""

    title: str
    values: np.ndarray
    low: float
    high: float
    unit: str
    palette: np.ndarray
    on_anatomy: bool = True


@dataclass(frozen=True)
class Outline:
    name: str
    path: str
    colour: str
    dashes: str
    width: float


def greys(image: np.ndarray) -> np.ndarray:
    """An image of intensities scaled from 0 to 1; NaN stays NaN."""
    known = image[np.isfinite(image)]
    low, high = np.percentile(known, (1, 99.5)) if known.size else (0, 1)
    low = min(low, 0)
    return np.clip((image - low) / ((high - low) or 1), 0, 1)


def limit_of(maps: Sequence[np.ndarray], at_least: float = 0.0) -> float:
    """One end for the scales of these maps. ``at_least`` keeps a map of noise looking faint."""
    sizes = [np.abs(values[np.isfinite(values) & (values != 0)]) for values in maps]
    ends = [float(np.percentile(size, 99.8)) for size in sizes if size.size]
    return float(f"{max([at_least, *ends]):.2g}") or 1.0


def signed_layer(
    title: str, values: np.ndarray, limit: float, unit: str, palette: np.ndarray = _SIGNED
) -> MapLayer:
    """It fades towards 0, which a thresholded map, with the palette `PASSING`, must not."""
    return MapLayer(title, values, -limit, limit, unit, palette)


def top_layer(
    title: str, values: np.ndarray, cut: float | None, limit: float, unit: str
) -> MapLayer:
    """The positive values that reach ``cut``."""
    low = max(cut or 0.0, 0.0)
    kept = np.where((values >= low) & (values > 0), values, np.nan)
    return MapLayer(title, kept, low, max(limit, 1.25 * low), unit, WARM)


def outlines(canvas: Canvas, masks: Mapping[str, np.ndarray]) -> list[Outline]:
    return [
        outline(name, number, canvas.blend(mask))
        for number, (name, mask) in enumerate(masks.items())
        if mask.any()
    ]


def outline(name: str, number: int, cover: np.ndarray) -> Outline:
    """The edge of a mask that covers each pixel from 0 to 1; ``number`` chooses the pen."""
    lines: Any = contourpy.contour_generator(z=cover, line_type="Separate").lines(0.5)
    kept = (np.r_[line[:-1:3], line[-1:]] for line in lines if len(line) >= _MIN_OUTLINE_POINTS)
    path = "".join("M" + " ".join(map(str, (p + 0.5).round(1).ravel().tolist())) for p in kept)
    width = 2.2 if name == OWN_LESION else 1.2
    return Outline(shortened(region_name(name), 24), path, *_pen(name, number), width)


def pen_on_black(name: str, number: int) -> str:
    colour = _pen(name, number)[0]
    return _ON_BLACK.get(colour, colour)


def _pen(name: str, number: int) -> tuple[str, str]:
    return _LESION_PENS.get(name) or _PENS[number % len(_PENS)]


def draw_brains(
    canvas: Canvas, layers: Sequence[MapLayer], regions: Sequence[Outline], ground: str = ""
) -> Drawing:
    """The layers one above another. The file's pixels are lossless, and the page's are light.

    ``ground`` says what they sit on.
    """
    images = [_paint(canvas, layer) for layer in layers]
    height = canvas.background.shape[0]
    pitch = _HEADER + height + _FOOTER

    def svg(image_type: str, **options: Any) -> str:
        rows = [
            {
                "title": shortened(layer.title, 95),
                "image": image_uri(image, image_type, **options),
                "scale": _scale(layer) if layer.unit else None,
            }
            for layer, image in zip(layers, images, strict=True)
        ]
        sizes = {"width": WIDTH, "height": height, "header": _HEADER, "pitch": pitch}
        return render(
            "brains.svg", canvas=canvas, rows=rows, regions=regions, ground=ground, **sizes
        )

    return Drawing(svg("png", compress_type=zlib.Z_RLE), svg("jpeg", quality=85))


def _paint(canvas: Canvas, layer: MapLayer) -> Image.Image:
    sampled = canvas.sample(layer.values)
    grey = canvas.background if layer.on_anatomy else np.ones_like(sampled)
    under = Image.fromarray((grey * 255).astype(np.uint8)).convert("RGB")
    levels = np.clip((sampled - layer.low) / (layer.high - layer.low) * 255, 0, 255).round()
    # One more colour, which is clear, for what is not painted.
    colours = np.vstack([layer.palette * [1, 1, 1, 255], np.zeros(4)]).astype(np.uint8)
    overlay = Image.fromarray(colours.take(np.fmin(levels, 256).astype(int), axis=0))
    under.paste(overlay, mask=overlay)
    return under


def _scale(layer: MapLayer) -> dict[str, Any]:
    stops = layer.palette[::15]
    over_grey = stops[:, :3] * stops[:, 3:] + 175 * (1 - stops[:, 3:])
    return {
        "colours": ["#{:02x}{:02x}{:02x}".format(*colour) for colour in over_grey.astype(int)],
        "low": f"{layer.unit}  {formatted(layer.low, '.3g')}",
        "high": formatted(layer.high, ".3g"),
    }
