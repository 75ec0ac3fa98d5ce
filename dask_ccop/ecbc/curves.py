"""tau and rho along one covariate, for any draws of degrees, as Chebyshev series."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from dask_ccop._arrays import Floats
from dask_ccop.ecbc import small_sample
from dask_ccop.ecbc.degree_set import Degrees
from dask_ccop.ecbc.series import PairSeries
from dask_ccop.ranked.sample import MarginDegrees, RankedSample

Pair = tuple[int, int]


def _joined(parts: Sequence[Floats], axis: int) -> Floats:
    """Series along the last axis, with the shorter ones padded with zeros."""
    if len(parts) == 1:
        return parts[0]
    shape = list(parts[0].shape)
    shape[axis] = sum(part.shape[axis] for part in parts)
    shape[-1] = max(part.shape[-1] for part in parts)
    out = np.zeros(shape)
    start = 0
    for part in parts:
        stop = start + part.shape[axis]
        out.swapaxes(0, axis)[start:stop, ..., : part.shape[-1]] = part.swapaxes(0, axis)
        start = stop
    return out


class _Known:
    """One pair's series so far, in one array, since a Python object for each draw is slow."""

    def __init__(self) -> None:
        self.places: dict[Degrees, int] = {}
        self._parts: list[Floats] = []

    def add(self, draws: Sequence[Degrees], series: Floats) -> None:
        """New draws, with their (2, draws, terms) series."""
        start = len(self.places)
        self.places.update(zip(draws, range(start, start + len(draws)), strict=True))
        self._parts.append(series)

    def of(self, draws: Sequence[Degrees]) -> Floats:
        self._parts = [_joined(self._parts, axis=1)]
        return self._parts[0].take([self.places[one] for one in draws], axis=1)


class Curves:
    """Computes each series once. Its value never depends on which others were asked for."""

    def __init__(self, sample: RankedSample, together: Sequence[int] = ()) -> None:
        self._sample = sample
        self._together = together
        self._known: dict[Pair, _Known] = defaultdict(_Known)

    def series(self, draws: Sequence[Degrees], pairs: Sequence[Pair]) -> Floats:
        """(2, draws, pairs, terms), padded with zeros."""
        self._compute_missing(draws, pairs)
        return _joined([self._known[pair].of(draws)[:, :, None] for pair in pairs], axis=2)

    def mean_series(self, weights: Mapping[Degrees, float], pairs: Sequence[Pair]) -> Floats:
        """(2, pairs, terms)."""
        series = self.series(list(weights), pairs)
        return np.einsum("d,mdpt->mpt", list(weights.values()), series)

    def _compute_missing(self, draws: Sequence[Degrees], pairs: Sequence[Pair]) -> None:
        sample = self._sample
        known = {pair: self._known[pair] for pair in pairs}
        missing = list(
            {one: None for done in known.values() for one in draws if one not in done.places}
        )
        if list(known) == [(0, 1)]:
            small, series = small_sample.series_of_draws(sample, missing)
            if small:
                known[0, 1].add(small, series)
            missing = [one for one in missing if one not in known[0, 1].places]
        groups: dict[tuple[tuple[int, ...], MarginDegrees], list[Degrees]] = {}
        for degrees in missing:
            groups.setdefault((degrees.l, degrees.margins), []).append(degrees)
        # Pairs come inside draws, so that each margin is adjusted once. Sorting keeps tables warm.
        for (l, margins), group in sorted(groups.items()):
            for (i, j), done in known.items():
                ranks = sample.adjusted_pair((i, j), margins)
                prepared = PairSeries(ranks, (l[i], l[j]), sample.covariates[0], self._together)
                for one in group:
                    if one not in done.places:
                        done.add([one], prepared.series(*one.m)[:, None])
