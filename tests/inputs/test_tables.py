"""Events, participants and JSON as spreadsheets and Windows save them."""

import numpy as np
import pytest

from bids_lateral.errors import InputError
from bids_lateral.inputs.design.events import read_events
from bids_lateral.inputs.phenotype import read_people
from bids_lateral.inputs.tables import read_json
from tests.inputs.trees import write

HEADER = "onset\tduration\ttrial_type\n"
EVENTS = HEADER + "0.5\t20.25\trécit long\n60\t20\tnon-word\n"
PEOPLE = "participant_id\tgroup\tage\nsub-01\tépilepsie\t25.5\nsub-02\tcontrol\tn/a\n"
SAVED_AS = {
    "clean": lambda text: text,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "cp1252": lambda text: text.encode("cp1252"),
    "decomposed accents": lambda text: text.replace("é", "e\u0301"),
    "Windows line ends": lambda text: text.replace("\n", "\r\n"),
    "old Mac line ends": lambda text: text.replace("\n", "\r"),
    "commas": lambda text: text.replace("\t", ","),
    "semicolons": lambda text: text.replace("\t", ";").replace(".", ","),
    "decimal commas": lambda text: text.replace(".", ","),
    "separator hint": lambda text: "sep=;\n" + text.replace("\t", ";"),
    "quoted": lambda text: '"' + text.replace("\t", '"\t"').replace("\n", '"\n"')[:-1],
    "padded": lambda text: text.replace("\t", " \t\u00a0"),
    "blank rows": lambda text: "\n" + text.replace("\n", "\n\t\t\n\n"),
    "empty columns": lambda text: text.replace("\n", "\t\t\n"),
    "title": lambda text: "Study 1, exported; final, really\n\n" + text,
    "header case": lambda text: (
        text.split("\n")[0].replace("_", " ").title() + text[text.index("\n") :]
    ),
}


@pytest.fixture
def events(tmp_path):
    return lambda text, *args: read_events(write(tmp_path / "events.tsv", text), *args)


@pytest.mark.parametrize("form", SAVED_AS)
def test_events_however_saved(events, form):
    found = events(SAVED_AS[form](EVENTS), 100)
    assert found.table.to_numpy().tolist() == [[0.5, 20.25, "récit long"], [60, 20, "non-word"]]
    assert ["Windows-1252" in text for text in found.warnings] == [True] * (form == "cp1252")


@pytest.mark.parametrize("form", SAVED_AS)
@pytest.mark.parametrize("name", ["participants.tsv", "phenotype/clinic.tsv"])
def test_people_however_saved(tmp_path, form, name):
    write(tmp_path / name, SAVED_AS[form](PEOPLE))
    people = read_people(tmp_path, ["group", "age"], numeric=["age"])
    assert people["group"].to_dict() == {"sub-01": "épilepsie", "sub-02": "control"}
    np.testing.assert_equal(people["age"].to_numpy(), [25.5, np.nan])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        (HEADER, "no events"),
        ("start\tlength\n1\t2\n", "no header row with onset and duration"),
        ((HEADER + "0\t2\tслова\n").encode("cp1251"), "line 2 is neither UTF-8 nor Western"),
        (EVENTS.encode() + b"70\t2\t\xe9\n", "line 2 is neither UTF-8 nor Western"),
        (b"PK\x03\x04", "workbook"),
        ("/annex/objects/MD5E-s1--0.tsv\n", "datalad get"),
        ("onset\tduration\tonset\n1\t2\t3\n", "two columns are named 'onset'"),
        ("onset,duration,trial_type\n1,5,2,a\n", "line 2 has 4 values"),
        (HEADER + '1\t2\t"a\n3\t4\tb\n', "quotation mark on line 2"),
        (HEADER + "1\t2\ta\n\n1:30\t2\ta\n", "line 4: onset is '1:30'"),
        (HEADER + "inf\t2\ta\n", "not a number"),
        (HEADER + "12,500\t2\ta\n", "decimals or thousands"),
        ("onset;duration\n1.200;2,5\n", "the point in onset '1.200'"),
        (HEADER + "1,5\t2\ta\n2.5\t2\ta\n", "mixes commas"),
        (HEADER + "1\t-2\ta\n", "line 2: the duration is negative"),
        (HEADER + "0\t20\ta\n40000\t20\ta\n", "milliseconds"),
        (HEADER + "0\t20000\ta\n", "durations.*milliseconds"),
        (HEADER + "0\t2\ta\n110\t2\ta\n120\t2\ta\n", "2 of 3 events start after the end"),
        ("onset\tduration\tcond\n0\t2\t1\n9\t2\t2\n", "--condition-column cond"),
    ],
)
def test_faulty_events_name_the_cause(events, text, message):
    with pytest.raises(InputError, match=message):
        events(text, 100)


def test_rows_that_cannot_be_modelled_are_counted(events):
    rows = ["70\tn/a\t2.0", "0\t1\t2", "0\t1\t2", "5\t1\tn/a", "n/a\t1\tb", "9\t1\tNA", "101\t1\tc"]
    found = events(HEADER + "\n".join(rows), 100)
    assert found.table.to_numpy().tolist() == [[0, 1, "2"], [9, 1, "NA"], [70, 0, "2"]]
    assert len(found.warnings) == 5


def test_conditions_in_another_column(events):
    text = "onset\tduration\ttrial_type\tBlock\n0\t9\tx\tread\n60\t9\tx\tlook\n"
    assert events(text, 100, "block").conditions == ("look", "read")
    with pytest.raises(InputError, match="no conditions in a column 'blok'"):
        events(text + "70\t9\ty\tlook\n80\t9\ty\tread\n", 100, "blok")


def test_a_mistyped_column_never_pools_the_conditions(events):
    with pytest.raises(InputError, match="no conditions in a column 'blok'"):
        events("onset\tduration\tblock\n0\t9\t1\n60\t9\t2\n", 100, "blok")


def test_without_trial_type_all_events_are_one_condition(events):
    found = events("onset\tduration\tresponse_time\n0\t9\t1.2\n60\t9\t0.7\n")
    assert found.conditions == ("task",) and "one condition" in found.warnings[0]


def test_a_brief_fixation_is_left_in_the_baseline(events):
    found = events(HEADER + "0\t0.5\tfixation\n1\t3\tword\n9\t20\trest\n")
    assert found.conditions == ("rest", "word") and "fixation" in found.warnings[0]


def test_ids_join_across_tables_however_written(tmp_path):
    write(tmp_path / "participants.tsv", "participant_id\thand\nsub-001\tL\n002\tR\nSub-x3\t=1+1\n")
    write(tmp_path / "phenotype/iq.tsv", "participant_id\tiq\n2\t99\n1.0\t101\nX3\t7\nTotal\t207\n")
    write(tmp_path / "phenotype/broken.tsv", "no header")
    people = read_people(tmp_path, ["hand"], ["iq"])
    assert people.T.to_dict("list") == {
        "sub-001": ["L", 101],
        "sub-002": ["R", 99],
        "sub-x3": ["=1+1", 7],
    }
    assert "broken.tsv" in people.attrs["warnings"][0]
    assert read_people(tmp_path, ["participant_id"]).index.equals(people.index)


def test_ids_without_their_zeros_meet_the_known_participants(tmp_path):
    write(tmp_path / "participants.tsv", "participant_id\tage\n1\t30\n2\t40\n")
    (tmp_path / "sub-01").mkdir()
    people = read_people(tmp_path, ["age"], participants=["sub-02"])
    assert people["age"].to_dict() == {"sub-01": "30", "sub-02": "40"}
    with pytest.raises(InputError, match="could be any of sub-001, sub-01"):
        read_people(tmp_path, ["age"], participants=["001"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("participant_id\tyears\nsub-01\t3\n", "no column 'age'.*years"),
        ("participant_id\tage\nsub-01\t89+\n", r"line 2: age is '89\+'"),
        ("participant_id\tage\nsub-01\t3\n01\t4\n", "sub-01 has two values of age"),
        ("participant_id\tage\nMean of all\t3\n", "not a participant id"),
        ("participant_id\tage\n\t3\n", "lists no participants"),
        ("subject\tage\n01\t3\n", "no header row with participant_id"),
    ],
)
def test_faulty_people_name_the_cause(tmp_path, text, message):
    write(tmp_path / "participants.tsv", text)
    with pytest.raises(InputError, match=message):
        read_people(tmp_path, [], numeric=["age"])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_json_in_any_encoding(tmp_path, encoding):
    assert read_json(write(tmp_path / "a.json", '{"a": "é"}'.encode(encoding))) == {"a": "é"}


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"a": 1, "a": 2}', "given twice"), ("[1]", "not a JSON object"), ("[" * 10**5, "not valid")],
    ids=["twice", "list", "deep"],
)
def test_faulty_json(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_json(write(tmp_path / "a.json", text))


def test_a_link_without_content(tmp_path):
    (tmp_path / "a.json").symlink_to(tmp_path / "absent")
    with pytest.raises(InputError, match="datalad get"):
        read_json(tmp_path / "a.json")
