"""Read participants for the group level, and write the group's tables and reference cohort."""

from bids_lateral.aliases import moved_names

__getattr__ = moved_names(__name__)
