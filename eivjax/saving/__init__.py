"""A fit as one netCDF file, which ArviZ also opens."""

FORMAT = 1
