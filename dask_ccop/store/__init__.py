"""The Zarr store: its layout, its completion records, and its checks."""
