"""Each option is declared once, and the commands, the library and the interfaces all follow it."""

import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import bids_lateral
from bids_lateral import map_laterality, rest_laterality, task_laterality
from bids_lateral.cli.parser import build_parser, settings_from
from bids_lateral.errors import InputError
from bids_lateral.inputs.plan import Job
from bids_lateral.interfaces import FCHC, GroupTables, LateralityIndices, TaskGLM
from bids_lateral.settings import (
    GroupSettings,
    Options,
    SeedSettings,
    Settings,
    all_options,
    analysis_options,
    make_options,
)
from bids_lateral.workflow import steps
from tests.report.stored import MNI
from tests.studies import one


def parse(*words):
    return settings_from(build_parser().parse_args(["in", "out", "participant", *words]))


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("max_censored", 20, "--max-censored 20"),
        ("max_censored", 0, "--max-censored 0"),
        ("resamples", 2, "--resamples 2"),
        ("resamples", 150.5, "--resamples 150.5"),
        ("random_seed", -1, "--random-seed -1"),
        ("threshold", float("nan"), "--threshold nan"),
        ("threshold", True, "--threshold True"),
        ("smoothing_fwhm", -6, "--smoothing-fwhm -6"),
        ("midline", "wide", "--midline wide"),
        ("regions", ["nonsense"], "--regions nonsense"),
        ("task_confounds", ["moton"], "--task-confounds moton"),
        ("task_confounds", ["none", "motion"], "--task-confounds none motion"),
        ("bold_desc", "a/b", "--bold-desc a/b"),
        ("rois", {"../up": __file__}, f"--roi ../up={__file__}"),
        ("contrasts", {"../up": "a"}, "--contrast ../up=a"),
    ],
)
def test_a_bad_value_is_refused_by_every_route(name, value, words):
    with pytest.raises((SystemExit, InputError)):
        parse(*words.split())
    routes = [
        lambda **given: map_laterality("unread.nii", MNI, **given),
        lambda **given: task_laterality("unread.nii", "unread.tsv", 2, MNI, **given),
        lambda **given: rest_laterality("unread.nii", 2, MNI, **given),
        lambda **given: Settings(Path("in"), Path("out"), **given),
        TaskGLM,
    ]
    for route in routes:
        with pytest.raises(InputError) as refusal:
            route(**{name: value})
        assert refusal.value.source == name


def test_an_input_set_after_construction_is_checked_when_the_interface_runs(tmp_path):
    indices = LateralityIndices(in_file="unread.nii", out_dir=tmp_path)
    indices.inputs.resamples = 2
    with pytest.raises(InputError, match="resamples: 2 is not a whole number of at least 100"):
        indices.run()


@pytest.mark.parametrize(
    ("call", "suggestion"),
    [
        (lambda: map_laterality("a.nii", treshold=3), "threshold"),
        (lambda: map_laterality("a.nii", lesion="b.nii"), "lesion_mask"),
        (lambda: map_laterality("a.nii", seed=1), "random_seed"),
        (lambda: rest_laterality("a.nii", 2, confound="b.tsv"), "confounds"),
        (lambda: task_laterality("a.nii", "b.tsv", 2, fwhm=6), "smoothing_fwhm"),
        (lambda: FCHC(max_censord=0.3), "max_censored"),
        (lambda: GroupTables(covariate=["age"]), "covariates"),
    ],
)
def test_a_mistyped_option_gets_a_suggestion(call, suggestion):
    with pytest.raises(InputError, match=rf"no such option. Did you mean {suggestion}\?"):
        call()


def test_a_model_excludes_contrasts_and_confounds_in_the_library_too():
    for given in ({"contrasts": {"a": "b"}}, {"task_confounds": ["motion"]}):
        with pytest.raises(InputError, match="cannot be combined with --model"):
            task_laterality("a.nii", "b.tsv", 2, model="model.json", **given)


def test_only_programs_may_turn_the_resampling_off():
    assert make_options(resamples=0).resamples == 0
    with pytest.raises(SystemExit):
        parse("--resamples", "0")


@pytest.mark.parametrize(("desc", "fwhm"), [("denoised", 6), ("denoisedSmoothed", 0)])
def test_denoised_series_are_not_denoised_again_by_any_route(small_study, tmp_path, desc, fwhm):
    assert (parse("--bold-desc", desc).denoise, parse("--bold-desc", desc).rest_fwhm) == ((), fwhm)
    assert parse("--bold-desc", desc, "--denoise", "global").denoise == ("global",)

    bold = one(small_study, "*rest*_bold.nii.gz")
    literal = rest_laterality(bold, 2, denoise=(), smoothing_fwhm=fwhm, resamples=0)
    implied = rest_laterality(bold, 2, bold_desc=desc, resamples=0)
    assert implied["li"].equals(literal["li"])

    fit = FCHC(bold_files=bold, repetition_time=2, bold_desc=desc, resamples=0, out_dir=tmp_path)
    recorded = steps.read_analysis(Path(fit.run().outputs.record_file).parent).settings
    assert recorded == implied.result.record.settings


def test_every_field_is_declared():
    classes = (Settings, SeedSettings, GroupSettings)
    names = {field.name for cls in classes for field in fields(cls)}
    assert names - set(all_options()) == {"bids_dir", "output_dir", "seed", "group"}
    assert Options() == make_options()


def test_every_analysis_option_reaches_a_step_of_the_graph(tmp_path):
    settings = Settings(tmp_path, tmp_path)
    jobs = [Job(kind, "01", None, "a", MNI, settings) for kind in ("task", "rest", "seed")]
    made = [step for job in jobs for step in steps.job_steps(job).values()]
    taken = {name for step in made for name in step.inputs.editable_traits()}
    # The plan decides whether there is a seed analysis at all.
    assert set(analysis_options()) - taken == {"enabled"}
    with pytest.raises(InputError, match="no such option"):
        steps._step(FCHC, jobs[1], {"matches_no_trait": 1})


NEW_OPTION = """\
    sharpness: float = option(
        "--sharpness", values.SHARE, 0.5, "a new option", HelpSection.MODELS, commands=Command.ALL
    )
"""
USE_NEW_OPTION = """
import pytest
from bids_lateral import library
from bids_lateral.cli import maps, parser, scan
from bids_lateral.errors import InputError
from bids_lateral.inputs.plan import Job
from bids_lateral.workflow.steps import job_steps

commands = {parser: ["in", "out", "participant"], maps: ["a.nii"], scan: ["a.nii", "-o", "out"]}
for command, words in commands.items():
    built = command.build_parser()
    assert "a new option (default: 0.5)" in built.format_help()
    settings = parser.settings_from(built.parse_args([*words, "--sharpness", "0.25"]))
    for step in job_steps(Job("task", "01", None, "a", "T1w", settings)).values():
        assert step.given_options()["sharpness"] == 0.25
with pytest.raises(InputError, match="sharpness: 2 is not a share"):
    library.map_laterality("a.nii", sharpness=2)

library.map_laterality = lambda runs, **given: print(given["sharpness"]) or exit()
maps.main(["a.nii", "--sharpness", "0.25"])
"""


def test_one_declaration_adds_an_option_everywhere(tmp_path):
    package = tmp_path / "bids_lateral"
    source = Path(bids_lateral.__file__).parent
    shutil.copytree(source, package, ignore=shutil.ignore_patterns("data"))
    (package / "data").symlink_to(source / "data")
    before, properties, after = (source / "settings.py").read_text().partition("    @property\n")
    (package / "settings.py").write_text(before + NEW_OPTION + properties + after)
    printed = subprocess.check_output([sys.executable, "-c", USE_NEW_OPTION], cwd=tmp_path)
    assert printed.strip() == b"0.25"
