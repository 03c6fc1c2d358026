import json

import numpy as np
import pandas as pd
import pytest

from bids_lateral.errors import InputError
from bids_lateral.inputs.design.confounds import MOTION_COLUMNS, load_confounds
from bids_lateral.inputs.records import Run
from tests.inputs.trees import write

N = 6
STILL = dict.fromkeys(MOTION_COLUMNS, 0.0)


def run_with(table=None, sidecar=None):
    return Run("01", None, "rest", "fsLR", "sub-01", confounds=table, confounds_json=sidecar)


@pytest.fixture
def load(tmp_path):
    def load(columns, steps, masks=None, n_volumes=N, limit=0.5):
        text = pd.DataFrame(columns, index=range(N)).to_csv(sep="\t", index=False, na_rep="n/a")
        entries = {name: {"Mask": mask} for name, mask in (masks or {}).items()}
        sidecar = write(tmp_path / "c.json", entries) if masks else None
        run = run_with(write(tmp_path / "c.tsv", text), sidecar)
        return load_confounds(run, n_volumes, steps, limit, flag="--denoise")

    return load


def components(prefix, numbers):
    return {f"{prefix}_comp_cor_{number:02}": float(number) for number in numbers}


def test_scrub_censors_dummies_and_motion_above_the_limit(load):
    columns = {
        "framewise_displacement": [np.nan, 0.1, 0.1, 0.5, 0.51, 0.1],
        "non_steady_state_outlier00": [1, 0, 0, 0, 0, 0],
        "non_steady_state_outlier01": [0, 1, 0, 0, 0, 0],
        "motion_outlier00": [0, 0, 1, 0, 0, 0],
    }
    assert load(columns, ["scrub", "bandpass"]).keep.tolist() == [0, 0, 1, 1, 0, 1]
    untouched = load(columns, [])
    assert untouched.keep.tolist() == [0, 0, 1, 1, 1, 1] and untouched.regressors.shape == (N, 0)
    assert "non-steady-state" in untouched.warnings[0]
    assert untouched.non_steady.tolist() == [1, 1, 0, 0, 0, 0] and untouched.fd[4] == 0.51


def test_only_the_first_displacement_may_be_unknown(load):
    found = load({"framewise_displacement": [np.nan, 0, np.nan, 0, 0, 0], "x": 1}, ["scrub"])
    assert found.keep.tolist() == [1, 1, 0, 1, 1, 1] and "unknown" in found.warnings[0]


def test_displacement_from_motion(load):
    columns = STILL | {"trans_x": [0, 0.1, 0.1, 0, 0, 0], "rot_z": [0, 0, 0, 0.01, 0.01, 0.01]}
    found = load(columns, ["scrub"])
    assert found.fd[1:] == pytest.approx([0.1, 0, 0.6, 0, 0])
    assert found.keep.tolist() == [1, 1, 1, 0, 1, 1]


def test_motion24(load):
    found = load(STILL | {"rot_y": [1, 3, 2, 2, 2, 2]}, ["motion", "motion24"]).regressors
    assert found.shape == (N, 24)
    assert found["rot_y_derivative1_power2"].tolist() == [0, 4, 1, 0, 0, 0]


def test_old_components_are_chosen_by_mask_in_numeric_order(load):
    columns = components("a", range(104, -1, -1))
    masks = {
        name: "combined" if n < 8 else "CSF" if n < 98 else "WM" for name, n in columns.items()
    }
    found = load(columns, ["acompcor", "bandpass"], masks)
    assert found.regressors.iloc[0].tolist() == [98, 99, 100, 101, 102, 8, 9, 10, 11, 12]
    assert not found.warnings


def test_new_components_need_no_sidecar(load):
    found = load(
        components("a", range(9)) | components("w", range(9)) | components("c", range(3)),
        ["acompcor"],
    )
    assert list(found.regressors) == [*components("w", range(5)), *components("c", range(3))]
    assert "only 3 CSF" in found.warnings[0] and "cosine high-pass" in found.warnings[1]


def test_the_oldest_versions_have_only_combined_components(load):
    found = load(components("a", range(6)), ["acompcor"])
    assert found.regressors.shape == (N, 6) and "combined mask" in found.warnings[0]


@pytest.mark.parametrize(
    ("columns", "step", "message"),
    [
        (STILL, "acompcor", "aCompCor columns"),
        (components("a", range(20)), "acompcor", "JSON sidecar"),
        (components("w", range(5)), "acompcor", "CSF components"),
        ({"csf": 1.0}, "wm_csf", r"lacks \(white_matter\)"),
        ({"csf": 1.0}, "motion", "trans_x"),
        ({"csf": 1.0}, "scrub", "framewise_displacement"),
        (STILL | {"rot_x": [0, 0, np.nan, 0, 0, 0]}, "motion", "rot_x, which is n/a on line 4"),
        (STILL | {"rot_x": np.nan}, "motion", "rot_x, which is n/a on line 2"),
    ],
)
def test_a_family_that_matches_nothing_is_an_error(load, columns, step, message):
    with pytest.raises(InputError, match=f"{message}.*leave '{step}' out of --denoise"):
        load(columns, [step])


def test_global_comes_from_the_file_or_the_data(load):
    found = load({"global_signal": [np.nan, 5, 6, 7, 8, 9], "x": 0}, ["global"])
    assert found.regressors["global_signal"].tolist() == [5, 5, 6, 7, 8, 9]
    assert not found.global_from_data
    assert load(STILL, ["global"]).global_from_data
    assert load_confounds(run_with(), N, ["global", "bandpass"], 0.5).global_from_data


def test_a_missing_or_faulty_file_matters_only_when_needed(load):
    assert load_confounds(run_with(), N, [], 0.5).fd is None
    with pytest.raises(InputError, match=r"no desc-confounds table.*--task-confounds"):
        load_confounds(run_with(), N, ["motion"], 0.5, flag="--task-confounds")
    with pytest.raises(InputError, match="6 rows, but the image has 7"):
        load(STILL, ["motion"], n_volumes=7)
    assert "was not used" in load(STILL, [], n_volumes=7).warnings[0]


@pytest.mark.parametrize(
    ("pattern", "n_components", "n_dummies"),
    [
        ("v20.1.0_srndna/**/*run-1_desc-confounds_regressors.tsv", 10, 0),
        ("v20.1.0_srndna/**/*run-2_desc-confounds_regressors.tsv", 10, 1),
        ("v23.2.0_ds005239/**/*motor_run-1_desc-confounds_timeseries.tsv", 10, 0),
        ("nilearn_confounds/test_desc-confounds_regressors.tsv", 10, 1),
        ("nilearn_confounds/test-v21_desc-confounds_timeseries.tsv", 7, 3),
    ],
)
def test_real_tables(real_data, pattern, n_components, n_dummies):
    (path,) = (real_data / "fmriprep-trees").glob(pattern)
    table = pd.read_csv(path, sep="\t")
    sidecar = path.with_suffix(".json")
    steps = ["acompcor", "motion24", "wm_csf", "global", "scrub"]
    found = load_confounds(run_with(path, sidecar), len(table), steps, 0.5)
    assert found.regressors.shape[1] == n_components + 27
    assert found.non_steady.sum() == n_dummies

    entries = json.loads(sidecar.read_text())
    for mask in ("WM", "CSF"):
        kept = [n for n in table if entries.get(n, {}).get("Mask") == mask]
        strongest = sorted(kept, key=lambda name: -entries[name]["SingularValue"])[:5]
        assert [name for name in found.regressors if name in kept] == strongest


@pytest.mark.parametrize("tree", ["v20.1.0_srndna", "v23.2.0_ds005239"])
def test_derived_terms_equal_fmripreps_own(real_data, tmp_path, tree):
    (path,) = (real_data / "fmriprep-trees" / tree).rglob("*run-1_desc-confounds_*.tsv")
    table = pd.read_csv(path, sep="\t")
    motion = write(tmp_path / "m.tsv", table[list(MOTION_COLUMNS)].to_csv(sep="\t", index=False))
    found = load_confounds(run_with(motion), len(table), ["motion24", "scrub"], 0.5)
    assert np.allclose(found.regressors[1:], table[found.regressors.columns][1:], atol=1e-6)
    assert np.allclose(found.fd[1:], table["framewise_displacement"][1:], atol=1e-4)
