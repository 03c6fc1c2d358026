import numpy as np
import pytest
from nibabel.affines import from_matvec

from bids_lateral.brain.geometry.volume import Volume


@pytest.mark.parametrize(("step", "origin"), [(2, -10), (2, -10.5), (-3, 13), (2, -5)])
def test_mirroring_by_slices_is_trilinear_interpolation(step, origin):
    grid = Volume("MNI152NLin6Asym", (11, 5, 4), from_matvec(np.diag([step, 2, 3]), [origin, 1, 2]))
    values = np.random.default_rng(0).normal(size=grid.n).astype(np.float32)
    values[values > 1] = np.nan
    expected = grid.interpolate(values, grid.xyz * [-1, 1, 1])
    assert np.isfinite(expected).sum() > 50
    np.testing.assert_allclose(grid.mirrored(values), expected, atol=1e-6)
