"""The group's charts: Brumer's figures 3 to 6, Mbwana's 4, 5, 7 and 8, and the area means."""

from itertools import product
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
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
from bids_lateral.report.group.study import EVERYONE, GroupView, NamedStratum, require
from bids_lateral.report.page.blocks import formatted, where

_BRUMER_REGIONS = ("hemisphere", "language", "frontal", "temporal")
_METHODS = [*BRUMER_METHODS, HEADLINE]
_MIN_FOR_BOX = 3
_HANDS = {
    "right": ("Right-handed", BLUE, "o"),
    "not right": ("Not right-handed", ORANGE, "^"),
    "unknown": ("Handedness unknown", MUTED, "s"),
}


@chart
def curves_chart(figure: Figure, study: GroupView, stratum: NamedStratum, axis: str) -> None:
    """People's own curves, under the mean and its 95% band."""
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
        # Past most people's highest value, a mean would describe only the few who are left.
        mean = mean[2 * mean["n"] >= mean["n"].max()]
        ends = (mean["x"], mean["ci_low"], mean["ci_high"])
        axes.fill_between(*ends, color=BLUE, alpha=0.2, linewidth=0, label="95% band of the mean")
        axes.plot(mean["x"], mean["mean"], color=BLUE, linewidth=2.2, label="Mean")
        name = f"Threshold ({stratum.unit})" if axis == "threshold" else "Active fraction"
        axes.set_xlabel(name)


@chart
def boxes_chart(figure: Figure, study: GroupView, stratum: NamedStratum) -> None:
    for roi, axes in _brumer_panels(figure, study, stratum).items():
        people = _people(study, stratum, roi, _MIN_FOR_BOX)
        axes.boxplot(
            [people[method].dropna() for method in _METHODS],
            positions=range(len(_METHODS)),
            widths=0.55,
            showcaps=False,
            medianprops={"color": BLUE, "linewidth": 2},
            flierprops={"marker": "+", "markersize": 4, "markeredgecolor": MUTED},
        )
        axes.set_xticks(range(len(_METHODS)), _METHODS, fontsize=8.5)


@chart
def ranks_chart(figure: Figure, study: GroupView, stratum: NamedStratum) -> None:
    """A line for each person through the methods, coloured by their rank in the first."""
    for roi, axes in _brumer_panels(figure, study, stratum).items():
        people = _people(study, stratum, roi, 2)[_METHODS].dropna().sort_values(_METHODS[0])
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
    """Each measure's mean LI with its interval, over the people, for everyone and each cohort."""
    summary = study.rows("li_summary", stratum=stratum.name, method=HEADLINE)
    require(summary, "mean", "nobody has an LI")
    people, regions = study.rows("indices", stratum=stratum.name), study.regions(stratum)
    cohorts = [cohort for cohort in study.cohorts if not where(summary, cohort=cohort).empty]
    measures = list(summary["measure"].unique())
    height = 0.3 + 0.5 * len(cohorts)
    (row,) = panels(figure, (1, len(measures)), height, left=1.9, right=0.3, gap=0.45)
    for measure, axes in zip(measures, row, strict=True):
        marks = zip(regions, (-0.18, 0.18), (BLUE, ORANGE), "os", strict=False)
        for (roi, shift, colour, marker), (y, cohort) in product(marks, enumerate(cohorts)):
            own = where(people, measure=measure, roi=roi)
            values = (own if cohort is None else where(own, cohort=cohort))[HEADLINE]
            at = y + shift + np.random.default_rng(0).uniform(-0.09, 0.09, len(values))
            pen = {"ms": 4, "alpha": 0.15} if len(values) > MANY else {"ms": 8, "alpha": 0.5}
            axes.plot(values, at, ".", color=colour, mew=0, rasterized=len(people) > MANY, **pen)
            mean = where(summary, measure=measure, roi=roi, cohort=cohort)
            at, label = np.full(len(mean), y + shift), f"Mean: {shortened(region_name(roi), 22)}"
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
    pairs = study.rows("pairs", stratum=task.name, rest_stratum=rest.name)
    require(pairs.dropna(subset=["task_li"]), "rest_li", "nobody has both LIs")
    row = region_panels(figure, study.regions(task), height=3.4, left=1.1, right=1.1, gap=1.0)
    for roi, axes in row.items():
        for low, high in ((-1.07, -CUTOFF), (-CUTOFF, CUTOFF), (CUTOFF, 1.07)):
            axes.fill_between([low, high], low, high, color=GREEN, alpha=0.12, linewidth=0)
        own = where(pairs, roi=roi)
        unsure = (own[["task_verdict", "rest_verdict"]] == "inconclusive").any(axis=1)
        _points(axes, study, own.assign(x=own["task_li"], y=own["rest_li"], unsure=unsure))
        li_axis(axes, "x", "Task LI", band=False)
        li_axis(axes, "y", "Rest LI (FC-HC)", band=False)


@chart
def concordance_chart(
    figure: Figure, study: GroupView, task: NamedStratum, rest: NamedStratum
) -> None:
    sweep = study.rows("concordance", stratum=task.name, rest_stratum=rest.name, cohort=None)
    regions = study.regions(task)
    require(sweep[sweep["roi"].isin(regions)], "concordance", "nobody is left-dominant by task")
    for roi, axes in region_panels(figure, regions, height=2.0).items():
        own = where(sweep, roi=roi).dropna(subset=["concordance"])
        axes.axvspan(0, CUTOFF, color=GREEN, alpha=0.12, linewidth=0, label="Cut-offs 0 to 0.2")
        ends = (own["cutoff"], 100 * own["ci_low"], 100 * own["ci_high"])
        axes.fill_between(*ends, color=BLUE, alpha=0.2, linewidth=0, label="95% interval")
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
    labels = {"stratum": stratum.name, "measure": stratum.measure}
    people = study.rows("indices", **labels).merge(study.rows("scores", behaviour=behaviour))
    require(people, HEADLINE, "nobody has both a score and an LI")
    fits = study.rows("behaviour", behaviour=behaviour, cohort=None, **labels)
    for roi, axes in region_panels(figure, study.regions(stratum), height=2.3).items():
        own = where(people, roi=roi).dropna(subset=[HEADLINE])
        unsure = own["verdict"] == "inconclusive"
        _points(axes, study, own.assign(x=own[HEADLINE], y=own["value"], unsure=unsure))
        title = axes.get_title("left")
        for fit in where(fits, roi=roi).dropna(subset=["slope"]).to_dict("records"):
            is_all = fit["sample"] == "all"
            hands = own["participant_id"].map(study.handedness)
            fitted = own[HEADLINE] if is_all else own[HEADLINE][hands == "right"]
            x = np.array([fitted.min(), fitted.max()])
            colour, dashes = (INK, "-") if is_all else (BLUE, "--")
            y = fit["intercept"] + fit["slope"] * x
            axes.plot(x, y, dashes, color=colour, label=f"Fit: {fit['sample']}")
            title += f" (r = {formatted(fit['r'])}, n = {fit['n']:.0f})" if is_all else ""
        li_axis(axes, "x")
        axes.set(title=title, ylabel=shortened(behaviour, 30))


@chart
def areas_chart(figure: Figure, study: GroupView, stratum: NamedStratum) -> None:
    """The values that the spatial correlations compare: a row a cohort."""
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
    for column in grid.T:
        ends = np.array([axes.get_ylim() for axes in column])
        for axes in column:
            axes.set_ylim(ends.min(), ends.max())
    for axes in grid[-1]:
        axes.set_xlabel("Brodmann area")


def _points(axes: Axes, study: GroupView, points: pd.DataFrame) -> None:
    """A point at each ``x`` and ``y``, by handedness, and hollow where ``unsure``."""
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
    row = region_panels(figure, study.regions(stratum, _BRUMER_REGIONS), top=top, gap=0.55)
    for number, axes in enumerate(row.values()):
        li_axis(axes, label="" if number else "LI")
    return row


def _people(study: GroupView, stratum: NamedStratum, roi: str, at_least: int) -> pd.DataFrame:
    if stratum.n < at_least:
        raise NothingToDrawError(f"it needs {at_least} people, and has {stratum.n}")
    return study.rows("indices", stratum=stratum.name, roi=roi)
