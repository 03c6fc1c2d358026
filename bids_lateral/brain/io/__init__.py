"""Read maps, masks and time series from NIfTI, CIFTI, GIFTI, AFNI and FreeSurfer files."""
