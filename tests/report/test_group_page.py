"""The group's page, and a person's place in a reference cohort."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bids_lateral.outputs.dataset import describe_dataset
from bids_lateral.outputs.group.folder import read_group, write_group_table
from bids_lateral.report.group.report import write_group_report
from bids_lateral.report.participant.report import write_participant_report
from tests import studies
from tests.report.pages import (
    MARKUP,
    assert_every_citation_has_its_reference,
    embedded_svg,
    has_colour,
    letters_nearest_the_blob,
    pixels,
    svg_texts,
    table_rows,
    value,
)
from tests.report.stored import COARSE, LEFT_BLOBS, RIGHT_BLOBS, Planted, planted, store
from tests.report.test_sides import CASES

COHORT, SCORE = "<u>$\\x$</u>", MARKUP
OPTIONS = ("--cohort-column", "cohort", "--handedness-column", "hand", "--behaviour", SCORE)
# How strong the right side is against the left; the last person's intervals are wide.
RIGHT_SHARES = (0.0, 0.3, 0.5, 0.7, 1.0, 3.0)


def run_group(folder, *options):
    return studies.main([str(folder / "bids"), str(folder / "out"), "group", *options])


def write_people(folder, people):
    (folder / "bids").mkdir()
    (folder / "bids" / "dataset_description.json").write_text(
        '{"Name": "Simulated", "BIDSVersion": "1.10.0"}'
    )
    people.to_csv(folder / "bids" / "participants.tsv", sep="\t", index=False)
    (folder / "out").mkdir()
    describe_dataset(folder / "out", {"raw": folder / "bids"})


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Six people with task and rest, one whose analysis failed, and one never analysed."""
    folder = tmp_path_factory.mktemp("group-page")
    people = {
        "participant_id": [f"sub-0{number}" for number in range(1, 9)],
        "cohort": ["control"] * 3 + [COHORT] * 5,
        "hand": ["right"] * 4 + ["left"] * 4,
        SCORE: [110, 104, 107, 99, 101, 90, 95, 96],
    }
    write_people(folder, pd.DataFrame(people))
    left, right = (planted(COARSE, centres) for centres in (LEFT_BLOBS, RIGHT_BLOBS))
    for number, share in enumerate(RIGHT_SHARES, 1):
        margin = 1.5 if share == RIGHT_SHARES[-1] else 0.15
        task, rest = (np.fmax(left, right * share * more) for more in (1, 1.1))
        analyses = Planted(values=task, margin=margin), Planted(kind="rest", values=rest / 20)
        store(folder / "out", *analyses, subject=f"0{number}")
    store(
        folder / "out", subject="07", problems=["sub-07: its images are damaged. Copy them again."]
    )
    write_participant_report(folder / "out", "07")
    assert run_group(folder, *OPTIONS) == 0
    return folder


def test_people_are_listed_with_their_numbers_and_the_missing_with_reasons(study, browse):
    page = browse(study / "out" / "group.html")
    rows = table_rows(page, "#table-people")
    for row in rows[:6]:
        label = row["Participant"].removeprefix("sub-")
        own = studies.headline(study / "out", label)
        for header, key in (
            ("Task verbs: generate, Frontal", ("task", "frontal")),
            ("Rest, Temporal", ("fchc", "temporal")),
        ):
            assert value(row[header]) == pytest.approx(own.loc[key, "li"], abs=0.00501)
            assert row[header].startswith("(") == (own.loc[key, "verdict"] == "inconclusive")
        assert row["Verdict"] == studies.table(study / "out", label, "summary")["verdict"][0]
    verdicts = [row["Verdict"] for row in rows[:6]]
    for verdict in ("left", "bilateral", "right", "mixed", "inconclusive"):
        assert int(page.locator(f".tally .{verdict} strong").inner_text()) == verdicts.count(
            verdict
        )

    missing = {row["Participant"]: row for row in table_rows(page, "#table-missing")}
    assert list(missing) == ["sub-07", "sub-08"]
    assert "images are damaged" in missing["sub-07"]["Why"]
    assert page.locator("#table-people td a").evaluate_all(
        "all => all.map(a => a.getAttribute('href'))"
    ) == ["sub-07.html"]


def test_the_statistics_are_those_of_their_tables(study, browse):
    rows = table_rows(browse(study / "out" / "group.html"), "#table-task_rest")
    stored = pd.read_csv(study / "out" / "group" / "task_rest.tsv", sep="\t")
    stored = stored[stored["roi"].isin(["frontal", "temporal"])]
    assert len(rows) == len(stored) == 6
    for header, column in {"n": "n", "Difference": "difference", "t": "t", "r": "r"}.items():
        shown = [value(row[header]) for row in rows]
        assert shown == pytest.approx(list(stored[column]), abs=0.00501, nan_ok=True)
    assert [row["Note"] != "" for row in rows] == list(stored["reason"].notna())


def test_the_table_sorts_by_value_with_the_missing_last_and_can_be_searched(study, browse):
    page, header = browse(study / "out" / "group.html"), "Task verbs: generate, Frontal"
    for is_descending in (False, True):
        page.get_by_role("button", name=header).click()
        shown = [value(row[header]) for row in table_rows(page, "#table-people")]
        assert min(shown[:6]) < 0 < max(shown[:6])
        assert shown[:6] == sorted(shown[:6], reverse=is_descending)
        assert np.isnan(shown[6:]).all()
    page.get_by_role("searchbox").fill("CONTROL")
    assert len(table_rows(page, "#table-people")) == 3


def test_a_cohort_and_a_score_named_with_markup_stay_text(study, browse):
    page = browse(study / "out" / "group.html")
    assert page.locator("u").count() == 0
    assert table_rows(page, "#table-people")[4]["Cohort"] == COHORT
    for ending, name in (("_cohorts", COHORT), ("mean_map", COHORT), ("_areas", COHORT)):
        texts = svg_texts(embedded_svg(page.locator(f"figure[id$={ending}] img").first))
        assert any(name in text for text in texts)
    assert SCORE in svg_texts(embedded_svg(page.locator("figure[id*=_score-] img").first))


def test_the_papers_figures_are_drawn_or_say_why_not(study, browse):
    page = browse(study / "out" / "group.html")
    captions = " ".join(page.locator("figcaption").all_inner_texts())
    for number in (3, 4, 5, 6):
        assert f"Brumer et al., figure {number}" in captions
    for numbers in ("figures 2 and 6", *(f"figure {number}" for number in (3, 4, 5, 7, 8))):
        assert f"Mbwana et al., {numbers}" in captions
    ranks = embedded_svg(page.locator("[id$=_ranks] img"))
    # The first person's line has the colour at the bottom of viridis.
    assert has_colour(pixels(page.locator("[id$=_ranks] img")), "#440154").sum() > 50
    assert "nobody has every LI" not in ranks
    assert "not drawn, because nobody has seed" in page.locator("#seeds").inner_text()
    assert (
        len(list((study / "out" / "group" / "figures").iterdir())) == page.locator("figure").count()
    )
    methods = (study / "out" / "logs" / "group_methods.md").read_text()
    assert "ANOVA" in methods
    assert_every_citation_has_its_reference(methods)
    assert "Hampson" not in methods


def test_a_subgroup_of_one_has_its_own_page_with_the_blob_on_the_left(study, tmp_path, browse):
    folder = shutil.copytree(study, tmp_path / "study")
    assert run_group(folder, "--subgroup", "cohort=control", "--participant-label", "01") == 0
    page = browse(studies.one(folder / "out", "group_subgroup-*.html"))
    assert "cohort=control" in page.locator("h1").inner_text()
    assert "it needs 3 people, and has 1" in page.locator("#compared").inner_text()
    assert set(letters_nearest_the_blob(page.locator("[id$=top10_map] img").first)) == {"L"}
    assert (folder / "out" / "group.html").read_bytes() == (
        study / "out" / "group.html"
    ).read_bytes()


def test_a_reference_gives_a_band_and_no_place_to_an_inconclusive_li(study, tmp_path, browse):
    folder = shutil.copytree(study, tmp_path / "study")
    reference = folder / "out" / "group" / "reference.json"
    options = ["--reports-only", "--participant-label", "06", "--reference", str(reference)]
    assert studies.main([str(folder / "bids"), str(folder / "out"), "participant", *options]) == 0
    page = browse(folder / "out" / "sub-06.html")
    assert "Reference mean" in svg_texts(embedded_svg(page.locator("#task [id$=_curves] img")))
    assert_every_citation_has_its_reference((folder / "out/logs/sub-06_methods.md").read_text())
    task, rest = (table_rows(page, f"[id$=stat-{stat}_reference]") for stat in ("t", "fchc"))
    assert {row["Percentile"] for row in task} == {"–"}
    (frontal,) = (row for row in rest if row["Region"] == "Frontal")
    assert frontal["Verdict"] == "right"
    assert value(frontal["Percentile"]) < 25


def test_a_thousand_people(study, tmp_path, browse):
    output_dir = shutil.copytree(study / "out", tmp_path / "out")
    group, rng = read_group(output_dir / "group"), np.random.default_rng(0)
    for name in ("people", "indices", "pairs", "scores"):
        rows = group.table(name).query("participant_id <= 'sub-05'")
        copies = (rows.assign(participant_id=rows["participant_id"] + f"x{n}") for n in range(200))
        table = pd.concat(copies)
        for column in table.select_dtypes("number"):
            table[column] *= rng.uniform(0.5, 1, len(table))
        write_group_table(group.folder, name, table)
    assert write_group_report(output_dir, group.folder) == []

    size = (output_dir / "group.html").stat().st_size
    assert size < (study / "out" / "group.html").stat().st_size + 4e6
    page = browse(output_dir / "group.html")
    assert page.get_by_text("its own file").count() == 0
    assert not page.locator("#table-people table").is_visible()
    page.locator("#table-people summary").click()
    page.get_by_role("button", name="Rest, Frontal").click()
    shown = [value(row["Rest, Frontal"]) for row in table_rows(page, "#table-people")]
    assert len(shown) == 1000
    assert shown == sorted(shown)


def test_a_crowd_lists_those_who_need_attention_and_draws_densities(study, tmp_path, browse):
    output_dir = shutil.copytree(study / "out", tmp_path / "out")
    group, rng = read_group(output_dir / "group"), np.random.default_rng(0)
    names = [f"sub-{number:04}" for number in range(6000)]
    for name in ("indices", "pairs", "scores"):
        own = group.table(name).query("participant_id == 'sub-02'")
        table = pd.DataFrame({"participant_id": names}).join(own.iloc[:, 1:], how="cross")
        for column in table.select_dtypes("number"):
            table[column] *= rng.uniform(-1, 1, len(table))
        write_group_table(group.folder, name, table)
    write_group_table(group.folder, "strata", group.table("strata").assign(n=len(names)))
    people = pd.DataFrame({"participant_id": names, "status": "included", "verdict": "left"})
    people.loc[:3499, "verdict"] = "inconclusive"
    people.loc[3500:4699, ["status", "verdict"]] = ["failed", None]
    # The rare cases come last, where cutting the list short would lose them.
    people.loc[5996, ["status", "verdict"]] = ["unreadable", None]
    people.loc[5997, "verdict"] = "right"
    people.loc[5998, "doubts"] = "high_motion"
    write_group_table(group.folder, "people", people)
    assert write_group_report(output_dir, group.folder) == []

    size = (output_dir / "group.html").stat().st_size
    assert size < (study / "out" / "group.html").stat().st_size + 2.5e6
    page = browse(output_dir / "group.html")
    listed = page.locator("#table-people td:first-child").all_text_contents()
    assert listed == [*names[:2998], "sub-5997", "sub-5998"]
    assert "3,000 of these 3,502" in page.locator("#table-people .caption").text_content()
    missing = page.locator("#table-missing td:first-child").all_text_contents()
    assert missing == [*names[3500:4499], "sub-5996"]
    agreement = page.locator("figure", has_text="The categories agree in the green squares")
    assert "Each hexagon counts people" in agreement.text_content()
    assert "10 or more" in svg_texts(embedded_svg(agreement.locator("img")))


def test_a_group_without_any_result_still_says_who_is_missing(tmp_path, browse):
    write_people(tmp_path, pd.DataFrame({"participant_id": ["sub-01"]}))
    store(tmp_path / "out", problems=["sub-01: no BOLD run was found. Check the folder."])
    run_group(tmp_path)
    assert write_group_report(tmp_path / "out", tmp_path / "out" / "group") == []
    (row,) = table_rows(browse(tmp_path / "out" / "group.html"), "#table-missing")
    assert "no BOLD run" in row["Why"]


@pytest.mark.parametrize(
    ("case", "reason"), [("T1w", "cannot be averaged"), ("foreign", "no atlas")]
)
def test_two_sessions_in_a_space_without_a_template(case, reason, tmp_path, browse):
    write_people(tmp_path, pd.DataFrame({"participant_id": ["sub-01"]}))
    task = CASES[case]()
    store(tmp_path / "out", *(replace(task, session=session) for session in ("pre", "post")))
    assert run_group(tmp_path) == 0
    page = browse(tmp_path / "out" / "group.html")
    assert reason in page.locator("#maps").inner_text()
    assert {row["Session"] for row in table_rows(page, "#table-people")} == {"pre", "post"}
    assert page.locator("#table-reliability").count() == 1


def test_a_damaged_table_costs_only_its_own_parts(study, tmp_path, browse):
    output_dir = shutil.copytree(study / "out", tmp_path / "out")
    (output_dir / "group" / "concordance.tsv").write_text("cut\tshort\n")
    (failure,) = write_group_report(output_dir, output_dir / "group")
    assert "concordance.tsv" in failure
    page = browse(output_dir / "group.html")
    assert page.locator(".failure").count() == 1
    assert page.locator("#task-rest figure").count() == 2
