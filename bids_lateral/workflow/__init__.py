"""The nipype graphs and their engine, and nothing else."""

# Importing it keeps nipype from asking a server for its latest version.
import bids_lateral.interfaces  # noqa: F401
from bids_lateral.aliases import lazy_names

_HOMES = {"init_group_wf": "group", "init_participant_wf": "participant"}
__all__ = list(_HOMES)
__getattr__ = lazy_names(__name__, _HOMES)
