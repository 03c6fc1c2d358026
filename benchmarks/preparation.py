"""Reading, smoothing, denoising, the GLM and the indices, each beside the usual tool."""

import subprocess
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd

from benchmarks import datasets
from benchmarks.results import Check, Result, close, correlated, faster
from benchmarks.timing import Work, measure

SPACE = "MNI152NLin2009cAsym"
TR = 2.0
BRUMER = ("curve", "ave", "histo", "auc")
_STEP = 100


def denoising(scratch: Path) -> Iterator[Result]:
    files = _run_files(datasets.clinic(scratch), "rest")
    ours, theirs = measure(_denoise, *files), measure(_nifti_masker, *files)
    # nilearn's Butterworth filter has sloping edges where ours has none, so r stays below 1.
    agreement = correlated(ours, theirs, 0.9)
    work = "read, smooth and denoise a 2 mm run"
    result = faster(work, "nilearn's `NiftiMasker`", ours, theirs, 3, agreement)
    share = ours.peak_gb / theirs.peak_gb
    memory = Check(f"{share:.2f} of the memory", share <= 0.5)
    yield replace(result, target=f"{result.target}, half", ratios=(*result.ratios, memory))


def task_map(scratch: Path) -> Iterator[Result]:
    study = datasets.clinic(scratch)
    files = (*_run_files(study, "verbs"), datasets.find(study, "*events.tsv"))
    ours, theirs = measure(_glm, *files), measure(_first_level_model, *files)
    peer = "nilearn's `FirstLevelModel`"
    yield faster("task map of a 2 mm run", peer, ours, theirs, 2, correlated(ours, theirs, 0.99))


def surface_smoothing(scratch: Path) -> Iterator[Result]:
    run = datasets.find(datasets.rest_surface(), "*.dtseries.nii")
    ours, theirs = measure(_smooth, run, scratch), measure(_workbench_smoothing, run, scratch)
    work, peer = "smooth `rest-surface`, file to file", "`wb_command -cifti-smoothing`"
    yield faster(work, peer, ours, theirs, 5, correlated(ours, theirs, 0.99))


def indices(scratch: Path) -> Iterator[Result]:
    ours, theirs = measure(_indices), measure(_threshold_loop)
    work, peer = "the four Brumer indices, 2 mm hemispheres", "a loop over thresholds"
    yield faster(work, peer, ours, theirs, 200, close(ours, theirs, 1e-6))


def _run_files(study: Path, task: str) -> list[Path]:
    endings = ("preproc_bold.nii.gz", "brain_mask.nii.gz", "timeseries.tsv")
    return [datasets.find(study, f"*task-{task}*{ending}") for ending in endings]


def _regressors(confounds: Path, pattern: str) -> pd.DataFrame:
    return pd.read_csv(confounds, sep="\t").filter(regex=pattern)


def _motion(confounds: Path) -> pd.DataFrame:
    return _regressors(confounds, r"^(trans|rot)_.$")


def _nuisance(confounds: Path) -> np.ndarray:
    return _regressors(confounds, r"^(trans|rot)_.$|comp_cor|non_steady").to_numpy(float)


def _denoise(bold: Path, mask: Path, confounds: Path) -> Work:
    from bids_lateral.brain.io.images import open_series, read_mask
    from bids_lateral.methods.rest.denoise import build_projection

    def run() -> tuple[np.ndarray, np.ndarray]:
        image = open_series([bold], SPACE)
        series = image.read(read_mask(mask, image.geometry))
        times, keep = TR * np.arange(image.n_volumes), np.ones(image.n_volumes, bool)
        projection = build_projection(
            times, _nuisance(confounds), keep, bandpass=True, detrend=True
        )
        return image.geometry.smooth(
            projection.apply(series.data), series.index, 6
        ), projection.basis

    return Work(run, lambda result: _steady(result[0][::_STEP] @ result[1].T))


def _nifti_masker(bold: Path, mask: Path, confounds: Path) -> Work:
    from nilearn.maskers import NiftiMasker

    def run() -> np.ndarray:
        band = {"high_pass": 0.01, "low_pass": 0.1, "t_r": TR}
        masker = NiftiMasker(mask, smoothing_fwhm=6, detrend=True, reports=False, **band)
        return masker.fit_transform(bold, confounds=_nuisance(confounds))

    return Work(run, lambda series: _steady(series.T[::_STEP]))


def _steady(series: np.ndarray) -> np.ndarray:
    """Standardised, and without the ends, which the two filters treat differently."""
    middle = series[:, 20:-20] - series[:, 20:-20].mean(axis=1, keepdims=True)
    return middle / middle.std(axis=1, keepdims=True)


def _glm(bold: Path, mask: Path, confounds: Path, events: Path) -> Work:
    import nilearn.glm.first_level  # noqa: F401  Imports are not timed, for us or for the peer.

    from bids_lateral.brain.io.images import open_series, read_mask
    from bids_lateral.methods.task.design import design_matrix
    from bids_lateral.methods.task.glm import combine_runs, fit_run

    def run() -> np.ndarray:
        image = open_series([bold], SPACE)
        series = image.read(read_mask(mask, image.geometry))
        times, keep = TR * (np.arange(image.n_volumes) + 0.5), np.ones(image.n_volumes, bool)
        design = design_matrix(times, pd.read_csv(events, sep="\t"), _motion(confounds), keep)
        data = image.geometry.smooth(series.data, series.index, 8)
        effects = fit_run(data, design, {"c": {"generate": 1}}, 0, np.random.default_rng(0))
        return combine_runs([effects["c"]]).t

    return Work(run)


def _first_level_model(bold: Path, mask: Path, confounds: Path, events: Path) -> Work:
    from nilearn.glm.first_level import FirstLevelModel

    def run() -> Any:
        model = FirstLevelModel(
            TR, 0.5, "spm", high_pass=1 / 128, mask_img=mask, smoothing_fwhm=8, reports=False
        )
        model.fit(bold, pd.read_csv(events, sep="\t"), _motion(confounds))
        return model.compute_contrast("generate", output_type="stat")

    return Work(run, lambda image: image.get_fdata()[nib.load(mask).get_fdata() > 0])


def _smooth(run: Path, scratch: Path) -> Work:
    from bids_lateral.brain.geometry import geodesic
    from bids_lateral.brain.io.images import open_series

    def smooth() -> Path:
        # Workbench builds its kernel each time too.
        geodesic._kernel.cache_clear()
        geodesic._patches.cache_clear()
        image = open_series([run], "fsLR")
        series = image.read()
        data = image.geometry.smooth(series.data, series.index, 6)
        return image.geometry.save_series(data, series.index, scratch / "ours", image.header_tr)

    return Work(smooth, lambda path: _varying(path, run))


def _workbench_smoothing(run: Path, scratch: Path) -> Work:
    from bids_lateral.brain.regions.atlas import surface_mesh

    output = scratch / "theirs.dtseries.nii"
    command = ["wb_command", "-cifti-smoothing", run, "6", "6", "COLUMN", output, "-fwhm"]
    for hemisphere, side in (("L", "left"), ("R", "right")):
        coordinates, faces = surface_mesh("fsLR", hemisphere, "midthickness")
        arrays = [
            nib.gifti.GiftiDataArray(coordinates.astype(np.float32), "pointset"),
            nib.gifti.GiftiDataArray(faces.astype(np.int32), "triangle"),
        ]
        nib.GiftiImage(darrays=arrays).to_filename(scratch / f"{side}.surf.gii")
        command += [f"-{side}-surface", scratch / f"{side}.surf.gii"]
    return Work(lambda: subprocess.run(command, check=True), lambda _: _varying(output, run))


def _varying(smoothed: Path, run: Path) -> np.ndarray:
    return nib.load(smoothed).get_fdata()[::10, np.ptp(nib.load(run).get_fdata(), axis=0) > 0]


def _hemispheres() -> list[np.ndarray]:
    from bids_lateral.brain.regions.atlas import template_geometry
    from bids_lateral.brain.regions.definitions import load_regions

    geometry = template_geometry(SPACE, 2)
    size = np.count_nonzero(load_regions(geometry).masks["hemisphere"] & geometry.is_left)
    return [np.random.default_rng(side).normal(mean, 2, size) for side, mean in enumerate((1, 0.5))]


def _indices() -> Work:
    from bids_lateral.methods.indices.table import region_indices

    sides = _hemispheres()
    return Work(
        lambda: region_indices(*sides), lambda found: np.array([found[m].li for m in BRUMER])
    )


def _threshold_loop() -> Work:
    from tests.methods.literal_indices import literal_brumer

    sides = _hemispheres()
    return Work(
        lambda: literal_brumer(*sides),
        lambda found: np.array([found[method] for method in BRUMER]),
    )
