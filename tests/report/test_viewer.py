"""The viewer's numbers and controls, and pictures on a turned and warped head."""

import re

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation

from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.brain.regions.atlas import brain_mask, template_geometry
from bids_lateral.report.participant import viewer
from bids_lateral.report.participant.report import write_participant_report
from bids_lateral.simulate.transforms import Head, write_transforms
from tests.report.pages import (
    embedded_svg,
    has_colour,
    is_warm,
    letters_nearest_the_blob,
    pixels,
    svg_texts,
    table_rows,
    value,
    viewer_letters,
)
from tests.report.stored import (
    COARSE,
    LEFT_BLOBS,
    MNI,
    RIGHT_BLOBS,
    Planted,
    planted,
    report,
)
from tests.studies import one, run
from tests.workflow.test_own_anatomy import focus, save

_AT_THRESHOLDS = """steps => steps.map(([roi, x]) => {
    const typed = document.querySelector(".typed");
    typed.value = x;
    typed.dispatchEvent(new Event("change"));
    return [...document.querySelectorAll(`.counts [data-roi=${roi}] td`)].map(c => c.textContent);
})"""


def noisy(geometry):
    noise = np.random.default_rng(0).normal(size=geometry.n).astype(np.float32)
    return Planted(geometry=geometry, values=planted(geometry, LEFT_BLOBS) + noise)


def counts(page, roi):
    return [value(text) for text in page.locator(f".counts [data-roi={roi}] td").all_inner_texts()]


def assert_counts_are_the_curves(page, folder):
    steps = pd.read_csv(one(folder / "sub-01", "*_curves.tsv"), sep="\t").query(
        "axis == 'threshold'"
    )
    steps = pd.concat([steps.iloc[::19], steps.groupby("roi").tail(1)]).dropna(subset="x")
    shown = page.evaluate(_AT_THRESHOLDS, steps[["roi", "x"]].to_numpy().tolist())
    shown = np.vectorize(value)(shown)
    np.testing.assert_array_equal(shown[:, :2], steps[["n_left", "n_right"]])
    np.testing.assert_allclose(shown[:, 2], steps["li"], atol=0.00501)


@pytest.mark.parametrize("space", [MNI, "fsaverage5"])
def test_the_counts_are_those_of_the_curves_table(space, tmp_path, browse):
    task = noisy(COARSE if space == MNI else template_geometry(space))
    assert_counts_are_the_curves(report(tmp_path, browse, task), tmp_path)


def test_the_keyboard_moves_the_threshold_the_slices_and_the_map(tmp_path, browse):
    task = noisy(COARSE)
    page = report(tmp_path, browse, task, Planted(RIGHT_BLOBS, "rest"))
    axial, place = page.locator(".axial canvas"), page.locator(".place")
    before = counts(page, "hemisphere")[0], is_warm(pixels(axial)).sum(), place.inner_text()
    page.locator(".choice").focus()
    for key in ("Tab", "PageDown", "PageDown", "ArrowLeft"):
        page.keyboard.press(key)
    assert float(page.locator(".typed").input_value()) < 3.1
    assert counts(page, "hemisphere")[0] > before[0]
    assert is_warm(pixels(axial)).sum() > before[1]
    for key in ("Tab", "Tab", "Tab", "PageUp"):
        page.keyboard.press(key)
    assert place.inner_text() != before[2]
    page.locator(".choice").press("ArrowDown")
    assert page.locator(".unit").inner_text() == "FC-HC"
    assert counts(page, "frontal")[2] == -1

    # The printed page has the same numbers, counted here by hand.
    titles = svg_texts(embedded_svg(page.locator("#task [id$=_thresholds] img")))
    pattern = re.compile(r"t ≥ ([\d.]+)\. Frontal: L (\d+), R (\d+)")
    printed = [match.groups() for title in titles if (match := pattern.match(title))]
    assert len(printed) == 3
    frontal = (
        nib.load(one(tmp_path / "sub-01", "*task-verbs*_bitmask.nii.gz")).get_fdata().astype(int)
        >> 9
        & 1
    )
    for threshold, left, right in printed:
        x = COARSE.xyz[(task.values >= float(threshold)) & (frontal.ravel() > 0), 0]
        assert (int(left), int(right)) == ((x < 0).sum(), (x > 0).sum())


def test_maps_without_room_are_named(tmp_path, browse, monkeypatch):
    monkeypatch.setattr(viewer, "MAX_VIEWER_BYTES", 1000)
    section = report(tmp_path, browse, Planted()).locator("#viewer")
    assert "to keep this page small: Task verbs" in section.inner_text()


@pytest.mark.parametrize(
    ("axes", "degrees", "place"),
    [
        ("RAS", (18, -9, 14), (-51, 15, 12)),
        ("LAS", (-10, 12, -20), (51, 15, 12)),
        # Turned so far that left to right no longer follows the scanner's x axis.
        ("PIL", (0, 5, -55), (-51, 15, 12)),
    ],
)
def test_a_focus_is_at_its_place_on_the_t1_beside_its_letter(
    axes, degrees, place, tmp_path, browse
):
    turn = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix()
    head = Head(from_matvec(0.95 * turn, (12, 25, -20)), warp_mm=4)
    own = Volume("T1w", (76, 76, 68), from_matvec(3 * np.eye(3), (-105, -100, -115)))
    grid, seen = template_geometry(MNI, 3), head.to_template(own.xyz)
    centre, letter = head.from_template(np.array([place], float))[0], "LR"[place[0] > 0]
    brain = np.linalg.norm((seen - (0, -18, 8)) / (72, 90, 72), axis=1) < 1
    # The T1 has a landmark of its own at the focus, and the lesion lies on the other side.
    t1 = 100 + focus(own.xyz, centre, 100, sigma=9)
    lesion = np.linalg.norm(seen - (-np.sign(place[0]) * 30, -60, 30), axis=1) < 9
    anat = tmp_path / "bids/derivatives/fmriprep/sub-01/anat"
    save(anat / "sub-01_desc-preproc_T1w.nii.gz", own, t1, axes)
    save(anat / "sub-01_desc-brain_mask.nii.gz", own, brain, axes)
    save(tmp_path / "bids/sub-01/anat/sub-01_label-lesion_roi.nii.gz", own, lesion, axes)
    write_transforms(anat / "sub-01", MNI, head)
    z = focus(grid.xyz, place, 9, sigma=8) + np.random.default_rng(0).normal(0, 0.01, grid.n)
    name = f"sub-01_task-verbs_space-{MNI}_contrast-c_stat-z_statmap.nii.gz"
    save(tmp_path / "maps" / name, grid, z * brain_mask(grid), axes)
    assert run(tmp_path / "bids", tmp_path / "out", "--statmaps", tmp_path / "maps") == 0
    assert write_participant_report(tmp_path / "out", "01") == []
    page = browse(tmp_path / "out/sub-01.html")

    picture = page.locator("#task figure[id$=_map] img")
    assert set(letters_nearest_the_blob(picture)) == {letter}
    assert {"On this person’s own T1", "Lesion"} <= set(svg_texts(embedded_svg(picture)))
    # The lesion's magenta outline, above the legend.
    assert has_colour(pixels(picture)[:-40], "#d916d9").sum() > 20
    assert viewer_letters(page) == {letter}
    assert page.locator(".viewer .side").inner_text() == f"Sagittal slice: {letter}"
    xyz = [value(mm) for mm in page.locator(".place").inner_text().split(" mm")[0].split(", ")]
    assert np.abs(xyz - centre).max() <= 3

    canvases = page.locator(".viewer canvas").all()
    blobs = [np.argwhere(is_warm(pixels(canvas))).mean(axis=0) for canvas in canvases]
    page.locator(".dragged").press("End")
    for canvas, blob in zip(canvases, blobs, strict=True):
        shown = pixels(canvas)
        landmark = np.argwhere(shown.min(axis=2) > 215).mean(axis=0)
        mm_a_pixel = int(canvas.get_attribute("width")) / 2 / shown.shape[1]
        assert np.abs(landmark - blob).max() * mm_a_pixel < 3

    assert_counts_are_the_curves(page, tmp_path / "out")
    (row,) = table_rows(page, "[id$=_clusters]")
    assert row["Side"][0].upper() == letter and value(row["From the lesion (mm)"]) > 50
    assert np.abs([value(mm) for mm in row["x, y, z on the T1"].split(", ")] - centre).max() <= 3.5
    assert "not a surgical margin" in page.locator("[id$=_clusters]").inner_text()
    assert "T1" in svg_texts(embedded_svg(page.locator("[id$=_coverage] img")))
