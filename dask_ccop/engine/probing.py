"""Trying a user's estimator on a map's first sites where a crash or a hang does no harm."""

import contextlib
import pickle
import uuid
from collections.abc import Iterator
from operator import methodcaller

from dask_ccop.data.observations import Observations
from dask_ccop.engine.by_value import pickled_by_value
from dask_ccop.engine.dask_internals import machine_memory
from dask_ccop.engine.driver import Options
from dask_ccop.engine.isolation import Child, ChildLimits, Crashed, TimedOut
from dask_ccop.engine.unit_work import table_work
from dask_ccop.errors import MachineError
from dask_ccop.study.cells import Cell
from dask_ccop.study.trials import sites_probed


@contextlib.contextmanager
def trials_probed(timeout: float | None) -> Iterator[None]:
    """For building a study. The child process starts only if there is a site to try."""
    Options(timeout=timeout)  # which refuses a bad one
    child = Child("probe")
    limits = ChildLimits(timeout, machine_memory(), machine_memory(), lambda: None)

    def mishap(cell: Cell, site: Observations) -> str | None:
        table, blocks, index = table_work(cell, site)
        try:
            (pickled,) = pickled_by_value([table], table.functions)
            request = blocks, index, methodcaller("control", 0)
            child.compute(uuid.uuid4().hex, lambda: pickled, request, limits)
        except (Crashed, TimedOut) as error:
            return str(error)
        except (TypeError, pickle.PicklingError, MachineError):
            pass  # no fault of the site's, and the trial or the run reports it
        return None

    with contextlib.closing(child), sites_probed(mishap):
        yield
