"""Reading a reference file."""

import json

import pytest

from bids_lateral.errors import InputError
from bids_lateral.outputs.group.reference import read_reference

# Version 1 as it was first written. Every later release must read it: never edit this text.
VERSION_1 = """{"Format": "bids-lateral reference", "FormatVersion": 1, "Maps": [
 {"task": "verbs", "contrast": "generate", "space": "fsLR", "measure": "task",
  "settings": {"smoothing_fwhm": 8.0},
  "indices": {"frontal": {"top10": [-0.1, 0.4, 0.7]}},
  "curves": {"frontal": {"fraction":
    {"x": [0.5, 1.0], "n": [3, 3], "mean": [0.3, 0.1], "sd": [0.2, 0.05]}}}}]}"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_version_1_is_read(tmp_path, encoding):
    path = tmp_path / "reference.json"
    path.write_text(VERSION_1.replace('"task": "verbs"', '"later": 1, "task": "verbs"'), encoding)
    (found,) = read_reference(path)
    assert found.indices == {"frontal": {"top10": [-0.1, 0.4, 0.7]}}
    assert found.curves == json.loads(VERSION_1)["Maps"][0]["curves"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("bids-lateral reference", "other", "no reference file"),
        ('"FormatVersion": 1', '"FormatVersion": 2', "Upgrade"),
        ('"Maps"', '"maps"', "no maps"),
        ('"space": "fsLR",', "", "lacks space"),
        ('"verbs"', "3", "must be text"),
        ("0.4", "NaN", "LIs of frontal"),
        ("0.4", '"0.4"', "LIs of frontal"),
        ("0.4", "40", "LIs of frontal"),
        ("-0.1, ", "", "3 or more"),
        ("[0.2, 0.05]", "[0.2]", "differ in length"),
        ("[0.5, 1.0]", "[1.0, 0.5]", "does not rise"),
        ("}}}}]}", "", "not valid JSON"),
    ],
)
def test_damage_is_named(tmp_path, old, new, words):
    path = tmp_path / "reference.json"
    path.write_text(VERSION_1.replace(old, new))
    with pytest.raises(InputError, match=words):
        read_reference(path)
