"""Each guide's curve of tau by Newton steps, and the guides' weights by their evidence.

All guides start from one curve. After the last step, guide k has the log evidence E_k and

    weight_k  proportional to  prior_k * exp(E_k / 2).

Bayes' rule would not halve E_k. That was chosen, since no guide need be true.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.blend.curve_priors import Curve, normalised
from dask_ccop.numerics.blend.guides import GuidePriors

# All these were chosen. A guide this far behind the best, in log evidence, is dropped.
HOPELESS = 12.0
_LEAST_WEIGHT = 0.005
_STEPS = 2
# No step moves a curve further than this, on the Fisher scale.
_LONGEST_STEP = 0.4


class GuideFit(NamedTuple):
    weight: float
    coefficients: Floats


def share_to_take(step: Floats) -> float:
    """How much of a step in the coefficients the expansion can be trusted for."""
    return _LONGEST_STEP / max(float(np.abs(Curve(step).values).max()), _LONGEST_STEP)


def fit_guides(
    step: Callable[[str, Floats], tuple[Floats, float]],
    priors: GuidePriors,
    start: Floats,
) -> dict[str, GuideFit]:
    """`step` gives a guide's next curve, and its log evidence."""
    curves = dict.fromkeys(priors, start)
    for _ in range(_STEPS):
        stepped = {name: step(name, curve) for name, curve in curves.items()}
        least = max(evidence for _, evidence in stepped.values()) - HOPELESS
        curves = {name: curve for name, (curve, evidence) in stepped.items() if evidence > least}
    odds = np.array([stepped[name][1] / 2 + priors[name] for name in curves])
    odds[normalised(odds) < _LEAST_WEIGHT] = -np.inf
    weighted = zip(curves.items(), normalised(odds).tolist(), strict=True)
    return {name: GuideFit(weight, curve) for (name, curve), weight in weighted if weight}
