"""nipype interfaces: each reads named files, calls analysis/, and writes named files."""

import os

from bids_lateral.aliases import lazy_names

# nipype asks a server for its latest version unless these are set before it is imported.
os.environ["NIPYPE_NO_ET"] = os.environ["NO_ET"] = "1"

_HOMES = {
    "CombineTasks": "analyses",
    "FCHC": "analyses",
    "GroupTables": "group",
    "LateralityIndices": "analyses",
    "SeedConnectivity": "analyses",
    "TaskGLM": "analyses",
}
__all__ = list(_HOMES)
__getattr__ = lazy_names(__name__, _HOMES)
