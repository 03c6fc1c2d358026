"""Real noise for the simulated scans, and Gaussian foci for real maps."""

import json
from pathlib import Path

import numpy as np

from benchmarks.calibration.task_scans import RealNoiseScanner, Scanner
from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.io.images import open_series
from bids_lateral.brain.regions.definitions import Regions, load_regions
from bids_lateral.brain.spaces import MNI2009

REAL_FWHM, FOCUS_FWHM = 6.0, 20.0


def real_noise_scanner(folder: Path, is_surface: bool, seed: int) -> Scanner:
    """Make a scanner whose noise has the covariance of the resting run in ``folder``."""
    (bold,) = folder.rglob("*_bold*.nii*")
    tr = json.loads((folder / "task-rest_bold.json").read_text())["RepetitionTime"]
    image = open_series([bold], "fsLR" if is_surface else MNI2009)
    geometry, regions = image.geometry, load_regions(image.geometry)
    series = image.read(np.any([regions.cortex, *regions.masks.values()], axis=0))
    data = geometry.smooth(series.data, series.index, REAL_FWHM)
    space = "fsaverage5" if is_surface else MNI2009
    return RealNoiseScanner(space, geometry.template_xyz[series.index], data, tr, seed)


def foci(geometry: Geometry, regions: Regions, left: float, right: float) -> np.ndarray:
    """Make Gaussian foci of these heights, at the centres of Broca's and Wernicke's areas."""
    folded = np.column_stack([np.abs(geometry.template_xyz[:, 0]), geometry.template_xyz[:, 1:]])
    centres = [folded[regions.masks[name]].mean(axis=0) for name in ("broca", "wernicke")]
    squares = np.min([np.sum((folded - centre) ** 2, axis=1) for centre in centres], axis=0)
    heights = np.where(geometry.is_left, left, right)
    return np.float32(heights * 0.5 ** (4 * squares / FOCUS_FWHM**2))
