"""What discovery finds, as frozen values that can be pickled and fingerprinted."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from bids_lateral.brain.spaces import Transform, transform_files
from bids_lateral.methods.verdict.check_results import CheckResult
from bids_lateral.methods.verdict.doubts import Notice


@dataclass(frozen=True)
class Run:
    """One BOLD acquisition in one space. With a ``problem``, ``bold`` may be empty."""

    subject: str
    session: str | None
    task: str
    space: str
    # The file's entities before ``space``, such as "sub-01_ses-1_task-rest_dir-AP_run-1".
    name: str
    cohort: str | None = None
    # One file, or a GIFTI pair (left, right).
    bold: tuple[Path, ...] = ()
    mask: Path | None = None
    confounds: Path | None = None
    confounds_json: Path | None = None
    events: Path | None = None
    # What takes the points of T1w space, or of a template with no atlas, to MNI.
    transform: Transform | None = None
    # With ``volume_timing``, the median interval between volumes.
    repetition_time: float | None = None
    start_time: float | None = None
    delay_time: float | None = None
    volume_timing: tuple[float, ...] | None = None
    warnings: tuple[Notice, ...] = ()
    problem: str | None = None
    # XCP-D's table of the volumes that it censored.
    outliers: Path | None = None
    # Checks that were made in preparing the run, such as that of its registration.
    checks: tuple[CheckResult, ...] = ()

    @property
    def files(self) -> tuple[Path, ...]:
        """Every file that analysing the run reads. The sidecars' values are fields."""
        others = (self.mask, self.confounds, self.confounds_json, self.events, self.outliers)
        return (*self.bold, *(path for path in others if path), *transform_files(self.transform))

    def warned(self, *warnings: Notice) -> "Run":
        return replace(self, warnings=(*self.warnings, *warnings))


@dataclass(frozen=True)
class StatMap:
    """One finished t or z map."""

    subject: str
    session: str | None
    task: str
    space: str
    # As for a run: it tells the run-level maps of one contrast apart.
    name: str
    contrast: str
    stat: Literal["t", "z"]
    paths: tuple[Path, ...] = ()
    transform: Transform | None = None
    warnings: tuple[Notice, ...] = ()
    problem: str | None = None
    checks: tuple[CheckResult, ...] = ()

    @property
    def files(self) -> tuple[Path, ...]:
        return (*self.paths, *transform_files(self.transform))


@dataclass(frozen=True)
class Lesion:
    """A lesion mask; ``space`` is None where the file's name gives none."""

    path: Path
    space: str | None = None
    session: str | None = None
    # What its name calls it, such as "tumor". Masks of one kind in two spaces are copies.
    kind: str = "lesion"


@dataclass(frozen=True)
class Participant:
    """Everything found for one person. ``label`` has no "sub-"."""

    label: str
    runs: tuple[Run, ...] = ()
    statmaps: tuple[StatMap, ...] = ()
    lesions: tuple[Lesion, ...] = ()
    warnings: tuple[str, ...] = ()
    # T1 images, raw and preprocessed, and fMRIPrep's transforms to and from T1w.
    anatomy: tuple[Path, ...] = ()
