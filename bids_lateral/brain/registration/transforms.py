"""Map points between spaces with fMRIPrep's ITK transforms.

A file named from-A_to-B resamples images of A onto B, so as stored it maps points of B into A.
Callers say which space their points are in, and the direction follows from the file's name.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage

from bids_lateral.brain.io.storage import readable, require_content
from bids_lateral.brain.spaces import NATIVE, entity
from bids_lateral.errors import InputError

# ITK's world is LPS, and NIfTI's is RAS.
_LPS = np.array([-1.0, -1.0, 1.0])
_AFFINE_KINDS = ("AffineTransform", "MatrixOffsetTransformBase")
_PLANES_AT_ONCE = 16
# ITK compresses a warp in chunks of up to 8 MB. One that is not kept is inflated twice.
_CHUNK_CACHE_BYTES = 9 << 20
_POINTS_AT_ONCE = 2**17
_INVERSE_TOLERANCE_MM = 0.02
_INVERSE_STEPS = 200


def transform_ends(transform: Path) -> tuple[str, str]:
    """The spaces that a file's name gives as ``from`` and ``to``, each with any cohort."""
    source, target, cohort = (entity(transform, key) for key in ("from", "to", "cohort"))
    if source is None or target is None:
        raise InputError(
            transform,
            "its name does not say which spaces it joins",
            "Give fMRIPrep's file under its own name, with from- and to-.",
        )
    source, target = (
        f"{space}+{cohort}" if cohort and space != NATIVE else space for space in (source, target)
    )
    return source, target


def space_after(space: str, transforms: Sequence[Path]) -> str:
    """The space that a chain of transforms leads to from ``space``."""
    for transform in transforms:
        source, target = transform_ends(transform)
        if space not in (source, target):
            raise InputError(
                transform,
                f"it joins {source} and {target}, but one for {space} is needed",
                "Give the transform between the person's T1w and the template.",
            )
        space = source if space == target else target
    return space


def map_points(xyz: np.ndarray, space: str, transforms: Sequence[Path]) -> np.ndarray:
    """Take points through a chain of transforms, each in whichever direction leads onwards.

    Parameters
    ----------
    xyz
        RAS world coordinates in mm, ``(n, 3)``.
    space
        The space of ``xyz``, as the first file's name spells it.
    transforms
        ITK ``.h5`` composites or ``.txt`` affines. The reversed chain leads back. A warp that is
        used against its stored direction is inverted by iteration, which is slower.

    Returns
    -------
    numpy.ndarray
        The points in ``space_after(space, transforms)``; NaN where a warp has no inverse.
    """
    points = np.asarray(xyz, float) * _LPS
    for transform in transforms:
        as_stored = space == transform_ends(transform)[1]
        space = space_after(space, [transform])
        require_content(transform)
        with readable(transform):
            points = _through_file(transform, points, as_stored)
    return points * _LPS


def find_origins(
    guesses: np.ndarray, miss: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> np.ndarray:
    """Invert a warp, given by how far some guesses, with their rows, ``miss``; NaN for none."""
    origins, pending = guesses.copy(), np.arange(len(guesses))
    for _ in range(_INVERSE_STEPS):
        missed = miss(origins[pending], pending)
        # Half steps converge even where the warp stretches tissue up to fourfold.
        origins[pending] -= missed / 2
        pending = pending[np.abs(missed).max(axis=1) > _INVERSE_TOLERANCE_MM]
        if not pending.size:
            break
    origins[pending] = np.nan
    return origins


def _through_file(path: Path, points: np.ndarray, as_stored: bool) -> np.ndarray:
    import h5py

    if path.suffix == ".txt":
        return _through_steps([_text_step(path)], points, as_stored)
    with h5py.File(path, "r", rdcc_nbytes=_CHUNK_CACHE_BYTES) as file:
        groups = [file["TransformGroup"][key] for key in sorted(file["TransformGroup"], key=int)]
        steps = []
        for group in groups:
            kind = np.ravel(group["TransformType"][()])[0].decode()
            # Older ITK releases misspell these names.
            word = "Transform" if "TransformParameters" in group else "Tranform"
            if not kind.startswith("CompositeTransform"):
                fixed = group[f"{word}FixedParameters"][()]
                steps.append(_step(path, kind, group[f"{word}Parameters"], fixed))
        if not steps:
            raise ValueError("it holds no transform")
        return _through_steps(steps, points, as_stored)


def _through_steps(
    steps: Sequence["np.ndarray | _Warp"], points: np.ndarray, as_stored: bool
) -> np.ndarray:
    # ITK applies the last of a composite's steps first.
    for step in steps[::-1] if as_stored else steps:
        if isinstance(step, _Warp):
            points = step.move(points, as_stored)
        else:
            points = apply_affine(step if as_stored else np.linalg.inv(step), points)
    return points


def _text_step(path: Path) -> "np.ndarray | _Warp":
    lines = [line.split(":", 1) for line in path.read_text().splitlines() if ":" in line]
    fields = dict(lines)
    if len(fields) < len(lines):
        raise ValueError("it holds several transforms")
    values, fixed = (np.array(fields[k].split(), float) for k in ("Parameters", "FixedParameters"))
    return _step(path, fields["Transform"].strip(), values, fixed)


def _step(path: Path, kind: str, values: Any, fixed: np.ndarray) -> "np.ndarray | _Warp":
    if kind.startswith(_AFFINE_KINDS):
        values = _finite(np.asarray(values, float))
        matrix, centre = values[:9].reshape(3, 3), _finite(fixed)
        if abs(np.linalg.det(matrix)) < 1e-6:
            raise ValueError("its matrix has no inverse")
        return from_matvec(matrix, values[9:] + centre - matrix @ centre)
    if kind.startswith("DisplacementFieldTransform"):
        shape, origin, spacing = _finite(fixed)[:9].reshape(3, 3)
        if values.shape != (3 * shape.prod(),):
            raise ValueError("its warp does not fill its grid")
        affine = from_matvec(fixed[9:].reshape(3, 3) * spacing, origin)
        return _Warp(values, shape.astype(int), np.linalg.inv(affine))
    raise InputError(path, "it is not an ANTs composite transform", "Give fMRIPrep's .h5 file.")


@dataclass(frozen=True)
class _Warp:
    """A displacement field that stays on disk, except for the box that the points need."""

    stored: Any
    shape: np.ndarray
    to_voxels: np.ndarray

    def move(self, points: np.ndarray, as_stored: bool) -> np.ndarray:
        moved = points.copy()
        known = np.flatnonzero(np.isfinite(points).all(axis=1))
        if not known.size:
            return moved
        low, high = np.zeros(3, int), self.shape
        if as_stored:  # The search for an inverse may lead anywhere in the field.
            voxels = apply_affine(self.to_voxels, points)
            low = np.floor(np.nanmin(voxels, axis=0)).clip(0, self.shape - 1).astype(int)
            high = (np.floor(np.nanmax(voxels, axis=0)) + 2).clip(1, self.shape).astype(int)
        box = self._read(low, high)
        for start in range(0, len(known), _POINTS_AT_ONCE):
            rows = known[start : start + _POINTS_AT_ONCE]
            if as_stored:
                moved[rows] += self._shifts(box, low, points[rows])
            else:
                moved[rows] = self._origins(box, low, points[rows])
        return moved

    def _read(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Component x k x j x i, in float32."""
        nx, ny, _ = self.shape
        box, plane = np.empty((3, *(high - low)[::-1]), np.float32), 3 * nx * ny
        for start in range(low[2], high[2], _PLANES_AT_ONCE):
            stop = min(start + _PLANES_AT_ONCE, high[2])
            planes = self.stored[start * plane : stop * plane].reshape(-1, ny, nx, 3)
            part = _finite(planes[:, low[1] : high[1], low[0] : high[0]])
            box[:, start - low[2] : stop - low[2]] = np.moveaxis(part, -1, 0)
        return box

    def _shifts(self, box: np.ndarray, low: np.ndarray, points: np.ndarray) -> np.ndarray:
        """As in ITK: trilinear, and none beyond the field's outermost voxels."""
        voxels = apply_affine(self.to_voxels, points)
        inside = ((voxels >= -0.5) & (voxels < self.shape - 0.5)).all(axis=1)
        within = (voxels - low).T[::-1]
        shifts = [ndimage.map_coordinates(part, within, order=1, mode="nearest") for part in box]
        return (np.array(shifts) * inside).T

    def _origins(self, box: np.ndarray, low: np.ndarray, points: np.ndarray) -> np.ndarray:
        def miss(guesses: np.ndarray, rows: np.ndarray) -> np.ndarray:
            return guesses + self._shifts(box, low, guesses) - points[rows]

        return find_origins(points, miss)


def _finite(values: np.ndarray) -> np.ndarray:
    if not np.isfinite(values).all():
        raise ValueError("it holds values that are not finite")
    return values
