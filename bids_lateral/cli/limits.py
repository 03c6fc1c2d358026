"""The cores, memory and folders that this job may use, which on a cluster are not the host's."""

import atexit
import gc
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# Room for the main process and the page cache.
_MEMORY_SHARE = 0.9


def available_cpus(environ: Mapping[str, str] = os.environ, root: Path = Path("/")) -> int:
    """The least of the affinity mask, the cgroups' quotas and Slurm's allocation."""
    affinity = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [affinity or 1, *_slurm_cpus(environ)]
    for folder in _cgroups(root, "cpu"):
        quota = _numbers(folder, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(quota) == 2:
            limits.append(math.floor(quota[0] / quota[1]))
    return max(1, min(limits))


def available_memory_gb(environ: Mapping[str, str] = os.environ, root: Path = Path("/")) -> float:
    """Nine tenths of the least of the machine's memory, the cgroups' limits and Slurm's."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for folder in _cgroups(root, "memory"):
        limits += _numbers(folder, "memory.max", "memory.limit_in_bytes")
    limits += [mb << 20 for mb in _positive(environ.get("SLURM_MEM_PER_NODE", ""))]
    cpus = min(_slurm_cpus(environ), default=1)
    limits += [cpus * mb << 20 for mb in _positive(environ.get("SLURM_MEM_PER_CPU", ""))]
    return _MEMORY_SHARE * min(limits) / 2**30


def limit_threads(threads: int) -> None:
    """Call before NumPy is imported, or its BLAS starts a thread for each of the host's cores."""
    for variable in _THREAD_VARIABLES:
        os.environ.setdefault(variable, str(threads))
    # Huge pages gain us nothing, and a virtual machine can take seconds to supply them.
    os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")


@contextmanager
def loading_libraries() -> Iterator[None]:
    """Spare the searches for garbage among libraries' objects, as they load and at the exit."""
    atexit.register(gc.freeze)
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def private_matplotlib_cache() -> Iterator[None]:
    """Keep matplotlib out of the home folder, which on a cluster is shared or read-only."""
    if "MPLCONFIGDIR" in os.environ:
        yield
        return
    with TemporaryDirectory(prefix="bids-lateral-", ignore_cleanup_errors=True) as folder:
        # Only its own fonts are used, and listing the system's would cost seconds each time.
        os.environ.setdefault("MPL_IGNORE_SYSTEM_FONTS", "1")
        os.environ["MPLCONFIGDIR"] = folder
        try:
            yield
        finally:
            del os.environ["MPLCONFIGDIR"]


def _slurm_cpus(environ: Mapping[str, str]) -> list[int]:
    return _positive(environ.get("SLURM_CPUS_PER_TASK") or environ.get("SLURM_CPUS_ON_NODE", ""))


def _cgroups(root: Path, controller: str) -> Iterator[Path]:
    """This process's cgroup and its ancestors, in version 1 or 2; any of them may set a limit."""
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(name.lstrip("/"))
            for level in (group, *group.parents):
                yield root / "sys/fs/cgroup" / controllers / level


def _numbers(folder: Path, *names: str) -> list[int]:
    """The numbers in these files. One that is absent has none, and "max" or -1 is no limit."""
    return [n for name in names for word in _read(folder / name).split() for n in _positive(word)]


def _positive(word: str) -> list[int]:
    return [int(word)] if word.isdecimal() and int(word) > 0 else []


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
