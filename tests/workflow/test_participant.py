"""The participant level on simulated people whose side is known."""

import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from bids import BIDSLayout
from nibabel.affines import apply_affine

from tests.studies import (
    LEFT,
    RIGHT,
    copy_study,
    headline,
    make_study,
    one,
    rewrite_images,
    run,
    table,
)

REGIONS = {"hemisphere", "broca", "wernicke", "language", "frontal", "temporal"}
METHODS = {"threshold", "curve", "ave", "ave_sum", "histo", "auc", "top10", "top10_positive"}
MIRROR = np.diag([-1, 1, 1, 1])


def summary(folder, subject="01"):
    return table(folder, subject, "summary").iloc[0]


def test_table_has_every_method_in_every_region(small_outputs):
    rows = table(small_outputs)
    fixed = "participant_id session task contrast space measure roi method li left right n_left"
    assert list(rows)[:17] == f"{fixed} n_right dominance ci_low ci_high verdict".split()
    task = rows[rows["measure"] == "task"]
    assert set(zip(task["roi"], task["method"], strict=True)) == {
        (region, method) for region in REGIONS for method in METHODS | {"bootstrap", "mirror"}
    }
    assert task.loc[task["method"] == "mirror", "dominance"].isna().all()
    assert set(task.loc[task["ci_low"].notna(), "method"]) == {
        "top10",
        "curve",
        "ave",
        "histo",
        "auc",
    }
    assert set(rows["measure"]) == {"task", "fchc", "within", "across"}
    assert headline(small_outputs)[["ci_low", "ci_high", "verdict"]].notna().all(axis=None)


def test_planted_side_is_found(small_outputs):
    rows = headline(small_outputs)
    assert set(rows.loc["task"].loc[["frontal", "temporal", "language"], "verdict"]) == {"left"}
    assert set(rows.loc["fchc"].loc[["frontal", "temporal"], "dominance"]) == {"left"}
    assert summary(small_outputs)["verdict"] == "left"


def test_every_output_has_a_versioned_sidecar_with_sources(small_outputs, small_study):
    func = small_outputs / "sub-01" / "func"
    prefix = "sub-01_task-{}_space-MNI152NLin2009cAsym_"
    expected = [
        *(f"{prefix.format('verbs')}contrast-generate_stat-{s}_statmap" for s in ("t", "z")),
        *(f"{prefix.format('rest')}stat-{s}_boldmap" for s in ("fchc", "within", "across")),
    ]
    assert {f"{name}.nii.gz" for name in expected} <= {path.name for path in func.iterdir()}
    roots = {"raw": small_study, "fmriprep": small_study / "derivatives" / "fmriprep"}
    for path in (*func.glob("*.gz"), *func.glob("*.tsv")):
        sidecar = json.loads((func / f"{path.name.split('.')[0]}.json").read_text())
        assert sidecar["FormatVersion"] == 3
        assert sidecar["Settings"]["language_mask"] == "built-in"
        sources = [source.split(":") for source in sidecar["Sources"]]
        assert sources
        assert all((roots[dataset] / name).exists() for _, dataset, name in sources)


def test_pybids_indexes_the_outputs(small_outputs):
    layout = BIDSLayout(small_outputs, validate=False, is_derivative=True)
    maps = layout.get(subject="01", task="rest", suffix="boldmap", extension=".nii.gz")
    assert len(maps) == 3
    assert maps[0].get_metadata()["Settings"]["smoothing_fwhm"] == 6


def test_mirrored_input_negates_every_index(small_study, small_outputs, tmp_path):
    study = copy_study(small_study, tmp_path / "bids")
    rewrite_images(study, lambda image: nib.Nifti1Image(image.dataobj, MIRROR @ image.affine))
    assert run(study, tmp_path / "out") == 0
    np.testing.assert_allclose(
        table(tmp_path / "out")["li"], -table(small_outputs)["li"], atol=5e-3
    )
    assert summary(tmp_path / "out")["verdict"] == "right"


def test_storage_orientation_changes_nothing(small_study, small_outputs, tmp_path):
    study = copy_study(small_study, tmp_path / "bids")
    rewrite_images(study, lambda image: image.as_reoriented([[2, -1], [0, 1], [1, -1]]))
    assert run(study, tmp_path / "out") == 0
    pd.testing.assert_frame_equal(table(tmp_path / "out"), table(small_outputs), atol=1e-4)


def test_cifti_with_subcortex_takes_the_same_path(tmp_path):
    study = make_study(tmp_path / "bids", (RIGHT,), space="fsLR", rest_volumes=100)
    assert run(study, tmp_path / "out") == 0
    assert summary(tmp_path / "out", "02")["verdict"] == "right"
    assert headline(tmp_path / "out", "02").loc[("fchc", "frontal"), "dominance"] == "right"
    assert nib.load(one(tmp_path / "out", "*stat-t_statmap.dscalar.nii")).shape[1] > 90_000


def test_sessions_runs_and_people_with_one_kind_of_scan(tmp_path):
    options = {"space": "MNI152NLin6Asym", "sessions": ("01", "02"), "voxel_mm": 8}
    study = make_study(tmp_path / "bids", (LEFT,), rest_volumes=0, task_runs=2, **options)
    make_study(study, (RIGHT,), task_volumes=0, rest_runs=2, **options)
    assert run(study, tmp_path / "out", "--nprocs", 2) == 0

    task_only, rest_only = (table(tmp_path / "out", s, "summary") for s in ("01", "02"))
    assert list(task_only["session"]) == ["01", "02"]
    assert set(zip(task_only["verdict"], task_only["evidence"], strict=True)) == {("left", "task")}
    assert set(zip(rest_only["verdict"], rest_only["evidence"], strict=True)) == {("right", "rest")}
    assert rest_only["statement"].str.contains("weaker evidence").all()
    sidecar = one(tmp_path / "out", "sub-01_ses-02_*stat-t_statmap.json")
    assert json.loads(sidecar.read_text())["DegreesOfFreedom"] > 150


def test_runs_on_different_grids_combine(tmp_path):
    study = make_study(tmp_path / "bids", task_runs=2, rest_runs=2)
    other = make_study(tmp_path / "other", task_runs=2, rest_runs=2, voxel_mm=6)
    for path in other.rglob("*run-2*"):
        path.replace(study / path.relative_to(other))
    assert run(study, tmp_path / "out") == 0
    rows = headline(tmp_path / "out")
    assert rows.loc[("task", "frontal"), "verdict"] == "left"
    assert rows.loc[("fchc", "frontal"), "dominance"] == "left"
    assert rows.loc[("task", "frontal"), "coverage_left"] > 0.9


def test_several_tasks_wait_for_task_id(tmp_path, capsys):
    study = make_study(tmp_path / "bids", rest_volumes=0)
    for path in list(study.rglob("*task-verbs*")):
        path.with_name(path.name.replace("verbs", "motor")).write_bytes(path.read_bytes())
    out = tmp_path / "out"
    assert run(study, out) == 0
    assert "--task-id" in capsys.readouterr().err
    assert set(table(out)["task"]) == {"verbs", "motor"}
    assert summary(out)["verdict"] == "inconclusive"

    assert run(study, out, "--task-id", "verbs") == 0
    assert set(table(out)["task"]) == {"verbs", "motor"}
    assert summary(out)["verdict"] == "left"
    assert "motor" not in summary(out)["statement"]


def test_further_contrast_can_dissent_but_not_decide(tmp_path):
    study = make_study(tmp_path / "bids", (LEFT, RIGHT), rest_volumes=0)
    # Second runs in which the same blocks go by another name, and light up the other side.
    func = study / "derivatives" / "fmriprep" / "sub-01" / "func"
    for number, subject in enumerate(("01", "02"), 1):
        for path in list(study.rglob(f"sub-{subject}_task-verbs_[ds]*")):
            path.rename(func / f"sub-01_task-verbs_run-{number}_{path.name.split('_', 2)[2]}")
    events = (study / "task-verbs_events.tsv").read_text()
    (study / "sub-01" / "func").mkdir(parents=True)
    (study / "sub-01" / "func" / "sub-01_task-verbs_run-2_events.tsv").write_text(
        events.replace("generate", "tap")
    )
    contrasts = ("--contrast", "words=generate", "--contrast", "control=tap")
    assert run(study, tmp_path / "out", "--participant-label", "01", *contrasts) == 0
    row = summary(tmp_path / "out")
    assert row["verdict"] == "left"
    assert "Not all results agree" in row["statement"]
    dissent = "the frontal region in the control contrast of the verbs task is right (not counted)"
    assert dissent in row["disagreements"]


def ball(study, centre, radius):
    grid = nib.load(one(study, "*task-verbs*brain_mask.nii.gz"))
    xyz = apply_affine(grid.affine, np.moveaxis(np.indices(grid.shape), 0, -1))
    inside = np.linalg.norm(xyz - centre, axis=-1) < radius
    return nib.Nifti1Image(inside.astype(np.uint8), grid.affine)


def test_lesion_and_its_mirror_leave_both_sides(small_study, small_outputs, tmp_path):
    study = copy_study(small_study, tmp_path / "bids")
    anat = study / "derivatives" / "fmriprep" / "sub-01" / "anat"
    anat.mkdir()
    lesion = ball(study, (-50, 20, 12), 22)
    lesion.to_filename(anat / "sub-01_space-MNI152NLin2009cAsym_label-lesion_roi.nii.gz")
    assert run(study, tmp_path / "out") == 0

    rows = headline(tmp_path / "out")
    for measure in ("task", "fchc"):
        broca = rows.loc[(measure, "broca")]
        assert max(broca["coverage_left"], broca["coverage_right"]) < 0.2
        assert broca["verdict"] == "inconclusive"
        assert "poorly covered" in broca["reason"]
    assert rows.loc[("task", "temporal"), "verdict"] == "left"
    fchc = nib.load(one(tmp_path / "out", "*stat-fchc_boldmap.nii.gz")).get_fdata()
    assert np.isnan(fchc[lesion.get_fdata() > 0]).all()


def test_lesion_in_another_space_is_not_silently_ignored(small_study, tmp_path, capsys):
    study = copy_study(small_study, tmp_path / "bids")
    (study / "sub-01" / "anat").mkdir(parents=True)
    ball(study, (0, 0, 0), 20).to_filename(study / "sub-01/anat/sub-01_label-lesion_roi.nii.gz")
    assert run(study, tmp_path / "out", "--dry-run") == 0
    assert "NOT left out" in capsys.readouterr().out


@pytest.mark.parametrize("fault", ["dropout", "cropped"])
def test_one_sided_signal_loss_never_names_the_other_side(tmp_path, fault):
    study = make_study(tmp_path / "bids", rest_volumes=0)

    def damage(image):
        first_kept = int(apply_affine(np.linalg.inv(image.affine), (-30, 0, 0))[0])
        if fault == "cropped":
            return image.slicer[first_kept:]
        data = image.get_fdata()
        if data.ndim == 4:
            data[:first_kept] = np.random.default_rng(0).normal(50, 10, data[:first_kept].shape)
        return nib.Nifti1Image(data, image.affine)

    rewrite_images(study, damage)
    assert run(study, tmp_path / "out") == 0
    rows = headline(tmp_path / "out").loc["task"]
    assert rows.loc["frontal", "dominance"] != "left"
    assert set(rows["verdict"]) == {"inconclusive"}
    assert "cover too little" in summary(tmp_path / "out")["statement"]


def test_uncensored_artefacts_withhold_the_resting_verdict(tmp_path):
    study = make_study(tmp_path / "bids", task_volumes=0, voxel_mm=9)

    def add_bursts(image):
        data = image.get_fdata()
        if data.ndim == 4:
            patterns = np.random.default_rng(0).normal(0, 80, (*data.shape[:3], 2))
            data[..., [30, 31, 80, 81]] += patterns.repeat(2, axis=-1) * (data[..., :1] > 0)
        return nib.Nifti1Image(data, image.affine)

    rewrite_images(study, add_bursts)
    assert run(study, tmp_path / "out") == 0
    assert headline(tmp_path / "out")["reason"].str.contains("brief artefacts").all()


def test_users_region_is_mirrored_and_measured(tmp_path):
    study = make_study(tmp_path / "bids", rest_volumes=0)
    ball(study, (-44, 0, 48), 14).to_filename(tmp_path / "premotor.nii.gz")
    assert run(study, tmp_path / "out", "--roi", f"premotor={tmp_path / 'premotor.nii.gz'}") == 0
    row = headline(tmp_path / "out").loc[("task", "premotor")]
    assert (row["verdict"], row["coverage_right"]) == ("left", 1)
