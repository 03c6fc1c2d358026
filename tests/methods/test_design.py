import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import make_first_level_design_matrix
from scipy import stats

from bids_lateral.errors import UnusableDataError
from bids_lateral.methods.task.design import contrast_filter, design_matrix, motion_collinearity

TIMES = np.arange(150) * 2.0 + 1
BLOCKS = [(onset, 30, "a") for onset in range(30, 300, 60)]


def table(rows):
    return pd.DataFrame(rows, columns=["onset", "duration", "trial_type"])


def design_of(rows, times=TIMES, **confounds):
    return design_matrix(times, table(rows), pd.DataFrame(confounds), np.ones(len(times), bool))


def test_equals_nilearns():
    rows = [*BLOCKS, (-4, 10, "b"), (100.3, 2.5, "b"), (290, 30, "b")]
    motion = pd.DataFrame({"trans_x": np.random.default_rng(0).normal(size=150)})
    expected = make_first_level_design_matrix(
        TIMES, table(rows), "spm", high_pass=1 / 128, add_regs=motion
    )
    pd.testing.assert_frame_equal(design_of(rows, **motion), expected, atol=1e-10)


def test_each_censored_volume_gets_a_spike():
    keep = ~np.isin(np.arange(150), [0, 77])
    design = design_matrix(TIMES, table(BLOCKS), pd.DataFrame(), keep)
    assert np.array_equal(design.filter(like="spike"), np.eye(150)[:, [0, 77]])


def test_sparse_frames_sample_the_same_response_and_drifts():
    times = (np.arange(20)[:, None] * 15 + [0.0, 1.0, 2.0]).ravel()
    design = design_of(BLOCKS, times)
    since = times[:, None] - [onset for onset, *_ in BLOCKS]

    def step(seconds):  # the integral of SPM's difference of gamma densities
        return (stats.gamma.cdf(seconds, 6) - stats.gamma.cdf(seconds, 16) / 6) * 1.2

    assert np.allclose(design["a"], (step(since) - step(since - 30)).sum(axis=1), atol=0.02)
    drifts = design.filter(regex="drift|constant").to_numpy()
    slow = np.cos(2 * np.pi * times / 290)
    assert np.std(slow - drifts @ np.linalg.lstsq(drifts, slow)[0]) < 0.02


@pytest.mark.parametrize("repetition_time", [0.8, 3.0])
def test_an_instant_weighs_as_one_second(repetition_time):
    design = design_of([(20, 0, "a")], np.arange(100) * repetition_time)
    assert design["a"].sum() * repetition_time == pytest.approx(1, rel=0.02)


def test_conditions_keep_names_that_other_columns_want():
    names = ["constant", "drift_1", "trans_x", "2-back / naming"]
    rows = [(20 + 60 * i, 20, name) for i, name in enumerate(names)]
    design = design_of(rows, trans_x=np.sin(TIMES))
    for row in rows:
        assert np.array_equal(design[row[2]], design_of([(*row[:2], "a")])["a"])
    assert np.array_equal(design["trans_x (nuisance)"], np.sin(TIMES))
    assert motion_collinearity(design, {"trans_x": 1}, ["trans_x"]) < 0.05


@pytest.mark.parametrize("onset", [-200, 299, 30_000])
def test_a_condition_outside_the_run_only_stops_its_own_contrast(onset):
    design = design_of([*BLOCKS, (onset, 10, "b")])
    alone = contrast_filter(design_of(BLOCKS), {"a": 1})
    assert np.allclose(contrast_filter(design, {"a": 1, "b": 0}), alone)
    with pytest.raises(UnusableDataError, match="no event of 'b' falls within the run"):
        contrast_filter(design, {"a": 1, "b": -1})


def test_twin_conditions_can_be_summed_but_not_told_apart():
    design = design_of([*BLOCKS, *((onset, length, "b") for onset, length, _ in BLOCKS)])
    assert contrast_filter(design, {"a": 1, "b": 1}) @ design["a"] == pytest.approx(1)
    for weights in ({"a": 1}, {"a": 1, "b": -1}):
        with pytest.raises(UnusableDataError, match="cannot be estimated"):
            contrast_filter(design, weights)


def test_a_confounds_units_do_not_matter():
    filters = [
        contrast_filter(design_of(BLOCKS, x=np.sin(TIMES / 9) * unit), {"a": 1})
        for unit in (1e-9, 1e9)
    ]
    assert np.allclose(*filters)


def test_bad_timing_is_refused():
    with pytest.raises(UnusableDataError, match="increasing"):
        design_of(BLOCKS, TIMES[::-1])
    with pytest.raises(UnusableDataError, match="negative duration"):
        design_of([(3, -1, "a")])


def test_motion_collinearity_is_the_partial_r_squared():
    task = design_of(BLOCKS)["a"].to_numpy()
    motion = task + np.random.default_rng(0).normal(0, 0.5, 150)
    design = design_of(BLOCKS, trans_x=motion)
    drifts = design.drop(columns=["a", "trans_x"]).to_numpy()
    rest = [x - drifts @ np.linalg.lstsq(drifts, x)[0] for x in (task, motion)]
    share = motion_collinearity(design, {"a": 1}, ["trans_x"])
    assert share == pytest.approx(np.corrcoef(rest)[0, 1] ** 2)
    assert motion_collinearity(design, {"a": 1}, []) == 0
    assert motion_collinearity(design_of(BLOCKS, trans_x=task), {"a": 1}, ["trans_x"]) == 1


def test_an_instant_keeps_its_area_beside_longer_events():
    design = design_of([(20, 0, "a"), (100, 4, "a")])
    assert design["a"].sum() * 2.0 == pytest.approx(1 + 4, rel=0.02)


@pytest.mark.parametrize(("high_pass", "n_cosines"), [(128, 4), (50, 12), (np.inf, 0)])
def test_the_drifts_are_cosines_at_the_frames_own_times(high_pass, n_cosines):
    times = TIMES + np.r_[0, np.tile([-0.7, 0.7], 74), 0]
    design = design_matrix(times, table(BLOCKS), pd.DataFrame(), np.ones(150, bool), high_pass)
    expected = np.cos(np.pi * np.outer(times, np.arange(1, n_cosines + 1)) / 300) / np.sqrt(75)
    np.testing.assert_allclose(design.filter(like="drift"), expected, atol=2e-5)
    assert np.allclose(design["constant"], 1)


def test_nilearn_is_loaded_only_when_a_design_is_built():
    code = "import sys, bids_lateral.library, bids_lateral.methods.task.glm;"
    subprocess.run([sys.executable, "-c", code + "sys.exit('nilearn' in sys.modules)"], check=True)
