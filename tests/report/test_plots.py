"""A person's charts put each value where their axes say."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from bids_lateral.analysis.records import RunRecord
from bids_lateral.outputs.participant import read_participant
from bids_lateral.report.drawing import style
from bids_lateral.report.drawing.plots import Axis
from bids_lateral.report.participant.charts import curves_chart, motion_chart
from bids_lateral.report.participant.report import write_participant_report
from bids_lateral.report.participant.results import results_of
from tests import studies
from tests.report.pages import Chart
from tests.report.stored import LEFT_BLOBS, RIGHT_BLOBS, Planted, store


@pytest.fixture
def page(chromium):
    page = chromium.new_page()
    yield page
    page.close()


@pytest.mark.parametrize(
    ("axis", "ticks"),
    [
        (Axis("", 0, 0.3), {0: "0", 40: "0.1", 80: "0.2", 120: "0.3"}),
        (Axis("", -0.75, 0.75), {20: "−0.5", 60: "0", 100: "0.5"}),
        (Axis("", 0, 1.2, least_step=1), {0: "0", 100: "1"}),
    ],
)
def test_ticks_are_round_numbers_at_their_places(axis, ticks):
    assert axis.ticks(0, 120) == ticks


@pytest.mark.parametrize("centres", [LEFT_BLOBS, RIGHT_BLOBS])
def test_the_forests_file_has_each_li_between_the_sides_letters(tmp_path, page, centres):
    store(tmp_path, Planted(centres))
    assert write_participant_report(tmp_path, "01") == []
    chart = Chart(page, studies.one(tmp_path, "*_forest.svg").read_text())
    left, zero, right = (chart.centres(tick)[0][0] for tick in ("L +1", "0", "R −1"))
    assert left < zero < right
    boxes = [dot.bounding_box() for dot in page.locator("circle").all()]
    shown = [(box["x"] + box["width"] / 2 - zero) / (left - zero) for box in boxes]
    assert shown == pytest.approx(list(studies.headline(tmp_path)["li"].dropna()), abs=0.01)


def test_motion_marks_the_censored_volume_and_the_next_run(tmp_path, page):
    header = "time\tframewise_displacement\tkept\n"
    (tmp_path / "a.tsv").write_text(f"{header}1\tn/a\t1\n3\t1.0\t0\n")
    (tmp_path / "b.tsv").write_text(f"{header}1\t0.0\t1\n3\t0.5\t1\n")
    runs = [RunRecord(name, files={"censoring": f"{name}.tsv"}) for name in "ab"]
    chart = Chart(page, motion_chart(tmp_path, runs, None).svg)
    volume_1, volume_2, volume_3 = (chart.centres(tick)[0][0] for tick in "123")
    one_mm = chart.centres("1")[1][1]
    half_mm = chart.centres("0.5")[0][1]

    (censored,) = chart.runs(style.PALE_VERMILION, half_mm)
    assert censored.mean() == pytest.approx(volume_1, abs=2)
    (next_run,) = chart.runs(style.BLUE, one_mm)
    assert next_run.mean() == pytest.approx((volume_1 + volume_2) / 2, abs=2)
    bottom = half_mm + 0.8 * (half_mm - one_mm)
    assert chart.darkest_y(volume_1 + 3, one_mm - 10, bottom) == pytest.approx(one_mm, abs=4)
    assert chart.darkest_y(volume_3 - 3, one_mm - 10, bottom) == pytest.approx(half_mm, abs=4)


@pytest.mark.parametrize(("centres", "tick"), [(LEFT_BLOBS, "L +1"), (RIGHT_BLOBS, "R −1")])
def test_the_curves_lie_on_their_axes_with_the_references_band(tmp_path, page, centres, tick):
    store(tmp_path, Planted(centres))
    (result,) = results_of(read_participant(tmp_path, "01"))
    band = {"roi": "frontal", "axis": "fraction", "mean": 0, "band_low": -0.8, "band_high": 0.8}
    reference = pd.DataFrame({"x": [0.4, 0.8], **band})
    chart = Chart(page, curves_chart(tmp_path, result, reference).svg)
    assert chart.centres("Reference, 95% of people")
    start, end = (chart.centres(label)[0][0] for label in ("0.4", "0.8"))
    top, bottom = (chart.centres(label)[0][1] for label in ("L +1", "R −1"))

    # The band is the sky blue at 30% over white.
    (shaded,) = chart.runs("#cce8f8", np.interp(0.5, (-1, 1), (bottom, top)))[-1:]
    assert shaded == pytest.approx([start, end], abs=3)
    curve = chart.darkest_y(start, top - 3, bottom + 3)
    assert curve == pytest.approx(chart.centres(tick)[0][1], abs=4)


def test_a_persons_report_does_not_import_matplotlib():
    code = "import sys, bids_lateral.report.participant.report;"
    code += "sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
