"""Saved fits: one netCDF file, written atomically, that holds data and never code."""
