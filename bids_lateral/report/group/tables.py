"""The tables of the group report: its people and its statistics."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bids_lateral.analysis.columns import BRUMER_METHODS, HEADLINE
from bids_lateral.analysis.group.common import AREAS_CAUTION, CEREBELLUM_CAUTION
from bids_lateral.brain.regions.definitions import set_regions
from bids_lateral.methods.verdict.doubts import LABELS
from bids_lateral.outputs.group.tables import TABLES
from bids_lateral.report.drawing.style import MEASURES, region_name
from bids_lateral.report.group.study import CROWD, EVERYONE, GroupView
from bids_lateral.report.page import blocks
from bids_lateral.report.page.blocks import Cell, Column, Note, Row, Table, is_missing
from bids_lateral.settings import CEREBELLUM, REGION_SETS

MAX_ROWS = 300
# The most rows of people who need attention, and of people who are missing.
_MAX_ATTENTION = 3000
_MAX_MISSING = 1000
_MAX_OPEN_ROWS = 12
_MAX_OPEN_PEOPLE = 50
_MAX_PEOPLE_STRATA = 3


def _against(row: Row) -> Cell:
    """Name what a task was compared with: rest, or its own second session."""
    is_retest = row["comparison"] == "sessions"
    return Cell("second session") if is_retest else blocks.text("rest_stratum")(row)


def _alike(make: Callable[[str], Column], **headers: str) -> dict[str, tuple[str, Column]]:
    """Define several columns of one kind, given the heading of each field."""
    return {key: (header, make(key)) for key, header in headers.items()}


# Each column's heading and cells, by the name that _LAYOUTS uses.
_COLUMNS: dict[str, tuple[str, Column]] = {
    **_alike(blocks.text, stratum="Analysis", stratum_b="Other analysis", space="Space"),
    **_alike(blocks.text, rest_stratum="Rest", method_b="Other method", hemisphere="Side"),
    **_alike(blocks.text, behaviour="Score", predictors="Given", pairing="Sides"),
    **_alike(blocks.text, seed_source="Seed from"),
    **_alike(blocks.region, roi="Region", roi_b="Other region"),
    **_alike(blocks.count, count="People", n_b="Other n", n_areas="Areas"),
    **_alike(blocks.count, n_inconclusive="Inconclusive", df_residual="Residual df"),
    **_alike(blocks.count, n="n", df="df", x="x", y="y", z="z"),
    **_alike(blocks.number, t="t", f="F", rate="Rate", kappa="Kappa", value="Value"),
    **_alike(blocks.number, slope="Slope", r2_without="R² without", r2_with="R² with"),
    **_alike(blocks.index, mean="Mean LI", median="Median", difference="Difference"),
    **_alike(blocks.index, task_mean="Task LI", rest_mean="Rest LI", r="r", rho="rho", icc="ICC"),
    **_alike(blocks.p_value, p="p", p_bonferroni="p (Bonferroni)"),
    "task": ("Task", blocks.text("stratum")),
    "measure": ("Map", blocks.text("measure", names=MEASURES)),
    "cohort": ("Cohort", blocks.text("cohort", EVERYONE)),
    "cohort_b": ("Other cohort", blocks.text("cohort_b", EVERYONE)),
    "one_cohort": ("Cohort", blocks.text("cohort")),
    "minus_cohort": ("Minus", blocks.text("cohort_b")),
    "comparison": ("Against", _against),
    "against": ("Against", blocks.text("against", names={"li": "LI", "abs_li": "|LI|"})),
    "mean_z": ("Mean z", blocks.index("mean")),
    "ci": ("95% interval", blocks.interval()),
    "rate_ci": ("95% interval", blocks.interval(shown=blocks.formatted)),
    "differences": ("Not pooled, because", blocks.remark("differences")),
}
_MAP = "stratum measure cohort roi"
# Each table's title and columns. A column that is not in _COLUMNS is shown as plain text.
_LAYOUTS = {
    "li_summary": ("Mean LIs", f"{_MAP} n mean ci median t df p"),
    "dominance": ("People in each category", f"{_MAP} rule category count n rate rate_ci"),
    "rank_correlations": (
        "Rank correlations",
        "stratum measure roi method roi_b method_b n rho ci p",
    ),
    "peaks": ("Peaks", f"{_MAP} n value hemisphere x y z"),
    "spatial_correlation": (
        "Spatial correlations",
        "stratum cohort n stratum_b cohort_b n_b map n_areas r ci p",
    ),
    "task_rest": (
        "Task minus rest",
        "task rest_stratum cohort roi n task_mean rest_mean difference ci t df p r",
    ),
    "agreement": (
        "Agreement of categories",
        "stratum comparison cohort roi rule n n_inconclusive rate rate_ci kappa",
    ),
    "cohorts": (
        "Differences between cohorts",
        "stratum measure roi model covariates n f df df_residual p",
    ),
    "cohort_pairs": (
        "Pairs of cohorts",
        "stratum measure roi model one_cohort n minus_cohort n_b difference ci p_bonferroni",
    ),
    "motion": ("Motion against LI", f"{_MAP} against n r ci p"),
    "reliability": ("Test-retest reliability", "stratum measure roi n icc ci"),
    "behaviour": ("Scores against LI", "behaviour stratum cohort sample roi n r ci p slope"),
    "nested_models": (
        "What rest adds",
        "behaviour task rest_stratum cohort roi predictors n r2_without r2_with f df df_residual p",
    ),
    "seed_tests": (
        "Tests of seed connectivity",
        "stratum cohort condition seed target minus pairing seed_source n mean_z ci t df p",
    ),
    "strata": ("Analyses that were pooled", "stratum space n differences"),
}


def statistics_table(study: GroupView, name: str, absent: str) -> Table | Note:
    """Show the main rows of one of the group's tables.

    Parameters
    ----------
    study : GroupView
        The group's tables.
    name : str
        The table's file name, without ``.tsv``.
    absent : str
        The reason to give if the table is empty.

    Returns
    -------
    Table or Note
    """
    title, keys = _LAYOUTS[name]
    columns = dict(_COLUMNS.get(key, (key.title(), blocks.text(key))) for key in keys.split())
    everything = study.rows(name)
    rows = _main_rows(study, name, everything)
    if rows.empty:
        return Note(f"{title}: not computed, because {absent}.", "absent")
    if rows["stratum"].isna().all():
        return Note(f"{title}: {'; '.join(rows['reason'].dropna().unique())}.", "absent")
    caption = TABLES[name].description
    shown = rows.head(MAX_ROWS)
    if len(shown) < len(everything):
        caption += f" These are {len(shown)} of the file's {len(everything)} rows."
    labels = {stratum.name: stratum.label for stratum in study.strata.values()}
    for key in {"stratum", "stratum_b", "rest_stratum"} & set(shown):
        shown = shown.assign(**{key: shown[key].map(labels)})
    has_cerebellum = (shown.filter(["roi", "roi_b"]) == CEREBELLUM).any(axis=None)
    if has_cerebellum and CEREBELLUM_CAUTION not in caption:
        caption += f" {CEREBELLUM_CAUTION}"
    if "note" in shown:
        # The caption already gives this caution, so it is not repeated in every row.
        notes = shown["note"].fillna("").str.replace(AREAS_CAUTION, "").str.strip()
        shown = shown.assign(note=notes)
    note_keys = [key for key in ("reason", "note") if key in shown]
    columns["Note"] = blocks.remark(*note_keys)
    if len(study.cohorts) == 1 and "cohort" in shown and shown["cohort"].isna().all():
        columns = {key: column for key, column in columns.items() if "cohort" not in key.lower()}
    options = {"caption": caption, "file": study.link(name), "folded": len(shown) > _MAX_OPEN_ROWS}
    return blocks.tabulate(f"table-{name}", title, shown, columns, **options)


def people_table(study: GroupView) -> Table | Note:
    """Tabulate each person and session, with the verdict and the LIs of the largest analyses.

    With over 1,000 people, only those who need attention are listed.

    Parameters
    ----------
    study : GroupView
        The group's tables.

    Returns
    -------
    Table or Note
        A note if nobody in a large study needs attention.
    """
    columns = _who(study) | {
        "Cohort": blocks.text("cohort"),
        "Hand": blocks.text("handedness"),
        "Verdict": blocks.verdict("verdict"),
        "Evidence": blocks.text("evidence", names={"rest": "rest alone (weaker)"}),
        "Doubts": _doubts,
        "Lean (not a verdict)": blocks.text("lean"),
    }
    people = study.rows("people")
    title = "Everyone"
    shown = people
    selection = ""
    if people["participant_id"].nunique() > CROWD:
        title = "People who need attention"
        shown, selection = _needing_attention(people)
        if shown.empty:
            return Note(f"{selection}{study.link('people')} lists everyone.", "absent")
    strata = sorted(study.drawn("task", "rest"), key=lambda stratum: stratum.rank)
    for stratum in strata[:_MAX_PEOPLE_STRATA]:
        for roi in study.main_regions:
            rows = study.rows("indices", stratum=stratum.name, measure=stratum.measure, roi=roi)
            rows = rows[rows["participant_id"].isin(shown["participant_id"])]
            columns[f"{stratum.label}, {region_name(roi)}"] = _own_li(rows)
    columns["Warnings"] = lambda row: Cell("" if is_missing(row["warnings"]) else "yes")
    columns["Status"] = lambda row: Cell(row["status"].removeprefix("included"), "is-failure")
    caption = (
        f"{selection}Click a heading to sort. LIs (top 10%) are of each person's first session; "
        "grey ones in brackets are inconclusive. A person's own page explains their doubts."
    )
    options = {"caption": caption, "file": study.link("people"), "searchable": True}
    options["folded"] = len(shown) > _MAX_OPEN_PEOPLE
    return blocks.tabulate("table-people", title, shown, columns, **options)


def missing_table(study: GroupView) -> Table | Note:
    """Tabulate the people whose results are missing or incomplete, with the reasons.

    Parameters
    ----------
    study : GroupView
        The group's tables.

    Returns
    -------
    Table or Note
        A note if nobody is missing.
    """
    people = study.rows("people")
    people = people[people["status"] != "included"]
    if people.empty:
        return Note("Nobody is missing, and no analysis failed.", "absent")
    columns = _who(study) | {"Status": blocks.text("status"), "Why": blocks.remark("reason")}
    title = "Who is missing, and why"
    options = {"file": study.link("people"), "folded": len(people) > _MAX_OPEN_PEOPLE}
    shown = _of_every_kind(people, ["status"], _MAX_MISSING)
    options["caption"] = _left_out(shown, people).strip()
    return blocks.tabulate("table-missing", title, shown, columns, **options)


def _needing_attention(people: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Select the rows of people.tsv that a large study's page shows, and say which they are."""
    # People without any result are in the table of the missing.
    analysed = people[people["status"].isin(["included", "partial"])]
    is_typical = (analysed["verdict"] == "left") & (analysed["status"] == "included")
    notable = analysed[~is_typical | analysed["doubts"].notna()]
    shown = _of_every_kind(notable, ["verdict", "status", "doubts"], _MAX_ATTENTION)
    words = (
        f"Of {len(analysed):,} analysed sessions, {len(notable):,} have a verdict other than left, "
        f"a doubt, or a failed part. {_left_out(shown, notable)}"
    )
    return shown, words


def _of_every_kind(rows: pd.DataFrame, keys: list[str], limit: int) -> pd.DataFrame:
    """Keep up to ``limit`` rows, in order, cutting only the commonest combinations of ``keys``."""
    place_in_kind = rows.groupby(keys, dropna=False).cumcount()
    kept = place_in_kind.sort_values(kind="stable").index[:limit]
    return rows[rows.index.isin(kept)]


def _left_out(shown: pd.DataFrame, rows: pd.DataFrame) -> str:
    """Say how many of the rows are shown, unless all are."""
    if len(shown) == len(rows):
        return ""
    return (
        f"Only {len(shown):,} of these {len(rows):,} rows are shown, with the rarer kinds in full. "
        "The file lists everyone. "
    )


def _main_rows(study: GroupView, name: str, rows: pd.DataFrame) -> pd.DataFrame:
    """Select the main regions and methods. A row without a region gives a reason, and stays."""
    if name == "rank_correlations":
        methods = [HEADLINE, *BRUMER_METHODS, np.nan]
        return rows[rows["method"].isin(methods) & rows["method_b"].isin(methods)]
    if "roi" in rows and study.main_regions:
        asked_for = set_regions(list(REGION_SETS)) if name == "li_summary" else ()
        rows = rows[rows["roi"].isin([*study.main_regions, *asked_for]) | rows["roi"].isna()]
    if "method" in rows:
        rows = rows[(rows["method"] == HEADLINE) | rows["method"].isna()]
    return rows


def _doubts(row: Row) -> Cell:
    """List a person's doubts in words."""
    codes = [] if is_missing(row["doubts"]) else row["doubts"].split(",")
    labels = dict.fromkeys(LABELS.get(code, code) for code in codes)
    return Cell("; ".join(labels), "remark")


def _who(study: GroupView) -> dict[str, Column]:
    """Make the columns of participant and session, with a link to each page that exists."""

    def person(row: Row) -> Cell:
        page = f"{row['participant_id']}.html"
        has_page = (study.output_dir / page).exists()
        return Cell(row["participant_id"], link=page if has_page else None)

    return {"Participant": person, "Session": blocks.text("session")}


def _own_li(rows: pd.DataFrame) -> Column:
    """Make a column of each person's LI from ``rows``, in brackets if it is inconclusive."""

    def key(row: Row) -> tuple[str, str]:
        return row["participant_id"], "" if is_missing(row["session"]) else row["session"]

    by_person = {key(row): row for row in rows.to_dict("records")}

    def cell(person: Row) -> Cell:
        own = by_person.get(key(person))
        if own is None or is_missing(own[HEADLINE]):
            return Cell(blocks.ABSENT, "number")
        li = own[HEADLINE]
        is_unsure = own["verdict"] == "inconclusive"
        shown = f"({blocks.signed(li)})" if is_unsure else blocks.signed(li)
        return Cell(shown, "number is-inconclusive" if is_unsure else "number", li)

    return cell
