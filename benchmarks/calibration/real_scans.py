"""Simulated task scans that take their noise and their activation from real people.

The noise has the spatial covariance, at each frequency, of one of two real runs. The activation
is the left hemisphere of one of 22 real language maps, copied to the right side at some strength.
The data come from the folder of test data, which ``docs/validation.md`` describes.
"""

from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from nibabel.affines import apply_affine, from_matvec, voxel_sizes
from nilearn.glm.first_level import compute_regressor, make_first_level_design_matrix
from scipy import fft, ndimage

SPACE = "MNI152NLin2009cAsym"
VOXEL_MM = 5.0
# The grid is centred on the midline, so reversing its first axis mirrors a brain.
SHAPE = (31, 38, 30)
AFFINE = from_matvec(VOXEL_MM * np.eye(3), [-75, -110, -60])
XYZ = apply_affine(AFFINE, np.stack(np.indices(SHAPE), axis=-1))
IS_LEFT = XYZ[..., 0] < 0
SECONDS = 300.0
# The response at the peak of language cortex, in percent of the mean signal.
PEAK_PERCENT = 0.9
MOTION_COLUMNS = ["trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z"]
# Each source of noise: its folder of test data, and its repetition time in seconds.
NOISE_SOURCES = {"rest-volume": 1.5, "real-person": 2.0}
N_PATTERNS = 22
BLOCK_SECONDS = (15.0, 20.0, 25.0, 30.0)
# The response of the left side and of the right, as shares of the pattern's. A crossed brain has
# them the other way round behind and below the Sylvian fissure.
BRAINS = {
    "symmetric": (1, 1),
    "left": (1, 1 / 3),
    "two thirds": (1, 2 / 3),
    "crossed": (1, 1 / 3),
    "noise": (0, 0),
}

_SIGMA_PER_FWHM = 1 / np.sqrt(8 * np.log(2))
# Slower changes than this are scanner drift, which every model removes.
_DRIFT_HZ = 0.005
# Each frequency of a new run mixes the real run's maps within about this distance of it.
_MIXED_HZ = 0.004
_LANGUAGE_SITES = ((-50, 22, 10), (-56, -40, 4), (-56, -14, -6))


@dataclass(frozen=True)
class RealRun:
    """A real run on the simulation's grid, with any response to its own task removed."""

    repetition_time: float
    brain: np.ndarray
    mean: np.ndarray
    # Brain voxels × frequencies: the cosine transform of each voxel's series.
    spectrum: np.ndarray
    # Each condition's response in percent, on the grid. A resting run has none.
    responses: dict[str, np.ndarray]

    @property
    def times(self) -> np.ndarray:
        """The middle of each volume of a simulated run, in seconds."""
        return np.arange(self.repetition_time / 2, SECONDS, self.repetition_time)

    def new_noise(self, rng: np.random.Generator) -> np.ndarray:
        """Draw brain voxels × volumes of noise that has this run's covariance."""
        n_real, n_volumes = self.spectrum.shape[1], len(self.times)
        real_hz = np.arange(n_real) / (2 * n_real * self.repetition_time)
        # A longer run is drawn and cut, since cosines all peak at a run's two ends.
        n_drawn = n_volumes + 60
        drawn_hz = np.arange(n_drawn) / (2 * n_drawn * self.repetition_time)
        shares = np.exp(-0.5 * (np.subtract.outer(real_hz, drawn_hz) / _MIXED_HZ) ** 2)
        shares[real_hz < _DRIFT_HZ] = 0
        weights = np.sqrt(shares / shares.sum(axis=0)) * rng.standard_normal(shares.shape)
        courses = fft.idct(weights, norm="ortho")[:, 30 : 30 + n_volumes]
        return self.spectrum @ courses.astype(np.float32)


@dataclass
class Exam:
    """What one simulated scan is made of. A fault changes some of these parts."""

    run: RealRun
    events: pd.DataFrame
    # The person's pattern, and each side's response to the task in percent.
    pattern: "Pattern"
    left: np.ndarray
    right: np.ndarray
    # Volumes × 6, as the motion table reports it.
    motion: np.ndarray
    # Further pairs of a map in percent and its time course.
    extras: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    lesion: np.ndarray | None = None
    # What the events table adds to the true onsets, in seconds.
    events_error: float = 0.0
    noise_gain: np.ndarray = field(default_factory=lambda: np.ones(SHAPE))

    def response(self, delay: float = 0.0) -> np.ndarray:
        """Give the blocks' haemodynamic response, which settles at 1, with a delay in seconds."""
        blocks = [self.events["onset"] + delay, self.events["duration"], np.ones(len(self.events))]
        return compute_regressor(np.array(blocks), "spm", self.run.times)[0][:, 0]

    def boxcar(self) -> np.ndarray:
        """Give 1 for the volumes during a block, and 0 for the others."""
        since_onset = np.subtract.outer(self.run.times, self.events["onset"].to_numpy())
        within = (since_onset >= 0) & (since_onset < self.events["duration"].to_numpy())
        return within.any(axis=1).astype(float)

    def series(self, rng: np.random.Generator) -> np.ndarray:
        """Draw the scan, as an array of the grid's shape × volumes."""
        brain, mean = self.run.brain, self.run.mean
        data = self.run.new_noise(rng) * self.noise_gain[brain, None] + mean[brain, None]
        for percent, course in [(self.left + self.right, self.response()), *self.extras]:
            data += np.outer((percent * mean / 100)[brain], course).astype(np.float32)
        series = np.zeros((*SHAPE, data.shape[1]), np.float32)
        series[brain] = data
        return series


@dataclass(frozen=True)
class Pattern:
    """The left hemisphere of a real z map, to be shown on either side."""

    z: np.ndarray
    affine: np.ndarray

    def percent(self, displacement: np.ndarray | float = 0.0) -> np.ndarray:
        """Give the response on the grid, moved by so many mm, scaled to `PEAK_PERCENT`."""
        near_language = np.max([gaussian(site, 40) for site in _LANGUAGE_SITES], axis=0) > 0.5
        return PEAK_PERCENT * self._at(XYZ - displacement) / self._at(XYZ)[near_language].max()

    def _at(self, xyz: np.ndarray) -> np.ndarray:
        on_the_left = xyz.copy()
        on_the_left[..., 0] = -np.abs(xyz[..., 0])
        z = values_at(self.z, self.affine, on_the_left)
        # Values within ±1 are mostly that map's own noise.
        return z - z.clip(-1, 1)


def new_exam(
    data_dir: Path,
    source: str,
    person: int,
    brain: str,
    rng: np.random.Generator,
    strength: float = 1.0,
) -> Exam:
    """Make a faultless exam of one of `BRAINS`, with ``strength`` times the usual response."""
    run = real_run(data_dir, source)
    pattern = real_patterns(data_dir)[person]
    block = float(rng.choice(BLOCK_SECONDS))
    onsets = np.arange(rng.uniform(10, 20), SECONDS - block, 2 * block)
    events = pd.DataFrame({"onset": onsets, "duration": block, "trial_type": "words"})
    size = (len(run.times), 6)
    motion = rng.normal(0, 0.008, size).cumsum(axis=0) + rng.normal(0, 0.01, size)
    motion[:, 3:] /= 50

    is_stronger = IS_LEFT
    if brain == "crossed":
        is_frontal = (XYZ[..., 1] > 0) & (XYZ[..., 2] > -10)
        is_stronger = is_frontal == IS_LEFT
    percent = strength * pattern.percent() * np.where(is_stronger, *BRAINS[brain])
    return Exam(run, events, pattern, percent * IS_LEFT, percent * ~IS_LEFT, motion)


def gaussian(centre: np.ndarray | tuple[float, ...], fwhm: float) -> np.ndarray:
    """Make a Gaussian focus on the grid, with a peak of 1."""
    distances = np.linalg.norm(XYZ - centre, axis=-1)
    return np.exp(-0.5 * (distances / (fwhm * _SIGMA_PER_FWHM)) ** 2)


def values_at(volume: np.ndarray, affine: np.ndarray, xyz: np.ndarray) -> np.ndarray:
    """Interpolate a volume at world points."""
    voxels = apply_affine(np.linalg.inv(affine), xyz)
    return ndimage.map_coordinates(volume, np.moveaxis(voxels, -1, 0), order=1)


@cache
def real_patterns(data_dir: Path) -> list[Pattern]:
    """Read the 22 real language maps."""
    images = map(nib.load, sorted((data_dir / "language-maps").rglob("*_statmap.nii.gz")))
    return [Pattern(np.nan_to_num(image.get_fdata()), image.affine) for image in images]


@cache
def real_run(data_dir: Path, source: str) -> RealRun:
    """Read one of `NOISE_SOURCES`, and bring it onto the grid."""
    folder, repetition_time = data_dir / source, NOISE_SOURCES[source]
    bold = nib.load(next(folder.rglob(f"*_space-{SPACE}_desc-preproc_bold.nii.gz")))
    mask = nib.load(next(folder.rglob(f"*_task-*_space-{SPACE}_desc-brain_mask.nii.gz")))
    brain = values_at(mask.get_fdata(), mask.affine, XYZ) > 0.5
    # A little smoothing stands for the averaging within a larger voxel.
    sigmas = [*(1.5 / voxel_sizes(bold.affine)), 0]
    smoothed = ndimage.gaussian_filter(bold.get_fdata(dtype=np.float32), sigmas, truncate=2)
    volumes = np.moveaxis(smoothed, -1, 0)
    data = np.stack([values_at(volume, bold.affine, XYZ) for volume in volumes], axis=-1)
    mean, series = data.mean(axis=-1), data[brain]

    responses = {}
    for events_file in folder.rglob("*_events.tsv"):
        events = pd.read_csv(events_file, sep="\t")[["onset", "duration", "trial_type"]]
        times = repetition_time * (np.arange(series.shape[1]) + 0.5)
        design = make_first_level_design_matrix(times, events, hrf_model="spm", high_pass=_DRIFT_HZ)
        betas = pd.DataFrame(np.linalg.lstsq(design, series.T)[0].T, columns=design.columns)
        for condition in events["trial_type"].unique():
            series = series - np.outer(betas[condition], design[condition])
            responses[condition] = np.zeros(SHAPE)
            responses[condition][brain] = 100 * betas[condition] / np.maximum(mean[brain], 1)
    spectrum = fft.dct(series, norm="ortho").astype(np.float32)
    return RealRun(repetition_time, brain, mean, spectrum, responses)
