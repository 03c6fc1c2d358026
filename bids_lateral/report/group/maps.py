"""The brain pictures of the group report: mean maps and composite seed maps."""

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
from bids_lateral.methods.verdict.findings import LOBAR_REGIONS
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
# Bounds on the end of a composite's colour scale. With few people, t can be huge by chance.
_MIN_T = 5.0
_MAX_T = 15.0


def mean_map_blocks(gallery: Gallery, study: GroupView, stratum: NamedStratum) -> Iterator[Any]:
    """Draw the mean map of everyone and of each cohort, whole and as its top 10%.

    Parameters
    ----------
    gallery : Gallery
        Saves the figures.
    study : GroupView
        The group's tables.
    stratum : NamedStratum
        The analysis to show.

    Yields
    ------
    Figure or Note
    """
    for stat, name, caption in (
        ("mean", "mean map", "The mean over people, with one scale for every cohort."),
        ("top10", "top 10% of the mean", "The highest tenth of each mean map, over the cortex."),
    ):
        file = f"{stratum.name}_stat-{stat}_map"
        title = f"{stratum.label}, {name}"
        caption += " After Mbwana et al., figures 2 and 6."
        yield gallery.figure(file, title, caption, _draw_means, study, stratum, stat)


def draw_task_and_rest(study: GroupView, task: NamedStratum, rest: NamedStratum) -> Drawing:
    """Draw everyone's mean task map above the mean FC-HC, whole and as their top 10%.

    Parameters
    ----------
    study : GroupView
        The group's tables.
    task, rest : NamedStratum
        The task analysis and the rest analysis to compare.

    Returns
    -------
    Drawing
    """
    if task.analysis.space != rest.analysis.space:
        raise NothingToDrawError("the task and rest lie in different spaces")
    task_image, task_layers = _mean_layers(study, task, [None], ("mean", "top10"))
    rest_image, rest_layers = _mean_layers(study, rest, [None], ("mean", "top10"))
    layers = []
    for task_layer, rest_layer in zip(task_layers, rest_layers, strict=True):
        values = resample(rest_layer.values, rest_image.geometry, task_image.geometry)
        layers += [task_layer, replace(rest_layer, values=values)]
    return _draw_outlined(task_image, layers, task)


def composite_blocks(gallery: Gallery, study: GroupView, stratum: NamedStratum) -> Iterator[Any]:
    """Draw the composite maps of a seed analysis, after Hampson et al. (2002).

    Parameters
    ----------
    gallery : Gallery
        Saves the figures.
    study : GroupView
        The group's tables.
    stratum : NamedStratum
        The analysis to show.

    Yields
    ------
    Figure or Note
    """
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
    first, layers = _mean_layers(study, stratum, study.cohorts, (stat,))
    return _draw_outlined(first, layers, stratum)


def _mean_layers(
    study: GroupView, stratum: NamedStratum, cohorts: Sequence[str | None], stats: Sequence[str]
) -> tuple[BrainMap, list[brains.MapLayer]]:
    """Read mean maps, and return the first image and all the layers, on one colour scale."""
    stored = study.rows("maps", stratum=stratum.name)
    require(stored, "file", _NO_MAP)
    own = where(stored, measure=stratum.measure)
    rows = []
    for cohort, stat in product(cohorts, stats):
        rows += where(own, cohort=cohort, stat=stat).to_dict("records")
    images = [read_map(study.folder / row["file"], stratum.analysis.space) for row in rows]
    limit = brains.limit_of([image.values for image in images])
    layers = []
    for row, image in zip(rows, images, strict=True):
        cohort = EVERYONE if is_missing(row["cohort"]) else shortened(row["cohort"], 30)
        title = f"{cohort} (n = {row['n']:.0f}). {stratum.label}"
        values = image.values
        if row["stat"] == "mean":
            layers.append(brains.signed_layer(title, values, limit, stratum.unit))
        else:
            cut = float(values[values > 0].min(initial=limit))
            layers.append(brains.top_layer(f"{title}, top 10%", values, cut, limit, stratum.unit))
    return images[0], layers


def _draw_composite(study: GroupView, stratum: NamedStratum, row: Row, title: str) -> Drawing:
    """Draw the thresholded t map that one row of ``maps.tsv`` lists."""
    if is_missing(row["file"]):
        raise NothingToDrawError(row["reason"])
    image = read_map(study.folder / row["file"], stratum.analysis.space)
    values = np.where(image.values == 0, np.nan, image.values)
    limit = min(brains.limit_of([values], _MIN_T), _MAX_T)
    layer = brains.signed_layer(f"{title} (n = {row['n']:.0f})", values, limit, "t", brains.PASSING)
    return brains.draw_brains(_canvas(image), [layer], [])


def _canvas(image: BrainMap) -> Canvas:
    """Make the views for a group map, which lies in a template's space."""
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
    """Draw maps, and outline the regions if they are built in: the group stores no others."""
    settings = stratum.analysis.settings
    is_custom = settings["language_mask"] != "built-in" or settings["cortex_mask"]
    canvas = _canvas(first)
    outlines = []
    if has_atlas(first.geometry) and not is_custom:
        masks = load_regions(first.geometry).masks
        outlines = brains.outlines(canvas, {name: masks[name] for name in LOBAR_REGIONS})
    return brains.draw_brains(canvas, layers, outlines)
