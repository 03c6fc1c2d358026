"""The building blocks of an HTML page, and their rendering."""

from bids_lateral.aliases import moved_names

__getattr__ = moved_names(__name__)
