"""Reading rates from the counts that the suites store."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from benchmarks.calibration.rates import Rate
from benchmarks.calibration.suite import PERSON


@dataclass(frozen=True)
class Measure:
    """A rate: the sum of some columns of counts, out of another, for one kind of brain."""

    title: str
    brain: str
    hits: tuple[str, ...]
    trials: str = "scans"


FALSE_SIDE = Measure("A side in a symmetric brain", "symmetric", ("left", "right"))
SIDE_IN_NOISE = Measure("A side in pure noise", "noise", ("left", "right"))
TRUE_SIDE = Measure("The true side", "left", ("left",))
WRONG_SIDE = Measure("The wrong side", "left", ("right",))
FALSE_BILATERAL = Measure("A lateralised brain called bilateral", "left", ("bilateral",))
TRUE_BILATERAL = Measure("A symmetric brain called bilateral", "symmetric", ("bilateral",))


class Counts:
    """The tables in one folder, by the name of their suite."""

    def __init__(self, folder: Path) -> None:
        self.tables = {
            path.stem: pd.read_csv(
                path, sep="\t", na_values="n/a", keep_default_na=False, dtype={"commit": str}
            )
            for path in sorted(folder.glob("*.tsv"))
        }

    def rows(
        self, suite: str, cases: str | Sequence[str], brain: str, place: str = PERSON
    ) -> pd.DataFrame:
        """Select the counts of one kind of brain, in one case or in several."""
        table = self.tables[suite]
        wanted = [cases] if isinstance(cases, str) else cases
        unknown = set(wanted) - set(table["case"])
        if unknown:
            raise KeyError(f"{suite}.tsv has no case named {', '.join(sorted(unknown))}")
        is_wanted = table["case"].isin(wanted) & (table["brain"] == brain)
        return table[is_wanted & (table["place"] == place)]

    def rate(
        self, suite: str, cases: str | Sequence[str], measure: Measure, place: str = PERSON
    ) -> Rate:
        """Pool a measure over some cases. It has no trials if they lack its kind of brain."""
        rows = self.rows(suite, cases, measure.brain, place)
        return Rate(int(rows[list(measure.hits)].sum().sum()), int(rows[measure.trials].sum()))
