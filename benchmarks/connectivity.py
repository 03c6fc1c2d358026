"""FC-HC beside the matrix product that it cannot avoid, and beside Workbench."""

import subprocess
import timeit
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import nibabel as nib
import numpy as np

from benchmarks import datasets
from benchmarks.results import Check, Result, close, faster, slower
from benchmarks.timing import Work, measure

BARE = "the bare product"
TOLERANCE = 0.005
# The bare product takes its sources in blocks, of the size that is faster on the first few.
_BLOCKS = (512, 2048)
_TRIAL_SOURCES = 4096
# The literal answer is worked out for every so many sources.
_STEP = 200


def fchc_surface(scratch: Path) -> Iterator[Result]:
    folder = datasets.rest_surface()
    run = nib.load(datasets.find(folder, "*.dtseries.nii"))
    expected = nib.load(folder / "expected" / "fchc.dscalar.nii").get_fdata()
    series = np.ascontiguousarray(run.get_fdata(dtype=np.float32).T)
    is_left = run.header.get_axis(1).name == "CIFTI_STRUCTURE_CORTEX_LEFT"
    varies = np.ptp(series, axis=1) > 0
    problem = _save(scratch, series[varies], is_left[varies], expected[0][varies] > 0)

    work = "`fchc()` on `rest-surface`"
    ours, bare = measure(_fchc, problem), measure(_product, problem)
    yield slower(work, BARE, ours, bare, 2, close(ours, bare, TOLERANCE))
    workbench = measure(_workbench, problem, Path(run.get_filename()), varies)
    peer = "`wb_command -cifti-correlation`"
    yield faster(work, peer, ours, workbench, 15, close(ours, workbench, TOLERANCE))


def fchc_multiband(scratch: Path) -> Iterator[Result]:
    options = {"space": "fsLR", "task_volumes": 0, "repetition_time": datasets.HCP_TR}
    study = datasets.simulated(scratch, "multiband", rest_volumes=1200, **options)
    series, is_left, in_target = _cortex(datasets.find(study, "*.dtseries.nii"), "fsLR")
    ours = measure(_band_passed_fchc, _save(scratch, series, is_left, in_target))

    spectrum = np.fft.rfft(series.astype(float))
    hertz = np.fft.rfftfreq(series.shape[1], datasets.HCP_TR)
    spectrum[:, (hertz < 0.01) | (hertz > 0.1)] = 0
    bare = measure(_product, _save(scratch, np.fft.irfft(spectrum), is_left, in_target))
    work = "band-pass and FC-HC, 1,200 volumes at 0.72 s"
    yield slower(work, BARE, ours, bare, 0.5, close(ours, bare, TOLERANCE))


def fchc_volume(scratch: Path) -> Iterator[Result]:
    bold = datasets.find(datasets.clinic(scratch), "*task-rest*preproc_bold.nii.gz")
    problem = _save(scratch, *_cortex(bold, "MNI152NLin2009cAsym"))
    ours, bare = measure(_fchc, problem), measure(_product, problem)
    result = slower("FC-HC at 2 mm, 300 volumes", BARE, ours, bare, 2, close(ours, bare, TOLERANCE))
    memory = Check(f"{ours.peak_gb:.2f} GB", ours.peak_gb < 2)
    yield replace(result, target=f"{result.target}, 2 GB", ratios=(*result.ratios, memory))


def _cortex(bold: Path, space: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    from bids_lateral.brain.io.images import open_series
    from bids_lateral.brain.regions.definitions import load_regions

    image = open_series([bold], space)
    regions = load_regions(image.geometry)
    series = image.read(regions.cortex)
    return series.data, image.geometry.is_left[series.index], regions.targets[series.index]


def _save(scratch: Path, series: np.ndarray, is_left: np.ndarray, in_target: np.ndarray) -> Path:
    path = scratch / "problem.npz"
    np.savez(path, series.astype(np.float32), is_left, in_target)
    return path


def _fchc(problem: Path) -> Work:
    from bids_lateral import fchc

    arrays = list(np.load(problem).values())
    return Work(lambda: fchc(*arrays).contrast[::_STEP])


def _band_passed_fchc(problem: Path) -> Work:
    from bids_lateral.methods.rest.denoise import build_projection
    from bids_lateral.methods.rest.fchc import fchc_of_coefficients

    series, is_left, in_target = np.load(problem).values()
    n = series.shape[1]

    def run() -> np.ndarray:
        times, confounds, keep = datasets.HCP_TR * np.arange(n), np.empty((n, 0)), np.ones(n, bool)
        projection = build_projection(times, confounds, keep, bandpass=True, detrend=False)
        return fchc_of_coefficients(projection.apply(series), is_left, in_target).contrast[::_STEP]

    return Work(run)


def _product(problem: Path) -> Work:
    """Standardised sources × targets in float32, into one buffer that is thrown away."""
    series, is_left, in_target = np.load(problem).values()
    series -= series.mean(axis=1, keepdims=True, dtype=float).astype(np.float32)
    series /= np.linalg.norm(series, axis=1, keepdims=True)
    targets = series[in_target]
    buffer = np.empty((max(_BLOCKS), len(targets)), np.float32)

    def multiply(sources: np.ndarray, block: int) -> None:
        for start in range(0, len(sources), block):
            rows = sources[start : start + block]
            np.matmul(rows, targets.T, out=buffer[: len(rows)])

    def trial_seconds(block: int) -> float:
        trial = partial(multiply, series[:_TRIAL_SOURCES], block)
        return min(timeit.repeat(trial, repeat=2, number=1))

    def answer(_: object) -> np.ndarray:
        among_targets = targets @ targets.T.copy()
        return _literal(among_targets, series[::_STEP] @ targets.T, is_left, in_target)

    return Work(partial(multiply, series, min(_BLOCKS, key=trial_seconds)), answer)


def _workbench(problem: Path, run: Path, varies: np.ndarray) -> Work:
    """The correlations alone, of the targets with every vertex."""
    _, is_left, in_target = np.load(problem).values()
    models = nib.load(run).header.get_axis(1)
    roi = np.zeros((1, len(models)), np.float32)
    roi[0, varies] = in_target
    roi_file, output = problem.with_name("roi.dscalar.nii"), problem.with_name("r.dconn.nii")
    nib.Cifti2Image(roi, (nib.cifti2.ScalarAxis(["roi"]), models)).to_filename(roi_file)
    command = ["-cifti-correlation", run, output, "-roi-override", "-cifti-roi", roi_file]

    def answer(_: object) -> np.ndarray:
        r = np.asarray(nib.load(output).dataobj)
        r = (r if len(r) == len(varies) else r.T)[varies]
        output.unlink()
        return _literal(r[in_target], r[::_STEP], is_left, in_target)

    return Work(lambda: subprocess.run(["wb_command", *command], check=True), answer)


def _literal(
    among_targets: np.ndarray, sampled: np.ndarray, is_left: np.ndarray, in_target: np.ndarray
) -> np.ndarray:
    """FC-HC as the paper words it, from the sampled sources' correlations with the targets."""
    densities = np.array([0.1, 0.2, 0.3, 0.4, 0.5])
    cuts = np.quantile(among_targets[np.tri(len(among_targets), k=-1, dtype=bool)], 1 - densities)
    itself = np.arange(len(is_left))[::_STEP, None] == np.flatnonzero(in_target)
    same = is_left[::_STEP, None] == is_left[in_target]
    contrasts = [
        (
            ((sampled > cut) & ~itself).mean(axis=1, where=same)
            - (sampled > cut).mean(1, where=~same)
        )
        * (0.5 / density)
        for cut, density in zip(cuts, densities, strict=True)
    ]
    return np.mean(contrasts, axis=0)
