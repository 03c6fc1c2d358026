import shutil

import h5py
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec

from bids_lateral.brain.registration.transforms import map_points, space_after
from bids_lateral.errors import InputError
from bids_lateral.simulate.transforms import write_transform
from tests.brain.files import MNI, coordinates
from tests.brain.test_native import ANSWERS, IN_TEMPLATE, TRANSFORM, near

IN_BRAIN = near((0, -18, 10), 75)
IN_T1W = coordinates(ANSWERS.shape[:3], ANSWERS.affine).reshape(-1, 3)


def test_both_directions_agree_with_ants():
    native, template = IN_T1W[IN_BRAIN], IN_TEMPLATE[IN_BRAIN]
    # ANTs' answers are stored in tenths of a millimetre.
    assert np.abs(map_points(native, "T1w", [TRANSFORM]) - template).max() < 0.06
    assert np.abs(map_points(template, MNI, [TRANSFORM]) - native).max() < 0.15


def test_a_few_points_land_where_they_do_among_many():
    few = near((-50, 20, 10), 12)
    together = map_points(IN_T1W, "T1w", [TRANSFORM])[few]
    np.testing.assert_allclose(map_points(IN_T1W[few], "T1w", [TRANSFORM]), together, atol=1e-5)


def test_a_chain_leads_from_one_template_to_another(tmp_path):
    child = from_matvec(np.eye(3) * 0.9, [1, 2, 3])
    other = write_transform(tmp_path / "sub-01_from-Child_cohort-2_to-T1w_xfm.h5", child)
    assert space_after(MNI, [TRANSFORM, other]) == "Child+2"
    moved = map_points(IN_TEMPLATE[IN_BRAIN], MNI, [TRANSFORM, other])
    assert np.abs(moved - apply_affine(child, IN_T1W[IN_BRAIN])).max() < 0.15
    with pytest.raises(InputError, match="one for Adult is needed"):
        map_points(moved, "Adult", [other])


def test_a_warp_that_is_not_finite_is_refused(tmp_path):
    broken = shutil.copy(TRANSFORM, tmp_path / TRANSFORM.name)
    with h5py.File(broken, "r+") as file:
        file["TransformGroup/1/TransformParameters"][:] = np.nan
    with pytest.raises(InputError, match="not finite"):
        map_points(IN_T1W, "T1w", [broken])
