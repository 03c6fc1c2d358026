"""A person's charts put each value where their axes say."""

import re
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from bids_lateral.analysis.records import RunRecord
from bids_lateral.report.drawing.plots import Axis
from bids_lateral.report.participant.charts import motion_chart
from bids_lateral.report.participant.report import write_participant_report
from tests import studies
from tests.report.stored import LEFT_BLOBS, RIGHT_BLOBS, Planted, store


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
def test_the_forests_file_has_each_li_between_the_sides_letters(tmp_path, centres):
    store(tmp_path, Planted(centres))
    assert write_participant_report(tmp_path, "01") == []
    root = ElementTree.parse(studies.one(tmp_path, "*_forest.svg"))
    at = {text.text: float(text.get("x")) for text in root.iterfind(".//{*}text")}
    assert at["L +1"] < at["0"] < at["R −1"]
    dots = [float(dot.get("cx")) for dot in root.iterfind(".//{*}circle")]
    shown = [(x - at["0"]) / (at["L +1"] - at["0"]) for x in dots]
    assert shown == pytest.approx(list(studies.headline(tmp_path)["li"].dropna()), abs=0.001)


def test_motion_marks_the_censored_volume_and_the_next_run(tmp_path):
    (tmp_path / "a.tsv").write_text("time\tframewise_displacement\tkept\n1\tn/a\t1\n3\t1.0\t0\n")
    (tmp_path / "b.tsv").write_text("time\tframewise_displacement\tkept\n1\t0.0\t1\n3\t0.55\t1\n")
    runs = [RunRecord(name, files={"censoring": f"{name}.tsv"}) for name in "ab"]
    paths = re.findall(r'<path d="([^"]*)"', motion_chart(tmp_path, runs, None).svg)
    # Volumes -1 to 4 span 1,025 pixels, and 1.1 mm spans 137.
    censored, moved, next_run = paths[2:5]
    assert censored.startswith("M410.0 137.0L410.0 0.0")
    assert moved == "M410.0 12.5L615.0 137.0L820.0 68.5"
    assert next_run.startswith("M512.5 137.0L512.5 0.0")


def test_a_persons_report_does_not_import_matplotlib():
    code = "import sys, bids_lateral.report.participant.report;"
    code += "sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
