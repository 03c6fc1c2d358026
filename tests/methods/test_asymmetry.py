import numpy as np
import pytest
from scipy import ndimage, stats

from bids_lateral.methods.checks.asymmetry import AsymmetryTest
from bids_lateral.methods.task.glm import TaskMap

SIGN = np.repeat([1, -1], 400)
FOCUS = np.tile(np.exp(-(np.linspace(-4, 4, 400) ** 2)), 2)
EVERYWHERE = np.ones(SIGN.size, bool)


def task_map(signal, rng):
    """The signal in smooth noise with an SD of 1, and 32 more maps of that noise."""
    noise = ndimage.gaussian_filter1d(rng.standard_normal((SIGN.size, 33)), 3, axis=0)
    noise = np.float32(noise / noise.std())
    t = np.float32(signal + noise[:, 0])
    return TaskMap(
        t, np.ones_like(t), 100, False, noise[:, 1:], 0 * noise[:, 1:], np.zeros((2, 33))
    )


@pytest.mark.parametrize("by_frequency", [False, True])
def test_equal_sides_differ_in_about_one_map_in_twenty(by_frequency):
    rng = np.random.default_rng(0)
    tests = [AsymmetryTest(task_map(6 * FOCUS, rng), SIGN, 1, by_frequency) for _ in range(600)]
    z = np.array([test.z(EVERYWHERE) for test in tests])
    assert 0.015 < np.mean(np.abs(z) > 1.96) < 0.065
    assert abs(z.mean()) < 0.15


def test_the_stronger_side_is_found_and_exchanging_the_sides_negates_z():
    found = task_map(np.where(SIGN > 0, 6, 2) * FOCUS, np.random.default_rng(1))
    z = AsymmetryTest(found, SIGN, 1, True).z(EVERYWHERE)
    assert z > 3
    assert AsymmetryTest(found, -SIGN, 1, True).z(EVERYWHERE) == pytest.approx(-z)


def test_an_estimate_is_students_t_with_as_many_degrees_of_freedom_as_null_maps():
    test = AsymmetryTest(task_map(FOCUS, np.random.default_rng(2)), SIGN, 1, False)
    expected = stats.norm.isf(stats.t.sf(6 / (2 * 1.05), 32))
    assert test.z_of(6, np.tile([2.0, -2.0], 16)) == pytest.approx(expected)
