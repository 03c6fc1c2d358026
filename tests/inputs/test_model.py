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
from bids_lateral.methods.task.design import contrast_filter, design_matrix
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
    assert design.conditions == (NOISE, WORDS, "rt")
    assert "1 event(s) whose trial_type is n/a" in design.warnings[0]
    assert "1 event(s) whose rt is n/a" in design.warnings[1]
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


SESSION_MEAN = MEAN | {"Level": "Session", "GroupBy": ["subject", "session", "contrast"]}
FIRST_RUN_ONLY = [{"Source": "first", "Destination": "person", "Filter": {"run": 1}}]


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (with_node(MEAN), "fixed effects"),
        (with_node(MEAN | {"Level": "Dataset", "Model": {"X": [1, "age"]}}), "group level"),
        (with_node(SESSION_MEAN | {"Model": {"Formula": "1 + age"}}), "'person' is not fitted"),
        (with_node(SESSION_MEAN | {"Contrasts": [{"Weights": [-1]}]}), "'person' is not fitted"),
        (with_node(SESSION_MEAN, Edges=FIRST_RUN_ONLY), "over all the runs"),
        (document(model={"Software": {"SPM": {"SerialCorrelation": "FAST"}}}), "SPM are not used"),
        (
            document(Contrasts=[CONTRAST | {"Name": "any", "Test": "F"}, CONTRAST]),
            "'any' (Test 'F') cannot be used. The side comes from wordsVsNoise",
        ),
    ],
)
def test_parts_that_are_not_carried_out_cost_a_warning(study, content, warning):
    model, plain = study.model(content), study.model(document())
    assert len(model.warnings) == 1 and warning in model.warnings[0]
    assert (model.steps, model.contrasts) == (plain.steps, plain.contrasts)


def test_fixed_effects_within_a_session_need_no_warning(study):
    assert not study.model(with_node(SESSION_MEAN)).warnings


@pytest.mark.parametrize(
    ("group_by", "names", "is_accepted"),
    [
        (["run"], ["task-a_run-1", "task-a_run-2"], True),
        (["subject"], ["task-a"], True),
        ([], ["task-a"], True),
        (["subject", "session"], ["ses-1_task-a", "ses-2_task-a"], True),
        (["subject", "direction"], ["task-a_dir-AP", "task-a_dir-PA"], True),
        (["subject"], ["task-a_run-1", "task-a_run-2"], False),
        (["subject", "task"], ["ses-1_task-a", "ses-2_task-a"], False),
    ],
)
def test_group_by_must_come_to_one_fit_for_each_run(study, group_by, names, is_accepted):
    model = study.model(document(GroupBy=group_by))
    spaces = ("fsLR", "MNI152NLin6Asym")
    runs = [Run("01", None, "a", space, f"sub-01_{name}") for name in names for space in spaces]
    if is_accepted:
        assert model.select(runs) == runs
    else:
        with pytest.raises(InputError, match='Add "run" to GroupBy'):
            model.select(runs)


@pytest.mark.parametrize("inputs", [[WORDS, NOISE], ["trial_type.*"], ["trial_type==words", NOISE]])
def test_levels_need_no_factor_step(study, inputs):
    design = study.design(document([MERGE, CONVOLVE | {"Input": inputs}]))
    expected = study.design(document()).task_regressors(STARTS)
    pd.testing.assert_frame_equal(design.task_regressors(STARTS), expected)


def test_a_mistyped_level_is_named_without_a_factor_step(study):
    design = study.design(document([CONVOLVE]))
    assert not design.contrasts and WORDS in design.lacking["wordsVsNoise"]
    assert "trial_type.hit, trial_type.miss, which the model leaves out" in design.warnings[1]


@pytest.mark.parametrize("offset", [0, 0.5, 0.1, 0.37, 0.123456])
@pytest.mark.parametrize(("n", "tr"), [(120, 2.0), (335, 0.72)])
def test_instants_have_the_area_that_they_have_without_a_model(study, offset, n, tr):
    """Filter leaves one variable with whole onsets, for which pybids picks a coarser grid."""
    words = pd.DataFrame({"onset": np.arange(0, 200, 14.0), "trial_type": "words"})
    noise = pd.DataFrame({"onset": np.arange(7, 207, 14.0) + offset, "trial_type": "noise"})
    events = pd.concat([words, noise]).assign(duration=0.0, one=1)
    steps = []
    for name in ("words", "noise"):
        query = f"trial_type == '{name}'"
        steps += [{"Name": "Filter", "Input": "one", "By": "trial_type", "Query": query}]
        steps[-1]["Output"] = name
    steps += [CONVOLVE | {"Input": ["words", "noise"]}]
    content = document(steps, ["words", "noise"], Contrasts=[], DummyContrasts={})
    times = tr * (0.5 + np.arange(n))
    design = study.design(content, events, times, n=n, tr=tr).task_regressors(times)
    expected = canonical(events, times)
    for name in design:
        assert design[name].sum() * tr == pytest.approx(len(words), rel=0.02)
        # On its coarsest grid, of 0.1 s, pybids' response lags nilearn's by a step or so.
        ours, theirs = design[name][times > 14], expected[name][times > 14]
        assert np.polyfit(theirs, ours, 1)[0] == pytest.approx(1, abs=0.03)
        assert np.corrcoef(ours, theirs)[0, 1] > 0.995


def test_to_dense_keeps_instants(study):
    events = simulated_events().assign(duration=0)
    steps = [MERGE, FACTOR, {"Name": "ToDense", "Input": [WORDS, NOISE]}]
    _, values = study.design(document(steps), events).courses[NOISE]
    n_events = (events["trial_type"] == "noise").sum()
    assert values.mean() * N * TR == pytest.approx(n_events, rel=0.02)


def test_every_published_model_with_a_t_contrast_gives_a_design(study, real_data):
    rng = np.random.default_rng(0)
    events = simulated_events().assign(
        trial_type=["word", "pseudoword", "listening"] * 10,
        face_type=["famous", "unfamiliar"] * 15,
        # One model asks for the repetition "famous", where it means the first.
        repetition_type=["1", "2", "famous"] * 10,
        congruent=[0, 1] * 15,
        incongruent=[1, 0] * 15,
    )
    for name in ("gain", "loss", "RT", "distance from indifference", "nuissance1", "nuissance2"):
        events[name] = rng.uniform(1, 20, 30).round(1)
    names = ["framewise_displacement", "trans_z", "rot_x", "rot_y", "rot_z"]
    names += [f"a_comp_cor_0{number}" for number in range(6)]
    run = study.run(events, **{name: rng.normal(size=N) for name in names})
    paths = sorted((real_data / "stats-models").glob("*.json"))
    refused = {}
    for path in paths:
        try:
            model = read_model(path)
        except InputError as error:
            refused[path.name.removesuffix("_smdl.json")] = error.cause
            continue
        design = model_design(model, run, STARTS)
        assert design.contrasts == model.contrasts
        matrix = design.matrix(np.ones(N, bool))
        for weights in design.weights.values():
            estimate = contrast_filter(matrix, weights) @ matrix[list(weights)]
            np.testing.assert_allclose(estimate, list(weights.values()), atol=1e-6)
    assert len(paths) == 21 and len(refused) == 4
    assert "signed t map" in refused.pop("model-FaceRepParametric_desc-fitlins")
    assert all("ds2799" in name and "no contrast" in cause for name, cause in refused.items())


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (document(model={"Formula": "0 + a"}), "Formula"),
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
        (document(Contrasts=[CONTRAST | {"Test": "tt"}]), "Test is 'tt'"),
        (document() | {"Input": {"desc": "denoised"}}, "desc"),
        (document() | {"Nodes": 3}, "Nodes"),
        (with_node(NODE | {"Name": "second"}), "2 nodes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_honoured_is_refused_by_name(study, content, named):
    with pytest.raises(InputError, match=named):
        study.model(content)
