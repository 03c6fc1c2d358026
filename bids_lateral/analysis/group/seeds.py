"""Test the mean z in each seed's target over people (Hampson et al. 2002)."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import pandas as pd

from bids_lateral.analysis.group.common import Row, table_rows
from bids_lateral.analysis.group.people import Seeds
from bids_lateral.analysis.group.strata import Stratum
from bids_lateral.analysis.seed.columns import ATLAS_PAIRINGS, LOCALISED_PAIRINGS
from bids_lateral.inputs.iterations import BLOCKS
from bids_lateral.methods.group.means import mean_test

_RIGHT_OF = dict((ATLAS_PAIRINGS, LOCALISED_PAIRINGS))


class _Link(NamedTuple):
    """A connection from a seed to a target, in one data set and condition.

    The regions' sources are part of it, so that own regions and the atlas's are not pooled.
    """

    data: str | None
    condition: str | None
    seed: str | None
    target: str | None
    pairing: str | None
    seed_source: str | None
    target_source: str | None


class SeedValues:
    """Collects each person's mean z for each connection, in their first session."""

    def __init__(self) -> None:
        self._values: dict[Stratum, dict[_Link, dict[str, float]]] = defaultdict(dict)
        self._rest: set[tuple[str | None, str | None]] = set()
        self._reasons: dict[tuple[Stratum, _Link], str] = {}

    def add(self, person: str, seeds: Seeds) -> None:
        """Add the rows of one person's seed analysis."""
        for row in table_rows(seeds.rows):
            link = _Link(*(None if pd.isna(row[name]) else row[name] for name in _Link._fields))
            self._values[seeds.stratum].setdefault(link, {})[person] = row["mean_z"]
            if row["is_rest"] == 1:
                self._rest.add((link.data, link.condition))
            if pd.notna(row["reason"]):
                self._reasons.setdefault((seeds.stratum, link), f"{person}: {row['reason']}")

    def tests(self, names: Mapping[Stratum, str], cohorts: pd.Series) -> Iterator[Row]:
        """Yield the rows of seed_tests.tsv, given the strata's names and each person's cohort."""
        for stratum, links in self._values.items():
            series = {link: pd.Series(values, dtype=float) for link, values in links.items()}
            for link, test, minus, values in self._contrasts(series):
                labels = {"stratum": names[stratum], "test": test, **link._asdict(), "minus": minus}
                reason = self._reasons.get((stratum, link))
                if reason and values.isna().all():
                    reason = f"not tested in {len(values)}, as in {reason}"
                    yield {**labels, "n": 0, "reason": reason}
                    continue
                for cohort, own in [(None, values), *values.groupby(cohorts[values.index])]:
                    yield {**labels, "cohort": cohort, **mean_test(own)}

    def _contrasts(
        self, series: Mapping[_Link, pd.Series]
    ) -> Iterator[tuple[_Link, str, str | None, pd.Series]]:
        """Yield each link, a kind of test, what is subtracted, and the values to test against 0."""
        for link, values in series.items():
            yield link, "one-sample", None, values
            for baseline in self._baselines(link):
                other = link._replace(condition=baseline)
                if other in series:
                    yield link, "conditions", baseline, values - series[other]
            right = _RIGHT_OF.get(link.pairing or "")
            other = link._replace(pairing=right)
            if right and other in series:
                yield link, "hemispheres", right, values - series[other]

    def _baselines(self, link: _Link) -> list[str]:
        """List the resting conditions of the link's data set, or in block runs of its own task."""
        if not link.condition or (link.data, link.condition) in self._rest:
            return []
        # In block runs, a condition is named "<task>:<condition>".
        prefix = f"{link.condition.partition(':')[0]}:" if link.data == BLOCKS else ""
        return sorted(
            condition
            for data, condition in self._rest
            if data == link.data and condition and condition.startswith(prefix)
        )
