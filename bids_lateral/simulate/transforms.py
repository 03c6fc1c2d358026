"""Simulate heads that are rotated, translated and warped, and write their ITK transforms."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from bids_lateral.brain.registration.transforms import write_composite
from bids_lateral.brain.spaces import NATIVE

_WAVELENGTH_MM = 130
_FIELD_MM = 10
_FIELD_SHAPE = (23, 27, 25)
_BRAIN_CENTRE = (0, -18, 10)


@dataclass(frozen=True)
class Head:
    """The mapping between a person's T1w space and a template.

    Attributes
    ----------
    pose : ndarray, shape (4, 4)
        The affine that takes template points to the scanner's, before any warp.
    warp_mm : float
        The amplitude of the sine waves that displace points along each axis.
    phases : tuple of float
        The phases of those three waves, in radians.
    """

    pose: np.ndarray
    warp_mm: float = 2.5
    phases: tuple[float, ...] = (0.5, 1.5, 2.5)

    def to_template(self, xyz: np.ndarray) -> np.ndarray:
        """Map (n, 3) points of the T1 to the template, both in RAS mm."""
        return apply_affine(np.linalg.inv(self.pose), xyz + self._displacement(xyz))

    def from_template(self, xyz: np.ndarray) -> np.ndarray:
        """Map (n, 3) points of the template to the T1, inverting the warp by iteration."""
        found = posed = apply_affine(self.pose, xyz)
        for _ in range(12):
            found = posed - self._displacement(found)
        return found

    def _displacement(self, xyz: np.ndarray) -> np.ndarray:
        return self.warp_mm * np.sin(2 * np.pi / _WAVELENGTH_MM * xyz[:, [1, 2, 0]] + self.phases)


def random_head(rng: np.random.Generator) -> np.ndarray:
    """Draw a random position of the head in the scanner.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of the rotations (up to 20°) and translations (up to 35 mm).

    Returns
    -------
    ndarray, shape (4, 4)
        The rigid transform that takes template points to the scanner's.
    """
    rotation = Rotation.from_euler("xyz", rng.uniform(-1, 1, 3) * (20, 8, 8), degrees=True)
    translation = rng.uniform(-1, 1, 3) * (10, 35, 35)
    return from_matvec(rotation.as_matrix(), translation)


def write_transforms(prefix: Path, space: str, head: Head) -> tuple[Path, Path]:
    """Write the two transforms between a T1 and a template, as fMRIPrep names them.

    Parameters
    ----------
    prefix : Path
        The start of the files' paths, such as ``sub-01/anat/sub-01``.
    space : str
        The template.
    head : Head
        The mapping to write.

    Returns
    -------
    tuple of Path
        The files ``from-T1w_to-<space>`` and ``from-<space>_to-T1w``.
    """

    def write(ends: str, affine: np.ndarray, move: Callable, centre: ArrayLike) -> Path:
        corner = np.subtract(centre, _FIELD_MM * (np.array(_FIELD_SHAPE) // 2))
        grid = from_matvec(_FIELD_MM * np.eye(3), corner.astype(float))
        nodes = apply_affine(grid, np.indices(_FIELD_SHAPE).reshape(3, -1).T)
        shifts = apply_affine(np.linalg.inv(affine), move(nodes)) - nodes
        path = Path(f"{prefix}_{ends}_mode-image_xfm.h5")
        return write_transform(path, affine, shifts.reshape(*_FIELD_SHAPE, 3), grid)

    centre = apply_affine(head.pose, _BRAIN_CENTRE)
    return (
        write(f"from-{NATIVE}_to-{space}", head.pose, head.from_template, _BRAIN_CENTRE),
        write(f"from-{space}_to-{NATIVE}", np.linalg.inv(head.pose), head.to_template, centre),
    )


def write_transform(
    path: Path, affine: np.ndarray, shifts: np.ndarray | None = None, grid: np.ndarray | None = None
) -> Path:
    """Write an ITK composite transform that displaces points and then applies an affine.

    Parameters
    ----------
    path : Path
        The file. One named ``from-A_to-B`` must take points of B into A.
    affine : ndarray, shape (4, 4)
        In RAS mm.
    shifts : ndarray, shape (n_x, n_y, n_z, 3), optional
        The displacement field, in RAS mm.
    grid : ndarray, shape (4, 4), optional
        The affine of the field's grid. Without both, only ``affine`` is written.

    Returns
    -------
    Path
        ``path``.
    """
    if shifts is None or grid is None:
        write_composite(path, [affine])
    else:
        write_composite(path, [(shifts, grid), affine])
    return path
