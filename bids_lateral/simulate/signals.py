"""Simulated BOLD and its confounds: smooth noise, with networks and activation planted in it.

Everything is placed by MNI coordinates, not by the atlases, so that recovering it tests them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import signal, stats

from bids_lateral.brain.geometry.base import Geometry

NOISE_FWHM = 5.0
NOISE_AR1 = 0.3
NETWORK_AR1 = 0.7
# Amplitudes, in standard deviations of the noise.
ACTIVATION = 0.9
NETWORK = 0.8
LISTENING_GAIN = 1.6
ARTEFACT = 0.25

MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
NON_STEADY_VOLUMES = 2
_HEAD_RADIUS_MM = 50
_JERK_RATE = 0.01
_JERK_MM = 1.0
# The confounds' JSON sidecar.
COMPONENTS = {
    f"{prefix}_comp_cor_{number:02d}": {"Method": "aCompCor", "Mask": mask, "Retained": True}
    for prefix, mask in (("c", "CSF"), ("w", "WM"))
    for number in range(5)
}

# Each site is |x|, y, z and the Gaussian's standard deviation, in mm.
Site = tuple[float, float, float, float]
LANGUAGE_SITES: tuple[Site, ...] = (
    (50, 16, 14, 9),  # pars opercularis
    (48, 30, 6, 8),  # pars triangularis
    (58, -36, 6, 10),  # posterior superior temporal cortex
    (57, -16, -6, 8),  # middle superior temporal sulcus
    (44, 0, 48, 8),  # premotor cortex
)
VISUAL_SITES: tuple[Site, ...] = ((18, -90, 2, 11),)
SYMMETRIC_NETWORKS: tuple[tuple[Site, ...], ...] = (
    VISUAL_SITES,
    ((36, -26, 58, 11),),  # hand area
    ((6, -54, 28, 10), (6, 52, 8, 10), (46, -66, 32, 9)),  # default mode
    ((48, -20, 10, 8),),  # auditory cortex
    ((44, -62, -12, 10), (28, -58, 50, 9)),  # dorsal attention
)


@dataclass(frozen=True)
class Brain:
    """One simulated brain.

    Attributes
    ----------
    geometry : Geometry
        Its grid or surface.
    index : ndarray of int, shape (n_locations,)
        The positions, among the geometry's locations, of those that hold signal.
    amplitudes : tuple of float
        The strength of language on the left and on the right, where 1 is a very clear signal.
    """

    geometry: Geometry
    index: np.ndarray
    amplitudes: tuple[float, float]

    def pattern(self, sites: Sequence[Site]) -> np.ndarray:
        """Make a map of Gaussian blobs that is the same in both hemispheres.

        Parameters
        ----------
        sites : sequence of tuple of float
            Each blob's |x|, y, z and standard deviation, in mm.

        Returns
        -------
        ndarray of float32, shape (n_locations,)
            The highest blob at each location, with peaks of 1.
        """
        xyz = self.geometry.xyz[self.index].astype(np.float32)
        xyz[:, 0] = np.abs(xyz[:, 0])
        blobs = [
            np.exp(-((xyz - site[:3]) ** 2).sum(axis=1) / (2 * site[3] ** 2)) for site in sites
        ]
        return np.max(blobs, axis=0).astype(np.float32)

    def language_patterns(self) -> np.ndarray:
        """Map the left and right language sites at their amplitudes, as (n_locations, 2)."""
        sides = np.column_stack([self.geometry.is_left, self.geometry.is_right])[self.index]
        return self.pattern(LANGUAGE_SITES)[:, None] * sides * np.array(self.amplitudes, np.float32)


def time_courses(rng: np.random.Generator, n: int, n_volumes: int, ar1: float) -> np.ndarray:
    """Draw stationary AR(1) series of unit variance.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of the noise.
    n, n_volumes : int
        The number of series, and their length.
    ar1 : float
        The correlation from one volume to the next.

    Returns
    -------
    ndarray of float32, shape (n, n_volumes)
        Independent series.
    """
    series = rng.standard_normal((n, n_volumes), dtype=np.float32)
    series[:, 0] /= np.sqrt(1 - ar1**2)
    gain, feedback = np.array([[np.sqrt(1 - ar1**2), 0], [1, -ar1]], np.float32)
    return signal.lfilter(gain, feedback, series)


def simulate_confounds(n_volumes: int, motion: float, rng: np.random.Generator) -> pd.DataFrame:
    """Simulate fMRIPrep's table of confounds: steady head motion, sudden jerks, and tissue signals.

    Parameters
    ----------
    n_volumes : int
        The length of the run.
    motion : float
        The mean framewise displacement without the jerks, in mm.
    rng : numpy.random.Generator
        The source of the noise.

    Returns
    -------
    DataFrame
        One row for each volume, with translations in mm and rotations in radians.
    """
    tremor = time_courses(rng, len(MOTION), n_volumes, 0.8)
    position = tremor * motion / np.abs(np.diff(tremor)).sum(axis=0).mean()
    position[2] += _JERK_MM * (rng.random(n_volumes) < _JERK_RATE)
    table = pd.DataFrame(dict(zip(MOTION, position, strict=True)))
    table["framewise_displacement"] = table.diff().abs().sum(axis=1, skipna=False)
    table[list(MOTION[3:])] /= _HEAD_RADIUS_MM

    for name in MOTION:
        table[f"{name}_derivative1"] = table[name].diff()
        table[f"{name}_power2"] = table[name] ** 2
        table[f"{name}_derivative1_power2"] = table[name].diff() ** 2
    courses = time_courses(rng, len(COMPONENTS), n_volumes, 0.4)
    for name, course in zip(COMPONENTS, courses, strict=True):
        table[name] = course / np.linalg.norm(course)
    table["csf"] = 1200 + 100 * table["c_comp_cor_00"]
    table["white_matter"] = 900 + 30 * table["w_comp_cor_00"]
    for volume in range(NON_STEADY_VOLUMES):
        table[f"non_steady_state_outlier{volume:02d}"] = (table.index == volume).astype(int)
    return table


def background(brain: Brain, confounds: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    """Simulate all that is not language: noise, symmetric networks, and artefacts from confounds.

    Parameters
    ----------
    brain : Brain
        The locations.
    confounds : DataFrame
        The result of `simulate_confounds`.
    rng : numpy.random.Generator
        The source of the noise.

    Returns
    -------
    ndarray, shape (n_locations, n_volumes)
        The series, in standard deviations of the noise.
    """
    nuisance = confounds[["trans_z", "rot_x", "c_comp_cor_00", "w_comp_cor_00"]].to_numpy().T
    n_volumes = nuisance.shape[1]
    data = _smooth(brain, time_courses(rng, len(brain.index), n_volumes, NOISE_AR1), NOISE_FWHM)
    networks = np.column_stack([brain.pattern(sites) for sites in SYMMETRIC_NETWORKS])
    data += NETWORK * networks @ time_courses(rng, networks.shape[1], n_volumes, NETWORK_AR1)
    fields = rng.standard_normal((len(brain.index), len(nuisance)), dtype=np.float32)
    weights = ARTEFACT / np.sqrt(len(nuisance)) * (1 + _smooth(brain, fields, 2 * NOISE_FWHM))
    data += (weights @ stats.zscore(nuisance, axis=1)).astype(np.float32)
    return data


def language_network(
    brain: Brain, n_volumes: int, rng: np.random.Generator, gain: float = 1.0
) -> np.ndarray:
    """Simulate the language sites' fluctuations, which the two hemispheres share only weakly.

    Parameters
    ----------
    brain : Brain
        The locations, and each side's amplitude.
    n_volumes : int
        The length of the run.
    rng : numpy.random.Generator
        The source of the fluctuations.
    gain : float
        Their strength, relative to rest.

    Returns
    -------
    ndarray of float32, shape (n_locations, n_volumes)
        The series, in standard deviations of the noise.
    """
    own, shared = np.split(time_courses(rng, 3, n_volumes, NETWORK_AR1), [2])
    courses = np.sqrt(0.8) * own + np.sqrt(0.2) * shared
    return (gain * NETWORK * brain.language_patterns() @ courses).astype(np.float32)


def activation(brain: Brain, times: np.ndarray, onsets: np.ndarray, duration: float) -> np.ndarray:
    """Simulate the double-gamma response to a block design, in language sites and visual cortex.

    Parameters
    ----------
    brain : Brain
        The locations, and each side's amplitude.
    times : ndarray, shape (n_volumes,)
        When each volume is acquired, in seconds.
    onsets : ndarray, shape (n_blocks,)
        When each block starts, in seconds.
    duration : float
        The length of a block, in seconds.

    Returns
    -------
    ndarray of float32, shape (n_locations, n_volumes)
        The series, in standard deviations of the noise.
    """

    def step_response(lag: np.ndarray) -> np.ndarray:
        return (6 * stats.gamma.cdf(lag, 6) - stats.gamma.cdf(lag, 16)) / 5

    lags = times[:, None] - onsets
    response = (step_response(lags) - step_response(lags - duration)).sum(axis=1)
    pattern = brain.language_patterns().sum(axis=1) + brain.pattern(VISUAL_SITES)
    return np.outer(2 * ACTIVATION * pattern, response).astype(np.float32)


def _smooth(brain: Brain, white: np.ndarray, fwhm: float) -> np.ndarray:
    """Smooth, then restore unit variance, which the brain's edge would otherwise exceed."""
    smooth = brain.geometry.smooth(white, brain.index, fwhm)
    return smooth / np.sqrt(np.mean(smooth**2, axis=1, keepdims=True))
