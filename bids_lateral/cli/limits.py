"""Find the cores and memory that this job may use, and set up the process to respect them."""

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
    """Count the cores that this job may use.

    Parameters
    ----------
    environ : mapping of str to str
        The environment, in which Slurm states the job's allocation.
    root : Path
        The root of the file system that holds ``proc/`` and ``sys/``.

    Returns
    -------
    int
        The smallest of the affinity mask, the cgroups' quotas and Slurm's allocation; at least 1.
    """
    affinity = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [affinity or 1, *_slurm_cpus(environ)]
    for folder in _cgroups(root, "cpu"):
        quota = _numbers(folder, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(quota) == 2:
            limits.append(math.floor(quota[0] / quota[1]))
    return max(1, min(limits))


def available_memory_gb(environ: Mapping[str, str] = os.environ, root: Path = Path("/")) -> float:
    """Find how much memory the analyses of this job may use.

    Parameters
    ----------
    environ : mapping of str to str
        The environment, in which Slurm states the job's allocation.
    root : Path
        The root of the file system that holds ``proc/`` and ``sys/``.

    Returns
    -------
    float
        In gigabytes, 90% of the smallest of the machine's memory and the cgroup and Slurm limits.
    """
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for folder in _cgroups(root, "memory"):
        limits += _numbers(folder, "memory.max", "memory.limit_in_bytes")
    limits += [mb * 2**20 for mb in _positive(environ.get("SLURM_MEM_PER_NODE", ""))]
    cpus = min(_slurm_cpus(environ), default=1)
    limits += [cpus * mb * 2**20 for mb in _positive(environ.get("SLURM_MEM_PER_CPU", ""))]
    return _MEMORY_SHARE * min(limits) / 2**30


def limit_threads(threads: int) -> None:
    """Limit the numerical libraries to ``threads`` threads, unless the environment already does.

    Call this before NumPy is imported, or its BLAS starts a thread for each of the host's cores.
    """
    for variable in _THREAD_VARIABLES:
        os.environ.setdefault(variable, str(threads))
    # Huge pages bring no gain here, and a virtual machine can take seconds to supply them.
    os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")


@contextmanager
def loading_libraries() -> Iterator[None]:
    """Disable garbage collection during imports, and exempt the imported objects from it."""
    atexit.register(gc.freeze)
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def private_matplotlib_cache() -> Iterator[None]:
    """Give matplotlib a temporary cache, as a cluster's home folder may be shared or read-only."""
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
    """Return Slurm's allocation of cores as a list of one number, or an empty list."""
    return _positive(environ.get("SLURM_CPUS_PER_TASK") or environ.get("SLURM_CPUS_ON_NODE", ""))


def _cgroups(root: Path, controller: str) -> Iterator[Path]:
    """Yield the folders of this process's cgroup and its ancestors; any may set a limit."""
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(name.lstrip("/"))
            for level in (group, *group.parents):
                yield root / "sys/fs/cgroup" / controllers / level


def _numbers(folder: Path, *names: str) -> list[int]:
    """Read the positive numbers in some files, skipping "max" and -1, which mean no limit."""
    numbers = []
    for name in names:
        for word in _read(folder / name).split():
            numbers += _positive(word)
    return numbers


def _positive(word: str) -> list[int]:
    """Parse a positive integer into a list of one number, and anything else into an empty list."""
    return [int(word)] if word.isdecimal() and int(word) > 0 else []


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
