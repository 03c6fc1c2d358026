"""Assembling the group's report from its stored tables and maps."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

from bids_lateral.outputs.group.folder import read_group, report_path
from bids_lateral.report.drawing.charts import MANY
from bids_lateral.report.drawing.gallery import Gallery, not_drawn
from bids_lateral.report.group import charts
from bids_lateral.report.group.maps import composite_blocks, draw_task_and_rest, mean_map_blocks
from bids_lateral.report.group.methods import group_methods
from bids_lateral.report.group.standard import standard_blocks
from bids_lateral.report.group.study import CROWD, MAX_COHORTS, MAX_STRATA, GroupView, NamedStratum
from bids_lateral.report.group.tables import missing_table, people_table, statistics_table
from bids_lateral.report.page.blocks import Heading, Note

_VERDICTS = ("left", "bilateral", "right", "mixed", "inconclusive")
_MAX_PAIRS = 4
_MAX_BEHAVIOURS = 6
_MAX_FIRST_WARNINGS = 4
_NO_RESULT = "nobody has a result"
_NO_COHORTS = "no --cohort-column was given"
_NO_PAIRS = "nobody has both a language task and rest"
_NO_SCORES = "no --behaviour was given"
_HOLLOW = "Hollow marks are inconclusive."
_CURVES = (
    "The curves of up to 30 people. The mean is over everyone, and ends where fewer than half of "
    "them have an LI."
)
_CAPTIONS = {
    "cohorts": "Each person's LI (top 10%), and the mean with its 95% interval. After Mbwana et "
    "al., figure 7.",
    "threshold": f"{_CURVES} After Brumer et al., figure 3.",
    "fraction": f"{_CURVES} After Brumer et al., figure 4.",
    "boxes": "Median, quartiles and outliers over people. After Brumer et al., figure 5.",
    "ranks": "A line for each person, coloured by their rank under the curve method. Lines cross "
    "where two methods rank people differently. After Brumer et al., figure 6.",
    "areas": "Within the language mask: the values that the spatial correlations compare.",
    "withRest": "Each mean is of everyone who has that map. After Mbwana et al., figure 3.",
    "agreement": f"The categories agree in the green squares. {_HOLLOW} After Mbwana et al., "
    "figure 4.",
    "concordance": "Of the n people who are left-dominant by task (LI > 0.2), the share whose rest "
    "LI is above the cut-off. After Mbwana et al., figure 5.",
    "score": f"{_HOLLOW} After Mbwana et al., figure 8.",
}
_DENSITY = "Each hexagon counts people, whatever their verdict and handedness."
_CROWD_CAPTIONS = {
    "cohorts": "Histograms of people's LIs (top 10%), each scaled to its own peak, and the mean "
    "with its 95% interval. After Mbwana et al., figure 7.",
    "ranks": f"Only {MANY} people are drawn, at evenly spaced ranks. {_CAPTIONS['ranks']}",
    "agreement": f"The categories agree in the green squares. {_DENSITY} After Mbwana et al., "
    "figure 4.",
    "score": f"{_DENSITY} After Mbwana et al., figure 8.",
}


def write_group_report(output_dir: Path, folder: Path) -> list[str]:
    """Write a group's page, its figures and its methods text.

    Parameters
    ----------
    output_dir : Path
        The output folder, in which the page is written.
    folder : Path
        The folder that holds the results of the group or subgroup.

    Returns
    -------
    list of str
        A message for each part of the page that failed. The rest is still written.
    """
    study = GroupView(output_dir, read_group(folder))
    people = study.rows("people")
    gallery = Gallery(output_dir, folder / "figures", "group", report_path(output_dir, folder).stem)
    _GroupReport(study, gallery).add_sections()
    return gallery.write(
        "group.html",
        lambda: group_methods(study),
        record=study.record,
        tallies=_tallies(study),
        n_incomplete=people["participant_id"][people["status"] != "included"].nunique(),
        first_warnings=study.record.warnings[:_MAX_FIRST_WARNINGS],
    )


def _tallies(study: GroupView) -> list[dict[str, Any]]:
    """Count each verdict among people's first sessions, even where a first session failed."""
    first = study.rows("people").drop_duplicates("participant_id")
    verdicts = list(first["verdict"])
    from_rest = list(first["verdict"][first["evidence"] == "rest"])
    return [
        {"verdict": name, "people": verdicts.count(name), "by_rest_alone": from_rest.count(name)}
        for name in _VERDICTS
    ]


class _GroupReport:
    """Builds the sections below the first screen."""

    def __init__(self, study: GroupView, gallery: Gallery) -> None:
        self._study = study
        self._gallery = gallery

    def add_sections(self) -> None:
        """Add every section to the page, in order."""
        section = self._gallery.section
        section("people", "People", self._people())
        section("standard", "Standard", standard_blocks(self._gallery, self._study))
        section("indices", "Indices", self._indices())
        section("compared", "Methods compared", self._methods())
        section("maps", "Mean maps", self._maps())
        section("task-rest", "Task against rest", self._task_rest())
        section("predictors", "Cohorts and behaviour", self._predictors())
        section("seeds", "Seeds", self._seeds())
        section("warnings", "Notes", self._notes())

    def _people(self) -> Iterator[Any]:
        yield self._gallery.attempt("Everyone", people_table, self._study)
        yield missing_table(self._study)

    def _indices(self) -> Iterator[Any]:
        for stratum in self._study.drawn("task", "rest"):
            yield self._chart(stratum, "cohorts", "LIs", charts.cohorts_chart)
        yield self._table("li_summary", _NO_RESULT)
        yield self._table("dominance", _NO_RESULT)
        yield self._table("reliability", "nobody has two sessions")

    def _methods(self) -> Iterator[Any]:
        if not self._study.drawn("task"):
            yield not_drawn("Brumer et al.'s figures 5 and 6", "nobody has a task map")
        for stratum in self._study.drawn("task", "rest"):
            yield Heading(stratum.label)
            for axis, name in (("threshold", "threshold"), ("fraction", "active fraction")):
                yield self._chart(
                    stratum, axis, f"LI against the {name}", charts.curves_chart, axis
                )
            if stratum.analysis.kind == "task":
                yield self._chart(stratum, "boxes", "LIs by method", charts.boxes_chart)
                yield self._chart(stratum, "ranks", "people's ranks", charts.ranks_chart)
        yield self._table("rank_correlations", _NO_RESULT)

    def _maps(self) -> Iterator[Any]:
        for stratum in self._study.drawn("task", "rest"):
            yield Heading(stratum.label)
            yield from mean_map_blocks(self._gallery, self._study, stratum)
            yield self._chart(stratum, "areas", "means of the Brodmann areas", charts.areas_chart)
        yield self._table("peaks", "there is no mean map")
        yield self._table("spatial_correlation", "it needs task and rest, or two cohorts")

    def _task_rest(self) -> Iterator[Any]:
        study = self._study
        sizes = study.rows("pairs").value_counts(["stratum", "rest_stratum"])
        if sizes.empty:
            why = next(iter(study.rows("task_rest")["reason"].dropna()), _NO_PAIRS)
            yield not_drawn("Mbwana et al.'s figures 3 to 5", why)
        panels_first = sorted(
            sizes.index, key=lambda pair: not study.strata[pair[0]].analysis.is_panel
        )
        for task_name, rest_name in panels_first[:_MAX_PAIRS]:
            task = study.strata[task_name]
            rest = study.strata[rest_name]
            for name, relation, draw in (
                ("withRest", "beside", draw_task_and_rest),
                ("agreement", "against", charts.agreement_chart),
                ("concordance", "concordance with", charts.concordance_chart),
            ):
                yield self._chart(task, name, f"{relation} {rest.label}", draw, rest)
        yield self._table("task_rest", _NO_PAIRS)
        yield self._table("agreement", _NO_PAIRS)

    def _predictors(self) -> Iterator[Any]:
        behaviours = self._study.record.behaviours
        if not behaviours:
            yield not_drawn("Mbwana et al.'s figure 8", _NO_SCORES)
        strata = self._study.drawn("rest", "task")
        for name, stratum in product(behaviours[:_MAX_BEHAVIOURS], strata):
            title = f"{name} against LI"
            yield self._chart(stratum, f"score-{name}", title, charts.behaviour_chart, name)
        yield self._table("behaviour", _NO_RESULT if behaviours else _NO_SCORES)
        yield self._table("nested_models", _NO_PAIRS if behaviours else _NO_SCORES)
        no_cohorts = _NO_RESULT if self._study.record.cohort_column else _NO_COHORTS
        yield self._table("cohorts", no_cohorts)
        yield self._table("cohort_pairs", no_cohorts)
        yield self._table("motion", _NO_RESULT)

    def _seeds(self) -> Iterator[Any]:
        why = "nobody has seed connectivity"
        if not self._study.drawn("seed"):
            yield not_drawn("Hampson et al.'s composite maps", why)
        for stratum in self._study.drawn("seed"):
            yield from composite_blocks(self._gallery, self._study, stratum)
        yield self._table("seed_tests", why)

    def _notes(self) -> Iterator[Any]:
        study = self._study
        yield from (Note(warning, "warning") for warning in study.record.warnings)
        is_cut = (
            len(study.strata) > len(study.drawn("task", "rest", "seed"))
            or study.rows("indices")["cohort"].nunique() > MAX_COHORTS
            or len(study.rows("pairs").value_counts(["stratum", "rest_stratum"])) > _MAX_PAIRS
            or len(study.record.behaviours) > _MAX_BEHAVIOURS
        )
        if is_cut:
            yield Note(
                f"Figures and methods text cover the {MAX_STRATA} largest analyses of each kind, "
                f"{_MAX_PAIRS} pairs of them, the {MAX_COHORTS} largest cohorts and the first "
                f"{_MAX_BEHAVIOURS} scores. The tables' files hold everything."
            )
        yield self._table("strata", _NO_RESULT)

    def _chart(self, stratum: NamedStratum, name: str, title: str, draw: Any, *more: Any) -> Any:
        """Draw one chart of a stratum, with the caption that belongs to ``name``."""
        captions = _CAPTIONS | _CROWD_CAPTIONS if stratum.n > CROWD else _CAPTIONS
        caption = captions[name.partition("-")[0]]
        name = f"{stratum.name}_{name}"
        title = f"{stratum.label}, {title}"
        return self._gallery.figure(name, title, caption, draw, self._study, stratum, *more)

    def _table(self, name: str, absent: str) -> Any:
        """Show a table of statistics. ``absent`` is the reason to give if it is empty."""
        return self._gallery.attempt(f"{name}.tsv", statistics_table, self._study, name, absent)
