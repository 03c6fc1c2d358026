import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from bids_lateral.cli import maps, scan
from bids_lateral.cli.app import main
from bids_lateral.cli.limits import available_cpus, available_memory_gb
from bids_lateral.cli.parser import build_parser, settings_from
from bids_lateral.settings import ContrastSpec
from bids_lateral.version import __version__
from tests.studies import run
from tools.boutiques_descriptor import describe
from tools.options_page import page

ROOT = Path(__file__).parents[2]


def parse(*options):
    return settings_from(build_parser().parse_args(["in", "out", "participant", *options]))


def test_fmriprep_spellings():
    settings = parse(
        *("--participant_label", "sub-01", "02", "--participant-label", "01"),
        *("--n_cpus", "3", "--mem_gb", "2048M", "--task_id", "verbs", "--no_seeds"),
    )
    assert settings.participants == ("01", "02")
    assert (settings.nprocs, settings.mem_gb, settings.tasks) == (3, 2, ("verbs",))
    assert not settings.seed.enabled


def test_defaults_and_overrides():
    assert parse().denoise == ("acompcor", "motion", "scrub", "bandpass")
    assert (parse().task_fwhm, parse().rest_fwhm, parse().reports) == (8, 6, True)
    settings = parse("--denoise", "none", "--smoothing-fwhm", "0", "--contrast", "a:b=c:1 - d")
    assert (settings.denoise, settings.task_fwhm, settings.rest_fwhm) == ((), 0, 0)
    assert settings.contrasts == (ContrastSpec("b", "c:1 - d", "a"),)


@pytest.mark.parametrize(
    "options",
    [
        ["--smoothing-fwhm", "nan"],
        ["--nprocs", "0"],
        ["--resamples", "99"],
        ["--contrast", "../up=a"],
        ["--participant-label", "../01"],
        ["--roi", f"a/b={__file__}"],
        ["--language-mask", "absent.nii"],
        ["--denoise", "aroma"],
    ],
)
def test_bad_value_names_its_option(options, capsys):
    with pytest.raises(SystemExit, match="2"):
        parse(*options)
    assert options[0] in capsys.readouterr().err


@pytest.mark.parametrize(
    "options", [["--denoise", "none", "motion"], ["--contrast", "a=b", "--contrast", "a=c"]]
)
def test_contradictions_are_refused(options, capsys):
    assert main(["in", "out", "participant", *options]) == 2
    assert options[0] in capsys.readouterr().err


@pytest.mark.parametrize("command", ["app", "maps", "demo"])
@pytest.mark.parametrize(("flag", "words"), [("--help", "medical"), ("--version", __version__)])
def test_help_and_version_need_no_heavy_library(command, flag, words):
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['numpy', 'nipype', 'bids', 'rich']));"
        f"from bids_lateral.cli.{command} import main; main(['{flag}'])"
    )
    assert words in subprocess.check_output([sys.executable, "-c", script], text=True)


def test_dry_run_shows_the_plan_and_writes_nothing(small_study, tmp_path, capsys):
    assert run(small_study, tmp_path / "out", "--dry-run") == 0
    shown = capsys.readouterr().out
    for words in ("FC-HC", "contrast generate", "task-verbs_events.tsv", "TR 2 s"):
        assert words in shown
    assert not (tmp_path / "out").exists()


def test_graph_and_linear_plugin(small_study, small_outputs, tmp_path):
    (tmp_path / "plugin.yml").write_text("plugin: Linear")
    out = tmp_path / "out"
    assert run(small_study, out, "--write-graph", "--use-plugin", tmp_path / "plugin.yml") == 0
    graph = (out / "logs" / "graph.dot").read_text()
    assert graph.startswith("digraph")
    edges = re.findall(r"^ *(\S.*?) -> (\S.*?)[ ;\[]", graph, re.MULTILINE)
    for first, second in (("glm", "indices"), ("fchc", "indices"), ("summary", "report")):
        assert any(first in a and second in b for a, b in edges)
    name = "sub-01/sub-01_laterality.tsv"
    assert (out / name).read_text() == (small_outputs / name).read_text()


@pytest.mark.parametrize("text", ["plugin: Nonesuch", "- a list", "plugin: SLURM", "{"])
def test_unusable_plugin_file(small_study, tmp_path, capsys, text):
    (tmp_path / "plugin.yml").write_text(text)
    assert run(small_study, tmp_path / "out", "--use-plugin", tmp_path / "plugin.yml") == 2
    assert "plugin.yml" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "words"),
    [
        *((name, "returns before") for name in ("CondorDAGMan", "SomaFlow", "SLURMGraph")),
        ("Debug", "does not run the steps"),
    ],
)
def test_a_plugin_that_would_not_finish_the_work_is_refused(
    small_study, tmp_path, capsys, name, words
):
    (tmp_path / "plugin.yml").write_text(f"plugin: {name}")
    options = ("--use-plugin", tmp_path / "plugin.yml", "-w", tmp_path / "work")
    assert run(small_study, tmp_path / "out", *options) == 2
    assert words in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_descriptor_citation_and_manual_follow_the_code():
    assert json.loads((ROOT / "boutiques.json").read_text()) == describe()
    assert f"version: {__version__}\n" in (ROOT / "CITATION.cff").read_text()
    manual = (ROOT / "docs" / "options.md").read_text()
    assert manual == page()
    flags = [item.get("command-line-flag") for item in describe()["inputs"]]
    assert [flag for flag in flags if flag and f"`{flag}" not in manual] == []


@pytest.fixture
def big_host(monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda pid: range(64), raising=False)
    monkeypatch.setattr("os.sysconf", {"SC_PHYS_PAGES": 2**26, "SC_PAGE_SIZE": 4096}.get)


@pytest.mark.parametrize(
    ("files", "environ", "cpus", "gb"),
    [
        ({}, {}, 64, 256),
        ({}, {"SLURM_CPUS_PER_TASK": "4", "SLURM_MEM_PER_CPU": "2048"}, 4, 8),
        ({}, {"SLURM_CPUS_ON_NODE": "6", "SLURM_MEM_PER_NODE": "0"}, 6, 256),
        (
            {
                "proc/self/cgroup": "0::/job/step",
                "sys/fs/cgroup/job/step/cpu.max": "max 100000",
                "sys/fs/cgroup/job/step/memory.max": "max",
                "sys/fs/cgroup/job/cpu.max": "250000 100000",
                "sys/fs/cgroup/job/memory.max": str(4 << 30),
            },
            {},
            2,
            4,
        ),
        (
            {
                "proc/self/cgroup": "4:memory:/docker/a\n2:cpu,cpuacct:/docker/a",
                "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "50000",
                "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000",
                "sys/fs/cgroup/memory/memory.limit_in_bytes": str(2 << 30),
            },
            {"SLURM_MEM_PER_NODE": "9000"},
            1,
            2,
        ),
    ],
    ids=["host", "slurm", "slurm-whole-memory", "cgroup2", "cgroup1"],
)
def test_defaults_come_from_the_jobs_limits(big_host, tmp_path, files, environ, cpus, gb):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert available_cpus(environ, tmp_path) == cpus
    assert available_memory_gb(environ, tmp_path) == pytest.approx(0.9 * gb)


@pytest.mark.parametrize("command", [maps, scan])
def test_the_commands_for_one_person_share_the_apps_spellings(command):
    words = ["a.nii", "--output_dir", "out", "--subject", "07", "--lesion_mask=/my_{subject}.nii"]
    settings = settings_from(command.build_parser().parse_args(words))
    assert (settings.output_dir.name, settings.lesion_mask) == ("out", Path("/my_07.nii"))
