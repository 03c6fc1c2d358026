"""From people, taken one at a time, to every table of the group's statistics."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple

import pandas as pd

from bids_lateral.analysis.group import MAIN_MEASURES, Row, comparisons, distributions, predictors
from bids_lateral.analysis.group.curves import CurveSums
from bids_lateral.analysis.group.people import Entry, GroupMember, index_table
from bids_lateral.analysis.group.phenotypes import Phenotypes
from bids_lateral.analysis.group.reference import ReferenceMap, reference_maps
from bids_lateral.analysis.group.seeds import SeedValues
from bids_lateral.analysis.group.strata import Stratum, describe_splits, name_strata
from bids_lateral.inputs.tables import listed

_MAX_SPLIT_WARNINGS = 10
_NOT_RUN = {"status": "missing", "reason": "The participant level has not been run."}
_ABSENCES = {
    "partial": "part of the participant level failed, and the rest is included",
    "failed": "the participant level gave no result, in one session at least",
    "missing": "no outputs to include",
}


class GroupResult(NamedTuple):
    """``tables`` are those that apply to the study; ``n_people`` gave at least one result."""

    tables: dict[str, pd.DataFrame]
    reference: list[ReferenceMap]
    n_people: int
    warnings: list[str]


def group_statistics(people: Iterable[GroupMember], phenotypes: Phenotypes) -> GroupResult:
    """Pool the people, keeping running sums and a few numbers of each, and take every statistic."""
    sessions: dict[str, list[Row]] = {name: [_NOT_RUN] for name in phenotypes.cohort.index}
    members: dict[Stratum, set[str]] = defaultdict(set)
    entries: list[Entry] = []
    cautions: dict[str, dict[str, str]] = defaultdict(dict)
    curves, seeds = CurveSums(), SeedValues()
    for person in people:
        name, cohort = person.name, phenotypes.cohort_of(person.name)
        sessions[name] = person.sessions
        entries += person.entries
        for kind, caution in person.cautions.items():
            cautions[kind][name] = caution
        for stratum in person.strata:
            members[stratum].add(name)
        for entry, own in person.curves:
            curves.add(name, cohort, entry.stratum, entry.measure, own)
        for first_seeds in (item for item in person.seeds if item.is_first):
            seeds.add(name, first_seeds)

    names = name_strata(members)
    strata, splits = {name: key for key, name in names.items()}, describe_splits(members, names)
    every_session = index_table(entries, names, phenotypes.cohort)
    first = every_session[every_session["visit"] == 0]
    main, main_sessions = (t[t["measure"].isin(MAIN_MEASURES)] for t in (first, every_session))
    known = pd.DataFrame({"cohort": phenotypes.cohort, "handedness": phenotypes.handedness})
    listing = pd.DataFrame({"participant_id": x, **row} for x in sessions for row in sessions[x])
    mean_curves = pd.concat([*curves.means(names)] or [pd.DataFrame()], ignore_index=True)
    rows: dict[str, Any] = {
        "people": listing.join(known, on="participant_id"),
        "strata": (_stratum_row(s, names[s], members[s], splits.get(s), entries) for s in names),
        "indices": first,
        "curves": mean_curves,
        "curve_samples": pd.concat([*curves.samples(names)] or [pd.DataFrame()]),
        "li_summary": distributions.li_summary(first),
        "dominance": distributions.dominance_rates(main),
        "rank_correlations": distributions.rank_correlations(main),
        "reliability": distributions.reliability(every_session),
        "areas": comparisons.area_means(first),
        "seed_tests": seeds.tests(names, phenotypes.cohort),
        "motion": predictors.motion(main),
        "scores": predictors.scores(phenotypes, list(first["participant_id"].unique())),
        "behaviour": predictors.behaviour(main, phenotypes),
    }
    if phenotypes.cohort.name:
        rows["cohorts"], rows["cohort_pairs"] = predictors.cohort_models(first, phenotypes)
    pairs = rows["pairs"] = comparisons.pair_table(entries, every_session)
    unpaired = {"comparison": "task-rest", "n": 0, "reason": comparisons.why_unpaired(entries)}
    why_not = [] if len(pairs) else [unpaired]
    rows["task_rest"] = why_not or comparisons.paired_tests(pairs, strata)
    rows["concordance"] = why_not or comparisons.concordance(pairs)
    agreement = why_not or comparisons.task_rest_agreement(pairs)
    rows["agreement"] = chain(agreement, distributions.session_agreement(main_sessions))
    likeness = why_not or comparisons.task_against_rest(pairs, strata)
    rows["spatial_correlation"] = chain(likeness, comparisons.cohort_against_cohort(main))
    if len(phenotypes.behaviours.columns):
        rows["nested_models"] = why_not or predictors.nested_models(pairs, phenotypes)
    if phenotypes.standard is not None:
        rows |= predictors.standard_tables(phenotypes.standard, listing, main)

    found = _warnings(cautions.values(), listing, list(splits.values()), entries)
    warnings = [*phenotypes.warnings, *found]
    tables = {name: table for name in rows if len(table := pd.DataFrame(rows[name]))}
    reference = list(reference_maps(main, mean_curves, strata))
    return GroupResult(tables, reference, len(set().union(*members.values())), warnings)


def _stratum_row(
    stratum: Stratum, name: str, people: set[str], split: str | None, entries: list[Entry]
) -> Row:
    known = {e.participant_id for e in entries if e.is_language and e.stratum == stratum}
    row = {**vars(stratum), "stratum": name, "settings": stratum.settings_json, "n": len(people)}
    row["n_language"] = len(known) if stratum.kind == "task" else None
    return row | {"differences": split}


def _warnings(
    cautions: Iterable[dict], people: pd.DataFrame, splits: list[str], entries: list[Entry]
) -> Iterator[str]:
    for of_one_kind in cautions:
        first, *others = of_one_kind
        yield of_one_kind[first] + (f" Likewise: {listed(others)}." if others else "")
    for status, meaning in _ABSENCES.items():
        if absent := list(people["participant_id"][people["status"] == status].unique()):
            yield f"{listed(absent)}: {meaning}. See people.tsv."
    yield from splits[:_MAX_SPLIT_WARNINGS]
    if len(splits) > _MAX_SPLIT_WARNINGS:
        yield "More people are kept apart: see strata.tsv."
    task, rest = ({e.participant_id for e in entries if e.measure == x} for x in ("task", "fchc"))
    if waiting := sorted((task & rest) - {e.participant_id for e in entries if e.is_language}):
        yield (
            f"{listed(waiting)}: no task's contrast is known to be language, so task and rest are "
            f"not compared. {comparisons.NAME_LANGUAGE}."
        )
