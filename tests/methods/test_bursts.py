import numpy as np
import pytest

from bids_lateral.methods.rest.denoise import build_projection
from bids_lateral.methods.rest.time_blocks import burst_doubts, evenness


@pytest.mark.parametrize(("gain", "expected"), [(1, 1.0), (3, 0.36)])
def test_evenness_by_hand(gain, expected):
    # A tenth of the volumes at nine times the power: (0.9 + 0.9)² / (0.9 + 8.1) = 0.36.
    data = np.random.default_rng(0).standard_normal((2000, 150), np.float32)
    data[:, ::10] *= gain
    times, keep = 2.0 * np.arange(150), np.ones(150, bool)
    projection = build_projection(times, np.empty((150, 0)), keep, bandpass=False, detrend=False)
    found = evenness(projection.apply(data), projection)
    assert found == pytest.approx(expected, abs=0.04)
    assert bool(burst_doubts([found])) == (gain > 1)
