"""Statistics over people."""

from bids_lateral.aliases import moved_names

__getattr__ = moved_names(__name__)
