import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.glm import compute_contrast, compute_fixed_effects
from nilearn.glm.first_level import mean_scaling, run_glm
from nilearn.image import smooth_img
from scipy.signal import lfilter

from bids_lateral.errors import UnusableDataError
from bids_lateral.methods.task.design import design_matrix
from bids_lateral.methods.task.glm import combine_runs, fit_run

WEIGHTS = {"a": 1, "b": -1}


def design_of(volumes=150, censored=(), seed=0, rapid=False):
    rng = np.random.default_rng(seed)
    onsets = np.arange(10, 2 * volumes, 5 if rapid else 30)
    kinds = rng.choice(["a", "b"], onsets.size) if rapid else np.resize(["a", "b"], onsets.size)
    events = pd.DataFrame({"onset": onsets, "duration": 1 if rapid else 20, "trial_type": kinds})
    motion = pd.DataFrame(rng.normal(size=(volumes, 6)).cumsum(axis=0))
    keep = ~np.isin(np.arange(volumes), censored)
    return design_matrix(np.arange(volumes) * 2.0, events, motion, keep)


def series(design, size=300, seed=0):
    rng = np.random.default_rng(seed)
    noise = [
        lfilter([1], [1, -rho], rng.normal(size=len(design)))
        for rho in rng.uniform(-0.3, 0.9, size)
    ]
    return np.float32(10_000 + 10 * (noise + np.outer(rng.normal(0, 2, size), design["a"])))


def fit(data, design, resamples=0):
    return fit_run(data, design, {"c": WEIGHTS}, resamples, np.random.default_rng(0))["c"]


def by_nilearn(data, design):
    scaled = mean_scaling(data.T.astype(float))[0]
    vector = np.array([WEIGHTS.get(name, 0.0) for name in design])
    return compute_contrast(*run_glm(scaled, design.to_numpy()), vector)


@pytest.mark.parametrize("rapid", [False, True])
@pytest.mark.parametrize("censored", [(), (0, 1, 60, 61, 149)])
def test_a_run_equals_nilearns(censored, rapid):
    design = design_of(censored=censored, rapid=rapid)
    data = series(design, 2000)
    data[:, censored] += 3000
    ours, theirs = combine_runs([fit(data, design)]), by_nilearn(data, design)
    assert ours.dof == theirs.dof
    assert ours.percent
    # Rounding can move a rare location into the next of the bins of ρ.
    for mine, expected in [
        (ours.t, theirs.stat()),
        (ours.z, theirs.z_score()),
        (ours.effect, theirs.effect_size()),
        (ours.variance, theirs.effect_variance()),
    ]:
        assert np.isclose(mine, expected, rtol=1e-4, atol=1e-4).mean() > 0.998
    assert np.allclose(ours.t, theirs.stat(), rtol=0.02, atol=0.02)


@pytest.mark.filterwarnings("ignore")
def test_runs_combine_as_in_nilearn():
    designs = [design_of(150), design_of(90, seed=1)]
    runs = [(series(design, seed=seed), design) for seed, design in enumerate(designs)]
    theirs = [by_nilearn(*run) for run in runs]

    def image(values):
        return nib.Nifti1Image(np.reshape(values, (10, 10, 3)).astype(float), np.eye(4))

    expected = compute_fixed_effects(
        [image(run.effect_size()) for run in theirs],
        [image(run.effect_variance()) for run in theirs],
        mask=image(np.ones(300)),
        precision_weighted=True,
        dofs=[run.dof for run in theirs],
    )
    ours = combine_runs([fit(*run) for run in runs])
    for mine, their in zip((ours.effect, ours.variance, ours.t, ours.z), expected, strict=True):
        assert np.allclose(mine, their.get_fdata().ravel(), rtol=1e-3, atol=1e-4)


def test_scaling_changes_units_but_never_t():
    design = design_of()
    data = series(design)
    centred = data - data.mean(axis=1, keepdims=True)
    edge = np.vstack([centred[:5] - 50, centred[5:10], data[10:]])
    plain, *others = (combine_runs([fit(d, design)]) for d in (data, data * 4, centred, edge))
    assert [other.percent for other in others] == [True, False, True]
    assert np.allclose(others[0].effect, plain.effect)
    assert np.allclose(others[1].effect, plain.effect * data.mean(axis=1) / 100, atol=1e-3)
    for other in others:
        assert np.allclose(other.t, plain.t, atol=1e-3)


def test_redundant_confounds_cost_nothing():
    design = design_of()
    data = series(design)
    plain, padded = fit(data, design), fit(data, design.assign(twin=design["0"] * 2, empty=0.0))
    assert padded.dof == plain.dof
    assert np.allclose(padded.effect, plain.effect, atol=1e-5)


@pytest.mark.filterwarnings("error")
def test_series_without_noise_or_numbers_are_missing_and_harm_no_other():
    design = design_of(censored=[9])
    data = series(design)
    expected = fit(data[5:], design, 100)
    data[0], data[1], data[2, 3], data[3, 3], data[4] = 0, 0.1, np.nan, np.inf, 7
    data[4, 9] = 500
    found = fit(data, design, 100)
    assert np.isnan([found.effect[:5], found.variance[:5], combine_runs([found]).z[:5]]).all()
    assert np.allclose(found.take(np.arange(5, 300)).null_maps, expected.null_maps, atol=1e-3)


def test_unusable_runs_say_why():
    with pytest.raises(UnusableDataError, match="degrees of freedom"):
        fit(np.ones((3, 40), np.float32), design_of(40, censored=range(25)))
    with pytest.raises(UnusableDataError, match="no location"):
        fit(np.ones((3, 150), np.float32), design_of())
    with pytest.raises(ValueError, match="150 volumes"):
        fit(np.ones((150, 3), np.float32), design_of())


@pytest.mark.parametrize(
    ("designs", "white"),
    [
        ([{}], 0),
        ([{}], 1.5),
        ([{"rapid": True}], 1.5),
        ([{"censored": range(5, 150, 8)}], 1.5),
        ([{}, {"volumes": 60, "seed": 1}], 1.5),
    ],
)
def test_null_maps_and_scale_errors_are_as_large_as_the_errors_they_stand_for(designs, white):
    rng = np.random.default_rng(0)
    runs = []
    for design in (design_of(**options) for options in designs):
        slow, fast = rng.normal(size=(2, 5000, len(design) + 20))
        noise = (lfilter([1], [1, -0.75], slow) + white * fast)[:, 20:]
        runs.append(fit(np.float32(noise), design, 100))
    found = combine_runs(runs)
    assert found.null_maps.std() == pytest.approx(found.t.std(), rel=0.08)
    assert found.scale_errors.std() == pytest.approx(np.log(found.variance).std() / 2, rel=0.15)


def test_auditory_map_agrees_with_spm(real_data):
    study = real_data / "task-auditory"
    (bold,) = study.glob("derivatives/fmriprep/sub-01/func/*_bold.nii.gz")
    spm = nib.load(study / "expected/spmT_0001.nii.gz").get_fdata()
    inside = np.isfinite(spm) & (spm != 0)
    data = smooth_img(bold, 6).get_fdata(dtype=np.float32)[inside]
    events = pd.read_csv(study / "task-auditory_events.tsv", sep="\t")
    design = design_matrix(np.arange(84) * 7.0 + 3.5, events, pd.DataFrame(), np.ones(84, bool))
    effects = fit_run(data, design, {"c": {design.columns[0]: 1}}, 0, np.random.default_rng(0))
    assert np.corrcoef(combine_runs([effects["c"]]).t, spm[inside])[0, 1] >= 0.97
