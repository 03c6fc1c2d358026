"""BIDS names and places, as both plans and outputs spell them."""

from pathlib import Path
from typing import Literal, Protocol

Kind = Literal["task", "rest", "seed"]
# The measure, and the label of the task and the contrast, of a panel of tasks.
COMBINED = "combined"
# The task label of scans and maps that come without one.
UNNAMED = {"task": "language", "rest": "rest"}


class Labelled(Protocol):
    """A stored analysis, as a plan sees it."""

    kind: Kind
    session: str | None
    task: str | None
    space: str

    @property
    def key(self) -> str: ...

    @property
    def is_panel(self) -> bool: ...


def entity_name(**entities: str | None) -> str:
    """``key-value`` pairs in the order given, leaving out the absent ones."""
    return "_".join(f"{key}-{value}" for key, value in entities.items() if value)


def analysis_key(kind: str, session: str | None, task: str | None, space: str) -> str:
    """Unique among a person's analyses."""
    return f"{entity_name(ses=session, task=task, space=space)}_{kind}"


def participant_file(output_dir: Path, subject: str, ending: str) -> Path:
    """``sub-01/sub-01_<ending>``: a file about the whole person."""
    return output_dir / f"sub-{subject}" / f"sub-{subject}_{ending}"


def func_folder(subject: str, session: str | None) -> Path:
    return Path(f"sub-{subject}", f"ses-{session}" if session else "", "func")
