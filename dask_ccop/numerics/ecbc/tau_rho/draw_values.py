"""tau and rho of any draws at any points, with one covariate or several.

A draw's value is the mean over the breakings of the ties, and a fit's is the weighted mean over its
draws. Where l is only meant to be large, each value first moves towards its limit as l grows:

    value + share * (limit - value)

with the share and the limit of `strong_dependence`.
"""

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.common.threads import in_threads
from dask_ccop.numerics.basis import chebyshev
from dask_ccop.numerics.ecbc.draws import Draw, Pair
from dask_ccop.numerics.ecbc.tau_rho import small_sample
from dask_ccop.numerics.ecbc.tau_rho.series import pair_series
from dask_ccop.numerics.ecbc.tau_rho.strong_dependence import Unsmoothed, limit_share
from dask_ccop.numerics.ecbc.tau_rho.surface import surface
from dask_ccop.numerics.margins.base import StageOne
from dask_ccop.numerics.margins.few_rows import MOST_DEGREE


class KnownSeries:
    """Chebyshev series along one covariate, under one breaking of the ties.

    Each is computed once, and its value never depends on which others were asked for.
    Threads share a table's fit, so two of them may store the same series.
    """

    def __init__(self, breaking: int, together: Sequence[int] = ()) -> None:
        self._breaking = breaking
        self._together = together
        # By the least number of measures that its series have, so that none ever loses its rho.
        self._known: dict[tuple[int, Pair], dict[Draw, Floats]] = {}

    def _done(self, measures: int, pair: Pair) -> dict[Draw, Floats]:
        return self._known.setdefault((measures, pair), {})

    def _keep(self, measures: int, pair: Pair, found: Mapping[Draw, Floats]) -> None:
        for count in range(1, measures + 1):
            self._done(count, pair).update(found)

    def of_draws(self, draws: Sequence[Draw], pairs: Sequence[Pair], measures: int = 2) -> Floats:
        """(measures, draws, pairs, terms), padded with zeros."""
        self._compute_missing(draws, pairs, measures)
        known = [self._done(measures, pair) for pair in pairs]
        found = [done[draw] for draw in draws for done in known]
        out = np.zeros((measures, len(found), max(series.shape[1] for series in found)))
        for row, series in enumerate(found):
            out[:, row, : series.shape[1]] = series[:measures]
        return out.reshape(measures, len(draws), len(pairs), -1)

    def mean(self, weights: Mapping[Draw, float], pairs: Sequence[Pair], measures: int) -> Floats:
        """(measures, pairs, terms)."""
        series = self.of_draws(list(weights), pairs, measures)
        return np.einsum("d,mdpt->mpt", list(weights.values()), series)

    def _compute_missing(self, draws: Sequence[Draw], pairs: Sequence[Pair], measures: int) -> None:
        known = {pair: self._done(measures, pair) for pair in pairs}
        lacking = (one for done in known.values() for one in draws if one not in done)
        missing = list(dict.fromkeys(lacking))
        if list(known) == [(0, 1)] and any(max(one.l) <= MOST_DEGREE for one in missing):
            small = small_sample.series_of_draws(missing, self._breaking)
            self._keep(2, (0, 1), small)
            missing = [one for one in missing if one not in small]
        groups: dict[tuple[tuple[int, ...], StageOne], list[Draw]] = {}
        # Sorting keeps the tables of each l warm.
        for draw in sorted(missing, key=lambda draw: draw.l):
            groups.setdefault((draw.l, draw.stage_one), []).append(draw)
        # Pairs come inside draws, so that each margin is adjusted once.
        for group in groups.values():
            in_threads(functools.partial(self._compute, group, measures), known)

    def _compute(self, draws: Sequence[Draw], measures: int, pair: Pair) -> None:
        """The draws differ only in m."""
        l, _, stage_one = draws[0]
        (covariate,) = stage_one.sample.covariates
        ranks = stage_one.pair_ranks(pair, self._breaking)
        arguments = ranks, (l[pair[0]], l[pair[1]]), covariate
        done, taus = self._done(measures, pair), self._done(1, pair)
        for degrees in self._passes([one.m[0] for one in draws if one not in done]):
            each = [Draw(l, (m,), stage_one) for m in degrees]
            if measures == 2 and all(one in taus for one in each):
                rhos = zip(each, pair_series(*arguments, degrees, range(1, 2)), strict=True)
                found = [np.vstack([taus[one][0], rho]) for one, rho in rhos]
            else:
                found = pair_series(*arguments, degrees, range(measures))
            self._keep(measures, pair, dict(zip(each, found, strict=True)))

    def _passes(self, wanted: Sequence[int]) -> list[Sequence[int]]:
        """The degrees m of each pass over the rows. Those that go together always share one."""
        alone: list[Sequence[int]] = [[m] for m in wanted if m not in self._together]
        return alone if len(alone) == len(wanted) else [self._together, *alone]


class DrawValues:
    """For the draws of one fit, whose stage 1s have these `breakings`.

    `uncapped` is for degrees l that are only meant to be large. `unsmoothed` ignores l.
    `together` lists the few m of a fit whose draws differ in nothing else, and may share work.
    `measures` is 2 for tau and rho, and 1 for tau alone.
    """

    def __init__(
        self,
        breakings: range,
        uncapped: bool,
        unsmoothed: bool = False,
        together: Sequence[int] = (),
    ) -> None:
        self._series = [KnownSeries(breaking, together) for breaking in breakings]
        self._limits: dict[tuple[Draw, Pair, int], Unsmoothed] = {}
        self._uncapped = uncapped
        self._least_share = float(unsmoothed)

    def of_draws(
        self, draws: Sequence[Draw], pairs: Sequence[Pair], v: Floats, measures: int = 2
    ) -> Floats:
        """(measures, draws, pairs, points)."""
        count = len(self._series)
        of_breaking = functools.partial(self._of_breaking, draws, pairs, v, measures)
        total, *others = in_threads(of_breaking, range(count))
        for values in others:
            total += values
        return total / count if count > 1 else total

    def mean(
        self, weights: Mapping[Draw, float], pairs: Sequence[Pair], v: Floats, measures: int = 2
    ) -> Floats:
        """The weighted mean over draws, as (measures, pairs, points)."""
        if len(v) == 1 and not self._uncapped:
            # Averaging the series first spares a large grid one pass for each draw.
            series = in_threads(lambda known: known.mean(weights, pairs, measures), self._series)
            return np.mean([chebyshev.evaluate_each(one, v[0]) for one in series], axis=0)
        first, *others = self.of_draws(list(weights), pairs, v, measures).swapaxes(0, 1)
        # As differences from the first, so that draws which all give 1 average to exactly 1.
        shares = list(weights.values())[1:]
        return first + sum(share * (one - first) for share, one in zip(shares, others, strict=True))

    def _of_breaking(
        self, draws: Sequence[Draw], pairs: Sequence[Pair], v: Floats, measures: int, breaking: int
    ) -> Floats:
        if len(v) == 1:
            series = self._series[breaking].of_draws(draws, pairs, measures)
            values = chebyshev.evaluate_each(series, v[0])
        else:
            surfaces = {one: _surfaces(one, breaking, pairs, v) for one in dict.fromkeys(draws)}
            values = np.stack([surfaces[one] for one in draws], axis=1)[:measures]
        if self._uncapped:
            for row, place in np.ndindex(len(draws), len(pairs)):
                self._uncap(values[:, row, place], draws[row], pairs[place], breaking, v)
        return values

    def _uncap(self, values: Floats, draw: Draw, pair: Pair, breaking: int, v: Floats) -> None:
        """Move one draw's values towards their limit, where they are near the cap."""
        sample = draw.stage_one.sample
        share = np.maximum(limit_share(values[0], draw.l[0], sample.n), self._least_share)
        strong = np.flatnonzero(share > 0)
        if not strong.size:
            return
        key = draw, pair, breaking
        if key not in self._limits:
            ranks = draw.stage_one.pair_ranks(pair, breaking)
            self._limits[key] = Unsmoothed(ranks, sample.covariates, draw.m)
        limit = self._limits[key].at(v[:, strong])[: len(values)]
        values[:, strong] = limit + (1 - share[strong]) * (values[:, strong] - limit)


def _surfaces(draw: Draw, breaking: int, pairs: Sequence[Pair], v: Floats) -> Floats:
    l, m, stage_one = draw

    def of_pair(pair: Pair) -> Floats:
        ranks = stage_one.pair_ranks(pair, breaking)
        return surface(ranks, (l[pair[0]], l[pair[1]]), stage_one.sample.covariates, m, v)

    return np.stack(in_threads(of_pair, pairs), axis=1)
