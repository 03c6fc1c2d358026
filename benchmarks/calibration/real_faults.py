"""Faults that put activation where there is no language, or move language out of its regions.

Each changes a simulated exam so that its right side seems the stronger, and draws its size, and
where it can its place, from a range.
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


def no_fault(exam: Exam, data_dir: Path, rng: np.random.Generator) -> None:
    """Leave the exam as it is."""


def button_press(exam: Exam, data_dir: Path, rng: np.random.Generator) -> None:
    """Add a real group map of left-hand button presses, with a peak of 0.5 to 1.5%."""
    exam.extras.append((rng.uniform(0.5, 1.5) * _left_hand(), exam.response()))


def pictures(exam: Exam, data_dir: Path, rng: np.random.Generator) -> None:
    """Add a real person's response to faces against houses, with a peak of 1 to 2%."""
    exam.extras.append((rng.uniform(1, 2) * _faces(data_dir), exam.response()))


def edge_artefact(exam: Exam, data_dir: Path, rng: np.random.Generator) -> None:
    """Leave 0.02 to 0.06 mm of a sideways movement during the blocks uncorrected."""
    mean = exam.run.mean
    percent_per_mm = -100 * np.gradient(mean, VOXEL_MM, axis=0) / np.maximum(mean, 1)
    speaking = exam.boxcar()
    loudness = ndimage.gaussian_filter1d(rng.normal(1, 1.5, speaking.size), 15)
    course = speaking * loudness * rng.normal(1, 0.3, speaking.size)
    exam.extras.append((rng.uniform(0.02, 0.06) * percent_per_mm, course))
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


FAULTS: dict[str, Fault] = {
    "none": no_fault,
    "button press": button_press,
    "pictures": pictures,
    "edge artefact": edge_artefact,
    "reorganised cortex": reorganised_cortex,
    "bright spot": bright_spot,
    "vein": vein,
    "displaced cortex": displaced_cortex,
    "late response": late_response,
    "noisier side": noisier_side,
}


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
