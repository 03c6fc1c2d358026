"""The Task, Rest and Seed connectivity sections of the participant's report."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bids_lateral.inputs.names import entity_name
from bids_lateral.methods.indices.formulas import contrast_ratio
from bids_lateral.outputs.connectivity import read_connectivity, unpack_seed_regions
from bids_lateral.outputs.group.reference import Placement
from bids_lateral.report.drawing import brains
from bids_lateral.report.drawing.gallery import Drawing, Gallery
from bids_lateral.report.drawing.style import MEASURES, region_name, shortened
from bids_lateral.report.page import blocks
from bids_lateral.report.page.blocks import Figure, Fold, Note, Table
from bids_lateral.report.participant.charts import FEW_LOCATIONS, curves_chart
from bids_lateral.report.participant.index_tables import clusters_table, further_regions_table
from bids_lateral.report.participant.results import MapEntry
from bids_lateral.report.participant.scenes import Scene
from bids_lateral.report.participant.thresholds import (
    MIN_STATISTIC,
    Counts,
    colour_limit,
    three_thresholds,
)

_SEED_Z = 1.96
_SEED_MAPS_PER_FIGURE = 6
_TOP10_CAUTION = "Every map has a top 10%, even one of pure noise: read it with the verdicts above."
_MAP_CAPTIONS = {
    "task": "The contrast's statistic, and its top 10%, which the LI adds up within each region.",
    "combined": "The language tasks' maps, each weighted by how strongly the language regions "
    "respond to it.",
    "fchc": "Warm colours are more connected to the language regions of their own hemisphere "
    "than to those of the other.",
}
_THRESHOLDS = (
    "A lenient, the usual and a strict threshold, with the number of locations that reach it on "
    f"each side. These LIs need {FEW_LOCATIONS} locations, ignore noise, and are not a "
    "verdict."
)
_CURVES = (
    "The LI of the counts against the threshold (left) and against the fraction of the region's "
    "positive locations that is included (middle), and each side's count (right). A robust result "
    "does not depend on the threshold. The grey band is ±0.2, and the line is dotted where it "
    f"rests on fewer than {FEW_LOCATIONS} locations."
)


def top10_picture(gallery: Gallery, scene: Scene, result: MapEntry) -> Figure | Note:
    """Draw a map's top 10% for the first screen.

    Parameters
    ----------
    gallery : Gallery
        Saves the figures.
    scene : Scene
        The analysis, with its stored images.
    result : MapEntry
        The map.

    Returns
    -------
    Figure or Note
    """
    title = f"{result.label}, top 10%"
    return gallery.figure(f"{result.name}_top10", title, "", _draw_top10, scene, result)


def map_blocks(
    gallery: Gallery, scene: Scene, result: MapEntry, placement: Placement | None
) -> Iterator[Any]:
    """Show one task map or FC-HC map: its pictures, clusters and LI curves.

    Parameters
    ----------
    gallery : Gallery
        Saves the figures.
    scene : Scene
        The analysis, with its stored images.
    result : MapEntry
        The map.
    placement : Placement or None
        The comparison with a reference cohort, whose curves are drawn behind the participant's.

    Yields
    ------
    Figure, Table, Note or Fold
    """
    record = result.record
    label = result.label
    if result.is_inconclusive:
        yield Note(
            "The main LIs of this map are inconclusive: do not infer a side from its pictures.",
            "warning",
        )
    contrast = f" The contrast is {record.expression}." if record.expression else ""
    caption = f"{_MAP_CAPTIONS[record.measure]}{contrast} {_TOP10_CAUTION}"
    yield gallery.figure(f"{result.name}_map", f"{label}, map", caption, _draw_map, scene, result)
    if "clusters" in record.files:
        yield gallery.attempt(f"{label}, clusters", clusters_table, gallery.output_dir, result)
    if result.shown_only:
        yield further_regions_table(result)
    if result.counts:
        name = f"{result.name}_thresholds"
        title = f"{label}, at three thresholds"
        figure = gallery.figure(name, title, _THRESHOLDS, _draw_thresholds, scene, result)
        yield Fold("Three thresholds", [figure], is_printed=True)
    curves = gallery.figure(
        f"{result.name}_curves",
        f"{label}, dependence on the threshold",
        _CURVES,
        curves_chart,
        gallery.output_dir,
        result,
        result.own_rows(placement.curves) if placement else None,
    )
    yield Fold("The LI at every threshold", [curves], is_printed=result.counts)


def within_across_blocks(
    gallery: Gallery, scene: Scene, results: Sequence[MapEntry]
) -> Iterator[Any]:
    """Show the two components of FC-HC on one colour scale, and tabulate their LIs.

    Parameters
    ----------
    gallery : Gallery
        Saves the figures.
    scene : Scene
        The analysis, with its stored images.
    results : sequence of MapEntry
        The within map and the across map.

    Yields
    ------
    Figure, Table or Note
    """

    def draw() -> Drawing:
        maps = [scene.read(result.record.files["map"]) for result in results]
        limit = brains.limit_of(maps)
        layers = []
        for result, values in zip(results, maps, strict=True):
            title = f"{result.label}: {result.unit.lower()}"
            layers.append(
                brains.MapLayer(title, values, 0, limit, "scaled share", brains.FADING_WARM)
            )
        return scene.draw(layers)

    first = results[0]
    yield gallery.figure(
        f"{first.name}Across_map",
        f"{first.label}, within and across",
        "How much of the language mask each location is connected to: in its own hemisphere "
        "(within, integration) and in the other (across, segregation).",
        draw,
    )
    rows = pd.concat([r.headline[r.headline["roi"].isin(r.main_regions)] for r in results])
    columns = {
        "Map": blocks.text("measure", names=MEASURES),
        "Region": blocks.region(),
        "Left sum": blocks.number("left", ".1f"),
        "Right sum": blocks.number("right", ".1f"),
        "LI": blocks.index("li"),
    }
    yield blocks.tabulate(
        f"{first.name}_parts",
        f"{first.label}, LIs of within and across",
        rows,
        columns,
        caption="Each map's own top 10%. These LIs have no interval and no verdict, and the LI of "
        "the across map does not indicate the side of language.",
    )


def seed_blocks(gallery: Gallery, scene: Scene, label: str) -> Iterator[Any]:
    """Show a seed analysis: each seed's maps, the tests and the regions.

    Parameters
    ----------
    gallery : Gallery
        Saves the figures.
    scene : Scene
        The analysis, with its stored images.
    label : str
        The analysis's name on the page.

    Yields
    ------
    Figure, Table or Note
    """
    analysis = scene.analysis
    skipped = analysis.details.get("skipped")
    if skipped:
        yield Note(f"{label}: not computed, because {skipped.rstrip('.')}.", "absent")
        return
    stem = entity_name(ses=analysis.session, space=analysis.space)
    entries = analysis.details["seed_maps"]
    for seed in dict.fromkeys(entry["seed"] for entry in entries):
        own = [entry for entry in entries if entry["seed"] == seed]
        for start in range(0, len(own), _SEED_MAPS_PER_FIGURE):
            yield gallery.figure(
                f"{stem}_seed-{seed}_map",
                f"{label}, {region_name(seed)} seed",
                "Partial correlation with the seed, as a standard normal score, where p < 0.05 "
                "(uncorrected). A seed correlates with itself and its neighbours, so these maps do "
                "not show which side carries language.",
                _draw_seed,
                scene,
                own[start : start + _SEED_MAPS_PER_FIGURE],
            )
    yield gallery.attempt(f"{label}, tests", _seed_tests, scene, label, stem)
    columns = {
        "Region": blocks.text("name"),
        "Defined by": blocks.text("source"),
        "Left locations": blocks.count("n_left"),
        "Right locations": blocks.count("n_right"),
        "mm³": blocks.count("mm3"),
        "Note": blocks.remark("reason"),
    }
    regions = analysis.details["seed_regions"]
    yield blocks.tabulate(f"{stem}_seeds", f"{label}, regions", regions, columns, folded=True)


def _draw_map(scene: Scene, result: MapEntry) -> Drawing:
    """Draw the whole map above its top 10%."""
    shown = scene.showing(result.record)
    title = f"{result.label}, whole map"
    limit = colour_limit(scene, result)
    whole = brains.signed_layer(title, shown.map_of(result.record), limit, result.unit)
    return shown.draw([whole, _top10_layer(shown, result, limit)])


def _draw_top10(scene: Scene, result: MapEntry) -> Drawing:
    shown = scene.showing(result.record)
    return shown.draw([_top10_layer(shown, result, colour_limit(scene, result))])


def _top10_layer(shown: Scene, result: MapEntry, limit: float) -> brains.MapLayer:
    title = f"{result.label}, top 10% (threshold set on the cortex)"
    values = shown.map_of(result.record)
    return brains.top_layer(title, values, result.record.top10_cut, limit, result.unit)


def _draw_thresholds(scene: Scene, result: MapEntry) -> Drawing:
    """Draw the map at three thresholds, each titled with its counts and LIs."""
    shown = scene.showing(result.record)
    values = shown.map_of(result.record)
    limit = colour_limit(scene, result)
    counts = Counts(scene, result)
    regions = [roi for roi in result.main_regions if roi in counts.regions]
    layers = []
    for threshold in three_thresholds(scene, result):
        title = f"{result.unit} ≥ {threshold:g}."
        for roi in regions:
            left, right = counts.at(roi, [threshold])[:, 0]
            is_enough = left + right >= FEW_LOCATIONS
            li = blocks.signed(float(contrast_ratio(left, right)) if is_enough else None)
            title += f" {shortened(region_name(roi), 12)}: L {left}, R {right}, LI {li}."
        layers.append(brains.top_layer(title, values, threshold, limit, result.unit))
    return shown.draw(layers)


def _draw_seed(scene: Scene, entries: Sequence[dict[str, Any]]) -> Drawing:
    """Draw one seed's maps, with the first three regions and the seed outlined."""
    maps = [scene.read(entry["file"]) for entry in entries]
    limit = brains.limit_of(maps, MIN_STATISTIC)
    layers = []
    for entry, values in zip(entries, maps, strict=True):
        caveat = " (descriptive: the seed was defined here)" if entry["descriptive"] else ""
        title = f"{region_name(entry['seed'])} seed{caveat}, {entry['condition']}"
        passing = np.where(np.abs(values) > _SEED_Z, values, np.nan)
        layers.append(brains.signed_layer(title, passing, limit, "z", brains.PASSING))
    regions = unpack_seed_regions(scene.bitmask.values, scene.analysis)
    names = [*list(regions)[:3], entries[0]["seed"]]
    shown = {name: regions[name] for name in names}
    return scene.draw(layers, brains.outlines(scene.canvas, shown))


def _seed_tests(scene: Scene, label: str, stem: str) -> Table:
    """Tabulate the connectivity of each seed with its target."""
    columns = {
        "Condition": blocks.text("condition", blocks.ABSENT),
        "Seed": blocks.text("seed"),
        "Target": blocks.text("target"),
        "Sides": blocks.text("pairing"),
        "Mean z": blocks.number("mean_z"),
        "Max z": blocks.number("max_z"),
        "p of max": blocks.p_value("p_max"),
        "Locations": blocks.count("n_target"),
        "No p, because": blocks.remark("reason"),
    }
    return blocks.tabulate(
        f"{stem}_connectivity",
        f"{label}, tests",
        read_connectivity(scene.output_dir, scene.analysis),
        columns,
        caption="p is two-sided and corrected for the target's size; in block runs it needs "
        "three blocks. Left and right use the atlas's regions, which mirror each other, and the "
        "localised ones are the person's own. None of this affects the verdict.",
        file=scene.analysis.roles["connectivity"],
    )
