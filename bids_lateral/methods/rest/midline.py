"""Find the brain's midline from a resting run, for an image that shows no outline.

At rest, each part of the cortex correlates with its mirror image in the other hemisphere more
than with that image's neighbours. The plane of this symmetry is the midline, wherever the image
lies on its grid.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from bids_lateral.methods.rest.fchc import unit_rows

# Real scans that are in place give 1.1 to 3.8 mm, since no brain is quite symmetric.
MAX_MIDLINE_MM = 5.0
# The search alone finds planes with a t of up to about 3.5 in pure noise.
MIN_MIDLINE_T = 4.5

_SAMPLED_LOCATIONS = 600
# Nearer to the plane than this, a location is tied to its reflection by smoothness alone.
_CLEARANCE_MM = 20.0
# A plane is an offset in mm, a yaw and a roll in degrees. The search starts from this grid.
_COARSE_VALUES = (-12, -8, -4, 0, 4, 8, 12)
_FINE_STEPS = (2.0, 1.0, 0.5)
_CENTRE = np.array([0.0, -20.0, 10.0])
# A plane that pairs under this share of the sampled locations is not considered.
_MIN_PAIRED = 0.2


@dataclass(frozen=True)
class Midline:
    """The plane about which a run's connectivity is most symmetric.

    Attributes
    ----------
    sideways_mm : float
        Half the root mean square distance between the cortex's reflections in this plane and in
        x = 0. For a sideways translation it is the size of that translation.
    t : float
        How much better this plane fits than x = 0, in standard errors.
    """

    sideways_mm: float
    t: float

    @property
    def is_off_centre(self) -> bool:
        """Whether the plane is clearly, and by more than the limit, not x = 0."""
        return self.sideways_mm > MAX_MIDLINE_MM and self.t > MIN_MIDLINE_T


def find_midline(coefficients: np.ndarray, xyz: np.ndarray, voxel_mm: float) -> Midline | None:
    """Search for the plane in which locations correlate best with their reflections.

    Parameters
    ----------
    coefficients : ndarray, shape (n_voxels, dof)
        The denoised and smoothed cortex, in an orthonormal basis.
    xyz : ndarray, shape (n_voxels, 3)
        Template coordinates in mm.
    voxel_mm : float
        The width of a voxel.

    Returns
    -------
    Midline or None
        None if too few voxels have a mirror image.

    Notes
    -----
    1. Sample voxels away from the midline. Each stands at a random point within itself, so that
       planes can be told apart more finely than the voxels are spaced.
    2. Score a plane by the mean correlation of these with the voxels nearest to their reflections.
    3. Try offsets up to 12 mm, with yaws and rolls up to 12 degrees, and refine the best.
    4. A correlation is a sum over the degrees of freedom. The scatter of its terms gives the
       standard error of the best plane's gain over x = 0.
    """
    rng = np.random.default_rng(0)
    lateral = np.flatnonzero((np.abs(xyz[:, 0]) > _CLEARANCE_MM) & coefficients.any(axis=1))
    sample = rng.permutation(lateral)[:_SAMPLED_LOCATIONS]
    if len(sample) < _SAMPLED_LOCATIONS:
        return None
    points = xyz[sample] + rng.uniform(-0.5, 0.5, (len(sample), 3)) * voxel_mm
    series = unit_rows(coefficients[sample])
    tree = KDTree(xyz)

    def terms(plane: np.ndarray) -> np.ndarray:
        """Give each degree of freedom's part of the plane's mean correlation."""
        reflections = _reflect(points, plane)
        _, partners = tree.query(reflections, distance_upper_bound=voxel_mm)
        is_clear = np.linalg.norm(reflections - points, axis=1) > 2 * _CLEARANCE_MM
        is_paired = is_clear & (partners < len(xyz))
        if is_paired.mean() < _MIN_PAIRED:
            return np.full(series.shape[1], -np.inf)
        products = series[is_paired] * unit_rows(coefficients[partners[is_paired]])
        return np.nan_to_num(products).mean(axis=0)

    def best_of(planes: np.ndarray) -> np.ndarray:
        return planes[np.argmax([terms(plane).sum() for plane in planes])]

    in_place = terms(np.zeros(3))
    if not np.isfinite(in_place).all():
        return None
    best = best_of(np.array(list(product(_COARSE_VALUES, repeat=3)), float))
    for step in _FINE_STEPS:
        best = best_of(best + np.array(list(product((0, -step, step), repeat=3))))

    gains = terms(best) - in_place
    standard_error = gains.std(ddof=1) / np.sqrt(len(gains))
    t = gains.mean() / standard_error if standard_error else 0.0
    distances = np.linalg.norm(_reflect(points, best) - _reflect(points, np.zeros(3)), axis=1)
    return Midline(float(np.sqrt(np.mean(distances**2)) / 2), float(t))


def _reflect(points: np.ndarray, plane: np.ndarray) -> np.ndarray:
    """Reflect (n, 3) points in the plane with this offset, yaw and roll."""
    normal = np.array([1, *np.tan(np.radians(plane[1:]))])
    normal /= np.linalg.norm(normal)
    distances = (points - _CENTRE) @ normal - plane[0]
    return points - 2 * np.outer(distances, normal)
