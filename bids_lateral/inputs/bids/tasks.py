"""List a study's tasks, and decide which of them are taken as language tasks."""

import re
from collections.abc import Collection, Iterator, Sequence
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
# These rule out language wherever they stand in a label.
_NOT_LANGUAGE = re.compile(
    r"motor|finger|tapping|tongue|checker|flicker|retinotop|breath|hypercapn|somato|tactile|nback"
    r"|bisection|saccade|flanker|gonogo|stopsignal|gambling|clench|ankle|wrist|elbow"
)
# These are parts of other words too (handwriting, visualnaming), so they must be the whole word.
_NOT_LANGUAGE_WORD = re.compile(
    r"(left|right|both|[lr])?(hands?|foot|feet|toes?|lips?|arms?|legs?|fist|thumb|grip|grasp|tap"
    r"|visual|vision|sensory|faces?|pain|cvr)+(left|right|[lr])?(move|movements?|motion|squeeze|task)?"
)


class LanguageReason(StrEnum):
    """Why a task is, or is not, taken as language. It is stored with the task's analysis.

    It is taken if it was named with ``--task-id``, given directly as files, or is the study's only
    task. It is not if the study has several tasks, or if its name says that it is something else.
    """

    NAMED = auto()
    GIVEN = auto()
    ONLY_TASK = auto()
    SEVERAL_TASKS = auto()
    OTHER_NAME = auto()


@dataclass(frozen=True)
class LanguageChoice:
    """The tasks of one person that are taken as language.

    Attributes
    ----------
    tasks : frozenset of str
        Their labels; empty if none can be chosen.
    ground : LanguageReason
        Why.
    warnings : tuple of str
        How to name the language tasks, if none was chosen.
    """

    tasks: frozenset[str]
    ground: LanguageReason
    warnings: tuple[str, ...] = ()


def choose_language(
    settings: Settings, label: str, own: Collection[str], named: Collection[str] = ()
) -> LanguageChoice:
    """Choose a person's language tasks, without ever guessing among several.

    Parameters
    ----------
    settings : Settings
        The study and the options.
    label : str
        The person, without "sub-".
    own : collection of str
        The person's tasks that this run analyses.
    named : collection of str
        The tasks that an earlier run was told are language.

    Returns
    -------
    LanguageChoice
        The tasks that were named with ``--task-id``, or else the study's only task.
    """
    if settings.tasks or not own:
        return LanguageChoice(frozenset(own), LanguageReason.NAMED)
    known = frozenset(own).intersection(named)
    if known:
        return LanguageChoice(known, LanguageReason.NAMED)
    # Someone who did only the motor task of a study must not have it taken for language.
    candidates = sorted({*own, *study_tasks(settings, label)})
    if len(candidates) > 1:
        reason = LanguageReason.SEVERAL_TASKS
        cause = f"the study has several tasks ({listed(candidates)}), and not all need be language"
    elif is_named_otherwise(candidates[0]):
        reason = LanguageReason.OTHER_NAME
        cause = f"by its name, the study's only task ({candidates[0]}) is not language"
    else:
        return LanguageChoice(frozenset(own), LanguageReason.ONLY_TASK)
    warning = (
        f"sub-{label}: {cause}. Each task gets its indices, but the summary, the concordance and "
        "the seed localiser wait until you name the language tasks with --task-id."
    )
    return LanguageChoice(frozenset(), reason, (warning,))


def is_named_otherwise(task: str) -> bool:
    """Tell whether a task's label plainly says that it is not language, as "motor" does."""
    if _NOT_LANGUAGE.search(task.lower()):
        return True
    words = [word.lower() for word in _WORDS.findall(task)]
    candidates = {"".join(words), *words}
    if len(words) > 1:
        # VisualNaming and FaceNaming are language; LeftHandSqueeze is not.
        candidates -= {"visual", "vision", "sensory", "face", "faces", "lip"}
    return any(_NOT_LANGUAGE_WORD.fullmatch(word) for word in candidates)


def study_tasks(settings: Settings, label: str) -> set[str]:
    """List the study's tasks other than rest, whatever this run's filters select.

    Parameters
    ----------
    settings : Settings
        The study and the options.
    label : str
        The person, without "sub-".

    Returns
    -------
    set of str
        The tasks' labels.

    Notes
    -----
    Each input folder gives its top-level files, this person's, and those of a fixed number of
    people spread evenly over its list. So the cost is bounded, and every job sees the same
    sample.
    """
    roots = [settings.bids_dir, derivatives_dir(settings), *statmap_roots(settings)]
    names: list[str] = []
    for root in dict.fromkeys(filter(None, roots)):
        listing = list_folder(root)
        names += listing.files
        for person in {label, *_even_sample(listing.participants)}:
            names += _scan_names(root / f"sub-{person}")
    tasks = {match[1] for match in map(_TASK.search, names) if match}
    steady = {*settings.rest_tasks, *settings.seed.continuous_tasks}
    return {task for task in tasks - steady if not is_named_rest(task)}


def _even_sample(people: Sequence[str]) -> set[str]:
    """Pick up to `SAMPLED_PEOPLE` labels, evenly spread from the first to the last."""
    if not people:
        return set()
    last = len(people) - 1
    return {people[step * last // (SAMPLED_PEOPLE - 1)] for step in range(SAMPLED_PEOPLE)}


def _scan_names(folder: Path) -> Iterator[str]:
    """Yield the file names in a person's, a session's or a func folder, if it can be read."""
    try:
        names = [path.name for path in folder.iterdir()]
    except OSError:
        return
    for name in names:
        if name == "func" or (name.startswith("ses-") and folder.name.startswith("sub-")):
            yield from _scan_names(folder / name)
        elif not name.startswith("."):
            yield name
