"""Notice when a folder exists only inside a container, so that what is written there is lost.

Apptainer (and Singularity) gives a container two kinds of storage that vanish when it exits: the
overlay of ``--writable-tmpfs``, and a small "session" file system in memory, which holds ``/tmp``
and the home folder under ``--contain`` and ``--containall``.
"""

import logging
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from bids_lateral.errors import InputError

logger = logging.getLogger(__name__)

_MOUNT_TABLE = Path("/proc/self/mountinfo")
_APPTAINER_VARIABLES = ("APPTAINER_CONTAINER", "SINGULARITY_CONTAINER")
_DOCKER_MARKERS = (Path("/.dockerenv"), Path("/run/.containerenv"))
# Apptainer writes these files itself, so they show which device is its session file system.
_SESSION_FILES = ("/etc/passwd", "/etc/group", "/etc/resolv.conf", "/.singularity.d/libs")
_MEMORY_FILE_SYSTEMS = ("tmpfs", "ramfs")


@dataclass(frozen=True)
class _Mount:
    """One line of the kernel's mount table."""

    number: str
    parent: str
    device: str
    point: Path
    file_system: str


def require_bound(output_dir: Path, work_dir: Path | None = None) -> None:
    """Refuse folders that Apptainer would discard, and warn of one that Docker may discard.

    Docker keeps a container's files unless it was started with ``--rm``, which cannot be seen from
    inside, so there it is only a warning. Outside a container, this does nothing.

    Parameters
    ----------
    output_dir : Path
        The folder for the results. It need not exist yet.
    work_dir : Path, optional
        The folder for the finished steps, if the user named one.

    Raises
    ------
    InputError
        If either folder is not bound from the host under Apptainer.
    """
    if _in_apptainer():
        for role, folder in (("output", output_dir), ("work", work_dir)):
            if folder and _is_discarded(folder):
                raise InputError(
                    folder,
                    f"the {role} folder exists only inside the container, so its contents would "
                    "be lost when the container exits",
                    f"Bind a folder of the host to it: add -B /host/folder:{folder} to the "
                    "apptainer or singularity command.",
                )
    elif _is_docker_main_process():
        mount = _mount_of(output_dir, _read_mounts())
        if mount and (mount.point == Path("/") or mount.file_system in _MEMORY_FILE_SYSTEMS):
            logger.warning(
                "%s does not seem to be a folder of the host, so the results will be lost with "
                "the container. To keep them, add -v /host/folder:%s to the docker command.",
                output_dir,
                output_dir,
            )


@contextmanager
def large_temporary_folder(bound_dir: Path) -> Iterator[None]:
    """Put temporary files in ``bound_dir`` if they would go to Apptainer's session file system.

    That holds 64 MB by default, which is too little for the intermediate files of real scans.

    Parameters
    ----------
    bound_dir : Path
        A folder of the host. A hidden folder is made in it, and removed afterwards.
    """
    if not (_in_apptainer() and _is_discarded(Path(tempfile.gettempdir()))):
        yield
        return
    with ExitStack() as cleanup:
        # A folder that cannot be written is left for the command to report.
        with suppress(OSError):
            bound_dir.mkdir(parents=True, exist_ok=True)
            folder = tempfile.TemporaryDirectory(prefix=".temporary-", dir=bound_dir)
            cleanup.callback(setattr, tempfile, "tempdir", tempfile.tempdir)
            tempfile.tempdir = cleanup.enter_context(folder)
        yield


def _in_apptainer() -> bool:
    return any(os.environ.get(name) for name in _APPTAINER_VARIABLES)


def _is_docker_main_process() -> bool:
    """Tell whether a Docker or Podman container ends with this process, unlike a notebook's."""
    is_main = 1 in (os.getpid(), os.getppid())
    return is_main and any(marker.exists() for marker in _DOCKER_MARKERS)


def _is_discarded(folder: Path) -> bool:
    """Tell whether a folder is in the image itself or in the memory of an Apptainer container."""
    mounts = _read_mounts()
    mount = _mount_of(folder, mounts)
    if mount is None:
        return False
    if mount.point == Path("/"):
        return True
    session_devices = {
        each.device
        for each in mounts
        if str(each.point) in _SESSION_FILES and each.file_system in _MEMORY_FILE_SYSTEMS
    }
    if mount.point == Path("/dev/shm"):
        # A container with its own /dev also has its own shared memory.
        mount = next((each for each in mounts if each.number == mount.parent), mount)
    return mount.device in session_devices


def _read_mounts() -> list[_Mount]:
    """Read the mount table, whose format is in proc(5). It is empty where there is none."""
    try:
        lines = os.fsdecode(_MOUNT_TABLE.read_bytes()).splitlines()
    except OSError:
        return []
    mounts = []
    for line in lines:
        where, _, what = line.partition(" - ")
        number, parent, device, _, escaped_point = where.split(" ")[:5]
        point = re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), escaped_point)
        mounts.append(_Mount(number, parent, device, Path(point), what.split(" ")[0]))
    return mounts


def _mount_of(folder: Path, mounts: list[_Mount]) -> _Mount | None:
    """Find the mount that holds a folder, descending from the root as the kernel does."""
    folder = folder.resolve()
    on_the_way = [mount for mount in mounts if folder.is_relative_to(mount.point)]
    found = None
    candidates = on_the_way
    while candidates:
        # Of two mounts on the same parent, the one nearer the root hides the other.
        found = min(candidates, key=lambda mount: len(mount.point.parts))
        candidates = [m for m in on_the_way if m.parent == found.number and m is not found]
    return found
