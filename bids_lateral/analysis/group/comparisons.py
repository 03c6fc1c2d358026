"""Task against rest, by LIs and by maps, and one cohort's map against another's (Mbwana 2021)."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, product

import pandas as pd

from bids_lateral.analysis.columns import HEADLINE
from bids_lateral.analysis.group import AREAS_CAUTION, MAP, Row, cohort_slices, slices
from bids_lateral.analysis.group.distributions import agreements
from bids_lateral.analysis.group.people import AREAS, Entry
from bids_lateral.analysis.group.strata import Stratum, differences
from bids_lateral.methods.group.agreement import concordance_sweep, mean_concordance
from bids_lateral.methods.group.association import pearson
from bids_lateral.methods.group.means import mean_test
from bids_lateral.methods.group.running import Moments

PAIR = ("stratum", "rest_stratum")
PAIR_REGION = (*PAIR, "roi")
NAME_LANGUAGE = (
    "Name the language tasks with --task-id, and one of several finished contrasts with --contrast "
    "at the participant level"
)
_REGIONS = ("space", "language_mask", "cortex_mask", "rois")
_Sessions = dict[Stratum, list[int]]


def _pair_entries(entries: Sequence[Entry]) -> list[tuple[int, int]]:
    """Numbers of a language task's and a rest entry: one pair for each person and two strata.

    The pair is from the first session that has both, or else from the first of each. Rest in
    another space serves only where the person has none in the task's.
    """
    people: dict[str, tuple[_Sessions, _Sessions]] = defaultdict(lambda: ({}, {}))
    for number, entry in enumerate(entries):
        if entry.is_language or entry.measure == "fchc":
            own = people[entry.participant_id][not entry.is_language]
            own.setdefault(entry.stratum, []).append(number)
    pairs = []
    for tasks, rests in people.values():
        for task, task_numbers in tasks.items():
            for rest in [rest for rest in rests if rest.space == task.space] or rests:
                options = list(product(task_numbers, rests[rest]))
                together = [(a, b) for a, b in options if entries[a].session == entries[b].session]
                pairs.append((together or options)[0])
    return pairs


def why_unpaired(entries: Sequence[Entry]) -> str:
    measures = {entry.measure for entry in entries}
    if not {"task", "fchc"} <= measures:
        lacking = "rest" if "task" in measures else "a task"
        return f"task and rest cannot be compared: nobody has {lacking}"
    if not any(entry.is_language for entry in entries):
        return f"no task's contrast is known to be language. {NAME_LANGUAGE}"
    return "nobody has both a language task and rest"


def pair_table(entries: Sequence[Entry], every_session: pd.DataFrame) -> pd.DataFrame:
    """A row for each pair and region that both its entries have."""

    def side(kind: str, *shared: str) -> pd.DataFrame:
        own = {"entry": "entry", "session": "session", HEADLINE: "li", "verdict": "verdict"}
        own["areas"] = "areas"
        named = every_session[[*own, *shared, "stratum", "roi"]]
        return named.rename(columns={old: f"{kind}_{new}" for old, new in own.items()})

    table = pd.DataFrame(_pair_entries(entries), columns=["task_entry", "rest_entry"], dtype=int)
    table = table.merge(side("task", "participant_id", "cohort"), on="task_entry")
    rest = side("rest").rename(columns={"stratum": "rest_stratum"})
    return table.merge(rest, on=["rest_entry", "roi"])


def _pair_note(labels: Row, strata: Mapping[str, Stratum]) -> str | None:
    """Whether the two results were measured in the same regions."""
    both = (strata[labels[name]].choices for name in PAIR)
    unlike = differences(*({key: choices.get(key) for key in _REGIONS} for choices in both))
    return f"The regions differ from those at rest: {'; '.join(unlike)}." if unlike else None


def paired_tests(pairs: pd.DataFrame, strata: Mapping[str, Stratum]) -> Iterator[Row]:
    for labels, rows in cohort_slices(pairs, PAIR_REGION):
        task, rest = rows[["task_li", "rest_li"]].dropna().T.to_numpy()
        test, related = mean_test(task - rest), pearson(task, rest)
        means = {"task_mean": mean_test(task)["mean"], "rest_mean": mean_test(rest)["mean"]}
        row = {**labels, **test, **means, "difference": test["mean"]}
        if "reason" in related:
            row.setdefault("reason", f"r: {related['reason']}")
        correlation = {"r": related.get("r"), "r_p": related.get("p")}
        yield {**row, **correlation, "note": _pair_note(labels, strata)}


def task_rest_agreement(pairs: pd.DataFrame) -> Iterator[Row]:
    for labels, rows in cohort_slices(pairs, PAIR_REGION):
        results = agreements(rows[["task_li", "rest_li"]], rows[["task_verdict", "rest_verdict"]])
        mean = {"rule": "concordance", **mean_concordance(rows["task_li"], rows["rest_li"])}
        for result in (*results, mean):
            yield {"comparison": "task-rest", **labels, **result}


def concordance(pairs: pd.DataFrame) -> Iterator[Row]:
    for labels, rows in cohort_slices(pairs, PAIR_REGION):
        for result in concordance_sweep(rows["task_li"], rows["rest_li"]):
            yield labels | result


def area_means(first: pd.DataFrame) -> Iterator[Row]:
    for labels, rows in cohort_slices(first, MAP):
        if (sums := _sums(rows)).people:
            for (area, side), n, (raw, top) in zip(AREAS, sums.n[:, 0], sums.mean, strict=True):
                place = {"area": str(area), "hemisphere": side}
                yield {**labels, **place, "n": n, "raw": raw, "top10": top}


def task_against_rest(pairs: pd.DataFrame, strata: Mapping[str, Stratum]) -> Iterator[Row]:
    for labels, rows in cohort_slices(pairs, PAIR):
        other = {"stratum_b": labels["rest_stratum"], "measure_b": "fchc"}
        other["cohort_b"] = labels["cohort"]
        note = " ".join(filter(None, [AREAS_CAUTION, _pair_note(labels, strata)]))
        named = {"comparison": "task-rest", **labels, "measure": "task", **other, "note": note}
        task, rest = (_sums(rows, prefix) for prefix in ("task_", "rest_"))
        yield from _correlate(named, task, rest)


def cohort_against_cohort(first: pd.DataFrame) -> Iterator[Row]:
    for labels, rows in slices(first, MAP):
        sums = {name: _sums(people) for name, people in rows.groupby("cohort")}
        other = {f"{key}_b": value for key, value in labels.items()}
        for a, b in combinations(sums, 2):
            named = {**labels, "cohort": a, **other, "cohort_b": b, "note": AREAS_CAUTION}
            yield from _correlate({"comparison": "cohorts", **named}, sums[a], sums[b])


def _sums(rows: pd.DataFrame, prefix: str = "") -> Moments:
    sums = Moments((len(AREAS), 2))
    for areas in rows.drop_duplicates(f"{prefix}entry")[f"{prefix}areas"].dropna():
        sums.add(areas)
    return sums


def _correlate(labels: Row, a: Moments, b: Moments) -> Iterator[Row]:
    for column, name in enumerate(("raw", "top10")):
        result = pearson(a.mean[:, column], b.mean[:, column], "areas")
        if not (a.people and b.people):
            result["reason"] = "this space has no atlas of Brodmann areas"
        sizes = {"n_areas": result["n"], "n": a.people, "n_b": b.people}
        yield {**labels, "map": name, **result, **sizes}
