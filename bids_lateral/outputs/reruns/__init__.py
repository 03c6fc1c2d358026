"""Replace the results of an earlier run without losing anything that a user added or edited."""

from bids_lateral.aliases import moved_names

__getattr__ = moved_names(__name__)
