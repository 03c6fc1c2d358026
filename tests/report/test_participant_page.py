"""The participant's page: its numbers, its caution, and what it does with faults and odd text."""

import re
import shutil

import numpy as np
import pytest

from bids_lateral.analysis.records import Analysis, RunRecord
from bids_lateral.brain.regions.atlas import template_geometry
from bids_lateral.brain.regions.definitions import load_regions
from bids_lateral.errors import InputError
from bids_lateral.report.page import render as page_module
from bids_lateral.report.participant.report import write_participant_report
from bids_lateral.settings import RESEARCH_USE
from tests import studies
from tests.report.pages import (
    LONG_MARKUP,
    MARKUP,
    assert_every_citation_has_its_reference,
    embedded_svg,
    first_page_breaks,
    svg_texts,
    table_rows,
    value,
)
from tests.report.stored import COARSE, LEFT_BLOBS, MNI, RIGHT_BLOBS, Planted, report

ROUNDING = 0.00501


@pytest.fixture(scope="module")
def analysed(small_study, tmp_path_factory):
    """The whole workflow, seeds and report included, on a condition whose name is markup."""
    folder = tmp_path_factory.mktemp("reported")
    bids = studies.copy_study(small_study, folder / "bids")
    events = studies.one(bids, "*_events.tsv")
    events.write_text(events.read_text().replace("generate", MARKUP))
    options = ["--resamples", "100", "--nprocs", "1", "--smoothing-fwhm", "9"]
    options += ["--denoise", "motion24", "bandpass"]
    assert studies.main([str(bids), str(folder / "out"), "participant", *options]) == 0
    return folder / "out"


def test_the_numbers_are_those_of_the_table(analysed, browse):
    page, headline = browse(analysed / "sub-01.html"), studies.headline(analysed)
    lines = page.locator(".estimate").all()
    assert len(lines) == 6 + len(headline)
    for line in lines:
        measure = "fchc" if "fchc" in line.locator("..").get_attribute("data-map") else "task"
        row = headline.loc[measure, line.get_attribute("data-roi")]
        shown = [line.locator(".li").inner_text(), *line.locator(".ci").inner_text().split(" to ")]
        expected = list(row[["li", "ci_low", "ci_high"]])
        assert list(map(value, shown)) == pytest.approx(expected, abs=ROUNDING)
        assert line.locator("td span").inner_text() == row["verdict"]
        # The axis runs from +1 at 4% of its width to -1 at 96%.
        centre = float(line.locator("circle").get_attribute("cx").rstrip("%"))
        assert (50 - centre) / 46 == pytest.approx(row["li"], abs=0.001)

    stored = studies.table(analysed).query("measure == 'task'")
    rows = table_rows(page, "[id$=stat-t_indices]")
    assert [(r["Region"], r["Method"]) for r in rows] == list(
        zip(stored.roi, stored.method, strict=True)
    )
    shown = [value(row["LI"]) for row in rows]
    assert shown == pytest.approx(list(stored["li"]), abs=ROUNDING, nan_ok=True)
    summary = studies.table(analysed, name="summary")
    assert page.locator(".statement").inner_text() == summary["statement"][0]


def test_every_part_is_there_and_every_figure_has_its_file(analysed, browse):
    page = browse(analysed / "sub-01.html")
    files = {path.name for path in (analysed / "sub-01" / "figures").iterdir()}
    endings = {name.removesuffix(".svg").rpartition("_")[2] for name in files}
    assert endings == {
        "top10",
        "forest",
        "map",
        "curves",
        "motion",
        "design",
        "coverage",
        "timecourse",
        "thresholds",
    }
    assert any("seed-broca" in name for name in files)
    assert page.locator(".viewer option").all_inner_texts()[1:] == ["Rest"]
    for link in page.locator("a.file").all():
        assert (analysed / link.get_attribute("href")).is_file()
    for name in (name for name in files if name.endswith(("map.svg", "10.svg", "coverage.svg"))):
        assert {"L", "R"} <= set(svg_texts((analysed / "sub-01" / "figures" / name).read_text()))
    assert (analysed / "sub-01.html").stat().st_size < 10e6


def test_what_cannot_overturn_the_verdict_is_folded_and_the_thresholds_print(analysed, browse):
    page = browse(analysed / "sub-01.html", unfolded=False)
    for part in (".sheet", ".viewer", "#task [id$=_map]", "#runs", "[id$=_timecourse]"):
        assert page.locator(part).first.is_visible()
    for part in ("#seeds img", "[id$=_design]", "[id$=_thresholds]", ".references"):
        assert not page.locator(part).first.is_visible()
    page.get_by_role("link", name="Seed connectivity").click()
    page.locator("#seeds img").first.wait_for()

    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert not page.locator(".viewer").is_visible()
    assert page.locator("[id$=_thresholds]").first.is_visible()
    assert page.locator(".references").is_visible()


def test_the_methods_follow_the_settings(analysed):
    text = (analysed / "logs" / "sub-01_methods.md").read_text()
    assert "9 mm FWHM" in text
    assert "8 mm FWHM" not in text
    assert "their derivatives" in text
    assert "100 resamples" in text
    assert "Hampson M" in text
    assert_every_citation_has_its_reference(text)
    for unused in ("CompCor", "Behzadi", "above 0.5 mm", "Crawford"):
        assert unused not in text


def test_a_condition_named_with_markup_stays_text(analysed, browse):
    page = browse(analysed / "sub-01.html")
    assert page.locator("u").count() == 0
    assert MARKUP in page.locator("#seeds").text_content()
    assert MARKUP in svg_texts(embedded_svg(page.locator("[id$=_design] img")))


def test_warnings_and_region_names_stay_text(tmp_path, browse):
    regions = load_regions(COARSE)
    for masks in (regions.masks, regions.whole):
        masks[MARKUP] = masks["broca"]
    page = report(tmp_path, browse, Planted(regions=regions, warnings=(LONG_MARKUP,)))
    assert page.locator("u").count() == 0
    assert LONG_MARKUP[:-1] in page.locator(".sheet .warning").inner_text()
    assert MARKUP in svg_texts(embedded_svg(page.locator("#task figure[id$=_map] img")))
    assert MARKUP in svg_texts(studies.one(tmp_path, "*_forest.svg").read_text())


@pytest.mark.parametrize(("margin", "reason"), [(1.5, "includes 0"), (None, "no interval")])
def test_a_large_but_unsure_li_does_not_look_like_a_side(margin, reason, tmp_path, browse):
    sheet = report(tmp_path, browse, Planted(margin=margin)).locator(".sheet")
    assert set(studies.headline(tmp_path)["dominance"].dropna()) == {"left"}
    assert sheet.locator(".headline strong").inner_text() == "Inconclusive"
    assert sheet.locator(".estimate td span").all_inner_texts() == ["inconclusive"] * 3
    assert reason in sheet.locator(".reasons").inner_text()
    # Only the statement may mention a lean, since it also gives the caveat.
    elsewhere = sheet.inner_text().replace(sheet.locator(".statement").inner_text(), "")
    assert not re.search(r"\bleft\b", elsewhere)
    assert sheet.locator("img").count() == 0
    assert RESEARCH_USE in sheet.inner_text()


def test_rest_alone_is_called_weaker(tmp_path, browse):
    page = report(tmp_path, browse, Planted(kind="rest"))
    assert "Weaker evidence" in page.locator(".verdict.qualified .headline").inner_text()


def test_disagreement_is_on_the_first_screen(tmp_path, browse):
    sheet = report(tmp_path, browse, Planted(), Planted(RIGHT_BLOBS, "rest")).locator(".sheet")
    assert sheet.locator(".headline strong").inner_text() == "The results disagree"
    stored = studies.table(tmp_path, name="summary")["disagreements"][0].split("; ")
    assert stored[0].lower() in sheet.locator(".disagreements").inner_text().lower()
    assert sheet.locator(".estimate td span").all_inner_texts() == ["left"] * 3 + ["right"] * 3


def test_a_region_that_does_not_decide_says_so(tmp_path, browse):
    regions = load_regions(COARSE)
    for masks in (regions.masks, regions.whole):
        masks["frontal"] = masks["temporal"] = masks["language"] = np.zeros(COARSE.n, bool)
    sheet = report(tmp_path, browse, Planted(regions=regions)).locator(".sheet")
    assert sheet.locator(".headline strong").inner_text() == "Inconclusive"
    names = sheet.locator(".estimate th").all_inner_texts()
    assert names[:4] == ["Frontal", "Temporal", "Broca + Wernicke", "Whole hemisphere not counted"]


def test_broca_and_wernicke_show_when_they_alone_name_the_side(tmp_path, browse):
    margins = {"frontal": 2.0, "temporal": 2.0, "language": 2.0}
    # On the coarser grid, Wernicke's few voxels are unevenly covered.
    planted = Planted(margins=margins, geometry=template_geometry(MNI, 4))
    sheet = report(tmp_path, browse, planted).locator(".sheet")
    assert sheet.locator(".headline strong").inner_text() == "Left hemisphere"
    assert sheet.locator(".estimate th").all_inner_texts()[3:] == ["Broca", "Wernicke"]
    verdicts = sheet.locator(".estimate td span").all_inner_texts()
    assert verdicts == ["inconclusive"] * 3 + ["left"] * 2


def test_each_session_has_its_sheet_and_they_say_when_they_differ(tmp_path, browse):
    second = Planted(RIGHT_BLOBS, session="post", contrasts=("a", "b"))
    page = report(tmp_path, browse, Planted(session="pre"), second)
    sessions = [title.split()[-1] for title in page.locator("h1").all_inner_texts()]
    headlines = page.locator(".headline strong").all_inner_texts()
    assert dict(zip(sessions, headlines, strict=True)) == {
        "pre": "Left hemisphere",
        "post": "Right hemisphere",
    }
    assert page.get_by_text("The sessions differ").count() == 2
    assert page.locator(".sheet").get_by_text("not counted in the verdict").count() == 1
    assert first_page_breaks(page, "Letter") == 2


def test_the_usual_first_screen_prints_as_one_page(tmp_path, browse):
    page = report(tmp_path, browse, Planted(warnings=("One warning.",)), Planted(kind="rest"))
    assert page.locator(".sheet img").count() == 2
    assert [first_page_breaks(page, paper) for paper in ("A4", "Letter")] == [1, 1]


def test_a_crowded_first_screen_still_prints_as_one_page(tmp_path, browse):
    warnings = tuple(f"Warning {number}: {'a long story, ' * 40}" for number in range(9))
    tasks = [
        Planted(centres, task=f"language{n}", warnings=warnings, margin=margin)
        for n, (centres, margin) in enumerate(
            [(LEFT_BLOBS, 0.3), (RIGHT_BLOBS, 0.3), (LEFT_BLOBS, None)] * 2
        )
    ]
    page = report(tmp_path, browse, *tasks)
    assert "Maps not shown here" in page.locator(".sheet").inner_text()
    assert page.locator("#warnings .warning").count() == 9
    assert [first_page_breaks(page, paper) for paper in ("A4", "Letter")] == [1, 1]


def test_a_lesion_is_named_and_outlined(tmp_path, browse):
    inside = np.linalg.norm(COARSE.xyz - [-40, -10, 24], axis=1) < 15
    (lesion,) = COARSE.save(inside, tmp_path / f"space-{COARSE.space}_roi")
    regions = load_regions(COARSE, lesions=[lesion])
    page = report(tmp_path, browse, Planted(regions=regions, lesions=(lesion.name,)))
    assert lesion.name in page.locator(".sheet .notices").inner_text()
    assert "Excluded from LIs" in embedded_svg(page.locator(".sheet img"))


def test_a_person_with_nothing_but_an_error(tmp_path, browse):
    page = report(tmp_path, browse, problems=["sub-01: no BOLD run was found. Check the folder."])
    assert page.locator(".headline").inner_text() == "No verdict"
    assert "no BOLD run" in page.locator(".sheet .failure").inner_text()


def test_a_failed_analysis_and_its_runs_are_explained(tmp_path, browse):
    reason = "/long/path/run.nii.gz: 31% of the volumes were censored."
    runs = [RunRecord("sub-01_task-rest", "excluded", reason, 100, 69, 200, 0.31)]
    page = report(
        tmp_path, browse, Planted(), Analysis("rest", None, "rest", COARSE.space, reason, runs=runs)
    )
    assert page.locator(".sheet .failure").inner_text().startswith("run.nii.gz: 31%")
    (row,) = table_rows(page, "#runs")
    assert (row["Status"], row["Left out, because"]) == ("excluded", reason)


def test_a_damaged_file_costs_only_its_own_figures(analysed, tmp_path, browse):
    folder = shutil.copytree(analysed, tmp_path / "out")
    before = {path.name for path in folder.rglob("*.svg")}
    studies.one(folder, "*stat-fchc_curves.tsv").write_text("cut short")
    studies.one(folder, "*stat-across_boldmap.nii.gz").unlink()
    numbers = (folder / "sub-01" / "sub-01_laterality.tsv").read_bytes()

    failures = write_participant_report(folder, "01")
    assert len(failures) == 2
    assert "stat-across_boldmap" in failures[1]
    assert len(before - {path.name for path in folder.rglob("*.svg")}) == 2
    assert (folder / "sub-01" / "sub-01_laterality.tsv").read_bytes() == numbers
    assert browse(folder / "sub-01.html").locator("#rest .failure").count() == 2


DAMAGE = {
    "no header": lambda lines: lines[1:],
    "no first column": lambda lines: [line.partition("\t")[2] for line in lines],
    "half of the rows": lambda lines: lines[: len(lines) // 2 + 1],
}


@pytest.mark.parametrize(
    ("damage", "endings"),
    [
        ("no header", "curves censoring timecourse design clusters connectivity"),
        ("no first column", "curves censoring timecourse clusters connectivity"),
        ("half of the rows", "curves censoring timecourse design"),
    ],
)
def test_a_changed_table_is_named(analysed, tmp_path, damage, endings):
    folder = shutil.copytree(analysed, tmp_path / "out")
    paths = [max(folder.rglob(f"*_{ending}.tsv")) for ending in endings.split()]
    for path in paths:
        path.write_text("".join(DAMAGE[damage](path.read_text().splitlines(keepends=True))))
    failures = write_participant_report(folder, "01")
    assert len(failures) == len(paths)
    assert all(f"{path}: the table has been changed" in " ".join(failures) for path in paths)


@pytest.mark.parametrize(
    ("ending", "damage"), [("summary", "no header"), *(("laterality", name) for name in DAMAGE)]
)
def test_a_changed_table_of_the_first_screen_is_refused(analysed, tmp_path, ending, damage):
    folder = shutil.copytree(analysed, tmp_path / "out")
    path = studies.one(folder, f"*_{ending}.tsv")
    path.write_text("".join(DAMAGE[damage](path.read_text().splitlines(keepends=True))))
    with pytest.raises(InputError, match=f"{path.name}: the table has been changed"):
        write_participant_report(folder, "01")


def test_pictures_give_way_to_links_before_the_page_is_too_large(tmp_path, browse, monkeypatch):
    monkeypatch.setattr(page_module, "MAX_PAGE_BYTES", 400_000)
    page = report(tmp_path, browse, Planted(contrasts=("a", "b")))
    assert (tmp_path / "sub-01.html").stat().st_size <= 400_000
    links = page.get_by_text("its own file").all()
    assert links
    assert all((tmp_path / link.get_attribute("href")).is_file() for link in links)
    assert page.locator(".sheet img").count() == 1
