"""Simulated block-design scans, already smoothed, with noise matched to a real scan's."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.fft import dct
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from bids_lateral.brain.regions.atlas import template_geometry
from bids_lateral.brain.regions.definitions import load_regions
from bids_lateral.methods.task.design import design_matrix
from bids_lateral.methods.task.glm import TaskMap, combine_runs, fit_run

VOLUMES, TR = 150, 2.0
EVENTS = pd.DataFrame({"onset": np.arange(30, 300, 60), "duration": 30, "trial_type": "task"})
RESAMPLES = 200

# Shares of the noise's variance, and their widths in mm and seconds. They match one real resting
# run to within 0.04 in its correlations over distance, between mirror images and over time.
GLOBAL, REGIONAL, LOCAL_SLOW, LOCAL_WHITE = 0.2, 0.25, 0.22, 0.33
REGIONAL_FWHM, LOCAL_FWHM, DECAY_SECONDS = 30.0, 12.0, 6.0
PLAIN_RHO = 0.3
FOCUS_FWHM, EDGE_FWHM = 20.0, 8.0
_MIXED_OCTAVES, _DRIFT_HZ = 0.6, 1 / 128
_FWHM_PER_SD = np.sqrt(8 * np.log(2))


@dataclass(frozen=True)
class Case:
    """A kind of brain and scan. Each side's amplitude is its foci's mean t in one clean run.

    A ``filled`` brain is active throughout the frontal and temporal regions, not in two foci.
    In a ``crossed`` one, the two sides' amplitudes are exchanged in the temporal foci.
    Plain noise is what the GLM assumes: AR(1) in time, and only locally smooth.
    """

    name: str
    left: float
    right: float
    runs: int = 1
    censored: float = 0.0
    filled: bool = False
    plain_noise: bool = False
    crossed: bool = False


class Scanner:
    """Scans of the cortex and the six regions of a template."""

    def __init__(self, space: str, voxel_mm: float, seed: int, fields: int = 1200) -> None:
        geometry = template_geometry(space, voxel_mm)
        regions = load_regions(geometry)
        rows = np.flatnonzero(np.any([regions.cortex, *regions.masks.values()], axis=0))
        self.geometry, self.rows = geometry, rows
        self.cortex = regions.cortex[rows]
        self.is_left = geometry.is_left[rows]
        self.regions = {
            name: ((mask & geometry.is_left)[rows], (mask & geometry.is_right)[rows])
            for name, mask in regions.masks.items()
        }
        # Folded about the midline, so that foci and regional noise are the same on both sides.
        self._xyz = geometry.xyz[rows] * np.where(geometry.xyz[rows, :1] < 0, [-1, 1, 1], 1)
        centres = [self._centre(self.regions[name][0]) for name in ("broca", "wernicke")]
        foci = _bumps(self._xyz, np.array(centres), FOCUS_FWHM)
        self._foci, self._is_temporal = foci.max(axis=1), foci.argmax(axis=1) == 1
        inside = np.float32(regions.masks["frontal"] | regions.masks["temporal"])[rows]
        self._filled = geometry.smooth(inside, rows, EDGE_FWHM)
        nodes = np.unique(np.round(self._xyz / 15), axis=0) * 15
        self._regional = _unit_rows(_bumps(self._xyz, nodes, REGIONAL_FWHM))

        rng = np.random.default_rng(seed)
        # Smoothing every volume anew would take most of the time, so runs draw on a stock.
        white = rng.standard_normal((rows.size, fields), np.float32)
        self._local = _unit_rows(geometry.smooth(white, rows, LOCAL_FWHM)).T.copy() * fields**0.5
        lags = np.abs(np.subtract.outer(np.arange(VOLUMES), np.arange(VOLUMES)))
        slow = np.exp(-lags * TR / DECAY_SECONDS)
        self._slow, self._mixed, self._plain = np.float32(
            np.linalg.cholesky(
                [slow, LOCAL_SLOW * slow + LOCAL_WHITE * (lags == 0), PLAIN_RHO**lags]
            )
        )
        self._amplitude_per_t = {plain: self._calibrate(plain, rng) for plain in (False, True)}

    @property
    def amplitude_per_t(self) -> float:
        return self._amplitude_per_t[False]

    def activation(self, case: Case) -> np.ndarray:
        """The mean t at each location, in one clean run."""
        is_first = self.is_left != (self._is_temporal & case.crossed)
        pattern = self._filled if case.filled else self._foci
        return pattern * np.where(is_first, case.left, case.right)

    def scan(
        self, case: Case, rng: np.random.Generator, activation: np.ndarray | None = None
    ) -> TaskMap:
        """Simulate a session, with the case's activation or another; fit it as the product does."""
        activation = self.activation(case) if activation is None else activation
        amplitude = np.float32(activation * self._amplitude_per_t[case.plain_noise])
        runs = []
        for _ in range(case.runs):
            design, keep = design_of(case.censored, rng)
            data = self.noise(case.plain_noise, rng)
            data += np.outer(amplitude, np.float32(design.task))
            data[:, ~keep] += 5 * self._local[rng.choice(len(self._local), np.sum(~keep))].T
            runs.append(fit_run(data, design, {"task": {"task": 1}}, RESAMPLES, rng)["task"])
        return combine_runs(runs)

    def noise(self, plain: bool, rng: np.random.Generator) -> np.ndarray:
        """Locations × volumes, with a variance of 1."""
        fields = self._local[rng.choice(len(self._local), VOLUMES, replace=False)]
        signs = rng.choice(np.float32([-1, 1]), VOLUMES)
        local = fields.T @ ((self._plain if plain else self._mixed) * signs).T
        if plain:
            return local
        slow = (
            rng.standard_normal((self._regional.shape[1] + 1, VOLUMES), np.float32) @ self._slow.T
        )
        return local + self._regional @ (REGIONAL**0.5 * slow[1:]) + GLOBAL**0.5 * slow[0]

    def _centre(self, mask: np.ndarray) -> np.ndarray:
        xyz = self._xyz[mask]
        return xyz[np.argmin(np.linalg.norm(xyz - xyz.mean(axis=0), axis=1))]

    def _calibrate(self, plain: bool, rng: np.random.Generator) -> float:
        """The amplitude that raises t by 1, from the standard errors of noise alone."""
        gains = []
        for _ in range(40):
            design, _ = design_of(0, rng)
            gains.append(np.mean(_gains(self.noise(plain, rng)[::10], design, rng)))
        return float(1 / np.mean(gains))


class RealNoiseScanner(Scanner):
    """Scans whose noise has a real run's covariance in space, at each frequency.

    Each cosine of a new run gets a random mixture of the real run's maps at nearby frequencies.
    """

    def __init__(self, space: str, xyz: np.ndarray, data: np.ndarray, tr: float, seed: int) -> None:
        self._maps: np.ndarray | None = None
        super().__init__(space, 4.0, seed)
        nearest = KDTree(xyz).query(self.geometry.xyz[self.rows])[1]
        harmonics = np.arange(1, data.shape[1])
        frequencies = harmonics / (2 * tr * data.shape[1])
        self._angles = 2 * np.pi * np.outer(frequencies, TR * np.arange(VOLUMES))
        octaves = np.log2(harmonics)
        shares = np.exp(-0.5 * ((octaves[:, None] - octaves) / _MIXED_OCTAVES) ** 2)
        # Drift is kept out; and an octave counts alike, however many harmonics it holds.
        shares *= ((frequencies > _DRIFT_HZ) / harmonics + 1e-12)[:, None]
        self._mixture = np.sqrt(shares / shares.sum(axis=0))
        self._maps = dct(data[nearest], norm="ortho")[:, 1:]

        # An amplitude must give the same t everywhere, or a symmetric brain would have a side.
        rng = np.random.default_rng(seed)
        gains = [_gains(self.noise(False, rng), design_of(0, rng)[0], rng) for _ in range(100)]
        self._maps *= np.mean(gains, axis=0)[:, None] * self._amplitude_per_t[False]

    def noise(self, plain: bool, rng: np.random.Generator) -> np.ndarray:
        if plain or self._maps is None:
            return super().noise(plain, rng)
        cosines = np.cos(self._angles + rng.uniform(0, 2 * np.pi, (len(self._angles), 1)))
        courses = (self._mixture * rng.standard_normal(self._mixture.shape)) @ cosines
        return self._maps @ np.float32(courses)


def _gains(noise: np.ndarray, design: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    """What an amplitude of 1 would add to each location's t."""
    return fit_run(noise, design, {"task": {"task": 1}}, 0, rng)["task"].variance ** -0.5


def design_of(
    censored: float, rng: np.random.Generator, events: pd.DataFrame = EVENTS
) -> tuple[pd.DataFrame, np.ndarray]:
    """Six drifting motion parameters, and censoring in bursts of three volumes."""
    motion = pd.DataFrame(rng.normal(size=(VOLUMES, 6)).cumsum(axis=0))
    bursts = rng.choice(VOLUMES // 3, round(censored * VOLUMES / 3), replace=False)
    keep = ~np.isin(np.arange(VOLUMES) // 3, bursts)
    return design_matrix((np.arange(VOLUMES) + 0.5) * TR, events, motion, keep), keep


def _bumps(xyz: np.ndarray, centres: np.ndarray, fwhm: float) -> np.ndarray:
    bumps = np.exp(-0.5 * cdist(xyz, centres, "sqeuclidean") * (_FWHM_PER_SD / fwhm) ** 2)
    # Denormal numbers would slow every product with them.
    return np.float32(np.where(bumps > 1e-8, bumps, 0))


def _unit_rows(maps: np.ndarray) -> np.ndarray:
    return maps / np.linalg.norm(maps, axis=1, keepdims=True)
