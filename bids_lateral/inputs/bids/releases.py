"""Guard against the known faults of particular fMRIPrep releases."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bids_lateral.brain.io.images import read_mask
from bids_lateral.brain.io.opening import open_mask
from bids_lateral.brain.regions.definitions import load_regions
from bids_lateral.brain.spaces import MNI_SPACES, NATIVE, SURFACE_SPACES
from bids_lateral.errors import InputError
from bids_lateral.inputs.bids import matching
from bids_lateral.inputs.bids.index import NIFTI, File
from bids_lateral.inputs.records import Run
from bids_lateral.methods.verdict.doubts import Code, Doubt
from bids_lateral.methods.verdict.rules import coverage_doubts

_EXTRAPOLATES = "fMRIPrep 25.1 fills the space beyond the field of view with copies of its edge"


def allow_for_version(run: Run, version: tuple[int, ...]) -> Run:
    """Warn of a release's faults in masks, CIFTI files and orientation.

    Parameters
    ----------
    run : Run
        A run that the release wrote.
    version : tuple of int
        The release, such as (23, 2, 0).

    Returns
    -------
    Run
        With a warning or a caution. A misplaced mask could cut one side, so it is dropped.
    """
    if not run.bold:
        return run
    name = run.bold[0].name
    is_cifti = name.endswith(".dtseries.nii")
    is_volume = not (is_cifti or name.endswith(".gii"))
    if version == (23, 2, 0) and is_volume and run.space != NATIVE:
        return replace(run, mask=None).warned(
            "fMRIPrep 23.2.0 wrote wrong brain masks in template spaces, so its masks are not "
            "used. The BOLD series are sound; 23.2.1 corrects the masks."
        )
    if is_cifti and (20, 0, 0) <= version <= (20, 0, 2):
        return run.warned(
            "fMRIPrep 20.0.0 to 20.0.2 resampled its CIFTI files to fsLR wrongly: rerun with a "
            "later version, or choose a volume with --space."
        )
    # The fault is in the registration of BOLD to T1w, through which every space is reached.
    if (20, 1, 0) <= version <= (20, 1, 3) or (20, 2, 0) <= version <= (20, 2, 1):
        claim = (
            f"fMRIPrep {_dotted(version)} misplaces scans of some orientations, so check the "
            "alignment in its report or rerun with 20.2.2 or later"
        )
        return run.warned(Doubt(Code.FMRIPREP_ORIENTATION, claim, "its issue 2307"))
    return run


def allow_for_field_maps(run: Run, version: tuple[int, ...], bids_dir: Path) -> Run:
    """Warn if the run's session has a phase-difference field map that the release spoils.

    Parameters
    ----------
    run : Run
        A run that the release wrote.
    version : tuple of int
        The release.
    bids_dir : Path
        The raw dataset, which holds the field maps.

    Returns
    -------
    Run
        With the warning, if it applies.
    """
    # The 1.5 series was mended too, in 1.5.10.
    if not ((1, 2, 0) <= version < (1, 5, 10) or (20, 0, 0) <= version <= (20, 0, 5)):
        return run
    session = f"ses-{run.session}" if run.session else ""
    folder = bids_dir / f"sub-{run.subject}" / session / "fmap"
    if not (any(folder.glob("*_phasediff.*")) or any(folder.glob("*_phase[12].*"))):
        return run
    return run.warned(
        f"fMRIPrep {_dotted(version)} masked phase-difference field maps wrongly unless they were "
        "stored as RAS+, so the distortion correction may be faulty. Rerun with 20.2.2 or later."
    )


def allow_for_extrapolation(run: Run, version: tuple[int, ...], derived: Sequence[File]) -> Run:
    """Keep values that fMRIPrep 25.1 extrapolated beyond the field of view from naming a side.

    Parameters
    ----------
    run : Run
        A run that the release wrote.
    version : tuple of int
        The release.
    derived : sequence of File
        The person's derivatives, among them the run's brain masks in other spaces.

    Returns
    -------
    Run
        With a warning, and with a doubt that withholds the verdict if cortex that was never
        scanned would, or in a volume could, pass for data.

    Notes
    -----
    Releases 25.1.0 to 25.1.4 resample the series with SciPy's mode "nearest" (nipreps/fmriprep
    pull request 3453 and issue 3475), so a brain that the field of view cuts looks whole. Brain
    masks are resampled with ANTs, and are 0 there. A volume is therefore safe within its mask.
    A surface has no mask, so its coverage is judged from the run's mask in an MNI space.
    """
    image = next((file for file in derived if file.path in run.bold), None)
    if version[:2] != (25, 1) or image is None:
        return run
    is_surface = run.space in SURFACE_SPACES.values()
    # XCP-D has applied that mask to the volumes that it writes.
    if (run.mask or run.motion) and not is_surface:
        return run.warned(f"{_EXTRAPOLATES}. The run's brain mask leaves that space out.")
    coverage = _coverage_in_mni(image, derived)
    if coverage is None and is_surface:
        return run.warned(
            f"{_EXTRAPOLATES}, and this run has no brain mask in an MNI space to show where that "
            "is. Check in fMRIPrep's report that the scan covers the frontal and temporal lobes."
        )
    if coverage is None:
        claim = "without its brain mask, the run may hold cortex that was not scanned"
        return run.warned(
            f"{_EXTRAPOLATES}. Restore {run.name}'s desc-brain_mask, which leaves that space out.",
            Doubt(Code.POOR_COVERAGE, claim),
        )
    if not coverage:
        return run.warned(f"{_EXTRAPOLATES}. This run's brain mask covers the language regions.")
    return run.warned(
        f"{_EXTRAPOLATES}, and {run.name} does not cover the language regions. Choose a --space "
        "in which it has a brain mask, or rerun with fMRIPrep 25.2 or later.",
        *coverage,
    )


def has_faulty_t1_alignment(version: tuple[int, ...] | None) -> bool:
    """Tell whether a release computed its ``from-orig_to-T1w`` transforms wrongly.

    Parameters
    ----------
    version : tuple of int or None
        The release of fMRIPrep, if it is known.

    Returns
    -------
    bool
        True up to 20.0.x. The fault (nipreps/smriprep issue 185) was mended in sMRIPrep 0.6,
        which fMRIPrep uses from 20.1.0.
    """
    return version is not None and (1, 0, 0) <= version < (20, 1, 0)


def _coverage_in_mni(image: File, derived: Sequence[File]) -> list[Doubt] | None:
    """Judge a run's coverage of the language regions by its MNI mask; None if it has none."""
    query = {"desc": "brain", "suffix": "mask", "extension": NIFTI, "space": MNI_SPACES}
    for file in matching.companions(image, derived, **query):
        try:
            geometry = open_mask(file.path, file.entities["space"]).geometry
            covered = read_mask(file.path, geometry)
        except InputError:
            continue
        regions = load_regions(geometry).masks
        doubts = []
        for name in ("frontal", "temporal"):
            left = covered[regions[name] & geometry.is_left].mean()
            right = covered[regions[name] & geometry.is_right].mean()
            for doubt in coverage_doubts(float(left), float(right)):
                doubts.append(replace(doubt, claim=f"the scan misses part of the {name} region"))
        return doubts
    return None


def _dotted(version: tuple[int, ...]) -> str:
    return ".".join(map(str, version))
