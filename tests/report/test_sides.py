"""A blob planted on one side is drawn on the side that carries its letter."""

import nibabel as nib
import numpy as np
import pytest

from bids_lateral.analysis.records import Analysis
from bids_lateral.analysis.seed.columns import connectivity_table
from bids_lateral.analysis.seed.measurements import SeedMap, SeedResult
from bids_lateral.analysis.seed.regions import Region
from bids_lateral.brain.geometry.native import NativeVolume
from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.brain.regions.atlas import brain_mask, template_geometry
from bids_lateral.brain.regions.definitions import Regions
from bids_lateral.report.participant.report import write_participant_report
from tests.brain.test_native import ANSWERS, TRANSFORM
from tests.report.pages import letters_nearest_the_blob, viewer_letters
from tests.report.stored import (
    COARSE,
    LEFT_BLOBS,
    MNI,
    RIGHT_BLOBS,
    Planted,
    PlantedSeeds,
    planted,
    store,
)


def reoriented(codes):
    image = COARSE.to_image(np.zeros(COARSE.n))
    change = nib.orientations.ornt_transform(*map(nib.orientations.axcodes2ornt, ("RAS", codes)))
    image = image.as_reoriented(change)
    return Volume(MNI, image.shape, image.affine)


def only_hemispheres(brain):
    nothing = np.zeros_like(brain)
    masks = {"hemisphere": brain, "frontal": nothing, "temporal": nothing}
    return Regions(brain, nothing, masks, masks, nothing, "built-in", ())


class Turned(Volume):
    """A person's own space whose x axis runs against the template's."""

    @property
    def template_xyz(self):
        return self.xyz * [-1, 1, 1]

    def mirrored(self, values):
        return COARSE.mirrored(values)


def without_atlas(geometry):
    brain = brain_mask(COARSE)
    values = planted(geometry, LEFT_BLOBS, brain=brain)
    return Planted(geometry=geometry, values=values, regions=only_hemispheres(brain))


CASES = {
    "RAS": lambda: Planted(),
    "LAS": lambda: Planted(geometry=reoriented("LAS")),
    "PIL": lambda: Planted(geometry=reoriented("PIL")),
    "right": lambda: Planted(RIGHT_BLOBS),
    "fsLR": lambda: Planted(geometry=template_geometry("fsLR")),
    "fsaverage5-right": lambda: Planted(RIGHT_BLOBS, geometry=template_geometry("fsaverage5")),
    "T1w": lambda: Planted(geometry=NativeVolume(ANSWERS.shape[:3], ANSWERS.affine, TRANSFORM)),
    "T1w-turned": lambda: without_atlas(Turned("T1w", COARSE.shape, COARSE.affine)),
    "foreign": lambda: without_atlas(Volume("MNIPediatricAsym+2", COARSE.shape, COARSE.affine)),
}


@pytest.mark.parametrize("case", CASES)
def test_a_planted_blob_is_on_the_side_that_carries_its_letter(case, tmp_path, browse):
    letter = "R" if case.endswith("right") else "L"
    store(tmp_path, CASES[case]())
    assert write_participant_report(tmp_path, "01") == []
    page = browse(tmp_path / "sub-01.html")

    letters = letters_nearest_the_blob(page.locator("#task figure[id$=_map] img"))
    assert len(letters) > 200
    assert set(letters) == {letter}

    assert page.locator(".viewer .side").inner_text() == f"Sagittal slice: {letter}"
    assert viewer_letters(page) == {letter}


def seeds_of(task):
    """A seed analysis whose one map is the task's."""
    settings = {"low_pass_hz": 0.2, "fd_limit": None, "smoothing_fwhm": 0, "iterations": []}
    settings |= {"broca_threshold": 3, "wernicke_threshold": 3, "min_cluster_mm3": 100}
    region = {"name": "broca", "source": "atlas", "n_left": 1, "n_right": 0, "mm3": 343}
    details = {"seed_regions": [region | {"reason": None}]}
    entry = {"seed": "broca", "seed_source": "atlas", "condition": "rest", "descriptive": False}
    entry |= {"null_mean": 0, "null_sd": 1}
    result = SeedResult(
        task.geometry,
        connectivity_table([{"seed": "broca"}]),
        [Region("broca", task.values > 8, "atlas")],
        [SeedMap(task.values, "rest", None, entry)],
    )
    analysis = Analysis("seed", None, None, "T1w", settings=settings, details=details)
    return PlantedSeeds(analysis, result)


def test_a_seed_map_in_a_persons_own_space_takes_its_sides_from_the_task(tmp_path, browse):
    task = CASES["T1w-turned"]()
    store(tmp_path, task, seeds_of(task))
    assert write_participant_report(tmp_path, "01") == []
    picture = browse(tmp_path / "sub-01.html").locator("#seeds img")
    assert set(letters_nearest_the_blob(picture)) == {"L"}

    store(tmp_path, seeds_of(task))
    assert write_participant_report(tmp_path, "01") == []
    section = browse(tmp_path / "sub-01.html").locator("#seeds")
    assert section.locator("img").count() == 0
    assert "which side is which" in section.inner_text()
