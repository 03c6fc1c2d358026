"""A grid that reaches MNI space through transforms: in T1w space, or in another template."""

from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
from nibabel.affines import voxel_sizes

from bids_lateral.brain.geometry.base import MIRROR, values_at
from bids_lateral.brain.geometry.meshes import nearest_points
from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.brain.io.storage import readable, require_content
from bids_lateral.brain.regions import layers
from bids_lateral.brain.registration.transforms import map_points, transform_ends
from bids_lateral.brain.spaces import NATIVE, Transform, entity, transform_files
from bids_lateral.errors import InputError

# Two sound registrations put a template's midline within a few millimetres of the adult one.
_CENTRED_MM = 5


class NativeVolume(Volume):
    """A voxel grid whose sides, mirror image and atlases are all found through a transform.

    Parameters
    ----------
    file_shape : tuple of int
        The shape of one volume in the file.
    file_affine : ndarray, shape (4, 4)
        The file's affine.
    transform : Path or tuple of Path
        In T1w space, fMRIPrep's ``from-<template>_to-T1w`` file. It resamples template images
        onto the T1w grid, so it takes T1w points to the template. In another space, a pair:
        the ``from-T1w_to-<space>`` file, and then that one.
    space : str
        ``T1w``, or a template that has no shipped atlas.
    """

    def __init__(
        self,
        file_shape: tuple[int, ...],
        file_affine: np.ndarray,
        transform: Transform,
        space: str = NATIVE,
    ) -> None:
        super().__init__(space, file_shape, file_affine)
        self.transform = transform
        self._chain = transform_files(transform)
        for path in self._chain:
            require_content(path)
        last = self._chain[-1]
        template = entity(last, "from")
        if template in (None, NATIVE) or entity(last, "to") != NATIVE:
            raise InputError(
                last,
                "its name does not say that it goes from a template to T1w",
                "Give fMRIPrep's from-MNI152NLin2009cAsym_to-T1w_mode-image_xfm.h5.",
            )
        self.template_space = str(template)

    def __reduce__(self) -> tuple:
        return NativeVolume, (self.file_shape, self.file_affine, self.transform, self.space)

    def to_template(self, xyz: np.ndarray) -> np.ndarray:
        """Transform points, ``(n_points, 3)`` in mm, from this space to the template."""
        return _to_template(xyz, self._chain)

    @property
    def template_xyz(self) -> np.ndarray:
        """Each voxel's coordinates in the template, ``(n, 3)``, in mm."""
        return self._placed[0]

    @property
    def is_centred(self) -> bool:
        """Whether this is a template whose midline is x = 0, so that x can simply be negated."""
        return self._placed[1]

    @cached_property
    def _placed(self) -> tuple[np.ndarray, bool]:
        with readable(self._chain[-1]):
            version = tuple((s.st_size, s.st_mtime_ns) for s in map(Path.stat, self._chain))
            return _moved(self._chain, version, self.shape, tuple(self.affine.ravel()))

    @cached_property
    def _homologues(self) -> np.ndarray:
        # Searching among the moved voxels needs no inverse transform.
        within = 1.5 * voxel_sizes(self.affine).max()
        return nearest_points(self.template_xyz, self.template_xyz * MIRROR, within)

    def mirrored(self, values: np.ndarray) -> np.ndarray:
        """Swap the hemispheres of a map or a mask, about the midline of the template."""
        if self.is_centred:
            return super().mirrored(values)
        return values_at(values, self._homologues)


def _to_template(xyz: np.ndarray, chain: tuple[Path, ...]) -> np.ndarray:
    return map_points(xyz, transform_ends(chain[0])[1], chain)


@lru_cache(maxsize=2)
def _moved(
    chain: tuple[Path, ...], version: object, shape: tuple[int, ...], affine: tuple[float, ...]
) -> tuple[np.ndarray, bool]:
    """Return a grid's template coordinates, and whether the grid's own midline is x = 0.

    The result is cached because a person's runs share a grid. ``version`` holds the files' sizes
    and times, so that a rewritten transform invalidates the cache.
    """
    xyz = Volume(NATIVE, shape, np.reshape(affine, (4, 4))).xyz
    if len(chain) == 1:
        return _to_template(xyz, chain), False
    moved, opposite = np.split(_to_template(np.r_[xyz, xyz * MIRROR], chain), 2)
    in_brain = layers.in_brain(transform_ends(chain[-1])[0], moved)
    off_centre = np.abs(moved[in_brain, 0] + opposite[in_brain, 0]) / 2
    if not in_brain.any() or np.median(off_centre) > _CENTRED_MM:
        return moved, False
    # Average the two hemispheres' mappings, so that no registration error favours a side.
    mean = (moved + opposite * MIRROR) / 2
    mean[:, 0] = np.abs(mean[:, 0]) * np.sign(xyz[:, 0])
    return mean, True
