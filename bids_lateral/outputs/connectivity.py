"""Read back what a seed analysis stores.

A seed analysis (``kind == "seed"``, no task) covers one session and space.

``details["skipped"]``
    Why nothing was computed. It is no failure, and nothing else below is then present.
``roles["connectivity"]``
    A table of ``COLUMNS``, with one row for each ``KEY``. A test that could not be made has
    missing statistics and a ``reason``, and no condition if its data set has none.
``roles["seed_regions"]``
    A map in which bit i is set inside the i-th entry of ``details["seed_regions"]``. Each entry
    has ``name``, ``source``, ``defined_in`` (a data set, or None), ``n_left``, ``n_right``,
    ``mm3`` and ``reason`` (why it is empty, or comes from the atlas).
``details["seed_maps"]``
    The standardised maps, all on the grid of ``seed_regions``. Each entry has ``seed``,
    ``seed_source``, ``data``, ``condition``, ``is_rest``, ``file``, the fitted ``null_mean`` and
    ``null_sd``, and ``descriptive``: true where the seed was defined in the same data, so that
    the map shows a pattern but tests nothing.
``details["localisers"]``
    The ``session``, ``task`` and ``contrast`` of each map that localised the regions.
``settings``
    Every choice that shaped the numbers. Sources differ between people, so they are in the rows.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from bids_lateral.aliases import moved_names
from bids_lateral.analysis.records import Analysis
from bids_lateral.analysis.seed.columns import COLUMNS, TEXT_COLUMNS, connectivity_table
from bids_lateral.outputs.files import read_whole
from bids_lateral.outputs.folder import PackedMasks

__getattr__ = moved_names(__name__)


def read_connectivity(output_dir: Path, analysis: Analysis) -> pd.DataFrame:
    """Read a seed analysis's table of target statistics.

    Parameters
    ----------
    output_dir : Path
        The output folder.
    analysis : Analysis
        The seed analysis's record.

    Returns
    -------
    DataFrame
        One row for each test. It has none if the analysis failed or was skipped.
    """
    if "connectivity" not in analysis.roles:
        return connectivity_table([])
    return read_whole(output_dir / analysis.roles["connectivity"], COLUMNS, TEXT_COLUMNS)


def unpack_seed_regions(packed: np.ndarray, analysis: Analysis) -> dict[str, np.ndarray]:
    """Unpack the masks of a seed analysis's regions.

    Parameters
    ----------
    packed : ndarray, shape (n_locations,)
        The values of the map in ``roles["seed_regions"]``, with one bit for each region.
    analysis : Analysis
        The seed analysis's record.

    Returns
    -------
    dict of str to ndarray of bool
        Each region's mask, by name.
    """
    names = [region["name"] for region in analysis.details["seed_regions"]]
    return dict(PackedMasks(packed, names))
