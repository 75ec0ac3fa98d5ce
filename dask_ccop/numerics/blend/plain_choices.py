"""What a blend chose, as plain data and back. Users' pickles hold these keys, so they must stay."""

from collections.abc import Mapping
from typing import Any

from dask_ccop.numerics.blend.copula_weights import CopulaWeights, GuideComponent
from dask_ccop.numerics.blend.guide_fits import GuideFit
from dask_ccop.numerics.blend.guided_curve import GuidedChoices
from dask_ccop.numerics.blend.latent_curve import LatentChoices
from dask_ccop.numerics.ecbc.density.mixture import SmoothDegrees


def plain_curve(choices: GuidedChoices | LatentChoices) -> dict[str, Any]:
    return choices._asdict() | {"guides": {k: tuple(fit) for k, fit in choices.guides.items()}}


def restored_curve(plain: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of either kind of choices."""
    return {**plain, "guides": {name: GuideFit(*fit) for name, fit in plain["guides"].items()}}


def plain_weights(weights: CopulaWeights) -> dict[str, Any]:
    return {
        "parts": [(*component, weight) for component, weight in weights.guides.items()],
        "rungs": [(*degrees, weight) for degrees, weight in weights.ecbcs.items()],
    }


def restored_weights(plain: Mapping[str, Any]) -> CopulaWeights:
    return CopulaWeights(
        {GuideComponent(name, shift): weight for name, shift, weight in plain["parts"]},
        {SmoothDegrees(l, tuple(m)): weight for l, m, weight in plain["rungs"]},
    )
