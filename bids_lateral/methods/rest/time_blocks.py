"""Describe how a denoised run's signal is spread over time: in blocks, and in brief bursts."""

import numpy as np

from bids_lateral.methods.rest.denoise import Projection
from bids_lateral.methods.rest.fchc import unit_rows
from bids_lateral.methods.verdict.doubts import Code, Doubt

BLOCK_SECONDS = 20.0
MIN_BLOCKS = 16
# Two real scans give 0.81 and 0.94, and simulated ones without artefacts at least 0.78.
MIN_EVENNESS = 0.7
_SAMPLED_LOCATIONS = 2000


def time_blocks(projection: Projection) -> tuple[np.ndarray, np.ndarray]:
    """Divide a denoised run into blocks of time that are nearly independent, whatever its spectrum.

    Parameters
    ----------
    projection : Projection
        The run's denoising.

    Returns
    -------
    rotation : ndarray of float32, shape (dof, dof)
        The orthogonal matrix that turns coefficients in the projection's basis into those of wave
        packets, which are confined both in time and in frequency.
    blocks : ndarray of int, shape (dof,)
        Each packet's block, numbered from 0 in order of time.

    Notes
    -----
    Plain blocks of volumes leak into each other when the data are autocorrelated or filtered, and
    Fourier coefficients all share any brief artefact. Wave packets avoid both.

    1. Split the basis into bands of half an octave, within which the spectrum is nearly flat.
    2. Within each band, take the eigenvectors of multiplication by time. Each is a brief packet,
       and its eigenvalue is the time of its centre.
    3. Group the packets by that time into blocks of about 20 s, and at least 16 blocks.
    """
    basis = projection.basis
    times = projection.times
    # The power of a random walk falls as 1/f², so its principal axes run from slow to fast, and
    # each halving of the variance is half an octave. Drift across a censored gap counts as slow.
    walk = np.cumsum(basis, axis=0)[:-1] * np.sqrt(np.abs(np.diff(times)))[:, None]
    variances, rotation = np.linalg.eigh(walk.T @ walk)
    bands = np.floor(np.log2(np.maximum(variances, 1e-6)))

    centre_times = np.empty(projection.dof)
    for band in np.unique(bands):
        in_band = bands == band
        waves = basis @ rotation[:, in_band]
        centre_times[in_band], packets = np.linalg.eigh(waves.T @ (times[:, None] * waves))
        rotation[:, in_band] = rotation[:, in_band] @ packets

    # Blocks hold equal numbers of packets, so that none is empty where the run is censored.
    n_blocks = max(round(np.ptp(times) / BLOCK_SECONDS), MIN_BLOCKS)
    n_blocks = min(n_blocks, projection.dof)
    ranks = centre_times.round(3).argsort(kind="stable").argsort()
    return rotation.astype(np.float32), ranks * n_blocks // projection.dof


def evenness(coefficients: np.ndarray, projection: Projection) -> float:
    """Measure how evenly the denoised signal is spread over a run's volumes.

    Parameters
    ----------
    coefficients : ndarray, shape (n_locations, dof)
        The denoised run, in the projection's basis.
    projection : Projection
        The run's denoising.

    Returns
    -------
    float
        The squared mean of the volumes' power over its mean square. It is 1 if all volumes carry
        the same power, and k / n if k of the n volumes carry all of it.
    """
    step = max(1, len(coefficients) // _SAMPLED_LOCATIONS)
    series = unit_rows(coefficients[::step]) @ projection.basis.T
    power = np.nanmean(series**2, axis=0)
    return float(power.mean() ** 2 / np.mean(power**2))


def burst_doubts(evennesses: list[float]) -> list[Doubt]:
    """Check for brief artefacts that survived denoising, under which intervals are too narrow.

    Parameters
    ----------
    evennesses : list of float
        The `evenness` of each of a session's runs. They count alike, as they do in the mean map.

    Returns
    -------
    list of Doubt
        One doubt if their mean is under `MIN_EVENNESS`, and otherwise none.
    """
    share = float(np.mean(evennesses))
    if share < MIN_EVENNESS:
        figures = f"in effect, {share:.0%} of it has the signal"
        return [Doubt(Code.ARTEFACTS, "brief artefacts dominate the scan", figures)]
    return []
