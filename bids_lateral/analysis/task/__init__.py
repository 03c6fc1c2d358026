"""Task analyses: time series, finished maps, and panels of several tasks."""

from bids_lateral.aliases import moved_names

__getattr__ = moved_names(__name__)
