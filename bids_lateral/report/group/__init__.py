"""The report of a group."""

from bids_lateral.aliases import moved_names

__getattr__ = moved_names(__name__)
