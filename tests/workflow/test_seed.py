"""The seed branch on a simulated person with language on the left only, and on a real scan."""

import json
from dataclasses import replace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree

from bids_lateral.brain.io.images import read_map
from bids_lateral.brain.regions.atlas import brain_mask, template_geometry
from bids_lateral.cli.app import main
from bids_lateral.inputs.records import StatMap
from bids_lateral.outputs.connectivity import KEY, read_connectivity, unpack_seed_regions
from bids_lateral.outputs.folder import read_analysis
from bids_lateral.outputs.participant import read_participant
from bids_lateral.outputs.reruns.planning import plan_participant
from bids_lateral.settings import SeedSettings, Settings
from bids_lateral.simulate.dataset import write_study
from bids_lateral.simulate.signals import SYMMETRIC_NETWORKS
from bids_lateral.simulate.study import Person, Study
from bids_lateral.workflow.steps import run_job

STUDY = Study((Person("01", 1.0),), voxel_mm=5.0, task_runs=2, listening_volumes=300)
ITERATIONS = [
    # Planted: the middle temporal site belongs to the network. The hand area and caudate do not.
    {"name": "sts", "seed": "premotor", "area": "BA21", "condition": "generate", "side": "left"},
    {"name": "caudate", "seed": "premotor", "area": "caudate", "p": 0.001},
    {"name": "orphan", "seed": "caudate", "area": "BA39"},
    {"name": "typo", "seed": "broca", "area": "BA21", "condition": "listenning"},
    {"name": "again", "seed": "premotor", "area": "broca_search", "distance_mm": 0, "p": 0.5},
    {"name": "masked", "seed": "wernicke", "mask": "front.nii.gz", "condition": "listening"},
]


class Stored:
    """What a seed analysis wrote under ``folder``."""

    def __init__(self, folder, analysis):
        assert analysis.failures == []
        self.folder, self.analysis = folder, analysis
        self.table = read_connectivity(folder, analysis)
        self.entries = {entry["name"]: entry for entry in analysis.details.get("seed_regions", ())}

    def row(self, condition="rest", seed="broca", pairing="whole"):
        table = self.table.fillna({"condition": ""})
        (row,) = table.query(
            "condition == @condition and seed == @seed and pairing == @pairing"
        ).itertuples()
        return row

    def read(self, file):
        return read_map(self.folder / file, self.analysis.space)

    def map(self, seed, condition):
        maps = self.analysis.details["seed_maps"]
        (file,) = (m["file"] for m in maps if (m["seed"], m["condition"]) == (seed, condition))
        return self.read(file)

    @property
    def regions(self):
        packed = self.read(self.analysis.roles["seed_regions"]).values
        return unpack_seed_regions(packed, self.analysis)


def run(job, folder, localisers=()):
    run_job(job, folder, localisers)
    return Stored(folder, read_analysis(folder))


def rest_only(job, **changes):
    (rest,) = (item for item in job.runs if item.task == "rest")
    return replace(job, runs=(replace(rest, **changes),), localisers=())


def with_task_runs(job, **changes):
    runs = [replace(item, **changes) if item.task == "verbs" else item for item in job.runs]
    return replace(job, runs=tuple(runs))


def with_finished_maps(job, folder, maps):
    """The job localised by finished maps, ``{task: {contrast: values}}``, and their stages."""
    localisers, stages = [], []
    for task, contrasts in maps.items():
        statmaps = []
        for contrast, values in contrasts.items():
            paths = tuple(GEOMETRY.save(values, folder / f"{task}{contrast}"))
            statmaps.append(StatMap("01", None, task, STUDY.space, task, contrast, "t", paths))
        localisers.append(replace(job.localisers[0], task=task, runs=(), statmaps=tuple(statmaps)))
        stages.append(folder / task)
        run_job(localisers[-1], stages[-1])
    return replace(rest_only(job), localisers=tuple(localisers)), stages


def near(x, y, z, radius):
    return np.linalg.norm(GEOMETRY.xyz - (x, y, z), axis=1) < radius


def task_map(*blobs):
    values = np.random.default_rng(0).normal(0, 0.1, GEOMETRY.n)
    for site, height in blobs:
        values[near(*site, 11)] = height
    return np.where(brain_mask(GEOMETRY), values, np.nan).astype(np.float32)


GEOMETRY = template_geometry(STUDY.space, STUDY.voxel_mm)
LEFT_BROCA, RIGHT_BROCA, LEFT_WERNICKE = (-50, 22, 12), (50, 22, 12), (-58, -40, 12)


@pytest.fixture(scope="module")
def bids(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bids")
    write_study(STUDY, folder)
    return folder


@pytest.fixture(scope="module")
def command(bids, tmp_path_factory):
    """The results of the real command, with further iterations."""
    folder = tmp_path_factory.mktemp("command")
    GEOMETRY.save(near(*LEFT_BROCA, 15).astype(np.float32), folder / "front")
    (folder / "more.json").write_text(json.dumps({"iterations": ITERATIONS}))
    options = ["--continuous-task", "listening", "--seed-iterations", folder / "more.json"]
    options += ["--no-reports", "--resamples", 100, "--nprocs", 1]
    assert main(list(map(str, [bids, folder / "out", "participant", *options]))) == 0
    analyses = read_participant(folder / "out", "01").analyses
    return Stored(folder / "out", *(item for item in analyses if item.kind == "seed"))


@pytest.fixture(scope="module")
def job(bids):
    settings = Settings(
        bids, bids / "unused", resamples=100, seed=SeedSettings(continuous_tasks=("listening",))
    )
    return plan_participant(settings, "01").jobs[-1]


@pytest.fixture(scope="module")
def localisers(job, tmp_path_factory):
    folder = tmp_path_factory.mktemp("localiser")
    run_job(job.localisers[0], folder)
    return [folder]


@pytest.fixture(scope="module")
def from_atlas(job, tmp_path_factory):
    return run(rest_only(job), tmp_path_factory.mktemp("atlas"))


def test_the_planted_connection_and_its_rise_while_listening_are_found(command):
    rest, listening = command.row("rest"), command.row("listening")
    assert (rest.seed_source, rest.target_source) == ("localiser", "localiser")
    assert (rest.is_rest, listening.is_rest) == (1, 0)
    assert rest.mean_z > 2 and rest.p_max < 0.001
    assert listening.mean_z > rest.mean_z + 1
    assert not command.table.duplicated(list(KEY)).any()


@pytest.mark.parametrize("condition", ["rest", "listening"])
def test_absent_connections_are_not_found(command, condition):
    assert command.row(condition, pairing="left").p_max < 0.001
    assert command.row(condition, pairing="right").p_max > 0.05
    z = command.map("broca", condition).values
    for x, y, height, _ in (network[0] for network in SYMMETRIC_NETWORKS[:3]):
        assert np.nanmean(z[near(-x, y, height, 12)]) < 1.96


def test_a_side_that_the_localiser_leaves_empty_is_reported_as_empty(command):
    right = command.row(pairing="right_localised")
    assert "wernicke is empty on the right" in right.reason and np.isnan(right.mean_z)
    assert command.row(pairing="left_localised").mean_z > 2
    left, right = command.row(pairing="left"), command.row(pairing="right")
    assert left.seed_source == right.seed_source == "atlas"
    assert left.n_target == pytest.approx(right.n_target, rel=0.1)


def test_the_premotor_region_is_found_at_rest_and_tested_only_in_the_blocks(command):
    regions, xyz = command.regions, GEOMETRY.xyz
    premotor = regions["premotor"]
    assert np.mean(near(-44, 0, 48, 20)[premotor]) > 0.5 and (xyz[premotor, 0] < 0).all()
    assert KDTree(xyz[regions["broca"]]).query(xyz[premotor])[0].min() >= 15
    rows = command.table.query("seed == 'premotor'")
    assert list(rows["condition"]) == ["verbs:baseline", "verbs:generate"]
    assert (rows["data"] == "blocks").all() and (rows["mean_z"] > 0).all()
    maps = [m for m in command.analysis.details["seed_maps"] if m["seed"] == "premotor"]
    assert {m["condition"] for m in maps if m["descriptive"]} == {"rest", "listening"}


def test_further_iterations_swap_the_data_sets(command):
    assert command.entries["sts"]["defined_in"] == "blocks"
    sts = command.row("listening", "sts")
    assert (sts.data, sts.target) == ("steady", "premotor") and sts.p_max < 0.05
    assert command.row("verbs:generate", "masked").target == "wernicke"
    assert near(*LEFT_BROCA, 15)[command.regions["masked"]].all()
    for row in command.table.itertuples():
        assert row.data != command.entries[row.seed]["defined_in"]


def test_iterations_that_find_nothing_say_why(command):
    assert "no caudate cluster" in command.row("", "caudate").reason
    assert "no caudate region" in command.row("", "orphan").reason
    assert "only listening, rest" in command.row("", "typo").reason
    assert any("'listenning'" in warning for warning in command.analysis.warnings)


def test_broca_cannot_be_found_again_and_tested_in_the_data_that_tied_it_to_premotor(command):
    regions = command.regions
    assert regions["again"].any() and not (regions["again"] & regions["broca"]).any()


def test_the_table_can_be_read_off_the_stored_maps(command):
    z = command.map("broca", "rest").values[command.regions["wernicke"]]
    row = command.row()
    assert (row.mean_z, row.max_z, row.n_target) == pytest.approx((z.mean(), z.max(), len(z)), 1e-5)


def test_rest_alone_uses_the_atlas(from_atlas):
    row = from_atlas.row()
    assert (row.seed_source, row.target_source) == ("atlas", "atlas") and row.p_max < 0.05
    assert from_atlas.row("", "premotor").reason == "there are no block runs"
    assert from_atlas.analysis.warnings == []


def test_mirroring_the_data_swaps_the_sides(job, tmp_path):
    # On a grid that is its own mirror image, so that nothing is interpolated.
    image = nib.load(rest_only(job).runs[0].bold[0])
    data, affine = np.asarray(image.dataobj), image.affine.copy()
    affine[0, 3] = -affine[0, 0] * (data.shape[0] - 1) / 2
    found = []
    for name, volumes in (("plain", data), ("mirrored", data[::-1])):
        nib.save(nib.Nifti1Image(volumes, affine), bold := tmp_path / f"{name}.nii")
        brain = volumes.any(axis=3).astype(np.uint8)
        nib.save(nib.Nifti1Image(brain, affine), mask := tmp_path / f"{name}_mask.nii")
        found.append(run(rest_only(job, bold=(bold,), mask=mask), tmp_path / name))
    plain, mirrored = found
    for before, after in (("left", "right"), ("right", "left"), ("whole", "whole")):
        expected = plain.row(pairing=before).mean_z
        assert mirrored.row(pairing=after).mean_z == pytest.approx(expected, abs=0.01)
    assert plain.row(pairing="left").mean_z > plain.row(pairing="right").mean_z + 1


def test_a_failed_localiser_gives_the_atlas(job, from_atlas, tmp_path):
    stored = run(replace(rest_only(job), localisers=job.localisers), tmp_path, [tmp_path / "none"])
    pd.testing.assert_frame_equal(stored.table, from_atlas.table)
    assert "does not localise" in stored.analysis.warnings[0]


def test_tasks_are_averaged_and_each_region_falls_back_alone(job, tmp_path):
    maps = {
        "a": {"x": task_map((LEFT_BROCA, 5), (RIGHT_BROCA, 3), (LEFT_WERNICKE, 5))},
        "b": {"x": task_map()},
    }
    localised, stages = with_finished_maps(job, tmp_path, maps)
    stored = run(localised, tmp_path / "seed", stages)
    assert (stored.row().seed_source, stored.row().target_source) == ("localiser", "atlas")
    assert near(*LEFT_BROCA, 11)[stored.regions["broca"]].all()
    assert set(stored.table["pairing"]) == {"whole", "left", "right"}


def test_one_of_several_finished_contrasts_is_never_guessed(job, tmp_path):
    maps = {"a": {"x": task_map((LEFT_BROCA, 5)), "y": task_map((RIGHT_BROCA, 5))}}
    localised, stages = with_finished_maps(job, tmp_path, maps)
    stored = run(localised, tmp_path / "seed", stages)
    assert stored.row().seed_source == "atlas"
    assert "several contrasts (x, y)" in stored.analysis.warnings[0]


def test_a_lesion_and_its_mirror_image_leave_every_region(job, localisers, command, tmp_path):
    lesion = near(*LEFT_BROCA, 12)
    (path,) = GEOMETRY.save(lesion.astype(np.float32), tmp_path / "lesion")
    stored = run(replace(job, lesions=(path,)), tmp_path / "seed", localisers)
    assert (command.regions["broca"] & lesion).any()
    assert not any((mask & lesion).any() for mask in stored.regions.values())
    left, right = stored.row(pairing="left"), stored.row(pairing="right")
    assert right.n_seed < command.row(pairing="right").n_seed
    assert left.n_seed == pytest.approx(right.n_seed, rel=0.15)


@pytest.mark.parametrize(
    ("duration", "period", "reason"), [(1, 8, "event-related"), (20, 40, "last 20 s at most")]
)
def test_unsuitable_designs_are_skipped(job, localisers, tmp_path, duration, period, reason):
    events = {"onset": np.arange(10, 280, period), "duration": duration, "trial_type": "generate"}
    pd.DataFrame(events).to_csv(path := tmp_path / "events.tsv", sep="\t", index=False)
    stored = run(with_task_runs(job, events=path, confounds=None), tmp_path / "seed", localisers)
    assert reason in stored.row("", "premotor").reason
    assert stored.analysis.warnings == []


def test_block_runs_may_lie_on_another_grid(job, localisers, command, tmp_path):
    runs = []
    for item in job.runs:
        if item.task == "verbs":
            cropped = nib.load(item.bold[0]).slicer[2:, 3:, 6:]
            nib.save(cropped, bold := tmp_path / f"{item.name}.nii")
            item = replace(item, bold=(bold,))
        runs.append(item)
    stored = run(replace(job, runs=tuple(runs)), tmp_path / "seed", localisers)
    maps = [item.map("premotor", "verbs:generate").values for item in (stored, command)]
    assert np.isnan(maps[0]).sum() > np.isnan(maps[1]).sum()
    assert pd.Series(maps[0]).corr(pd.Series(maps[1])) > 0.95


def test_too_much_motion_in_every_run_is_a_skip(job, tmp_path):
    confounds = pd.read_csv(rest_only(job).runs[0].confounds, sep="\t")
    confounds.loc[::3, "framewise_displacement"] = 2
    confounds.to_csv(path := tmp_path / "confounds.tsv", sep="\t", index=False)
    stored = run(rest_only(job, confounds=path), tmp_path / "seed")
    assert "are censored" in stored.analysis.details["skipped"] and stored.table.empty


def test_confounds_are_needed_only_to_scrub(job, tmp_path):
    bare = rest_only(job, confounds=None)
    unscrubbed = replace(bare, settings=replace(job.settings, denoise=("motion", "acompcor")))
    assert run(unscrubbed, tmp_path / "a").row().n_volumes == STUDY.rest_volumes
    run_job(bare, tmp_path / "b")
    assert "scrub cannot do without" in read_analysis(tmp_path / "b").error


def test_smoothing_is_applied_only_when_asked_for(job, from_atlas, tmp_path):
    smooth = replace(rest_only(job), settings=replace(job.settings, smoothing_fwhm=10))
    stored = run(smooth, tmp_path)
    assert [s.analysis.settings["smoothing_fwhm"] for s in (from_atlas, stored)] == [0, 10]
    before, after = (
        np.nanstd(np.diff(item.map("broca", "rest").values)) for item in (from_atlas, stored)
    )
    assert after < 0.8 * before


def test_a_template_without_an_atlas_is_a_skip(job, tmp_path):
    child = replace(rest_only(job, space="MNIPediatricAsym"), space="MNIPediatricAsym")
    assert "no atlas fits" in run(child, tmp_path).analysis.details["skipped"]


def test_a_real_scan_couples_broca_and_wernicke_more_on_the_left(real_data, tmp_path):
    settings = Settings(real_data / "rest-surface", tmp_path, denoise=())
    job = plan_participant(settings, "01").jobs[-1]
    stored = run(job, tmp_path)
    assert stored.row().seed_source == "atlas" and stored.row().mean_z > 0
    assert stored.row(pairing="left").mean_z > stored.row(pairing="right").mean_z > 0
