"""The effects of the covariates that a fit has selected."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dask_ccop.common.checks import one_of
from dask_ccop.errors import InputError
from dask_ccop.model.conditional_copula import ConditionalCopula
from dask_ccop.plot.fits import curve
from dask_ccop.plot.style import set_height
from dask_ccop.results.selections import has_effects, leading_covariates

_MOST_PANELS = 12
_COLUMNS = 3
_PANEL_INCHES = (3.4, 2.8)
_MOST_PAIRS = 6
# Chosen, in units of tau.
_LEAST_HEIGHT = 0.3


def _new_axes(count: int) -> list[Axes]:
    from matplotlib import pyplot

    columns = min(count, _COLUMNS)
    rows = math.ceil(count / columns)
    width, height = _PANEL_INCHES
    figure = pyplot.figure(figsize=(width * columns, height * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def _draw_effect(effect: xr.Dataset, importance: xr.DataArray, ax: Axes) -> None:
    """Of several pairs, those for which the covariate is most important."""
    if "pair" not in effect.dims:
        curve(effect, ax=ax)
        return
    count = min(int((importance > 0).sum()) or _MOST_PAIRS, _MOST_PAIRS)
    for place in np.argsort(-importance.values, kind="stable")[:count]:
        curve(effect.isel(pair=place), ax=ax, label=str(effect["pair"].values[place]))


def effects(
    result: ConditionalCopula | xr.Dataset,
    covariates: str | Sequence[str] | None = None,
    *,
    ax: Any = None,
) -> np.ndarray:
    """Draw tau along each selected covariate, the most important first, on one scale.

    Parameters
    ----------
    result : ConditionalCopula or Dataset
        A model that selects, or the summary of a study that stores effects.
    covariates : names, optional
        Which to draw. By default, up to 12 of those that were selected.
    ax : Axes or a list of them, optional
        One for each covariate. By default, a new figure.

    Returns
    -------
    ndarray of Axes
        What was drawn on.

    Examples
    --------
    >>> import dask_ccop as cc
    >>> truth = cc.Simulation(n=800, family="frank", tau="0.7*x2", covariate=[[0, 1]] * 5)
    >>> [ax.get_xlabel() for ax in cc.plot.effects(cc.fit(*truth.sample()))]
    ['x2']
    """
    if isinstance(result, ConditionalCopula):
        drivers = result.drivers()
    elif isinstance(result, xr.Dataset) and "tau" in result and has_effects(result):
        drivers = result
    else:
        raise InputError("This plot needs a model that selects, or a summary that has effects.")
    if others := set(drivers["importance"].dims) - {"covariate", "pair"}:
        raise InputError(f"Choose one of {', '.join(map(str, others))} first, with .sel.")
    given = None if ax is None else list(np.ravel(ax))
    if covariates is None:
        covariates = leading_covariates(drivers)[: len(given) if given else _MOST_PANELS]
    known = list(map(str, drivers["covariate"].values))
    names = [one_of("covariate", name, known) for name in np.atleast_1d(covariates).tolist()]
    if not names or (given is not None and len(given) < len(names)):
        raise InputError("Give at least one covariate, and axes for each of them.")
    axes = (given or _new_axes(len(names)))[: len(names)]
    for name, own in zip(names, axes, strict=True):
        if isinstance(result, ConditionalCopula):
            effect = result.effect(name)
        else:
            effect = result.sel(covariate=name)
        _draw_effect(effect, drivers["importance"].sel(covariate=name), own)
    _on_one_scale(axes)
    _drop_repeated_legends(axes)
    return np.array(axes, object)


def _on_one_scale(axes: Sequence[Axes]) -> None:
    limits = np.array([one.get_ylim() for one in axes])
    for one in axes:
        set_height(one, limits.min(), limits.max(), _LEAST_HEIGHT)


def _drop_repeated_legends(axes: Sequence[Axes]) -> None:
    seen: set[tuple[str, ...]] = {("estimate",)}
    for legend in filter(None, (one.get_legend() for one in axes)):
        texts = tuple(text.get_text() for text in legend.get_texts())
        if texts in seen:
            legend.remove()
        seen.add(texts)
