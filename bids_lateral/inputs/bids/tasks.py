"""Which tasks a study has, and which of them may be taken as language."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from enum import StrEnum, auto
from pathlib import Path

from bids_lateral.inputs.bids.fmriprep import derivatives_dir
from bids_lateral.inputs.bids.index import list_folder
from bids_lateral.inputs.bids.statmaps import statmap_roots
from bids_lateral.inputs.tables import listed
from bids_lateral.settings import Settings, is_named_rest

SAMPLED_PEOPLE = 32
_TASK = re.compile(r"(?:^|_)task-([A-Za-z0-9+]+)_(?:.*_)?(bold|events|statmap)[._]")
_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
# These say enough anywhere in a label.
_NOT_LANGUAGE = re.compile(
    r"motor|finger|tapping|tongue|checker|flicker|retinotop|breath|hypercapn|somato|tactile|nback"
    r"|bisection|saccade|flanker|gonogo|stopsignal|gambling|clench|ankle|wrist|elbow"
)
# These are parts of other words too (handwriting, visualnaming), so they must be the whole word.
_NOT_LANGUAGE_WORD = re.compile(
    r"(left|right|both|[lr])?(hands?|foot|feet|toes?|lips?|arms?|legs?|fist|thumb|grip|grasp|tap"
    r"|visual|vision|sensory|faces?|pain|cvr)+(left|right|[lr])?(move|movements?|motion|squeeze|task)?"
)


class Ground(StrEnum):
    """Why a task is, or is not, taken as language. It is stored with the task's analysis."""

    NAMED = auto()
    GIVEN = auto()
    ONLY_TASK = auto()
    SEVERAL_TASKS = auto()
    OTHER_NAME = auto()


@dataclass(frozen=True)
class LanguageChoice:
    tasks: frozenset[str]
    ground: Ground
    warnings: tuple[str, ...] = ()


def choose_language(
    settings: Settings, label: str, own: Collection[str], named: Collection[str] = ()
) -> LanguageChoice:
    """The tasks named with --task-id, or a study's only task. Never a guess among several.

    Parameters
    ----------
    label
        The person, without "sub-".
    own
        Their tasks that this run analyses.
    named
        Those that an earlier run was told are language.
    """
    if settings.tasks or not own:
        return LanguageChoice(frozenset(own), Ground.NAMED)
    if known := frozenset(own).intersection(named):
        return LanguageChoice(known, Ground.NAMED)
    # Someone who did only the motor task of a study must not have it taken for language.
    candidates = sorted({*own, *study_tasks(settings, label)})
    if len(candidates) > 1:
        ground = Ground.SEVERAL_TASKS
        cause = f"the study has several tasks ({listed(candidates)}), and not all need be language"
    elif is_named_otherwise(candidates[0]):
        ground = Ground.OTHER_NAME
        cause = f"by its name, the study's only task ({candidates[0]}) is not language"
    else:
        return LanguageChoice(frozenset(own), Ground.ONLY_TASK)
    warning = (
        f"sub-{label}: {cause}. Each task gets its indices, but the summary, the concordance and "
        "the seed localiser wait until you name the language tasks with --task-id."
    )
    return LanguageChoice(frozenset(), ground, (warning,))


def is_named_otherwise(task: str) -> bool:
    """Whether a task's label plainly says that it is not language."""
    if _NOT_LANGUAGE.search(task.lower()):
        return True
    words = "".join(_WORDS.findall(task)).lower(), *map(str.lower, _WORDS.findall(task))
    # VisualNaming and FaceNaming are language; LeftHandSqueeze is not.
    weak = {"visual", "vision", "sensory", "face", "faces", "lip"} if len(words) > 2 else ()
    return any(_NOT_LANGUAGE_WORD.fullmatch(word) for word in words if word not in weak)


def study_tasks(settings: Settings, label: str) -> set[str]:
    """The tasks other than rest, whatever this run's filters select.

    Each input folder gives its top-level files, this person's, and those of a fixed number of
    people spread evenly over its list. So the cost is bounded, and every job sees the same sample.
    """
    roots = [settings.bids_dir, derivatives_dir(settings), *statmap_roots(settings)]
    names: list[str] = []
    for root in dict.fromkeys(filter(None, roots)):
        listing = list_folder(root)
        people, last = listing.participants, len(listing.participants) - 1
        steps = range(SAMPLED_PEOPLE if people else 0)
        sample = {people[step * last // (SAMPLED_PEOPLE - 1)] for step in steps}
        names += listing.files
        for person in {label, *sample}:
            names += _scan_names(root / f"sub-{person}")
    tasks = {match[1] for name in names if (match := _TASK.search(name))}
    steady = {*settings.rest_tasks, *settings.seed.continuous_tasks}
    return {task for task in tasks - steady if not is_named_rest(task)}


def _scan_names(folder: Path) -> Iterator[str]:
    """Of a person's, a session's or a func folder. One that cannot be listed tells nothing."""
    try:
        names = [path.name for path in folder.iterdir()]
    except OSError:
        return
    for name in names:
        if name == "func" or (name.startswith("ses-") and folder.name.startswith("sub-")):
            yield from _scan_names(folder / name)
        elif not name.startswith("."):
            yield name
