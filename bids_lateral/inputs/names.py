"""Spell the BIDS names and folders that plans and outputs share."""

from pathlib import Path
from typing import Literal, Protocol

Kind = Literal["task", "rest", "seed"]
# The measure, and the label of the task and the contrast, of a panel of tasks.
COMBINED = "combined"
# The task label of scans and maps that come without one.
UNNAMED = {"task": "language", "rest": "rest"}


class Labelled(Protocol):
    """The labels of a stored analysis, by which a plan decides whether to replace it."""

    kind: Kind
    session: str | None
    task: str | None
    space: str

    @property
    def key(self) -> str:
        """The name that `analysis_key` gives it."""

    @property
    def is_panel(self) -> bool:
        """Whether it combines several tasks."""


def entity_name(**entities: str | None) -> str:
    """Join ``key-value`` pairs in the order given, leaving out those that are None."""
    return "_".join(f"{key}-{value}" for key, value in entities.items() if value)


def analysis_key(kind: str, session: str | None, task: str | None, space: str) -> str:
    """Name an analysis uniquely among one person's.

    Parameters
    ----------
    kind : str
        "task", "rest" or "seed".
    session, task : str or None
        Their labels, if the analysis has them.
    space : str
        The space's label.

    Returns
    -------
    str
        Such as "ses-1_task-words_space-fsLR_task".
    """
    return f"{entity_name(ses=session, task=task, space=space)}_{kind}"


def participant_file(output_dir: Path, subject: str, ending: str) -> Path:
    """Return the path ``sub-01/sub-01_<ending>`` of a file about the whole person."""
    return output_dir / f"sub-{subject}" / f"sub-{subject}_{ending}"


def func_folder(subject: str, session: str | None) -> Path:
    """Return a session's ``func`` folder, relative to the dataset."""
    return Path(f"sub-{subject}", f"ses-{session}" if session else "", "func")
