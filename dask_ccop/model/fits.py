"""Array-level fits of one level of a data set: the ECBC and its rivals behind one interface."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from dask_ccop._arrays import Floats
from dask_ccop.baselines.kernel import KernelEstimator
from dask_ccop.baselines.local_likelihood import LocalLikelihood
from dask_ccop.degrees.draws import Draws
from dask_ccop.ecbc import chebyshev, support, surface
from dask_ccop.ecbc.copula import BetaMixture
from dask_ccop.ecbc.curves import Curves, Pair
from dask_ccop.ecbc.sample import Degrees, MarginDegrees, RankedSample, degree_table
from dask_ccop.ecbc.weights import row_weights
from dask_ccop.model.grid import Points


def degree_names(d: int, p: int) -> list[str]:
    """l1, l2, m, g1, m1, g2, m2 for two responses; m_v1, m1_v1, ... for several covariates."""
    axes = [""] if p == 1 else [f"_v{axis + 1}" for axis in range(p)]
    names = [f"l{j + 1}" for j in range(d)] + [f"m{axis}" for axis in axes]
    for j in range(1, d + 1):
        names += [f"g{j}", *(f"m{j}{axis}" for axis in axes)]
    return names


class Fit(ABC):
    sample: RankedSample
    weights: Floats
    diagnostics: Mapping[str, float]

    @abstractmethod
    def parameters(self, draws: range) -> dict[str, Any]:
        """What was chosen for each of these draws."""

    @abstractmethod
    def measures(self, points: Points, draws: range, pairs: Sequence[Pair]) -> Floats:
        """tau and rho, as (2, draws, pairs, points)."""

    @abstractmethod
    def estimate(self, points: Points, pairs: Sequence[Pair]) -> Floats:
        """The weighted mean over draws, as (2, pairs, points)."""

    @abstractmethod
    def pseudo_observations(self) -> Floats:
        """(d, n), in the sample's order."""

    @abstractmethod
    def with_sample(self, sample: RankedSample) -> "Fit":
        """The same degrees, or bandwidth and family, applied to other rows."""

    def describe(self) -> str:
        chosen = self.parameters(range(self.weights.size))
        parts = [
            f"{name}={values[0] if name == 'family' else format(self.weights @ values, '.4g')}"
            for name, values in chosen.items()
        ]
        parts += [f"{name}={value:.3g}" for name, value in self.diagnostics.items()]
        return f"mean over {self.weights.size} draw(s): {', '.join(parts)}"


class EcbcFit(Fit):
    def __init__(self, sample: RankedSample, draws: Draws) -> None:
        self.sample, self.draws = sample, draws
        self.weights, self.diagnostics = draws.weights, draws.diagnostics
        self._curves = Curves(sample)

    def with_sample(self, sample: RankedSample) -> "EcbcFit":
        return EcbcFit(sample, self.draws)

    def parameters(self, draws: range) -> dict[str, Any]:
        table = degree_table(self.draws.degrees[draws.start : draws.stop])
        return dict(zip(degree_names(self.sample.d, self.sample.p), table.T, strict=True))

    def distinct(self) -> Iterator[tuple[Degrees, float]]:
        """Each set of degrees that carries weight, once."""
        total: dict[Degrees, float] = {}
        for degrees, weight in zip(self.draws.degrees, self.weights.tolist(), strict=True):
            total[degrees] = total.get(degrees, 0.0) + weight
        return ((degrees, weight) for degrees, weight in total.items() if weight > 0)

    @property
    def typical(self) -> Degrees:
        """The weighted mean of each degree, rounded."""

        def mean(field: int) -> Any:
            values = np.array([degrees[field] for degrees in self.draws.degrees])
            return np.rint(np.tensordot(self.weights, values, 1)).astype(int).tolist()

        return Degrees(tuple(mean(0)), tuple(mean(1)), tuple(map(tuple, mean(2))))

    def measures(self, points: Points, draws: range, pairs: Sequence[Pair]) -> Floats:
        chosen = self.draws.degrees[draws.start : draws.stop]
        if self.sample.p == 1:
            return chebyshev.evaluate_each(self._curves.series(chosen, pairs), points.v[0])
        surfaces = {one: self._surfaces(one, points, pairs) for one in dict.fromkeys(chosen)}
        return np.stack([surfaces[one] for one in chosen], axis=1)

    def estimate(self, points: Points, pairs: Sequence[Pair]) -> Floats:
        if self.sample.p == 1:
            mean = self._curves.mean_series(dict(self.distinct()), pairs)
            return chebyshev.evaluate_each(mean, points.v[0])
        out = np.zeros((2, len(pairs), points.v.shape[1]))
        for degrees, weight in self.distinct():
            out += weight * self._surfaces(degrees, points, pairs)
        return out

    def _surfaces(self, degrees: Degrees, points: Points, pairs: Sequence[Pair]) -> Floats:
        (l, m, margins), sample = degrees, self.sample
        out = np.empty((2, len(pairs), points.v.shape[1]))
        for place, (i, j) in enumerate(pairs):
            ranks = sample.adjusted_ranks(i, margins), sample.adjusted_ranks(j, margins)
            out[:, place] = surface.surface(ranks, (l[i], l[j]), sample.covariates, m, points.v)
        return out

    def effective_sample_size(self, v: Floats) -> Floats:
        return support.effective_sample_size(self.sample.covariates, self.typical.m, v)

    def mixtures(
        self, v: Floats, responses: Sequence[int] | None = None
    ) -> Iterator[tuple[BetaMixture, float]]:
        """Each distinct draw's copula at the point v, with its weight."""
        chosen = range(self.sample.d) if responses is None else responses
        for degrees, weight in self.distinct():
            ranks = [self.sample.adjusted_ranks(j, degrees.margins) for j in chosen]
            weights = row_weights(self.sample.covariates, degrees.m, v)
            yield BetaMixture(ranks, [degrees.l[j] for j in chosen], weights), weight

    def cdf_grid(self, u: Floats, v: Floats, pair: Pair) -> Floats:
        return np.sum([weight * part.cdf_grid(u) for part, weight in self.mixtures(v, pair)], 0)

    def pseudo_observations(self) -> Floats:
        total: dict[MarginDegrees, float] = {}
        for degrees, weight in self.distinct():
            total[degrees.margins] = total.get(degrees.margins, 0.0) + weight
        out = np.zeros(self.sample.y.shape)
        for margins, weight in total.items():
            for j in range(self.sample.d):
                out[j] += weight * self.sample.pseudo_observations(j, margins)
        return out


class RivalFit(Fit):
    """A rival, as a single draw. `margins` is None where the responses are already uniform."""

    _estimator: KernelEstimator | LocalLikelihood

    def __init__(self, sample: RankedSample, margins: MarginDegrees | None) -> None:
        self.sample, self.weights, self.diagnostics = sample, np.ones(1), {}
        self._margins = margins

    def measures(self, points: Points, draws: range, pairs: Sequence[Pair]) -> Floats:
        return self.estimate(points, pairs)[:, None]

    def estimate(self, points: Points, pairs: Sequence[Pair]) -> Floats:
        return self._estimator.measures(points.x[0])[:, None]

    def pseudo_observations(self) -> Floats:
        if self._margins is None:
            return self.sample.y
        return np.array([self.sample.pseudo_observations(j, self._margins) for j in range(2)])


class KernelFit(RivalFit):
    _estimator: KernelEstimator

    def __init__(
        self, sample: RankedSample, margins: MarginDegrees | None, bandwidth: float | None
    ) -> None:
        super().__init__(sample, margins)
        self._estimator = KernelEstimator(self.pseudo_observations(), sample.x[0], bandwidth)

    def with_sample(self, sample: RankedSample) -> "KernelFit":
        return KernelFit(sample, self._margins, self._estimator.bandwidth)

    def parameters(self, draws: range) -> dict[str, Any]:
        return {"bandwidth": [self._estimator.bandwidth]}


class LocalLikelihoodFit(RivalFit):
    _estimator: LocalLikelihood

    def __init__(
        self,
        sample: RankedSample,
        margins: MarginDegrees | None,
        family: str | None,
        bandwidth: float | None,
    ) -> None:
        super().__init__(sample, margins)
        u = self.pseudo_observations()
        self._estimator = LocalLikelihood(u, sample.x[0], family, bandwidth)

    def with_sample(self, sample: RankedSample) -> "LocalLikelihoodFit":
        chosen = self._estimator
        return LocalLikelihoodFit(sample, self._margins, chosen.family, chosen.bandwidth)

    def parameters(self, draws: range) -> dict[str, Any]:
        return {"bandwidth": [self._estimator.bandwidth], "family": [self._estimator.family]}
