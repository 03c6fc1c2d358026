"""Estimate the memory of a job, so that the scheduler does not start too many at once."""

from bids_lateral.brain.io.images import open_series
from bids_lateral.errors import InputError
from bids_lateral.inputs.plan import Job
from bids_lateral.inputs.records import Run

BASE_GB = 0.7
# The brain fills about a quarter of a template's bounding box.
_BRAIN_SHARE = 0.25
# The series as read, and one working copy.
_COPIES = 2
# A warp on a 1 mm template grid, in float32, and the points that go through it.
_WARP_GB = 0.2
# A task's null maps at 2 mm, as read and as rescaled for a panel.
_PART_GB = 0.25


def estimate_gb(job: Job) -> float:
    """Estimate the peak memory of a job's first step.

    Parameters
    ----------
    job : Job
        One planned analysis. Its runs are read one at a time, so only the largest counts.

    Returns
    -------
    float
        The memory, in gigabytes.
    """
    warp_gb = _WARP_GB if any(file.suffix == ".h5" for file in job.files) else 0
    return (
        BASE_GB
        + _PART_GB * len(job.parts)
        + warp_gb
        + _COPIES * max(map(_series_gb, job.runs), default=0)
    )


def _series_gb(run: Run) -> float:
    """Estimate the gigabytes that a run's brain takes as float32, or 0 if it cannot be read."""
    try:
        if len(run.bold) == 2:
            # GIFTI has no header to read alone; its compressed floats are about their own size.
            return sum(path.stat().st_size for path in run.bold) / 2**30
        # Without its transform, which is slow to read and does not change the size.
        image = open_series(run.bold, run.space if run.transform is None else "native")
    except (InputError, OSError):
        return 0
    share = 1 if image.geometry.is_surface else _BRAIN_SHARE
    return share * image.geometry.n * image.n_volumes * 4 / 2**30
