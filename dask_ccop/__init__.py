"""Conditional copulas without a family or a bandwidth, on Dask, xarray and Zarr."""

import importlib
from typing import TYPE_CHECKING, Any

from dask_ccop._version import __version__
from dask_ccop.compat.former_modules import serve_former_modules
from dask_ccop.errors import CcopError, DataWarning, InputError, RunError, StoreError

if TYPE_CHECKING:
    from dask_ccop import plot
    from dask_ccop.data.tables import read_table
    from dask_ccop.engine.driver import run
    from dask_ccop.engine.fit_by import fit_by
    from dask_ccop.model.conditional_copula import ConditionalCopula
    from dask_ccop.model.fit import fit
    from dask_ccop.model.simplifying import simplifying_test
    from dask_ccop.results.frames import to_dataframe
    from dask_ccop.results.summary import summarize
    from dask_ccop.store.reading import open_results, open_study
    from dask_ccop.study.definition import Study
    from dask_ccop.study.simulation.scenario import Simulation

__all__ = [
    "CcopError",
    "ConditionalCopula",
    "DataWarning",
    "InputError",
    "RunError",
    "Simulation",
    "StoreError",
    "Study",
    "__version__",
    "fit",
    "fit_by",
    "open_results",
    "open_study",
    "plot",
    "read_table",
    "run",
    "simplifying_test",
    "summarize",
    "to_dataframe",
]

# Imported on first use, so that `dask-ccop --help` does not wait for the numerical stack.
_HOMES = {
    "ConditionalCopula": "model.conditional_copula",
    "SimplifyingTestResult": "model.simplifying",  # for its pickles
    "Simulation": "study.simulation.scenario",
    "Study": "study.definition",
    "fit": "model.fit",
    "fit_by": "engine.fit_by",
    "open_results": "store.reading",
    "open_study": "store.reading",
    "read_table": "data.tables",
    "run": "engine.driver",
    "simplifying_test": "model.simplifying",
    "summarize": "results.summary",
    "to_dataframe": "results.frames",
}


serve_former_modules()


def __getattr__(name: str) -> Any:
    if name == "plot":
        return importlib.import_module(f"{__name__}.plot")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
