"""Voxel grids and cortical meshes, as locations with a side and a coordinate."""

from bids_lateral.aliases import moved_names

__getattr__ = moved_names(__name__)
