"""A checksum for each site that is a plain sum, so that it can be taken in any order of reading.

It lets a run notice changed input without a second pass over it. It is no defence against forgery.
"""

import numpy as np
from numpy.typing import NDArray

from dask_ccop.common.arrays import Floats, Ints

Words = NDArray[np.uint64]
# The flat numbers of some sites, each once, and what is added to each.
Sums = tuple[Ints, Words]

# The constants of SplitMix64.
_STEP = np.uint64(0x9E3779B97F4A7C15)
_MIXERS = (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB))
_HALF = np.uint64(32)
_MOST_COLUMNS = 1024
# A float holds 52 of the 64.
_DROPPED_BITS = np.uint64(12)


def terms(values: np.ndarray, rows: Ints, column: int) -> Words:
    """What each value adds, given the number of its row."""
    exact = np.add(values, 0.0, dtype=float)  # + 0 turns -0.0 into 0.0
    exact[np.isnan(exact)] = np.nan  # there are many NaNs
    words = exact.view(np.uint64)
    words += (np.atleast_1d(rows).astype(np.uint64) * _MOST_COLUMNS + (column + 1)) * _STEP
    for mixer in _MIXERS:
        words ^= words >> _HALF
        words *= mixer
    words ^= words >> _HALF
    return words


def as_stored(sums: Words) -> Floats:
    """As many bits as a float holds exactly."""
    return (sums >> _DROPPED_BITS).astype(float)


def from_stored(checksums: Floats) -> Words:
    return checksums.astype(np.uint64) << _DROPPED_BITS
