"""Language laterality from task and resting-state fMRI. Research software, not a medical device."""

from typing import TYPE_CHECKING

from bids_lateral.aliases import lazy_names  # Importing it makes released paths resolve.
from bids_lateral.version import __version__

if TYPE_CHECKING:
    from bids_lateral.library import map_laterality, rest_laterality, task_laterality
    from bids_lateral.methods.indices.table import laterality_index
    from bids_lateral.methods.rest.fchc import fchc

__all__ = [
    "__version__",
    "fchc",
    "laterality_index",
    "map_laterality",
    "rest_laterality",
    "task_laterality",
]

# Loaded on first use, so that --help and --version need no NumPy.
_HOMES = {
    "fchc": "methods.rest.fchc",
    "laterality_index": "methods.indices.table",
    "map_laterality": "library",
    "rest_laterality": "library",
    "task_laterality": "library",
}
__getattr__ = lazy_names(__name__, _HOMES)
