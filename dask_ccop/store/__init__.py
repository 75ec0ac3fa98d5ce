"""The Zarr store: its layout, its completion records, and its checks.

Start with `keys`, for where things lie, and `manifest`, for what a store is meant to hold. A run
takes a `claim`, writes the `skeleton` and then its `blocks`, and the `ledger` says which are
finished. `reading` opens the results. All bytes pass through `files`.
"""
