"""Which covariates matter, and how, in the plain sentences with which such a page opens."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from dask_ccop.cli.report import dates, findings
from dask_ccop.cli.report.wording import STAND_INS, listing
from dask_ccop.model.drivers import drivers, effect
from dask_ccop.model.effects import Effects
from dask_ccop.model.fitted.selected import SelectedFit

_MOST_PAIRS = 6
_MOST_DETAILED = 8
_CONFIDENCE = 0.9
# Chosen: a rank correlation from which two covariates are named as hard to tell apart.
_CLOSE_CORRELATION = 0.7


def _as_summary(band: xr.Dataset) -> xr.Dataset:
    return band.rename(estimate="tau", lower="tau_lower", upper="tau_upper")


def _manner(name: str, curve: xr.Dataset) -> str:
    if isinstance(curve["x"].values[0], str):
        return f"differs by {name}"
    tau = curve["tau"].values
    turns = findings.turning_points(tau)
    if len(turns) > 2:
        is_peak = tau[turns[1]] > tau[turns[0]]
        return f"{'rises and falls' if is_peak else 'falls and rises'} with {name}"
    first, last = turns or (0, -1)
    verb = "rises" if tau[last] > tau[first] else "falls"
    return f"{verb} with {name}" if turns else f"{verb} slightly with {name}"


def _detail(name: str, curve: xr.Dataset, rows: int) -> str:
    x = curve["x"].variable.to_base_variable()
    is_category = isinstance(x.values[0], str)
    if dates.holds_dates(x.values):
        unit = dates.resolution(x.values, curve["v"].values, rows)
        curve = curve.assign_coords(x=x.copy(data=dates.date_texts(x.values, unit)))
    told = findings.extremes(curve) if is_category else findings.moves(curve)
    return f"{name}: {' '.join(told)}"


def _of_pair(fit: SelectedFit, place: int, curves: dict[str, xr.Dataset]) -> Iterator[str]:
    """`curves` has the selected covariates' effects, the most important first."""
    schema = fit.level.data.schema
    pair = schema.pairs[place]
    subject = f"The dependence between {listing([schema.responses[j] for j in pair])}"
    count = len(schema.covariates)
    if not curves:
        tau = Effects(fit, pair).mean_tau()
        among = f"any one of the {count} covariates" if count > 1 else schema.covariates[0]
        yield (
            f"{subject} changes too little with {among} for that to be selected. Kendall's tau is "
            f"{tau:.2f} on average."
        )
        return
    terms = fit.selection.indices[pair].z.terms
    crossed = dict.fromkeys(tuple(schema.covariates[j] for j in one.columns) for one in terms)
    alone = [name for name in curves if (name,) in crossed]
    manners = [_manner(name, curves[name]) for name in alone]
    manners += [f"depends on {listing(names)} together" for names in crossed if len(names) > 1]
    rest = f" None of the other {count - len(curves)} was selected." * (count > len(curves))
    yield f"{subject} {listing(manners)}.{rest}"
    for name in alone[:_MOST_DETAILED]:
        yield _detail(name, curves[name], fit.level.data.n)


def _stand_ins(fit: SelectedFit, selected: Sequence[str]) -> Iterator[str]:
    yield STAND_INS
    columns = fit.level.data.schema.covariate_columns
    table = pd.DataFrame(fit.selection.averaged.values.T, columns=[one.name for one in columns])
    numbers = table[[one.name for one in columns if not one.categories]].rank().corr()
    for name in (one for one in selected if one in numbers):
        others = numbers[name].drop(name).abs().dropna()
        if close := list(others[others > _CLOSE_CORRELATION].nlargest(_MOST_DETAILED).index):
            yield f"{name} is closely correlated with {listing(close)}."


def of_selection(fit: SelectedFit) -> Iterator[str]:
    """For the pairs whose dependence changes most."""
    table = drivers(fit)
    names = table["covariate"].values
    importance = table["importance"].values.reshape(-1, names.size)
    places = np.argsort(-np.linalg.norm(importance, axis=1), kind="stable")[:_MOST_PAIRS]
    selected = list(names[(importance[places] > 0).any(axis=0)])
    effects = {
        one: _as_summary(effect(fit, one, None, None, _CONFIDENCE, False)) for one in selected
    }
    for place in places:
        own = importance[place]
        ordered = names[np.argsort(-own, kind="stable")[: np.count_nonzero(own)]]
        curves = {one: effects[one].isel(pair=place, missing_dims="ignore") for one in ordered}
        yield from _of_pair(fit, int(place), curves)
    if len(importance) > _MOST_PAIRS:
        yield f"Of {len(importance):,} pairs, those {_MOST_PAIRS} change most."
    if selected:
        yield (
            "Each figure is the mean of Kendall's tau if every row had that value, with its "
            f"{_CONFIDENCE:.0%} confidence band in brackets."
        )
        yield " ".join(_stand_ins(fit, selected))
