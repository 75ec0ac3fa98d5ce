"""Random streams that depend on their key alone, never on who asks or when."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np


class Purpose(IntEnum):
    """Stored results depend on these numbers: add new ones, and never renumber."""

    SAMPLE = 0
    PRIOR_EXPONENTS = 1
    PRIOR_COUNTS = 2
    METROPOLIS = 3
    BOOTSTRAP = 4
    BAND = 5
    PERMUTATION = 6
    TIE_BREAK = 7
    ESTIMATOR = 8
    REGRESSION = 9
    SELECTION = 10
    SIMULATION = 11
    SIMULATED_ADJUSTERS = 12
    SIMULATED_PARTS = 13
    GENERATORS_GLOBALS = 14
    ESTIMATORS_GLOBALS = 15


class Streams(NamedTuple):
    """The streams of one replicate. Draw d always takes the d-th row of what they yield."""

    seed: int
    replicate: int = 0
    level: int = 0

    def generator(self, purpose: Purpose) -> np.random.Generator:
        key = np.random.SeedSequence(self.seed, spawn_key=(purpose, self.replicate, self.level))
        return np.random.Generator(np.random.PCG64(key))
