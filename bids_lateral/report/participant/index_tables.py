"""The tables of a participant's LIs and clusters."""

from pathlib import Path

import pandas as pd

from bids_lateral.analysis.columns import HEADLINE
from bids_lateral.analysis.group.common import CEREBELLUM_CAUTION
from bids_lateral.analysis.task.clusters import MIN_CLUSTER_MM3
from bids_lateral.methods.verdict.rules import SIDES
from bids_lateral.outputs.folder import read_role
from bids_lateral.report.page import blocks
from bids_lateral.report.page.blocks import Cell, Column, Note, Row, Table
from bids_lateral.report.participant.results import MapEntry
from bids_lateral.settings import CEREBELLUM

_NO_MARGIN = (
    "Clusters, their sizes and their distances depend on the threshold. They are not a surgical "
    "margin: tissue outside a cluster may be needed for language, and tissue inside may not be."
)
# The table lists this many of the highest peaks, and this many clusters nearest to a lesion.
_MAX_CLUSTERS = 8
_NEAREST = 3
_CROSSED_SIDES = {
    "left": "left cerebellum, as with language on the right",
    "right": "right cerebellum, as with language on the left",
}


def further_regions_table(result: MapEntry) -> Table:
    """Tabulate the headline LIs of the regions that ``--regions`` asked for.

    Parameters
    ----------
    result : MapEntry
        The map.

    Returns
    -------
    Table
    """
    rows = blocks.where(result.rows[result.rows["roi"].isin(result.shown_only)], method=HEADLINE)
    if not result.is_task:
        # FC-HC is a map of the cortex.
        rows = rows[rows["roi"] != CEREBELLUM]
    columns = {
        "Region": blocks.region(),
        "LI": blocks.index("li"),
        _interval_header(result): blocks.interval(),
        "Stronger side": _side(blocks.text("verdict"), "verdict"),
        "Left covered": blocks.number("coverage_left", ".0%"),
        "Right covered": blocks.number("coverage_right", ".0%"),
        "Inconclusive, because": blocks.remark("reason"),
    }
    caption = "These regions are shown for information, and do not affect the verdict."
    if CEREBELLUM in set(rows["roi"]):
        caption += f" {CEREBELLUM_CAUTION}"
    title = f"{result.label}, further regions"
    name = f"{result.name}_further"
    return blocks.tabulate(name, title, rows, columns, caption=caption, folded=not result.counts)


def clusters_table(output_dir: Path, result: MapEntry) -> Table | Note:
    """Tabulate a task map's strongest clusters, and those nearest to a lesion.

    Parameters
    ----------
    output_dir : Path
        The output folder.
    result : MapEntry
        The map.

    Returns
    -------
    Table or Note
        A note if the map has no cluster.
    """
    record = result.record
    clusters = read_role(output_dir, record, "clusters")
    threshold = result.analysis.details["cluster_threshold"][record.contrast]
    title = f"{result.label}, clusters at {result.unit} ≥ {blocks.formatted(threshold, '.3g')}"
    if clusters.empty:
        return Note(
            f"{title}: there are none. That does not show that language is absent.", "absent"
        )
    columns = {
        "Side": blocks.text("side"),
        "At the peak": blocks.text("label", "no atlas label"),
        f"Peak {result.unit}": blocks.number("peak"),
        "Size (mm³)": blocks.number("size_mm3", ",.0f"),
        "x, y, z in the template": _coordinates(""),
        "x, y, z on the T1": _coordinates("t1w_"),
    }
    if clusters["lesion_distance_mm"].notna().any():
        columns["From the lesion (mm)"] = blocks.count("lesion_distance_mm")
    columns["Also in"] = blocks.remark("also_in")
    # The clusters nearest to a lesion are always listed, however small they are.
    nearest = clusters["lesion_distance_mm"].dropna().astype(float).nsmallest(_NEAREST).index
    shown = clusters.loc[clusters.index[:_MAX_CLUSTERS].union(nearest)]
    caption = f"Clusters of {MIN_CLUSTER_MM3} mm³ or more, the highest peak first. Anatomical "
    caption += "names come from an atlas of the average adult brain."
    if len(shown) < len(clusters):
        caption += f" These are {len(shown)} of {len(clusters)} clusters"
        caption += f", with the {_NEAREST} nearest to the lesion." if len(nearest) else "."
    if shown["label"].fillna("").str.contains(CEREBELLUM, case=False).any():
        caption += (
            " The right cerebellum works with the left hemisphere, and the left with the right."
        )
    name = f"{result.name}_clusters"
    return blocks.tabulate(
        name,
        title,
        shown,
        columns,
        caption=caption,
        file=record.files["clusters"],
        warning=_NO_MARGIN,
    )


def _coordinates(prefix: str) -> Column:
    """Make a column of "x, y, z" from the fields with this prefix."""

    def cell(row: Row) -> Cell:
        place = [row[prefix + axis] for axis in "xyz"]
        is_known = not blocks.is_missing(place[0])
        return Cell(", ".join(blocks.formatted(mm, "z.0f") for mm in place) if is_known else "")

    return cell


def _side(column: Column, key: str) -> Column:
    """Wrap a column of sides, so that the cerebellum's is explained and left uncoloured."""

    def cell(row: Row) -> Cell:
        is_crossed = row["roi"] == CEREBELLUM and row[key] in SIDES
        return Cell(_CROSSED_SIDES[row[key]], "phrase") if is_crossed else column(row)

    return cell


def _interval_header(result: MapEntry) -> str:
    return "Approximate 95% interval" if result.is_approximate else "95% interval"


def methods_table(result: MapEntry, file: str) -> Table:
    """Tabulate a map's LIs for every region and method.

    Parameters
    ----------
    result : MapEntry
        The map.
    file : str
        The path of the laterality table within the output folder.

    Returns
    -------
    Table
    """
    columns = {
        "Region": blocks.text("roi"),
        "Method": blocks.text("method"),
        "LI": blocks.index("li"),
        _interval_header(result): blocks.interval(),
        "Verdict": _side(blocks.verdict("verdict"), "verdict"),
        "Corrected LI": blocks.index("li_corrected"),
        "Left": blocks.number("left", ".5g"),
        "Right": blocks.number("right", ".5g"),
        "±0.2 rule": _side(blocks.remark("dominance"), "dominance"),
        "Inconclusive, because": blocks.remark("reason"),
    }
    return blocks.tabulate(
        f"{result.name}_indices",
        f"{result.label}, {result.unit} map: every method",
        result.rows,
        columns,
        caption="The methods have different scales, so their categories can differ. The mirror "
        "method gives a difference in the map's units, not an LI. The corrected LI allows for "
        "differences in noise and in delay between the two sides.",
        file=file,
        folded=True,
    )


def reference_table(result: MapEntry, rows: pd.DataFrame) -> Table:
    """Tabulate a map's LIs beside those of a reference cohort.

    Parameters
    ----------
    result : MapEntry
        The map.
    rows : DataFrame
        Its rows of the participant's reference table.

    Returns
    -------
    Table
    """
    # An inconclusive LI may be noise, so it is not ranked among other people's.
    is_placed = rows["verdict"].isin([*SIDES, "bilateral"])
    rows = rows.assign(percentile=rows["percentile"].where(is_placed), p=rows["p"].where(is_placed))
    columns = {
        "Region": blocks.region(),
        "Method": blocks.text("method"),
        "LI": blocks.index("li"),
        "Verdict": _side(blocks.verdict("verdict"), "verdict"),
        "n": blocks.count("n"),
        "Their mean": blocks.index("mean"),
        "95% of people": blocks.interval("band"),
        "Percentile": blocks.count("percentile"),
        "p": blocks.p_value(),
        "Note": blocks.remark("reason"),
    }
    caption = (
        "Crawford and Howell's comparison. An inconclusive LI is given no percentile and no p."
    )
    title = f"{result.label}, against the reference"
    return blocks.tabulate(f"{result.name}_reference", title, rows, columns, caption=caption)
