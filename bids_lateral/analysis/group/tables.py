"""Pool people's results, one person at a time, and compute every table of the group."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple

import pandas as pd

from bids_lateral.analysis.group import comparisons, distributions, predictors
from bids_lateral.analysis.group.common import MAIN_MEASURES, Row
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
    """The group's statistics.

    Attributes
    ----------
    tables : dict of str to DataFrame
        The tables that apply to the study, by name.
    reference : list of ReferenceMap
        The group as a reference cohort.
    n_people : int
        The number of people with at least one result.
    warnings : list of str
        What the user should know.
    """

    tables: dict[str, pd.DataFrame]
    reference: list[ReferenceMap]
    n_people: int
    warnings: list[str]


class _Pool:
    """Running sums and a few numbers for each person, so that no person is held whole."""

    def __init__(self, phenotypes: Phenotypes) -> None:
        self._phenotypes = phenotypes
        self.sessions: dict[str, list[Row]] = {name: [_NOT_RUN] for name in phenotypes.cohort.index}
        self.members: dict[Stratum, set[str]] = defaultdict(set)
        self.entries: list[Entry] = []
        # By kind of caution, and then by person.
        self.cautions: dict[str, dict[str, str]] = defaultdict(dict)
        self.curves = CurveSums()
        self.seeds = SeedValues()

    def add(self, person: GroupMember) -> None:
        name = person.name
        cohort = self._phenotypes.cohort_of(name)
        self.sessions[name] = person.sessions
        self.entries += person.entries
        for kind, caution in person.cautions.items():
            self.cautions[kind][name] = caution
        for stratum in person.strata:
            self.members[stratum].add(name)
        for entry, curves in person.curves:
            self.curves.add(name, cohort, entry.stratum, entry.measure, curves)
        for seeds in person.seeds:
            if seeds.is_first:
                self.seeds.add(name, seeds)

    def session_table(self) -> pd.DataFrame:
        rows = []
        for name, sessions in self.sessions.items():
            rows += [{"participant_id": name, **session} for session in sessions]
        return pd.DataFrame(rows)


def group_statistics(people: Iterable[GroupMember], phenotypes: Phenotypes) -> GroupResult:
    """Compute every statistic of the group that its data allow.

    Parameters
    ----------
    people : iterable of GroupMember
        The people who have outputs. They are taken one at a time, and not kept.
    phenotypes : Phenotypes
        What else is known of everyone who was selected.

    Returns
    -------
    GroupResult
        The tables, without any that would be empty.
    """
    pool = _Pool(phenotypes)
    for person in people:
        pool.add(person)
    entries = pool.entries
    names = name_strata(pool.members)
    strata = {name: stratum for stratum, name in names.items()}
    splits = describe_splits(pool.members, names)

    every_session = index_table(entries, names, phenotypes.cohort)
    first = every_session[every_session["visit"] == 0]
    main = first[first["measure"].isin(MAIN_MEASURES)]
    sessions = pool.session_table()
    known = pd.DataFrame({"cohort": phenotypes.cohort, "handedness": phenotypes.handedness})
    mean_curves = _stack(pool.curves.means(names)).reset_index(drop=True)
    with_language = {(e.stratum, e.participant_id) for e in entries if e.is_language}
    n_language = Counter(stratum for stratum, _ in with_language)
    rows: dict[str, Any] = {
        "people": sessions.join(known, on="participant_id"),
        "strata": [
            _stratum_row(stratum, name, pool.members[stratum], splits.get(stratum), n_language)
            for stratum, name in names.items()
        ],
        "indices": first,
        "curves": mean_curves,
        "curve_samples": _stack(pool.curves.samples(names)),
        "li_summary": distributions.li_summary(first),
        "dominance": distributions.dominance_rates(main),
        "rank_correlations": distributions.rank_correlations(main),
        "reliability": distributions.reliability(every_session),
        "areas": comparisons.area_means(first),
        "seed_tests": pool.seeds.tests(names, phenotypes.cohort),
        "motion": predictors.motion(main),
        "scores": predictors.scores(phenotypes, list(first["participant_id"].unique())),
        "behaviour": predictors.behaviour(main, phenotypes),
    }
    if phenotypes.cohort.name:
        rows["cohorts"], rows["cohort_pairs"] = predictors.cohort_models(first, phenotypes)
    rows |= _comparison_rows(entries, every_session, strata, phenotypes)
    if phenotypes.standard is not None:
        rows |= predictors.standard_tables(phenotypes.standard, sessions, main)

    tables = {name: pd.DataFrame(own) for name, own in rows.items()}
    warnings = _warnings(pool.cautions.values(), sessions, list(splits.values()), entries)
    return GroupResult(
        tables={name: table for name, table in tables.items() if len(table)},
        reference=list(reference_maps(main, mean_curves, strata)),
        n_people=len(set().union(*pool.members.values())),
        warnings=[*phenotypes.warnings, *warnings],
    )


def _stack(parts: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Concatenate tables, of which there may be none."""
    return pd.concat(list(parts) or [pd.DataFrame()])


def _comparison_rows(
    entries: list[Entry],
    every_session: pd.DataFrame,
    strata: dict[str, Stratum],
    phenotypes: Phenotypes,
) -> dict[str, Any]:
    """Make the rows of the tables that compare task with rest, sessions, or cohorts' maps."""
    pairs = comparisons.pair_table(entries, every_session)
    # If nobody has both a language task and rest, each comparison is one row that says why.
    why_not = []
    if pairs.empty:
        why_not = [{"comparison": "task-rest", "n": 0, "reason": comparisons.why_unpaired(entries)}]
    main = every_session[every_session["measure"].isin(MAIN_MEASURES)]
    rows = {
        "pairs": pairs,
        "task_rest": why_not or comparisons.paired_tests(pairs, strata),
        "concordance": why_not or comparisons.concordance(pairs),
        "agreement": chain(
            why_not or comparisons.task_rest_agreement(pairs),
            distributions.session_agreement(main),
        ),
        "spatial_correlation": chain(
            why_not or comparisons.task_against_rest(pairs, strata),
            comparisons.cohort_against_cohort(main[main["visit"] == 0]),
        ),
    }
    if len(phenotypes.behaviours.columns):
        rows["nested_models"] = why_not or predictors.nested_models(pairs, phenotypes)
    return rows


def _stratum_row(
    stratum: Stratum, name: str, people: set[str], split: str | None, n_language: Counter[Stratum]
) -> Row:
    """Make one row of strata.tsv."""
    row = {**vars(stratum), "stratum": name, "settings": stratum.settings_json, "n": len(people)}
    row["n_language"] = n_language[stratum] if stratum.kind == "task" else None
    return row | {"differences": split}


def _warnings(
    cautions: Iterable[dict], people: pd.DataFrame, splits: list[str], entries: list[Entry]
) -> Iterator[str]:
    """Word the warnings about people who are missing, kept apart, or not compared."""
    for of_one_kind in cautions:
        first, *others = of_one_kind
        yield of_one_kind[first] + (f" Likewise: {listed(others)}." if others else "")
    for status, meaning in _ABSENCES.items():
        absent = list(people["participant_id"][people["status"] == status].unique())
        if absent:
            yield f"{listed(absent)}: {meaning}. See people.tsv."
    yield from splits[:_MAX_SPLIT_WARNINGS]
    if len(splits) > _MAX_SPLIT_WARNINGS:
        yield "More people are kept apart: see strata.tsv."
    with_task = {entry.participant_id for entry in entries if entry.measure == "task"}
    with_rest = {entry.participant_id for entry in entries if entry.measure == "fchc"}
    with_language = {entry.participant_id for entry in entries if entry.is_language}
    waiting = sorted((with_task & with_rest) - with_language)
    if waiting:
        yield (
            f"{listed(waiting)}: no task's contrast is known to be language, so task and rest are "
            f"not compared. {comparisons.NAME_LANGUAGE}."
        )
