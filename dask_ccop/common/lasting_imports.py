"""Imports make many lasting objects, and collecting among those takes a fifth of their time."""

import gc
import importlib


def import_for_good(*modules: str) -> None:
    """For this package's own processes: the collector never looks at what exists by then."""
    # Not gc.disable: if Dask is imported under that, it later disables the collector for good.
    thresholds = gc.get_threshold()
    gc.set_threshold(0)
    try:
        for name in modules:
            importlib.import_module(name)
    finally:
        gc.freeze()
        gc.set_threshold(*thresholds)
