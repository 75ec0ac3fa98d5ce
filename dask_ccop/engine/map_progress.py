"""A map's plan, site by site: which sites are finished, and which have still to be read."""

import numpy as np

from dask_ccop.common.arrays import Bools, Floats
from dask_ccop.data.sites.base import Sites
from dask_ccop.engine.plan import Plan
from dask_ccop.store.blocks import BlockFiles
from dask_ccop.store.files import Files
from dask_ccop.store.ledger import indices
from dask_ccop.study.variables import variables


def sites_of(plan: Plan) -> Sites | None:
    """The cells of a sweep share them."""
    return next(iter(plan.cells.values())).source.sites


def stored_checksums(files: Files, plan: Plan, sites: Sites) -> Floats:
    """NaN at the sites that no cell has finished."""
    found = np.full(list(sites.sizes.values()), np.nan)
    for name, progress in plan.progress.cells.items():
        wanted = [one for one in variables(plan.cells[name]) if one.name == "checksum"]
        stored = BlockFiles(files, progress.place, wanted, {})
        for index in indices(progress.done):
            if (values := stored.read(index)) is not None:
                runs = [progress.blocks.selection(index)[dim] for dim in sites.sizes]
                own = values.arrays["checksum"][0][tuple(slice(len(run)) for run in runs)]
                found[np.ix_(*runs)] = np.fmax(found[np.ix_(*runs)], own)
    return found


def wanted_sites(plan: Plan, sites: Sites) -> Bools:
    """Those in any block that is to run."""
    found = np.zeros(list(sites.sizes.values()), bool)
    for name, target in plan.targets.items():
        blocks = target.blocks
        dims = list(blocks.sizes)
        axes = [dims.index(dim) for dim in sites.sizes]
        wanted = np.moveaxis(plan.wanted(name), axes, range(len(axes)))
        wanted = np.logical_or.reduce(wanted, axis=tuple(range(len(axes), wanted.ndim)))
        owners = (np.arange(size) // blocks.chunks[dim] for dim, size in sites.sizes.items())
        found |= wanted[np.ix_(*owners)]
    return found
