"""The benchmarks' inputs: one real scan, and simulated studies of real size."""

import os
from pathlib import Path
from typing import Any

HCP_TR = 0.72


def rest_surface() -> Path:
    folder = os.environ.get("BIDS_LATERAL_TEST_DATA")
    if not folder:
        raise FileNotFoundError("Set BIDS_LATERAL_TEST_DATA to the folder that holds rest-surface.")
    return Path(folder, "rest-surface")


def simulated(scratch: Path, name: str, people: int = 1, **options: Any) -> Path:
    """A simulated study, made once for each scratch folder."""
    from bids_lateral.simulate.dataset import write_study
    from bids_lateral.simulate.study import DEMO_PEOPLE, Study

    folder = scratch / name
    if not (folder / ".whole").exists():
        write_study(Study(DEMO_PEOPLE[:people], **options), folder)
        (folder / ".whole").touch()
    return folder


def clinic(scratch: Path) -> Path:
    """One person at 2 mm and TR 2 s: 150 volumes of task, and 300 of rest."""
    return simulated(scratch, "clinic", voxel_mm=2)


def surface(scratch: Path, rest_volumes: int, task_volumes: int = 150) -> Path:
    volumes = {"rest_volumes": rest_volumes, "task_volumes": task_volumes}
    return simulated(scratch, f"surface{rest_volumes}", space="fsLR", **volumes)


def find(folder: Path, pattern: str) -> Path:
    (path,) = folder.rglob(pattern)
    return path
