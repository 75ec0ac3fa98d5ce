"""Questions that have an answer for each row, which that row's own level gives."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.common.blas_threads import one_blas_thread
from dask_ccop.common.user_warnings import warn
from dask_ccop.data.grid import Grid
from dask_ccop.data.new_rows import UNSEEN, parse_rows, require_adjusters
from dask_ccop.data.response_arrays import checked_column, checked_rows, response_rows
from dask_ccop.data.row_levels import level_numbers, rows_of_grid, split_levels
from dask_ccop.errors import InputError
from dask_ccop.model import prediction
from dask_ccop.model.cautions import adjuster_cautions, row_cautions
from dask_ccop.model.evaluator import Evaluator
from dask_ccop.model.fitted.base import Fit, unsupported
from dask_ccop.model.measures.distributional import response_number
from dask_ccop.model.quantile_cautions import FarQuantile, far_given_others, far_quantiles, farthest
from dask_ccop.numerics.points import Points

Seed = int | np.random.Generator | None

_MOST_NAMED = 5


class _Share(NamedTuple):
    """The rows of one level. `at` has a point for each, or one for all."""

    fit: Fit
    rows: Ints
    at: Points
    # Such as " in level 'wet'".
    where: str


class _Rows(NamedTuple):
    """`lacking` describes those that no level answers for, if there are any."""

    size: int
    shares: list[_Share]
    lacking: str

    def answers(self, answer: Callable[[_Share], Floats], *shape: int) -> Floats:
        if self.lacking:
            warn(f"{self.lacking} They are NaN.")
        out = np.full((self.size, *shape), np.nan)
        with one_blas_thread():
            for share in self.shares:
                out[share.rows] = answer(share)
        return out


def _common_length(rows: int | None, others: Sequence[int], points: int) -> int:
    """`rows` is the length of the answer, where that is fixed. Otherwise 1 stands for any."""
    if rows is not None and points not in (1, rows):
        raise InputError(
            f"Give one value of the covariate, or one for each of the {rows} row(s), not {points}."
        )
    lengths = {points, *others} - {1}
    if len(lengths) > 1:
        raise InputError(f"given and the covariate have unequal lengths: {sorted(lengths)}.")
    return max(lengths, default=1) if rows is None else rows


def _require_support(shares: Sequence[_Share]) -> None:
    empty = [
        one.rows[np.flatnonzero(unsupported(one.fit, one.at))] for one in shares if one.rows.size
    ]
    if count := sum(map(len, empty)):
        raise InputError(
            f"The data give no support at {count} point(s), the first at position "
            f"{np.concatenate(empty).min()}: too few rows lie near it."
        )


class RowAnswers:
    """The work behind those methods of `ConditionalCopula` that take rows. See them for details."""

    def __init__(self, model: Evaluator) -> None:
        self._model = model
        self._schema = model.schema
        self._d = model.d

    def derivative(self, u: ArrayLike, x: Any, v: Any, along: Sequence[int]) -> Floats:
        values = checked_rows("u", u, self._d)
        flat = values.reshape(-1, self._d)

        def answer(share: _Share) -> Floats:
            fitted = share.fit.distribution()
            copula = (fitted.smooth_copula if along else fitted.copula)(range(self._d))
            return copula.derivative(flat[share.rows], share.at.v, along)

        return self._rows(len(flat), x, v).answers(answer).reshape(values.shape[:-1])

    def hinv(self, u: ArrayLike, given: int, x: Any, v: Any) -> Floats:
        values = checked_rows("u", u, 2)
        flat = values.reshape(-1, 2)

        def answer(share: _Share) -> Floats:
            copula = share.fit.distribution().smooth_copula((0, 1))
            return copula.inverse_h(flat[share.rows], share.at.v, given)

        return self._rows(len(flat), x, v).answers(answer).reshape(values.shape[:-1])

    def sample(self, size: int, x: Any, v: Any, seed: Seed) -> Floats:
        rng = np.random.default_rng(seed)
        return self._rows(size, x, v).answers(lambda share: self._draws(share, rng), self._d)

    def simulate(self, x: Any, v: Any, seed: Seed) -> Floats:
        rng = np.random.default_rng(seed)

        def answer(share: _Share) -> Floats:
            return prediction.margin_quantile(share.fit, self._draws(share, rng), share.at)

        return self._rows(None, x, v, with_margins=True).answers(answer, self._d)

    def _draws(self, share: _Share, rng: np.random.Generator) -> Floats:
        copula = share.fit.distribution().copula(range(self._d))
        return copula.sample(share.rows.size, share.at.v, rng)

    def margin_cdf(self, y: ArrayLike, x: Any, v: Any) -> Floats:
        values = response_rows(y, self._schema.responses)
        flat = values.reshape(-1, self._d)

        def answer(share: _Share) -> Floats:
            return prediction.margin_cdf(share.fit, flat[share.rows], share.at)

        rows = self._rows(len(flat), x, v, with_margins=True)
        return rows.answers(answer, self._d).reshape(values.shape)

    def margin_quantile(self, p: ArrayLike, x: Any, v: Any) -> Floats:
        values = checked_rows("p", p, self._d)
        flat = values.reshape(-1, self._d)
        far: list[FarQuantile] = []

        def answer(share: _Share) -> Floats:
            for response, chances in enumerate(flat[share.rows].T):
                far.extend(far_quantiles(share.fit.level, response, chances, share.where))
            return prediction.margin_quantile(share.fit, flat[share.rows], share.at)

        quantiles = self._rows(len(flat), x, v, with_margins=True).answers(answer, self._d)
        for caution in farthest(far):
            warn(caution)
        return quantiles.reshape(values.shape)

    def quantile(self, p: Any, of: str, given: Any, x: Any, v: Any) -> Floats:
        self._model.require_margins()
        wanted = response_number(self._schema, of)
        chances = checked_column("p", p, unit=True)
        if not hasattr(given, "items"):
            raise InputError("given must map responses to their values, as in {'a': values}.")
        known = {
            response_number(self._schema, name): checked_column(f"given[{name!r}]", values)
            for name, values in given.items()
        }
        if wanted in known:
            raise InputError(f"{of!r} cannot be both predicted and given.")
        rows = self._rows(None, x, v, with_margins=True, others=[*map(len, known.values())])
        far: list[FarQuantile] = []

        def answer(share: _Share) -> Floats:
            fit, own, at, where = share
            values = {j: np.broadcast_to(one, rows.size)[own] for j, one in known.items()}
            ranks = prediction.conditional_ranks(fit, chances, wanted, values, at, own.size)
            far.extend(far_quantiles(fit.level, wanted, chances, where))
            if known:
                far.extend(far_given_others(fit.level, wanted, chances, ranks, where))
            return prediction.values_at_ranks(fit, wanted, ranks, at)

        quantiles = rows.answers(answer, chances.size)
        for caution in farthest(far):
            warn(caution)
        return quantiles if np.ndim(p) else quantiles[:, 0]

    def score(self, y: Any, x: Any) -> float:
        self._model.require_margins()
        flat = response_rows(y, self._schema.responses).reshape(-1, self._d)
        if not len(flat):
            raise InputError("y has no rows to score.")
        rows = self._rows(len(flat), x, None, with_margins=True)
        if rows.lacking:
            # A mean over fewer rows could not be compared with another model's.
            raise InputError(f"{rows.lacking} Leave them out to score the others.")
        self._model.warn_of_a_weak_density()
        each = rows.answers(lambda one: prediction.log_densities(one.fit, flat[one.rows], one.at))
        return float(each.mean())

    def _rows(
        self,
        count: int | None,
        x: Any,
        v: Any,
        with_margins: bool = False,
        others: Sequence[int] = (),
    ) -> _Rows:
        """`count` and `others` are as for `_common_length`. Margins need every column."""
        model, schema = self._model, self._schema
        if with_margins:
            model.require_margins()
        model.require_copula()
        labels, x = split_levels(x, schema) if schema.levels else (None, x)
        grid = parse_rows(v, x, schema, model.state.estimator.components)
        if with_margins:
            require_adjusters(grid, schema)
        points = grid.flat().shape[1]
        if labels is None:
            count = _common_length(count, others, points)
            parts, lacking = {0: (np.arange(count), grid)}, ""
        else:
            if len({points, len(labels)} - {1}) > 1:
                raise InputError(f"v has {points} points, and x has {len(labels)} rows.")
            count = _common_length(count, others, max(points, len(labels)))
            parts, lacking = self._by_level(labels.repeat(count // len(labels)), grid)
        shares = self._located(parts, with_margins)
        for caution in adjuster_cautions(model.state.levels, grid) if with_margins else ():
            warn(caution)
        _require_support(shares)
        return _Rows(count, shares, lacking)

    def _by_level(self, labels: pd.Series, grid: Grid) -> tuple[dict[int, tuple[Ints, Grid]], str]:
        """The rows and points of each level that occurs, and what is to be said of other rows."""
        numbers = level_numbers(labels, self._schema.levels) if len(labels) else np.empty(0, int)
        each = {int(one): np.flatnonzero(numbers == one) for one in np.unique(numbers)}
        lost = each.pop(UNSEEN, np.empty(0, int))
        parts = {place: (rows, rows_of_grid(grid, rows)) for place, rows in each.items()}
        if not lost.size:
            return parts, ""
        names = list(map(repr, labels.iloc[lost].unique()))
        more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
        return parts, (
            f"{lost.size:,} row(s), the first at position {lost[0]}, are of levels that have no "
            f"fit or were not in the data: {'; '.join(names[:_MOST_NAMED])}{more}."
        )

    def _located(self, parts: dict[int, tuple[Ints, Grid]], with_margins: bool) -> list[_Share]:
        """Only a question about the margins needs the points' regressors."""
        levels = [self._model.state.levels[place] for place in parts]
        located = [
            level.locate(grid, as_rows=True) if with_margins else level.scale.locate(grid)
            for level, (_, grid) in zip(levels, parts.values(), strict=True)
        ]
        for caution in row_cautions(levels, located):
            warn(caution)
        shares = []
        for (place, (rows, _)), at in zip(parts.items(), located, strict=True):
            fit = self._model.fits[place]
            where = self._schema.in_level(place)
            with one_blas_thread():
                shares.append(_Share(fit, rows, fit.placed(at), where))
        return shares
