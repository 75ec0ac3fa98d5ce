"""NetCDF files or Zarr stores, split by time or by variable, that are read as one.

Start with `joining`.
"""
