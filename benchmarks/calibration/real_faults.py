"""What can go wrong in a task exam.

Each fault changes a simulated exam, and draws its size, and where it can its place, from a range.
A fault that has a side makes the right seem the stronger.
"""

from collections.abc import Callable
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np
from nilearn.datasets import load_sample_motor_activation_image
from scipy import ndimage

from benchmarks.calibration.real_scans import (
    IS_LEFT,
    PEAK_PERCENT,
    VOXEL_MM,
    XYZ,
    Exam,
    gaussian,
    real_run,
    values_at,
)

Fault = Callable[[Exam, Path, np.random.Generator], None]
_RIGHT_LANGUAGE_SITES = np.array([(54, 18, 12), (50, 30, 4), (60, -30, 4), (58, -46, 8)])
# Right temporoparietal and midline cortex, which a language task quietens.
_QUIETENED_SITES = ((56, -50, 20), (60, -28, 16), (6, -54, 28), (-6, -54, 28), (0, 52, 8))
_AUDITORY_SITES = ((-52, -19, 7), (52, -19, 7))
_BROCA_AND_WERNICKE = np.array([(-50, 20, 12), (-56, -36, 6)])


def no_fault(exam: Exam, data_dir: Path, rng: np.random.Generator) -> None:
    """Leave the exam as it is."""


def button_press(exam: Exam, data_dir: Path, rng: np.random.Generator) -> None:
    """Add a real group map of left-hand button presses, with a peak of 0.5 to 1.5%."""
    exam.extras.append((rng.uniform(0.5, 1.5) * _left_hand(), exam.response()))


def pictures(exam: Exam, data_dir: Path, rng: np.random.Generator) -> None:
    """Add a real person's response to faces against houses, with a peak of 1 to 2%."""
    exam.extras.append((rng.uniform(1, 2) * _faces(data_dir), exam.response()))


def sound(exam: Exam, data_dir: Path, rng: np.random.Generator) -> None:
    """Add 1 to 2.5% in both auditory cortices, as when words are compared with silence."""
    auditory = sum(gaussian(site, 25) for site in _AUDITORY_SITES)
    exam.extras.append((rng.uniform(1, 2.5) * auditory, exam.response()))


def edge_artefact(exam: Exam, data_dir: Path, rng: np.random.Generator) -> None:
    """Leave 0.02 to 0.06 mm of a sideways movement during the blocks uncorrected."""
    speaking = exam.boxcar()
    loudness = ndimage.gaussian_filter1d(rng.normal(1, 1.5, speaking.size), 15)
    course = speaking * loudness * rng.normal(1, 0.3, speaking.size)
    exam.extras.append((rng.uniform(0.02, 0.06) * _percent_per_mm(exam), course))
    # The motion table follows the movement only in part.
    exam.motion[:, 0] += 0.15 * speaking * rng.normal(1, 0.6, speaking.size)


def reorganised_cortex(exam: Exam, data_dir: Path, rng: np.random.Generator) -> None:
    """Move two thirds of the left response to middle frontal and inferior parietal cortex."""
    sites = np.array([(-36, 24, 46), (-48, -54, 44)]) + rng.uniform(-5, 5, (2, 3))
    moved = sum(gaussian(site, 25) for site in sites)
    exam.left = exam.left / 3 + 0.8 * PEAK_PERCENT * moved


def bright_spot(exam: Exam, data_dir: Path, rng: np.random.Generator) -> None:
    """Add one spot of 8 mm FWHM and 3 to 7%, somewhere in right language cortex."""
    site = rng.choice(_RIGHT_LANGUAGE_SITES) + rng.uniform(-3, 3, 3)
    exam.extras.append((rng.uniform(3, 7) * gaussian(site, 8), exam.response()))


def vein(exam: Exam, data_dir: Path, rng: np.random.Generator) -> None:
    """Add a right Sylvian vein, 6 mm across: 2 to 5%, late by 1.5 s, and pulsating."""
    ends = np.array([(58, 8, -2), (63, -38, 17)]) + rng.uniform(-3, 3, (2, 3))
    vessel = np.max([gaussian(point, 6) for point in np.linspace(*ends, 16)], axis=0)
    percent = rng.uniform(2, 5) * vessel
    pulsation = ndimage.gaussian_filter1d(rng.standard_normal(len(exam.run.times)), 1)
    exam.extras.append((percent, exam.response(delay=1.5)))
    exam.extras.append((percent / 3, pulsation / pulsation.std()))


def displaced_cortex(exam: Exam, data_dir: Path, rng: np.random.Generator) -> None:
    """Push the left response 7 to 20 mm up and inwards by a temporal tumour with a mask."""
    direction = np.array([1, rng.uniform(-0.3, 0.3), 1])
    displacement = rng.uniform(7, 20) * direction / np.linalg.norm(direction)
    exam.left = exam.pattern.percent(displacement) * IS_LEFT
    exam.lesion = np.linalg.norm(XYZ - (-52, -15, -22), axis=-1) < 18


def late_response(exam: Exam, data_dir: Path, rng: np.random.Generator) -> None:
    """Delay the left response by 1 to 8 s, as behind a narrowed artery."""
    exam.extras.append((exam.left, exam.response(delay=rng.uniform(1, 8))))
    exam.left = np.zeros_like(exam.left)


def noisier_side(exam: Exam, data_dir: Path, rng: np.random.Generator) -> None:
    """Raise the noise towards the left edge, to 1.1 to 2.5 times, as under a failing coil."""
    exam.noise_gain = 1 + rng.uniform(0.1, 1.5) * np.clip(-XYZ[..., 0] / 40, 0, 1)


def shifted_events(exam: Exam, data_dir: Path, rng: np.random.Generator) -> None:
    """Make the events table late by 2 s to a whole block, so that a fall can pass for a rise."""
    quietened = np.max([gaussian(site, 20) for site in _QUIETENED_SITES], axis=0)
    exam.extras.append((-PEAK_PERCENT / 2 * quietened, exam.response()))
    exam.events_error = rng.uniform(2, exam.events["duration"].iloc[0])


def lesion(exam: Exam, data_dir: Path, rng: np.random.Generator) -> None:
    """Silence a ball of 8 to 35 mm radius at left Broca's or Wernicke's area, and mask it."""
    site = rng.choice(_BROCA_AND_WERNICKE) + rng.normal(0, 5, 3)
    exam.lesion = np.linalg.norm(XYZ - site, axis=-1) < rng.uniform(8, 35)
    exam.left = exam.left * ~exam.lesion


def jerks(exam: Exam, data_dir: Path, rng: np.random.Generator) -> None:
    """Jerk the head sideways by 1 to 2 mm in 3 to 8% of the volumes, and leave a fifth of it."""
    n_volumes = len(exam.run.times)
    is_moved = rng.random(n_volumes) < rng.uniform(0.03, 0.08)
    millimetres = is_moved * rng.uniform(1, 2, n_volumes)
    exam.motion[:, 0] += millimetres
    left_over = millimetres * rng.normal(0.2, 0.1, n_volumes)
    exam.extras.append((_percent_per_mm(exam), left_over))


FAULTS: dict[str, Fault] = {
    "none": no_fault,
    "button press": button_press,
    "pictures": pictures,
    "sound": sound,
    "edge artefact": edge_artefact,
    "jerks": jerks,
    "reorganised cortex": reorganised_cortex,
    "bright spot": bright_spot,
    "vein": vein,
    "displaced cortex": displaced_cortex,
    "late response": late_response,
    "noisier side": noisier_side,
    "shifted events": shifted_events,
    "lesion": lesion,
}


def _percent_per_mm(exam: Exam) -> np.ndarray:
    """Give the change of the signal when the head moves 1 mm to the right."""
    mean = exam.run.mean
    return -100 * np.gradient(mean, VOXEL_MM, axis=0) / np.maximum(mean, 1)


@cache
def _left_hand() -> np.ndarray:
    image = nib.load(load_sample_motor_activation_image())
    z = values_at(image.get_fdata(), image.affine, XYZ).clip(0)
    return z / z.max()


@cache
def _faces(data_dir: Path) -> np.ndarray:
    """The response behind y = -35 mm, where it is visual, less what is mostly noise."""
    responses = real_run(data_dir, "real-person").responses
    percent = ndimage.gaussian_filter(responses["face"] - responses["house"], 0.6)
    percent = (percent - 0.2).clip(0) * (XYZ[..., 1] < -35)
    right_fusiform = gaussian((42, -55, -18), 24) > 0.5
    return percent / percent[right_fusiform].max()
