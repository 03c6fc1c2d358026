"""Everything that a user can choose, as one frozen value that is passed in."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

CONFOUND_STEPS = ("acompcor", "motion", "motion24", "wm_csf", "global", "scrub", "bandpass")
BUILT_IN_REGIONS = ("hemisphere", "broca", "wernicke", "language", "frontal", "temporal")
# It works with the opposite cerebral hemisphere, so its LI agrees by having the other sign.
CEREBELLUM = "cerebellum"
# Each is the `SetLayer` of the same name.
REGION_SETS = {
    "lobes": ("frontal_lobe", "temporal_lobe", "parietal_lobe", "occipital_lobe", CEREBELLUM),
    "clinical": ("exner", "supplementary_speech", "angular", "basal_temporal", CEREBELLUM),
}
# In place of BIDS_DIR, for scans and maps that lie in no dataset.
NO_DATASET = Path(os.devnull)
SUBJECT_PLACEHOLDER = "{subject}"
# The desc- of fMRIPrep's own series. Any other is taken to be denoised.
PREPROC = "preproc"
DEFAULT_THRESHOLD = 3.1
TASK_FWHM = 8.0
REST_FWHM = 6.0
TASK_FD_LIMIT = 0.9
REST_FD_LIMIT = 0.5
MAX_CENSORED = 0.2
MIN_RESAMPLES = 100
RESEARCH_USE = "Research software, not a medical device. Do not base a clinical decision on it."


def is_named_rest(task: str) -> bool:
    return task.lower().startswith("rest")


@dataclass(frozen=True)
class ContrastSpec:
    """One ``--contrast [TASK:]NAME=EXPR``; without a task it serves every task that fits it."""

    name: str
    expression: str
    task: str | None = None


@dataclass(frozen=True)
class SeedSettings:
    """Hampson's seed connectivity."""

    enabled: bool = True
    continuous_tasks: tuple[str, ...] = ()
    broca_threshold: float = 2.0
    wernicke_threshold: float = 3.0
    iterations_file: Path | None = None


@dataclass(frozen=True)
class GroupSettings:
    """Columns of participants.tsv or phenotype/, and the people to analyse apart."""

    cohort_column: str | None = None
    handedness_column: str | None = None
    covariates: tuple[str, ...] = ()
    behaviours: tuple[str, ...] = ()
    # Each is COLUMN=VALUE[,VALUE...]; a person must meet them all.
    subgroup: tuple[str, ...] = ()
    standard_column: str | None = None


@dataclass(frozen=True, kw_only=True)
class Options:
    """The choices that shape an analysis, whoever runs it: the app, an interface or the library."""

    bold_desc: str = PREPROC
    rest_tasks: tuple[str, ...] = ()
    contrasts: tuple[ContrastSpec, ...] = ()
    model: Path | None = None
    condition_column: str | None = None
    task_confounds: tuple[str, ...] = ("motion", "scrub")
    denoise: tuple[str, ...] = ("acompcor", "motion", "scrub", "bandpass")
    smoothing_fwhm: float | None = None
    task_fd_threshold: float = TASK_FD_LIMIT
    rest_fd_threshold: float = REST_FD_LIMIT
    max_censored: float = MAX_CENSORED
    threshold: float = DEFAULT_THRESHOLD

    language_mask: Path | None = None
    cortex_mask: Path | None = None
    rois: tuple[tuple[str, Path], ...] = ()
    regions: tuple[str, ...] = ()
    midline: float | None = None

    resamples: int = 200
    random_seed: int = 0
    seed: SeedSettings = SeedSettings()

    @property
    def task_fwhm(self) -> float:
        return TASK_FWHM if self.smoothing_fwhm is None else self.smoothing_fwhm

    @property
    def rest_fwhm(self) -> float:
        return REST_FWHM if self.smoothing_fwhm is None else self.smoothing_fwhm

    @property
    def is_smoothed(self) -> bool:
        """Whether the series come smoothed, as denoisedSmoothed and smoothAROMAnonaggr do."""
        return "smooth" in self.bold_desc.lower()

    def changed(self, *names: str) -> dict[str, Any]:
        """Those of these options that are not at their defaults, as a record's settings list them.

        Results from before an option existed then still pool with those that leave it alone.
        """
        return {n: getattr(self, n) for n in names if getattr(self, n) != getattr(Options, n)}

    def is_rest(self, task: str) -> bool:
        return task in self.rest_tasks if self.rest_tasks else is_named_rest(task)

    def is_steady(self, task: str) -> bool:
        """Whether its runs are a steady state, with no events to model."""
        return self.is_rest(task) or task in self.seed.continuous_tasks


@dataclass(frozen=True)
class Settings(Options):
    """One invocation of the app. An empty tuple of labels selects everything."""

    bids_dir: Path
    output_dir: Path
    derivatives: Path | None = None
    statmaps: Path | None = None

    participants: tuple[str, ...] = ()
    sessions: tuple[str, ...] = ()
    tasks: tuple[str, ...] = ()
    spaces: tuple[str, ...] = ()
    bids_filter_file: Path | None = None
    lesion_mask: Path | None = None
    reference: Path | None = None
    group: GroupSettings = GroupSettings()

    reports: bool = True
    nprocs: int = 1
    omp_nthreads: int | None = None
    mem_gb: float = 8.0
    work_dir: Path | None = None
    plugin_file: Path | None = None
    write_graph: bool = False
