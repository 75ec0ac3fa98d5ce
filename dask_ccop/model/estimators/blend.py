"""The blend's settings: the ECBC, guided by parametric families."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from dask_ccop.common.checks import one_of
from dask_ccop.data.levels import Level
from dask_ccop.data.schema import Role, Schema
from dask_ccop.errors import InputError
from dask_ccop.model.estimators.adjusting import Adjusting
from dask_ccop.model.estimators.base import Abilities, Cost, Storage
from dask_ccop.model.estimators.ecbc import Ecbc
from dask_ccop.model.fitted.base import Choices, Chosen, Fit
from dask_ccop.model.fitted.blend import BlendFit
from dask_ccop.model.fitted.distinct_values import with_distinct_values
from dask_ccop.numerics.blend.copula_weights import FAMILY_WEIGHTS


@dataclass(frozen=True, kw_only=True)
class Blend(Adjusting):
    ties: str = "observed"

    @classmethod
    def checked_settings(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        ties = one_of("ties", given.get("ties", cls.ties), ("observed", "latent"))
        checked = Ecbc.checked_settings(given)
        return {"margins": checked["margins"], "select": checked["select"], "ties": ties}

    @property
    def is_latent(self) -> bool:
        return self.ties == "latent"

    @property
    def label(self) -> str:
        return "latent blend" if self.is_latent else "blend"

    @property
    def abilities(self) -> Abilities:
        abilities = super().abilities
        return abilities._replace(
            roles=abilities.roles | {Role.WEIGHT},
            # Only the latent blend lacks anything.
            refusal="With ties='latent' the blend does not give {}. Leave ties out.",
            has_bands=True,
            has_copula=True,
            has_vine=True,
            gives_tau_a=not self.is_latent,
        )

    def storage(self, schema: Schema) -> Storage:
        return Storage(pair_figures=FAMILY_WEIGHTS)

    @property
    def _ecbc(self) -> Ecbc:
        return Ecbc.parse({"method": "ecbc", "margins": self.margins})

    def check(self, schema: Schema, n: int) -> None:
        if (p := self.axes.count(schema)) > 1:
            raise InputError(
                f"The blend takes one continuous covariate, not {p}. Use the default method, or "
                "select=True (--select) to fit it along an index of them."
            )
        super().check(schema, n)

    def cost(self, n: int) -> Cost:
        choice, draw, point = self._ecbc.cost(n)
        curve = (0.01 + 4e-6 * n) * (10 if self.is_latent else 1)
        stack = 0.02 + 1e-4 * min(n, 4000) + 3e-6 * n
        return Cost(choice, 3 * draw + curve + stack, 4 * point)

    def fit(self, level: Level, choices: Choices | None = None) -> Fit:
        alone = replace(self, margins="adjust")
        return with_distinct_values(self.smooth_fit(level, choices), alone.smooth_fit, choices)

    def smooth_fit(self, level: Level, choices: Choices | None = None) -> BlendFit:
        ecbc = self._ecbc.smooth_fit(level, None if choices is None else choices["ecbc"])
        return BlendFit(ecbc, self.is_latent, choices)

    def simplified(self, chosen: Chosen, schema: Schema) -> "Blend":
        if self.is_latent:
            raise self.abilities.lacks("the simplified copula")
        return Blend(method="blend", margins="none")
