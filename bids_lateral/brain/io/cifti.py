"""Read dense CIFTI-2 maps and series."""

import math
import re
from functools import lru_cache

import nibabel as nib
import numpy as np
from nibabel.cifti2 import BrainModelAxis, Cifti2Extension, ScalarAxis, SeriesAxis

from bids_lateral.brain.geometry.surface import CIFTI_EXTENSION, CORTICES, Surface
from bids_lateral.brain.io.formats import ImageFile, check_mesh
from bids_lateral.brain.io.memory_file import Source
from bids_lateral.brain.io.storage import check_size, stored_array
from bids_lateral.errors import InputError, UnusableDataError


class CiftiFile(ImageFile):
    """A dscalar or dtseries file with both hemispheres.

    Parameters
    ----------
    path : Path or MemoryFile
        The file.
    header : Nifti1Header
        Its NIfTI-2 header, with the CIFTI extension.
    space : str or None
        The mesh that it is said to be on.
    """

    geometry: Surface

    def __init__(self, path: Source, header: nib.Nifti1Header, space: str | None) -> None:
        self.paths = (path,)
        shape = header.get_data_shape()[4:]
        if len(shape) == 2:
            check_size(path, shape[1], shape[0])
        extensions = [each for each in header.extensions if each.get_code() == CIFTI_EXTENSION]
        try:
            rows, self.geometry = _parse_cifti(extensions[0].content)
        except UnusableDataError as error:
            raise InputError(path, error.cause, error.remedy) from error
        self.n_volumes = len(rows)
        models = self.geometry.models
        if shape != (len(rows), len(models)):
            raise ValueError("its two headers disagree on its size")
        check_mesh(path, self.geometry.n_vertices, space)
        check_size(path, math.prod(models.volume_shape or ()), 1)
        self._array = stored_array(path, header, (len(models), len(rows)))
        if isinstance(rows, SeriesAxis) and rows.unit == "SECOND" and rows.step > 0:
            self.header_tr = float(rows.step)
        if isinstance(rows, ScalarAxis) and self.n_volumes > 1:
            self.labels = tuple(map(str, rows.name))

    @property
    def stored(self) -> np.ndarray:
        """The mask of the locations that the file holds, which seldom include the medial wall."""
        return np.bincount(self.geometry.file_locations, minlength=self.geometry.n) > 0

    def rows(self, index: np.ndarray) -> np.ndarray:
        """Read the values at some locations; see `ImageFile.rows`."""
        row_of = np.full(self.geometry.n, -1)
        row_of[index] = np.arange(len(index))
        data = np.empty((len(index), self.n_volumes), np.float32)
        start = 0
        for block in self._array.blocks():
            rows = row_of[self.geometry.file_locations[start : start + len(block)]]
            data[rows[rows >= 0]] = self._array.scaled(block[rows >= 0])
            start += len(block)
        return data


@lru_cache(maxsize=4)
def _parse_cifti(xml: bytes) -> tuple[nib.cifti2.Axis, Surface]:
    """Parse the XML header. This is cached: it is slow, and a study's files mostly share one."""
    if re.search(rb"<CIFTI[^>]*Version=.1", xml):
        raise UnusableDataError(
            "this is CIFTI-1", "Convert it with `wb_command -file-convert -cifti-version-convert`."
        )
    cifti = Cifti2Extension(CIFTI_EXTENSION, xml).get_content()
    rows, models = cifti.get_axis(0), cifti.get_axis(1)
    if not isinstance(models, BrainModelAxis) or isinstance(rows, BrainModelAxis):
        raise UnusableDataError(
            "it holds parcels or connections, not dense maps", "Give a dscalar or dtseries file."
        )
    counts = set(models.nvertices.values())
    if set(models.nvertices) != set(CORTICES) or len(counts) != 1:
        raise UnusableDataError(
            "its surfaces are not a left and a right cortex on one mesh",
            "Give a CIFTI file with both hemispheres.",
        )
    if models.vertex.max() >= counts.pop():
        raise ValueError("it lists a vertex beyond its mesh")
    if models.volume_mask.any() and (models.voxel >= models.volume_shape).any():
        raise ValueError("it lists a voxel beyond its grid")
    return rows, Surface(models)
