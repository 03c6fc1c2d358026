"""Compare task with rest, by LIs and by maps, and cohorts by their maps (Mbwana et al. 2021).

``pairs`` is the result of `pair_table` throughout, and ``strata`` maps names to strata.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, product

import pandas as pd

from bids_lateral.analysis.columns import HEADLINE
from bids_lateral.analysis.group.common import AREAS_CAUTION, MAP, Row, cohort_slices, slices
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
_EntriesByStratum = dict[Stratum, list[int]]


def _pair_entries(entries: Sequence[Entry]) -> list[tuple[int, int]]:
    """Pair the positions of language task entries with those of the same people's rest entries.

    A person has one pair for each task stratum and rest stratum. It is from the first session that
    has both, or else from the first of each. Rest in another space is used only if the person has
    none in the task's space.
    """
    people: dict[str, tuple[_EntriesByStratum, _EntriesByStratum]] = defaultdict(lambda: ({}, {}))
    for number, entry in enumerate(entries):
        if entry.is_language or entry.measure == "fchc":
            tasks, rests = people[entry.participant_id]
            by_stratum = tasks if entry.is_language else rests
            by_stratum.setdefault(entry.stratum, []).append(number)
    pairs = []
    for tasks, rests in people.values():
        for task, task_numbers in tasks.items():
            in_same_space = [rest for rest in rests if rest.space == task.space]
            for rest in in_same_space or rests:
                options = list(product(task_numbers, rests[rest]))
                together = [(a, b) for a, b in options if entries[a].session == entries[b].session]
                pairs.append(together[0] if together else options[0])
    return pairs


def why_unpaired(entries: Sequence[Entry]) -> str:
    """Explain why `pair_table` finds no pair among these entries."""
    measures = {entry.measure for entry in entries}
    if not {"task", "fchc"} <= measures:
        lacking = "rest" if "task" in measures else "a task"
        return f"task and rest cannot be compared: nobody has {lacking}"
    if not any(entry.is_language for entry in entries):
        return f"no task's contrast is known to be language. {NAME_LANGUAGE}"
    return "nobody has both a language task and rest"


def pair_table(entries: Sequence[Entry], every_session: pd.DataFrame) -> pd.DataFrame:
    """Put each person's language task beside their rest.

    Parameters
    ----------
    entries : sequence of Entry
        Everyone's maps.
    every_session : DataFrame
        The index table of those entries.

    Returns
    -------
    DataFrame
        A row for each pair and each region that both maps have. ``entry``, ``session``, ``li``,
        ``verdict`` and ``areas`` appear twice, with the prefixes ``task_`` and ``rest_``.
    """

    def prefixed(kind: str, *shared: str) -> pd.DataFrame:
        own = ("entry", "session", "li", "verdict", "areas")
        table = every_session.rename(columns={HEADLINE: "li"})[[*own, *shared, "stratum", "roi"]]
        return table.rename(columns={name: f"{kind}_{name}" for name in own})

    task = prefixed("task", "participant_id", "cohort")
    rest = prefixed("rest").rename(columns={"stratum": "rest_stratum"})
    pairs = pd.DataFrame(_pair_entries(entries), columns=["task_entry", "rest_entry"], dtype=int)
    return pairs.merge(task, on="task_entry").merge(rest, on=["rest_entry", "roi"])


def _pair_note(labels: Row, strata: Mapping[str, Stratum]) -> str | None:
    """Write a caution if the task and the rest were not measured in the same regions."""
    task = strata[labels["stratum"]].choices
    rest = strata[labels["rest_stratum"]].choices
    unlike = differences(
        {key: task.get(key) for key in _REGIONS}, {key: rest.get(key) for key in _REGIONS}
    )
    return f"The regions differ from those at rest: {'; '.join(unlike)}." if unlike else None


def paired_tests(pairs: pd.DataFrame, strata: Mapping[str, Stratum]) -> Iterator[Row]:
    """Yield the rows of task_rest.tsv: the paired t test and correlation of task and rest LIs."""
    for labels, rows in cohort_slices(pairs, PAIR_REGION):
        task, rest = rows[["task_li", "rest_li"]].dropna().T.to_numpy()
        test = mean_test(task - rest)
        related = pearson(task, rest)
        means = {"task_mean": mean_test(task)["mean"], "rest_mean": mean_test(rest)["mean"]}
        row = {**labels, **test, **means, "difference": test["mean"]}
        if "reason" in related:
            row.setdefault("reason", f"r: {related['reason']}")
        correlation = {"r": related.get("r"), "r_p": related.get("p")}
        yield {**row, **correlation, "note": _pair_note(labels, strata)}


def task_rest_agreement(pairs: pd.DataFrame) -> Iterator[Row]:
    """Yield the rows of agreement.tsv that compare task with rest."""
    for labels, rows in cohort_slices(pairs, PAIR_REGION):
        results = agreements(rows[["task_li", "rest_li"]], rows[["task_verdict", "rest_verdict"]])
        mean = {"rule": "concordance", **mean_concordance(rows["task_li"], rows["rest_li"])}
        for result in (*results, mean):
            yield {"comparison": "task-rest", **labels, **result}


def concordance(pairs: pd.DataFrame) -> Iterator[Row]:
    """Yield the rows of concordance.tsv, one for each cut-off of the resting LI."""
    for labels, rows in cohort_slices(pairs, PAIR_REGION):
        for result in concordance_sweep(rows["task_li"], rows["rest_li"]):
            yield labels | result


def area_means(first: pd.DataFrame) -> Iterator[Row]:
    """Yield the rows of areas.tsv: each Brodmann area's mean over people."""
    for labels, rows in cohort_slices(first, MAP):
        sums = _area_sums(rows)
        if not sums.people:
            continue
        for (area, side), n, (raw, top) in zip(AREAS, sums.n[:, 0], sums.mean, strict=True):
            place = {"area": str(area), "hemisphere": side}
            yield {**labels, **place, "n": n, "raw": raw, "top10": top}


def task_against_rest(pairs: pd.DataFrame, strata: Mapping[str, Stratum]) -> Iterator[Row]:
    """Yield the rows of spatial_correlation.tsv that compare task with rest."""
    for labels, rows in cohort_slices(pairs, PAIR):
        other = {"stratum_b": labels["rest_stratum"], "measure_b": "fchc"}
        other["cohort_b"] = labels["cohort"]
        note = " ".join(filter(None, [AREAS_CAUTION, _pair_note(labels, strata)]))
        named = {"comparison": "task-rest", **labels, "measure": "task", **other, "note": note}
        yield from _correlate(named, _area_sums(rows, "task_"), _area_sums(rows, "rest_"))


def cohort_against_cohort(first: pd.DataFrame) -> Iterator[Row]:
    """Yield the rows of spatial_correlation.tsv that compare two cohorts."""
    for labels, rows in slices(first, MAP):
        sums = {name: _area_sums(people) for name, people in rows.groupby("cohort")}
        other = {f"{key}_b": value for key, value in labels.items()}
        for a, b in combinations(sums, 2):
            named = {**labels, "cohort": a, **other, "cohort_b": b, "note": AREAS_CAUTION}
            yield from _correlate({"comparison": "cohorts", **named}, sums[a], sums[b])


def _area_sums(rows: pd.DataFrame, prefix: str = "") -> Moments:
    """Accumulate the Brodmann areas' means, counting each map once and not once a region."""
    sums = Moments((len(AREAS), 2))
    for areas in rows.drop_duplicates(f"{prefix}entry")[f"{prefix}areas"].dropna():
        sums.add(areas)
    return sums


def _correlate(labels: Row, a: Moments, b: Moments) -> Iterator[Row]:
    """Correlate two mean maps over the Brodmann areas, raw and cut to the top 10%."""
    for column, name in enumerate(("raw", "top10")):
        result = pearson(a.mean[:, column], b.mean[:, column], "areas")
        if not (a.people and b.people):
            result["reason"] = "this space has no atlas of Brodmann areas"
        sizes = {"n_areas": result["n"], "n": a.people, "n_b": b.people}
        yield {**labels, "map": name, **result, **sizes}
