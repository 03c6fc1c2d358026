"""The options of ``bids-lateral``, and the Settings that they make. Imports nothing heavy."""

import argparse
import re
import sys
from collections.abc import Iterable, Sequence
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from bids_lateral.cli import values
from bids_lateral.cli.exits import BAD_INPUT, EXIT_CODES
from bids_lateral.cli.limits import available_cpus, available_memory_gb
from bids_lateral.errors import InputError
from bids_lateral.settings import (
    CONFOUND_STEPS,
    MIN_RESAMPLES,
    PREPROC,
    REGION_SETS,
    RESEARCH_USE,
    SUBJECT_PLACEHOLDER,
    GroupSettings,
    Options,
    SeedSettings,
    Settings,
)
from bids_lateral.version import __version__

_Settings = TypeVar("_Settings", Settings, SeedSettings, GroupSettings)
_STEPS = (*CONFOUND_STEPS, "none")
_SUBJECT, _SESSION, _TASK = map(values.label, ("sub", "ses", "task"))
_REPLACED_BY_MODEL = {
    "contrasts": "--contrast",
    "task_confounds": "--task-confounds",
    "statmaps": "--statmaps",
}
# How the value that each word of a usage stands for is read. Any other is text.
_READERS: dict[str, dict[str, Any]] = {
    "DIR": {"type": values.any_path},
    "FILE": {"type": values.any_path},
    "PATH": {"type": values.existing_file},
    **{unit: {"type": values.non_negative} for unit in ("MM", "S", "T")},
    "N": {"type": values.whole_number(1)},
    "GB": {"type": values.gigabytes},
    "SHARE": {"type": values.share},
    "SET": {"choices": REGION_SETS},
    "STEP": {"choices": _STEPS},
    "NAME=PATH": {"type": values.roi, "action": "append"},
    "[TASK:]NAME=EXPR": {"type": values.contrast, "action": "append"},
}


class Parser(argparse.ArgumentParser):
    """What the commands share: a version, the notice, and one line for a mistake."""

    def __init__(self, prog: str, description: str, **options: Any) -> None:
        super().__init__(
            prog, description=f"{description} {RESEARCH_USE}", allow_abbrev=False, **options
        )
        self.add_argument("--version", action="version", version=f"bids-lateral {__version__}")

    def parse_known_args(self, args: Iterable[str] | None = None, namespace: Any = None) -> Any:
        """Flags may be spelled with underscores, as in fMRIPrep."""
        words = sys.argv[1:] if args is None else args
        spelled = [re.sub(r"^--[\w-]+", lambda flag: flag[0].replace("_", "-"), w) for w in words]
        return super().parse_known_args(spelled, namespace)

    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"{self.prog}: error: {message}\nSee {self.prog} --help.\n")


def build_parser() -> Parser:
    parser = Parser(
        "bids-lateral",
        "Tell which side of the brain carries language, from fMRIPrep's task and rest outputs.",
        usage="%(prog)s BIDS_DIR OUTPUT_DIR {participant,group} [options]",
        epilog="Exit status: " + "; ".join(f"{c} {text}" for c, text in EXIT_CODES.items()) + ".",
    )
    parser.add_argument("bids_dir", type=values.any_path, help="the raw BIDS dataset")
    parser.add_argument("output_dir", type=values.any_path, help="where the results go")
    parser.add_argument(
        "analysis_level",
        choices=("participant", "group"),
        help="analyse each person, or gather the people already analysed",
    )
    _add_selection(parser.add_argument_group("what to analyse"))
    add_model_options(parser.add_argument_group("models"))
    add_region_options(parser.add_argument_group("regions and indices"))
    _add_seeds(parser.add_argument_group("seed connectivity"))
    _add_group(parser.add_argument_group("group level (columns of participants.tsv or phenotype/)"))
    _add_running(parser.add_argument_group("running"))
    return parser


def add_option(group: Any, usage: str, help: str, **details: Any) -> None:
    """Add an option as the manual shows it: ``--dry-run``, ``-w DIR`` or ``--space SPACE ...``."""
    flags = [word for word in usage.split() if word.startswith("-")]
    kind: dict[str, Any] = {"action": "store_false" if usage.startswith("--no-") else "store_true"}
    if value := usage.split()[len(flags) :]:
        kind = {"metavar": value[0], **_READERS.get(value[0], {})}
        kind |= {"nargs": "+", "action": "extend"} if "..." in value else {}
    group.add_argument(*flags, help=help, **kind | details)


def add_region_options(group: Any) -> None:
    """The options that ``bids-lateral-map`` has too."""
    add = partial(add_option, group)
    add("--language-mask PATH", "a volume or surface mask in place of the built-in one")
    add("--roi NAME=PATH", "one more region; a one-sided mask is mirrored; repeatable", dest="rois")
    add("--cortex-mask PATH", "the cortex, for a template that has no shipped atlas")
    add(
        "--regions SET ...",
        "more built-in regions, which are shown and never decide: lobes, clinical",
    )
    add("--midline MM", "also cut this much either side of the midline from --roi")
    add(
        "--lesion-mask PATH",
        "a lesion, drawn on the T1 or on a template, left out with its mirror image; "
        "{subject} in the path stands for the participant's label",
        type=values.lesion_path,
    )
    add("--threshold T", "for the method 'threshold' (default: 3.1)")
    add("--random-seed N", "for all resampling (default: 0)", type=values.whole_number(0))


def add_label_options(group: Any) -> None:
    """For the commands that write one person's outputs from files that no dataset names."""
    add = partial(add_option, group)
    help = "the label in the outputs' names"
    add("--subject LABEL", f"{help} (default: 01)", type=_SUBJECT, default="01")
    add("--session LABEL", f"{help} (default: none)", type=_SESSION)
    add("--task LABEL", f"{help} (default: from the files' names)", type=_TASK)


def _add_selection(group: Any) -> None:
    add = partial(add_option, group)
    add(
        "-d --derivatives DIR",
        "fMRIPrep's output (default: BIDS_DIR/derivatives/fmriprep, or BIDS_DIR if it is one)",
    )
    add(
        "--statmaps DIR",
        "finished t or z maps, named as FitLins or nilearn do, in place of the GLM",
    )
    add("--participant-label LABEL ...", "only these people", dest="participants", type=_SUBJECT)
    add("--session-label LABEL ...", "only these sessions", dest="sessions", type=_SESSION)
    add(
        "--task-id LABEL ...",
        "the language tasks, which are combined; rest is analysed regardless",
        dest="tasks",
        type=_TASK,
    )
    add(
        "--rest-task LABEL ...",
        "rest (default: labels that start 'rest')",
        dest="rest_tasks",
        type=_TASK,
    )
    add(
        "--space SPACE ...",
        "as fMRIPrep names them (default: fsLR where there is one, else an MNI volume)",
        dest="spaces",
    )
    add(
        "--bold-desc LABEL",
        "the desc- of files that XCP-D, tedana or AROMA has denoised (default: preproc)",
        type=values.label("desc"),
    )
    add("--bids-filter-file PATH", "pybids filters as JSON, as in fMRIPrep")


def add_model_options(group: Any) -> None:
    """The options that ``bids-lateral-scan`` has too."""
    add = partial(add_option, group)
    add(
        "--contrast [TASK:]NAME=EXPR",
        "such as storyVsMath=story-math; repeatable, and a task's first counts in the "
        "summary (default: a task's only condition)",
        dest="contrasts",
    )
    add("--model PATH", "a BIDS Stats Model, in place of --contrast and --task-confounds")
    add(
        "--condition-column COLUMN",
        "the events' column that names the conditions (default: trial_type)",
    )
    add(
        "--denoise STEP ...",
        f"for rest, of: {' '.join(_STEPS)} (default: acompcor motion scrub bandpass)",
    )
    add(
        "--task-confounds STEP ...",
        "the same words for the GLM, where bandpass adds nothing (default: motion scrub)",
    )
    add("--smoothing-fwhm MM", "0 is off (default: 8 task, 6 FC-HC, 0 seeds)")
    add("--task-fd-threshold MM", "censor task volumes that move more (default: 0.9)")
    add("--rest-fd-threshold MM", "the same at rest and for seeds (default: 0.5)")
    add("--max-censored SHARE", "the share of a run that may be censored (default: 0.2)")
    add(
        "--resamples N",
        "behind each interval; at least 100 (default: 200)",
        type=values.whole_number(MIN_RESAMPLES),
    )
    add("--reference PATH", "a group level's reference file, to place each person in")


def _add_seeds(group: Any) -> None:
    add = partial(add_option, group)
    add("--no-seeds", "skip this branch", dest="enabled")
    add(
        "--continuous-task LABEL ...",
        "steady-state tasks, such as listening, to treat like rest",
        dest="continuous_tasks",
        type=_TASK,
    )
    add("--broca-threshold T", "t that localises Broca (default: 2)")
    add("--wernicke-threshold T", "t that localises Wernicke (default: 3)")
    add("--seed-iterations PATH", "further iterations, as JSON", dest="iterations_file")


def _add_group(group: Any) -> None:
    add = partial(add_option, group)
    add("--cohort-column COLUMN", "the cohorts to compare")
    add("--handedness-column COLUMN", "handedness: a label or a score")
    add(
        "--standard-column COLUMN",
        "each person's side by Wada, Doppler or stimulation, to test the verdicts against",
    )
    add("--covariate COLUMN ...", "more for the ANCOVA", dest="covariates")
    add("--behaviour COLUMN ...", "scores to relate to LI", dest="behaviours")
    add("--subgroup COLUMN=VALUE[,VALUE] ...", "only the people who meet every one of these")


def _add_running(group: Any) -> None:
    add = partial(add_option, group)
    add(
        "--nprocs --n-cpus --nthreads N",
        "cores in all (default: the least that the machine, its cgroup and Slurm allow)",
    )
    add("--omp-nthreads N", "threads for each step (default: the cores, shared out)")
    add("--mem-gb GB", "memory in all; 8000M works too (default: nine tenths of what is allowed)")
    add(
        "-w --work-dir DIR",
        "keep finished steps here, to resume from (default: a temporary folder)",
    )
    add("--use-plugin PATH", "a nipype plugin's settings, as YAML", dest="plugin_file")
    reports = group.add_mutually_exclusive_group()
    add_option(reports, "--reports-only", "rebuild the reports from the stored outputs")
    add_option(reports, "--no-reports", "numbers only", dest="reports")
    add("--dry-run", "show what was found and what would run; write nothing")
    add("--list-participants", "print the selected labels, one a line, and stop")
    add("--write-graph", "write the workflow to logs/graph.dot or group_graph.dot")
    add("-v --verbose", "say more; -vv adds nipype's log", action="count", default=0)


def settings_from(arguments: argparse.Namespace) -> Settings:
    """Options are named as the fields are; those not given keep the fields' defaults."""
    given = {
        name: tuple(dict.fromkeys(value)) if isinstance(value, list) else value
        for name, value in vars(arguments).items()
        if value is not None
    }
    for name, flag in (("denoise", "--denoise"), ("task_confounds", "--task-confounds")):
        if given.get(name) == ("none",):
            given[name] = ()
        elif "none" in given.get(name, ()):
            remedy = "Give it alone, or not at all."
            raise InputError(flag, "'none' contradicts the other steps", remedy)
    for name, flag in _REPLACED_BY_MODEL.items():
        if name in given and "model" in given:
            raise InputError(flag, "it cannot be combined with --model", "Give one or the other.")
    if (chosen := Options(bold_desc=str(given.get("bold_desc", PREPROC)))).bold_desc != PREPROC:
        # Such data have been denoised, and perhaps smoothed: neither is done again unasked.
        given = {"denoise": (), "task_confounds": ()} | given
        given = {"smoothing_fwhm": 0.0} | given if chosen.is_smoothed else given
    if "subject" in given and "lesion_mask" in given:
        path = str(given["lesion_mask"])
        given["lesion_mask"] = Path(path.replace(SUBJECT_PLACEHOLDER, arguments.subject))
    _check_unique("--roi", [name for name, _ in given.get("rois", ())])
    names = [f"{c.task}:{c.name}" if c.task else c.name for c in given.get("contrasts", ())]
    _check_unique("--contrast", names)
    given.setdefault("nprocs", available_cpus())
    given.setdefault("mem_gb", available_memory_gb())
    given.update(seed=_build(SeedSettings, given), group=_build(GroupSettings, given))
    return _build(Settings, given)


def _check_unique(flag: str, names: Sequence[str]) -> None:
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(flag, f"{', '.join(repeated)} is defined twice", "Give each its own name.")


def _build(kind: type[_Settings], given: dict[str, Any]) -> _Settings:
    return kind(**{field.name: given[field.name] for field in fields(kind) if field.name in given})
