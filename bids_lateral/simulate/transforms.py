"""Simulated heads, turned, shifted and warped, and the ITK files that undo that."""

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
    """How a person's T1w space lies to a template's.

    Attributes
    ----------
    pose
        The affine that takes template points to the scanner's, before any warp.
    warp_mm, phases
        The amplitude of the waves that bend each axis, and where they start.
    """

    pose: np.ndarray
    warp_mm: float = 2.5
    phases: tuple[float, ...] = (0.5, 1.5, 2.5)

    def to_template(self, xyz: np.ndarray) -> np.ndarray:
        """Where points of the T1, ``(n, 3)`` in RAS mm, lie in the template."""
        return apply_affine(np.linalg.inv(self.pose), xyz + self._bend(xyz))

    def from_template(self, xyz: np.ndarray) -> np.ndarray:
        """Where points of the template lie on the T1."""
        found = posed = apply_affine(self.pose, xyz)
        for _ in range(12):
            found = posed - self._bend(found)
        return found

    def _bend(self, xyz: np.ndarray) -> np.ndarray:
        return self.warp_mm * np.sin(2 * np.pi / _WAVELENGTH_MM * xyz[:, [1, 2, 0]] + self.phases)


def random_head(rng: np.random.Generator) -> np.ndarray:
    """The rigid movement that takes template points to the scanner's."""
    turn = Rotation.from_euler("xyz", rng.uniform(-1, 1, 3) * (20, 8, 8), degrees=True)
    return from_matvec(turn.as_matrix(), rng.uniform(-1, 1, 3) * (10, 35, 35))


def write_transforms(prefix: Path, space: str, head: Head) -> tuple[Path, Path]:
    """Write fMRIPrep's from-T1w_to-<space> and from-<space>_to-T1w files, and return them."""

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
    """ITK's composite file that adds ``shifts``, a field on ``grid``, and then applies ``affine``.

    All are given in RAS. The file from-A_to-B must take points of B into A.
    """
    if shifts is None or grid is None:
        write_composite(path, [affine])
    else:
        write_composite(path, [(shifts, grid), affine])
    return path
