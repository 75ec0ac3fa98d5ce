"""A cell's first samples, on which things are tried before a run."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import replace

from dask_ccop.common.retries import refuse_if_machine_error, with_retries
from dask_ccop.common.streams import Streams
from dask_ccop.data.levels import Level
from dask_ccop.data.observations import Observations
from dask_ccop.data.thin_levels import without_thin_levels
from dask_ccop.errors import InputError
from dask_ccop.model.estimators.fitting import fitted_rows
from dask_ccop.model.estimators.own_function import TRIALS, UserEstimator
from dask_ccop.study.cells import Cell
from dask_ccop.study.sources.sites import fittable_samples

_TRIAL_REPLICATES = 100

# Fits a site in another process, and says how it crashed or hung, if it did.
Probe = Callable[[Cell, Observations], str | None]
_probe: ContextVar[Probe | None] = ContextVar("probe", default=None)


@contextlib.contextmanager
def sites_probed(probe: Probe) -> Iterator[None]:
    """Meanwhile, a user's estimator is tried in this process only on a site that has passed."""
    token = _probe.set(probe)
    try:
        yield
    finally:
        _probe.reset(token)


def _levels(cell: Cell, site: Observations) -> list[Level]:
    rows = without_thin_levels(fitted_rows(cell.estimator, site))
    return cell.estimator.axes.levels(rows, Streams(cell.seed))


def trial_samples(cell: Cell) -> Iterator[Level]:
    if cell.source.sites is not None:
        for site in fittable_samples(cell.source.sites):
            yield from _levels(cell, site)
        return
    if cell.source.is_observed:
        yield from cell.replicate(0).levels
        return
    for number in range(_TRIAL_REPLICATES):
        try:
            yield with_retries(functools.partial(cell.replicate, number)).levels[0]
        except Exception as error:  # a run records the generator's own failures
            refuse_if_machine_error("The generator", error)


def tried(cell: Cell, skipped_sites: int | None = None) -> Cell:
    """With what a trial shows of a user's estimator. A store may say which sites to pass over."""
    estimator = cell.estimator
    if not isinstance(estimator, UserEstimator):
        return cell
    if cell.source.sites is None:
        return replace(cell, estimator=estimator.tried(trial_samples(cell), cell.grid))
    probe = _probe.get() if skipped_sites is None else None
    skipped = skipped_sites or 0
    sites = itertools.islice(enumerate(fittable_samples(cell.source.sites)), skipped, None)
    latest = None

    def levels() -> Iterator[Level]:
        nonlocal skipped, latest
        mishaps = []
        for number, site in sites:
            if probe and (mishap := probe(cell, site)):
                skipped = number + 1
                mishaps.append(mishap)
                if len(mishaps) == TRIALS:
                    break
            else:
                latest = site
                yield from _levels(cell, site)
        if mishaps:
            raise InputError(
                f"The estimator {estimator.label!r} got through none of its first sites. It was "
                f"stopped at {len(mishaps)}, the last time since {mishaps[-1]}."
            )
        if latest is None:
            raise InputError("The input has fewer sites that can be fitted than the store's had.")

    estimator = estimator.tried(levels(), cell.grid)
    return replace(cell, estimator=replace(estimator, skipped_sites=skipped), trial_site=latest)
