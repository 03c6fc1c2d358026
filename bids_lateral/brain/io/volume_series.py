"""A run kept as one 3-D file for each volume, as SPM writes it."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bids_lateral.brain.geometry.volume import TOLERANCE_MM, Volume
from bids_lateral.brain.io.formats import ImageFile
from bids_lateral.brain.io.nifti import VolumeFile, open_nifti
from bids_lateral.brain.io.storage import check_size
from bids_lateral.errors import InputError

_NUMBER = re.compile(r"[0-9]+")


class VolumeSeries(ImageFile):
    """3-D NIfTI files (.nii, or .img with .hdr) on one grid, in the order given."""

    geometry: Volume

    def __init__(self, paths: Sequence[Path], space: str | None) -> None:
        self.paths, self.n_volumes = tuple(paths), len(paths)
        self._volumes = [_open_volume(path, space) for path in paths]
        self.geometry = first = self._volumes[0].geometry
        check_size(paths[0], first.n, self.n_volumes)
        for volume in self._volumes:
            grid = volume.geometry
            if grid.file_shape != first.file_shape or not np.allclose(
                grid.file_affine, first.file_affine, rtol=0, atol=TOLERANCE_MM
            ):
                raise InputError(
                    volume.paths[0],
                    f"its grid is not that of {paths[0].name}",
                    "Give the normalised files of one run, which SPM names w* or sw*.",
                )
            # Rounding can set their grids apart, and each would cache its voxels' positions.
            volume.geometry = first

    def first_volumes(self, count: int) -> np.ndarray:
        """Read up to ``count`` volumes from the start, without opening the other files."""
        return np.array([volume.only_map() for volume in self._volumes[:count]])

    def rows(self, index: np.ndarray) -> np.ndarray:
        data = np.empty((len(index), self.n_volumes), np.float32)
        # Writing a column at a time would miss the cache on every value.
        for start in range(0, self.n_volumes, 16):
            volumes = self._volumes[start : start + 16]
            data[:, start : start + 16] = np.array([v.rows(index)[:, 0] for v in volumes]).T
        return data


def split_runs(paths: Sequence[Path], space: str | None) -> list[tuple[Path, ...]]:
    """Sort NIfTI and CIFTI files into runs, which keep the order in which they first appear.

    A file with several volumes is a run. 3-D files are one run where they share a folder and differ
    only in a counter, which gives their order.

    Raises
    ------
    InputError
        If a 3-D file belongs to no series, or a series has a gap.
    """
    # A wildcard catches both files of an .img/.hdr pair.
    images = [path.with_name(re.sub(r"\.hdr(?=(\.gz)?$)", ".img", path.name)) for path in paths]
    position = {path: number for number, path in enumerate(dict.fromkeys(images))}
    runs: list[tuple[Path, ...]] = []
    alike: dict[tuple[Path, str], list[Path]] = defaultdict(list)
    for path in position:
        if open_nifti(path, space, None).n_volumes > 1:
            runs.append((path,))
        else:
            alike[path.parent, _NUMBER.sub("0", path.name)].append(path)
    for files in alike.values():
        runs += _series(sorted(files, key=_numbers))
    return sorted(runs, key=lambda run: min(position[path] for path in run))


def _open_volume(path: Path, space: str | None) -> VolumeFile:
    image = open_nifti(path, space, None)
    if not isinstance(image, VolumeFile) or image.n_volumes != 1:
        cause = "it is not a single 3-D volume, as each file of a series must be"
        raise InputError(path, cause, "Give a run as one 4-D file, or as 3-D files alone.")
    return image


def _numbers(path: Path) -> list[int]:
    return [int(number) for number in _NUMBER.findall(path.name)]


def _series(files: list[Path]) -> Iterator[tuple[Path, ...]]:
    """A number that changes and repeats tells runs apart; one that never repeats counts volumes."""
    fields = [values for values in zip(*map(_numbers, files), strict=True) if len(set(values)) > 1]
    if not fields:
        cause = "it holds one volume, and no other file continues its numbering"
        raise InputError(files[0], cause, "Give all of a run's files, and no mean image or mask.")
    if len(set(fields[0])) < len(files):
        for run in dict.fromkeys(fields[0]):
            yield from _series([f for f, n in zip(files, fields[0], strict=True) if n == run])
        return
    steps = min((np.diff(values) for values in fields), key=lambda steps: len(set(steps)))
    if len(set(steps)) > 1:
        gap = int(np.argmax(steps))
        raise InputError(
            files[gap + 1],
            f"the numbering jumps to it from {files[gap].name}, so later volumes would be mistimed",
            "Give every volume of the run, and keep each run in a folder of its own.",
        )
    yield tuple(files)
