"""Tables with many columns. `draw(name, n, replicate)` gives (y, x), with the columns x1, x2, ...

The columns start uniform, and neighbours are correlated. Several move both margins. tau depends on
one at most, which is the scenario's `along`.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from blend_scenarios import archimedean, gaussian, student
from scipy import special, stats

clayton, gumbel = partial(archimedean, "clayton"), partial(archimedean, "gumbel")


def uniform_columns(rng, n, p):
    z = rng.normal(size=(p, n))
    for j in range(1, p):
        z[j] = 0.5 * z[j - 1] + np.sqrt(0.75) * z[j]
    return special.ndtr(z)


# Each of these takes two normal scores and the columns, and may recode columns in `table`.


def additive(a, b, u, table):
    shared = 2 * np.sin(2 * np.pi * u[1]) + 3 * u[4]
    spread = np.exp(u[5] - 0.5)
    second = np.exp(0.4 * (shared + 2 * u[8] + spread * b))
    return shared + 4 * (u[0] - 0.5) ** 2 + spread * a, second


def crossed(a, b, u, table):
    shared = 10 * (u[1] - 0.5) * (u[4] - 0.5) + 2 * (u[5] > 0.6)
    return shared + 2 * u[0] + a, shared - 2 * u[8] + b


def skewed(a, b, u, table):
    shape, scale = 0.7 + 5 * u[1], np.exp(2 * u[4] + u[5])
    return [
        scale * stats.gamma.ppf(special.ndtr(z), shape + own) for z, own in ((a, u[0]), (b, u[8]))
    ]


def mixed_kinds(a, b, u, table):
    """A category with 300 values, most of them rare; an income; a count; and a yes or no."""
    firm = (300 * u[1] ** 3).astype(int)
    income = np.exp(1.5 * special.ndtri(u[4]))
    children = stats.poisson.ppf(u[6], 1.2)
    table.update(x2=[f"firm {one}" for one in firm], x5=income, x7=children, x9=u[8] > 0.7)
    shared = 0.7 * np.random.default_rng(0).normal(size=300)[firm] + 0.6 * np.log(income)
    shared += (u[8] > 0.7) * (1 + 2 * u[0]) - 0.4 * children
    return np.exp(shared + a), 2 * shared + (1 + u[3]) * b


def heavy_tails(a, b, u, table):
    shared = 4 * np.abs(u[1] - u[4]) + 2 * u[0]
    return [shared + np.exp(u[5]) * stats.t.ppf(special.ndtr(z), 2.5) / 2 for z in (a, b)]


def tied(a, b, u, table):
    """Amounts with 60% zeros, whose chance and size follow different columns; and counts."""
    shared = 1.2 * np.sin(2 * np.pi * u[1]) + u[4]
    dry = special.ndtr(0.9 - shared)
    amount = stats.gamma.ppf(np.maximum(special.ndtr(a) - dry, 0) / (1 - dry), 0.8)
    return amount * np.exp(u[5] + u[4]), stats.poisson.ppf(special.ndtr(b), np.exp(shared + u[5]))


def yes_or_no(a, b, u, table):
    shared = 1.2 * np.sin(2 * np.pi * u[1]) + 2 * u[4] - 1
    return 1.0 * (shared + a > 0.3), 1.0 * (shared + u[0] + b > 0)


def nearly_determined(a, b, u, table):
    shared = 20 * u[1] * u[4] + 10 * np.sin(3 * u[0]) + 10 * u[6]
    return shared + a, np.exp((shared + b) / 10)


def dense(a, b, u, table):
    shared = 2 * np.sqrt(3 / len(u)) * (u - 0.5).sum(axis=0)
    return shared + a, shared + b


def constant(tau):
    return lambda v: np.full(np.shape(v), float(tau))


class Scenario(NamedTuple):
    copula: Callable
    tau: Callable
    margins: Callable
    along: int = 0


SCENARIOS = {
    "nothing": Scenario(gaussian, constant(0), additive),
    "nothing-crossed": Scenario(gaussian, constant(0), crossed),
    "nothing-skewed": Scenario(gaussian, constant(0), skewed),
    "constant": Scenario(gumbel, constant(0.4), additive),
    "one": Scenario(clayton, lambda v: 0.15 + 0.55 * v, additive, along=2),
    "one-crossed": Scenario(gumbel, lambda v: 0.65 - 0.5 * v, crossed, along=1),
    "nothing-mixed": Scenario(gaussian, constant(0), mixed_kinds),
    "nothing-tied": Scenario(gaussian, constant(0), tied),
    "nothing-yes-no": Scenario(gaussian, constant(0), yes_or_no),
    "nothing-determined": Scenario(gaussian, constant(0), nearly_determined),
    "nothing-heavy": Scenario(gaussian, constant(0), heavy_tails),
    "one-mixed": Scenario(student, lambda v: 0.6 * v - 0.2, mixed_kinds),
    "strong-dense": Scenario(gaussian, constant(0.8), dense),
}


def draw(name, n, replicate, p=10):
    scenario = SCENARIOS[name]
    rng = np.random.default_rng([replicate, n, p, sum(map(ord, name))])
    u = uniform_columns(rng, n, p)
    ranks = np.clip(scenario.copula(rng, scenario.tau(u[scenario.along])), 1e-15, 1 - 1e-15)
    table = {f"x{j + 1}": column for j, column in enumerate(u)}
    y = scenario.margins(*special.ndtri(ranks), u, table)
    return np.column_stack(y), pd.DataFrame(table)


def others(name, x):
    """The columns to adjust for."""
    return [column for place, column in enumerate(x) if place != SCENARIOS[name].along]
