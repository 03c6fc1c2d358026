"""Simulated resting scans with the spatial covariance of one real scan, or with none."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import signal

from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.geometry.resampling import mirror_rows
from bids_lateral.brain.io.images import open_series
from bids_lateral.brain.regions.definitions import load_regions
from bids_lateral.methods.rest.denoise import Projection, build_projection, centred
from bids_lateral.methods.rest.uncertainty import mirror_pairs
from bids_lateral.settings import REST_FWHM

REAL_SCAN = (
    "rest-surface/derivatives/fmriprep/sub-01/func/"
    "sub-01_task-rest_space-fsLR_den-91k_bold.dtseries.nii"
)
REAL_TR = 2.8
VOLUME_SPACE, VOLUME_TR = "MNI152NLin2009cAsym", 1.5
VOLUME_SCAN = (
    "rest-volume/derivatives/fmriprep/sub-01/func/"
    f"sub-01_task-rest_space-{VOLUME_SPACE}_desc-preproc_bold.nii.gz"
)
NEUROSYNTH = "neurosynth/language_association-test_z_FDR_0.01.nii.gz"

TR = 2.0
AR1 = 0.4
N_CONFOUNDS = 16
# The data's own 8 mm, then the default 6 mm.
NOISE_FWHM = 10.0
BURST_SD = 3.0
BURST_VOLUMES = 3
DROPOUT_CENTRE = (-58, -20, -12)
DROPOUT_RADIUS = 22


@dataclass(frozen=True)
class Case:
    """`brain` is ``real``, ``mirrored``, ``symmetric`` or ``noise``; `minutes` is for each run."""

    name: str
    brain: str
    minutes: int = 5
    runs: int = 1
    censored: float = 0.0
    prefiltered: bool = False
    bursts: int = 0
    dropout: bool = False
    neurosynth: bool = False
    volume: bool = False


@dataclass(frozen=True)
class Layout:
    """The locations that a case is analysed on; `rows` picks them from the scanner's."""

    rows: np.ndarray
    xyz: np.ndarray
    is_left: np.ndarray
    mirror: np.ndarray
    cortex: np.ndarray
    targets: np.ndarray
    regions: dict[str, tuple[np.ndarray, np.ndarray]]


class Scanner:
    """Mixing the real scan's volumes with random weights gives new scans of its covariance.

    Denoising and smoothing are linear, so they act on the weights and on the volumes beforehand.
    """

    def __init__(self, data_dir: Path, volume: bool = False) -> None:
        self._geometry, index, data = (_read_volume if volume else _read_surface)(data_dir)
        self._data_dir = data_dir
        paired = mirror_rows(self._geometry, index) >= 0
        self._index, volumes = index[paired], data[paired]
        self._mirror = mirror_rows(self._geometry, self._index)
        self._volumes = self._geometry.smooth(volumes, self._index, REST_FWHM)
        self._spectrum = np.mean(np.abs(np.fft.rfft(volumes[::16])) ** 2, axis=0)

    @property
    def geometry(self) -> Geometry:
        return self._geometry

    def layout(self, case: Case, step: int) -> Layout:
        """Every `step`-th pair of locations."""
        geometry = self._geometry
        xyz, is_left = geometry.xyz[self._index], geometry.is_left[self._index]
        rows = np.sort(mirror_pairs(is_left, self._mirror, xyz)[:, ::step].ravel())
        if case.dropout:
            rows = rows[np.linalg.norm(xyz[rows] - DROPOUT_CENTRE, axis=1) > DROPOUT_RADIUS]
        regions = load_regions(geometry, self._data_dir / NEUROSYNTH if case.neurosynth else None)
        rows = rows[~regions.excluded[self._index[rows]]]
        index, is_left = self._index[rows], is_left[rows]
        return Layout(
            rows,
            xyz[rows],
            is_left,
            mirror_rows(geometry, index),
            regions.cortex[index],
            regions.targets[index],
            {name: (m[index] & is_left, m[index] & ~is_left) for name, m in regions.masks.items()},
        )

    def run(
        self, case: Case, rows: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, Projection]:
        """One run's denoised, smoothed coefficients at those rows."""
        projection = _projection(case, rng)
        if case.brain == "noise":
            noise = projection.apply(self._courses(case, len(self._index), rng))
            return self._geometry.smooth(noise, self._index, NOISE_FWHM)[rows], projection
        # The sum of a scan and another's mirror image has the mean of the two covariances.
        views = {
            "real": [rows],
            "mirrored": [self._mirror[rows]],
            "symmetric": [rows, self._mirror[rows]],
        }[case.brain]
        volumes = np.hstack([self._volumes[view] for view in views])
        coefficients = volumes @ projection.apply(self._courses(case, volumes.shape[1], rng))
        return coefficients, projection

    def _courses(self, case: Case, n: int, rng: np.random.Generator) -> np.ndarray:
        n_volumes = _n_volumes(case)
        if case.prefiltered:
            # Cut from a longer series, so that it is not periodic.
            length = 4 * n_volumes
            real = np.fft.rfftfreq(self._volumes.shape[1], REAL_TR)
            gain = np.sqrt(np.interp(np.fft.rfftfreq(length, TR), real, self._spectrum))
            white = np.fft.rfft(rng.standard_normal((n, length)))
            return np.fft.irfft(white * gain)[:, :n_volumes]
        courses = _autocorrelated(n, n_volumes, rng)
        for start in rng.integers(n_volumes - BURST_VOLUMES, size=case.bursts):
            courses[:, start : start + BURST_VOLUMES] += rng.normal(0, BURST_SD, (n, 1))
        return courses


def _read_surface(data_dir: Path) -> tuple[Geometry, np.ndarray, np.ndarray]:
    image = open_series([data_dir / REAL_SCAN], "fsLR")
    series = image.read()
    return image.geometry, series.index, centred(series.data)


def _read_volume(data_dir: Path) -> tuple[Geometry, np.ndarray, np.ndarray]:
    """This scan comes without confounds, so it is band-passed and loses its global mean."""
    image = open_series([data_dir / VOLUME_SCAN], VOLUME_SPACE)
    regions = load_regions(image.geometry)
    series = image.read(np.any([regions.cortex, regions.targets, *regions.masks.values()], axis=0))
    times, keep = VOLUME_TR * np.arange(image.n_volumes), np.ones(image.n_volumes, bool)
    global_mean = series.data.mean(axis=0, dtype=float)[:, None]
    projection = build_projection(times, global_mean, keep, bandpass=True, detrend=True)
    return image.geometry, series.index, projection.apply(series.data)


def _n_volumes(case: Case) -> int:
    return round(case.minutes * 60 / TR)


def _autocorrelated(n: int, n_volumes: int, rng: np.random.Generator) -> np.ndarray:
    """Stationary AR(1) series of unit variance."""
    steps = rng.standard_normal((n, n_volumes), dtype=np.float32)
    steps[:, 1:] *= np.sqrt(1 - AR1**2)
    return signal.lfilter(np.float32([1]), np.float32([1, -AR1]), steps)


def _projection(case: Case, rng: np.random.Generator) -> Projection:
    n_volumes = _n_volumes(case)
    keep = np.ones(n_volumes, bool)
    while np.mean(~keep) < case.censored:
        start = rng.integers(n_volumes)
        keep[start : start + rng.integers(1, 5)] = False
    denoise = not case.prefiltered
    confounds = _autocorrelated(N_CONFOUNDS if denoise else 0, n_volumes, rng).T
    times = TR * np.arange(n_volumes)
    return build_projection(times, confounds, keep, bandpass=denoise, detrend=denoise)
