"""``bootstrap`` against Wilke's LI-toolbox 1.3.2, run on 22 real maps in our own regions."""

import numpy as np
import pandas as pd
import pytest

from bids_lateral.brain.io.images import read_statmap
from bids_lateral.brain.regions.definitions import load_regions
from bids_lateral.methods.indices.bootstrap import bootstrap_index


@pytest.fixture(scope="module")
def compared(real_data):
    table = pd.read_csv(real_data / "li-toolbox/expected.tsv", sep="\t")
    for name, rows in table.groupby("map"):
        image = read_statmap(next((real_data / "language-maps").rglob(name)), None)
        geometry, masks = image.geometry, load_regions(image.geometry).masks
        # The toolbox's smallest cluster is 5 voxels of any size, and ours is 40 mm³.
        extents = {"five_voxels": np.full(geometry.n, 8.0), "as_shipped": geometry.extent}
        for row, region in rows["region"].items():
            sides = masks[region] & geometry.is_left, masks[region] & geometry.is_right
            for column, extent in extents.items():
                index = bootstrap_index(image.values, *sides, extent, geometry.clusters, 0)
                table.loc[row, column] = index.li
    assert table["five_voxels"].count() == 44
    return table


def test_the_same_voxels_give_the_toolboxs_index(compared):
    expected = compared["toolbox_weighted_mean_passed_steps"].to_numpy()
    assert compared["five_voxels"].to_numpy() == pytest.approx(expected, abs=0.01)


def test_counting_the_failed_step_explains_what_it_prints(compared):
    n = compared["steps_passed"].to_numpy()
    shrunk = compared["five_voxels"].to_numpy() * np.where(n < 20, (n - 1) / (n + 1), 1)
    assert shrunk == pytest.approx(compared["toolbox_weighted_mean"].to_numpy(), abs=0.01)


def test_the_smaller_minimum_cluster_moves_it_no_more_than_the_manual_says(compared):
    gaps = (compared["as_shipped"] - compared["toolbox_weighted_mean_passed_steps"]).abs()
    assert gaps.median() < 0.05 and gaps.max() < 0.2
