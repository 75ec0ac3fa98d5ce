"""The blend's copulas of three or more responses, each fitted when it is first asked for.

One vine has all the responses, and its margins answer for any few of them. But a margin's density
has no closed form, so where that is needed, those responses get a vine of their own.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from dask_ccop.common.blas_threads import one_blas_thread
from dask_ccop.common.streams import Streams
from dask_ccop.model.fitted.base import Choices, EdgeFigures
from dask_ccop.model.fitted.blend_pairs import has_few_ties, intervals_of
from dask_ccop.numerics.blend.rectangles import Intervals
from dask_ccop.numerics.copulas.base import Copula
from dask_ccop.numerics.distribution import Distribution
from dask_ccop.numerics.margins.base import Margins, StageOne
from dask_ccop.numerics.sample import RankedSample
from dask_ccop.numerics.vine.rows import VineRows

if TYPE_CHECKING:
    from dask_ccop.numerics.vine.hosting import Vine

# Chosen, to save memory where a user predicts from many sets of responses in turn.
_MOST_VINES = 16


class Vines(Distribution):
    """`along` has the sample along each row of v, and the names of the covariates that move it."""

    def __init__(
        self,
        stage_one: StageOne,
        along: Mapping[int, tuple[RankedSample, Sequence[str]]],
        is_latent: bool,
        streams: Streams,
        choices: Choices | None,
    ) -> None:
        self._stage_one = stage_one
        self._along = along
        self._is_latent = is_latent
        self._streams = streams
        self._choices = choices
        self._all = tuple(range(stage_one.sample.d))
        self._fitted: dict[tuple[int, ...], tuple[Vine, Vine]] = {}

    def _ties(self, response: int) -> Intervals | None:
        """Its intervals, if the copula behind its ties is wanted."""
        if not self._is_latent:
            return None
        side = intervals_of(self._stage_one, response)
        is_tied = self._choices["tied"][response] if self._choices else not has_few_ties(side)
        return side if is_tied else None

    def _fit(self, responses: tuple[int, ...]) -> tuple["Vine", "Vine"]:
        # Late: pyvinecopulib takes most of a second to import.
        from dask_ccop.numerics.vine.fitting import chosen_vine, restored_vine
        from dask_ccop.numerics.vine.tables import tabulated

        untied = self._stage_one.untied()
        rows = VineRows.of(untied.sample, {place: one for place, (one, _) in self._along.items()})
        u = np.column_stack([untied.ranks(j).uniform() for j in responses])
        ties = list(map(self._ties, responses))
        if responses == self._all and self._choices is not None:
            vine = restored_vine(u, ties, rows, self._choices)
        else:
            vine = chosen_vine(u, ties, rows)
        return vine, tabulated(vine)

    def _vine_and_tables(self, responses: tuple[int, ...]) -> tuple["Vine", "Vine"]:
        fitted = self._fitted
        if responses not in fitted:
            if len(fitted) >= _MOST_VINES:
                fitted = self._fitted = {
                    key: one for key, one in fitted.items() if key == self._all
                }
            with one_blas_thread():
                fitted[responses] = self._fit(responses)
        return fitted[responses]

    def _copula(self, responses: Sequence[int], among: tuple[int, ...]) -> Copula:
        from dask_ccop.numerics.vine.copula import VineCopula

        columns = [among.index(j) for j in responses]
        return VineCopula(*self._vine_and_tables(among), columns, self._streams)

    def copula(self, responses: Sequence[int]) -> Copula:
        return self._copula(responses, self._all)

    def smooth_copula(self, responses: Sequence[int]) -> Copula:
        return self._copula(responses, tuple(sorted(responses)))

    def margins(self) -> Margins:
        return self._stage_one

    def choices(self) -> Choices:
        """What it adds to a fit's choices. Two responses have no vine."""
        if len(self._all) == 2:
            return {}
        if self._choices is not None:
            return {"vine": self._choices}
        from dask_ccop.numerics.vine.fitting import choices_of

        tied = [self._ties(j) is not None for j in self._all]
        return {"vine": {**choices_of(self._vine_and_tables(self._all)[0]), "tied": tied}}

    def edges(self) -> Iterator[EdgeFigures]:
        for tree, pair, given, hosted in self._vine_and_tables(self._all)[0].slots():
            if hosted is None:
                yield EdgeFigures(tree, pair, given)
                continue
            edge = hosted.edge
            tau = edge.curve.corrected_tau(np.full(1, 0.5))
            mean = float(tau.mean())
            covariates: Sequence[str] = ()
            if edge.place is not None:
                sample, covariates = self._along[edge.place]
                tau = edge.curve.corrected_tau(sample.covariates[0].uniform())
                mean = float(np.average(tau, weights=sample.weights))
            weights = edge.weights.family_weights(edge.curve)
            family = max(weights, key=weights.__getitem__).removeprefix("weight_")
            figures = mean, float(tau.min()), float(tau.max())
            yield EdgeFigures(tree, pair, given, family.replace("_", " "), covariates, *figures)
