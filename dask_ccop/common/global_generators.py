"""Seeding the global generators that a user's function, or a library under it, may draw from."""

import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

# A process has one of each generator, so its threads take turns.
_lock = threading.RLock()


@contextmanager
def globally_seeded(source: np.random.Generator) -> Iterator[None]:
    """NumPy's and Python's, which get their former states back afterwards."""
    for_numpy, for_python = source.integers(2**32, size=(2, 4), dtype="<u4")
    with _lock:
        numpys, pythons = np.random.get_state(legacy=False), random.getstate()  # noqa: NPY002
        np.random.seed(for_numpy)  # noqa: NPY002
        random.seed(for_python.tobytes())
        try:
            yield
        finally:
            np.random.set_state(numpys)  # noqa: NPY002
            random.setstate(pythons)
