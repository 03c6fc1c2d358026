"""Read and write ITK transforms, such as fMRIPrep's, and map points through them.

A file named from-A_to-B resamples images of A onto B, so as stored it maps points of B into A.
Callers say which space their points are in, and the direction follows from the file's name.
"""

import importlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.affines import apply_affine, from_matvec, voxel_sizes
from scipy import ndimage

from bids_lateral.brain.io.storage import readable, require_content
from bids_lateral.brain.spaces import NATIVE, entity
from bids_lateral.errors import InputError

# ITK's world is LPS, and NIfTI's is RAS.
RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])
_LPS = np.diag(RAS_TO_LPS)[:3]
_AFFINE_KINDS = ("AffineTransform", "MatrixOffsetTransformBase")
_PLANES_AT_ONCE = 16
# ITK compresses a warp in chunks of up to 8 MB. One that is not kept is inflated twice.
_CHUNK_CACHE_BYTES = 9 << 20
_POINTS_AT_ONCE = 2**17
_INVERSE_TOLERANCE_MM = 0.02
_INVERSE_STEPS = 200
_CHUNK_VALUES = 2**17

# An affine, or a displacement field with the affine of its grid.
Step = np.ndarray | tuple[np.ndarray, np.ndarray]


def import_library(name: str, purpose: str, remedy: str) -> Any:
    """Import a library, so that a broken installation is never taken for a damaged file.

    Parameters
    ----------
    name : str
        The module.
    purpose : str
        What it is needed for, such as "reading a transform".
    remedy : str
        How to install it, as a whole sentence.

    Returns
    -------
    module
        An `InputError` that names the library is raised if it cannot be imported.
    """
    try:
        return importlib.import_module(name)
    except Exception as error:
        # A library built for another NumPy raises ValueError, and a missing system library OSError.
        is_absent = isinstance(error, ModuleNotFoundError) and error.name == name
        state = "is not installed" if is_absent else f"cannot be imported ({error})"
        raise InputError(name, f"{purpose} needs this library, which {state}", remedy) from error


def transform_ends(transform: Path) -> tuple[str, str]:
    """Read from a transform's name which spaces it joins.

    Parameters
    ----------
    transform : Path
        A file with the entities ``from`` and ``to``.

    Returns
    -------
    source, target : str
        The two spaces. A template's label includes any cohort, as in ``MNIPediatricAsym+2``.
    """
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
    """Follow a chain of transforms by their names.

    Parameters
    ----------
    space : str
        Where the chain starts.
    transforms : sequence of Path
        Each is used in whichever direction leads onwards.

    Returns
    -------
    str
        The space where the chain ends.
    """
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
    xyz : ndarray, shape (n, 3)
        RAS world coordinates in mm.
    space : str
        The space of ``xyz``, as the first file's name spells it.
    transforms : sequence of Path
        ITK ``.h5`` composites or ``.txt`` affines. The reversed chain leads back. A warp that is
        used against its stored direction is inverted by iteration, which is slower.

    Returns
    -------
    ndarray, shape (n, 3)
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
    guesses: np.ndarray,
    miss: Callable[[np.ndarray, np.ndarray], np.ndarray],
    tolerance_mm: float = _INVERSE_TOLERANCE_MM,
) -> np.ndarray:
    """Invert a warp at some target points, by fixed-point iteration.

    Parameters
    ----------
    guesses : ndarray, shape (n, 3)
        A first guess at the point that the warp takes to each target, in mm.
    miss : callable
        Takes some guesses and the row numbers of their targets, and returns the vectors from
        those targets to the warped guesses.
    tolerance_mm : float
        The error at which the search stops.

    Returns
    -------
    ndarray, shape (n, 3)
        The points that the warp takes to the targets; NaN where none was found.
    """
    origins = guesses.copy()
    pending = np.arange(len(guesses))
    for _ in range(_INVERSE_STEPS):
        missed = miss(origins[pending], pending)
        # Half steps converge even where the warp stretches tissue up to fourfold.
        origins[pending] -= missed / 2
        pending = pending[np.abs(missed).max(axis=1) > tolerance_mm]
        if not pending.size:
            break
    origins[pending] = np.nan
    return origins


def write_composite(path: Path, steps: Sequence[Step]) -> None:
    """Write an ITK composite transform that ANTs can also read.

    Parameters
    ----------
    path : Path
        The ``.h5`` file. One named from-A_to-B must take points of B into A.
    steps : sequence
        In the order in which points pass through them, and in RAS mm. Each is an affine of shape
        (4, 4), or a pair: displacements of shape (i, j, k, 3), and the affine of their grid.
    """
    with _h5py().File(path, "w") as file:
        file["TransformGroup/0/TransformType"] = [b"CompositeTransform_double_3_3"]
        # ITK applies the last of a composite's steps first.
        for number, step in enumerate(reversed(steps), 1):
            kind, parameters, fixed = _itk_parameters(step)
            group = file.create_group(f"TransformGroup/{number}")
            group["TransformType"] = [f"{kind}_double_3_3".encode()]
            group["TransformFixedParameters"] = fixed
            chunks = (min(len(parameters), _CHUNK_VALUES),)
            group.create_dataset(
                "TransformParameters", data=parameters, chunks=chunks, compression="gzip"
            )


def read_composite(path: Path) -> list[Step]:
    """Read the whole of an ITK composite transform.

    Parameters
    ----------
    path : Path
        The ``.h5`` file.

    Returns
    -------
    list
        Its steps, as `write_composite` takes them.
    """
    steps: list[Step] = []
    with readable(path), _h5py().File(path, "r") as file:
        for step in reversed(_stored_steps(path, file)):
            if isinstance(step, _Warp):
                field = step.read(np.zeros(3, int), step.shape).T * _LPS.astype(np.float32)
                steps.append((field, RAS_TO_LPS @ np.linalg.inv(step.to_voxels)))
            else:
                steps.append(RAS_TO_LPS @ step @ RAS_TO_LPS)
    return steps


def _h5py() -> Any:
    """Import h5py when it is first needed, since most analyses read no transform."""
    remedy = "Install a release that suits your NumPy: pip install --upgrade h5py"
    return import_library("h5py", "reading or writing a transform", remedy)


def _itk_parameters(step: Step) -> tuple[str, np.ndarray, np.ndarray]:
    """Return ITK's name for a step, its parameters and its fixed parameters."""
    if isinstance(step, np.ndarray):
        matrix = RAS_TO_LPS @ step @ RAS_TO_LPS
        return "AffineTransform", np.r_[matrix[:3, :3].ravel(), matrix[:3, 3]], np.zeros(3)
    displacements, grid = step
    spacing = voxel_sizes(grid)
    grid = RAS_TO_LPS @ grid
    directions = grid[:3, :3] / spacing
    fixed = np.r_[displacements.shape[:3], grid[:3, 3], spacing, directions.ravel()]
    parameters = (displacements * _LPS).transpose(2, 1, 0, 3).ravel()
    return "DisplacementFieldTransform", parameters, fixed


def _through_file(path: Path, points: np.ndarray, as_stored: bool) -> np.ndarray:
    """Map LPS points through one file, in its stored direction or against it."""
    if path.suffix == ".txt":
        return _through_steps([_text_step(path)], points, as_stored)
    with _h5py().File(path, "r", rdcc_nbytes=_CHUNK_CACHE_BYTES) as file:
        return _through_steps(_stored_steps(path, file), points, as_stored)


def _stored_steps(path: Path, file: Any) -> list["np.ndarray | _Warp"]:
    """List the steps of an open composite file, in their stored order and in LPS."""
    steps = []
    for key in sorted(file["TransformGroup"], key=int):
        group = file["TransformGroup"][key]
        kind = np.ravel(group["TransformType"][()])[0].decode()
        # Older ITK releases misspell these names.
        word = "Transform" if "TransformParameters" in group else "Tranform"
        if not kind.startswith("CompositeTransform"):
            fixed = group[f"{word}FixedParameters"][()]
            steps.append(_step(path, kind, group[f"{word}Parameters"], fixed))
    if not steps:
        raise ValueError("it holds no transform")
    return steps


def _through_steps(
    steps: Sequence["np.ndarray | _Warp"], points: np.ndarray, as_stored: bool
) -> np.ndarray:
    # ITK applies the last of a composite's steps first.
    ordered = steps[::-1] if as_stored else steps
    for step in ordered:
        if isinstance(step, _Warp):
            points = step.move(points, as_stored)
        else:
            points = apply_affine(step if as_stored else np.linalg.inv(step), points)
    return points


def _text_step(path: Path) -> "np.ndarray | _Warp":
    """Read the single transform of an ITK text file."""
    lines = [line.split(":", 1) for line in path.read_text().splitlines() if ":" in line]
    fields = dict(lines)
    if len(fields) < len(lines):
        raise ValueError("it holds several transforms")
    values, fixed = (np.array(fields[k].split(), float) for k in ("Parameters", "FixedParameters"))
    return _step(path, fields["Transform"].strip(), values, fixed)


def _step(path: Path, kind: str, values: Any, fixed: np.ndarray) -> "np.ndarray | _Warp":
    """Build an affine or a warp from ITK's name for it and its two sets of parameters."""
    if kind.startswith(_AFFINE_KINDS):
        values = _finite(np.asarray(values, float))
        matrix = values[:9].reshape(3, 3)
        centre = _finite(fixed)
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
        """Map LPS points through the warp, or through its inverse."""
        moved = points.copy()
        known = np.flatnonzero(np.isfinite(points).all(axis=1))
        if not known.size:
            return moved
        low, high = np.zeros(3, int), self.shape
        if as_stored:  # The search for an inverse may lead anywhere in the field.
            voxels = apply_affine(self.to_voxels, points)
            low = np.floor(np.nanmin(voxels, axis=0)).clip(0, self.shape - 1).astype(int)
            high = (np.floor(np.nanmax(voxels, axis=0)) + 2).clip(1, self.shape).astype(int)
        box = self.read(low, high)
        for start in range(0, len(known), _POINTS_AT_ONCE):
            rows = known[start : start + _POINTS_AT_ONCE]
            if as_stored:
                moved[rows] += self._displacements(box, low, points[rows])
            else:
                moved[rows] = self._origins(box, low, points[rows])
        return moved

    def read(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Read the displacements between two voxel corners, as float32 of shape (3, k, j, i)."""
        nx, ny, _ = self.shape
        box = np.empty((3, *(high - low)[::-1]), np.float32)
        plane = 3 * nx * ny
        for start in range(low[2], high[2], _PLANES_AT_ONCE):
            stop = min(start + _PLANES_AT_ONCE, high[2])
            planes = self.stored[start * plane : stop * plane].reshape(-1, ny, nx, 3)
            part = _finite(planes[:, low[1] : high[1], low[0] : high[0]])
            box[:, start - low[2] : stop - low[2]] = np.moveaxis(part, -1, 0)
        return box

    def _displacements(self, box: np.ndarray, low: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Interpolate as ITK does: linearly, with no displacement beyond the field's edge."""
        voxels = apply_affine(self.to_voxels, points)
        inside = ((voxels >= -0.5) & (voxels < self.shape - 0.5)).all(axis=1)
        within = (voxels - low).T[::-1]
        parts = [ndimage.map_coordinates(part, within, order=1, mode="nearest") for part in box]
        return (np.array(parts) * inside).T

    def _origins(self, box: np.ndarray, low: np.ndarray, points: np.ndarray) -> np.ndarray:
        def miss(guesses: np.ndarray, rows: np.ndarray) -> np.ndarray:
            return guesses + self._displacements(box, low, guesses) - points[rows]

        return find_origins(points, miss)


def _finite(values: np.ndarray) -> np.ndarray:
    if not np.isfinite(values).all():
        raise ValueError("it holds values that are not finite")
    return values
