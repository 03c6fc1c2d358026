"""A side must come from language cortex: each fault is withheld, and a true side survives it."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

from bids_lateral import map_laterality, rest_laterality, task_laterality
from bids_lateral.brain.regions.atlas import brain_mask, template_geometry
from bids_lateral.methods.checks import definitions, running
from bids_lateral.methods.verdict.doubts import Code
from tests.exams import LONG, SPACE, TIMES, response

GRID = template_geometry(SPACE, 5)
BRAIN, XYZ = brain_mask(GRID), GRID.xyz
TASK = response(LONG)
OPPOSITE = {"left": "right", "right": "left"}


def blobs(fwhm, *sites, xyz=XYZ):
    return np.max([0.5 ** ((2 * np.linalg.norm(xyz - s, axis=1) / fwhm) ** 2) for s in sites], 0)


def language(sign, xyz=XYZ):
    sites = ((50, 16, 14), (48, 30, 6), (58, -36, 6), (57, -16, -6))
    return blobs(20, *((sign * x, y, z) for x, y, z in sites), xyz=xyz)


def hand(sign, xyz=XYZ):
    """The hand's sensorimotor cortex, with the premotor part that lies in the frontal region."""
    return blobs(24, (sign * 40, -22, 56), (sign * 48, 0, 46), (sign * 54, 2, 36), xyz=xyz)


LEFT, RIGHT = language(-1), language(1)
BOTH = LEFT + RIGHT
OUTLINE = ndimage.gaussian_filter(BRAIN.reshape(GRID.shape).astype(float), 0.7)
EDGE = -np.gradient(OUTLINE, axis=0).ravel() / np.abs(np.gradient(OUTLINE, axis=0)).max()
# Each is added to equal responses of 1 on both sides, and favours the right.
FAULTS = {
    "motor": 2.5 * hand(1),
    "visual": 3 * blobs(22, (42, -52, -18), (46, -66, -6)),
    "edge": 2 * EDGE,
    "spot": 14 * blobs(8, (54, -32, 2)),
    "wider_cortex": 1.3 * blobs(26, (-36, 24, 46), (-48, -56, 44)) - 0.7 * LEFT,
}


def image(values, mirror=False):
    affine = np.diag([-1 if mirror else 1, 1, 1, 1]) @ GRID.affine
    return nib.Nifti1Image(np.float32(values).reshape(*GRID.shape, *values.shape[1:]), affine)


def noise(*shape, seed=0):
    white = np.random.default_rng(seed).standard_normal((*GRID.shape, *shape), np.float32)
    smooth = ndimage.gaussian_filter(white, (0.6, 0.6, 0.6, *[0] * len(shape)))
    return (smooth / smooth.std()).reshape(GRID.n, *shape)


def z_map(pattern, mirror=False, **options):
    return map_laterality(image((6 * pattern + noise()) * BRAIN, mirror), SPACE, **options)


def scan(pattern, *more):
    data = 100 + noise(TIMES.size)
    for values, course in ((0.7 * pattern, TASK), *more):
        data += np.outer(values, course).astype(np.float32)
    return task_laterality(image(data * BRAIN[:, None]), LONG, 2, SPACE, start_time=1)


def outcomes(found):
    return found.checks.set_index("check")["outcome"]


def headline(found):
    return found.table.query("method == 'top10'").set_index("roi")


@pytest.mark.parametrize("analyse", [z_map, scan], ids=["map", "series"])
@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_that_makes_a_region_lean_gives_no_side_and_no_lean(name, analyse):
    found = analyse(BOTH + FAULTS[name])
    assert (headline(found).loc[["frontal", "temporal"], "li"] < -0.2).any()
    assert found.summary.verdict in ("bilateral", "inconclusive")
    assert found.summary.lean is None
    assert "right" not in set(found["verdict"])
    assert outcomes(found)[name] == "failed"
    assert found.checks.set_index("check").loc[name, "finding"][1:] in found.summary.statement


@pytest.mark.parametrize(
    ("name", "size"), [("motor", 1), ("visual", 1), ("edge", 0.3), ("spot", 1)]
)
def test_a_true_side_survives_a_fault_on_the_same_side(name, size):
    found = z_map(1.5 * RIGHT + LEFT / 4 + size * FAULTS[name])
    assert found.summary.verdict == "right"
    assert "but the side holds" in found.checks.set_index("check").loc[name, "finding"]


def test_a_noisy_vessel_gives_no_side():
    vessel = 5 * blobs(6, *np.linspace((58, 8, -2), (62, -38, 16), 12))
    pulse = np.random.default_rng(1).standard_normal(TIMES.size)
    found = scan(BOTH, (vessel, TASK), (vessel / 2, pulse))
    assert headline(found).loc["temporal", "li"] < -0.2
    assert found.summary.verdict != "right"
    assert outcomes(found)["vein"] == "failed"


@pytest.mark.parametrize(("name", "failing"), [("motor", "motor"), ("visual", "language_response")])
def test_a_response_with_no_language_at_all_gives_no_side(name, failing):
    found = z_map(FAULTS[name])
    assert (found.summary.verdict, found.summary.lean) == ("inconclusive", None)
    assert outcomes(found)[failing] == "failed"


def test_one_broad_focus_is_no_spot():
    found = z_map(1.5 * blobs(22, (-50, 22, 10)))
    assert found.summary.verdict == "left"


def test_cortex_that_a_lesion_displaced_gives_no_side():
    displaced = language(-1, XYZ - (11, 0, 13))
    lesion = image(np.linalg.norm(XYZ - (-52, -15, -26), axis=1) < 14)
    found = z_map(displaced + RIGHT, lesion_mask=lesion)
    assert headline(found).loc["language", "li"] < -0.2
    assert found.summary.verdict != "right"
    assert outcomes(found)["wider_cortex"] == "failed"


def test_a_clean_scan_passes_every_check_and_a_map_says_what_it_cannot_see():
    assert set(outcomes(scan(1.5 * LEFT + RIGHT / 3))) == {"passed"}
    checks = z_map(1.5 * LEFT + RIGHT / 3).checks.set_index("check")
    unseen = checks[checks["outcome"] != "passed"]
    assert set(unseen.index) == {"timing", "delay", "noise", "vein"}
    assert set(unseen["outcome"]) == {"not_checked"}
    assert "a late side, a noisier side" in unseen.loc["delay", "finding"]


@pytest.mark.parametrize("name", FAULTS)
def test_mirroring_the_brain_leaves_the_checks_as_they_are(name):
    plain, mirrored = (z_map(BOTH + FAULTS[name], mirror).checks for mirror in (False, True))
    assert list(plain["outcome"]) == list(mirrored["outcome"])
    figures = [checks.set_index("check").loc[name, "figure"] for checks in (plain, mirrored)]
    assert figures[0] == pytest.approx(figures[1], abs=0.3)


def test_checks_change_no_index(monkeypatch):
    checked = z_map(BOTH + FAULTS["motor"])
    monkeypatch.setattr(running, "CHECKS", ())
    unchecked = z_map(BOTH + FAULTS["motor"])
    assert headline(unchecked).loc["frontal", "verdict"] == "right"
    numbers = ["li", "left", "right", "ci_low", "ci_high", "p_side", "dominance"]
    pd.testing.assert_frame_equal(checked.table[numbers], unchecked.table[numbers])


def test_a_users_region_is_spared_by_a_check_of_language_but_not_by_an_artefact():
    motor = {"hand": image(hand(1) > 0.5)}
    assert headline(z_map(FAULTS["motor"], rois=motor)).loc["hand", "verdict"] == "right"
    rim = {"rim": image((EDGE > 0.5) & BRAIN & (np.abs(XYZ[:, 1] + 20) < 25))}
    assert "edge_artefact" in headline(z_map(FAULTS["edge"], rois=rim)).loc["rim", "doubts"]


def test_a_surface_is_checked_too():
    mesh = template_geometry("fsLR")
    xyz = mesh.xyz
    values = np.random.default_rng(0).standard_normal(mesh.n).astype(np.float32)
    values = mesh.smooth(values, np.arange(mesh.n), 4)
    values = values / values.std() + 6 * (language(-1, xyz) + language(1, xyz))
    found = map_laterality(mesh.to_image(np.float32(values + 15 * hand(1, xyz))))
    assert headline(found).loc["frontal", "li"] < -0.2
    assert found.summary.verdict != "right"
    assert outcomes(found)["motor"] == "failed"


def test_rest_lists_the_checks_that_apply_to_it():
    network = np.outer(LEFT, np.random.default_rng(2).standard_normal(TIMES.size))
    found = rest_laterality(image((100 + noise(TIMES.size) + network) * BRAIN[:, None]), 2, SPACE)
    assert outcomes(found).to_dict() == dict.fromkeys(
        ("position", "brief_artefacts", "noise", "residual_artefacts"), "passed"
    )


def test_deactivation_beside_language_cortex_is_not_blamed_on_the_events():
    sites = [(s * x, y, z) for s in (-1, 1) for x, y, z in ((50, -62, -8), (44, -2, 50))]
    found = scan(1.4 * LEFT + RIGHT / 3 - 2.5 * blobs(22, *sites))
    assert (found.summary.verdict, found.summary.doubts) == ("left", ())


def test_a_map_masked_to_its_activation_is_told_that_its_noise_is_unknown():
    found = map_laterality(image((6 * BOTH + noise()) * (BOTH > 0.1) * BRAIN), SPACE)
    assert "its noise cannot be measured" in found.summary.statement
    assert not found["doubts"].str.contains("no_signal").any()


def test_one_more_entry_adds_a_check_to_the_verdict_the_table_and_the_report(monkeypatch, tmp_path):
    def measure(inputs, side):
        return definitions.Measurement(True, "the moon was full", 0.99, 0.9, "of the disc")

    added = definitions.Check("moon", "Not due to the moon", Code.UNSPECIFIED, measure)
    monkeypatch.setattr(running, "CHECKS", (*definitions.CHECKS, added))
    found = z_map(1.5 * LEFT)
    assert found.summary.verdict == "inconclusive"
    assert "The moon was full." in found.summary.statement

    found.save(tmp_path)
    stored = pd.read_csv(next(tmp_path.rglob("*_checks.tsv")), sep="\t").set_index("check")
    assert stored.loc["moon", ["outcome", "figure", "limit"]].tolist() == ["failed", 0.99, 0.9]
    assert "Not due to the moon" in (tmp_path / "sub-01.html").read_text()
