"""Read maps, masks and time series from image files."""
