"""The outline of the brain in a volume, and the rigid movement that lays it on a template's."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from nibabel.affines import apply_affine, from_matvec, voxel_sizes
from nibabel.eulerangles import euler2mat
from scipy import ndimage

from bids_lateral.brain.geometry.base import MIRROR
from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.brain.regions import layers

# The middle of the template's brain, and the distance at which a rotation is counted in mm.
_CENTRE = np.array([0.0, -20.0, 10.0])
_RADIUS_MM = 70.0
# The grid of the template's distance map: its spacing, and its first and last points.
_STEP_MM = 3.0
_FIRST = np.array([-99.0, -135.0, -99.0])
_LAST = np.array([99.0, 102.0, 111.0])

_MAX_POINTS = 2000
_STEPS_PER_TOLERANCE = 3
# The fit's parameters, each in mm at the brain's surface.
_TRANSLATIONS = slice(0, 3)
_ROTATIONS = slice(3, 6)
_SCALINGS = slice(6, 9)
_MARGIN = 9
# An outline follows the surface where it comes this close.
_MATCH_MM = 2.0
# Shares of the template's surface. A fit that follows the first needs no second start, and one
# that follows the second is of a whole brain.
_WELL_MATCHED = 0.9
_WHOLE_BRAIN = 0.85
# From a mask that holds only grey matter, to one that holds the scalp.
_MARGINS_MM = (-10.0, 15.0)
# Scalp, eyes and ghosts that are thinner than twice this are removed from a mean image.
_OPENING_MM = 4.0
# Brain is at least this bright, as a share of its median. A half would cut into a dark side.
_BRIGHT_SHARE = 0.4


@dataclass(frozen=True)
class _Freedom:
    """How freely an outline is fitted."""

    # Points beyond these distances in mm are ignored in turn, from a rough fit to a fine one.
    tolerances: tuple[int, ...]
    # The ridge penalty for each point on translations, rotations, scalings and the margin.
    ridge: tuple[float, float, float, float]


_FOR_WHOLE_BRAIN = _Freedom((32, 24, 16, 12, 12, 10, 10), (0.001, 0.002, 0.005, 0.001))
# With more freedom, the cut faces of a slab would be taken for the surface of a smaller brain.
_FOR_PART = _Freedom((24, 16, 12, 8, 6, 5, 4, 4), (0.003, 0.003, 1, 0.003))


@dataclass(frozen=True)
class OutlineFit:
    """How an image's outline lies against the template's.

    Attributes
    ----------
    movement : ndarray, shape (4, 4)
        The rigid transform that takes the image's brain onto the template's.
    margin_mm : float
        How far the moved outline lies outside the template's on average; negative for a
        smaller brain.
    matched : float
        The share of the template's surface that the moved outline follows.
    """

    movement: np.ndarray
    margin_mm: float
    matched: float

    def displacement_mm(self, xyz: np.ndarray) -> float:
        """Return the root mean square distance by which points, ``(n, 3)``, are displaced."""
        return _rms(apply_affine(self.movement, xyz) - xyz)

    def asymmetry_mm(self, xyz: np.ndarray) -> float:
        """Return the part of the displacement that treats the two hemispheres differently.

        It comes from sideways translation, roll and yaw. For a sideways translation alone it is
        the size of that translation.
        """
        moved = apply_affine(self.movement, xyz)
        moved_homologues = apply_affine(self.movement, xyz * MIRROR)
        return _rms(moved - moved_homologues * MIRROR) / 2


def bright_part(mean: np.ndarray, grid: Volume) -> np.ndarray:
    """Separate the brain from the air and the scalp in a mean BOLD image.

    Parameters
    ----------
    mean : ndarray, shape (n_locations,)
        The image, finite and with some values above 0.
    grid : Volume
        Its grid.

    Returns
    -------
    ndarray of bool, shape (n_locations,)
        The voxels that reach a share of their own median brightness, less thin structures.
    """
    positive = np.sort(mean[mean > 0])
    # Starting from the mean of the brighter half keeps the air from setting the level.
    level = positive[len(positive) // 2 :].mean() * _BRIGHT_SHARE
    for _ in range(5):
        first_above = np.searchsorted(positive, level)
        level = positive[(first_above + len(positive)) // 2] * _BRIGHT_SHARE
    bright = (mean > level).reshape(grid.shape)
    widths = 2 * np.rint(_OPENING_MM / voxel_sizes(grid.affine)).astype(int) + 1
    core = ndimage.minimum_filter(bright, widths)
    return (ndimage.maximum_filter(core, widths + 2) & bright).ravel()


def outline_points(mask: np.ndarray, grid: Volume) -> tuple[np.ndarray, np.ndarray]:
    """Find the outer surface of a mask, as it is seen from the six sides of its grid.

    Holes do not show from outside, and the places where the grid cuts the mask are left out.

    Parameters
    ----------
    mask : ndarray of bool, shape (n_locations,)
        The voxels that hold brain.
    grid : Volume
        Its grid.

    Returns
    -------
    points : ndarray, shape (n_points, 3)
        Template coordinates in mm, midway between a voxel of the mask and one outside it.
    outward : ndarray, shape (n_points, 3)
        For each point, the unit vector towards the side from which it was seen.
    """
    locations = np.arange(grid.n).reshape(grid.shape)
    inner, outer = [], []
    for axis in range(3):
        for direction in (1, -1):
            lines = np.moveaxis(locations, axis, -1)[..., ::direction]
            first = np.moveaxis(mask.reshape(grid.shape), axis, -1)[..., ::direction].argmax(-1)
            rows, columns = np.nonzero(first)
            depth = first[rows, columns]
            inner.append(lines[rows, columns, depth])
            outer.append(lines[rows, columns, depth - 1])
    inside = grid.template_xyz[np.concatenate(inner)]
    outside = grid.template_xyz[np.concatenate(outer)]
    steps = outside - inside
    lengths = np.linalg.norm(steps, axis=1, keepdims=True).clip(1e-6)
    return (inside + outside) / 2, steps / lengths


def fit_outline(points: np.ndarray, outward: np.ndarray, space: str) -> OutlineFit:
    """Register an outline to the surface of a template's brain.

    Parameters
    ----------
    points, outward : ndarray, shape (n_points, 3)
        The outline, from `outline_points`; at least one point.
    space : str
        An MNI space.

    Returns
    -------
    OutlineFit
        The movement, and how much of the template's surface supports it.

    Notes
    -----
    Translations, rotations, scalings and a margin are fitted by iteratively reweighted
    Gauss-Newton steps on the template's signed distance map. The scalings absorb the shape of the
    head, and the margin the difference between tight and generous masks. Tukey's biweight, with a
    shrinking tolerance, ignores the edges of slabs, signal dropout and lesions, which lie deep
    inside the template. A ridge penalty leaves at zero any parameter that a partial outline
    cannot determine. If the result is not a whole brain, the outline is fitted again with a
    narrower tolerance and no scaling.
    """
    fit = _best_fit(points, outward, space, _FOR_WHOLE_BRAIN)
    return fit if fit.matched >= _WHOLE_BRAIN else _best_fit(points, outward, space, _FOR_PART)


def distance_outside(xyz: np.ndarray, space: str) -> np.ndarray:
    """Return how far points, ``(n, 3)``, lie outside a template's brain; negative inside, in mm."""
    return _sample(_distance_map(space)[0], xyz)


def _best_fit(points: np.ndarray, outward: np.ndarray, space: str, freedom: _Freedom) -> OutlineFit:
    """Fit from the outline's own place and, if that fits poorly, from the template's centre."""
    chosen = np.random.default_rng(0).permutation(len(points))[:_MAX_POINTS]
    sample = points[chosen] - _CENTRE
    fine_only = replace(freedom, tolerances=freedom.tolerances[3:])
    in_place = _as_fit(
        _refine(sample, outward[chosen], space, np.zeros(3), fine_only), points, space
    )
    if in_place.matched > _WELL_MATCHED:
        return in_place
    middle = np.percentile(sample, [2, 98], axis=0).mean(axis=0)
    centred = _as_fit(_refine(sample, outward[chosen], space, -middle, freedom), points, space)
    # A fragment of a brain fits in many places, so the centred fit must be clearly better.
    return centred if centred.matched > max(in_place.matched + 0.1, 0.5) else in_place


def _refine(
    points: np.ndarray, outward: np.ndarray, space: str, translation: np.ndarray, freedom: _Freedom
) -> np.ndarray:
    """Fit from one starting translation, and return the ten parameters."""
    distances, *gradients = _distance_map(space)
    parameters = np.r_[translation, np.zeros(7)]
    penalty = len(points) * np.diag(np.repeat(freedom.ridge, [3, 3, 3, 1]))
    for tolerance in np.repeat(freedom.tolerances, _STEPS_PER_TOLERANCE):
        rotation = _rotation(parameters)
        placed = points @ rotation.T + parameters[_TRANSLATIONS]
        moved = placed * _scales(parameters) + _CENTRE
        residuals = _sample(distances, moved) - parameters[_MARGIN]
        normals = np.column_stack([_sample(part, moved, order=0) for part in gradients])
        # Weighting by the angle of view counts each piece of surface once over the six views.
        facing = np.einsum("ij,ij->i", normals, outward @ rotation.T).clip(0)
        weights = facing * (1 - (residuals / tolerance) ** 2).clip(0) ** 2
        by_rotation = np.cross(placed - parameters[_TRANSLATIONS], normals) / _RADIUS_MM
        by_scaling = placed * normals / _RADIUS_MM
        jacobian = np.column_stack([normals, by_rotation, by_scaling, -np.ones(len(points))])
        weighted = jacobian.T * weights
        slope = weighted @ residuals + penalty @ parameters
        parameters -= np.linalg.solve(weighted @ jacobian + penalty, slope)
        parameters[_MARGIN] = np.clip(parameters[_MARGIN], *_MARGINS_MM)
    return parameters


def _as_fit(parameters: np.ndarray, points: np.ndarray, space: str) -> OutlineFit:
    rotation = _rotation(parameters)
    movement = from_matvec(rotation, _CENTRE + parameters[_TRANSLATIONS] - rotation @ _CENTRE)
    moved = (apply_affine(movement, points) - _CENTRE) * _scales(parameters) + _CENTRE
    margin = float(parameters[_MARGIN])
    # The brain was enlarged to fit by as much as it is smaller.
    excess = margin - float(parameters[_SCALINGS].mean())
    return OutlineFit(movement, excess, _matched(moved, margin, space))


def _scales(parameters: np.ndarray) -> np.ndarray:
    return 1 + parameters[_SCALINGS] / _RADIUS_MM


def _matched(points: np.ndarray, margin: float, space: str) -> float:
    """Return the share of all directions from the centre in which the outline fits."""
    is_close = np.abs(distance_outside(points, space) - margin) < _MATCH_MM
    x, y, z = (points[is_close] - _CENTRE).T
    # Equal steps of longitude and of the sine of latitude make cells of equal area.
    height = z / np.sqrt(x**2 + y**2 + z**2)
    counts = np.histogram2d(np.arctan2(y, x), height, (16, 10), ((-np.pi, np.pi), (-1, 1)))[0]
    return float(np.mean(counts > 0))


def _rotation(parameters: np.ndarray) -> np.ndarray:
    pitch, roll, yaw = parameters[_ROTATIONS] / _RADIUS_MM
    return euler2mat(z=yaw, y=roll, x=pitch)


def _sample(values: np.ndarray, xyz: np.ndarray, order: int = 1) -> np.ndarray:
    voxels = (xyz - _FIRST).T / _STEP_MM
    return ndimage.map_coordinates(values, voxels, order=order, mode="nearest")


@cache
def _distance_map(space: str) -> tuple[np.ndarray, ...]:
    """Return the signed distance from the template's brain in mm, and its three derivatives."""
    # The template's brain is symmetric, so one half is computed and then mirrored.
    starts = (0, *_FIRST[1:])
    axes = [np.arange(start, last + 1, _STEP_MM) for start, last in zip(starts, _LAST, strict=True)]
    xyz = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    brain = layers.in_brain(space, xyz.reshape(-1, 3)).reshape(xyz.shape[:3])
    outside = ndimage.distance_transform_edt(~brain) - 0.5
    inside = ndimage.distance_transform_edt(brain) - 0.5
    half = _STEP_MM * np.where(brain, -inside, outside).astype(np.float32)
    distances = ndimage.gaussian_filter(np.concatenate([half[:0:-1], half]), 0.8)
    return distances, *np.gradient(distances, _STEP_MM)


def _rms(vectors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.sum(vectors**2, axis=1))))
