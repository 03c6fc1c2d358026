"""How often the position check fails, on real images that are in place and that have been moved.

It also measures the displacement at which a symmetric brain begins to get a side, when the check
is switched off.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from unittest import mock

import nibabel as nib
import numpy as np
import pandas as pd
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from benchmarks.calibration.suite import Row, Suite
from bids_lateral import map_laterality
from bids_lateral.brain.geometry.volume import Volume
from bids_lateral.brain.io.images import open_series, read_statmap
from bids_lateral.brain.io.memory_file import as_source
from bids_lateral.brain.regions import position
from bids_lateral.brain.regions.atlas import brain_mask
from bids_lateral.brain.spaces import MNI6, MNI2009
from bids_lateral.methods.verdict.check_results import CheckResult, Outcome
from bids_lateral.methods.verdict.rules import SIDES

CENTRE = np.array([0, -20, 10])
# Sideways translations in mm, and rotations in degrees.
SIZES = (2, 3, 4, 6, 8)
SIZES_FOR_VERDICTS = (3, 6)
MOVEMENTS = ("shift", "roll", "yaw")
SOURCES = (
    ("language-maps/**/*_statmap.nii.gz", MNI2009),
    ("near-null-maps/*_statmap.nii.gz", MNI2009),
    ("stroke-patient/narr_vs_rest*", MNI6),
    ("spm-map/spmT*", MNI6),
    ("other-packages/*Tstat.nii.gz", MNI6),
    ("real-person/**/*space-MNI*_bold.nii.gz", MNI2009),
    ("rest-volume/**/*_bold.nii.gz", MNI2009),
    ("task-auditory/**/*_bold.nii.gz", MNI6),
)
SYMMETRIC = "symmetric map"
# There are few real series, so each is used this many times as often as a map.
_USES_OF_A_SERIES = 4
NATIVE_SERIES = "real-person/**/*space-T1w*_bold.nii.gz"


@dataclass(frozen=True)
class Scan:
    """A map, or the first volumes of a series, as an array with four axes."""

    values: np.ndarray
    affine: np.ndarray
    space: str

    @classmethod
    def load(cls, path: Path, space: str) -> "Scan":
        """Read a map, or the first volumes of a series."""
        image = nib.load(path)
        values = image.dataobj[..., :4] if image.ndim == 4 else image.get_fdata()[..., None]
        return cls(np.nan_to_num(values).astype(np.float32), image.affine, space)

    @property
    def is_series(self) -> bool:
        """Whether it has several volumes."""
        return self.values.shape[3] > 1

    @property
    def xyz(self) -> np.ndarray:
        """The coordinates of its voxels, with the grid's three axes first."""
        return apply_affine(self.affine, np.moveaxis(np.indices(self.values.shape[:3]), 0, -1))

    def times(self, weights: np.ndarray) -> "Scan":
        """Multiply every volume by a mask or a field."""
        return replace(self, values=(self.values * weights[..., None]).astype(np.float32))

    def moved(self, movement: np.ndarray) -> "Scan":
        """Move the head together with its grid, as a scanner's header does."""
        return replace(self, affine=movement @ self.affine)

    def resliced(self, movement: np.ndarray, voxel_mm: float = 3.0) -> "Scan":
        """Move the head within a straight, centred grid, so that the grid tells nothing."""
        shape = tuple(int(size / voxel_mm) + 1 for size in (192, 264, 216))
        affine = from_matvec(voxel_mm * np.eye(3), (-96, -144, -108))
        voxels = np.linalg.inv(movement @ self.affine) @ affine
        volumes = [
            ndimage.affine_transform(volume, voxels, output_shape=shape, order=0)
            for volume in np.moveaxis(self.values, 3, 0)
        ]
        return Scan(np.stack(volumes, axis=3), affine, self.space)

    def image(self, code: str = "mni") -> nib.Nifti1Image:
        """Return it as an image whose header has this code."""
        image = nib.Nifti1Image(self.values if self.is_series else self.values[..., 0], None)
        image.set_sform(self.affine, code)
        return image

    def check(self, code: str = "mni") -> CheckResult:
        """Check its position as the product does."""
        source = as_source(self.image(code))
        if self.is_series:
            return open_series([source], self.space).check_position()
        return read_statmap(source, self.space).position


def movement(translation=(0, 0, 0), degrees=(0, 0, 0), scale=1.0) -> np.ndarray:
    """Build an affine from a translation in mm and pitch, roll and yaw about the brain's centre."""
    linear = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix() * scale
    return from_matvec(linear, CENTRE + translation - linear @ CENTRE)


def small_movement(kind: str, size: float) -> np.ndarray:
    """Build a sideways shift in mm, or a roll or a yaw in degrees."""
    if kind == "shift":
        return movement(translation=(size, 0, 0))
    return movement(degrees=(0, size, 0) if kind == "roll" else (0, 0, size))


def head_position(rng: np.random.Generator, scale: float) -> np.ndarray:
    """Draw a place in the scanner. Its mean is the template's own, which is the hardest case."""
    stretch = scale * rng.normal(1, 0.03, 3)
    return movement(rng.normal(0, (3, 15, 15)), rng.normal(0, (8, 3, 3)), stretch)


def damaged(scan: Scan, rng: np.random.Generator) -> Iterator[tuple[str, Scan]]:
    """Yield versions of a scan that are incomplete or uneven, but still in place."""
    xyz = scan.xyz
    side = rng.choice([-1, 1])
    tilt = Rotation.from_euler("xy", rng.normal(0, (15, 4)), degrees=True).apply((0, 0, 1))
    height = (xyz - CENTRE) @ tilt - rng.uniform(-15, 15)
    yield "a slab of 30 to 90 mm", scan.times(np.abs(height) < rng.uniform(15, 45))
    site = np.array([side * rng.uniform(40, 65), rng.uniform(-60, 30), rng.uniform(-10, 40)])
    distance = np.linalg.norm(xyz - site, axis=-1)
    yield "a lesion of 20 to 50 mm radius", scan.times(distance > rng.uniform(20, 50))
    yield "one hemisphere only", scan.times(side * xyz[..., 0] > 0)
    spared = np.ones(xyz.shape[:3], bool)
    for sinus in ((0, 40, -25), (-50, -20, -35), (50, -20, -35)):
        spared &= np.linalg.norm(xyz - sinus, axis=-1) > rng.uniform(15, 35)
    yield "signal dropout", scan.times(spared)
    folded = np.linalg.norm(xyz * (-1, 1, 1) - site, axis=-1)
    yield "masked to a region", scan.times(np.minimum(distance, folded) < rng.uniform(15, 45))
    if scan.is_series:
        yield "one side twice as bright", scan.times(2 ** (side * xyz[..., 0] / 140))
        yield "demeaned", demeaned(scan)


def demeaned(scan: Scan) -> Scan:
    """Remove each voxel's mean."""
    return replace(scan, values=scan.values - scan.values.mean(axis=3, keepdims=True))


def _trials(
    scan: Scan, native: Scan, rng: np.random.Generator
) -> Iterator[tuple[str, CheckResult]]:
    """Yield each case's name and result for one real image."""
    yield "in place: as it is", scan.check()
    yield "in place: header says scanner", scan.check("scanner")
    for name, version in damaged(scan, rng):
        yield f"in place: {name}", version.check()
    # The template is larger than most heads, and a child's is smaller still.
    head = head_position(rng, rng.uniform(0.82, 1))
    yield "never normalised: honest header", scan.moved(head).check("scanner")
    yield "never normalised: resliced, header says MNI", scan.resliced(head).check()
    if scan.is_series:
        yield "never normalised: resliced and demeaned", demeaned(scan).resliced(head).check()
        moved = native.resliced(head_position(rng, 1))
        yield "never normalised: a real T1w-space series, resliced", moved.check()
    for kind in MOVEMENTS:
        size = rng.choice(SIZES)
        moved = scan.moved(small_movement(kind, rng.choice([-1, 1]) * size))
        yield f"moved by {size}: {kind}", moved.check()


def symmetric_map(real: Scan, head: np.ndarray, rng: np.random.Generator) -> Scan:
    """Simulate a moved head: a real left hemisphere, up to doubled, on both sides of new noise."""
    shape, affine = (43, 52, 43), from_matvec(4.0 * np.eye(3), (-84, -120, -76))
    grid = Volume(MNI2009, shape, affine)
    xyz = apply_affine(np.linalg.inv(head), grid.xyz)
    xyz[:, 0] = -np.abs(xyz[:, 0])
    voxels = apply_affine(np.linalg.inv(real.affine), xyz).T
    z = ndimage.map_coordinates(real.values[..., 0], voxels, order=1)
    # Values within ±1 are mostly the real map's noise, which must not be mirrored.
    signal = rng.uniform(1, 2) * np.sign(z) * (np.abs(z) - 1).clip(0)
    noise = ndimage.gaussian_filter(rng.standard_normal(shape), 0.8).ravel()
    inside = grid.interpolate(brain_mask(grid), xyz) > 0.5
    values = (signal + noise / noise.std()) * inside
    return Scan(values.reshape(*shape, 1).astype(np.float32), affine, MNI2009)


def _verdict_trials(real: Scan, rng: np.random.Generator) -> Iterator[Row]:
    """Judge symmetric maps of one real pattern at small displacements, without the check."""
    cases = [("shift", 0)] + [(kind, size) for kind in MOVEMENTS for size in SIZES_FOR_VERDICTS]
    unchecked = CheckResult(position.NAME, position.TITLE, Outcome.NOT_CHECKED, "switched off")
    for kind, size in cases:
        scan = symmetric_map(real, small_movement(kind, rng.choice([-1, 1]) * size), rng)
        with mock.patch.object(position, "check_map", return_value=unchecked):
            verdict = map_laterality(scan.image(), MNI2009).summary.verdict
        case = f"{SYMMETRIC}: moved by {size}"
        yield {"case": case, "outcome": str(scan.check().outcome), "has_side": verdict in SIDES}


@dataclass(frozen=True)
class Source:
    """Some real images, whose position is checked or whose patterns make symmetric maps."""

    pattern: str
    space: str
    makes_symmetric_maps: bool = False


def try_source(source: Source, data_dir: Path, rng: np.random.Generator) -> list[Row]:
    """Damage and move each image of a source, and return a row for each trial."""
    native = Scan.load(next(data_dir.glob(NATIVE_SERIES)), MNI2009)
    rows = []
    for path in sorted(data_dir.glob(source.pattern)):
        scan = Scan.load(path, source.space)
        if source.makes_symmetric_maps:
            rows += _verdict_trials(scan, rng)
            continue
        for _ in range(_USES_OF_A_SERIES if scan.is_series else 1):
            for case, result in _trials(scan, native, rng):
                rows.append({"case": case, "outcome": str(result.outcome), "has_side": None})
    return rows


def count_outcomes(rows: pd.DataFrame) -> pd.DataFrame:
    """Count the check's outcomes in each case, and the symmetric maps that get a side."""
    counts = []
    for case, trials in rows.groupby("case"):
        count = {"case": case, "images": len(trials)}
        count |= {str(outcome): (trials["outcome"] == outcome).sum() for outcome in Outcome}
        if case.startswith(SYMMETRIC):
            has_side = trials["has_side"].astype(bool)
            count["side_without_check"] = has_side.sum()
            count["side_with_check"] = (has_side & (trials["outcome"] != Outcome.FAILED)).sum()
        counts.append(count)
    return pd.DataFrame(counts).convert_dtypes()


_JOBS = [Source(*SOURCES[0], makes_symmetric_maps=True), *(Source(*each) for each in SOURCES)]
SUITE = Suite("position", _JOBS, try_source, count_outcomes)
