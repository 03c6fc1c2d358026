"""The charts of the group report, most after Brumer et al. (2020) and Mbwana et al. (2021)."""

from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure

from bids_lateral.analysis.columns import BRUMER_METHODS, HEADLINE
from bids_lateral.methods.verdict.rules import CUTOFF
from bids_lateral.report.drawing import style
from bids_lateral.report.drawing.charts import MANY, chart, li_axis, panels, region_panels, say
from bids_lateral.report.drawing.gallery import NothingToDrawError
from bids_lateral.report.drawing.style import (
    BLUE,
    GREEN,
    INK,
    MUTED,
    ORANGE,
    region_name,
    shortened,
)
from bids_lateral.report.group.study import (
    CROWD,
    EVERYONE,
    GroupView,
    NamedStratum,
    evenly_spaced,
    require,
)
from bids_lateral.report.page.blocks import formatted, where

_BRUMER_REGIONS = ("hemisphere", "language", "frontal", "temporal")
_METHODS = [*BRUMER_METHODS, HEADLINE]
_MIN_FOR_BOX = 3
# For the first and the second region: the vertical offset from a cohort's line, colour and marker.
_REGION_MARKS = ((-0.18, BLUE, "o"), (0.18, ORANGE, "s"))
# The colour of a hexagon that holds at least so many people.
_DENSITY_SHADES = {1: "#c6dbef", 3: "#9ecae1", 10: "#6baed6", 30: "#3182bd", 100: "#08519c"}
_HANDS = {
    "right": ("Right-handed", BLUE, "o"),
    "not right": ("Not right-handed", ORANGE, "^"),
    "unknown": ("Handedness unknown", MUTED, "s"),
}


@chart
def curves_chart(figure: Figure, study: GroupView, stratum: NamedStratum, axis: str) -> None:
    """Plot a sample of people's LI curves, under the group's mean and its 95% band.

    Parameters
    ----------
    figure : Figure
        The empty figure, which `chart` supplies.
    study : GroupView
        The group's tables.
    stratum : NamedStratum
        The analysis to show.
    axis : {"threshold", "fraction"}
        What the LI is plotted against.
    """
    labels = {"stratum": stratum.name, "measure": stratum.measure, "axis": axis}
    means = study.rows("curves", cohort=None, **labels)
    require(means, "mean", "nobody has a curve")
    for roi, axes in _brumer_panels(figure, study, stratum, top=0.6).items():
        people = study.rows("curve_samples", roi=roi, **labels).groupby("participant_id")
        lines = [own[["x", "li"]].to_numpy() for _, own in people]
        axes.add_collection(
            LineCollection(lines, color=MUTED, lw=0.6, alpha=0.6, label="One person")
        )
        mean = where(means, roi=roi)
        # The mean stops where fewer than half of the people still have an LI.
        mean = mean[2 * mean["n"] >= mean["n"].max()]
        _shade(axes, mean["x"], mean["ci_low"], mean["ci_high"], "95% band of the mean")
        axes.plot(mean["x"], mean["mean"], color=BLUE, linewidth=2.2, label="Mean")
        name = f"Threshold ({stratum.unit})" if axis == "threshold" else "Active fraction"
        axes.set_xlabel(name)


@chart
def boxes_chart(figure: Figure, study: GroupView, stratum: NamedStratum) -> None:
    """Draw a box plot of people's LIs for each method and region.

    Parameters
    ----------
    figure : Figure
        The empty figure, which `chart` supplies.
    study : GroupView
        The group's tables.
    stratum : NamedStratum
        The analysis to show.
    """
    for roi, axes in _brumer_panels(figure, study, stratum).items():
        people = _people(study, stratum, roi, _MIN_FOR_BOX)
        outliers = {"marker": "+", "markersize": 4, "markeredgecolor": MUTED}
        axes.boxplot(
            [people[method].dropna() for method in _METHODS],
            positions=range(len(_METHODS)),
            widths=0.55,
            showcaps=False,
            medianprops={"color": BLUE, "linewidth": 2},
            flierprops=outliers | {"rasterized": stratum.n > CROWD},
        )
        axes.set_xticks(range(len(_METHODS)), _METHODS, fontsize=8.5)


@chart
def ranks_chart(figure: Figure, study: GroupView, stratum: NamedStratum) -> None:
    """Join each person's LIs across the methods, coloured by their rank in the first.

    Parameters
    ----------
    figure : Figure
        The empty figure, which `chart` supplies.
    study : GroupView
        The group's tables.
    stratum : NamedStratum
        The analysis to show.
    """
    for roi, axes in _brumer_panels(figure, study, stratum).items():
        people = _people(study, stratum, roi, 2)[_METHODS].dropna().sort_values(_METHODS[0])
        if stratum.n > CROWD:
            # More lines would only hide each other.
            people = evenly_spaced(people, MANY)
        lines = [np.column_stack([range(len(_METHODS)), own]) for own in people.to_numpy()]
        if not lines:
            say(axes, "nobody has every LI")
        colours = mpl.colormaps["viridis"](np.linspace(0, 0.9, len(lines)))
        is_many = len(lines) > MANY
        axes.add_collection(
            LineCollection(lines, color=colours, lw=0.3 if is_many else 1.2, rasterized=is_many)
        )
        axes.set_xticks(range(len(_METHODS)), _METHODS, fontsize=8.5)
        axes.set_xlim(-0.3, len(_METHODS) - 0.7)


@chart
def cohorts_chart(figure: Figure, study: GroupView, stratum: NamedStratum) -> None:
    """Plot people's LIs with their mean and its 95% interval, for everyone and each cohort.

    Parameters
    ----------
    figure : Figure
        The empty figure, which `chart` supplies.
    study : GroupView
        The group's tables.
    stratum : NamedStratum
        The analysis to show.
    """
    summary = study.rows("li_summary", stratum=stratum.name, method=HEADLINE)
    require(summary, "mean", "nobody has an LI")
    people = study.rows("indices", stratum=stratum.name)
    regions = study.regions(stratum)
    cohorts = [cohort for cohort in study.cohorts if not where(summary, cohort=cohort).empty]
    measures = list(summary["measure"].unique())
    height = 0.3 + 0.5 * len(cohorts)
    (row,) = panels(figure, (1, len(measures)), height, left=1.9, right=0.3, gap=0.45)
    for measure, axes in zip(measures, row, strict=True):
        for roi, (offset, colour, marker) in zip(regions, _REGION_MARKS, strict=False):
            own = where(people, measure=measure, roi=roi)
            label = f"Mean: {shortened(region_name(roi), 22)}"
            for y, cohort in enumerate(cohorts):
                members = own if cohort is None else where(own, cohort=cohort)
                if stratum.n > CROWD:
                    _histogram(axes, members[HEADLINE], y + offset, colour)
                else:
                    _strip(axes, members[HEADLINE], y + offset, colour, len(people) > MANY)
                mean = where(summary, measure=measure, roi=roi, cohort=cohort)
                at = np.full(len(mean), y + offset)
                axes.hlines(at, mean["ci_low"], mean["ci_high"], INK, linewidth=1, zorder=3)
                axes.plot(mean["mean"], at, marker, color=colour, mec=INK, zorder=4, label=label)
        li_axis(axes, "x")
        axes.invert_xaxis()
        axes.set(title=style.MEASURES[measure], ylim=(len(cohorts) - 0.5, -0.5), yticks=[])
    sizes = {cohort: where(summary, cohort=cohort)["n"].max() for cohort in cohorts}
    names = [f"{shortened(cohort or EVERYONE, 16)} (n = {n:.0f})" for cohort, n in sizes.items()]
    row[0].set_yticks(range(len(cohorts)), names, color=INK)


@chart
def agreement_chart(
    figure: Figure, study: GroupView, task: NamedStratum, rest: NamedStratum
) -> None:
    """Plot each person's rest LI against their task LI.

    Parameters
    ----------
    figure : Figure
        The empty figure, which `chart` supplies.
    study : GroupView
        The group's tables.
    task, rest : NamedStratum
        The task analysis and the rest analysis to compare.
    """
    pairs = study.rows("pairs", stratum=task.name, rest_stratum=rest.name)
    require(pairs.dropna(subset=["task_li"]), "rest_li", "nobody has both LIs")
    row = region_panels(figure, study.regions(task), height=3.4, left=1.1, right=1.1, gap=1.0)
    for roi, axes in row.items():
        for low, high in ((-1.07, -CUTOFF), (-CUTOFF, CUTOFF), (CUTOFF, 1.07)):
            axes.fill_between([low, high], low, high, color=GREEN, alpha=0.12, linewidth=0)
        own = where(pairs, roi=roi)
        unsure = (own[["task_verdict", "rest_verdict"]] == "inconclusive").any(axis=1)
        points = own.assign(x=own["task_li"], y=own["rest_li"], unsure=unsure)
        _scatter(axes, study, task, points)
        li_axis(axes, "x", "Task LI", band=False)
        li_axis(axes, "y", "Rest LI (FC-HC)", band=False)


@chart
def concordance_chart(
    figure: Figure, study: GroupView, task: NamedStratum, rest: NamedStratum
) -> None:
    """Plot the concordance of rest with task against the cut-off for left at rest.

    Parameters
    ----------
    figure : Figure
        The empty figure, which `chart` supplies.
    study : GroupView
        The group's tables.
    task, rest : NamedStratum
        The task analysis and the rest analysis to compare.
    """
    sweep = study.rows("concordance", stratum=task.name, rest_stratum=rest.name, cohort=None)
    regions = study.regions(task)
    require(sweep[sweep["roi"].isin(regions)], "concordance", "nobody is left-dominant by task")
    for roi, axes in region_panels(figure, regions, height=2.0).items():
        own = where(sweep, roi=roi).dropna(subset=["concordance"])
        axes.axvspan(0, CUTOFF, color=GREEN, alpha=0.12, linewidth=0, label="Cut-offs 0 to 0.2")
        _shade(axes, own["cutoff"], 100 * own["ci_low"], 100 * own["ci_high"], "95% interval")
        axes.plot(own["cutoff"], 100 * own["concordance"], color=BLUE)
        if own.empty:
            say(axes, "nobody is left-dominant by task")
        axes.set(xlim=(-1, 1), ylim=(0, 103), xlabel="Cut-off for left at rest")
        axes.set(yticks=range(0, 101, 25), ylabel="Concordance (%)")
        axes.set_title(f"{axes.get_title('left')} (n = {max(own['n'], default=0):.0f})")


@chart
def behaviour_chart(
    figure: Figure, study: GroupView, stratum: NamedStratum, behaviour: str
) -> None:
    """Plot a behavioural score against the LI, with its regression lines.

    Parameters
    ----------
    figure : Figure
        The empty figure, which `chart` supplies.
    study : GroupView
        The group's tables.
    stratum : NamedStratum
        The analysis to show.
    behaviour : str
        The score's column in ``participants.tsv``.
    """
    labels = {"stratum": stratum.name, "measure": stratum.measure}
    people = study.rows("indices", **labels).merge(study.rows("scores", behaviour=behaviour))
    require(people, HEADLINE, "nobody has both a score and an LI")
    fits = study.rows("behaviour", behaviour=behaviour, cohort=None, **labels)
    for roi, axes in region_panels(figure, study.regions(stratum), height=2.3).items():
        own = where(people, roi=roi).dropna(subset=[HEADLINE])
        unsure = own["verdict"] == "inconclusive"
        _scatter(axes, study, stratum, own.assign(x=own[HEADLINE], y=own["value"], unsure=unsure))
        title = axes.get_title("left")
        for fit in where(fits, roi=roi).dropna(subset=["slope"]).to_dict("records"):
            is_all = fit["sample"] == "all"
            hands = own["participant_id"].map(study.handedness)
            fitted = own[HEADLINE] if is_all else own[HEADLINE][hands == "right"]
            x = np.array([fitted.min(), fitted.max()])
            colour, dashes = (INK, "-") if is_all else (BLUE, "--")
            y = fit["intercept"] + fit["slope"] * x
            axes.plot(x, y, dashes, color=colour, label=f"Fit: {fit['sample']}")
            if is_all:
                title += f" (r = {formatted(fit['r'])}, n = {fit['n']:.0f})"
        li_axis(axes, "x")
        axes.set(title=title, ylabel=shortened(behaviour, 30))


@chart
def areas_chart(figure: Figure, study: GroupView, stratum: NamedStratum) -> None:
    """Plot the mean map's value in each Brodmann area, with one row for each cohort.

    Parameters
    ----------
    figure : Figure
        The empty figure, which `chart` supplies.
    study : GroupView
        The group's tables.
    stratum : NamedStratum
        The analysis to show.
    """
    areas = study.rows("areas", stratum=stratum.name, measure=stratum.measure)
    require(areas, "raw", "this space has no atlas of Brodmann areas")
    cohorts = [cohort for cohort in study.cohorts if not where(areas, cohort=cohort).empty]
    grid = panels(figure, (len(cohorts), 2), 1.1)
    for cohort, row in zip(cohorts, grid, strict=True):
        for column, name, axes in zip(("raw", "top10"), ("whole", "top 10%"), row, strict=True):
            for side, colour, pen in (("left", BLUE, "o"), ("right", style.VERMILION, "x")):
                own = where(areas, cohort=cohort, hemisphere=side)
                axes.plot(range(len(own)), own[column], pen, color=colour, ms=5, label=side.title())
            axes.set_xticks(range(len(own)), own["area"], fontsize=8)
            axes.set(title=f"{shortened(cohort or EVERYONE, 30)}, {name}", ylabel=stratum.unit)
    # The cohorts share one scale in each column.
    for column in grid.T:
        ends = np.array([axes.get_ylim() for axes in column])
        for axes in column:
            axes.set_ylim(ends.min(), ends.max())
    for axes in grid[-1]:
        axes.set_xlabel("Brodmann area")


def _shade(axes: Axes, x: pd.Series, low: pd.Series, high: pd.Series, label: str) -> None:
    """Shade a confidence band."""
    axes.fill_between(x, low, high, color=BLUE, alpha=0.2, linewidth=0, label=label)


def _strip(axes: Axes, values: pd.Series, y: float, colour: str, rasterized: bool) -> None:
    """Plot one dot for each person, jittered vertically around ``y``."""
    jittered = y + np.random.default_rng(0).uniform(-0.09, 0.09, len(values))
    size, alpha = (4, 0.15) if len(values) > MANY else (8, 0.5)
    axes.plot(
        values, jittered, ".", color=colour, mew=0, ms=size, alpha=alpha, rasterized=rasterized
    )


def _histogram(axes: Axes, values: pd.Series, y: float, colour: str) -> None:
    """Draw the distribution of many people's LIs, mirrored around ``y``."""
    counts, edges = np.histogram(values.dropna(), bins=50, range=(-1, 1))
    half = 0.16 * counts / max(counts.max(), 1)
    axes.stairs(y + half, edges, baseline=y - half, fill=True, color=colour, alpha=0.45, lw=0)


def _scatter(axes: Axes, study: GroupView, stratum: NamedStratum, points: pd.DataFrame) -> None:
    """Plot the columns ``x`` and ``y``, as marks or, for a crowd, as counts in hexagons."""
    if stratum.n <= CROWD:
        _points(axes, study, points)
        return
    known = points.dropna(subset=["x", "y"])
    if known.empty:
        return
    shades = ListedColormap(list(_DENSITY_SHADES.values()))
    steps = BoundaryNorm([*_DENSITY_SHADES, np.iinfo(np.int32).max], shades.N)
    options: dict[str, Any] = {"gridsize": 36, "mincnt": 1, "linewidths": 0, "rasterized": True}
    # Above the grey band of bilateral LIs, and beneath the translucent green squares.
    axes.hexbin(known["x"], known["y"], cmap=shades, norm=steps, zorder=0.5, **options)
    for least, shade in _DENSITY_SHADES.items():
        label = "1 or more people" if least == 1 else f"{least} or more"
        axes.plot([], [], "h", color=shade, ms=9, label=label)


def _points(axes: Axes, study: GroupView, points: pd.DataFrame) -> None:
    """Plot the columns ``x`` and ``y``, marked by handedness and hollow where ``unsure``."""
    hands = points["participant_id"].map(study.handedness).fillna("unknown")
    is_many = len(points) > MANY
    size = 3 if is_many else 6
    for hand, (name, colour, marker) in _HANDS.items():
        own = points[hands == hand]
        if own.empty:
            continue
        pen: dict[str, Any] = {"color": colour, "marker": marker, "ls": "", "ms": size}
        axes.plot([], [], label=name if study.handedness.notna().any() else None, **pen)
        for unsure, rows in own.groupby("unsure"):
            fill = "none" if unsure else colour
            axes.plot(rows["x"], rows["y"], mfc=fill, mew=0.8, alpha=0.8, rasterized=is_many, **pen)


def _brumer_panels(
    figure: Figure, study: GroupView, stratum: NamedStratum, top: float = 0.35
) -> dict[str, Axes]:
    """Add an LI panel for each of the four regions that Brumer et al. compared."""
    row = region_panels(figure, study.regions(stratum, _BRUMER_REGIONS), top=top, gap=0.55)
    for number, axes in enumerate(row.values()):
        li_axis(axes, label="" if number else "LI")
    return row


def _people(study: GroupView, stratum: NamedStratum, roi: str, at_least: int) -> pd.DataFrame:
    """Return people's indices in one region, or refuse to draw if there are too few people."""
    if stratum.n < at_least:
        raise NothingToDrawError(f"it needs {at_least} people, and has {stratum.n}")
    return study.rows("indices", stratum=stratum.name, roi=roi)
