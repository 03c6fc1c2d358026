"""Run Greedy, the registration library of the ``register`` extra, on images in memory.

Greedy is described in Yushkevich et al. (2016), Alzheimer's & Dementia 12:P126. It runs on one
thread with a fixed seed, so the same images always give the same transform.
"""

import ctypes
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from typing import Any

import numpy as np

from bids_lateral.brain.registration.transforms import RAS_TO_LPS, import_library
from bids_lateral.brain.registration.voxels import Voxels

_INSTALL = 'In the folder of the bids-lateral source, run: pip install ".[register]"'
# Normalised cross-correlation in a window of 5 x 5 x 5 voxels, which a bias field does not disturb.
CORRELATION = "NCC 2x2x2"
# Normalised mutual information, which suits two images of different contrast.
MUTUAL_INFORMATION = "NMI"
# For two volumes of one series.
SQUARED_DIFFERENCE = "SSD"


class RegistrationError(RuntimeError):
    """Greedy could not register two images."""


def library_version() -> str:
    """Return Greedy's version, or raise an `InputError` that says how to install it."""
    _libraries()
    return metadata.version("picsl_greedy")


def register_linear(
    fixed: Voxels,
    moving: Voxels,
    mask: np.ndarray,
    start: np.ndarray,
    *,
    metric: str,
    n_parameters: int,
    iterations: str = "50x30",
    search: bool = False,
) -> np.ndarray:
    """Find the linear transform that best aligns two images.

    Parameters
    ----------
    fixed, moving : Voxels
        The images.
    mask : ndarray of bool
        The voxels of ``fixed`` at which the images are compared.
    start : ndarray, shape (4, 4)
        A rigid first guess at the result.
    metric : str
        `CORRELATION`, `MUTUAL_INFORMATION` or `SQUARED_DIFFERENCE`.
    n_parameters : int
        6 for a rigid transform, or 12 for an affine.
    iterations : str
        The limit at each resolution, from the coarsest; each has half the next one's resolution.
    search : bool
        Whether first to try random rotations and translations of ``start``.

    Returns
    -------
    ndarray, shape (4, 4)
        Takes world points of ``fixed`` to those of ``moving``, in RAS mm.
    """
    options = f"-a -m {metric} -dof {n_parameters} -ia-identity -n {iterations}"
    if search:
        options += " -search 400 20 12"
    # The Python interface cannot take a first guess, so it goes into the moving image's header.
    matrix = _run(options, fixed, moving.moved(np.linalg.inv(start)), mask)
    if not np.isfinite(matrix).all() or np.linalg.det(matrix) < 0.01:
        raise RegistrationError("the linear fit did not converge")
    return start @ matrix


def register_nonlinear(fixed: Voxels, moving: Voxels, mask: np.ndarray) -> np.ndarray:
    """Find a smooth warp between two images that are already affinely aligned.

    Parameters
    ----------
    fixed, moving : Voxels
        The images.
    mask : ndarray of bool
        The voxels of ``fixed`` that drive the warp.

    Returns
    -------
    ndarray, shape (i, j, k, 3)
        For each voxel of ``fixed``, the displacement to its place in ``moving``, in RAS mm.
    """
    _, sitk = _libraries()
    field = _run(f"-m {CORRELATION} -n 30x30x10 -s 3vox 1vox -wp 0", fixed, moving, mask)
    displacements = sitk.GetArrayFromImage(field).transpose(2, 1, 0, 3)
    if not np.isfinite(displacements).all():
        raise RegistrationError("the nonlinear fit did not converge")
    return (displacements * np.diag(RAS_TO_LPS)[:3]).astype(np.float32)


def _libraries() -> tuple[Any, Any]:
    """Import Greedy, and SimpleITK, whose images it takes."""
    purpose = "registering a T1"
    return (
        import_library("picsl_greedy", purpose, _INSTALL),
        import_library("SimpleITK", purpose, _INSTALL),
    )


def _run(options: str, fixed: Voxels, moving: Voxels, mask: np.ndarray) -> Any:
    """Run one Greedy command and return its output."""
    greedy, _ = _libraries()
    # Greedy's linear optimiser needs double precision; its warps are twice as fast without.
    session = greedy.Greedy3D() if options.startswith("-a") else greedy.GreedyFloat3D()
    command = f"-threads 1 -seed 1 -V 0 -i fixed moving -gm mask {options} -o result"
    chatter = io.StringIO()
    images = {"fixed": fixed, "moving": moving, "mask": fixed.holding(mask)}
    converted = {name: _itk_image(image) for name, image in images.items()}
    try:
        with _without_c_output():
            session.execute(command, out=chatter, err=chatter, result=None, **converted)
    except RuntimeError as error:
        raise RegistrationError(str(error).strip().rpartition("\n")[2]) from error
    return session["result"]


@contextmanager
def _without_c_output() -> Iterator[None]:
    """Discard what Greedy's optimiser prints from C, which would spoil a table on stdout."""
    libc = ctypes.CDLL("ucrtbase" if os.name == "nt" else None)
    libc.fflush(None)
    original = os.dup(1)
    sink = os.open(os.devnull, os.O_WRONLY)
    os.dup2(sink, 1)
    try:
        yield
    finally:
        libc.fflush(None)
        os.dup2(original, 1)
        os.close(original)
        os.close(sink)


def _itk_image(image: Voxels) -> Any:
    """Convert to SimpleITK, whose world is LPS and whose arrays have their axes reversed."""
    _, sitk = _libraries()
    converted = sitk.GetImageFromArray(np.ascontiguousarray(image.values.T, np.float32))
    affine = RAS_TO_LPS @ image.affine
    converted.SetSpacing(image.voxel_mm.tolist())
    converted.SetOrigin(affine[:3, 3].tolist())
    converted.SetDirection((affine[:3, :3] / image.voxel_mm).ravel().tolist())
    return converted
