"""The columns of a seed analysis's table, which has one row for each test."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from bids_lateral.analysis.columns import IDENTITY, conformed
from bids_lateral.inputs.iterations import BLOCKS, STEADY

# Where a region came from.
LOCALISER, ATLAS, CONNECTIVITY = "localiser", "atlas", "connectivity"
# Which hemispheres' parts of the seed and the target are paired.
WHOLE = "whole"
ATLAS_PAIRINGS = ("left", "right")
LOCALISED_PAIRINGS = ("left_localised", "right_localised")

_LABELS = {
    **{name: IDENTITY[name] for name in ("participant_id", "session", "space")},
    "data": f"The data set of the test: {STEADY} (rest and continuous runs) or {BLOCKS}",
    "condition": "In steady runs the task's label; in block runs <task>:<trial type>, with "
    "<task>:baseline for the time between blocks",
    "seed": "The region whose mean time course is correlated with every location",
    "target": "The region in which that map is read",
    "pairing": "whole: the regions as they were defined. left, right: one hemisphere's atlas "
    "regions, which mirror each other and so compare like with like. left_localised, "
    "right_localised: one hemisphere's part of the person's own regions",
    "seed_source": "What defined the seed: localiser (the task map), atlas, or connectivity (a "
    "seed's map in the other data set)",
    "target_source": "What defined the target",
}
NUMBERS = {
    "is_rest": "1 for rest or a block run's baseline, with which other conditions are compared",
    "mean_z": "Mean standardised z in the target",
    "max_z": "Largest standardised z in the target",
    "p_max": "Two-sided p of max_z, Bonferroni-corrected for n_target. From the Gaussian in "
    "steady runs, and from Student's t in block runs, where it needs three blocks",
    "mean_r": "Mean partial correlation in the target, before standardising",
    "n_seed": "Locations in the seed",
    "n_target": "Locations in the target",
    "n_segments": "Runs, or blocks, over which r was averaged",
    "n_volumes": "Volumes in those runs or blocks, after censoring",
}
COLUMNS = _LABELS | NUMBERS | {"reason": "Why the test was not made, or has no p_max"}
TEXT_COLUMNS = (*_LABELS, "reason")
KEY = ("data", "condition", "seed", "target", "pairing")


def connectivity_table(rows: Iterable[Mapping[str, Any]]) -> pd.DataFrame:
    """Build the table of a seed analysis from its rows, leaving what they lack missing."""
    return conformed(pd.DataFrame(list(rows)), COLUMNS, TEXT_COLUMNS)
