"""AFNI's timing files and SPM's conditions, and the warnings for rows that are left out."""

import numpy as np
import pytest
from scipy.io import savemat

from bids_lateral.errors import InputError
from bids_lateral.inputs.design.events import read_events
from bids_lateral.inputs.direct.scan_events import events_of_runs


def read(folder, files, n_runs=1, tr=2.0, **options):
    """Read files, given by name as text or as MATLAB variables, for runs of 300 s."""
    for name, content in files.items():
        if isinstance(content, dict):
            savemat(folder / name, content)
        else:
            (folder / name).write_text(content)
    paths = [folder / name for name in files]
    return events_of_runs(paths, [round(300 / tr)] * n_runs, [tr] * n_runs, **options)


def rows(events):
    return [tuple(row) for row in events.table.to_numpy()]


def cells(*values):
    array = np.empty(len(values), object)
    for index, value in enumerate(values):
        array[index] = value
    return array


def conditions(onsets=(30, 150, 270), duration=30, **changes):
    content = {"names": cells("words"), "onsets": cells(onsets), "durations": cells(duration)}
    return {"c.mat": content | changes}


@pytest.mark.parametrize("name", ["words.1D", "words.txt"])
@pytest.mark.parametrize(
    "text",
    ["20 120 220", "120 20 220 \r\n", "20\n120\n220\n", "# a\n20\t120\t220 *", "20,120,220"],
)
def test_three_onsets_are_never_one_event(tmp_path, name, text):
    with pytest.raises(InputError, match=r"3 of its onsets have no duration.*--event-duration"):
        read(tmp_path, {name: text})
    (events,) = read(tmp_path, {name: text}, durations=["30"])
    assert rows(events) == [(20, 30, "words"), (120, 30, "words"), (220, 30, "words")]


@pytest.mark.parametrize("text", ["20 200 1", "0 0.5 1\n200 0.5 1", "20 30 450\n200 30 610"])
def test_fsl_files_stay_fsl_files_under_any_name(tmp_path, text):
    (events,) = read(tmp_path, {"words.1D": text})
    expected = np.loadtxt(text.splitlines(), ndmin=2)[:, :2]
    np.testing.assert_array_equal(events.table[["onset", "duration"]], expected)


def test_each_row_is_a_run(tmp_path):
    files = {"words.1D": "20 200\n*\n10 *\n", "tones.1D": "*\n40 240\n-1 250\n"}
    runs = read(tmp_path, files, 3, durations=["30", "tones=5"])
    assert [rows(run) for run in runs] == [
        [(20, 30, "words"), (200, 30, "words")],
        [(40, 5, "tones"), (240, 5, "tones")],
        [(10, 30, "words"), (250, 5, "tones")],
    ]
    assert "words.1D: it lists no event in run 2." in runs[1].warnings
    assert any("1 negative time" in warning for warning in runs[2].warnings)


def test_each_run_may_have_its_own_file(tmp_path):
    runs = read(tmp_path, {"run1_a.1D": "20:9 200:9", "run2_a.1D": "30:8\n210:8"}, 2)
    assert [rows(run) for run in runs] == [
        [(20, 9, "a"), (200, 9, "a")],
        [(30, 8, "a"), (210, 8, "a")],
    ]


def test_one_column_counts_from_the_first_run(tmp_path):
    runs = read(tmp_path, {"a.1D": "20\n200\n300\n510\n640"}, 2, durations=["0"])
    assert [list(run.table["onset"]) for run in runs] == [[20, 200], [0, 210]]
    assert any("1 event(s) after the end" in warning for warning in runs[1].warnings)


def test_married_durations_are_read_and_amplitudes_named(tmp_path):
    (events,) = read(tmp_path, {"a.1D": "30*5,-3:12 100*0,1:2.5 200:20"})
    assert rows(events) == [(30, 12, "a"), (100, 2.5, "a"), (200, 20, "a")]
    assert "amplitudes are not used" in events.warnings[0]
    assert not read(tmp_path, {"a.1D": "30*1:12 200*1:12"})[0].warnings


@pytest.mark.parametrize(
    ("text", "n_runs", "durations", "cause"),
    [
        ("20 120 220\n30 130 230", 1, ["30"], r"2 row\(s\) of onsets for 1 run"),
        ("20 120 220", 2, ["30"], r"1 row\(s\) of onsets for 2 run"),
        ("20\n30", 2, ["30"], "one column could be"),
        ("20 200\n*", 2, ["30"], "no file lists an event in run 2"),
        ("0\n0\n1\n1\n0", 1, ["30"], "stim_file"),
        ("20,5\n120,5", 2, ["30"], "'20,5' is not a time"),
        ("Words\n20 200", 1, ["30"], "line 1: 'Words' is not a time"),
        ("20:-3 200:3", 1, [], "'20:-3' is not a time"),
        ("20*30 200*30", 1, [], "no duration"),
        ("20 200", 1, ["b=30"], "no condition 'b'"),
        ("20 200", 1, ["30", "20"], "two durations"),
        ("20 200", 1, ["-30"], "not a duration"),
        ("20 30 1\n200 30 1", 1, ["30"], "only for AFNI"),
        ("20 30 1\n#N/A 30 1\n200 30 1", 1, [], "line 2"),
    ],
)
def test_doubtful_timing_is_refused(tmp_path, text, n_runs, durations, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, {"a.1D": text}, n_runs, durations=durations)


def test_spm_conditions_in_each_of_their_shapes(tmp_path):
    content = {
        "names": cells("words", cells("tones"), "errors"),
        "onsets": cells(np.array([[10], [200]], "u1"), [50.5, 250], np.empty((0, 0))),
        "durations": cells(np.uint8(100), [1, 2], 0),
        "tmod": cells(0, 1, 0),
    }
    (events,) = read(tmp_path, {"c.mat": content}, units="seconds")
    assert rows(events) == [
        (10, 100, "words"),
        (50.5, 1, "tones"),
        (200, 100, "words"),
        (250, 2, "tones"),
    ]
    assert "no event of errors" in events.warnings[0] and "tmod" in events.warnings[1]


@pytest.mark.parametrize(
    ("tr", "units", "is_inferred"),
    [(2, "seconds", True), (2, "scans", False), (0.5, "seconds", False), (0.5, "scans", True)],
)
def test_spm_units_are_asked_for_unless_only_one_fits(tmp_path, tr, units, is_inferred):
    scale = tr if units == "scans" else 1
    files = conditions(np.array([30, 150, 270]) / scale, 30 / scale)
    expected = [(30, 30, "words"), (150, 30, "words"), (270, 30, "words")]
    (stated,) = read(tmp_path, files, tr=tr, units=units)
    assert rows(stated) == expected and not stated.warnings
    if is_inferred:
        (inferred,) = read(tmp_path, files, tr=tr)
        assert rows(inferred) == expected and f"taken to be in {units}" in inferred.warnings[0]
    else:
        with pytest.raises(InputError, match="--event-units"):
            read(tmp_path, files, tr=tr)


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        # In scans, for a run that was stopped early.
        (conditions((10, 90, 170), 15), "seconds or in scans"),
        (conditions(duration=[1, 2]), "3 onsets and 2 durations"),
        (conditions(duration=-1), "negative duration"),
        (conditions(names=cells("a", "b")), "2 names, 1 onsets"),
        (conditions(names=cells(7)), "not text"),
        (conditions(onsets="30"), "not numbers"),
        (conditions(durations=30), "'durations' is not a cell array"),
        ({"c.mat": {"R": np.eye(3)}}, "no variable 'names'"),
        ({"SPM.mat": {"SPM": {"xY": 1}}}, "whole SPM model"),
        ({"c.mat": "MATLAB 7.3 MAT-file".ljust(600)}, "v7.3.*'-v7'"),
        ({"design.mat": "/NumWaves 2\n"}, "FSL's design matrix"),
        ({"c.mat": "onset"}, "not a MATLAB file"),
        (conditions() | {"a.txt": "1 2 1"}, "mixes"),
    ],
)
def test_doubtful_mat_files_are_refused(tmp_path, files, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, files)


@pytest.mark.parametrize(
    ("above", "below", "warning"),
    [
        ("5\t1\ta\n", "", "1 row(s) of values above the header"),
        ("", "-90\t1\ta\n", "1 event(s) end before the first volume"),
        ("", "310\t1\ta\n", "1 event(s) after the end"),
        ("", "n/a\t1\ta\n", "1 event(s) whose onset is n/a"),
        ("", "50\t1\n", "1 event(s) whose trial_type is n/a"),
        ("", "20\t1\ta\n", "1 repeated event(s)"),
    ],
)
def test_no_row_of_a_table_is_lost_without_a_warning(tmp_path, above, below, warning):
    path = tmp_path / "events.tsv"
    path.write_text(f"Study 7\n{above}onset\tduration\ttrial_type\n20\t1\ta\n200\t1\ta\n{below}")
    (found,) = read_events(path, 300).warnings
    assert warning in found
