"""The group report's comparison with a centre's own standard, such as the Wada test."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from bids_lateral.analysis.columns import HEADLINE
from bids_lateral.methods.group.standard import RESULT_LABELS, STANDARD_LABELS
from bids_lateral.methods.verdict.findings import DECIDING_REGIONS
from bids_lateral.methods.verdict.rules import CUTOFF
from bids_lateral.report.drawing.charts import chart, region_panels, say
from bids_lateral.report.drawing.gallery import Gallery
from bids_lateral.report.drawing.style import BLUE, MUTED, ORANGE, RULE
from bids_lateral.report.group.study import CROWD, GroupView, NamedStratum, evenly_spaced, require
from bids_lateral.report.page import blocks
from bids_lateral.report.page.blocks import (
    Cell,
    Column,
    Note,
    Row,
    Table,
    formatted,
    is_missing,
    where,
)

_STATISTICS = {
    "decided": "Decided",
    "agreement": "Agreement",
    "kappa": "Kappa",
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
}
_AMONG = {"decided": "the decided", "everyone": "everyone"}
_WITH_INTERVAL = ("sensitivity", "specificity", "area")
_ROC_POINTS = 200
_RATES = (
    "Sensitivity and specificity are for atypical dominance, which is right or bilateral. Mixed "
    "counts as bilateral. Among everyone, an inconclusive person counts as a miss."
)
_ROC = (
    "An LI at or below a cut-off is called atypical, whatever its verdict. A cut-off chosen from "
    "this curve will do worse in new people."
)


def standard_blocks(gallery: Gallery, study: GroupView) -> Iterator[Any]:
    """Show the cross table, the rates of agreement and the ROC curves.

    Parameters
    ----------
    gallery : Gallery
        Saves the figures.
    study : GroupView
        The group's tables.

    Yields
    ------
    Table, Figure or Note
        Nothing, unless ``--standard-column`` was given.
    """
    if not study.record.standard_column:
        return
    yield gallery.attempt("The cross table", _cross_table, study)
    yield gallery.attempt("The rates", _summary_rates, study)
    compared = set(study.rows("standard_roc_area")["stratum"])
    for stratum in study.drawn("task", "rest"):
        if stratum.name not in compared:
            continue
        title = f"{stratum.label}, ROC curves"
        yield gallery.figure(f"{stratum.name}_roc", title, _ROC, _roc_chart, study, stratum)
        yield gallery.attempt(stratum.label, _map_rates, study, stratum)
    if not compared:
        yield Note("No map is compared, because nobody has a language task or rest.", "absent")


def _cross_table(study: GroupView) -> Table:
    """Count people by the standard's side and by their verdict."""
    counts = study.rows("standard_counts", rule="summary")
    wide = counts.pivot(index="standard", columns="result", values="n").loc[list(STANDARD_LABELS)]
    wide = wide.assign(total=wide.sum(axis=1)).reset_index()
    columns = {f"By {study.record.standard_column}": blocks.verdict("standard")}
    columns |= {f"fMRI {label}": blocks.count(label) for label in RESULT_LABELS}
    columns["Total"] = blocks.count("total")
    lacking = study.rows("standard_accuracy", rule="summary")["n_without_result"].iloc[0]
    caption = (
        f"The verdict in the first session of all {wide['total'].sum():.0f} people who have a side "
        f"by the standard. Those with no result at all ({lacking:.0f}) count as inconclusive."
    )
    options = {"caption": caption, "file": study.link("standard_counts")}
    return blocks.tabulate("table-standard_counts", "Cross table", wide, columns, **options)


def _summary_rates(study: GroupView) -> Table:
    """Tabulate how well people's verdicts agree with the standard."""
    columns = {
        "Statistic": blocks.text("statistic", names=_STATISTICS),
        "Among": blocks.text("among", names=_AMONG),
        "n": blocks.count("n"),
        "Value": blocks.number("value"),
        "95% interval": blocks.interval(shown=formatted),
        "Note": blocks.remark("reason"),
    }
    rows = study.rows("standard_accuracy", rule="summary")
    title = "How well the verdicts agree"
    options = {"caption": _RATES, "file": study.link("standard_accuracy")}
    return blocks.tabulate("table-standard_accuracy", title, rows, columns, **options)


def _map_rates(study: GroupView, stratum: NamedStratum) -> Table:
    """Tabulate each region and rule among everyone, so that the rules compare fairly."""
    areas = study.rows("standard_roc_area").assign(statistic="area", rule="dominance")
    found = pd.concat([study.rows("standard_accuracy", among="everyone"), areas])
    rows = []
    for roi in study.regions(stratum, DECIDING_REGIONS):
        by_rule = where(found, stratum=stratum.name, roi=roi).groupby(
            ["rule", "method"], sort=False
        )
        for (rule, method), own in by_rule:
            label = "verdict" if rule == "verdict" else f"±{CUTOFF}: {method}"
            statistics = {row["statistic"]: row for row in own.to_dict("records")}
            rows.append({"roi": roi, "rule": label} | statistics)
    columns = {"Region": blocks.region(), "Rule": blocks.text("rule")}
    columns |= {name: _estimate(key) for key, name in (_STATISTICS | {"area": "ROC area"}).items()}
    caption = (
        "Among everyone who has a side by the standard, with 95% intervals; the ROC area is of "
        "those who have an LI. The files hold every region and interval, and the rates among the "
        "decided."
    )
    options = {"caption": caption, "file": study.link("standard_accuracy"), "folded": True}
    name = f"table-standard-{stratum.name}"
    title = f"{stratum.label}, each region and method"
    return blocks.tabulate(name, title, rows, columns, **options)


def _estimate(statistic: str) -> Column:
    """Make the column of one statistic, with its interval where that is shown."""

    def cell(row: Row) -> Cell:
        own = row.get(statistic)
        if own is None or is_missing(own["value"]):
            return Cell(blocks.ABSENT, "number")
        shown = formatted(own["value"])
        if statistic in _WITH_INTERVAL:
            shown += f" ({formatted(own['ci_low'])}–{formatted(own['ci_high'])})"
        return Cell(shown, "number", own["value"])

    return cell


@chart
def _roc_chart(figure: Figure, study: GroupView, stratum: NamedStratum) -> None:
    """Plot each method's ROC curve for atypical dominance, in each deciding region."""
    areas = study.rows("standard_roc_area", stratum=stratum.name, method=HEADLINE)
    require(areas, "value", "nobody has an LI")
    regions = study.regions(stratum, DECIDING_REGIONS)
    is_crowd = stratum.n > CROWD
    for roi, axes in region_panels(figure, regions, height=2.4).items():
        axes.plot([0, 1], [0, 1], "--", color=RULE, linewidth=1)
        curves = study.rows("standard_roc", stratum=stratum.name, roi=roi)
        for method, curve in curves.groupby("method"):
            pen: dict[str, Any] = {"color": MUTED, "lw": 0.6, "label": "Other methods"}
            if method == HEADLINE:
                pen = {"color": BLUE, "lw": 2.2, "zorder": 3, "label": "Top 10%"}
            # A curve has a point for each person, which in a crowd is far more than can be seen.
            points = evenly_spaced(curve, _ROC_POINTS) if is_crowd else curve
            axes.plot(1 - points["specificity"], points["sensitivity"], **pen)
        headline = where(curves, method=HEADLINE)
        plain = headline[~(headline["cutoff"] > CUTOFF)].tail(1)
        axes.plot(
            1 - plain["specificity"],
            plain["sensitivity"],
            "o",
            color=ORANGE,
            zorder=4,
            label=f"Cut-off +{CUTOFF}",
        )
        for area in where(areas, roi=roi).to_dict("records"):
            if is_missing(area["value"]):
                say(axes, "too few LIs")
                continue
            interval = blocks.span(area["ci_low"], area["ci_high"], formatted)
            people = f"{area['n_atypical']:.0f} atypical, {area['n_left']:.0f} left"
            words = f"Area {formatted(area['value'])} ({interval})\n{people}"
            words += "\n" if is_crowd else ", "
            axes.text(1, 0.02, f"{words}{area['n_without_li']:.0f} without LI", ha="right")
        axes.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03), xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
        axes.set(xlabel="1 − specificity", ylabel="Sensitivity")
