"""Random permutations of the rows' labels, about three times as quick as NumPy's.

Fisher and Yates's shuffle swaps each place i, from the last down to 1, with a partner that is
uniform on 0, ..., i. A partner is the low bits of a random word, and is drawn again if it exceeds
i. `Generator.permutation` does the same, so both find the same order from the same stream. Making
the swaps from the first place up gives that order's inverse.
"""

from collections.abc import Iterator

import numpy as np

from dask_ccop.common.compiling import compiled

# Chosen: the 64-bit numbers that are drawn at once stay in the processor's cache.
_DRAWN_AT_ONCE = 4096


def shuffles(labels: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """For each order that `rng.permutation` would give, put label i at the place order[i].

    It draws ahead, so `rng` should serve nothing else.
    """
    partners = np.zeros(labels.size, np.uint32)
    words = np.empty(0, np.uint32)
    while True:
        place = labels.size - 1
        while place > 0:
            if not words.size:
                words = rng.bit_generator.random_raw(_DRAWN_AT_ONCE).view(np.uint32)
            place, used = _draw_partners(words, partners, place)
            words = words[used:]
        shuffled = labels.copy()
        _swap_upwards(shuffled, partners)
        yield shuffled


@compiled
def _draw_partners(words: np.ndarray, partners: np.ndarray, place: int) -> tuple[int, int]:
    """From `place` down, while words last. Returns the next place, and how many words it used."""
    mask = 1
    while mask < place:
        mask = 2 * mask + 1
    used = 0
    while place > 0 and used < words.size:
        while place > mask // 2 and used < words.size:
            # A partner that is too large is overwritten. A branch here would be mispredicted.
            partner = words[used] & mask
            partners[place] = partner
            place -= partner <= place
            used += 1
        mask //= 2
    return place, used


@compiled
def _swap_upwards(labels: np.ndarray, partners: np.ndarray) -> None:
    """Swap each place with its partner."""
    for place in range(1, labels.size):
        partner = partners[place]
        labels[place], labels[partner] = labels[partner], labels[place]
