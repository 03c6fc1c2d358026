"""Small simulated exams, built from maps and time courses that a test chooses."""

import json

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import ndimage, stats

from bids_lateral.brain.regions.atlas import brain_mask, template_geometry
from tests.studies import table

SPACE = "MNI152NLin2009cAsym"
GRID = template_geometry(SPACE, 7)
BRAIN, XYZ = brain_mask(GRID), GRID.xyz
TIMES = 1 + 2.0 * np.arange(150)


def foci(*sites):
    return np.max([np.exp(-((XYZ - site) ** 2).sum(axis=1) / 200) for site in sites], axis=0)


LEFT_FRONTAL, LEFT_TEMPORAL = foci((-50, 16, 14), (-48, 30, 6)), foci((-58, -36, 6), (-57, -16, -6))
LEFT = LEFT_FRONTAL + LEFT_TEMPORAL
RIGHT = foci((50, 16, 14), (48, 30, 6)) + foci((58, -36, 6), (57, -16, -6))
QUIETENED = foci((56, -50, 20), (60, -28, 16), (0, -54, 28))


def events(onsets, duration, name="words"):
    return pd.DataFrame({"onset": onsets, "duration": duration, "trial_type": name})


LONG, SHORT = events(np.arange(30, 300, 60), 30), events(np.arange(15, 285, 30), 15)
TRIALS = events(np.cumsum(np.random.default_rng(4).uniform(5, 17, 25)).round(1), 1.5)


def response(listed, later=0.0):
    def step(lag):
        return (6 * stats.gamma.cdf(lag, 6) - stats.gamma.cdf(lag, 16)) / 5

    lag = TIMES[:, None] - listed["onset"].to_numpy() - later
    return (step(lag) - step(lag - listed["duration"].to_numpy())).sum(axis=1)


def add_run(folder, name, listed, signal, noise=1.0, gain=1.0, mirror=False, fd=None, mask=None):
    """One run of maps, in noise SDs, times their time courses. ``name`` follows ``sub-01_``."""
    rng = np.random.default_rng(list(name.encode()))
    white = rng.standard_normal((*GRID.shape, TIMES.size), np.float32)
    data = ndimage.gaussian_filter(white, (0.5, 0.5, 0.5, 0)).reshape(GRID.n, -1)
    data *= np.reshape(noise, (-1, 1)) / data.std()
    baseline = 100 + sum(np.outer(pattern, course) for pattern, course in signal)
    data = 10 * (data + np.reshape(gain, (-1, 1)) * baseline) * BRAIN[:, None]
    affine = np.diag([-1 if mirror else 1, 1, 1, 1]) @ GRID.affine
    func, raw = folder / "bids/derivatives/fmriprep/sub-01/func", folder / "bids/sub-01/func"
    for path in (func, raw):
        path.mkdir(parents=True, exist_ok=True)
    stem = func / f"sub-01_{name}_space-{SPACE}_desc-preproc_bold"
    nib.save(nib.Nifti1Image(np.float32(data).reshape(*GRID.shape, -1), affine), f"{stem}.nii")
    stem.with_suffix(".json").write_text(json.dumps({"RepetitionTime": 2, "StartTime": 1}))
    if mask is not None:
        image = nib.Nifti1Image(np.uint8(mask).reshape(GRID.shape), affine)
        image.to_filename(func / f"sub-01_{name}_space-{SPACE}_desc-brain_mask.nii")
    if fd is not None:
        motion = {
            f"{k}_{a}": rng.normal(0, sd, TIMES.size)
            for k, sd in (("trans", 0.01), ("rot", 3e-4))
            for a in "xyz"
        }
        confounds = pd.DataFrame(motion).assign(framewise_displacement=fd)
        confounds.to_csv(
            func / f"sub-01_{name}_desc-confounds_timeseries.tsv", sep="\t", index=False
        )
    if listed is not None:
        listed.to_csv(raw / f"sub-01_{name}_events.tsv", sep="\t", index=False)
    return stem.with_suffix(".nii")


def summary_of(folder):
    return table(folder / "out", name="summary").astype(object).fillna("").iloc[0]
