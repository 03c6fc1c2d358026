import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bids_lateral.brain.io.images import SeriesFile, open_series
from bids_lateral.brain.io.volume_series import VolumeSeries, split_runs
from bids_lateral.errors import InputError
from bids_lateral.inputs.design.confounds import load_confounds
from bids_lateral.inputs.design.motion import MOTION_COLUMNS, split_motion
from bids_lateral.inputs.direct.scan_events import block_events, events_by_run, read_scan_events
from bids_lateral.inputs.direct.scan_timing import with_scan_timing
from bids_lateral.inputs.records import Run

SPACE = "MNI152NLin6Asym"
LAS = nib.affines.from_matvec(np.diag([-2.0, 2, 2]), [3, -4, -5])
MOTION = np.array(
    [[0, 0, 0, 0, 0, 0], [0.1, -0.2, 0.3, 0.001, 0, -0.002], [1.1, -0.2, 0.3, 0, 0, 0]]
)
# As 3dvolreg orders it: roll (z), pitch (x) and yaw (y) in degrees, then dS, dL and dP.
AFNI = np.c_[np.degrees(MOTION[:, [5, 3, 4]]), MOTION[:, [2, 0, 1]]]


def run_of(**fields):
    return Run("01", None, "a", SPACE, "sub-01_task-a", **fields)


def save(folder, names, affine=LAS):
    paths = [folder / name for name in names]
    for path in paths:
        nib.save(nib.Nifti1Image(np.ones((4, 5, 6), "f4"), affine), path)
    return paths


def write(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)
    return path


@pytest.mark.parametrize("extension", ["nii", "img"])
def test_3d_files_read_as_their_4d_file(tmp_path, extension):
    data = np.random.default_rng(0).normal(100, 9, (4, 5, 6, 19)).astype("f4")
    for number in range(19):
        # As SPM saves them: whole numbers, with a scale for each file.
        image = nib.Nifti1Image(data[..., number], LAS, dtype="i2")
        nib.save(image, tmp_path / f"swf_{number + 1}.{extension}")
    (files,) = split_runs(sorted(tmp_path.iterdir()), SPACE)
    nib.save(nib.Nifti1Image(data, LAS), tmp_path / "whole.nii")
    mask = np.arange(120) % 3 > 0
    whole = open_series([tmp_path / "whole.nii"], SPACE)
    series = SeriesFile(VolumeSeries(files, SPACE))
    assert series.geometry.same_grid(whole.geometry) and series.header_tr is None
    np.testing.assert_allclose(series.read(mask).data, whole.read(mask).data, atol=0.01)


def test_runs_in_one_folder_are_told_apart(tmp_path):
    runs = [save(tmp_path, [f"f7-{s:04}-{n:05}-{n:06}-01.nii" for n in (4, 5, 6)]) for s in (9, 2)]
    assert split_runs([*runs[0], *runs[1]], SPACE) == [tuple(run) for run in runs]


def test_faulty_series_are_refused(tmp_path):
    files = save(tmp_path, ["f1.nii", "f2.nii", "f3.nii"])
    with pytest.raises(InputError, match=r"f5.nii: the numbering jumps to it from f3"):
        split_runs([*files, *save(tmp_path, ["f5.nii"])], SPACE)
    with pytest.raises(InputError, match=r"meanf1.nii: it holds one volume"):
        split_runs([*files, *save(tmp_path, ["meanf1.nii"])], SPACE)
    mirrored = save(tmp_path, ["f4.nii"], np.diag([-1, 1, 1, 1]) @ LAS)
    with pytest.raises(InputError, match=r"f4.nii: its grid"):
        VolumeSeries([*files, *mirrored], SPACE)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("rp_f001.txt", MOTION),
        ("prefiltered_func_data_mcf.par", np.roll(MOTION, 3, axis=1)),
        ("dfile.r01.1D", AFNI),
        ("motion_demean.1D", AFNI),
        ("volreg_dfile.txt", np.c_[range(3), AFNI, np.full((3, 2), 80.0)]),
        ("Movement_Regressors.txt", np.c_[MOTION[:, :3], np.degrees(MOTION[:, 3:]), 0 * MOTION]),
    ],
)
def test_each_tools_motion_gives_the_same_confounds(tmp_path, name, values):
    np.savetxt(tmp_path / name, values, fmt="%16.7e")
    found = load_confounds(run_of(confounds=tmp_path / name), 3, ["motion", "scrub"], 0.9)
    assert tuple(found.regressors) == MOTION_COLUMNS and found.keep.tolist() == [1, 1, 0]
    np.testing.assert_allclose(found.regressors, MOTION, atol=1e-8)
    np.testing.assert_allclose(found.fd, [np.nan, 0.6 + 0.15, 1 + 0.15], atol=1e-6)


@pytest.mark.parametrize(
    ("name", "values", "cause"),
    [
        ("motion.txt", MOTION, "order and units"),
        ("spm.par", MOTION / 10, "rotations are too large"),
        (
            "rp_degrees.txt",
            MOTION * np.repeat([1, 180 / np.pi], 3) * [0.5, 1, 1, 1, 1, 1],
            "degrees",
        ),
        ("rp_f.txt", MOTION[:, :5], "line 1 has 5"),
        ("rp_f.txt", MOTION[:2], "2 rows"),
        ("motion_deriv.1D", AFNI, "derivatives"),
        ("from_fsl.1D", np.roll(MOTION, 3, axis=1), "look like radians"),
        ("from_spm.1D", MOTION, "rotations are too large"),
        ("nine.1D", np.c_[[0.5, 1, 2], AFNI, np.ones((3, 2))], "does not count the volumes"),
        ("motion_enorm.1D", AFNI[:, :1], "line 1 has 1"),
    ],
)
def test_doubtful_motion_is_refused(tmp_path, name, values, cause):
    np.savetxt(tmp_path / name, values)
    with pytest.raises(InputError, match=cause):
        load_confounds(run_of(confounds=tmp_path / name), 3, ["motion"], 0.9)


def test_a_title_does_not_make_a_table_of_a_motion_file(tmp_path):
    np.savetxt(tmp_path / "dfile.1D", AFNI, header="roll pitch yaw dS dL dP", comments="")
    with pytest.raises(InputError, match="line 1 holds words"):
        load_confounds(run_of(confounds=tmp_path / "dfile.1D"), 3, ["motion"], 0.9)


def test_one_motion_file_is_divided_among_its_runs(tmp_path):
    path = tmp_path / "dfile_rall.1D"
    np.savetxt(path, np.r_[AFNI, AFNI[:2] + np.array([0, 0, 0, 4, 0, 0])])
    first, second = split_motion(path, [3, 2])
    np.testing.assert_allclose(first.iloc[:, :6], MOTION, atol=1e-12)
    np.testing.assert_allclose(second["trans_z"], [4, 4.3])
    np.testing.assert_allclose(second["framewise_displacement"], [np.nan, 0.75])
    with pytest.raises(InputError, match=r"5 rows for runs of 3 \+ 3 volumes"):
        split_motion(path, [3, 3])
    np.savetxt(path, np.r_[AFNI, 0 * AFNI])
    with pytest.raises(InputError, match="only zeros for run 2"):
        split_motion(path, [3, 3])


@pytest.mark.parametrize(
    "text", ["10 20.5 1\n70  20 2\n", "10\t20,5\t1\r\n\r\n70\t20\t2", "10, 20.5, 1\n70, 20, 2"]
)
def test_three_column_files(tmp_path, text):
    texts = {"words": text, "tones": "40 20 1", "errors": "0 0 0"}
    events = read_scan_events([write(tmp_path / f"{n}.txt", t) for n, t in texts.items()], 100)
    assert events.table.to_dict("list") == {
        "onset": [10, 40, 70],
        "duration": [20.5, 20, 20],
        "trial_type": ["words", "tones", "words"],
        "modulation": [1, 1, 2],
    }
    assert "errors.txt: it lists no event." in events.warnings


def test_events_are_shared_out_among_runs(tmp_path):
    a1, a2, b = (write(tmp_path / n, "1 2 1") for n in ("run1_a.txt", "run2_a.txt", "b.txt"))
    assert events_by_run([a1, a2, b], 2) == [(a1, b), (a2, b)]
    assert read_scan_events([a2, b]).conditions == ("a", "b")
    table = write(tmp_path / "events.tsv", "onset\tduration\n1\t2\n")
    assert events_by_run([table], 2) == [(table,), (table,)]
    for paths, n_runs in (([a1, b], 2), ([a1, a2], 1), ([table, b], 1)):
        with pytest.raises(InputError, match="--events"):
            events_by_run(paths, n_runs)


def test_regular_blocks():
    expected = pd.DataFrame({"onset": [30.0, 90, 150], "duration": 30.0, "trial_type": "task"})
    pd.testing.assert_frame_equal(block_events(30, 30, 210).table, expected)
    for block, first in ((30000, 0), (0, 0), (30, 30000), (np.nan, 0), (30, np.nan)):
        with pytest.raises(InputError, match="in seconds"):
            block_events(block, first, 210)


def test_the_repetition_time_is_given_then_the_sidecars_then_the_headers(tmp_path):
    run = run_of(bold=(tmp_path / "a.b.nii.gz",))
    for header in (None, 1.0, 2000.0, 0.002):
        with pytest.raises(InputError, match="--tr"):
            with_scan_timing(run, header, None, True)
        assert not with_scan_timing(run, header, 2, True).warnings
    assert with_scan_timing(run, 0.72, None, True).repetition_time == 0.72
    assert "header gives" in with_scan_timing(run, 3.0, 2, True).warnings[0]
    with pytest.raises(InputError, match="no scan has"):
        with_scan_timing(run, None, 2000, True)
    write(tmp_path / "a.b.json", json.dumps({"RepetitionTime": 2.5, "StartTime": 1}))
    timed = with_scan_timing(run, 1.0, None, True)
    assert (timed.repetition_time, timed.start_time, timed.warnings) == (2.5, 1, ())
    overruled = with_scan_timing(run, 1.0, 2, True)
    assert overruled.repetition_time == 2 and "a.b.json" in overruled.warnings[0]
