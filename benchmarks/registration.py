"""Accuracy, cost and checks of ``--t1``, on one real head that fMRIPrep has also registered.

    python -m benchmarks.registration [accuracy] [checks] [maps] [ants] [reader]

It reads ``real-person`` and ``language-maps`` in BIDS_LATERAL_TEST_DATA. ``ants`` needs antspyx,
which needs an environment of its own for its old NumPy and SciPy. ``reader`` needs nitransforms.
"""

import os
import sys
import time
import tracemalloc
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

from bids_lateral.brain.regions import layers
from bids_lateral.brain.registration.coregistration import compare_heads, coregister
from bids_lateral.brain.registration.normalisation import TEMPLATE_SPACE, normalise, template
from bids_lateral.brain.registration.quality import template_match
from bids_lateral.brain.registration.transforms import map_points
from bids_lateral.brain.registration.voxels import Voxels
from bids_lateral.brain.spaces import DATA, MNI6

TEST_DATA = Path(os.environ.get("BIDS_LATERAL_TEST_DATA", "."))
PERSON = TEST_DATA / "real-person/derivatives/fmriprep/sub-02"
T1 = PERSON / "anat/sub-02_desc-preproc_T1w.nii.gz"
BOLD = PERSON / "func/sub-02_task-oneback_space-T1w_desc-preproc_bold.nii.gz"
TO_TEMPLATE = PERSON / f"anat/sub-02_from-{TEMPLATE_SPACE}_to-T1w_mode-image_xfm.h5"
MIRROR = np.diag([-1.0, 1, 1, 1])
# In the left frontal lobe of this T1, in mm.
LESION_CENTRE = (-42, 25, 20)


def load(path):
    image = nib.as_closest_canonical(nib.load(path))
    values = image.get_fdata(dtype=np.float32)
    return Voxels(values.mean(axis=-1) if values.ndim == 4 else values, image.affine)


def rigid(axes, degrees, translation=(0, 0, 0)):
    return from_matvec(Rotation.from_euler(axes, degrees, degrees=True).as_matrix(), translation)


def with_bias(image):
    """Simulate a coil's bias: brighter towards the scalp, and 2.5 times from side to side."""
    xyz = image.xyz
    gain = np.exp(xyz[:, 0] / 150 + 0.6 * np.sum(xyz**2, axis=1).clip(0, 110**2) / 90**2)
    return image.holding(image.values.ravel() * gain.astype(np.float32))


@cache
def language_points():
    """Return points of the T1 in the language regions, and where fMRIPrep takes them."""
    own = np.mgrid[-75:75:3, -80:90:3, -50:70:3].reshape(3, -1).T.astype(float)
    expected = map_points(own, "T1w", [TO_TEMPLATE])
    regions = layers.Layer.LANGUAGE | layers.Layer.BROCA | layers.Layer.WERNICKE
    inside = layers.at_points(TEMPLATE_SPACE, "layers", expected) & int(regions) > 0
    return own[inside], expected[inside]


def report_error(name, found, seconds, more=""):
    errors = np.linalg.norm(found - language_points()[1], axis=1)
    median, high = np.percentile(errors, (50, 95))
    print(f"{name}: median {median:.2f} mm, 95% {high:.2f} mm, {seconds:.0f} CPU s {more}")


def accuracy():
    """Compare the transform with fMRIPrep's, for harder versions of the T1."""
    t1 = load(T1).downsampled(2)
    ball = t1.holding(np.linalg.norm(t1.xyz - LESION_CENTRE, axis=1) <= 30)
    brain = load(PERSON / "anat/sub-02_desc-brain_mask.nii.gz").on_grid_of(t1).values
    # The simulated lesion is as dark as fluid, and spares the skull.
    lesion = ball.holding(ball.values & (brain > 0.5))
    damaged = t1.holding(
        np.where(lesion.values, 0.15 * np.median(t1.values[brain > 0.5]), t1.values)
    )
    cases = {
        "simulated lesion of 30 mm radius": (damaged, lesion, np.eye(4)),
        "pitched by 20°": (t1, None, rigid("x", 20, (10, -30, 40))),
        "rolled by 20°, with simulated bias": (with_bias(t1), None, rigid("y", 20)),
        "brain only, turned by 20°": (t1.holding(t1.values * brain), None, rigid("z", 20)),
        "as it is": (t1, None, np.eye(4)),
    }
    for name, (image, mask, pose) in cases.items():
        start = time.process_time()
        fit = normalise(image.moved(pose), mask)
        seconds = time.process_time() - start
        found = fit.to_template(apply_affine(pose, language_points()[0]))
        report_error(
            name, found, seconds, f"r = {template_match(image.moved(pose), fit, mask):.2f}"
        )


def checks():
    """Measure the check's two correlations, for the right T1 and for stand-ins for another's."""
    t1 = load(T1).downsampled(2)
    pose = rigid("xz", (7, 4), (8, -12, 15))
    bold = load(BOLD)
    own = language_points()[0]
    fit = normalise(t1)
    for name, image in (
        ("mean BOLD", bold),
        ("with simulated bias", with_bias(bold)),
        ("smoothed by 8 mm", bold.smoothed(8 / 2.355)),
    ):
        found = coregister(image.moved(pose), t1, fit) @ pose
        error = np.linalg.norm(apply_affine(found, own) - own, axis=1).mean()
        print(f"own T1, {name}: {error:.1f} mm, {compare_heads(image.moved(found), t1, fit)}")

    waves = 5 * np.sin(2 * np.pi / 90 * t1.xyz[:, [1, 2, 0]] + (0.5, 1.5, 2.5))
    others = {
        "mirrored": t1.moved(MIRROR),
        "enlarged by 10%": t1.moved(np.diag([1.1, 1.1, 1.1, 1])),
        "warped by waves of 5 mm": t1.holding(t1.at(t1.xyz + waves)),
        TEMPLATE_SPACE: template(),
        MNI6: load(DATA / f"{MNI6}_T1w.nii.gz"),
        "upside down": t1.moved(rigid("x", 180)),
    }
    for name, other in others.items():
        fit = normalise(other)
        match = compare_heads(bold.moved(coregister(bold, other, fit)), other, fit)
        print(f"T1 {name}: template r = {template_match(other, fit):.2f}, {match}")


def maps():
    """Carry real language maps into the person's space, and compare their LIs and sides."""
    from bids_lateral import map_laterality
    from bids_lateral.brain.io.images import read_map

    def headline(table):
        rows = table.query("method == 'top10' and roi in ('language', 'frontal', 'temporal')")
        return rows["li"].to_numpy(), table.summary.verdict

    grid = load(BOLD)
    places = map_points(grid.xyz, "T1w", [TO_TEMPLATE])
    differences = []
    for path in sorted((TEST_DATA / "language-maps").rglob("*_statmap.nii.gz")):
        source = read_map(path)
        values = np.where(source.values == 0, np.nan, source.values)
        carried = source.geometry.interpolate(values, places).reshape(grid.values.shape)
        image = nib.Nifti1Image(carried.astype(np.float32), grid.affine)
        expected, side = headline(map_laterality(path))
        found, own_side = headline(map_laterality(image, t1=T1))
        differences.append(np.abs(found - expected))
        print(path.name[:6], side, own_side, differences[-1].round(2))
    print(f"LIs differ by a median of {np.nanmedian(differences):.3f}")


def ants():
    """Register the same T1 with antspyx's SyN."""
    os.environ["ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"] = "1"
    start = time.process_time()
    import ants as antspyx
    import pandas as pd

    fixed = antspyx.image_read(str(DATA / f"{TEMPLATE_SPACE}_T1w.nii.gz"))
    moving = antspyx.image_read(str(T1))
    fit = antspyx.registration(
        fixed, moving, "SyN", mask=antspyx.threshold_image(fixed, 1), mask_all_stages=True
    )
    seconds = time.process_time() - start
    to_lps = (-1, -1, 1)
    points = pd.DataFrame(language_points()[0] * to_lps, columns=list("xyz"))
    found = antspyx.apply_transforms_to_points(3, points, fit["invtransforms"], [True, False])
    report_error("antspyx", found.to_numpy() * to_lps, seconds)


def reader():
    """Map a BOLD grid through fMRIPrep's transform with our reader and with nitransforms."""
    import h5py  # noqa: F401  Neither reader is charged for importing it.
    from nitransforms.manip import TransformChain

    xyz = load(BOLD).xyz
    readers = {
        "bids-lateral": lambda: map_points(xyz, "T1w", [TO_TEMPLATE]),
        "nitransforms": lambda: TransformChain.from_filename(TO_TEMPLATE, fmt="h5").map(xyz),
    }
    results = []
    for name, read in readers.items():
        tracemalloc.start()
        start = time.process_time()
        results.append(read())
        seconds = time.process_time() - start
        print(f"{name}: {seconds:.1f} CPU s, {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
        tracemalloc.stop()
    distances = np.linalg.norm(results[0] - results[1], axis=1)
    print(f"They differ by a median of {np.nanmedian(distances):.3f} mm")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accuracy, checks, maps, ants, reader)}
    for chosen in sys.argv[1:] or ("accuracy", "checks", "maps"):
        parts[chosen]()
