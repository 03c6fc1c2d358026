"""The analyses over people: stored results in, the group's tables and maps out."""

from bids_lateral.aliases import moved_names

__getattr__ = moved_names(__name__)
