"""Results are never left in storage that vanishes with a container.

The mount tables are from Apptainer 1.4.5, shortened. `make container-check` runs the real thing.
"""

import tempfile
from pathlib import Path

import pytest

from bids_lateral.cli import app, containers, demo, maps, scan
from bids_lateral.errors import InputError

IMAGE = """\
97 68 0:43 / / rw,nodev,relatime unbindable - overlay overlay rw,lowerdir=/a:/b
135 97 0:42 /etc/passwd /etc/passwd rw,nosuid master:21 - tmpfs tmpfs rw,size=65536k
140 97 254:0 /data/out /out rw,nosuid master:1 - ext4 /dev/vda rw
141 97 254:0 /data/more /my\\040results rw,nosuid master:1 - ext4 /dev/vda rw
142 97 0:28 /job /fast rw master:18 - tmpfs tmpfs rw,size=24683716k
"""
CONTAINED = f"""{IMAGE}\
107 97 0:42 /dev /dev rw,nosuid master:21 - tmpfs tmpfs rw,size=65536k
108 107 0:47 / /dev/shm rw,nosuid,nodev - tmpfs tmpfs rw
131 97 0:42 /home/ann /home/ann rw,nosuid master:21 - tmpfs tmpfs rw,size=65536k
132 97 0:42 /tmp /tmp rw,nosuid master:21 - tmpfs tmpfs rw,size=65536k
143 131 254:0 /data/study /home/ann/study rw master:1 - ext4 /dev/vda rw
"""
# The host's /tmp is in memory here, but outlives the container.
UNCONTAINED = f"""{IMAGE}\
98 97 0:6 / /dev rw master:16 - devtmpfs devtmpfs rw
99 98 0:24 / /dev/shm rw master:17 - tmpfs tmpfs rw
131 97 0:60 /ann /home/ann rw master:5 - nfs4 server:/home rw
132 97 0:30 / /tmp rw master:9 - tmpfs tmpfs rw
"""
TMP_BOUND_ON_TOP = f"{CONTAINED}150 132 254:0 /scratch /tmp rw master:1 - ext4 /dev/vda rw\n"
HOME_COVERED = f"{CONTAINED}150 97 254:0 /home /home rw master:1 - ext4 /dev/vda rw\n"


@pytest.fixture
def mounts(tmp_path, monkeypatch):
    """Pretend to run under Apptainer, with the mount table that the test writes."""
    monkeypatch.setenv("APPTAINER_CONTAINER", "bids-lateral.sif")
    monkeypatch.setattr(containers, "_MOUNT_TABLE", tmp_path / "mountinfo")
    return tmp_path / "mountinfo"


@pytest.mark.parametrize(
    "folder", ["/results", "/output", "/tmp/out", "/home/ann/out", "/dev/shm/out", "/out/../b"]
)
def test_an_unbound_folder_is_refused(mounts, folder):
    mounts.write_text(CONTAINED)
    with pytest.raises(InputError, match=f"output folder .* -B /host/folder:{folder} "):
        containers.require_bound(Path(folder))
    with pytest.raises(InputError, match="work folder"):
        containers.require_bound(Path("/out"), Path(folder))


@pytest.mark.parametrize(
    ("table", "folders"),
    [
        (CONTAINED, ["/out", "/out/new/folder", "/my results", "/fast", "/home/ann/study/out"]),
        (UNCONTAINED, ["/tmp/out", "/home/ann/out", "/dev/shm/out"]),
        (TMP_BOUND_ON_TOP, ["/tmp/out"]),
        (HOME_COVERED, ["/home/ann/out"]),
        ("", ["/results"]),
    ],
    ids=["contained", "uncontained", "bound on top", "parent bound later", "no table"],
)
def test_a_folder_of_the_host_is_accepted(mounts, table, folders):
    mounts.write_text(table)
    assert [name for name in folders if containers._is_discarded(Path(name))] == []


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (app, "in {out} participant"),
        (app, "in {out} participant --reports-only"),
        (app, "in {out} group"),
        (maps, "map.nii -o {out}"),
        (scan, "bold.nii -o {out}"),
        (demo, "{out}"),
    ],
)
def test_every_command_refuses_before_it_writes(mounts, tmp_path, capsys, command, words):
    mounts.write_text(IMAGE)
    assert command.main(words.format(out=tmp_path / "out").split()) == 2
    assert f"-B /host/folder:{tmp_path / 'out'}" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_temporary_files_leave_the_small_session_file_system(mounts, tmp_path):
    before = tempfile.gettempdir()
    mounts.write_text(IMAGE)
    with containers.large_temporary_folder(tmp_path / "out"):
        assert Path(tempfile.mkdtemp()).is_relative_to(tmp_path / "out")
    assert tempfile.gettempdir() == before
    assert list((tmp_path / "out").iterdir()) == []


def test_docker_gets_a_warning_only_for_an_unbound_folder(mounts, monkeypatch, caplog):
    mounts.write_text(IMAGE)
    monkeypatch.delenv("APPTAINER_CONTAINER")
    monkeypatch.setattr(containers, "_DOCKER_MARKERS", [mounts])
    monkeypatch.setattr("os.getppid", lambda: 1)
    containers.require_bound(Path("/out"))
    assert not caplog.text
    containers.require_bound(Path("/results"))
    assert "-v /host/folder:/results" in caplog.text
