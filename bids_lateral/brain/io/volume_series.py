"""Read a run that is stored as one 3-D file for each volume, as SPM writes it."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bids_lateral.brain.geometry.volume import TOLERANCE_MM, Volume
from bids_lateral.brain.io.file_types import open_file, values_file
from bids_lateral.brain.io.formats import ImageFile
from bids_lateral.brain.io.memory_file import Source
from bids_lateral.brain.io.nifti import VolumeFile
from bids_lateral.brain.io.storage import check_size
from bids_lateral.brain.spaces import Transform
from bids_lateral.errors import InputError

_NUMBER = re.compile(r"[0-9]+")
# Copying one column at a time would miss the processor's cache on every value.
_VOLUMES_PER_COPY = 16


class VolumeSeries(ImageFile):
    """A run of 3-D files on one grid.

    Parameters
    ----------
    paths : sequence of paths
        The files, in the order of their acquisition.
    space : str or None
        The space that they are said to be in.
    transform : Path or tuple of Path, optional
        For files that are not in an MNI template, the transforms that lead to one.
    """

    geometry: Volume

    def __init__(
        self, paths: Sequence[Source], space: str | None, transform: Transform | None = None
    ) -> None:
        self.paths = tuple(paths)
        self.n_volumes = len(paths)
        first = _open_volume(paths[0], space, transform)
        self.geometry = first.geometry
        self.warnings = first.warnings
        self.description = first.description
        check_size(paths[0], self.geometry.n, self.n_volumes)
        self._volumes = [first, *(_open_volume(path, space, None) for path in paths[1:])]
        for volume in self._volumes:
            if not _same_storage_grid(volume.geometry, self.geometry):
                raise InputError(
                    volume.paths[0],
                    f"its grid is not that of {paths[0].name}",
                    "Give the resliced or normalised files of one run, which SPM names r* or w*.",
                )
            # Rounding can make the grids unequal, and each would then cache its own positions.
            volume.geometry = self.geometry

    def first_volumes(self, count: int) -> np.ndarray:
        """Read up to ``count`` volumes from the start, without opening the other files."""
        return np.array([volume.only_map() for volume in self._volumes[:count]])

    def rows(self, index: np.ndarray) -> np.ndarray:
        """Read the values at some voxels; see `ImageFile.rows`."""
        data = np.empty((len(index), self.n_volumes), np.float32)
        for start in range(0, self.n_volumes, _VOLUMES_PER_COPY):
            chunk = slice(start, start + _VOLUMES_PER_COPY)
            columns = [volume.rows(index)[:, 0] for volume in self._volumes[chunk]]
            data[:, chunk] = np.array(columns).T
        return data


def split_runs(paths: Sequence[Path], space: str | None) -> list[tuple[Path, ...]]:
    """Sort volume and CIFTI files into runs.

    A file with several volumes is a run. 3-D files are one run if they share a folder and differ
    only in a counter, which gives their order. A header and its file of values count as one file.

    Parameters
    ----------
    paths : sequence of Path
        The files, as a wildcard might list them.
    space : str or None
        The space that they are said to be in.

    Returns
    -------
    list of tuple of Path
        Each run's files. The runs keep the order in which they first appear.

    Raises
    ------
    InputError
        If a 3-D file belongs to no series, or a series has a gap.
    """
    files = list(dict.fromkeys(values_file(path) for path in paths))
    position = {path: number for number, path in enumerate(files)}
    runs: list[tuple[Path, ...]] = []
    by_pattern: dict[tuple[Path, str], list[Path]] = defaultdict(list)
    for path in files:
        if open_file(path, space, None).n_volumes > 1:
            runs.append((path,))
        else:
            by_pattern[path.parent, _NUMBER.sub("0", path.name)].append(path)
    for alike in by_pattern.values():
        runs += _split_by_counter(sorted(alike, key=_numbers))
    return sorted(runs, key=lambda run: min(position[path] for path in run))


def _open_volume(path: Source, space: str | None, transform: Transform | None) -> VolumeFile:
    image = open_file(path, space, transform)
    if not isinstance(image, VolumeFile) or image.n_volumes != 1:
        cause = "it is not a single 3-D volume, as each file of a series must be"
        raise InputError(path, cause, "Give a run as one 4-D file, or as 3-D files alone.")
    return image


def _same_storage_grid(grid: Volume, other: Volume) -> bool:
    same_affine = np.allclose(grid.file_affine, other.file_affine, rtol=0, atol=TOLERANCE_MM)
    return same_affine and grid.file_shape == other.file_shape


def _numbers(path: Path) -> list[int]:
    return [int(number) for number in _NUMBER.findall(path.name)]


def _split_by_counter(files: list[Path]) -> Iterator[tuple[Path, ...]]:
    """Split sorted files whose names differ only in their numbers into runs.

    A number that changes and repeats tells the runs apart. One that never repeats counts volumes.
    """
    fields = zip(*map(_numbers, files), strict=True)
    changing = [values for values in fields if len(set(values)) > 1]
    if not changing:
        cause = "it holds one volume, and no other file continues its numbering"
        raise InputError(files[0], cause, "Give all of a run's files, and no mean image or mask.")
    if len(set(changing[0])) < len(files):
        by_run = defaultdict(list)
        for path, run in zip(files, changing[0], strict=True):
            by_run[run].append(path)
        for own_files in by_run.values():
            yield from _split_by_counter(own_files)
        return
    # Names may also hold a time stamp, so the most regular number is taken for the counter.
    steps = min((np.diff(values) for values in changing), key=lambda steps: len(set(steps)))
    if len(set(steps)) > 1:
        gap = int(np.argmax(steps))
        raise InputError(
            files[gap + 1],
            f"the numbering jumps to it from {files[gap].name}, so later volumes would be mistimed",
            "Give every volume of the run, and keep each run in a folder of its own.",
        )
    yield tuple(files)
