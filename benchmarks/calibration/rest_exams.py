"""Simulated resting exams, which have the spatial covariance and the spectrum of real scans.

Three people are the sources. Only ``rest-surface`` is known to be left-lateralised, so it gives
every lateralised brain. Any of the three gives a symmetric brain, as the sum of one draw and the
mirror image of another. All are volumes on the 5 mm grid of `real_scans`.
"""

from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import fft, ndimage, signal, sparse
from scipy.spatial import KDTree

from benchmarks.calibration.real_scans import (
    AFFINE,
    MOTION_COLUMNS,
    SHAPE,
    SPACE,
    VOXEL_MM,
    XYZ,
    RealRun,
    real_run,
)
from benchmarks.calibration.rest_scans import REAL_SCAN, REAL_TR
from bids_lateral import rest_laterality
from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.brain.io.images import open_series
from bids_lateral.brain.regions.definitions import load_regions
from bids_lateral.library import Laterality

LATERALISED_SOURCE = "rest-surface"
SOURCES = (LATERALISED_SOURCE, "rest-volume", "real-person")
# Framewise displacement counts a rotation by the arc that it makes at this radius.
HEAD_RADIUS_MM = 50.0

# The surface scan has no mean image and no white matter, so it borrows this person's.
_HOST = "real-person"
# Its own scale is lost too. The two volume runs fluctuate by about this many percent below 0.1 Hz.
_SURFACE_SD_PERCENT = 0.45
_VERTICES_PER_VOXEL = 8
_COMPONENT_COLUMNS = [f"{tissue}_comp_cor_0{number}" for tissue in "wc" for number in range(5)]


@dataclass(frozen=True)
class _Source(RealRun):
    """A real run whose spectrum is in percent of its mean, and whose draws have any length."""

    seconds: float = 300.0

    @property
    def times(self) -> np.ndarray:
        """The middle of each volume of a simulated run, in seconds."""
        return np.arange(self.repetition_time / 2, self.seconds, self.repetition_time)


@dataclass
class RestExam:
    """What one simulated resting scan is made of. A fault changes some of these parts.

    Attributes
    ----------
    repetition_time : float
        In seconds.
    brain : ndarray of bool, with the grid's shape
        The voxels that hold data. They are the same on both sides.
    mean : ndarray, with the grid's shape
        The real mean image.
    percent : ndarray of float32, shape (n_brain_voxels, n_volumes)
        Each voxel's series, in percent of its mean.
    motion : ndarray of shape (n_volumes, 6), or None
        The motion table, in mm and radians. With None, the scan comes without any confounds.
    lesion : ndarray of bool, with the grid's shape, or None
        The lesion mask that comes with the scan.
    misplacement : ndarray, shape (4, 4)
        The rigid transform by which the image lies off the template.
    is_demeaned : bool
        Whether the image comes without its mean and without a mask.
    """

    repetition_time: float
    brain: np.ndarray
    mean: np.ndarray
    percent: np.ndarray
    motion: np.ndarray | None
    lesion: np.ndarray | None = None
    misplacement: np.ndarray = field(default_factory=lambda: np.eye(4))
    is_demeaned: bool = False

    @property
    def n_volumes(self) -> int:
        """The length of the scan."""
        return self.percent.shape[1]

    @property
    def xyz(self) -> np.ndarray:
        """The coordinates of the brain's voxels in mm, with shape (n_brain_voxels, 3)."""
        return XYZ[self.brain]


def new_rest_exam(
    data_dir: Path, source: str, brain: str, minutes: float, rng: np.random.Generator
) -> RestExam:
    """Draw a faultless exam.

    Parameters
    ----------
    data_dir : Path
        The folder of test data.
    source : str
        One of `SOURCES`.
    brain : {"left", "symmetric", "noise"}
        ``left`` keeps the source's own asymmetry. ``noise`` keeps only its spectrum.
    minutes : float
        The length of the scan.
    rng : numpy.random.Generator
        The source of randomness.

    Returns
    -------
    RestExam
    """
    run = replace(_source(data_dir, source), seconds=60 * minutes)
    percent = _draw(data_dir, source, run, rng)
    if brain == "symmetric":
        mirrored = _draw(data_dir, source, run, rng)[_mirror_rows(run.brain)]
        percent = (percent + mirrored) / np.float32(np.sqrt(2))
    elif brain == "noise":
        percent = _without_networks(percent, run.brain, rng)
    size = (len(run.times), 6)
    motion = rng.normal(0, 0.008, size).cumsum(axis=0) + rng.normal(0, 0.01, size)
    motion[:, 3:] /= HEAD_RADIUS_MM
    return RestExam(run.repetition_time, run.brain, run.mean, percent, motion)


def analyse(exam: RestExam, is_mirrored: bool, rng: np.random.Generator, **options) -> Laterality:
    """Turn an exam into images and a table of confounds, and give them to `rest_laterality`.

    Parameters
    ----------
    exam : RestExam
        The exam.
    is_mirrored : bool
        Whether to mirror its images.
    rng : numpy.random.Generator
        The source of the noise in the air.
    **options
        Further options of `rest_laterality`.

    Returns
    -------
    Laterality
    """
    series = np.zeros((*SHAPE, exam.n_volumes), np.float32)
    series[exam.brain] = np.float32(exam.mean[exam.brain, None]) * (1 + exam.percent / 100)
    mask, affine = exam.brain, AFFINE
    if not np.array_equal(exam.misplacement, np.eye(4)):
        series, mask, affine = _resliced(series, mask, exam.misplacement)
    if exam.is_demeaned:
        series -= series.mean(axis=-1, keepdims=True)
        # Noise in the air hides the brain's outline. It is half as strong as the brain's signal.
        air_sd = np.median(series[mask].std(axis=-1)) / 2
        series[~mask] = air_sd * rng.standard_normal(series[~mask].shape, np.float32)

    def image(values: np.ndarray) -> nib.Nifti1Image:
        return nib.Nifti1Image(np.float32(values[::-1] if is_mirrored else values), affine)

    return rest_laterality(
        image(series),
        exam.repetition_time,
        SPACE,
        confounds=_confounds(exam),
        mask=None if exam.is_demeaned else image(mask),
        lesion_mask=None if exam.lesion is None else image(exam.lesion),
        **options,
    )


def _draw(data_dir: Path, source: str, run: _Source, rng: np.random.Generator) -> np.ndarray:
    """Draw brain voxels × volumes with a source's covariance, in percent."""
    percent = run.new_noise(rng)
    if source == LATERALISED_SOURCE:
        # The host's noise fills the rest of the brain. It is drawn apart, since it is not the same
        # person's, and is played at the surface scan's repetition time.
        host = _source(data_dir, _HOST)
        host = replace(host, seconds=len(run.times) * host.repetition_time)
        is_elsewhere = ~_cortex()[run.brain]
        percent[is_elsewhere] = replace(host, spectrum=host.spectrum[is_elsewhere]).new_noise(rng)
    return percent


def _confounds(exam: RestExam) -> pd.DataFrame | None:
    """Tabulate the motion and, as fMRIPrep does, ten principal components of the deep brain."""
    if exam.motion is None:
        return None
    deep = signal.detrend(exam.percent[_deep_brain(exam.brain)[exam.brain]])
    deep /= deep.std(axis=1, keepdims=True)
    _, components = np.linalg.eigh(deep.T @ deep)
    columns = np.hstack([exam.motion, components[:, -len(_COMPONENT_COLUMNS) :]])
    return pd.DataFrame(columns, columns=[*MOTION_COLUMNS, *_COMPONENT_COLUMNS])


def _resliced(
    series: np.ndarray, mask: np.ndarray, movement: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Move the head within a wider straight grid, and return its series, mask and affine."""
    margin = 3
    affine = AFFINE.copy()
    affine[:3, 3] -= margin * VOXEL_MM
    shape = tuple(size + 2 * margin for size in SHAPE)
    to_old_voxels = np.linalg.inv(movement @ AFFINE) @ affine
    voxels = nib.affines.apply_affine(to_old_voxels, np.indices(shape).reshape(3, -1).T)

    # Trilinear interpolation is one sparse matrix, which serves every volume.
    weights = sparse.csr_array((len(voxels), mask.size), dtype=np.float32)
    for offset in np.ndindex(2, 2, 2):
        corners = np.floor(voxels).astype(int) + offset
        rows = np.flatnonzero(((corners >= 0) & (corners < SHAPE)).all(axis=1))
        shares = np.prod(1 - np.abs(voxels - corners), axis=1, dtype=np.float32)[rows]
        columns = np.ravel_multi_index(corners[rows].T, SHAPE)
        weights += sparse.csr_array((shares, (rows, columns)), shape=weights.shape)
    moved_mask = weights @ mask.ravel() > 0.5
    moved = weights @ series.reshape(mask.size, -1)
    moved[~moved_mask] = 0
    return moved.reshape(*shape, -1), moved_mask.reshape(shape), affine


def _without_networks(
    percent: np.ndarray, brain: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw noise with the mean spectrum of these series, and no structure but 8 mm smoothness."""
    amplitudes = np.sqrt(np.mean(fft.dct(percent, norm="ortho") ** 2, axis=0))
    white = rng.standard_normal((*SHAPE, len(amplitudes)), np.float32)
    smooth = ndimage.gaussian_filter(white, 8 / 2.355 / VOXEL_MM, axes=(0, 1, 2))[brain]
    return fft.idct(smooth / smooth.std() * amplitudes, norm="ortho")


def _mirror_rows(brain: np.ndarray) -> np.ndarray:
    """Give the row of each voxel's mirror image, among the voxels of a symmetric mask."""
    rows = np.cumsum(brain).reshape(SHAPE) - 1
    return rows[::-1][brain]


@cache
def _cortex() -> np.ndarray:
    """Mark the voxels that FC-HC uses, on either side."""
    regions = load_regions(Volume(SPACE, SHAPE, AFFINE))
    used = np.any([regions.cortex, regions.targets, *regions.masks.values()], axis=0).reshape(SHAPE)
    return used | used[::-1]


def _deep_brain(brain: np.ndarray) -> np.ndarray:
    """Mark the white matter and the ventricles, a voxel clear of the cortex."""
    is_cerebral = XYZ[..., 2] > 10
    return ndimage.binary_erosion(brain & ~_cortex()) & is_cerebral


@cache
def _source(data_dir: Path, source: str) -> _Source:
    """Read one of `SOURCES`, within the voxels that have signal on both sides."""
    if source == LATERALISED_SOURCE:
        return _surface_source(data_dir)
    run = real_run(data_dir, source)
    has_signal = run.brain & (run.mean > 0.1 * np.median(run.mean[run.brain]))
    brain = has_signal & has_signal[::-1]
    spectrum = np.float32(100 * run.spectrum[brain[run.brain]] / run.mean[brain, None])
    return _Source(run.repetition_time, brain, run.mean, spectrum, {})


def _surface_source(data_dir: Path) -> _Source:
    """Put the surface scan into the cortex of a volume, which is left empty elsewhere."""
    host = _source(data_dir, _HOST)
    image = open_series([data_dir / REAL_SCAN], "fsLR")
    vertices = image.read()
    vertex_xyz = image.geometry.xyz[vertices.index]
    in_cortex = _cortex()[host.brain]
    _, nearest = KDTree(vertex_xyz).query(XYZ[host.brain][in_cortex], _VERTICES_PER_VOXEL)
    series = vertices.data[nearest].mean(axis=1)
    series *= _SURFACE_SD_PERCENT / np.median(series.std(axis=1))

    spectrum = np.zeros((len(in_cortex), series.shape[1]), np.float32)
    spectrum[in_cortex] = fft.dct(series, norm="ortho")
    return _Source(REAL_TR, host.brain, host.mean, spectrum, {})
