"""What the page makes of panels, doubts, finished maps and regions that are only shown."""

from dataclasses import replace

import numpy as np

from bids_lateral.analysis.records import Analysis
from bids_lateral.brain.regions.definitions import load_regions
from bids_lateral.methods.verdict.doubts import Code, Doubt
from bids_lateral.outputs.participant import read_participant
from bids_lateral.report.participant import methods
from bids_lateral.report.participant.overview import sheets_of
from bids_lateral.report.participant.results import results_of
from tests.report.pages import (
    assert_every_citation_has_its_reference,
    embedded_svg,
    svg_texts,
    table_rows,
)
from tests.report.stored import COARSE, LEFT_BLOBS, RIGHT_BLOBS, Planted, report, store


def panel(second):
    details = {"weights": {"verbs": 0.75, "story": 0.25}}
    combined = Planted(task="combined", contrasts=("combined",), details=details)
    return Planted(), Planted(second, task="story"), combined


def test_a_panel_leads_with_its_combined_map_and_shows_each_task(tmp_path, browse):
    sheet = report(tmp_path, browse, *panel(LEFT_BLOBS)).locator(".sheet")
    sources = sheet.locator(".source").all_inner_texts()
    assert [" ".join(text.split()[:2]).rstrip(":") for text in sources] == [
        "Combined tasks",
        "Task story",
        "Task verbs",
    ]
    assert "the verdict rests on this map" in sources[0]
    assert "25% of the combined map" in sources[1]
    assert "Language tasks: story and verbs" in sheet.locator(".headline").inner_text()
    assert sheet.locator("img").get_attribute("alt").startswith("Combined tasks")
    assert "75% for verbs" in (tmp_path / "logs" / "sub-01_methods.md").read_text()


def test_a_task_that_is_named_combined_is_not_called_a_panel(tmp_path):
    store(tmp_path, Planted(task="combined"))
    outputs = read_participant(tmp_path, "01")
    (result,) = results_of(outputs)
    assert result.label == "Task combined: generate"
    assert sheets_of(outputs, [result])[0].tags == ["Language task: combined"]
    assert methods.analysis_heading(result.analysis).startswith("Task combined")


def test_a_mixed_panel_never_pictures_one_side_alone(tmp_path, browse):
    sheet = report(tmp_path, browse, *panel(RIGHT_BLOBS)).locator(".sheet")
    assert sheet.locator(".headline strong").inner_text() == "The results disagree"
    assert "right" in sheet.locator(".estimate td span").all_inner_texts()
    assert sheet.locator("img").count() in (0, 3)


def test_the_leading_contrast_counts_and_a_caution_qualifies_the_verdict(tmp_path, browse):
    doubts = (Doubt(Code.HIGH_MOTION, "the person moved a lot"),)
    task = Planted(contrasts=("control", "words"), details={"leading": "words"}, doubts=doubts)
    sheet = report(tmp_path, browse, task).locator(".sheet")
    words, control = sheet.locator(".source").all_inner_texts()
    assert "words" in words and "not counted" not in words and "not counted" in control
    assert "approximate" in words
    assert sheet.locator(".qualified .caution").all_inner_texts() == ["Head motion"]


def test_a_lean_gives_advice_and_no_side_in_the_headline(tmp_path):
    store(tmp_path, Planted(margin=1.5))
    outputs = read_participant(tmp_path, "01")
    outputs = replace(outputs, summary=outputs.summary.assign(lean="left", more_minutes=10))
    (sheet,) = sheets_of(outputs, results_of(outputs))
    assert (sheet.headline, sheet.pictured) == ("Inconclusive", [])
    assert sheet.tags == ["Language task: verbs", "About 10 more minutes may settle it"]


def test_the_right_cerebellum_is_no_dissent_from_the_left_hemisphere(tmp_path, browse):
    regions = load_regions(COARSE, sets=["lobes", "clinical"])
    task = Planted(
        np.vstack([LEFT_BLOBS, [30, -65, -30]]),
        regions=regions,
        details={"resamples": 100, "random_seed": 0},
    )
    page = report(tmp_path, browse, task)
    assert page.locator(".headline strong").inner_text() == "Left hemisphere"
    assert page.locator(".qualified, .forest .is-right").count() == 0
    assert page.locator("tr:has-text('erebellum') .is-right").count() == 0
    rows = {row["Region"]: row for row in table_rows(page, "[id$=_further]")}
    assert len(rows) == 9 and rows["Exner’s area"]["Left covered"].endswith("%")
    side = rows["Cerebellum (crossed)"]["Stronger side"]
    assert side == "right cerebellum, as with language on the left"
    legend = svg_texts(embedded_svg(page.locator(".sheet img")))
    assert legend[-2:] == ["Frontal", "Temporal"]
    assert "On an average adult brain, not this person’s" in legend
    text = (tmp_path / "logs" / "sub-01_methods.md").read_text()
    assert_every_citation_has_its_reference(text)
    for words in ("Glasser MF", "Benjamin CF", "1U54MH091657", "It is not the mask", "approximate"):
        assert words in text


def test_the_methods_give_the_users_limits_and_model():
    def words(kind, **settings):
        settings |= {"source": "glm", "smoothing_fwhm": 0}
        analysis = Analysis(kind, None, "a", "fsLR", settings=settings)
        return " ".join(filter(None, methods.describe(analysis)))

    assert "above 1.5 mm" in words("task", confounds=["scrub"], task_fd_threshold=1.5)
    assert "above 0.3 mm" in words("rest", denoise=["scrub"], rest_fd_threshold=0.3)
    modelled = words("task", confounds=[], model="model-x_smdl.json")
    assert "model-x_smdl.json" in modelled and "128 s" not in modelled
