"""Records of the input files that were found, as frozen values that can be pickled and hashed."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from bids_lateral.brain.spaces import Transform, transform_files
from bids_lateral.methods.verdict.check_results import CheckResult
from bids_lateral.methods.verdict.doubts import Notice


@dataclass(frozen=True)
class Run:
    """One BOLD acquisition in one space.

    Attributes
    ----------
    subject, session, task, space : str
        BIDS labels without their keys. ``session`` is None in a study without sessions.
    name : str
        The file's entities before ``space``, such as "sub-01_ses-1_task-rest_dir-AP_run-1".
    cohort : str or None
        The cohort of a paediatric template.
    bold : tuple of Path
        One file, a GIFTI pair (left, right), or a run's 3-D files. It may be empty if there is a
        ``problem``.
    mask, confounds, confounds_json, events : Path or None
        The brain mask, the confounds table and its sidecar, and the events table.
    transform : Transform or None
        Takes the points of T1w space, or of a template that has no atlas, to MNI space.
    repetition_time : float or None
        In seconds. With ``volume_timing``, the median interval between volumes.
    start_time, delay_time : float or None
        BIDS's StartTime and DelayTime, in seconds.
    volume_timing : tuple of float or None
        The onset of each volume in seconds, if they are unevenly spaced.
    warnings : tuple of str or Doubt
        What the user is to be told about this run.
    problem : str or None
        Why the run cannot be analysed.
    outliers : Path or None
        XCP-D's table of the volumes that it censored.
    checks : tuple of CheckResult
        Checks that were made in preparing the run, such as that of its registration.
    motion : Path or None
        XCP-D's table of head motion. Like ``outliers``, it has no rows for dummy scans.
    dummy_scans : int or None
        How many volumes XCP-D dropped from the start, if its quality table says so.
    """

    subject: str
    session: str | None
    task: str
    space: str
    name: str
    cohort: str | None = None
    bold: tuple[Path, ...] = ()
    mask: Path | None = None
    confounds: Path | None = None
    confounds_json: Path | None = None
    events: Path | None = None
    transform: Transform | None = None
    repetition_time: float | None = None
    start_time: float | None = None
    delay_time: float | None = None
    volume_timing: tuple[float, ...] | None = None
    warnings: tuple[Notice, ...] = ()
    problem: str | None = None
    outliers: Path | None = None
    checks: tuple[CheckResult, ...] = ()
    motion: Path | None = None
    dummy_scans: int | None = None

    @property
    def files(self) -> tuple[Path, ...]:
        """Every file that the analysis reads. The sidecars' values are fields already."""
        tables = (self.confounds, self.confounds_json, self.events, self.outliers, self.motion)
        companions = dict.fromkeys(path for path in (self.mask, *tables) if path)
        return (*self.bold, *companions, *transform_files(self.transform))

    def warned(self, *warnings: Notice) -> "Run":
        """Return a copy with these warnings or doubts added."""
        return replace(self, warnings=(*self.warnings, *warnings))


@dataclass(frozen=True)
class StatMap:
    """One finished t or z map.

    Attributes
    ----------
    subject, session, task, space, name, transform, warnings, problem, checks
        As in `Run`. ``name`` tells the run-level maps of one contrast apart.
    contrast : str
        The contrast's label.
    stat : {"t", "z"}
        The statistic.
    paths : tuple of Path
        One file, or a GIFTI pair (left, right).
    """

    subject: str
    session: str | None
    task: str
    space: str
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
        """Every file that the analysis reads."""
        return (*self.paths, *transform_files(self.transform))


@dataclass(frozen=True)
class Lesion:
    """A file that is named as a lesion.

    Attributes
    ----------
    path : Path
        The file, in any format.
    space, session : str or None
        None where neither the name nor, for the session, a folder gives one.
    kind : str
        What the name calls it, such as "tumor". Masks of one kind in two spaces are copies.
    is_mask : bool
        False if it may be something other than a binary mask, and so must not be applied unasked.
    """

    path: Path
    space: str | None = None
    session: str | None = None
    kind: str = "lesion"
    is_mask: bool = True


@dataclass(frozen=True)
class Participant:
    """Everything that was found for one person.

    Attributes
    ----------
    label : str
        Without "sub-".
    runs, statmaps, lesions : tuple
        The person's `Run`, `StatMap` and `Lesion` records.
    warnings : tuple of str
        Those that concern no single run.
    anatomy : tuple of Path
        T1 images, raw and preprocessed, and fMRIPrep's transforms to and from T1w space.
    fmriprep_version : tuple of int or None
        The release that wrote those transforms, if its folder says so.
    """

    label: str
    runs: tuple[Run, ...] = ()
    statmaps: tuple[StatMap, ...] = ()
    lesions: tuple[Lesion, ...] = ()
    warnings: tuple[str, ...] = ()
    anatomy: tuple[Path, ...] = ()
    fmriprep_version: tuple[int, ...] | None = None
