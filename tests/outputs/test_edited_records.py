"""The output folder's own JSON files, after an editor has saved or damaged them."""

import json

import pytest

from bids_lateral.errors import InputError
from bids_lateral.outputs.dataset import check_output_dir, describe_dataset
from bids_lateral.outputs.files import NewerFormatError
from bids_lateral.outputs.reruns.earlier import read_earlier
from bids_lateral.outputs.reruns.ownership import read_list, write_list
from bids_lateral.version import FORMAT_VERSION
from tests.report.stored import Planted, store


def edit(path, change, encoding="utf-8"):
    path.write_text(change(path.read_text(encoding="utf-8")), encoding=encoding)


def test_an_edited_backup_never_restores_the_other_side(tmp_path):
    store(tmp_path, Planted())
    path = tmp_path / "sub-01/sub-01_backup.json"
    backup = json.loads(path.read_bytes())
    header, rows = backup["Tables"]["laterality.tsv"].split("\n", 1)
    backup["Tables"]["laterality.tsv"] = f"{header}\n{rows.replace('left', 'right')}"
    path.write_text(json.dumps(backup))
    verdicts = set(read_earlier(tmp_path, "01").table["verdict"])
    assert "left" in verdicts and "right" not in verdicts


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_records_open_in_the_encodings_of_windows(tmp_path, encoding):
    store(tmp_path, Planted(warnings=("Gâté",)))
    (tmp_path / "sub-01/sub-01_backup.json").unlink()
    (tmp_path / "é.svg").touch()
    write_list(tmp_path / "list.json", tmp_path, [tmp_path / "é.svg"])
    for name in ("sub-01/sub-01_laterality.json", "list.json"):
        edit(tmp_path / name, str, encoding)
    assert read_earlier(tmp_path, "01").analyses[0].warnings == ["Gâté"]
    assert list(read_list(tmp_path / "list.json", tmp_path)) == [tmp_path / "é.svg"]


def test_a_record_with_numbers_as_text_counts_as_damaged(tmp_path):
    store(tmp_path, Planted())
    (tmp_path / "sub-01/sub-01_backup.json").unlink()
    record = tmp_path / "sub-01/sub-01_laterality.json"
    edit(record, lambda text: json.dumps(json.loads(text, parse_float=str)))
    assert read_earlier(tmp_path, "01") is None


def test_a_description_keeps_its_authors_or_says_where_it_is_broken(tmp_path):
    describe_dataset(tmp_path, {})
    path = tmp_path / "dataset_description.json"
    edits = {"Authors": ["Zoë"], "FormatVersion": float("inf"), "DatasetLinks": None}
    edit(path, lambda text: json.dumps(json.loads(text) | edits, ensure_ascii=False), "cp1252")
    check_output_dir(tmp_path, {})
    describe_dataset(tmp_path, {})
    content = json.loads(path.read_bytes())
    assert (content["Authors"], content["FormatVersion"]) == (["Zoë"], FORMAT_VERSION)

    path.write_text(json.dumps(content | {"FormatVersion": FORMAT_VERSION + 1}))
    with pytest.raises(NewerFormatError):
        check_output_dir(tmp_path, {})
    edit(path, lambda text: text[:-1] + ",}")
    with pytest.raises(InputError, match=r"description\.json: not valid JSON at line 1"):
        check_output_dir(tmp_path, {})
