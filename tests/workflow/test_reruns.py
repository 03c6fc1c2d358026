"""Caches, kills and full disks: never a stale or a partial result."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from bids_lateral.analysis.task import fit as task
from bids_lateral.outputs.participant import read_participant
from tests.studies import LEFT, QUICK, RIGHT, copy_study, headline, make_study, one, run, table

needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="workers must inherit the patch")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    make_study(folder / "bids", (LEFT, RIGHT), rest_volumes=0, voxel_mm=9)
    assert run(folder / "bids", folder / "out") == 0
    return folder


@pytest.fixture
def study(finished, tmp_path):
    return copy_study(finished / "bids", tmp_path / "bids")


def assert_same_numbers(found, expected):
    for subject in ("01", "02"):
        pd.testing.assert_frame_equal(table(found, subject), table(expected, subject))


def hidden_files(folder):
    return [path.name for path in folder.rglob(".*") if path.name not in (".bidsignore", ".locks")]


def test_cache_serves_only_unchanged_inputs_and_settings(study, tmp_path):
    out, work = tmp_path / "out", tmp_path / "work"

    def computed_at(*options):
        assert run(study, out, "-w", work, "--participant-label", "01", *options) == 0
        return one(work, "glm/result/analysis.json").stat().st_mtime_ns

    first = computed_at()
    shutil.rmtree(out)
    assert computed_at("--nprocs", 2, "--denoise", "none") == first
    assert headline(out).loc[("task", "frontal"), "verdict"] == "left"

    # Another brain under the same name and modification time.
    bold = one(study, "sub-01*preproc_bold.nii.gz")
    status = bold.stat()
    shutil.copyfile(one(study, "sub-02*preproc_bold.nii.gz"), bold)
    os.utime(bold, ns=(status.st_atime_ns, status.st_mtime_ns))
    second = computed_at()
    assert headline(out).loc[("task", "frontal"), "verdict"] == "right"

    third = computed_at("--smoothing-fwhm", 4)
    sidecar = one(study, "sub-01*preproc_bold.json")
    sidecar.write_text(sidecar.read_text().replace('"StartTime": 1.0', '"StartTime": 0.5'))
    assert first < second < third < computed_at("--smoothing-fwhm", 4)


def test_renamed_contrast_leaves_no_old_map(finished, study, tmp_path):
    out = shutil.copytree(finished / "out", tmp_path / "out")
    assert run(study, out, "--contrast", "words=generate", "--participant-label", "01") == 0
    assert not list((out / "sub-01").rglob("*contrast-generate*"))
    assert set(table(out)["contrast"]) == {"words"}
    assert set(table(out, "02")["contrast"]) == {"generate"}


def test_failed_rerun_sets_the_old_result_aside(finished, study, tmp_path):
    out = shutil.copytree(finished / "out", tmp_path / "out")
    assert run(study, out, "--contrast", "words=typo", "--participant-label", "01") == 1
    assert table(out).empty
    assert not list((out / "sub-01").rglob("*.nii.gz"))
    with zipfile.ZipFile(one(out, "sub-01_*_superseded.zip")) as archive:
        name = "sub-01/sub-01_laterality.tsv"
        assert archive.read(name) == (finished / "out" / name).read_bytes()


def test_rerun_keeps_an_edited_table_and_says_what_is_no_longer_listed(finished, study, tmp_path):
    out = shutil.copytree(finished / "out", tmp_path / "out")
    assert read_participant(out, "01").warnings == []
    stored = one(out, "sub-01_laterality.tsv")
    edited = stored.read_text().replace("\tli\t", "\tmy LI\t", 1)
    stored.write_text(edited)
    assert run(study, out, "--participant-label", "01") == 0
    archive = one(out / "logs", "sub-01_*_superseded.zip")
    assert zipfile.ZipFile(archive).read("sub-01/sub-01_laterality.tsv").decode() == edited
    (warning,) = read_participant(out, "01").warnings
    assert archive.name in warning
    assert_same_numbers(out, finished / "out")


def test_jobs_on_one_persons_sessions_share_the_folders(tmp_path):
    study = make_study(tmp_path / "bids", sessions=("1", "2"), rest_volumes=0, voxel_mm=9)
    options = ("-w", tmp_path / "work", "--session-label")
    jobs = [start(study, tmp_path / "out", *options, session) for session in "12"]
    assert [job.communicate(timeout=300) and job.returncode for job in jobs] == [0, 0]
    assert run(study, tmp_path / "together") == 0
    pd.testing.assert_frame_equal(table(tmp_path / "out"), table(tmp_path / "together"))


@needs_fork
def test_dead_worker_fails_one_person_and_a_rerun_completes(
    finished, study, tmp_path, monkeypatch, capsys
):
    fit = task.fit_task

    def die_on_first(analysis, runs, *others):
        if runs[0].subject == "01":
            os.kill(os.getpid(), signal.SIGKILL)
        return fit(analysis, runs, *others)

    out, options = tmp_path / "out", ("-w", tmp_path / "work", "--nprocs", 2)
    with monkeypatch.context() as patch:
        patch.setattr(task, "fit_task", die_on_first)
        assert run(study, out, *options) == 1
    assert "--mem-gb" in capsys.readouterr().err
    assert "killed" in read_participant(out, "01").failures[0]
    assert not table(out, "02").empty

    assert run(study, out, *options) == 0
    assert_same_numbers(out, finished / "out")


@needs_fork
@pytest.mark.parametrize(("disk", "status"), [("work", 1), ("out", 3)])
def test_full_disk_leaves_nothing_partial(
    finished, study, tmp_path, monkeypatch, capsys, disk, status
):
    def filling(write):
        def write_half(*arguments):
            write(*arguments)
            path = next(p for p in reversed(arguments) if isinstance(p, Path))
            if path.is_relative_to(tmp_path / disk) and "stat-z" in path.name:
                os.truncate(path, 10)
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path))

        return write_half

    out, work = tmp_path / "out", tmp_path / "work"
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "copyfile", filling(shutil.copyfile))
        patch.setattr(Path, "write_bytes", filling(Path.write_bytes))
        assert run(study, out, "-w", work) == status
    message = capsys.readouterr().err
    assert "No space left" in message
    assert "Traceback" not in message
    assert not list(out.rglob("*.nii.gz"))
    assert not hidden_files(out)

    assert run(study, out, "-w", work) == 0
    assert_same_numbers(out, finished / "out")


def start(study, out, *options):
    command = [sys.executable, "-m", "bids_lateral", study, out, "participant", *QUICK, *options]
    return subprocess.Popen(
        list(map(str, command)), stderr=subprocess.PIPE, text=True, start_new_session=True
    )


@pytest.mark.parametrize(
    ("stop", "status"), [(signal.SIGKILL, -signal.SIGKILL), (signal.SIGTERM, 130)]
)
def test_killed_rerun_hides_old_results_and_resumes(finished, study, tmp_path, stop, status):
    out, work = shutil.copytree(finished / "out", tmp_path / "out"), tmp_path / "work"
    job = start(study, out, "-w", work)
    while not any(work.glob("*/*/*/*/result")):
        assert job.poll() is None
        time.sleep(0.01)
    job.send_signal(stop)
    # The workers hold the pipe too, so this returns only once they have all gone.
    assert "Traceback" not in job.communicate(timeout=60)[1]
    assert job.returncode == status

    last = read_participant(out, "02")
    assert last.table.empty
    assert "did not finish" in last.failures[0]
    assert run(study, out, "-w", work) == 0
    assert_same_numbers(out, finished / "out")
    assert not hidden_files(out)
