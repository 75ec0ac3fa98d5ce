"""A cell's first samples, on which things are tried before a run."""

import functools
from collections.abc import Iterator

from dask_ccop.common.retries import refuse_if_machine_error, with_retries
from dask_ccop.common.streams import Streams
from dask_ccop.data.levels import Level
from dask_ccop.data.thin_levels import without_thin_levels
from dask_ccop.model.estimators.fitting import fitted_rows
from dask_ccop.study.cells import Cell
from dask_ccop.study.sources.sites import fittable_samples

_TRIAL_REPLICATES = 100


def trial_samples(cell: Cell) -> Iterator[Level]:
    if cell.source.sites is not None:
        for data in fittable_samples(cell.source.sites):
            yield from cell.estimator.axes.levels(
                without_thin_levels(fitted_rows(cell.estimator, data)), Streams(cell.seed)
            )
        return
    if cell.source.is_observed:
        yield from cell.replicate(0).levels
        return
    for number in range(_TRIAL_REPLICATES):
        try:
            yield with_retries(functools.partial(cell.replicate, number)).levels[0]
        except Exception as error:  # a run records the generator's own failures
            refuse_if_machine_error("The generator", error)
