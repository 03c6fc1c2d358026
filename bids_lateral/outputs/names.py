"""Where each derivative goes."""

from pathlib import Path


def participant_file(output_dir: Path, subject: str, ending: str) -> Path:
    """``sub-01/sub-01_<ending>``: a file about the whole person."""
    return output_dir / f"sub-{subject}" / f"sub-{subject}_{ending}"


def func_folder(subject: str, session: str | None) -> Path:
    return Path(f"sub-{subject}", f"ses-{session}" if session else "", "func")
