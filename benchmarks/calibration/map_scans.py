"""The scans whose finished maps `maps` judges: smoothed by any amount, or with real noise."""

import json
from pathlib import Path

import numpy as np

from benchmarks.calibration.task_scans import RealNoiseScanner, Scanner
from bids_lateral.brain.geometry.base import Geometry
from bids_lateral.brain.io.images import open_series
from bids_lateral.brain.regions.definitions import Regions, load_regions
from bids_lateral.brain.spaces import MNI2009

VOXEL_MM = 4.0
# The SD of each voxel's own noise before smoothing, where that of the structured noise is 1.
THERMAL_SD = 1.5
REAL_FWHM, FOCUS_FWHM = 6.0, 20.0


class SmoothedScanner(Scanner):
    """The usual noise plus white noise, smoothed. Foci keep their width and their mean t."""

    def __init__(self, space: str, fwhm: float, seed: int) -> None:
        self._fwhm = fwhm
        super().__init__(space, VOXEL_MM, seed)

    def noise(self, plain: bool, rng: np.random.Generator) -> np.ndarray:
        data = super().noise(plain, rng)
        data += THERMAL_SD * rng.standard_normal(data.shape, np.float32)
        return self.geometry.smooth(data, self.rows, self._fwhm)


def real_noise_scanner(folder: Path, is_surface: bool, seed: int) -> Scanner:
    """Noise with the covariance of the resting run in ``folder``."""
    (bold,) = folder.rglob("*_bold*.nii*")
    tr = json.loads((folder / "task-rest_bold.json").read_text())["RepetitionTime"]
    image = open_series([bold], "fsLR" if is_surface else MNI2009)
    geometry, regions = image.geometry, load_regions(image.geometry)
    series = image.read(np.any([regions.cortex, *regions.masks.values()], axis=0))
    data = geometry.smooth(series.data, series.index, REAL_FWHM)
    space = "fsaverage5" if is_surface else MNI2009
    return RealNoiseScanner(space, geometry.template_xyz[series.index], data, tr, seed)


def foci(geometry: Geometry, regions: Regions, left: float, right: float) -> np.ndarray:
    """Gaussian foci of these heights, at the centres of Broca's and Wernicke's areas."""
    folded = np.column_stack([np.abs(geometry.template_xyz[:, 0]), geometry.template_xyz[:, 1:]])
    centres = [folded[regions.masks[name]].mean(axis=0) for name in ("broca", "wernicke")]
    squares = np.min([np.sum((folded - centre) ** 2, axis=1) for centre in centres], axis=0)
    heights = np.where(geometry.is_left, left, right)
    return np.float32(heights * 0.5 ** (4 * squares / FOCUS_FWHM**2))
