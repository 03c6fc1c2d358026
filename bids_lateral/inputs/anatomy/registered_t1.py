"""Register the T1 that ``--t1`` names to the template, or reuse its saved transform."""

import atexit
import hashlib
import logging
import shutil
import tempfile
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy import ndimage

from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.brain.io.formats import ImageFile, require_one_map
from bids_lateral.brain.io.memory_file import Source
from bids_lateral.brain.io.opening import open_image
from bids_lateral.brain.registration import greedy
from bids_lateral.brain.registration.normalisation import (
    METHOD_VERSION,
    TEMPLATE_SPACE,
    VOXEL_MM,
    Normalisation,
    normalise,
    template,
)
from bids_lateral.brain.registration.transforms import read_composite, write_composite
from bids_lateral.brain.registration.voxels import Voxels
from bids_lateral.brain.spaces import NATIVE, entity
from bids_lateral.errors import InputError

logger = logging.getLogger(__name__)

# A field of view that is smaller than this along any axis cannot hold a brain.
_MIN_EXTENT_MM = 80
T1_REMEDY = "Give the person's T1-weighted image, of the whole head or the brain."


@dataclass(frozen=True)
class TransformFolder:
    """Where transforms are saved, and looked for.

    Attributes
    ----------
    path : Path or None
        The folder. Without one, transforms last only as long as the process.
    subject : str
        The label in their names.
    """

    path: Path | None = None
    subject: str = "01"

    @classmethod
    def in_outputs(cls, output_dir: Path, subject: str) -> "TransformFolder":
        """Return the participant's ``anat`` folder within an output folder."""
        return cls(output_dir / f"sub-{subject}" / "anat", subject)

    @classmethod
    def given(cls, folder: str | Path | None) -> "TransformFolder":
        """Describe a folder that the caller chose; one within ``sub-<label>`` gives the label."""
        if folder is None:
            return cls()
        path = Path(folder).absolute()
        return cls(path, entity(path.parent, "sub") or cls.subject)

    def file(self, label: str) -> Path:
        """Return the path of the transform that has this ``rec`` label."""
        ends = f"from-{TEMPLATE_SPACE}_to-{NATIVE}"
        folder = self.path or _temporary_folder()
        return folder / f"sub-{self.subject}_rec-{label}_{ends}_mode-image_xfm.h5"

    def save(self, label: str, normalisation: Normalisation) -> Path:
        """Write a transform, whole or not at all, and return its path."""
        warp = (normalisation.displacements, template().affine)
        return self._write(label, partial(write_composite, steps=[normalisation.affine, warp]))

    def adopt(self, transform: Path) -> Path:
        """Copy a transform that was saved elsewhere, and return its path here."""
        return self._write(str(entity(transform, "rec")), partial(shutil.copyfile, transform))

    def _write(self, label: str, write: Callable[[Path], object]) -> Path:
        """Write under a temporary name, which becomes the transform's only on success."""
        path = self.file(label)
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_name(f".partial-{uuid.uuid4().hex[:8]}-{path.name}")
        try:
            write(unfinished)
            # An unchanged file keeps its time stamps, and so the results that were cached for it.
            if not (path.is_file() and path.read_bytes() == unfinished.read_bytes()):
                unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)
        return path

    def load(self, label: str) -> Normalisation | None:
        """Read a saved transform, or return None if it is missing or damaged."""
        path = self.file(label)
        if not path.is_file():
            return None
        try:
            steps = read_composite(path)
        except InputError:
            return None
        match steps:
            case [np.ndarray() as affine, (field, _)] if field.shape[:3] == template().values.shape:
                return Normalisation(affine, field)
        return None


@dataclass(frozen=True, eq=False)
class RegisteredT1:
    """A T1 and its registration to the template.

    Attributes
    ----------
    whole, coarse : Voxels
        The T1 as it was given, and at the resolution of the registration.
    lesion : Voxels or None
        The mask that was left out of the cost, on the grid of ``whole``.
    normalisation : Normalisation
        The transform.
    label : str
        A hash of all that the transform depends on.
    file : Path
        Where the transform is saved.
    """

    whole: Voxels
    coarse: Voxels
    lesion: Voxels | None
    normalisation: Normalisation
    label: str
    file: Path


def open_volume(paths: Source | Sequence[Source]) -> tuple[ImageFile, Volume]:
    """Open an image in the person's own space.

    Parameters
    ----------
    paths : Path or sequence of Path
        One file, or a run's 3-D files.

    Returns
    -------
    image : ImageFile
    grid : Volume
        Its geometry. Surface data are refused.
    """
    first = paths[0] if isinstance(paths, Sequence) else paths
    if ".gii" not in first.name and not first.name.endswith((".dscalar.nii", ".dtseries.nii")):
        image = open_image(paths, NATIVE, None)
        if isinstance(image.geometry, Volume):
            return image, image.geometry
    remedy = "Leave --t1 out for data on a standard surface."
    raise InputError(first, "this is a surface, and only volumes can be registered", remedy)


def as_voxels(values: np.ndarray, grid: Volume) -> Voxels:
    """Arrange one value for each location of a grid as an image, with 0 for any not finite."""
    finite = np.nan_to_num(values, nan=0, posinf=0, neginf=0)
    return Voxels(finite.reshape(grid.shape), grid.affine)


def read_t1(path: Source) -> tuple[Voxels, Volume]:
    """Read a T1, and refuse an image that cannot be one.

    Parameters
    ----------
    path : Path
        The file.

    Returns
    -------
    t1 : Voxels
        In RAS order, whatever the order of the file.
    grid : Volume
        Its geometry.
    """
    image, grid = open_volume(path)
    require_one_map(image)
    t1 = as_voxels(image.only_map(), grid)
    extent = t1.voxel_mm * grid.shape
    if extent.min() < _MIN_EXTENT_MM:
        cause = f"it is only {extent.min():.0f} mm across, too small to hold a brain"
        raise InputError(path, cause, T1_REMEDY)
    if t1.values.min() == t1.values.max():
        raise InputError(path, "it is blank", T1_REMEDY)
    return t1, grid


def register_t1(
    path: Source, t1: Voxels, lesions: Sequence[Voxels], folder: TransformFolder
) -> RegisteredT1:
    """Register a T1 to the template, unless the folder already holds that very registration.

    Parameters
    ----------
    path : Path
        The T1's file, for messages.
    t1 : Voxels
        Its content.
    lesions : sequence of Voxels
        Masks in the T1's world, to leave out of the cost.
    folder : TransformFolder
        Where the transform is looked for and saved.

    Returns
    -------
    RegisteredT1

    Notes
    -----
    A saved transform is known by a hash of the voxels and affines of the T1 and the lesion, and of
    the versions of the method and the library. File names and dates play no part.
    """
    lesion = _joined(lesions, t1)
    versions = f"{METHOD_VERSION} {greedy.library_version()}"
    arrays = [t1.values, t1.affine.round(4)]
    if lesion is not None:
        arrays.append(lesion.values)
    label = content_label(versions, arrays)
    coarse = t1.downsampled(VOXEL_MM)

    normalisation = folder.load(label)
    if normalisation is None:
        logger.info("Registering %s to the template. This takes up to a minute.", path.name)
        try:
            normalisation = normalise(coarse, lesion)
        except greedy.RegistrationError as error:
            cause = f"it could not be registered to the template: {error}"
            raise InputError(path, cause, T1_REMEDY) from error
        folder.save(label, normalisation)
        # Going on from the file makes this run's numbers exactly those of a later one.
        normalisation = folder.load(label) or normalisation
    else:
        logger.info("Reusing the saved registration of %s.", path.name)
    return RegisteredT1(t1, coarse, lesion, normalisation, label, folder.file(label))


def content_label(text: str, arrays: Sequence[np.ndarray]) -> str:
    """Hash a text and some arrays, with their shapes, into a label for a file's name."""
    digest = hashlib.sha256(text.encode())
    for array in arrays:
        digest.update(repr(array.shape).encode())
        # Adding 0 turns -0.0 into 0.0.
        digest.update(np.ascontiguousarray(array + array.dtype.type(0)).data)
    return digest.hexdigest()[:16]


def _joined(lesions: Sequence[Voxels], t1: Voxels) -> Voxels | None:
    """Combine lesion masks on the T1's grid; None if they leave it empty."""
    joined = np.zeros(t1.values.shape, bool)
    for lesion in lesions:
        matrix = np.linalg.inv(lesion.affine) @ t1.affine
        inside = lesion.values.astype(np.uint8)
        resampled = ndimage.affine_transform(
            inside, matrix, output_shape=joined.shape, order=0, mode="grid-constant"
        )
        joined |= resampled > 0
    return t1.holding(joined) if joined.any() else None


@cache
def _temporary_folder() -> Path:
    """Make a folder that is removed when the process ends."""
    folder = Path(tempfile.mkdtemp(prefix="bids-lateral-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
