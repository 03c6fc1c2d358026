"""Every option, declared once: its flags, type, limits, default and help.

The commands, the library and the nipype interfaces all take their options from here. To add one,
add a field to `Options` if it shapes an analysis, or to `Settings` if it steers the app.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from bids_lateral import prior_steps
from bids_lateral.errors import InputError
from bids_lateral.options import values
from bids_lateral.options.declaration import (
    CheckedOptions,
    Command,
    HelpSection,
    Option,
    Step,
    declared_options,
    option,
    refuse_unknown,
)
from bids_lateral.options.values import SUBJECT_PLACEHOLDER, ContrastSpec

CONFOUND_STEPS = ("acompcor", "motion", "motion24", "wm_csf", "global", "scrub", "bandpass")
BUILT_IN_REGIONS = ("hemisphere", "broca", "wernicke", "language", "frontal", "temporal")
# Each half works with the opposite cerebral hemisphere, so its LI agrees when its sign differs.
CEREBELLUM = "cerebellum"
# Each set is the `SetLayer` of the same name.
REGION_SETS = {
    "lobes": ("frontal_lobe", "temporal_lobe", "parietal_lobe", "occipital_lobe", CEREBELLUM),
    "clinical": ("exner", "supplementary_speech", "angular", "basal_temporal", CEREBELLUM),
}
# Stands in for BIDS_DIR when the scans or maps belong to no dataset.
NO_DATASET = Path(os.devnull)
# The desc- label of fMRIPrep's own series. Series with any other are assumed to be denoised.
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
    """Tell whether a task's label marks it as resting state."""
    return task.lower().startswith("rest")


@dataclass(frozen=True)
class SeedSettings(CheckedOptions):
    """The options of the seed connectivity analysis (Hampson et al. 2002)."""

    enabled: bool = option(
        "--no-seeds",
        values.FLAG,
        default=True,
        help="skip the seed connectivity analysis",
        section=HelpSection.SEEDS,
        commands=Command.APP | Command.SCAN,
        steps=Step.NONE,
    )
    continuous_tasks: tuple[str, ...] = option(
        "--continuous-task",
        values.many(values.label("task")),
        default=(),
        help="treat these steady-state tasks, such as continuous listening, like rest",
        section=HelpSection.SEEDS,
        steps=Step.SEEDS,
    )
    broca_threshold: float = option(
        "--broca-threshold",
        values.STATISTIC,
        default=2.0,
        help="the t value above which task activation defines the seed in Broca's area",
        section=HelpSection.SEEDS,
        steps=Step.SEEDS,
    )
    wernicke_threshold: float = option(
        "--wernicke-threshold",
        values.STATISTIC,
        default=3.0,
        help="the t value above which task activation defines the seed in Wernicke's area",
        section=HelpSection.SEEDS,
        steps=Step.SEEDS,
    )
    iterations_file: Path | None = option(
        "--seed-iterations",
        values.EXISTING_FILE,
        default=None,
        help="a JSON file that defines further iterations of the seed analysis",
        section=HelpSection.SEEDS,
        steps=Step.SEEDS,
    )


@dataclass(frozen=True)
class GroupSettings(CheckedOptions):
    """The options of the group level, which name columns of participants.tsv or phenotype/."""

    cohort_column: str | None = option(
        "--cohort-column",
        values.text("COLUMN"),
        default=None,
        help="the column that assigns each person to one of the cohorts to compare",
        section=HelpSection.GROUP,
    )
    handedness_column: str | None = option(
        "--handedness-column",
        values.text("COLUMN"),
        default=None,
        help="the column that gives each person's handedness, as a label or a score",
        section=HelpSection.GROUP,
    )
    covariates: tuple[str, ...] = option(
        "--covariate",
        values.many(values.text("COLUMN")),
        default=(),
        help="further columns to adjust for in the ANCOVA",
        section=HelpSection.GROUP,
    )
    behaviours: tuple[str, ...] = option(
        "--behaviour",
        values.many(values.text("COLUMN")),
        default=(),
        help="the columns of behavioural scores to relate to the laterality indices",
        section=HelpSection.GROUP,
    )
    subgroup: tuple[str, ...] = option(
        "--subgroup",
        values.many(values.text("COLUMN=VALUE[,VALUE]")),
        default=(),
        help="analyse only the people who meet all of these conditions",
        section=HelpSection.GROUP,
    )
    standard_column: str | None = option(
        "--standard-column",
        values.text("COLUMN"),
        default=None,
        help="the column that gives each person's side by Wada test, Doppler or stimulation, "
        "with which the verdicts are compared",
        section=HelpSection.GROUP,
    )


@dataclass(frozen=True, kw_only=True)
class Options(CheckedOptions):
    """The options that shape an analysis, whether the app, an interface or the library runs it.

    The constructor checks each value against its limits. `make_options` also applies the rules
    that depend on which options were given.
    """

    bold_desc: str = option(
        "--bold-desc",
        values.label("desc"),
        default=PREPROC,
        help="the desc- label of the BOLD series to analyse; any but preproc marks series that "
        "XCP-D, tedana or AROMA has denoised, and they are not denoised again",
        section=HelpSection.SELECTION,
        steps=Step.TIME_SERIES,
    )
    rest_tasks: tuple[str, ...] = option(
        "--rest-task",
        values.many(values.label("task")),
        default=(),
        default_text="those whose labels start with 'rest'",
        help="the tasks to analyse as resting state",
        section=HelpSection.SELECTION,
        steps=Step.SEEDS,
    )
    contrasts: tuple[ContrastSpec, ...] = option(
        "--contrast",
        values.CONTRASTS,
        default=(),
        default_text="a task's only condition",
        help="a contrast to estimate, such as storyVsMath=story-math; repeat it for more, "
        "of which each task's first counts in the summary",
        section=HelpSection.MODELS,
        commands=Command.APP | Command.SCAN,
        steps=Step.GLM | Step.INDICES,
        excludes=("model",),
    )
    model: Path | None = option(
        "--model",
        values.EXISTING_FILE,
        default=None,
        help="a BIDS Stats Model that defines the GLM, in place of --contrast and --task-confounds",
        section=HelpSection.MODELS,
        commands=Command.APP | Command.SCAN,
        steps=Step.GLM,
    )
    condition_column: str | None = option(
        "--condition-column",
        values.text("COLUMN"),
        default=None,
        default_text="trial_type",
        help="the column of the events files that names the conditions",
        section=HelpSection.MODELS,
        commands=Command.APP | Command.SCAN,
        steps=Step.TIME_SERIES,
    )
    task_confounds: tuple[str, ...] = option(
        "--task-confounds",
        values.steps(CONFOUND_STEPS),
        default=("motion", "scrub"),
        help="the confounds to model in the task GLM, named as for --denoise; bandpass has no "
        "effect here",
        section=HelpSection.MODELS,
        commands=Command.APP | Command.SCAN,
        steps=Step.GLM,
        excludes=("model",),
    )
    denoise: tuple[str, ...] = option(
        "--denoise",
        values.steps(CONFOUND_STEPS),
        default=("acompcor", "motion", "scrub", "bandpass"),
        help=f"the steps that denoise resting runs: any of {', '.join(CONFOUND_STEPS)}, or none",
        section=HelpSection.MODELS,
        commands=Command.APP | Command.SCAN,
        steps=Step.FCHC | Step.SEEDS,
    )
    smoothing_fwhm: float | None = option(
        "--smoothing-fwhm",
        values.MILLIMETRES,
        default=None,
        default_text=f"{TASK_FWHM:g} for tasks, {REST_FWHM:g} for FC-HC, 0 for seeds",
        help="the full width at half maximum of the smoothing kernel, in mm; 0 turns smoothing off",
        section=HelpSection.MODELS,
        commands=Command.APP | Command.SCAN,
        steps=Step.TIME_SERIES,
    )
    task_fd_threshold: float = option(
        "--task-fd-threshold",
        values.MILLIMETRES,
        default=TASK_FD_LIMIT,
        help="the framewise displacement, in mm, above which a volume of a task run is censored",
        section=HelpSection.MODELS,
        commands=Command.APP | Command.SCAN,
        steps=Step.GLM,
    )
    rest_fd_threshold: float = option(
        "--rest-fd-threshold",
        values.MILLIMETRES,
        default=REST_FD_LIMIT,
        help="the framewise displacement, in mm, above which a volume is censored for FC-HC and "
        "seed connectivity",
        section=HelpSection.MODELS,
        commands=Command.APP | Command.SCAN,
        steps=Step.FCHC | Step.SEEDS,
    )
    max_censored: float = option(
        "--max-censored",
        values.SHARE,
        default=MAX_CENSORED,
        help="the limit on the share of a run's volumes that may be censored, between 0 and 1",
        section=HelpSection.MODELS,
        commands=Command.APP | Command.SCAN,
        steps=Step.TIME_SERIES,
    )
    threshold: float = option(
        "--threshold",
        values.STATISTIC,
        default=DEFAULT_THRESHOLD,
        help="the t or z value above which the index named 'threshold' counts a location as active",
        section=HelpSection.REGIONS,
        commands=Command.ALL,
    )
    language_mask: Path | None = option(
        "--language-mask",
        values.EXISTING_FILE,
        default=None,
        help="a volume or surface mask of the language areas, in place of the built-in one",
        section=HelpSection.REGIONS,
        commands=Command.ALL,
    )
    cortex_mask: Path | None = option(
        "--cortex-mask",
        values.EXISTING_FILE,
        default=None,
        help="a mask of the cortex, for a template that has no built-in atlas",
        section=HelpSection.REGIONS,
        commands=Command.ALL,
    )
    rois: tuple[tuple[str, Path], ...] = option(
        "--roi",
        values.ROIS,
        default=(),
        help="a further region to measure, by its name and its mask; a one-sided mask is mirrored; "
        "repeat it for more regions",
        section=HelpSection.REGIONS,
        commands=Command.ALL,
    )
    regions: tuple[str, ...] = option(
        "--regions",
        values.many(values.one_of("SET", REGION_SETS)),
        default=(),
        help=f"further sets of built-in regions to report ({', '.join(REGION_SETS)}); they never "
        "affect the person's verdict",
        section=HelpSection.REGIONS,
        commands=Command.ALL,
    )
    midline: float | None = option(
        "--midline",
        values.MILLIMETRES,
        default=None,
        help="the distance on either side of the midline, in mm, to exclude from each --roi",
        section=HelpSection.REGIONS,
        commands=Command.ALL,
    )
    resamples: int = option(
        "--resamples",
        # With 0, no intervals are computed; the benchmarks use that to measure their cost.
        values.whole_number(MIN_RESAMPLES, or_zero_in_python=True),
        default=200,
        help=f"the number of resamples for each confidence interval, at least {MIN_RESAMPLES}",
        section=HelpSection.MODELS,
        commands=Command.APP | Command.SCAN,
    )
    random_seed: int = option(
        "--random-seed",
        values.whole_number(0),
        default=0,
        help="the seed of the random numbers used in all resampling",
        section=HelpSection.REGIONS,
        commands=Command.ALL,
    )
    brick: str | None = option(
        "--brick",
        values.number_or_label(),
        default=None,
        help="the sub-brick of an AFNI bucket to measure, by its label or its number counted from "
        "0",
        section=HelpSection.REGIONS,
        commands=Command.MAP,
        default_text="the bucket's only t or z map",
    )
    seed: SeedSettings = SeedSettings()

    @property
    def task_fwhm(self) -> float:
        """The width of the smoothing kernel for task runs, in mm."""
        return TASK_FWHM if self.smoothing_fwhm is None else self.smoothing_fwhm

    @property
    def rest_fwhm(self) -> float:
        """The width of the smoothing kernel for FC-HC, in mm."""
        return REST_FWHM if self.smoothing_fwhm is None else self.smoothing_fwhm

    @property
    def is_denoised(self) -> bool:
        """Whether the series have been denoised already."""
        return self.bold_desc != PREPROC

    @property
    def is_smoothed(self) -> bool:
        """Whether the series are smoothed already, as denoisedSmoothed and smoothAROMAnonaggr."""
        return prior_steps.is_smoothed(self.bold_desc)

    def changed(self, *names: str) -> dict[str, Any]:
        """Return those of the named options that differ from their defaults, for a record.

        A record omits defaults so that results from before an option existed can still be pooled
        with results that leave it alone.
        """
        current = {name: getattr(self, name) for name in names}
        return {name: value for name, value in current.items() if value != getattr(Options, name)}

    def is_rest(self, task: str) -> bool:
        """Tell whether a task is analysed as resting state."""
        return task in self.rest_tasks if self.rest_tasks else is_named_rest(task)

    def is_steady(self, task: str) -> bool:
        """Tell whether a task is a steady state, with no events to model."""
        return self.is_rest(task) or task in self.seed.continuous_tasks


@dataclass(frozen=True)
class Settings(Options):
    """Everything that one invocation of the app is told. An empty tuple of labels selects all.

    The constructor checks each value against its limits. `make_settings` also applies the rules
    that depend on which options were given.
    """

    bids_dir: Path
    output_dir: Path
    derivatives: Path | None = option(
        "-d --derivatives",
        values.FOLDER,
        default=None,
        default_text="found in BIDS_DIR/derivatives, or BIDS_DIR itself if fMRIPrep wrote it",
        help="the folder of fMRIPrep's outputs",
        section=HelpSection.SELECTION,
    )
    statmaps: Path | None = option(
        "--statmaps",
        values.FOLDER,
        default=None,
        help="a folder of finished t or z maps, named as FitLins or nilearn names them, to measure "
        "instead of fitting the GLM",
        section=HelpSection.SELECTION,
        excludes=("model",),
    )
    participants: tuple[str, ...] = option(
        "--participant-label",
        values.many(values.label("sub")),
        default=(),
        help="analyse only these participants",
        section=HelpSection.SELECTION,
    )
    sessions: tuple[str, ...] = option(
        "--session-label",
        values.many(values.label("ses")),
        default=(),
        help="analyse only these sessions",
        section=HelpSection.SELECTION,
    )
    tasks: tuple[str, ...] = option(
        "--task-id",
        values.many(values.label("task")),
        default=(),
        help="the language tasks to analyse and combine; resting runs are analysed regardless",
        section=HelpSection.SELECTION,
    )
    spaces: tuple[str, ...] = option(
        "--space",
        values.many(values.text("SPACE")),
        default=(),
        default_text="fsLR if it is present, or else an MNI volume",
        help="the spaces to analyse, as fMRIPrep names them",
        section=HelpSection.SELECTION,
    )
    bids_filter_file: Path | None = option(
        "--bids-filter-file",
        values.EXISTING_FILE,
        default=None,
        help="a JSON file of pybids filters that select the input files, as in fMRIPrep",
        section=HelpSection.SELECTION,
    )
    lesion_mask: Path | None = option(
        "--lesion-mask",
        values.LESION_FILE,
        default=None,
        help="a lesion mask, drawn on the T1 or on a template, to exclude along with its mirror "
        f"image; {SUBJECT_PLACEHOLDER} in the path stands for the participant's label",
        section=HelpSection.REGIONS,
        commands=Command.ALL,
    )
    reference: Path | None = option(
        "--reference",
        values.EXISTING_FILE,
        default=None,
        help="a reference file from a group level, with whose cohort each person is compared",
        section=HelpSection.MODELS,
        commands=Command.APP | Command.SCAN,
    )
    group: GroupSettings = GroupSettings()
    reports: bool = option(
        "--no-reports",
        values.FLAG,
        default=True,
        help="write the tables and maps, but no figures or HTML reports",
        section=HelpSection.RUNNING,
        commands=Command.APP | Command.SCAN,
    )
    # For this option and for mem_gb, the commands replace the default with the job's own limit.
    nprocs: int = option(
        "--nprocs --n-cpus --nthreads",
        values.whole_number(1),
        default=1,
        default_text="as many as the machine, its cgroup and Slurm allow",
        help="the total number of cores to use",
        section=HelpSection.RUNNING,
    )
    omp_nthreads: int | None = option(
        "--omp-nthreads",
        values.whole_number(1),
        default=None,
        default_text="the cores are shared among the steps that run at once",
        help="the number of threads for each step",
        section=HelpSection.RUNNING,
    )
    mem_gb: float = option(
        "--mem-gb",
        values.GIGABYTES,
        default=8.0,
        default_text="nine tenths of what the machine, its cgroup and Slurm allow",
        help="the total memory to use, in gigabytes or with a unit, as in 8000M",
        section=HelpSection.RUNNING,
    )
    work_dir: Path | None = option(
        "-w --work-dir",
        values.FOLDER,
        default=None,
        default_text="a temporary folder",
        help="the folder that keeps finished steps, so that a later run can resume from them",
        section=HelpSection.RUNNING,
    )
    plugin_file: Path | None = option(
        "--use-plugin",
        values.EXISTING_FILE,
        default=None,
        help="a YAML file that names a nipype execution plugin and gives its arguments",
        section=HelpSection.RUNNING,
    )
    write_graph: bool = option(
        "--write-graph",
        values.FLAG,
        default=False,
        help="write the workflow's graph to logs/graph.dot or logs/group_graph.dot",
        section=HelpSection.RUNNING,
    )


def all_options() -> dict[str, Option]:
    """List every declared option by name, with the app's own before those of the analyses."""
    shared = declared_options(Options)
    own = {name: each for name, each in declared_options(Settings).items() if name not in shared}
    return own | shared | declared_options(SeedSettings, GroupSettings)


def analysis_options() -> dict[str, Option]:
    """List by name the options that shape an analysis: those that the library accepts."""
    return declared_options(Options, SeedSettings)


def step_options(step: Step) -> dict[str, Option]:
    """List by name the options that one of the analyses' nipype interfaces takes."""
    return {name: each for name, each in analysis_options().items() if step in each.steps}


def make_options(**given: Any) -> Options:
    """Check the options that a caller gave, and fill in the others.

    Parameters
    ----------
    **given
        Values named as the fields of `Options` and `SeedSettings`. None counts as not given.

    Returns
    -------
    Options
        The given values, those that they imply, and the defaults.

    Raises
    ------
    InputError
        If a name is unknown, a value is outside its limits, or two options exclude each other.
    """
    refuse_unknown(given, analysis_options())
    chosen = _resolve(given)
    return _build(Options, chosen, seed=_build(SeedSettings, chosen))


def make_settings(bids_dir: Path, output_dir: Path, **given: Any) -> Settings:
    """Check the app's options as the commands do, and fill in those that were not given.

    Parameters
    ----------
    bids_dir, output_dir : Path
        The raw BIDS dataset, and the folder for the results.
    **given
        Values named as the fields of `Settings`, `SeedSettings` and `GroupSettings`.

    Returns
    -------
    Settings
        The given values, those that they imply, and the defaults.

    Raises
    ------
    InputError
        As for `make_options`.
    """
    refuse_unknown(given, all_options())
    chosen = _resolve(given)
    return _build(
        Settings,
        chosen,
        bids_dir=values.any_path(os.fspath(bids_dir)),
        output_dir=values.any_path(os.fspath(output_dir)),
        seed=_build(SeedSettings, chosen),
        group=_build(GroupSettings, chosen),
    )


def _resolve(given: Mapping[str, Any]) -> dict[str, Any]:
    """Refuse options that exclude each other, and add the values that ``bold_desc`` implies."""
    chosen = {name: value for name, value in given.items() if value is not None}
    declared = all_options()
    for name in chosen:
        for other in declared[name].excludes:
            if other in chosen:
                cause = f"it cannot be combined with {declared[other].flag}"
                raise InputError(name, cause, "Give one or the other.")

    # What has been done to the series already is not done again, unless the user asks for it.
    series = Options(bold_desc=chosen.get("bold_desc", PREPROC))
    if series.is_denoised:
        chosen.setdefault("denoise", ())
        chosen.setdefault("task_confounds", ())
    if series.is_smoothed:
        chosen.setdefault("smoothing_fwhm", 0.0)
    return chosen


def _build(cls: Any, chosen: Mapping[str, Any], **parts: Any) -> Any:
    """Make a dataclass from ``parts``, and from those of the chosen values that are its fields."""
    own = {item.name: chosen[item.name] for item in fields(cls) if item.name in chosen}
    return cls(**own, **parts)
