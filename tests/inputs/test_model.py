import copy
import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bids_lateral.errors import InputError
from bids_lateral.inputs.records import Run
from bids_lateral.inputs.statsmodel.design import model_design, preview_design
from bids_lateral.inputs.statsmodel.model import read_model
from bids_lateral.methods.task.design import design_matrix
from bids_lateral.methods.task.glm import combine_runs, fit_run

N, TR = 120, 2.0
STARTS = TR * np.arange(N)
WORDS, NOISE = "trial_type.words", "trial_type.noise"
MERGE = {"Name": "Replace", "Input": ["trial_type"], "Replace": {"hit": "words", "miss": "words"}}
FACTOR = {"Name": "Factor", "Input": ["trial_type"]}
CONVOLVE = {"Name": "Convolve", "Input": [WORDS, NOISE], "Model": "spm"}
CONTRAST = {"Name": "words_vs_noise", "ConditionList": [WORDS, NOISE], "Weights": [1, -1]}
NODE = {
    "Level": "Run",
    "Name": "first",
    "GroupBy": ["run", "subject"],
    "Transformations": {"Transformer": "pybids-transforms-v1", "Instructions": []},
    "Model": {"Type": "glm", "X": []},
    "Contrasts": [CONTRAST | {"Test": "t"}],
}
MEAN = {
    "Level": "Subject",
    "Name": "person",
    "GroupBy": ["subject", "contrast"],
    "Model": {"Type": "meta", "X": [1]},
    "DummyContrasts": {"Test": "t"},
}


def document(steps=(MERGE, FACTOR, CONVOLVE), x=(WORDS, NOISE, "trans_*", 1), model=(), **keys):
    node = copy.deepcopy(NODE) | keys
    node["Transformations"]["Instructions"] = list(steps)
    node["Model"] |= {"X": list(x), **dict(model)}
    return {"Name": "m", "BIDSModelVersion": "1.0.0", "Input": {"task": ["a"]}, "Nodes": [node]}


def simulated_events():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "onset": (8 + 7 * np.arange(30) + rng.uniform(0, 3, 30)).round(2),
            "duration": 2.0,
            "trial_type": rng.choice(["hit", "miss", "noise"], 30),
            "rt": rng.uniform(0.4, 1.6, 30).round(2),
            "hand": rng.choice(["left", "right"], 30),
        }
    )


class Study:
    def __init__(self, root):
        self.root, self.func = root, root / "sub-01/func"
        self.func.mkdir(parents=True)
        self.stem = self.func / "sub-01_task-a_run-1"

    def run(self, events=None, n=N, tr=TR, **columns):
        motion = np.random.default_rng(1).normal(size=(2, n))
        table = {
            "trans_x": motion[0],
            "trans_y": motion[1],
            "dvars": np.r_[np.nan, motion[0, 1:] ** 2],
        }
        tables = {
            "events": simulated_events() if events is None else events,
            "desc-confounds_timeseries": pd.DataFrame(table | columns),
        }
        paths = [self.func / f"{self.stem.name}_{name}.tsv" for name in tables]
        for path, table in zip(paths, tables.values(), strict=True):
            table.to_csv(path, sep="\t", index=False, na_rep="n/a")
        files = {"events": paths[0], "confounds": paths[1], "repetition_time": tr}
        return Run("01", None, "a", "MNI152NLin6Asym", self.stem.name, **files)

    def model(self, content):
        (self.root / "model.json").write_text(json.dumps(content))
        return read_model(self.root / "model.json")

    def design(self, content, events=None, times=STARTS, **columns):
        return model_design(self.model(content), self.run(events, **columns), times)

    def pybids_design(self, content):
        from bids import BIDSLayout
        from bids.modeling import BIDSStatsModelsGraph

        (self.root / "dataset_description.json").write_text('{"Name": "s", "BIDSVersion": "1.9.0"}')
        (self.root / "task-a_bold.json").write_text(json.dumps({"RepetitionTime": TR}))
        image = nib.Nifti1Image(np.zeros((2, 2, 2, N), "f4"), np.eye(4))
        image.to_filename(f"{self.stem}_bold.nii")
        graph = BIDSStatsModelsGraph(BIDSLayout(self.root, validate=False), content)
        graph.load_collections()
        return graph.root_node.run(missing_values="fill", transformation_history=True)[0]


@pytest.fixture
def study(tmp_path):
    return Study(tmp_path)


def canonical(events, times):
    """The package's own design, which is nilearn's."""
    return design_matrix(times, events, pd.DataFrame(), np.ones(len(times), bool))


def assert_alike(ours, theirs, within=0.03):
    assert np.abs(np.asarray(ours) - np.asarray(theirs)).max() < within * np.ptp(theirs)


@pytest.mark.filterwarnings("ignore")
def test_the_design_is_pybids_own(study):
    steps = [
        MERGE,
        FACTOR,
        {"Name": "Demean", "Input": ["rt"]},
        {"Name": "Product", "Input": [WORDS, "rt"], "Output": "slow"},
        {"Name": "Copy", "Input": [WORDS], "Output": ["left"]},
        {"Name": "Filter", "Input": ["left"], "By": ["hand"], "Query": "hand == 'left'"},
        {"Name": "Demean", "Input": ["trans_x"]},
        CONVOLVE | {"Derivative": True},
        {"Name": "Convolve", "Input": ["slow", "left"], "Model": "glover"},
    ]
    content = document(steps, ["trial_type.*", "slow", "left", "trans_*", "dvars", 1])
    ours = study.design(content)
    theirs = study.pybids_design(content)
    assert {*ours.conditions, *ours.confounds, "intercept"} == set(theirs.X)
    assert list(ours.confounds) == ["trans_x", "trans_y", "dvars"]
    np.testing.assert_allclose(ours.confounds, theirs.X[list(ours.confounds)], atol=1e-12)
    fine = theirs.trans_hist[-1].output
    # pybids' last step filters, and spreads its samples from the run's start to its very end.
    spread = ours.task_regressors(np.linspace(0, N * TR - 0.1, N))
    for name, column in ours.task_regressors(STARTS).items():
        np.testing.assert_allclose(column, fine[name].values.to_numpy()[::20, 0], atol=1e-6)
        assert np.corrcoef(spread[name], theirs.X[name])[0, 1] > 0.995
    (contrast,) = theirs.contrasts
    weights = dict(zip(contrast.conditions, contrast.weights, strict=True))
    assert ours.weights == {"wordsVsNoise": weights}


@pytest.mark.filterwarnings("ignore")
def test_the_map_is_nilearns(study):
    from nilearn.glm.first_level import FirstLevelModel

    design = study.design(document(), times=STARTS + 1)
    events = simulated_events().replace({"hit": "words", "miss": "words"}).iloc[:, :3]
    rng = np.random.default_rng(2)
    response = canonical(events, STARTS + 1)["words"].to_numpy()
    data = (100 + rng.normal(size=(216, N)) + rng.normal(0, 4, (216, 1)) * response).astype("f4")
    mask = nib.Nifti1Image(np.ones((6, 6, 6), "u1"), np.eye(4))
    peer = FirstLevelModel(
        t_r=TR, slice_time_ref=0.5, hrf_model="spm", high_pass=1 / 128, mask_img=mask
    ).fit(nib.Nifti1Image(data.reshape(6, 6, 6, N), np.eye(4)), events, design.confounds)
    expected = peer.compute_contrast("words - noise", output_type="stat").get_fdata().ravel()
    effects = fit_run(data, design.matrix(np.ones(N, bool)), design.weights, 20, rng)
    t = combine_runs([effects["wordsVsNoise"]]).t
    assert np.corrcoef(t, expected)[0, 1] > 0.998
    assert np.polyfit(expected, t, 1)[0] == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize(("n", "tr"), [(120, 2.0), (335, 0.72), (301, 0.8), (35, 7.0)])
def test_task_regressors_follow_the_frame_times_and_can_be_shifted(study, n, tr):
    times = tr * (0.5 + np.arange(n))
    design = study.design(document(), times=times, n=n, tr=tr)
    events = simulated_events().query("trial_type == 'noise'")
    fine = np.arange(0, 250, 0.5)
    for delay in (0, 4):
        late = canonical(events.assign(onset=events.onset + delay), fine)["noise"]
        assert_alike(design.task_regressors(times - delay)[NOISE], np.interp(times, fine, late))
    assert design.confounds.shape == (n, 2)


def test_a_run_without_a_condition_keeps_its_other_contrasts(study):
    names = ["trial_type.hit", "trial_type.miss"]
    steps = [
        FACTOR,
        {"Name": "Or", "Input": names, "Output": WORDS},
        CONVOLVE | {"Input": [WORDS, NOISE, names[1]]},
    ]
    errors = {"Name": "errors", "ConditionList": [names[1]], "Weights": [1]}
    content = document(steps, [WORDS, NOISE, names[1]], Contrasts=[CONTRAST, errors])
    design = study.design(content, simulated_events().replace("miss", "hit"))
    assert (
        list(design.weights) == ["wordsVsNoise"] and "trial_type.miss" in design.lacking["errors"]
    )
    assert "has no trial_type.miss" in design.warnings[0]
    merged = study.design(document())
    pd.testing.assert_frame_equal(design.task_regressors(STARTS), merged.task_regressors(STARTS))


def test_gaps_in_the_events_cost_only_their_own_rows(study):
    events = simulated_events()
    events.loc[2, "rt"] = events.loc[3, "trial_type"] = None
    steps = [MERGE, FACTOR, CONVOLVE | {"Input": ["trial_type.*", "rt"]}]
    design = study.design(document(steps, ["trial_type.*", "rt"]), events)
    assert design.conditions == (NOISE, WORDS, "rt") and "rt is n/a" in design.warnings[0]
    without = study.design(document(steps, ["trial_type.*", "rt"]), events.drop(2))
    assert_alike(*(d.task_regressors(STARTS)["rt"] for d in (design, without)), within=1e-9)


def test_conditions_are_split_by_a_second_column(study):
    steps = [
        {"Name": "Replace", "Input": ["trial_type"], "Replace": {"HitNow": "words"}},
        FACTOR,
        {"Name": "Split", "Input": [WORDS], "By": ["hand"]},
        {"Name": "Convolve", "Input": [f"{WORDS}.*"]},
    ]
    events = simulated_events().replace("hit", "HitNow")
    content = document(steps, [f"{WORDS}.*", "trans_x"], Contrasts=[], DummyContrasts={"Test": "t"})
    design = study.design(content, events)
    assert list(design.weights) == ["trialTypeWordsHandLeft", "trialTypeWordsHandRight"]
    expected = canonical(events.query("trial_type == 'HitNow' and hand == 'left'"), STARTS)
    assert_alike(design.task_regressors(STARTS)[f"{WORDS}.hand[left]"], expected["HitNow"])


def test_a_gap_does_not_rename_numeric_codes(study):
    events = simulated_events().assign(correct=["1", "0", None] * 10)
    steps = [{"Name": "Split", "Input": "rt", "By": "correct"}, FACTOR | {"Input": "correct"}]
    content = document(steps, ["rt.*", "correct.*"], Contrasts=[], DummyContrasts={})
    assert set(study.design(content, events).conditions) == {
        *("rt.correct[0]", "rt.correct[1]", "rt.correct[n/a]"),
        *("correct.0", "correct.1"),
    }


def test_events_that_the_model_leaves_out_are_named(study):
    assert not study.design(document()).warnings
    events = simulated_events().replace("miss", "Miss").assign(modulation=2)
    assert "modulation, trial_type.Miss" in study.design(document(), events).warnings[0]


def test_the_hrf_key_is_a_convolution(study):
    hrf = {"HRF": {"Variables": [WORDS, NOISE], "Model": "spm + derivative"}}
    by_key = study.design(document([MERGE, FACTOR], model=hrf)).task_regressors(STARTS)
    steps = [MERGE, FACTOR, CONVOLVE | {"Derivative": True}]
    by_step = study.design(document(steps, ["trial_type.*"])).task_regressors(STARTS)
    pd.testing.assert_frame_equal(by_key, by_step, check_like=True)
    with pytest.raises(InputError, match="already a time course"):
        study.design(document(model=hrf))
    assert "without Convolve" in study.design(document([MERGE, FACTOR])).warnings[0]


def test_the_high_pass_is_the_models(study):
    def drifts(content):
        keep = np.arange(N) != 5
        matrix = study.design(content, cosine00=np.cos(STARTS / 76)).matrix(keep)
        assert {"spike_5", "constant"} <= set(matrix) and (matrix.index == STARTS).all()
        return matrix.filter(like="drift").shape[1]

    # A run of 240 s has a cosine for each 1/480 Hz.
    assert drifts(document()) == 3
    assert drifts(document(model={"Options": {"HighPassFilterCutoffHz": 0.02}})) == 9
    assert drifts(document(x=[WORDS, NOISE, "cosine*"])) == 0


def test_absent_confounds_are_refused_unless_a_run_may_have_none(study):
    design = study.design(document(x=[WORDS, NOISE, "non_steady_state*", "motion_outlier00"]))
    assert design.confounds.empty
    for name in ("csf", "rot_*"):
        with pytest.raises(InputError, match=f"X names '{name[:3]}"):
            preview_design(study.model(document(x=[WORDS, NOISE, name])), study.run())
    with pytest.raises(InputError, match="n/a at volume 8"):
        study.design(document(), trans_z=np.where(np.arange(N) == 7, np.nan, 1))


def test_confounds_are_transformed_too(study):
    steps = [MERGE, FACTOR, CONVOLVE, {"Name": "Scale", "Input": ["trans_x"]}]
    scaled = study.design(document(steps)).confounds["trans_x"]
    assert (scaled.mean(), scaled.std()) == pytest.approx((0, 1))
    steps[3] = {"Name": "Product", "Input": [WORDS, "trans_x"], "Output": "both"}
    with pytest.raises(InputError, match="not sampled at the same times"):
        study.design(document(steps))


def test_input_selects_runs(study):
    wanted = {"task": "a", "run": [1, "02"], "direction": ["AP"]}
    model = study.model(document() | {"Input": wanted})
    names = ["dir-AP_run-01", "dir-AP_run-2", "dir-AP_run-3", "dir-PA_run-1", "run-1"]
    runs = [Run("01", None, "a", "fsLR", f"sub-01_task-a_{name}") for name in names]
    assert [model.selects(run) for run in runs] == [True, True, False, False, False]
    assert model.selection["task"] == ("a",)
    assert [c.name for c in model.contrasts] == ["wordsVsNoise"]


def with_node(node, **keys):
    content = document()
    return content | {"Nodes": [*content["Nodes"], node], **keys}


def test_means_above_the_run_are_accepted_and_named(study):
    assert "fixed effects" in study.model(with_node(MEAN)).warnings[0]
    group = MEAN | {"Level": "Dataset", "GroupBy": ["contrast"]}
    assert "'person' is not fitted" in study.model(with_node(group)).warnings[0]


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (document(model={"Formula": "0 + a"}), "Formula"),
        (document(model={"Software": {"SPM": {"SerialCorrelation": "FAST"}}}), "Software"),
        (document(model={"Options": {"LowPassFilterCutoffHz": 0.1}}), "LowPass"),
        (document(model={"Options": {"HighPassFilterCutoffHz": 128}}), "in Hz"),
        (document(model={"Options": {"Mask": {"label": ["GM"]}}}), "Mask"),
        (document(model={"HRF": {"Variables": [WORDS], "Model": "afni"}}), "afni"),
        (document([CONVOLVE | {"Model": "fir"}]), "fir"),
        (document([CONVOLVE | {"Derivatives": True}]), "Derivatives"),
        (document([{"Name": "Concatenate", "Input": ["a"]}]), "Concatenate"),
        (document([{"Name": "Filter", "Input": ["rt"], "Query": "rt.to_csv('x')"}]), "Query"),
        (document([{"Name": "Split", "Input": ["rt"], "By": ["print(1)"]}]), "By"),
        (document(Contrasts=[CONTRAST | {"Test": "F"}]), "words_vs_noise.*'F'"),
        (document(Contrasts=[CONTRAST | {"Weights": [1]}]), "one weight"),
        (document(Contrasts=[CONTRAST, CONTRAST | {"Name": "wordsVsNoise"}]), "two contrasts"),
        (document(Contrasts=[]), "no contrast"),
        (document(x=[WORDS]), "trial_type.noise"),
        (document(GroupBy=["subject"]), "GroupBy"),
        (document() | {"Input": {"desc": "denoised"}}, "desc"),
        (document() | {"Nodes": 3}, "Nodes"),
        (with_node(NODE | {"Name": "second"}), "2 nodes"),
        (with_node(MEAN | {"Model": {"X": [1, "age"]}}), "node 'person'"),
        (
            with_node(
                MEAN, Edges=[{"Source": "first", "Destination": "person", "Filter": {"run": 1}}]
            ),
            "Filter",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_honoured_is_refused_by_name(study, content, named):
    with pytest.raises(InputError, match=named):
        study.model(content)
