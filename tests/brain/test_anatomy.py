import numpy as np
import pytest

from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.brain.regions.atlas import brain_mask, template_geometry
from bids_lateral.brain.regions.labels import anatomical_name
from bids_lateral.brain.spaces import MNI6, MNI_SPACES
from tests.brain.files import AFFINE, SHAPE, nearest

# Textbook MNI coordinates of the right side.
CORTEX = {
    (53, 16, 16): "inferior frontal gyrus, pars opercularis",
    (52, 31, 6): "inferior frontal gyrus, pars triangularis",
    (38, 6, 0): "insula",
    (46, -20, 8): "Heschl's gyrus",
    (52, -55, 32): "angular gyrus",
    (4, 0, 58): "supplementary motor cortex",
    (5, -60, 42): "precuneus",
    (15, -100, 2): "occipital pole",
}
DEEP = {
    (12, 12, 10): "caudate",
    (25, 3, 0): "putamen",
    (19, -4, -1): "pallidum",
    (9, 11, -7): "accumbens",
    (11, -18, 7): "thalamus",
    (27, -20, -15): "hippocampus",
    (23, -4, -18): "amygdala",
    (8, -4, 21): "lateral ventricle",
    (3, -28, -32): "brainstem",
    (28, -72, -34): "cerebellum",
}


@pytest.mark.parametrize("space", [*MNI_SPACES, "fsLR", "fsaverage5"])
@pytest.mark.parametrize("side", [-1, 1])
def test_landmarks_get_their_names(space, side):
    geometry = template_geometry(space)
    for point, name in (CORTEX | ({} if space == "fsaverage5" else DEEP)).items():
        point = np.multiply(point, [side, 1, 1])
        assert anatomical_name(geometry, point) == name
        if not (geometry.is_surface and name == "lateral ventricle"):
            assert anatomical_name(geometry, nearest(geometry, point)) == name


def test_a_place_without_a_label_is_near_one_or_has_no_name():
    geometry = template_geometry(MNI6)
    assert anatomical_name(geometry, (-19, 2, 12)).startswith("near ")  # the internal capsule
    for point in (-26, -12, 34), (-90, 70, 80), (500, 0, 0), (0, -500, 0):
        assert anatomical_name(geometry, point) is None


def test_a_vertex_is_named_after_cortex_unless_it_is_in_the_medial_wall():
    geometry = template_geometry("fsaverage5")
    cortex = brain_mask(geometry)
    names = {anatomical_name(geometry, at) for at in np.flatnonzero(cortex)[::5]}
    assert len(names) >= 45 and not names & set(DEEP.values())
    assert not any(name.startswith("near") for name in names - {None})
    assert anatomical_name(geometry, int(np.flatnonzero(~cortex)[0])) is None


def test_a_childs_template_gets_no_adult_names():
    assert anatomical_name(Volume("MNIPediatricAsym+2", SHAPE, AFFINE), (-53, 16, 16)) is None
