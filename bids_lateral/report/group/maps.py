"""The group's brain pictures: Mbwana's mean maps (figures 2, 3 and 6) and Hampson's composites."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from bids_lateral.brain.geometry.resampling import resample
from bids_lateral.brain.geometry.surface import Surface
from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.brain.io.images import BrainMap, read_map
from bids_lateral.brain.regions.atlas import has_atlas
from bids_lateral.brain.regions.definitions import load_regions
from bids_lateral.methods.verdict.summary import LOBAR_REGIONS
from bids_lateral.report.drawing import brains
from bids_lateral.report.drawing.brains import Canvas
from bids_lateral.report.drawing.gallery import Drawing, Gallery, NothingToDrawError, not_drawn
from bids_lateral.report.drawing.slices import Slices, frame_of, rightward
from bids_lateral.report.drawing.style import region_name, shortened
from bids_lateral.report.drawing.surfaces import hemispheres
from bids_lateral.report.group.study import EVERYONE, GroupView, NamedStratum, require
from bids_lateral.report.page.blocks import Note, Row, is_missing, where

_MAX_COMPOSITES = 12
_NO_MAP = "nobody has a map"
# With few people, a t can be huge by chance, and would leave the rest of the scale unused.
_MIN_T, _MAX_T = 5.0, 15.0


def mean_map_blocks(gallery: Gallery, study: GroupView, stratum: NamedStratum) -> Iterator[Any]:
    for stat, name, caption in (
        ("mean", "mean map", "The mean over people, with one scale for every cohort."),
        ("top10", "top 10% of the mean", "The highest tenth of each mean map, over the cortex."),
    ):
        file, title = f"{stratum.name}_stat-{stat}_map", f"{stratum.label}, {name}"
        caption += " After Mbwana et al., figures 2 and 6."
        yield gallery.figure(file, title, caption, _draw_means, study, stratum, stat)


def draw_task_and_rest(study: GroupView, task: NamedStratum, rest: NamedStratum) -> Drawing:
    """Everyone's two mean maps one above the other, whole and then as their top 10%."""
    if task.analysis.space != rest.analysis.space:
        raise NothingToDrawError("the task and rest lie in different spaces")
    (first, upper), (second, lower) = (
        _mean_layers(study, stratum, [None], ("mean", "top10")) for stratum in (task, rest)
    )
    lower = [
        replace(layer, values=resample(layer.values, second.geometry, first.geometry))
        for layer in lower
    ]
    layers = [layer for pair in zip(upper, lower, strict=True) for layer in pair]
    return _draw_outlined(first, layers, task)


def composite_blocks(gallery: Gallery, study: GroupView, stratum: NamedStratum) -> Iterator[Any]:
    maps = study.rows("maps", stratum=stratum.name)
    composites = where(maps, stat="composite")
    if composites.empty:
        yield not_drawn(stratum.label, next(iter(maps["reason"].dropna()), _NO_MAP))
    for row in composites.head(_MAX_COMPOSITES).to_dict("records"):
        minus = "" if is_missing(row["minus_seed"]) else f" minus {region_name(row['minus_seed'])}"
        seed = f"{region_name(row['seed'])}{minus}"
        title = f"Seed {seed} ({row['seed_source']}), {row['condition']}"
        note = "" if is_missing(row["note"]) else f" {row['note']}"
        file = f"{stratum.name}_seed-{seed}{row['condition']}_composite"
        caption = f"{stratum.label}: t over people where p < {row['p_limit']:g} (uncorrected), in "
        caption += f"large clusters. After Hampson et al.{note}"
        yield gallery.figure(file, title, caption, _draw_composite, study, stratum, row, title)
    if len(composites) > _MAX_COMPOSITES:
        drawn = f"The first {_MAX_COMPOSITES} of {len(composites)} composites are drawn"
        yield Note(f"{drawn}; maps.tsv lists them all.", "absent")


def _draw_means(study: GroupView, stratum: NamedStratum, stat: str) -> Drawing:
    return _draw_outlined(*_mean_layers(study, stratum, study.cohorts, (stat,)), stratum)


def _mean_layers(
    study: GroupView, stratum: NamedStratum, cohorts: Sequence[str | None], stats: Sequence[str]
) -> tuple[BrainMap, list[brains.MapLayer]]:
    """These mean maps on one scale, and the first of them for its grid."""
    stored = study.rows("maps", stratum=stratum.name)
    require(stored, "file", _NO_MAP)
    own = where(stored, measure=stratum.measure)
    found = (where(own, cohort=cohort, stat=stat) for cohort, stat in product(cohorts, stats))
    rows = [row for table in found for row in table.to_dict("records")]
    images = [read_map(study.folder / row["file"], stratum.analysis.space) for row in rows]
    limit = brains.limit_of([image.values for image in images])
    layers = []
    for row, image in zip(rows, images, strict=True):
        cohort = EVERYONE if is_missing(row["cohort"]) else shortened(row["cohort"], 30)
        title, values = f"{cohort} (n = {row['n']:.0f}). {stratum.label}", image.values
        if row["stat"] == "mean":
            layers.append(brains.signed_layer(title, values, limit, stratum.unit))
        else:
            cut = float(values[values > 0].min(initial=limit))
            layers.append(brains.top_layer(f"{title}, top 10%", values, cut, limit, stratum.unit))
    return images[0], layers


def _draw_composite(study: GroupView, stratum: NamedStratum, row: Row, title: str) -> Drawing:
    if is_missing(row["file"]):
        raise NothingToDrawError(row["reason"])
    image = read_map(study.folder / row["file"], stratum.analysis.space)
    values = np.where(image.values == 0, np.nan, image.values)
    limit = min(brains.limit_of([values], _MIN_T), _MAX_T)
    layer = brains.signed_layer(f"{title} (n = {row['n']:.0f})", values, limit, "t", brains.PASSING)
    return brains.draw_brains(_canvas(image), [layer], [])


def _canvas(image: BrainMap) -> Canvas:
    geometry = image.geometry
    if isinstance(geometry, Surface):
        return hemispheres(geometry)
    assert isinstance(geometry, Volume)
    has_data = np.isfinite(image.values)
    frame = frame_of(geometry, rightward(geometry, geometry.is_left, geometry.is_right), has_data)
    return Slices(geometry, frame, np.where(has_data, 1, np.nan))


def _draw_outlined(
    first: BrainMap, layers: Sequence[brains.MapLayer], stratum: NamedStratum
) -> Drawing:
    """The group stores no regions, so only the built-in ones can be outlined."""
    settings = stratum.analysis.settings
    is_custom = settings["language_mask"] != "built-in" or settings["cortex_mask"]
    canvas, outlines = _canvas(first), []
    if has_atlas(first.geometry) and not is_custom:
        masks = load_regions(first.geometry).masks
        outlines = brains.outlines(canvas, {name: masks[name] for name in LOBAR_REGIONS})
    return brains.draw_brains(canvas, layers, outlines)
