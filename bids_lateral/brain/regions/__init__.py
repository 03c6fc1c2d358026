"""Atlases, users' masks and lesions, and the regions that are made from them."""

from bids_lateral.aliases import moved_names

__getattr__ = moved_names(__name__)
