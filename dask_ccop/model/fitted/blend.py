"""The blend of one level: the default ECBC, a blend for each pair of responses, and a vine."""

from collections.abc import Iterable, Sequence

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.common.threads import in_threads
from dask_ccop.model.fitted.base import Choices, EdgeFigures, Named, OneDraw, SingleFit, tau_and_rho
from dask_ccop.model.fitted.blend_pairs import PairBlends
from dask_ccop.model.fitted.ecbc import EcbcFit
from dask_ccop.model.fitted.vines import Vines
from dask_ccop.numerics.blend.copula_weights import FAMILY_WEIGHTS
from dask_ccop.numerics.copulas.base import Copula
from dask_ccop.numerics.copulas.swapped import Swapped
from dask_ccop.numerics.distribution import Distribution
from dask_ccop.numerics.ecbc.draws import Pair
from dask_ccop.numerics.margins.base import Margins
from dask_ccop.numerics.points import Points

# A smaller weight would be shown as 0%.
_LEAST_SHOWN_WEIGHT = 0.005
# Those of ten responses. Weighing more of them would keep a user waiting for a mere repr.
_MOST_DESCRIBED_PAIRS = 45


class BlendFit(SingleFit):
    def __init__(self, ecbc: EcbcFit, latent: bool, choices: Choices | None) -> None:
        self.level = ecbc.level
        self.tuned_draws = ecbc.tuned_draws
        self._ecbc = ecbc
        settled = choices or {}
        self._blends = PairBlends(ecbc, latent, settled.get("pairs"))
        level, stage_one = self.level, self.tuned_draws.stage_one
        along = {0: (level.sample, level.data.schema.covariates)}
        self._vines = Vines(stage_one, along, latent, level.streams, settled.get("vine"))
        self.chosen = _ChosenFamilies(ecbc, self._blends, self._vines)

    def estimates(self, points: Points, pairs: Sequence[Pair]) -> Named:
        each = in_threads(lambda pair: self._blends[pair].measures(points), pairs)
        return tau_and_rho(np.stack(each, axis=1))

    def bands(
        self, points: Points, pairs: Sequence[Pair], confidence: float | None, simultaneous: bool
    ) -> Named:
        assert confidence is not None
        estimates = self.estimates(points, pairs)
        each = in_threads(
            lambda pair: self._blends[pair].bands(points, confidence, simultaneous), pairs
        )
        out: Named = {}
        for name in each[0]:
            stretch = np.minimum if name.endswith("lower") else np.maximum
            out[name] = stretch([edges[name] for edges in each], estimates[name.partition("_")[0]])
        return out

    def distribution(self) -> Distribution:
        return _BlendDistribution(self._ecbc.distribution(), self._blends, self._vines)

    def pseudo_observations(self) -> Floats:
        return self._ecbc.pseudo_observations()


class _BlendDistribution(Distribution):
    def __init__(self, ecbc: Distribution, blends: PairBlends, vines: Vines) -> None:
        self._ecbc = ecbc
        self._blends = blends
        self._vines = vines

    def copula(self, responses: Sequence[int]) -> Copula:
        if len(responses) > 2:
            return self._vines.copula(responses)
        if len(responses) == 1:
            return self._ecbc.copula(responses)
        first, second = responses
        if first > second:
            return Swapped(self._blends[second, first].copula)
        return self._blends[first, second].copula

    def smooth_copula(self, responses: Sequence[int]) -> Copula:
        return (self._vines.smooth_copula if len(responses) > 2 else self.copula)(responses)

    def margins(self) -> Margins:
        return self._ecbc.margins()


class _ChosenFamilies(OneDraw):
    def __init__(self, ecbc: EcbcFit, blends: PairBlends, vines: Vines) -> None:
        super().__init__(parameters={}, more={})
        self._ecbc = ecbc.chosen
        self._pairs = ecbc.level.data.schema.pairs
        self._blends = blends
        self._vines = vines

    def choices(self) -> Choices:
        pairs = [self._blends[pair].choices() for pair in self._pairs]
        return {"ecbc": self._ecbc.choices(), "pairs": pairs, **self._vines.choices()}

    def pair_figures(self, pairs: Sequence[Pair]) -> Named:
        blends = [self._blends[pair] for pair in pairs]
        each = [blend.weights.family_weights(blend.curve) for blend in blends]
        return {name: np.array([weights[name] for weights in each]) for name in FAMILY_WEIGHTS}

    def edges(self) -> Iterable[EdgeFigures]:
        return self._vines.edges()

    def describe(self) -> str:
        if len(self._pairs) > _MOST_DESCRIBED_PAIRS:
            return f"{len(self._pairs):,} pairs: see draws for their weights, and edges()"
        means = {name: one.mean() for name, one in self.pair_figures(self._pairs).items()}
        shown = [
            f"{name.removeprefix('weight_').replace('_', ' ')} {weight:.0%}"
            for name, weight in sorted(means.items(), key=lambda item: -item[1])
            if weight > _LEAST_SHOWN_WEIGHT
        ]
        title = "weights" if len(self._pairs) == 1 else "mean weights over the pairs"
        return f"{title}: {', '.join(shown)}"
