"""Faults of a resting exam: motion, a misplaced image, a noisier side and a lesion.

Each changes a simulated exam, and draws its size from a range. Movements enter the image as they
do in a scanner, by the gradient of the real mean image.
"""

from collections.abc import Callable

import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage, signal
from scipy.spatial.transform import Rotation

from benchmarks.calibration.real_scans import VOXEL_MM, XYZ
from benchmarks.calibration.rest_exams import HEAD_RADIUS_MM, RestExam

RestFault = Callable[[RestExam, np.random.Generator], None]
_BRAIN_CENTRE = np.array([0, -20, 10])
# Heads nod, and slide along the scanner's bore, more than they move in other ways.
_USUAL_MOVEMENT = np.array([0.5, 0.7, 1.0, 1.0, 0.5, 0.5])
# The spins of a slice that has moved recover over about this many seconds.
_RECOVERY_SECONDS = 3.0
_LEFT_LANGUAGE_SITES = np.array([(-50, 20, 12), (-56, -36, 6)])


def no_fault(exam: RestExam, rng: np.random.Generator) -> None:
    """Leave the exam as it is."""


def censored_movements(exam: RestExam, rng: np.random.Generator) -> None:
    """Move the head by 0.7 to 2 mm in 10 to 16% of the volumes, which are therefore censored."""
    _jerk(exam, rng.uniform(0.1, 0.16), (0.7, 2.0), rng)


def small_movements(exam: RestExam, rng: np.random.Generator) -> None:
    """Move the head by 0.2 to 0.4 mm, just too little to be censored, in 20 to 60% of volumes."""
    _jerk(exam, rng.uniform(0.2, 0.6), (0.2, 0.4), rng)


def unrecorded_movements(exam: RestExam, rng: np.random.Generator) -> None:
    """Leave a restless head's movement, with an SD of 0.05 to 0.3 mm, and give no confounds."""
    steps = _directions(exam.n_volumes, rng)
    positions = _fading(steps, exam.repetition_time, 10.0)
    positions *= rng.uniform(0.05, 0.3) / np.sqrt(np.mean(np.sum(positions**2, axis=1)))
    _displace(exam, positions)
    exam.motion = None


def one_sided_bursts(exam: RestExam, rng: np.random.Generator) -> None:
    """Change the right side's signal by 0.5 to 3% for 2 to 8 s, once to thrice a minute.

    The motion table shows nothing, as when a coil element fails or the jaw moves.
    """
    minutes = exam.n_volumes * exam.repetition_time / 60
    n_bursts = round(rng.uniform(1, 3) * minutes)
    course = np.zeros(exam.n_volumes)
    for start in rng.integers(exam.n_volumes, size=n_bursts):
        length = max(round(rng.uniform(2, 8) / exam.repetition_time), 1)
        course[start : start + length] = rng.uniform(0.5, 1.5)
    element = np.array([75, rng.uniform(-50, 20), rng.uniform(-10, 30)])
    distances = np.linalg.norm(exam.xyz - element, axis=1)
    reach = np.exp(-0.5 * (distances / rng.uniform(25, 50)) ** 2)
    exam.percent -= np.float32(rng.uniform(0.5, 3) * np.outer(reach / reach.max(), course))


def misplaced(exam: RestExam, rng: np.random.Generator) -> None:
    """Translate the image by 3 to 15 mm, mostly sideways, or rotate it by 3 to 12 degrees."""
    # Small misplacements are the commoner, and the harder to see, so sizes are log-uniform.
    translation, degrees = np.zeros(3), np.zeros(3)
    if rng.integers(2):
        direction = np.array([rng.choice([-1, 1]), *rng.normal(0, 0.4, 2)])
        translation = 3 * 5 ** rng.random() * direction / np.linalg.norm(direction)
    else:
        axis = rng.normal(0, (0.4, 1, 1))
        degrees = 3 * 4 ** rng.random() * axis / np.linalg.norm(axis)
    rotation = Rotation.from_rotvec(degrees, degrees=True).as_matrix()
    offset = _BRAIN_CENTRE + translation - rotation @ _BRAIN_CENTRE
    exam.misplacement = from_matvec(rotation, offset)


def misplaced_and_demeaned(exam: RestExam, rng: np.random.Generator) -> None:
    """Misplace an image that has neither a mean nor a mask to show its outline."""
    misplaced(exam, rng)
    exam.is_demeaned = True


def noisier_side(exam: RestExam, rng: np.random.Generator) -> None:
    """Add white noise towards the left edge, until the series vary 1.1 to 2.5 times as much."""
    gain = 1 + rng.uniform(0.1, 1.5) * np.clip(-exam.xyz[:, :1] / 40, 0, 1)
    added_sd = np.median(exam.percent.std(axis=1)) * np.sqrt(gain**2 - 1)
    exam.percent += np.float32(added_sd) * rng.standard_normal(exam.percent.shape, np.float32)


def lesion(exam: RestExam, rng: np.random.Generator) -> None:
    """Replace a ball of 8 to 35 mm radius in left language cortex by noise, and give its mask."""
    centre = rng.choice(_LEFT_LANGUAGE_SITES) + rng.normal(0, 5, 3)
    exam.lesion = np.linalg.norm(XYZ - centre, axis=-1) < rng.uniform(8, 35)
    inside = exam.lesion[exam.brain]
    exam.percent[inside] = rng.normal(0, exam.percent[inside].std(), exam.percent[inside].shape)


REST_FAULTS: dict[str, RestFault] = {
    "none": no_fault,
    "censored movements": censored_movements,
    "small movements": small_movements,
    "unrecorded movements": unrecorded_movements,
    "one-sided bursts": one_sided_bursts,
    "misplaced": misplaced,
    "misplaced and demeaned": misplaced_and_demeaned,
    "noisier side": noisier_side,
    "lesion": lesion,
}


def _jerk(
    exam: RestExam, share: float, sizes_mm: tuple[float, float], rng: np.random.Generator
) -> None:
    """Move the head in a share of the volumes, by framewise displacements within a range.

    The motion table records each movement. Realignment leaves 20 to 50% of it in the image, which
    fades as the spins recover, so the table's six columns do not describe the artefact.
    """
    steps = _directions(exam.n_volumes, rng)
    steps *= rng.uniform(*sizes_mm, (exam.n_volumes, 1)) / np.abs(steps).sum(axis=1, keepdims=True)
    steps[rng.permutation(exam.n_volumes) >= share * exam.n_volumes] = 0
    exam.motion += steps.cumsum(axis=0) / np.repeat([1, HEAD_RADIUS_MM], 3)
    left_over = rng.uniform(0.2, 0.5) * steps
    _displace(exam, _fading(left_over, exam.repetition_time, _RECOVERY_SECONDS))


def _directions(n_volumes: int, rng: np.random.Generator) -> np.ndarray:
    """Draw volumes × 6 steps of a head that has a habit of moving to and fro in one way."""
    habit = rng.normal(0, _USUAL_MOVEMENT)
    others = rng.normal(0, _USUAL_MOVEMENT / 2, (n_volumes, 6))
    return np.outer(rng.standard_normal(n_volumes), habit) + others


def _fading(steps: np.ndarray, repetition_time: float, seconds: float) -> np.ndarray:
    """Let each of volumes × 6 steps decay exponentially, with a time constant in seconds."""
    return signal.lfilter([1], [1, -np.exp(-repetition_time / seconds)], steps, axis=0)


def _displace(exam: RestExam, positions: np.ndarray) -> None:
    """Add what volumes × 6 uncorrected translations and rotations, all in mm, do to the signal."""
    # The real image is masked, so its edge is continued outwards and adds no gradient of its own.
    nearest = ndimage.distance_transform_edt(
        ~exam.brain, return_distances=False, return_indices=True
    )
    mean = exam.mean[tuple(nearest)]
    gradient = np.stack(np.gradient(mean, VOXEL_MM), axis=-1)[exam.brain]
    by_rotation = np.cross(exam.xyz - _BRAIN_CENTRE, gradient) / HEAD_RADIUS_MM
    percent_per_mm = -100 * np.hstack([gradient, by_rotation]) / mean[exam.brain, None]
    exam.percent += np.float32(percent_per_mm) @ np.float32(positions.T)
