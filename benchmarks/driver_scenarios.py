"""Tables in which tau follows several columns of `wide_scenarios`, or none.

Each scenario gives tau as a function of the uniform columns u, before any is recoded.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import wide_scenarios as wide
from blend_scenarios import archimedean, common_shock, gaussian, student
from scipy import special, stats
from wide_scenarios import additive, clayton, crossed, gumbel, skewed

frank = partial(archimedean, "frank")
_REGIONS = np.array(["north", "east", "south", "west", "coast", "islands"])
_REGION_EFFECTS = np.array([0.0, 0.25, -0.1, 0.0, 0.15, -0.25])


def _region(u):
    return (6 * u[3] ** 1.5).astype(int)


def with_regions(a, b, u, table):
    """The mixed kinds, with six regions and the hour of the day."""
    table.update(x4=_REGIONS[_region(u)], x8=24 * u[7])
    first, second = wide.mixed_kinds(a, b, u, table)
    return first * np.exp(0.3 * _region(u)), second + np.cos(2 * np.pi * u[7])


def rounded(a, b, u, table):
    first, second = crossed(a, b, u, table)
    return np.round(first), np.round(2 * second)


def constant(tau):
    return lambda u: np.full(u.shape[1], float(tau))


class Scenario(NamedTuple):
    copula: Callable
    tau: Callable
    drivers: tuple[int, ...]
    margins: Callable
    settings: Mapping = {}
    is_tied: bool = False


def _three(u):
    return np.tanh(0.1 + 0.5 * u[0] + 0.25 * np.sin(2 * np.pi * u[3]) + 0.3 * (u[6] > 0.5))


def _mixed(copula, tau, drivers):
    return Scenario(copula, tau, drivers, with_regions, {"period": {"x8": 24}})


NUMBERS = {
    "nothing": Scenario(gaussian, constant(0), (), additive),
    "nothing-crossed": Scenario(gaussian, constant(0), (), crossed),
    "nothing-skewed": Scenario(gaussian, constant(0), (), skewed),
    "constant": Scenario(gumbel, constant(0.4), (), additive),
    "one": Scenario(clayton, lambda u: 0.15 + 0.55 * u[2], (2,), additive),
    "one-crossed": Scenario(gumbel, lambda u: 0.65 - 0.5 * u[1], (1,), crossed),
    "three": Scenario(gaussian, _three, (0, 3, 6), additive),
    "interaction": Scenario(frank, lambda u: 0.2 + 2 * (u[2] - 0.5) * (u[7] - 0.5), (2, 7), skewed),
    "index": Scenario(
        student, lambda u: np.tanh(0.3 * u[0:10:2].sum(axis=0) - 0.4), (0, 2, 4, 6, 8), additive
    ),
    "lopsided": Scenario(
        common_shock, lambda u: 0.1 + 0.3 * u[3] + 0.3 * u[9] ** 2, (3, 9), skewed
    ),
}
OTHERS = {
    "constant-mixed": _mixed(gaussian, constant(0.3), ()),
    "regions": _mixed(gumbel, lambda u: 0.2 + _REGION_EFFECTS[_region(u)] + 0.3 * u[4], (3, 4)),
    "hours": _mixed(frank, lambda u: 0.2 + 0.25 * np.cos(2 * np.pi * u[7] - 1), (7,)),
    "slope-in-a-group": _mixed(student, lambda u: 0.1 + (u[8] > 0.7) * (u[0] - 0.4), (0, 8)),
    "strong": Scenario(clayton, constant(0.75), (), wide.heavy_tails),
    "valley": Scenario(gaussian, lambda u: 2 * (u[5] - 0.5) ** 2, (5,), wide.dense),
    "constant-tied": Scenario(gumbel, constant(0.4), (), wide.tied, is_tied=True),
    "one-tied": Scenario(clayton, lambda u: 0.1 + 0.5 * u[2], (2,), wide.tied, is_tied=True),
    "two-rounded": Scenario(
        gaussian, lambda u: 0.5 * u[2] - 0.3 * (u[7] > 0.4), (2, 7), rounded, is_tied=True
    ),
    "one-yes-no": Scenario(gaussian, lambda u: 0.7 * u[6], (6,), wide.yes_or_no, is_tied=True),
}
SCENARIOS = NUMBERS | OTHERS
STRONG = {
    f"{margins.__name__}, {tau}": Scenario(copula, constant(tau), (), margins)
    for copula, tau in ((clayton, 0.75), (gaussian, -0.75))
    for margins in (additive, skewed, wide.heavy_tails, wide.dense, with_regions)
}


def rows_at(scenario, u, rng):
    """(y, x) at these uniform columns."""
    ranks = np.clip(scenario.copula(rng, scenario.tau(u)), 1e-15, 1 - 1e-15)
    table = {f"x{j + 1}": column for j, column in enumerate(u)}
    y = scenario.margins(*special.ndtri(ranks), u, table)
    return np.column_stack(y), pd.DataFrame(table)


def draw(name, n, replicate, p=10):
    rng = np.random.default_rng([replicate, n, p, sum(map(ord, name))])
    return rows_at(SCENARIOS[name], wide.uniform_columns(rng, n, p), rng)


def observed_tau(scenario, u, rng, size=8000):
    """tau-a at each row, by simulation where the responses are tied."""
    if not scenario.is_tied:
        return scenario.tau(u)
    out = []
    for row in u.T:
        y, _ = rows_at(scenario, np.repeat(row[:, None], size, axis=1), rng)
        untied = [1 - ((np.unique(one, return_counts=True)[1] / size) ** 2).sum() for one in y.T]
        out.append(np.nan_to_num(stats.kendalltau(*y.T).statistic) * np.sqrt(np.prod(untied)))
    return np.array(out)
