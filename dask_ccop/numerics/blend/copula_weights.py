"""The blend's copula: the guides and the smooth ECBCs, weighted by how well they predict.

With c_k the density of component k at row i, and tau_k its tau, the free weights maximise

    mean_i log(sum_k w_k c_ki) - 12 mean_v (sum_k w_k tau_k(v) - reported tau(v))^2,

where a few imagined rows count in the first mean as a prior. They are then averaged with weights
that leave nearly everything to the fitted guides. The first term is stacking, as in R package
loo (n.d.). The rest is derived here, and docs/blend.md has it in full.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.blend.guided_curve import GuidedCurve
from dask_ccop.numerics.blend.guides import EVERY_GUIDE, GUIDES, Guide
from dask_ccop.numerics.blend.latent_curve import LatentCurve
from dask_ccop.numerics.blend.parametric_copula import ParametricCopula
from dask_ccop.numerics.copulas.base import Copula
from dask_ccop.numerics.copulas.mixture import Mixture
from dask_ccop.numerics.ecbc.density.mixture import SmoothDegrees, held_out, sparse_weights
from dask_ccop.numerics.ecbc.density.smooth_ecbc import SmoothEcbc
from dask_ccop.numerics.ranks.ranks import RankPair
from dask_ccop.numerics.ranks.weighting import weighted, weights_of
from dask_ccop.numerics.sample import RankedSample

FAMILY_WEIGHTS = (
    "weight_gaussian",
    "weight_t",
    "weight_frank",
    "weight_clayton",
    "weight_rotated_clayton",
    "weight_gumbel",
    "weight_rotated_gumbel",
    "weight_ecbc",
)
# These were set on the scenarios of benchmarks/blend_scenarios.py. benchmarks/blend_constants.py
# searches for them again, and docs/constants.md has its results.

# The nats for each row that a mean square between the mixture's tau and the curve costs.
_PRICE_OF_MISSING = 12.0
# The log likelihood that freely chosen weights gain by chance, where a family is right.
_CHANCE_GAIN = 3.0
# The imagined rows that only the fitted guides explain, in the free weights and in those that
# trust the guides, and the rows that only independence explains.
_GUIDES_ROWS_IF_FREE = 2
_GUIDES_ROWS_IF_RIGHT = 20
_INDEPENDENCE_ROWS = 0.2
# An exaggerated curve is stretched about its mean, moved, and kept within a limit.
_STRETCH = 2.5
_SHIFTS = (-0.25, 0.0, 0.25)
_LARGEST_EXAGGERATED_TAU = 0.9

# These two were chosen. The mixture's tau is held to the reported curve at these points.
MATCHED_V = (np.arange(10) + 0.5) / 10
_LEAST_WEIGHT = 0.003
# It holds every knot of a curve of 120 or 360 bins, and so its extremes.
_SURVEY = np.linspace(0, 1, 721)

BlendCurve = GuidedCurve | LatentCurve


class GuideComponent(NamedTuple):
    """A guide at the tau that suits the families, or with `shift`, at an exaggerated curve.

    Smooth ECBCs flatten and weaken the curve. The exaggerated components make up for that.
    """

    guide: str
    shift: float | None = None

    def tau(self, curve: BlendCurve) -> Callable[[Floats], Floats]:
        shift = self.shift
        if shift is None:
            return curve.family_tau
        mean = curve.corrected_tau(_SURVEY).mean()
        limit = _LARGEST_EXAGGERATED_TAU
        return lambda v: np.clip(
            mean + shift + _STRETCH * (curve.corrected_tau(v) - mean), -limit, limit
        )

    def copula(self, curve: BlendCurve) -> Copula:
        return ParametricCopula(EVERY_GUIDE[self.guide], self.tau(curve))


def _guide_components(fitted: Iterable[str]) -> list[GuideComponent]:
    exaggerated = [GuideComponent(name, shift) for name in ("gaussian", "t4") for shift in _SHIFTS]
    return [*map(GuideComponent, dict.fromkeys([*GUIDES, *fitted])), *exaggerated]


class CopulaWeights(NamedTuple):
    """Weights that add up to 1."""

    guides: dict[GuideComponent, float]
    ecbcs: dict[SmoothDegrees, float]

    def copula(self, sample: RankedSample, pair: RankPair, curve: BlendCurve) -> Copula:
        tau = curve.family_tau(_SURVEY)
        alike: dict[tuple[Guide, float | None], list[GuideComponent]] = defaultdict(list)
        for one in self.guides:
            alike[EVERY_GUIDE[one.guide].alike_over(tau), one.shift].append(one)
        copulas = [group[0].copula(curve) for group in alike.values()]
        weights = [sum(map(self.guides.__getitem__, group)) for group in alike.values()]
        copulas += [SmoothEcbc(pair, sample.covariates, *degrees) for degrees in self.ecbcs]
        return Mixture(copulas, np.array([*weights, *self.ecbcs.values()]))

    def family_weights(self, curve: BlendCurve) -> dict[str, float]:
        """A family counts as rotated over the share of the covariate's range where it is."""
        positive = float(np.mean(curve.family_tau(_SURVEY) >= 0))
        out = dict.fromkeys(FAMILY_WEIGHTS, 0.0)
        out["weight_ecbc"] = sum(self.ecbcs.values(), 0.0)
        for one, weight in self.guides.items():
            family, _, rotations = EVERY_GUIDE[one.guide]
            upright = 1.0
            if rotations:
                upright = positive if rotations[0] == 0 else 0.0
                out[f"weight_rotated_{family}"] += weight * (1 - upright)
            out[f"weight_{family}"] += weight * upright
        return out


def _averaged_weights(
    densities: Floats, misses: Floats, inflation: float, row_weights: Floats | None = None
) -> Floats:
    """Average two accounts by their odds: the guides are right, or a free mixture is needed.

    The first column is the guides together. The second is independence, which bounds a log score.
    """
    size = densities.shape[1]
    penalty = misses * np.sqrt(2 * _PRICE_OF_MISSING / len(misses))
    imagined_if_free = inflation * np.array([_GUIDES_ROWS_IF_FREE, _INDEPENDENCE_ROWS])
    imagined_if_right = np.array([_GUIDES_ROWS_IF_RIGHT, _INDEPENDENCE_ROWS])
    free = sparse_weights(densities, np.eye(2, size), imagined_if_free, penalty, row_weights)
    right = np.zeros(size)
    right[:2] = sparse_weights(densities[:, :2], np.eye(2), imagined_if_right, None, row_weights)
    gain = weighted(np.log(densities @ free / (densities @ right)), row_weights).sum() / inflation
    return right + special.expit(gain - _CHANCE_GAIN) * (free - right)


def choose_copula_weights(
    sample: RankedSample, pair: RankPair, curve: GuidedCurve, reported: Floats
) -> CopulaWeights:
    """`reported` is the blend's tau at `MATCHED_V`."""
    rows, ecbcs, of_ecbcs, ecbc_taus = held_out(sample, pair, MATCHED_V[None])
    u = np.column_stack([ranks.uniform()[rows] for ranks in pair])
    v = sample.covariates[0].uniform()[None, rows]
    components = _guide_components(curve.choices.guides)
    of_guides = np.column_stack([one.copula(curve).derivative(u, v, (0, 1)) for one in components])
    guide_taus = np.column_stack([one.tau(curve)(MATCHED_V) for one in components])
    fitted = {GuideComponent(name): fit.weight for name, fit in curve.choices.guides.items()}
    together = np.array([fitted.get(one, 0.0) for one in components])
    weights = _averaged_weights(
        np.column_stack([of_guides @ together, of_ecbcs, of_guides]),
        np.column_stack([guide_taus @ together, ecbc_taus, guide_taus]) - reported[:, None],
        curve.choices.inflation,
        weights_of(sample.weights, rows),
    )
    weights = weights[1:] + weights[0] * np.concatenate([np.zeros(len(ecbcs)), together])
    weights[1:][weights[1:] < _LEAST_WEIGHT] = 0
    ecbc_weights, guide_weights = np.split(weights / weights.sum(), [len(ecbcs)])
    return CopulaWeights(
        {one: float(w) for one, w in zip(components, guide_weights, strict=True) if w},
        {degrees: float(w) for degrees, w in zip(ecbcs, ecbc_weights, strict=True) if w},
    )
