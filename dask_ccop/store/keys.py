"""Where things lie in a store."""

from dask_ccop.study.layout import Index

METADATA = "zarr.json"
# A Zarr group that consolidated metadata leaves out, so that xarray does not show it.
LEDGER = "_ledger"
INPUT = f"{LEDGER}/input"
# An empty Zarr array. Zarr never looks inside an array's folder, so plain files are safe there.
LOG = f"{LEDGER}/log"
MANIFEST = f"{LOG}/manifest"
CLAIMS = f"{LOG}/claims"
SCRATCH = f"{LOG}/scratch"
DRAFTS = f"{LOG}/drafts"
DONE = f"{LOG}/done"
FAILED = f"{LOG}/failed"
OUTCOMES = DONE, FAILED


def join(*parts: str) -> str:
    return "/".join(part for part in parts if part)


def chunk(array: str, index: Index) -> str:
    return join(array, "c", *map(str, index))
